"""Laying spikes on a line of bins, cut into trials or valid epochs.

Times are whole nanoseconds here, so that a spike at 0.003 s is not put in the bin before by
rounding. The trials or epochs are put end to end, and `edges` says where they meet.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from entrosketch.errors import EntrosketchError, InputError
from entrosketch.sources.times import SECOND
from entrosketch.spikes.conditions import Texts
from entrosketch.spikes.intervals import Spans, complement, intersection, nanoseconds, within
from entrosketch.spikes.reading.durations import seconds_of, tick_of
from entrosketch.spikes.reading.recording import Recording, by_number
from entrosketch.spikes.timing import Length, Timing
from entrosketch.spikes.trials import TrialList, shared_trials, trials_of
from entrosketch.spikes.units import Unit
from entrosketch.spikes.words import Bins

USUAL_BIN = 0.001
MOST_BINS = 10**10


class Segments(NamedTuple):
    """The stretches of time that are measured. The trials of a condition stand together."""

    starts: Bins
    """When each begins; for trials on clocks of their own, the same for all."""
    edges: Bins
    are_trials: bool
    conditions: Texts
    names: Texts | None = None
    """The names of the trials, where each has a clock of its own."""


class Timeline:
    """Built on one thread; `segments` and `bins_of` then serve any."""

    def __init__(self, units: list[Unit], timing: Timing) -> None:
        self.warnings: list[str] = []
        self._recordings = _recordings_of(units)
        self._timing = timing
        self._ticks = {id(recording): self._tick(recording) for recording in self._recordings}
        ticks = set(self._ticks.values())
        self._sample = ticks.pop() if len(ticks) == 1 else None
        self.bin_seconds = self._bin_seconds()
        width = self.bin_seconds * SECOND
        self._width = round(width) if abs(width - round(width)) < 1e-9 * width else width
        if timing.end is not None and timing.duration is not None:
            raise EntrosketchError("give the end or the duration, not both")
        self._trials = {id(r): trials_of(r, timing, self._ticks[id(r)]) for r in self._recordings}
        self._epochs = {id(r): self._read_epochs(r) for r in self._recordings}
        self._start, self._end = self._window(units)

    def times_of(self, unit: Unit) -> Bins:
        return nanoseconds(unit.train.times, self._ticks[id(unit.recording)])

    def segments(self, units: Sequence[Unit]) -> tuple[Segments, int]:
        """The time in which all of these units were observed, and how many trials that loses."""
        recordings = _recordings_of(units)
        trials = shared_trials([self._trials[id(recording)] for recording in recordings])
        valid = self._valid(units, recordings)
        if trials is None:
            whole = np.array([[self._start, self._end]])
            return self._cut(reduce(intersection, valid, whole), None), 0
        rank = {name: at for at, name in enumerate(sorted(set(trials.conditions), key=by_number))}
        trials = trials.take(
            np.array([rank[name] for name in trials.conditions], int).argsort(kind="stable")
        )
        spans = self._trial_spans(trials)
        kept = np.ones(len(spans), np.bool_)
        for allowed in valid:
            kept &= within(spans, allowed)
        return self._cut(spans[kept], trials.take(kept)), int((~kept).sum())

    def bins_of(self, unit: Unit, segments: Segments) -> tuple[Bins, int]:
        """A unit's spikes as bins, in order, and how many are in none."""
        times, sizes = self.times_of(unit), np.diff(segments.edges)
        if segments.names is not None:
            places = {name: place for place, name in enumerate(segments.names)}
            segment = np.array([places.get(n, -1) for n in unit.recording.trials])[
                unit.train.trials
            ]
            rows = np.flatnonzero(segment >= 0)
            segment = segment[rows]
        else:
            times = np.sort(times)
            # These bounds are a little wide, and binning drops the excess. Trials may overlap, so a
            # spike may be taken twice.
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

    def _cut(self, spans: Spans, trials: TrialList | None) -> Segments:
        sizes = self._whole_bins(spans[:, 1] - spans[:, 0])
        if (count := sum(sizes.tolist())) > MOST_BINS:
            raise _bad_count(count)
        starts, edges = spans[sizes > 0, 0], np.append(0, sizes[sizes > 0].cumsum())
        if trials is None:
            return Segments(starts, edges, False, np.full(len(starts), ""))
        trials = trials.take(sizes > 0)
        return Segments(starts, edges, True, trials.conditions, trials.names)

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

    def _read_epochs(self, recording: Recording) -> Spans | None:
        if (given := self._timing.epochs) is None:
            return None
        seconds = self._timing.events(given, recording, self._ticks[id(recording)]).seconds
        if seconds.shape[1] != 2:
            raise InputError("each epoch needs a start and a stop")
        known = np.isfinite(seconds).all(axis=1)
        recording.skipped["intervals without a time"] += int((~known).sum())
        return nanoseconds(seconds[known], 1.0)

    def _trial_spans(self, trials: TrialList) -> Spans:
        """A trial on its own clock has no spikes after its stop. One in a recording has."""
        onsets, stated = nanoseconds(trials.onsets, 1.0), np.isfinite(trials.stops)
        stops = nanoseconds(np.where(stated, trials.stops, 0), 1.0)
        if trials.names is not None:
            stops = np.where(stated, stops, self._end)
            stops = stops.clip(max=self._end) if self._timing.has_end else stops
            return np.column_stack([onsets + self._start, stops])
        stops = stops if self._given_end is None else onsets + self._given_end
        return np.column_stack([onsets + self._given_start, stops])

    def _tell_of_overruns(self, end: int) -> None:
        """A window beyond every trial's stop is plainly meant; one beyond only some may not be."""
        for recording in self._recordings:
            if trials := self._trials[id(recording)]:
                lengths = trials.stops - trials.onsets
                reach = min(end / SECOND, lengths.max(initial=0))
                if np.isfinite(lengths).all() and (short := int((lengths < 0.9 * reach).sum())):
                    recording.warn(
                        f"{short:,} of its trials stop well before the end that was given, and "
                        "were measured past their stops; without --end or --duration, each has "
                        "its own"
                    )

    def _valid(self, units: Sequence[Unit], recordings: list[Recording]) -> list[Spans]:
        """Sets of intervals, each of which must hold a moment for it to count."""
        sets = []
        for recording in recordings:
            if (epochs := self._epochs[id(recording)]) is not None:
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
        if all(trials and trials.names is None for trials in self._trials.values()):
            if self._given_end is not None and self._given_end <= self._given_start:
                raise _bad_count(0)
            if self._given_end is not None:
                self._tell_of_overruns(self._given_end)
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


def _recordings_of(units: Sequence[Unit]) -> list[Recording]:
    return list({id(unit.recording): unit.recording for unit in units}.values())


def _bad_count(count: int) -> InputError:
    return InputError(
        f"that makes {count:,} bins, and 1 to {MOST_BINS:,} are allowed; "
        "check the time unit, the bin, the start and the end"
    )
