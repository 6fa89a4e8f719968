"""The paper's numerical claims, each measured on disjoint groups of a wide sketch."""

import math

import numpy as np

from entrosketch import theory
from experiments.paper import trials


def run(options):
    vector, pool = options.vectors[0], 20_000 if options.quick else 2**22
    pools = {delta: trials.deviations(vector, delta, pool, seed=1) for delta in (1e-6, 1e-3, 0.1)}

    def errors(delta, k, estimator="power"):
        groups = pools[delta][: pool // k * k].reshape(-1, k)
        return theory.estimate_renyi(groups, delta, estimator) - vector.renyi(delta)

    return {
        "pool": pool,
        "small_k": [small_k(errors(1e-6, k), k, 1e-6) for k in (3, 10, 100, 1000)],
        "estimators": [
            estimator_error(errors(delta, 1000, name), delta, 1000, name)
            for delta in (0.1, 1e-3)
            for name in theory.ESTIMATORS
        ],
        "tails": [
            tails(errors(1e-6, k), nu, 1e-6, k) for k, nu in ((10, 0.9), (100, 0.5), (1000, 0.1))
        ],
        "minimum": [minimum(errors(1e-3, k, "minimum"), 0.1, 1e-3, k) for k in (1, 2)],
        "distance_from_shannon": [distance(v, 0.01) for v in options.vectors],
    }


def small_k(errors, k, delta):
    low, high = theory.error_interval(k, delta)
    return {
        "k": k,
        "delta": delta,
        "trials": len(errors),
        "bias": errors.mean(),
        "standard_error_of_bias": errors.std() / math.sqrt(len(errors)),
        "rms_error": math.sqrt(np.mean(errors**2)),
        "coverage": np.mean((low <= errors) & (errors <= high)),
        "coverage_of_normal_interval": np.mean(abs(errors) <= 1.96 * math.sqrt(3 / k)),
    }


def estimator_error(errors, delta, k, name):
    relative = np.expm1(delta * errors)
    return {
        "estimator": name,
        "delta": delta,
        "k": k,
        "variance_over_theory": relative.var() / theory.variance(delta, k, name),
        "relative_bias": relative.mean(),
        "bias_in_nats": errors.mean(),
    }


def tails(errors, nu, delta, k):
    relative = np.expm1(delta * errors) / delta
    seen = np.mean(relative >= nu), np.mean(relative <= -nu)
    return {
        "k": k,
        "nu": nu,
        "delta": delta,
        "seen": seen,
        "bound": theory.tail_bounds(nu, delta, k),
    }


def minimum(errors, epsilon, delta, k):
    seen, bound = np.expm1(delta * errors) >= epsilon, theory.minimum_bound(epsilon, delta, k)
    return {"k": k, "epsilon": epsilon, "delta": delta, "seen": seen.mean(), "bound": bound}


def distance(vector, delta):
    renyi = vector.renyi(delta)
    return {
        "word": vector.word,
        "delta": delta,
        "renyi": renyi - vector.entropy(),
        "tsallis": math.expm1(delta * renyi) / delta - vector.entropy(),
    }
