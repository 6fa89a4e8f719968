"""A quick cut of experiments/accuracy.py. Tolerances are three standard errors."""

import math

import numpy as np
import pytest

from entrosketch import entropy
from experiments import accuracy
from tests.support import shared

CELLS, TRIALS = 256, 600

STREAMS = {
    "last exact": lambda: accuracy.uniform(CELLS // 4),
    "first folded": lambda: accuracy.uniform(CELLS // 4 + 1),
    "uniform": lambda: accuracy.uniform(60_000),
    "strided": lambda: accuracy.uniform(20_000, 2**32),
    "zipf 0.8": lambda: accuracy.zipf(0.8, 20_000),
    "zipf 2": lambda: accuracy.zipf(2, 20_000),
    "dominant": lambda: accuracy.dominant(0.5, 20_000),
    "deleted": lambda: accuracy.after_deletion(200, 20_000),
    "few left": lambda: accuracy.after_deletion(6, 600),
    "words": lambda: accuracy.word_counts(shared("data/text/en_wordfreq_82765.txt")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STREAMS)
def test_error_and_coverage(name):
    result = accuracy.measure(STREAMS[name](), CELLS, TRIALS)
    assert result.exact_share == (name == "last exact")
    assert result.scaled_mse <= 3 + 3 * result.scaled_mse_error
    assert result.coverage >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / TRIALS)
    assert abs(result.bias) <= 1.5 / CELLS + 3 * math.sqrt(3 / CELLS / TRIALS)


@pytest.mark.slow
@pytest.mark.parametrize("stride", [1, 4096, 2**40])
def test_neighbouring_seeds_give_independent_errors(stride):
    keys = np.arange(4096) * stride
    values = np.array([entropy(keys, 8, cells=64, seed=seed).value for seed in range(TRIALS)])
    assert len(set(values)) == TRIALS
    assert abs(np.corrcoef(values[:-1], values[1:])[0, 1]) < 3 / math.sqrt(TRIALS)
