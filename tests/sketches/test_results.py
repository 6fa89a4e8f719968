"""Estimates as numbers, counts that are already known, and the limit on what is possible."""

import math
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from entrosketch import CompressedCounting, EntrosketchError, SpectrumSketch, entropy, theory

EVENTS = list("aabc")


def test_an_estimate_works_as_its_value():
    one, two = entropy(["a", "b"]), entropy(list("abcd"))
    assert (two - one, 3 - two, two + 1, two / one, 1 / two, 3 * two, 2**two) == (
        1,
        1,
        3,
        2,
        0.5,
        6,
        4,
    )
    assert (one < two, two <= 2, one < 1.5, one >= two) == (True, True, True, False)
    assert (round(entropy(EVENTS)), round(entropy(list("abc")), 2), -one, int(two)) == (
        2,
        1.58,
        -1,
        2,
    )
    assert (np.mean([one, two]), np.std([one, two]), np.median([one, two])) == (1.5, 0.5, 1.5)
    assert (np.exp2(two), sum([one, two]), max(one, two)) == (4, 3, two)
    assert (np.array([3.0, 4]) - one).tolist() == [2, 3]
    assert np.isclose(one, 1)


def test_equality_is_still_of_every_field():
    one = entropy(["a", "b"])
    assert one == entropy([1, 2]) != entropy([1, 2], confidence=0.9)
    assert one != 1
    assert np.float64(1) != one
    assert (np.array([one, 1.0], object) == one).tolist() == [True, False]
    assert len({one, entropy([1, 2])}) == 1


def test_bits_and_nats_do_not_mix():
    with pytest.raises(EntrosketchError, match="bits and the other in nats"):
        entropy(EVENTS) - entropy(EVENTS, base=math.e)
    with pytest.raises(TypeError):
        entropy(EVENTS) + "1"


LIKE_COUNTS = [
    [0.5, 0.25, 0.25],
    (0, 0.5, 0.25, 0.25),
    np.array([0.5, 0.25, 0.25], np.float32),
    pa.array([0.5, 0.25, 0.25]),
    pl.Series([0.5, 0.25, 0.25]),
    pd.Series(EVENTS).value_counts(),
    pd.Series(EVENTS).value_counts(normalize=True),
    pd.Series(EVENTS).value_counts().reset_index(),
    pl.Series(EVENTS).value_counts(),
    pa.array(EVENTS).value_counts(),
    pd.DataFrame({"k": EVENTS}).groupby("k").size(),
    pl.DataFrame({"k": EVENTS}).group_by("k").len(),
    Counter(EVENTS).values(),
    [50, 25, 25],
    np.array([1.0, 0.5, 0.5]),
]


@pytest.mark.parametrize(
    "counts",
    [
        *LIKE_COUNTS,
        Counter(EVENTS),
        [2, None, 1, 0, 1],
        [2e-300, 1e-300, 1e-300],
        [1e308, 5e307, 5e307],
    ],
)
def test_counts_in_any_form(counts):
    assert (entropy(counts=counts).value, entropy(counts=counts).exact) == (1.5, True)


def test_many_counts_are_still_exact():
    assert entropy(counts=np.ones(2**16)).value == 16
    assert entropy(counts=[]).value == 0


@pytest.mark.parametrize("counts", [[1, -1], [1, math.nan], ["1"], 5, np.ones((2, 2))])
def test_impossible_counts(counts):
    with pytest.raises((EntrosketchError, TypeError)):
        entropy(counts=counts)


@pytest.mark.parametrize("keys", LIKE_COUNTS)
def test_counts_given_as_keys_keep_their_meaning_with_a_warning(keys):
    with pytest.warns(UserWarning, match="counts=") as caught:
        assert entropy(keys) == entropy(keys, 1)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    "keys",
    [
        [],
        [0, 1, 0],
        [1.0],
        [1, 2, 2, 3],
        [0.5, 0.25] * 5,
        [80, 443] * 10,
        list(range(1000, 1020)),
        np.arange(300) * 7,
        ["0.5", "0.5"],
        [0.0] * 20 + ["a"],
        np.zeros(99),
    ],
)
def test_ordinary_keys_draw_no_warning(keys):
    with warnings.catch_warnings(action="error"):
        assert entropy(keys).exact


