"""Puts two histograms on the same footing, where files of different formats wrote them."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from entrosketch.profiles.contents import TICKS, Measures
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.histogram import EXACT, Histogram

# Workbooks keep 15 digits of a double, and pandas writes 10 decimals to JSON.
_RELATIVE_ROUNDING, _ROUNDING = 1e-9, 1e-10
# Values are never taken for one if they are further apart than this part of their column's range.
_OF_RANGE = 1e-6
# Units of time differ by factors of 1,000, so at most one choice of unit brings the two sides'
# medians within this factor.
_SAME_ERA = 30


def without_rounding(one: Histogram, other: Histogram) -> tuple[Floats, Floats, Floats] | None:
    """The values of both and each side's weights, with those made one that differ by rounding.

    None if there are no such values. Where buckets are not exact, they stand for the values.
    """
    precision = min(one.precision, other.precision)
    sides = [replace(h.at(precision), minimum=-np.inf, maximum=np.inf) for h in (one, other)]
    own = [side.edges()[0] for side in sides]
    values = np.union1d(*own)
    near = np.abs(values[1:]) * _RELATIVE_ROUNDING + _ROUNDING
    near = near.clip(max=values[-1] * _OF_RANGE - values[0] * _OF_RANGE or np.inf)
    starts = np.concatenate([[True], values[1:] > values[:-1] + near])
    if starts.all() and precision == EXACT:
        return None
    values = values[starts]
    first, second = (
        np.bincount(values.searchsorted(each, "right") - 1, side.weights, len(values))
        for each, side in zip(own, sides, strict=True)
    )
    return values, first.astype(float), second.astype(float)


def in_seconds(numbers: Measures, times: Measures) -> Measures | None:
    """Numbers as times, if they count from 1970 to about the same years in some unit."""
    ours, theirs = (side.histogram.quantiles([0.5])[0].value for side in (numbers, times))
    for ticks in TICKS:
        if theirs and 1 / _SAME_ERA < ours / ticks / theirs < _SAME_ERA:
            low, high = numbers.histogram.edges()
            seconds = Histogram.of((low / 2 + high / 2) / ticks, numbers.histogram.weights)
            return numbers._replace(histogram=seconds)
    return None
