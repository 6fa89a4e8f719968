"""The scanners in C against their twins, on generated text."""

import csv
import io
import json

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from entrosketch import _native
from entrosketch.sources.text.first_rows import Dialect, Escapes, Quoting
from entrosketch.sources.text.scanning import ScannedColumn, int32_bytes
from tests.sources import twins

CSV = Dialect.usual(b",")
quotings = st.sampled_from(Quoting)
escapings = st.sampled_from(Escapes)
delimiters = st.sampled_from([",", "\t", " ", "\n"])
awkward_text = st.lists(
    st.sampled_from(['"', '"', ",", "\t", " ", "\n", "\r\n", "\\", "n", "é", "longer than a word"]),
    max_size=30,
).map("".join)


def native_rows(data, dialect):
    rows, start = [], 0
    while start < len(data):
        fields, start = _native.split_row(data, start, dialect, 100)
        rows.append(fields and [field.decode() for field in fields])
    return rows


@settings(max_examples=600)
@given(awkward_text, delimiters, quotings, escapings)
def test_rows_match_the_twin(text, delimiter, quoting, escapes):
    rows = native_rows(text.encode(), Dialect(delimiter.encode(), quoting, escapes=escapes))
    assert rows == twins.split_rows(text, delimiter, quoting.name.lower(), escapes.name.lower())


@settings(max_examples=400)
@given(awkward_text, delimiters, quotings, escapings)
def test_no_cut_changes_the_rows(text, delimiter, quoting, escapes):
    data, dialect = text.encode(), Dialect(delimiter.encode(), quoting, escapes=escapes)
    whole = native_rows(data, dialect)
    for cut in {_native.whole_rows(data[:size], dialect, False) for size in range(len(data) + 1)}:
        assert native_rows(data[:cut], dialect) + native_rows(data[cut:], dialect) == whole


tidy_cells = st.sampled_from(["a", "", " b\r", "x" * 70, '"q"', '"q,\t"', '"q"\r', '""', "#"])


@settings(max_examples=300)
@given(
    st.lists(st.lists(tidy_cells | tidy_cells | awkward_text, min_size=1, max_size=3), max_size=20),
    delimiters,
    quotings,
    escapings,
    st.integers(1, 2),
)
def test_scanned_columns_match_the_twin(rows, delimiter, quoting, escapes, width):
    text = "".join(delimiter.join(row) + "\n" for row in rows) + "end" * 50
    dialect, wanted = (
        Dialect(delimiter.encode(), quoting, escapes=escapes),
        int32_bytes(range(width)),
    )
    columns, *_ = _native.scan_delimited(
        text.encode(), 0, wanted, dialect, (0, b"#"), (width, width, 0), b"", b""
    )
    assert list(zip(*(ScannedColumn(*column).as_list() for column in columns), strict=True)) == [
        tuple(field.encode() for field in row[:width])
        for row in twins.split_rows(text, delimiter, quoting.name.lower(), escapes.name.lower())
        if row and len(row) >= width and not any(row[width:])
    ]


@given(st.binary(max_size=1000).map(lambda data: data + b"\n" * (len(data) % 3 * 300)))
def test_line_count_and_ascii_check(data):
    assert _native.all_ascii(data) == data.isascii()
    assert _native.count_lines(data) == data.count(b"\n")


cells = st.text('ab7,;"\n é#', max_size=12)


@settings(max_examples=60)
@given(rows=st.lists(st.tuples(cells, cells), max_size=40), delimiter=st.sampled_from(",;\t|"))
def test_what_the_csv_module_writes_comes_back(read, small_blocks, rows, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_ALL).writerows([("x", "y"), *rows])
    assert read(text.getvalue(), "x", "y").rows == [(x or None, y or None) for x, y in rows]


