"""The bulk paths, against the slow and obvious one: a public sketch for each group."""

import json
import os
import pickle
import threading
import zlib
from collections import Counter, defaultdict
from functools import partial

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrosketch import (
    CompressedCounting,
    CorruptSketchError,
    EntropySketch,
    EntrosketchError,
    Summary,
    WeightOverflowError,
    _native,
    summarize,
)
from entrosketch.cli.main import main
from entrosketch.keys.weights import as_weights
from entrosketch.questions import answering, bank, manifest, stored, waiting_rows
from entrosketch.questions.index import Index, numbered
from entrosketch.questions.ordering import label_order
from entrosketch.questions.summary import groups_of, merge_files
from entrosketch.sketches import storage
from entrosketch.sketches.base import core_of
from entrosketch.sketches.spectrum_sketch import SpectrumSketch
from tests.questions.bundles import seal_bundle
from tests.support import bits_of_weights

BLANKS = [EntropySketch(64, 3), SpectrumSketch(64, 3), CompressedCounting(8, seed=3)]


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    """So that small inputs cross every boundary between blocks."""
    monkeypatch.setattr(answering, "_ANSWERS_A_BLOCK", 16)
    monkeypatch.setattr(waiting_rows, "_MOST_HASHES", 100)
    monkeypatch.setattr(bank, "_BLOCK_BYTES", 700)
    monkeypatch.setattr(stored, "_BLOCK_BYTES", 500)
    monkeypatch.setattr(stored, "_PARTS_A_BLOCK", 3)
    monkeypatch.setattr(manifest, "_GROUPS_A_STEP", 7)
    monkeypatch.setattr(manifest, "_BYTES_A_STEP", 100)


def visits(seed=0, rows=1500):
    """Groups from one row to hundreds, so that some stay tables and some fold."""
    random = np.random.default_rng(seed)
    hosts = random.zipf(1.5, rows) % 40
    return pa.table(
        {
            "host": [f'h{n}"]],[é' if n % 7 else None for n in hosts],
            "user": pa.array(random.integers(0, 300, rows), mask=random.random(rows) < 0.1),
            "page": random.integers(0, 3, rows),
            "bytes": random.integers(1, 3000, rows),
            "share": np.where(hosts % 2, random.random(rows), 1),
        }
    )


def printed(capsys, *words):
    assert main(list(map(str, words))) == 0
    return capsys.readouterr()


@pytest.mark.parametrize("weight", [None, "bytes", "share"])
@pytest.mark.parametrize("blank", BLANKS, ids=lambda blank: type(blank).__name__)
def test_each_group_is_stored_and_answered_as_a_sketch_of_its_own(blank, weight):
    table, own = visits(), defaultdict(blank.copy)
    for row in table.to_pylist():
        own[row["host"]].add(row["user"], row.get(weight, 1))
    summary = summarize(table, "user", by="host", weight=weight, sketch=blank)
    data = summary.to_bytes()
    fields, parts = storage.open_bundle(storage.unseal(data)[1])
    assert data == seal_bundle(fields, list(map(bytes, parts)))
    assert list(map(bytes, parts)) == [own[group[1][0]].to_bytes() for group in fields["groups"]]
    assert Summary.from_bytes(data).to_bytes() == data
    for answer in summary.answers():
        sketch = own[answer.group["host"]]
        assert (answer.total, answer.missing) == (sketch.total, sketch.missing)
        if answer.entropy.exact or isinstance(blank, CompressedCounting):
            assert answer.entropy == sketch.entropy()
        else:
            assert answer.entropy.value == pytest.approx(
                min(sketch.entropy().value, np.log2(answer.events))
            )


@settings(max_examples=60, deadline=None)
@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.integers(1, 30), st.integers(-3, 2000) | st.floats(-2, 2))
    )
)
def test_tables_are_read_as_their_sums(rows):
    blank = core_of(EntropySketch())
    held, sums = bank.bank_of(blank), defaultdict(Counter)
    held.grow(4)
    rows = [(place, key, round(weight * 8) / 8) for place, key, weight in rows]
    places, keys, weights = np.array(rows).reshape(-1, 3).T
    waiting = waiting_rows.WaitingRows()
    for part in np.array_split(np.arange(len(rows)), 3):
        waiting.add(places[part], [keys[part].astype(np.uint64)], as_weights(weights[part]))
    waiting.send(held, 4)
    for place, key, weight in rows:
        sums[place][key] += weight
    starts, hashes, weights = held.entries(np.arange(4))
    for place in range(4):
        wanted = sorted((key, weight) for key, weight in sums[place].items() if weight)
        span = slice(*starts[place : place + 2])
        assert list(zip(hashes[span], weights[span], strict=True)) == wanted
        if all(weight > 0 for _, weight in wanted):
            _, distinct, counts = held.frequencies(np.array([place]))
            tally = Counter(weight for _, weight in wanted)
            assert list(zip(distinct, counts, strict=True)) == sorted(tally.items())


