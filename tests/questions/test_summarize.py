import datetime as dt
import gzip
import math
from collections import defaultdict
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
import pytest

from entrosketch import (
    EntropySketch,
    EntrosketchError,
    InputError,
    NegativeWeightError,
    WeightOverflowError,
    entropy,
    summarize,
)
from tests.support import bits_of_keys, bits_of_weights


def write_csv(path, header, rows):
    lines = [header, *(",".join("" if v is None else str(v) for v in row) for row in rows)]
    path.write_text("\n".join(lines) + "\n")
    return path


def only(summary, **options):
    (answer,) = summary.answers(**options)
    return answer


@pytest.fixture(scope="module")
def clicks(tmp_path_factory):
    random = np.random.default_rng(0)
    query = random.zipf(1.3, 300_000) % 50_000
    rows = list(
        zip(query.tolist(), (query // 3 + random.integers(0, 4, len(query))).tolist(), strict=True)
    )
    return write_csv(tmp_path_factory.mktemp("log") / "clicks.csv", "query,url", rows), rows


def test_files_give_what_the_library_gives(clicks):
    path, rows = clicks
    queries, urls = zip(*rows, strict=True)
    assert [(a.key, a.entropy) for a in summarize(path).answers()] == [
        ("query", entropy(queries)),
        ("url", entropy(urls)),
    ]
    joint = only(summarize(path, [1, "URL"], joint=True))
    assert (joint.key, joint.entropy, joint.events) == ("query,url", entropy(rows), len(rows))
    large = EntropySketch(2**18, seed=4)
    assert only(summarize(path, "url", sketch=large)).entropy == entropy(urls, cells=2**18, seed=4)
    assert large.total == 0


@pytest.mark.parametrize("exact", [True, False])
def test_conditional_entropy_and_mutual_information(clicks, exact):
    path, rows = clicks
    query, url, both = (bits_of_keys(keys) for keys in (*zip(*rows, strict=True), rows))
    answer = only(summarize(path, "url", given="query", exact=exact))
    truths = {"mutual_information": query + url - both, "key_entropy": url}
    truths |= {"given_entropy": query, "joint_entropy": both}
    for estimate, truth in [
        (answer.entropy, both - query),
        *((answer.related[n], t) for n, t in truths.items()),
    ]:
        assert estimate.exact == exact
        assert estimate.low - 1e-9 <= truth <= estimate.high + 1e-9
    assert answer.perplexity == pytest.approx(2**answer.entropy.value)


@pytest.mark.slow
def test_intervals_allow_for_every_term_even_when_columns_share_values(tmp_path):
    path = tmp_path / "pairs.parquet"
    values = np.arange(30_000)
    pq.write_table(pa.table({"a": values, "b": values[::-1]}), path)
    trials, truth = 300, math.log2(len(values))
    errors, covered = [], 0
    for seed in range(trials):
        answer = only(summarize(path, "a", given="b", sketch=EntropySketch(128, seed)))
        information = answer.related["mutual_information"]
        covered += information.low <= truth <= information.high and answer.entropy.low == 0
        errors.append([answer.related[name].value for name in ("key_entropy", "given_entropy")])
    assert covered / trials >= 0.9 - 3 * math.sqrt(0.9 * 0.1 / trials)  # two 95% intervals
    assert abs(np.corrcoef(np.transpose(errors))[0, 1]) < 3 / math.sqrt(trials)


def test_all_terms_count_the_same_rows(tmp_path):
    rows = [("a", "x", 1), ("b", "x", 1), ("c", None, 1), (None, "y", 1), ("d", "z", None)]
    answer = only(
        summarize(write_csv(tmp_path / "t.csv", "k,g,w", rows), "k", given="g", weight="w")
    )
    assert (answer.entropy.value, answer.events, answer.missing, answer.total) == (1, 2, 3, 2)
    assert answer.related["mutual_information"].value == 0


def test_groups_match_plain_counting(tmp_path):
    random = np.random.default_rng(1)
    rows = [
        (g or None, k or None, w)
        for g, k, w in random.integers(0, [300, 30, 9], (200_000, 3)).tolist()
    ]
    groups = defaultdict(lambda: defaultdict(list))
    for group, key, weight in rows:
        groups[group and str(group)][key].append(weight)
    path = write_csv(tmp_path / "t.csv", "g,k,w", rows)
    answers = list(summarize(path, by="g", weight="w").answers())
    assert [answer.group["g"] for answer in answers] == [*map(str, range(1, 300)), None]
    for answer in answers:
        keys = groups[answer.group["g"]]
        assert answer.missing == len(keys.pop(None, []))
        assert answer.events == sum(map(len, keys.values()))
        assert answer.entropy.value == pytest.approx(bits_of_weights(map(sum, keys.values())))


def test_too_many_groups_are_refused(clicks):
    with pytest.raises(EntrosketchError, match="groups pass the memory limit of 1 MB"):
        summarize(clicks[0], "url", by="query", max_memory=10**6)


def test_values_and_counts_are_different_questions(tmp_path):
    path = write_csv(tmp_path / "t.csv", "n", [[n] for n in range(1, 6)])
    assert f"{only(summarize(path, 'n')).entropy:.3f}" == "2.322"
    assert f"{only(summarize(path, weight='n')).entropy:.3f}" == "2.149"


def test_negative_weights_delete_and_too_many_name_their_group(tmp_path):
    rows = [("x", "a", 3), ("x", "b", 2), ("x", "c", 5), ("x", "a", -1), ("x", "c", -5)]
    path = write_csv(tmp_path / "t.csv", "g,k,w", rows)
    assert only(summarize(path, "k", weight="w")).entropy.value == 1
    write_csv(path, "g,k,w", [*rows, ("y", "a", -1)])
    with pytest.raises(NegativeWeightError, match="k, g = 'y'"):
        list(summarize(path, "k", weight="w", by="g").answers())


def test_an_overflow_names_its_file(tmp_path):
    path = write_csv(tmp_path / "big.csv", "k,w", [("a", 2**60)])
    with pytest.raises(WeightOverflowError, match=r"big\.csv: column 'w'"):
        summarize(path, "k", weight="w")


TYPED = pa.table(
    {
        "integer": [7, -1, 2**62],
        "text": ["007", "7", "NA"],
        "float": [7.0, 0.1, 1e-7],
        "single": pa.array([7.0, 0.1, 3.25], pa.float32()),
        "decimal": [Decimal("1.50"), Decimal("2.00"), Decimal("0.01")],
        "flag": [True, False, None],
        "date": [dt.date(2024, 1, day) for day in (1, 2, 3)],
        "time": [dt.time(1), dt.time(1, 2, 3), dt.time(1, 2, 3, 500_000)],
        "moment": [dt.datetime(2024, 1, 2, 3, 4, 5, micros) for micros in (0, 1000, 7)],
        "zoned": pa.array([0, 1, 1500], pa.timestamp("ms", "Europe/Paris")),
    }
)
WRITERS = {
    "pyarrow": lambda path: pyarrow.csv.write_csv(TYPED, path),
    "pandas": lambda path: pd.DataFrame(TYPED.to_pandas()).to_csv(path, index=False),
    "polars": lambda path: pl.from_arrow(TYPED).write_csv(path),
    "duckdb": lambda path: duckdb.from_arrow(TYPED).write_csv(str(path)),
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_csv_and_a_parquet_file_of_the_same_data_count_no_key_twice(tmp_path, writer):
    text, typed = tmp_path / "t.csv", tmp_path / "t.parquet"
    WRITERS[writer](text)
    pq.write_table(TYPED, typed)
    alone = {a.key: a.entropy.value for a in summarize(typed).answers()}
    for files in ([text, typed], [typed, text]):
        assert {a.key: a.entropy.value for a in summarize(files).answers()} == alone
        assert len(list(summarize(files, "text", by=["float", "flag", "zoned"]).answers())) == 3


def test_text_is_read_as_the_type_beside_it_however_that_file_is_packed(tmp_path):
    text, table = write_csv(tmp_path / "t.csv", "x", [[1.0], [2.0]]), pa.table({"x": [1.0, 2.0]})
    with gzip.open(tmp_path / "t.parquet.gz", "wb") as packed:
        pq.write_table(table, packed)
    with pa.ipc.new_stream(tmp_path / "t.arrows", table.schema) as stream:
        stream.write(table)
    for typed in (tmp_path / "t.parquet.gz", tmp_path / "t.arrows"):
        for files in ([text, typed], [typed, text]):
            assert only(summarize(files)).entropy.value == 1


def test_text_is_parsed_only_on_request(tmp_path):
    path = write_csv(tmp_path / "t.csv", "price", [["7"], ["7.0"], ["0.7e1"], ["+7"]])
    assert only(summarize(path, "price")).entropy.value == 2
    assert only(summarize(path, "price", parse={"price": "number"})).entropy.value == 0
    write_csv(path, "price", [["7"], ["8"], ["seven"], ["9"]])
    with pytest.raises(InputError, match=r"t\.csv, line 4: 'seven' .* is not a number"):
        summarize(path, "price", parse={"price": "number"})


def test_later_files_are_matched_by_name(tmp_path):
    (tmp_path / "0.csv").touch()
    write_csv(tmp_path / "1.csv", "key,count", [("a", 1)])
    write_csv(tmp_path / "2.csv", "Count,extra,KEY", [(1, "x", "b")])
    summary = summarize(tmp_path, "key", weight="count")
    assert (only(summary).key, only(summary).entropy.value) == ("key", 1)


def test_a_json_field_must_be_in_some_file(tmp_path):
    (tmp_path / "1.jsonl").write_text('{"a": 1}\n')
    (tmp_path / "2.jsonl").write_text('{"b": 2}\n')
    assert [(a.events, a.missing) for a in summarize(tmp_path, ["a", "b"]).answers()] == [
        (1, 1)
    ] * 2
    with pytest.raises(InputError, match="no column 'c'"):
        summarize(tmp_path, "c")
