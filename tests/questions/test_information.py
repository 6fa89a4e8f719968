"""Mutual information, in one call and with `given`, from a sketch for each label."""

import json
import math
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from entrosketch import (
    EntropySketch,
    EntrosketchError,
    SpectrumSketch,
    Summary,
    mutual_information,
    summarize,
)
from entrosketch.questions.label_sketches import MOST_LABELS
from entrosketch.questions.summary import groups_of
from entrosketch.sketches.base import core_of
from entrosketch.sketches.divergence_cells import Mixture
from entrosketch.sketches.information import label_information
from experiments.information import exact_bits, sketched
from tests.questions.test_summarize import only


def truth_of(x, y):
    return exact_bits(pd.crosstab(x, y).to_numpy())


@pytest.fixture(scope="module")
def rare():
    """5,000 keys, each with its own small chance of a positive label, in three groups."""
    random = np.random.default_rng(0)
    key = random.integers(0, 5000, 150_000)
    label = random.random(len(key)) < random.beta(0.1, 10, 5000)[key]
    return pd.DataFrame({"key": key, "label": label, "group": np.arange(len(key)) % 3})


@pytest.mark.parametrize("form", [list, np.array, pd.Series, pl.Series, pa.array, iter])
def test_columns_in_any_form(form):
    x, y = [0, 0, 1, 1, 2, 2] * 100, list("aaabbb") * 100
    found = mutual_information(form(x), form(y), base=math.e)
    assert (found.value, found.exact) == (pytest.approx(2 / 3 * math.log(2)), True)
    assert mutual_information(form(x[:6]), y[:6], [100] * 6, base=math.e) == found


@pytest.mark.parametrize(
    ("x", "y", "words"),
    [
        ([1, 2, 3], [1, 2], "more values of x"),
        (Counter("ab"), [1, 2], "each event"),
        ({1, 2}, [1, 2], "each event"),
        (np.ones((2, 2)), [1, 2], "one-dimensional"),
    ],
)
def test_what_cannot_be_paired_is_refused(x, y, words):
    with pytest.raises((EntrosketchError, TypeError), match=words):
        mutual_information(x, y)


@pytest.mark.parametrize(
    ("x", "words"),
    [
        (np.tile([0, 1, math.nan, 1], 100), "100 of 400 rows"),
        (np.linspace(1, 2, 400), "undersampled"),
        (np.full(400, 1 / 400), "probabilities"),
        (pd.Series([0, 1] * 200)[::-1], "two orders"),
    ],
)
@pytest.mark.parametrize("correct", [False, True])
def test_a_number_that_would_mislead_is_warned_of(x, words, correct):
    with pytest.warns(UserWarning, match=words) as caught:
        mutual_information(x, pd.Series([0, 1] * 200), correct=correct)
    assert [warning.filename for warning in caught] == [__file__]


def test_chance_in_a_rare_label_is_warned_of_though_no_entropy_is_undersampled():
    random = np.random.default_rng(0)
    key, label = random.integers(0, 500, 100_000), random.random(100_000) < 0.01
    assert not only(summarize({"k": key, "l": label}, joint=True)).undersampled
    with pytest.warns(UserWarning, match="undersampled"):
        plain = mutual_information(key, label)
    with warnings.catch_warnings(action="error"):
        assert mutual_information(key, label, correct=True) < plain / 2
        mutual_information(key, key < 5)
        mutual_information(key % 5, label)


@pytest.mark.parametrize("family", [EntropySketch, SpectrumSketch])
@pytest.mark.parametrize("names", [("key", "label"), ("label", "key")])
def test_a_rare_label_is_measured_closely_on_either_side(rare, family, names):
    truth = truth_of(rare.key, rare.label)
    answer = only(summarize(rare, names[0], given=names[1], sketch=family()))
    found = answer.mutual_information
    assert found.low < truth < found.high < found.low + truth / 2
    assert answer.entropy + found == pytest.approx(answer.key_entropy.value)
    assert answer.entropy + answer.given_entropy == pytest.approx(answer.joint_entropy.value)


