"""AWS's VPC and transit gateway flow logs, as text.

Files in S3 start with the names of their fields. Records from CloudWatch have none, and then only
the default format can be told from its content.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace

from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.text.delimited import EmptySource
from entrosketch.sources.text.first_rows import Dialect, Quoting
from entrosketch.sources.text.named_logs import (
    NamedLog,
    fields_of,
    first_entries,
    log_layout,
    padded_names,
)
from entrosketch.sources.text.recognition import VPC_DEFAULT_LINE, is_vpc_header
from entrosketch.sources.text.stream import TextStream

_DEFAULT = """version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes
    start end action log-status"""
_DIALECT = Dialect(b" ", Quoting.NONE)


class VpcFlowLog(NamedLog):
    # Flows are gathered for up to ten minutes, and each interface's are written together.
    usual_lateness = 600


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    if not (lines := first_entries(text)):
        text.close()
        return EmptySource(text.name)
    headed = is_vpc_header(lines[0]) if options.header is None else options.header
    if options.names:
        names = list(options.names)
    elif headed:
        names = [name.strip("${}") for name in fields_of(lines[0], _DIALECT)]
    else:
        names = _inferred(text, lines)
    layout = log_layout(_DIALECT, names)
    if headed:
        start = text.sample.index(lines[0]) + len(lines[0])
        layout = replace(layout, header=lines[0], start=start)
    source = VpcFlowLog(text, "vpc-flow", layout, options)
    source.default_time = source.first_of("end", "start", "timestamp")
    source.watched_weight = source.first_of("packets")
    return source


def _inferred(text: TextStream, lines: list[bytes]) -> list[str]:
    ((width, _),) = Counter(len(line.split()) for line in lines).most_common(1)
    entries = [entry for line in lines if (entry := re.match(VPC_DEFAULT_LINE, line))]
    if 2 * len(entries) < len(lines):
        text.warn("a flow log in a custom format without its header; --names names the columns")
        return padded_names([], width)
    # An export from CloudWatch puts its own time before each record.
    return padded_names(["timestamp"] * bool(entries[0]["exported"]) + _DEFAULT.split(), width)
