"""The events of many inputs, in order of time."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.monitor.loop.interleave import interleaved
from entrosketch.monitor.reading.events import Events
from entrosketch.monitor.reading.intake import Intake
from entrosketch.monitor.reading.roles import AskedRoles, Roles
from entrosketch.monitor.reading.source_events import SourceEvents
from entrosketch.monitor.windows.lengths import Length
from entrosketch.monitor.windows.windowing import most_lateness
from entrosketch.sources.base import Progress, Source
from entrosketch.sources.inputs import Inputs
from entrosketch.sources.listing import Input
from entrosketch.sources.network.flows.exports import FlowSource
from entrosketch.sources.times import SECOND
from entrosketch.sources.times.column import TimeReader

_EARLIEST = -(2**63)


class OrderedEvents:
    """The first input that is not empty settles the columns, and the others must match it."""

    def __init__(
        self, inputs: Inputs, asked: AskedRoles, new_times: Callable[[], TimeReader], step: Length
    ) -> None:
        self.inputs = inputs
        self._asked = asked
        self._new_times = new_times
        self._step = step
        self._begun = False
        names = ", ".join(part.name for part in inputs.parts[:3])
        source = inputs.first()
        if not source.columns:
            raise InputError(f"{names}: there is nothing to watch")
        self.roles = asked.resolved(source, timed=step.timed)
        self.first = self._events_of(source, self.roles)

    def set_step(self, step: Length) -> None:
        """Long flows of an input that is being read already keep the step that they began with."""
        self._step = step
        if not self._begun:
            self.first = self._events_of(self.first.source, self.roles)

    def lateness(self, given: Length | None) -> str:
        if not self._step.timed:
            return "0s"
        # Sources take turns a step at a time.
        turn = self._step.amount if len(self.inputs.parts) > 1 else 0
        usual = self.first.source.usual_lateness * SECOND + turn
        wanted = usual if given is None else given.amount
        return str(Length(min(wanted, most_lateness(self._step)), timed=True))

    def first_times(self, count: int) -> NDArray[np.int64]:
        """The earliest `count` of all inputs together, by a reading that counts for nothing."""
        parts, times = self.inputs.parts, np.empty(0, np.int64)
        starts = [self._start_of(part) for part in parts] if len(parts) > 1 else [_EARLIEST]
        for start, part in sorted(zip(starts, parts, strict=True), key=lambda pair: pair[0]):
            if len(times) == count and start > times[-1]:
                break
            own = [times[:0]]
            # A fault is left for the real reading, which first counts what comes before it.
            with suppress(InputError), self.inputs.look(part) as source:
                for batch in () if source is None else self._events_of(source, paced=False).times():
                    own.append(batch)
                    if sum(map(len, own)) >= count:
                        break
            times = np.sort(np.concatenate([times, np.concatenate(own)[:count]]))[:count]
        return times

    def events(self, intake: Intake, progress: Progress | None) -> Iterator[Events]:
        rows, self._begun = 0, True

        def read(part: Input) -> Iterator[Events]:
            nonlocal rows
            with self.inputs.read(part) as source:
                if source is None:
                    return
                reader = self.first if source is self.first.source else self._events_of(source)
                for events in reader.events(intake, live=part.live):
                    rows += events.size
                    if progress:
                        progress(source.name, source.progress(), rows)
                    yield events

        parts = self.inputs.parts
        if len(parts) == 1 or not self._step.timed:
            return chain.from_iterable(map(read, parts))
        return interleaved([(self._start_of(p), read(p)) for p in parts], self._step.amount)

    def _start_of(self, part: Input) -> int:
        with self.inputs.look(part) as source:
            return _EARLIEST if source is None else self._events_of(source).first_time()

    def _events_of(
        self, source: Source, roles: Roles | None = None, *, paced: bool = True
    ) -> SourceEvents:
        roles = roles or self._asked.resolved(source, timed=self._step.timed, like=self.roles)
        if isinstance(source.reader, FlowSource) and self._step.timed and paced:
            source.reader.pace(self._step.amount, roles.weight)
        needed = self._step.timed or self._asked.time is not None
        names = self.roles.names_in(roles, source.name)
        return SourceEvents(source, roles, names, self._new_times(), needed=needed)
