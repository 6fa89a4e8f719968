"""Spikes from named arrays: NumPy files, MATLAB's variables, and Python's own values."""

import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.spikes.reading.grids import (
    from_grid,
    is_clock,
    look_binned,
    ragged,
    recognised_axes,
    refuse_counts,
    stacked,
)
from entrosketch.spikes.reading.names import (
    CONDITION_NAME,
    NEURON_NAME,
    TIME_NAME,
    TRIAL_NAME,
    field_name,
    named,
)
from entrosketch.spikes.reading.recording import (
    Arrangement,
    Recording,
    Train,
    checked_times,
    is_vector,
)
from entrosketch.spikes.reading.rows import (
    MOST_TRIAL_VALUES,
    ArrayNames,
    RowLabels,
    SpikeRows,
    choose_columns,
    condition_columns,
    from_rows,
    tell_of_unused_axes,
)

Arrays = Mapping[str, NDArray[Any]]


def is_numpy(head: bytes) -> bool:
    return head.startswith(b"\x93NUMPY") or (head.startswith(b"PK") and b".npy" in head)


def load_numpy(path: str) -> Arrays:
    """A lone array has the name "". Never unpickles, since that would run code from the file."""
    try:
        with open(path, "rb") as stream:
            loaded = np.load(stream, allow_pickle=False)
            return {"": loaded} if isinstance(loaded, np.ndarray) else dict(loaded)
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{path}: not a NumPy file of numbers ({error}); "
            "for trains of several lengths use numpy.savez, one array a neuron"
        ) from None


def read_numpy(path: str, asked: Arrangement) -> Recording:
    arrays = load_numpy(path)
    if "" in arrays:
        return from_array(path, arrays[""], asked)
    if _are_units(arrays, asked):
        return from_mapping(path, arrays, asked)
    return from_variables(path, arrays, asked)


def _are_units(arrays: Arrays, asked: Arrangement) -> bool:
    """An archive of plain lists, with no name such as `times`, holds one train in each."""
    plain = all(map(is_vector, arrays.values()))
    return plain and not (_names_columns(asked) or named(arrays, TIME_NAME))


def _names_columns(asked: Arrangement) -> bool:
    return bool(asked.times) or asked.neuron is not None or asked.trial is not None


def as_grid(value: Any) -> NDArray[Any]:
    """Nested lists of trains as an array of trains, and anything else as a plain array."""
    rows = list(value) if isinstance(value, list | tuple) else None
    if isinstance(value, np.ndarray) and value.dtype == object and value.ndim == 1:
        rows = list(value)
    if not rows or np.isscalar(rows[0]) or getattr(rows[0], "ndim", 1) == 0:
        return np.asarray(value if rows is None else rows)
    inner = list(map(as_grid, rows))
    if all(map(is_vector, inner)):
        return ragged([row.ravel() for row in inner])
    if (grid := stacked(inner)) is None:
        raise InputError("the spikes: the units differ in their number of conditions or trials")
    return grid


def from_array(place: str, array: NDArray[Any], asked: Arrangement, words: str = "") -> Recording:
    if array.dtype.names:
        return from_variables(place, {name: array[name] for name in array.dtype.names}, asked)
    if _names_columns(asked) and array.dtype != object and array.squeeze().ndim <= 2:
        columns = np.atleast_2d(array.squeeze().T)
        return from_variables(place, {str(n): c for n, c in enumerate(columns, 1)}, asked)
    asked.refuse(place, "an array whose axes are its units and trials", "times", "neuron", "trial")
    if array.dtype == object and array.squeeze().ndim <= 1 and not asked.axes:
        rows = [np.ravel(row) for row in array.flat]
        if len(set(map(len, rows))) == 1 and look_binned(np.array(rows)):
            array = np.array(rows)
    return from_grid(place, array, asked.axes, words=words)


def from_mapping(place: str, trains: Mapping[Any, Any], asked: Arrangement) -> Recording:
    """Each entry is a unit's train, or its trials; unless the names are those of columns."""
    names = list(map(str, trains))
    arrays = dict(zip(names, map(as_grid, trains.values()), strict=True))
    labelled = any(named(names, kind) for kind in (NEURON_NAME, TRIAL_NAME, CONDITION_NAME))
    if _names_columns(asked) or (labelled and named(names, TIME_NAME)):
        return from_variables(place, arrays, asked)
    if all(map(is_vector, arrays.values())):
        grid = ragged([array.ravel() for array in arrays.values()])
        trials = len(names) > 1 and all(recognised_axes(grid, n)[0] == "trial" for n in names)
        if asked.axes or trials:
            axes = asked.axes if len(asked.axes) > 1 else ("unit", *asked.axes)
            return from_grid(place, grid, axes if asked.axes else (), names)
        for name, array in arrays.items():
            refuse_counts(array.ravel(), f"{place}, neuron {name}")
        checked = {n: checked_times(array, f"{place}, neuron {n}") for n, array in arrays.items()}
        return Recording(place, {name: Train(times) for name, times in checked.items()})
    grid = as_grid(list(arrays.values()))
    inner = asked.axes or (
        "trial",
        "bin" if grid.dtype != object and look_binned(grid) else "spike",
    )
    whole = "unit" in inner or (
        inner[0] == "condition" and len(inner) >= grid.ndim + (grid.dtype == object)
    )
    return from_grid(place, grid, inner if whole else ("unit", *inner), names)


