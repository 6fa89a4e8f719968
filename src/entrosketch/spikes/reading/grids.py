"""Arrays whose axes run over units, trials, and either spikes or bins."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import EntrosketchError, InputError
from entrosketch.spikes.reading.recording import (
    Binning,
    Recording,
    Times,
    Train,
    check_spike_count,
    checked_times,
)

Axes = tuple[str, ...]

_TIME_AXES = ("spike", "bin")
_TRIAL_WORD = re.compile(r"trial|(?<![a-z])rep(?![a-df-rt-z])|repet|sweep", re.IGNORECASE)
# Fewer values than this are as likely to be in order, or small and whole, by chance.
_FEWEST_FOR_EVIDENCE = 8


def axes_of(axes: str | Sequence[str] | None) -> Axes:
    words = axes.split(",") if isinstance(axes, str) else axes or ()
    names = tuple(w.strip().lower().removesuffix("s").replace("neuron", "unit") for w in words)
    others = [name for name in names if name not in _TIME_AXES]
    sound = len(names) - len(others) == 1 and len(set(others) & {"unit", "trial"}) == len(others)
    if names and not sound:
        raise EntrosketchError(
            "the axes must be one of spike and bin, with unit, trial or both, in the array's "
            f"order, as in trial,bin; not {','.join(words)!r}"
        )
    return names


def are_counts(values: NDArray[Any]) -> bool:
    if values.dtype.kind == "f" and not (values == np.floor(values)).all():
        return False
    return values.dtype.kind in "biuf" and (not values.size or bool(values.min() >= 0))


def look_binned(values: NDArray[Any]) -> bool:
    """Spike times would not be a few small numbers, often 0, over and over and in no order."""
    if values.size < _FEWEST_FOR_EVIDENCE or values.max() > min(values.size / 4, 255):
        return False
    flat = values.ravel()
    unordered = values.ndim > 1 or (flat[1:] < flat[:-1]).any()
    return bool(are_counts(values) and np.count_nonzero(flat) < 0.95 * flat.size and unordered)


def recognised_axes(grid: NDArray[Any], words: str = "") -> Axes:
    """What the values show, or () if they leave it open. `words` are the names around them."""
    each = "trial" if _TRIAL_WORD.search(words) else "unit"
    if grid.dtype == object:
        return (each, "spike") if grid.ndim == 1 else ()
    if grid.ndim != 2:
        return ()
    wide = grid.shape[1] >= grid.shape[0]
    if look_binned(grid):
        each = "unit" if re.search("unit|neuron|cell|clust", words, re.IGNORECASE) else "trial"
        return (each, "bin") if wide else ("bin", each)
    for axes, rows in [((each, "spike"), grid), (("spike", each), grid.T)][:: 1 if wide else -1]:
        if _are_trains(rows):
            return axes
    return ()


def _are_trains(rows: NDArray[Any]) -> bool:
    """Each rises, and none is a row number or another clock."""
    ragged = rows.dtype.kind == "f" and np.isnan(rows).any()
    if rows.size < _FEWEST_FOR_EVIDENCE or rows.shape[1] < (2 if ragged else 4):
        return False
    trains = [_without_padding(row) for row in rows]
    return all((train[1:] > train[:-1]).all() and not is_clock(train) for train in trains)


def is_clock(times: Times) -> bool:
    """Whether the times are evenly spaced, as no neuron's are."""
    if len(times) < _FEWEST_FOR_EVIDENCE:
        return False
    steps = np.diff(times.astype(np.float64))
    # The slack is for times that were written with few digits.
    return bool(steps.min() > 0 and steps.max() - steps.min() < 0.02 * steps.min())


def _without_padding(row: Times) -> Times:
    """Short trains are filled up with NaN, or with zeros after the last spike."""
    row = row[~np.isnan(row)] if row.dtype.kind == "f" else row
    return np.trim_zeros(row, "b")


