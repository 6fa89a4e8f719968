"""W3C, load-balancer and VPC flow logs. The lines are made up, in the forms of the guides."""

import gzip

import pytest

from entrosketch.errors import InputError
from entrosketch.monitor import Watch
from tests.sources.reading import read_all
from tests.sources.test_folders import fill

AGENT = "Mozilla/5.0+(Windows+NT+10.0;+Win64;+x64)"
DIRECTIVES = "#Software: Microsoft Internet Information Services 10.0\n#Version: 1.0\n"
IIS_FIELDS = (
    "date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip cs(User-Agent) "
    "cs(Referer) sc-status sc-substatus sc-win32-status time-taken"
)
IIS_ROW = f"2024-03-02 10:00:00 192.0.2.1 GET /a - 443 - 198.51.100.7 {AGENT} - 200 0 0 15\n"
IIS = f"{DIRECTIVES}#Fields: {IIS_FIELDS}\n{IIS_ROW * 2}"
CLOUDFRONT_ROW = (
    f"2024-03-02 10:00:00 OSL50-C1 512 198.51.100.7 GET d1.example.net /a 200 - {AGENT} -\n"
).replace(" ", "\t")
CLOUDFRONT = (
    "#Version: 1.0\n#Fields: date time x-edge-location sc-bytes c-ip cs-method cs(Host) "
    f"cs-uri-stem sc-status cs(Referer) cs(User-Agent) cs-uri-query\n{CLOUDFRONT_ROW * 2}"
)
SAME_REQUESTS = {
    "IIS": IIS,
    "CRLF and a byte-order mark": IIS.replace("\n", "\r\n").encode("utf-8-sig"),
    "still being written": IIS + "\0" * 5000,
    "restarted": f"{DIRECTIVES}#Fields: {IIS_FIELDS}\n{IIS_ROW}" * 2,
    "its tail": IIS_ROW * 2,
    "its tail, then a restart": IIS_ROW + IIS.removesuffix(IIS_ROW),
    "a plain header": f"{IIS_FIELDS}\n{IIS_ROW * 2}",
    "a custom field and no header": IIS_ROW.replace("\n", " 203.0.113.9\n") * 2,
    "every field and no header": 2
    * (
        f"2024-03-02 10:00:00 W3SVC1 WEB01 192.0.2.1 GET /a - 443 - 198.51.100.7 HTTP/1.1 {AGENT} "
        "id=1 - example.org 200 0 0 512 90 15\n"
    ),
    "CloudFront": CLOUDFRONT,
    "CloudFront without its header": CLOUDFRONT_ROW * 2,
}


@pytest.mark.parametrize("content", SAME_REQUESTS.values(), ids=SAME_REQUESTS)
def test_w3c_logs_have_named_columns(read, content):
    result = read(content, "timestamp", "c-ip", "cs-uri-stem", "cs_user_agent", "cs(Referer)")
    assert result.rows == [("2024-03-02 10:00:00", "198.51.100.7", "/a", AGENT, None)] * 2
    assert (result.format, result.skipped) == ("w3c", {})


def test_fields_may_change_inside_a_log(read, small_blocks):
    other = "#Fields: c-ip sc-bytes\n203.0.113.9 12\n"
    rows = read((IIS + other) * 20, "c-ip", "timestamp", weight="sc-bytes").rows
    assert (
        rows
        == ([("198.51.100.7", "2024-03-02 10:00:00", None)] * 2 + [("203.0.113.9", None, 12)]) * 20
    )
    assert read(IIS * 20 + other).warns("'sc-bytes' first comes at line 101")
    with pytest.raises(InputError, match="line 8: 3 fields where the table has 2"):
        read(IIS + other + "a b c\n", "c-ip")


def test_quotes_in_w3c_logs(read):
    proxy = '#Fields: c-ip cs(User-Agent) x\n1 "a ""b"" c" 2\n3 "open 4\n5 shut" 6\n7 "-" 8\n'
    assert read(proxy, 2).values == ['a "b" c', '"open', 'shut"', None]
    assert read(IIS.replace(f"{AGENT} -", '"a b"'), 10, 11).rows == [('"a', 'b"')] * 2


def test_exchange_writes_commas_and_means_its_dashes(read):
    names = "date-time,client-ip,event,data"
    rows = '2024-03-02T10:00:00.5Z,,-,"a, b"\n'
    for top in ("", names + "\n"):
        result = read(f"{top}#Software: Microsoft Exchange Server\n#Fields: {names}\n{rows}")
        assert result.rows == [("2024-03-02T10:00:00.5Z", None, "-", "a, b")]


