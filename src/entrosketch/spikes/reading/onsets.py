"""Trials' onsets and valid epochs, as users give them."""

import os
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.inputs import Inputs
from entrosketch.spikes.reading.durations import seconds_of, tick_in_name
from entrosketch.spikes.reading.names import CONDITION_NAME, named
from entrosketch.spikes.reading.recording import (
    NAN_TEXTS,
    Intervals,
    Recording,
    is_vector,
    lone_placeholder,
    numbers_in,
)
from entrosketch.spikes.reading.sorters import head_of
from entrosketch.spikes.reading.tables import WholeColumns
from entrosketch.spikes.reading.variables import is_numpy, load_numpy

_START = re.compile(r".*(start|onset|begin).*|t|times?([ _(\[].*)?", re.IGNORECASE)
_STOP = re.compile(r"(.*[ _])?(stop|end|offset).*", re.IGNORECASE)
_WRITTEN = re.compile(r"(-?[\d.]+ ?[a-zµ]*)(?:-(-?[\d.]+ ?[a-zµ]+))?")


TrialTable = dict[str, NDArray[Any]]
"""Columns with a value for each trial."""


class EventTable(NamedTuple):
    seconds: Intervals
    table: TrialTable
    """What else their file says of each."""


def columns_beside(recording: Recording, rows: int, table: str = "") -> TrialTable:
    """The recording's arrays that have this many values; in NWB, those of the named table."""
    is_nwb = any(name.endswith("/start_time") for name in recording.extras)
    prefix = f"{table}/" if is_nwb else ""
    return {
        name.removeprefix(prefix): values.ravel()
        for name, values in recording.extras.items()
        if name.startswith(prefix) and values.size == rows and is_vector(values)
    }


def read_intervals(
    given: Any, recording: Recording, tick: float, interval_tick: float | None, options: ReadOptions
) -> EventTable:
    """`given` is an array of seconds, a file, an array's name in the recording's file, or text
    such as "0s-1s,3s-4s". `tick` is the recording's unit.
    """
    if not isinstance(given, str | os.PathLike):
        return EventTable(_shaped(np.asarray(given), "the intervals"), {})
    place, stated = os.fspath(given), None
    if place in recording.extras:
        values, stated = _shaped(recording.extras[place], place), tick_in_name(place)
        table = columns_beside(recording, len(values), place.partition("/")[0])
    elif os.path.exists(place):
        values, stated, table = _from_file(place, options, recording)
    elif all(written := [_WRITTEN.fullmatch(part.strip()) for part in place.split(",")]):
        rows = [[seconds_of(t, tick) for t in match.groups() if t] for match in written if match]
        if len(set(map(len, rows))) > 1:
            raise InputError(f"{place}: give a stop for every start, or for none")
        return EventTable(_shaped(np.array(rows), place), {})
    else:
        inside = f", nor an array in {recording.name} ({first_few(recording.extras)})"
        raise InputError(f"{place}: there is no such file{inside if recording.extras else ''}")
    unit = interval_tick or stated
    # A sorter counts samples, but the lab's own file of events is as often in seconds.
    if unit is None and recording.tick not in (None, 1.0) and place not in recording.extras:
        raise InputError(f"{place}: give the unit of its times with --interval-unit")
    return EventTable(values * (unit or tick), table)


def _from_file(
    path: str, options: ReadOptions, recording: Recording
) -> tuple[Intervals, float | None, TrialTable]:
    if is_numpy(head_of(path)):
        arrays = list(load_numpy(path).values())
        if len(arrays) != 1:
            raise InputError(f"{path}: expected one array of times, not {len(arrays)}")
        return _shaped(arrays[0], path), None, {}
    # How values are written is likely the same as in the spikes' file; the layout is not.
    alike = {name: getattr(options, name) for name in ("decimal", "encoding", "skip_bad")}
    options.use.took(*alike)
    with Inputs(path, ReadOptions(nulls=(*options.nulls, *NAN_TEXTS), **alike)) as inputs:
        source = inputs.first()
        starts, stops = ([n for n in source.columns if p.fullmatch(n)] for p in (_START, _STOP))
        starts = [name for name in starts if name not in stops]
        unnamed = [name for name in source.columns if not named([name], CONDITION_NAME)]
        columns = starts + stops if len(starts) == 1 and len(stops) <= 1 else unnamed
        if not 1 <= len(columns) <= 2:
            raise InputError(
                f"{path}: expected a column of starts, and perhaps one of stops; "
                f"it has: {first_few(source.columns) or 'none'}"
            )
        rest = [name for name in source.columns if name not in columns]
        whole = WholeColumns(source, columns, rest)
        recording.skipped.update(inputs.skipped)
    values = _shaped(np.column_stack(list(whole.numbers.values())), path)
    return values, tick_in_name(columns[0]), {name: whole.labels[name].texts() for name in rest}


def _shaped(values: NDArray[Any], place: str) -> Intervals:
    if values.dtype.kind == "U" and (numbers := numbers_in(values)) is not None:
        values = numbers
    if values.ndim == 1 or (values.ndim == 2 and len(values) <= 2 < values.shape[1]):
        values = np.atleast_2d(values).T
    if values.dtype.kind not in "iuf" or values.ndim != 2 or not 1 <= values.shape[1] <= 2:
        raise InputError(f"{place}: expected starts, or pairs of a start and a stop")
    values = values.astype(np.float64)
    if lone_placeholder(values) and len(values) > 1:
        values[values < 0] = np.nan
    if len(backward := np.flatnonzero(values[:, -1] < values[:, 0])):
        raise InputError(f"{place}: interval {backward[0] + 1} stops before it starts")
    return values
