"""The statistics of the real sketch. Its projections are independent, so one wide sketch, cut into
groups of k, gives many trials."""

import functools
import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from entrosketch import CompressedCounting, EntrosketchError, NegativeWeightError, theory
from tests.support import bits_of_weights, shared

WEIGHTS = 600 // np.arange(1, 31)
SHARES = WEIGHTS / WEIGHTS.sum()
WIDE = 400_000


def sketch_of(weights, k, delta, seed=0):
    sketch = CompressedCounting(k, delta, seed)
    sketch.update(np.arange(len(weights)), weights)
    return sketch


def true_tsallis(delta):
    surprise = -np.log(SHARES)
    return SHARES @ (np.expm1(delta * surprise) / delta if delta else surprise)


def true_renyi(delta):
    return math.log1p(delta * true_tsallis(delta)) / delta if delta else true_tsallis(0)


@functools.cache
def wide_deviations(delta):
    return sketch_of(WEIGHTS, WIDE, delta).deviations()


def renyi_errors(delta, k, estimator="power"):
    groups = wide_deviations(delta)[: WIDE // k * k].reshape(-1, k)
    return theory.estimate_renyi(groups, delta, estimator) - true_renyi(delta)


def moment_errors(delta, k, estimator="power"):
    return np.expm1(delta * renyi_errors(delta, k, estimator))


def assert_mean(samples, expected):
    assert abs(np.mean(samples) - expected) < 4 * stats.sem(samples)


def assert_rate(events, chance):
    assert abs(np.mean(events) - chance) < 4 * math.sqrt(chance * (1 - chance) / len(events))


@pytest.mark.slow
@pytest.mark.parametrize("delta", [0.5, 0.1, 1e-3, 1e-16])
def test_variance_follows_the_theorem(delta):
    assert_mean(moment_errors(delta, 200) ** 2, (3 - 2 * delta) * delta**2 / 200)


@pytest.mark.slow
@pytest.mark.parametrize("delta", [0.1, 0.01, 1e-3])
def test_geometric_and_harmonic_variances_scale_as_delta(delta):
    geometric, harmonic = (moment_errors(delta, 200, name) for name in ("geometric", "harmonic"))
    assert_mean(geometric**2 * 200 / delta, math.pi**2 / 6 * (2 - delta))
    assert_mean(harmonic**2 * 200 / delta, 1 + delta * (2 - math.pi**2 / 6))
    assert_mean(geometric, 0)
    assert_mean(harmonic, 0)


@pytest.mark.parametrize("delta", [0.5, 1e-3, 1e-16])
@pytest.mark.parametrize(("k", "nu"), [(3, 1.9), (10, 0.9), (100, 0.3)])
def test_observed_tails_stay_under_the_bounds(delta, k, nu):
    errors = moment_errors(delta, k) / delta
    right, left = theory.tail_bounds(nu, delta, k)
    assert right / 10 < (errors >= nu).mean() < right
    assert (errors <= -nu).mean() <= left


@pytest.mark.parametrize("k", [1, 2])
def test_the_sample_minimum_stays_under_its_bound(k):
    seen = (moment_errors(0.01, k, "minimum") >= 0.5).mean()
    assert 0 < seen < theory.minimum_bound(0.5, 0.01, k)


def test_projections_follow_the_stable_law():
    scale = (WEIGHTS**0.9).sum() ** (1 / 0.9)
    draws = sketch_of(WEIGHTS, 50_000, 0.1).projections() / scale
    for t in (0.6, 0.8, 1, 3, 100):
        assert_rate(draws <= t, theory.cdf(t, 0.1))


@pytest.mark.slow
@pytest.mark.parametrize(("k", "delta"), [(1, 1e-6), (3, 0), (3, 0.5), (10, 0.1), (200, 1e-10)])
def test_intervals_cover(k, delta):
    def misses(result, truth):
        return truth < result.low, truth > result.high

    sketches = [sketch_of(WEIGHTS, k, delta, seed) for seed in range(1000)]
    renyi = np.array([misses(s.renyi(math.e, 0.8), true_renyi(delta)) for s in sketches])
    assert_rate(renyi[:, 0], 0.1)
    assert_rate(renyi[:, 1], 0.1)
    for sketch, missed in zip(sketches[:100], map(tuple, renyi), strict=False):
        assert misses(sketch.tsallis(math.e, 0.8), true_tsallis(delta)) == missed
        if delta:
            assert misses(sketch.moment(confidence=0.8), (WEIGHTS ** (1 - delta)).sum()) == missed


@pytest.mark.parametrize("delta", [0, 1e-3, 0.1, 0.5])
def test_the_shannon_interval_allows_for_delta(delta):
    weights = np.array([1000] + [1] * 1000)  # the surprise varies widely, so Rényi is far off
    sketch, truth = sketch_of(weights, 8192, delta), bits_of_weights(weights)
    result = sketch.entropy(confidence=0.999)
    assert result.low < truth < result.high
    assert (sketch.renyi(confidence=0.999).low > truth) == (delta >= 0.1)
    assert (result.high - result.low < 0.5) == (delta < 0.1)


def test_correct_bias_removes_most_of_it():
    plain = renyi_errors(1e-16, 10)
    sketch = sketch_of(WEIGHTS, 10, 1e-16)
    removed = sketch.entropy(math.e).value - sketch.entropy(math.e, correct_bias=True).value
    assert removed == pytest.approx(0.15)
    assert abs(plain.mean() - removed) < 0.2 * plain.mean()

    sketch = sketch_of(WEIGHTS, 20, 0.5)
    factor = sketch.moment(correct_bias=True).value / sketch.moment().value
    ratios = moment_errors(0.5, 20) + 1
    assert abs(ratios.mean() * factor - 1) < 0.2 * (ratios.mean() - 1)


def test_the_default_is_the_papers_formula_on_the_projections():
    sketch = sketch_of(WEIGHTS, 50, 0.2)
    x, total = sketch.projections(), WEIGHTS.sum()
    moment = (50 / (x**-4).sum() / 0.2) ** 0.2
    assert sketch.moment().value == pytest.approx(moment, rel=1e-12)
    assert sketch.moment("minimum").value == pytest.approx(x.min() ** 0.8, rel=1e-12)
    assert sketch.renyi().value == pytest.approx(math.log2(moment / total**0.8) / 0.2)
    assert sketch.tsallis(math.e).value == pytest.approx((moment / total**0.8 - 1) / 0.2)


@pytest.mark.parametrize("estimator", theory.ESTIMATORS)
@pytest.mark.parametrize("delta", [0, 1e-300, 1e-16, 1e-10, 0.5])
def test_every_estimator_gives_a_moment_inside_its_interval(estimator, delta):
    result = sketch_of(WEIGHTS, 100, delta).moment(estimator)
    assert result.low <= result.value <= result.high
    assert result.exact == (delta == 0)
    if delta < 0.5:
        assert result.value == pytest.approx(WEIGHTS.sum(), rel=100 * delta + 1e-15)


def test_entropy_settles_as_delta_vanishes():
    values = [sketch_of(WEIGHTS, 100, delta).entropy().value for delta in (0, 1e-300, 1e-16, 1e-8)]
    assert values == pytest.approx([values[0]] * 4, abs=1e-5)


@pytest.mark.parametrize("delta", [0, 0.5])
def test_scale_does_not_matter_up_to_the_largest_total(delta):
    expected = sketch_of(WEIGHTS, 500, delta).renyi()
    assert sketch_of(WEIGHTS * 2**41, 500, delta).renyi() == expected
    assert sketch_of(WEIGHTS * 2.0**-30, 500, delta).renyi() == expected


def test_real_word_counts():
    lines = shared("data/text/en_wordfreq_82765.txt").read_text("utf-8-sig").splitlines()
    counts = {word: int(count) for word, count in map(str.split, lines)}
    sketch = CompressedCounting()
    sketch.update(counts)
    result = sketch.entropy()
    assert result.low < bits_of_weights(counts.values()) < result.high < result.low + 0.32


def test_an_empty_sketch_gives_zero():
    residue = CompressedCounting(64)
    residue.update(["a"] * 3, [0.3, -0.1, -0.2])
    for sketch in (CompressedCounting(64), residue):
        for result in (sketch.entropy(), sketch.renyi(), sketch.tsallis(), sketch.moment()):
            assert (result.value, result.low, result.high, result.exact) == (0, 0, 0, True)
        assert not sketch.projections().any()


def test_one_key_never_gives_a_negative_entropy():
    results = [sketch_of([5], 10, 1e-6, seed).entropy() for seed in range(20)]
    assert min(result.value for result in results) == 0
    assert all(0 <= result.low <= result.value <= result.high for result in results)


@pytest.mark.parametrize("delta", [0, 1e-6, 0.5])
@pytest.mark.parametrize("weights", [[-1], [5, -5], [10, 10, -1]])
def test_a_negative_weight_that_shows_is_an_error(weights, delta):
    sketch = sketch_of(weights, 1024, delta)
    for question in (sketch.entropy, sketch.moment, sketch.projections):
        with pytest.raises(NegativeWeightError):
            question()
    sketch.add(len(weights) - 1, 7)
    assert sketch.entropy().high > 0


@pytest.mark.parametrize(
    "ask",
    [
        lambda sketch: sketch.moment("median"),
        lambda sketch: sketch.moment("harmonic", correct_bias=True),
        lambda sketch: sketch.moment(confidence=95),
        lambda sketch: sketch.renyi(estimator="geometric"),
        lambda sketch: sketch.entropy(base=1),
    ],
)
def test_impossible_questions_are_refused(ask):
    with pytest.raises(EntrosketchError):
        ask(sketch_of(WEIGHTS, 8, 0))


def test_the_default_answer_does_not_import_scipy():
    code = "import entrosketch as e, sys; s = e.CompressedCounting(); s.add(1); s.entropy();"
    subprocess.run([sys.executable, "-c", code + "assert 'scipy' not in sys.modules"], check=True)
