"""The one loop from inputs to closed windows, for `Watch`, the command and the service alike."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol, TypeVar, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.monitor.loop.first_times import ENOUGH_TIMES, FirstTimes
from entrosketch.monitor.loop.ordered_events import OrderedEvents
from entrosketch.monitor.loop.pipes import Pump, StreamClock
from entrosketch.monitor.monitor import Monitor, engine_of
from entrosketch.monitor.reading.events import Events
from entrosketch.monitor.reading.intake import NO_TIME
from entrosketch.monitor.report.rendering import Report
from entrosketch.monitor.results import Window
from entrosketch.monitor.windows.lengths import Length, parse_length
from entrosketch.monitor.windows.time_panes import LATE
from entrosketch.monitor.windows.windowing import Windowing
from entrosketch.sources.base import Progress
from entrosketch.sources.network.flows import records
from entrosketch.sources.network.flows.exports import FlowSource
from entrosketch.sources.network.flows.notes import ExporterFigures

Item = TypeVar("Item")

# Bounds what waits for a window to be chosen, should next to none of it have a time.
_MOST_HELD_BATCHES = 2000


@runtime_checkable
class Clocked(Protocol):
    """A source that never waits for long, and knows the time, as a socket's listener does."""

    now: int

    def stop(self) -> None: ...


class AutoWindow(NamedTuple):
    """Asks for the window to be chosen."""

    lateness: Length | None


