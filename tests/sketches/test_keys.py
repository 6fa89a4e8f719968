import datetime as dt
import enum
import ipaddress
import uuid
from decimal import Decimal
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch import EntropySketch, _native, entropy
from entrosketch.keys.address_type import ADDRESS
from entrosketch.keys.hashing import hash_keys, hash_tuples
from tests.sketches import naive

SEEDS = st.integers(0, 2**64 - 1)
NEARLY_NUMBERS = st.one_of(
    st.text("0123456789-.:/ +", max_size=22),
    st.integers(-(2**65), 2**65).map(str),
    st.from_regex(r"[0-9]{1,3}(\.[0-9]{1,3}){3}", fullmatch=True),
    st.sampled_from([2**63 - 1, 2**63, 2**64 - 1, 2**64, -(2**63), -(2**63) - 1]).map(str),
)
STRING_TYPES = [pa.string(), pa.large_string(), pa.string_view(), pa.binary(), pa.binary_view()]


def assert_keys(column, texts, seed=3):
    assert hash_keys(column, seed).tolist() == [naive.key_hash(text, seed) for text in texts]


def sketch_of(keys):
    sketch = EntropySketch()
    sketch.update(keys)
    return sketch


def test_bytes_of_every_length_hash_as_the_reference_xxh64():
    data = np.random.default_rng(0).bytes(300)
    texts = [data[:length] for length in range(300)]
    assert_keys(texts, texts)
    assert_keys(pa.array(texts), texts)


@given(st.lists(st.none() | NEARLY_NUMBERS | st.text(max_size=40)), SEEDS, st.integers(0, 9))
def test_text_in_any_container(texts, seed, skip):
    assert_keys(texts, texts, seed)
    for kind in STRING_TYPES:
        assert_keys(pa.array(texts, kind)[skip:], texts[skip:], seed)
    assert_keys(pa.array(texts, pa.string()).dictionary_encode()[skip:], texts[skip:], seed)
    padded = [(text or "").rstrip("\0") for text in texts]
    assert_keys(np.array(padded, dtype=str), padded, seed)
    assert_keys(np.array(padded, dtype=">U40"), padded, seed)
    assert_keys(np.array([text.encode() for text in padded], dtype=bytes), padded, seed)
    assert_keys(np.array(padded, dtype="T"), padded, seed)


