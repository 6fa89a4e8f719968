import copy
import math
import pickle
import subprocess
import sys
import tracemalloc
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from decimal import Decimal
from statistics import NormalDist

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch import (
    EntropySketch,
    EntrosketchError,
    IncompatibleSketchError,
    NegativeWeightError,
    WeightOverflowError,
    entropy,
)
from entrosketch.common import parallel
from entrosketch.sketches.base import core_of
from tests.sketches import naive
from tests.support import bits_of_keys

KEYS = st.integers(0, 60).map(str)
WEIGHTS = st.integers(-3, 3) | st.integers(-(2**40), 2**40) | st.floats(1e-6, 1e6) | st.just(-0.3)
UPDATES = st.lists(st.tuples(KEYS, WEIGHTS), max_size=120)
CELLS = st.sampled_from([16, 100, 4096])


def sketch_of(keys, weights=None, cells=4096, seed=0):
    sketch = EntropySketch(cells, seed)
    sketch.update(keys, weights)
    return sketch


def from_updates(updates, cells, seed=0):
    return sketch_of([key for key, _ in updates], [weight for _, weight in updates], cells, seed)


@given(UPDATES, CELLS, st.integers(0, 2**64 - 1))
def test_the_kernel_stores_what_the_specification_says(updates, cells, seed):
    batched, single = from_updates(updates, cells, seed), EntropySketch(cells, seed)
    for key, weight in updates:
        single.add(key, weight=weight)
    for sketch in (batched, single):
        folded = core_of(sketch).folded
        assert sketch.to_bytes() == naive.stored(updates, cells, seed, folded)


@given(UPDATES, UPDATES, CELLS)
def test_sketches_are_linear(first, second, cells):
    a, b = from_updates(first, cells), from_updates(second, cells)
    assert a + b == b + a == sum([a, b]) == from_updates(second + first, cells)
    assert a + b - b == a
    assert (a - a).to_bytes() == EntropySketch(cells).to_bytes()
    assert (a == b) == (naive.net_weights(first, 0) == naive.net_weights(second, 0))


@pytest.mark.parametrize("distinct", [1000, 1024, 1025, 10**6])
def test_order_batching_and_threads_change_no_byte(distinct, monkeypatch):
    keys = np.arange(1_500_000) % distinct
    whole = sketch_of(keys)
    shards = sum(sketch_of(part) for part in np.array_split(keys[::-1], 37))
    monkeypatch.setattr(parallel, "thread_count", lambda: 1)
    assert whole.to_bytes() == shards.to_bytes() == sketch_of(pa.array(keys)).to_bytes()
    assert whole.entropy().exact == (distinct <= 1024)


def test_a_deletion_leaves_no_trace():
    sketch = sketch_of(np.arange(5000))
    before = sketch.to_bytes()
    weights = np.random.default_rng(0).random(200_000) * 1e9
    sketch.update(np.arange(200_000), weights)
    sketch.update(np.arange(200_000)[::-1], -weights[::-1])
    assert sketch.to_bytes() == before


def test_a_churning_stream_of_few_live_keys_stays_exact():
    sketch = EntropySketch(64)
    for key in range(5000):
        sketch.add(key)
        if key >= 8:
            sketch.add(key - 8, -1)
    assert sketch.to_bytes() == sketch_of(range(4992, 5000), cells=64).to_bytes()


@given(st.lists(st.integers(0, 200), min_size=1))
def test_small_streams_are_exact(keys):
    result = entropy(keys)
    assert result.exact
    assert result.low == result.high == float(result) == pytest.approx(bits_of_keys(keys))


