"""Trials' onsets and valid epochs, as users give them."""

import os
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.inputs import Inputs
from entrosketch.spikes.reading.arrays import is_numpy, load_numpy
from entrosketch.spikes.reading.durations import seconds_of, tick_in_name
from entrosketch.spikes.reading.recording import Intervals, Recording, listed
from entrosketch.spikes.reading.sorters import head_of
from entrosketch.spikes.reading.tables import Table

_START = re.compile(r".*(start|onset|begin).*|t|times?([ _(\[].*)?", re.IGNORECASE)
_STOP = re.compile(r"(.*[ _])?(stop|end|offset).*", re.IGNORECASE)
_WRITTEN = re.compile(r"(-?[\d.]+ ?[a-zµ]*)(?:-(-?[\d.]+ ?[a-zµ]+))?")


def read_intervals(
    given: Any, recording: Recording, tick: float, interval_tick: float | None
) -> Intervals:
    """In seconds. `given` is an array of seconds, a file, an array's name in the recording's
    file, or text such as "0s-1s,3s-4s". `tick` is the recording's unit.
    """
    if not isinstance(given, str | os.PathLike):
        return _shaped(np.asarray(given), "the intervals")
    place, stated = os.fspath(given), None
    if place in recording.extras:
        values, stated = recording.extras[place], tick_in_name(place)
    elif os.path.exists(place):
        values, stated = _from_file(place)
    elif all(written := [_WRITTEN.fullmatch(part.strip()) for part in place.split(",")]):
        rows = [[seconds_of(t, tick) for t in match.groups() if t] for match in written if match]
        if len(set(map(len, rows))) > 1:
            raise InputError(f"{place}: give a stop for every start, or for none")
        return _shaped(np.array(rows), place)
    else:
        inside = f", nor an array in {recording.name} ({listed(recording.extras)})"
        raise InputError(f"{place}: there is no such file{inside if recording.extras else ''}")
    unit = interval_tick or stated
    # A sorter counts samples, but the lab's own file of events is as often in seconds.
    if unit is None and recording.tick not in (None, 1.0) and place not in recording.extras:
        raise InputError(f"{place}: give the unit of its times with --interval-unit")
    return _shaped(values, place) * (unit or tick)


def _from_file(path: str) -> tuple[NDArray[Any], float | None]:
    if is_numpy(head_of(path)):
        arrays = list(load_numpy(path).values())
        if len(arrays) != 1:
            raise InputError(f"{path}: expected one array of times, not {len(arrays)}")
        return arrays[0], None
    with Inputs(path, ReadOptions()) as inputs:
        source = inputs.first()
        starts, stops = ([n for n in source.columns if p.fullmatch(n)] for p in (_START, _STOP))
        starts = [name for name in starts if name not in stops]
        columns = starts + stops if len(starts) == 1 and len(stops) <= 1 else source.columns
        if not 1 <= len(columns) <= 2:
            raise InputError(
                f"{path}: expected a column of starts, and perhaps one of stops; "
                f"it has: {listed(source.columns) or 'none'}"
            )
        values = np.column_stack(list(Table(source, columns, ()).numbers.values()))
    return values, tick_in_name(columns[0])


def _shaped(values: NDArray[Any], place: str) -> Intervals:
    if values.ndim == 1 or (values.ndim == 2 and len(values) <= 2 < values.shape[1]):
        values = np.atleast_2d(values).T
    if values.dtype.kind not in "iuf" or values.ndim != 2 or not 1 <= values.shape[1] <= 2:
        raise InputError(f"{place}: expected starts, or pairs of a start and a stop")
    if len(backward := np.flatnonzero(values[:, -1] < values[:, 0])):
        raise InputError(f"{place}: interval {backward[0] + 1} stops before it starts")
    return values.astype(np.float64)
