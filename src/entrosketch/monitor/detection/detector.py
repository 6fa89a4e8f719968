"""Deciding, window by window, whether to raise an alarm and what to learn.

The surge tests find floods, scans and outages, and name their victims. A `shift` is raised when the
whole window has changed and they do not explain it.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from entrosketch.common.records import chosen, joined
from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.controls import Controls, has_key
from entrosketch.monitor.detection.episodes import ACCEPTED, Changes, Context, Episodes
from entrosketch.monitor.detection.findings import FLOODS, SCAN, SHIFT, Finding, size_of
from entrosketch.monitor.detection.shifts.entropy import Entropies, Expected
from entrosketch.monitor.detection.shifts.judging import ShiftTest, with_sample
from entrosketch.monitor.detection.shifts.load import Load
from entrosketch.monitor.detection.surges.judging import Judgement, SurgeTest
from entrosketch.monitor.detection.surges.victims import WHOLE_SITE
from entrosketch.monitor.filters.choosing import filter_for
from entrosketch.monitor.filters.signatures import signature_of
from entrosketch.monitor.results import Filter, Signature, Span
from entrosketch.monitor.sampling.addresses import network_of, within
from entrosketch.monitor.sampling.rows import Mask, Rows
from entrosketch.monitor.sampling.sample import Labels
from entrosketch.monitor.traffic.feed import ASSUMED_SECONDS, Feed, Traffic

# Thin windows are judged when they have this many events together.
_POOLED_EVENTS = 100
_MOST_WARNINGS = 16


class Sighting(NamedTuple):
    """One window, as the detector sees it."""

    span: Span
    length: float
    """In seconds; 0 for windows that count events."""
    seconds: float
    """How long the input ran in it; 0 if that is unknown."""
    events: int
    rows: Rows
    labels: Labels
    entropies: Entropies | None
    """None if it is thin."""
    fresh: bool
    """It overlaps no earlier fresh window. Only those are learnt from or counted."""
    last: bool
    """The input ends in it."""
    rescaled: bool


class Verdict(NamedTuple):
    expected: Expected | None
    changes: Changes


class Detector:
    def __init__(self, features: list[str], has_roles: bool, controls: Controls, seed: int) -> None:
        self.episodes = Episodes()
        self.warnings: dict[str, None] = {}
        """What could not be told, or was left unreported."""
        self.has_headers = False
        self._features, self._has_roles = features, has_roles
        self._controls, self._seed = controls, seed
        self._feed = Feed()
        self._thin: list[Sighting] = []
        self._thin_events = 0
        self._start_again()

    @property
    def learning(self) -> bool:
        return self._shifts.entropy.learning and (self._surges.learning or not self._has_roles)

    def judge(self, window: Sighting) -> Verdict:
        if window.rescaled:
            self._start_again()
        verdict, load = Verdict(None, Changes()), None
        if windows := self._with_thin_windows(window):
            verdict, load = self._judge(windows)
        if not window.fresh or not self.episodes.open:
            return verdict
        ended = self.episodes.pass_window(_pause_windows(window.length))
        for episode in ended:
            if episode.status == ACCEPTED:
                self._accept(episode.kind, load)
        return verdict._replace(changes=verdict.changes._replace(ended=ended))

    def snapshot(self) -> dict[str, Any]:
        return self._shifts.entropy.snapshot() | {
            "episodes": self.episodes.snapshot(),
            "feed": self._feed.snapshot(),
            "cusum": self._surges.cusum.snapshot(),
            "services": self._surges.services.snapshot(),
            "load": self._shifts.load.snapshot(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._shifts.entropy.restore(state)
        self.episodes.restore(state["episodes"], state["next"]["windows"] if state["next"] else 0)
        if "cusum" in state:
            self._feed.restore(state["feed"])
            self._surges.cusum.restore(state["cusum"])
            self._surges.services.restore(state["services"])
            self._shifts.load.restore(state["load"])
        elif self._has_roles:
            self._warn(
                "the state is from an earlier version, which counted other things for each host; "
                f"for {thresholds.LEARNING_WINDOWS} windows only a blatant new attack can be named"
            )

    def _accept(self, kind: str, load: Load | None) -> None:
        """Make what has lasted too long the new normal, but not an attack that began meanwhile."""
        self._shifts.entropy.accept()
        if kind != SHIFT:
            self._surges.cusum.accept(thresholds.ACCEPT_ATTACK - thresholds.ACCEPT_SHIFT)
        elif load:
            self._shifts.load.accept(load)

    def _start_again(self) -> None:
        """When the sampling rate changes, past counts are no guide."""
        self._surges = SurgeTest(self._controls.sensitivity)
        self._shifts = ShiftTest(len(self._features), self._has_roles, self._controls.sensitivity)
        self._feed.forget_sampling()

    def _with_thin_windows(self, window: Sighting) -> list[Sighting]:
        """The windows to judge now, as one."""
        if window.events >= thresholds.THIN_WINDOW:
            return [window] if len(window.rows) else []
        if not (self._has_roles and window.fresh and len(window.rows)):
            return []
        self._thin.append(window)
        self._thin_events += window.events
        # Half a thin window of unanswered flows could be an attack's first.
        stirring = 2 * np.count_nonzero(~window.rows["ongoing"]) >= thresholds.THIN_WINDOW
        due = self._thin_events >= _POOLED_EVENTS or window.last
        if not (due or stirring or self.episodes.open):
            return []
        windows, self._thin, self._thin_events = self._thin, [], 0
        return windows

    def _judge(self, windows: list[Sighting]) -> tuple[Verdict, Load]:
        window, traffic, usual = windows[-1], self._traffic(windows), self._shifts.load
        load = Load.of(traffic, traffic.ordinary)
        traffic.least_events = usual.least_events(load) / self._controls.sensitivity
        sizes = usual.usual_packets, usual.growth(load)
        ongoing = self._carried_over(traffic)
        surges = self._surges.judge(traffic, *sizes, ongoing, window.fresh, window.last)
        if surges.unsure_of:
            self._warn(
                f"{surges.unsure_of} has had nearly all of the traffic from the start, and no "
                "answers are seen. With no calm time to compare, a flood cannot be told from a "
                "busy server, so that is learnt as usual"
            )
        entropies = None
        if window.entropies and not window.rescaled:
            own = traffic.rows[: len(window.rows)]  # without the long records of earlier windows
            entropies = with_sample(window.entropies, own, bool(traffic.web.any()))
        shift = self._shifts.judge(traffic, load, entropies, surges.claimed)
        wanted = (self._wanted(finding, traffic) for finding in surges.findings)
        changes = Changes()
        if findings := list(filter(None, [*wanted, shift.finding])):
            context = Context(
                window.span._replace(start=windows[0].span.start),
                [self._features[place] for place in shift.moved],
                partial(size_of, traffic=traffic, usual=usual.usual_packets),
                partial(self._description, traffic, surges),
            )
            changes = self.episodes.record(findings, context)
        if window.fresh:
            seconds = (window.length or ASSUMED_SECONDS) * len(windows)
            suspect = self._surges.learn(traffic, surges, seconds, _pause_windows(window.length))
            self._feed.learn(traffic, suspect, seconds)
            self._shifts.learn(shift, seconds, any(e.kind == SHIFT for e in self.episodes.open))
        return Verdict(shift.expected, changes), shift.load

    def _traffic(self, windows: list[Sighting]) -> Traffic:
        rows = joined([window.rows for window in windows]) if windows[1:] else windows[0].rows
        self.has_headers = self.has_headers or bool(rows["marks"].any())
        traffic = self._feed.traffic(
            rows,
            Labels(window.labels for window in windows),
            sum(window.length for window in windows),
            sum(window.seconds for window in windows),
            len(windows),
            windows[-1].fresh,
        )
        if self._controls.ignored:
            traffic.leave_out(self._controls.ignores(traffic.rows, self._seed))
        return traffic

    def _carried_over(self, traffic: Traffic) -> list[Mask]:
        """While counts are learnt afresh, an open flood goes on if it keeps much of its share."""
        carried = []
        for episode in self.episodes.open if self._surges.learning else ():
            rows = has_key(traffic.rows, "target", episode.targets, self._seed)
            rows |= episode.target == WHOLE_SITE
            rows &= traffic.judged & (traffic.unanswered | traffic.web)
            share = traffic.weights @ rows / (traffic.weights.sum() or 1)
            if episode.kind in FLOODS and share * thresholds.GROWN > episode.share:
                carried.append(rows)
        return carried

    def _wanted(self, finding: Finding, traffic: Traffic) -> Finding | None:
        rows, controls = finding.rows, self._controls
        rate = size_of(finding, traffic, 0).packets_per_second if controls.min_rate else None
        if rate is not None and rate < controls.min_rate:
            return None
        direction = controls.direction(rows["source_address"], rows["target_address"])
        if direction != "passing":
            return finding._replace(direction=direction)
        if finding.kind in FLOODS:
            self._warn(
                f"a flood on {finding.targets[0]} raised no alarm, since neither end is in a "
                "protected network. One that is sent from inside with spoofed sources "
                "looks like that"
            )
        return None

    def _description(
        self, traffic: Traffic, judgement: Judgement, finding: Finding
    ) -> tuple[Signature | None, Filter | None]:
        if finding.kind not in (*FLOODS, SCAN) or not finding.rows["marks"].all():
            return None, None
        attack = self._surges.recent(finding)
        ordinary = self._surges.ordinary(traffic, judgement.claimed)
        victims = [network for text in finding.targets if (network := network_of(text))]
        sweep = finding.kind == SCAN and all(victim.num_addresses > 1 for victim in victims)
        theirs = within(ordinary["target_address"], victims)
        rules = filter_for(attack, chosen(ordinary, theirs), victims, sweep)
        return signature_of(attack, finding.kind == SCAN), rules

    def _warn(self, text: str) -> None:
        if len(self.warnings) < _MOST_WARNINGS:
            self.warnings[text] = None


def _pause_windows(length: float) -> int:
    """How many calm windows of that many seconds end a flood."""
    most = int(thresholds.LONGEST_PAUSE // (length or ASSUMED_SECONDS))
    return max(thresholds.CALM_WINDOWS, min(thresholds.PAUSE_WINDOWS, most))
