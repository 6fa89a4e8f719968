"""From whatever a user gives as spikes to recordings, by the reader that each calls for."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.inputs import Inputs
from entrosketch.sources.listing import Input
from entrosketch.spikes.reading import hdf5, matlab, sorters, variables
from entrosketch.spikes.reading.faults import repair
from entrosketch.spikes.reading.lines import read_lines
from entrosketch.spikes.reading.nwb import read_nwb
from entrosketch.spikes.reading.recording import NAN_TEXTS, Arrangement, Recording, Train, by_number
from entrosketch.spikes.reading.rows import SpikeRows, from_rows
from entrosketch.spikes.reading.tables import read_table

_IN_MEMORY = "the spikes"
# `--where` is left for the trials, which refuse it if they have no table.
_ARRAY_OPTIONS = ("where", "nulls")
_LINE_OPTIONS = (*_ARRAY_OPTIONS, "encoding", "skip_rows", "decimal", "comment")


def read_recordings(spikes: Any, asked: Arrangement, options: ReadOptions) -> list[Recording]:
    """Each train comes with its final name. Files are never pooled: unit 1 of two is two units."""
    given = list(spikes) if isinstance(spikes, list | tuple) else [spikes]
    if (given and isinstance(given[0], str | os.PathLike)) or hasattr(spikes, "columns"):
        recordings = _from_inputs(given, asked, options)
    else:
        options.use.note(_IN_MEMORY, "arrays", _ARRAY_OPTIONS)
        recordings = [_from_memory(spikes, asked)]
    for recording in recordings:
        if {"trial", "condition"} & set(asked.axes) and not recording.trials:
            recording.warn("it has one list of times for each unit, so --axes found no trials")
        repair(recording, options.nulls)
    return recordings


def _from_inputs(given: list[Any], asked: Arrangement, options: ReadOptions) -> list[Recording]:
    named = [column for column in (*asked.times, asked.neuron, asked.trial) if column is not None]
    nulls = (*options.nulls, *NAN_TEXTS)
    options = replace(options, columns=tuple(named), numbers=tuple(asked.times), nulls=nulls)
    recordings = [found for item in given for found in _read(item, asked, options)]
    if asked.neuron_file is not None and (len(recordings) > 1 or asked.neuron is not None):
        raise InputError("a file of neurons goes with one file of times, and no neuron column")
    if "trial" in asked.axes and len(recordings) > 1 and not any(r.trials for r in recordings):
        recordings = [_files_as_trials(recordings)]
    if not any(recording.trains for recording in recordings):
        raise InputError(f"{', '.join(r.name for r in recordings)}: there are no spikes")
    for recording in recordings:
        recording.trains = dict(sorted(recording.trains.items(), key=lambda t: by_number(t[0])))
    return recordings


def _from_memory(spikes: Any, asked: Arrangement) -> Recording:
    if isinstance(spikes, Mapping):
        asked.refuse(_IN_MEMORY, "a mapping", "neuron_file")
        return variables.from_mapping(_IN_MEMORY, spikes, asked)
    grid = variables.as_grid(spikes)
    recording = variables.from_array(_IN_MEMORY, grid, asked)
    if grid.dtype == object and not recording.binning:
        recording.warnings.clear()  # that a list of trains is one of units is no guess
    if asked.neuron_file is not None:
        recording = _with_neurons(recording, asked.neuron_file)
    recording.trains = {name or "1": train for name, train in recording.trains.items()}
    return recording


def _read(given: Any, asked: Arrangement, options: ReadOptions) -> Iterator[Recording]:
    if isinstance(given, str | os.PathLike) and os.path.isdir(given):
        found = sorted((folder, sorted(names)) for folder, _, names in os.walk(str(given)))
        if phy := [folder for folder, names in found if _is_phy(names)]:
            asked.refuse(
                phy[0], "a sorter's folder", "times", "neuron", "trial", "neuron_file", "axes"
            )
            options.use.note(phy[0], "a sorter's folder", _ARRAY_OPTIONS)
            yield from map(sorters.read_phy, phy)
            return
        paths = [os.path.join(folder, name) for folder, names in found for name in names]
        given = list(filter(sorters.is_neuroscope, paths)) or given
    with Inputs(given, options) as inputs:
        for part in inputs.parts:
            recording = _read_part(inputs, part, asked)
            if part is inputs.parts[-1]:
                inputs.check()
                recording.warnings += inputs.warnings
                recording.skipped.update(inputs.skipped)
            yield recording


def _is_phy(names: list[str]) -> bool:
    return sorters.PHY_TIMES in names and any(name in names for name in sorters.PHY_UNITS)


def _read_part(inputs: Inputs, part: Input, asked: Arrangement) -> Recording:
    path, head = part.path or "", sorters.head_of(part.path)
    note = partial(inputs.options.use.note, part.name, takes=_ARRAY_OPTIONS)
    if variables.is_numpy(head):
        note("a NumPy file")
        recording = variables.read_numpy(path, asked)
    elif matlab.is_matlab(head):
        note("a MATLAB file")
        recording = variables.from_variables(path, matlab.load_matlab(path, head), asked)
    elif hdf5.MAGIC in (head[:8], head[512:]):
        note("an NWB file")
        recording = read_nwb(path, asked)
    else:
        recording = _read_text_or_table(inputs, part, asked)

    neuroscope = sorters.is_neuroscope(path)
    if neuron_file := asked.neuron_file or (neuroscope and sorters.neuroscope_units(path)):
        recording = _with_neurons(recording, neuron_file)
    if neuroscope:
        sorters.describe_neuroscope(path, recording)
    elif os.path.basename(path) == sorters.PHY_TIMES:
        folder = os.path.dirname(path)
        recording.tick = sorters.phy_tick(folder)
        if not neuron_file and sorters.beside(folder, sorters.PHY_UNITS):
            recording.warn("all units were pooled into one; name its folder to keep them apart")
    return recording


def _read_text_or_table(inputs: Inputs, part: Input, asked: Arrangement) -> Recording:
    options = inputs.options
    by_place = any(str(column).isdecimal() for column in asked.conditions)
    no_columns = not (asked.times or by_place) and asked.neuron is asked.trial is None
    by_line = len(asked.axes) == 2 and asked.axes[-1] in ("spike", "bin")
    # Looking for trains by line would use up a pipe, so there it must be asked for.
    unsaid = len(asked.axes) < 2 and not part.once and not options.header
    is_text = options.format is None and (part.once or not part.may_be_typed())
    if is_text and no_columns and (by_line or unsaid):
        as_lines = replace(options, format="lines", header=False, delimiter=None, nulls=())
        with part.open(as_lines) as source:
            axes = asked.axes if by_line else ()
            recording = read_lines(source, axes, options) if source.columns else None
        if recording is not None:
            options.use.note(part.name, "a train on each line", _LINE_OPTIONS)
            return recording
    with inputs.read(part) as table:
        if table is None:
            raise InputError(f"{part.name}: it is empty")
        return replace(read_table(table, asked, partial(inputs.look, part)), filtered=True)


def _with_neurons(recording: Recording, path: str) -> Recording:
    if list(recording.trains) != [""] or recording.trials:
        raise InputError(f"{recording.name}: a file of neurons goes with one plain list of times")
    times = recording.trains[""].times
    neurons = sorters.read_labels(path, len(times))
    split = from_rows(f"{recording.name} and {path}", "", SpikeRows(times, neurons))
    return replace(recording, trains=split.trains, skipped=recording.skipped + split.skipped)


def _files_as_trials(recordings: list[Recording]) -> Recording:
    first = recordings[0]
    for recording in recordings:
        if list(recording.trains) != [""] or recording.binning != first.binning:
            raise InputError(f"{recording.name}: as a trial, it must hold one train like the rest")
        if recording is not first:
            first.warnings += recording.warnings
            first.skipped += recording.skipped
    parts = [recording.trains[""].times for recording in recordings]
    trials = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    names = [recording.name for recording in recordings]
    return replace(
        first, trains={"": Train(np.concatenate(parts), trials)}, trials=names, trial_ends=None
    )
