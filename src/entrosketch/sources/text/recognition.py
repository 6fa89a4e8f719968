"""How the first lines of a text give its format away."""

import re
from collections.abc import Callable
from itertools import islice

from entrosketch.sources.text.flow_log_recognition import is_goflow, is_nfdump, is_zeek

_LINES_LOOKED_AT = 20
_LINE_LOOKED_AT = 1 << 16
_FEWEST_LOG_FIELDS, _MOST_LOG_FIELDS = 10, 100

# Blank lines, comments, and the fence that comes along when JSON is copied from a document.
JSON_PREAMBLE = re.compile(rb"(?:\s|(?:#|//|```)[^\n]*)*+")
ACCESS_LINE = re.compile(
    rb'\s*[^\s\[]+ [^\[]*\[\d\d/\w{3}/\d{4}(?::\d\d){3} [+-]\d{4}\] "(?:[^"\\]|\\.)*+" \S+ \S+( ")?'
)

# These stay text until they are needed, which for most is never: compiling them takes time.
W3C_NAMES = rb"date\stime\s(?=.*\b(c-ip|cs-method)\b)[\w()\s-]+$"
CLOUDFRONT_LINE = rb"\d{4}-\d\d-\d\d\s+[\d:]{8}\s+[A-Z]{3}\d[\w-]*\s+\d+\s+[\da-f.:]+\s+[A-Z-]+\s"
REAL_TIME_LINE = rb"\d{10}\.\d{3}\t[\da-f.:]+\t[\d.-]+\t\d{3}\t\d+\t[A-Z-]+\t(http|ws|grpc)s?\t"
_IIS_LINE = rb"\d{4}-\d\d-\d\d [\d:]{8} (\S+ ){1,3}[A-Z_]{3,} [/*]\S* (\S+ ){3,}[1-5]\d\d \d+ \d+"

_TIME = rb"\d{4}-\d\d-\d\dT[\d:.]+Z?"
_TIMINGS = rb"\S+:\d+ \S+ (-?[\d.]+ ){3}"
LOAD_BALANCER_LINES = {
    "application": rb"\s*(https?|h2|h3|wss?|grpcs?) " + _TIME + rb" \S+ " + _TIMINGS,
    "network": rb"\s*tls \d\.\d " + _TIME + rb" net/\S+ \S+ \S+:\d+ ",
    "classic": rb"\s*" + _TIME + rb" \S+ " + _TIMINGS + rb'([\d-]+ ){4}"',
    "connection": rb"\s*" + _TIME + rb' [\da-f.:]+ \d+ \d+ (TLSv\S+|-) \S+ [\d.-]+ "',
}

VPC_DEFAULT_LINE = (
    rb"\s*(?P<exported>" + _TIME + rb"\s+)?\d+\s+(\d+|unknown|-)\s+(eni-\S+|-)\s+"
    rb"([\da-f.:-]+\s+){2}([\d-]+\s+){7}(ACCEPT|REJECT|-)\s+(OK|NODATA|SKIPDATA)\b"
)
_VPC_CUSTOM_LINE = (
    rb"(?=.*(^|\s)(eni|tgw)-[\da-f]{8})(?=.*\s(ACCEPT|REJECT|OK|NODATA|SKIPDATA)(\s|$))"
    rb"[\w .:/-]+\r?$"
)
_VPC_OWN_NAMES = (
    rb"(pkt.)?(src|dst)addr|log.status|flow.direction|(account|interface|vpc|subnet|tgw).id"
)

_OBJECT_START = re.compile(rb'(?:\[\s*)?\{\s*(?:\}|"(?:[^"\\\n]|\\.)*+"\s*:)')
_FLAT_ARRAY = re.compile(
    rb'\[(?:[\s,\[\]]|"(?:[^"\\\n]|\\.)*+"|-?\d[\d.eE+-]*+(?=\s*[,\]])|true|false|null|NaN)*+'
)


def first_lines(sample: bytes) -> list[bytes]:
    """The first few lines that are neither blank nor comments."""
    lines = re.finditer(rb"(?m)^[ \t]*[^\s#].*", sample)
    return [line[0][:_LINE_LOOKED_AT] for line in islice(lines, _LINES_LOOKED_AT)]


