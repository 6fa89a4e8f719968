"""Information from repeated trials, with intervals and a shuffled control."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from entrosketch.sketches.frequencies import Floats
from entrosketch.spikes.noise import Trials, total_and_information
from entrosketch.spikes.rates import fitted_lengths, limit_weights
from entrosketch.spikes.results import TrialRate
from entrosketch.spikes.words import Patterns

# Each half of a split needs two, to show any noise.
FEWEST_TRIALS = 4
# Each split costs as much as the estimate. With six, Student's t is a quarter above the normal.
_SPLITS = 6
# The mark is for a sign of bias and a standard error that come to this share of the information.
# At 15% it missed over twice as many results that were too high, and at 10% no fewer. The share of
# the total entropy spares a neuron that plainly tells next to nothing.
_MARKED_OF_INFORMATION, _MARKED_OF_TOTAL = 0.12, 0.003
# The limit's interval allows for noise, so only a plain bias keeps a length out of it: one over a
# tenth of the information, and the hundredth of the total that the entropy's own mark allows.
_BIASED_OF_INFORMATION, _BIASED_OF_TOTAL = 0.1, 0.01
# No resampling shows that the prior has the wrong shape. In simulation that cost long words up to a
# tenth of their information, and single bins next to nothing.
_MISFIT = 0.1
# All the evidence is in pairs of trials that fire in the same bin. With fewer, the halves often
# have none, and so agree without knowing anything.
_FEWEST_COINCIDENCES = 10


class OverRepeats(NamedTuple):
    """These mean the same as the fields of `WordEntropy`."""

    total_entropy: TrialRate
    noise_entropy: TrialRate
    information: TrialRate
    shuffled_rate: float
    few_trials: bool


def information_of(
    trials: Trials,
    lengths: Sequence[int],
    undersampled: Sequence[bool],
    *,
    bin_seconds: float,
    base: float,
    confidence: float,
    seed: int,
) -> Iterator[OverRepeats]:
    """For each length. Trials are resampled as random halves: drawing one twice, as a bootstrap
    does, would pass for a reliable response.
    """
    from scipy.special import stdtrit

    random = np.random.default_rng(seed)
    scale = 1 / (np.array(lengths) * bin_seconds * math.log(base))

    def measure(data: Trials) -> Floats:
        """By (a second, a spike), then (total, noise, information), then length."""
        total, information = total_and_information(data, lengths)
        rates = np.array([total, total - information, information]) * scale
        hertz = data.patterns.spikes.sum() / (data.edges[-1] * bin_seconds)
        return np.array([rates, rates / (hertz or 1)])

    value = measure(trials)
    halves = np.array([list(map(measure, _split(trials, random))) for _ in range(_SPLITS)])
    control = measure(_shifted(trials, random))[:, 2:]
    t = stdtrit(min(_SPLITS, len(trials.sizes) - 1), (1 + confidence) / 2)
    misfit = _MISFIT * (1 - 1 / np.array(lengths))
    low, high, bias, reach = _bounds(value, halves, control, misfit, t)
    (total, _, information), bias, reach = value[0], bias[0, 2], reach[0, 2]
    together = np.bincount(trials.places(trials.patterns.bins)[1])
    blind = together @ (together - 1) / 2 < _FEWEST_COINCIDENCES
    plain = np.max([_BIASED_OF_INFORMATION * information, _BIASED_OF_TOTAL * total, reach], axis=0)
    biased = (bias > plain) | undersampled | blind
    tolerated = np.maximum(_MARKED_OF_INFORMATION * information, _MARKED_OF_TOTAL * total)
    marked = (biased | (bias + reach / t > tolerated)).tolist()

    limits: list[tuple[Any, ...]] = [()] * 3
    if places := fitted_lengths(lengths, biased):
        # The limit is a weighted sum of the rates, so its interval comes just as theirs do.
        weights = limit_weights(lengths, places)[:, np.newaxis]
        limit = value @ weights
        ends = _bounds(limit, halves @ weights, control @ weights, np.array(_MISFIT), t)[:2]
        fitted = tuple(lengths[place] for place in places)
        limits = [(*(float(x[0, row, 0]) for x in (limit, *ends)), fitted) for row in range(3)]
    fired = len(trials.patterns.bins) > 0
    for place, mark in enumerate(marked):
        found = []
        for row, extrapolation in enumerate(limits):
            a_second, a_spike = np.array([value, low, high])[:, :, row, place].T.tolist()
            found.append(TrialRate(*a_second, *(a_spike if fired else [None] * 3), *extrapolation))
        yield OverRepeats(found[0], found[1], found[2], float(control[0, 0, place]), mark)


def _bounds(
    value: Floats, halves: Floats, control: Floats, misfit: Floats, t: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """The interval's ends, the larger sign of bias, and the reach of sampling alone."""
    reach = t * np.sqrt(((halves[:, 0] - halves[:, 1]) ** 2).mean(axis=0)) / 2
    # Two signs of the bias that remains: what half the trials add, and what the control finds.
    signs = [halves.mean(axis=(0, 1)) - value, control * np.array([[0], [-1], [1]]), 0 * value]
    allowance = misfit * np.abs(value[:, 2:]) * [[0], [1], [1]]
    low = value - np.maximum(np.max(signs, axis=0), allowance) - reach
    high = value + np.maximum(-np.min(signs, axis=0), allowance) + reach
    return low, high, np.abs(signs).max(axis=0), reach


def _split(trials: Trials, random: np.random.Generator) -> Iterator[Trials]:
    count = len(trials.sizes)
    halves = random.permutation(count) // (count // 2)
    return (trials.only(halves == half) for half in (0, 1))


def _shifted(trials: Trials, random: np.random.Generator) -> Trials:
    """Each trial is rotated in time, which keeps its words and loses their moments."""
    trial, moment = trials.places(trials.patterns.bins)
    sizes = trials.sizes
    bins = trials.edges[trial] + (moment + random.integers(sizes)[trial]) % sizes[trial]
    order = bins.argsort()
    _, symbols, spikes = trials.patterns
    return Trials(Patterns(bins[order], symbols[order], spikes[order]), trials.edges)
