import datetime as dt

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from entrosketch import EntrosketchError
from entrosketch.keys.hashing import hash_keys
from entrosketch.monitor.windows.lengths import parse_length
from entrosketch.questions.parsing import UnparsedError, hash_parsed
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.times.column import BadTimeError, TimeReader, as_times

SECOND = 10**9
MOMENT = 1_709_388_309 * SECOND  # 2024-03-02 14:05:09 UTC


def read(values, kind=None, **options):
    times = TimeReader(**options).read(pa.array(values, kind))
    present = [True] * len(values) if times.present is None else times.present
    return [
        int(value) if there else None for value, there in zip(times.values, present, strict=True)
    ]


def keys(texts, kind="timestamp"):
    return hash_parsed(pa.array(texts, pa.string()), kind, 0).tolist()


def keys_of(*values):
    return hash_keys(list(values), 0).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-02T14:05:09Z",
        "2024-03-02 14:05:09",
        "2024-03-02t14:05:09z",
        " 2024-03-02  14:05:09 ",
        "2024-03-02 14:05:09 UTC",
        "2024-03-02 14:05:09 +0000 UTC",
        "2024-03-02T16:05:09+02:00",
        "2024-03-02 09:05:09-05",
        "2024-03-02T19:35:09.000+0530",
        "2024-03-02 2:05:09 PM",
        "2024/3/2 14:05:09",
        "20240302T140509Z",
        "02.03.2024 14:05:09",
        "[02/Mar/2024:06:05:09 -0800]",
        "2-Mar-2024 14:05:09",
        "Sat, 02 Mar 2024 14:05:09 GMT",
        "Sat Mar  2 14:05:09 UTC 2024",
        "March 2, 2024 14:05:09",
        "Mar  2, 2024 14:05:09.000000000 UTC",
        "1709388309",
        "1709388309.000",
        "1709388309,0",
        "1709388309000",
        "1709388309000000",
        "1709388309000000000",
        "1.709388309e9",
    ],
)
def test_usual_forms_alone_and_among_others(text):
    assert read([text]) == [MOMENT]
    assert keys([text, None]) == keys_of("2024-03-02 14:05:09", None)
    assert read([None, "", text, "-", "2024-03-02T14:05:10Z"]) == [
        *(None, None, MOMENT, None),
        MOMENT + SECOND,
    ]


@given(
    st.datetimes(dt.datetime(1990, 1, 2), dt.datetime(2099, 12, 30)),
    st.integers(-14 * 60, 14 * 60),
    st.sampled_from(["T", " "]),
)
def test_any_moment_is_read_back_from_text_and_from_numbers(moment, minutes, separator):
    micros = (moment - dt.datetime(1970, 1, 1)) // dt.timedelta(microseconds=1)
    zone = dt.timezone(dt.timedelta(minutes=minutes))
    text = moment.replace(tzinfo=dt.UTC).astimezone(zone).isoformat(separator)
    # The padded value keeps the column off Arrow's fast path.
    for column in ([text], [text, f" {text}"], [micros], [f"{micros / 1e6:.6f}"], [moment]):
        assert set(read(column)) == {micros * 1000}


@given(
    st.from_regex(
        r"[0-9]{4}-(0[1-9]|1[0-2])-[01][1-9]"
        r"([T ][01][0-9](:[0-5][0-9](:[0-5][0-9](\.[0-9]{1,6})?)?)?(Z|[+-]0[0-9](:?30)?)?)?",
        fullmatch=True,
    )
)
def test_every_iso_form_has_the_key_of_its_typed_value_in_any_company(text):
    zone = "UTC" if set(text[11:]) & set("Z+-") else None
    (typed,) = hash_keys(pa.array([text]).cast(pa.timestamp("us", zone)), 0).tolist()
    assert keys([text]) == keys([text, "2024/03/02"])[:1] == [typed]


def test_keys_keep_far_dates_and_nanoseconds_side_by_side():
    texts = ["9999-12-31 23:59:59", "2024-03-02 14:05:09.000000001", "0001-01-01 00:00:00"]
    assert keys([*texts, "", None]) == keys_of(*texts, None, None)
    assert keys([None, None]) == keys_of(None, None)
    assert read([str(MOMENT + 1), "2024-03-02T14:05:09.000000001Z"]) == [MOMENT + 1] * 2


def test_keys_follow_the_form_and_zone_that_the_user_gives():
    options = ReadOptions(time_format="%d/%m/%Y %H:%M", timezone="Europe/Paris")
    hashes = hash_parsed(pa.array(["02/03/2024 15:05"]), "timestamp", 0, options)
    assert hashes.tolist() == keys_of("2024-03-02 14:05:00")