@pytest.mark.filterwarnings("ignore:undersampled")
def test_one_call_gives_what_a_summary_does(rare):
    answer = only(summarize(rare, "key", given="label"))
    assert mutual_information(rare.key, rare.label) == answer.mutual_information
    exact = mutual_information(rare.key, rare.label, exact=True)
    assert exact.value == pytest.approx(truth_of(rare.key, rare.label))


def test_each_group_has_its_own_labels(rare):
    summary = summarize(rare, ["key", "group"], given="label", by="group")
    for answer in list(summary.answers())[::2]:
        alone = summarize(rare[rare.group == int(answer.group["group"])], "key", given="label")
        assert answer.mutual_information == only(alone).mutual_information


def test_label_sketches_give_way_to_the_memory_limit(rare):
    for limit, dropped in ((10**6, False), (550_000, True)):
        summary = summarize(rare, "key", given="label", by="group", max_memory=limit)
        assert groups_of(summary).by_label[0].dropped is dropped


@pytest.mark.parametrize("labels", [MOST_LABELS, MOST_LABELS + 1])
def test_the_state_is_the_same_however_the_labels_arrive(labels):
    rows = pd.DataFrame({"k": np.arange(4000) % 977, "w": np.arange(4000) % 5 / 4})
    rows["g"] = pd.array(np.where(rows.k % 9, np.arange(4000) * labels // 4000, None), "Int64")
    parts = [
        summarize(part, "k", given="g", weight="w", sketch=EntropySketch(64))
        for part in (rows, rows[:2000], rows[2000:])
    ]
    parts[2].merge(Summary.from_bytes(parts[1].to_bytes()))
    assert parts[2].to_bytes() == parts[0].to_bytes()
    assert groups_of(parts[0]).by_label[0].dropped == (labels > MOST_LABELS)


@pytest.mark.slow
@pytest.mark.parametrize("family", [EntropySketch, SpectrumSketch])
@pytest.mark.parametrize("shares", [[0.99, 0.01], [0.4, 0.3, 0.15, 0.1, 0.05]])
def test_intervals_hold_the_truth(family, shares):
    covered = 0
    for seed in range(60):
        random = np.random.default_rng(seed)
        odds = np.exp(seed % 4 * random.standard_normal((len(shares), 3000)))
        odds *= np.arange(1, 3001) ** -(seed % 3 / 2)
        table = random.poisson(odds / odds.sum(axis=1, keepdims=True) * 1e5 * np.c_[shares])
        cores = map(core_of, sketched(lambda seed: family(512, seed), table, seed))
        found = label_information(cores, 0.95)
        covered += found.low <= exact_bits(table) * math.log(2) <= found.high
    assert covered >= 54  # two standard errors under 95%


def test_a_rare_label_with_far_more_keys_is_read_at_a_deeper_level():
    table = np.zeros((2, 50_000), np.int64)
    table[0, :10], table[1] = 10**7, 1
    found = label_information(
        map(core_of, sketched(lambda seed: SpectrumSketch(256), table, 0)), 0.95
    )
    assert found.low <= exact_bits(table) * math.log(2) <= found.high < 1.2 * found.low


def test_chance_is_what_unrelated_labels_give():
    random = np.random.default_rng(0)
    table = random.poisson(np.outer([9, 1, 0.1], np.ones(20_000)))
    cores = list(map(core_of, sketched(SpectrumSketch, table, 0)))
    chance = Mixture(cores, table.sum(axis=1) / table.sum()).chance()
    assert chance == pytest.approx(label_information(cores, 0.95).value, rel=0.05)


@pytest.mark.parametrize("asked", [{"given": "label", "by": "group"}, {"sketch": SpectrumSketch()}])
def test_an_answer_has_its_json_fields_as_attributes(rare, asked):
    answer = next(summarize(rare[:999], "key", **asked).answers(correct=True))
    for name, held in json.loads(json.dumps(answer.to_dict())).items():
        found = getattr(answer, name)
        if name in answer.related:
            assert held.items() <= found.to_dict().items()
        elif name not in ("entropy", "orders"):
            assert found == held
    assert answer.tsallis is None
