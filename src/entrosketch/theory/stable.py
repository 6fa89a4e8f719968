"""The maximally skewed stable law Z ~ S(alpha, 1, cos(pi alpha / 2)).

As delta goes to 0, Z tends to a constant and everything of interest is in its deviation s, where
Z = delta^(delta/alpha) (1 + delta s). The formulas here are arranged around s.
"""

import functools
import math
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from entrosketch.common.checks import checked_delta, checked_positive
from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.theory.numerics import Floats, elementwise, expm1_over, gauss_legendre, log1p_over

Seed: TypeAlias = "int | np.random.Generator | None"  # quoted, as NumPy loads its generators late


@public("entrosketch.theory")
def sample(delta: float, size: int | tuple[int, ...], seed: Seed = None) -> Floats:
    """Independent draws of Z, the paper's r_ij. At delta = 0 they all equal 1."""
    v, w = _angles_and_exponentials(size, seed)
    exponent = checked_delta(delta) / (1 - delta)
    draws: Floats = delta**exponent * np.exp(exponent * (log_g(v, np.pi - v, delta) - np.log(w)))
    return draws


@public("entrosketch.theory")
def sample_deviations(delta: float, size: int | tuple[int, ...], seed: Seed = None) -> Floats:
    """The deviations s of the draws that `sample` gives for the same seed."""
    v, w = _angles_and_exponentials(size, seed)
    checked_delta(delta)
    return expm1_over(delta, (log_g(v, np.pi - v, delta) - np.log(w)) / (1 - delta))


def _angles_and_exponentials(size: int | tuple[int, ...], seed: Seed) -> tuple[Floats, Floats]:
    generator = np.random.default_rng(seed)
    v = np.pi * (generator.integers(2**52, size=size) + 0.5) / 2**52
    return v, generator.standard_exponential(size)


@public("entrosketch.theory")
@elementwise()
def stable_moment(order: float, delta: float, frequency_moment: float = 1.0) -> float:
    """E x^order for a projection x of a stream whose F(alpha) is `frequency_moment`.

    It is infinite from order = alpha on.
    """
    alpha = 1 - checked_delta(delta, zero=False)
    scale = math.log(checked_positive("frequency_moment", frequency_moment)) / alpha
    if order >= alpha:
        return math.inf
    from scipy.special import poch

    # The rising factorial is Γ(1 - order/alpha) / Γ(1 - order), without either one's overflow.
    return math.exp(order * scale) * float(poch(1 - order, -order * delta / alpha))


@public("entrosketch.theory")
@elementwise(whole="theta")
def g(theta: ArrayLike, delta: float) -> Floats:
    """The paper's g(theta; delta), for 0 <= theta < pi. At 0 it is the limit from above."""
    checked_delta(delta, zero=False, one=True)
    angles = np.asarray(theta, dtype=float)
    if not np.all((angles >= 0) & (angles < np.pi)):
        raise EntrosketchError("theta must be at least 0 and below pi")
    angles = np.maximum(angles, 1e-100)
    with np.errstate(over="ignore"):
        return np.exp(log_g(angles, np.pi - angles, delta) + math.log(delta))


@public("entrosketch.theory")
@elementwise(whole="t")
def cdf(t: ArrayLike, delta: float) -> Floats:
    """P(Z <= t)."""

    def integral(level: float) -> float:
        if not math.isfinite(level):
            return float(np.clip(level, 0, 1))
        logs, weights = angle_rule(delta, level)
        return min(1.0, float(weights @ np.exp(-np.exp(np.minimum(logs - level, 700)))))

    levels = _levels(t, delta)
    return np.reshape([integral(level) for level in levels.flat], levels.shape)[()]


@public("entrosketch.theory")
@elementwise(whole="t")
def approximate_cdf(t: ArrayLike, delta: float) -> Floats:
    """The paper's approximation of `cdf`, with g(0+) in place of g."""
    levels = _levels(t, delta)
    return np.exp(-np.exp(np.minimum(least_log_g(delta) - levels, 700)))


def _levels(t: ArrayLike, delta: float) -> Floats:
    """log(t^(alpha/delta) / delta), to be compared with `log_g`."""
    checked_delta(delta, zero=False)
    with np.errstate(divide="ignore", over="ignore"):
        logs = np.log(np.maximum(np.asarray(t, dtype=float), 0))
        levels: Floats = logs * (1 - delta) / delta - math.log(delta)
    return levels


def log_g(theta: Floats, rest: Floats, delta: float) -> Floats:
    """log(g / delta), which has a limit at delta = 0. `rest` is pi - theta, to full precision."""
    if delta == 1:
        return np.zeros_like(theta)
    alpha = 1 - delta
    sine = np.sin(np.minimum(theta, rest))
    ratio = theta * np.sinc(delta * theta / np.pi) / sine
    if delta > 0.5:
        return alpha / delta * np.log(np.sin(alpha * theta) / sine) + np.log(
            np.sin(np.minimum(delta * theta, rest + alpha * theta)) / (delta * sine)
        )
    # sin(alpha theta) / sin(theta) = 1 + delta * shift
    shift = -ratio * np.cos(theta) - delta / 2 * (theta * np.sinc(delta * theta / 2 / np.pi)) ** 2
    logs: Floats = alpha * log1p_over(delta, shift) + np.log(ratio)
    return logs


def least_log_g(delta: float) -> float:
    """`log_g` at theta = 0, where it is least: log alpha^(alpha/delta)."""
    return 0.0 if delta == 1 else (1 - delta) * float(log1p_over(delta, -1))


# Angles are named by x = log(theta / (pi - theta)), which resolves both ends.
_PANEL_EDGES = np.concatenate([np.arange(-14.0, -2), np.arange(-2, 4, 0.5), np.arange(4.0, 38, 2)])
_STEP_EDGES = np.array([-36, -24, -16, -10, -6, -4, -2, -1, 0, 1, 2, 3, 4, 6, 10, 16, 24, 36.0])
_TABLE = np.arange(-4, 36, 1 / 16)


def angle_rule(delta: float, level: float) -> tuple[Floats, Floats]:
    """`log_g` at the nodes of a rule for a mean over theta in (0, pi), and the rule's weights.

    Every integrand here steps from one value to another where `log_g` passes some `level`. The
    step can be very narrow, so panels are packed around it.
    """
    steps = _angles_at(delta, level + _STEP_EDGES) if delta < 1 else np.empty(0)
    edges = np.unique(np.concatenate([_PANEL_EDGES, steps]))
    nodes, weights = gauss_legendre()
    widths = np.diff(edges)[:, None]
    theta, rest = _angles((edges[:-1, None] + widths * nodes).ravel())
    weights = (widths * weights).ravel() * theta * rest / np.pi**2
    # Before the first panel g is flat, so that sliver joins the first node.
    weights[0] += 1 / (1 + math.exp(-edges[0]))
    return log_g(theta, rest, delta), weights


def _angles(x: Floats) -> tuple[Floats, Floats]:
    return np.pi / (1 + np.exp(-x)), np.pi / (1 + np.exp(x))


def _angles_at(delta: float, levels: Floats) -> Floats:
    """The x at which `log_g` has these values: from a table, then by two chord steps."""
    table = _log_g_table(delta)
    levels = levels[(levels > table[0]) & (levels < table[-1])]
    wanted: Floats = np.interp(levels, table, _TABLE)
    x = wanted
    for _ in range(2):
        x = x + wanted - np.interp(log_g(*_angles(x), delta), table, _TABLE)
    return x


@functools.lru_cache(maxsize=32)
def _log_g_table(delta: float) -> Floats:
    return log_g(*_angles(_TABLE), delta)