@pytest.mark.parametrize("scale", [1, 0.001])
def test_the_estimate_follows_its_formula(scale):
    updates = [(str(key), scale * (1 + 5000 // key)) for key in range(1, 3000)]
    expected = naive.cell_entropy(naive.cell_slots(naive.net_weights(updates, 0), 256))
    assert from_updates(updates, 256).entropy(math.e).value == pytest.approx(expected, abs=1e-6)


def test_nothing_and_one_key_give_positive_zero():
    folded = sketch_of(range(5000))
    folded.update(range(1, 5000), -1)
    for result in (entropy([]), entropy([None]), entropy(["a"] * 9), folded.entropy()):
        assert (str(result.value), str(result.low)) == ("0.0", "0.0")
    assert entropy([]).exact


def test_units_and_confidence():
    sketch = sketch_of([*range(50_000)] * 2)
    bits, nats, surer = sketch.entropy(), sketch.entropy(math.e), sketch.entropy(confidence=0.999)
    assert (bits.unit, nats.unit) == ("bits", "nats")
    assert nats.value == pytest.approx(bits.value * math.log(2))
    assert surer.low < bits.low < bits.value < bits.high < surer.high
    assert f"{bits:.1f}" == "15.6"
    assert "cells=4096, seed=0" in repr(sketch)
    assert "bits (95% interval" in repr(sketch)


@pytest.mark.parametrize(("error", "confidence"), [(0.05, 0.95), (0.3, 0.99), (0.01, 0.5)])
def test_for_error_gives_the_smallest_sketch_that_meets_it(error, confidence):
    cells = EntropySketch.for_error(error, confidence).cells
    enough, fewer = (
        NormalDist().inv_cdf((1 + confidence) / 2) * math.sqrt(3 / c * (1 + 4 / c)) / math.log(2)
        for c in (cells, cells - 1)
    )
    assert enough <= error < fewer
    hardest = entropy(np.arange(10**6), 8, cells=cells, confidence=confidence)
    assert 0.8 * error < hardest.value - hardest.low <= error


@pytest.mark.parametrize(
    "call",
    [
        lambda: EntropySketch(15),
        lambda: EntropySketch(2**24 + 1),
        lambda: EntropySketch(seed=-1),
        lambda: EntropySketch(seed=2**64),
        lambda: EntropySketch.for_error(0),
        lambda: EntropySketch.for_error(1e-200),
        lambda: EntropySketch.for_error(0.1, 95),
        lambda: entropy([1], confidence=1),
        lambda: entropy([1], base=1),
    ],
)
def test_impossible_parameters(call):
    with pytest.raises(EntrosketchError, match=r"must be|needs more"):
        call()


@pytest.mark.parametrize(
    "weights",
    [
        [1, 2.0, Decimal(3), None, np.int8(5)],
        iter([1, 2, 3, pd.NA, 5]),
        np.ma.array([1, 2, 3, 9, 5], ">f4", mask=[0, 0, 0, 1, 0]),
        pa.chunked_array([[1], [2, 3, None, 5]], pa.uint8()),
        pa.array([1, 2, 3, None, 5], pa.decimal128(5, 2)),
        pd.Series([1, 2, 3, None, 5], dtype="Int16"),
        pl.Series([1.0, 2, 3, None, 5]),
    ],
    ids=type,
)
def test_weights_in_any_container(weights):
    sketch = sketch_of(list("abcde"), weights)
    assert sketch == sketch_of(Counter(a=1, b=2, c=3, e=5))
    assert (sketch.total, sketch.missing) == (11, 1)


@pytest.mark.parametrize("cells", [16, 4096])
@pytest.mark.parametrize("weight", [2**50 // 2**16, 2.0**-30])
def test_scaling_the_weights_leaves_the_entropy(cells, weight):
    keys = np.arange(2**16)
    scaled = sketch_of(keys, weight, cells)
    assert scaled.total == weight * 2**16
    assert scaled.entropy().value == pytest.approx(entropy(keys, cells=cells).value, abs=1e-9)


def test_weights_too_small_to_hold_are_warned_of():
    with pytest.warns(RuntimeWarning, match="scale them"):
        entropy(["a", "b"], [1e-30, 2e-30])


def test_weights_that_round_to_zero_are_warned_of_beside_large_ones():
    with pytest.warns(RuntimeWarning, match="not counted"):
        EntropySketch().update(list("abcd"), [1, 1, 1e-30, 1e-30])
    with pytest.warns(RuntimeWarning, match="not counted"):
        EntropySketch().add("a", -1e-30)
    EntropySketch().update(list("abcd"), [1, 0.0, 1e-19, -0.0])


def failing_keys():
    yield from range(700_000)
    raise OSError


@pytest.mark.parametrize("start", [3, 5000])
@pytest.mark.parametrize(
    ("error", "change"),
    [
        (EntrosketchError, lambda s: s.update([1, 2], [1, math.nan])),
        (EntrosketchError, lambda s: s.update([1, 2], pd.Series([1, math.nan]))),
        (EntrosketchError, lambda s: s.add(1, math.inf)),
        (EntrosketchError, lambda s: s.update([1, 2], [1])),
        (EntrosketchError, lambda s: s.update([], [1])),
        (EntrosketchError, lambda s: s.update(np.arange(10**6), np.ones(10**6 + 1))),
        (WeightOverflowError, lambda s: s.add(1, 2**52)),
        (WeightOverflowError, lambda s: s.add(1, -(2**63))),
        (WeightOverflowError, lambda s: s.add(1, 10**400)),
        (WeightOverflowError, lambda s: s.add(1, 1e300)),
        (WeightOverflowError, lambda s: s.update([1, 2], [2**60, -(2**60)])),
        (WeightOverflowError, lambda s: s.update([1], np.array([2**64 - 1], np.uint64))),
        (WeightOverflowError, lambda s: s.update(np.arange(2**14), 2**50)),
        (WeightOverflowError, lambda s: s.update([1, 2] * 4096, [2**52, -(2**52)] * 4096)),
        (WeightOverflowError, lambda s: s.merge(sketch_of([1], [2**52]))),
        (TypeError, lambda s: s.update([1, 2], ["1", "2"])),
        (TypeError, lambda s: s.update([1, None, object()])),
        (TypeError, lambda s: s.add(1, wait=2)),
        (TypeError, lambda s: s.merge([1, 2])),
        (OSError, lambda s: s.update(failing_keys())),
        (IncompatibleSketchError, lambda s: s.merge(sketch_of([1], seed=1))),
        (IncompatibleSketchError, lambda s: s - sketch_of([1], cells=64)),
    ],
)
def test_a_failed_change_leaves_the_sketch_as_it_was(start, error, change):
    sketch = sketch_of(range(start))
    with pytest.raises(error):
        change(sketch)
    assert (sketch.to_bytes(), sketch.missing) == (sketch_of(range(start)).to_bytes(), 0)


def test_opposite_weights_cannot_pile_up_past_64_bits():
    sketch = EntropySketch()
    for _ in range(511):
        sketch.update(["up", "down"], [2**52, -(2**52)])
    with pytest.raises(WeightOverflowError):
        sketch.update(["up", "down"] * 2, [2**52, -(2**52)] * 2)


@pytest.mark.parametrize(("start", "weight"), [(0, 1), (5, 1), (5, 0.001), (2000, 1), (10**5, 100)])
def test_a_revealed_negative_weight_raises_until_it_is_repaid(start, weight):
    sketch = sketch_of(range(start))
    sketch.update(range(-20, 0), -weight)
    with pytest.raises(NegativeWeightError):
        sketch.entropy()
    assert "negative" in repr(sketch)
    sketch.update(range(-20, 0), weight)
    assert sketch.entropy() == entropy(range(start))


def test_jumps_reveal_negative_weights_that_counts_hide():
    sketch = sketch_of(np.arange(10**6)) - sketch_of(np.arange(-(10**5), 0))
    assert np.frombuffer(core_of(sketch).dump()[1], np.int64)[::2].min() > 0
    with pytest.raises(NegativeWeightError):
        sketch.entropy()


@pytest.mark.parametrize("others", [0, 2, 2000])
def test_float_residue_is_not_a_negative_weight(others):
    sketch = sketch_of(range(others))
    for weight in (0.3, -0.1, -0.2):
        sketch.update(range(-50, 0), weight)
    assert sketch.entropy().value == pytest.approx(entropy(range(others)).value, abs=1e-9)


def test_copies_are_independent_and_keep_the_missing_count():
    sketch = sketch_of([1, 2, None])
    twins = [
        sketch.copy(),
        copy.copy(sketch),
        copy.deepcopy(sketch),
        pickle.loads(pickle.dumps(sketch)),
    ]
    sketch.merge(sketch)
    assert (sketch.total, sketch.missing) == (4, 2)
    assert [(twin.total, twin.missing) for twin in twins] == [(2, 1)] * 4
    assert sketch != twins[0] != sketch_of([1, 2], seed=1)


def test_threads_may_share_a_sketch():
    shared = EntropySketch()

    def work(thread):
        keys = np.arange(thread * 10**6, thread * 10**6 + 150_000)
        for key in keys[:2000].tolist():
            shared.add(key, 0.5)
        shared.update(keys[:2000], 0.5)
        shared.merge(sketch_of(keys[2000:4000]))
        EntropySketch.from_bytes(shared.to_bytes()).entropy()
        shared.update(keys[4000:])
        return keys

    with ThreadPoolExecutor(8) as pool:
        keys = np.concatenate(list(pool.map(work, range(16))))
    assert shared.to_bytes() == sketch_of(keys).to_bytes()


@pytest.mark.parametrize("make", [np.asarray, lambda keys: pa.array(keys).cast(pa.string())])
def test_arrays_are_not_copied_whole(make, monkeypatch):
    monkeypatch.setattr(parallel, "thread_count", lambda: 2)
    keys = make(np.arange(4_000_000)[::-1])
    entropy(keys)
    tracemalloc.start()
    entropy(keys)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(keys)


def test_plain_use_loads_no_heavy_library():
    program = (
        "import sys, entrosketch; entrosketch.entropy(range(9999));"
        "print({'pyarrow', 'scipy', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


def test_many_sketches_answer_as_each_does_alone():
    streams = [(0, 1), (5, 1), (3000, 1), (20_000, 2), (3000, 0.3), (20_000, 1000), (9000, 1)]
    cores = [core_of(sketch_of(np.arange(keys), weight)) for keys, weight in streams]
    for core, together in zip(cores, cores[0].entropies(cores, 2, 0.9), strict=True):
        alone = core.entropy(2, 0.9)
        assert astuple(together)[:4] == pytest.approx(astuple(alone)[:4], rel=1e-13)
