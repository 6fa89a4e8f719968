"""How far apart two distributions are, and whether that is more than chance.

The measure is the Jensen–Shannon divergence, H((P + Q)/2) - (H(P) + H(Q))/2: 0 for equal shares and
1 bit for no value in common. It is exact while both sketches are. docs/evidence/drift.md has the
method and its measured error.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError, IncompatibleSketchError
from entrosketch.keys.chunks import chunks_of
from entrosketch.keys.hashing import Hashes
from entrosketch.sketches.base import Sketch, core_of
from entrosketch.sketches.cell_core import DEFAULT_CELLS, CellCore
from entrosketch.sketches.chance import chance_reach, chance_terms, divergence_terms
from entrosketch.sketches.core import Core
from entrosketch.sketches.counts import (
    are_whole,
    matched_counts,
    mistaken_for_keys,
    scaled,
    warn_of_counts,
)
from entrosketch.sketches.divergence_cells import Mixture, interval
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.result import Estimate, normal_reach, unit_of
from entrosketch.sketches.spectrum_sketch import SpectrumCore

DEFAULT_THRESHOLD = 0.01
"""In bits: what moving 2% of the rows to new values gives."""
RISK = 0.002
"""Of calling chance drift, in one test. A column's three together stay under 1%."""

_MOST = math.log(2)
# In nats. Each value adds about (1/n1 + 1/n2)/8 to chance. Those that count as common are so few
# that together they add at most this, which is under half of the default threshold.
_CHANCE_OF_COMMON = 0.003

Flags = NDArray[np.bool_]


@public("entrosketch")
@dataclass(frozen=True)
class Divergence(Estimate):
    """A Jensen–Shannon divergence. Its interval is about the data given, not about their source."""

    chance: float | None
    """What two samples of one source, of these sizes, would give; None where that is unknown."""
    drift: bool
    """It exceeds chance by more than its error, and by the threshold."""


class Aligned(NamedTuple):
    """The values of many pairs of tables, each with its weight on both sides."""

    pair: NDArray[np.intp]
    hashes: Hashes
    first: Floats
    second: Floats

    @classmethod
    def of(
        cls,
        first: tuple[NDArray[np.intp], Hashes, Floats],
        second: tuple[NDArray[np.intp], Hashes, Floats],
    ) -> Aligned:
        """Each side gives, for each of its entries, the pair, the hash and the weight."""
        pair, hashes, weights = (np.concatenate(both) for both in zip(first, second, strict=True))
        order = np.lexsort((hashes, pair))
        pair, hashes, weights = pair[order], hashes[order], weights[order]
        new = np.ones(len(order), np.bool_)
        new[1:] = (pair[1:] != pair[:-1]) | (hashes[1:] != hashes[:-1])
        sides = np.zeros((2, int(new.sum())))
        sides[(order >= len(first[0])).astype(np.intp), new.cumsum() - 1] = weights
        return cls(pair[new], hashes[new], *sides)


class _Counts:
    """The values of the pairs that have weight on both sides."""

    def __init__(self, pair: NDArray[np.intp], first: Floats, second: Floats, pairs: int) -> None:
        self._pairs = pairs
        self.totals = self._summed(pair, first), self._summed(pair, second)
        live = np.flatnonzero((self.totals[0] * self.totals[1] > 0)[pair] & (first + second > 0))
        self._pair, self._first, self._second = pair[live], first[live], second[live]
        self._sizes = self.totals[0][self._pair], self.totals[1][self._pair]

    def divergence(self) -> Floats:
        terms = divergence_terms(self._first / self._sizes[0], self._second / self._sizes[1])
        return self._summed(self._pair, terms).clip(0, _MOST)

    def chance(self, whole: Flags) -> Floats:
        kept = whole[self._pair]
        terms = chance_terms(*(x[kept] for x in (self._first + self._second, *self._sizes)))
        return np.where(whole, self._summed(self._pair[kept], terms).clip(0, _MOST), np.nan)

    def with_rare_merged(self) -> _Counts:
        """Rare values as one. Rarity goes by the pooled count, which no permutation changes."""
        share = (self._first + self._second) / (self._sizes[0] + self._sizes[1])
        rare = share * _CHANCE_OF_COMMON < (1 / self._sizes[0] + 1 / self._sizes[1]) / 8
        first, second = (
            np.concatenate([side[~rare], self._summed(self._pair[rare], side[rare])])
            for side in (self._first, self._second)
        )
        pair = np.concatenate([self._pair[~rare], np.arange(self._pairs)])
        return _Counts(pair, first, second, self._pairs)

    def _summed(self, pair: NDArray[np.intp], terms: Floats) -> Floats:
        return np.bincount(pair, terms, self._pairs).astype(np.float64)


