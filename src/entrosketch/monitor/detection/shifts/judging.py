"""Runs the tests of the whole window on what the surge tests have left unexplained."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.findings import SHIFT, Finding
from entrosketch.monitor.detection.shifts.entropy import Entropies, EntropyTest, Expected
from entrosketch.monitor.detection.shifts.load import Load, LoadTest
from entrosketch.monitor.detection.shifts.moments import large_shares
from entrosketch.monitor.sampling.rows import Mask, Rows, weights_of
from entrosketch.monitor.traffic.feed import Traffic
from entrosketch.questions.index import numbered


class Shift(NamedTuple):
    finding: Finding | None
    load: Load
    entropies: Entropies | None
    expected: Expected | None
    moved: list[int]
    """The features whose entropy has left its range."""
    explained: float
    """The share of the window that is part of a named attack."""


class ShiftTest:
    def __init__(self, features: int, has_roles: bool, sensitivity: float) -> None:
        self.entropy = EntropyTest(features, sensitivity)
        self.load = LoadTest()
        self._has_roles = has_roles

    def judge(
        self, traffic: Traffic, load: Load, entropies: Entropies | None, claimed: Mask
    ) -> Shift:
        """`claimed` are the rows of named attacks, which `load` still includes."""
        explained = float(traffic.weights @ claimed) / (float(traffic.weights.sum()) or 1)
        if explained:
            load = Load.of(traffic, traffic.ordinary & ~claimed)
        score = self.load.score(load) if self._has_roles and not _dominates(explained) else 0
        large, moved = bool(score), []
        if expected := entropies and self.entropy.expect(entropies):
            moved = np.flatnonzero(self.entropy.moved(expected)).tolist()
            if explained < thresholds.LEAST_SHARE and self.entropy.is_sure(expected):
                score = max(score, float(expected.scores.max()))
        finding = self._finding(traffic, load, score, large) if score else None
        return Shift(finding, load, entropies, expected, moved, explained)

    def learn(self, shift: Shift, seconds: float, is_open: bool) -> None:
        """`is_open` says whether an episode of a shift is."""
        if self.load.learning or not _dominates(shift.explained):
            self.load.learn(shift.load, seconds)
        if shift.entropies:
            alarmed = is_open or shift.explained >= thresholds.LEAST_SHARE
            self.entropy.learn(shift.entropies, shift.expected, alarmed)

    def _finding(self, traffic: Traffic, load: Load, score: float, large: bool) -> Finding:
        """A `large` change always names the target that gained most."""
        gains = self.load.gains(load) or {int(traffic.targets[traffic.weights.argmax()]): 0}
        key = max(gains, key=lambda key: gains[key] if key else -1)
        named = key and (large or gains[key] >= thresholds.NAMED_GAIN)
        names = (traffic.name(traffic.targets == key, "target"),) if named else ()
        return Finding(SHIFT, names, None, score, traffic.rows, traffic.weights, traffic.labels)


def _dominates(share: float) -> bool:
    """Whether an attack is so much of a window that what it drags along could be a large change."""
    return share * thresholds.GROWN >= 1


def with_sample(entropies: Entropies, rows: Rows, is_web: bool) -> Entropies:
    """A window's entropies, with what its sample says of their noise and their harmless causes."""
    shares = weights_of(rows)
    shares /= shares.sum() or 1
    # The sample adds noise of its own only through the conversations, and a table has none.
    grains = shares if rows["source"].any() else shares / rows["scale"]
    noise = float(np.minimum(grains, thresholds.LEAST_SHARE) @ shares)
    pairs = rows["source"] + rows["target"]
    conversations = large_shares(pairs, shares) if rows["source"].any() else {}
    largest = max(conversations, key=conversations.__getitem__, default=0)
    ports = len(numbered(rows["dst_port"][pairs == largest])[1])
    harmless = float(shares @ (1 - rows["pace"]))
    if is_web:
        harmless = max(large_shares(rows["source"], shares).values(), default=0)
    return entropies._replace(
        conversations=conversations,
        conversation_bits=max(thresholds.CONVERSATION_BITS, math.log2(ports or 1)),
        rows=min(entropies.events, 1 / (noise or 1)),
        harmless=harmless,
    )
