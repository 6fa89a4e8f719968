"""How much a column tells of a target, beyond what it would seem to tell of an unrelated one.

Plain mutual information rewards a column for having many values: a row's ID "predicts" anything.
Here its mean over all shufflings of the target is taken off, and the rest is given as a share of
the target's entropy. It is a sum over the column's values, each term needing that value's counts
by target. So those counts are kept for every value while they fit, and then for the common values
and a sample, by hash, of the others. A missing value counts as a value; a row with no target is
left out.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.keys.hashing import Hashes
from entrosketch.sketches.chance import mean_over_deals, relative_terms
from entrosketch.sketches.frequencies import Floats

MOST_PAIRS = 1 << 15
"""Of a value and a target. With those waiting to be summed, about a megabyte a column."""
MOST_CLASSES = 1024
"""A target with more values would leave room for too few of a column's, so it is hashed to 256."""
CONVINCING = math.log(1e6)
"""In nats: evidence that chance gives once in a million times."""

# A few repeated rows do not make an ID determine everything: the repeats must tell this much.
_LEAST_RELEVANCE = 0.1
# A pair is one word: the top of the value's hash, and then the bottom of the target's.
_CLASS_BITS = np.uint64(24)
_CLASS, _FEW_CLASSES = np.uint64(2**24 - 1), np.uint64(255)
_EVERY_VALUE = 1 << 40
# Moves the hash 0 of a missing value away from the start of the sample.
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)
# A value is followed in any chunk of which it has this share: 8 rows of a full chunk. With twice
# that share of all rows it was followed nearly throughout, and so stands for itself alone.
_FOLLOWED = 1 / 8192
# It must also far outweigh any value that was dropped from the list, since it may have been dropped
# itself and lost part of its count.
_OVER_DROPPED = 8
# Chance varies smoothly with a count, so beyond this many different counts a grid of them will do.
_GRID = 128


class Pairs(NamedTuple):
    """What one chunk adds."""

    codes: Hashes
    weights: Floats
    followed: NDArray[np.bool_]
    classes: Hashes
    class_weights: Floats
    few_classes: bool


class Information(NamedTuple):
    """In nats."""

    value: float
    error: float
    """The standard error from sampling the values."""
    target_entropy: float
    sampled: float
    """1 if the values or the rows were sampled, and 0 if all were kept."""
    determines: bool = False
    """Each value of the column goes with one value of the target, and not by chance."""