class Gaps(NamedTuple):
    """The divergences of many pairs, in nats. Every field has one entry for each pair."""

    first: Floats
    second: Floats
    """The totals. Where either is 0 there is no divergence, and the other fields are 0."""
    value: Floats
    chance: Floats
    """NaN where it is unknown."""
    error: Floats
    """The sketches' standard error."""
    hidden: Floats
    """What collisions may hide beyond that."""
    floor: Floats
    """The exact divergence were each cell one value. Merging values only takes away from it."""
    common: Floats
    common_chance: Floats
    """The same again, with the rare ones merged into one. It has no sketch error and little chance,
    so it sees a change in common values that the noise of many rare ones would hide."""

    @classmethod
    def of_counts(cls, pair: NDArray[np.intp], first: Floats, second: Floats, whole: Flags) -> Gaps:
        """Exactly. `pair` says which pair each value is of, and `whole` which pairs hold counts."""
        counts = _Counts(pair, first, second, len(whole))
        value, (error, hidden) = counts.divergence(), np.zeros((2, len(whole)))
        return cls._of(counts, whole, value, counts.chance(whole), error, hidden, value.copy())

    @classmethod
    def _of(cls, counts: _Counts, whole: Flags, *measures: Floats) -> Gaps:
        common = counts.with_rare_merged()
        merged = common.divergence() * whole, common.chance(whole)
        return cls._make([*counts.totals, *measures, *merged])

    @classmethod
    def of_cores(cls, first: CellCore, second: CellCore) -> Gaps:
        """One pair, which has passed `check_comparable`."""
        whole = np.array([first.whole and second.whole])
        tables = first.table(), second.table()
        if tables[0] is not None and tables[1] is not None:
            one, other = ((np.zeros(len(t[0]), np.intp), *t) for t in (tables[0], tables[1]))
            both = Aligned.of(one, other)
            return cls.of_counts(both.pair, both.first, both.second, whole)

        if not (totals := np.array([[first.net_weight()], [second.net_weight()]])).all():
            return cls.of_counts(np.zeros(1, np.intp), totals[0], totals[1], whole)
        # Chance needs a random split of the pooled cells, which an EntropySketch's jumps do not
        # allow.
        whole &= isinstance(first if first.folded else second, SpectrumCore)
        mixture = Mixture([first, second], np.full(2, 0.5))
        counts = mixture.counts().round() if whole[0] else mixture.counts()
        cells = _Counts(np.zeros(counts.shape[1], np.intp), counts[0], counts[1], 1)
        (value, error), chance = mixture.estimate(), mixture.chance() if whole[0] else math.nan
        measures = value, chance, error, mixture.hidden(), mixture.floor()
        return cls._of(cells, whole, *np.array(measures)[:, None])

    def excess(self) -> Floats:
        """The divergence beyond chance, over all values or the common ones, whichever is more."""
        over = (
            self.value - np.nan_to_num(self.chance),
            self.common - np.nan_to_num(self.common_chance),
        )
        return np.maximum(*over)

    def drifts(self, threshold: float, risk: float = RISK) -> Flags:
        """`threshold` is in bits."""
        sizes = self.first.clip(1), self.second.clip(1)
        drift = np.zeros(len(self.value), np.bool_)
        for value, chance, error in (
            (self.value, self.chance, self.error * normal_reach(1 - 2 * risk)),
            (self.common, self.common_chance, 0.0),
        ):
            reach = np.hypot(np.nan_to_num(chance_reach(chance, *sizes, risk)), error)
            drift |= value - np.nan_to_num(chance) > np.maximum(reach, threshold * _MOST)
        return drift

    def results(
        self, exact: Flags, drifts: Flags, base: float, confidence: float
    ) -> list[Divergence | None]:
        unit = unit_of(base)
        ends = interval(self.value.clip(self.floor), self.error, self.hidden, confidence)
        ends = np.vstack([ends.clip(self.floor, _MOST), self.chance.clip(0, _MOST)])
        flags = (column.tolist() for column in (exact, drifts, self.first * self.second > 0))
        return [
            Divergence(value, low, high, sure, unit, confidence, _known(chance), drift)
            if live
            else None
            for value, low, high, chance, sure, drift, live in zip(
                *(ends / math.log(base)).tolist(), *flags, strict=True
            )
        ]


