"""Spikes as rows: a time, and perhaps a unit and a trial."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.sources.base import Column, Request, Source
from entrosketch.spikes.reading.durations import tick_in_name
from entrosketch.spikes.reading.recording import (
    Arrangement,
    Recording,
    Times,
    Train,
    by_number,
    label_text,
    listed,
)

_NUMBERED = r"s?(.?(ids?|index|idx|ind|no|num|number|#))?"
TIME_NAME = re.compile(r"((spike|spk)s?.?)?(t|ts|times?|timestamps?)([ _(\[].*)?|spikes?", re.I)
NEURON_NAME = re.compile(rf"(spikes?.?)?(neuron|unit|cluster|cell|sender){_NUMBERED}", re.I)
TRIAL_NAME = re.compile(
    rf"(spikes?.?|stim(ulus)?.?)?(trial|rep|repeat|repetition|sweep|presentation){_NUMBERED}", re.I
)


class Labels(NamedTuple):
    """Each row's unit or trial, as a place in `names`."""

    places: NDArray[np.integer]
    names: list[str]

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Labels":
        values = values.ravel()
        distinct = np.unique(values)
        return cls(distinct.searchsorted(values), list(map(label_text, distinct.tolist())))

    def take(self, rows: NDArray[Any]) -> "Labels":
        return Labels(self.places[rows], self.names)


class Chosen(NamedTuple):
    """With no `times`, no column is named like a time."""

    times: list[str]
    neuron: str | None
    trial: str | None


class Names(Source):
    """Names alone, to be resolved as any table's are."""

    def pieces(self, requests: Sequence[Request]) -> Iterator[Any]:
        return iter(())


def named(names: Sequence[str], pattern: re.Pattern[str]) -> list[str]:
    return [name for name in names if pattern.fullmatch(name.strip())]


def own_columns(source: Source) -> list[str]:
    """Without those that the names of its folders add."""
    return [name for name in source.columns if name not in source.folder_columns]


def choose_columns(source: Source, asked: Arrangement) -> Chosen:
    """As asked, or as their names make plain."""
    if len(asked.times) > 1 and asked.neuron is not None:
        raise InputError("give one column of times with a column of neurons, or several without")
    times = [source.resolve(column) for column in asked.times]

    def find(given: Column | None, pattern: re.Pattern[str], flag: str) -> str | None:
        if given is not None:
            return source.resolve(given)
        found = [name for name in named(own_columns(source), pattern) if name not in times]
        if len(found) > 1:
            raise InputError(f"{source.name}: choose one of {listed(found)} with {flag}")
        return found[0] if found and len(source.columns) > 1 else None

    neuron = None if len(times) > 1 else find(asked.neuron, NEURON_NAME, "--neuron")
    trial = find(asked.trial, TRIAL_NAME, "--trial")
    others = [name for name in own_columns(source) if name not in (neuron, trial)]
    if not times:
        times = others if len(others) == 1 else named(others, TIME_NAME)
        # Beside a column of times, one called `spikes` counts them.
        times = [name for name in times if not re.fullmatch("spikes?", name, re.I)] or times
        if len(times) > 1 or (not times and (neuron or trial)):
            raise unclear_columns(source)
    return Chosen(times, neuron, trial)


def unclear_columns(source: Source) -> InputError:
    return InputError(
        f"{source.name}: say which column holds the times with --time, and which the neurons with "
        "--neuron; or, if each row or column is a train, say so with --axes. Its columns are: "
        + listed(source.columns)
    )


def from_columns(
    place: str, column: str, times: Times, neurons: Labels | None, trials: Labels | None
) -> Recording:
    for labels, what in ((neurons, "neurons"), (trials, "trials")):
        if labels is not None and len(labels.places) != len(times):
            raise InputError(f"{place}: {len(times):,} times but {len(labels.places):,} {what}")
    recording = Recording(place, {}, tick_in_name(column))
    numbers = None
    if trials is not None:
        recording.trials = sorted(set(trials.names), key=by_number)
        rank = {name: place for place, name in enumerate(recording.trials)}
        numbers = np.array([rank[name] for name in trials.names], np.intp)[trials.places]
    if neurons is None:
        recording.trains[""] = Train(times, numbers)
        return recording
    # NumPy sorts 16-bit numbers by radix, which is several times as fast.
    places = neurons.places.astype(np.uint16) if len(neurons.names) < 2**16 else neurons.places
    ends = np.bincount(places, minlength=len(neurons.names)).cumsum()
    for name, rows in zip(
        neurons.names, np.split(places.argsort(kind="stable"), ends), strict=False
    ):
        if len(rows):
            recording.trains[name] = Train(times[rows], None if numbers is None else numbers[rows])
    return recording