def test_the_index_numbers_values_as_a_dict_does():
    values = np.random.default_rng(0).integers(0, 5000, 20_000) << 40
    index, seen = Index(), {}
    for part in np.split(values, 4):
        wanted = [seen.setdefault(value, len(seen)) for value in part.tolist()]
        numbers, firsts = index.add(part)
        assert numbers.tolist() == wanted
        assert numbers[firsts].tolist() == list(range(len(seen) - len(firsts), len(seen)))
    assert index.find(np.array([values[0], 1])).tolist() == [0, -1]
    numbers, _ = numbered(np.array([0.5, 0.5, 0.5, 2]), np.array([True, False, True, True]))
    assert numbers.tolist() == [0, 1, 0, 2]


def test_the_kernels_refuse_what_is_out_of_range():
    held, one, far = _native.Bank(core_of(EntropySketch())), np.ones(1, int), np.array([2])
    held.grow(2)
    for call in (
        lambda: held.update(one, None, None, far, 1, 0, 99, 1),
        lambda: held.update(one, None, None, -one, 1, 0, 99, 1),
        lambda: held.update(one, None, None, np.array([0, 0, 1]), 1, 0, 99, 1),
        lambda: _native.arrange(np.zeros(1, np.uint32), one, far, np.empty(2)),
        lambda: held.update(np.ones(2, int), one, None, far, 1, 0, 99, 1),
        lambda: held.combine(one, held, far, False),
        lambda: held.take(0, core_of(SpectrumSketch()), False),
        lambda: held.store(one, one * 0, bytes(40), np.empty(43, np.uint8)),
        lambda: held.load(one, one, far * 50, bytes(40), bytes(99), False),
        lambda: _native.tally_codes(np.array([-1], np.int32), one),
    ):
        with pytest.raises(ValueError, match=r"range|short|kind|no such|outside"):
            call()


def test_labels_sort_as_numbers_then_text_then_the_missing():
    wanted = ["-inf", "-2", "01", "1", "1.0", " 2 ", "1_0", "1e3", "1.2.3", "Z", "a", "nan", None]
    labels = np.array(wanted[::-1], object)
    assert labels[label_order([labels])].tolist() == wanted
    outer, inner = np.array([["b", "a", "b", "a"], ["10", "9", "9", None]], object)
    assert label_order([outer, inner]).tolist() == [1, 3, 2, 0]


@pytest.mark.parametrize("blank", BLANKS, ids=lambda blank: type(blank).__name__)
def test_files_merge_as_summaries_do(tmp_path, blank):
    paths = [tmp_path / f"{day}.esk" for day in range(3)]
    for day, keys in enumerate([["user", "page", "bytes"], ["page", "bytes", "user"], [2, 3, 4]]):
        summarize(visits(day, 200), keys, by="host", sketch=blank).save(paths[day])
    rows = pa.concat_tables(visits(day, 200) for day in range(3))
    whole = summarize(rows, ["user", "page", "bytes"], by="host", sketch=blank)
    assert merge_files(paths).to_bytes() == whole.to_bytes()
    assert list(merge_files(paths, paths).answers()) == []
    whole.merge(whole)
    assert whole.to_bytes() == merge_files(paths * 2).to_bytes()


def test_an_overflow_in_one_group_changes_no_group():
    def of(groups, weights):
        return summarize({"g": groups, "w": weights}, "g", by="g", weight="w")

    summary = of(["a", "z"], [1, 2**52])
    before = summary.to_bytes()
    with pytest.raises(WeightOverflowError):
        summary.merge(of(["a", "new", "z"], [1, 1, 1]))
    assert summary.to_bytes() == before


def test_damage_inside_a_resealed_summary_is_refused_or_harmless():
    data = summarize(visits(rows=12), "user", by="page", weight="share").to_bytes()
    sketches_start = data.index(storage.MAGIC, 1) - storage.LENGTH.size
    for at in range(storage.HEADER.size, len(data) - 4):
        wrong = bytearray(data[:-4])
        wrong[at] ^= 0x11
        try:
            list(Summary.from_bytes(wrong + storage.CHECKSUM.pack(zlib.crc32(wrong))).answers())
        except CorruptSketchError:
            continue
        assert at < sketches_start


