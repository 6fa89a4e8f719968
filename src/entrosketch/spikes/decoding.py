"""What one trial's response tells of which stimulus was shown, in nats a trial.

Tens of trials are far too few to count responses on. So a decoder gives each stimulus a
probability, and the information is the mean log of the right one's over its share of the trials.
That is too high on the trials that the decoder was fitted to and, to first order, as much too low
on a trial that was left out. The estimate is the mean of the two. What no decoder here can see is
missed, so the estimate leans low for intricate codes.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.result import normal_reach
from entrosketch.spikes.words import Bins

# Counts vary more or less than Poisson's, so the decoder's evidence is scaled by the best of these.
_SCALES = np.append(0, np.geomspace(1 / 64, 8, 19))[:, np.newaxis, np.newaxis]
# Jeffreys's prior for a Poisson rate.
_PRIOR_COUNT = 0.5
_SHUFFLES = 10
# Counts are also taken by rank, in this many levels, to see codes that are not in the mean.
_LEVELS = 7
# In nats over all trials. A later decoder must win by this, or luck would choose it and add bias.
_MARGIN = 2
# Whole words are counted only where each comes this often on average.
_FEWEST_REPEATS = 4
# The correction is of first order. In simulation, up to this share of it was itself error.
_UNSURE_SHARE = 0.3
# A result is marked as having too few trials once that error is a tenth of the information, and
# 0.02 bits.
_TOLERATED_SHARE, _LEAST_TOLERATED = 0.1, 0.02 * math.log(2)


class Decoded(NamedTuple):
    value: float
    low: float
    high: float
    shuffled: float
    few_trials: bool


def decoded_information(
    responses: Bins, stimuli: Bins, confidence: float, random: np.random.Generator
) -> Decoded:
    """`responses` has a row of counts for each trial, and `stimuli` are numbered from 0."""
    forms = list(_forms(responses))
    fitted, left_out = _scores(forms, stimuli)
    each = (fitted + left_out) / 2
    controls = [np.mean(_scores(forms, random.permutation(stimuli))) for _ in range(_SHUFFLES)]
    shares = np.bincount(stimuli) / len(stimuli)
    most, value = float(-shares @ np.log(shares)), float(each.mean())
    # The numbers of trials are the experimenter's, so only the variance within a stimulus counts.
    within = each - (np.bincount(stimuli, each) / np.bincount(stimuli))[stimuli]
    z = normal_reach(confidence)
    # As in Wilson's interval, z²/n allows for a kind of response that happened not to occur.
    unseen = z**2 / len(stimuli)
    reach = z * math.sqrt(
        within.var() / len(stimuli) + np.mean(np.square(controls)) + unseen / len(stimuli)
    )
    unsure = _UNSURE_SHARE * float((fitted - left_out).mean()) / 2
    low, high = np.clip([value - reach - unsure, value + reach + unsure + unseen], 0, most).tolist()
    marked = unsure > max(_TOLERATED_SHARE * value, _LEAST_TOLERATED)
    return Decoded(min(max(value, 0.0), most), low, high, float(np.mean(controls)), marked)


def _forms(responses: Bins) -> Iterator[Floats]:
    """The responses as counts, by level of count, and as whole words. The last two are columns of
    0 and 1, on which a Poisson decoder is one that counts how often each outcome came.
    """
    responses = responses[:, (responses != responses[0]).any(axis=0)]
    yield responses.astype(np.float64)
    if not responses.size:
        return
    yield _by_level(responses)
    if responses.shape[1] > 1:
        yield _by_level(responses.sum(axis=1, keepdims=True))
    words, numbers = np.unique(responses, axis=0, return_inverse=True)
    if len(words) * _FEWEST_REPEATS <= len(responses):
        yield np.eye(len(words))[numbers.ravel()]


def _by_level(counts: Bins) -> Floats:
    """Each count is shared between the two levels that it lies between."""
    shares = []
    for column in counts.T:
        levels = np.unique(np.quantile(column, np.linspace(0, 1, _LEVELS), method="nearest"))
        shares += [np.interp(column, levels, one) for one in np.eye(len(levels))]
    return np.column_stack(shares)


def _scores(forms: list[Floats], stimuli: Bins) -> tuple[Floats, Floats]:
    """Each trial's score when fitted and when left out, by the decoder that does best on the
    trials left out.
    """
    sizes, trials = np.bincount(stimuli), np.arange(len(stimuli))
    prior = np.log(sizes / len(stimuli))[:, np.newaxis]

    def scored(evidence: Floats, scales: Floats) -> Floats:
        odds = scales * (evidence - evidence.max(axis=0))
        scores: Floats = odds[:, stimuli, trials] - np.log(np.exp(odds + prior).sum(axis=1))
        return scores

    best = (-math.inf, np.empty(0), np.empty(0))
    for counts in forms:
        sums = np.eye(len(sizes))[:, stimuli] @ counts + _PRIOR_COUNT
        exposure = sizes[:, np.newaxis] + _PRIOR_COUNT / counts.mean(axis=0)
        rates = sums / exposure
        fitted = np.log(rates) @ counts.T - rates.sum(axis=1, keepdims=True)
        others = (sums[stimuli] - counts) / (exposure[stimuli] - 1)
        left_out = fitted.copy()
        left_out[stimuli, trials] = (counts * np.log(others) - others).sum(axis=1)
        scores = scored(left_out, _SCALES)
        scale = int(scores.mean(axis=1).argmax())
        if (score := scores[scale].sum()) > best[0] + _MARGIN:
            best = score, scored(fitted, _SCALES[scale : scale + 1])[0], scores[scale]
    return best[1:]