names = st.sampled_from(["a", "b", "a.b", "é", "0", 'q"'])
scalars = (
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.decimals(-1000, 1000, places=6).map(float)
    | st.text(max_size=12)
)
values = st.recursive(
    scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(names, inner, max_size=3),
    max_leaves=6,
)
records = st.dictionaries(names, values, max_size=4)
PATHS = ["a", "a.b", "a.a.b", "b.0", "b.1.a", "é", 'q"']


@settings(max_examples=120)
@given(
    records=st.lists(records, min_size=1, max_size=8),
    style=st.sampled_from(["lines", "array", "spread array", "spread objects"]),
    escaped=st.booleans(),
)
def test_json_matches_the_twin(read, small_blocks, records, style, escaped):
    # The small blocks may show nothing whole after a first line of {}, which is then JSON Lines.
    assume(records[0] or style != "spread objects")
    options = {"ensure_ascii": escaped, "indent": 1 if "spread" in style else None}
    parts = [records] if "array" in style else records
    text = "\n".join(json.dumps(part, **options) for part in parts)
    expected = [tuple(twins.json_key(record, path) for path in PATHS) for record in records]
    # A lone object that holds arrays or objects could be a whole table.
    orient = "record" if len(records) == 1 and "array" not in style else None
    assert read(text, *PATHS, orient=orient).rows == expected


@settings(max_examples=250)
@given(st.from_regex(r"-?(0|[1-9][0-9]{0,17})\.0{0,5}[0-9]{1,16}0{0,3}", fullmatch=True))
def test_decimals_get_their_usual_text(read, number):
    text = f'{{"a":{number}}}'
    assert read(text, "a").values == [twins.json_key(json.loads(text), "a")]


def damaged(line, alphabet):
    edits = st.tuples(st.integers(1, len(line)), st.integers(0, 2), st.text(alphabet, max_size=2))
    return edits.map(lambda edit: line[: edit[0]] + edit[2] + line[edit[0] + edit[1] :])


@settings(max_examples=1000)
@given(damaged(r'{"a":[1,-0.5e+3,true,null],"b":{"c":"x\n\u00e9"},"d":[]}', '{}[]":,\\ue.-01 \t'))
def test_json_is_refused_when_python_refuses_it(line):
    (_, starts, _, _), _, _ = _native.scan_json(line.encode(), 0, b"", (), b"", None, True, False)
    try:
        json.loads(line.rstrip().removesuffix(","))
    except ValueError:
        assert not starts
    else:
        assert starts


ENTRY = r'::1 - al [29/Feb/2024:23:59:07 -0730] "GET /a\"b c HTTP/1.1" 200 - "http://r/" "U (x)"'


@settings(max_examples=500)
@given(line=damaged(ENTRY.replace("::1", "host"), '"\\ [-13'))
def test_access_log_matches_the_twin(read, line):
    result = read(f"{ENTRY}\n{line}\n", format="access-log", skip_bad=True)
    entries = [twins.access_entry(ENTRY), twins.access_entry(line)]
    assert result.rows == [entry for entry in entries if entry]


@pytest.mark.parametrize(
    "call",
    [
        lambda: _native.split_row(b"a", 2, CSV, 1),
        lambda: _native.scan_access_log(b"a", -1, b""),
        lambda: _native.scan_access_log(b"a", 0, int32_bytes([9])),
        lambda: _native.scan_delimited(
            b"a", 0, int32_bytes([-1]), CSV, (0, b"#"), (1, 1, 0), b"", b""
        ),
        lambda: _native.scan_delimited(b"a", 0, b"", CSV, (0, b"#"), (0, 0, 0), b"", b""),
        lambda: _native.scan_json(b"{}", 0, int32_bytes([2]), (b"a",), b"\0", None, True, False),
        lambda: _native.scan_json(b"{}", 0, b"", (), b"", int32_bytes([0, 3]), True, False),
        lambda: _native.scan_json(b"{}", 0, b"", (), b"", int32_bytes([2, 1]), True, False),
    ],
)
def test_positions_outside_the_text_are_refused(call):
    with pytest.raises(ValueError, match=r"outside|range|order|needs"):
        call()
