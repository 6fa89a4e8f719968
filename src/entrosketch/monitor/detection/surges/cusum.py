"""The memory and the decision that all surge tests share.

Each test gives counts, by key. A count x is compared with a limit m, made from that key's past. Its
evidence is x ln(x/m) − (x − m), the logarithm of a Poisson likelihood ratio, less 1 so that
thousands of keys do not all creep up. Evidence is added up over windows, as in Page's CUSUM.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import astuple, dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from entrosketch.monitor import thresholds
from entrosketch.monitor.sampling.rows import Mask

_MOST_KEYS = 16_384


class Scope(IntEnum):
    """Where a count's rows go. A surge in a wider scope may be explained by a narrower one."""

    SCAN = 0
    """They come from one source."""
    SERVICE = 1
    HOST = 2
    NETWORK = 3
    """A /24 or /64, or a whole web site."""
    WIDE_NETWORK = 4
    EVERYWHERE = 5


class Count(NamedTuple):
    key: int
    scope: Scope
    amount: float
    unit: float
    """The amount that is one piece of evidence."""
    allowed: float
    """The amount that needs no past. Infinite if the count is only to be learnt."""
    rows: Callable[[], Mask]
    margin: float = 1
    """How many times its peak it may reach."""
    family: int | None = None
    """The key under which the peak of all counts of its sort is kept, if that applies too."""
    harmless: Callable[[], bool] = lambda: False
    """Asked only of a count that is over its limit."""


@dataclass
class Surge:
    count: Count
    limit: float
    evidence: float
    """Added up."""
    sure: bool


@dataclass(slots=True)
class Past:
    """What one key's counts have been."""

    window: int
    """When its peak last faded."""
    peak: float = 0
    new_high: float = 0
    """Not yet part of the peak."""
    new_high_since: int = 0
    accepted: bool = False
    """Its peak is an attack's, and says nothing of its family."""


@dataclass(slots=True)
class Suspicion:
    """A key that is over its limit, or has lately been part of an alarm."""

    family: int | None
    is_scan: bool
    age: int = 0
    calm: int = 0
    run: int = 0
    evidence: float = 0
    highest: float = 0
    alarmed: bool = False


