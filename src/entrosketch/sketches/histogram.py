"""A histogram of doubles, in fixed memory, that merges.

At a precision of p bits, a value's bucket is the value with its fraction cut to p bits. With
e = floor(log2 |x|), the bucket's number is 0 for x = 0, and otherwise

    sign(x) · ((e + 1022) · 2^p + floor(|x| / 2^e · 2^p)).

A histogram has the highest precision at which its values fill at most 4,096 buckets. So it does not
depend on their order, and is exact for that many different values. This is the idea of DDSketch,
with a resolution that adapts: a day of timestamps fills the buckets as well as prices do.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from entrosketch import _native
from entrosketch.sketches.frequencies import Floats

MOST_BUCKETS = 4096
EXACT = 52
"""The precision at which each double has a bucket of its own."""

_BUCKET = np.dtype([("number", "i8"), ("weight", "f8")])
_LARGEST = np.array(np.finfo(np.float64).max).view(np.int64).item()


class Quantile(NamedTuple):
    value: float
    rank_error: float
    """The most by which the share of the weight below `value` can differ from the one asked for."""


@dataclass(frozen=True, eq=False)
class Histogram:
    precision: int = EXACT
    buckets: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    """The numbers of those that hold any weight, rising."""
    weights: Floats = field(default_factory=lambda: np.empty(0))
    minimum: float = math.inf
    maximum: float = -math.inf

    @classmethod
    def of(
        cls, values: ArrayLike, weights: ArrayLike | None = None, precision: int = EXACT
    ) -> Histogram:
        """At `precision` or below. NaN and infinities are left out."""
        found = np.empty(MOST_BUCKETS, _BUCKET)
        used, precision, least, most = _native.count_in_buckets(
            _doubles(values), b"" if weights is None else _doubles(weights), precision, found.data
        )
        order = found["number"][:used].argsort()
        order = order[found["weight"][order] != 0]
        return cls(precision, found["number"][order], found["weight"][order], least, most)

    @classmethod
    def of_buckets(
        cls, precision: int, buckets: ArrayLike, weights: ArrayLike, minimum: float, maximum: float
    ) -> Histogram:
        """From any number of buckets that were counted elsewhere, in any order."""
        values = _inner_edges(np.asarray(buckets, np.int64), precision)
        return _within(cls.of(values, weights, precision), minimum, maximum)

    @classmethod
    def merged(cls, parts: Sequence[Histogram]) -> Histogram:
        found = cls.of(
            np.concatenate([_inner_edges(part.buckets, part.precision) for part in parts]),
            np.concatenate([part.weights for part in parts]),
            min(part.precision for part in parts),
        )
        return _within(found, min(p.minimum for p in parts), max(p.maximum for p in parts))

    def negated(self) -> Histogram:
        """What takes this one out of a merge."""
        return replace(self, weights=-self.weights)

    def at(self, precision: int) -> Histogram:
        """The same values at that precision, if it is lower."""
        return self.merged([self, Histogram(precision)])

    @property
    def total(self) -> float:
        return float(self.weights.sum())

    def edges(self) -> tuple[Floats, Floats]:
        """The least and the greatest value that each bucket can hold."""
        inner = _inner_edges(self.buckets, self.precision)
        outer = (inner.view(np.int64) | ((1 << EXACT - self.precision) - 1)).view(np.float64)
        low = np.where(self.buckets > 0, inner, -np.abs(outer))
        high = np.where(self.buckets < 0, inner, outer)
        return low.clip(min=self.minimum), high.clip(max=self.maximum)

    def quantiles(self, shares: Sequence[float], *, whole: bool = False) -> list[Quantile]:
        """The values with those shares of the weight below them. It must not be empty.

        Each is the roundest number in its bucket or, if the share ends between two values, their
        mean, as a median usually is. `whole` says that all values are integers.
        """
        low, high = self.edges()
        if whole:
            low, high = np.ceil(low), np.floor(high)
        ranks = self.weights.clip(0).cumsum()
        ranks /= ranks[-1]
        found = []
        for share, at in zip(shares, ranks.searchsorted(shares).tolist(), strict=True):
            error = max(ranks[at] - share, share - (ranks[at - 1] if at else 0))
            value = _roundest(float(low[at]), float(high[at]))
            if ranks[at] == share and at + 1 < len(ranks):
                value, error = _mean(float(high[at]), float(low[at + 1])), 0
            found.append(Quantile(value, float(error) if low[at] < high[at] else 0.0))
        return found

    def stored(self) -> dict[str, Any]:
        """As JSON values. docs/format.md specifies them."""
        # The zeros with which all the numbers end would be most of the text.
        common = int(np.bitwise_or.reduce(self.buckets)) or 1
        zeros = (common & -common).bit_length() - 1
        numbers = (self.buckets >> zeros).tolist()
        return {
            "precision": self.precision,
            "zeros": zeros,
            # As text, since many JSON readers round large numbers.
            "steps": " ".join(f"{b - a:x}" for a, b in zip([0, *numbers], numbers, strict=False)),
            "weights": [int(w) if w.is_integer() else w for w in self.weights.tolist()],
            "range": [self.minimum, self.maximum] if numbers else None,
        }

    @classmethod
    def restored(cls, fields: Any) -> Histogram:
        """Raises ValueError, TypeError, KeyError or OverflowError unless `stored` gave them."""
        precision, zeros = fields["precision"], fields["zeros"]
        if precision not in range(EXACT + 1) or zeros not in range(63):
            raise ValueError
        steps = np.array([int(step, 16) for step in str.split(fields["steps"])], object)
        buckets = (steps.cumsum() << zeros).astype(np.int64)
        weights = np.array(fields["weights"], np.float64)
        least, most = map(float, fields["range"] or (math.inf, -math.inf))
        last = _LARGEST >> EXACT - precision
        if not (
            weights.shape == buckets.shape
            and np.isfinite(weights).all()
            and ((-last <= buckets) & (buckets <= last)).all()
            and (not len(buckets) or -math.inf < least <= most < math.inf)
        ):
            raise ValueError
        return cls.of_buckets(precision, buckets, weights, least, most)


def precision_for(minimum: float, maximum: float, buckets: int = MOST_BUCKETS) -> int:
    """The precision at which a bucket is no wider than that part of this range."""
    size = max(abs(minimum), abs(maximum))
    narrowness = size / (maximum - minimum) if minimum < maximum else 1
    return min(math.ceil(math.log2(buckets * max(narrowness, 1))), EXACT)


def _within(found: Histogram, minimum: float, maximum: float) -> Histogram:
    """With this range, narrowed to the buckets: a deletion may have emptied those at an end."""
    if not len(found.buckets):
        return Histogram(found.precision)
    low, high = replace(found, minimum=minimum, maximum=maximum).edges()
    return replace(found, minimum=float(low[0]) + 0.0, maximum=float(high[-1]) + 0.0)


def _doubles(numbers: ArrayLike) -> Floats:
    return np.require(numbers, np.float64, ["C", "A"])


def _inner_edges(buckets: NDArray[np.int64], precision: int) -> Floats:
    """Each bucket's value that is nearest to 0."""
    sizes = (np.abs(buckets) << EXACT - precision).view(np.float64)
    return np.asarray(np.copysign(sizes, buckets))


def _mean(one: float, other: float) -> float:
    """Without the digits that only rounding put there."""
    return min(max(float(f"{one / 2 + other / 2:.15g}"), one), other)


def _roundest(low: float, high: float) -> float:
    if low <= 0 <= high:
        return 0.0
    middle = low / 2 + high / 2
    rounded = (float(f"{middle:.{digits}e}") for digits in range(17))
    return next((value for value in rounded if low <= value <= high), low)
