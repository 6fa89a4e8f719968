"""Rényi entropy of every order from 0 to 2, in nats, from a SpectrumSketch's levels.

With p for a key's share of the total, Φ(t) = Σ (1 - exp(-p t)) counts the keys whose share is
above about 1/t, and every moment is an integral of it. Each level's cells give that level's part
of Φ until they are too crowded; deeper levels, which hold fewer keys, then stand in for it.
docs/evidence/spectrum.md derives the estimate and its variance.

The larger products avoid `@`: BLAS would start threads, which is far slower on a busy machine.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.sketches import collisions
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.result import normal_reach

# The curve is worked out at these orders, and is straight between them.
ORDERS = np.arange(401) / 200
# That two keys go to the same level: the sum of the squares of `level_chances`.
CHANCE_OF_ONE_LEVEL = 0.6

# Nodes in t double, which makes the trapezoid rule in log t right to six digits. They run from
# where Φ is still a parabola for the heaviest key to where it has counted the lightest.
_STEP = math.log(2)
_FIRST_EXPONENT, _LAST_EXPONENT = 2.0**-10, 16.0
# Up to this crowding, a level's cells can measure their own crowding. Such a level is `plain`.
_PLAIN_CROWDING = 1.0
# Scales the optimal weights up, so that all levels with little crowding get the full weight of 1.
_FULL_WEIGHT = 1.15
# A level is read only while the equivalent of this many of its cells are empty.
_FEWEST_EMPTY = 4


class Curve(NamedTuple):
    plain: Floats
    """The estimate at each of ORDERS, which the standard errors belong to."""
    standard_error: Floats
    falling: Floats
    """The nearest curve to that which never rises, as no true one does."""
    last_weights: Floats
    """What each level's keys count for, once every key is seen."""
    overfull: bool
    """The last level is too crowded to read, so that keys may have gone uncounted."""

    def at(self, order: float) -> tuple[float, float, float]:
        """The estimate made to fall with the order, the raw estimate, and its standard error."""
        curves = self.falling, self.plain, self.standard_error
        falling, plain, error = (float(np.interp(order, ORDERS, curve)) for curve in curves)
        return falling, plain, error


class _Level(NamedTuple):
    """A level's cells as a few values, each of which stands for a portion of them."""

    least: float
    excess: Floats
    portions: Floats


def level_chances(levels: int) -> Floats:
    """The chance that a key goes to each level."""
    chances: Floats = 0.75 * 0.25 ** np.arange(levels, dtype=np.float64)
    chances[-1] /= 0.75
    return chances


def fit(counts: Floats) -> Curve:
    """`counts` has a row for each level. None is negative, and at least two are positive."""
    cells, chances, total = counts.shape[1], level_chances(len(counts)), counts.sum()
    levels = {index: _condensed(row / total) for index, row in enumerate(counts) if row.any()}
    square = _sum_of_squares(levels, cells)
    t = _nodes(levels, square)

    parts, crowding = np.zeros((2, len(counts), len(t)))
    changes = {}
    for index, level in levels.items():
        exponents = np.outer(-t, level.excess)
        log_means, changes[index] = collisions.relative_changes(exponents, level.portions)
        variance = (changes[index] ** 2 * level.portions).sum(axis=1)
        # The second term removes the bias of a logarithm of a mean.
        parts[index] = cells * (t * level.least - log_means - variance / (2 * (cells - 1)))
        crowding[index] = np.log1p(variance)
    weights = _weights(parts, crowding, chances, cells)
    phi = (weights * parts).sum(axis=0)
    overfull = int(np.count_nonzero(counts[-1] == 0)) < _FEWEST_EMPTY
    if overfull:  # take it that there are no more keys than could be seen
        readable = np.logical_and.accumulate(crowding[-1] <= _most_crowding(cells))
        phi[~readable] = phi[readable][-1]

    nats, relative_moment = _renyi(t * square, phi * square)
    covariance = _covariance(levels, changes, weights[:, ::2], chances, cells)
    slopes = _quadrature(t[::2] * square, 2 * _STEP) * (square / relative_moment[:, None])
    variance = np.einsum("ia,ia->i", np.einsum("ia,ab->ib", slopes, covariance), slopes).clip(1e-30)
    nats -= math.log(square)
    # Errors at nearby orders are nearly the same, so where they conflict the surest should win.
    falling = _falling(nats, variance**-4)
    error = np.sqrt(variance * collisions.allowance(cells))
    return Curve(nats, error, falling, weights[:, -1].copy(), overfull)


