"""Comparing two columns by the order of their numbers, times or lengths.

Both histograms are cut into the same bins, chosen from their pooled counts. No deal of the rows
changes those, so the exact divergence and chance of two small tables apply.
"""

from __future__ import annotations

import datetime as dt
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from entrosketch.profiles.contents import (
    DATE,
    DAY,
    HOUR,
    NUMBER,
    TEXT,
    TIMESTAMP,
    Measures,
    is_named_as_time,
    ticks_a_second,
)
from entrosketch.profiles.wording import number_text, percent, plain
from entrosketch.sketches.divergence import Gaps
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.histogram import Histogram

ORDER, LENGTH, EARLIER, UNIT, HOURS = "order", "length", "earlier", "unit", "hours"
FUTURE, STUCK = "future", "stuck"
MOVED_ON, ROUNDING, RANGE, CANNOT_TELL = "moved on", "rounding", "range", "unknown"
"""Findings that are no drift."""

# Twenty bins of equal weight, and finer ones at the ends, where a few wrong rows would go.
_TAILS = np.array([0.005, 0.01, 0.0125, 0.015, 0.02, 0.025, 0.035])
_CUTS = np.concatenate([_TAILS, np.arange(1, 20) / 20, 1 - _TAILS[::-1]])
# A change within one bucket cannot be seen, which matters once a bucket holds this much.
_MOST_IN_A_BUCKET = 0.25
# A change is described by its medians if this share of the rows has crossed the old median.
_TELLING_MEDIAN = 0.1
# The values beside a column's many zeros are few of its rows, so they must change by this
# many times the threshold.
_BESIDE_ZEROS = 10
# Seconds read as milliseconds, or the reverse, change a time a thousandfold.
_UNIT_RATIO, _YEAR_3000 = 500, 32_503_680_000
# Due dates and expiry dates lie ahead, but seldom this much further than they did.
_FAR_AHEAD = 10 * 365 * DAY
# A busy day or a large batch has a few times the usual rows, and seldom this many times.
_PILE = 10
# Between them, these time zones start and end summer time on the days that most places do.
_SUMMER_TIME_ZONES = ("America/New_York", "Europe/London", "Australia/Sydney", "Pacific/Auckland")
# Bursts move the hours of two ordinary periods apart, but seldom by a tenth of a bit.
_MORE_THAN_BURSTS = 0.1 * math.log(2)
# Two periods shorter than a day have comparable hours only if each is a whole day's business.
_NEARLY_A_DAY, _WORKING_DAY, _LIKE_LENGTH = 22 * HOUR, 6 * HOUR, 0.75


class DriftFinding(NamedTuple):
    check: str
    text: str


class Limits(NamedTuple):
    threshold: float
    """In bits."""
    risk: float

    def passed(self, first: Floats, second: Floats) -> np.ndarray:
        """Which of some pairs of tables, one a row, differ by more than these allow."""
        gaps = gaps_of(first, second)
        return gaps.drifts(self.threshold, self.risk / max(len(gaps.value), 1))

    def share_moved(self, part: tuple[float, float], total: tuple[float, float]) -> bool:
        tables = (np.array([some, whole - some]) for some, whole in zip(part, total, strict=True))
        return bool(self.passed(*tables)[0])


def gaps_of(first: Floats, second: Floats) -> Gaps:
    first, second = np.atleast_2d(first.clip(0), second.clip(0))
    whole = np.full(len(first), not ((first % 1).any() or (second % 1).any()))
    pair = np.arange(len(first)).repeat(first.shape[1])
    return Gaps.of_counts(pair, first.ravel(), second.ravel(), whole)


