"""ORC, Avro, workbooks and ZIP archives, from their real writers."""

import datetime as dt
import io
import json
import uuid
import zipfile
from decimal import Decimal

import fastavro
import openpyxl
import pyarrow as pa
import pytest
from pyarrow import orc

from entrosketch.errors import InputError
from entrosketch.sources.columnar import avro


@pytest.mark.parametrize("compression", ["uncompressed", "zlib", "snappy", "zstd"])
@pytest.mark.parametrize("name", ["plain", "a.b"])
def test_orc(read, compression, name):
    table = pa.table({name: ["x", None] * 1500, "s": [{"n": 1.5}, None] * 1500, "l": [[1]] * 3000})
    orc.write_table(table, sink := io.BytesIO(), compression=compression, stripe_size=1024)
    assert (
        read(sink.getvalue(), "l", name, weight="s.n").rows
        == [("[1]", "x", 1.5), ("[1]", None, None)] * 1500
    )
    with pytest.raises(InputError, match="cut short or not ORC"):
        read(sink.getvalue()[:-9])


def logical(kind, name, **more):
    return {"type": kind, "logicalType": name, **more}


NOON = dt.datetime(2024, 3, 1, 12, tzinfo=dt.UTC)
HOME = {"type": "record", "name": "Home", "fields": [{"name": "city", "type": "string"}]}
# A field's type, what is written, and what is read.
AVRO_FIELDS = {
    "id": (["null", "long"], 2**60, 2**60),
    "at": (logical("long", "timestamp-millis"), NOON, NOON),
    "day": (logical("int", "date"), dt.date(9999, 12, 31), dt.date(9999, 12, 31)),
    "price": (logical("bytes", "decimal", precision=9, scale=2), Decimal("-1.50"), Decimal("-1.5")),
    "uuid": (logical("string", "uuid"), uuid.UUID(int=1), str(uuid.UUID(int=1))),
    "suit": ({"type": "enum", "name": "Suit", "symbols": ["CLUBS"]}, "CLUBS", "CLUBS"),
    "either": (["string", "double"], 7.0, "7"),
    "home": (["null", HOME], {"city": "Oslo"}, "Oslo"),
    "work": (["null", "Home"], None, None),
    "tags": ({"type": "array", "items": "Suit"}, ["CLUBS"], '["CLUBS"]'),
    "counts": ({"type": "map", "values": "int"}, {"b": 1, "a": 2}, '{"a":2,"b":1}'),
    "next": (["null", "Row"], None, None),
}


def as_avro(codec, count=70):
    fields = [{"name": name, "type": field[0]} for name, field in AVRO_FIELDS.items()]
    schema = {"type": "record", "name": "Row", "namespace": "a.b", "fields": fields}
    rows = [{name: field[1] for name, field in AVRO_FIELDS.items()}] * count
    fastavro.writer(sink := io.BytesIO(), schema, rows, codec, sync_interval=5200)
    return sink.getvalue()


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "zstandard", "bzip2", "xz"])
def test_avro(read, codec):
    result = read(as_avro(codec))
    assert result.columns[7:9] == ["home.city", "work.city"]
    assert result.rows == [tuple(field[2] for field in AVRO_FIELDS.values())] * 70


def test_avro_that_is_cut_short_or_damaged(read):
    content = as_avro("null")
    for bad in (
        content[:-1],
        content[:-200],
        content[:50],
        content[:-3] + b"abc",
        content + b"\x80",
    ):
        with pytest.raises(InputError, match="cut short or not Avro"):
            read(bad)


def test_avro_of_single_values(read):
    fastavro.writer(sink := io.BytesIO(), "string", ["a", "b"])
    assert read(sink.getvalue(), 1).values == ["a", "b"]


def by_hand(type, count, data):
    """An Avro file of one block, whatever fastavro's writer would say to it."""

    def encoded(schema, value):
        fastavro.schemaless_writer(sink := io.BytesIO(), schema, value)
        return sink.getvalue()

    header = encoded({"type": "map", "values": "string"}, {"avro.schema": json.dumps(type)})
    block = encoded("long", count) + encoded("bytes", b"".join(encoded("long", n) for n in data))
    return b"Obj\x01" + header + b"S" * 16 + block + b"S" * 16


