"""The paper's own test: a feature's entropy has left the range that is expected of it.

The range starts from the learnt mean and allows for two harmless causes, each by a bound. More
traffic of the same kind adds at most the logarithm of its growth. A few conversations that take a
share p leave between (1 − p)·H and that plus h(p) and p times their own entropy.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.shifts.drift import MixBaseline
from entrosketch.monitor.detection.shifts.moments import (
    Moments,
    UsualShares,
    rate_after,
    stored_floats,
)
from entrosketch.monitor.sampling.rows import Floats, Mask

# The bounds divide by the share that is left.
_NEARLY_ALL = 0.999


class Entropies(NamedTuple):
    """One window's. The arrays have an entry for each feature, in bits."""

    values: Floats
    errors: Floats
    """The sketch's standard error."""
    totals: Floats
    """The weight of the events that have the feature."""
    events: int
    mixes: Floats | None
    """From `drift.mixes_of`. None for traffic, in which hosts come and go all the time."""
    conversations: dict[int, float] = {}  # noqa: RUF012 - never changed
    """The large ones' shares."""
    conversation_bits: float = 0
    """The entropy that one of them may have of its own."""
    rows: float = math.inf
    """How many equal events would be as noisy."""
    harmless: float = 0
    """A share that may hold any keys: the part of long records that belongs to earlier windows,
    or a web site's busiest client, which may be a crawler."""


class Expected(NamedTuple):
    mean: Floats
    low: Floats
    high: Floats
    deviation: Floats
    scores: Floats
    """Standard deviations outside the range, or of the mix's drift if that is more."""


class EntropyBaseline:
    def __init__(self, features: int) -> None:
        self.usual = Moments(features)
        self._log_totals = np.zeros(features)
        self._conversations = UsualShares()
        self._turnover = np.zeros(2)
        """The shares that conversations gain and lose in any window, which the variance holds."""
        self._mixes = MixBaseline(features)

    def expect(self, now: Entropies) -> Expected:
        unusual = (self._conversation_changes(now) - self._turnover) / (1 - self._turnover)
        mean, (gained, lost) = self.usual.mean.copy(), unusual.clip(0).tolist()
        growth = np.log2(1 + now.totals) - self._log_totals + math.log2((1 - gained) / (1 - lost))
        low = np.maximum(mean - _most_added(lost, now.conversation_bits), 0) / (
            1 - lost
        ) + np.minimum(growth, 0)
        high = mean / (1 - lost) + np.maximum(growth, 0)
        low, high = (
            low * (1 - gained),
            high * (1 - gained) + _most_added(gained, now.conversation_bits),
        )
        low *= 1 - now.harmless
        high += _most_added(now.harmless, math.log2(1 + now.rows))
        low, high = np.minimum(low, mean), np.maximum(high, mean)
        deviation = self.usual.deviation(thresholds.ONE_EVENT_DEVIATION**2 / now.rows, now.errors)
        outside = np.abs(now.values - np.clip(now.values, low, high))
        scores = np.maximum(outside / deviation, self._mixes.scores(now.mixes, now.rows))
        return Expected(mean, low, high, deviation, scores)

    def learn(self, now: Entropies) -> None:
        rate = rate_after(self.usual.windows)
        self.usual.learn(now.values)
        self._log_totals += rate * (np.log2(1 + now.totals) - self._log_totals)
        if self.usual.windows > 1:
            changes = self._conversation_changes(now) - self._turnover
            self._turnover += changes / min(self.usual.windows, thresholds.MEAN_WINDOWS)
        self._conversations.learn(now.conversations, rate)
        self._mixes.learn(now.mixes)

    def snapshot(self) -> dict[str, Any]:
        learnt = self.usual.snapshot() | {
            "log_totals": self._log_totals.tolist(),
            "conversations": self._conversations.snapshot(),
            "turnover": self._turnover.tolist(),
            "mixes": self._mixes.snapshot(),
        }
        return {"windows": self.usual.windows, "entropy": learnt}

    def restore(self, state: dict[str, Any]) -> EntropyBaseline:
        learnt = state["entropy"]
        self.usual.restore(learnt, state["windows"])
        self._log_totals = stored_floats(learnt["log_totals"], self._log_totals.shape)
        self._conversations.restore(learnt["conversations"])
        self._turnover = stored_floats(learnt.get("turnover", (0, 0)), (2,)).clip(0, _NEARLY_ALL)
        self._mixes.restore(learnt.get("mixes"))
        return self

    def _conversation_changes(self, now: Entropies) -> Floats:
        """The share gained by the conversations that gained most, and the share lost likewise."""
        changes = self._conversations.changes(now.conversations)
        gained = sum(max(change, 0) for change in changes[-thresholds.FEW_CONVERSATIONS :])
        lost = sum(max(-change, 0) for change in changes[: thresholds.FEW_CONVERSATIONS])
        return np.array([min(gained, _NEARLY_ALL), min(lost, _NEARLY_ALL)])