class Cusum:
    def __init__(self, sensitivity: float) -> None:
        self.windows = 0
        self._sensitivity = sensitivity
        self._pasts: dict[int, Past] = {}
        self._suspicions: dict[int, Suspicion] = {}
        self._fading = 1.0
        """Of a peak, in one window."""

    def peak(self, key: int | None) -> float:
        past = None if key is None else self._pasts.get(key)
        return self._faded(past).peak if past else 0

    def surges(self, counts: Iterable[Count], growth: float, fresh: bool) -> list[Surge]:
        """The counts that are over their limits, when all traffic is `growth` times its usual size.

        A window that is not `fresh` overlaps the last one that was added, so it must stand alone.
        """
        found = []
        for count in counts:
            if count.amount <= count.allowed:
                continue
            peak = growth * max(self.peak(count.key), self.peak(count.family))
            before = self._suspicions.get(count.key) or Suspicion(None, False)
            limit = max(count.allowed, count.margin * peak)
            # Once a surge has the evidence, it need only stay above its peak to show that it lasts.
            proven = not before.alarmed and before.evidence >= thresholds.LASTING_EVIDENCE
            least = max(count.allowed, peak) if proven else limit
            evidence = evidence_of(count.amount / count.unit, least / count.unit)
            if evidence <= 0 or count.harmless():
                continue
            evidence = evidence + before.evidence if fresh else max(evidence, before.evidence)
            lasting = before.run + fresh >= thresholds.LASTING_WINDOWS
            lasting &= self.windows >= thresholds.LEARNING_WINDOWS
            needed = thresholds.LASTING_EVIDENCE if lasting else thresholds.INSTANT_EVIDENCE
            # Many scanners often probe one port at once. So a single window's burst at a port
            # raises an alarm only if the host's count shows it too.
            enough = evidence * self._sensitivity >= needed and (
                lasting or count.scope != Scope.SERVICE
            )
            # A weak attack dips now and then, and need not prove itself again.
            sure = before.alarmed or enough
            found.append(Surge(count, limit, evidence, sure))
        return found

    def learn(
        self, counts: Iterable[Count], surges: Iterable[Surge], seconds: float, pause: int
    ) -> None:
        """An alarmed key is under suspicion until it has been calm for `pause` windows."""
        self._fading = peak_fading(seconds)
        self.windows += 1
        learning = self.windows <= thresholds.LEARNING_WINDOWS
        over = {surge.count.key: surge for surge in surges if surge.sure or not learning}
        for count in counts:
            if count.key not in over:
                self._learn(count.key, count.amount, count.family)
        for key, surge in over.items():
            count = surge.count
            now = self._suspicions.setdefault(
                key, Suspicion(count.family, count.scope == Scope.SCAN)
            )
            now.run, now.evidence, now.calm = now.run + 1, surge.evidence, -1
            now.highest, now.alarmed = max(now.highest, count.amount), surge.sure
        for key, suspicion in list(self._suspicions.items()):
            suspicion.age, suspicion.calm = suspicion.age + 1, suspicion.calm + 1
            if suspicion.calm:
                suspicion.run, suspicion.evidence = 0, 0
            if suspicion.calm > pause * suspicion.alarmed:
                # A flood is never learnt. A burst that came to nothing is, and so is a scanner.
                del self._suspicions[key]
                if suspicion.is_scan or not suspicion.alarmed:
                    self._raise_peak(key, suspicion.highest)
                    self._raise_peak(suspicion.family, suspicion.highest)
        if len(self._pasts) > _MOST_KEYS:
            pasts = sorted(self._pasts.items(), key=lambda item: -self._faded(item[1]).peak)
            self._pasts = dict(pasts[: _MOST_KEYS * 3 // 4])

    def accept(self, least_age: int) -> None:
        """Take the counts that have been under suspicion for so many windows as usual."""
        for key, suspicion in list(self._suspicions.items()):
            if suspicion.age >= least_age:
                del self._suspicions[key]
                self._raise_peak(key, suspicion.highest)
                self._pasts[key].accepted = True

    def _learn(self, key: int, amount: float, family: int | None = None) -> None:
        past = self._past(key)
        # At first there is no peak yet to protect.
        if self.windows <= thresholds.PEAK_DELAY:
            past.peak = max(past.peak, amount)
        elif amount > past.peak:
            past.new_high_since = past.new_high_since if past.new_high else self.windows
            past.new_high = max(past.new_high, amount)
        if family is not None and not past.accepted:
            self._learn(family, amount)

    def _raise_peak(self, key: int | None, amount: float) -> None:
        if key is not None:
            past = self._past(key)
            past.peak = max(past.peak, amount)

    def _past(self, key: int) -> Past:
        past = self._pasts.get(key)
        return self._faded(past) if past else self._pasts.setdefault(key, Past(self.windows))

    def _faded(self, past: Past) -> Past:
        if age := self.windows - past.window:
            if past.new_high and self.windows - past.new_high_since >= thresholds.PEAK_DELAY:
                past.peak, past.new_high = max(past.peak, past.new_high), 0
            past.peak *= self._fading**age
            past.window = self.windows
        return past

    def snapshot(self) -> dict[str, Any]:
        # Hashes go as text, since many JSON readers round large numbers.
        return {
            "windows": self.windows,
            "fading": self._fading,
            "pasts": {f"{key:x}": _fields(past) for key, past in self._pasts.items()},
            "suspicions": {f"{key:x}": astuple(one) for key, one in self._suspicions.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.windows, self._fading = int(state["windows"]), float(state["fading"])
        self._pasts = {int(k, 16): Past(*checked(v)) for k, v in state["pasts"].items()}
        self._suspicions = {
            int(key, 16): Suspicion(family, *checked(rest))
            for key, (family, *rest) in state["suspicions"].items()
        }
        ahead = any(past.window > self.windows for past in self._pasts.values())
        if ahead or not 0 < self._fading <= 1:
            raise ValueError("a baseline holds impossible numbers")


def peak_fading(seconds: float) -> float:
    """What is left of a peak after one window. However long that is, a peak outlasts a mean."""
    return float(0.5 ** min(seconds / thresholds.PEAK_HALF_LIFE, 1 / thresholds.MEAN_WINDOWS))


def evidence_of(count: float, limit: float) -> float:
    return count * math.log(count / limit) - (count - limit) - 1 if count > limit else -1


def _fields(past: Past) -> list[float]:
    return [getattr(past, name) for name in Past.__slots__]


def checked(values: list[Any]) -> list[Any]:
    if not all(0 <= value < math.inf for value in values):
        raise ValueError("a baseline holds impossible numbers")
    return values
