import json
import math

import mpmath
import numpy as np
import pytest
from scipy import stats

from entrosketch import theory
from entrosketch.errors import EntrosketchError
from tests.support import shared


def paper_g(theta, delta):
    theta, delta = mpmath.mpf(theta), mpmath.mpf(delta)
    alpha = 1 - delta
    power = mpmath.sin(alpha * theta) ** (alpha / delta) / mpmath.sin(theta) ** (1 / delta)
    return power * mpmath.sin(theta * delta)


@pytest.mark.parametrize("delta", [1, 0.9, 0.5, 0.2, 1e-3, 1e-9, 1e-16])
def test_g_is_the_papers_formula(delta):
    angles = [1e-6, 0.3, 1.5, 2.5, 3.1]
    with mpmath.workdps(60):
        expected = [float(paper_g(theta, delta)) for theta in angles]
    assert theory.g(angles, delta) == pytest.approx(expected, rel=1e-11, abs=0)


@pytest.mark.parametrize("delta", [0.49, 0.1, 1e-4])
def test_g_rises_convexly_from_its_limit(delta):
    values = theory.g(np.linspace(0, 3, 300), delta)
    assert values[0] == pytest.approx(delta * (1 - delta) ** (1 / delta - 1), rel=1e-10)
    assert (np.diff(values) > 0).all()
    assert (np.diff(values, 2) > 0).all()


def test_cdfs_match_the_independent_values():
    for row in json.loads(shared("paper-values.json").read_text())["cdf"]:
        t, delta = row["t"], row["delta"]
        assert theory.cdf(t, delta) == pytest.approx(row["cdf"], rel=1e-8)
        assert theory.approximate_cdf(t, delta) == pytest.approx(row["approximate_cdf"], rel=1e-8)


@pytest.mark.parametrize("delta", [0.7, 0.5, 0.3, 0.1])
def test_cdf_matches_scipy_away_from_alpha_one(delta):
    alpha = 1 - delta
    law = stats.levy_stable(alpha, 1, scale=math.cos(math.pi * alpha / 2) ** (1 / alpha))
    points = [0.3, 0.7, 1, 2, 10, 100]
    assert theory.cdf(points, delta) == pytest.approx(law.cdf(points), abs=1e-7)


def test_cdf_is_levys_at_one_half():
    points = np.logspace(-2, 12, 29)
    assert theory.cdf(points, 0.5) == pytest.approx(stats.levy(scale=0.5).cdf(points), rel=1e-9)


@pytest.mark.parametrize("function", [theory.cdf, theory.approximate_cdf])
def test_cdfs_at_the_ends_keep_the_shape(function):
    assert function([[-1, 0], [1e300, math.inf]], 0.01) == pytest.approx(np.array([[0, 0], [1, 1]]))


@pytest.mark.parametrize("delta", [0.8, 0.5, 0.1, 1e-5])
def test_sampler_follows_the_cdf(delta):
    draws = np.sort(theory.sample(delta, 200_000, seed=1))
    shares = np.array([0.001, 0.05, 0.3, 0.6, 0.9, 0.999])
    errors = theory.cdf(draws[(shares * len(draws)).astype(int)], delta) - shares
    assert (abs(errors) < 4 * np.sqrt(shares * (1 - shares) / len(draws))).all()


def test_deviations_are_those_of_the_samples_and_have_a_limit():
    deviations = theory.sample_deviations(0.2, 100, seed=2)
    assert 0.2**0.25 * (1 + 0.2 * deviations) == pytest.approx(theory.sample(0.2, 100, seed=2))
    limit = theory.sample_deviations(0, 100, seed=2)
    assert theory.sample_deviations(1e-16, 100, seed=2) == pytest.approx(limit, abs=1e-11)


@pytest.mark.parametrize("order", [-4, -1, 0.3])
def test_moment_formula_matches_samples(order):
    powers = (3 ** (1 / 0.8) * theory.sample(0.2, 200_000, seed=3)) ** order
    expected = theory.stable_moment(order, 0.2, frequency_moment=3)
    assert abs(powers.mean() - expected) < 4 * stats.sem(powers)


def test_moment_formula_at_the_orders_the_estimator_uses():
    assert theory.stable_moment(-(1 - 1e-6) / 1e-6, 1e-6) == pytest.approx(1e6)
    assert theory.stable_moment(0.8, 0.2) == math.inf


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.g(4, 0.1),
        lambda: theory.cdf(1, 0),
        lambda: theory.sample(1, 3),
        lambda: theory.sample_deviations(math.nan, 3),
        lambda: theory.stable_moment(-1, 0.1, 0),
    ],
)
def test_parameters_out_of_range_are_refused(call):
    with pytest.raises(EntrosketchError, match="must be"):
        call()
