"""Entropies and moments of every order, and the counts of keys, from one moment in a stream."""

import math
from abc import ABC, abstractmethod
from numbers import Real

import numpy as np

from entrosketch.common.checks import checked_confidence
from entrosketch.errors import EntrosketchError
from entrosketch.sketches import collisions, level_estimator
from entrosketch.sketches.frequencies import Floats, Frequencies, tsallis_of
from entrosketch.sketches.result import (
    Estimate,
    from_nats,
    most_nats,
    normal_reach,
)

_HIGHEST_ORDER = 2

Interval = tuple[float, float, float]
"""A value, and the low and high ends of its interval."""


class Spectrum(ABC):
    """Made once from a sketch's state, and then cheap to ask."""

    exact: bool

    def __init__(self, total: float, *, whole: bool) -> None:
        self.total = total
        self.whole = whole
        """Whether every weight is a whole number."""

    @abstractmethod
    def _nats(self, order: float, confidence: float) -> Interval:
        """The Rényi entropy."""

    @abstractmethod
    def _moment(self, order: float, confidence: float) -> Interval: ...

    @abstractmethod
    def _singletons(self, confidence: float) -> Interval: ...

    def renyi(self, order: float, base: float, confidence: float) -> Estimate:
        nats = self._nats(checked_order(order), confidence)
        return from_nats(*nats, base=base, confidence=confidence, exact=self.exact)

    def tsallis(self, order: float, base: float, confidence: float) -> Estimate:
        order = checked_order(order)
        nats = tsallis_of(np.array(self._nats(order, confidence)), order)
        return from_nats(*nats, base=base, confidence=confidence, exact=self.exact)

    def moment(self, order: float, confidence: float) -> Estimate:
        checked_confidence(confidence)
        if checked_order(order) == 1:
            return Estimate(self.total, self.total, self.total, True, "", confidence)
        return Estimate(*self._moment(float(order), confidence), self.exact, "", confidence)

    def distinct(self, confidence: float) -> Estimate:
        return self.moment(0, confidence)

    def singletons(self, confidence: float) -> Estimate:
        checked_confidence(confidence)
        if not self.whole:
            raise EntrosketchError("keys seen once can be counted only when weights are whole")
        return Estimate(*self._singletons(confidence), self.exact, "", confidence)

    def coverage(self, confidence: float) -> Estimate:
        once = self.singletons(confidence)
        shares = [
            1 - n / self.total if self.total else 0.0 for n in (once.value, once.high, once.low)
        ]
        return Estimate(shares[0], shares[1], shares[2], self.exact, "", confidence)


class ExactSpectrum(Spectrum):
    def __init__(self, frequencies: Frequencies, *, whole: bool, exact: bool = True) -> None:
        """It is not `exact` if a cell was taken for one key."""
        super().__init__(float(frequencies.totals()[0]), whole=whole)
        self.exact = exact
        self._frequencies = frequencies

    def _nats(self, order: float, confidence: float) -> Interval:
        return _exactly(self._frequencies.renyi(order))

    def _moment(self, order: float, confidence: float) -> Interval:
        return _exactly(self._frequencies.moment(order))

    def _singletons(self, confidence: float) -> Interval:
        return _exactly(self._frequencies.singletons())


class LevelSpectrum(Spectrum):
    """From the cells of a SpectrumSketch: a row for each level, and at least two not empty.

    It keeps about 15 KB, and not the cells.
    """

    exact = False

    def __init__(self, counts: Floats, *, whole: bool) -> None:
        super().__init__(float(counts.sum()), whole=whole)
        self._cells = counts.shape[1]
        self._most_nats = most_nats(self.total, whole=whole)
        self._curve = level_estimator.fit(counts)
        self._zeros, self._ones = (np.count_nonzero(counts == n, axis=1) for n in (0, 1))
        self._places = self._cells / level_estimator.CHANCE_OF_ONE_LEVEL
        filled = np.sort(counts[counts > 0])[::-1]
        self._filled, self._heaviest = len(filled), filled[: math.isqrt(int(self._places))].copy()

    def _nats(self, order: float, confidence: float) -> Interval:
        check_estimable(order)
        value, centre, error = self._curve.at(order)
        value, centre = (min(max(nats, 0.0), self._most_nats) for nats in (value, centre))
        collision = self._collision(order, value, confidence)
        low = min(value, centre - normal_reach(confidence) * error)
        high = max(value, centre + float(collisions.reach_above(error, collision, confidence)))
        most = self._most_nats
        return value, max(low, 0.0), most if self._curve.overfull else min(high, most)

    def _collision(self, order: float, nats: float, confidence: float) -> float:
        """How far the entropy falls if two keys of the likely rank share a cell."""
        rank = collisions.likely_rank(self._places, confidence)
        if rank > self._filled:
            return 0.0
        share = float(self._heaviest[rank - 1]) / self.total
        part_of_moment = min(math.pow(share, order) * math.exp((order - 1) * nats), 0.5)
        # |2^α - 2| / |1 - α|, which is 2 log 2 at order 1
        return -2 * part_of_moment * float(tsallis_of(np.array(-math.log(2)), order))

    def _moment(self, order: float, confidence: float) -> Interval:
        nats = self._nats(order, confidence)
        value, *ends = (self.total**order * math.exp((1 - order) * each) for each in nats)
        low, high = sorted(ends)
        if order == 0:  # each cell that is not empty holds a key
            low = max(low, min(self._filled, value))
        if order < 1 and self.whole:  # against rounding
            value, low, high = (min(each, self.total) for each in (value, low, high))
        return value, low, high

    def _singletons(self, confidence: float) -> Interval:
        once = level_estimator.singletons(
            self._zeros, self._ones, self._cells, self._curve.last_weights, confidence
        )
        _, _, most = self._moment(0, confidence)
        value, low, high = (min(each, most) for each in once)
        return value, low, most if self._curve.overfull else high


def checked_order(order: float) -> float:
    if not isinstance(order, Real):
        raise TypeError(f"order must be a number, not {type(order).__name__}")
    if not order >= 0:
        raise EntrosketchError(f"order must be at least 0, not {order}")
    return float(order)


def check_estimable(order: float) -> None:
    if order > _HIGHEST_ORDER:
        raise EntrosketchError(
            f"order {order:g} is above {_HIGHEST_ORDER}, and no sketch of fixed size can "
            "estimate those: the memory that they need grows with the number of keys. Count "
            "with --exact, or use at least four cells for each distinct key"
        )


def _exactly(of_one_group: np.ndarray) -> Interval:
    value = float(of_one_group[0])
    return value, value, value
