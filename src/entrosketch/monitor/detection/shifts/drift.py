"""Evidence from a column's mix of values, which can change while its entropy does not.

A mix is the share of a window in each of a few hundred buckets of hashed values, and the share that
is missing. Merging values never adds to a divergence, so what the buckets show has really changed.
The distance of two mixes is the root of their Jensen–Shannon divergence in bits, from 0 to 1. How
far an ordinary window lies from the usual mix is learnt, since real events come in bursts.
"""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.shifts.moments import Moments, rate_after, stored_floats
from entrosketch.monitor.sampling.rows import Floats
from entrosketch.sketches.chance import divergence_terms
from entrosketch.sketches.entropy_sketch import EntropyCore

# Two given values share a bucket once in so many columns. More would swell every snapshot.
_BUCKETS = 512
# In bits, times the events. By chance a bucket adds at most half a bit for each event expected in
# it, and never much more than a quarter of a bit, which it nears at about one event.
_CHANCE_AN_EVENT, _CHANCE_A_BUCKET = 0.5, 0.25
# A column whose name ends in one of these moves on to new values as a matter of course.
_CALENDAR = re.compile(
    r"(?:^|[\W_]|(?<=[a-z])(?=[A-Z]))"
    r"(?i:year|quarter|month|week|weekday|day|date|dt|hour|minute|time|datetime|timestamp|ts)$"
)


def mixes_of(cores: Sequence[EntropyCore], events: int, names: Sequence[str]) -> Floats:
    """A row for each column: the buckets' shares, then the share missing.

    A column that is named as part of a date has one bucket, so only its missing share is followed.
    """
    mixes = np.zeros((len(cores), _BUCKETS + 1))
    for mix, core, name in zip(mixes, cores, names, strict=True):
        if core.total:
            counts = np.ones(1) if _CALENDAR.search(name) else core.cell_values()[0]
            mix[:-1] = np.bincount(np.arange(len(counts)) % _BUCKETS, counts, _BUCKETS)
            mix *= (1 - core.missing / events) / mix.sum()
        mix[-1] = 1 - mix.sum()
    return mixes.clip(0)


class MixBaseline:
    def __init__(self, features: int) -> None:
        self._windows = 0
        self._mixes = np.zeros((features, _BUCKETS + 1))
        self._usual = Moments(features)
        """Of the distance. The first window sets the mix, so this has one window fewer."""

    def scores(self, mixes: Floats | None, rows: float) -> Floats:
        """How many standard deviations further from its usual mix each column is than usual."""
        if mixes is None or self._windows < thresholds.LEARNING_WINDOWS:
            return np.zeros(len(self._mixes))
        # A window thinner than those learnt from lies further out by chance alone.
        chance = np.minimum(_CHANCE_AN_EVENT * self._mixes, _CHANCE_A_BUCKET / rows).sum(axis=1)
        further = self._distances(mixes) - np.maximum(self._usual.mean, np.sqrt(chance))
        scores: Floats = further / self._usual.deviation(_CHANCE_A_BUCKET / rows)
        return scores.clip(0)

    def learn(self, mixes: Floats | None) -> None:
        if mixes is None:
            return
        if self._windows:
            self._usual.learn(self._distances(mixes))
        self._mixes += rate_after(self._windows) * (mixes - self._mixes)
        self._windows += 1

    def snapshot(self) -> dict[str, Any] | None:
        if not self._windows:
            return None
        return {"windows": self._windows, "mixes": self._mixes.tolist(), **self._usual.snapshot()}

    def restore(self, state: dict[str, Any] | None) -> None:
        """With no state, as in a snapshot of version 0.1.0, the mixes are learnt afresh."""
        if state:
            self._windows = max(0, int(state["windows"]))
            self._mixes = stored_floats(state["mixes"], self._mixes.shape)
            self._usual.restore(state, self._windows - 1)

    def _distances(self, mixes: Floats) -> Floats:
        bits: Floats = divergence_terms(mixes, self._mixes).sum(axis=1) / math.log(2)
        distances: Floats = np.sqrt(bits.clip(0))
        return distances
