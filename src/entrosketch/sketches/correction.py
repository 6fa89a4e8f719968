"""The entropy of the source that a sample was drawn from, in nats, and when to ask for it.

A sample's own entropy is below its source's, since rare values are missed. The estimate here adds
what the values seen once and twice say of those never seen, and needs no alphabet size. It is that
of Chao, Wang and Jost (2013), and assumes that events are drawn independently. Its measured error
is in docs/evidence/correction.md.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from entrosketch.sketches.core import Core
from entrosketch.sketches.entropy_sketch import EntropyCore
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.result import normal_reach
from entrosketch.sketches.spectrum_sketch import SpectrumCore

CELLS_TO_CORRECT = 65_536
"""At the usual size, a sketch often cannot tell how many values were seen once and twice."""

# A sample is undersampled if its entropy falls short by a hundredth. A shortfall under 0.01 bits is
# below what most data is measured to; one over 0.05 bits matters whatever the entropy, since
# entropies are subtracted to give information.
_TOLERATED_SHARE = 0.01
_LEAST_TOLERATED, _MOST_TOLERATED = 0.01 * math.log(2), 0.05 * math.log(2)

# From here on, the digamma function's asymptotic series is right to the last digit.
_SERIES_FROM = 64
_SMALL_DIGAMMAS = np.concatenate([[0, 0], np.cumsum(1 / np.arange(1, _SERIES_FROM))])
_SMALL_DIGAMMAS -= np.euler_gamma

# The trapezoid rule in log v, whose error is about exp(-π²/step). The range holds all but 1e-9 of
# the integral for up to 10^12 events.
_STEP = 0.4
_NODES = np.exp(np.arange(-48, 4, _STEP))
_NODE_WEIGHTS = _STEP * _NODES * np.exp(-_NODES)
_SAMPLES_A_BLOCK = 4096

# With more keys to a cell than this, two keys seen once too often look like one seen twice.
_MOST_LOAD = 1.0
# In nats. If the sketch's count of keys seen twice leaves a wider range, no value is given.
_WIDEST_RANGE = 0.5
# A key seen m times adds m·(log m - ψ(m)) / n, and m·(log m - ψ(m)) is a little over a half. These
# are the excesses for m = 1, 2 and 3, and then one value for all larger m, whose excesses are
# between 0 and 0.02.
_BEYOND_HALF = np.array([0.0772, 0.0407, 0.0275, 0.008])
_JACKKNIFE_BLOCKS = 16
# With fewer empty cells, their share says too little of how many keys there are.
_FEWEST_EMPTY = 8


class Corrected(NamedTuple):
    """One entry for each sample."""

    nats: Floats
    error: Floats
    """The standard error from sampling, to first order. It leaves out the bias that remains."""

    def interval(self, confidence: float) -> Floats:
        """Rows of the values, and of their low and high ends, which may be infinite."""
        reach = normal_reach(confidence) * self.error
        return np.array([self.nats, self.nats - reach, self.nats + reach])


def undersampled(nats: ArrayLike, events: ArrayLike, distinct: ArrayLike | None = None) -> Any:
    """Whether a sample's entropy falls well short of its source's; a bool, or an array of them.

    The shortfall is taken as (distinct - 1) / (2 · events), the first term of its expansion and
    usually too small. Without `distinct`, the effective number of values stands in as a floor.
    """
    values = np.exp(nats) if distinct is None else np.asarray(distinct)
    tolerated = np.clip(_TOLERATED_SHARE * np.asarray(nats), _LEAST_TOLERATED, _MOST_TOLERATED)
    short = (values - 1 > 2 * tolerated * np.asarray(events)) & (np.asarray(events) > 0)
    return short if short.ndim else bool(short)


def corrected_entropy(counts: ArrayLike, multiplicities: ArrayLike | None = None) -> float:
    """From each value's whole count or, with `multiplicities`, from how many values have each."""
    counts = np.asarray(counts)
    if multiplicities is None:
        counts, multiplicities = np.unique(counts, return_counts=True)
    keys = np.asarray(multiplicities, np.float64)
    events = float(counts @ keys)
    if not events:
        return 0.0
    once, twice = keys[counts == 1].sum(), keys[counts == 2].sum()
    return float(seen_terms(counts, events) @ keys + unseen_term(once, twice, events))


