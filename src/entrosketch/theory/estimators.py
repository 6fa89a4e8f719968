"""The estimators of F(alpha), each written as the Rényi entropy that it implies.

F(alpha) = F1^alpha exp(delta R), so an estimate of R is an estimate of F(alpha) that keeps its
digits however small delta is.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from entrosketch.common.checks import checked_delta, checked_k
from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.theory.numerics import (
    Floats,
    elementwise,
    expm1_over,
    log1p_over,
    log_gamma_slope,
)
from entrosketch.theory.stable import angle_rule, least_log_g

# Each takes y, where x^alpha = F1^alpha delta^delta exp(delta y), projections on the last axis.
_Estimator = Callable[[Floats, float], Floats]


def _power(y: Floats, delta: float) -> Floats:
    return _soft_minimum(y, 1.0)


def _mle(y: Floats, delta: float) -> Floats:
    return _power(y, delta) - least_log_g(delta)


def _minimum(y: Floats, delta: float) -> Floats:
    least: Floats = y.min(axis=-1)
    return least + math.log(delta)


def _geometric(y: Floats, delta: float) -> Floats:
    k = y.shape[-1]
    mean: Floats = y.mean(axis=-1)
    return mean + math.log(delta) + log_gamma_slope(1 - 1 / k, delta / k)


def _harmonic(y: Floats, delta: float) -> Floats:
    correction = log1p_over(delta, -_harmonic_variance_over_delta(delta) / y.shape[-1])
    return _soft_minimum(y, delta) + math.log(delta) + log_gamma_slope(2, -delta) + correction


def _soft_minimum(y: Floats, rate: float) -> Floats:
    """-log(mean exp(-rate y)) / rate"""
    least: Floats = y.min(axis=-1, keepdims=True)
    return least[..., 0] - log1p_over(rate, expm1_over(rate, least - y).mean(axis=-1))


def _harmonic_variance_over_delta(delta: float) -> float:
    """(2 Γ(1 + alpha)² / Γ(1 + 2 alpha) - 1) / delta"""
    return float(
        expm1_over(delta, 2 * (log_gamma_slope(3, -2 * delta) - log_gamma_slope(2, -delta)))
    )


_ESTIMATORS: dict[str, _Estimator] = {
    "power": _power,
    "geometric": _geometric,
    "harmonic": _harmonic,
    "minimum": _minimum,
    "mle": _mle,
}
ESTIMATORS = tuple(_ESTIMATORS)
"""The names that an `estimator` argument takes."""


def check_estimator(estimator: str, k: int) -> None:
    if estimator not in ESTIMATORS:
        raise EntrosketchError(
            f"estimator must be one of {', '.join(ESTIMATORS)}, not {estimator!r}"
        )
    if estimator == "geometric" and k < 2:
        raise EntrosketchError("the geometric mean needs at least 2 projections")


@public("entrosketch.theory")
def estimate_renyi(deviations: ArrayLike, delta: float, estimator: str = "power") -> Floats:
    """The Rényi entropy of order 1 - delta, in nats, from projections along the last axis.

    A projection x is given by its deviation d, where x = F1 delta^(delta/alpha) (1 + delta d). The
    estimate is the paper's, so it can be below 0. Only "power" and "mle" have a limit at delta = 0.
    """
    deviations = np.atleast_1d(np.asarray(deviations, dtype=float))
    check_estimator(estimator, checked_k(deviations.shape[-1]))
    if checked_delta(delta) == 0 and estimator not in ("power", "mle"):
        raise EntrosketchError(f"the {estimator} estimator gives no entropy at delta = 0")
    if not (np.isfinite(deviations).all() and delta * deviations.min(initial=0) > -1):
        raise EntrosketchError("deviations must be finite and above -1/delta")
    return _ESTIMATORS[estimator]((1 - delta) * log1p_over(delta, deviations), delta)


def bias(delta: float, k: int) -> float:
    """How far the new estimator's Rényi entropy is too high on average, to first order in 1/k."""
    return (3 - 2 * delta) / (2 * k)


@public("entrosketch.theory")
@elementwise()
def variance(delta: float, k: int, estimator: str = "power") -> float:
    """The variance of an estimate of F(alpha), over F(alpha)².

    These are the paper's formulas, which hold for large k. It gives none for the sample minimum,
    whose variance is integrated from the CDF. The minimum and the MLE are also biased.
    """
    check_estimator(estimator, checked_k(k))
    if checked_delta(delta) == 0:
        return 0.0
    if estimator == "geometric":
        return math.pi**2 / 6 * delta * (2 - delta) / k
    if estimator == "harmonic":
        return delta * _harmonic_variance_over_delta(delta) / k
    if estimator == "minimum":
        return _minimum_variance(delta, k)
    scale = math.exp(-delta * least_log_g(delta)) if estimator == "mle" else 1.0
    return scale**2 * (3 - 2 * delta) * delta**2 / k


def _minimum_variance(delta: float, k: int) -> float:
    if k <= 2:
        return math.inf  # x^alpha has a tail like 1/t, so the least of k has one like 1/t^k

    def density(y: float) -> float:
        logs, weights = angle_rule(delta, y)
        rates = np.exp(np.minimum(logs - y, 700))
        above = float(weights @ -np.expm1(-rates))
        return k * above ** (k - 1) * float(weights @ (rates * np.exp(-rates)))

    # The trapezoid rule in asinh y, which reaches the long right tail in few steps.
    along = np.arange(-3, math.asinh(min(20 / delta, 1e7)), 1 / (16 + 4 * math.log(k)))
    y = np.sinh(along)
    weights = np.array([density(point) for point in y]) * np.cosh(along)
    values = expm1_over(delta, y)
    variance = np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)
    return float(delta ** (2 * delta) * delta**2 * variance)