def record(name, *types, **more):
    fields = [{"name": f"f{at}", "type": type, **more} for at, type in enumerate(types)]
    return {"type": "record", "name": name, "fields": fields}


@pytest.mark.parametrize(
    "empty",
    [
        "null",
        {"type": "null"},
        {"type": "fixed", "name": "F", "size": 0},
        record("E"),
        record("E", "null", record("D", "null"), "D"),
        "Earlier",
    ],
    ids=str,
)
def test_avro_values_that_take_no_bytes_are_limited(read, monkeypatch, empty):
    monkeypatch.setattr(avro, "_EMPTY_VALUES", 1000)
    schema = record("R", "int", record("Earlier", "null"), {"type": "array", "items": empty})
    assert read(by_hand(schema, 1, [7, 3, 0]), "f0").values == [7]
    # Few enough to end, should the limit fail.
    for content in (by_hand(schema, 1, [7, 10**5, 0]), by_hand(record("R", "null"), 10**5, [])):
        with pytest.raises(InputError, match="over 1,000 values that take no bytes"):
            read(content, "f0")


def test_an_avro_record_nested_without_end_is_an_error_and_no_crash(read):
    chain = record("R", "int", ["null", "R"])
    assert read(by_hand(chain, 1, [7, 1, 8, 0])).rows == [(7, '{"f0":8,"f1":null}')]
    for content in (by_hand(chain, 1, [7, 1] * 50_000 + [7, 0]), by_hand(record("R", "R"), 1, [])):
        with pytest.raises(InputError, match="recursion depth"):
            read(content)


def test_an_avro_schema_may_have_wrong_defaults_but_not_too_many_fields(read):
    assert read(by_hand(record("R", "int", default=None), 2, [4, 5])).values == [4, 5]
    schema = record("R0", "int")
    for depth in range(1, 18):
        schema = record(f"R{depth}", schema, f"R{depth - 1}")
    with pytest.raises(InputError, match="over 100,000 fields"):
        read(by_hand(schema, 0, []))


def as_workbook(**sheets):
    book = openpyxl.Workbook()
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for row in cells:
            sheet.append(row)
    book.save(sink := io.BytesIO())
    return sink.getvalue()


def test_a_sheet_has_the_keys_of_its_csv(read):
    day, noon = dt.datetime(2024, 3, 1), dt.datetime(2024, 3, 1, 12)
    cells = [
        ["Visits in March"],
        [],
        [None, "city", "n", "ok", "day", "at", "took"],
        [None, 'a,"b"\nc', 7.0, True, day.date(), noon, dt.timedelta(hours=30)],
        [None, "007", 0.1 + 0.2, "#N/A", None, day, dt.time(9, 5)],
    ]
    saved = (
        "Visits in March\n\n,city,n,ok,day,at,took\n"
        ',"a,""b""\nc",7,TRUE,2024-03-01,2024-03-01 12:00:00,30:00:00\n'
        ",007,0.3,#N/A,,2024-03-01 00:00:00,09:05:00\n"
    )
    result = read(as_workbook(march=cells, april=[["x"]]))
    assert result[1:3] == read(saved, name="a.csv")[1:3]
    assert result.warns("only the sheet 'march' was read; --sheet picks another: april")


def test_a_workbook_whose_members_have_backslashes(read):
    content = as_workbook(a=[["k", "n"], ["x", "#N/A"]])
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(sink := io.BytesIO(), "w") as new,
    ):
        for name in old.namelist():
            new.writestr(name.replace("/", "\\"), old.read(name))
    assert read(sink.getvalue()).rows == read(content).rows == [("x", "#N/A")]


def test_choosing_a_sheet(read):
    content = as_workbook(a=[["k"], ["x"]], B=[["word"], ["y"], [None], ["z"]])
    assert read(content, sheet="b")[1:3] == (["word"], [("y",), (None,), ("z",)])
    assert read(content, sheet=2).values == ["x"]  # the first is the empty one of a new workbook
    with pytest.raises(InputError, match=r"no sheet 'c'\. Its sheets are: Sheet, a, B"):
        read(content, sheet="c")


def test_a_stray_cell_far_away_is_an_error_and_no_crash(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(sink := io.BytesIO())
    with pytest.raises(InputError, match="stray cell"):
        read(sink.getvalue())
