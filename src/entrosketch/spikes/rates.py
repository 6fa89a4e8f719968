"""The entropy of a unit's words, whether there are enough, and the rate that they tend to."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from entrosketch.keys.hashing import Hashes
from entrosketch.keys.weights import Weights
from entrosketch.sketches.core import Core
from entrosketch.sketches.correction import corrected_entropy
from entrosketch.sketches.frequencies import Floats
from entrosketch.spikes.words import Bins, Patterns, runs, silent_words, words_before, words_of

# The halves alternate in stretches, so that slow drift does not pass for a lack of data.
_STRETCHES = 16
# Its arrays stay in the processor's cache.
_LONGEST_SLAB = 1 << 17
# The correction needs each word's count. This many, over all lengths, take about 130 MB.
_MOST_COUNTED_WORDS = 1 << 23
# A length is marked as undersampled when its entropy falls short by a hundredth. That happens at
# about ten words for each effective word.
_TOLERATED_BIAS = 0.01
_FEWEST_WORDS_A_PATTERN = 10


class WordCounts(NamedTuple):
    sketch: Core
    undersampled: bool
    corrected_nats: float | None


class _WordCounts:
    """Each word's exact count, until there are too many."""

    def __init__(self, most: int) -> None:
        self._most = most
        self._parts: list[tuple[Hashes, Bins]] | None = []

    def add(self, hashes: Hashes) -> None:
        if self._parts is not None:
            hashes = np.sort(hashes)
            firsts, counts = runs(hashes)
            self._parts.append((hashes[firsts], counts))
            if sum(len(counts) for _, counts in self._parts[1:]) > self._most // 4:
                self._join()

    def _join(self) -> None:
        if self._parts and len(self._parts) > 1:
            hashes, counts = map(np.concatenate, zip(*self._parts, strict=True))
            order = hashes.argsort(kind="stable")
            firsts, _ = runs(hashes[order])
            joined = hashes[order[firsts]], np.add.reduceat(counts[order], firsts)
            self._parts = [joined] if len(firsts) <= self._most else None

    def corrected_nats(self, silent: int) -> float | None:
        self._join()
        if self._parts is None:
            return None
        return corrected_entropy(np.concatenate([[silent], *(part[1] for part in self._parts)]))


def count_words(
    patterns: Patterns, edges: Bins, lengths: Sequence[int], blank: Core
) -> Iterator[WordCounts]:
    """For each length, all of which fit between some two of `edges`."""
    cuts = int(edges[-1]) * np.arange(_STRETCHES + 1) // _STRETCHES
    halves = {length: (blank.empty(), blank.empty()) for length in lengths}
    silent = {length: np.diff(words_before(cuts, edges, length)) for length in lengths}
    exact = {length: _WordCounts(_MOST_COUNTED_WORDS // len(lengths)) for length in lengths}
    for length, starts, hashes, _ in words_of(patterns, edges, lengths, blank.seed, _LONGEST_SLAB):
        sizes = np.diff(starts.searchsorted(cuts))
        silent[length] -= sizes
        odd = np.repeat(np.arange(_STRETCHES) % 2 == 1, sizes)
        for half, part in zip(halves[length], (hashes[~odd], hashes[odd]), strict=True):
            half.absorb(part, None)
        exact[length].add(hashes)
    for length, silence in zip(lengths, silent_words(lengths, blank.seed), strict=True):
        first, second = halves.pop(length)
        first.absorb(silence, Weights(silent[length][0::2].sum(keepdims=True)))
        second.absorb(silence, Weights(silent[length][1::2].sum(keepdims=True)))
        whole = first.copy()
        whole.combine(second)
        corrected = exact.pop(length).corrected_nats(int(silent[length].sum()))
        yield WordCounts(whole, _undersampled(whole, first, second), corrected)


def _undersampled(whole: Core, first: Core, second: Core) -> bool:
    """Bias falls about as 1/N, so what halving the data loses is about what remains.

    Overlapping words are not independent draws, so the rule for tables does not apply.
    """
    entropy = whole.entropy(2, 0.95)
    halved = sum(half.entropy(2, 0.95).value * half.total for half in (first, second)) / whole.total
    tolerated = max(_TOLERATED_BIAS * entropy.value, entropy.high - entropy.value)
    too_few = whole.total < _FEWEST_WORDS_A_PATTERN * 2**entropy.value
    return bool(too_few or entropy.value - halved > tolerated + 1e-9)


def fitted_lengths(lengths: Sequence[int], marked: Iterable[object]) -> list[int]:
    """The places of the lengths to extrapolate from: none, or at least two.

    Rates lie on a line only once words outlast the neuron's memory, so the short ones are left out:
    those under half of the longest that comes before any mark.
    """
    sound = next((place for place, mark in enumerate(marked) if mark), len(lengths))
    if sound < 2:
        return []
    shortest = min(lengths[sound - 1] / 2, lengths[sound - 2])
    return [place for place in range(sound) if lengths[place] >= shortest]


def limit_weights(lengths: Sequence[int], places: list[int]) -> Floats:
    """What each rate counts for where their line against 1/length meets infinitely long words."""
    x, weights = 1 / np.take(lengths, places), np.zeros(len(lengths))
    weights[places] = 1 / len(x) - x.mean() * (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    return weights