def test_a_summary_loads_from_a_pipe_and_with_its_json_laid_out_otherwise(tmp_path):
    data = summarize(visits(), "user", by="host").to_bytes()
    fields, parts = storage.open_bundle(storage.unseal(data)[1])
    text = json.dumps({"also": {"a": 1, "groups": [[]]}} | fields, indent=1).encode()
    other = storage.seal(3, [storage.LENGTH.pack(len(p)) + p for p in [text, *parts]])
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[other]).start()
    loaded = Summary.load(pipe)
    assert (loaded.to_bytes(), list(groups_of(loaded).extra)) == (data, ["also"])


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--by host --by page --key user --key bytes --cells 64", {}),
        ("--by host --key user --given page --method spectrum --cells 64", {}),
        ("--by host --key user --weight share --order 0,0.5 --cells 64", {"orders": [0, 0.5]}),
        ("--by page --key user --method projections --projections 8", {}),
    ],
)
def test_json_lines_and_the_arrow_table_are_the_answers(tmp_path, capsys, flags, options):
    path, saved = tmp_path / "t.parquet", tmp_path / "t.esk"
    pq.write_table(visits(), path)
    correct = "projections" not in flags
    flags = flags.split() + ["--correct"] * correct
    lines = printed(capsys, "estimate", path, *flags, "--json", "--save", saved).out.splitlines()
    summary, options = Summary.load(saved), options | {"correct": correct}
    if "--method" not in flags:
        options.setdefault("orders", ())
    answers = list(summary.answers(**options))
    assert lines == [json.dumps(answer.to_dict()) for answer in answers]
    for row, answer in zip(summary.to_arrow(**options).to_pylist(), answers, strict=True):
        flat = {k: v for k, v in answer.to_dict().items() if not isinstance(v, dict | list)}
        flat |= answer.group | {f"{name}_low": e.low for name, e in answer.related.items()}
        flat |= {f"renyi_{n:g}": e["renyi"].value for n, e in (answer.orders or {}).items()}
        assert {name for name in flat if row.get(name) != flat[name]} <= {"confidence", "delta"}


def test_a_group_column_keeps_its_values_beside_an_answer_of_the_same_name():
    summary = summarize({"total": [7], "group_total": [8], "k": [1]}, by=["total", "group_total"])
    (row,) = summary.to_arrow().to_pylist()
    assert (row["group_group_total"], row["group_total"], row["total"]) == ("7", "8", 1)
    summary.subtract(summary)
    assert summary.to_arrow().shape == (0, len(row))


def test_the_table_lines_up_wide_characters(tmp_path, capsys):
    (path := tmp_path / "t.csv").write_text("city,n\n東京,1\n東京,2\nRome,1\n,1\n")
    found = printed(capsys, "estimate", path, "--by", "city", "--order", 2)
    assert found.out.splitlines() == [
        "city       key  entropy (bits)  95% interval  effective values  events  distinct     H2"
        "  note",
        "Rome       n             0.000         exact              1.00       1         1  0.000",
        "東京       n             1.000         exact              2.00       2         2  1.000"
        "  undersampled",
        "(missing)  n             0.000         exact              1.00       1         1  0.000",
    ]
    assert found.err == ""


def test_independent_columns_are_called_undersampled_and_corrected(tmp_path, capsys):
    x, y = np.random.default_rng(0).integers(0, 100, (2, 1000))
    pq.write_table(pa.table({"x": x, "y": y}), path := tmp_path / "t.parquet")
    assert "mutual information lower" in printed(capsys, "estimate", path, "--given", "y").err
    found = printed(capsys, "estimate", path, "--given", "y", "--correct", "--json")
    result = json.loads(found.out)
    assert (found.err, result["undersampled"]) == ("", True)
    assert result["mutual_information"]["value"] > 3
    assert result["corrected_mutual_information"]["low"] == 0


def test_no_answer_has_more_values_than_rows():
    rows = {"g": np.arange(40).repeat(1100), "k": np.arange(44_000), "w": np.full(44_000, 9)}
    found = summarize(rows, "k", by="g", weight="w").to_arrow()
    assert max(found["perplexity"].to_pylist()) <= 1100
    assert max(found["high"].to_pylist()) == pytest.approx(np.log2(1100))


def test_orders_are_refused_where_they_are_not_known():
    for blank in (BLANKS[0], BLANKS[2]):
        with pytest.raises(EntrosketchError, match="--order or SpectrumSketch"):
            list(summarize(visits(), "user", sketch=blank).answers(orders=[2]))


