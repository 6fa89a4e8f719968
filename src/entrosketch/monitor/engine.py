"""What a `Monitor` does, for the rest of the package: events in, judged windows out."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from entrosketch.common.checks import checked_confidence, checked_integer
from entrosketch.errors import InputError
from entrosketch.keys.hashing import hash_keys
from entrosketch.monitor import thresholds
from entrosketch.monitor.detection.controls import Controls
from entrosketch.monitor.detection.detector import Detector, Sighting, Verdict
from entrosketch.monitor.detection.shifts.drift import mixes_of
from entrosketch.monitor.detection.shifts.entropy import Entropies
from entrosketch.monitor.reading.events import Events
from entrosketch.monitor.reading.intake import Intake
from entrosketch.monitor.report.history import History
from entrosketch.monitor.report.rendering import Report
from entrosketch.monitor.results import Baseline, Episode, Span, Window
from entrosketch.monitor.sampling.rows import Rows
from entrosketch.monitor.sampling.sample import FlowTable, Labels, union
from entrosketch.monitor.windows.fitting import Fullness
from entrosketch.monitor.windows.lengths import SpanLike
from entrosketch.monitor.windows.panes import CountPanes, Pane, Slider, WindowContents
from entrosketch.monitor.windows.time_panes import TimePanes
from entrosketch.monitor.windows.windowing import Windowing
from entrosketch.sketches.base import wrapped
from entrosketch.sketches.cell_estimator import standard_error
from entrosketch.sketches.entropy_sketch import EntropyCore, EntropySketch
from entrosketch.sketches.result import Estimate, unit_of
from entrosketch.sources.base import Tally
from entrosketch.sources.network.headers import Mark
from entrosketch.sources.times import SECOND

_SNAPSHOT_VERSION = 2
_MOST_KEYS = 64
# A scratch sketch lets other threads run, but for fewer events its making and copying cost more.
_BUSY_PANE = 1000


class Engine:
    """The arguments are those of `Monitor`.

    Any thread may use `intake`.
    """

    def __init__(
        self,
        keys: str | Sequence[str],
        *,
        source: str | None,
        target: str | None,
        port: str | None,
        window: SpanLike,
        step: SpanLike | None,
        lateness: SpanLike,
        controls: Controls,
        cells: int,
        seed: int,
        base: float,
        confidence: float,
        history: int,
    ) -> None:
        self.features = list(dict.fromkeys([keys] if isinstance(keys, str) else keys))
        checked_integer("the number of keys", len(self.features), 1, _MOST_KEYS)
        checked_confidence(confidence)
        self._unit, self._base, self._confidence = unit_of(base), base, confidence
        self._controls = controls
        self._blank = EntropyCore(cells, seed)
        self.seed = self._blank.seed
        self.windowing = Windowing.of(window, step, lateness)
        # With no target, the first other key takes its place, so that a shift can name a value.
        others = (name for name in self.features if name not in (source, port))
        self._roles = [source, target or (None if source else next(others, None)), port]
        self.skipped = Tally()
        self.intake = Intake(
            self.features, self._roles, seed, self.skipped, timed=self.windowing.window.timed
        )
        self._has_roles = bool(source or target)
        self._flows = FlowTable()
        self._busy = True
        self.set_windowing(self.windowing)
        self._detector = self._new_detector()
        self._history = History(len(self.features), checked_integer("history", history, 0, 10**7))
        self._fullness = Fullness(thresholds.THIN_WINDOW)
        self._first_time = 2**63
        self._last_pane: Pane | None = None
        """The one in which the input ends, once that is known."""
        self._next_index: int | None = None
        self._empty_panes_due = 0

    def set_windowing(self, windowing: Windowing) -> None:
        """Only before the first event, and never between windows by time and by count."""
        self.windowing = windowing
        self._slider = Slider(self.windowing.panes)
        self._cutter: TimePanes | CountPanes
        if self.windowing.window.timed:
            step_ns, allowance = self.windowing.step.amount, self.windowing.lateness
            self._cutter = TimePanes(step_ns, allowance, self._new_pane, self.skipped)
        else:
            self._cutter = CountPanes(self.windowing.step.amount, self._new_pane)

    @property
    def learning(self) -> bool:
        return self._detector.learning

    @property
    def episodes(self) -> list[Episode]:
        return sorted([*self._history.ended, *self._detector.episodes.open], key=lambda e: e.id)

    @property
    def open_episodes(self) -> list[Episode]:
        return self._detector.episodes.open

    @property
    def steps_back(self) -> int:
        """How often the stream's time has stepped back, and the windows with it."""
        return self._cutter.steps_back if isinstance(self._cutter, TimePanes) else 0

    @property
    def warnings(self) -> list[str]:
        """What the detector could not tell, or left unreported."""
        return list(self._detector.warnings)

    def window_warnings(self) -> Iterator[str]:
        """Warnings that the windows so far did not suit the input."""
        yield from self.warnings
        seen, window = self._fullness, self.windowing.window
        better = seen.better_than(window)
        advice = f"try --window {better}, or --window auto" if better else "give more input"
        if self.learning and not self.episodes:
            plain = (
                "only a blatant attack could be seen"
                if self._detector.has_headers
                else "no alarm was possible"
            )
            yield (
                f"{plain}: learning takes {thresholds.LEARNING_WINDOWS} windows of at "
                f"least {thresholds.THIN_WINDOW} events; {advice}"
            )
        elif better and seen.thin > seen.windows / 2:
            yield (
                f"{seen.thin:,} of {seen.windows:,} windows held fewer than "
                f"{thresholds.THIN_WINDOW} events, too few to judge well; {advice}"
            )

    def advance(self, time: int) -> list[Window]:
        if not isinstance(self._cutter, TimePanes):
            return []
        windows = list(self._windows(self._cutter.advance(time)))
        if self._next_index is None:
            self._next_index = self._cutter.first_open
        while self._next_index < self._cutter.first_open and (
            self._empty_panes_due or self.open_episodes
        ):
            windows += self._windows([self._new_pane(self._next_index)])
        return windows

    def flush(self) -> list[Window]:
        panes = list(self._cutter.flush())
        self._last_pane = panes[-1] if panes else None
        windows = list(self._windows(panes))
        self._last_pane = None
        return windows

    def snapshot(self) -> dict[str, Any]:
        state = self._detector.snapshot()
        return {"version": _SNAPSHOT_VERSION, "settings": self._settings(), "detector": state}

    def restore(self, snapshot: dict[str, Any]) -> None:
        detector = self._new_detector()
        try:
            self._check_restorable(snapshot)
            detector.restore(snapshot["detector"])
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, OverflowError, AttributeError) as error:
            raise InputError(f"the snapshot is damaged: {error!r}") from None
        self._detector = detector
        self._expect_empty_panes()

    def commit(self, events: Events) -> Iterator[Window]:
        """Count what `intake` has prepared. Use up the result before the next call."""
        return self._windows(self._cutter.add(events) if events.size else ())

    def _new_detector(self) -> Detector:
        return Detector(self.features, all(self._roles[:2]), self._controls, self.seed)

    def _new_pane(self, index: int) -> Pane:
        blank = self._blank.scratch if self._busy else self._blank.empty
        return Pane(
            index,
            [blank() for _ in self.features],
            self._busy,
            self.windowing.panes,
            self._flows,
            self.skipped,
        )

    def _windows(self, panes: Iterable[Pane]) -> Iterator[Window]:
        for pane in panes:
            self._next_index = pane.index + 1
            self._busy = pane.events >= _BUSY_PANE
            if pane.events:
                self._expect_empty_panes()
            else:
                self._empty_panes_due = max(0, self._empty_panes_due - 1)
            for contents in self._slider.push(pane):
                samples = [pane.sample for pane in contents.panes]
                rows = union(samples, self._flows, self.windowing.panes > 1)
                window = self._close(contents, rows)
                self._history.add(window)
                if contents.fresh and window.events:
                    self._fullness.add(window.start, window.events)
                yield window

    def _expect_empty_panes(self) -> None:
        self._empty_panes_due = (thresholds.CALM_WINDOWS + 1) * self.windowing.panes - 1

    def _length(self) -> float:
        return self.windowing.window.timed * self.windowing.window.amount / SECOND

    def _close(self, contents: WindowContents, rows: Rows) -> Window:
        span = contents.span(self.windowing.step, self.windowing.panes)
        cores = zip(self.features, contents.sketches, strict=True)
        sketches = {name: wrapped(EntropySketch, core) for name, core in cores}
        estimates = EntropyCore.entropies(contents.sketches, self._base, self._confidence)
        entropy = dict(zip(self.features, estimates, strict=True))
        expected, changes = self._judge(contents, rows, span, estimates)
        baseline = None
        if expected:
            usual = np.stack([expected.mean, expected.low, expected.high], axis=1)
            baselines = map(Baseline._make, (usual / math.log2(self._base)).tolist())
            baseline = dict(zip(self.features, baselines, strict=True))
        return Window(
            **span._asdict(),
            events=contents.events,
            total=contents.total,
            entropy=entropy,
            baseline=baseline,
            **changes._asdict(),
            sketches=sketches,
        )

    def _judge(
        self, contents: WindowContents, rows: Rows, span: Span, estimates: list[Estimate]
    ) -> Verdict:
        entropies = None
        if contents.events >= thresholds.THIN_WINDOW and contents.total:
            error = standard_error(self._blank.cells) / math.log(2)
            entropies = Entropies(
                np.array([estimate.value for estimate in estimates]) * math.log2(self._base),
                np.array([0.0 if estimate.exact else error for estimate in estimates]),
                np.array([float(sketch.total) for sketch in contents.sketches]),
                contents.events,
                None
                if self._has_roles
                else mixes_of(contents.sketches, contents.events, self.features),
            )
        return self._detector.judge(
            Sighting(
                span=span,
                length=self._length(),
                seconds=self._seconds(contents, span),
                events=contents.events,
                rows=rows,
                labels=Labels(pane.sample.labels for pane in contents.panes),
                entropies=entropies,
                fresh=contents.fresh,
                last=contents.panes[-1] is self._last_pane,
                rescaled=contents.has(Mark.RESCALED),
            )
        )

    def _seconds(self, contents: WindowContents, span: Span) -> float:
        """A capture begins and ends within a window, and its rates are of the part that it has."""
        reaches = [pane.reach for pane in contents.panes if pane.reach]
        if not span.timed or not reaches:
            return 0
        start, end = span.start, span.end
        if self.windowing.window.timed:
            self._first_time = min(self._first_time, reaches[0][0])
            start = max(start, self._first_time)
            end = min(end, reaches[-1][1]) if contents.panes[-1] is self._last_pane else end
        # Flow records come in batches, whose times say little of how long they took.
        summed = contents.has(Mark.SUMMED)
        return max(end - start, min(SECOND, span.end - span.start) * summed, 0) / SECOND

    def report(self, title: str) -> Report:
        return Report(
            title=title,
            features=self.features,
            unit=self._unit,
            confidence=self._confidence,
            layout=self.windowing,
            rows=self._history.rows(),
            seen=self._history.seen,
            timed=self._history.timed,
            episodes=self.episodes,
            skipped=self.skipped.counts(),
        )

    def _settings(self) -> dict[str, Any]:
        # Baselines are kept by hashed key. The seed itself may be a secret.
        seed_check = int(hash_keys(["snapshot"], self.seed)[0]) >> 32
        window = str(self.windowing.window)
        return {
            "keys": list(self.features),
            "roles": list(self._roles),
            "window": window,
            "seed": seed_check,
        }

    def _check_restorable(self, snapshot: dict[str, Any]) -> None:
        if snapshot["version"] not in (1, _SNAPSHOT_VERSION):
            raise InputError(f"this release cannot read snapshot version {snapshot['version']}")
        for name, ours in self._settings().items():
            if (theirs := snapshot["settings"][name]) != ours:
                values = "" if name == "seed" else f": {theirs}, not {ours}"
                raise InputError(
                    f"the snapshot was learnt with a different setting of {name}{values}"
                )
