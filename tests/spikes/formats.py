"""Writes one recording in every format that can hold it.

A recording is a list of trials, each a condition, a length in ms and every unit's times in ms. Each
writer returns the arguments with which `spike_entropy` reads it.
"""

from typing import NamedTuple

import h5py
import hdf5storage
import numpy as np
import pandas as pd
import scipy.io

PERIOD = 1000
"""From one onset to the next, on a session's clock."""


class Trial(NamedTuple):
    condition: int
    length: int
    units: list


def generated(seed, sizes=(5, 5), lengths=(200,), chance=0.06):
    random = np.random.default_rng(seed)
    conditions = random.permutation(np.repeat(np.arange(len(sizes)), sizes))
    return [
        Trial(c + 1, n, [np.flatnonzero(random.random(n - 1) < chance * (1 + c)) + 1 for _ in "ab"])
        for c, n in zip(
            conditions.tolist(), np.resize(lengths, len(conditions)).tolist(), strict=True
        )
    ]


def rows(trials, *, session=False, anew=False):
    seen, parts = [], []
    for place, (condition, length, units) in enumerate(trials):
        seen.append(condition)
        number = seen.count(condition) if anew else place + 1
        for unit, times in enumerate(units, 1):
            # A placeholder is not a time from the onset, so it is not moved.
            moved = np.where(
                (times >= 0) & (times < PERIOD), times + session * PERIOD * place, times
            )
            parts += [(condition, number, length, unit, time) for time in moved]
    return pd.DataFrame(parts, columns=["stimulus", "trial", "duration", "unit", "time"])


def events(trials):
    starts = PERIOD * np.arange(len(trials))
    stops, conditions = starts + [t.length for t in trials], [t.condition for t in trials]
    return pd.DataFrame({"start_ms": starts, "stop_ms": stops, "stimulus": conditions})


def _saved(table, path):
    table.to_csv(path, index=False)
    return path


def csv(folder, trials):
    return {"spikes": _saved(rows(trials), folder / "s.csv")}


def csv_numbered_anew(folder, trials):
    return {
        "spikes": _saved(
            rows(trials, anew=True).sort_values("stimulus", kind="stable"), folder / "s.csv"
        )
    }


def csv_on_one_clock(folder, trials):
    table = rows(trials, session=True)
    return {"spikes": _saved(table.assign(start=PERIOD * (table.trial - 1)), folder / "s.csv")}


def csv_with_onsets(folder, trials):
    table = rows(trials, session=True)[["stimulus", "unit", "time"]]
    onsets = _saved(events(trials).drop(columns="stimulus"), folder / "on.csv")
    return {"spikes": _saved(table, folder / "s.csv"), "onsets": onsets}


def parquet(folder, trials):
    table = rows(trials, anew=True)
    table.assign(waveform=[[0.5, 1.0]] * len(table)).to_parquet(folder / "s.parquet")
    return {"spikes": folder / "s.parquet"}


def frame(folder, trials):
    return {"spikes": rows(trials, anew=True)}


def npz(folder, trials):
    np.savez(folder / "s.npz", **rows(trials, anew=True).to_dict("series"))
    return {"spikes": folder / "s.npz"}


def _cells(trials):
    grid = np.empty((2, len(trials)), object)
    for place, trial in enumerate(trials):
        for unit, times in enumerate(trial.units):
            grid[unit, place] = times.astype(float)
    return grid


def _matlab(save, folder, trials):
    labels = np.array([str(trial.condition) for trial in trials], object)
    lengths = np.array([trial.length for trial in trials], float)
    save(str(folder / "s.mat"), {"spikes": _cells(trials), "stimulus": labels, "duration": lengths})
    return {"spikes": folder / "s.mat", "axes": "unit,trial,spike"}


def matlab(folder, trials):
    return _matlab(scipy.io.savemat, folder, trials)


def matlab_7_3(folder, trials):
    return _matlab(hdf5storage.savemat, folder, trials)


def _by_condition(trials):
    conditions = sorted({trial.condition for trial in trials})
    return [[trial for trial in trials if trial.condition == c] for c in conditions]


def matlab_condition_axis(folder, trials):
    groups = _by_condition(trials)
    grid = np.empty((len(groups), 2, max(map(len, groups))), object)
    grid.fill(np.empty((0, 0)))
    for place, group in enumerate(groups):
        grid[place, :, : len(group)] = _cells(group)
    scipy.io.savemat(folder / "s.mat", {"spikes": grid})
    return {"spikes": folder / "s.mat", "axes": "condition,unit,trial,spike", "duration": 0.2}


def padded_array(folder, trials):
    units = [[[t.units[unit] for t in group] for group in _by_condition(trials)] for unit in (0, 1)]
    grid = np.full((2, len(units[0]), max(map(len, units[0])), 200), np.nan)
    for unit, condition, trial in np.ndindex(*grid.shape[:3]):
        for times in units[unit][condition][trial : trial + 1]:
            grid[unit, condition, trial, : len(times)] = times
    np.save(folder / "s.npy", grid)
    return {"spikes": folder / "s.npy", "axes": "unit,condition,trial,spike", "duration": 0.2}


def raster(folder, trials):
    groups = _by_condition(trials)
    grid = np.full((2, len(groups), max(map(len, groups)), max(t.length for t in trials)), np.nan)
    for condition, group in enumerate(groups):
        for place, (_, length, units) in enumerate(group):
            grid[:, condition, place, :length] = [np.bincount(t, minlength=length) for t in units]
    np.save(folder / "s.npy", grid)
    return {"spikes": folder / "s.npy", "axes": "unit,condition,trial,bin"}


def nwb(folder, trials):
    table, times = rows(trials, session=True).sort_values("unit", kind="stable"), events(trials)
    with h5py.File(folder / "s.nwb", "w") as file:
        file["units/id"] = [1, 2]
        file["units/spike_times"] = table.time.where(table.time < 0, table.time / 1000)
        file["units/spike_times_index"] = table.groupby("unit").size().cumsum()
        file["intervals/trials/start_time"] = times.start_ms / 1000
        file["intervals/trials/stop_time"] = times.stop_ms / 1000
        file["intervals/trials/stimulus"] = [str(c) for c in times.stimulus]
    return {"spikes": folder / "s.nwb", "time_unit": None}


def phy(folder, trials):
    table = rows(trials, session=True)
    np.save(folder / "spike_times.npy", table.time)
    np.save(folder / "spike_clusters.npy", table.unit)
    (folder / "params.py").write_text("sample_rate = 1000.\n")
    return {
        "spikes": folder,
        "time_unit": None,
        "onsets": _saved(events(trials), folder / "on.csv"),
    }


def neuroscope(folder, trials):
    table = rows(trials, session=True)
    np.savetxt(folder / "s.res.1", table.time, "%.0f")
    np.savetxt(folder / "s.clu.1", [2, *table.unit], "%d")
    np.save(folder / "on.npy", events(trials).iloc[:, :2])
    np.savetxt(folder / "shown.txt", events(trials).stimulus, "%d")
    more = {"onsets": folder / "on.npy", "condition": folder / "shown.txt", "units": "all"}
    return {"spikes": folder / "s.res.1"} | more


WITHOUT_ENDS = [matlab_condition_axis, padded_array]
OF_TIMES = [
    *(csv, csv_numbered_anew, csv_on_one_clock, csv_with_onsets, parquet, frame, npz),
    *(matlab, matlab_7_3, nwb, phy, neuroscope, *WITHOUT_ENDS),
]
EVERY = [*OF_TIMES, raster]