def _mostly(lines: list[bytes], *patterns: bytes) -> bool:
    """Whether half of the lines or more are like one of these. A log may start mid-line."""
    alike = sum(any(re.match(pattern, line) for pattern in patterns) for line in lines)
    return 0 < len(lines) <= 2 * alike


def is_w3c_log(sample: bytes) -> bool:
    head = sample[:_LINE_LOOKED_AT]
    if head.startswith(b"#Fields:") or b"\n#Fields:" in head:
        return True
    lines = first_lines(head)
    if head.startswith(b"date") and re.match(W3C_NAMES, lines[0]):
        return True
    if head.startswith(b"#Software: Microsoft") and not lines:
        return True
    # Without directives, a first line of words is some other table's header.
    dated = bool(lines) and lines[0][:1].isdigit() and len(lines[0].split()) >= _FEWEST_LOG_FIELDS
    return dated and _mostly(lines, _IIS_LINE, CLOUDFRONT_LINE, REAL_TIME_LINE)


def is_load_balancer_log(sample: bytes) -> bool:
    lines = first_lines(sample)
    wordy = any(line.count(b" ") >= _FEWEST_LOG_FIELDS and b"T" in line for line in lines)
    return wordy and _mostly(lines, *LOAD_BALANCER_LINES.values())


def is_vpc_header(line: bytes) -> bool:
    names = [name.strip(b"${}").lower() for name in line.split()[:_MOST_LOG_FIELDS]]
    if not all(re.fullmatch(rb"\D[^,;|=]*", name) for name in names):
        return False
    return sum(bool(re.fullmatch(_VPC_OWN_NAMES, name)) for name in names) >= 2


def is_vpc_flow_log(sample: bytes) -> bool:
    lines = first_lines(sample)
    if not lines or b" " not in lines[0]:
        return False
    return is_vpc_header(lines[0]) or _mostly(lines, VPC_DEFAULT_LINE, _VPC_CUSTOM_LINE)


def is_access_log(sample: bytes) -> bool:
    lines = first_lines(sample)
    return 0 < len(lines) <= 2 * sum(bool(ACCESS_LINE.match(line)) for line in lines)


def json_start(sample: bytes, after: int = 0) -> int:
    preamble = JSON_PREAMBLE.match(sample, after)
    return preamble.end() if preamble else after


def is_json(sample: bytes) -> bool:
    start = json_start(sample)
    if _OBJECT_START.match(sample, start):
        return True
    # Many logs start their lines with a bracket, so an array must go on like one.
    head = sample[start : start + _LINE_LOOKED_AT]
    if array := _FLAT_ARRAY.match(head):
        rest = head[array.end() :]
        still_open = len(head) == _LINE_LOOKED_AT or array[0].count(b"[") > array[0].count(b"]")
        cut_off = still_open and b"\n" not in rest and len(rest) < len(array[0])
        if not rest or cut_off or _OBJECT_START.match(rest) or rest.startswith(b"```"):
            return True
    # The first line may be the tail of a record, or a title.
    lines = first_lines(sample)
    records = sum(line.startswith(b"{") and bool(_OBJECT_START.match(line)) for line in lines)
    return 2 * records > len(lines)


# Each format's name, the module under `sources` that reads it, and how to know it. The first that
# recognises a text reads it. Any other goes to the last, which tells tables from plain lines.
FORMATS: tuple[tuple[str, str, Callable[[bytes], object] | None], ...] = (
    ("zeek", "network.zeek", is_zeek),
    ("nfdump", "network.nfdump", is_nfdump),
    ("goflow2", "network.flows.goflow", is_goflow),
    ("json", "text.json_records", is_json),
    ("jsonl", "text.json_records", None),
    ("access-log", "text.access_log", is_access_log),
    ("w3c", "text.w3c_log", is_w3c_log),
    ("load-balancer", "text.load_balancer_log", is_load_balancer_log),
    ("vpc-flow", "text.vpc_flow_log", is_vpc_flow_log),
    ("csv", "text.delimited", None),
    ("tsv", "text.delimited", None),
    ("space", "text.delimited", None),
    ("lines", "text.delimited", None),
)