class Watcher:
    def __init__(
        self,
        reading: OrderedEvents,
        monitor: Monitor,
        progress: Progress | None,
        auto: AutoWindow | None,
    ) -> None:
        self.monitor = monitor
        self.engine = engine_of(monitor)
        self.inputs = reading.inputs
        self.weight = reading.roles.weight
        self.source = reading.first.source
        self.events = 0
        self.stopped = False
        alone = len(self.inputs.parts) == 1
        self.flows = self.source if alone and isinstance(self.source, FlowSource) else None
        """The only input, if it is of flow records. What it has learnt is then saved too."""
        self._reading = reading
        self._progress = progress
        self._auto = auto
        self._closed = False

    @property
    def choosing(self) -> bool:
        """Whether the window is yet to be chosen. Until then, the engine has a stand-in."""
        return self._auto is not None

    def steps(self, *, by_clock: bool, resumable: bool) -> Iterator[Iterable[Window]]:
        """The windows that each batch closes. Use up each before drawing the next.

        `by_clock`, a silence on live input closes windows too. If `resumable`, a snapshot may be
        taken between windows. A fault in the input is raised after the windows before it.
        """
        by_clock &= self.inputs.live
        try:
            if self.choosing and not any(part.once for part in self.inputs.parts):
                first = FirstTimes()
                first.add(self._reading.first_times(ENOUGH_TIMES))
                self._set_window(first.window(ended=True))
            if self.flows and (by_clock or resumable or self.choosing):
                yield from self._flow_steps(self.flows, by_clock)
            else:
                yield from self._event_steps(by_clock)
            self.inputs.check()
        except InputError:
            yield self.engine.flush()
            raise
        yield self.engine.flush()

    def stop(self) -> None:
        """Have `steps` count what has arrived, and end. A signal handler may call this."""
        self.stopped = True

    def close(self) -> None:
        """Count what was still in doubt. After this, a snapshot lacks the long flows."""
        if self._closed:
            return
        if self.flows:
            self.flows.finish()
        self.inputs.close()
        self._closed = True
        # So that the monitor's own report shows them.
        for reason, count in self.inputs.skipped.items():
            self.engine.skipped.add(reason, count)

    @property
    def skipped(self) -> dict[str, int]:
        """Up to date at any moment, and safe to ask for from any thread."""
        unread = {} if self._closed else self.inputs.skipped
        return dict(Counter(self.engine.skipped.counts()) + Counter(unread))

    def window_warnings(self) -> Iterator[str]:
        """Warnings about the windows so far. Those about the inputs are `inputs.warnings`."""
        engine, skipped = self.engine, self.skipped
        if steps := engine.steps_back:
            yield f"time stepped back {steps:,} time{'s' * (steps > 1)}, and the windows with it"
        if (late := skipped.get(LATE, 0)) > self.events / 100:
            allowance = Length(engine.windowing.lateness, timed=True)
            yield (
                f"{late / self.events:.0%} of events came more than {allowance} late and were left "
                "out; raise --lateness, or sort the input by time, oldest first"
            )
        if skipped.get(NO_TIME, 0) > self.events:
            yield "most events have no usable time; count them instead, as in --window 1000events"
        yield from engine.window_warnings()

    def exporters(self) -> list[ExporterFigures]:
        """The busiest first. Any thread may ask."""
        figures = self.flows.exporter_figures() if self.flows else []
        return sorted(figures, key=lambda exporter: -exporter.records)

    def report(self, title: str) -> Report:
        return self.engine.report(title)._replace(
            skipped=self.skipped,
            exporters=self.exporters(),
            warnings=[*self.inputs.warnings, *(self.window_warnings() if self._closed else ())],
            choosing=self.choosing,
        )

    def snapshot(self) -> dict[str, Any]:
        learnt = None if self.choosing else self.engine.snapshot()
        state = {"seed": self.engine.seed, "weight": self.weight, "monitor": learnt}
        no_flows: dict[str, Any] = {"exporters": [], "long_flows": None}
        return state | (self.flows.snapshot() if self.flows else no_flows)

    def restore(self, state: dict[str, Any]) -> None:
        """A window that is yet to be chosen becomes the one that the state was learnt with."""
        if state["weight"] != self.weight:
            raise InputError(f"it was learnt with the weight {state['weight']}, not {self.weight}")
        if state["monitor"] is not None:
            window = state["monitor"]["settings"]["window"]
            if self.choosing and parse_length("the window", window).timed:
                self._set_window(window)
            self.engine.restore(state["monitor"])
        if self.flows:
            self.flows.restore(state)

    def _set_window(self, window: str) -> None:
        assert self._auto is not None
        self._reading.set_step(parse_length("the window", window))
        lateness = self._reading.lateness(self._auto.lateness)
        self.engine.set_windowing(Windowing.of(window, None, lateness))
        self._auto = None

    def _event_steps(self, by_clock: bool) -> Iterator[Iterable[Window]]:
        clock = StreamClock()
        batches = self._reading.events(self.engine.intake, self._progress)
        drawn = (e and [e] for e in self._until_stopped(batches, pumped=by_clock))
        for run in self._once_chosen(drawn, lambda events: events.times):
            if run is None:
                yield self._advance(clock.now())
            for events in run or ():
                yield self._count(events)
                clock.saw(events.times)

    def _flow_steps(self, source: FlowSource[Any], by_clock: bool) -> Iterator[Iterable[Window]]:
        """As `_event_steps`, but flows are decoded on this thread and only awaited on another.

        So no template changes while a snapshot is taken.
        """
        clock, pumped = StreamClock(), by_clock and not isinstance(source, Clocked)
        arrivals = self._until_stopped(source.arrivals(), pumped=pumped)
        decoded = (None if arrival is None else source.decode(arrival) for arrival in arrivals)
        for runs in self._once_chosen(decoded, _times_of_flows):
            for events in self._reading.first.of_decoded(runs or (), self.engine.intake):
                yield self._count(events)
                clock.saw(events.times)
            if isinstance(source, Clocked):
                yield self._advance(source.now)
            elif runs is None:
                yield self._advance(clock.now())

    def _once_chosen(
        self,
        runs: Iterator[Iterable[Item] | None],
        times_of: Callable[[Item], NDArray[np.int64] | None],
    ) -> Iterator[Iterable[Item] | None]:
        """`runs`, of which the first are held until they show what window suits them."""
        if self.choosing:
            first = FirstTimes(listening=isinstance(self.source, Clocked))
            held: list[Item] = []
            fault = None
            try:
                for run in runs:
                    for item in run or ():
                        held.append(item)
                        first.add(times_of(item))
                    if first.enough or len(held) >= _MOST_HELD_BATCHES:
                        break
                    yield None
            except InputError as error:
                fault = error
            # A service that is stopped this early chooses afresh when it is started again.
            if held or not self.stopped:
                self._set_window(first.window(ended=not first.enough and not self.stopped))
            yield held
            del held
            if fault:
                raise fault
        yield from runs

    def _until_stopped(self, items: Iterator[Item], *, pumped: bool) -> Iterator[Item | None]:
        pump = Pump(items) if pumped else None
        ends_itself = self.source if isinstance(self.source, Clocked) else pump
        for item in pump or items:
            yield item
            if self.stopped:
                if not ends_itself:
                    return
                ends_itself.stop()

    def _count(self, events: Events) -> Iterator[Window]:
        self.events += events.size
        return self.engine.commit(events)

    def _advance(self, now: int | None) -> Iterator[Window]:
        if now is None or self.choosing:
            return
        for events in self._reading.first.due(now, self.engine.intake) if self.flows else ():
            yield from self._count(events)
        yield from self.engine.advance(now)


def _times_of_flows(flows: records.Flows) -> NDArray[np.int64]:
    times: NDArray[np.int64] = flows["time"][flows["time"] != records.NO_TIME]
    return times
