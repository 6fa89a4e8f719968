"""SpectrumSketch: its state, its stored form and its answers."""

import hashlib
import math
import pickle
import struct
from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrosketch import (
    CorruptSketchError,
    EntropySketch,
    EntrosketchError,
    IncompatibleSketchError,
    NegativeWeightError,
    SpectrumSketch,
    WeightOverflowError,
)
from entrosketch.common import parallel
from entrosketch.keys.hashing import hash_keys
from entrosketch.sketches import packing
from entrosketch.sketches.base import core_of
from entrosketch.sketches.frequencies import Frequencies
from entrosketch.sketches.spectrum import LevelSpectrum
from experiments import accuracy, spectrum
from tests.sketches import naive
from tests.sketches.test_entropy_sketch import UPDATES
from tests.support import ROOT, shared

CELLS = st.sampled_from([16, 17, 100])


def sketch_of(keys, weights=None, cells=4096, seed=0):
    sketch = SpectrumSketch(cells, seed)
    sketch.update(keys, weights)
    return sketch


def from_updates(updates, cells, seed=0):
    return sketch_of([key for key, _ in updates], [weight for _, weight in updates], cells, seed)


@settings(max_examples=40)
@given(UPDATES, CELLS, st.integers(0, 2**64 - 1))
def test_the_kernel_stores_what_the_specification_says(updates, cells, seed):
    batched, single = from_updates(updates, cells, seed), SpectrumSketch(cells, seed)
    for key, weight in updates:
        single.add(key, weight)
    for sketch in (batched, single):
        stored = sketch.to_bytes()
        assert stored == naive.stored_spectrum(updates, cells, seed, core_of(sketch).folded)
        loaded = SpectrumSketch.from_bytes(stored)
        assert (loaded.to_bytes(), loaded.total) == (stored, sketch.total)


@settings(max_examples=40)
@given(UPDATES, UPDATES, CELLS)
def test_sketches_are_linear(first, second, cells):
    a, b = from_updates(first, cells), from_updates(second, cells)
    assert a + b == b + a == from_updates(second + first, cells)
    assert a + b - b == a
    assert (a - a).to_bytes() == SpectrumSketch(cells).to_bytes()


def test_order_batching_and_threads_change_no_byte(monkeypatch):
    keys = np.arange(1_500_000) % 10**6
    whole = sketch_of(keys)
    shards = sum(sketch_of(part) for part in np.array_split(keys[::-1], 37))
    monkeypatch.setattr(parallel, "thread_count", lambda: 1)
    assert whole.to_bytes() == shards.to_bytes() == sketch_of(keys).to_bytes()
    assert pickle.loads(pickle.dumps(whole)) == whole


def test_the_last_level_takes_every_deeper_key():
    core = core_of(SpectrumSketch(16))
    hashes = np.array([2**64 - 1, 2**58, 2**58 - 1, 2**30, 2**30 - 1, 1], np.uint64)
    assert core.places(hashes).tolist() == [15, 0, 16, 14 * 16, 15 * 16, 15 * 16]


GOLDEN = {
    "table": lambda: sketch_of(["a", 7, ("a", 1)], [1, 2, 0.5], 64, 5),
    "levels": lambda: sketch_of(range(1000), np.arange(1000) - 3, 64, 5),
    "levels-fractional": lambda: sketch_of(range(1000), np.arange(1000) / 7, 65, 5),
}


@pytest.mark.parametrize("name", GOLDEN)
def test_golden_files_open_and_still_merge(name):
    path = ROOT / f"tests/golden/spectrum-sketch-v1-{name}.esk"
    fresh, stored = GOLDEN[name](), SpectrumSketch.load(path)
    assert fresh.to_bytes() == stored.to_bytes() == path.read_bytes()
    assert (stored - fresh).total == 0


def test_fingerprint_of_many_seeded_states():
    digest = hashlib.sha256()
    for seed in range(50):
        numbers = np.arange(400 * seed) * 2654435761
        digest.update(sketch_of(numbers, numbers % 1000 / 8, 16 + 97 * seed, seed).to_bytes())
    assert digest.hexdigest()[:32] == "1f01649cf666b9e64e69cb83a2eb5aae"


@given(
    st.lists(
        st.sampled_from([0, 0, 1, 64, 2**63, 2**64 - 1]) | st.integers(0, 2**64 - 1), min_size=1
    )
)
def test_packing_is_as_specified_and_reversible(words):
    data = packing.pack(np.array(words, np.uint64))
    assert data == naive.packed(words)
    assert packing.unpack(data, len(words)).tolist() == words


