"""A recording's trials, from any of its many forms: when each runs, and in which condition."""

from collections import Counter
from collections.abc import Sequence
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sketches.frequencies import Floats
from entrosketch.spikes.conditions import Texts, conditions_of, meeting
from entrosketch.spikes.reading.onsets import EventTable, TrialTable, columns_beside
from entrosketch.spikes.reading.recording import Recording
from entrosketch.spikes.timing import Timing
from entrosketch.spikes.trial_ends import (
    end_early,
    far_too_short,
    stated_ends,
    stated_times,
    tell_of_empty_trials,
)
from entrosketch.spikes.words import Bins

# Fewer spikes than this could fall in the order of their trials by chance.
_FEWEST_FOR_ORDER = 10


class TrialList(NamedTuple):
    """An entry for each trial. Times are in seconds."""

    onsets: Floats
    stops: Floats
    """Infinite where nothing says when a trial ends."""
    conditions: Texts
    names: Texts | None = None
    """If each trial's times count from its own onset, what the recording calls it."""

    def take(self, rows: NDArray[np.bool_] | Bins) -> "TrialList":
        names = None if self.names is None else self.names[rows]
        return TrialList(self.onsets[rows], self.stops[rows], self.conditions[rows], names)


class _Spikes(NamedTuple):
    """The spikes of all units together, in seconds."""

    times: Floats
    trials: Bins
    firsts: Floats
    """Each trial's first spike. For a silent trial it is infinite, as are the `lasts`."""
    lasts: Floats


def trials_of(recording: Recording, timing: Timing, tick: float) -> TrialList | None:
    """None if it is measured as one recording."""
    spikes = _spikes(recording, tick) if recording.trials else None
    if spikes and _has_own_clocks(recording, spikes, timing):
        return _on_own_clocks(recording, spikes, timing, tick)
    if not isinstance(timing.trials, bool):
        raise InputError(
            f"{recording.name}: a count of trials goes with a column of them, and times from "
            "each onset"
        )
    if events := _events(recording, spikes, timing, tick):
        return _on_one_clock(recording, events, timing)
    for flag, given in (
        ("--where", timing.options.where and not recording.filtered),
        ("--condition", not isinstance(timing.condition, bool)),
    ):
        if given:
            raise InputError(
                f"{recording.name}: {flag} needs trials, and it is measured as one recording; "
                "--onsets says when trials begin"
            )
    if len(recording.trials) > 1 and timing.trials:
        what = "conditions" if recording.conditions_are_trials else "trials"
        recording.warn(
            f"its {what} follow one another on one clock, so it was measured as one "
            "recording; for information, say when each trial begins with --onsets"
        )
    return None


def _spikes(recording: Recording, tick: float) -> _Spikes:
    trains = recording.trains.values()
    times = np.concatenate([[], *(train.times for train in trains)]) * tick
    trials = np.concatenate(
        [np.empty(0, np.int64), *(t.trials for t in trains if t.trials is not None)]
    )
    firsts = np.full(len(recording.trials), np.inf)
    lasts = -firsts
    np.minimum.at(firsts, trials, times)
    np.maximum.at(lasts, trials, times)
    return _Spikes(times, trials, firsts, lasts)


def _has_own_clocks(recording: Recording, spikes: _Spikes, timing: Timing) -> bool:
    """Whether each trial's times count from its own onset."""
    if not recording.binning and _share_a_clock(recording, spikes, timing):
        return False
    if len(recording.trials) == 1 and timing.trials is True and not recording.conditions:
        return False
    if timing.onsets is not None or timing.epochs is not None or not timing.trials:
        raise InputError(
            f"{recording.name}: each trial's times count from its own onset, so --onsets, "
            "--epochs and --no-trials do not apply; --start and --end choose a part of each"
        )
    return True


def _share_a_clock(recording: Recording, spikes: _Spikes, timing: Timing) -> bool:
    if recording.conditions_are_trials and (
        timing.onsets is not None
        or all((t.times[1:] >= t.times[:-1]).all() for t in recording.trains.values())
    ):
        return True
    fired = np.flatnonzero(spikes.firsts <= spikes.lasts)
    # Trials may be numbered in any order, but lone spikes would never overlap in some order.
    if len(spikes.times) >= 3 * len(fired):
        fired = fired[spikes.firsts[fired].argsort()]
    apart = bool((spikes.firsts[fired[1:]] > spikes.lasts[fired[:-1]]).all())
    return apart and len(spikes.times) >= _FEWEST_FOR_ORDER and len(fired) > 1


def _chosen(
    recording: Recording, table: TrialTable, known: NDArray[np.bool_], timing: Timing
) -> tuple[NDArray[np.bool_], Texts]:
    """Which trials are kept, and the conditions of all."""
    if timing.options.where and not recording.filtered:
        known = known & meeting(recording, table, timing.options)
    return known, conditions_of(recording, table, known, timing.condition)


