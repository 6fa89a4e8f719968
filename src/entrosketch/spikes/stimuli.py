"""Information about the stimulus, from each trial's count of spikes and from its word."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from entrosketch.spikes.decoding import decoded_information
from entrosketch.spikes.repeats import FEWEST_TRIALS
from entrosketch.spikes.results import StimulusInformation
from entrosketch.spikes.timeline import Segments
from entrosketch.spikes.words import Bins

# Trials times units times parts. The decoders then take about half a gigabyte.
_MOST_COUNTS = 1 << 21


class Responses:
    """Each unit's spikes in as much of each trial as the shortest has, since a trial's own length
    would give its stimulus away. Conditions with too few trials are left out.
    """

    def __init__(self, segments: Segments, *, binary: bool) -> None:
        sizes = Counter(segments.conditions)
        self._kept = np.array([sizes[name] >= FEWEST_TRIALS for name in segments.conditions], bool)
        names, self._stimuli = np.unique(segments.conditions[self._kept], return_inverse=True)
        self.conditions = len(names)
        self.bins = int(min(np.diff(segments.edges)[self._kept], default=0))
        self._edges, self._binary = segments.edges, binary
        self._units: list[tuple[Bins, Bins]] = []

    def add(self, bins: Bins) -> None:
        """One unit's spikes."""
        if self.conditions > 1:
            bins = np.unique(bins) if self._binary else bins
            trials = self._edges.searchsorted(bins, "right") - 1
            moments = bins - self._edges[trials]
            kept = self._kept[trials] & (moments < self.bins)
            self._units.append(((self._kept.cumsum() - 1)[trials[kept]], moments[kept]))

    def information(
        self, lengths: Sequence[int], bin_seconds: float, base: float, confidence: float, seed: int
    ) -> dict[int, StimulusInformation]:
        """By the number of equal parts that a trial is cut into. One part is the count."""
        found, trials = {}, len(self._stimuli)
        for parts in {1, *lengths} if self._units else ():
            if parts > self.bins or trials * len(self._units) * parts > _MOST_COUNTS:
                continue
            cells = (trial * parts + moment * parts // self.bins for trial, moment in self._units)
            counts = [np.bincount(c, minlength=trials * parts).reshape(trials, -1) for c in cells]
            random = np.random.default_rng(seed)
            *nats, marked = decoded_information(
                np.hstack(counts), self._stimuli, confidence, random
            )
            value, low, high, shuffled = (number / math.log(base) for number in nats)
            seconds = float(f"{self.bins * bin_seconds:.12g}")
            found[parts] = StimulusInformation(
                value, low, high, shuffled, marked, self.conditions, trials, seconds
            )
        return found
