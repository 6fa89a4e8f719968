"""From spike trains, in any form, to their entropy and information."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from entrosketch.common.checks import checked_integer
from entrosketch.common.files import StrPath
from entrosketch.common.parallel import ordered_map
from entrosketch.common.pickling import public
from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sketches.base import Sketch, core_of
from entrosketch.sketches.core import Core
from entrosketch.sketches.entropy_sketch import EntropySketch
from entrosketch.sources.base import Column, ReadOptions, listed_columns
from entrosketch.spikes.cautions import idle_arguments, named, result_cautions, unbroken_cautions
from entrosketch.spikes.conditions import asked_condition
from entrosketch.spikes.noise import Trials
from entrosketch.spikes.plot import plot_rates
from entrosketch.spikes.rates import count_words, fitted_lengths, limit_weights
from entrosketch.spikes.reading.formats import read_recordings
from entrosketch.spikes.reading.grids import axes_of
from entrosketch.spikes.reading.recording import Arrangement
from entrosketch.spikes.repeats import FEWEST_TRIALS, information_of
from entrosketch.spikes.results import WordEntropy
from entrosketch.spikes.stimuli import Responses
from entrosketch.spikes.timeline import USUAL_BIN, Timeline
from entrosketch.spikes.timing import Length, Timing
from entrosketch.spikes.units import Unit, choose_units
from entrosketch.spikes.words import Bins, patterns_of

DEFAULT_LENGTHS = (1, 2, 4, 8, 16)
# Rates divide the entropy by a short time, so they want a finer sketch than tables do.
DEFAULT_CELLS = 65_536
LONGEST_WORD = 10_000


@public("entrosketch.spikes")
@dataclass(frozen=True)
class SpikeEntropy:
    """What `spike_entropy` returns."""

    results: list[WordEntropy]
    """One for each unit, condition and word length."""
    skipped: dict[str, int]
    """How much was left out, by the reason."""
    warnings: list[str]

    def plot(self, path: StrPath) -> None:
        """Draw the rates against 1/length, as PNG, SVG or PDF. Needs Matplotlib."""
        plot_rates(self.results, path)


@public("entrosketch.spikes")
def spike_entropy(
    spikes: Any,
    *,
    time_unit: Length | None = None,
    bin_width: Length = USUAL_BIN,
    lengths: int | Iterable[int] = DEFAULT_LENGTHS,
    population: bool = False,
    binary: bool = False,
    start: Length | None = None,
    end: Length | None = None,
    duration: Length | None = None,
    onsets: Any = None,
    epochs: Any = None,
    interval_unit: Length | None = None,
    trials: bool | int = True,
    time: Column | Iterable[Column] | None = None,
    neuron: Column | None = None,
    trial: Column | None = None,
    condition: Any = True,
    neuron_file: StrPath | None = None,
    axes: str | None = None,
    units: str | int | Iterable[str | int] | None = None,
    sketch: Sketch | None = None,
    base: float = 2,
    confidence: float = 0.95,
    **read_options: Any,
) -> SpikeEntropy:
    """The `spikes` command, from Python.

    `spikes` is one or more paths, an array of times, a list of those, a mapping of units to those
    or to lists of their trials, a raster, or a data frame. `time_unit` is "s", "ms", "us", "ns", a
    rate such as "30kHz", or the seconds in one tick. `bin_width`, `start`, `end` and `duration` are
    seconds, or text such as "2ms" or "30samples"; `onsets` and `epochs` are arrays of seconds, or
    files. `lengths` are in bins. `trials` may be False to ignore a file's trials, or their number.
    `condition` is a column, a list of columns, each trial's label, or False to pool all trials.
    """
    wanted = lengths if isinstance(lengths, Iterable) else [lengths]
    sizes = sorted({checked_integer("a word's length", n, 1, LONGEST_WORD) for n in wanted})
    if not isinstance(trials, bool):
        checked_integer("the number of trials", trials, 1, 10**7)
    labels = None if neuron_file is None else os.fspath(neuron_file)
    asked, options = asked_condition(condition), ReadOptions(**read_options)
    columns = asked if isinstance(asked, list) else ()
    arrangement = Arrangement(listed_columns(time), neuron, trial, labels, axes_of(axes), columns)
    timing = Timing(
        time_unit=time_unit,
        bin_width=bin_width,
        start=start,
        end=end,
        duration=duration,
        onsets=onsets,
        epochs=epochs,
        interval_unit=interval_unit,
        trials=trials,
        condition=asked,
        options=options,
    )
    with options.use.shared() as unused:
        recordings = read_recordings(spikes, arrangement, options)
        if not (chosen := choose_units(recordings, units)):
            raise InputError("there are no spikes")
        timeline = Timeline(chosen, timing)
    blank = core_of(EntropySketch(DEFAULT_CELLS) if sketch is None else sketch)
    measure = partial(_measure, _Settings(timeline, sizes, binary, blank, base, confidence))
    groups = [(None, chosen)] if population else [(unit.name, [unit]) for unit in chosen]
    measured = list(ordered_map(measure, groups))

    results = [result for one in measured for result in one.results]
    if not results:
        most = max(one.longest for one in measured)
        what = "recording" if all(one.unbroken for one in measured) else "longest trial or epoch"
        if not most:
            raise InputError("no trial or epoch lies in the time that was recorded")
        raise InputError(f"word lengths must be from 1 to the {what}'s {most:,} bins")
    skipped = sum((one.skipped for one in [*recordings, *measured]), Counter[str]())  # type: ignore[attr-defined]
    warnings = [*(w for recording in recordings for w in recording.warnings), *timeline.warnings]
    warnings += [*unused, *idle_arguments(timing, recordings, results)]
    concerned = defaultdict(list)
    for (name, _), one in zip(groups, measured, strict=True):
        for caution in one.cautions:
            concerned[caution].append(name)
    warnings += [f"{named(names)}: {caution}" for caution, names in concerned.items()]
    if all(one.unbroken for one in measured) and epochs is None:
        warnings += unbroken_cautions(chosen, timeline)
    warnings += result_cautions(results, len(chosen))
    return SpikeEntropy(results, dict(skipped), warnings)


class _Settings(NamedTuple):
    timeline: Timeline
    lengths: list[int]
    binary: bool
    blank: Core
    base: float
    confidence: float


class _Measured(NamedTuple):
    """What was measured of one unit, or of the population."""

    results: list[WordEntropy]
    skipped: Counter[str]
    cautions: list[str]
    longest: int
    unbroken: bool


def _measure(settings: _Settings, group: tuple[str | None, list[Unit]]) -> _Measured:
    name, units = group
    timeline, lengths = settings.timeline, settings.lengths
    segments, lost = timeline.segments(units)
    unbroken = not segments.are_trials and len(segments.starts) == 1
    longest = int(np.diff(segments.edges).max(initial=0))
    found = _Measured(
        [], Counter({"trials outside a unit's valid time": lost}), [], longest, unbroken
    )
    if not lengths or lengths[-1] > longest:
        found.cautions.append("left out, since no trial or epoch is as long as the longest word")
        return found
    plain = unbroken or segments.names is not None
    outside = f"spikes outside the {'start and end' if plain else 'trials or epochs'}"
    responses = Responses(segments, binary=settings.binary)

    def bins_of(unit: Unit) -> Bins:
        bins, unused = timeline.bins_of(unit, segments)
        found.skipped[outside] += unused
        responses.add(bins)
        return bins

    patterns = patterns_of(map(bins_of, units), binary=settings.binary, seed=settings.blank.seed)
    if not plain and not segments.are_trials and found.skipped[outside] > patterns.spikes.sum():
        found.cautions.append("most spikes lie outside the epochs; check the unit of their times")
    about_stimulus = responses.information(
        lengths, timeline.bin_seconds, settings.base, settings.confidence, settings.blank.seed
    )
    whole = Trials(patterns, segments.edges)
    conditions = list(dict.fromkeys(segments.conditions.tolist()))
    few = []
    for condition in conditions:
        trials = whole.only(segments.conditions == condition) if len(conditions) > 1 else whole
        if lengths[-1] > trials.sizes.max():
            found.cautions.append(
                f"condition {condition} is left out, since no trial is as long as the longest word"
            )
            continue
        results = _word_entropies(settings, name, trials)
        if segments.are_trials:
            results = _over_repeats(settings, results, trials)
            few += [condition] * (len(trials.sizes) < FEWEST_TRIALS)
        found.results.extend(
            replace(
                result,
                condition=condition or None,
                count_information=about_stimulus.get(1),
                word_information=about_stimulus.get(result.length),
            )
            for result in results
        )
    if few:
        which = f", which condition {first_few(few)} lacks" if any(few) else ""
        found.cautions.append(f"information needs at least {FEWEST_TRIALS} trials{which}")
    if about_stimulus and (missing := set(lengths) - set(about_stimulus)):
        found.cautions.append(
            f"trials are too short or too many to tell the stimulus from words of "
            f"length {min(missing):,}"
        )
    return found


def _word_entropies(settings: _Settings, name: str | None, stretches: Trials) -> list[WordEntropy]:
    lengths, bin_seconds = settings.lengths, settings.timeline.bin_seconds
    patterns, edges = stretches
    counted = count_words(patterns, edges, lengths, settings.blank)
    results = [
        WordEntropy(
            name,
            length,
            float(f"{length * bin_seconds:.12g}"),
            sketch.entropy(settings.base, settings.confidence),
            int(sketch.total),
            undersampled,
            None if nats is None else nats / math.log(settings.base),
            firing_rate=int(patterns.spikes.sum()) / (int(edges[-1]) * bin_seconds),
        )
        for length, (sketch, undersampled, nats) in zip(lengths, counted, strict=True)
    ]
    if not (places := fitted_lengths(lengths, [result.undersampled for result in results])):
        return results
    limit = float(limit_weights(lengths, places) @ [r.corrected_rate or r.rate for r in results])
    return [replace(result, extrapolated_rate=max(limit, 0.0)) for result in results]


def _over_repeats(
    settings: _Settings, results: list[WordEntropy], trials: Trials
) -> list[WordEntropy]:
    results = [replace(result, trials=len(trials.sizes)) for result in results]
    fitting = [result for result in results if result.length <= trials.sizes.min()]
    if len(trials.sizes) < FEWEST_TRIALS or not fitting:
        return results
    information = information_of(
        trials,
        [result.length for result in fitting],
        [result.undersampled for result in fitting],
        bin_seconds=settings.timeline.bin_seconds,
        base=settings.base,
        confidence=settings.confidence,
        seed=settings.blank.seed,
    )
    told = [replace(r, **more._asdict()) for r, more in zip(fitting, information, strict=True)]
    return told + results[len(told) :]
