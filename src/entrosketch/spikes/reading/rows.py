"""Spikes as rows: a time, and perhaps a unit, a trial and a condition."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sources.base import Column, Request, Source
from entrosketch.spikes.reading.durations import tick_in_name
from entrosketch.spikes.reading.faults import starts_again, steps_within_trials
from entrosketch.spikes.reading.names import (
    CONDITION_NAME,
    NEURON_NAME,
    TIME_NAME,
    TRIAL_NAME,
    named,
)
from entrosketch.spikes.reading.recording import (
    Arrangement,
    Recording,
    Times,
    Train,
    by_number,
    label_text,
)

MOST_TRIAL_VALUES = 20_000
"""A column with more values than any session has trials describes spikes, as amplitudes do."""
# A column with fewer rows for each value is a measurement of the spike, not a group of them.
_FEWEST_ROWS_A_GROUP = 10
# Conditions that were laid on each other alternate at every second row or more.
_CHANGES_IF_OVERLAID = 0.25


class RowLabels(NamedTuple):
    """Each row's unit or trial, as a place in `names`; -1 if it has none."""

    places: NDArray[np.integer]
    names: list[str]

    @classmethod
    def of(cls, values: NDArray[Any]) -> "RowLabels":
        values = values.ravel()
        distinct = np.unique(values)
        places = distinct.searchsorted(values)
        places[values != values] = -1
        return cls(places, list(map(label_text, distinct[distinct == distinct].tolist())))

    def take(self, rows: NDArray[Any] | slice) -> "RowLabels":
        return RowLabels(self.places[rows], self.names)

    def texts(self) -> NDArray[np.str_]:
        return np.array([*self.names, ""], str).take(self.places)


class SpikeRows(NamedTuple):
    """A row without a time is no spike, but may tell of a silent trial."""

    times: Times
    neurons: RowLabels | None = None
    trials: RowLabels | None = None
    others: Mapping[str, RowLabels] = {}
    conditions: Sequence[str] = ()
    """Those of the other columns that the user named as the condition."""


class Chosen(NamedTuple):
    """With no `times`, no column is named like a time."""

    times: list[str]
    neuron: str | None
    trial: str | None
    conditions: list[str]

    def condition_columns(self, source: Source) -> list[str]:
        return self.conditions or named(self.rest(source), CONDITION_NAME)

    def rest(self, source: Source) -> list[str]:
        taken = *self.times, self.neuron, self.trial
        return [name for name in own_columns(source) if name not in taken]


class ArrayNames(Source):
    """Names alone, to be resolved as any table's are."""

    def pieces(self, requests: Sequence[Request]) -> Iterator[Any]:
        return iter(())


def own_columns(source: Source) -> list[str]:
    """Without those that the names of its folders add."""
    return [name for name in source.columns if name not in source.folder_columns]


def condition_columns(source: Source, asked: Arrangement) -> list[str]:
    """Those asked for, if it has them all. They may instead be beside the onsets."""
    with suppress(InputError):
        return [source.resolve(column) for column in asked.conditions]
    return []


def choose_columns(source: Source, asked: Arrangement) -> Chosen:
    """As asked, or as their names make plain."""
    if len(asked.times) > 1 and asked.neuron is not None:
        raise InputError("give one column of times with a column of neurons, or several without")
    times = [source.resolve(column) for column in asked.times]
    conditions = condition_columns(source, asked)
    free = [name for name in own_columns(source) if name not in (*times, *conditions)]

    def find(given: Column | None, pattern: re.Pattern[str], flag: str) -> str | None:
        if given is not None:
            return source.resolve(given)
        if len(found := named(free, pattern)) > 1:
            raise InputError(f"{source.name}: choose one of {first_few(found)} with {flag}")
        return found[0] if found and len(source.columns) > 1 else None

    neuron = None if len(times) > 1 else find(asked.neuron, NEURON_NAME, "--neuron")
    trial = find(asked.trial, TRIAL_NAME, "--trial")
    others = [name for name in free if name not in (neuron, trial)]
    if not times:
        times = others if len(others) == 1 else named(others, TIME_NAME)
        # Beside a column of times, one called `spikes` counts them.
        times = [name for name in times if not re.fullmatch("spikes?", name, re.I)] or times
        if len(times) > 1 or (not times and (neuron or trial)):
            raise unclear_columns(source)
    return Chosen(times, neuron, trial, conditions)


def unclear_columns(source: Source) -> InputError:
    return InputError(
        f"{source.name}: say which column holds the times with --time, and which the neurons with "
        "--neuron; or, if each row or column is a train, say so with --axes. Its columns are: "
        + first_few(source.columns)
    )


def tell_of_unused_axes(recording: Recording, asked: Arrangement) -> None:
    if len(asked.axes) > 1:
        recording.warn(
            "it has one list of times, so --axes did not say what its units and trials are"
        )


def from_rows(place: str, column: str, rows: SpikeRows, spikes: Any = None) -> Recording:
    """`column` is what the times are called. `spikes` are the rows to take, if some count twice."""
    times, neurons, trials = rows[:3]
    for labels, what in ((neurons, "neurons"), (trials, "trials")):
        if labels is not None and len(labels.places) != len(times):
            raise InputError(f"{place}: {len(times):,} times but {len(labels.places):,} {what}")
    recording = Recording(place, {}, tick_in_name(column))
    numbers = _number_trials(recording, rows)
    whole = times == times
    for places in (neurons and neurons.places, numbers):
        if places is not None:
            whole &= places >= 0
    reason = "rows without a time" + " or neuron" * bool(neurons) + " or trial" * bool(trials)
    recording.skipped[reason] += len(times) - int(whole.sum())
    if spikes is None:
        spikes = slice(None) if whole.all() else np.flatnonzero(whole)
    train = Train(times[spikes], None if numbers is None else numbers[spikes])
    recording.trains = _by_neuron(train, neurons.take(spikes)) if neurons else {"": train}
    return recording


