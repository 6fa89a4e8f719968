"""The safety net: no large change in the amount of traffic is silent, whatever it consists of."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.shifts.moments import UsualShares, large_shares, stored_floats
from entrosketch.monitor.detection.surges.cusum import evidence_of, peak_fading
from entrosketch.monitor.sampling.rows import Floats, Mask
from entrosketch.monitor.traffic.feed import Traffic
from entrosketch.questions.index import numbered

_PACKETS = 1


class Load(NamedTuple):
    """One window's. The arrays hold its events, its packets and its weight."""

    totals: Floats
    trimmed: Floats
    """With none of the few largest conversations counted for more than the next."""
    observed: Floats
    """How many observations each total rests on."""
    targets: dict[int, float]
    """The large ones' shares of the trimmed weight."""
    answered: bool
    """Whether most of its events are part of working exchanges."""

    @classmethod
    def of(cls, traffic: Traffic, rows: Mask) -> Load:
        t = traffic
        conversations = numbered(t.sources + t.targets)[0]
        sums = np.stack(
            [np.bincount(conversations, w * rows) for w in (t.events, t.packets, t.weights)]
        )
        few = min(thresholds.FEW_CONVERSATIONS + 1, sums.shape[1])
        caps = np.partition(sums, -few, axis=1)[:, -few, None] * (
            few > thresholds.FEW_CONVERSATIONS
        )
        observed = np.array([t.events @ rows, *[t.observed * t.rows["scale"] @ rows] * 2])
        totals, trimmed = sums.sum(axis=1), np.minimum(sums, caps).sum(axis=1)
        # With no sources, each target is one conversation, and trimming would hide what gained.
        kept = (caps[-1] / np.maximum(sums[-1], caps[-1]).clip(1e-300)) ** t.sources.any()
        targets = large_shares(t.targets, t.weights * rows * kept[conversations])
        answered = bool(t.events @ (rows & t.unanswered) < totals[0] / 2)
        return cls(totals / t.windows, trimmed / t.windows, observed, targets, answered)


class LoadTest:
    def __init__(self) -> None:
        self._windows = 0
        self._totals, self._trimmed, self._peak = np.zeros((3, 3))
        """The usual trimmed amounts are root mean squares, which bursts raise more than means."""
        self._targets = UsualShares()
        self._run = 0
        self._highest = np.zeros(3)
        """In that run."""

    @property
    def learning(self) -> bool:
        return self._windows < thresholds.LEARNING_WINDOWS

    @property
    def usual_packets(self) -> float:
        """In a window, downloads apart."""
        return float(self._trimmed[_PACKETS] or self._totals[_PACKETS])

    def least_events(self, now: Load) -> float:
        """What an attack must have. A burst or a download beside it does not make it smaller."""
        return thresholds.LEAST_SHARE * float((self._trimmed if self._windows else now.trimmed)[0])

    def growth(self, now: Load) -> float:
        """How far all traffic has grown alike. A download or a flood alone is no growth."""
        large = [(k, s) for k, s in self._targets.shares.items() if s >= thresholds.LEAST_SHARE]
        if len(large) < thresholds.FEW_CONVERSATIONS or not self._trimmed[-1]:
            return 1
        ratios = sorted(now.targets.get(key, 0) / share for key, share in large)
        # If the median share rose, some other target lost. That is noise, so the growth of all
        # targets is held to the growth of the whole.
        kept = min(ratios[len(ratios) // 2], 1)
        return max(1.0, float(kept * now.trimmed[-1] / self._trimmed[-1]))

    def gains(self, now: Load) -> dict[int, float]:
        """How much more weight than usual each large target has, as a share of the window."""
        shrunk = min(1, self._totals[-1] / (now.totals[-1] or 1))
        return {k: s - shrunk * self._targets.shares.get(k, 0) for k, s in now.targets.items()}

    def score(self, now: Load) -> float:
        """In standard deviations of a count; 0 unless it is a large change.

        A burst must last before it counts, unless it is far higher than any before it. Working
        traffic is burstier, since one web page is a hundred flows, so it must be higher still.
        """
        large = self._is_large(now)
        if self._run + 1 < thresholds.LASTING_WINDOWS:
            large &= now.trimmed > thresholds.PEAK_MARGIN * self._peak
            large &= now.totals >= thresholds.LARGE_CHANGE * (1 + now.answered) * self._totals
        if not large.any():
            return 0
        place = large.argmax()
        seen = now.observed[place]
        return math.sqrt(
            2 * max(evidence_of(seen, seen * self._totals[place] / now.totals[place]), 1)
        )

    def learn(self, now: Load, seconds: float) -> None:
        self._peak *= peak_fading(seconds)
        if self._is_large(now).any():
            self._run += 1
            self._highest = np.maximum(self._highest, now.trimmed)
            return
        self._peak = np.max([self._peak, self._highest, now.trimmed], axis=0)
        self._run, self._highest = 0, np.zeros(3)
        self._windows += 1
        rate = 1 / min(self._windows, thresholds.MEAN_WINDOWS)
        self._totals += rate * (now.totals - self._totals)
        self._trimmed = np.sqrt(self._trimmed**2 + rate * (now.trimmed**2 - self._trimmed**2))
        self._targets.learn(now.targets, rate)

    def accept(self, now: Load) -> None:
        if self._run:
            self._totals, self._trimmed = now.totals.copy(), now.trimmed.copy()

    def _is_large(self, now: Load) -> Mask:
        large: Mask = now.totals >= thresholds.LARGE_CHANGE * self._totals
        large &= now.trimmed > thresholds.TIMES_ALL_TRAFFIC * self._trimmed
        large &= now.observed * now.trimmed >= thresholds.FEWEST_PACKETS * now.totals
        return large & (not self.learning) & (self._totals > 0)

    def snapshot(self) -> dict[str, Any]:
        amounts = {name: getattr(self, f"_{name}").tolist() for name in _AMOUNTS}
        return amounts | {
            "windows": self._windows,
            "run": self._run,
            "targets": self._targets.snapshot(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        for name in _AMOUNTS:
            setattr(self, f"_{name}", stored_floats(state[name], (3,)))
        self._windows, self._run = max(0, int(state["windows"])), int(state["run"])
        self._targets.restore(state["targets"])


_AMOUNTS = "totals", "trimmed", "peak", "highest"
