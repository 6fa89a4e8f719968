"""What the two constant-time sketches share.

Each is an exact table of key hashes while it holds at most a quarter as many keys as it has cells.
One key more *folds* the table into cells, whose meaning is the family's own.
"""

from __future__ import annotations

import math
import struct
from abc import abstractmethod
from bisect import bisect_left
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.common.checks import checked_integer
from entrosketch.errors import EntrosketchError, WeightOverflowError
from entrosketch.keys.hashing import Hashes
from entrosketch.keys.weights import FRACTION_SCALE, Weights
from entrosketch.sketches.base import Sketch, checked_seed
from entrosketch.sketches.core import Core
from entrosketch.sketches.frequencies import Floats, Frequencies, without_residue
from entrosketch.sketches.result import normal_reach, unit_of
from entrosketch.sketches.spectrum import ExactSpectrum, Spectrum

DEFAULT_CELLS, FEWEST_CELLS = 4096, 16
SLOT_BYTES = 16

_FRONT = struct.Struct("<QIII")  # seed, cells, flags, slots
_FOLDED, _FRACTIONAL = 1, 2
_FIRST_WORDS = slice(0, None, 2)

Words = NDArray[np.uint64]


class State(NamedTuple):
    """A copy of the slots, two words each, at one moment."""

    folded: bool
    upper: Words
    lower: Words | None
    """The words' fractions; None if all are zero."""

    def values(self, words: slice = slice(None)) -> Floats:
        whole = self.upper[words].view(np.int64)
        if self.lower is None:
            return whole.astype(np.float64)
        # A weight just below 0 is stored as -1 plus a fraction near 1. Reading the fraction as
        # signed keeps the digits that adding those two would lose.
        fraction = self.lower[words].view(np.int64)
        values: Floats = (whole + (fraction < 0)) + fraction * FRACTION_SCALE
        return values

    def weights(self, words: slice = _FIRST_WORDS) -> Floats:
        """Values that no valid stream makes negative: by default, each slot's first."""
        return without_residue(self.values(words), fractional=self.lower is not None)

    def frequencies(self) -> Frequencies:
        """Of a table."""
        fractional = np.array([self.lower is not None])
        return Frequencies.of(self.values(_FIRST_WORDS)).checked(fractional)

    def exact_spectrum(self) -> Spectrum:
        return ExactSpectrum(self.frequencies(), whole=self.lower is None)


