"""The paper's proved tail bounds (its Theorem 3), and the sample size that follows from them."""

import math

from entrosketch.common.checks import (
    checked_confidence,
    checked_delta,
    checked_k,
    checked_positive,
)
from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.theory.error_law import error_interval
from entrosketch.theory.numerics import elementwise, log1p_over, solve_increasing
from entrosketch.theory.stable import least_log_g
from entrosketch.theory.terms import tilt

# Below this error, two terms of the rate's series are good to nine digits.
_SMALL_ERROR = 3e-5


@public("entrosketch.theory")
@elementwise(results=2)
def tail_constants(nu: float, delta: float) -> tuple[float, float]:
    """(G_R / delta², G_L / delta²) for a relative error of nu * delta in F(alpha).

    Both are 6 - 4 delta at nu = 0. G_L is 0 from nu * delta = 1 on, where the estimate would have
    to be negative.
    """
    checked_delta(delta, one=True)
    if 0 <= nu < 1e-100:
        return 6 - 4 * delta, 6 - 4 * delta
    right, left = _moment_rates(checked_positive("nu", nu), delta)
    return nu * (nu / right), nu * (nu / left)


@public("entrosketch.theory")
@elementwise(results=2)
def tail_bounds(nu: float, delta: float, k: int) -> tuple[float, float]:
    """Proved bounds on the chances that the new estimator is at least (1 + nu delta) F(alpha),
    and that it is at most (1 - nu delta) F(alpha)."""
    right, left = _moment_rates(checked_positive("nu", nu), checked_delta(delta, one=True))
    return math.exp(-checked_k(k) * right), math.exp(-k * left)


@public("entrosketch.theory")
@elementwise()
def minimum_bound(epsilon: float, delta: float, k: int) -> float:
    """Theorem 4's bound on the chance that the sample minimum is at least (1 + epsilon) F(alpha).

    It is asymptotic in delta, and its O(delta²) term is left out. Where epsilon is too small for
    it to say anything, the answer is 1.
    """
    growth = math.log1p(checked_positive("epsilon", epsilon))
    margin = growth + checked_delta(delta, zero=False) * math.log(delta)
    each = (delta + delta / growth + delta / margin) / 2 if margin > 0 else 1.0
    return min(each, 1.0) ** checked_k(k)


@public("entrosketch.theory")
@elementwise()
def projections_needed(
    error: float, confidence: float = 0.95, delta: float = 0.0, *, proved: bool = True
) -> int:
    """The least k that puts the Rényi estimate within `error` nats with this confidence.

    By default it comes from the two tail bounds. With `proved=False` it is the least k for which
    both ends of `error_interval` are within `error`, which is about half as large.
    """
    risk = 1 - checked_confidence(confidence)
    checked_delta(delta, one=True)
    if checked_positive("error", error) < 1e-6:
        raise EntrosketchError(f"an error of {error:g} nats would need over 10^12 projections")
    over, under = _rate(error, delta), _rate(-error, delta)

    def enough(k: int) -> bool:
        if proved:
            return math.exp(-k * over) + math.exp(-k * under) <= risk
        low, high = error_interval(k, delta, confidence)
        return bool(-error <= low and high <= error)

    too_few, sufficient = 0, max(1, math.ceil(math.log(2 / risk) / min(over, under)))
    while sufficient - too_few > 1:
        middle = (too_few + sufficient) // 2
        too_few, sufficient = (too_few, middle) if enough(middle) else (middle, sufficient)
    return sufficient


def _moment_rates(nu: float, delta: float) -> tuple[float, float]:
    """epsilon² / G for each tail."""
    right = _rate(float(log1p_over(delta, nu)), delta)
    return right, _rate(float(log1p_over(delta, -nu)), delta) if nu * delta < 1 else math.inf


def _rate(error: float, delta: float) -> float:
    """The best Chernoff exponent, per projection, for the Rényi estimate to be off by `error`.

    That is the greatest s x - log M(s), where x = exp(-error) is the mean of the terms.
    """
    if error < -25:
        # The best s is M's singularity to ten digits, and log M is as small beside s x.
        return math.exp(least_log_g(delta) - error) if error > -700 else math.inf
    if abs(error) < _SMALL_ERROR:
        excess, second = math.expm1(-error), 3 - 2 * delta
        third = 17 - 21 * delta + 6 * delta**2
        return excess**2 / (2 * second) - third * excess**3 / (6 * second**3)
    if delta == 1:
        return math.expm1(-error) + error
    # Past this the angles run out of digits. The rate only grows, so the bound stays valid.
    error = min(error, 1e6 if delta == 0 else min(1e6, 20 / delta))
    sign = -1 if error > 0 else 1

    def overshoot(position: float) -> float:
        s = tilt(delta, sign, position)
        return sign * (math.log(abs(s.moments()[0])) - s.log_size + error)

    # A positive s cannot move beyond position 25, and any s gives a valid bound.
    if sign > 0 and overshoot(25) < 0:
        best = tilt(delta, sign, 25)
    else:
        start = math.log(abs(error)) + max(error, 0)
        best = tilt(delta, sign, solve_increasing(overshoot, start, 1))
    return sign * math.exp(best.log_size - error) - best.log_mgf()
