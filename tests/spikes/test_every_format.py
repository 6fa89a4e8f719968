"""A generated recording gives the same result in every format, and so does each fault in it."""

from functools import cache

import numpy as np
import pytest

from entrosketch import InputError
from entrosketch.spikes import spike_entropy
from tests.spikes import formats
from tests.spikes.formats import generated
from tests.support import bits_of_keys

pytestmark = pytest.mark.usefixtures("one_resampling")


def each(writers):
    return pytest.mark.parametrize("write", writers, ids=lambda write: write.__name__)


def read(write, folder, trials, **options):
    return spike_entropy(**{"time_unit": "ms", "lengths": 2} | write(folder, trials) | options)


def assert_holds(found, trials):
    expected = {}
    for unit in (0, 1):
        for condition in sorted({trial.condition for trial in trials}):
            rows = [
                np.bincount(t.units[unit], minlength=t.length)
                for t in trials
                if t.condition == condition
            ]
            words = [tuple(row[at : at + 2]) for row in rows for at in range(len(row) - 1)]
            bits = pytest.approx(bits_of_keys(words))
            expected[str(unit + 1), str(condition)] = len(rows), len(words), bits
    assert {
        (r.neuron, r.condition): (r.trials, r.words, r.entropy.value) for r in found.results
    } == expected


def with_times(trials, change):
    return [t._replace(units=[change(times) for times in t.units]) for t in trials]


@cache
def told_by_a_frame():
    return read(formats.frame, None, generated(1, sizes=(6, 4, 3))).results[0].word_information


@each(formats.EVERY)
def test_conditions_of_unequal_numbers_of_trials(tmp_path, write):
    trials = generated(1, sizes=(6, 4, 3))
    found = read(write, tmp_path, trials)
    assert_holds(found, trials)
    reference = told_by_a_frame()
    told = found.results[0].word_information
    assert (told.value, told.conditions, told.trials) == (pytest.approx(reference.value), 2, 10)
    assert not any("start again" in warning for warning in found.warnings)


@each([write for write in formats.EVERY if write not in formats.WITHOUT_ENDS])
def test_each_trial_has_its_own_end_and_an_aborted_one_is_left_out(tmp_path, write):
    trials = generated(2, sizes=(3, 4), lengths=(200, 150, 25, 120, 180, 200, 170), chance=0.15)
    found = read(write, tmp_path, trials)
    assert_holds(found, [trial for trial in trials if trial.length > 25])
    assert found.skipped["trials that are far too short"] == 1


@each(formats.OF_TIMES)
@pytest.mark.parametrize("marker", [-1, np.nan])
def test_placeholders_are_no_spikes(tmp_path, write, marker):
    if write is formats.neuroscope and np.isnan(marker):
        marker = -999  # its two files pair their lines, and have only whole numbers
    trials = generated(3, sizes=(3, 3))
    found = read(
        write, tmp_path, with_times(trials, lambda times: np.insert(times * 1.0, [1, 1], marker))
    )
    assert_holds(found, trials)
    assert any(("placeholder" in why or "without a time" in why) for why in found.skipped)


@each([write for write in formats.OF_TIMES if write is not formats.nwb])
@pytest.mark.parametrize("wrapped", [2.0**32 - 14, 2.0**64])
def test_wrapped_times_are_named(tmp_path, write, wrapped):
    trials = generated(4, sizes=(3, 3))
    found = read(
        write, tmp_path, with_times(trials[:1], lambda t: np.append(wrapped, t)) + trials[1:]
    )
    assert_holds(found, trials)
    assert any(f"{int(wrapped)} in unit 2" in warning for warning in found.warnings)


@each(formats.OF_TIMES)
def test_a_clock_that_starts_again_is_told(tmp_path, write):
    trials = with_times(
        generated(5, sizes=(3, 3), chance=0.15), lambda t: np.append(t[::2], t[1::2])
    )
    assert any("start again" in warning for warning in read(write, tmp_path, trials).warnings)


@each(formats.EVERY)
def test_where_chooses_trials_and_refuses_an_unknown_column(tmp_path, write):
    trials = generated(6, sizes=(3, 2))
    column = "condition" if write in (*formats.WITHOUT_ENDS, formats.raster) else "stimulus"
    with pytest.raises(InputError, match=r"nope|--where needs a table"):
        read(write, tmp_path, trials, where="nope=1")
    if write not in (formats.neuroscope, formats.csv_with_onsets):
        found = read(write, tmp_path, trials, where=f"{column}=2", condition=column)
        assert_holds(found, [trial for trial in trials if trial.condition == 2])


@each(formats.EVERY)
def test_pooling_keeps_every_trial_apart(tmp_path, write):
    trials = generated(7, sizes=(1, 2))
    found = read(write, tmp_path, trials, condition=False)
    assert [(r.condition, r.trials, r.words) for r in found.results] == [(None, 3, 597)] * 2


@pytest.mark.slow
@each(formats.EVERY)
def test_every_flag_takes_effect_or_is_told(tmp_path, write):
    given = {"time_unit": "ms", "lengths": 2} | write(tmp_path, generated(8, sizes=(2, 2)))
    plain = spike_entropy(**given)
    (tmp_path / "units.txt").write_text("1\n2\n")
    flags = {"time": "nope", "neuron": "nope", "trial": "nope", "condition": "nope", "trials": 9}
    flags |= {"neuron_file": tmp_path / "units.txt", "axes": "trial,spike", "interval_unit": "us"}
    flags |= {"units": "2", "start": 0.05, "end": 0.1, "epochs": "0s-1.5s", "onsets": "0s-1s"}
    for flag, value in [*flags.items(), ("trials", False), ("population", True)]:
        try:
            found = spike_entropy(**given | {flag: value})
        except ValueError:
            continue
        told = [w for w in found.warnings if w not in plain.warnings]
        assert found.results != plain.results or told, flag
