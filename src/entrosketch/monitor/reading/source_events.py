"""One source's batches as events for a monitor."""

from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from functools import partial

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.common.arrow import from_numpy, validity_of, values_of
from entrosketch.common.parallel import drawn_ahead, ordered_map
from entrosketch.errors import InputError
from entrosketch.keys.key_column import as_arrow
from entrosketch.monitor.reading.events import CLOCK_EVENTS, Events
from entrosketch.monitor.reading.intake import Intake, NegativeRowError
from entrosketch.monitor.reading.roles import Roles
from entrosketch.sources.base import Batch, Piece, Request, Source
from entrosketch.sources.checking import shown
from entrosketch.sources.masks import blank_out
from entrosketch.sources.network.captures.packets import CaptureSource, inner_request
from entrosketch.sources.network.flows.exports import FlowSource
from entrosketch.sources.network.flows.records import LONGEST_FLOW, Flows
from entrosketch.sources.network.headers import Headers
from entrosketch.sources.network.headers.from_tables import HeaderColumns
from entrosketch.sources.network.headers.spellings import milliseconds, parsed
from entrosketch.sources.times import SECOND
from entrosketch.sources.times.column import BadTimeError, TimeReader, Times

Arrays = dict[Request, pa.Array]

# Enough that reading goes on while a window is judged.
_PIECES_AHEAD = 4
# Time zones lie at quarter hours, up to 14 hours from UTC.
_ZONE_STEP, _FURTHEST_ZONE = 900 * SECOND, 14 * 3600 * SECOND


class _BadRowError(Exception):
    def __init__(self, row: int, column: str | None, cause: Exception) -> None:
        super().__init__(f"in column {column!r}, {cause}")
        self.row = row


