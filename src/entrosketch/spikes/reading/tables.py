"""Spikes from anything that the readers of tables can read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.arrow import validity_of, values_of
from entrosketch.errors import InputError
from entrosketch.sources.base import Request, Source
from entrosketch.spikes.reading.durations import tick_in_name
from entrosketch.spikes.reading.grids import (
    are_counts,
    from_grid,
    is_clock,
    look_binned,
    recognised_axes,
    refuse_counts,
)
from entrosketch.spikes.reading.recording import (
    Arrangement,
    Binning,
    Recording,
    Times,
    Train,
    check_spike_count,
    label_text,
)
from entrosketch.spikes.reading.rows import (
    TIME_NAME,
    Chosen,
    Labels,
    choose_columns,
    from_columns,
    named,
    own_columns,
    unclear_columns,
)

Reopen = Callable[[], AbstractContextManager[Source | None]]


# Times in no order fall at every second step, and trials of three spikes at every third.
_FALLS_IF_SHUFFLED = 0.4


class Table:
    """Some of a source's columns, whole. A missing number is NaN, and a missing label -1."""

    def __init__(
        self, source: Source, numbers: Sequence[str], labels: Sequence[str | None]
    ) -> None:
        keys = [name for name in labels if name is not None]
        requests = [*(Request(name, "number") for name in numbers), *map(Request, keys)]
        parts: list[list[NDArray[Any]]] = [[] for _ in requests]
        known: list[dict[str, int]] = [{} for _ in keys]
        rows = 0
        for batch in (batch for piece in source.pieces(requests) for batch in piece()):
            columns = [*map(_numbers, batch.arrays[: len(numbers)])]
            columns += map(_places, batch.arrays[len(numbers) :], known)
            for part, column in zip(parts, columns, strict=True):
                part.append(column)
            rows += len(columns[0])
            check_spike_count(rows * len(numbers), source.name)
        whole = [np.concatenate(parts.pop(0) or [np.empty(0, np.intp)]) for _ in requests]
        self.numbers = dict(zip(numbers, whole, strict=False))
        self.labels: dict[str | None, Labels] = {
            key: Labels(places, list(names))
            for key, places, names in zip(keys, whole[len(numbers) :], known, strict=True)
        }


def _numbers(array: Any) -> Times:
    valid = validity_of(array)
    return values_of(array).copy() if valid is None else np.where(valid, values_of(array), np.nan)


def _places(array: Any, known: dict[str, int]) -> NDArray[np.int32]:
    encoded = array.cast("string").dictionary_encode()
    texts = map(label_text, encoded.dictionary.to_pylist())
    places = np.array([*(known.setdefault(text, len(known)) for text in texts), -1], np.int32)
    indices, valid = values_of(encoded.indices), validity_of(encoded.indices)
    return places.take(indices if valid is None else np.where(valid, indices, -1))


def read_table(source: Source, asked: Arrangement, reopen: Reopen) -> Recording:
    if len(asked.axes) > 1 and not (asked.times or named(source.columns, TIME_NAME)):
        return _grid(source, asked)
    chosen = choose_columns(source, asked)
    if not chosen.times:
        return _grid(source, asked)
    if len(chosen.times) > 1:
        return _column_a_unit(source, chosen)
    (column,) = chosen.times
    others = [
        name for name in own_columns(source) if name not in (column, chosen.neuron, chosen.trial)
    ]
    labels = chosen.neuron, chosen.trial
    if "bin" in asked.axes and others:
        return _counts_by_time(source.name, Table(source, [column, *others], labels), chosen)

    table = Table(source, [column], labels)
    times = table.numbers[column]
    if "bin" in asked.axes:
        if table.labels:
            raise InputError(f"{source.name}: counts beside units or trials need a column of times")
        return from_grid(source.name, times, ("bin",))
    even = others and not (asked.axes or asked.times) and _bin_starts(times) is not None
    if even and (counted := _reread_as_counts(source.name, reopen, chosen, others)):
        return counted
    recording = _rows(source.name, table, chosen)
    if not asked.axes and not table.labels:
        refuse_counts(recording.trains[""].times, source.name)
    if others and not (asked.times or chosen.neuron):
        recording.warn(
            "all spikes were taken as one neuron's; "
            "if a column says which fired, name it with --neuron"
        )
    if not chosen.trial and any(_start_again(train.times) for train in recording.trains.values()):
        recording.warn(
            "the times start again part of the way down, and such runs were laid on top of each "
            "other; if a column says which trial each is, name it with --trial"
        )
    return recording


def _start_again(times: Times) -> bool:
    """Whether they rise in runs, each of which goes back over most of the same span."""
    falls = np.flatnonzero(times[1:] < times[:-1])
    if not 0 < len(falls) < _FALLS_IF_SHUFFLED * len(times):
        return False
    span = float(times.max()) - float(times.min())
    return bool(np.median(times[falls] - times[falls + 1]) > span / 2)


