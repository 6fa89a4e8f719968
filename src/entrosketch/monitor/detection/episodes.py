"""Joining each window's findings into episodes, which start, are updated and end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple, TypeVar

from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.findings import (
    FLOODS,
    OUTAGE,
    SCAN,
    SHIFT,
    SPREAD_FLOOD,
    Finding,
    Size,
)
from entrosketch.monitor.filters.signatures import vectors_of
from entrosketch.monitor.results import Episode, Filter, Signature, Span
from entrosketch.monitor.sampling.addresses import adjoin, enclosing, network_of, overlap

OPEN, ENDED, ACCEPTED = "open", "ended", "accepted"

# More alarms of one kind than this at once are more than anyone can act on.
_MOST_OPEN = 8
# More keys are held than shown, so that one which is steadily sixth can still rise.
_KEYS_SHOWN, _KEYS_HELD, _TARGETS_HELD = 5, 32, 64
# Choosing a filter costs as much as all else in a window, so it is kept for a while.
_WINDOWS_DESCRIBED = 8

Number = TypeVar("Number", int, float)


class Changes(NamedTuple):
    alarm: Episode | None = None
    started: tuple[Episode, ...] = ()
    updated: tuple[Episode, ...] = ()
    ended: tuple[Episode, ...] = ()


class Context(NamedTuple):
    """What episodes need to know of the window in which things were found."""

    span: Span
    features: list[str]
    """Those whose entropy has left its range."""
    size: Callable[[Finding], Size]
    describe: Callable[[Finding], tuple[Signature | None, Filter | None]]


@dataclass
class _Running:
    episode: Episode
    calm: int = 0
    weight: float = 0
    sources: dict[str, float] = field(default_factory=dict)
    targets: dict[str, float] = field(default_factory=dict)
    age: int = 0
    """In windows that do not overlap."""
    heaviest: float = 0
    announced: float = 0
    """Its weight in the window in which it started or was last updated."""
    vectors: dict[str, float] = field(default_factory=dict)
    """The most that each has weighed in a window."""

    def extend(self, finding: Finding, context: Context) -> bool:
        """Returns whether there is news in it."""
        old, size, weight = self.episode, context.size(finding), float(finding.weights.sum())
        # The last window may hold only its tail, among whatever else was unanswered.
        telling = weight * thresholds.GROWN >= self.heaviest or not old.windows
        new = self._renamed(finding, weight)
        if telling and finding.kind in (*FLOODS, SCAN):
            for name, share in vectors_of(finding.rows, finding.kind == SCAN).items():
                self.vectors[name] = max(self.vectors.get(name, 0), share * weight)
        vectors = tuple(sorted(self.vectors, key=lambda name: -self.vectors[name]))
        severity = "major" if size.major else old.severity
        news = len(vectors) > len(old.vectors) or severity != old.severity
        news |= weight >= thresholds.GROWN * self.announced > 0
        due = old.windows < thresholds.LASTING_WINDOWS or old.windows % _WINDOWS_DESCRIBED == 0
        if telling and (news or due or self.calm > 1 or new.targets != old.targets):
            signature, rules = context.describe(finding)
            new = replace(new, signature=signature, filter=rules, direction=finding.direction)
        self.announced = weight if news or not self.announced else self.announced
        self.calm, self.weight, self.heaviest = 0, self.weight + weight, max(self.heaviest, weight)
        self.sources = _with_heaviest(self.sources, finding.heaviest("source"))
        self.targets = _with_heaviest(self.targets, finding.heaviest("target"))
        self.episode = replace(
            new,
            end=context.span.end,
            windows=old.windows + 1,
            score=max(old.score, finding.score),
            share=max(old.share, size.share),
            features=tuple(dict.fromkeys([*old.features, *context.features])),
            top_sources=self._shares(self.sources),
            top_targets=self._shares(self.targets),
            vector=next(iter(vectors), None),
            vectors=vectors,
            severity=severity,
            packets_per_second=_peak(old.packets_per_second, size.packets_per_second),
            bits_per_second=_peak(old.bits_per_second, size.bits_per_second),
            sources=_peak(old.sources, size.sources),
        )
        return news

    def goes_on_in(self, finding: Finding) -> bool:
        old, pairs = self.episode, list(product(self.episode.targets, finding.targets))
        if old.kind in FLOODS and finding.kind in FLOODS:
            scattered = min(len(old.targets), len(finding.targets)) > 1
            return scattered or any(overlap(*pair) for pair in pairs)
        if old.kind == finding.kind == SCAN:
            return old.source == finding.source and (
                not pairs or any(_swept_together(*p) for p in pairs)
            )
        return old.kind == finding.kind and (old.kind == SHIFT or old.targets == finding.targets)

    def _renamed(self, finding: Finding, weight: float) -> Episode:
        kind, targets = self.episode.kind, self.episode.targets
        if kind == SCAN and len(targets) == len(finding.targets) == 1:
            targets = (enclosing(targets[0], finding.targets[0]) or "",)
        elif kind == finding.kind == SPREAD_FLOOD:
            earlier = (a for a in targets if not any(overlap(a, b) for b in finding.targets))
            targets = (*finding.targets, *earlier)[:_TARGETS_HELD]
        elif weight > self.heaviest:
            # The first window may hold only the start of an attack; the fullest one names it.
            kind, targets = finding.kind, finding.targets
        return replace(self.episode, kind=kind, targets=targets, target=next(iter(targets), None))

    def _shares(self, weights: dict[str, float]) -> tuple[tuple[str, float], ...]:
        shown = list(weights.items())[:_KEYS_SHOWN]
        return tuple((key, min(1.0, weight / (self.weight or 1))) for key, weight in shown)


class Episodes:
    def __init__(self) -> None:
        self._running: list[_Running] = []
        self._count = 0

    @property
    def open(self) -> list[Episode]:
        return [running.episode for running in self._running]

    def record(self, findings: list[Finding], context: Context) -> Changes:
        first_new = self._count + 1
        seen: dict[int, _Running] = {}
        updated = []
        for finding in sorted(findings, key=lambda finding: -finding.weights.sum()):
            running = self._matching(finding) or self._begin(finding, context.span)
            if running and (number := running.episode.id) not in seen:
                seen[number] = running
                if running.extend(finding, context) and number < first_new:
                    updated.append(running.episode)
        episodes = [running.episode for running in seen.values()]
        started = tuple(episode for episode in episodes if episode.id >= first_new)
        # A window shows one alarm, and a scan is always going on somewhere.
        alarm = max(episodes, key=lambda e: (e.kind in (*FLOODS, OUTAGE), e.id), default=None)
        return Changes(alarm, started, tuple(updated))

    def pass_window(self, pause: int) -> tuple[Episode, ...]:
        """Count one fresh window, and end what has been calm long enough or has lasted too long."""
        ended = []
        for running in list(self._running):
            kind, running.age = running.episode.kind, running.age + 1
            lasted = thresholds.ACCEPT_SHIFT if kind == SHIFT else thresholds.ACCEPT_ATTACK
            over = running.calm >= (pause if kind in FLOODS else thresholds.CALM_WINDOWS)
            if over or (running.age >= lasted and not running.calm and kind != OUTAGE):
                self._running.remove(running)
                ended.append(replace(running.episode, status=ENDED if over else ACCEPTED))
            running.calm += 1
        return tuple(ended)

    def snapshot(self) -> dict[str, Any]:
        return {"count": self._count, "open": [asdict(running) for running in self._running]}

    def restore(self, state: dict[str, Any], age: int) -> None:
        """`age` is for episodes that version 0.1.0 stored without one."""
        self._count = int(state["count"])
        self._running = [_restored({"age": age} | fields) for fields in state["open"]]

    def _matching(self, finding: Finding) -> _Running | None:
        return next((running for running in self._running if running.goes_on_in(finding)), None)

    def _begin(self, finding: Finding, span: Span) -> _Running | None:
        alike = [running for running in self._running if running.episode.kind == finding.kind]
        # Small ones must not keep a larger one from being reported, up to a hard limit.
        largest = finding.weights.sum() > max((running.heaviest for running in alike), default=0)
        if len(alike) >= _MOST_OPEN * (1 + largest):
            return None
        self._count += 1
        episode = unmeasured_episode(
            id=self._count,
            kind=finding.kind,
            target=None,
            targets=finding.targets,
            source=finding.source,
            **span._asdict(),
            status=OPEN,
            severity="minor",
        )
        self._running.append(_Running(episode))
        return self._running[-1]


def _swept_together(first: str, second: str) -> bool:
    """Hosts are scanned one by one, networks in a row, and paths all at once."""
    a, b = network_of(first), network_of(second)
    if a is None or b is None or overlap(first, second):
        return True
    return max(a.num_addresses, b.num_addresses) > 1 and adjoin(first, second)


def _peak(old: Number | None, new: Number | None) -> Number | None:
    return old if new is None else max(new, old or new)


def _with_heaviest(weights: dict[str, float], more: list[tuple[str, float]]) -> dict[str, float]:
    both: Counter[str] = Counter(weights)
    both.update(dict(more))
    return dict(both.most_common(_KEYS_HELD))


def unmeasured_episode(**known: Any) -> Episode:
    """One to which no window has yet added anything."""
    return Episode(
        windows=0, score=0.0, share=0.0, features=(), top_sources=(), top_targets=(), **known
    )


def restored_episode(episode: dict[str, Any]) -> Episode:
    """From what JSON made of its fields, as any release stored them."""
    fields = dict(episode)
    fields |= {name: int(episode[name]) for name in ("id", "start", "end", "windows")}
    fields |= {name: float(episode[name]) for name in ("score", "share")}
    fields["features"] = tuple(episode["features"])
    for many, one in ("targets", "target"), ("vectors", "vector"):
        fields[many] = tuple(map(str, episode.get(many, filter(None, [episode.get(one)]))))
    if signature := episode.get("signature"):
        constant = {name: tuple(values) for name, values in signature["constant"].items()}
        fields["signature"] = Signature(constant, tuple(signature["forged"]))
    if rules := episode.get("filter"):
        fields["filter"] = Filter(**rules)
    for name in ("top_sources", "top_targets"):
        fields[name] = tuple((str(key), float(share)) for key, share in episode[name])
    return Episode(**fields)


def _restored(state: dict[str, Any]) -> _Running:
    running = _Running(
        restored_episode(state["episode"]), int(state["calm"]), age=int(state["age"])
    )
    for name in "weight", "heaviest", "announced":
        setattr(running, name, float(state.get(name, 0)))
    state = {"vectors": dict.fromkeys(running.episode.vectors, 0)} | state
    for name in "sources", "targets", "vectors":
        setattr(running, name, {key: float(weight) for key, weight in state[name].items()})
    return running