class SourceEvents:
    """`names` maps the monitor's columns to this source's. Unless the time is `needed`, it only
    labels windows, and a column that cannot be read as times is done without.
    """

    def __init__(
        self,
        source: Source,
        roles: Roles,
        names: dict[str, str],
        times: TimeReader,
        *,
        needed: bool,
    ) -> None:
        self.source = source
        self._roles = roles
        self._names = names
        self._times = times
        self._time_is_needed = needed
        self._warned: set[str] = set()
        self._dating = [Request(name) for name in roles.flow_times or [roles.time] if name]
        keys = [*names.values(), *roles.fallbacks.values()]
        # Mirrored traffic is judged by the packets inside, whichever header is measured.
        judged = [*roles.roles, *roles.headers.columns] if roles.headers else []
        self._judged = {name: inner_request(source, name) for name in judged if name}
        wanted = [*map(Request, keys), *self._judged.values(), *self._dating]
        wanted += map(Request, roles.flow_span)
        wanted += [Request(roles.weight, "number")] if roles.weight else []
        self._requests = list(dict.fromkeys(wanted))
        if isinstance(source, FlowSource):
            source.check(self._requests)

    def events(self, intake: Intake, *, live: bool) -> Iterator[Events]:
        """What comes before a fault is handed on before the fault is raised.

        A `live` source is not read ahead, since that would wait for what has not yet come.
        """

        def prepare(piece: Piece) -> tuple[list[Events], InputError | None]:
            done: list[Events] = []
            try:
                for batch in piece():
                    done.extend(self._prepared(batch, intake))
            except InputError as error:
                return done, error
            return done, None

        prepared: Generator[tuple[list[Events], InputError | None], None, None]
        if live:
            prepared = (prepare(piece) for piece in self._pieces())
        elif isinstance(self.source.reader, CaptureSource):
            # Packets are decoded fastest by the thread that has just read them.
            prepared = drawn_ahead(map(prepare, self._pieces()), _PIECES_AHEAD)
        else:
            prepared = ordered_map(prepare, self._pieces())
        with closing(prepared):
            for done, error in prepared:
                yield from done
                if error:
                    raise error

    def of_decoded(self, runs: Iterable[Flows], intake: Intake) -> Iterator[Events]:
        """The events of what a flow source's `decode` gave."""
        assert isinstance(self.source, FlowSource)
        return self._of_flows(self.source.paced(runs), intake)

    def due(self, now: int, intake: Intake) -> Iterator[Events]:
        """What the passing of time alone brings: the next shares of long flows."""
        if isinstance(self.source, FlowSource):
            yield from self._of_flows(self.source.due(now), intake)

    def times(self) -> Iterator[NDArray[np.int64]]:
        """The times in each batch. This uses the source up."""
        for piece in self.source.pieces(self._dating):
            for batch in piece():
                try:
                    times = self._dated(dict(zip(self._dating, batch.arrays, strict=True)))
                except _BadRowError as error:
                    raise self._located(batch, error) from None
                assert times is not None
                yield times.values if times.present is None else times.values[times.present]

    def first_time(self) -> int:
        """Roughly when the source begins. This uses it up."""
        first = next((times[:CLOCK_EVENTS] for times in self.times() if len(times)), None)
        return 0 if first is None else int(np.sort(first)[(len(first) - 1) // 2])

    def _pieces(self) -> Iterator[Piece]:
        """A fault in drawing them becomes the last, so that those being read are not lost."""
        try:
            yield from self.source.pieces(self._requests)
        except InputError as error:
            yield partial(_raise, error)

    def _of_flows(self, runs: Iterable[Flows], intake: Intake) -> Iterator[Events]:
        assert isinstance(self.source, FlowSource)
        for flows in runs:
            for batch in self.source.batches(flows, self._requests):
                yield from self._prepared(batch, intake)

    def _prepared(self, batch: Batch, intake: Intake) -> Iterator[Events]:
        """The batch's events; or those before its first bad row, and then the error."""
        try:
            events = self._prepare(dict(zip(self._requests, batch.arrays, strict=True)), intake)
        except _BadRowError as error:
            if error.row:
                before = [array.slice(0, error.row) for array in batch.arrays]
                yield from self._prepared(batch._replace(arrays=before), intake)
            raise self._located(batch, error) from None
        yield events

    def _prepare(self, arrays: Arrays, intake: Intake) -> Events:
        table = {name: self._keys(arrays, own) for name, own in self._names.items()}
        inside = {
            name: arrays[self._judged[own]]
            for name, own in self._names.items()
            if own in self._judged and arrays[self._judged[own]] is not arrays[Request(own)]
        }
        try:
            return intake.prepare(
                table, self._dated(arrays), self._weights(arrays), self._headers(arrays), inside
            )
        except NegativeRowError as error:
            raise _BadRowError(error.row, self._roles.weight, error) from None

    def _keys(self, arrays: Arrays, column: str) -> pa.Array:
        keys = arrays[Request(column)]
        if column not in self._roles.fallbacks or not keys.null_count:
            return keys
        import pyarrow.compute as pc

        both = [as_arrow(keys), as_arrow(arrays[Request(self._roles.fallbacks[column])])]
        if both[0].type != both[1].type:
            both = [array.cast(pa.string()) for array in both]
        return pc.coalesce(*both)

    def _weights(self, arrays: Arrays) -> pa.Array | None:
        if not self._roles.weight:
            return None
        weights = arrays[Request(self._roles.weight, "number")]
        if self._roles.weight != self.source.watched_weight:
            return weights
        # A firewall's record counts no packets, and stands for one, as it does in an export.
        packets, present = values_of(weights), validity_of(weights)
        weights = from_numpy(np.where(packets == 0, 1, packets))
        return weights if present is None else blank_out(weights, ~present)

    def _headers(self, arrays: Arrays) -> Headers | None:
        reader = self._roles.headers
        if reader is None:
            return None
        headers = reader.read({n: as_arrow(arrays[self._judged[n]]) for n in reader.columns})
        for column, value in reader.unreadable.items() if isinstance(reader, HeaderColumns) else ():
            if column not in self._warned:
                self._warned.add(column)
                self.source.warnings.append(
                    f"{self.source.name}: column {column!r} is named like a header field, but "
                    f"holds values such as {shown(value)}; the detector does without those"
                )
        if headers.milliseconds is None and self._roles.flow_span:
            return headers._replace(milliseconds=self._lengths(arrays))
        return headers

    def _lengths(self, arrays: Arrays) -> NDArray[np.int64] | None:
        """How many milliseconds each record lasted. Nobody asked for these, so none is an error."""
        reader = TimeReader(None, None, None, skip_bad=True)
        try:
            start, end = (reader.read(as_arrow(arrays[Request(n)])) for n in self._roles.flow_span)
        except BadTimeError:
            return None
        lengths: NDArray[np.int64] = (end.values - start.values) // 10**6
        return lengths * (np.minimum(start.values, end.values) > _FURTHEST_ZONE)

    def _dated(self, arrays: Arrays) -> Times | None:
        if self._roles.flow_times is None:
            return self._read_times(arrays, self._roles.time) if self._roles.time else None
        start, end, duration = self._roles.flow_times
        starts, started = self._set_times(arrays, start)
        ends, ended = self._set_times(arrays, end)
        if duration:
            lengths = parsed(as_arrow(arrays[Request(duration)]), milliseconds, plain_digits=False)
            starts = starts + lengths * ((lengths > 0) & (lengths <= LONGEST_FLOW // 10**6)) * 10**6
        return Times(np.where(ended, ends, starts), ended | started)

    def _set_times(
        self, arrays: Arrays, column: str | None
    ) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
        """Times, and which are set. nfdump writes an unset one as 1970's start, in local time."""
        if column is None:
            count = len(next(iter(arrays.values())))
            return np.zeros(count, np.int64), np.zeros(count, np.bool_)
        times, present = self._read_times(arrays, column)
        is_set = (np.abs(times) > _FURTHEST_ZONE) | (times % _ZONE_STEP != 0)
        return times, is_set if present is None else is_set & present

    def _read_times(self, arrays: Arrays, column: str) -> Times:
        array = arrays[Request(column)]
        try:
            return self._times.read(as_arrow(array))
        except BadTimeError as error:
            if not self._time_is_needed:
                return Times.missing(len(array))
            raise _BadRowError(error.row, column, error) from None

    def _located(self, batch: Batch, error: _BadRowError) -> InputError:
        return InputError(f"{self.source.name}, {batch.locate(error.row)}: {error}")


def _raise(error: InputError) -> list[Batch]:
    raise error