def _rows(place: str, table: Table, chosen: Chosen, rows: Any = None) -> Recording:
    """A trial whose only row has no time is a silent trial."""
    times = table.numbers[chosen.times[0]]
    whole = times == times
    for labels in table.labels.values():
        whole &= labels.places >= 0
    if rows is None:
        rows = slice(None) if whole.all() else np.flatnonzero(whole)
    neurons, trials = (table.labels.get(name) for name in (chosen.neuron, chosen.trial))
    recording = from_columns(
        place,
        chosen.times[0],
        times[rows],
        neurons and neurons.take(rows),
        trials and trials.take(rows),
    )
    reason = "rows without a time" + " or neuron" * bool(neurons) + " or trial" * bool(trials)
    recording.skipped[reason] += len(times) - int(whole.sum())
    return recording


def _column_a_unit(source: Source, chosen: Chosen) -> Recording:
    """Beside a longer column, an empty cell is only the end."""
    table = Table(source, chosen.times, [chosen.trial])
    each = {name: _rows(source.name, table, chosen._replace(times=[name])) for name in chosen.times}
    trains = {name: recording.trains[""] for name, recording in each.items()}
    return Recording(source.name, trains, _shared_tick(chosen.times), each[chosen.times[0]].trials)


def _shared_tick(columns: Sequence[str]) -> float | None:
    ticks = set(map(tick_in_name, columns))
    return ticks.pop() if len(ticks) == 1 else None


def _grid(source: Source, asked: Arrangement) -> Recording:
    """Each column, or each row, is a train."""
    columns = Table(source, own_columns(source), ()).numbers
    headed = list(columns) != [str(number + 1) for number in range(len(columns))]
    first = source.columns[0]
    if headed and is_clock(columns[first]) and len(columns) > 1:
        del columns[first]  # the row numbers that pandas and R write
    grid = np.column_stack(list(columns.values()))
    words = " ".join(columns) if headed else ""
    if not (asked.axes or recognised_axes(grid, words)):
        raise unclear_columns(source)
    by_column = asked.axes[0] in ("spike", "bin") if asked.axes else len(grid) >= len(columns)
    names = list(columns) if headed and by_column else []
    recording = from_grid(source.name, grid, asked.axes, names, "unit" * bool(names))
    recording.tick = None if recording.binning else _shared_tick(list(columns))
    return recording


def _bin_starts(times: Times) -> Times | None:
    """The distinct times, if they are evenly spaced and each has as many rows as any other."""
    # A glance spares sorting the times of spikes, which seldom step twice by the same amount.
    steps = np.diff(np.unique(times[:1000]).astype(np.float64))
    if len(steps) > 2 and steps.max() > 1.5 * steps.min():
        return None
    starts, rows = np.unique(times, return_counts=True)
    return starts if is_clock(starts) and rows.min() == rows.max() else None


def _reread_as_counts(
    place: str, reopen: Reopen, chosen: Chosen, others: list[str]
) -> Recording | None:
    with reopen() as source:
        if source is None:
            raise InputError(
                f"{place}: its times are evenly spaced; give --axes bin if the other columns hold "
                "counts, or --axes spike"
            )
        try:
            table = Table(source, [*chosen.times, *others], (chosen.neuron, chosen.trial))
        except InputError:
            return None  # they are not even numbers
    counts = [name for name in others if look_binned(table.numbers[name])]
    table.numbers = {name: table.numbers[name] for name in (*chosen.times, *counts)}
    if not counts:
        return None
    recording = _counts_by_time(place, table, chosen)
    recording.warn(
        f"its times are evenly spaced, so it was read as bins of counts ({len(counts)} "
        f"of {len(others)} other columns); --axes spike reads the times as spikes"
    )
    return recording


def _counts_by_time(place: str, table: Table, chosen: Chosen) -> Recording:
    """A row for each bin, and a column of counts for each unit, or one for the row's unit."""
    counts = {name: values for name, values in table.numbers.items() if name != chosen.times[0]}
    starts = _bin_starts(table.numbers[chosen.times[0]])
    if starts is None or any((labels.places < 0).any() for labels in table.labels.values()):
        raise InputError(
            f"{place}: the bins in {chosen.times[0]!r} are uneven, or some are missing"
        )
    if chosen.neuron and len(counts) > 1:
        raise InputError(f"{place}: beside a column of neurons there can be one column of counts")
    step = (starts[-1] - starts[0]) / (len(starts) - 1)
    # Times that were written with few digits go back on the grid.
    times = table.numbers[chosen.times[0]]
    table.numbers[chosen.times[0]] = starts[0] + step * starts.searchsorted(times)
    trains: dict[str, Train] = {}
    for name, rows in _repeated_rows(place, counts):
        recording = _rows(place, table, chosen, rows)
        trains |= recording.trains if chosen.neuron else {name: recording.trains[""]}
    recording.trains = trains
    recording.binning = Binning(float(starts[0]), float(step), float(starts[-1] + step))
    return recording


def _repeated_rows(place: str, counts: dict[str, Times]) -> Iterator[tuple[str, NDArray[np.intp]]]:
    check_spike_count(sum(np.nansum(values, dtype=np.float64) for values in counts.values()), place)
    for name, values in counts.items():
        if not are_counts(values):
            raise InputError(f"{place}: column {name!r} does not hold whole counts of spikes")
        yield name, np.repeat(np.arange(len(values)), values.astype(np.intp))
