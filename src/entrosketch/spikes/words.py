"""From binned spikes to the hashes of their overlapping words, without ever building a word.

Each bin's pattern becomes one 64-bit symbol, and a word is the tuple of its symbols. Tuples hash
part by part, so one pass gives the words of every length, however many bits they have. Silent
words are only counted, so the work follows the spikes and not the bins.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.keys.hashing import Hashes, hash_keys

Bins = NDArray[np.int64]

SILENCE = np.uint64(1)


class Patterns(NamedTuple):
    """The bins that hold a spike, in order, and a symbol for what each holds."""

    bins: Bins
    symbols: Hashes
    spikes: Bins
    """How many spikes each holds."""


class Words(NamedTuple):
    """Words of one length that hold a spike, in order."""

    length: int
    starts: Bins
    hashes: Hashes
    last: Hashes
    """If the words are split, the symbols of their last bins, which `hashes` then leaves out."""


def runs(values: NDArray[np.integer]) -> tuple[Bins, Bins]:
    """Where each run of equal values starts, and how long it is."""
    bounds = np.ones(len(values) + 1, np.bool_)
    np.not_equal(values[1:], values[:-1], out=bounds[1:-1])
    places = np.flatnonzero(bounds)
    return places[:-1], places[1:] - places[:-1]


def patterns_of(trains: Iterator[Bins], *, binary: bool, seed: int) -> Patterns:
    """Each train is in order. A symbol is the sum of a hash of (neuron, count) over the neurons
    that fired.
    """
    parts: list[Patterns] = []
    for neuron, train in enumerate(trains):
        firsts, counts = runs(train)
        symbols = hash_keys((neuron << 32) + (counts.clip(max=1) if binary else counts), seed)
        parts.append(Patterns(train[firsts], symbols, counts))
        # Joined as they come, a population takes little more room than its bins.
        if sum(len(part.bins) for part in parts[1:]) > max(len(parts[0].bins) // 2, 1 << 18):
            parts = [_joined(parts)]
    return parts[0] if len(parts) == 1 else _joined(parts)


def _joined(parts: list[Patterns]) -> Patterns:
    bins = np.concatenate([part.bins for part in parts])
    order = bins.argsort(kind="stable")
    bins = bins[order]
    firsts, _ = runs(bins)
    symbols = np.add.reduceat(np.concatenate([part.symbols for part in parts])[order], firsts)
    spikes = np.add.reduceat(np.concatenate([part.spikes for part in parts])[order], firsts)
    return Patterns(bins[firsts], symbols, spikes)


def words_of(
    patterns: Patterns,
    edges: Bins,
    lengths: Sequence[int],
    seed: int,
    slab: int = 2**62,
    *,
    split: bool = False,
) -> Iterator[Words]:
    """The words that cross none of `edges`: each length in turn, of `slab` words at most."""
    bins, longest = patterns.bins, lengths[-1]
    # No word sees across a silence of the longest length, so longer ones are cut to that.
    gaps = np.diff(bins, prepend=-1).clip(max=longest)
    places = gaps.cumsum() - 1
    size = int(places[-1]) + 1 if len(bins) else 0
    for first in range(0, size, slab):
        stop = min(first + slab, size)
        low, last, high = places.searchsorted([first, stop - 1, stop + longest - 1])
        symbols = np.full(stop - first + longest, SILENCE)
        symbols[places[low:high] - first] = patterns.symbols[low:high]
        # Each start belongs to the next spike.
        owners = slice(low, last + 1)
        skip = first - int(places[low] - gaps[low] + 1)

        def repeated(
            values: Bins, owners: slice = owners, cut: slice = slice(skip, skip + stop - first)
        ) -> Bins:
            return np.repeat(values, gaps[owners])[cut]

        spike = repeated(bins[owners])
        ahead = repeated(places[owners]) - np.arange(first, stop)
        starts = spike - ahead
        segment = edges.searchsorted(bins[owners], "right")
        room = (repeated(edges[segment]) - starts) * (starts >= repeated(edges[segment - 1]))
        hashes = np.zeros(stop - first, np.uint64)
        for length in range(1, longest + 1):
            if length in lengths:
                kept = np.flatnonzero((ahead < length) & (room >= length))
                if split:
                    yield Words(length, starts[kept], hashes[kept], symbols[length - 1 :][kept])
            _native.hash_tuple_parts(hashes, seed, symbols[length - 1 :], length == 1)
            if length in lengths and not split:
                yield Words(length, starts[kept], hashes[kept], symbols[:0])


def silent_words(lengths: Sequence[int], seed: int) -> Iterator[Hashes]:
    """The hash of the silent word of each length."""
    word, silence = np.empty(1, np.uint64), np.array([SILENCE])
    for length in range(1, lengths[-1] + 1):
        _native.hash_tuple_parts(word, seed, silence, length == 1)
        if length in lengths:
            yield word.copy()


def words_before(places: Bins, edges: Bins, length: int) -> Bins:
    """How many words start before each place."""
    words = (np.diff(edges) - length + 1).clip(0)
    segment = (edges.searchsorted(places, "right") - 1).clip(max=len(words) - 1)
    counts: Bins = (words.cumsum() - words)[segment]
    counts += np.minimum(places - edges[segment], words[segment])
    return counts