class CellCore(_native.Cells, Core):
    most_cells: ClassVar[int]

    def __init__(self, cells: int, seed: int, *, scratch: bool = False) -> None:
        cells = checked_integer("cells", cells, FEWEST_CELLS, self.most_cells)
        limits = self._most_keys(cells), most_total(cells)
        self._setup(cells, self._levels(cells), checked_seed(seed), *limits, scratch)

    @staticmethod
    def _most_keys(cells: int) -> int:
        return cells // 4

    @staticmethod
    def _levels(cells: int) -> int:
        """How many levels of counts the table folds into; 0 for cells of a count and a jump."""
        return 0

    @staticmethod
    @abstractmethod
    def standard_error(cells: int) -> float:
        """The standard error, in nats, on the hardest stream."""

    @abstractmethod
    def _cell_bytes(self, words: Words) -> bytes:
        """The stored form of a folded state's upper halves, followed by any lower ones."""

    @abstractmethod
    def _cell_words(self, data: memoryview, count: int) -> Words:
        """The reverse of `_cell_bytes`."""

    def parameters(self) -> dict[str, Any]:
        return {"cells": self.cells, "seed": self.seed}

    @property
    def folded(self) -> bool:
        """Whether the table has become cells, so that answers are no longer exact."""
        return self._summary()[0]

    @property
    def total(self) -> int | float:
        _, whole, fraction, _ = self._summary()
        return (whole * 2**64 + fraction) / 2**64 if fraction else whole

    @property
    def whole(self) -> bool:
        """Whether the state shows no fractional weight."""
        return self.state().lower is None

    def net_weight(self) -> float:
        """The total, or 0 if only the residue of fractions is left. Raises if a key is negative."""
        state = self.state()
        words = slice(self.levels * self.cells) if state.folded and self.levels else _FIRST_WORDS
        return float(self.total) if state.weights(words).any() else 0.0

    def state(self) -> State:
        folded, upper, lower = self.dump()
        fractions = np.frombuffer(lower, np.uint64) if lower else None
        fractional = fractions is not None and fractions.any()
        return State(folded, np.frombuffer(upper, np.uint64), fractions if fractional else None)

    def folded_state(self) -> State:
        """What the cells hold or, for a table, would hold."""
        if (state := self.state()).folded:
            return state
        twin = self.copy()
        twin.fold()
        return twin.state()

    def table(self) -> tuple[Hashes, Floats] | None:
        """Each key's hash and net weight, in no order; None once folded."""
        if (state := self.state()).folded:
            return None
        weights = state.weights()
        return state.upper[1::2][weights > 0], weights[weights > 0]

    def frequencies(self) -> Frequencies | None:
        """Of the table; None once folded."""
        state = self.state()
        return None if state.folded else state.frequencies()

    def spectrum(self) -> Spectrum:
        if (state := self.state()).folded:
            raise EntrosketchError(
                "an EntropySketch keeps only Shannon entropy once it is no longer exact; "
                "for other orders, sketch the data with --order or SpectrumSketch"
            )
        return state.exact_spectrum()

    def places(self, hashes: Hashes) -> NDArray[np.intp]:
        """Each key's cell; with levels, its level × cells + its cell."""
        places = np.empty(len(hashes), np.intp)
        self._places(np.ascontiguousarray(hashes), places)
        return places

    def __sizeof__(self) -> int:
        return object.__sizeof__(self) + self._summary()[3]

    def scratch(self) -> Self:
        return type(self)(self.cells, self.seed, scratch=True)

    def rows_a_thread(self) -> int:
        """Enough that making and merging the scratch core is a small part of the work."""
        return max(1 << (20 if self.levels else 19), 8 * self.cells * max(self.levels, 1))

    def absorb(self, hashes: Hashes, weights: Weights | None) -> None:
        if weights is None:
            self._update(hashes, None, None)
        else:
            self._update(hashes, weights.whole, weights.fraction)

    def _add_state(self, other: Self, subtract: bool) -> None:
        self._merge(other, subtract)

    def _raise_overflow(self) -> NoReturn:
        """Called by the kernel's binding."""
        raise WeightOverflowError(
            f"a weight or the total would pass this sketch's limit of "
            f"{most_total(self.cells):,}; scale the weights down"
        )

    def body(self) -> bytes:
        return self._body_of(self.state())

    def canonical(self) -> bytes:
        return self._body_of(self.folded_state())

    def _body_of(self, state: State) -> bytes:
        planes = [state.upper] if state.lower is None else [state.upper, state.lower]
        flags = _FOLDED * state.folded | _FRACTIONAL * (state.lower is not None)
        front = _FRONT.pack(self.seed, self.cells, flags, len(state.upper) // 2)
        if state.folded:
            return front + self._cell_bytes(np.concatenate(planes))
        order = state.upper[1::2].argsort()  # so that the table's history leaves no mark
        return front + b"".join(plane.reshape(-1, 2)[order].tobytes() for plane in planes)

    @classmethod
    def _parse(cls, body: memoryview) -> Self:
        if len(body) < _FRONT.size:
            raise ValueError("it has no parameters")
        seed, cells, flags, slots = _FRONT.unpack_from(body)
        core, planes = cls(cells, seed), 2 if flags & _FRACTIONAL else 1
        folded = bool(flags & _FOLDED)
        if flags > _FOLDED | _FRACTIONAL or (folded and slots != core.folded_slots):
            raise ValueError("its length does not match its parameters")
        read = core._cell_words if folded else plain_words
        words = read(body[_FRONT.size :], 2 * slots * planes).reshape(planes, -1)
        hashes = words[0, 1::2]
        if not folded and (hashes[1:] <= hashes[:-1]).any():
            raise ValueError("its keys are out of order")
        core.load(folded, words[0], words[1] if planes == 2 else None)
        return core

    @property
    def folded_slots(self) -> int:
        """How many slots, of SLOT_BYTES each, the cells take."""
        return (self.levels * self.cells + 1) // 2 if self.levels else self.cells


class CellSketch(_native.Adder, Sketch):
    _core_class: ClassVar[type[CellCore]]
    _core: CellCore

    def __init__(self, cells: int = DEFAULT_CELLS, seed: int = 0) -> None:
        self._core = self._core_class(cells, seed)

    @classmethod
    def for_error(
        cls, error: float, confidence: float = 0.95, *, base: float = 2, seed: int = 0
    ) -> Self:
        """The smallest sketch whose normal interval reaches at most `error` on each side."""
        cells = cells_for_error(cls._core_class, error, confidence, base)
        if cells > cls._core_class.most_cells:
            most = cls._core_class.most_cells
            raise EntrosketchError(
                f"an error of {error:g} {unit_of(base)} needs more than {most:,} cells"
            )
        return cls(cells, seed)

    @property
    def cells(self) -> int:
        return self._core.cells


def cells_for_error(kind: type[CellCore], error: float, confidence: float, base: float) -> int:
    """The fewest that would do, even if that is more than the family allows."""
    unit_of(base)
    if not 0 < error < math.inf:
        raise EntrosketchError(f"error must be above 0, not {error}")
    allowed = min(error * math.log(base) / normal_reach(confidence), 1.0)
    sizes = range(FEWEST_CELLS, 2**62)
    return sizes.start + bisect_left(sizes, True, key=lambda n: kind.standard_error(n) <= allowed)


@lru_cache(maxsize=16)
def most_total(cells: int) -> int:
    """The largest total weight that a sketch takes.

    Above it, a jump that overflowed could pass for a small one. docs/evidence/accuracy.md derives
    it.
    """
    return min(max(math.isqrt(cells) << 46, 2**50), 2**53)


def plain_words(data: memoryview, count: int) -> Words:
    if len(data) != 8 * count:
        raise ValueError("its length does not match its parameters")
    return np.frombuffer(data, np.uint64).copy()
