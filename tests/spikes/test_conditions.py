"""Several stimuli, and trials as they really end."""

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io

from entrosketch import InputError
from entrosketch.spikes import spike_entropy
from entrosketch.spikes.levels import rate_levels
from entrosketch.spikes.trial_ends import end_early
from experiments import spikes as known
from tests.spikes import formats

MS = {"time_unit": "ms", "lengths": 1}


def said(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.mark.parametrize("name", ["Four rates", "Four latencies", "Steady or erratic"])
@pytest.mark.usefixtures("one_resampling")
def test_information_about_the_stimulus_is_within_a_tenth(name):
    means = known.tuned_neurons()[name]
    draws = (known.tuned_counts(np.random.default_rng(seed), means, 50) for seed in range(50))
    count, word = np.mean([known.about_stimulus(counts) for counts in draws], axis=0)[:, 0]
    assert count == pytest.approx(known.true_count_bits(means), rel=0.1, abs=0.02)
    assert word == pytest.approx(known.true_stimulus_bits(means), rel=0.1)


def test_with_no_effect_the_interval_holds_zero():
    means = known.tuned_neurons()["No effect"]
    draws = (known.tuned_counts(np.random.default_rng(seed), means, 50) for seed in range(20))
    lows = np.array([known.about_stimulus(counts) for counts in draws])[:, :, 1]
    assert (lows == 0).mean() >= 0.9


def test_the_command_gives_each_condition_and_what_tells_them_apart(tmp_path, printed):
    raster = np.zeros((2, 30, 100), bool)
    raster[0, :, 10] = raster[1, :, 60] = True
    np.save(tmp_path / "s.npy", raster)
    command = [tmp_path / "s.npy", "--time-unit=ms", "--axes=condition,trial,bin"]
    lines = printed(*command, "--length=2", "--json")
    assert [line["condition"] for line in lines] == ["1", "2"]
    assert lines[0]["count_information"]["value"] == 0
    assert lines[0]["word_information"]["value"] == pytest.approx(1, abs=0.01)
    assert abs(lines[0]["word_information"]["shuffled"]) < 0.05
    text = printed(*command, "--length=1,2", "--plot", tmp_path / "s.svg")
    drawn = (tmp_path / "s.svg").read_text()
    assert "word of 2 × 50 ms" in text
    assert "two lengths" in text
    assert "two lengths" in drawn
    assert "condition 2" in drawn


@pytest.mark.usefixtures("one_resampling")
def test_a_column_of_an_unknown_name_is_never_passed_over():
    trials = formats.generated(0)
    anew, whole = (formats.rows(trials, anew=a).rename(columns={"stimulus": "x"}) for a in (1, 0))
    with pytest.raises(InputError, match="--condition x"):
        spike_entropy(anew, **MS)
    assert said(spike_entropy(anew.sort_values("time"), **MS), "--condition x")
    assert said(spike_entropy(whole, **MS), "--condition x")
    for table, column in ((anew, "x"), (whole, "x"), (anew, 1)):
        found = spike_entropy(table, condition=column, units=1, **MS)
        assert [(r.condition, r.trials) for r in found.results] == [("1", 5), ("2", 5)]


def test_nor_is_one_beside_several_units_a_raster_or_onsets(tmp_path):
    table = formats.rows(formats.generated(0, sizes=(2, 2))).rename(columns={"stimulus": "x"})
    wide = table[table.unit == 1].drop(columns="unit").eval("other = time")
    raster = pd.DataFrame(np.eye(4, 30, dtype=int)).add_prefix("bin").assign(x=[0, 1] * 2)
    long = table.assign(time=table.time + 1000 * table.trial)[["unit", "time", "x"]]
    np.savez(tmp_path / "long.npz", **long)
    onsets = {"onsets": table.trial.unique(), "duration": 0.2}
    for spikes, options in [
        (wide, {"time": ["time", "other"]}),
        (raster, {"axes": "trial,bin"}),
        (long, onsets),
        (tmp_path / "long.npz", onsets),
    ]:
        assert said(spike_entropy(spikes, **MS, **options), "--condition x")
        found = spike_entropy(spikes, condition="x", **MS, **options)
        assert [r.trials for r in found.results[:2]] == [2, 2]


def test_the_advice_names_every_factor():
    table = formats.rows(formats.generated(0, sizes=(4, 4), chance=0.1), anew=True)
    table = table.assign(x=table.trial % 2, trial=(table.trial + 1) // 2)
    with pytest.raises(InputError, match="--condition stimulus --condition x"):
        spike_entropy(table, **MS)
    found = spike_entropy(table, condition=["stimulus", "x"], units=1, **MS)
    assert [r.trials for r in found.results] == [2] * 4


@pytest.mark.usefixtures("one_resampling")
def test_usual_names_are_combined_or_asked_about():
    table = formats.rows(formats.generated(0, sizes=(8, 8)), anew=True)
    table = table.assign(stimulus_id=table.stimulus + 7, contrast=table.trial % 2 * 0.5)
    found = spike_entropy(table, units=1, **MS)
    assert [r.condition for r in found.results] == ["1/0", "1/0.5", "2/0", "2/0.5"]
    with pytest.raises(InputError, match="--no-condition"):
        spike_entropy(table.assign(contrast=table.trial), **MS)


@pytest.mark.usefixtures("one_resampling")
def test_a_stage_of_the_trial_is_no_condition():
    table = formats.rows(formats.generated(0, chance=0.1))
    found = spike_entropy(table.assign(stimulus=table.time > 100), units=1, **MS)
    assert [(r.condition, r.trials) for r in found.results] == [(None, 10)]
    assert said(found, "--condition stimulus")


@pytest.mark.usefixtures("one_resampling")
def test_silent_trials_belong_to_their_condition():
    table = formats.rows(formats.generated(0), anew=True)
    found = spike_entropy(table[table.trial != 2], trials=5, units=1, **MS)
    assert [(r.trials, r.words) for r in found.results] == [(5, 1000)] * 2
    with pytest.raises(InputError, match="which condition a silent trial had"):
        spike_entropy(formats.rows(formats.generated(0)), trials=11, **MS)


def test_conditions_from_python_and_beside_trains_in_text(tmp_path):
    trains = [[1, 5], [2, 6], [1, 7], [3, 4], [2, 9]]
    text = "".join(f"{c},{a},{b}\n" for c, (a, b) in zip("ABABA", trains, strict=True))
    (tmp_path / "labelled.csv").write_text(text)
    (tmp_path / "headed.csv").write_text("stimulus,first,second\n" + text)
    for spikes, options in [
        (trains, {"axes": "trial,spike", "condition": list("ABABA")}),
        ({"A": trains[::2], "B": trains[1::2]}, {"axes": "condition,trial,spike"}),
        (tmp_path / "labelled.csv", {"axes": "trial,spike"}),
        (tmp_path / "headed.csv", {"axes": "trial,spike"}),
    ]:
        found = spike_entropy(spikes, duration=0.01, **MS, **options).results
        assert [(r.condition, r.trials, r.firing_rate) for r in found] == [
            ("A", 3, 200),
            ("B", 2, 200),
        ]


def test_trials_whose_ends_are_not_given():
    trials = formats.generated(0, sizes=[60], lengths=np.arange(500, 1000, 17), chance=0.04)
    table = formats.rows(trials)
    found = spike_entropy(table.drop(columns="duration"), **MS)
    assert said(found, "end at different times")
    for result in found.results + spike_entropy(table, **MS).results:
        assert result.firing_rate == pytest.approx(40, rel=0.1)
        assert result.information.rate_low <= 0
    assert said(spike_entropy(table.drop(columns="duration"), duration=1, **MS), "different times")
    assert said(spike_entropy(table.assign(duration=100), **MS), "'duration' does not fit")
    even = formats.rows(formats.generated(0)).drop(columns="duration")
    assert said(spike_entropy(even, **MS), "does not say when trials end")


@pytest.mark.usefixtures("one_resampling")
def test_a_trial_that_may_have_been_aborted_is_named():
    table = formats.rows(formats.generated(0, chance=0.1)).drop(columns="duration")
    assert not said(spike_entropy(table, **MS), "next to no spikes")
    aborted = table[(table.trial != 4) | ~table.trial.duplicated()]
    assert said(spike_entropy(aborted, **MS), "next to no spikes in trial 4;")


@pytest.mark.usefixtures("one_resampling")
def test_a_condition_beside_a_raster_is_no_bin():
    table = pd.DataFrame(np.eye(8, 30, dtype=int)).add_prefix("bin").assign(direction=[0, 1] * 4)
    with pytest.raises(InputError, match="--axes"):
        spike_entropy(table, **MS)
    assert [r.words for r in spike_entropy(table, axes="trial,bin", **MS).results] == [120, 120]


def test_a_file_of_onsets_takes_placeholders_and_the_decimal_mark(tmp_path):
    (tmp_path / "on.csv").write_text("onset;odour\n1.000;a\nNaN;a\n-1;b\n2.000;b\n")
    found = spike_entropy(
        [1003, 2004, 2006],
        onsets=tmp_path / "on.csv",
        duration=0.01,
        decimal=",",
        condition="odour",
        **MS,
    )
    assert [(r.condition, r.firing_rate) for r in found.results] == [("a", 100), ("b", 200)]
    assert found.skipped == {"intervals without a time": 2}
    assert not said(found, "--decimal")


def test_bursts_and_failures_pass_neither_for_early_ends_nor_for_changes_of_rate():
    ends, changes = 0, 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        bursts = random.random((20, 995)) < 0.004 * random.choice([0, 0.5, 2], (20, 1))
        trials, moments = np.nonzero(bursts)
        trials, moments = np.repeat(trials, 5), np.add.outer(moments, np.arange(5)).ravel()
        ends += end_early(moments, trials, np.full(20, ""))
        changes += rate_levels(trials, moments, np.full(1000, 20)).any()
    assert ends == 0
    assert changes <= 3


def test_slow_changes_that_each_trial_has_at_its_own_time_are_no_response():
    chances, changes = known.stimuli()["Step"][0], 0
    for seed in range(100):
        random = np.random.default_rng(seed)
        rates = [np.roll(chances, shift) for shift in random.integers(1000, size=20)]
        trials, moments = np.nonzero(random.random((20, 1000)) < rates)
        changes += rate_levels(trials, moments, np.full(1000, 20)).any()
    assert changes <= 5


def test_a_step_is_not_overstated_and_its_limit_has_an_interval():
    chances, dead = known.stimuli()["Step"]
    truths = [known.true_information(chances, length) for length in (4, 8)]
    draws = (
        known.refractory_trials(np.random.default_rng(s), chances, dead, 100) for s in range(5)
    )
    found = [spike_entropy(r, time_unit="ms", lengths=[4, 8]).results[1].information for r in draws]
    assert np.mean([rate.rate for rate in found]) == pytest.approx(truths[1], rel=0.05)
    for rate in found:
        assert rate.extrapolated_low < 2 * truths[1] - truths[0] < rate.extrapolated_high
        assert rate.extrapolated_lengths == (4, 8)


@pytest.mark.parametrize("name", ["Step that fades", "Brief kicks, refractory"])
def test_what_twenty_trials_overstate_is_marked(name):
    chances, dead = known.stimuli()[name]

    def measured(seed, trials):
        raster = known.refractory_trials(np.random.default_rng(seed), chances, dead, trials)
        return spike_entropy(raster, **MS).results[0]

    found, truth = (
        [measured(seed, 20) for seed in range(8)],
        known.true_information(chances, 1, dead),
    )
    assert {r.few_trials for r in found if r.information.rate > 1.12 * truth} == {True}
    assert not measured(0, 400).few_trials


def test_plainly_no_information_is_not_marked():
    raster = np.random.default_rng(0).random((100, 1000)) < 0.04
    assert not spike_entropy(raster, **MS).results[0].few_trials


def test_a_limit_is_given_and_marked_where_its_lengths_are_only_noisy(tmp_path, printed):
    chances, _ = known.stimuli()["Step that fades"]
    np.save(tmp_path / "s.npy", np.random.default_rng(0).random((4, 20, 1000)) < chances)
    text = printed(tmp_path / "s.npy", "--time-unit=ms", "--axes=unit,trial,bin", "--length=1,2")
    assert "few trials, two lengths" in text


def test_trials_that_never_coincide_are_marked():
    trains = [np.arange(trial, 5000, 97) for trial in range(5)]
    (found,) = spike_entropy(trains, axes="trial,spike", **MS).results
    assert (found.undersampled, found.few_trials) == (False, True)


def test_several_tables_of_units(tmp_path):
    with h5py.File(tmp_path / "s.nwb", "w") as file:
        for name, unit in (("raw", 3), ("curated", 7)):
            table = file.create_group(f"processing/ecephys/{name}")
            table.update({"id": [unit], "spike_times": [0.1, 0.3], "spike_times_index": [2]})
    assert said(spike_entropy(tmp_path / "s.nwb"), "another: processing/ecephys/raw")
    assert spike_entropy(tmp_path / "s.nwb", time="raw").results[0].neuron == "3"
    with pytest.raises(InputError, match="--where needs trials"):
        spike_entropy(tmp_path / "s.nwb", where="id=3")


def test_cells_of_many_axes_with_an_empty_one(tmp_path):
    grid = np.empty((2, 2, 2, 3), object)
    grid.fill(np.array([[1.0, 4.0]]))
    grid[0, 0, 0, 0] = np.empty((0, 0))
    scipy.io.savemat(tmp_path / "s.mat", {"spiketimes": grid})
    with pytest.raises(InputError, match=r"spiketimes: .* 2 × 2 × 2 × 3"):
        spike_entropy(tmp_path / "s.mat", **MS)
    found = spike_entropy(tmp_path / "s.mat", axes="unit,condition,condition,trial,spike", **MS)
    assert [(r.condition, r.trials) for r in found.results[:2]] == [("1/1", 3), ("1/2", 3)]


@pytest.mark.parametrize("header", ["# made\n\n", "\n% made\n\n\n", "Cell one\n\n", "# a\n\n# b\n"])
def test_blank_lines_under_a_header_are_no_trials(tmp_path, header):
    (tmp_path / "s.txt").write_text(header + "10 52\n\n9 55\n")
    assert spike_entropy(tmp_path / "s.txt", axes="trial,spike", **MS).results[0].trials == 3


def test_minus_one_is_a_time_among_other_times_before_the_onset():
    trains = [[-3, -1, 4], [-2, -1, 5]]
    assert not spike_entropy(trains, axes="trial,spike", **MS).skipped
    padded = [[*train, -1, -1, -1] for train in ([-3, 4], [-2, 5])]
    assert spike_entropy(padded, axes="trial,spike", **MS).skipped == {"placeholders": 6}
