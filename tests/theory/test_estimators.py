import math

import mpmath
import numpy as np
import pytest
from mpmath import gamma
from scipy import stats

from entrosketch import theory
from entrosketch.errors import EntrosketchError


def paper_moment(estimator, x, delta):
    """The estimators as the paper writes them, for high precision only."""
    alpha, k = 1 - delta, mpmath.mpf(len(x))
    power = (k / sum(v ** (-alpha / delta) for v in x)) ** delta / delta**delta
    if estimator == "geometric":
        return (gamma(1 - alpha / k) / gamma(1 - 1 / k)) ** k * mpmath.fprod(x) ** (alpha / k)
    if estimator == "harmonic":
        correction = 1 - (2 * gamma(1 + alpha) ** 2 / gamma(1 + 2 * alpha) - 1) / k
        return k / gamma(1 + alpha) / sum(v**-alpha for v in x) * correction
    return {"power": power, "mle": power / alpha**alpha, "minimum": min(x) ** alpha}[estimator]


@pytest.mark.parametrize("estimator", theory.ESTIMATORS)
@pytest.mark.parametrize("delta", [0.5, 0.1, 1e-3, 1e-6, 1e-10, 1e-16])
@pytest.mark.parametrize("k", [2, 100])
def test_estimators_keep_their_digits_at_any_delta(estimator, delta, k):
    deviations = 8 + 3 * theory.sample_deviations(delta, k, seed=k)
    with mpmath.workdps(60):
        d = mpmath.mpf(delta)
        x = [d ** (d / (1 - d)) * (1 + d * s) for s in deviations.tolist()]
        expected = float(mpmath.log(paper_moment(estimator, x, d)) / d)
    assert theory.estimate_renyi(deviations, delta, estimator) == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize("estimator", theory.ESTIMATORS)
def test_variances_match_samples(estimator):
    delta, k = 0.3, 200
    deviations = theory.sample_deviations(delta, (4000, k), seed=5)
    moments = np.exp(delta * theory.estimate_renyi(deviations, delta, estimator))
    squares = (moments - moments.mean()) ** 2
    assert abs(squares.mean() - theory.variance(delta, k, estimator)) < 4 * stats.sem(squares)


@pytest.mark.parametrize("delta", [1e-3, 1e-8, 1e-16])
def test_harmonic_variance_follows_the_papers_series(delta):
    series = 1 + delta * (2 - math.pi**2 / 6)
    assert theory.variance(delta, 1, "harmonic") / delta == pytest.approx(
        series, abs=3 * delta**2 + 1e-14
    )


@pytest.mark.parametrize(
    ("deviations", "delta", "estimator"),
    [
        ([1, 2], 0.1, "median"),
        ([1], 0.1, "geometric"),
        ([1, 2], 0, "harmonic"),
        ([1, -20], 0.1, "power"),
        ([1, math.nan], 0.1, "power"),
        ([], 0.1, "power"),
    ],
)
def test_what_cannot_be_estimated_is_refused(deviations, delta, estimator):
    with pytest.raises(EntrosketchError):
        theory.estimate_renyi(deviations, delta, estimator)