def _without_short(recording: Recording, trials: TrialList, start: float = 0) -> TrialList:
    lengths = trials.stops - trials.onsets - start
    short = far_too_short(lengths, trials.conditions)
    recording.skipped["trials that are far too short"] += int(short.sum())
    return trials.take(~short)


def _on_own_clocks(recording: Recording, spikes: _Spikes, timing: Timing, tick: float) -> TrialList:
    size = len(recording.trials)
    table = columns_beside(recording, size)
    kept, conditions = _chosen(recording, table, np.ones(size, np.bool_), timing)
    ends = stated_ends(recording, table, tick, spikes.lasts)
    if ends is None and recording.trial_ends is not None:
        ends = recording.trial_ends * tick
    if ends is None or (ends == ends[0]).all():
        ends = _apparent_ends(recording, spikes, conditions, timing, ends)
    trials = TrialList(
        np.zeros(size),
        np.nan_to_num(ends, nan=np.inf, posinf=np.inf, neginf=-np.inf),
        conditions,
        np.array(recording.trials),
    )
    trials = _without_short(recording, trials.take(kept), min(0, spikes.firsts.min()))
    assert trials.names is not None
    tell_of_empty_trials(recording, np.isin(recording.trials, trials.names), conditions)
    if not (silent := _silent_trials(recording, conditions, timing)):
        return trials
    names, labels = np.array(list(silent.items())).T
    more = TrialList(np.zeros(len(names)), np.full(len(names), ends.max()), labels, names)
    return _joined([trials, more])


def _joined(lists: Sequence[Any]) -> TrialList:
    return TrialList(*map(np.concatenate, zip(*lists, strict=True)))


def _apparent_ends(
    recording: Recording, spikes: _Spikes, conditions: Texts, timing: Timing, stated: Floats | None
) -> Floats:
    """Where no trial has an end of its own, says what is assumed."""
    is_open = stated is None and not (timing.has_end or recording.binning)
    if end_early(spikes.times, spikes.trials, conditions):
        recording.warn(
            "its trials seem to end at different times, "
            + (
                "so each was taken to end at its last spike; give their ends in a column "
                "called duration, or one length with --duration"
                if is_open
                else "and silence after an end would pass for information; give their ends in "
                "a column called duration, or a --duration that all reach"
            )
        )
        if is_open:
            return spikes.lasts
    elif is_open and len(spikes.times):
        last = spikes.lasts.max()
        lasts = {
            str(name): spikes.lasts[conditions == name].max() for name in np.unique(conditions)
        }
        sooner = [f"{name} at {end:g} s" for name, end in lasts.items() if 0 < end < 0.8 * last]
        recording.warn(
            f"it does not say when trials end, so all were taken to last until the last spike "
            f"of any, at {last:g} s"
            + f" (those of condition {first_few(sooner)})" * bool(sooner)
            + "; --duration gives their length"
        )
    return np.full(len(conditions), np.inf) if stated is None else stated


def _silent_trials(recording: Recording, conditions: Texts, timing: Timing) -> dict[str, str]:
    """A name and the condition for each trial that `--trials` declares and that has no row."""
    numbers = recording.trial_numbers or recording.trials
    anew = len(set(numbers)) < len(numbers)
    if anew:  # then each name is the condition's and the number
        groups = [
            name.removesuffix(number)
            for name, number in zip(recording.trials, numbers, strict=True)
        ]
    else:
        groups = [""] * len(numbers)
    silent, absent = dict[str, str](), 0
    for group, size in Counter(groups).items():
        own = [place for place, name in enumerate(groups) if name == group]
        taken = {int(numbers[place]) for place in own if numbers[place].isdecimal()}
        absent += max(taken) - min(taken) + 1 - size if len(taken) == size else 0
        if timing.trials is True or timing.trials == size:
            continue
        if timing.trials < size:
            raise InputError(f"{recording.name}: it has {size:,} trials{' a condition' * anew}")
        if len(set(conditions[own])) > 1:
            raise InputError(
                f"{recording.name}: --trials cannot say which condition a silent trial had; give "
                "each a row with its condition and no time"
            )
        free = (number for number in count(min(taken, default=1)) if number not in taken)
        silent |= {f"{group}{n}": conditions[own[0]] for n in islice(free, timing.trials - size)}
    if absent and timing.trials is True and not timing.options.where:
        recording.warn(
            f"{absent:,} trial numbers have no row; if those trials were silent, give each a row "
            f"with no time, or the number of trials{' a condition' * anew} with --trials"
        )
    return silent