@pytest.mark.parametrize("question", [{}, {"exact": True}, {"by": "c0"}, {"given": "c1"}])
def test_wide_dictionary_columns_count_as_their_plain_values(tmp_path, question):
    random = np.random.default_rng(0)
    words = np.array(["", None, *map(str, range(3000))])
    columns = {f"c{n}": words[random.integers(0, 4 + n**4, 3000)] for n in range(7)}
    path = tmp_path / "t.parquet"
    pq.write_table(pa.table(columns), path, row_group_size=1000)
    coded = pa.table(
        {n: pa.array(c).dictionary_encode(null_encoding="encode") for n, c in columns.items()}
    )
    plain = list(summarize(pa.table(columns).to_reader(), **question).answers())
    assert list(summarize(path, **question).answers()) == plain
    assert list(summarize(coded, **question).answers()) == plain


@pytest.mark.parametrize("last", [None, 1, -1, 0.5, 2**52])
def test_exact_counts_with_any_last_weight(last):
    random = np.random.default_rng(0)
    keys, weights = random.integers(0, [[3000], [4]], (2, 20_000))
    keys[-1], weights = keys[weights.argmax()], np.append(weights[:-1], last or 1)
    rows = pa.table({"k": pa.array(keys, mask=keys == 7), "few": keys % 3, "w": weights})
    stream = pa.RecordBatchReader.from_batches(rows.schema, rows.to_batches(400))
    ask = partial(summarize, stream, ["k", "few"], weight=last and "w", exact=True)
    if last == 2**52:
        with pytest.raises(WeightOverflowError):
            ask()
        return
    summary, sums = ask(), np.delete(np.bincount(keys, last and weights), 7)
    answers = list(summary.answers(orders=[0]))
    assert [a.related["distinct"].value for a in answers] == [np.count_nonzero(sums), 3]
    assert answers[0].total == sums.sum()
    assert answers[0].entropy.value == pytest.approx(bits_of_weights(sums[sums > 0]), rel=1e-12)
    assert list(pickle.loads(pickle.dumps(summary)).answers(orders=[0])) == answers


@pytest.mark.parametrize("kind", [np.int8, np.uint16, np.int32, np.uint32, np.int64, np.uint64])
def test_integers_in_a_narrow_range_are_tallied_to_the_same_bytes(kind):
    steps = np.random.default_rng(0).integers(0, 256, 6000).astype(kind)
    for values in (kind(np.iinfo(kind).min) + steps, kind(np.iinfo(kind).max) - steps):
        column, sketch = pa.array(values, mask=steps == 3)[5:], EntropySketch()
        sketch.update(column)
        summary = summarize({"n": column})
        assert EntropySketch.from_bytes(summary.to_bytes()).to_bytes() == sketch.to_bytes()
        assert next(summary.answers()).missing == sketch.missing


@pytest.mark.parametrize("threads", [2, 5, 99])
def test_threads_share_the_groups_and_change_no_byte(threads):
    random = np.random.default_rng(0)
    places, hashes = random.zipf(1.3, 600_000) % 500, random.integers(0, 5000, 600_000, np.uint64)

    def counted(threads):
        held, waiting = bank.bank_of(core_of(EntropySketch(64))), waiting_rows.WaitingRows()
        held.grow(1000)
        waiting.add(places, [hashes, hashes[::-1].copy()], None)
        waiting.send(held, 500, threads=threads)
        return held.memory, [held.core(number).body() for number in range(0, 1000, 3)]

    assert counted(threads) == counted(1)


def test_sketches_that_grow_past_the_limit_are_refused():
    rows = {"g": np.arange(20_000) % 10, "k": np.arange(20_000)}
    with pytest.raises(EntrosketchError, match="10 groups pass the memory limit of 2 MB"):
        summarize(rows, "k", by="g", sketch=SpectrumSketch(), max_memory=2 * 10**6)


@pytest.mark.parametrize("kind", [pl.String, pl.Categorical, pl.Binary])
def test_polars_columns_label_their_groups(kind):
    hosts = ["a name too long to lie in its view", None, "b", "b"]
    frame = pl.DataFrame({"host": pl.Series(hosts).cast(kind), "k": range(4)})
    found = summarize(frame, "k", by="host").to_arrow()
    assert found.select(["host", "events"]).to_pydict() == {
        "host": [hosts[0], "b", None],
        "events": [1, 2, 1],
    }


def test_a_correction_with_no_ceiling_keeps_its_value():
    (answer,) = summarize({"id": np.arange(500)}).answers(correct=True)
    found = answer.to_dict()["corrected_entropy"]
    assert (found["value"] > answer.entropy.value, found["high"]) == (True, None)
