"""Web access logs in the common and combined formats."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pyarrow as pa

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Request, Source
from entrosketch.sources.checking import shown
from entrosketch.sources.text import delimited
from entrosketch.sources.text.recognition import ACCESS_LINE, first_lines
from entrosketch.sources.text.scanning import (
    ScannedColumn,
    ScannedSource,
    Scanner,
    ScanNote,
    int32_bytes,
)
from entrosketch.sources.text.stream import Block, TextStream

# In the order of AccessField in native/text/access_log.h.
_COMMON = ["client", "time", "method", "path", "status", "bytes"]
_COMBINED = [*_COMMON, "referrer", "agent"]
_BYTES_SENT = len(_COMBINED)

_OTHER_NAMES = {"referer": "referrer", "user_agent": "agent"}
_TIME = pa.timestamp("s", "UTC")


class AccessLogSource(ScannedSource):
    also_watched = ("status",)

    def resolve(self, column: str | int) -> str:
        other = _OTHER_NAMES.get(str(column).casefold())
        return other if other and other in self.columns else super().resolve(column)

    def key_type(self, column: str) -> pa.DataType | None:
        return _TIME if column == "time" else None

    def _blocks(self) -> Iterator[Block]:
        return self.text.blocks()

    def _scanner(self, requests: Sequence[Request]) -> Scanner:
        if Request("time", "number") in requests:
            raise InputError(f"{self.name}: column 'time' holds times, not numbers")
        fields = [
            _BYTES_SENT if request == ("bytes", "number") else _COMBINED.index(request.column)
            for request in requests
        ]
        wanted = int32_bytes(fields)
        return lambda block, start: _native.scan_access_log(block.data, start, wanted)

    def _typed(self, request: Request, column: ScannedColumn) -> pa.Array | None:
        if request.column != "time":
            return None
        seconds = pa.py_buffer(column.values)
        return pa.Array.from_buffers(_TIME, len(seconds) // 8, [None, seconds])

    def _fault(self, block: Block, offset: int, note: ScanNote, detail: int) -> str:
        return f"not in the common or combined log format: {shown(block.rest_of_line(offset))}"


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    if options.delimiter == " " and not options.format and not options.named_columns:
        return delimited.open_stream(text, options)
    entries = [entry for line in first_lines(text.sample) if (entry := ACCESS_LINE.match(line))]
    common = entries and not any(entry[1] for entry in entries)
    return AccessLogSource(text, "access-log", _COMMON if common else _COMBINED, options)
