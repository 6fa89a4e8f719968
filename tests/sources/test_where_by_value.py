"""`--where` keeps the rows that DuckDB keeps, however the column and the value are written."""

import csv
import datetime as dt
import re
from decimal import Decimal
from zoneinfo import ZoneInfo

import duckdb
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.conditions import Condition
from entrosketch.sources.times.column import TimeReader
from tests.sources.reading import read_all
from tests.support import ROOT

OPERATORS = st.sampled_from(["=", "!=", "<", "<=", ">", ">="])
examples = settings(max_examples=60, deadline=None, derandomize=True)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("by_value")


@pytest.fixture(scope="module")
def kept_by_duckdb():
    with duckdb.connect() as database:

        def kept(values, operator, limit):
            query = f"select i - 1 from range(1, len($1) + 1) t(i) where $1[i] {operator} $2"
            return sorted(row for (row,) in database.execute(query, [values, limit]).fetchall())

        yield kept


def kept(table, where, **options):
    return [int(row) for row in read_all(table, "row", where=where, **options).values]


def typed(values):
    return pa.table({"row": range(len(values)), "v": values})


def saved(folder, cells, delimiter=","):
    with (path := folder / "t.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=delimiter).writerows([("row", "v"), *enumerate(cells)])
    return path


def written(values, spell):
    return ["" if value is None else spell(value) for value in values]


@st.composite
def column_and_limit(draw, values):
    column = draw(st.lists(values, min_size=1, max_size=6))
    return [*column, None], draw(st.sampled_from(column) | values)


MOMENTS = st.builds(
    lambda days, minutes: dt.datetime(2023, 12, 20) + dt.timedelta(days, minutes=minutes),
    st.integers(0, 150),
    st.sampled_from([0, 0, 9 * 60 + 5, 13 * 60, 23 * 60 + 59]),
)
CLEAR_FORMS = [
    *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M"),
    *("%d %b %Y %H:%M", "%B %d, %Y %I:%M %p", "%Y%m%dT%H%M%S"),
]
UNCLEAR_FORMS = ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%m.%d.%Y %H:%M", "%d%m%Y%H%M"]
ZONES = st.sampled_from([None, "Europe/Paris", "America/Los_Angeles"])


def briefly(moment, form):
    """As a person types it: midnight has no clock."""
    short = re.sub(r"[ T]?%[HI].*", "", form) if "%Y%m" not in form else form
    return moment.strftime(form if moment.hour else short)


@examples
@given(
    column_and_limit(MOMENTS),
    OPERATORS,
    st.sampled_from(CLEAR_FORMS + UNCLEAR_FORMS),
    st.sampled_from([None, *CLEAR_FORMS[:3], *CLEAR_FORMS[4:]]),
    ZONES,
)
def test_times_in_any_form(folder, kept_by_duckdb, drawn, operator, form, own_form, zone):
    values, limit = drawn
    options = {"time_format": form if form in UNCLEAR_FORMS else None, "timezone": zone}
    where = f"v{operator}{briefly(limit, own_form or form)}"
    right = kept_by_duckdb(values, operator, limit)
    text = saved(folder, written(values, lambda value: value.strftime(form)))
    assert kept(text, where, **options) == right
    assert kept(typed(values), where, **options) == right


@examples
@given(column_and_limit(MOMENTS), OPERATORS, ZONES, st.booleans())
def test_times_of_which_one_side_states_its_zone(
    folder, kept_by_duckdb, drawn, operator, zone, column_states
):
    def stated(moment):
        return moment.replace(tzinfo=ZoneInfo(zone or "UTC")).astimezone(ZoneInfo("Asia/Kolkata"))

    values, limit = drawn
    right = kept_by_duckdb(values, operator, limit)
    where = f"v{operator}{limit if column_states else stated(limit)}"
    values = [stated(value) if value and column_states else value for value in values]
    tables = [saved(folder, written(values, str)), typed(values)]
    if column_states:
        tables.append(typed([value and int(value.timestamp()) for value in values]))
    for table in tables:
        assert kept(table, where, timezone=zone) == right


def grouped(number, marks):
    return f"{number:,f}".translate(str.maketrans(",.", marks))


AMOUNTS = st.builds(Decimal.scaleb, st.integers(-3000, 3000).map(Decimal), st.integers(-3, 3))
MARKS = st.sampled_from([",.", ".,", " ,", "'."])


@examples
@given(column_and_limit(AMOUNTS), OPERATORS, MARKS, st.booleans())
def test_numbers_in_any_spelling(folder, kept_by_duckdb, drawn, operator, marks, plain):
    values, limit = drawn
    right = kept_by_duckdb([v and int(v * 1000) for v in values], operator, int(limit * 1000))
    where = f"v{operator}{f'{limit:.4f}' if plain else grouped(limit, marks)}"
    text = saved(folder, written(values, lambda value: grouped(value, marks)), ";")
    floats = [None if value is None else float(value) for value in values]
    for table in (text, typed(values), typed(floats)):
        assert kept(table, where, decimal=marks[1]) == right


@examples
@given(column_and_limit(st.times().map(lambda t: t.replace(second=0, microsecond=0))), OPERATORS)
def test_times_of_day(folder, kept_by_duckdb, drawn, operator):
    values, limit = drawn
    text = saved(folder, written(values, lambda value: value.strftime("%I:%M %p")))
    for table in (text, typed(values)):
        where = f"v{operator}{limit.hour}:{limit.minute:02}"
        assert kept(table, where) == kept_by_duckdb(values, operator, limit)


@examples
@given(column_and_limit(st.text("abXé_", min_size=1, max_size=3)), OPERATORS)
def test_words(kept_by_duckdb, drawn, operator):
    values, limit = drawn
    assert kept(typed(values), f"v{operator}{limit}") == kept_by_duckdb(values, operator, limit)


@pytest.mark.parametrize(
    ("cells", "where", "cause"),
    [
        (["900", "1100"], "v>=1,000", "--decimal"),
        ([900, 1100], "v=1,000", "--decimal"),
        (["1", "1000"], "v=1,000", "--decimal"),
        (["900", "1100"], "v>=$100", "with a number"),
        (["900", "1100"], "v>=many", "with a number"),
        (["2024-03-01"], "v>=01/04/2024", "--time-format"),
        (["2024-03-01"], "v>='01/04/2024'", "--time-format"),
        (["2024-04-01"], "v=01/04/2024", "--time-format"),
        (["01/04/2024"], "v>=01/04/2024", "--time-format"),
        (["01/04/2024"], "v>=2024-04-01", "--time-format"),
        (["01/04/2024"], "v=2024-04-01", "--time-format"),
        (["2024-03-01"], "v>=yesterday", "as a time"),
        (["01.03.2024"], "v>=31.02.2024", "not a real date"),
        (["2024/03/01"], "v>=2024-04", "as a time"),
        (["01-Mar-24"], "v>='01-Apr-24'", "as a time"),
        (["2024-03-01 10:00"], "v>=9:30", "not a time of day"),
        (["March", "May"], "v>=April", "in quotes"),
        (["9kB", "20MB"], "v>10kB", "in quotes"),
        (["A9", "A100"], "v>A10", "in quotes"),
        (["192.0.2.9"], "v>192.0.2.10", "in quotes"),
        (["10.0.12.9"], "v>10.0.12.10", "in quotes"),
    ],
)
def test_what_could_mean_two_things_is_refused(cells, where, cause):
    with pytest.raises(InputError, match=cause):
        kept(typed(cells), where)


@pytest.mark.parametrize(
    ("cells", "where", "rows"),
    [
        (["2024-03", "2024-10"], "v>=2024-04", [1]),
        (["2024-03-31", "2024-04-01"], "v>=2024-04", [1]),
        (["2024-W04", "2024-W12"], "v<2024-W05", [0]),
        (["A009", "B100"], "v>A010", [1]),
        (["A9", "A100"], "v>'A10'", [0, 1]),
        (["01/04/2024", "02/04/2024"], "v=01/04/2024", [0]),
        (["1,000", "7"], "v=1,000", [0]),
        (["999999", "1000000"], "v>=1,000,000", [1]),
        (["5", "soon", "1.4.2024"], "v=2024-04-01", [2]),
        (["5", "soon", "1.4.2024"], "v!=2024-04-01", [0, 1]),
    ],
)
def test_what_means_one_thing_is_not(cells, where, rows):
    assert kept(typed(cells), where) == rows


def test_a_point_is_doubtful_in_a_file_of_decimal_commas(tmp_path):
    path = saved(tmp_path, ["2,5", "1.200,5"], ";")
    assert kept(path, "v>=2.6") == [1]
    with pytest.raises(InputError, match="--decimal"):
        kept(path, "v>=1.000")


def test_folders_are_dated_by_the_same_options(tmp_path):
    for row, day in enumerate(["02-03-2024", "01-04-2024"]):
        (tmp_path / f"day={day}").mkdir()
        (tmp_path / f"day={day}/a.csv").write_text(f"row,n\n{row},1\n")
    assert kept(tmp_path, "day>=2024-04-01", time_format="%d-%m-%Y") == [1]


@pytest.mark.parametrize(
    ("where", "kind", "value"),
    [
        ("v>1,5", pa.int8(), Decimal("1.5")),
        ("v=TRUE", pa.bool_(), True),
        ("v<1.4.2024", pa.date32(), dt.datetime(2024, 4, 1)),
        ("v<1.4.2024", pa.timestamp("s", "UTC"), dt.datetime(2024, 3, 31, 22, tzinfo=dt.UTC)),
        ("v<2024-04-01T00:00Z", pa.timestamp("s"), dt.datetime(2024, 4, 1, 2)),
        ("v<9:30", pa.time32("s"), dt.time(9, 30)),
        ("v='7'", pa.string(), "7"),
        ("v=7", pa.string(), None),
        ("v>2024-04-01", pa.int64(), None),
    ],
)
def test_the_typed_value(where, kind, value):
    assert Condition(where, ReadOptions(timezone="Europe/Paris")).typed(kind) == value


def hour_in_utc(text, zone, format=None):
    return TimeReader(None, format, zone).moment(text) // 3600 // 10**9 % 24


@pytest.mark.parametrize("format", [None, "%Y-%m-%d %H:%M %Z"])
@pytest.mark.parametrize(
    ("stated", "zone", "hour"),
    [
        ("UTC", "Europe/Paris", 12),
        ("PST", "America/Los_Angeles", 20),
        ("PDT", "America/Los_Angeles", 19),
        ("PST", "-08:00", 20),
        ("PST", "Asia/Manila", 4),
        ("SGT", "Asia/Singapore", 4),
        ("PST", "Europe/Paris", None),
        ("PST", "+02:00", None),
        ("PDT", "-08:00", None),
        ("SGT", "Europe/Paris", None),
    ],
)
def test_a_stated_zone_is_never_overridden(stated, zone, hour, format):
    text = f"2024-07-01 12:00 {stated}"
    if hour is None:
        with pytest.raises(InputError, match=f"states the zone {stated}"):
            hour_in_utc(text, zone, format)
    else:
        assert hour_in_utc(text, zone, format) == hour


def test_a_zone_that_the_format_spells_out():
    assert hour_in_utc("01/07/2024 12:00Z", "Europe/Paris", "%d/%m/%Y %H:%MZ") == 12
    with pytest.raises(InputError, match="states the zone PST"):
        hour_in_utc("01/07/2024 12:00 PST", "Europe/Paris", "%d/%m/%Y %H:%M PST")


def test_no_other_module_parses_times():
    parsing = re.compile(r"strptime\(|fromisoformat\(|dateutil|to_datetime\(")
    found = {path.name for path in (ROOT / "src").rglob("*.py") if parsing.search(path.read_text())}
    # The dates in HTTP's headers are no user's data, and the standard library reads those.
    assert found - {"retrying.py"} == {"written.py"}
