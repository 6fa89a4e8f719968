"""Entropy, in nats, from an EntropySketch's cells. docs/evidence/accuracy.md derives it."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import NegativeWeightError
from entrosketch.sketches import collisions
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.result import normal_reach

JUMP_SCALE = 2**10

_NODES = 48
_SMALLEST_T = 1e-4
# With t·p at most 4, this many terms of exp(-t·p) reach double precision.
_SERIES_REACH, _SERIES_TERMS = 4.0, 32
_HEAVY_BLOCK = 8192
# Up to this many different counts, it is quicker to take each by itself than to use the series.
_FEW_LOADS = 200
# The variance needs two digits, not ten, and so fewer nodes over a shorter range.
_VARIANCE_NODES, _VARIANCE_SMALLEST_T = 16, 1e-2
# For the variance, loads within this of the least are treated as equal.
_LEAST_EXCESS = 1e-6


def standard_error(cells: int) -> float:
    """The standard error on the hardest stream. docs/evidence/variance.md says what is proved."""
    return math.sqrt(3 / cells * (1 + 4 / cells))


def check_jumps(count: Floats, signed_jump: Floats, *, fractional: bool) -> None:
    """Every key adds at least its weight to its cell's jump, so a shortfall shows a deletion."""
    shortfall = count - signed_jump
    if shortfall.max() <= 0 and (fractional or not signed_jump[count == 0].any()):
        return
    total = float(count.sum())
    noise = 1e-9 * count + (total * 2.0**-30 if fractional else 0)
    # A jump that overflowed can look short too. Only shortfalls below this reach count, which makes
    # that mistake less than once in 10^9 sketches.
    reach = 2.0**78 / max(total, 1.0)
    unexplained = (count == 0) & (signed_jump != 0) & (not fractional)
    if (unexplained | ((shortfall > noise) & (shortfall < reach))).any():
        raise NegativeWeightError


def estimates(count: Floats, jump: Floats, most: Floats, confidence: float) -> Floats:
    """For each sketch, a row of its entropy, low and high, none of which is above its `most`.

    `count` and `jump` have a row for each sketch, and `jump` is already divided by JUMP_SCALE.
    """
    results, cells = np.zeros((len(count), 3)), count.shape[1]
    largest, total = count.max(axis=1), count.sum(axis=1)
    several = largest < total  # else one key, or none, has all of the weight
    narrow = several & (largest - count.min(axis=1) < _FEW_LOADS)
    narrow &= (count == np.rint(count)).all(axis=1)
    for rows in filter(len, [np.flatnonzero(narrow), *np.argwhere(several & ~narrow)]):
        part = slice(None) if len(rows) == len(count) else rows
        nats, variance = _nats_and_variance(count[part], jump[part], tally=narrow[rows[0]])
        nats = np.minimum(np.maximum(nats, 0), most[part])
        error = np.sqrt(variance.clip(0) * collisions.allowance(cells) / cells)
        error = np.minimum(error, standard_error(cells))
        rank = collisions.likely_rank(cells, confidence)
        share = np.partition(count[part], -rank)[:, -rank] / total[part]
        above = collisions.reach_above(error, np.minimum(2 * share, 1) * math.log(2), confidence)
        low = nats - normal_reach(confidence) * error
        results[part] = np.array([nats, low, np.minimum(nats + above, most[part])]).T
    return results