class Ordered:
    """Two histograms that both have weight, in the same bins."""

    def __init__(self, name: str, kinds: tuple[str, str], sides: tuple[Measures, Measures]) -> None:
        self._name, self._kinds, self._sides = name, kinds, sides
        self._histograms = [side.histogram for side in sides]
        # Absolute weights, so that the pooled buckets are those of both sides.
        both = (replace(h, weights=np.abs(h.weights)) for h in self._histograms)
        pooled = Histogram.merged(list(both))
        ranks = pooled.weights.cumsum() / pooled.total
        # A cut on each side of a heavy bucket gives it a bin of its own.
        heavy = np.flatnonzero(pooled.weights > pooled.total / 20)
        ends = np.unique([*ranks.searchsorted(_CUTS), *heavy, *(heavy - 1), len(ranks) - 1])
        ends = ends[ends >= 0]
        self._below = np.empty((2, len(ends)))
        """Each side's weight up to the end of each bin."""
        for below, histogram in zip(self._below, self._histograms, strict=True):
            coarse = histogram.at(pooled.precision)
            sums = np.concatenate([[0], coarse.weights.clip(0).cumsum()])
            below[:] = sums[coarse.buckets.searchsorted(pooled.buckets[ends], "right")]
        self._shares = self._below / self._below[:, -1:]
        self._ends = [
            q.value for q in pooled.quantiles(np.nextafter(ranks[ends], 0), whole=self._is_whole)
        ]
        self.gaps = gaps_of(*np.diff(self._below, prepend=0))
        low, high = pooled.edges()
        self.is_coarse = (
            pooled.weights[low < high].max(initial=0) > _MOST_IN_A_BUCKET * pooled.total
        )
        self._medians = [
            h.quantiles([0.5], whole=self._is_whole)[0].value for h in self._histograms
        ]
        self.is_time = kinds[0] in (TIMESTAMP, DATE) or self._numbers_are_times()

    @property
    def _is_whole(self) -> bool:
        return self._kinds[0] in (NUMBER, TEXT) and not any(s.fractional for s in self._sides)

    def _numbers_are_times(self) -> bool:
        """Both count from 1970 in one unit, or both spell dates as 20240131."""
        if self._kinds[0] != NUMBER or not is_named_as_time(self._name):
            return False
        one, other = (ticks_a_second(self._name, histogram) for histogram in self._histograms)
        spelt = (19e6 < median < 21e6 and median % 1e4 < 1232 for median in self._medians)
        return (one is not None and one == other) or (self._is_whole and all(spelt))

    def findings(self, limits: Limits) -> Iterator[DriftFinding]:
        tables = (np.stack([b[:-1], b[-1] - b[:-1]], axis=1) for b in self._below)
        # Split at a single point, two samples differ little by chance. So this test sees a small
        # shift, or a change in a tail, that the test of all bins would miss.
        cuts = gaps_of(*tables)
        moved = cuts.drifts(limits.threshold, limits.risk / len(_CUTS))
        if self.is_time:
            yield from self._findings_of_times(moved, cuts, limits)
        elif moved.any() or self.gaps.drifts(*limits)[0]:
            check = LENGTH if self._kinds[0] == TEXT else ORDER
            yield DriftFinding(check, self._told(int(cuts.value.argmax())))
        elif (rest := self._without_zeros()) is not None:
            stricter = limits._replace(threshold=_BESIDE_ZEROS * limits.threshold)
            yield from (
                DriftFinding(ORDER, f"apart from 0, {f.text}") for f in rest.findings(stricter)
            )

    def _without_zeros(self) -> Ordered | None:
        """In a column of mostly zeros, such as refunds, the other values are a table to compare."""
        rests = [
            Histogram.of_buckets(
                h.precision, h.buckets, h.weights * (h.buckets != 0), h.minimum, h.maximum
            )
            for h in self._histograms
        ]
        if self._kinds[0] != NUMBER or any(self._medians) or min(h.total for h in rests) <= 0:
            return None
        if all(rest.total == h.total for rest, h in zip(rests, self._histograms, strict=True)):
            return None
        one, other = (s._replace(histogram=h) for s, h in zip(self._sides, rests, strict=True))
        return Ordered(self._name, self._kinds, (one, other))

    def _findings_of_times(
        self, moved: np.ndarray, cuts: Gaps, limits: Limits
    ) -> Iterator[DriftFinding]:
        before, after = self._shares[:, :-1]
        # Only the reference's earlier half counts: a batch from its last days has not gone back.
        back = moved & (after > before) & (before <= 0.5)
        one, other = self._medians
        latest = self._histograms[0].quantiles([0.95])[0].value / (self._ticks or 1)
        horizon = max(time.time(), latest) + _FAR_AHEAD
        if self._kinds[0] != NUMBER and other > _UNIT_RATIO * one > 0 and one < 0.1 * _YEAR_3000:
            yield DriftFinding(UNIT, f"times changed their unit: {self._told()}")
        elif self._ticks and (shares := self._outside(-np.inf, _YEAR_3000 * self._ticks, limits)):
            yield DriftFinding(UNIT, f"times beyond the year 3000: {shares}")
        elif back.any():
            yield DriftFinding(
                EARLIER, f"times went back: {self._told(int((cuts.value * back).argmax()))}"
            )
        elif self._ticks and (shares := self._outside(-np.inf, horizon * self._ticks, limits)):
            yield DriftFinding(FUTURE, f"times more than ten years ahead: {shares}")
        elif found := [f for f in (self._hours(limits), self._pile(limits)) if f]:
            yield min(found, key=lambda finding: finding.check == CANNOT_TELL)
        elif other > one and (moved.any() or self.gaps.drifts(*limits)[0]):
            yield DriftFinding(MOVED_ON, f"times moved on: {self._told()}")

    @cached_property
    def _ticks(self) -> int | None:
        """How many of the times' units make a second. None for dates such as 20240131."""
        return ticks_a_second(self._name, self._histograms[0]) if self._kinds[0] == NUMBER else 1

    def _outside(self, least: float, most: float, limits: Limits) -> str | None:
        """Each side's share beyond these bounds, if that moved."""
        one, other = (
            h.weights[(h.edges()[1] < least) | (h.edges()[0] > most)].sum()
            for h in self._histograms
        )
        totals = self._below[:, -1]
        if not ((one or other) and limits.share_moved((one, other), tuple(totals))):
            return None
        return f"{percent(one / totals[0])} → {percent(other / totals[1])}"

    def strays(self, risk: float) -> Iterator[DriftFinding]:
        """Values far beyond the first side's range, such as -9999, if too few to be drift."""
        before, after = self._histograms
        width = before.maximum - before.minimum
        least, most = before.minimum - width, np.inf if self.is_time else before.maximum + width
        if self._kinds[0] == TEXT or least <= after.minimum <= after.maximum <= most:
            return
        if shares := self._outside(least, most, Limits(0, risk)):
            worst = plain(after.minimum if after.minimum < least else after.maximum, self._kinds[1])
            yield DriftFinding(
                RANGE, f"values far out of range, such as {number_text(worst)}: {shares}"
            )

    def _pile(self, limits: Limits) -> DriftFinding | None:
        """A clock that stopped, or a default, gives one time far more rows than any had before."""
        before, after = self._histograms
        usual, pile = before.weights.max(), after.weights.max()
        totals = before.total, after.total
        if pile < _PILE * usual or pile * totals[0] <= usual * totals[1]:
            return None
        if not limits.share_moved((usual, pile), totals):
            return None
        moment = float(after.edges()[0][after.weights.argmax()])
        when = number_text(plain(moment, self._kinds[1]))
        text = f"{percent(pile / after.total)} of the times are {when}"
        ends = np.array([before.minimum, before.maximum])
        if self._ticks and (ends / self._ticks % 60).any():
            return DriftFinding(STUCK, text)
        # Whole days and hours repeat in any batch, and the first side may be a thin sample.
        if len(after.weights) > 2 and pile < _PILE * np.median(after.weights):
            return None
        return DriftFinding(STUCK if moment < before.maximum else CANNOT_TELL, text)

    def _hours(self, limits: Limits) -> DriftFinding | None:
        first, second = (side.hours for side in self._sides)
        if first is None or second is None or not limits.passed(first, second)[0]:
            return None
        spans = np.array([[h.minimum, h.maximum] for h in self._histograms]) / (self._ticks or 1)
        lengths = spans[:, 1] - spans[:, 0]
        hours = " → ".join(f"{_busiest(side):02}:00" for side in (first, second))
        found = DriftFinding(HOURS, f"hours of the day changed: the busiest are around {hours} UTC")
        dates = [
            not (h[1:].any() or (ends % DAY).any())
            for h, ends in zip((first, second), spans, strict=True)
        ]
        if dates[0] != dates[1]:
            return DriftFinding(HOURS, f"times {'lost' if dates[1] else 'gained'} their hours")
        seen = np.ones((2, 24))
        if lengths.max() >= _NEARLY_A_DAY:
            seen = _time_in_each_hour(spans)
        elif abs(spans[1, 0] - spans[0, 1]) <= HOUR and lengths.max() <= DAY / 2:
            return None  # one batch follows the other
        elif lengths.min() < max(_WORKING_DAY, _LIKE_LENGTH * lengths.max()):
            return DriftFinding(CANNOT_TELL, "the sides cover different parts of a day")
        # Row k has the second side moved back by k hours. Both are thinned as if their periods had
        # spent equally long in each hour.
        turned = (np.arange(24) + np.arange(24)[:, None]) % 24
        common = np.minimum(seen[0], seen[1][turned])
        first, second = (
            np.round(counts * common / np.where(own > 0, own, 1))
            for counts, own in ((first, seen[0]), (second[turned], seen[1][turned]))
        )
        if not limits.passed(first[0], second[0])[0]:
            return None
        excess = gaps_of(first, second).excess()
        if (shift := int(excess.argmin())) and excess[shift] < excess[0] / 2:
            way = f"{shift} h later" if shift <= 12 else f"{24 - shift} h earlier"
            if _is_summer_time(spans, shift):
                return DriftFinding(
                    CANNOT_TELL, f"hours of the day are {way}, as when clocks change"
                )
            return DriftFinding(HOURS, f"hours of the day are {way}")
        return found if excess[0] > _MORE_THAN_BURSTS else None

    def _told(self, cut: int | None = None) -> str:
        """The medians and, if those say little, the shares at the cut that differs most."""
        one, other = (
            number_text(plain(*m))
            for m in zip(_short(self._medians, self._kinds[0]), self._kinds, strict=True)
        )
        lengths = self._kinds[0] == TEXT
        parts = [f"median {'length ' * lengths}{one} → {other}"] * (one != other or cut is None)
        if cut is not None:
            gaps = np.abs(self._shares[0] - self._shares[1])
            middle = int((self._shares.mean(axis=0) >= 0.5).argmax())
            if not parts or gaps[max(middle - 1, 0) : middle + 1].max() < _TELLING_MEDIAN:
                low = self._shares[:, cut].mean() < 0.5
                shares = " → ".join(
                    map(percent, self._shares[:, cut] if low else 1 - self._shares[:, cut])
                )
                end = number_text(plain(self._ends[cut], self._kinds[0]))
                parts.append(
                    f"{'up to' if low else 'above'} {end}{' characters' * lengths}: {shares}"
                )
        return "; ".join(parts)


