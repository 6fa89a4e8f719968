import json
import pickle
import re
from collections import defaultdict

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrosketch import EntropySketch, EntrosketchError
from entrosketch.demo.generator import START, Site, columns
from entrosketch.monitor import Baseline, Episode, Monitor
from entrosketch.monitor.monitor import engine_of
from tests.monitor.support import SECOND, feed, traffic, traffic_monitor
from tests.support import bits_of_keys, bits_of_weights


def watch(seconds, keys=None, batch=None, **options):
    times = (START + np.array(seconds, float) * SECOND).round(-3).astype("i8").view("M8[ns]")
    keys = np.arange(len(times)) % 7 if keys is None else np.array(keys)
    monitor, windows, batch = Monitor("key", **options), [], batch or len(times)
    for at in range(0, len(times), batch):
        windows += monitor.update({"key": keys[at : at + batch]}, times[at : at + batch])
    return monitor, windows + monitor.flush()


def counts(windows):
    return [((window.start - START) // SECOND, window.events) for window in windows]


def test_each_window_has_the_entropy_of_its_own_events():
    random = np.random.default_rng(0)
    seconds = np.sort(random.integers(0, 100, 2000)) + random.uniform(-4, 4, 2000).round(2)
    keys = random.zipf(1.5, 2000)
    expected = defaultdict(list)
    for second, key in zip(seconds, keys, strict=True):
        expected[int(second // 10 * 10)].append(key)
    monitor, windows = watch(seconds, keys, batch=150, lateness="9s")
    assert counts(windows) == [(start, len(expected[start])) for start in sorted(expected)]
    for window, start in zip(windows, sorted(expected), strict=True):
        assert window.entropy["key"].value == pytest.approx(bits_of_keys(expected[start]))
    assert monitor.skipped == {}


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(-60, 60) | st.just(10**8), st.integers(1, 70)), min_size=1, max_size=6
    ),
    st.integers(5, 90),
)
def test_every_event_is_in_a_window_or_counted_as_skipped(runs, batch):
    seconds = np.concatenate([start + np.arange(length) / 2 for start, length in runs])
    monitor, windows = watch(seconds, batch=batch)
    assert sum(window.events for window in windows) + sum(monitor.skipped.values()) == len(seconds)
    assert all(window.events for window in windows)


def test_batching_changes_no_result():
    rows = np.concatenate(list(traffic(Site(0, rate=9000), 8)))
    results = [
        [window.to_dict() for window in feed(traffic_monitor(), np.array_split(rows, parts))]
        for parts in (1, 37)
    ]
    assert results[0] == results[1]


def test_an_event_is_late_only_once_its_allowance_has_passed():
    seconds = [*np.arange(0, 14, 0.25), 9, *np.arange(14, 20, 0.25), 9.5, 20]
    monitor, windows = watch(seconds, lateness="5s")
    assert counts(windows) == [(0, 41), (10, 40), (20, 1)]
    assert monitor.skipped == {"late events": 1}


@pytest.mark.parametrize("stray", [35, 10**9, -(10**9)])
@pytest.mark.parametrize("place", [0, 50, 299])
def test_one_stray_time_makes_nothing_else_late(stray, place):
    seconds = np.insert(np.arange(300) / 10, place, stray)
    monitor, windows = watch(seconds, batch=64)
    assert [count for count in counts(windows) if 0 <= count[0] < 30] == [
        (0, 100),
        (10, 100),
        (20, 100),
    ]
    assert sum(monitor.skipped.values()) + sum(w.events for w in windows) == 301


def test_scattered_strays_are_dropped_and_close_nothing():
    seconds = np.arange(3000) / 100
    seconds[::10] = 10**6 + 1000 * np.arange(300)
    monitor, windows = watch(seconds, batch=500)
    assert counts(windows) == [(0, 900), (10, 900), (20, 900)]
    assert monitor.skipped == {"events with a stray time": 300}


@pytest.mark.parametrize("batch", [None, 13])
def test_the_clock_comes_back_after_a_run_of_wrong_times(batch):
    seconds = [*np.arange(0, 20, 0.1), *[10**8] * 50, *np.arange(20, 60, 0.1)]
    monitor, windows = watch(seconds, batch=batch)
    assert counts(windows) == [
        (0, 100),
        (10, 100),
        (10**8, 50),
        *((s, 100) for s in range(20, 60, 10)),
    ]
    assert monitor.skipped == {}


def test_a_trickle_of_old_times_cannot_hold_windows_open():
    seconds = np.arange(0, 2000, 0.5)
    seconds[::4] = -(10**6)
    monitor = Monitor("key")
    closed = monitor.update({"key": np.zeros(4000)}, START // SECOND + seconds)
    assert len(closed) > 50
    assert [window.events for window in closed + monitor.flush()][1:] == [15] * 200


def test_a_gap_of_years_gives_no_empty_windows():
    _, windows = watch([*range(20), *range(10**9, 10**9 + 20)], window="1s", step="500ms")
    assert len(windows) == 79
    assert all(window.events for window in windows)


def test_a_sliding_window_equals_a_sketch_of_just_its_events():
    random = np.random.default_rng(1)
    seconds = np.sort(np.append(random.uniform(0, 12, 6000), random.uniform(16, 30, 300))).round(3)
    keys = random.integers(0, 10**6, len(seconds))
    _, windows = watch(seconds, keys, window="6s", step="2s")
    assert [start for start, _ in counts(windows)] == list(range(-4, 26, 2))
    for window, (start, events) in zip(windows, counts(windows), strict=True):
        inside = keys[(seconds >= start) & (seconds < start + 6)]
        sketch = EntropySketch()
        sketch.update(inside)
        assert (window.sketches["key"], events) == (sketch, len(inside))


def test_windows_by_count():
    keys = np.random.default_rng(2).integers(0, 9, 250)
    monitor = Monitor("key", window="100events", step="50events")
    windows = [w for part in np.array_split(keys, 7) for w in monitor.update({"key": part})]
    assert [(w.start, w.end, w.timed) for w in windows] == [
        (max(end - 100, 0), end, False) for end in range(50, 251, 50)
    ]
    assert windows[3].entropy["key"].value == pytest.approx(bits_of_keys(keys[100:200]))
    _, timed = watch(range(25), window="10events")
    assert counts(timed) == [(0, 10), (10, 10), (20, 5)]


def test_the_clock_closes_windows_and_a_silence_gives_only_a_few():
    monitor = Monitor("key")
    assert monitor.update({"key": [1, 2]}, [START, START + 1]) == []
    assert monitor.advance(START + 10 * SECOND) == []
    assert counts(monitor.advance(START + 11 * SECOND)) == [(0, 2)]
    assert counts(monitor.advance(START + 10**9 * SECOND)) == [(10, 0), (20, 0), (30, 0)]
    assert monitor.advance(START + 2 * 10**9 * SECOND) == []


def test_times_from_zero_need_their_unit():
    monitor = Monitor("key", window="1s")
    with pytest.raises(
        EntrosketchError, match=r"row 0: cannot tell .* 0\.5 counts; give timestamps"
    ):
        monitor.update({"key": [1, 2]}, [0.5, 1.5])
    monitor.update({"key": [1, 2]}, [0.5, 1.5], time_unit="s")
    assert [window.start for window in monitor.flush()] == [0, SECOND]


def test_weights_and_missing_values():
    monitor = Monitor("key", base=10)
    table = {"key": ["a", "b", None, "c", "d"]}
    monitor.update(table, [START, START, START, None, START], [1, 2.5, 4, 1, None])
    (window,) = monitor.flush()
    assert (window.events, window.total) == (3, 7.5)
    assert window.entropy["key"].value == pytest.approx(bits_of_weights([1, 2.5]) / np.log2(10))
    assert json.loads(json.dumps(window.to_dict()))["unit"] == "hartleys"
    assert monitor.skipped == {"events with no time": 1, "events with no weight": 1}


def test_a_refused_or_overflowing_batch_leaves_the_monitor_usable():
    monitor = Monitor("key")
    with pytest.raises(EntrosketchError, match="negative"):
        monitor.update({"key": [1, 2]}, [START] * 2, [1, -1])
    with pytest.raises(EntrosketchError, match="length"):
        monitor.update({"key": [1, 2]}, [START])
    with pytest.raises(EntrosketchError, match="no column 'key'"):
        monitor.update({"other": [1]}, [START])
    monitor.update({"key": [1, 2, 3, 4]}, [START] * 4, [5, 2**62, 2**62, 5])
    (window,) = monitor.flush()
    assert (window.total, window.entropy["key"].value) == (10, 1)
    assert monitor.skipped == {"events too heavy for their window": 2}


@pytest.mark.parametrize("holder", [dict, pa.table, pd.DataFrame, pl.DataFrame])
def test_any_table_will_do(holder):
    table = holder({"key": ["7", "x", "x", "y"], "at": ["2026-01-01T12:00:01Z"] * 4, "n": [1] * 4})
    monitor = Monitor("key")
    monitor.update(table, table["at"], table["n"])
    monitor.update({"key": [7, "y"]}, [START] * 2)
    (window,) = monitor.flush()
    assert window.entropy["key"].value == pytest.approx(np.log2(3))


def test_memory_for_a_window_does_not_grow_with_its_sources():
    monitor, site = traffic_monitor(), Site(0)
    for _ in range(12):
        monitor.update(columns(site.flood(50_000, site.hosts[0])), np.full(50_000, START))
    ((_, pane),) = engine_of(monitor)._cutter._open.items()
    assert pane.events == 600_000
    assert pane.sample.labels.pieces == []
    assert pane.sample._pool.nbytes < 1_400_000


@pytest.mark.parametrize(
    "options",
    [
        {"window": "0s"},
        {"step": "3s"},
        {"step": "5events"},
        {"step": "1ms"},
        {"lateness": "1d"},
        {"lateness": "5events"},
        {"sensitivity": 0},
        {"sensitivity": float("nan")},
    ],
)
def test_impossible_settings_are_refused(options):
    with pytest.raises(EntrosketchError, match=next(iter(options))):
        Monitor("key", **options)


def test_sliding_windows_are_exact_again_once_a_flood_has_left_them():
    monitor = Monitor("key", window="300events", step="100events", cells=256)
    keys = [*np.arange(500) % 4, *range(1000, 1100), *np.arange(600) % 4]
    estimates = [window.entropy["key"] for window in monitor.update({"key": keys})]
    assert [estimate.exact for estimate in estimates] == [True] * 5 + [False] * 3 + [True] * 4
    assert estimates[-1].value == 2


@pytest.mark.parametrize("keys", [[1.0, True, 1, "1", 2.5], [(1, "a"), (1, "b"), (1, "a")]])
def test_keys_follow_the_rules_of_a_sketch(keys):
    (window,) = Monitor("key", window=f"{len(keys)}events").update({"key": keys})
    sketch = EntropySketch()
    sketch.update(keys)
    assert window.sketches["key"] == sketch


@pytest.mark.parametrize("dtype", ["U", "S", "O", "T", ">i4"])
def test_any_numpy_array_can_play_a_role(dtype):
    keys = np.array(["7", "8", "7", "9"]).astype(dtype)
    monitor = Monitor(["a", "b"], source="a", target="b", window="4events")
    (window,) = monitor.update({"a": keys, "b": keys})
    assert window.entropy["a"].value == pytest.approx(1.5)


def test_a_pickled_window_names_only_public_modules():
    (window,) = Monitor("key", window="2events").update({"key": [1, 2]})
    stored = pickle.dumps([window, Baseline(1, 0, 2), Episode, Monitor], protocol=0)
    assert set(re.findall(rb"c(entrosketch.*)\n", stored)) == {
        b"entrosketch",
        b"entrosketch.monitor",
    }
    assert pickle.loads(stored)[0] == window