def corrected_groups(starts: NDArray[Any], counts: NDArray[Any], keys: NDArray[Any]) -> Corrected:
    """Many samples at once. From `starts[g]` to `starts[g + 1]`, `keys` values have each count."""
    group = np.repeat(np.arange(len(starts) - 1), np.diff(starts))

    def summed(terms: NDArray[Any]) -> Floats:
        return np.bincount(group, terms * keys, len(starts) - 1).astype(np.float64)

    events = summed(counts.astype(np.float64)).clip(1)
    once, twice = summed(counts == 1), summed(counts == 2)
    unseen = unseen_term(once, twice, events)
    # The jackknife, to first order: what the estimate loses with one event of each count.
    slopes = _unseen_slopes(unseen, once, twice, events)
    a_single, a_double = (slope[group] for slope in slopes)
    loss = ((counts == 1) - _digamma(counts)) / events[group]
    loss += (counts == 1) * a_single + (counts == 2) * (a_double - a_single)
    loss -= (counts == 3) * a_double
    loss -= (summed(counts * loss) / events)[group]
    # The jackknife cannot see that some value might well have been seen twice, if none was.
    unfelt = slopes[1] * (twice == 0) * (once > 1)
    error = np.sqrt(summed(counts * loss**2) + unfelt**2)
    error[(once == events) & (events > 1)] = np.inf  # with no repeat, any larger source fits too
    return Corrected(summed(seen_terms(counts, events[group])) + unseen, error)


def corrected_cells(core: Core) -> Corrected | None:
    """One entry, from a folded sketch, whose own error is included. None if it cannot tell."""
    if not isinstance(core, SpectrumCore) or not core.whole or not core.total:
        return None
    events, spectrum, counts = float(core.total), core.spectrum(), core.cell_values()
    light = np.flatnonzero((counts == 0).mean(axis=1) >= math.exp(-_MOST_LOAD))
    if not len(light):
        return None
    rare, errors = _rare_keys(counts[light[0] :])
    rare, errors = (rare * 4.0 ** light[0]).clip(0, events), errors * 4.0 ** light[0]
    once = rare[0] + np.array([0, 1, 0, 0]) * errors[0]
    twice = (rare[1] + np.array([0, 0, -3, 1]) * errors[1]).clip(0)
    unseen = unseen_term(once, twice, events)
    if abs(unseen[2] - unseen[3]) > _WIDEST_RANGE:
        return None

    plain, distinct = spectrum.renyi(1, math.e, 0.95), spectrum.distinct(0.95).value
    beyond = _BEYOND_HALF @ [*rare, max(distinct - rare.sum(), 0)]
    seen = plain.value + _digamma(events) - math.log(events) + (distinct / 2 + beyond) / events
    # Rényi entropy falls with the order by half the variance of log p.
    variance = 10 * (
        spectrum.renyi(0.9, math.e, 0.95).value - spectrum.renyi(1.1, math.e, 0.95).value
    )
    error = math.hypot(
        # These two errors both come from which keys the levels sample, so they add directly.
        (plain.high - plain.low) / (2 * normal_reach(0.95)) + unseen[1] - unseen[0],
        math.sqrt(max(variance, 0) / events),
        (unseen[2] - unseen[3]) / 4,
    )
    return Corrected(np.array([seen + unseen[0]]), np.array([error]))