def singletons(
    zeros: NDArray[np.intp], ones: NDArray[np.intp], cells: int, weights: Floats, confidence: float
) -> tuple[float, float, float]:
    """How many keys have weight 1, with an interval. `weights` are the curve's last.

    Such a key shows as one of its level's `ones`, the cells that hold 1, as often as a cell of
    that level is among its `zeros`.
    """
    chances, visibility = level_chances(len(zeros)), (zeros + 1) / cells
    each_level = ones / visibility
    value = float(weights @ each_level)
    # The variance is this many times the true number, so the interval solves a quadratic.
    dispersion = (chances * weights**2) @ ((1 + each_level / cells) / visibility) - 1
    half = (
        max(float(dispersion), 0) * collisions.allowance(cells) * normal_reach(confidence) ** 2 / 2
    )
    reach = math.sqrt(half**2 + 2 * half * value)
    # One more, since a small number cannot lose less than a whole key.
    return value, max(value + half - reach - 1, 0.0), value + half + reach + 1


def _condensed(shares: Floats) -> _Level:
    """Two values for each narrow bin of cells, which keep its mean and variance."""
    least = shares.min()
    excess = shares[shares > least] - least
    bins = collisions.bins_of(excess)
    count = np.bincount(bins)
    mean = np.bincount(bins, excess) / np.maximum(count, 1)
    squares = np.bincount(bins, (excess - mean[bins]) ** 2)
    used = count > 0
    count, mean, deviation = count[used], mean[used], np.sqrt(squares[used] / count[used])
    values = np.concatenate([[0.0], mean - deviation, mean + deviation])
    portions = np.concatenate([[len(shares) - len(excess)], count / 2, count / 2]) / len(shares)
    return _Level(least, values, portions)


def _sum_of_squares(levels: dict[int, _Level], cells: int) -> float:
    """Σ p², from the variance of each level's cells. No hash can tell over 2^64 keys apart."""
    variances = [(e - e @ portions) ** 2 @ portions for _, e, portions in levels.values()]
    return min(max(float(sum(variances)) * cells**2 / (cells - 1), 2.0**-64), 1.0)


def _nodes(levels: dict[int, _Level], square: float) -> Floats:
    """An odd number, so that every second one spans the same range."""
    first = _FIRST_EXPONENT / math.sqrt(square)
    lightest = min(level.least or level.excess[1:].min() for level in levels.values())
    last = _LAST_EXPONENT / min(lightest, square)
    return np.ldexp(first, np.arange(2 * math.ceil(math.log(last / first, 4)) + 1))


def _most_crowding(cells: int) -> float:
    return math.log(cells / _FEWEST_EMPTY)


def _weights(parts: Floats, crowding: Floats, chances: Floats, cells: int) -> Floats:
    """What each level's part counts for at each node. Every key's expected weight is 1.

    A level of crowding K = Σ d² / B has its least variance at the weight K / (e^K - 1). A crowded
    level cannot measure its own K, so that comes from the uncrowded levels below it.
    """
    # With very few cells, a level can be full and even by chance, and its part then grows without
    # limit. It should be about three times that of all the deeper levels.
    deeper = parts[::-1].cumsum(axis=0)[::-1] - parts
    credible = parts <= 6 * deeper + 2 * cells
    credible[-1] = True
    plain = np.logical_and.accumulate((credible & (crowding <= _PLAIN_CROWDING))[::-1])[::-1]
    plain[-1] = True
    whole = (crowding * plain).sum(axis=0) / (chances @ plain)
    # And the plain levels can be empty by chance, though the one above them is crowded.
    least = (crowding.clip(max=_PLAIN_CROWDING) * ~plain / chances[:, None]).max(axis=0) / 2
    expected = np.outer(chances, np.maximum(whole, least)).clip(1e-9, 100)
    weights: Floats = np.minimum(_FULL_WEIGHT * expected / np.expm1(expected), 1)
    weights *= plain | credible & (expected <= _most_crowding(cells))
    weights /= chances @ weights
    return weights


