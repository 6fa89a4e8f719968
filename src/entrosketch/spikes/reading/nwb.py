"""Neurodata Without Borders, version 2: the table of units, trials and valid intervals."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.spikes.reading.hdf5 import open_hdf5
from entrosketch.spikes.reading.recording import (
    Arrangement,
    Intervals,
    Recording,
    Train,
    check_spike_count,
    checked_times,
    label_text,
)

# The standard has no column for a unit's quality; these are the usual additions.
_LABEL_COLUMNS = ("quality", "KSLabel", "ks_label", "cluster_group", "label")


def read_nwb(path: str, asked: Arrangement) -> Recording:
    asked.refuse(path, "an NWB file", "neuron", "trial", "axes")
    with open_hdf5(path, "NWB") as file:
        chosen, *others = _unit_tables(path, file, asked)
        units = file[chosen]
        names = list(map(label_text, units["id"][:].tolist()))
        if len(set(names)) < len(names):  # some writers number each probe's units afresh
            names = [f"{name}#{row}" for row, name in enumerate(names, 1)]
        check_spike_count(len(units["spike_times"]), path)
        trains = {
            name: Train(checked_times(times, f"{path}, unit {name}"))
            for name, times in zip(names, _ragged(units, "spike_times"), strict=True)
        }
        recording = Recording(path, trains, tick=1.0)
        if others:
            recording.warn(
                f"its table of units {chosen} was taken; --variable chooses another: "
                f"{first_few(others)}"
            )
        if "obs_intervals" in units:
            recording.valid = dict(zip(names, _ragged(units, "obs_intervals"), strict=True))
        for column in _LABEL_COLUMNS:
            if column in units and units[column].dtype.kind in "OS" and not recording.labels:
                labels = map(label_text, units[column][:])
                recording.labels = dict(zip(names, labels, strict=True))
        _read_intervals(file.get("intervals", {}), recording)
    return recording


def _unit_tables(path: str, file: Any, asked: Arrangement) -> list[str]:
    """The one asked for; or else all, with the standard's own first."""
    places = ["units"]
    for group in ("processing", "analysis", "acquisition", "scratch"):
        for name, item in file.get(group, {}).items():
            places.append(f"{group}/{name}")
            if hasattr(item, "keys"):
                places += [f"{group}/{name}/{inner}" for inner in item]
    tables = [p for p in places if hasattr(file.get(p), "keys") and "spike_times_index" in file[p]]
    if not tables:
        raise InputError(f"{path}: this HDF5 file has no NWB 2 table of units with spike times")
    if not asked.times:
        return tables
    wanted = str(asked.times[0]).strip("/")
    found = [table for table in tables if table == wanted] or [
        table for table in tables if table.endswith(f"/{wanted}")
    ]
    if len(found) != 1 or len(asked.times) > 1:
        raise InputError(
            f"{path}: --variable must name one of its tables of units: {first_few(tables)}"
        )
    return found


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
                if (array := _column(table, column, values)) is not None:
                    recording.extras[f"{name}/{column}"] = array
    recording.trial_table = "trials" if "trials" in recording.extras else None
    recording.invalid = recording.extras.get("invalid_times")
    epochs = recording.extras.get("epochs")
    if epochs is not None and not recording.valid and _hold_every_spike(epochs, recording):
        recording.valid = dict.fromkeys(recording.trains, epochs)


def _column(table: Any, name: str, values: Any) -> NDArray[Any] | None:
    """A number or a text for each row. Several, as tags are, become one text."""
    is_index = name.endswith("_index") and name.removesuffix("_index") in table
    if is_index or not getattr(values, "ndim", 0) or f"{name}_index_index" in table:
        return None
    if values.dtype.kind not in "biufS" and not (values.dtype.metadata or {}).get("vlen"):
        return None
    if f"{name}_index" in table:
        rows = _ragged(table, name)
    elif values.ndim == 1 and values.dtype.kind in "biuf":
        return np.asarray(values[:])
    else:
        rows = list(values[:])
    return np.array([" ".join(map(label_text, np.ravel(row).tolist())) for row in rows])


def _hold_every_spike(epochs: Intervals, recording: Recording) -> bool:
    """Epochs may mark only parts of a session. If no spike is outside, they are all of it."""
    starts, stops = np.sort(epochs[:, 0]), np.sort(epochs[:, 1])
    return all(
        (starts.searchsorted(train.times, "right") > stops.searchsorted(train.times)).all()
        for train in recording.trains.values()
    )
