"""Neurodata Without Borders, version 2: the table of units, trials and valid intervals."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.spikes.reading.hdf5 import open_hdf5
from entrosketch.spikes.reading.recording import (
    Intervals,
    Recording,
    Train,
    check_spike_count,
    checked_times,
    label_text,
)

# The standard has no column for a unit's quality; these are the usual additions.
_LABEL_COLUMNS = ("quality", "KSLabel", "ks_label", "cluster_group", "label")


def read_nwb(path: str) -> Recording:
    with open_hdf5(path, "NWB") as file:
        units = _units_table(path, file)
        names = list(map(label_text, units["id"][:].tolist()))
        if len(set(names)) < len(names):  # some writers number each probe's units afresh
            names = [f"{name}#{row}" for row, name in enumerate(names, 1)]
        check_spike_count(len(units["spike_times"]), path)
        trains = {
            name: Train(checked_times(times, f"{path}, unit {name}"))
            for name, times in zip(names, _ragged(units, "spike_times"), strict=True)
        }
        recording = Recording(path, trains, tick=1.0)
        if "obs_intervals" in units:
            recording.valid = dict(zip(names, _ragged(units, "obs_intervals"), strict=True))
        for column in _LABEL_COLUMNS:
            if column in units and units[column].dtype.kind in "OS" and not recording.labels:
                labels = map(label_text, units[column][:])
                recording.labels = dict(zip(names, labels, strict=True))
        _read_intervals(file.get("intervals", {}), recording)
    return recording


def _units_table(path: str, file: Any) -> Any:
    if "units/spike_times" in file:
        return file["units"]
    for module in file.get("processing", {}).values():
        for table in module.values():
            if hasattr(table, "keys") and "spike_times_index" in table:
                return table
    raise InputError(f"{path}: this HDF5 file has no NWB 2 table of units with spike times")


def _ragged(table: Any, column: str) -> list[NDArray[Any]]:
    """All rows' values stand in one dataset, and another says where each row ends."""
    ends = table[f"{column}_index"][:].astype(np.int64)
    if len(ends) and ((np.diff(ends) < 0).any() or ends[-1] != len(table[column])):
        raise ValueError(f"the index of {column} does not match it")
    return np.split(table[column][:], ends)[:-1]


def _read_intervals(tables: Any, recording: Recording) -> None:
    for name, table in tables.items():
        if "start_time" in table and len(table["start_time"]):
            recording.extras[name] = np.column_stack([table["start_time"], table["stop_time"]])
            for column, values in table.items():
                if getattr(values, "ndim", 0) == 1 and values.dtype.kind == "f":
                    recording.extras[f"{name}/{column}"] = values[:]
    recording.trial_times = recording.extras.get("trials")
    recording.invalid = recording.extras.get("invalid_times")
    epochs = recording.extras.get("epochs")
    if epochs is not None and not recording.valid and _hold_every_spike(epochs, recording):
        recording.valid = dict.fromkeys(recording.trains, epochs)


def _hold_every_spike(epochs: Intervals, recording: Recording) -> bool:
    """Epochs may mark only parts of a session. If no spike is outside, they are all of it."""
    starts, stops = np.sort(epochs[:, 0]), np.sort(epochs[:, 1])
    return all(
        (starts.searchsorted(train.times, "right") > stops.searchsorted(train.times)).all()
        for train in recording.trains.values()
    )
