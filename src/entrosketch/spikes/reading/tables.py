"""Spikes from anything that the readers of tables can read."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.arrow import validity_of, values_of
from entrosketch.errors import InputError
from entrosketch.keys.labels import labels_of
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
from entrosketch.spikes.reading.names import (
    CONDITION_NAME,
    DURATION_NAME,
    END_NAME,
    START_NAME,
    TIME_NAME,
    TRIAL_NAME,
    named,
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
    MOST_TRIAL_VALUES,
    Chosen,
    RowLabels,
    SpikeRows,
    choose_columns,
    condition_columns,
    from_rows,
    own_columns,
    tell_of_unused_axes,
    unclear_columns,
)

Reopen = Callable[[], AbstractContextManager[Source | None]]


class WholeColumns:
    """Some of a source's columns, whole. A missing number is NaN, and a missing label -1.

    The `optional` labels are dropped once they prove to be measurements.
    """

    def __init__(
        self,
        source: Source,
        numbers: Sequence[str],
        labels: Sequence[str | None],
        optional: Sequence[str] = (),
    ) -> None:
        keys = list(dict.fromkeys(name for name in (*labels, *optional) if name is not None))
        requests = [*(Request(name, "number") for name in numbers), *map(Request, keys)]
        parts: list[list[NDArray[Any]]] = [[] for _ in numbers]
        places: dict[str, list[NDArray[Any]]] = {key: [] for key in keys}
        known: dict[str, dict[str, int]] = {key: {} for key in keys}
        rows = 0
        for batch in (batch for piece in source.pieces(requests) for batch in piece()):
            for part, array in zip(parts, batch.arrays, strict=False):
                part.append(_numbers(array))
            for key, array in zip(keys, batch.arrays[len(numbers) :], strict=True):
                if key in places:
                    places[key].append(_places(array, known[key]))
                    if key not in labels and len(known[key]) > MOST_TRIAL_VALUES:
                        del places[key], known[key]
            rows += len(batch.arrays[0])
            check_spike_count(rows * len(numbers), source.name)
        self.numbers = {name: _whole(parts.pop(0)) for name in numbers}
        self.labels: dict[str | None, RowLabels] = {
            key: RowLabels(_whole(places.pop(key)), list(names)) for key, names in known.items()
        }


def _whole(parts: list[NDArray[Any]]) -> NDArray[Any]:
    return np.concatenate(parts or [np.empty(0, np.intp)])


def _numbers(array: Any) -> Times:
    valid = validity_of(array)
    return values_of(array).copy() if valid is None else np.where(valid, values_of(array), np.nan)


def _places(array: Any, known: dict[str, int]) -> NDArray[np.int32]:
    from entrosketch.sources.arrays import decoded

    encoded = decoded(array).dictionary_encode()
    labels = labels_of(encoded.dictionary)
    numbers = (known.setdefault(label_text(text), len(known)) if text else -1 for text in labels)
    places = np.array([*numbers, -1], np.int32)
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
    rest = chosen.rest(source)
    conditions = chosen.condition_columns(source)
    others = [name for name in rest if name not in conditions]
    labels = chosen.neuron, chosen.trial, *conditions
    if "bin" in asked.axes and others:
        return _counts_by_time(source.name, WholeColumns(source, [column, *others], labels), chosen)

    table = WholeColumns(source, [column], labels, _of_trials(source, chosen))
    times = table.numbers[column]
    if "bin" in asked.axes:
        if table.labels:
            raise InputError(f"{source.name}: counts beside units or trials need a column of times")
        return from_grid(source.name, times, ("bin",))
    even = others and not (asked.axes or asked.times) and _bin_starts(times) is not None
    if even and (counted := _reread_as_counts(source.name, reopen, chosen, others, labels)):
        return counted
    recording = _rows(source.name, table, chosen)
    recording.unread = [] if chosen.trial else others
    if not asked.axes and not table.labels:
        refuse_counts(recording.trains[""].times, source.name)
    if table.labels or rest:
        tell_of_unused_axes(recording, asked)
    if set(others) - set(recording.extras) and not (asked.times or chosen.neuron):
        recording.warn(
            "all spikes were taken as one neuron's; "
            "if a column says which fired, name it with --neuron"
        )
    return recording


def _of_trials(source: Source, chosen: Chosen) -> list[str]:
    """The other columns that may describe trials, which lists such as waveforms do not."""
    kinds = {name: source.key_type(name) for name in chosen.rest(source) if chosen.trial}
    return [name for name, kind in kinds.items() if kind is None or not kind.num_fields]


def _rows(place: str, table: WholeColumns, chosen: Chosen, spikes: Any = None) -> Recording:
    neurons, trials = (table.labels.get(name) for name in (chosen.neuron, chosen.trial))
    others = {
        n: labels
        for n, labels in table.labels.items()
        if n and n not in (chosen.neuron, chosen.trial)
    }
    rows = SpikeRows(table.numbers[chosen.times[0]], neurons, trials, others, chosen.conditions)
    return from_rows(place, chosen.times[0], rows, spikes)


def _column_a_unit(source: Source, chosen: Chosen) -> Recording:
    """Beside a longer column, an empty cell is only the end."""
    labels = chosen.trial, *chosen.condition_columns(source)
    table = WholeColumns(source, chosen.times, labels, _of_trials(source, chosen))
    each = {name: _rows(source.name, table, chosen._replace(times=[name])) for name in chosen.times}
    trains = {name: recording.trains[""] for name, recording in each.items()}
    if len({tuple(recording.trials) for recording in each.values()}) > 1:
        raise InputError(f"{source.name}: say which column is the condition with --condition")
    return replace(
        each[chosen.times[0]], trains=trains, tick=_shared_tick(chosen.times), skipped=Counter()
    )


def _shared_tick(columns: Sequence[str]) -> float | None:
    ticks = set(map(tick_in_name, columns))
    return ticks.pop() if len(ticks) == 1 else None


def _grid(source: Source, asked: Arrangement) -> Recording:
    """Each column, or each row, is a train."""
    asked.refuse(source.name, "a table whose rows or columns are trains", "neuron", "trial")
    every, given = own_columns(source), condition_columns(source, asked)
    labels = [*given]
    if asked.axes[:1] == ("trial",):  # beside its train, a row may say more of its trial
        kinds = CONDITION_NAME, TRIAL_NAME, START_NAME, END_NAME, DURATION_NAME
        labels += [name for kind in kinds for name in named(every, kind)]
        # Where bins or spikes are numbered, a column with no number in its name is not one.
        unnumbered = [name for name in every if name and not any(map(str.isdecimal, name))]
        labels += unnumbered if 2 * len(unnumbered) < len(every) else []
    elif given or named(every, CONDITION_NAME):
        raise unclear_columns(source)
    table = WholeColumns(source, [name for name in every if name not in labels], labels)
    if not (columns := table.numbers):
        raise unclear_columns(source)
    headed = every != [str(number + 1) for number in range(len(every))]
    first = next(iter(columns))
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
    recording.extras |= {name: table.labels[name].texts() for name in labels}
    recording.conditions = given or recording.conditions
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
    place: str, reopen: Reopen, chosen: Chosen, others: list[str], labels: Sequence[str | None]
) -> Recording | None:
    with reopen() as source:
        if source is None:
            raise InputError(
                f"{place}: its times are evenly spaced; give --axes bin if the other columns hold "
                "counts, or --axes spike"
            )
        try:
            table = WholeColumns(source, [*chosen.times, *others], labels)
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


def _counts_by_time(place: str, table: WholeColumns, chosen: Chosen) -> Recording:
    """A row for each bin, and a column of counts for each unit, or one for the row's unit."""
    counts = {name: values for name, values in table.numbers.items() if name != chosen.times[0]}
    starts = _bin_starts(table.numbers[chosen.times[0]])
    keys = [table.labels[name] for name in (chosen.neuron, chosen.trial) if name]
    if starts is None or any((labels.places < 0).any() for labels in keys):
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
