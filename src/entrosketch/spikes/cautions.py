"""Warnings about a result, each naming the units that it concerns."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from entrosketch.sources.times import SECOND
from entrosketch.spikes.reading.recording import listed
from entrosketch.spikes.results import WordEntropy
from entrosketch.spikes.timeline import Timeline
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
    return f"unit{'s' * (len(neurons) > 1)} {listed(map(str, neurons))}"


def result_cautions(results: Sequence[WordEntropy], units: int) -> Iterator[str]:
    for length, neurons in _first_marked(results, lambda result: result.undersampled):
        yield (
            f"the recording is too short for words of length {length} or more in {named(neurons)}: "
            "many possible words never occur, so their entropy and rate are biased low"
        )
    for length, neurons in _first_marked(results, lambda result: result.few_trials):
        yield (
            f"there are too few trials for words of length {length} in {named(neurons)}, so their "
            "information may be biased, and longer words are not extrapolated from"
        )
    hertz = {result.neuron: result.firing_rate or 0.0 for result in results}
    if silent := [neuron for neuron, rate in hertz.items() if not rate]:
        yield f"no spike of {named(silent)} lies in the time that was measured"
    mean = sum(hertz.values()) / units
    if mean and not _PLAUSIBLE_HERTZ[0] <= mean <= _PLAUSIBLE_HERTZ[1]:
        yield f"the mean firing rate of {named(list(hertz))} is {mean:.3g} Hz; check the time unit"


def _first_marked(
    results: Sequence[WordEntropy], marked: Callable[[WordEntropy], object]
) -> list[tuple[int, list[str | None]]]:
    """The units, by the shortest of their lengths that is marked."""
    shortest: dict[str | None, int] = {}
    for result in filter(marked, results):
        shortest.setdefault(result.neuron, result.length)
    neurons = defaultdict(list)
    for neuron, length in shortest.items():
        neurons[length].append(neuron)
    return sorted(neurons.items())


def unbroken_cautions(units: Sequence[Unit], timeline: Timeline) -> Iterator[str]:
    """Signs that what was measured as one unbroken recording is not one."""
    for unit in units:
        times = unit.train.times
        # In no order at all, times go back at every other spike.
        if 0 < (back := int((times[1:] < times[:-1]).sum())) < len(times) / 5 and not unit.key:
            yield (
                f"{unit.name}: the times go back {back:,} time{'s' * (back > 1)}; if trials or "
                "units are listed one after another, they need a column that says which"
            )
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
