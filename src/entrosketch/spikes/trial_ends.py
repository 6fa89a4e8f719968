"""When trials end: as a file says, or as their spikes show."""

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.printable import first_few
from entrosketch.sketches.frequencies import Floats
from entrosketch.spikes.conditions import Texts
from entrosketch.spikes.reading.durations import tick_in_name
from entrosketch.spikes.reading.names import DURATION_NAME, END_NAME, START_NAME, named
from entrosketch.spikes.reading.onsets import TrialTable
from entrosketch.spikes.reading.recording import Recording, numbers_in
from entrosketch.spikes.words import Bins

# Trials that run their course differ by a factor of two or three; an aborted one by far more.
_SHORTEST_SHARE = 0.25
# A false finding would cut every trial, so the evidence must be both sure and large.
_CHANCE_OF_EARLY_ENDS, _LEAST_EARLY_RATIO = 1e-4, 2.5
# Among trials of this many spikes, one with a tenth as many comes by chance once in 2,000.
_LIVELY_SPIKES = 10


def stated_times(table: TrialTable, tick: float) -> tuple[Floats | None, dict[str, Floats]]:
    """In seconds: the trials' starts, and their stops by each column that may give them."""

    def seconds(names: list[str]) -> dict[str, Floats]:
        numbers = {name: numbers_in(table[name]) for name in names}
        return {n: v * (tick_in_name(n) or tick) for n, v in numbers.items() if v is not None}

    starts = next(iter(seconds(named(table, START_NAME)).values()), None)
    lengths = seconds(named(table, DURATION_NAME))
    stops = {name: length + (0 if starts is None else starts) for name, length in lengths.items()}
    return starts, seconds(named(table, END_NAME)) | stops


def stated_ends(
    recording: Recording, table: TrialTable, tick: float, lasts: Floats
) -> Floats | None:
    """In seconds from each onset. A column counts only if it fits the trials' `lasts` spikes: a
    "duration" may well be the stimulus's, or in another unit.
    """
    starts, stops = stated_times(table, tick)
    for name, stop in stops.items():
        for ends in [stop] if starts is None else [stop, stop - starts]:
            # A tenth may run over, as when an aborted trial's spikes were still saved.
            if np.mean(lasts > ends) <= 0.1 and np.nanmax(ends, initial=0) <= 2 * lasts.max():
                return ends
        recording.warn(
            f"{name!r} does not fit the trials' spikes, so it was not taken as their end"
        )
    return None


def far_too_short(lengths: Floats, conditions: Texts) -> NDArray[np.bool_]:
    """Against the median trial of each condition."""
    short = ~(lengths > 0)
    for condition in set(conditions[~short]):
        alike = conditions == condition
        short |= alike & (lengths < _SHORTEST_SHARE * np.median(lengths[alike & ~short]))
    return short


def tell_of_empty_trials(recording: Recording, kept: NDArray[np.bool_], conditions: Texts) -> None:
    """A trial that was aborted, or in which a unit was not recorded, looks like one of silence."""
    each = (train.trials for train in recording.trains.values() if train.trials is not None)
    counts = np.array([np.bincount(trials, minlength=len(kept)) for trials in each])
    odd = np.zeros(len(kept), np.bool_)
    for condition in set(conditions[kept]):
        alike = kept & (conditions == condition)
        usual = np.median(counts[:, alike], axis=1, keepdims=True)
        odd[alike] = ((usual >= _LIVELY_SPIKES) & (10 * counts[:, alike] <= usual)).any(axis=0)
    if len(names := np.array(recording.trials)[odd]):
        recording.warn(
            f"a lively unit has next to no spikes in trial {first_few(names)}; that counts as "
            "silence, so leave out any that was aborted or not recorded, as with --where"
        )


def end_early(times: Floats, trials: Bins, conditions: Texts) -> bool:
    """Whether the spikes of many trials stop while those of their condition's others go on.

    If trials share one time course, all n spikes of a trial lie in the earliest share F of their
    condition's with chance F^n, whatever that trial's own rate. Bursts make this happen more
    often, but as much for the latest share, so the ends are weighed against the beginnings.
    """
    from scipy.special import fdtri

    _, groups = np.unique(conditions, return_inverse=True)
    early, late = np.zeros(len(conditions)), np.zeros(len(conditions))
    for group in range(groups.max() + 1):
        own = groups[trials] == group
        ordered = np.sort(times[own])
        np.maximum.at(early, trials[own], ordered.searchsorted(times[own], "right") / len(ordered))
        np.maximum.at(
            late, trials[own], 1 - ordered.searchsorted(times[own]) / max(len(ordered), 1)
        )
    counts = np.bincount(trials, minlength=len(conditions))
    if (fired := np.count_nonzero(counts)) < 2:
        return False
    ends, beginnings = (-counts @ np.log(share.clip(1e-300)) for share in (early, late))
    needed = max(_LEAST_EARLY_RATIO, fdtri(2 * fired, 2 * fired, 1 - _CHANCE_OF_EARLY_ENDS))
    return bool(ends > needed * max(beginnings, fired))