def from_grid(
    place: str, grid: NDArray[Any], axes: Axes, names: Sequence[str] = (), words: str = ""
) -> Recording:
    """`grid` holds numbers or, with time as an unseen last axis, arrays. `names` are its units'."""
    recording = Recording(place, {})
    shape = " × ".join(f"{size:,}" for size in grid.shape)
    if not axes or grid.ndim + (grid.dtype == object) > len(axes):
        grid = grid.reshape([size for size in grid.shape if size != 1] or [1])
    if not axes:
        axes = _guessed_axes(recording, grid, f"{words} {' '.join(names)}", shape)
    if grid.dtype == object and grid.ndim == len(axes) - 1 and axes[-1] in _TIME_AXES:
        time_axis = axes[-1]
    elif grid.dtype.kind in "biuf" and grid.ndim in (1, len(axes)):
        axes = axes if grid.ndim > 1 else tuple(a for a in axes if a in _TIME_AXES)
        (time_axis,) = set(axes) & set(_TIME_AXES)
        grid = np.moveaxis(grid, axes.index(time_axis), -1)
    else:
        raise InputError(f"{place}: an array of {shape} ({grid.dtype}) is not {','.join(axes)}")

    outer = [axis for axis in axes if axis != time_axis]
    for axis in {"unit", "trial"} - set(outer):
        grid, outer = grid[np.newaxis], [axis, *outer]
    grid = grid if outer[0] == "unit" else grid.swapaxes(0, 1)
    if "trial" in axes:
        recording.trials = [str(number + 1) for number in range(grid.shape[1])]
    if time_axis == "bin":
        recording.binning = _binning(place, grid)
    if "unit" not in axes:
        names = [""]
    elif len(names) != len(grid):
        names = [str(number + 1) for number in range(len(grid))]
    for name, rows in zip(names, grid, strict=True):
        where = f"{place}, unit {name}" if name else place
        parts = [_times(row, time_axis, where, padded=grid.dtype != object) for row in rows]
        trials = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        times = np.concatenate([part for part in parts if len(part)] or [np.empty(0)])
        recording.trains[name] = Train(times, trials if recording.trials else None)
    return recording


def _guessed_axes(recording: Recording, grid: NDArray[Any], words: str, shape: str) -> Axes:
    if grid.ndim == 1 and grid.dtype != object:
        refuse_counts(grid, recording.name)
        checked_times(grid, recording.name)
        return ("spike",)
    axes = recognised_axes(grid, words)
    if not axes:
        raise InputError(
            f"{recording.name}: cannot tell what an array of {shape} holds; name its axes, as in "
            "--axes trial,bin or --axes unit,spike, or its columns with --time and --neuron"
        )
    each, other = ("unit", "trial") if "unit" in axes else ("trial", "unit")
    given = ",".join(axes)
    recording.warn(
        f"its {grid.shape[axes.index(each)]:,} trains were taken as {each}s (--axes {given}); "
        f"if they are {other}s, give --axes {given.replace(each, other)}"
    )
    return axes


def refuse_counts(times: Times, place: str) -> None:
    if times.dtype == np.bool_ or look_binned(times):
        raise InputError(
            f"{place}: these look like counts in bins, not spike times; give --axes bin with the "
            "length of a bin as --time-unit, or --axes spike if they are times"
        )


def _binning(place: str, grid: NDArray[Any]) -> Binning:
    sizes = {np.size(row) for row in grid.flat} if grid.dtype == object else {grid.shape[-1]}
    if len(sizes) != 1:
        raise InputError(f"{place}: the trains differ in their number of bins")
    rows = grid.flat if grid.dtype == object else [grid]
    check_spike_count(sum(np.nansum(row, dtype=np.float64) for row in rows), place)
    return Binning(0, 1, sizes.pop())


def _times(row: Any, time_axis: str, place: str, *, padded: bool) -> Times:
    row = np.asarray(row)
    if time_axis == "spike":
        if row.dtype.kind == "f":
            row = row[~np.isnan(row)] if row.ndim == 1 else row
        # A lone list is never padded, and one in no order may well end in 0.
        trimmed = np.trim_zeros(row, "b") if padded and len(row) > 1 else row
        return checked_times(trimmed if (trimmed[1:] >= trimmed[:-1]).all() else row, place)
    row = row.ravel()
    if not are_counts(row):
        raise InputError(
            f"{place}: counts of spikes must be whole numbers, 0 or more, with no gaps"
        )
    fired = np.flatnonzero(row)
    return np.repeat(fired, row[fired].astype(np.intp))


def ragged(trains: Sequence[Any]) -> NDArray[np.object_]:
    """Trains of any lengths as a grid."""
    grid = np.empty(len(trains), object)
    for place, train in enumerate(trains):
        grid[place] = train
    return grid
