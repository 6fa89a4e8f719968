import json
import math

import numpy as np
import pytest
from scipy import optimize, stats

from entrosketch import theory
from entrosketch.errors import EntrosketchError
from tests.support import shared


def test_tail_constants_match_the_independent_values():
    for row in json.loads(shared("paper-values.json").read_text())["tail_constants"]:
        expected = row["G_right_over_delta2"], row["G_left_over_delta2"]
        assert theory.tail_constants(row["nu"], row["delta"]) == pytest.approx(expected, rel=2e-8)


@pytest.mark.parametrize("delta", [0.6, 0.1, 1e-4])
def test_tail_constants_match_the_papers_series_where_it_converges(delta):
    coefficients = [math.prod((n - j * delta) / (n - j) for j in range(n)) for n in range(80)]

    def constant(nu):
        mean = (1 + nu * delta) ** (-1 / delta)
        best = optimize.minimize_scalar(
            lambda s: math.log(np.polyval(coefficients[::-1], s)) - s * mean,
            bounds=(-0.25, 0.25),
            options={"xatol": 1e-9},
        )
        return nu**2 / -best.fun

    assert theory.tail_constants(0.2, delta) == pytest.approx((constant(0.2), constant(-0.2)))


@pytest.mark.parametrize("nu", [0.01, 0.5, 0.95])
@pytest.mark.parametrize("delta", [1, 1 - 1e-9])
def test_closed_form_at_delta_one(nu, delta):
    right = nu**2 / (math.log1p(nu) - nu / (1 + nu))
    left = nu**2 / (math.log1p(-nu) + nu / (1 - nu))
    assert theory.tail_constants(nu, delta) == pytest.approx((right, left), rel=1e-6)


@pytest.mark.parametrize("delta", [0, 1e-16, 0.2, 0.9, 1])
def test_constants_leave_six_minus_four_delta_smoothly(delta):
    limit = 6 - 4 * delta
    assert theory.tail_constants(0, delta) == (limit, limit)
    nus = np.array([1e-6, 2.9e-5, 3.1e-5, 1e-3])
    slopes = (np.array([theory.tail_constants(nu, delta) for nu in nus]) - limit) / nus[:, None]
    assert slopes / slopes[0] == pytest.approx(np.ones((4, 2)), rel=2e-3)


@pytest.mark.parametrize("delta", [0, 1e-3, 0.5])
def test_bounds_tighten_for_any_nu(delta):
    nus = [0.1, 1, 1.9, 5, 24.9, 25.1, 100, 1e4, 1e9]
    right = [theory.tail_bounds(nu, delta, 1)[0] for nu in nus]
    left = [theory.tail_constants(nu, delta)[1] for nu in nus]
    assert right == sorted(set(right), reverse=True)
    assert left == sorted(left, reverse=True)
    assert left[-1] == 0


@pytest.mark.parametrize("k", [1, 2, 7, 1000, 10**7, 10**9])
@pytest.mark.parametrize("confidence", [0.5, 0.999])
def test_error_interval_is_the_gamma_law_at_delta_one(k, confidence):
    low, high = stats.gamma(k, scale=1 / k).interval(confidence)
    expected = -math.log(high), -math.log(low)
    assert theory.error_interval(k, 1, confidence) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("delta", [0.5, 0.01])
def test_error_interval_of_one_projection_comes_from_the_cdf(delta):
    errors = np.array(theory.error_interval(1, delta, 0.99))
    points = (delta * np.exp(errors)) ** (delta / (1 - delta))
    assert theory.cdf(points, delta) == pytest.approx([0.005, 0.995], abs=1e-7)


@pytest.mark.parametrize(("k", "delta"), [(1, 0), (3, 0), (10, 1e-6), (10, 0.5), (40, 0.1)])
def test_each_end_of_the_error_interval_is_passed_as_often_as_promised(k, delta):
    trials = 40_000
    errors = theory.estimate_renyi(theory.sample_deviations(delta, (trials, k), seed=k), delta)
    low, high = theory.error_interval(k, delta, 0.9)
    for missed in (errors < low, errors > high):
        assert abs(missed.mean() - 0.05) < 4 * math.sqrt(0.05 * 0.95 / trials)


def test_projections_needed_is_the_least_that_will_do():
    def risk(k):
        return sum(theory.tail_bounds(0.1, 0, k))

    proved = theory.projections_needed(0.1, 0.95)
    assert risk(proved) <= 0.05 < risk(proved - 1)
    assert proved < 9 * math.log(2 / 0.05) / 0.1**2  # the paper's rule of thumb
    exact = theory.projections_needed(0.1, 0.95, proved=False)
    assert theory.error_interval(exact, 0)[1] <= 0.1 < theory.error_interval(exact - 1, 0)[1]
    assert exact < proved


def test_minimum_bound():
    growth = math.log(1.1)
    each = (1e-3 + 1e-3 / growth + 1e-3 / (growth + 1e-3 * math.log(1e-3))) / 2
    assert theory.minimum_bound(0.1, 1e-3, 3) == pytest.approx(each**3)
    assert theory.minimum_bound(1e-3, 1e-3, 3) == 1


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.tail_constants(-1, 0.1),
        lambda: theory.tail_constants(1, 1.1),
        lambda: theory.tail_bounds(1, 0.1, 0),
        lambda: theory.error_interval(2.5, 0),
        lambda: theory.error_interval(10, 0, 95),
        lambda: theory.error_interval(10, 0, 1 - 1e-12),
        lambda: theory.projections_needed(0),
        lambda: theory.projections_needed(1e-200),
    ],
)
def test_parameters_out_of_range_are_refused(call):
    with pytest.raises(EntrosketchError):
        call()