def from_variables(place: str, arrays: Arrays, asked: Arrangement) -> Recording:
    """Among a file's arrays, one holds the spikes; others may give their units and trials."""
    source = ArrayNames(place, "arrays", list(arrays))
    arrays = dict(zip(source.columns, arrays.values(), strict=True))
    chosen = [source.resolve(name) for name in asked.times] or [
        _spike_variable(place, arrays, asked)
    ]
    spikes = arrays[chosen[0]]
    where = f"{place}, {chosen[0]}"
    if len(chosen) > 1:
        asked.refuse(place, "several arrays of spikes", "neuron", "trial")
        recording = from_mapping(
            place, {n: arrays[n] for n in chosen}, Arrangement(axes=asked.axes)
        )
    elif spikes.dtype == object or spikes.squeeze().ndim > 1 or "bin" in asked.axes:
        recording = from_array(where, spikes, asked._replace(times=()), words=chosen[0])
    else:
        recording = _from_vectors(place, arrays, asked._replace(times=chosen))
    recording.name = place
    others = {name: _plain(array) for name, array in arrays.items() if name not in chosen}
    recording.extras = {n: a for n, a in others.items() if a.dtype != object} | recording.extras
    return recording


def _plain(array: NDArray[Any]) -> NDArray[Any]:
    """Cells of one number each, as a field of an array of structs is, become a vector."""
    if array.dtype == object and all(cell is not None and cell.size == 1 for cell in array.flat):
        return np.array([cell.item() for cell in array.flat])
    return array


def _spike_variable(place: str, arrays: Arrays, asked: Arrangement) -> str:
    def may_be_spikes(name: str, array: NDArray[Any]) -> bool:
        labels = name in map(str, (asked.neuron, asked.trial, *asked.conditions))
        labels |= bool(named([name], CONDITION_NAME)) and _plain(array).dtype != object
        if array.dtype == object or array.squeeze().ndim > 1:
            return not labels and array.dtype.kind in "Obiuf"
        labels |= bool(named([name], NEURON_NAME) or named([name], TRIAL_NAME))
        return not labels and array.dtype.kind in "biuf"

    found = [name for name, array in arrays.items() if may_be_spikes(name, array)]
    # Each test drops one kind of variable that is not spikes (a rate, a time axis, a stimulus), but
    # only while several candidates remain.
    for test in (
        lambda name: arrays[name].size > 1 or arrays[name].dtype == object,
        lambda name: arrays[name].dtype == object or not is_clock(arrays[name].ravel()),
        lambda name: (
            any(w in name.lower() for w in ("spike", "spk", "raster", "train"))
            or TIME_NAME.fullmatch(field_name(name))
        ),
        lambda name: TIME_NAME.fullmatch(field_name(name)),
    ):
        found = list(filter(test, found)) or found
    if len(found) != 1:
        shapes = (f"{n} ({'×'.join(map(str, a.shape))})" for n, a in arrays.items())
        raise InputError(
            f"{place}: say which variable holds the spikes with --variable (or --time); "
            f"it has: {first_few(shapes) or 'none'}"
        )
    return found[0]


def _from_vectors(place: str, arrays: Arrays, asked: Arrangement) -> Recording:
    name = str(asked.times[0])
    if not asked.axes and asked.neuron is None:
        refuse_counts(arrays[name].ravel(), f"{place}, array {name}")
    times = checked_times(arrays[name], f"{place}, array {name}")
    every = ArrayNames(place, "arrays", list(arrays))
    given = [every.resolve(column) for column in (asked.neuron, asked.trial) if column is not None]
    beside = {n: _plain(a) for n, a in arrays.items() if a.size == len(times) or n in given}
    beside = {n: array for n, array in beside.items() if array.dtype != object}
    neuron, trial = (None if c is None else every.resolve(c) for c in (asked.neuron, asked.trial))
    columns = Arrangement([name], neuron, trial, conditions=condition_columns(every, asked))
    source = ArrayNames(place, "arrays", list(beside))
    chosen = choose_columns(source, columns)
    neurons, trials = (None if n is None else RowLabels.of(beside[n]) for n in chosen[1:3])
    rest = chosen.rest(source)
    wanted = rest if trials else chosen.condition_columns(source)
    few = [
        n
        for n in wanted
        if n in chosen.conditions or len(np.unique(beside[n])) <= MOST_TRIAL_VALUES
    ]
    others = {other: RowLabels.of(beside[other]) for other in few}
    recording = from_rows(place, name, SpikeRows(times, neurons, trials, others, chosen.conditions))
    recording.unread = [other for other in rest if other not in wanted]
    tell_of_unused_axes(recording, asked)
    if not neurons and len(arrays) > 1 and not trials:
        for other in arrays:
            if TRIAL_NAME.fullmatch(field_name(other)) and arrays[other].size > 1:
                recording.warn(
                    f"{other!r} has no entry for each spike, so it was not used; "
                    f"if it holds the trials' onsets, give --onsets {other}"
                )
    return recording
