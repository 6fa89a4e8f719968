"""Faults in spike times, which every format can have. Each recording passes through here once."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.spikes.reading.recording import Recording, Times, Train, lone_placeholder

# Sorters shift times by some samples, and trials begin some seconds before their onsets.
_FARTHEST_WRAP = 2**24
# Times in no order fall at every second step, and trials of three spikes at every third.
_FALLS_IF_SHUFFLED = 0.4
# Sorters leave neighbours out of order. A clock that starts again goes back over many spikes.
_SPIKES_GONE_BACK = 20


def repair(recording: Recording, nulls: Sequence[str]) -> None:
    """Leaves out, counts and tells of whatever is no spike time. `nulls` are the user's markers."""
    # The reader of tables has applied the markers already.
    markers = [] if recording.filtered else _numbers_among(nulls)
    if recording.binning:
        if set(markers) - {-1}:
            raise InputError(f"{recording.name}: --null cannot be used with an array of counts")
        return
    _leave_out(recording, "placeholders", np.isnan)
    if markers and not _leave_out(recording, "placeholders", lambda t: np.isin(t, markers)):
        recording.warn("--null did nothing, since no time has that value")
    for name, train in recording.trains.items():
        if np.isinf(train.times).any():
            place = f"{recording.name}, unit {name}" if name else recording.name
            raise InputError(f"{place}: spike {np.isinf(train.times).argmax() + 1} is infinite")
    _leave_out_wrapped(recording)
    if (marker := _placeholder(recording)) is not None:
        count = _leave_out(recording, "placeholders", lambda times: times == marker)
        recording.warn(f"the time {marker:g} was taken as a placeholder, and {count:,} left out")
    if again := [name for name, train in recording.trains.items() if starts_again(train)]:
        whose = f" of unit {first_few(again)}" if any(again) else ""
        recording.warn(
            f"the times{whose} start again{' within trials' * bool(recording.trials)}, and such "
            "runs were laid on top of each other; if they are trials, conditions or units, give a "
            "column that says which with --trial, --condition or --neuron"
        )


def _numbers_among(markers: Sequence[str]) -> list[float]:
    numbers = []
    for marker in markers:
        with suppress(ValueError):
            numbers.append(float(marker))
    return numbers


def _leave_out(
    recording: Recording, reason: str, faulty: Callable[[Times], NDArray[np.bool_]]
) -> int:
    count = 0
    for name, (times, trials) in recording.trains.items():
        if (bad := faulty(times)).any():
            count += int(bad.sum())
            recording.trains[name] = Train(times[~bad], None if trials is None else trials[~bad])
    recording.skipped[reason] += count
    return count


def _leave_out_wrapped(recording: Recording) -> None:
    """A time before 0 that was stored without a sign lies just under 2^32 or 2^64, far from all
    the rest. It still does once it has been saved as text or as a float.
    """
    fired = {name: train.times for name, train in recording.trains.items() if len(train.times)}
    latest = max((float(times.max()) for times in fired.values()), default=0)
    modulus = 2.0**32 if latest <= 2**32 else 2.0**64
    if all(times.dtype == np.uint16 for times in fired.values()):
        modulus = 2.0**16
    earliest = modulus - min(_FARTHEST_WRAP, modulus / 8)
    if not earliest <= latest <= modulus:
        return
    late = {name: times[times > modulus / 2] for name, times in fired.items()}
    every = np.concatenate(list(late.values()))
    if every.min() < earliest or len(every) == sum(map(len, fired.values())):
        return
    _leave_out(recording, "wrapped times", lambda times: times > modulus / 2)
    spikes = (f"{int(t)}{f' in unit {n}' * bool(n)}" for n, times in late.items() for t in times)
    recording.warn(
        "these times are negative ones that wrapped around in an unsigned number, and were left "
        f"out: {first_few(spikes)}"
    )


def _placeholder(recording: Recording) -> float | None:
    """A usual marker that is the only time before 0; or any time before 0 that comes again in one
    trial of one unit more often than all other times do. No neuron fires twice at once.
    """
    trains = recording.trains.values()
    negative = np.concatenate([[], *(t.times[t.times < 0] for t in trains)])
    if (marker := lone_placeholder(negative)) or not len(negative):
        return marker
    repeats = np.concatenate([_repeated_times(train) for train in trains])
    values, counts = np.unique(repeats, return_counts=True)
    # One or two may be a sorter's doubled spikes.
    found = values[(values < 0) & (counts > max(2, len(repeats) / 2))]
    return float(found[0]) if len(found) else None


def _repeated_times(train: Train) -> Times:
    trials = np.zeros(len(train.times), np.intp) if train.trials is None else train.trials
    order = np.lexsort((train.times, trials))
    times, trials = train.times[order], trials[order]
    repeated: Times = times[1:][(times[1:] == times[:-1]) & (trials[1:] == trials[:-1])]
    return repeated


def steps_within_trials(train: Train) -> NDArray[np.float64]:
    """From each spike to the one that the file lists next in its trial."""
    times = train.times.astype(np.float64)
    if train.trials is None:
        return np.diff(times)
    order = train.trials.argsort(kind="stable")
    steps: NDArray[np.float64] = np.diff(times[order])[np.diff(train.trials[order]) == 0]
    return steps


def starts_again(train: Train) -> bool:
    """Whether the times rise in runs that go back over each other."""
    steps = steps_within_trials(train)
    back = np.pad(steps < 0, 1)
    falls = -steps[back[1:-1] & ~back[:-2] & ~back[2:]]  # several in a row are only disorder
    if not len(falls) or back.sum() >= _FALLS_IF_SHUFFLED * len(steps):
        return False
    span = float(train.times.max()) - float(train.times.min())
    usual = np.median(steps[steps >= 0])
    return bool(np.median(falls) > span / 3 or falls.max() > _SPIKES_GONE_BACK * usual > 0)
