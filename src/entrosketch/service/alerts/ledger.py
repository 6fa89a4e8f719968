"""Which episodes are open for the receivers, and what each window adds to that."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

from entrosketch.monitor.results import Episode, Window
from entrosketch.service.alerts.alert import Alert, Event, Identity, bare_episode, cut

# After a restart, an attack that goes on is found again well within this many window lengths.
_LENGTHS_TO_RETURN = 10


class Ledger:
    def __init__(self, steps: int, *, timed: bool, min_severity: str = "minor") -> None:
        """`steps` is the number of windows that close in one window's length."""
        self._wait = _LENGTHS_TO_RETURN * steps
        self._timed = timed
        self._severities = {min_severity, "major"}
        self._open: dict[int, Alert] = {}  # the latest of each, by the episode's id in this run
        # These two arise when a run could not save its state, and the next resumes an older one.
        self._lost: dict[Identity, int] = {}  # unknown to the detector; the windows left to wait
        self._over: set[int] = set()  # open for the detector, though their end was told

    @property
    def open(self) -> list[Alert]:
        """The latest that is known of each."""
        return [*self._open.values(), *(self._bare("repeat", lost) for lost in self._lost)]

    def news(self, window: Window, open_now: Iterable[Episode]) -> list[Alert]:
        """`open_now` may be some windows ahead of `window`."""
        alerts: list[Alert] = []
        for episode in window.ended:
            if episode.id not in self._open and episode.id not in self._over:
                alerts += self._begin(episode, window)
            if told := self._open.pop(episode.id, None):
                alerts.append(_alert("end", told.identity, episode))
            self._over.discard(episode.id)
        updated = {episode.id for episode in window.updated}
        current = [episode for episode in open_now if episode.end <= window.end]
        for episode in {e.id: e for e in (*current, *window.started, *window.updated)}.values():
            if told := self._open.get(episode.id):
                self._open[episode.id] = _alert("update", told.identity, episode)
                alerts += [self._open[episode.id]] if episode.id in updated else []
            elif episode.id not in self._over or episode.end == window.end:
                alerts += self._begin(episode, window)
        return [*alerts, *self._ends_of_the_lost()]

    def snapshot(self) -> dict[str, Any]:
        told = [(number, alert.identity) for number, alert in self._open.items()]
        return {"open": told, "lost": list(self._lost), "over": list(self._over)}

    def restore(self, snapshot: dict[str, Any] | None, open_now: Iterable[Episode]) -> None:
        """Version 0.1.0 kept no snapshot, and had announced every open episode."""
        episodes = {episode.id: episode for episode in open_now}
        snapshot = snapshot or {"open": [(n, Identity.of(e)) for n, e in episodes.items()]}
        self._over = set(snapshot.get("over", ()))
        self._lost = {Identity(*told): self._wait for told in snapshot.get("lost", ())}
        for number, told in snapshot["open"]:
            if number in episodes:
                self._open[number] = _alert("repeat", Identity(*told), episodes[number])
            else:
                self._lost[Identity(*told)] = self._wait

    def replay(self, starts: Sequence[Identity], ends: Sequence[Identity]) -> list[Alert]:
        """Take in what was news after the snapshot, and return it as alerts, oldest first."""
        numbers = {alert.identity: number for number, alert in self._open.items()}
        alerts = []
        for identity in sorted({*starts, *ends}, key=lambda told: (told not in ends, told.start)):
            if identity in starts and identity not in numbers and identity not in self._lost:
                self._lost[identity] = self._wait
                alerts.append(self._bare("start", identity))
            if identity in ends:
                self._lost.pop(identity, None)
                alerts.append(self._bare("end", identity))
                if identity in numbers:
                    del self._open[numbers[identity]]
                    self._over.add(numbers[identity])
        return alerts

    def _begin(self, episode: Episode, window: Window) -> list[Alert]:
        if earlier := self._claim(episode):
            alert = _alert("update", earlier, episode)
        elif episode.severity in self._severities:
            # One that flares up after its end was told is a new one to the receivers.
            start = window.start if episode.id in self._over else episode.start
            alert = _alert("start", Identity.of(episode)._replace(start=start), episode)
        else:
            return []
        self._open[episode.id] = alert
        return [alert]

    def _claim(self, episode: Episode) -> Identity | None:
        targets = {cut(target) for target in (episode.target, *episode.targets)}
        for identity in self._lost:
            if identity.target in targets and _family(identity.kind) == _family(episode.kind):
                del self._lost[identity]
                return identity
        return None

    def _ends_of_the_lost(self) -> Iterator[Alert]:
        for identity in list(self._lost):
            self._lost[identity] -= 1
            if not self._lost[identity]:
                del self._lost[identity]
                yield self._bare("end", identity)

    def _bare(self, event: Event, identity: Identity) -> Alert:
        status = "ended" if event == "end" else "open"
        return Alert(event, identity, bare_episode(identity, timed=self._timed, status=status))


def _alert(event: Event, identity: Identity, episode: Episode) -> Alert:
    severity = "major" if identity.severity == "major" else episode.severity
    as_told = replace(episode, id=identity.id, start=identity.start, severity=severity)
    return Alert(event, identity, as_told)


def _family(kind: str) -> str:
    return kind.removeprefix("spread-")