def _renyi(u: Floats, phi: Floats) -> tuple[Floats, Floats]:
    """The entropy and the moment, relative to those of the even stream with the same Σ p².

    That stream's Φ is 1 - exp(-u) in these units. Taking it away leaves an integrand that vanishes
    at both ends for every order, and no large terms to cancel.
    """
    gap = np.einsum("ia,a->i", _quadrature(u, _STEP, from_zero=False), phi + np.expm1(-u))
    gap[-1] = 0
    rest = 1 - ORDERS
    # No stream has a smaller moment than its Σ p² allows.
    least = np.where(rest < 0, (u[0] / _FIRST_EXPONENT) ** (2 - ORDERS), 0.1)
    moment = np.maximum(1 + rest * gap, least)
    return np.divide(np.log(moment), rest, out=gap, where=rest != 0), moment


def _quadrature(u: Floats, step: float, *, from_zero: bool = True) -> Floats:
    """For each order, the weights of α / Γ(2 - α) ∫ f(u) u^(-α-1) du.

    f is constant beyond the last node and, with `from_zero`, a parabola before the first.
    """
    lower, upper = _tails(step)
    powers = np.exp(np.outer(-ORDERS, np.log(u)))
    weights = powers * (ORDERS * (2 - ORDERS) * step)[:, None]
    weights[:, -1] += powers[:, -1] * (2 - ORDERS) * upper
    weights[:, 0] += powers[:, 0] * ORDERS * lower * from_zero
    return np.asarray(weights / _gammas()[:, None])


@cache
def _tails(step: float) -> tuple[Floats, Floats]:
    """The geometric series beyond each end, times the factor that vanishes where it diverges."""
    scaled = (ORDERS * step).clip(1e-300)
    upper = scaled / np.expm1(scaled)
    return upper[::-1], upper


@cache
def _gammas() -> Floats:
    return np.array([math.gamma(3 - order) for order in ORDERS])


def _covariance(
    levels: dict[int, _Level],
    changes: dict[int, Floats],
    weights: Floats,
    chances: Floats,
    cells: int,
) -> Floats:
    """Of the errors in Φ at every second node: from collisions, and from sampling by level."""
    nodes = np.arange(weights.shape[1])
    later = np.maximum.outer(nodes, nodes)
    collided, products = np.zeros((2, len(nodes), len(nodes)))
    for index, (_, _, portions) in levels.items():
        change, weight = changes[index][::2], weights[index]
        covariance = collisions.covariance(change, portions).clip(0)
        pairs = collisions.error_covariance(covariance)
        pairs -= collisions.self_pairs(change, portions, cells)
        collided += pairs * np.outer(weight, weight)
        products += np.log1p(covariance) * weight[later]
    sampled = products * (((weights - 1).T * chances) @ (weights - 1))
    return cells * (collided + sampled)


def _falling(values: Floats, weights: Floats) -> Floats:
    """The nearest curve that never rises, by weighted least squares: pool adjacent violators."""
    if (np.diff(values) <= 0).all():
        return values
    pools: list[tuple[float, float, int]] = []
    for mean, weight in zip(values.tolist(), weights.tolist(), strict=True):
        size = 1
        while pools and pools[-1][0] < mean:
            other_mean, other_weight, other_size = pools.pop()
            weight, size = weight + other_weight, size + other_size
            mean += (other_mean - mean) * other_weight / weight
        pools.append((mean, weight, size))
    means, _, sizes = zip(*pools, strict=True)
    return np.repeat(means, sizes)
