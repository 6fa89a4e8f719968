"""Running means and variances that follow slow drift."""

from __future__ import annotations

from typing import Any

import numpy as np

from entrosketch.monitor import thresholds
from entrosketch.monitor.sampling.rows import Floats, Keys
from entrosketch.questions.index import numbered


def rate_after(windows: int) -> float:
    """How far one more window moves a mean. It is a plain average until the memory is full."""
    return 1 / min(windows + 1, thresholds.MEAN_WINDOWS // 3)


class Moments:
    """One mean and one variance for each feature."""

    def __init__(self, features: int) -> None:
        self.windows = 0
        self.mean, self.variance = np.zeros(features), np.zeros(features)

    def learn(self, values: Floats) -> None:
        change = values - self.mean
        if self.windows:
            squares = change**2
            self.variance += (squares - self.variance) / min(self.windows, thresholds.MEAN_WINDOWS)
        self.mean += rate_after(self.windows) * change
        self.windows += 1

    def deviation(self, chance: Floats | float, errors: Floats | float = 0) -> Floats:
        """The standard deviation to expect. `chance` is the variance of a thin window's count."""
        variance = np.maximum(self.variance, chance) + errors**2 + thresholds.LEAST_DEVIATION**2
        # From few windows it may be far too small, and a rare burst is unlikely to have been seen.
        deviation: Floats = np.sqrt(variance) * (1 + thresholds.LEARNING_WINDOWS / self.windows)
        return deviation

    def snapshot(self) -> dict[str, Any]:
        return {"mean": self.mean.tolist(), "variance": self.variance.tolist()}

    def restore(self, state: dict[str, Any], windows: int) -> None:
        self.windows = max(0, int(windows))
        self.mean = stored_floats(state["mean"], self.mean.shape)
        self.variance = stored_floats(state["variance"], self.mean.shape)


def large_shares(keys: Keys, weights: Floats) -> dict[int, float]:
    numbers, firsts = numbered(keys)
    shares = np.bincount(numbers, weights) / (weights.sum() or 1)
    large = shares >= thresholds.LEAST_SHARE
    return dict(zip(keys[firsts[large]].tolist(), shares[large].tolist(), strict=True))


class UsualShares:
    """The mean share of each prominent key. Any other key's is 0."""

    def __init__(self) -> None:
        self.shares: dict[int, float] = {}

    def changes(self, now: dict[int, float]) -> list[float]:
        """How far each key's share is from its mean, in rising order."""
        changes = now.copy()
        for key, share in self.shares.items():
            changes[key] = changes.get(key, 0) - share
        return sorted(changes.values())

    def learn(self, now: dict[int, float], rate: float) -> None:
        # One that is absent and far below the least that counts is forgotten.
        kept, least = 1 - rate, thresholds.LEAST_SHARE / 2
        self.shares = {k: s * kept for k, s in self.shares.items() if s >= least or k in now}
        for key, share in now.items():
            self.shares[key] = self.shares.get(key, 0) + rate * share

    def snapshot(self) -> dict[str, Any]:
        # Hashes go as text, since many JSON readers round large numbers.
        return {"keys": [f"{key:016x}" for key in self.shares], "mean": [*self.shares.values()]}

    def restore(self, state: dict[str, Any]) -> None:
        means = stored_floats(state["mean"], (len(state["keys"]),)).tolist()
        self.shares = dict(zip((int(key, 16) for key in state["keys"]), means, strict=True))


def stored_floats(values: Any, shape: tuple[int, ...]) -> Floats:
    array = np.array(values, np.float64)
    if array.shape != shape or not (np.isfinite(array) & (array >= 0)).all():
        raise ValueError("a baseline holds impossible numbers")
    return array