def least_distinct(core: Core) -> float:
    """About the fewest keys that a folded sketch of any family can hold, for `undersampled`."""
    if isinstance(core, SpectrumCore):
        return core.spectrum().distinct(0.95).value
    if not isinstance(core, EntropyCore) or not core.total:
        return math.exp(core.entropy(math.e, 0.95).value)
    counts = core.cell_values()[0]
    if (empty := np.count_nonzero(counts == 0)) >= _FEWEST_EMPTY:
        return len(counts) * math.log(len(counts) / empty)
    # Keys heavy enough to stand out of their cells are few. The other keys number at least the
    # exponential of their entropy.
    level = np.median(counts)
    heavy = (counts[counts > 2 * level] - level) / counts.sum()
    rest = 1 - heavy.sum()
    nats = (core.entropy(math.e, 0.95).low + heavy @ np.log(heavy)) / rest + math.log(rest)
    return max(math.exp(min(nats, math.log(counts.sum()))), len(counts))


def _rare_keys(levels: Floats) -> tuple[Floats, Floats]:
    """How many keys of these levels were seen once, twice and three times, with standard errors.

    A cell's count is compound Poisson, so the logarithm of its generating function gives them.
    """
    holding = levels[:, :, None] == np.arange(4)
    blocks = np.stack([b.sum(axis=1) for b in np.array_split(holding, _JACKKNIFE_BLOCKS, axis=1)])
    cells = blocks.sum(axis=0) - np.concatenate([blocks[:1] * 0, blocks])
    one, two, three = np.moveaxis(cells[..., 1:] / cells[..., :1].clip(1), -1, 0)
    twice = two - one**2 / 2
    keys = np.stack([one, twice, three - one * twice - one**3 / 6]).sum(axis=2) * levels.shape[1]
    return keys[:, 0], keys[:, 1:].std(axis=1) * math.sqrt(_JACKKNIFE_BLOCKS - 1)


def seen_terms(counts: ArrayLike, events: ArrayLike) -> Floats:
    """Each count's part of the estimate: X/n · (ψ(n) - ψ(X)), and 0 for a count of 0."""
    shares = np.asarray(counts) / np.asarray(events, np.float64)
    terms: Floats = shares * (_digamma(events) - _digamma(counts))
    return terms


def unseen_term(once: ArrayLike, twice: ArrayLike, events: ArrayLike) -> Floats:
    """The part of the values never seen, from how many were seen once and twice.

    It is usually written as a difference that loses every digit for large n. It equals
    f1/n · Σ_{j≥1} (1 - A)^j / (n - 1 + j), which is taken here as an integral.
    """
    f1, f2, n = np.broadcast_arrays(*(np.asarray(x, np.float64) for x in (once, twice, events)))
    odds_against = (n - 1) * np.where(f2 > 0, f1 / (2 * np.where(f2 > 0, f2, 1)), (f1 - 1) / 2)
    live = np.flatnonzero(odds_against > 0)  # (1 - A) / A
    terms = np.zeros(f1.size)
    for start in range(0, len(live), _SAMPLES_A_BLOCK):
        at = live[start : start + _SAMPLES_A_BLOCK]
        decay, rest = np.log1p(1 / odds_against.flat[at]), n.flat[at] - 1
        integrand = 1 / np.expm1(decay[:, None] + _NODES / rest[:, None])
        terms[at] = f1.flat[at] / n.flat[at] * (integrand @ _NODE_WEIGHTS) / rest
    return terms.reshape(f1.shape)


def _unseen_slopes(
    unseen: Floats, once: Floats, twice: Floats, events: Floats
) -> tuple[Floats, Floats]:
    """What one more value seen once, and one more seen twice, add to the unseen term."""
    by_twice = (once / events - 2 * unseen * twice.clip(1) / once.clip(1)).clip(0)
    return (unseen + by_twice) / once.clip(1), -by_twice / twice.clip(1)


def _digamma(whole: ArrayLike) -> Floats:
    """Of whole numbers. SciPy has it, but takes longer to load than most commands take to run."""
    x = np.asarray(whole, np.float64)
    large = np.maximum(x, _SERIES_FROM)
    square = large**-2
    series = np.log(large) - 0.5 / large - square * (1 / 12 - square * (1 / 120 - square / 252))
    small = _SMALL_DIGAMMAS[np.minimum(x, _SERIES_FROM).astype(np.intp)]
    return np.where(x < _SERIES_FROM, small, series)