def test_cloudfront_real_time_logs(read):
    start = "1709373600.123 198.51.100.7 0.04 200 512 GET https example.org /a 90"
    full = (start + " -" * 32 + "\n").replace(" ", "\t")
    assert read(full, "timestamp", "cs-uri-stem", "c-port").rows == [("1709373600.123", "/a", None)]
    chosen = "1709373600.123\t198.51.100.7\t-\n"
    assert read(chosen, "ip", "x", format="w3c", names="t,ip,x").rows == [("198.51.100.7", None)]


def test_a_log_with_no_entries_yet(read):
    assert read(f"{DIRECTIVES}#Fields: {IIS_FIELDS}\n", "c-ip").rows == []
    assert read(DIRECTIVES, "c-ip").rows == []


REQUEST = '"GET https://example.org:443/a?b=1 HTTP/1.1" "Bot \\"x\\" (a; b)" - -'
TIMES = "2024-03-02T10:00:00.5Z"
CLASSIC = f"{TIMES} web 198.51.100.7:5000 10.0.0.1:80 0.001 0.002 0.000 200 200 0 57 {REQUEST}\n"
APPLICATION = "h2 " + CLASSIC.replace("web", "app/web/1a").replace("\n", ' arn:x "Root=1" "-"\n')
NETWORK = (
    "tls 2.0 2024-03-02T10:00:00 net/web/1a 9f 2001:db8::7:5000 10.0.0.1:443 5 2 98 246 - arn:x - "
    'AES tlsv12 - example.org h2 h2 "h2","http/1.1" 2024-03-02T09:59:59\n'
)


@pytest.mark.parametrize("line", [APPLICATION, CLASSIC])
def test_requests_through_a_load_balancer(read, line):
    keys = "time", "client_ip", "client_port", "method", "path", "user_agent", "ssl_cipher"
    result = read(line * 2, *keys, weight="sent_bytes")
    assert result.format == "load-balancer"
    assert (
        result.rows
        == [(TIMES, "198.51.100.7", "5000", "GET", "/a?b=1", 'Bot "x" (a; b)', None, 57)] * 2
    )


def test_a_folder_as_aws_delivers_it(tmp_path):
    day, name = "AWSLogs/1/elasticloadbalancing/r/2024/03/02", "1_elasticloadbalancing_r_a.log.gz"
    connection = f'{TIMES} 203.0.113.9 5000 443 TLSv1.2 AES 4.036 "-" - - Success\n'
    logs = {"": APPLICATION * 2, "conn_log.": connection, "health_check_log_": f"http {TIMES}\n"}
    fill(
        tmp_path, {f"{day}/{kind}{name}": gzip.compress(log.encode()) for kind, log in logs.items()}
    )
    fill(
        tmp_path,
        {f"AWSLogs/1/ELB{kind}LogTestFile": "Enable it" for kind in ("Access", "Connection")},
    )
    result = read_all(tmp_path, "client_ip", "path")
    assert result.rows == [("198.51.100.7", "/a?b=1")] * 2
    assert result.warns("passed over as connection logs")
    assert sum(window.events for window in Watch(tmp_path, window="1m")) == 2
    assert read_all(tmp_path / "**/conn_log*", "client_ip").values == ["203.0.113.9"]


def test_lines_of_any_age_share_a_log(read):
    newer = APPLICATION.replace("\n", " -" * 13 + " last more\n")
    failed = APPLICATION.replace("10.0.0.1:80", "-").replace(REQUEST[:44], '"- http://e:80- -"')
    rows = read(APPLICATION + newer + failed, "target_ip", "path", "domain_name", 33, 34).rows
    assert rows == [
        ("10.0.0.1", "/a?b=1", None, None, None),
        ("10.0.0.1", "/a?b=1", None, "last", "more"),
        (None, None, None, None, None),
    ]
    assert len(read(APPLICATION).rows[0]) == 19 + 8


@pytest.mark.parametrize(
    ("endpoint", "parts"),
    [
        ("[::1]:8", ("::1", "8")),
        ("::1:2:3", ("::1:2", "3")),
        ("10.0.0.1:65535", ("10.0.0.1", "65535")),
        ("-", (None, None)),
        ("lambda", (None, None)),
    ],
)
def test_endpoints_are_split(read, endpoint, parts):
    line = APPLICATION.replace("10.0.0.1:80", endpoint)
    assert read(line * 2, "target_ip", "target_port").rows == [parts] * 2


