"""What spike sorters leave: a Phy or Kilosort folder, and Neuroscope's .res and .clu files."""

import os
import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.inputs import Inputs
from entrosketch.spikes.reading.recording import Recording, checked_times
from entrosketch.spikes.reading.rows import RowLabels, SpikeRows, from_rows
from entrosketch.spikes.reading.tables import WholeColumns
from entrosketch.spikes.reading.variables import is_numpy, load_numpy

PHY_TIMES = "spike_times.npy"
PHY_UNITS = ("spike_clusters.npy", "spike_templates.npy")
# A curator's labels come before Kilosort's own.
_PHY_LABELS = ("cluster_group.tsv", "cluster_groups.csv", "cluster_info.tsv", "cluster_KSLabel.tsv")
_NUMBER = r"(\d[\d_]*\.?\d*(?:[eE][+-]?\d+)?)"
_PHY_RATE = rf"(?m)^\s*sample_rate\s*=\s*(?:[\w.]+\()?{_NUMBER}\)?\s*;?\s*(?:#.*)?$"
_NEUROSCOPE_RATE = rf"(?s)<acquisitionSystem>.*?<samplingRate>\s*{_NUMBER}\s*<"
_NEUROSCOPE_TIMES = re.compile(r"(.+?)(\.\d+)?\.res(\.\d+)?")
_NEUROSCOPE_LABELS = {"0": "noise", "1": "mua"}
# Both kinds of settings file are a few kilobytes.
_LONGEST_SETTINGS = 1 << 20


def head_of(path: str | None) -> bytes:
    """The first bytes of a plain file; none of a pipe, which that would use up."""
    if path is None or not os.path.isfile(path):
        return b""
    with open(path, "rb") as stream:
        return stream.read(520)


def _stated_tick(path: str, pattern: str) -> float | None:
    """It is found by a pattern, since params.py is a program and must not be run."""
    if not os.path.isfile(path):
        return None
    with open(path, encoding="utf-8-sig", errors="replace") as stream:
        rates = re.findall(pattern, stream.read(_LONGEST_SETTINGS))
    return 1 / float(rates[-1]) if rates and float(rates[-1]) else None


def phy_tick(folder: str) -> float | None:
    return _stated_tick(os.path.join(folder, "params.py"), _PHY_RATE)


def beside(folder: str, names: tuple[str, ...]) -> list[str]:
    return list(filter(os.path.isfile, (os.path.join(folder, name) for name in names)))


def read_phy(folder: str) -> Recording:
    path = os.path.join(folder, PHY_TIMES)
    if not (units := beside(folder, PHY_UNITS)):
        raise InputError(f"{folder}: it has {PHY_TIMES} but no {PHY_UNITS[0]}")
    times = checked_times(load_numpy(path).get("", ()), path)
    recording = from_rows(folder, "", SpikeRows(times, read_labels(units[0], len(times))))
    recording.tick = phy_tick(folder)
    for labels in beside(folder, _PHY_LABELS):
        recording.labels = recording.labels or _phy_labels(labels)
    return recording


def _phy_labels(path: str) -> dict[str, str]:
    with Inputs(path, ReadOptions(header=True)) as inputs:
        source = inputs.first()
        columns = [name for name in ("group", "KSLabel") if name in source.columns]
        if not columns:
            return {}
        found = WholeColumns(source, [], [source.columns[0], *columns]).labels
    units = found[source.columns[0]]
    for column in map(found.__getitem__, columns):
        pairs = zip(units.places.tolist(), column.places.tolist(), strict=True)
        labels = {units.names[u]: column.names[label] for u, label in pairs if min(u, label) >= 0}
        if set(labels.values()) - {"unsorted"}:
            return labels
    return {}


def read_labels(path: str, count: int) -> RowLabels:
    """A file of each spike's unit or each trial's condition, perhaps under a heading.
    Neuroscope's starts with the number of units.
    """
    if is_numpy(head_of(path)):
        values: NDArray[Any] = next(iter(load_numpy(path).values()), np.empty(0))
        return RowLabels.of(values)
    with Inputs(path, ReadOptions(format="lines", header=False)) as inputs:
        source = inputs.first()
        (labels,) = WholeColumns(source, [], source.columns or ["1"]).labels.values()
    rows = np.flatnonzero(labels.places >= 0)
    counted = re.search(r"\.clu(\.\d+)?$", path) or len(rows) == count + 1
    return labels.take(rows[1:] if counted else rows)


def is_neuroscope(path: str) -> bool:
    return bool(_NEUROSCOPE_TIMES.fullmatch(os.path.basename(path)))


def neuroscope_units(path: str) -> str | None:
    """The .clu file that goes with a .res file."""
    front, _, back = path.rpartition(".res")
    return units if os.path.isfile(units := f"{front}.clu{back}") else None


def describe_neuroscope(path: str, recording: Recording) -> None:
    folder, name = os.path.split(path)
    match = _NEUROSCOPE_TIMES.fullmatch(name)
    assert match
    recording.tick = _stated_tick(os.path.join(folder, f"{match[1]}.xml"), _NEUROSCOPE_RATE)
    if recording.trains.keys() & _NEUROSCOPE_LABELS:
        recording.labels = {unit: _NEUROSCOPE_LABELS.get(unit, "good") for unit in recording.trains}