def test_times_of_day_as_keys():
    texts = ["14:05", "2:05:00 PM", "14:05:00.000000001", "", None]
    assert keys(texts, "time") == keys_of("14:05:00", "14:05:00", texts[2], None, None)
    with pytest.raises(UnparsedError, match="March"):
        keys(["14:05", "March 2, 2024"], "time")


def test_a_key_that_is_no_time_names_its_row_and_cause():
    with pytest.raises(UnparsedError, match="02/03/2024") as caught:
        keys(["2024-03-02", None, "02/03/2024"])
    assert caught.value.row == 2
    assert "day first or month first" in caught.value.cause


def test_typed_columns():
    assert read([MOMENT // 10**6, None], pa.timestamp("ms", "Asia/Tokyo")) == [MOMENT, None]
    assert read([dt.date(2024, 3, 2)]) == [MOMENT // (86_400 * SECOND) * 86_400 * SECOND]
    assert read([MOMENT // SECOND], pa.uint32()) == [MOMENT]
    assert read([MOMENT // SECOND + 0.25, float("nan")]) == [MOMENT + SECOND // 4, None]
    assert as_times(np.array([MOMENT], "M8[ns]")).values.tolist() == [MOMENT]


def test_a_time_beyond_the_range_is_missing():
    assert read([2**62], pa.timestamp("s")) == [None]
    assert read(["2024-03-02 14:05:09", "9999-12-31 23:59:59"]) == [MOMENT, None]


def test_a_date_of_zeros_is_missing():
    assert read(["0000-00-00 00:00:00.000", "0000-00-00"]) == [None, None]


def test_a_stray_zero_takes_the_unit_of_the_rest():
    assert read([MOMENT // 10**6, 0, MOMENT // 10**6]) == [MOMENT, 0, MOMENT]


def test_leap_second_and_end_of_day():
    assert read(["2016-12-31T23:59:60Z", "2016-12-31 24:00:00"]) == [1_483_228_800 * SECOND] * 2


@pytest.mark.parametrize(
    ("value", "flag", "settled", "expected"),
    [
        ("02/03/2024 14:05:09", "--time-format", {"format": "%d/%m/%Y %H:%M:%S"}, MOMENT),
        ("20240302140509", "--time-format", {"format": "%Y%m%d%H%M%S"}, MOMENT),
        (2024030214, "--time-format", {"format": "%Y%m%d%H"}, MOMENT - 309 * SECOND),
        ("12.5", "--time-unit", {"unit": "s"}, 12_500_000_000),
        (45353.5, "spreadsheet", {"unit": "s"}, 45_353_500_000_000),
        (12, "--time-unit", {"unit": "ms"}, 12_000_000),
        ("2024-03-02 08:05:09 CST", "--timezone", {"zone": "America/Chicago"}, MOMENT),
    ],
)
def test_ambiguous_forms_are_refused_with_the_flag_that_settles_them(
    value, flag, settled, expected
):
    with pytest.raises(BadTimeError, match=flag):
        read([value], skip_bad=True)
    assert read([value], **settled) == [expected]


def test_a_zone_applies_only_to_times_that_give_none():
    texts = ["2024-03-02 15:05:09", "2024-03-02 14:05:09Z"]
    assert read(texts, zone="Europe/Paris") == read(texts, zone="+01:00") == [MOMENT] * 2
    assert read([dt.datetime(2024, 3, 2, 15, 5, 9)], zone="Europe/Paris") == [MOMENT]


def test_the_hour_when_clocks_go_back_is_refused_unless_marked():
    with pytest.raises(BadTimeError, match="occurs twice"):
        read(["2024-10-27 02:30:00"], zone="Europe/Paris")
    summer, winter = read(["2024-10-27 02:30 CEST", "2024-10-27 02:30 CET"], zone="Europe/Paris")
    assert winter - summer == 3600 * SECOND


@pytest.mark.parametrize("bad", ["soon", "2024-02-30 10:00:00", "2024-03-02 25:00", "x" * 999])
def test_a_bad_time_names_its_row_or_is_skipped(bad):
    column = ["2024-03-02 14:05:09", None, bad]
    with pytest.raises(BadTimeError) as caught:
        read(column)
    assert caught.value.row == 2
    assert read(column, skip_bad=True) == [MOMENT, None, None]


@given(st.text("0123456789-/.:,TZ+e MarUTC", max_size=30))
def test_any_text_is_a_time_or_a_clear_error(text):
    try:
        assert len(read([text])) == 1
    except BadTimeError as error:
        cause = str(error)
        assert cause


def test_lengths():
    written = ["500ms", "1.5 min", "1H", "5000 packets", dt.timedelta(days=1)]
    assert [str(parse_length("it", text)) for text in written] == [
        *("500ms", "90s", "1h", "5000events", "1d")
    ]
    for bad in ("10", "-1s", "1.5events", "ten seconds", "99999d", "0.0000001s"):
        with pytest.raises(EntrosketchError, match="the window"):
            parse_length("the window", bad)
