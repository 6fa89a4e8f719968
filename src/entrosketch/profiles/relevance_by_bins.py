"""What a column tells of a target when either is a measurement, whose values hardly repeat.

Bins cannot be chosen before the data is seen, so a sample of the rows is kept, and is binned at the
end. The column is scored by its own values and at several numbers of bins, and the best one counts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from entrosketch.keys.hashing import Hashes, hash_keys
from entrosketch.profiles.contents import TEXT
from entrosketch.profiles.kinds import ColumnValues
from entrosketch.profiles.relevance import CONVINCING, MOST_CLASSES, Information, Relevance
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.result import normal_reach

MOST_ROWS = 1 << 15
"""This keeps the sample, with the rows that wait to join it, under three megabytes a column."""

# Few bins suit a weak link or a short table, and many suit a rare label.
_BINS = (4, 16, 64, 256)
_TARGET_BINS = 16
# More changes of the target along a column are noise, and no rule.
_MOST_THRESHOLDS = 16
# A target with this many rows to each value is a set of classes, even if they are numbers.
_ROWS_A_CLASS = 100


class PairedRows(NamedTuple):
    """A number is NaN where the value has no order."""

    hashes: Hashes
    numbers: Floats
    target_hashes: Hashes
    target_numbers: Floats
    weights: Floats

    @classmethod
    def of(
        cls,
        column: ColumnValues | None,
        hashes: Hashes,
        target: ColumnValues,
        target_hashes: Hashes,
        weights: Floats | None,
    ) -> PairedRows | None:
        """None if neither has an order."""
        numbers = [None if v is None or v.kind == TEXT else v.numbers for v in (column, target)]
        if numbers[0] is None and numbers[1] is None and column and column.kind:
            return None
        one, other = (
            np.where(present != 0, np.nan if found is None else found, np.nan)
            for found, present in zip(numbers, (hashes, target_hashes), strict=True)
        )
        weights = np.ones(len(hashes)) if weights is None else weights
        return cls(hashes, one, target_hashes, other, weights)

    def at(self, rows: np.ndarray) -> PairedRows:
        return PairedRows(*(column[rows] for column in self))


class RowSample:
    """The rows that drew the lowest random numbers."""

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        self._parts: list[PairedRows] = []
        self._draws = np.empty(0)
        self.share = 1.0
        """The share of all the rows that the sample holds."""
        self.deletes = False
        self.has_ordered_target = False

    def take(self, rows: PairedRows) -> None:
        draws = self._random.random(len(rows.hashes))
        self.deletes |= bool((rows.weights < 0).any())
        kept = np.flatnonzero((draws < self.share) & (rows.target_hashes != 0) & (rows.weights > 0))
        self._parts.append(rows.at(kept))
        self._draws = np.concatenate([self._draws, draws[kept]])
        self.has_ordered_target |= not np.isnan(self._parts[-1].target_numbers).all()
        if len(self._draws) > 2 * MOST_ROWS:
            self.rows()

    def rows(self) -> PairedRows | None:
        if not len(self._draws) or self.deletes:
            return None
        if len(self._draws) > MOST_ROWS:
            self.share = float(np.partition(self._draws, MOST_ROWS)[MOST_ROWS])
        kept = self._draws < self.share
        self._parts = [PairedRows(*map(np.concatenate, zip(*self._parts, strict=True))).at(kept)]
        self._draws = self._draws[kept]
        return self._parts[0]


def best_information(by_values: Relevance, sample: RowSample) -> Information:
    plain = by_values.information()
    if (rows := sample.rows()) is None or not plain.target_entropy:
        return plain
    classes, total = by_values.class_count()
    thin = by_values.few_classes or classes > min(
        max(_TARGET_BINS, total / _ROWS_A_CLASS), MOST_CLASSES
    )
    target, best = rows.target_hashes, plain
    if binned := thin and sample.has_ordered_target:
        target = _binned(rows.target_numbers, target, rows.weights, _TARGET_BINS)
        best = _information(rows.hashes, target, rows.weights, sample.share)
    distinct = len(np.unique(rows.numbers[~np.isnan(rows.numbers)]))
    for bins in (bins for bins in _BINS if 2 * bins <= distinct):
        column = _binned(rows.numbers, rows.hashes, rows.weights, bins)
        found = _information(column, target, rows.weights, sample.share)
        if not binned and found.target_entropy:  # the whole table's entropy is known
            scale = plain.target_entropy / found.target_entropy
            found = Information(
                found.value * scale, found.error * scale, plain.target_entropy, found.sampled
            )
        # The best of several is luck unless it is better by more than chance varies.
        luck = _luck((bins - 1) * (min(classes, _TARGET_BINS) - 1)) / rows.weights.sum()
        if found.value - 2 * found.error - luck > best.value:
            best = found
    if _settles_by_order(rows):  # bins that were cut at its thresholds would leave nothing unknown
        return Information(best.target_entropy, 0.0, best.target_entropy, sample.share < 1, True)
    return best._replace(determines=plain.determines)


def _luck(freedom: int) -> float:
    """Rows times the information beyond its mean that chance gives once in a thousand times.

    Twice that product is a chi-square variable, and this is its Cornish–Fisher quantile.
    """
    z = normal_reach(0.998)
    return (z * math.sqrt(2 * freedom) + (z * z - 1) * 2 / 3) / 2


def _binned(numbers: Floats, hashes: Hashes, weights: Floats, bins: int) -> Hashes:
    """Bins of about equal weight. A value without a number keeps its own hash."""
    known = ~np.isnan(numbers)
    _, value = np.unique(numbers[known], return_inverse=True)
    sizes = np.bincount(value, weights[known])
    middles = (sizes.cumsum() - sizes / 2) / sizes.sum()
    binned = hashes.copy()
    binned[known] = hash_keys((middles * bins).astype(np.int64), seed=1)[value]
    return binned


def _information(column: Hashes, target: Hashes, weights: Floats, share: float) -> Information:
    relevance = Relevance()
    relevance.take(relevance.look(column, target, weights))
    found = relevance.information()
    if share == 1 or not found.target_entropy:
        return found
    # The standard error of the ratio of two means over the rows, times the second of them.
    both, one, other = (
        _log_shares(h, weights) for h in (column * np.uint64(3) + target, column, target)
    )
    terms = both - one - other + other * found.value / found.target_entropy
    deviations = (terms - np.average(terms, weights=weights)) * weights / weights.sum()
    return found._replace(error=math.sqrt((1 - share) * (deviations @ deviations)), sampled=1)


def _log_shares(hashes: Hashes, weights: Floats) -> Floats:
    value = np.unique(hashes, return_inverse=True)[1]
    return np.asarray(np.log(np.bincount(value, weights) / weights.sum())[value])


def _settles_by_order(rows: PairedRows) -> bool:
    """Whether the target only rises or falls with the column, or changes at a few thresholds."""
    if np.isnan(rows.numbers).any():
        return False
    rows = rows.at(rows.numbers.argsort())
    changes = rows.target_hashes[1:] != rows.target_hashes[:-1]
    if (changes & (rows.numbers[1:] == rows.numbers[:-1])).any():
        return False
    count = len(rows.hashes)
    surprise = -_log_shares(rows.target_hashes, np.ones(count)).sum()
    later, earlier = rows.target_numbers[1:], rows.target_numbers[:-1]
    monotone = (later >= earlier).all() or (later <= earlier).all()
    if changes.sum() > _MOST_THRESHOLDS:
        return bool(monotone)
    # Naming the thresholds must take much less than listing the targets would.
    return bool(surprise - changes.sum() * math.log(count) > CONVINCING)
