"""Total entropy and information from repeated trials, in nats a word, corrected for sample size.

The noise entropy is the entropy of the words that start at one moment of the trial, averaged over
the moments, and the information is what it falls short of the total. A moment has only one word a
trial, far too few to count on. So a word is taken a bin at a time, by the chain rule: each bin adds
what the moment tells of it, given the bins before it, its *history*.

That is estimated by empirical Bayes. After one history, all moments share a Dirichlet prior that is
centred on what follows that history on average. How far moments stray from it is fitted by maximum
likelihood, from how often trials agree, and each moment gives its posterior mean entropy. Where
the stimulus has no effect the fit finds no straying, whatever the neuron's own bursts and pauses.

Where the firing rate plainly changes, the chain rule takes one more step: first what the level of
rate around the moment tells, and then what the moment adds to its level.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.keys.hashing import Hashes
from entrosketch.sketches.correction import corrected_entropy
from entrosketch.sketches.frequencies import Floats
from entrosketch.spikes.levels import rate_levels
from entrosketch.spikes.words import SILENCE, Bins, Patterns, runs, silent_words, words_of

# The prior's concentration is searched from all moments being alike to each having one sure
# outcome: first in steps of two, and then to within 3%.
_CONCENTRATIONS = np.geomspace(2**20, 2**-5, 26, dtype=np.float64)[:, np.newaxis]
_REFINEMENTS = np.geomspace(1.6, 1 / 1.6, 17, dtype=np.float64)[:, np.newaxis]


class Trials(NamedTuple):
    """Trials end to end, each of its own length."""

    patterns: Patterns
    edges: Bins

    @property
    def sizes(self) -> Bins:
        return np.diff(self.edges)

    def places(self, bins: Bins) -> tuple[Bins, Bins]:
        """The trial of each of these bins, which are in order, and its moment in that trial."""
        trials = np.repeat(np.arange(len(self.edges) - 1), np.diff(bins.searchsorted(self.edges)))
        return trials, bins - self.edges[trials]

    def only(self, chosen: NDArray[np.bool_]) -> "Trials":
        trials, moments = self.places(self.patterns.bins)
        edges = np.append(0, (self.sizes * chosen).cumsum())
        kept = chosen[trials]
        _, symbols, spikes = self.patterns
        patterns = Patterns((edges[trials] + moments)[kept], symbols[kept], spikes[kept])
        return Trials(patterns, edges[np.append(True, chosen)])


class _Outcomes(NamedTuple):
    """A cell is one history at one moment. Each entry is one word that was seen in a cell."""

    counts: Bins
    cells: Bins
    words: Bins
    """Numbered from 0, as the cells are."""
    histories: Bins
    """The history of each word."""
    alike: Bins
    """How many cells each cell stands for."""


def total_and_information(trials: Trials, lengths: Sequence[int]) -> tuple[Floats, Floats]:
    """No length is beyond the shortest trial. A moment counts by how many trials reach it."""
    patterns, edges = trials
    if not len(patterns.bins):
        return np.zeros(len(lengths)), np.zeros(len(lengths))
    # What a bin adds changes slowly with its place in the word, so it is taken at a few places.
    ladder = {step << power for step in (1, 3) for power in range(lengths[-1].bit_length())}
    places = sorted({*lengths, *(place for place in ladder if place < lengths[-1])})
    kinds = np.unique(patterns.symbols)
    present = np.bincount(trials.sizes)[:0:-1].cumsum()[::-1]
    levels = rate_levels(*trials.places(patterns.bins), present)
    totals, gains = {}, []
    for words in words_of(patterns, edges, places, 0, split=True):
        # From here on, a word's moment is that of its last bin, counted from the first word's.
        reaching, level = present[words.length - 1 :], levels[words.length - 1 :]
        _, moments = trials.places(words.starts)
        quiet = next(silent_words([words.length - 1], 0), 0)
        last = np.where(words.last == SILENCE, 0, kinds.searchsorted(words.last) + 1)
        first = words.hashes == quiet
        outcomes, by_level = _after_silence(moments, first, last, reaching, level)
        gain = _told_by_level(by_level) + _told(outcomes)[0]
        counts = by_level.sum(axis=0)
        if len(rest := np.flatnonzero(~first)):
            told, others = _told_after_spikes(words.hashes[rest], moments[rest], last[rest], level)
            gain, counts = gain + told, np.append(counts, others)
        gains.append(gain / reaching.sum())
        if words.length in lengths:
            totals[words.length] = corrected_entropy(counts)
    added = np.interp(np.arange(1, lengths[-1] + 1), places, gains)
    return np.array([totals[length] for length in lengths]), added.cumsum()[np.subtract(lengths, 1)]


def _after_silence(
    moments: Bins, chosen: NDArray[np.bool_], last: Bins, trials: Bins, level: Bins
) -> tuple[_Outcomes, Floats]:
    """Each level of rate is a history of its own. Also gives each last bin's count at each level.

    Moments at which no trial has a spike in the word are alike, and go as one cell.
    """
    width, levels = len(trials), int(level.max()) + 1
    silent = trials - np.bincount(moments, minlength=width)
    keys = np.sort(last[chosen] * width + moments[chosen])
    firsts, counts = runs(keys)
    symbols, at = np.divmod(keys[firsts], width)
    fired = np.zeros(width, np.bool_)
    fired[at] = True
    # Where silence only ever goes on, a cell is no more than its level and its number of trials.
    stills = np.bincount((silent * levels + level)[~fired])
    sizes, still_levels = np.divmod(np.flatnonzero(stills), levels)
    silent = np.append(silent[fired], sizes)
    _, seen = runs(symbols)
    kinds = len(seen) + 1
    kind = np.append(np.repeat(np.arange(len(seen)), seen), np.full(len(silent), len(seen)))
    outcomes = _Outcomes(
        counts=np.append(counts, silent),
        cells=np.append((fired.cumsum() - 1)[at], np.arange(len(silent))),
        words=np.concatenate([level[at], level[fired], still_levels]) * kinds + kind,
        histories=np.repeat(np.arange(levels), kinds),
        alike=np.append(np.ones(np.count_nonzero(fired), np.int64), stills[stills > 0]),
    )
    return outcomes, _word_counts(outcomes).reshape(levels, kinds)


def _word_counts(outcomes: _Outcomes) -> Floats:
    counts, cells, words, histories, alike = outcomes
    return np.bincount(words, counts * alike[cells], len(histories)).astype(np.float64)


def _told_by_level(counts: Floats) -> float:
    """The nats that the level tells of the last bin, over all events. Levels are well sampled."""
    if len(counts) == 1:
        return 0.0
    within = sum(row.sum() * corrected_entropy(row) for row in counts)
    return float(counts.sum() * corrected_entropy(counts.sum(axis=0)) - within)


def _told_after_spikes(
    histories: Hashes, moments: Bins, last: Bins, level: Bins
) -> tuple[float, Floats]:
    """As `_told`. These histories are rare, so even their levels need the prior."""
    if not level.any():
        return _told(_after_spikes(histories, moments, last, len(level)))
    by_level, counts = _told(_after_spikes(histories, level[moments], last, int(level.max()) + 1))
    apart = histories * (2 * level[moments] + 1).astype(np.uint64)
    return by_level + _told(_after_spikes(apart, moments, last, len(level)))[0], counts


def _after_spikes(histories: Hashes, moments: Bins, last: Bins, width: int) -> _Outcomes:
    # One sort of plain numbers does it all: the moment and the last bin replace some of the hash.
    low = int(last.max()).bit_length()
    shift = low + width.bit_length()
    keys = (histories >> np.uint64(shift + 1)).view(np.int64) << shift | moments << low | last
    keys.sort()
    firsts, counts = runs(keys)
    keys = keys[firsts]
    cells, history = (
        np.cumsum(np.diff(part, prepend=part[0]) != 0) for part in (keys >> low, keys >> shift)
    )
    codes = history << low | keys & ((1 << low) - 1)
    if low <= 3:  # as for one unit, where a table of all codes is small and spares a sort
        used = np.bincount(codes) > 0
        distinct, words = np.flatnonzero(used), (used.cumsum() - 1)[codes]
    else:
        distinct, words = np.unique(codes, return_inverse=True)
    return _Outcomes(counts, cells, words, distinct >> low, np.ones(cells[-1] + 1, np.int64))


def _told(outcomes: _Outcomes) -> tuple[float, Floats]:
    """The nats that the moment tells of the last bin, over all events; and each word's count."""
    from scipy.special import digamma, entr

    counts, cells, words, histories, alike = outcomes
    totals = _word_counts(outcomes)
    events = np.bincount(histories, totals)
    shares = totals / events.clip(1)[histories]
    sizes = np.bincount(cells, counts).astype(np.int64)
    # A history that is always followed by the same bin has nothing to tell.
    live = np.flatnonzero((shares[words] < 1) & (counts > 0))
    if not len(live):
        return 0.0, totals
    kinds, (word, count, size) = _tallied(
        alike[cells[live]], words[live], counts[live], sizes[cells[live]]
    )
    concentration = _fitted_concentration(kinds, shares[word], count, size)

    def moment(weight: Floats) -> Floats:
        terms: Floats = weight * digamma(weight + 1)
        return terms

    # A cell's posterior mean entropy is ψ(A + 1) - Σ a·ψ(a + 1) / A, with A the sum of the a's.
    prior, whole = concentration * shares[word], concentration + size
    unseen = np.bincount(histories, moment(concentration * shares))[histories[word]]
    noise = count * (digamma(whole + 1) - unseen / whole)
    noise -= size * (moment(prior + count) - moment(prior)) / whole
    return float(events[histories] @ entr(shares) - kinds @ noise), totals


