"""Checks of the parameters that many functions share."""

import math
import numbers
import operator

from entrosketch.errors import EntrosketchError


def checked_delta(delta: float, *, zero: bool = True, one: bool = False) -> float:
    """`zero` and `one` say whether the formula at hand has a limit at that end."""
    if not (0 < delta < 1 or (zero and delta == 0) or (one and delta == 1)):
        lowest, highest = "at least" if zero else "above", "at most" if one else "below"
        raise EntrosketchError(f"delta must be {lowest} 0 and {highest} 1, not {delta}")
    return float(delta)


def checked_k(k: int) -> int:
    if isinstance(k, bool) or not isinstance(k, numbers.Integral) or k < 1:
        raise EntrosketchError(f"k must be a whole number of at least 1, not {k!r}")
    return int(k)


def checked_confidence(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise EntrosketchError(f"confidence must be between 0 and 1, as in 0.95, not {confidence}")
    return float(confidence)


def checked_positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise EntrosketchError(f"{name} must be a finite number above 0, not {value}")
    return float(value)


def checked_integer(name: str, value: int, lowest: int, highest: int) -> int:
    try:
        number = operator.index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None
    if not lowest <= number <= highest:
        raise EntrosketchError(f"{name} must be from {lowest:,} to {highest:,}, not {number:,}")
    return number
