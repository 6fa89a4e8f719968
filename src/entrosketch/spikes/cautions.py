"""Warnings about a result, each naming the units that it concerns."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from entrosketch.common.printable import first_few
from entrosketch.sources.times import SECOND
from entrosketch.spikes.reading.recording import Recording
from entrosketch.spikes.results import WordEntropy
from entrosketch.spikes.timeline import Timeline
from entrosketch.spikes.timing import Timing
from entrosketch.spikes.units import Unit

# From a spike in a quarter of an hour to twice the fastest neurons known.
_PLAUSIBLE_HERTZ = 0.001, 2000
# Bursty neurons pause for ten or twenty of their usual intervals; a gap is longer still.
_GAP_INTERVALS = 50
# Gaps that make up less of the recording change the rate by less than this too.
_TOLERATED_GAP_SHARE = 0.2


def named(neurons: Sequence[str | None]) -> str:
    if neurons[0] is None:
        return "the population"
    return f"unit{'s' * (len(neurons) > 1)} {first_few(map(str, neurons))}"


def idle_arguments(
    timing: Timing, recordings: Sequence[Recording], results: Sequence[WordEntropy]
) -> Iterator[str]:
    """Those that had nothing to act on, and could not have changed the answer."""
    stored = [
        name for name in (timing.onsets, timing.epochs) if isinstance(name, str | os.PathLike)
    ]
    stored = [n for n in stored if os.path.exists(n) or any(n in r.extras for r in recordings)]
    if timing.interval_unit is not None and not stored:
        yield "--interval-unit did nothing, since no onsets or epochs came from a file"
    if timing.trials is False and timing.onsets is not None:
        yield "--no-trials did nothing, since --onsets gives the trials"
    elif timing.trials is False and not any(r.trial_table or r.trials for r in recordings):
        yield "--no-trials did nothing, since there are no trials"
    if timing.condition is False and not any(result.trials for result in results):
        yield "--no-condition did nothing, since there are no trials"


def result_cautions(results: Sequence[WordEntropy], units: int) -> Iterator[str]:
    for length, neurons in _first_marked(results, lambda result: result.undersampled):
        yield (
            f"the recording is too short for words of length {length} or more in {named(neurons)}: "
            "many possible words never occur, so their entropy and rate are biased low"
        )
    for length, neurons in _first_marked(results, lambda result: result.few_trials):
        yield (
            f"there are too few trials for words of length {length} in {named(neurons)}, so their "
            "information may be over 12% off"
        )
    for length, neurons in _first_marked(
        results, lambda result: result.word_information and result.word_information.few_trials
    ):
        yield (
            f"there are too few trials to tell the stimulus from words of length {length} in "
            f"{named(neurons)}, so that information may be biased"
        )
    hertz: dict[str | None, float] = defaultdict(float)
    for result in results:
        hertz[result.neuron] = max(hertz[result.neuron], result.firing_rate or 0.0)
    if silent := [neuron for neuron, rate in hertz.items() if not rate]:
        yield f"no spike of {named(silent)} lies in the time that was measured"
    if partly := {r.neuron: None for r in results if hertz[r.neuron] and not r.firing_rate}:
        yield (
            f"{named(list(partly))} never fired in some conditions; if those were not recorded, "
            "the silence passes for information about the stimulus"
        )
    mean = sum(hertz.values()) / units
    if mean and not _PLAUSIBLE_HERTZ[0] <= mean <= _PLAUSIBLE_HERTZ[1]:
        yield f"the mean firing rate of {named(list(hertz))} is {mean:.3g} Hz; check the time unit"


def _first_marked(
    results: Sequence[WordEntropy], marked: Callable[[WordEntropy], object]
) -> list[tuple[int, list[str | None]]]:
    """The units, by the shortest of their lengths that is marked."""
    shortest: dict[str | None, int] = {}
    for result in filter(marked, results):
        shortest[result.neuron] = min(result.length, shortest.get(result.neuron, result.length))
    neurons = defaultdict(list)
    for neuron, length in shortest.items():
        neurons[length].append(neuron)
    return sorted(neurons.items())


def unbroken_cautions(units: Sequence[Unit], timeline: Timeline) -> Iterator[str]:
    """Signs that what was measured as one unbroken recording is not one."""
    busiest = np.unique(timeline.times_of(max(units, key=lambda unit: len(unit.train.times))))
    if len(busiest) < _GAP_INTERVALS:
        return
    steps = np.diff(busiest)
    gaps = np.flatnonzero(steps > _GAP_INTERVALS * np.quantile(steps, 0.6))
    for unit in units:
        if len(gaps):
            # The middle of each gap, since other units' last spikes may lie just inside it.
            margin = steps[gaps] // 10
            times = np.sort(timeline.times_of(unit))
            low, high = busiest[gaps] + margin, busiest[gaps + 1] - margin
            gaps = gaps[times.searchsorted(low) == times.searchsorted(high)]
    if (share := steps[gaps].sum() / max(steps.sum(), 1)) > _TOLERATED_GAP_SHARE:
        yield (
            f"{share:.0%} of the recording lies in {len(gaps):,} silences of "
            f"{steps[gaps].min() / SECOND:.3g} s or more in {named([u.name for u in units])}; if "
            "nothing was recorded then, give the valid times with --epochs"
        )