def _by_neuron(train: Train, neurons: RowLabels) -> dict[str, Train]:
    # NumPy sorts 16-bit numbers by radix, which is several times as fast.
    places = neurons.places.astype(np.uint16) if len(neurons.names) < 2**16 else neurons.places
    ends = np.bincount(places, minlength=len(neurons.names)).cumsum()
    return {
        name: Train(train.times[rows], None if train.trials is None else train.trials[rows])
        for name, rows in zip(
            neurons.names, np.split(places.argsort(kind="stable"), ends), strict=False
        )
        if len(rows)
    }


def _number_trials(recording: Recording, rows: SpikeRows) -> NDArray[np.intp] | None:
    """Each row's trial, or -1. A trial is known by its number together with its condition.

    Columns that have one value in each trial become the recording's `extras`.
    """
    usual = rows.conditions or named(rows.others, CONDITION_NAME)
    if rows.trials is None and not usual:
        return None
    numbered = _ranks(rows.trials) if rows.trials else np.zeros(len(rows.times), np.intp)
    numbers, parts = numbered, [rows.trials] if rows.trials else []
    for name in usual:
        labels = rows.others[name]
        if _is_fixed_by(labels, numbers):
            continue
        if rows.conditions or _parts_trials(rows, labels, numbers):
            numbers, parts = _joined(numbers, labels), [labels, *parts]
    recording.conditions = list(rows.conditions)
    known = np.flatnonzero(numbers >= 0)
    if not len(known) or not (parts or rows.conditions):
        _tell_of_groups(recording, rows, numbers, usual)
        return numbers if rows.trials else None
    firsts = known[np.unique(numbers[known], return_index=True)[1]]
    texts = [part.take(firsts).texts() for part in parts] or [np.array([""])]
    recording.trials = ["/".join(names) for names in zip(*texts, strict=True)]
    recording.extras = {
        name: labels.take(firsts).texts()
        for name, labels in rows.others.items()
        if _is_fixed_by(labels, numbers)
    }
    if rows.trials:
        recording.trial_numbers = rows.trials.take(firsts).texts().tolist()
    else:
        recording.conditions = [name for name in usual if name in recording.extras]
        recording.conditions_are_trials = True
    _tell_of_groups(recording, rows, numbers, [n for n in rows.others if n not in recording.extras])
    return numbers


def _ranks(trials: RowLabels) -> NDArray[np.intp]:
    """A lone negative trial number marks the spikes that are in none."""
    names = sorted(set(trials.names), key=by_number)
    if [name for name in names if name.startswith("-")] == ["-1"] and len(names) > 1:
        names.remove("-1")
    rank = {name: place for place, name in enumerate(names)}
    return np.array([*(rank.get(name, -1) for name in trials.names), -1], np.intp).take(
        trials.places
    )


def _joined(numbers: NDArray[np.intp], labels: RowLabels) -> NDArray[np.intp]:
    codes = np.where(numbers < 0, -1, numbers * (len(labels.names) + 1) + labels.places + 1)
    joined: NDArray[np.intp] = np.unique(codes, return_inverse=True)[1] - int((codes < 0).any())
    return joined


def _is_fixed_by(labels: RowLabels, groups: NDArray[np.integer]) -> bool:
    """Whether all rows of a group have one label."""
    some = np.empty(groups.max(initial=0) + 2, labels.places.dtype)
    some[groups] = labels.places
    return bool(((some[groups] == labels.places) | (groups < 0)).all())


def _as_train(rows: SpikeRows, numbers: NDArray[np.intp]) -> Train:
    """With each unit's part of each trial as a trial."""
    groups = _joined(numbers, rows.neurons) if rows.neurons else numbers
    known = (groups >= 0) & (rows.times == rows.times)
    return Train(rows.times[known], groups[known])


def _parts_trials(rows: SpikeRows, labels: RowLabels, numbers: NDArray[np.intp]) -> bool:
    """Whether its values are different trials, and not stages of one, such as "on" and "off"."""
    if len(labels.names) * 2 > len(rows.times):
        return False
    if not rows.trials or (steps_within_trials(_as_train(rows, numbers)) < 0).any():
        return True
    values = np.where(rows.times == rows.times, labels.places, np.nan)
    changes = steps_within_trials(_as_train(rows._replace(times=values), numbers)) != 0
    return bool(changes.sum() >= _CHANGES_IF_OVERLAID * len(changes))


def _tell_of_groups(
    recording: Recording, rows: SpikeRows, numbers: NDArray[np.intp], names: Sequence[str]
) -> None:
    """Warns of columns that divide one unit's spikes within a trial."""
    known = rows.conditions or named(recording.extras, CONDITION_NAME)
    for name in names:
        labels = rows.others[name]
        if not 1 < len(labels.names) <= len(rows.times) / _FEWEST_ROWS_A_GROUP:
            continue
        if rows.neurons and _is_fixed_by(labels, _joined(numbers, rows.neurons)):
            continue
        apart = _as_train(rows, _joined(numbers, labels))
        # The flag replaces the usual names, so the advice has to repeat them.
        flags = " ".join(f"--condition {column}" for column in (*known, name))
        advice = f"give {flags} if it tells the stimulus or the block, or --neuron {name}"
        if starts_again(_as_train(rows, numbers)) and not (steps_within_trials(apart) < 0).any():
            raise InputError(
                f"{recording.name}: the times of a trial start again with each value of "
                f"{name!r}; {advice}"
            )
        recording.warn(f"spikes with different values of {name!r} were pooled; {advice}")
