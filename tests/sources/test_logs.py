from datetime import UTC, datetime

import pytest

from entrosketch.errors import InputError
from tests.sources.reading import read_path
from tests.support import shared

COMMON = '192.0.2.1 - - [01/Mar/2024:01:30:00 +0200] "GET /a?b=1 HTTP/1.1" 200 512'
COMBINED = COMMON + ' "-" "Bot/1.0 (x)"'
ENTRY = ("192.0.2.1", datetime(2024, 2, 29, 23, 30, tzinfo=UTC), "GET", "/a?b=1", "200", "512")


def test_common_format(read):
    result = read(COMMON)
    assert result.columns == ["client", "time", "method", "path", "status", "bytes"]
    assert (result.format, result.rows) == ("access-log", [ENTRY])


@pytest.mark.parametrize(
    "line",
    [
        COMBINED,
        COMBINED[:-1],
        COMBINED + " \r",
        COMBINED + ' "198.51.100.7" 0.003',
        "www.example.org:443 " + COMBINED,
        COMBINED.replace(" - - ", ", 10.0.0.1 - - "),
        COMBINED.replace(" - - ", " - Ada Lovelace "),
        COMBINED.replace(" HTTP/1.1", ""),
    ],
)
def test_combined_format_and_its_variations(read, line):
    assert read(line + "\n").rows == [(*ENTRY, "-", "Bot/1.0 (x)")]


def test_a_request_that_is_not_http_has_no_path(read):
    line = COMMON.replace("GET /a?b=1 HTTP/1.1", r"\x16\x03")
    assert read(line, "client", "method", "path").rows == [("192.0.2.1", None, None)]


def test_a_dash_for_bytes_weighs_nothing(read):
    assert read(f"{COMMON}\n{COMMON[:-3]}-\n", "bytes", weight="bytes").rows == [
        ("512", 512),
        ("-", 0),
    ]


@pytest.mark.parametrize("bad", ["restarting", COMMON[:50], COMMON.replace("01/Mar", "30/Feb")])
def test_a_bad_log_line_is_located_or_skipped(read, bad):
    content = f"{COMMON}\n\n{bad}\n{COMMON}\n"
    with pytest.raises(InputError, match="line 3: not in the common or combined log format"):
        read(content)
    assert read(content, skip_bad=True)[2::2] == ([ENTRY] * 2, {"bad rows": 1})


ZEEK = (
    "#separator \\x09\n#unset_field\t-\n#fields\tid.resp_h\tservice\torig_  bytes\n"
    '#types\taddr\tstring\tcount\n10.0.0.1\t"dns\t5\n10.0.0.2\t-\t-\n#close\t2024-01-01\n'
)


def test_zeek_logs_also_joined(read):
    result = read(ZEEK * 2, "id.resp_h", "service", weight="orig_bytes")
    assert result.rows == [("10.0.0.1", '"dns', 5), ("10.0.0.2", None, None)] * 2
    assert (result.format, result.skipped) == ("zeek", {})


def test_joined_zeek_logs_with_other_fields_are_refused(read):
    with pytest.raises(InputError, match="line 10: a log with other fields"):
        read(ZEEK + ZEEK.replace("service", "query"), "service", skip_bad=True)


def test_zeek_json_has_dots_in_its_names():
    path = shared("data/flows/zeek_conn.jsonl")
    rows = read_path(path, "id.resp_h", weight="orig_pkts").rows
    assert rows == [("192.168.4.1", 2), ("31.3.245.133", 6)]


NFDUMP = (
    "ts,te,td,sa,da,sp,dp,ipkt\nt,t,0.1,10.0.0.1,10.0.0.2,1,2,    4\n"
    "Summary\nflows,bytes,packets,avg_bps,avg_pps,avg_bpp\n1,2,4,0,0,0\n"
)
RESAVED = (
    NFDUMP.replace("Summary", "Summary,,,,,,,").replace("bpp", "bpp,,").replace("0\n", "0,,\n")
)


@pytest.mark.parametrize(
    "content", [NFDUMP, RESAVED, RESAVED.replace(",", ";")], ids=["own", "padded", "semicolons"]
)
def test_nfdump_summary_is_not_data(read, small_blocks, content):
    result = read(content * 9, "sa", weight="ipkt")
    assert (result.format, result.rows) == ("nfdump", [("10.0.0.1", 4)] * 9)


def test_a_short_flow_is_no_summary(read):
    with pytest.raises(InputError, match="line 6: 3 fields"):
        read(NFDUMP + "t,t,0.1\n", "sa")
