"""Arrays whose axes run over units, conditions, trials, and either spikes or bins."""

import math
import re
from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import EntrosketchError, InputError
from entrosketch.spikes.reading.recording import (
    PLACEHOLDERS,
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
# Where trials hold this many spikes on average, under one in a hundred is silent by chance.
_SPIKES_IF_NEVER_SILENT = 5


def axes_of(axes: str | Sequence[str] | None) -> Axes:
    words = axes.split(",") if isinstance(axes, str) else axes or ()
    names = tuple(w.strip().lower().removesuffix("s").replace("neuron", "unit") for w in words)
    once = [name for name in names if name not in (*_TIME_AXES, "condition")]
    sound = sum(map(names.count, _TIME_AXES)) == 1 and len({*once} & {"unit", "trial"}) == len(once)
    if names and not sound:
        raise EntrosketchError(
            "the axes must be one of spike and bin, with any of unit, condition and trial, in the "
            f"array's order, as in trial,bin; not {','.join(words)!r}"
        )
    return names


def are_counts(values: NDArray[Any]) -> bool:
    if values.dtype.kind == "f" and not (values == np.floor(values)).all():
        return False
    return values.dtype.kind in "biuf" and (not values.size or bool(values.min() >= 0))


def look_binned(values: NDArray[Any]) -> bool:
    """Spike times would not be a few small numbers, often 0, over and over and in no order."""
    if values.dtype.kind == "f" and np.isnan(values).any():  # after short trials
        values = values[~np.isnan(values)]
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
    trains = [without_padding(row) for row in rows]
    return all((train[1:] > train[:-1]).all() and not is_clock(train) for train in trains)


def is_clock(times: Times) -> bool:
    """Whether the times are evenly spaced, as no neuron's are."""
    if len(times) < _FEWEST_FOR_EVIDENCE:
        return False
    steps = np.diff(times.astype(np.float64))
    # The slack is for times that were written with few digits.
    return bool(steps.min() > 0 and steps.max() - steps.min() < 0.02 * steps.min())


def without_padding(row: Times) -> Times:
    """Short trains are filled up with NaN, a placeholder, or zeros after the last spike."""
    times: Times = row[(row == row) & ~np.isin(row, PLACEHOLDERS)]
    return np.trim_zeros(times, "b")


def from_grid(
    place: str, grid: NDArray[Any], axes: Axes, names: Sequence[str] = (), words: str = ""
) -> Recording:
    """`grid` holds numbers or, with time as an unseen last axis, arrays; None is a trial that did
    not take place. `names` are its units' or, without units, its conditions'.
    """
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
        kind = "cells" if grid.dtype == object else grid.dtype
        raise InputError(f"{place}: an array of {shape} ({kind}) is not {','.join(axes)}")

    grid, factors = _by_unit_condition_and_trial(grid, [a for a in axes if a != time_axis])
    conditions = ["/".join(str(level + 1) for level in levels) for levels in np.ndindex(*factors)]
    if "unit" not in axes:
        conditions = list(names) if factors and len(names) == len(conditions) else conditions
        names = [""]
    elif len(names) != len(grid):
        names = [str(number + 1) for number in range(len(grid))]
    if time_axis == "bin":
        rows = [row for row in grid.flat if row is not None] if grid.dtype == object else [grid]
        check_spike_count(sum(np.nansum(row, dtype=np.float64) for row in rows), place)
    places = list(np.ndindex(*grid.shape[1:3]))
    ends = np.zeros((len(grid), len(places)), np.int64)
    for unit, name in enumerate(names):
        where = f"{place}, unit {name}" if name else place
        parts = []
        for trial, at in enumerate(places):
            times, ends[unit, trial] = _times(
                grid[unit][at], time_axis, where, grid.dtype != object
            )
            parts.append(times)
        trials = np.repeat(np.arange(len(parts)), list(map(len, parts)))
        times = np.concatenate([part for part in parts if len(part)] or [np.empty(0)])
        recording.trains[name] = Train(times, trials if factors or "trial" in axes else None)
    if (ends != ends[0]).any():
        raise InputError(f"{place}: the units differ in their number of trials or bins")
    if time_axis == "bin":
        recording.binning, recording.trial_ends = Binning(0, 1, int(ends.max(initial=0))), ends[0]
    if factors:
        recording.trials = [f"{conditions[c]}/{trial + 1}" for c, trial in places]
        recording.extras["condition"] = np.repeat(conditions, grid.shape[2])
        recording.conditions = ["condition"]
        _drop_padding_trials(recording, (ends[0] > 0).reshape(grid.shape[1:3]))
    elif "trial" in axes:
        recording.trials = [str(trial + 1) for _, trial in places]
    return recording


def _by_unit_condition_and_trial(
    grid: NDArray[Any], axes: list[str]
) -> tuple[NDArray[Any], list[int]]:
    """With just those three axes before time. Also gives the size of each axis of conditions."""
    for axis in {"unit", "trial"} - set(axes):
        grid, axes = grid[np.newaxis], [axis, *axes]
    order = sorted(range(len(axes)), key=lambda at: ("unit", "condition", "trial").index(axes[at]))
    grid = np.moveaxis(grid, order, range(len(order)))
    factors = list(grid.shape[1 : len(axes) - 1])
    return grid.reshape(len(grid), math.prod(factors), *grid.shape[len(axes) - 1 :]), factors


def _drop_padding_trials(recording: Recording, held: NDArray[np.bool_]) -> None:
    """A condition with fewer trials than the others is filled up with empty ones."""
    counts = np.zeros(held.shape, np.int64)
    for times, trials in recording.trains.values():
        assert trials is not None
        counts += np.bincount(
            trials[(times == times) & (times != -1)], minlength=held.size
        ).reshape(held.shape)
    before_the_last = counts[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    lively = counts.sum(axis=1) >= _SPIKES_IF_NEVER_SILENT * before_the_last.sum(axis=1).clip(1)
    padding = held & ~before_the_last & lively[:, np.newaxis]
    if padding.any():
        recording.warn(
            f"{padding.sum():,} empty trials at the ends of conditions were taken as padding, "
            "since the other trials are never near silence"
        )
    kept = (held & ~padding).ravel()
    recording.skipped["empty trials that fill up a condition"] += int((~kept).sum())
    recording.trials = list(compress(recording.trials, kept))
    recording.extras["condition"] = recording.extras["condition"][kept]
    if recording.trial_ends is not None:
        recording.trial_ends = recording.trial_ends[kept]
    for name, (times, trials) in recording.trains.items():
        assert trials is not None
        recording.trains[name] = Train(
            times[kept[trials]], (kept.cumsum() - 1)[trials[kept[trials]]]
        )


def _guessed_axes(recording: Recording, grid: NDArray[Any], words: str, shape: str) -> Axes:
    if grid.ndim == 1 and grid.dtype != object:
        refuse_counts(grid, recording.name)
        checked_times(grid, recording.name)
        return ("spike",)
    axes = recognised_axes(grid, words)
    if not axes:
        raise InputError(
            f"{recording.name}: cannot tell what an array of {shape} holds; name its axes, as in "
            "--axes trial,bin or --axes unit,condition,trial,spike, or its columns with --time "
            "and --neuron"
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


def _times(row: Any, time_axis: str, place: str, padded: bool) -> tuple[Times, int]:
    """Also gives how many bins it has; for spikes, 1 if the trial took place."""
    if row is None:
        return np.empty(0), 0
    row = np.asarray(row)
    if time_axis == "spike":
        row = checked_times(row, place)
        # A lone list is never padded, and one in no order may well end in 0.
        trimmed = np.trim_zeros(row, "b") if padded and len(row) > 1 else row
        return (row if (trimmed[1:] < trimmed[:-1]).any() else trimmed), 1
    row = row.ravel()
    if row.dtype.kind in "if":  # a short trial is filled up with placeholders
        row = row[: len(np.trim_zeros((row == row) & (row != -1), "b"))]
    if not are_counts(row):
        raise InputError(
            f"{place}: counts of spikes must be whole numbers, 0 or more, with no gaps"
        )
    fired = np.flatnonzero(row)
    return np.repeat(fired, row[fired].astype(np.intp)), len(row)


def stacked(grids: Sequence[NDArray[Any]]) -> NDArray[Any] | None:
    """Along a new first axis, or None if they do not fit. Short lists of trials are filled up."""
    if len({(grid.shape, grid.dtype == object) for grid in grids}) == 1:
        return np.stack(list(grids))
    if not all(grid.squeeze().ndim <= 1 + (grid.dtype != object) for grid in grids):
        return None
    lists = [
        grid.ravel() if grid.dtype == object else list(np.atleast_2d(grid)) * bool(grid.size)
        for grid in grids
    ]
    whole = np.full((len(lists), max(map(len, lists))), None)
    for place, trials in enumerate(lists):
        whole[place, : len(trials)] = ragged(list(trials))
    return whole


def ragged(trains: Sequence[Any]) -> NDArray[np.object_]:
    """Trains of any lengths as a grid."""
    grid = np.empty(len(trains), object)
    for place, train in enumerate(trains):
        grid[place] = train
    return grid