@pytest.mark.parametrize("keys", [pd.Series([0.5, 0.5, math.nan]), [[0.5, 0.5], [0.1, 0.9]]])
def test_probabilities_in_other_shapes_are_warned_of(keys):
    with pytest.warns(UserWarning, match="probabilities"):
        entropy(keys)


def test_scipys_call_for_relative_entropy_is_warned_of():
    with pytest.warns(UserWarning, match="divergence"):
        entropy([0.9, 0.1], [0.1, 0.9])


@pytest.mark.parametrize(
    ("order", "bits"), [(0, math.log2(3)), (2, math.log2(8 / 3)), (math.inf, 1)]
)
def test_an_order_in_one_call(order, bits):
    for found in (entropy(EVENTS, order=order), entropy(counts=[2, 0, 1, 1], order=order)):
        assert (found.value, found.exact) == (pytest.approx(bits), True)


def test_an_order_of_many_keys():
    found = entropy(range(9999), order=2)
    assert found.low < math.log2(9999) <= found.high + 1e-9
    with pytest.raises(EntrosketchError, match="exact=True"):
        entropy(range(9999), order=3)
    assert entropy(range(9999), order=3, exact=True).value == pytest.approx(math.log2(9999))


def test_a_correction_in_one_call():
    keys = np.random.default_rng(0).integers(0, 2**16, 2**16)
    counted = entropy(counts=np.bincount(keys), correct=True)
    assert counted == entropy(keys, correct=True, exact=True)
    for found in (counted, entropy(keys, correct=True)):
        assert entropy(keys).high < found.low < 16 < found.high
    for wrong in ({"counts": [0.5, 0.5]}, {"keys": EVENTS, "weights": 0.3}):
        with pytest.raises(EntrosketchError, match="whole counts"):
            entropy(**wrong, correct=True)
    with pytest.raises(EntrosketchError, match="order 1"):
        entropy(EVENTS, order=2, correct=True)


def test_an_estimate_as_a_dict_has_no_infinity():
    fields = {"value": 1.5, "low": 1.5, "high": 1.5, "exact": True, "unit": "bits"}
    assert entropy(EVENTS).to_dict() == fields | {"confidence": 0.95}
    assert entropy(range(99), correct=True).to_dict()["high"] is None


def test_no_estimate_passes_the_entropy_of_all_different_events():
    results = [entropy(range(1100), seed=seed, base=math.e) for seed in range(20)]
    for seed in range(20):
        sketch = CompressedCounting(32, seed=seed)
        sketch.update(range(1100))
        results.append(sketch.entropy(math.e))
    assert all(result.low < result.value <= result.high <= math.log(1100) for result in results)
    # With fractional weights, the total says nothing about the number of keys.
    assert entropy(range(2000), 0.001).low > 10


def test_theory_takes_arrays():
    right, left = theory.tail_constants([[0.1], [0.5]], np.array([0, 0.01, 1]))
    assert (right[1, 2], left[1, 2]) == theory.tail_constants(0.5, 1)
    assert right.shape == (2, 3)
    assert theory.variance(0.1, k=[10, 20]).tolist() == [theory.variance(0.1, k) for k in (10, 20)]
    assert theory.cdf([1, 2], [0.1, 0.2]).tolist() == [theory.cdf(1, 0.1), theory.cdf(2, 0.2)]
    assert theory.projections_needed(np.array([0.5]))[0] == theory.projections_needed(0.5)
    assert theory.error_interval([], 0)[0].shape == (0,)
    with pytest.raises(EntrosketchError):
        theory.minimum_bound([0.1, -1], 0.01, 5)


@pytest.mark.parametrize("keys", [0, 1, 5, 32, 33])
def test_a_remembered_entropy_is_the_one_worked_out(keys):
    for counts in np.random.default_rng(keys).integers(1, 4, (20, keys)):
        sketch = SpectrumSketch()
        sketch.update(range(keys), counts)
        assert entropy(range(keys), counts) == sketch.entropy()