@pytest.mark.parametrize("dtype", ["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", ">i4", ">u8"])
def test_integers_of_any_width(dtype):
    limits = np.iinfo(dtype)
    values = [limits.min, limits.max, 0, 7, limits.max // 2 + 1] * 7  # vectors, and a rest
    texts = list(map(str, values))
    array = np.array(values, dtype)
    for column in (values, array, list(array), np.repeat(array, 2)[::2], array[::-1][::-1]):
        assert_keys(column, texts)
    assert_keys(pa.array(values, pa.from_numpy_dtype(array.dtype.newbyteorder("="))), texts)
    unaligned = np.frombuffer(b"x" + array.tobytes(), dtype, offset=1)
    assert_keys(unaligned, texts)


@given(st.lists(st.tuples(*[st.none() | st.integers(0, 9).map(str)] * 2), min_size=20), SEEDS)
def test_columns_of_tuples(rows, seed):
    columns = [hash_keys(list(column), seed) for column in zip(*rows, strict=True)]
    assert hash_tuples(columns, seed).tolist() == [naive.key_hash(row, seed) for row in rows]


def float_text(value):
    if np.isnan(value):
        return None
    return str(int(value)) if np.isfinite(value) and value == int(value) else repr(value)


@given(st.lists(st.floats()))
def test_floats_are_their_shortest_text(values):
    for column in (values, np.array(values), pa.array(values, pa.float64())):
        assert_keys(column, map(float_text, values))


def test_floats_where_shortest_digits_are_delicate():
    random = np.random.default_rng(1).integers(0, 2**63, 5000).view(np.float64)
    values = np.concatenate([2.0 ** np.arange(-1074, 1024), 10.0 ** np.arange(-30, 30), random])
    assert_keys(values, map(float_text, values.tolist()))


def test_floats_of_few_decimals_and_their_neighbours():
    random = np.random.default_rng(2)
    digits = random.integers(-(10**16), 10**16, 5000) // 10 ** random.integers(0, 16, 5000)
    short = np.append(digits / 10.0 ** random.integers(0, 9, 5000), [1e-4, 9.9e-5, 1e9 - 1e-6])
    values = np.concatenate([short, np.nextafter(short, 0)])
    assert_keys(values, map(float_text, values.tolist()))


@given(st.lists(st.floats(width=32)), st.lists(st.floats(width=16)))
def test_narrow_floats_agree_singly_and_in_arrays(singles, halves):
    for values in (np.array(singles, np.float32), np.array(halves, np.float16)):
        assert hash_keys(values, 0).tolist() == hash_keys(list(values), 0).tolist()


@given(st.lists(st.decimals(-(10**20), 10**20, places=12)))
def test_decimals_agree_singly_and_in_arrays(values):
    for kind in (pa.decimal128(38, 12), pa.decimal256(60, 30)):
        assert hash_keys(pa.array(values, kind), 0).tolist() == hash_keys(values, 0).tolist()


@given(st.lists(st.datetimes()))
def test_dates_and_times(values):
    for column in (values, np.array(values, "M8[us]"), pa.array(values, pa.timestamp("us", "UTC"))):
        assert_keys(column, map(str, values))
    dates, times = [v.date() for v in values], [v.time() for v in values]
    for column in (dates, np.array(dates, "M8[D]"), pa.array(dates), pa.array(dates, pa.date64())):
        assert_keys(column, map(str, dates))
    for column in (times, pa.array(times), pa.array(times, pa.time64("ns"))):
        assert_keys(column, map(str, times))


@given(st.lists(st.integers(-(2**63), 2**63 - 1)), st.sampled_from(["s", "ms", "us", "ns"]))
def test_any_count_of_ticks_agrees_singly_and_in_arrays(ticks, unit):
    for dtype in (f"M8[{unit}]", f"m8[{unit}]", "M8[D]"):
        values = np.array(ticks, np.int64).view(dtype)
        assert hash_keys(values, 0).tolist() == hash_keys(list(values), 0).tolist()


@given(st.lists(st.lists(st.sampled_from([0, 0, 1, 0x20, 0xABC, 0xFFFF]), min_size=8, max_size=8)))
def test_addresses_are_their_usual_text(groups):
    packed = [np.array(group, ">u2").tobytes() for group in groups]
    packed.append(ipaddress.ip_address("::ffff:10.0.0.255").packed)
    addresses = list(map(ipaddress.IPv6Address, packed))
    texts = [str(address.ipv4_mapped or address) for address in addresses]
    assert_keys(addresses, texts)
    assert_keys(pa.ExtensionArray.from_storage(ADDRESS, pa.array(packed, pa.binary(16))), texts)


class Colour(enum.StrEnum):
    RED = "red"


A_UUID = "123e4567-e89b-12d3-a456-426614174000"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("7", [7, 7.0, b"7", np.int8(7), np.float32(7), Decimal("7.00"), pa.scalar(7)]),
        ("0", [0, -0.0, Decimal("-0.0")]),
        ("0.1", [0.1, np.float32(0.1), Decimal("0.10")]),
        ("1e-07", [1e-7, Decimal("0.0000001")]),
        ("true", [True, np.True_]),
        ("1" + "0" * 5000, [10**5000]),
        ("red", [Colour.RED, np.str_("red"), bytearray(b"red")]),
        ("\ud800", ["\ud800"]),
        ("10.0.0.1", [ipaddress.ip_address("10.0.0.1")]),
        (A_UUID, [uuid.UUID(A_UUID)]),
        ("-1.500000s", [dt.timedelta(seconds=-1.5), pd.Timedelta("-1500ms")]),
        ("2024-01-02 03:04:05.000000006", [pd.Timestamp("2024-01-02T04:04:05.000000006+01:00")]),
        ("2024-07-01 10:00:00", [dt.datetime(2024, 7, 1, 12, tzinfo=ZoneInfo("Europe/Paris"))]),
        (("a", ("1", "2.5")), [("a", (1, 2.5)), [b"a", [1.0, "2.5"]]]),
        (None, [None, "", b"", np.nan, pd.NA, pd.NaT, np.datetime64("NaT", "s"), (1, None)]),
    ],
    ids=lambda value: ascii(value)[:20] if not isinstance(value, list) else "",
)
def test_one_value_is_one_key(text, values):
    assert_keys(values, [text] * len(values))
    for value in values:
        sketch = EntropySketch()
        sketch.add(value)
        assert sketch == sketch_of([text])
        assert sketch.missing == (text is None)


def test_different_values_are_different_keys():
    keys = ["7", "007", "7.0", "+7", " 7", "1e5", "100000", "NA", "-0", "0", True, 1, "True"]
    keys += [-1, 2**64 - 1, "1.2.3.4", "01.2.3.4", 0x04030201, (7,), ((7,),), (), (1, 2), (2, 1)]
    keys += [("ab", "c"), ("a", "bc"), ((1, 2), 3), (1, (2, 3)), (1, 2, 3)]
    assert len(set(hash_keys(keys, 0).tolist()) - {0}) == len(keys)


@pytest.mark.parametrize(
    "array",
    [
        pa.array([True, None, False, True] * 3),
        pa.array([None] * 4),
        pa.array([b"ab", None, b"a\0", b"77"], pa.binary(2)),
        pa.array([uuid.UUID(A_UUID).bytes] * 2, pa.uuid()),
        pa.array([1, None, 86399], pa.time32("s")),
        pa.array([1, None, -1500], pa.duration("ms")),
        pa.array([[1], [1, 2], None, [], [3, None], [4]]),
        pa.array([[1], [1, 2], None, [5]], pa.large_list_view(pa.int8())),
        pa.array([[1, 2], None, [3, 4]], pa.list_(pa.int8(), 2)),
        pa.array([[("a", 1)], [("b", 2), ("c", 3)], None], pa.map_(pa.string(), pa.int8())),
        pc.run_end_encode(pa.array(["a", "a", None, "b", "b"])),
        pa.DictionaryArray.from_arrays([0, 1, None, 0, 2], ["a", None, "c"]),
    ],
    ids=lambda array: str(array.type),
)
def test_other_arrow_types_match_their_python_values(array):
    for part in (array, array[1:]):
        assert hash_keys(part, 0).tolist() == hash_keys(part.to_pylist(), 0).tolist()


