"""Spikes from named arrays: NumPy files, MATLAB's variables, and Python's own values."""

import zipfile
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.spikes.reading.grids import (
    from_grid,
    is_clock,
    look_binned,
    ragged,
    recognised_axes,
    refuse_counts,
)
from entrosketch.spikes.reading.recording import (
    Arrangement,
    Recording,
    Train,
    checked_times,
    listed,
)
from entrosketch.spikes.reading.rows import (
    NEURON_NAME,
    TIME_NAME,
    TRIAL_NAME,
    Labels,
    Names,
    choose_columns,
    from_columns,
    named,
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
    plain = all(array.squeeze().ndim <= 1 for array in arrays.values())
    return plain and not (_names_columns(asked) or named(list(arrays), TIME_NAME))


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
    if all(row.dtype != object and row.squeeze().ndim <= 1 for row in inner):
        return ragged([row.ravel() for row in inner])
    if len({row.shape for row in inner}) > 1:
        raise InputError("the spikes: the units differ in their number of trials or bins")
    return np.stack(inner)


def from_array(place: str, array: NDArray[Any], asked: Arrangement, words: str = "") -> Recording:
    if array.dtype.names:
        return from_variables(place, {name: array[name] for name in array.dtype.names}, asked)
    if _names_columns(asked) and array.dtype != object and array.squeeze().ndim <= 2:
        columns = np.atleast_2d(array.squeeze().T)
        return from_variables(place, {str(n): c for n, c in enumerate(columns, 1)}, asked)
    if array.dtype == object and len({np.size(row) for row in array.flat}) == 1 and not asked.axes:
        stacked = np.array([np.ravel(row) for row in array.flat])
        array = stacked if array.squeeze().ndim <= 1 and look_binned(stacked) else array
    return from_grid(place, array, asked.axes, words=words)


def from_mapping(place: str, trains: Mapping[Any, Any], asked: Arrangement) -> Recording:
    """Each entry is a unit's train, or its trials; unless the names are those of columns."""
    names = list(map(str, trains))
    arrays = dict(zip(names, map(as_grid, trains.values()), strict=True))
    labelled = named(names, NEURON_NAME) or named(names, TRIAL_NAME)
    if _names_columns(asked) or (labelled and named(names, TIME_NAME)):
        return from_variables(place, arrays, asked)
    if all(array.dtype != object and array.squeeze().ndim <= 1 for array in arrays.values()):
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
    return from_grid(place, grid, inner if "unit" in inner else ("unit", *inner), names)


def from_variables(place: str, arrays: Arrays, asked: Arrangement) -> Recording:
    """Among a file's arrays, one holds the spikes; others may give their units and trials."""
    source = Names(place, "arrays", list(arrays))
    arrays = dict(zip(source.columns, arrays.values(), strict=True))
    chosen = [source.resolve(name) for name in asked.times] or [
        _spike_variable(place, arrays, asked)
    ]
    spikes = arrays[chosen[0]]
    where = f"{place}, {chosen[0]}"
    if len(chosen) > 1:
        recording = from_mapping(
            place, {n: arrays[n] for n in chosen}, Arrangement(axes=asked.axes)
        )
    elif spikes.dtype == object or spikes.squeeze().ndim > 1 or "bin" in asked.axes:
        columns = Arrangement(neuron=asked.neuron, trial=asked.trial, axes=asked.axes)
        recording = from_array(where, spikes, columns, words=chosen[0])
    else:
        recording = _from_vectors(place, arrays, asked._replace(times=chosen))
    recording.name = place
    recording.extras = {n: array for n, array in arrays.items() if array.dtype.kind in "iuf"}
    return recording


def _spike_variable(place: str, arrays: Arrays, asked: Arrangement) -> str:
    def may_be_spikes(name: str, array: NDArray[Any]) -> bool:
        labels = name in map(str, (asked.neuron, asked.trial))
        if array.dtype == object or array.squeeze().ndim > 1:
            return not labels and array.dtype.kind in "Obiuf"
        labels |= bool(NEURON_NAME.fullmatch(_last(name)) or TRIAL_NAME.fullmatch(_last(name)))
        return not labels and array.dtype.kind in "biuf"

    found = [name for name, array in arrays.items() if may_be_spikes(name, array)]
    # Each test is tried only while several remain: a rate, a time axis, a stimulus.
    for test in (
        lambda name: arrays[name].size > 1 or arrays[name].dtype == object,
        lambda name: arrays[name].dtype == object or not is_clock(arrays[name].ravel()),
        lambda name: (
            any(w in name.lower() for w in ("spike", "spk", "raster", "train"))
            or TIME_NAME.fullmatch(_last(name))
        ),
        lambda name: TIME_NAME.fullmatch(_last(name)),
    ):
        found = list(filter(test, found)) or found
    if len(found) != 1:
        shapes = (f"{n} ({'×'.join(map(str, a.shape))})" for n, a in arrays.items())
        raise InputError(
            f"{place}: say which variable holds the spikes with --variable (or --time); "
            f"it has: {listed(shapes) or 'none'}"
        )
    return found[0]


def _last(name: str) -> str:
    """A field of a MATLAB struct, without the struct's name."""
    return name.rpartition(".")[2]


def _from_vectors(place: str, arrays: Arrays, asked: Arrangement) -> Recording:
    name = str(asked.times[0])
    if not asked.axes and asked.neuron is None:
        refuse_counts(arrays[name].ravel(), f"{place}, array {name}")
    times = checked_times(arrays[name], f"{place}, array {name}")
    given = [column for column in (asked.neuron, asked.trial) if column is not None]
    every = Names(place, "arrays", list(arrays))
    beside = {n: array for n, array in arrays.items() if array.size == len(times)}
    beside |= {every.resolve(column): arrays[every.resolve(column)] for column in given}
    # A struct's fields go by their own names, where that is unambiguous.
    short = {n if sum(_last(o) == _last(n) for o in beside) > 1 else _last(n): n for n in beside}
    long = {full: own for own, full in short.items()}
    neuron, trial = (None if c is None else long[every.resolve(c)] for c in asked[1:3])
    columns = Arrangement([long[name]], neuron, trial)
    chosen = choose_columns(Names(place, "arrays", list(short)), columns)
    neurons, trials = (None if n is None else Labels.of(beside[short[n]]) for n in chosen[1:])
    recording = from_columns(place, name, times, neurons, trials)
    if not neurons and len(arrays) > 1 and not trials:
        for other in arrays:
            if TRIAL_NAME.fullmatch(_last(other)) and arrays[other].size > 1:
                recording.warn(
                    f"{other!r} has no entry for each spike, so it was not used; "
                    f"if it holds the trials' onsets, give --onsets {other}"
                )
    return recording
