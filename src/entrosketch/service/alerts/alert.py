"""One message about an episode, and its stored form."""

from dataclasses import asdict
from typing import Any, Literal, NamedTuple

from entrosketch.monitor.detection.episodes import restored_episode, unmeasured_episode
from entrosketch.monitor.results import Episode

# With the rest of a mark, this fits a file's name.
_MOST_TARGET_BYTES = 80

Event = Literal["start", "update", "end", "repeat", "summary", "withdrawal", "test"]
"""A `repeat` keeps an alert from expiring. A `summary` stands for episodes that came and went in
an outage, and a `withdrawal` closes whatever a receiver may have opened for one of those."""


class Identity(NamedTuple):
    """What receivers know an episode by. It stays as first told, though the episode sharpens."""

    id: int
    start: int
    kind: str
    target: str
    severity: str = "major"

    @classmethod
    def of(cls, episode: Episode) -> "Identity":
        return cls(episode.id, episode.start, episode.kind, cut(episode.target), episode.severity)


class Alert(NamedTuple):
    event: Event
    identity: Identity
    episode: Episode
    """If the alert is a summary of several episodes, this is the gravest of them."""
    listed: tuple[Episode, ...] = ()
    """The gravest few of those that a summary stands for."""
    total: int = 0
    """How many episodes a summary stands for."""

    def stored(self) -> list[Any]:
        return [self.event, self.identity, self.total, *map(asdict, (self.episode, *self.listed))]

    @classmethod
    def restored(cls, stored: list[Any]) -> "Alert":
        event, identity, total, *episodes = stored
        episode, *listed = map(restored_episode, episodes)
        return cls(event, Identity(*identity), episode, tuple(listed), total)


def cut(target: str | None) -> str:
    return (target or "").encode(errors="replace")[:_MOST_TARGET_BYTES].decode(errors="ignore")


def urgency(kind: str, severity: str) -> int:
    """From 0 to 2. Any public address is scanned all day, which is no reason to wake someone."""
    return (kind not in ("scan", "shift")) + (severity == "major")


def bare_episode(identity: Identity, *, timed: bool, status: str = "ended") -> Episode:
    """An episode of which nothing else is known."""
    return unmeasured_episode(
        id=identity.id,
        kind=identity.kind,
        target=identity.target or None,
        source=None,
        start=identity.start,
        end=identity.start,
        timed=timed,
        status=status,
        severity=identity.severity,
    )