def _short(numbers: list[float], kind: str) -> list[float]:
    """Two numbers with four digits or all their whole ones, unless that would make them equal."""
    short = [float(round(x) if abs(x) >= 1000 else f"{x:.4g}") for x in numbers]
    return short if kind == NUMBER and short[0] != short[1] else numbers


def _time_in_each_hour(spans: Floats) -> Floats:
    """How long each period spends in each hour of the day, as a share of the longest."""
    ends = spans[..., None]
    since_1970 = ends // DAY * HOUR + (ends % DAY - np.arange(24) * HOUR).clip(0, HOUR)
    seen = since_1970[:, 1] - since_1970[:, 0]
    # Part of an hour says little, since the times in it may be rounded.
    return np.where(seen < HOUR, 0, seen / seen.max(axis=1, keepdims=True).clip(1))


def _is_summer_time(spans: Floats, shift: int) -> bool:
    """Whether clocks somewhere changed so that local habits moved by so many hours in UTC."""
    from entrosketch.sources.times.written import zone_named

    if shift not in (1, 23):
        return False
    for zone in map(zone_named, _SUMMER_TIME_ZONES):
        before, after = (
            {bool(dt.datetime.fromtimestamp(end, zone).dst()) for end in span}
            for span in spans.clip(DAY, _YEAR_3000).tolist()
        )
        if (shift == 1) in before and (shift == 23) in after:
            return True
    return False


def _busiest(hours: Floats) -> int:
    """The hour at the centre of their weight on the clock's face."""
    centre = hours @ np.exp(2j * np.pi * np.arange(24) / 24)
    return round(float(np.angle(centre)) / (2 * np.pi) * 24) % 24
