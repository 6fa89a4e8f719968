"""The same table never drifts, however it is saved, and each value is read as what it is."""

import datetime as dt
import itertools
import json
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import entrosketch as es
from entrosketch.keys.chunks import CHUNK_ROWS
from tests.profiles.support import write_csv

MOMENTS = st.datetimes(dt.datetime(1950, 1, 1), dt.datetime(2100, 1, 1))
# Each kind's values, and two ways in which writers spell them.
KINDS = {
    "integer": (st.integers(-(10**12), 10**12), str, lambda n: f"{n}.0"),
    "number": (st.integers(-(10**7), 10**7).map(lambda n: n / 100), repr, lambda x: f"{x:.9E}"),
    "boolean": (st.booleans(), str, lambda flag: str(flag).upper()),
    "timestamp": (
        MOMENTS.map(lambda moment: moment.replace(microsecond=0)),
        str,
        lambda moment: moment.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    ),
    "date": (MOMENTS.map(dt.datetime.date), str, lambda day: day.strftime("%Y/%m/%d 00:00")),
    "time": (st.times().map(lambda t: t.replace(microsecond=0)), str, lambda t: f"{t}.000"),
    "code": (st.integers(0, 99).map(lambda n: f"{n:03}"), str, str),
    "word": (st.text("abcø,é", min_size=1, max_size=5), str, str),
    "padded": (st.from_regex(r"[ \t]?[xyz]{1,3}( x)? {0,3}", fullmatch=True), str, str.strip),
    "answer": (st.booleans(), *[("No", "Yes").__getitem__] * 2),
}


@st.composite
def tables(draw):
    random = np.random.default_rng(draw(st.integers(0, 99)))
    table = {}
    for kind, (values, *_) in KINDS.items():
        pool = draw(st.lists(values, min_size=1, max_size=4)) + [None] * draw(st.booleans())
        table[kind] = [pool[0], *(pool[at] for at in random.integers(0, len(pool), 59))]
    return table


def forms_of(table, folder):
    spelt = [
        {k: [None if v is None else KINDS[k][way](v) for v in table[k]] for k in table}
        for way in (1, 2)
    ]
    yield write_csv(folder / "plain.csv", **spelt[0])
    yield write_csv(folder / "other.csv", **spelt[1])
    records = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
    (folder / "t.jsonl").write_text("\n".join(json.dumps(r, default=str) for r in records))
    yield folder / "t.jsonl"
    pq.write_table(pa.table(table), folder / "typed.parquet")
    yield folder / "typed.parquet"
    yield pl.DataFrame(table)
    frame = pd.DataFrame(table, index=np.arange(60) ** 2)
    frame["date"] = pd.to_datetime(frame["date"])
    frame.to_parquet(folder / "indexed.parquet")
    yield from (frame, folder / "indexed.parquet")


def assert_same(one, other):
    verdicts = {c.key: (c.drift, c.unknown, c.divergence.value) for c in es.compare(one, other)}
    assert verdicts == dict.fromkeys(KINDS, (False, False, 0))


@pytest.mark.slow
@settings(max_examples=3, deadline=None, derandomize=True, phases=[Phase.generate])
@given(tables())
def test_the_same_table_never_drifts(tmp_path_factory, table):
    folder = tmp_path_factory.mktemp("forms")
    forms = list(forms_of(table, folder))
    saved = [folder / f"{number}.esk" for number in range(len(forms))]
    for form, path in zip(forms, saved, strict=True):
        es.profile(form).save(path)
    # Equality is transitive, so a ring of pairs stands for all of them.
    rings = itertools.product((forms, saved), repeat=2)
    for one, other in (p for a, b in rings for p in zip(a, [*b[1:], b[0]], strict=True)):
        assert_same(one, other)


@pytest.mark.slow
@settings(max_examples=2, deadline=None, derandomize=True, phases=[Phase.generate])
@given(tables())
def test_a_workbook_is_the_same_table_too(tmp_path_factory, table):
    """Apart, since each reading of a workbook starts a process."""
    folder = tmp_path_factory.mktemp("forms")
    pd.DataFrame(table).to_excel(folder / "t.xlsx", index=False, startcol=2, startrow=1)
    found = es.compare(folder / "t.xlsx", pa.table(table))
    assert not found.drift
    for form in forms_of(table, folder):
        assert_same(found.before, form)


@pytest.mark.parametrize(
    ("texts", "kind", "distinct", "misfits"),
    [
        (["2", "2.0", "2e0", "-0", "0"], "integer", 2, 0),
        (["2.50", "2.5", "NA", "NA", "NA", "nan", "inf"], "number", 3, 3),
        (["1,5", "1,50", "1.234,5"], "number", 2, 0),
        (["TRUE", "True", "false"], "boolean", 2, 0),
        (["2024-03-01T07:00:00+01:00", "1 Mar 2024 06:00"], "timestamp", 1, 0),
        (["2024-03-01"] * 19 + ["soon"], "date", 2, 1),
        (["007"] + ["7"] * 99, "text", 2, 0),
        (["+4930123456", "4930123456"], "text", 2, 0),
        (["1.10", "1.1", "1.2.3"], "text", 3, 0),
        (["192.168.100.200", "192.168.100.201"], "text", 2, 0),
        (["1,234", "1234"], "text", 2, 0),
        (["01/02/2024", "02/01/2024"], "text", 2, 0),
        (["1" * 30, "1" * 29 + "2"], "integer", 2, 0),
        (["NA", "null"], "text", 2, 0),
    ],
)
@pytest.mark.parametrize("encode", [pa.array, lambda texts: pa.array(texts).dictionary_encode()])
def test_text_is_read_as_the_kind_that_nearly_all_of_it_is(texts, kind, distinct, misfits, encode):
    (column,) = es.profile({"x": encode(texts)})
    assert (column.type, column.distinct.value, column.misfits) == (kind, distinct, misfits)


