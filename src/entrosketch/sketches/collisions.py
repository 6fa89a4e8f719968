"""How much error the sharing of cells leaves in an estimate, as read from the cells themselves.

Both constant-time sketches estimate a sum over keys of d = 1 - exp(-t z) as -B log(mean exp(-t z))
over B cells. Let C be the covariance across cells of two such exponentials, each divided by its
mean. Then the two estimates have covariance B (C - log(1 + C)). See docs/evidence/variance.md.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.result import normal_reach

# A double has 52 bits below its exponent. Keeping three cuts each doubling into eight bins.
_BITS_DROPPED = 49
# Below this, C - log(1 + C) would lose its digits, and C²/2 is right to four.
_SMALL_COVARIANCE = 1e-4


def bins_of(values: Floats) -> NDArray[np.int64]:
    """Bin numbers from 0 up for positive values. Those in one bin are within an eighth."""
    bins = values.view(np.int64) >> _BITS_DROPPED
    return bins - bins.min() if len(bins) else bins


def relative_changes(exponents: Floats, portions: Floats) -> tuple[Floats, Floats]:
    """For each row: log mean exp, and each exponential over that mean, less 1.

    A column stands for the portion of the cells that `portions` gives it.
    """
    changes = np.expm1(exponents)
    means = (changes * portions).sum(axis=-1, keepdims=True)
    return np.log1p(means[..., 0]), (changes - means) / (1 + means)


def covariance(changes: Floats, portions: Floats) -> Floats:
    """C, between each two rows of `relative_changes`."""
    return np.asarray((changes * portions) @ changes.swapaxes(-1, -2))


def error_covariance(c: Floats) -> Floats:
    """C - log(1 + C)"""
    small = np.abs(c) < _SMALL_COVARIANCE
    return np.where(small, c**2 / 2, c - np.log1p(c))


def self_pairs(changes: Floats, portions: Floats, cells: int) -> Floats:
    """The part of `error_covariance` that pairs a heavy key with itself, which is no collision."""
    return covariance(np.minimum(changes, 0) ** 2, portions) / (2 * cells)


def allowance(cells: int) -> float:
    """A variance that is read from few cells is itself unsure, and is multiplied by this."""
    return 1 + 3 / math.sqrt(cells)


def likely_rank(places: float, confidence: float) -> int:
    """The rank from which a collision among the heaviest keys is likelier than the allowed risk.

    Two of the heaviest m keys share one of so many `places` with probability near m²/2 places.
    """
    return max(1, math.isqrt(int(places * (1 - confidence))) - 1)


def reach_above(standard_error: Any, collision: Any, confidence: float) -> Any:
    """How far an interval reaches above the estimate.

    Two heavy keys in one cell count as one, which lowers the estimate by `collision` at the
    `likely_rank`. Such losses come in a Poisson number, so the interval covers at least one, and
    otherwise has the Cornish-Fisher term for that law's skew.
    """
    reach = normal_reach(confidence)
    return np.maximum(reach * standard_error + max(reach**2 - 1, 0) / 6 * collision, collision)
