"""A watch that also listens on UDP, closes windows by the clock, and can be stopped and resumed."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar

from entrosketch.errors import InputError
from entrosketch.monitor.results import Window
from entrosketch.monitor.watching import Watch, is_live
from entrosketch.service.listener import SCHEME, Listener
from entrosketch.service.pipes import Pump, StreamClock
from entrosketch.service.state import State
from entrosketch.sources.base import Source, Tally
from entrosketch.sources.flows.records import NO_TIME, Flows
from entrosketch.sources.flows.source import ExportSource, FlowSource

Item = TypeVar("Item")
Step = Iterable[Window]


def any_live(sources: Sequence[str]) -> bool:
    return any(source.startswith(SCHEME) or is_live(source) for source in sources)


class LiveWatch(Watch):
    def __init__(self, sources: Sequence[str], **options: Any) -> None:
        self.live = any_live(sources)
        self._urls = [source for source in sources if source.startswith(SCHEME)]
        if 0 < len(self._urls) < len(sources):
            raise InputError("UDP addresses and files cannot be watched together")
        self._notes: list[tuple[Tally, list[str]]] = []
        self.stopped = False
        super().__init__(sources[:1] if self._urls else sources, **options)
        self._first_feed = self._opened[0]
        source = self._first_feed.source
        self.listener = source if isinstance(source, Listener) else None
        # One flow source is decoded on the thread that saves its templates.
        self._flows = source if isinstance(source, FlowSource) and len(self._paths) == 1 else None
        self.decoder = self._flows.decoder if isinstance(self._flows, ExportSource) else None
        self.weight = self._first and self._first.weight

    @property
    def skipped(self) -> dict[str, int]:
        """Up to date at any moment, and safe to ask for from any thread."""
        counts = Counter(self.monitor.skipped)
        for tally, _ in list(self._notes):
            counts.update(tally.counts())
        return dict(counts)

    @property
    def source_warnings(self) -> list[str]:
        return [warning for _, warnings in list(self._notes) for warning in list(warnings)]

    def steps(self) -> Iterator[Step]:
        """The windows closed by each batch or, in a silence, by each moment. Use each up."""
        yield from self._flow_steps(self._flows) if self._flows else self._event_steps()
        self._absent.check()
        yield self.monitor.flush()

    def stop(self) -> None:
        """Have `steps` count what has arrived, and end. A signal handler may call this."""
        self.stopped = True

    def finish(self) -> None:
        """Count what was still in doubt. After this, a snapshot lacks the long flows."""
        if self._flows:
            self._flows.finish()

    def snapshot(self) -> State:
        pacer = self._flows and self._flows.pacer
        return {
            "seed": self.monitor._blank.seed,
            "weight": self.weight,
            "monitor": self.monitor.snapshot(),
            "exporters": self.decoder.exporters.snapshot() if self.decoder else [],
            "long_flows": pacer.snapshot() if pacer else None,
        }

    def restore(self, state: State) -> None:
        if state["weight"] != self.weight:
            raise InputError(f"it was learnt with the weight {state['weight']}, not {self.weight}")
        self.monitor.restore(state["monitor"])
        if self.decoder:
            self.decoder.exporters.restore(state["exporters"])
        if self._flows and self._flows.pacer and state["long_flows"]:
            self._flows.pacer.restore(state["long_flows"])

    def _open_source(self, path: str) -> Source:
        source = Listener(self._urls, self._read_options) if self._urls else None
        opened = source or super()._open_source(path)
        self._notes.append((opened.skipped, opened.warnings))
        return opened

    def _event_steps(self) -> Iterator[Step]:
        clock = StreamClock()
        for events in self._until_stopped(self._in_order()):
            if events is not None:
                yield self.monitor._commit(events)
                clock.saw(events.times)
            else:
                yield self._advance(clock.now())

    def _flow_steps(self, source: FlowSource[Any]) -> Iterator[Step]:
        source.check(self._first_feed._requests)
        clock = StreamClock()
        for arrival in self._until_stopped(source.arrivals()):
            for flows in () if arrival is None else source.paced(arrival):
                yield self._count(flows)
                clock.saw(flows["time"][flows["time"] != NO_TIME])
            if self.listener:
                yield self._advance(self.listener.now)
            elif arrival is None:
                yield self._advance(clock.now())

    def _until_stopped(self, items: Iterator[Item]) -> Iterator[Item | None]:
        pump = Pump(items) if self.live and not self.listener else None
        ends_itself = self.listener or pump
        for item in pump or items:
            yield item
            if self.stopped:
                if not ends_itself:
                    return
                ends_itself.stop()

    def _count(self, flows: Flows) -> Iterator[Window]:
        assert self._flows is not None
        self._rows += len(flows)
        for batch in self._flows.batches(flows, self._first_feed._requests):
            yield from self.monitor._commit(self._first_feed._prepare(batch, self.monitor._intake))

    def _advance(self, now: int | None) -> Iterator[Window]:
        if now is None:
            return
        if self._flows:
            for flows in self._flows.due(now):
                yield from self._count(flows)
        yield from self.monitor.advance(now)