@pytest.mark.parametrize(
    ("usual", "late", "kind", "distinct"),
    [
        (["1.1", "1.10"], ["007"], "text", 3),
        (["1.1", "1.10"], ["none of these"], "number", 2),
        (["NA", "NA"], ["1.1", "1.10"], "number", 2),
        (["2024-03-01"] * 2, ["2024-03-01 00:00", "2024-03-01 00:01"], "timestamp", 2),
    ],
)
def test_the_kind_is_the_whole_columns_in_any_order(usual, late, kind, distinct):
    texts = usual * (CHUNK_ROWS // 2) + late
    for order in (texts, texts[::-1]):
        (column,) = es.profile(pa.table({"x": order}))
        assert (column.type, column.distinct.value) == (kind, distinct)


def test_a_stream_that_changes_its_kind_says_so():
    batches = [pa.record_batch({"x": [text] * CHUNK_ROWS}) for text in ("1.5", "word")]
    found = es.profile(pa.RecordBatchReader.from_batches(batches[0].schema, batches))
    assert (found["x"].type, found["x"].rows) == (None, 2 * CHUNK_ROWS)
    assert "cannot be read again" in found.warnings[0]


def test_padding_is_drift_only_where_no_format_could_have_dropped_it(tmp_path):
    names = [f"name {n}" for n in range(3000)] * 2 + [""] * 600
    padded = {"x": pa.array([name.ljust(12) for name in names]), "y": [1] * len(names)}
    text = es.profile(write_csv(tmp_path / "t.csv", x=names, y=padded["y"]))
    same = es.compare(es.profile(padded), text, strict=True)["x"]
    assert (same.reasons, same.divergence.value) == ((), pytest.approx(0, abs=1e-9))
    assert same.findings == (("padding", "values with spaces around them: 100% → 0%"),)
    assert es.compare(padded | {"x": names}, padded)["x"].reasons == ("padding",)


def test_booleans_that_are_spelt_otherwise_still_drift():
    flags = es.profile({"x": [True] * 300 + [False] * 100})
    assert not es.compare(flags, es.profile({"x": ["Y", "yes", "1", "no"] * 100})).drift
    assert es.compare(flags, es.profile({"x": ["N", "no", "0", "yes"] * 100})).drift


def test_dates_that_could_be_read_two_ways_ask_for_their_format(tmp_path):
    days = [dt.date(2024, 3, day) for day in range(1, 29)] * 9
    text = write_csv(tmp_path / "t.csv", day=[f"{day:%d/%m/%Y}" for day in days])
    assert "give --time-format" in es.compare({"day": days}, text).warnings[0]
    found = es.compare({"day": days}, text, time_format="%d/%m/%Y")
    assert (found.drift, list(found.warnings)) == (False, [])


def test_a_misfit_is_a_finding_and_the_other_columns_are_compared(tmp_path):
    typed = {"qty": np.arange(1000) % 4 * 1.0, "plan": ["a", "b"] * 500}
    text = write_csv(tmp_path / "t.csv", qty=["oops", *typed["qty"][1:]], plan=["a"] * 1000)
    found = es.compare(typed, text)
    assert [(change.key, change.drift) for change in found] == [("plan", True), ("qty", False)]
    assert "such as 'oops': 0% → 0.1%" in dict(found["qty"].findings)["type"]
    assert es.compare(typed, text, strict=True)["qty"].reasons == ("type", "new")


@pytest.mark.parametrize("values", [40, 9000])
def test_digits_that_a_format_drops_are_no_drift(values):
    miles = np.random.default_rng(0).integers(0, values, 60_000) * 1.15078
    written = np.array([float(f"{x:.15g}") for x in miles])
    found = es.compare({"x": miles}, {"x": written}, strict=True)["x"]
    assert (found.reasons, [check for check, _ in found.findings]) == ((), ["rounding"])
    assert es.compare({"x": miles}, {"x": miles.round(-1)}).drift


def test_times_that_json_wrote_as_numbers_are_the_same_times():
    frame = pd.DataFrame({"day": pd.date_range("1975-03-01", periods=9).repeat(40)})
    numbers = {"day": frame["day"].to_numpy().astype("M8[ms]").astype(int)}
    assert not es.compare(es.profile(numbers), frame).drift
    assert es.compare(frame, {"day": numbers["day"] - 10**10}).drift


def test_groups_are_matched_by_value(tmp_path):
    text = write_csv(tmp_path / "t.csv", g=["TRUE", "FALSE"] * 50, x=["1.0", "2.0"] * 50)
    found = es.compare(es.profile(text, by="g"), {"g": [True, False] * 50, "x": [1, 2] * 50})
    assert [change.divergence.value for change in found] == [0, 0]


def test_a_named_index_is_no_column_on_either_side(tmp_path):
    frame = pd.DataFrame({"x": [1, 2] * 9}, index=pd.Index(np.arange(18) ** 2, name="id"))
    frame.to_csv(tmp_path / "t.csv")
    saved = pickle.loads(pickle.dumps(es.profile(frame)))
    assert [change.key for change in es.compare(saved, tmp_path / "t.csv")] == ["x"]


def test_a_summary_still_counts_text_as_it_is_spelt(tmp_path):
    text = write_csv(tmp_path / "t.csv", x=["2", "2.0"] * 50, at=["2024-03-01T00:00:00Z"] * 100)
    summary = es.summarize(text)
    assert next(summary.answers()).entropy.value == 1
    assert [change.divergence.value for change in es.compare(summary, text)] == [0, 0]
