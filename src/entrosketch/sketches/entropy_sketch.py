"""Shannon entropy in fixed memory, for one hash and one division an event.

Each cell holds a count and a "jump", which between them stand for the skewed stable variate of
Ping Li's Compressed Counting at α = 1. The variance is at most about 3 / cells for any stream.
docs/evidence/accuracy.md gives the estimate, and docs/evidence/variance.md the bound.
"""

import sys
from collections.abc import Sequence
from functools import lru_cache
from typing import Self

import numpy as np

from entrosketch.common.pickling import public
from entrosketch.sketches import cell_estimator as estimator
from entrosketch.sketches.cell_core import (
    DEFAULT_CELLS,
    CellCore,
    CellSketch,
    State,
    Words,
    most_total,
    plain_words,
)
from entrosketch.sketches.frequencies import Floats, Frequencies
from entrosketch.sketches.result import Estimate, from_nats, most_nats
from entrosketch.sketches.storage import Family

__all__ = [
    "DEFAULT_CELLS",
    "EntropyCore",
    "EntropySketch",
    "ExactCore",
    "most_total",
]

# Thin windows hold the same few counts again and again, so tables of so many keys are remembered.
_TINY_TABLE = 32


class EntropyCore(CellCore):
    family = Family.ENTROPY_SKETCH
    most_cells = 2**24
    standard_error = staticmethod(estimator.standard_error)

    def entropy(self, base: float, confidence: float) -> Estimate:
        return self.entropies([self], base, confidence)[0]

    @classmethod
    def entropies(cls, cores: Sequence[Self], base: float, confidence: float) -> list[Estimate]:
        """Working them out together saves most of NumPy's overhead."""
        states = [core.state() for core in cores]
        folded = [state for state in states if state.folded]
        intervals = iter(_estimates(folded, confidence) if folded else ())
        tables = [state for state in states if not state.folded]
        exactly = iter(_exactly(tables) if tables else ())
        results = []
        for state in states:
            *nats, exact = next(intervals if state.folded else exactly)
            results.append(from_nats(*nats, base=base, confidence=confidence, exact=bool(exact)))
        return results

    def cell_values(self) -> tuple[Floats, Floats]:
        """Each cell's count and jump."""
        return _counts_and_jumps(self.folded_state())

    def _cell_bytes(self, words: Words) -> bytes:
        return words.tobytes()

    def _cell_words(self, data: memoryview, count: int) -> Words:
        return plain_words(data, count)


def _exactly(tables: list[State]) -> list[list[float]]:
    tiny = [table.lower is None and len(table.upper) <= 2 * _TINY_TABLE for table in tables]
    others = [table.frequencies() for table, known in zip(tables, tiny, strict=True) if not known]
    worked_out = iter(Frequencies.joined(others).renyi(1).tolist() if others else ())
    entropies = (
        _of_counts(tuple(sorted(table.upper[::2].tolist()))) if known else next(worked_out)
        for table, known in zip(tables, tiny, strict=True)
    )
    return [[nats, nats, nats, True] for nats in entropies]


@lru_cache(maxsize=4096)
def _of_counts(words: tuple[int, ...]) -> float:
    counts = np.array(words, np.uint64).view(np.int64).astype(np.float64)
    return float(Frequencies.of(counts).checked(np.array([False])).renyi(1)[0])


def _estimates(states: list[State], confidence: float) -> list[list[float]]:
    """For each: the entropy, its low and high, and whether nothing but residue is left."""
    count, jump = np.empty((2, len(states), len(states[0].upper) // 2))
    for row, state in enumerate(states):
        count[row], jump[row] = _counts_and_jumps(state)
    totals = count.sum(axis=1).tolist()
    most = [
        most_nats(n, whole=state.lower is None) for n, state in zip(totals, states, strict=True)
    ]
    intervals = estimator.estimates(count, jump, np.array(most), confidence).tolist()
    return [[*interval, total == 0] for interval, total in zip(intervals, totals, strict=True)]


def _counts_and_jumps(state: State) -> tuple[Floats, Floats]:
    count, fractional = state.weights(), state.lower is not None
    if fractional and not count.any():  # only residue was left
        return count, np.zeros_like(count)
    jump = state.values(slice(1, None, 2)) / estimator.JUMP_SCALE
    estimator.check_jumps(count, jump, fractional=fractional)
    if fractional:
        jump[count < count.sum() * 2.0**-40] = 0
    if jump.min() < 0:
        jump[jump < 0] += 2.0**64 / estimator.JUMP_SCALE
    return count, jump


class ExactCore(EntropyCore):
    """Its table never folds, so its memory grows with the keys."""

    @staticmethod
    def _most_keys(cells: int) -> int:
        return sys.maxsize


@public("entrosketch")
class EntropySketch(CellSketch):
    """Shannon entropy in fixed memory.

    It is exact up to `cells // 4` keys. Past that it holds 16 bytes a cell, and its standard
    error is at most about 2.5 / sqrt(cells) bits.
    """

    _core_class = EntropyCore


class ExactCounter(EntropySketch):
    """Pickles of exact summaries from version 0.1.0 name this."""

    _core_class = ExactCore


def __getattr__(name: str) -> object:
    """Pickles from version 0.1.0 name `entropy` in this module."""
    if name != "entropy":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return sys.modules["entrosketch"].entropy