def _events(
    recording: Recording, spikes: _Spikes | None, timing: Timing, tick: float
) -> EventTable | None:
    """The onsets that the user gives, or else the file's own."""
    if timing.onsets is not None:
        events = timing.events(timing.onsets, recording, tick)
        if spikes is None:
            return EventTable(
                events.seconds, events.table or columns_beside(recording, len(events.seconds))
            )
        return events._replace(table=_table_by_onset(recording, spikes, events) | events.table)
    if timing.trials and recording.trial_table:
        seconds = recording.extras[recording.trial_table]
        return EventTable(seconds, columns_beside(recording, len(seconds), recording.trial_table))
    if timing.trials and spikes:
        table = columns_beside(recording, len(recording.trials))
        starts, stops = stated_times(table, tick)
        if starts is not None and (stops or timing.has_end) and _are_onsets(starts, spikes):
            return EventTable(np.column_stack([starts, *islice(stops.values(), 1)]), table)
    return None


def _are_onsets(starts: Floats, spikes: _Spikes) -> bool:
    """Whether they are on the spikes' clock: a trial's last spike comes before the next start."""
    order = starts.argsort()
    lasts, following = spikes.lasts[order], np.append(starts[order[1:]], np.inf)
    fits = (starts[order] <= lasts) & (lasts < following)
    return bool(2 * fits.sum() > np.isfinite(lasts).sum())


def _table_by_onset(recording: Recording, spikes: _Spikes, events: EventTable) -> TrialTable:
    """What the rows of spikes say of their trials, for the first spike after each onset."""
    table, onsets = columns_beside(recording, len(recording.trials)), events.seconds[:, 0]
    if not table or not len(spikes.times):
        return {}
    order, starts = spikes.times.argsort(), np.sort(onsets)
    after = np.append(spikes.times[order], np.inf).searchsorted(onsets).clip(max=len(order) - 1)
    following = np.append(starts, np.inf)[starts.searchsorted(onsets, "right")]
    first = spikes.times[order[after]]
    trials, heard = spikes.trials[order[after]], (onsets <= first) & (first < following)
    if len(onsets) == len(recording.trials) and (trials == np.arange(len(onsets)))[heard].all():
        return table
    if not heard.all() and not events.table:
        recording.warn(
            f"no spike follows {(~heard).sum():,} onsets, so their conditions are not known; a "
            "column beside the onsets can give them"
        )
    return {name: np.where(heard, values[trials].astype(str), "") for name, values in table.items()}


def _on_one_clock(recording: Recording, events: EventTable, timing: Timing) -> TrialList:
    seconds, has_stops = events.seconds, events.seconds.shape[1] == 2
    if not (has_stops or timing.has_end):
        raise InputError("with onsets alone, say how long a trial lasts with --duration")
    known = np.isfinite(seconds.sum(axis=1))
    recording.skipped["intervals without a time"] += int((~known).sum())
    kept, conditions = _chosen(recording, events.table, known, timing)
    if recording.unread and timing.condition is True:
        recording.warn(
            f"its trials were not told apart by {first_few(recording.unread)}; if that tells the "
            f"stimulus, give it as in --condition {recording.unread[0]}"
        )
    if timing.onsets is None and timing.condition is True and not any(conditions):
        recording.warn(
            "its trials were taken as repeats of one stimulus; --condition tells them apart, "
            "--onsets chooses others, and --no-trials measures the whole recording"
        )
    if timing.onsets is not None and timing.options.where and recording.filtered:
        recording.warn(
            "--where chose among its rows of spikes, and every onset still counts as a trial; give "
            "only the onsets that are meant, or use --condition"
        )
    # Events of no length, such as flashes, say nothing of when a trial ends.
    lasting = has_stops and not (timing.has_end and np.mean(seconds[:, 1] > seconds[:, 0]) < 0.5)
    stops = seconds[:, 1] if lasting else np.full(len(seconds), np.inf)
    return _without_short(recording, TrialList(seconds[:, 0], stops, conditions).take(kept))


def shared_trials(lists: list[TrialList | None]) -> TrialList | None:
    """Of the files of one population. A trial that has no row in one of them was silent there."""
    first = lists[0]
    if all(trials is not None and trials.names is not None for trials in lists) and len(lists) > 1:
        every = _joined(lists)
        assert every.names is not None
        shown = {frozenset(trials.conditions) for trials in lists if trials}
        pairs = set(zip(every.names, every.conditions, strict=True))
        if len(shown) == 1 and len(pairs) == len(set(every.names)):
            order = every.stops.argsort(kind="stable")
            return every.take(order[np.unique(every.names[order], return_index=True)[1]])
    elif all(
        trials is first or (trials and first and all(map(np.array_equal, trials, first)))  # type: ignore[arg-type]
        for trials in lists
    ):
        return first
    raise InputError("the files of a population must have the same trials")
