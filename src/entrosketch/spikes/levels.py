"""Sorting the moments of a trial by the firing rate around them.

A response is often a few stretches of steady rate, such as a baseline and a step. No one smooth law
describes the moments of both, so each level of rate gets a prior of its own.
"""

import math

import numpy as np

from entrosketch.sketches.frequencies import Floats
from entrosketch.spikes.words import Bins

# About as long as a burst, whose spikes are not independent evidence of a rate.
_BURST_BINS = 32
# Levels are a factor of two apart. Below an eighth of the mean rate there is only one.
_LOWEST_LEVEL = -3


def rate_levels(trials: Bins, moments: Bins, present: Bins) -> Bins:
    """Each moment's level, from 0. The spikes are at `trials` and `moments`, and `present` says
    how many trials reach each moment. Without plain evidence of a change, all have one level.
    """
    spikes = np.append(0, np.bincount(moments, minlength=len(present)).cumsum())
    exposure = np.append(0, present.cumsum())
    # The penalty for a change of level: Schwarz's criterion (BIC) for its place, and some more for
    # its size.
    needed, bursts = math.log(len(present)) + 2, _fano_factor(trials, moments, present)
    by_moment = trials[moments.argsort(kind="stable")]
    rates, stretches = np.empty(len(present)), [(0, len(present))]
    while stretches:
        start, stop = stretches.pop()
        count, time = (sums[start + 1 : stop + 1] - sums[start] for sums in (spikes, exposure))
        before = _likelihood(count, time)
        gains = before[:-1] + _likelihood(count[-1] - count[:-1], time[-1] - time[:-1]) - before[-1]
        gain = gains.max(initial=0)
        change = start + 1 + int(gains.argmax()) if gain > 0 else start
        sides = by_moment[spikes[start] : spikes[change]], by_moment[spikes[change] : spikes[stop]]
        if gain > needed * bursts and gain > needed * _disagreement(*sides):
            stretches += [(start, change), (change, stop)]
        else:
            rates[start:stop] = count[-1] / time[-1]
    octaves = np.log2((rates * exposure[-1] / spikes[-1]).clip(2.0**_LOWEST_LEVEL))
    return np.unique(np.rint(octaves), return_inverse=True)[1]


def _likelihood(count: Bins, time: Bins) -> Floats:
    """Of a Poisson count at its own rate, without the terms that no split changes."""
    terms: Floats = count * np.log(count.clip(1) / time)
    return terms


def _disagreement(before: Bins, after: Bins) -> float:
    """How much trials differ in their share of spikes before a change, over binomial chance. A
    rate that drifts in each trial's own way is no response. Takes the trial of each spike.
    """
    both = np.bincount(np.append(before, after))
    share = len(before) / both.sum()
    misses = np.bincount(before, minlength=len(both)) - share * both
    chance = share * (1 - share) * (both.sum() - both @ both / both.sum())
    return float(misses @ misses / chance) if chance else 1.0


def _fano_factor(trials: Bins, moments: Bins, present: Bins) -> float:
    """The variance of a short stretch's count across trials, over its mean; 1 at least."""
    sizes, blocks = present[::_BURST_BINS], moments // _BURST_BINS
    each = np.unique(trials * len(sizes) + blocks, return_counts=True)[1]
    sums = np.bincount(blocks, minlength=len(sizes))
    squares = each @ each - (sums**2 / sizes).sum()
    return max(1.0, float(squares / max(sums @ (1 - 1 / sizes), 1)))
