"""From the sums of CompressedCounting to moments and entropies, with their intervals."""

import functools
import math
import operator
from typing import NamedTuple

import numpy as np

from entrosketch.errors import EntrosketchError, NegativeWeightError
from entrosketch.sketches.projections import VARIATE_BITS, WEIGHT_BITS
from entrosketch.theory import error_interval, estimate_renyi
from entrosketch.theory.estimators import bias
from entrosketch.theory.numerics import Floats, expm1_over
from entrosketch.theory.stable import least_log_g

_LARGEST_EXPONENTIAL = 53 * math.log(2)  # -log of the least uniform that the kernel draws
_SUMS_TO_TELL = 32
_RESIDUE = 1 << (WEIGHT_BITS - 30)


class Nats(NamedTuple):
    value: float
    low: float
    high: float


def deviations_of(sums: list[int], total: int, delta: float) -> Floats | None:
    """Each projection's mean variate, by weight. None for a sketch with nothing in it."""
    if total > 0:
        scale = total << VARIATE_BITS
        deviations = np.array([value / scale for value in sums])
        # A mean with no negative weight cannot be below the least variate.
        least = (least_log_g(delta) - math.log(_LARGEST_EXPONENTIAL)) / (1 - delta)
        if deviations.min() > expm1_over(delta, least) - 1e-3:
            return deviations
    if _only_residue(sums, total):
        return None
    raise NegativeWeightError


def _only_residue(sums: list[int], total: int) -> bool:
    """Whether no more is left than when 0.1 + 0.2 is added and 0.3 deleted."""
    typical = sorted(map(abs, sums))[len(sums) // 2] >> VARIATE_BITS
    return max(abs(total), typical >> 10) < _RESIDUE


def renyi(deviations: Floats, delta: float, estimator: str, confidence: float, lift: float) -> Nats:
    """The estimate, less `lift`, and an interval.

    Only the new estimator's error has a known law, so the interval is always its interval,
    stretched if need be to hold the value.
    """
    plain = float(estimate_renyi(deviations, delta))
    value = plain if estimator == "power" else float(estimate_renyi(deviations, delta, estimator))
    value -= lift
    least_error, most_error = error_interval(len(deviations), delta, confidence)
    return Nats(value, min(value, plain - most_error), max(value, plain - least_error))


def bias_to_remove(delta: float, k: int, estimator: str, *, of_moment: bool) -> float:
    """The Rényi estimate's bias in nats. The moment is convex in it, and so has a little more."""
    if estimator != "power":
        raise EntrosketchError(f"correct_bias is for the power estimator, not {estimator!r}")
    return bias(delta, k) * (1 + delta if of_moment else 1)


def possible(renyi: Nats, most: float) -> Nats:
    """The estimate, shifted down until its value is at most `most`, and its interval cut there."""
    excess = max(renyi.value - most, 0)
    return Nats(min(renyi.value, most), renyi.low - excess, min(renyi.high, most))


def looks_whole(sums: list[int], total: int) -> bool:
    """Whether no weight has a fraction. Halves can hide in one sum, but hardly in so many."""
    fractions = functools.reduce(operator.or_, sums, total) % (1 << WEIGHT_BITS)
    return len(sums) >= _SUMS_TO_TELL and not fractions


def tsallis(renyi: Nats, delta: float) -> Nats:
    return Nats(*expm1_over(delta, renyi).tolist())


def shannon(renyi: Nats, delta: float, total: float) -> Nats:
    """Rényi entropy as Shannon's, with the interval lowered by the most that they can differ.

    Shannon's is never the greater. For the other side, a key's surprise X = -log p is between 0
    and L = log(total / least weight). There exp(delta X) lies below its chord, and its mean is
    exp(delta R), so E X >= L expm1(delta R) / expm1(delta L).
    """
    most = math.log(total) + WEIGHT_BITS * math.log(2) + 1
    least = float(most * expm1_over(delta, renyi.low) / expm1_over(delta, most))
    return renyi._replace(low=min(renyi.low, least))


def moment(renyi: Nats, delta: float, total: float) -> tuple[float, float, float]:
    """F(alpha) = F1^alpha exp(delta R)"""
    value, low, high = (total * math.exp(delta * (nats - math.log(total))) for nats in renyi)
    # At delta = 1e-16 the whole interval is narrower than this rounding.
    return value, low * (1 - 2.0**-51), high * (1 + 2.0**-51)