class EntropyTest:
    def __init__(self, features: int, sensitivity: float) -> None:
        self._features = features
        self._bars = np.array(thresholds.SHIFT_DEVIATIONS) / sensitivity
        self._normal = EntropyBaseline(features)
        self._next: EntropyBaseline | None = None
        """Learnt during an episode, to take over if it lasts."""
        self._former: EntropyBaseline | None = None
        """What was replaced, to come back without an alarm if the change is undone."""
        self._runs = np.zeros(features, np.intp)
        self._doubtful: list[Entropies] = []
        """Not learnt yet, since they may turn out to be the start of a shift."""

    @property
    def learning(self) -> bool:
        return self._normal.usual.windows < thresholds.LEARNING_WINDOWS

    def expect(self, now: Entropies) -> Expected | None:
        """Its range is that within which a feature is no evidence of anything."""
        if self.learning:
            return None
        expected = self._normal.expect(now)
        if self._former and self.moved(expected).any():
            former = self._former.expect(now)
            if not self.moved(former).any():
                self._normal, self._former, expected = self._former, self._normal, former
        reach = self._bars[-1] * expected.deviation
        # No entropy passes the logarithm of the number of events, and a chart's band should not.
        high = np.minimum(expected.high + reach, np.maximum(math.log2(now.events), expected.mean))
        return expected._replace(low=np.maximum(expected.low - reach, 0), high=high)

    def moved(self, expected: Expected) -> Mask:
        moved: Mask = expected.scores >= self._bars[-1]
        return moved

    def is_sure(self, expected: Expected) -> bool:
        return bool((expected.scores >= self._bars[self._runs]).any())

    def learn(self, now: Entropies, expected: Expected | None, alarmed: bool) -> None:
        """Into the baseline if all is calm, and else into the one that may replace it."""
        held = len(self._bars) - 1
        if expected:
            self._runs = np.minimum(self._runs + 1, held) * self.moved(expected)
        if alarmed:
            self._doubtful.clear()
            self._next = self._next or EntropyBaseline(self._features)
            self._next.learn(now)
            return
        self._next = None
        self._doubtful.append(now)
        while len(self._doubtful) > held * self._runs.any():
            self._normal.learn(self._doubtful.pop(0))

    def accept(self) -> None:
        if self._next:
            self._normal, self._former, self._next = self._next, self._normal, None
        self._runs[:] = 0

    def snapshot(self) -> dict[str, Any]:
        baselines = {"normal": self._normal, "next": self._next, "former": self._former}
        stored = {name: one and one.snapshot() for name, one in baselines.items()}
        return stored | {"shift_runs": self._runs.tolist()}

    def restore(self, state: dict[str, Any]) -> None:
        self._normal.restore(state["normal"])
        self._next, self._former = (
            EntropyBaseline(self._features).restore(state[name]) if state[name] else None
            for name in ("next", "former")
        )
        self._runs[:] = np.clip(state["shift_runs"], 0, len(self._bars) - 1)


def _most_added(share: float, own_bits: float) -> float:
    if not 0 < share < 1:
        return 0.0
    mixing = -share * math.log2(share) - (1 - share) * math.log2(1 - share)
    return mixing + share * own_bits