@pytest.mark.parametrize(
    "cells",
    [
        b"",
        b"\x02",  # too few
        b"\x00",  # a run with no length
        b"\x02\x00\x80",  # cut inside a number
        b"\x02\x00\xff\x01",  # a count in the word that only fills the last slot
        b"\x00\x00\x00\x00\x80\x02",  # runs of nothing
        b"\x00\x01\x00\x8f\x02",  # one run as two
        b"\x82\x00\x00\x8f\x02",  # a needless byte
        b"\x00" + b"\xff" * 9 + b"\x01",  # a run of 2^64 - 1
        b"\xff" * 30 + b"\x01\x00\x8f\x02",  # a number of over 64 bits
        naive.packed([2**62] + [0] * 271),  # over the limit
    ],
)
def test_impossible_cells_are_refused(cells):
    front = struct.pack("<QIII", 0, 17, 1, 136)
    assert SpectrumSketch.from_bytes(naive.seal(4, front + b"\x02\x00\x8f\x02")).total == 1
    with pytest.raises(CorruptSketchError):
        SpectrumSketch.from_bytes(naive.seal(4, front + cells))


def test_a_count_beyond_the_last_cell_is_refused():
    body = struct.pack("<QIII", 0, 65, 1, 488) + naive.packed([0] * 975 + [1])
    with pytest.raises(CorruptSketchError, match="beyond its last cell"):
        SpectrumSketch.from_bytes(naive.seal(4, body))


def test_twenty_million_rows_take_under_64_kib():
    assert len(sketch_of(np.arange(2 * 10**6), 10).to_bytes()) < 48 * 1024


def test_families_do_not_mix():
    with pytest.raises(IncompatibleSketchError, match="SpectrumSketch with EntropySketch"):
        SpectrumSketch().merge(EntropySketch())
    with pytest.raises(CorruptSketchError, match="saved from SpectrumSketch"):
        EntropySketch.from_bytes(SpectrumSketch().to_bytes())


def test_weights_have_the_limits_of_an_entropy_sketch():
    sketch = sketch_of(range(2048), 2**41)
    before = sketch.to_bytes()
    for change in (lambda: sketch.add("one more"), lambda: sketch.merge(sketch)):
        with pytest.raises(WeightOverflowError):
            change()
    assert (sketch.total, sketch.to_bytes()) == (2**52, before)
    assert sketch.entropy().low < 11 < sketch.entropy().high


def test_a_negative_cell_raises_until_it_is_repaid():
    sketch = sketch_of(range(2000))
    sketch.add("never added", -50)
    with pytest.raises(NegativeWeightError):
        sketch.distinct()
    sketch.add("never added", 50)
    assert sketch == sketch_of(range(2000))


@pytest.mark.parametrize("order", [0, 0.3, 0.995, 2, 3, 50])
def test_small_streams_are_exact_at_any_order(order):
    weights = np.array([1.0, 1, 1, 2, 5, 90])
    sketch, power_sum = sketch_of(list("abcdef"), weights), ((weights / 100) ** order).sum()
    answers = sketch.renyi(order), sketch.tsallis(order, math.e), sketch.moment(order)
    truths = math.log2(power_sum) / (1 - order), (power_sum - 1) / (1 - order), sum(weights**order)
    assert [answer.value for answer in answers] == pytest.approx(truths, rel=1e-11)
    assert all(answer.exact and answer.low == answer.high for answer in answers)
    assert (sketch.distinct().value, sketch.singletons().value) == (6, 3)
    assert sketch.coverage().value == 0.97
    assert sketch.renyi(math.inf).value == pytest.approx(-math.log2(0.9))


def test_many_groups_answer_as_each_does_alone():
    groups = [[], [3.0, 3, 7], [-1e-20, 0.5, 0.25], [], [-1e-12, 1e-12], [2.0], []]
    parts = [Frequencies.of(np.array(weights)) for weights in groups]
    starts = np.cumsum([0, *(len(part.weights) for part in parts)])
    together = Frequencies(starts, *(np.concatenate([p[i] for p in parts]) for i in (1, 2)))
    fractional = np.ones(len(groups), bool)
    assert together.checked(fractional).distinct().tolist() == [0, 3, 2, 0, 0, 1, 0]
    for order in (0, 0.999, 1, 2):
        alone = [part.checked(fractional[:1]).renyi(order)[0] for part in parts]
        assert together.checked(fractional).renyi(order).tolist() == alone
    with pytest.raises(NegativeWeightError) as caught:
        together.checked(~fractional)
    assert caught.value.group == 2


@pytest.mark.parametrize("left", [0, 1])
def test_nothing_and_one_key_have_no_entropy(left):
    sketch = sketch_of(range(5000))
    sketch.update(range(left, 5000), -1)
    assert [sketch.renyi(order).value for order in (0, 1, 2)] == [0, 0, 0]
    assert (sketch.distinct().value, sketch.singletons().value) == (left, left)


def test_what_cannot_be_answered_is_refused_with_the_reason():
    with pytest.raises(EntrosketchError, match="grows with the number of keys"):
        sketch_of(range(2000)).renyi(2.01)
    with pytest.raises(EntrosketchError, match="weights are whole"):
        sketch_of(range(2000), 0.3).singletons()
    for order in (-0.1, math.nan):
        with pytest.raises(EntrosketchError, match="at least 0"):
            SpectrumSketch().moment(order)
    with pytest.raises(TypeError):
        SpectrumSketch().renyi("2")


