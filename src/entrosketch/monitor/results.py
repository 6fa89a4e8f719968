"""What a monitor hands back: windows, and the episodes of alarm that they belong to."""

import datetime as dt
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

from entrosketch.common.pickling import public
from entrosketch.sketches.entropy_sketch import EntropySketch
from entrosketch.sketches.result import Estimate
from entrosketch.sources.times import SECOND

_EPOCH = dt.datetime(1970, 1, 1)


class Span(NamedTuple):
    start: int
    end: int
    timed: bool


@public("entrosketch.monitor")
class Baseline(NamedTuple):
    """A feature's usual entropy, and the range that this window may reach without suspicion."""

    value: float
    low: float
    high: float


@public("entrosketch.monitor")
@dataclass(frozen=True)
class Signature:
    """The header fields that hardly vary in an attack, with their values, and the random ones."""

    constant: dict[str, tuple[str, ...]] = field(hash=False)
    forged: tuple[str, ...]
    """The fields that look random, as spoofed ones do."""

    def __str__(self) -> str:
        text = ", ".join(f"{name} {'/'.join(values)}" for name, values in self.constant.items())
        forged = f"forged: {', '.join(self.forged)}" if self.forged else ""
        return "; ".join(filter(None, [text, forged]))


@public("entrosketch.monitor")
@dataclass(frozen=True)
class Filter:
    """Rules that match an attack, in three notations. They are only ever printed."""

    pcap: str
    """An expression for tcpdump."""
    nftables: str
    flowspec: str
    """These two hold one rule a line."""
    attack_share: float
    """How much of the attack's sample the rules match."""
    ordinary_share: float | None
    """Of the victim's other packets; None if it was seen to get none."""
    harmful: bool = False
    """Whether it would drop much of the victim's ordinary traffic."""


@public("entrosketch.monitor")
@dataclass(frozen=True, kw_only=True)
class Episode:
    """One alarm, from its first window to its latest. docs/alarms.md describes the fields."""

    id: int
    kind: str
    target: str | None
    source: str | None
    start: int
    end: int
    timed: bool
    status: str
    windows: int
    score: float
    share: float
    features: tuple[str, ...]
    top_sources: tuple[tuple[str, float], ...]
    top_targets: tuple[tuple[str, float], ...]
    targets: tuple[str, ...] = ()
    vector: str | None = None
    signature: Signature | None = None
    filter: Filter | None = None
    packets_per_second: float | None = None
    bits_per_second: float | None = None
    sources: int | None = None
    direction: str | None = None
    vectors: tuple[str, ...] = ()
    """Every vector that it has had, the largest first. `vector` is that one."""
    severity: str = "major"
    """`major` or `minor`. An episode stored without one is major, so that it is still heard."""

    def to_dict(self) -> dict[str, Any]:
        """As `--json` writes it."""
        fields = asdict(self) | _span(self.start, self.end, self.timed)
        del fields["timed"]
        for name in ("top_sources", "top_targets"):
            fields[name] = [{"key": key, "share": share} for key, share in fields[name]]
        if self.signature:
            constant = {name: list(values) for name, values in self.signature.constant.items()}
            fields["signature"] = {"constant": constant, "forged": list(self.signature.forged)}
        return fields | {name: list(fields[name]) for name in ("features", "targets", "vectors")}


@public("entrosketch.monitor")
@dataclass(frozen=True, kw_only=True)
class Window:
    """A closed window. If `timed`, `start` and `end` are nanoseconds since 1970 UTC, as from
    `time.time_ns()`; otherwise they count events from 0.
    """

    start: int
    end: int
    timed: bool
    events: int
    total: float
    """The weight of its events."""
    entropy: dict[str, Estimate]
    """Of each measured column, by its name."""
    baseline: dict[str, Baseline] | None
    """None while it is being learnt, and for a window too thin to judge."""
    alarm: Episode | None
    """The episode that this window is part of. Of several, floods and outages come first."""
    started: tuple[Episode, ...]
    """The episodes that began in this window."""
    ended: tuple[Episode, ...]
    """The episodes that were closed after it."""
    sketches: dict[str, EntropySketch] = field(repr=False)
    """Of each measured column. Those of several windows can be merged."""
    updated: tuple[Episode, ...] = ()
    """Open episodes that gained a vector, grew several times over or became major."""

    @property
    def missing(self) -> dict[str, int]:
        """How many of its events lack each feature."""
        return {name: sketch.missing for name, sketch in self.sketches.items()}

    def to_dict(self) -> dict[str, Any]:
        """As `--json` writes it."""
        estimates = self.entropy.items()
        usual = {name: baseline.value for name, baseline in (self.baseline or {}).items()}
        return _span(self.start, self.end, self.timed) | {
            "events": self.events,
            "total": self.total,
            "missing": self.missing,
            "unit": next(iter(self.entropy.values())).unit,
            "entropy": {name: estimate.value for name, estimate in estimates},
            "low": {name: estimate.low for name, estimate in estimates},
            "high": {name: estimate.high for name, estimate in estimates},
            "baseline": usual or None,
            "alarm": self.alarm and self.alarm.to_dict(),
            "started": [episode.to_dict() for episode in self.started],
            "updated": [episode.to_dict() for episode in self.updated],
            "ended": [episode.to_dict() for episode in self.ended],
        }


def iso_time(nanoseconds: int) -> str:
    moment = _EPOCH + dt.timedelta(microseconds=nanoseconds // 1000)
    return moment.isoformat(timespec="microseconds").rstrip("0").rstrip(".") + "Z"


def _span(start: int, end: int, timed: bool) -> dict[str, Any]:
    if not timed:
        return {"start": start, "end": end, "time": None}
    return {"start": start / SECOND, "end": end / SECOND, "time": iso_time(start)}
