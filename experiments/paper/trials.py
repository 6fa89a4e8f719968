"""Many trials from one wide sketch.

Projections are independent, so any k of them are a sketch of size k. Trials are groups of k from
several shuffles of the pool. Their mean square error is unbiased, but its own relative error
cannot fall below about sqrt(2 k / pool).
"""

import numpy as np

from entrosketch import CompressedCounting, theory
from experiments.paper import symmetric

METHODS = {
    "geometric": "geometric mean",
    "power": "new estimator",
    "symmetric": "symmetric stable, geometric mean",
}
SHUFFLES = 12


def deviations(vector, delta, pool, seed):
    sketch = CompressedCounting(pool, delta, seed)
    sketch.update(vector.documents, vector.counts)
    return sketch.deviations()


def groups(pool, k, seed=0):
    generator = np.random.default_rng([seed, k])
    shuffles = SHUFFLES if pool < 1000 * k else 1
    return np.concatenate(
        [generator.permutation(pool)[: pool // k * k].reshape(-1, k) for _ in range(shuffles)]
    )


def renyi_estimates(vectors, deltas, ks, pool):
    """Yields (vector, delta, k, method, the Rényi entropy that each trial estimates)."""
    chosen = {k: groups(pool, k) for k in ks}
    baseline = symmetric.project(vectors, deltas, pool, seed=0)
    for seed, vector in enumerate(vectors):
        log_total = np.log(vector.counts.sum())
        for delta, x in zip(deltas, baseline[:, seed], strict=True):
            skewed = deviations(vector, delta, pool, seed)
            for k, trials in chosen.items():
                for method in ("geometric", "power"):
                    estimates = theory.estimate_renyi(skewed[trials], delta, method)
                    yield vector, delta, k, method, estimates
                log_ratio = symmetric.log_moment(x[trials], delta) - (1 - delta) * log_total
                yield vector, delta, k, "symmetric", log_ratio / delta
