import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch import EntropySketch, InputError
from entrosketch.spikes import rates, spike_entropy
from tests.support import bits_of_keys, shared


def plain_bits(raster, length):
    """`raster` has a row a bin and a column a neuron."""
    return bits_of_keys(
        raster[at : at + length].tobytes() for at in range(len(raster) - length + 1)
    )


def times_of(raster):
    return {n: np.repeat(np.arange(len(raster)), column) for n, column in enumerate(raster.T)}


def values(spikes, **options):
    return [(r.neuron, r.entropy.value) for r in spike_entropy(spikes, **options).results]


@pytest.mark.parametrize("number", [1, 2])
def test_real_recordings_match_plain_counting(number, printed):
    path = shared(f"data/spikes/grasshopper_spike_times{number}.txt")
    raster = np.bincount(np.loadtxt(path, dtype=int) // 1000)
    results = printed(path, "--json", "--time-unit", "us", "--length", "1-4,8,32,100")
    for result in results:
        truth = plain_bits(raster, result["length"])
        assert result["entropy"] == pytest.approx(truth)
        assert result["rate"] == pytest.approx(1000 * truth / result["length"])
        assert result["words"] == len(raster) - result["length"] + 1
    assert [result["undersampled"] for result in results] == [False] * 5 + [True] * 2


@given(
    st.lists(
        st.lists(st.sampled_from([0, 0, 0, 0, 1, 2]), min_size=3, max_size=3),
        min_size=6,
        max_size=90,
    ),
    st.sets(st.integers(1, 6), min_size=1),
    st.booleans(),
)
def test_words_of_neurons_and_populations_match_plain_counting(rows, lengths, binary):
    raster = np.array(rows)
    counted = raster.clip(max=1) if binary else raster
    options = {"time_unit": "ms", "end": len(raster) / 1000, "lengths": lengths, "binary": binary}
    for population, parts in ((True, [counted]), (False, counted.T)):
        found = [bits for _, bits in values(times_of(raster), population=population, **options)]
        assert found == pytest.approx([plain_bits(p, n) for p in parts for n in sorted(lengths)])


def test_words_far_beyond_64_bits_across_slabs(monkeypatch):
    monkeypatch.setattr(rates, "_LONGEST_SLAB", 300)
    raster = (np.random.default_rng(0).random((20_000, 100)) < 0.002).astype(np.int8)
    options = {"time_unit": "ms", "end": 20, "lengths": 5, "population": True}
    truth = plain_bits(raster, 5)
    assert values(times_of(raster), **options)[0][1] == pytest.approx(truth)
    (sketched,) = spike_entropy(times_of(raster), sketch=EntropySketch(1024), **options).results
    assert sketched.entropy.low < truth < sketched.entropy.high


def test_the_warning_marks_where_a_known_rate_is_missed():
    fires = np.random.default_rng(0).random(100_000) < 0.2
    per_bin = bits_of_keys(fires)
    found = spike_entropy(np.flatnonzero(fires), time_unit="ms", lengths=range(1, 60, 3))
    for result in found.results:
        shortfall = 1 - result.entropy.value / (per_bin * result.length)
        assert result.undersampled == (shortfall > 0.01) or 0.005 < shortfall < 0.02
    assert "too short" in found.warnings[0]


TRAINS = {"2": [3, 6, 9, 29, 57], "10": [1, 2, 29, 58]}
EVENTS = sorted((time, int(name)) for name, train in TRAINS.items() for time in train)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,unit\n" + "".join(f"{t / 1000},{n}\n" for t, n in EVENTS), {"time_unit": "s"}),
        ("Cluster;t (s)\r\n" + "".join(f"{n};0,{t:03}\r\n" for t, n in EVENTS), {"time_unit": "s"}),
        (
            "".join(f"{n} {t * 30}\n" for t, n in EVENTS[::-1]),
            {"time_unit": 1 / 30_000, "neuron": 1},
        ),
        ("2,10\n3,1\n6,2\n9,29\n29,58\n57,\n", {"time_unit": "ms", "time": [1, 2], "header": True}),
    ],
)
def test_tables_in_any_layout_and_unit(tmp_path, text, options):
    (tmp_path / "s.txt").write_text(text)
    assert values(tmp_path / "s.txt", **options) == values(TRAINS, time_unit="ms")


def test_numpy_files(tmp_path):
    times, neurons = np.array(EVENTS).T
    np.savez(tmp_path / "each.npz", **TRAINS)
    np.savez(tmp_path / "named.npz", spike_times=times, spike_clusters=neurons)
    np.save(tmp_path / "columns.npy", np.array(EVENTS, float))
    np.save(tmp_path / "times.npy", (times / 1000).astype(np.float32)[:, None])
    np.save(tmp_path / "clusters.npy", neurons)
    for name, options in [
        ("each.npz", {}),
        ("named.npz", {}),
        ("columns.npy", {"time": 1, "neuron": 2}),
        ("times.npy", {"neuron_file": tmp_path / "clusters.npy", "time_unit": "s"}),
    ]:
        assert values(tmp_path / name, **{"time_unit": "ms"} | options) == values(
            TRAINS, time_unit="ms"
        )


def test_what_is_unclear_or_unsafe_is_refused(tmp_path):
    (tmp_path / "two.txt").write_text("1 0.5\n2 0.7\n")
    (tmp_path / "empty.txt").touch()
    np.save(tmp_path / "pickled.npy", np.array([[1], [2, 3]], object))
    np.save(tmp_path / "inf.npy", [1, np.inf])
    for spikes, message in [
        (tmp_path / "two.txt", "--time"),
        (tmp_path / "empty.txt", "empty.txt: it is empty"),
        (tmp_path / "pickled.npy", "numpy.savez"),
        (tmp_path / "inf.npy", "spike 2 is infinite"),
        ([1.6e9, 1.7e9], "check the time unit"),
        ([], "no spikes"),
        ([0.001], "2 bins"),
    ]:
        with pytest.raises(InputError, match=message):
            spike_entropy(spikes, time_unit="s")


def test_spikes_outside_the_recording_are_counted():
    found = spike_entropy([-5, 1, 2, 30, 500], time_unit="ms", start=0, end=0.1, lengths=1)
    assert found.skipped == {"spikes outside the start and end": 2}
    assert found.results[0].entropy.value == pytest.approx(bits_of_keys([1] * 3 + [0] * 97))


def test_the_plot_shows_names_as_text(tmp_path, printed):
    (tmp_path / "s.csv").write_text(
        "time,unit\n" + "".join(f"{t},$\\bad{n}$<b>\n" for t, n in EVENTS)
    )
    text = printed(tmp_path / "s.csv", "--time-unit", "1kHz", "--plot", tmp_path / "s.svg")
    assert "rate (bits/s)" in text
    assert r"$\bad10$&lt;b&gt;" in (tmp_path / "s.svg").read_text()
