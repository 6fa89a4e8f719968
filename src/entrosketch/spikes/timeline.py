"""Laying spikes on a line of bins, cut into trials or valid epochs.

Times are whole nanoseconds here, so that a spike at 0.003 s is not put in the bin before by
rounding. The trials or epochs are put end to end, and `edges` says where they meet.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from entrosketch.errors import EntrosketchError, InputError
from entrosketch.sources.times import SECOND
from entrosketch.spikes.intervals import Spans, complement, intersection, nanoseconds, within
from entrosketch.spikes.reading.durations import seconds_of, tick_of
from entrosketch.spikes.reading.onsets import read_intervals
from entrosketch.spikes.reading.recording import Recording, Times, by_number
from entrosketch.spikes.units import Unit
from entrosketch.spikes.words import Bins

USUAL_BIN = 0.001
MOST_BINS = 10**10
# Fewer spikes than this could fall in the order of their trials by chance.
_FEWEST_FOR_ORDER = 10

Length = float | str


@dataclass(frozen=True, kw_only=True)
class Timing:
    """The arguments of `spike_entropy` that concern time."""

    time_unit: Length | None
    bin_width: Length
    start: Length | None
    end: Length | None
    duration: Length | None
    onsets: Any
    epochs: Any
    interval_unit: Length | None
    trials: bool | int


class Segments(NamedTuple):
    """The stretches of time that are measured."""

    starts: Bins
    """When each begins; for trials on clocks of their own, the same for all."""
    edges: Bins
    are_trials: bool
    names: list[str] | None = None
    """Of trials on clocks of their own."""


class Timeline:
    """Built on one thread; `segments` and `bins_of` then serve any."""

    def __init__(self, units: list[Unit], timing: Timing) -> None:
        self.warnings: list[str] = []
        self.skipped: Counter[str] = Counter()
        self._recordings = list({id(u.recording): u.recording for u in units}.values())
        self._timing = timing
        self._ticks = {id(recording): self._tick(recording) for recording in self._recordings}
        ticks = set(self._ticks.values())
        self._sample = ticks.pop() if len(ticks) == 1 else None
        self.bin_seconds = self._bin_seconds()
        width = self.bin_seconds * SECOND
        self._width = round(width) if abs(width - round(width)) < 1e-9 * width else width
        if timing.end is not None and timing.duration is not None:
            raise EntrosketchError("give the end or the duration, not both")
        self._own_clocks = {id(r): self._has_own_clocks(r) for r in self._recordings}
        self._onsets = {id(r): self._read_onsets(r) for r in self._recordings}
        self._epochs = {id(r): self._read(r, timing.epochs) for r in self._recordings}
        self._start, self._end = self._window(units)

    def times_of(self, unit: Unit) -> Bins:
        return nanoseconds(unit.train.times, self._ticks[id(unit.recording)])

    def segments(self, units: Sequence[Unit]) -> tuple[Segments, int]:
        """The time in which all of these units were observed, and how many trials that loses."""
        recordings = list({id(unit.recording): unit.recording for unit in units}.values())
        own = {self._own_clocks[id(recording)] for recording in recordings}
        onsets = [self._onsets[id(recording)] for recording in recordings]
        if len(own) > 1 or any(not np.array_equal(o, onsets[0]) for o in onsets[1:]):  # type: ignore[arg-type]
            raise InputError("the files of a population must have the same trials")
        if own == {True}:
            names = sorted({name for r in recordings for name in r.trials}, key=by_number)
            count = max(len(names), self._timing.trials)
            spans = np.tile([self._start, self._end], (count, 1))
            return self._cut(spans, are_trials=True)._replace(names=names), 0
        valid = self._valid(units, recordings)
        if onsets[0] is None:
            whole = np.array([[self._start, self._end]])
            return self._cut(reduce(intersection, valid, whole), are_trials=False), 0
        spans = self._trial_spans(onsets[0])
        kept = np.ones(len(spans), np.bool_)
        for allowed in valid:
            kept &= within(spans, allowed)
        return self._cut(spans[kept], are_trials=True), int((~kept).sum())

    def bins_of(self, unit: Unit, segments: Segments) -> tuple[Bins, int]:
        """A unit's spikes as bins, in order, and how many are in none."""
        times, sizes = self.times_of(unit), np.diff(segments.edges)
        if segments.names is not None:
            places = {name: place for place, name in enumerate(segments.names)}
            segment = np.array([places[name] for name in unit.recording.trials])[unit.train.trials]
            rows = np.arange(len(times))
        else:
            times = np.sort(times)
            # A little wide; the bins decide. Trials may overlap, so a spike may be taken twice.
            stops = segments.starts + np.ceil(sizes * self._width).astype(np.int64)
            low, high = times.searchsorted(segments.starts - 1), times.searchsorted(stops + 1)
            segment = np.repeat(np.arange(len(sizes)), high - low)
            rows = np.arange(len(segment)) + (high - (high - low).cumsum())[segment]
        bins = self._whole_bins(times[rows] - segments.starts[segment])
        inside = (bins >= 0) & (bins < sizes[segment])
        used = np.zeros(len(times), np.bool_)
        used[rows[inside]] = True
        return np.sort((bins + segments.edges[segment])[inside]), int((~used).sum())

    def _whole_bins(self, lengths: Bins) -> Bins:
        if isinstance(self._width, int):
            return lengths // self._width
        # A sample need not be whole nanoseconds, so its edges were rounded by up to one.
        return np.asarray(np.floor((lengths + 1.01) / self._width), np.int64)

    def _cut(self, spans: Spans, *, are_trials: bool) -> Segments:
        sizes = self._whole_bins(spans[:, 1] - spans[:, 0])
        if (count := sum(sizes.tolist())) > MOST_BINS:
            raise _bad_count(count)
        return Segments(spans[sizes > 0, 0], np.append(0, sizes[sizes > 0].cumsum()), are_trials)

    def _tick(self, recording: Recording) -> float:
        if self._timing.time_unit is None:
            if recording.tick is None:
                what = "the length of its bins" if recording.binning else "the unit of its times"
                raise InputError(
                    f"{recording.name}: it does not state {what}; give --time-unit, such as s, ms "
                    "or 30kHz"
                )
            return recording.tick
        tick = tick_of(self._timing.time_unit)
        if recording.tick and abs(tick / recording.tick - 1) > 1e-3:
            recording.warn(
                f"it states a time unit of {recording.tick:g} s, but {tick:g} s was used"
            )
        return tick

    def _bin_seconds(self) -> float:
        seconds = seconds_of(self._timing.bin_width, self._sample)
        if not 1e-9 <= seconds <= 1e9:
            raise EntrosketchError(f"a bin must last at least a nanosecond, not {seconds} s")
        for recording in self._recordings:
            if recording.binning:
                own = recording.binning.step * self._ticks[id(recording)]
                if round(seconds / own) and abs(seconds / own / round(seconds / own) - 1) < 1e-3:
                    seconds = own * round(seconds / own)
                elif seconds == USUAL_BIN:
                    recording.warn(f"its own bins of {own * 1000:g} ms were used")
                    seconds = own
                else:
                    raise InputError(
                        f"{recording.name}: its bins last {own * 1000:g} ms, so --bin must be a "
                        "whole number of those"
                    )
        return seconds

    def _moment(self, length: Length) -> int:
        return int(nanoseconds(np.array([seconds_of(length, self._sample)], np.float64), 1.0)[0])

    def _has_own_clocks(self, recording: Recording) -> bool:
        """Whether each trial's times count from its own onset."""
        if not recording.trials:
            if self._timing.trials is not True and self._timing.trials:
                raise InputError(f"{recording.name}: a count of trials goes with a column of them")
            return False
        if not recording.binning and _follow_one_another(recording):
            if self._timing.onsets is None and self._timing.trials:
                recording.warn(
                    "its trials follow one another on one clock, so it was measured as one "
                    "recording; for information, say when each begins with --onsets"
                )
            return False
        timing = self._timing
        if len(recording.trials) == 1 and timing.trials is True:
            return False
        if timing.onsets is not None or timing.epochs is not None or not timing.trials:
            raise InputError(
                f"{recording.name}: each trial's times count from its own onset, so --onsets, "
                "--epochs and --no-trials do not apply; --start and --end choose a part of each"
            )
        if timing.trials is not True and timing.trials < len(recording.trials):
            raise InputError(f"{recording.name}: it has {len(recording.trials):,} trials")
        if timing.trials is True and all(map(str.isdecimal, recording.trials)):
            numbers = list(map(int, recording.trials))
            if absent := max(numbers) - min(numbers) + 1 - len(numbers):
                recording.warn(
                    f"{absent:,} trial numbers have no row; if those trials were silent, give the "
                    "number of all trials with --trials"
                )
        return True

    def _read(self, recording: Recording, given: Any) -> Spans | None:
        if given is None:
            return None
        unit = self._timing.interval_unit
        tick = self._ticks[id(recording)]
        return self._spans(read_intervals(given, recording, tick, tick_of(unit) if unit else None))

    def _spans(self, seconds: Times) -> Spans:
        known = np.isfinite(seconds).all(axis=1)
        self.skipped["intervals without a time"] += int((~known).sum())
        return nanoseconds(seconds[known], 1.0)

    def _read_onsets(self, recording: Recording) -> Spans | None:
        timing = self._timing
        if timing.onsets is None and timing.trials and recording.trial_times is not None:
            recording.warn(
                f"its {len(recording.trial_times):,} trials were taken as repeats of one stimulus; "
                "--onsets chooses others, and --no-trials measures the whole recording"
            )
            return self._spans(recording.trial_times)
        onsets = self._read(recording, timing.onsets)
        if (
            onsets is not None
            and onsets.shape[1] == 1
            and (timing.end, timing.duration) == (None, None)
        ):
            raise InputError("with onsets alone, say how long a trial lasts with --duration")
        return onsets

    def _trial_spans(self, onsets: Spans) -> Spans:
        start = onsets[:, 0] + self._given_start
        return np.column_stack(
            [start, onsets[:, -1] if self._given_end is None else onsets[:, 0] + self._given_end]
        )

    def _valid(self, units: Sequence[Unit], recordings: list[Recording]) -> list[Spans]:
        """Sets of intervals, each of which must hold a moment for it to count."""
        sets = []
        for recording in recordings:
            if (epochs := self._epochs[id(recording)]) is not None:
                if epochs.shape[1] != 2:
                    raise InputError("each epoch needs a start and a stop")
                sets.append(epochs)
            if recording.invalid is not None:
                sets.append(complement(nanoseconds(recording.invalid, 1.0)))
        observed = (unit.recording.valid.get(unit.key) for unit in units)
        distinct = {
            spans.tobytes(): spans for spans in observed if spans is not None and len(spans)
        }
        return sets + [nanoseconds(spans, 1.0) for spans in distinct.values()]

    def _window(self, units: list[Unit]) -> tuple[int, int]:
        """The start and the end: of the recording, or of each trial that has its own clock."""
        timing = self._timing
        start = None if timing.start is None else self._moment(timing.start)
        end = None if timing.end is None else self._moment(timing.end)
        self._given_start, self._given_end = start or 0, end
        if timing.duration is not None:
            self._given_end = self._given_start + self._moment(timing.duration)
        if all(onsets is not None for onsets in self._onsets.values()):
            if self._given_end is not None and self._given_end <= self._given_start:
                raise _bad_count(0)
            return 0, 0

        stated = np.array([*self._stated_bounds(units)], np.int64).reshape(-1, 2)
        fired = np.array([*self._spike_bounds(units)], np.int64).reshape(-1, 2)
        if not (len(stated) or len(fired) or self._given_end is not None):
            raise InputError("there are no spikes")
        first = int(fired[:, 0].min()) if len(fired) else 0
        if start is None:
            start = min(0, round(self._whole_bins(np.array([first]))[0] * self._width))
            start = int(stated[:, 0].min()) if len(stated) else start
        if timing.duration is not None:
            end = start + self._moment(timing.duration)
        if end is None and len(stated):
            end = int(stated[:, 1].max())
        if end is None:
            end = start + round(
                int(self._whole_bins(fired[:, 1].max(keepdims=True) - start)[0] + 1) * self._width
            )
        if end - start < self._width - 1:
            raise _bad_count(int((end - start) // self._width))
        if timing.start is None and not len(stated) and first > 0.25 * (end - start):
            self.warnings.append(
                f"the first spike is at {first / SECOND:g} s, and the time from 0 counts as "
                "silence; give the start if the recording began later"
            )
        return start, end

    def _spike_bounds(self, units: list[Unit]) -> Iterator[Bins]:
        for unit in units:
            if len(times := unit.train.times):
                yield nanoseconds(
                    np.array([times.min(), times.max()]), self._ticks[id(unit.recording)]
                )

    def _stated_bounds(self, units: list[Unit]) -> Iterator[Sequence[int]]:
        """Where the files or the user say that the recording lies."""
        for recording in self._recordings:
            if recording.binning:
                bounds = np.array([recording.binning.start, recording.binning.stop])
                yield nanoseconds(bounds, self._ticks[id(recording)]).tolist()
            elif (epochs := self._epochs[id(recording)]) is not None and len(epochs):
                yield epochs.min(), epochs.max()
        for unit in units:
            if len(spans := unit.recording.valid.get(unit.key, ())):
                yield nanoseconds(np.array([np.min(spans), np.max(spans)]), 1.0).tolist()


def _bad_count(count: int) -> InputError:
    return InputError(
        f"that makes {count:,} bins, and 1 to {MOST_BINS:,} are allowed; "
        "check the time unit, the bin, the start and the end"
    )


def _follow_one_another(recording: Recording) -> bool:
    firsts = np.full(len(recording.trials), np.inf)
    lasts = -firsts
    for train in recording.trains.values():
        assert train.trials is not None
        times = train.times.astype(np.float64)
        np.minimum.at(firsts, train.trials, times)
        np.maximum.at(lasts, train.trials, times)
    firsts, lasts = firsts[firsts <= lasts], lasts[firsts <= lasts]
    spikes = sum(len(train.times) for train in recording.trains.values())
    return spikes >= _FEWEST_FOR_ORDER and len(firsts) > 1 and bool((firsts[1:] > lasts[:-1]).all())