def _tallied(weights: Bins, *columns: Bins) -> tuple[Bins, tuple[Bins, ...]]:
    """The distinct rows of the columns, and the weight of each."""
    shape = [int(column.max()) + 1 for column in columns]
    codes = np.ravel_multi_index(columns, shape)
    distinct, counts = np.unique(codes, return_counts=True)
    heavy = np.flatnonzero(weights > 1)
    np.add.at(counts, distinct.searchsorted(codes[heavy]), weights[heavy] - 1)
    return counts, np.unravel_index(distinct, shape)


def _fitted_concentration(weights: Bins, shares: Floats, counts: Bins, sizes: Bins) -> float:
    """The likeliest under the Dirichlet-multinomial law; of equals, the one that tells least."""
    from scipy.special import gammaln

    # Against all moments being alike, only trials that meet in a cell change the likelihood.
    def rising(base: Floats, steps: Bins) -> Floats:
        terms: Floats = gammaln(base + steps) - gammaln(base) - steps * np.log(base)
        return terms

    cells = np.bincount(sizes, weights * counts / sizes)
    met = np.flatnonzero(cells[2:]) + 2
    again = counts > 1

    def likeliest(grid: Floats) -> Floats:
        likelihood = rising(grid * shares[again], counts[again]) @ weights[again]
        likelihood -= rising(grid, met) @ cells[met]
        best: Floats = grid[likelihood.argmax()]
        return best

    return float(likeliest(likeliest(_CONCENTRATIONS) * _REFINEMENTS)[0])
