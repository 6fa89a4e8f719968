"""The exact law of the new estimator's error, for any k.

The Rényi estimate minus the truth is -log of the mean of k independent terms (see `_terms`). The
chance that such a mean passes x is a contour integral of M(s)^k exp(-k s x) / s. Taken through
the integrand's saddle point, it keeps its relative accuracy far into both tails.
"""

import functools
import math

import numpy as np

from entrosketch.common.checks import checked_confidence, checked_delta, checked_k
from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.theory.numerics import elementwise, solve_increasing
from entrosketch.theory.terms import Tilt, tilt

# With more projections than this, a normal law corrected for skew is right to seven digits.
_NEARLY_NORMAL = 10**8
_HIGHEST_CONFIDENCE = 1 - 1e-6

# Half of a hyperbola that leaves the saddle upward and bends right, where exp(-k s x) decays.
_STEP = 1 / 8
_ALONG = np.arange(_STEP / 2, 6, _STEP)
_CONTOUR = (np.cosh(_ALONG) - 1) / 2 + 1j * np.sinh(_ALONG)
_TANGENT = np.sinh(_ALONG) / 2 + 1j * np.cosh(_ALONG)


@public("entrosketch.theory")
@elementwise(results=2)
def error_interval(k: int, delta: float, confidence: float = 0.95) -> tuple[float, float]:
    """Where the plain Rényi estimate minus the truth falls, in nats, with this chance.

    Each end is passed with half of the remaining chance. The stream plays no part.
    """
    if checked_confidence(confidence) > _HIGHEST_CONFIDENCE:
        raise EntrosketchError(f"confidence can be at most {_HIGHEST_CONFIDENCE}, not {confidence}")
    return _error_interval(checked_k(k), checked_delta(delta, one=True), float(confidence))


@functools.lru_cache(maxsize=256)
def _error_interval(k: int, delta: float, confidence: float) -> tuple[float, float]:
    risk = (1 - confidence) / 2
    return _quantile(k, delta, 1, risk), _quantile(k, delta, -1, risk)


def _quantile(k: int, delta: float, sign: int, risk: float) -> float:
    """The error at which the terms' mean has chance `risk` of being higher (sign 1) or lower."""
    deviation = math.sqrt((3 - 2 * delta) / k)
    if k > _NEARLY_NORMAL:
        from statistics import NormalDist

        z = -sign * NormalDist().inv_cdf(risk)
        skew = (17 - 21 * delta + 6 * delta**2) / (3 - 2 * delta) / k
        return -math.log1p(z * deviation + (z * z - 1) * skew / 6)

    def shortfall(position: float) -> float:
        return math.log(risk) - _log_tail(tilt(delta, sign, position), k)

    start = -math.log(k * deviation) + 1
    saddle = tilt(delta, sign, solve_increasing(shortfall, start, 0.5))
    return saddle.log_size - math.log(sign * _saddle_product(saddle, k))


def _saddle_product(s: Tilt, k: int) -> float:
    """s x, for the threshold x whose integrand has its saddle at s."""
    return s.moments()[0] - 1 / k


def _log_tail(s: Tilt, k: int) -> float:
    """log of the chance that the mean passes the threshold whose saddle is s."""
    product = _saddle_product(s, k)
    if product * s.sign <= 0:
        return 0.0  # the mean is always above a threshold below 0
    # Points of the contour, as multiples of s.
    width = s.sign / math.sqrt(k * s.moments()[1] + 1)
    z = 1 + width * _CONTOUR
    # Not a matrix product: BLAS would start threads, which is far slower on a busy machine.
    log_mgf = np.log(np.average(1 / (1 - np.outer(z, s.scaled_means)), axis=1, weights=s.weights))
    peak = k * (s.log_mgf() - product)
    integrand = np.exp(k * (log_mgf - z * product) - peak) / z * abs(width) * _TANGENT
    return peak + math.log(integrand.imag.sum() * _STEP / math.pi)
