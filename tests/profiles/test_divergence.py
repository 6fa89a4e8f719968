import itertools
import math
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import hypergeom

import entrosketch as es
from entrosketch.sketches.chance import chance_terms, divergence_terms
from experiments.drift import drift_rate, moved, sketched, zipf
from experiments.drift import exact_bits as bits_of_counts
from tests.profiles.support import exact_bits
from tests.support import shared

FAMILIES = [es.SpectrumSketch, es.EntropySketch]
columns = st.lists(st.integers(0, 6), min_size=1, max_size=5)


def test_a_swap_keeps_the_entropy_and_is_drift():
    found = es.divergence({"a": 900, "b": 100}, {"a": 100, "b": 900})
    assert (found.value, found.exact, found.drift) == (pytest.approx(0.5310044), True, True)
    assert es.divergence(["a"], ["b"], base=math.e).value == pytest.approx(math.log(2))
    assert pickle.loads(pickle.dumps(found)) == found


@pytest.mark.filterwarnings("ignore:these keys")
@settings(max_examples=40)
@given(columns, columns)
def test_chance_is_the_mean_over_every_deal(first, second):
    found, pooled = es.divergence(first, second), first + second
    deals = [
        exact_bits([pooled[i] for i in deal], [x for i, x in enumerate(pooled) if i not in deal])
        for deal in itertools.combinations(range(len(pooled)), len(first))
    ]
    assert found.value == pytest.approx(exact_bits(first, second), abs=1e-12)
    assert found.chance == pytest.approx(np.mean(deals), abs=1e-12)


@pytest.mark.parametrize(("first", "second"), [(500, 500), (100, 10**6), (10**7, 10**5)])
def test_chance_of_large_counts_is_within_a_hundredth(first, second):
    pooled = np.unique(np.geomspace(1, (first + second) / 2, 25).round())
    found = chance_terms(
        pooled, np.full(len(pooled), first * 1.0), np.full(len(pooled), second * 1.0)
    )
    for count, term in zip(pooled, found, strict=True):
        law = hypergeom(first + second, first, int(count))
        k = np.arange(
            max(law.mean() - 8 * law.std() - 9, 0) // 1,
            min(law.mean() + 8 * law.std() + 9, count + 1),
        )
        terms = divergence_terms(k / first, (count - k) / second)
        assert term == pytest.approx(law.pmf(k) @ terms, rel=0.01)


@pytest.mark.parametrize("family", FAMILIES)
def test_equal_shares_give_exactly_zero(family):
    counts = np.random.default_rng(0).integers(1, 50, 30_000)
    found = es.divergence(sketched(family, counts, 1), sketched(family, counts, 1))
    assert (found.value, found.low, found.drift) == (0, 0, False)
    assert found.high < 1e-6
    assert es.divergence(sketched(family, counts, 1), sketched(family, 3 * counts, 1)).value < 1e-9


@pytest.mark.parametrize("family", FAMILIES)
def test_a_small_divergence_is_measured_and_covered(family):
    counts = [(side * 1e12).astype(np.int64) for side in moved(zipf(1, 20_000), 0.01, 100)]
    truth = bits_of_counts(*counts)
    found = [es.divergence(*(sketched(family, c, seed) for c in counts)) for seed in range(20)]
    assert math.sqrt(np.mean([(each.value - truth) ** 2 for each in found])) < 0.001
    assert sum(each.low <= truth <= each.high for each in found) >= 17
    assert {each.chance is None for each in found} == {family is es.EntropySketch}


@pytest.mark.parametrize("sizes", [(300_000, 300_000), (300_000, 3000)])
def test_a_sketch_knows_chance(sizes):
    random = np.random.default_rng(0)
    first, second = (random.multinomial(size, zipf(1)) for size in sizes)
    found = es.divergence(*(sketched(es.SpectrumSketch, c, 0) for c in (first, second)))
    assert found.chance == pytest.approx(bits_of_counts(first, second), rel=0.04)
    assert not found.drift


def test_samples_of_one_source_seldom_drift():
    for shares in (np.full(2, 0.5), zipf(1, 300)):
        assert drift_rate(shares, (100, 300), 150) <= 0.01


def test_a_few_new_values_show_even_among_values_that_never_repeat():
    assert drift_rate(10**7, (200_000, 200_000), 4, new=8000) == 1


def test_a_change_shows_in_a_table_that_keeps_most_of_its_rows():
    """The sides are then far closer than two samples, and that must not hide what did change."""
    before = np.random.default_rng(0).integers(0, 30_000, 50_000)
    found = es.divergence(before, np.where(np.arange(len(before)) % 25, before, -1))
    assert found.drift
    assert found.value < found.chance


