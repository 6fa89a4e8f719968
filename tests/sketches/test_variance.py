"""Each step of docs/evidence/variance.md, on numbers."""

import math

import numpy as np
import pytest
from scipy.special import expn

from entrosketch import EntropySketch
from entrosketch.sketches import cell_estimator
from experiments import accuracy
from tests.support import shared


def linear_variance(shares, keys, cells):
    """The exact variance of the error's linear part, times the cells, at the sketch's own nodes.

    `keys` have each of the `shares`. The last row and column are the jump's.
    """
    t, weights, _ = cell_estimator._quadrature(cells, 48, 1e-4)
    weights = np.append(weights * cells, 1)
    same, apart = np.zeros((2, 49, 49))
    for share, count in zip(shares, keys, strict=True):
        x = cells * share
        means = np.append(-np.expm1(-t * share), -np.expm1(-x) + x * expn(1, x))
        products = np.outer(means, means)
        scale = cells * np.outer(1 - means / cells, 1 - means / cells)
        apart += count * np.log1p(-products / cells / scale)
        squared = products.copy()
        squared[-1, -1] = np.expm1(-x) ** 2 + 2 * x * (expn(1, x) - expn(1, 2 * x))
        same += count * np.log1p((squared - products / cells) / scale)
    return weights @ (np.expm1(same) + (cells - 1) * np.expm1(apart)) @ weights


def bound(cells):
    return 4 ** (1 - 1 / cells) ** -2 - 1


@pytest.mark.parametrize("cells", [16, 256, 4096, 2**24])
def test_no_stream_passes_the_bound_and_an_even_one_nears_it(cells):
    even = [linear_variance([1 / keys], [keys], cells) for keys in 2.0 ** np.arange(1, 64, 2)]
    assert max(even) <= bound(cells)
    assert even[-1] == pytest.approx(3, abs=1e-3)
    random = np.random.default_rng(0)
    for _ in range(20):
        keys, masses = np.ceil(10 ** random.uniform(0, 12, 3)), random.dirichlet([0.5] * 3)
        assert linear_variance(masses / keys, keys, cells) <= bound(cells)


@pytest.mark.parametrize("cells", [16, 4096, 2**24])
def test_the_sketchs_nodes_keep_the_identity_that_the_proof_uses(cells):
    """m(x) + K_jj(x) = 2 log 2 for integrals; the page states how far the quadrature overshoots."""
    t, weights, _ = cell_estimator._quadrature(cells, 48, 1e-4)
    x = np.geomspace(1e-9, cells, 2000)
    m = np.expm1(-np.outer(x, t) / cells) ** 2 @ weights * cells / x
    jump = np.expm1(-x) ** 2 / x + 2 * (expn(1, x) - expn(1, 2 * x))
    assert (m + jump).max() <= 2 * math.log(2) + 2e-6
    assert (m + jump).min() >= 2 * math.log(2) - 2e-4


@pytest.mark.parametrize(("keys", "measured"), [(1025, 1.03), (10**4, 1.28), (10**6, 2.83)])
def test_the_formula_gives_the_simulated_variance(keys, measured):
    assert linear_variance([1 / keys], [keys], 4096) == pytest.approx(measured, rel=3 * 0.022)


@pytest.mark.parametrize(
    ("weights", "keys"), [([8], [2000]), ([8], [10**5]), ([10**5, 300, 2], [1, 500, 50_000])]
)
def test_the_cells_show_the_true_variance_or_a_little_more(weights, keys):
    truth = linear_variance(np.array(weights) / np.dot(weights, keys), keys, 4096)
    stream = accuracy.Stream(np.arange(sum(keys)), np.repeat(weights, keys))
    results = [stream.fill(EntropySketch(seed=seed)).entropy(math.e) for seed in range(20)]
    shown = np.mean([4096 * ((result.value - result.low) / 1.96) ** 2 for result in results])
    assert truth <= shown <= 1.2 * truth


def test_real_word_counts_get_an_interval_within_a_twentieth_of_a_bit():
    words = accuracy.word_counts(shared("data/text/en_wordfreq_82765.txt"))
    for seed in range(5):
        result = words.fill(EntropySketch(seed=seed)).entropy()
        assert max(result.high - result.value, result.value - result.low) < 0.05