def _nats_and_variance(count: Floats, jump: Floats, *, tally: bool) -> tuple[Floats, Floats]:
    """With `tally`, counts are whole and close together, so that each is worked out only once."""
    cells = count.shape[1]
    scale = cells / count.sum(axis=1, keepdims=True)
    least = jump.min(axis=1, keepdims=True)
    jumps = least - jump
    jumps *= scale
    # Terms below e^-60 of the largest add nothing, and are slow to compute.
    np.exp(np.maximum(jumps, -60, out=jumps), out=jumps)
    mean = jumps.sum(axis=1, keepdims=True) / cells
    large = math.log1p(-1 / cells) + least * scale - np.log(mean)
    jump_variance = np.einsum("ij,ij->i", jumps, jumps) / cells / mean[:, 0] ** 2 - 1

    t, node_weights, one_key = _quadrature(cells, _NODES, _SMALLEST_T)
    fewest = count.min(axis=1, keepdims=True)
    if tally:
        bins = (count - fewest).astype(np.intp)
        repeats, jumps = _by_bin(bins, None, jumps)
        excess = np.arange(repeats.shape[1]) * scale
        changes = np.expm1((-t / cells)[:, None] * (excess + fewest * scale)[:, None, :])
        sums = np.einsum("iab,ib->ia", changes, repeats)
    else:
        sums = _sum_expm1(count[0] * scale[0], t / cells)[None]
        excess = (count - fewest) * scale
        binned = _by_bin(collisions.bins_of(excess + _LEAST_EXCESS), None, excess, jumps)
        repeats, excess, jumps = (each[:, binned[0][0] > 0] for each in binned)
        excess /= repeats
    seen = -cells * np.log1p(sums / cells)
    nats = large[:, 0] + ((seen - one_key) * node_weights).sum(axis=1)
    return nats, _variance(excess, repeats / cells, jumps / (cells * mean), jump_variance, cells)


def _by_bin(bins: NDArray[np.intp], *values: Floats | None) -> list[Floats]:
    """Each row's sum of the values in each bin. For None, how many there are."""
    rows, width = len(bins), int(bins.max()) + 1
    flat = (bins + width * np.arange(rows)[:, None] if rows > 1 else bins).ravel()
    sums = (np.bincount(flat, v if v is None else v.ravel(), rows * width) for v in values)
    return [each.reshape(rows, width).astype(np.float64, copy=False) for each in sums]


def _variance(
    loads: Floats, portions: Floats, jumps: Floats, jump_variance: Floats, cells: int
) -> Floats:
    """Each estimate's variance times the cells, or a little more; see docs/evidence/variance.md.

    Each load has a portion of the cells, and a portion of the sum of the jumps' exponentials.
    `jump_variance` is the variance of those exponentials over their squared mean.
    """
    t, weights, _ = _quadrature(cells, _VARIANCE_NODES, _VARIANCE_SMALLEST_T)
    portions, weights = portions[:, None, :], weights * cells
    _, changes = collisions.relative_changes((-t / cells)[:, None] * loads[:, None, :], portions)
    among_counts = collisions.covariance(changes, portions)
    with_jump = np.einsum("iab,ib->ia", changes, jumps)
    pairs = collisions.error_covariance(among_counts)
    pairs -= collisions.self_pairs(changes, portions, cells)
    variance = (
        pairs @ weights + 2 * collisions.error_covariance(with_jump)
    ) @ weights + jump_variance
    # The part of the jumps' variance that the counts explain is not error, so a lower bound on that
    # part is subtracted.
    shared, own = np.log1p(with_jump[:, -1].clip(0)), np.log1p(among_counts[:, -1, -1])
    return np.asarray(variance - shared**2 / own.clip(1e-300))


@lru_cache(maxsize=16)
def _quadrature(cells: int, nodes: int, smallest: float) -> tuple[Floats, Floats, Floats]:
    """Gauss-Legendre nodes in log t, their weights in ∫ dt / t², and what one key gives there."""
    x, weights = np.polynomial.legendre.leggauss(nodes)
    low, high = math.log(smallest), math.log(cells)
    t = np.exp(low + (x + 1) / 2 * (high - low))
    return t, weights * (high - low) / 2 / t, -cells * np.log1p(np.expm1(-t) / cells)


def _sum_expm1(loads: Floats, t: Floats) -> Floats:
    """Σ expm1(-t·load) for each t ≤ 1. Most loads are small, and share one power series."""
    heavy = loads > _SERIES_REACH
    light, power_sums = loads[~heavy], np.empty(_SERIES_TERMS)
    power = light.copy()
    for term in range(_SERIES_TERMS):
        power_sums[term] = power.sum()
        power *= light
    sums: Floats = np.cumprod(np.outer(-t, 1 / np.arange(1, _SERIES_TERMS + 1)), 1) @ power_sums
    rest = loads[heavy]
    for start in range(0, len(rest), _HEAVY_BLOCK):
        sums += np.expm1(np.outer(-t, rest[start : start + _HEAVY_BLOCK])).sum(axis=1)
    return sums