WORDS = ["a", "b", None, "a", "a long key, past twelve bytes", "7"]
ROWS = list(zip(WORDS, range(6), strict=True))
TABLE = pa.table({"word": WORDS, "number": range(6)})


@pytest.mark.parametrize(
    "make",
    [
        lambda: iter(WORDS),
        lambda: tuple(WORDS),
        lambda: np.array(WORDS, object),
        lambda: np.ma.array([w or "x" for w in WORDS], mask=[w is None for w in WORDS]),
        lambda: pa.chunked_array([WORDS[:2], [], WORDS[2:]], pa.string()),
        lambda: TABLE.select(["word"]).to_reader(2),
        lambda: pd.Series(WORDS),
        lambda: pd.Series(WORDS, dtype=object, index=list("uvwxyz")),
        lambda: pd.Series(WORDS, dtype="category"),
        lambda: pd.Series([*WORDS[:-1], 7], dtype="category"),
        lambda: pd.Index(WORDS),
        lambda: pd.DataFrame({"word": WORDS}, index=list("uvwxyz")),
        lambda: pl.Series(WORDS),
        lambda: pl.Series(WORDS, dtype=pl.Categorical),
        lambda: pl.Series(WORDS, dtype=pl.Object),
        lambda: duckdb.from_arrow(TABLE).select("word"),
        lambda: pl.LazyFrame({"word": WORDS}),
        lambda: SimpleNamespace(__arrow_c_stream__=TABLE["word"].__arrow_c_stream__),
        lambda: SimpleNamespace(__arrow_c_array__=pa.array(WORDS).__arrow_c_array__),
    ],
)
def test_every_container_of_a_column(make):
    sketch = sketch_of(make())
    assert (sketch.to_bytes(), sketch.missing) == (sketch_of(WORDS).to_bytes(), 1)


@pytest.mark.parametrize(
    "make",
    [
        lambda: TABLE,
        lambda: TABLE.to_batches()[0],
        lambda: TABLE.to_struct_array(),
        lambda: TABLE.to_pandas().set_axis(list("uvwxyz")),
        lambda: pd.MultiIndex.from_tuples(ROWS),
        lambda: pl.from_arrow(TABLE),
        lambda: pl.from_arrow(TABLE).cast({"number": pl.Int128}),
        lambda: np.array([(w or "", n) for w, n in ROWS], "U40,i2"),
    ],
)
def test_rows_of_a_table_are_tuples(make):
    assert sketch_of(make()).to_bytes() == sketch_of(ROWS).to_bytes()


def test_pandas_types_of_its_own():
    assert sketch_of(pd.Series([1, None, 2**60 + 1], dtype="Int64")) == sketch_of([1, 2**60 + 1])
    times = pd.Series(pd.date_range("2024-03-31", periods=5, freq="h", tz="Europe/Paris"))
    assert sketch_of(times) == sketch_of(list(times))


@pytest.mark.parametrize("single", ["abc", b"abc", 7, None, np.int64(7)])
def test_update_with_one_key_points_to_add(single):
    with pytest.raises(TypeError, match="use add"):
        entropy(single)


@pytest.mark.parametrize("keys", [[object()], [{"a": 1}], [1j], np.zeros((2, 2)), np.array([1j])])
def test_what_cannot_be_a_key_is_refused(keys):
    with pytest.raises(TypeError):
        entropy(keys)


def test_a_key_that_contains_itself_is_refused():
    key = []
    key.append(key)
    with pytest.raises(ValueError, match="nested at most"):
        EntropySketch().add(key)


def test_the_kernel_checks_lengths_and_offsets():
    out = np.empty(2, np.uint64)
    far_view = np.array([[13, 0, 0, 1]] * 2, np.uint32)
    for call, arguments in [
        (_native.hash_fixed, (_native.LAYOUT_SIGNED, bytes(15), 8, 1)),
        (_native.hash_fixed, (_native.LAYOUT_TIME, bytes(16), 8, 0)),
        (_native.hash_strings, (np.array([0, 1], np.int32), False, b"ab", False)),
        (_native.hash_strings, (np.array([0, 1, 3], np.int32), False, b"ab", False)),
        (_native.hash_strings, (np.array([-1, 1, 2], np.int32), False, b"ab", False)),
        (_native.hash_views, (far_view, None, (bytes(13),))),
        (_native.hash_lists, (np.array([1, 2]), out)),
        (_native.hash_tuple_parts, (out[:1], True)),
    ]:
        with pytest.raises(ValueError, match=r"too short|malformed"):
            call(out, 0, *arguments)
