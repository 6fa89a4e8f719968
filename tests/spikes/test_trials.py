"""Trials, epochs, information and extrapolation."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch import InputError
from entrosketch.spikes import spike_entropy
from entrosketch.spikes.intervals import intersection
from experiments.spikes import (
    refractory_rate,
    refractory_train,
    refractory_trials,
    stimuli,
    true_information,
)
from tests.support import bits_of_keys


def plain_bits(stretches, length):
    return bits_of_keys(
        tuple(bins[at : at + length]) for bins in stretches for at in range(len(bins) - length + 1)
    )


BINS = st.lists(st.sampled_from([0, 0, 0, 1, 2]), min_size=5, max_size=12)


@given(st.lists(BINS, min_size=1, max_size=3), st.sampled_from(["epochs", "onsets"]), st.booleans())
def test_no_word_crosses_a_boundary(stretches, kind, touching):
    starts = np.cumsum([3, *(len(bins) + 7 * (not touching) for bins in stretches[:-1])])
    spans = [
        (start / 1000, (start + len(b)) / 1000) for start, b in zip(starts, stretches, strict=True)
    ]
    inside = [
        start + np.repeat(np.arange(len(b)), b) for start, b in zip(starts, stretches, strict=True)
    ]
    times = np.concatenate([[1], *inside])
    found = spike_entropy(times, time_unit="ms", lengths=[1, 2, 5], axes="spike", **{kind: spans})
    for result in found.results:
        assert result.entropy.value == pytest.approx(plain_bits(stretches, result.length))
        assert result.words == sum(len(bins) - result.length + 1 for bins in stretches)
    assert sum(found.skipped.values()) == 1


SPANS = st.lists(st.tuples(st.integers(0, 20), st.integers(1, 6)), min_size=1, max_size=4)


@given(SPANS, SPANS)
def test_intersections_hold_the_moments_that_both_sets_do(one, other):
    def moments(spans):
        return {moment for start, stop in spans for moment in range(start, stop)}

    one, other = (np.array([(a, a + b) for a, b in spans]) for spans in (one, other))
    both = intersection(one, other)
    assert moments(both) == moments(one) & moments(other)
    assert (both[:, 1] - both[:, 0]).sum() == len(moments(both))


def test_overlapping_trials_share_spikes():
    found = spike_entropy([1, 6, 12], time_unit="ms", onsets=[0, 0.005], duration=0.01, lengths=3)
    stretches = [[0, 1, 0, 0, 0, 0, 1, 0, 0, 0], [0, 1, 0, 0, 0, 0, 0, 1, 0, 0]]
    assert found.results[0].entropy.value == pytest.approx(plain_bits(stretches, 3))
    assert "at least 4 trials" in found.warnings[0]


def test_gaps_are_warned_of_until_the_epochs_are_given():
    fires = np.random.default_rng(0).random((20, 1000)) < 0.05
    trial, moment = np.nonzero(fires)
    times, options = 3000 * trial + moment, {"time_unit": "ms", "lengths": 1}
    assert "--epochs" in spike_entropy(times, **options).warnings[0]
    written = ",".join(f"{3 * k}s-{3 * k + 1}s" for k in range(20))
    found = spike_entropy(times, epochs=written, **options)
    assert (found.results[0].rate, found.warnings) == (
        pytest.approx(1000 * bits_of_keys(fires.flat)),
        [],
    )


def test_bins_in_samples():
    samples = np.arange(0, 300_000, 3)
    for width in ("1sample", 1 / 30_000):
        for times, unit in ((samples, "30kHz"), (samples / 30_000, "s")):
            if (width, unit) != ("1sample", "s"):
                (found,) = spike_entropy(
                    times, time_unit=unit, bin_width=width, end=10, lengths=3
                ).results
                assert (found.words, found.entropy.value) == (299_998, pytest.approx(np.log2(3)))


@pytest.mark.parametrize(("chance", "dead"), [(0.05, 0), (0.3, 3), (0.2, 6)])
def test_the_extrapolated_rate_is_the_neurons(chance, dead):
    train = refractory_train(np.random.default_rng(1), chance, dead, 600_000)
    results = spike_entropy(train, time_unit="ms", end="600s").results
    assert results[0].extrapolated_rate == pytest.approx(refractory_rate(chance, dead), rel=0.02)


def test_the_correction_recovers_most_of_what_a_short_recording_loses():
    fires = np.random.default_rng(1).random(20_000) < 0.1
    (found,) = spike_entropy(fires, time_unit="ms", axes="bin", lengths=22).results
    truth = 22 * bits_of_keys(fires)
    assert found.undersampled
    assert found.extrapolated_rate is None
    assert abs(found.corrected_entropy - truth) < (truth - found.entropy.value) / 2


@pytest.mark.parametrize("name", ["On and off", "Smooth noise, refractory"])
@pytest.mark.usefixtures("one_resampling")
def test_information_is_near_the_truth(name):
    chances, dead = stimuli()[name]
    raster = refractory_trials(np.random.default_rng(1), chances, dead, 100)
    for found in spike_entropy(raster, time_unit="ms", lengths=[1, 4, 8]).results:
        total, noise, information = found.total_entropy, found.noise_entropy, found.information
        assert information.rate == pytest.approx(
            true_information(chances, found.length, dead), rel=0.1
        )
        assert information.rate == pytest.approx(total.rate - noise.rate)
        assert total.rate == pytest.approx(found.corrected_rate)
        assert information.per_spike == pytest.approx(information.rate / raster.mean() / 1000)
        assert found.shuffled_rate < 0.05 * information.rate


@pytest.mark.slow
def test_without_a_stimulus_the_interval_holds_zero():
    chances, dead = stimuli()["No effect, refractory"]
    held = []
    for seed in range(20):
        raster = refractory_trials(np.random.default_rng(seed), chances[:1000], dead, 20)
        for found in spike_entropy(raster, time_unit="ms", lengths=[1, 4]).results:
            held.append(found.information.rate_low <= 0 <= found.information.rate_high)
            assert found.information.rate < 0.02 * found.rate
    assert np.mean(held) >= 0.9


@pytest.mark.usefixtures("one_resampling")
def test_a_population_tells_what_its_units_tell_together():
    chances, _ = stimuli()["On and off"]
    random = np.random.default_rng(2)
    units = [refractory_trials(random, np.roll(chances, shift), 0, 100) for shift in (0, 700)]
    each = np.array([chances, np.roll(chances, 700)])
    joint = np.array([a * b for a in (each[0], 1 - each[0]) for b in (each[1], 1 - each[1])])
    means = joint.mean(axis=1, keepdims=True)
    truth = 1000 * (joint * np.log2(joint / means)).sum(axis=0).mean()
    options = {"time_unit": "ms", "axes": "unit,trial,bin", "lengths": 1, "population": True}
    (found,) = spike_entropy(np.array(units), **options).results
    assert found.information.rate == pytest.approx(truth, rel=0.1)


def test_silent_units_are_named_and_have_no_bits_a_spike():
    trials = {"lively": [[1, 5], [2], [], [3, 9]], "mute": [[], [], [], []]}
    found = spike_entropy(trials, time_unit="ms", lengths=1)
    assert [result.trials for result in found.results] == [4, 4]
    assert found.results[1].information.per_spike is None
    assert any("no spike of unit mute" in warning for warning in found.warnings)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"onsets": [0, 1]}, "--duration"),
        ({"epochs": [[2, 1]]}, "stops before it starts"),
        ({"epochs": [1, 2, 3]}, "a start and a stop"),
        ({"epochs": "absent.txt"}, "no such file"),
        ({"onsets": [0, 1], "duration": "4ms"}, "longest trial or epoch's 4 bins"),
        ({"time_unit": None}, "give --time-unit"),
        ({"units": "7"}, "no unit is called or labelled '7'"),
    ],
)
def test_unclear_timing_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        spike_entropy([1, 500, 2000], **{"time_unit": "ms"} | options)