def test_connections_through_a_load_balancer(read):
    keys = "client_ip", "destination_port", "alpn_client_preference_list", 22
    assert read(NETWORK, *keys).rows == [
        ("2001:db8::7", "443", 'h2","http/1.1', "2024-03-02T09:59:59")
    ]
    assert read(NETWORK, "client:port").values == ["2001:db8::7:5000"]
    connection = f'{TIMES} 198.51.100.7 5000 443 TLSv1.3 AES 0.3 "CN=a b" - - Success TID_1\n'
    assert read(connection, "client_ip", "tls_verify_status").rows == [("198.51.100.7", "Success")]


@pytest.mark.parametrize(
    "bad", [CLASSIC.replace("\n", " x\n"), "word " * 20 + "\n", APPLICATION[:90] + "\n"]
)
def test_a_line_of_another_kind_is_a_bad_row(read, bad):
    content = APPLICATION * 2 + bad + APPLICATION
    with pytest.raises(InputError, match="line 3: "):
        read(content, "client_ip")
    result = read(content, "client_ip", skip_bad=True)
    assert (result.values, result.skipped) == (["198.51.100.7"] * 3, {"bad rows": 1})


VPC_NAMES = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes start "
    "end action log-status\n"
)
VPC_ROWS = (
    "2 111122223333 eni-0a1b2c3d 198.51.100.7 10.0.0.1 5000 443 6 10 840 1709373600 1709373660 "
    "ACCEPT OK\n"
    "2 111122223333 eni-0a1b2c3d - - - - - - - 1709373600 1709373660 - NODATA\n"
)
CUSTOM_NAMES = "${srcaddr} ${interface-id} ${packets} ${log-status}"
CUSTOM_ROWS = "198.51.100.7 eni-0a1b2c3d 10 OK\n- eni-0a1b2c3d - NODATA\n"
SAME_FLOWS = {
    "from S3": (VPC_NAMES + VPC_ROWS, {}),
    "from CloudWatch": (VPC_ROWS, {}),
    "exported": (VPC_ROWS.replace("2 1111", "2024-03-02T10:00:00.000Z 2 1111"), {}),
    "a header with underscores": (VPC_NAMES.replace("-", "_") + VPC_ROWS, {}),
    "custom": (f"{CUSTOM_NAMES}\n{CUSTOM_ROWS}", {}),
    "custom, named by the user": (CUSTOM_ROWS, {"names": CUSTOM_NAMES}),
}


@pytest.mark.parametrize(("content", "options"), SAME_FLOWS.values(), ids=SAME_FLOWS)
def test_vpc_flow_logs_also_joined(read, content, options):
    result = read(content * 2, "srcaddr", "log_status", weight="packets", **options)
    assert result.rows == [("198.51.100.7", "OK", 10), (None, "NODATA", None)] * 2
    assert (result.format, result.warnings) == ("vpc-flow", [])


def test_a_custom_flow_log_without_names_asks_for_them(read):
    result = read(CUSTOM_ROWS, 1)
    assert result.values == ["198.51.100.7", None]
    assert result.warns("--names")


@pytest.mark.parametrize(
    "content",
    [
        "2024-03-02 10:00:00 INFO the server started on port 80 with 4 workers in 12 ms\n" * 2,
        "#Fields: name and size\n1\t2\n3\t4\n",
        f"10:00 GET /a {AGENT} 200\n" * 3,
        "name size\nsrcaddr 5\n",
        "# Fields: query, subject\na\tb\n",
    ],
)
def test_other_text_is_no_log(read, content):
    assert read(content).format in ("lines", "space", "tsv")


@pytest.mark.parametrize(
    ("content", "keys", "total"),
    [
        (IIS, ("c-ip", "cs-uri-stem", "sc-status"), 2),
        (CLOUDFRONT, ("c-ip", "cs-uri-stem", "sc-status"), 2),
        (APPLICATION, ("client_ip", "path", "elb_status_code"), 1),
        (CLASSIC.replace(REQUEST, '"- - - " "-" - -'), ("client_ip", "backend_ip"), 1),
        (NETWORK, ("client_ip", "destination_ip", "destination_port"), 1),
        (VPC_ROWS, ("srcaddr", "dstaddr", "dstport"), 10),
    ],
    ids=["IIS", "CloudFront", "application", "classic TCP", "network", "VPC"],
)
def test_watch_finds_the_roles(tmp_path, content, keys, total):
    (tmp_path / "log").write_text(content)
    (window,) = Watch(tmp_path / "log", window="1h")
    assert tuple(window.entropy) == keys
    assert (window.start, window.total) == (1709373600 * 10**9, total)