class Relevance:
    """One column's counts by target. Any thread may `look`, and one thread must `take` in order."""

    def __init__(self) -> None:
        self._parts: list[tuple[Hashes, Floats]] = []
        self._waiting = 0
        self._classes: tuple[Hashes, Floats] = np.empty(0, np.uint64), np.empty(0)
        self._bound = _EVERY_VALUE
        """The values whose hashes are below it are the sample. It only falls."""
        self._dropped = 0.0
        self.few_classes = False
        """The target had too many values, and was hashed to fewer."""

    def look(self, hashes: Hashes, target: Hashes, weights: Floats | None) -> Pairs:
        if not target.all():
            rows = np.flatnonzero(target)
            hashes, target = hashes[rows], target[rows]
            weights = None if weights is None else weights[rows]
        classes, class_weights = _summed(target & _CLASS, weights)
        if few := len(classes) > MOST_CLASSES:
            classes, class_weights = _summed(classes & _FEW_CLASSES, class_weights)
        codes, sums = _summed((hashes ^ _SCRAMBLE) & ~_CLASS | target & _CLASS, weights)
        value, totals = _by_value(codes, np.abs(sums))
        followed = (totals >= _FOLLOWED * totals.sum())[value]
        # The bound may fall before this is taken. Then `take` only has more to leave out.
        kept = np.flatnonzero(followed | self._sampled(codes))
        return Pairs(codes[kept], sums[kept], followed[kept], classes, class_weights, few)

    def take(self, pairs: Pairs) -> None:
        classes, weights = self._classes
        classes = np.concatenate([classes, pairs.classes])
        self.few_classes |= pairs.few_classes or len(np.unique(classes)) > MOST_CLASSES
        weights = np.concatenate([weights, pairs.class_weights])
        self._classes = _summed(self._as_kept(classes), weights)
        kept = pairs.followed | self._sampled(pairs.codes)
        self._parts.append((pairs.codes[kept], pairs.weights[kept]))
        self._waiting += int(kept.sum())
        if self._waiting > MOST_PAIRS:
            self._compact()

    def information(self) -> Information:
        classes, sizes = self._classes
        classes, sizes = classes[sizes > 0], sizes[sizes > 0]
        if len(classes) < 2:
            return Information(0.0, 0.0, 0.0, 0)
        total = float(sizes.sum())
        surprises = np.log(total / sizes)
        entropy = float(sizes @ surprises / total)
        codes, weights = self._compact()
        real = (weights > 0) & np.isin(codes & _CLASS, classes)
        codes, weights = codes[real], weights[real]
        value, counts = _by_value(codes, weights)
        # What each value's rows leave unknown of the target, against what chance would leave.
        left = -np.bincount(value, relative_terms(weights, counts[value]))
        gains = counts * entropy - _chance_gains(counts.clip(max=total), sizes) - left
        least = max(CONVINCING, _LEAST_RELEVANCE * entropy * counts.sum())
        determines = bool(len(counts) == len(codes) and gains.sum() > least)
        if self._bound == _EVERY_VALUE:
            return Information(float(gains.sum()) / total, 0.0, entropy, 0, determines)

        whole = counts >= max(2 * _FOLLOWED * total, _OVER_DROPPED * self._dropped)
        sample = ~whole & (np.bincount(value, self._sampled(codes)) > 0)
        rarity = np.bincount(value, weights * surprises[classes.searchsorted(codes & _CLASS)])
        known = np.stack([counts, rarity - counts * entropy], axis=1)
        rest = np.array([total, 0]) - known[whole].sum(axis=0)
        if sample.sum() <= known.shape[1]:
            sample = np.ones(len(counts), np.bool_)
        gain, error = _scaled_up(gains[sample], known[sample], rest)
        gain += float(gains[whole].sum())
        return Information(gain / total, error / total, entropy, 1, determines)

    def class_count(self) -> tuple[int, float]:
        """How many values the target has, and their weight."""
        return len(self._classes[0]), float(self._classes[1].sum())

    def _sampled(self, codes: Hashes) -> NDArray[np.bool_]:
        return codes >> _CLASS_BITS < self._bound

    def _as_kept(self, codes: Hashes) -> Hashes:
        return codes & (~_CLASS | _FEW_CLASSES) if self.few_classes else codes

    def _compact(self) -> tuple[Hashes, Floats]:
        codes, weights = (np.concatenate(column) for column in zip(*self._parts, strict=True))
        codes, weights = _summed(self._as_kept(codes), weights)
        if len(codes) > MOST_PAIRS:
            # Half of the room goes to the sample, and half to the commonest of the others.
            self._bound = min(self._bound, int(codes[MOST_PAIRS // 2] >> _CLASS_BITS))
            value, totals = _by_value(codes, np.abs(weights))
            outside = np.where(self._sampled(codes), 0, totals[value])
            least = float(np.partition(outside, -MOST_PAIRS // 2)[-MOST_PAIRS // 2])
            kept = self._sampled(codes) | (outside > least)
            codes, weights, self._dropped = codes[kept], weights[kept], max(self._dropped, least)
        self._parts, self._waiting = [(codes, weights)], 0
        return codes, weights


def _summed(codes: Hashes, weights: Floats | None) -> tuple[Hashes, Floats]:
    """The distinct codes in order, and each one's weight."""
    if weights is None:
        distinct, counts = np.unique(codes, return_counts=True)
        return distinct, counts.astype(np.float64)
    distinct, which = np.unique(codes, return_inverse=True)
    return distinct, np.bincount(which, weights).astype(np.float64)


def _by_value(codes: Hashes, weights: Floats) -> tuple[NDArray[np.intp], Floats]:
    """For sorted pairs: the number of each one's value, and each value's weight."""
    values = codes >> _CLASS_BITS
    number = np.zeros(len(codes), np.intp)
    np.cumsum(values[1:] != values[:-1], out=number[1:])
    return number, np.bincount(number, weights).astype(np.float64)


def _chance_gains(counts: Floats, sizes: Floats) -> Floats:
    """Rows times the information that so many rows, drawn at random, seem to give of the target."""
    total, grid = sizes.sum(), np.unique(counts)
    if len(grid) > 2 * _GRID:
        grid = np.unique([*range(1, _GRID), *np.geomspace(_GRID, grid[-1], _GRID).round()])
    bands, many = np.unique(sizes, return_counts=True)
    if len(bands) > _GRID:
        band = np.unique((np.log(sizes) / math.log(total) * _GRID).round(), return_inverse=True)[1]
        many = np.bincount(band)
        bands = (np.bincount(band, sizes) / many).round()
    drawn, marked = np.repeat(grid, len(bands)), np.tile(bands, len(grid))

    def term(count: Floats, at: Any) -> Floats:
        return relative_terms(count, drawn[at] * marked[at] / total)

    means = mean_over_deals(term, drawn, marked, np.full(len(drawn), total))
    return np.interp(counts, grid, means.reshape(len(grid), -1) @ many)


def _scaled_up(gains: Floats, known: Floats, rest: Floats) -> tuple[float, float]:
    """The sum of the gains of values like the sample's, with its standard error.

    `known` is each sampled value's rows and their targets' rarity, and `rest` is the sum of both
    over all such values. Regressing on them takes out most of the sample's luck.
    """
    root = np.sqrt(known[:, :1])
    slopes = np.linalg.lstsq(known / root, gains / root[:, 0], rcond=1e-9)[0]
    scale = max(rest[0] / known[:, 0].sum(), 0)
    residuals = gains - known @ slopes
    return float(rest @ slopes), math.sqrt(scale * max(scale - 1, 1) * (residuals @ residuals))