@pytest.mark.parametrize("cells", [16, 256, 4096])
@pytest.mark.parametrize("exponent", [0, 0.3, 1, 3])
def test_the_curve_is_continuous_and_never_rises(cells, exponent):
    weights = np.ceil(1e9 / np.arange(1, 20_001) ** exponent)
    orders = sorted({*np.linspace(0, 2, 58), 1e-9, 1 - 1e-9, 1, 1 + 1e-9, 2 - 1e-9})
    for seed in range(4):
        answers = core_of(sketch_of(range(20_000), weights, cells, seed)).spectrum()
        curve = [answers.renyi(order, 2, 0.95) for order in orders]
        assert all(0 <= each.low <= each.value <= each.high for each in curve)
        for (a, first), (b, second) in pairwise(zip(orders, curve, strict=True)):
            assert 0 <= first.value - second.value <= 200 * (b - a)


def test_the_answers_agree_with_one_another():
    sketch = sketch_of(range(5000), np.arange(5000) % 7 + 1)
    assert sketch.entropy() == sketch.renyi(1) == sketch.tsallis(1)
    assert sketch.distinct().value == pytest.approx(2 ** sketch.renyi(0).value)
    assert (sketch.moment(1).value, sketch.moment(1).exact) == (sketch.total, True)
    square, renyi = sketch.moment(2), sketch.renyi(2)
    assert square.high == pytest.approx(sketch.total**2 / 2**renyi.low)
    assert sketch.tsallis(2, math.e).value == pytest.approx(1 - square.value / sketch.total**2)
    assert sketch.coverage().low == pytest.approx(1 - sketch.singletons().high / sketch.total)


def test_every_kind_of_change_shows_in_the_next_answer():
    sketch, other = sketch_of(range(2000)), sketch_of(range(-900, 0))
    changes = [
        partial(sketch.add, "a", 50),
        partial(sketch.add, 0.5),
        partial(sketch.update, [1, 2]),
    ]
    for change in [*changes, partial(sketch.merge, other), partial(sketch.subtract, other)]:
        before = sketch.entropy()
        change()
        assert before != sketch.entropy() == sketch.copy().entropy()


def test_no_answer_passes_what_is_possible():
    for seed in range(20):
        sketch = sketch_of(range(1100), seed=seed)
        assert max(sketch.distinct().high, sketch.singletons().high) <= 1100
        assert sketch.renyi(2).high <= math.log2(1100) + 1e-12


STREAMS = {
    "first folded": lambda: accuracy.uniform(257),
    "uniform": lambda: accuracy.uniform(30_000, 2**32),
    "sample": lambda: spectrum.sampled(1.0, 20_000, 10**5),
    "words": lambda: accuracy.word_counts(shared("data/text/en_wordfreq_82765.txt")),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", STREAMS)
def test_error_and_coverage(name):
    """A quick cut of experiments/spectrum.py. Tolerances are three standard errors."""
    cells, trials = 1024, 100
    errors, covered, _ = spectrum.measure_stream(STREAMS[name](), cells, trials)
    assert (cells * errors[:, :-1] ** 2).mean(axis=0).max() <= 1.2 * (1 + 3 * math.sqrt(2 / trials))
    assert covered.mean(axis=0).min() >= 0.95 - 3 * math.sqrt(0.95 * 0.05 / trials)


@pytest.mark.parametrize("cells", [256, 4096])
def test_ten_billion_keys_are_in_reach_and_beyond_that_the_answer_is_a_lower_bound(cells):
    for answers in spectrum.drawn(10**10, cells, 5):
        assert answers.distinct(0.95).value == pytest.approx(1e10, rel=4 / math.sqrt(cells))
    for answers in spectrum.drawn(10**13, cells, 5):
        distinct = answers.distinct(0.95)
        assert 1e10 < distinct.low < 1e13 < distinct.high == pytest.approx(8e13)


def test_a_level_that_is_full_and_even_by_chance_is_not_believed():
    counts = np.zeros((16, 16))
    counts[0], counts[1, :5], counts[2, 0] = [1] * 7 + [2] * 9, 1, 1
    distinct = LevelSpectrum(counts, whole=False).distinct(0.95)
    assert distinct.low < 35 < distinct.high < 100


def test_deep_levels_that_are_empty_by_chance_do_not_hide_the_crowding():
    counts = np.zeros((16, 16))
    counts[:3] = np.random.default_rng(0).uniform(1, 2, (3, 16)) * [[1e6], [1e4], [100]]
    counts[3, :12] = 1
    assert 300 < LevelSpectrum(counts, whole=False).distinct(0.95).value < 3000


def test_a_table_gives_its_keys_and_their_places():
    core = core_of(sketch_of(["a", "b", "a"]))
    hashes, weights = core.table()
    assert dict(zip(hashes, weights, strict=True)) == dict(
        zip(hash_keys(["a", "b"], 0), [2, 1], strict=True)
    )
    assert core.cell_values().ravel()[core.places(hashes)].tolist() == weights.tolist()
