"""One generated recording, saved in each of the ways that labs save them."""

import h5py
import hdf5storage
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse

from entrosketch import InputError
from entrosketch.spikes import spike_entropy
from tests.support import bits_of_keys, shared

pytestmark = pytest.mark.usefixtures("one_resampling")

RASTER = np.random.default_rng(0).random((3, 5, 60)) < 0.15  # units, trials, bins
RASTER[:, :, -1] = True
RASTER[:, :, 0] = False
UNIT, TRIAL, BIN = np.nonzero(RASTER)
TRAINS = [[np.flatnonzero(trial) for trial in unit] for unit in RASTER]
FIRST = [unit[0] for unit in TRAINS]


def bits(trials, length=3):
    return bits_of_keys(
        tuple(row[at : at + length]) for row in trials for at in range(len(row) - length + 1)
    )


WITH_TRIALS = pytest.approx([bits(unit) for unit in RASTER])
FIRST_TRIAL = pytest.approx([bits(unit[:1]) for unit in RASTER])
FIRST_UNIT = pytest.approx([bits(RASTER[0])])


def measured(spikes, **options):
    found = spike_entropy(spikes, **{"time_unit": "ms", "lengths": 3} | options)
    return [result.entropy.value for result in found.results]


def lines(rows, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def cells(trains):
    grid = np.empty(len(trains), object)
    grid[:] = [np.array(train, float) for train in trains]
    return grid


def padded(trains, fill):
    width = max(map(len, trains))
    return [[*train, *[fill] * (width - len(train))] for train in trains]


def columns(trains):
    return zip(*padded(trains, ""), strict=True)


LONG = list(zip(TRIAL, UNIT, BIN, strict=True))
COUNTS = RASTER.astype(int)
TEXTS = {
    "trial column": ("trial,neuron,time\n" + lines(LONG, ","), {}, WITH_TRIALS),
    "numbered columns": (lines(LONG), {"trial": 1, "neuron": 2}, WITH_TRIALS),
    "unit in the header": (
        "Sweep;Unit ID;time (s)\n" + "".join(f"{k};{u};0,{b:03}\n" for k, u, b in LONG),
        {"time_unit": None},
        WITH_TRIALS,
    ),
    "a line a unit": (lines(FIRST), {}, FIRST_TRIAL),
    "labelled lines": (lines([[f"u{n}", *t] for n, t in enumerate(FIRST)], ", "), {}, FIRST_TRIAL),
    "lines padded by a spreadsheet": (lines(padded(FIRST, ""), ","), {}, FIRST_TRIAL),
    "lines under a title": (
        "Results\n\n" + lines(padded(FIRST, ""), ",") + ",,\n",
        {},
        FIRST_TRIAL,
    ),
    "trials under a title": ("Cell one\n" + lines(TRAINS[0]), {"axes": "trial,spike"}, FIRST_UNIT),
    "columns padded by MATLAB": (
        lines(zip(*padded(FIRST, "NaN"), strict=True), ","),
        {},
        FIRST_TRIAL,
    ),
    "a line a trial": (lines(TRAINS[0], "\t"), {"axes": "trial,spike"}, FIRST_UNIT),
    "a column a unit": ("a,b,c\n" + lines(columns(FIRST), ","), {}, FIRST_TRIAL),
    "the same without names": (lines(columns(FIRST), ","), {}, FIRST_TRIAL),
    "a column a trial": (
        "trial1,trial2,trial3,trial4,trial5\n" + lines(columns(TRAINS[0]), ","),
        {},
        FIRST_UNIT,
    ),
    "raster": (lines(COUNTS[0], ","), {}, FIRST_UNIT),
    "raster on its side": (lines(COUNTS[0].T), {}, FIRST_UNIT),
    "raster of units": (lines(COUNTS[:, 0]), {"axes": "unit,bin"}, FIRST_TRIAL),
    "named counts": (pd.DataFrame(COUNTS[:, 0].T, columns=list("abc")).to_csv(), {}, FIRST_TRIAL),
    "counts by time": (
        "time_s,a,b,c\n" + lines([[n / 1000, *row] for n, row in enumerate(COUNTS[:, 0].T)], ","),
        {"time_unit": None},
        FIRST_TRIAL,
    ),
    "counts by unit, trial and time": (
        "unit,trial,t,spikes\n" + lines([[*at, n] for at, n in np.ndenumerate(COUNTS)], ","),
        {},
        WITH_TRIALS,
    ),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text(tmp_path, name):
    text, options, expected = TEXTS[name]
    (tmp_path / "s.csv").write_text(text)
    assert measured(tmp_path / "s.csv", **options) == expected


def test_a_named_column_of_even_times_is_spikes(tmp_path):
    (tmp_path / "s.csv").write_text("time,flag\n" + lines([[2 * n, n % 2] for n in range(20)], ","))
    (found,) = spike_entropy(tmp_path / "s.csv", time="time", time_unit="ms", lengths=1).results
    assert found.entropy.value == pytest.approx(bits_of_keys([1] * 20 + [0] * 19))


def test_an_empty_line_is_a_silent_trial(tmp_path):
    (tmp_path / "s.txt").write_text("1 4\n\n2\n")
    silent = [[0, 1, 0, 0, 1], [0] * 5, [0, 0, 1, 0, 0]]
    assert measured(tmp_path / "s.txt", axes="trial,spike") == pytest.approx([bits(silent)])


def test_trials_with_no_row_can_be_declared(tmp_path):
    (tmp_path / "s.csv").write_text("trial,time\n1,1\n1,4\n3,2\n")
    assert "--trials" in spike_entropy(tmp_path / "s.csv", time_unit="ms", lengths=1).warnings[1]
    silent = [[0, 1, 0, 0, 1], [0] * 5, [0, 0, 1, 0, 0]]
    assert measured(tmp_path / "s.csv", trials=3) == pytest.approx([bits(silent)])


def test_trials_on_the_sessions_clock_need_their_onsets(tmp_path):
    rows = [(k, u, 100 * k + b) for k, u, b in LONG]
    (tmp_path / "s.csv").write_text("trial,neuron,time\n" + lines(rows, ","))
    (tmp_path / "on.csv").write_text(
        "stimulus,onset_s\n" + "".join(f"A,{k / 10}\n" for k in range(5))
    )
    assert "--onsets" in spike_entropy(tmp_path / "s.csv", time_unit="ms").warnings[0]
    assert measured(tmp_path / "s.csv", onsets=tmp_path / "on.csv", duration="60ms") == WITH_TRIALS


def test_a_vector_of_counts_is_never_read_as_times(tmp_path):
    (tmp_path / "s.txt").write_text(lines(COUNTS[0, 0][:, None]))
    np.save(tmp_path / "s.npy", RASTER[0, 0])
    np.savez(tmp_path / "s.npz", spikes=COUNTS[0, 0])
    scipy.io.savemat(tmp_path / "s.mat", {"rho": COUNTS[0, 0]})
    for spikes in [*tmp_path.iterdir(), COUNTS[0, 0], {"a": COUNTS[0, 0]}]:
        with pytest.raises(InputError, match="--axes bin"):
            measured(spikes)
        assert measured(spikes, axes="bin", time_unit="10ms") == pytest.approx(
            [bits(RASTER[0, :1])]
        )


def test_values_in_memory():
    rows = {"trial": TRIAL, "unit": UNIT, "time": BIN}
    for spikes in (TRAINS, dict(enumerate(TRAINS)), rows, pd.DataFrame(rows)):
        axes = {"axes": "unit,trial,spike"} if spikes is TRAINS else {}
        assert measured(spikes, **axes) == WITH_TRIALS
    assert measured([train * 30 for train in FIRST], time_unit="30kHz") == FIRST_TRIAL
    assert measured(RASTER.transpose(1, 2, 0), axes="trial,bin,unit") == WITH_TRIALS


def test_numpy_and_several_files(tmp_path):
    np.savez(tmp_path / "s.npz", times=BIN, trials=TRIAL, units=UNIT)
    np.save(tmp_path / "nan.npy", padded(FIRST, np.nan))
    np.save(tmp_path / "zeros.npy", padded(FIRST, 0))
    assert measured(tmp_path / "s.npz") == WITH_TRIALS
    assert measured(tmp_path / "nan.npy") == measured(tmp_path / "zeros.npy") == FIRST_TRIAL
    paths = [tmp_path / f"{number}.txt" for number in range(5)]
    for path, train in zip(paths, TRAINS[0], strict=True):
        np.savetxt(path, train)
    assert measured(paths, axes="trial,spike") == FIRST_UNIT


@pytest.mark.parametrize("save", [scipy.io.savemat, hdf5storage.savemat], ids=["old", "7.3"])
def test_matlab(tmp_path, save):
    both = np.array([cells(unit) for unit in TRAINS])
    structs = np.array(
        [(train, 1.0) for train in cells(FIRST)], [("times", object), ("depth", object)]
    )
    for number, (variables, options, expected) in enumerate(
        [
            ({"train": COUNTS[0], "t": np.arange(60.0), "note": "x"}, {}, FIRST_UNIT),
            ({"spikes": cells(FIRST), "fs": 1000.0}, {}, FIRST_TRIAL),
            ({"spikes_by_trial": cells(TRAINS[0])}, {}, FIRST_UNIT),
            ({"a": both, "b": np.eye(3)}, {"time": "a", "axes": "unit,trial,spike"}, WITH_TRIALS),
            ({"sp": {"times": BIN, "unit": UNIT, "trial": TRIAL}}, {}, WITH_TRIALS),
            ({"neurons": structs}, {}, FIRST_TRIAL),
            (
                {"spk": (100 * TRIAL + BIN)[UNIT == 0], "cue": np.arange(5.0) * 100},
                {"onsets": "cue", "duration": 0.06},
                FIRST_UNIT,
            ),
        ]
    ):
        save(str(tmp_path / f"{number}.mat"), variables)
        assert measured(tmp_path / f"{number}.mat", **options) == expected
    with pytest.raises(InputError, match=r"--variable.*a \(3×5\), b \(3×3\)"):
        measured(tmp_path / "3.mat")
    whole = (tmp_path / "0.mat").read_bytes()
    (tmp_path / "cut.mat").write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=r"cut\.mat: cannot be read as"):
        measured(tmp_path / "cut.mat")


def test_sparse_matlab_rasters(tmp_path):
    matrix = scipy.sparse.csc_array(RASTER[0].astype(float))
    scipy.io.savemat(tmp_path / "old.mat", {"raster": matrix})
    hdf5storage.savemat(str(tmp_path / "new.mat"), {"fs": 1.0})
    with h5py.File(tmp_path / "new.mat", "a") as file:
        group = file.create_group("raster")
        group.attrs["MATLAB_sparse"] = 5
        group.update({"data": matrix.data, "ir": matrix.indices, "jc": matrix.indptr})
    assert measured(tmp_path / "old.mat") == measured(tmp_path / "new.mat") == FIRST_UNIT


def test_nwb_trials_and_valid_times(tmp_path):
    path, onsets = tmp_path / "s.nwb", np.arange(5) / 10
    with h5py.File(path, "w") as file:
        file["units/id"] = [4, 5, 6]
        file["units/spike_times"] = (100 * TRIAL + BIN) / 1000
        file["units/spike_times_index"] = np.bincount(UNIT).cumsum().astype(np.uint8)
        file["intervals/trials/start_time"] = onsets
        file["intervals/trials/stop_time"] = onsets + 0.06
    assert measured(path, time_unit=None) == WITH_TRIALS
    with h5py.File(path, "a") as file:
        file["units/obs_intervals"] = [[0, 0.5], [0.1, 0.5], [0, 0.2], [0.3, 0.5]]
        file["units/obs_intervals_index"] = [1, 2, 4]
        file["intervals/invalid_times/start_time"] = [0.41]
        file["intervals/invalid_times/stop_time"] = [0.5]
    kept = RASTER[0, :4], RASTER[1, 1:4], RASTER[2, [0, 1, 3]]
    assert measured(path, time_unit=None) == pytest.approx(list(map(bits, kept)))
    whole = spike_entropy(path, trials=False, lengths=1)
    assert [result.words for result in whole.results] == [410, 310, 310]
    assert spike_entropy(path, trials=False, lengths=1, population=True).results[0].words == 210


def test_a_phy_folder(tmp_path):
    first = TRIAL == 0
    np.save(tmp_path / "spike_times.npy", (BIN[first] * 25).astype(np.uint64)[:, None])
    np.save(tmp_path / "spike_clusters.npy", UNIT[first].astype(np.int32))
    np.save(tmp_path / "amplitudes.npy", np.ones(first.sum()))
    (tmp_path / "params.py").write_text(
        "dat_path = 'C:\\Users\\x.bin'\nsample_rate = 25000.\nraise SystemExit\n"
    )
    assert measured(tmp_path, time_unit=None) == FIRST_TRIAL
    (tmp_path / "cluster_KSLabel.tsv").write_text("cluster_id\tKSLabel\n0\tmua\n1\tgood\n2\tgood\n")
    (tmp_path / "cluster_group.tsv").write_text("cluster_id\tgroup\n0\tgood\n1\tmua\n")
    found = spike_entropy(tmp_path, lengths=3)
    assert [result.neuron for result in found.results] == ["0"]
    assert "took the 1 units labelled good, and left out 1 mua, 1 unlabelled" in found.warnings[0]
    for units, names in (("all", "012"), ("good,mua", "01"), ("1-2", "12"), ([2], "2")):
        assert [r.neuron for r in spike_entropy(tmp_path, lengths=3, units=units).results] == [
            *names
        ]
    assert "pooled" in spike_entropy(tmp_path / "spike_times.npy", lengths=3).warnings[0]
    np.savetxt(tmp_path / "onsets.txt", [0.0, 0.03])
    with pytest.raises(InputError, match="--interval-unit"):
        spike_entropy(tmp_path, onsets=tmp_path / "onsets.txt", duration=0.03)


def test_neuroscope(tmp_path):
    first = TRIAL == 0
    (tmp_path / "rat.res.1").write_text(lines([[t * 20] for t in [*BIN[first], 3]]))
    (tmp_path / "rat.clu.1").write_text(lines([[u] for u in [4, *UNIT[first] + 2, 0]]))
    assert measured(tmp_path / "rat.res.1", time_unit="20kHz") == FIRST_TRIAL
    (tmp_path / "rat.xml").write_text(
        "<parameters><acquisitionSystem><samplingRate>20000</samplingRate></acquisitionSystem>"
        "<video><samplingRate>39</samplingRate></video></parameters>"
    )
    assert measured(tmp_path, time_unit=None) == FIRST_TRIAL


def test_the_public_nwb_file(printed):
    path = shared("data/spikes/A8604.nwb")
    with h5py.File(path) as file:
        trains = np.split(file["units/spike_times"][:], file["units/spike_times_index"][:-1])
    results = printed(path, "--json", "--bin", "10ms", "--length", "1")
    assert [result["neuron"] for result in results] == ["6", "191", "206"]
    for result, train in zip(results, trains, strict=True):
        counts = np.bincount((train * 1e6).round().astype(int) // 10_000, minlength=108_753)
        assert result["entropy"] == pytest.approx(bits_of_keys(counts[:108_752].tolist()))


def test_the_public_raster(printed):
    path = shared("data/spikes/trials_raster.mat")
    variables = scipy.io.loadmat(path)
    results = printed(path, "--json", "--time-unit", "ms", "--length", "3")
    assert [(r["condition"], r["trials"]) for r in results] == [("0", 25), ("1", 25)]
    for direction, result in enumerate(results):
        trials = variables["train"][variables["direction"].ravel() == direction]
        assert result["entropy"] == pytest.approx(bits(trials.tolist()))


def test_the_tables_and_the_plot_of_many_units(tmp_path, printed):
    np.save(tmp_path / "s.npy", np.random.default_rng(1).random((7, 8, 1500)) < 0.1)
    flags = ["--time-unit", "ms", "--axes", "unit,trial,bin", "--length", "1,2"]
    text = printed(tmp_path / "s.npy", *flags, "--plot", tmp_path / "s.svg")
    assert "bits/spike" in text
    assert "For infinitely long words" in text
    assert "median noise entropy" in (tmp_path / "s.svg").read_text()


def test_trials_under_an_unknown_name_are_not_laid_on_each_other_in_silence(tmp_path):
    def warnings(name, rows):
        path = tmp_path / "spikes.csv"
        path.write_text(f"{name},unit,time\n" + lines(rows, ","))
        return [w for w in spike_entropy(path, time_unit="ms").warnings if "--trial" in w]

    assert warnings("block", LONG)
    assert not warnings("depth", sorted(LONG, key=lambda row: row[2]))
    assert not warnings("depth", np.random.default_rng(0).permutation(LONG))
    assert not warnings("stimulus_presentation_id", LONG)
    assert measured(tmp_path / "spikes.csv") == WITH_TRIALS