@public("entrosketch")
def divergence(
    first: Any = None,
    second: Any = None,
    *,
    counts: Any = None,
    threshold: float = DEFAULT_THRESHOLD,
    base: float = 2,
    confidence: float = 0.95,
    cells: int = DEFAULT_CELLS,
    seed: int = 0,
) -> Divergence:
    """The Jensen–Shannon divergence of two sketches, or of two columns of keys.

    A column is anything that a sketch's `update` takes, such as a mapping of keys to counts. Beside
    a sketch it is sketched in the same way; two columns get `cells` and `seed`. Missing values are
    left out. `threshold` is in bits, whatever the base.

    Keys are the events themselves. If you have each side's counts or probabilities, pass
    `counts=(first, second)` instead, and the answer is exact. SciPy's `jensenshannon` is the square
    root of this, with `base=math.e`.
    """
    check_threshold(threshold)
    if counts is None:
        if first is None or second is None:
            raise TypeError("give two sketches or columns of keys, or counts=(first, second)")
        if likeness := mistaken_for_keys(first) or mistaken_for_keys(second):
            warn_of_counts(likeness, "divergence(counts=(first, second))", "pass Counters of them")
        given = [core_of(side) for side in (first, second) if isinstance(side, Sketch)]
        blank = given[0] if given else SpectrumCore(cells, seed)
        one, other = (comparable(_core_of(side, blank)) for side in (first, second))
        check_comparable(one, other, folded=(one.folded, other.folded))
        gaps, exact = Gaps.of_cores(one, other), np.array([not (one.folded or other.folded)])
    elif first is None and second is None:
        sides, exact = matched_counts(counts), np.array([True])
        whole = np.array([are_whole(sides)])
        sides = sides if whole[0] else np.array([scaled(side) for side in sides])
        gaps = Gaps.of_counts(np.zeros(sides.shape[1], np.intp), sides[0], sides[1], whole)
    else:
        raise TypeError("give both sides' counts together, as divergence(counts=(first, second))")
    (result,) = gaps.results(exact, gaps.drifts(threshold), base, confidence)
    if result is None:
        raise EntrosketchError("one side is empty, so there is no divergence to measure")
    return result


def check_threshold(threshold: float) -> None:
    if not 0 <= threshold < 1:
        raise EntrosketchError(f"the threshold must be from 0 to under 1 bit, not {threshold}")


def comparable(core: Core) -> CellCore:
    if not isinstance(core, CellCore):
        raise IncompatibleSketchError(
            f"{core.family.title} cannot measure a divergence; sketch the data with profile, or "
            "with SpectrumSketch"
        )
    return core


def check_comparable(first: CellCore, second: CellCore, *, folded: tuple[bool, bool]) -> None:
    """An exact table can take the other side's family and size, but not its seed."""
    if all(folded):
        first.check_compatible(second)
    if first.seed != second.seed:
        raise IncompatibleSketchError("cannot compare sketches that differ in seed")


def _core_of(side: Any, blank: Core) -> Core:
    if isinstance(side, Sketch):
        return core_of(side).copy()  # so that it holds still
    core = blank.empty()
    core.update(chunks_of(side, None))
    return core


def _known(chance: float) -> float | None:
    return None if math.isnan(chance) else chance