def test_a_table_takes_the_other_sides_family_and_a_column_its_sketch():
    many, few = np.arange(5000), np.arange(100)
    small, large = es.EntropySketch(512, seed=5), es.SpectrumSketch(seed=5)
    small.update(few)
    large.update(many)
    found = es.divergence(small, large)
    assert found.low <= exact_bits(few.tolist(), many.tolist()) <= found.high
    assert es.divergence(few, large) == found


def test_fractional_weights_have_no_chance():
    found = es.divergence({"a": 0.9, "b": 0.1}, {"a": 0.1, "b": 0.9})
    assert (found.value, found.chance, found.drift) == (pytest.approx(0.5310044), None, True)


def test_what_cannot_be_compared_is_refused():
    with pytest.raises(es.EntrosketchError, match="empty"):
        es.divergence([], [1])
    with pytest.raises(es.IncompatibleSketchError, match="seed"):
        es.divergence(es.SpectrumSketch(seed=1), es.SpectrumSketch(seed=2))
    with pytest.raises(es.IncompatibleSketchError, match="CompressedCounting"):
        es.divergence(es.CompressedCounting(k=16), [1])
    with pytest.raises(es.NegativeWeightError):
        es.divergence({"a": -1, "b": 5}, [1])
    with pytest.raises(es.EntrosketchError, match="threshold"):
        es.divergence([1], [1], threshold=math.nan)


def test_real_word_counts_against_their_square_roots():
    lines = shared("data/text/en_wordfreq_82765.txt").read_text("utf-8-sig").splitlines()
    counts = {word: int(count) for word, count in map(str.split, lines)}
    flatter = {word: math.isqrt(count) for word, count in counts.items()}
    found = es.divergence(counts, flatter)
    assert found.low <= exact_bits(counts, flatter) <= found.high < found.low + 0.02


BEFORE, AFTER = list("aaaaaaaaab"), list("abbbbbbbbb")
COUNTED = [
    lambda events: pd.Series(events).value_counts(),
    lambda events: pd.Series(events).value_counts(normalize=True),
    lambda events: pd.Series(events).value_counts().reset_index(),
    lambda events: pl.Series(events).value_counts(),
    lambda events: pa.array(events).value_counts(),
]
BY_POSITION = [([0.9, 0.1], [0.1, 0.9]), (np.array([9, 1]), pd.Series([10, 90]))]


@pytest.mark.parametrize("pair", [*BY_POSITION, *((f(BEFORE), f(AFTER)) for f in COUNTED)])
def test_counts_are_taken_as_counts_and_warned_of_as_keys(pair):
    found = es.divergence(counts=pair)
    assert (found.value, found.exact) == (pytest.approx(0.5310044), True)
    with pytest.warns(UserWarning, match="counts=") as caught:
        es.divergence(*pair)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("count", COUNTED)
def test_counts_are_matched_by_label_across_libraries(count):
    before, after = [1, 1, 2, 3], [3, 3, 3, 4.0, 1]
    found = es.divergence(counts=(count(before), Counter(after)))
    assert found.value == pytest.approx(es.divergence(before, after).value)


def test_chance_is_known_for_whole_counts_alone():
    assert es.divergence(counts=([9, 1], [1, 9])) == es.divergence(BEFORE, AFTER)
    assert es.divergence(counts=([9e307, 1e307], [0.1, 0.9])).chance is None


@pytest.mark.parametrize(
    ("counts", "words"),
    [
        (([1, 2], [1, 2, 3]), "by position"),
        (([1, 2], {"a": 1, "b": 2}), "labels"),
        (([1, math.nan], [1, 2]), "finite"),
        (([0, 0], [1, 2]), "empty"),
        ([0.9, 0.1], "a pair"),
        ((Counter(BEFORE).values(), Counter(AFTER).values()), "mappings"),
    ],
)
def test_counts_that_cannot_be_matched_are_refused(counts, words):
    with pytest.raises((es.EntrosketchError, TypeError), match=words):
        es.divergence(counts=counts)


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("keys", "count", "new"), [(2000, 1, 1), (2000, 1, 10), (125, 100, 10)])
def test_the_interval_allows_for_new_keys_that_collisions_mask(family, keys, count, new):
    old, more = [count] * keys + [0] * new, [count] * keys + [1] * new
    truth, covered = es.divergence(counts=(old, more)).value, 0
    for seed in range(60):
        before, after = family(256, seed), family(256, seed)
        before.update(range(keys), count)
        after.update(range(keys + new), more)
        found = es.divergence(before, after)
        covered += found.low <= truth <= found.high
        assert found.high < 0.1
    assert covered >= 54  # two standard errors under 95%
