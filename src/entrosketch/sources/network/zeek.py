"""Zeek's logs, tab-separated or in JSON."""

import re

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.network.flow_logs import FlowLog
from entrosketch.sources.text.delimited import DelimitedSource
from entrosketch.sources.text.first_rows import Dialect, Quoting
from entrosketch.sources.text.json_records import JsonSource
from entrosketch.sources.text.layout import Comments, TableLayout
from entrosketch.sources.text.recognition import is_json
from entrosketch.sources.text.scanning import ScanNote
from entrosketch.sources.text.stream import Block, TextStream

_FIELDS_LINE = re.compile(rb"(?m)^#fields\W.*\n")


class ZeekJson(FlowLog, JsonSource):
    def __init__(self, text: TextStream, options: ReadOptions) -> None:
        super().__init__(text, options)
        if "conn_state" in self.columns:
            counts = "orig_pkts", "orig_ip_bytes", "resp_pkts", "resp_ip_bytes"
            self.optional = ("history", *counts)


class ZeekSource(FlowLog, DelimitedSource):
    def _excuse(self, block: Block, offset: int, note: ScanNote, detail: int) -> bool:
        if note is not ScanNote.COMMENT:
            return False
        # Joined logs repeat their header. Under other fields, the rows would be misread.
        line = block.rest_of_line(offset)
        delimiter = self.layout.dialect.delimiter
        if line.startswith(b"#fields") and _field_names(line, delimiter) != self.layout.names:
            raise InputError(
                f"{self.name}, {self._place(block, offset)}: a log with other fields starts "
                "here; give the joined logs one by one"
            )
        return True


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    if is_json(text.sample):
        return ZeekJson(text, options)
    while not (fields := _FIELDS_LINE.search(text.sample)):
        if not text.extend_sample():
            raise InputError(f"{text.name}: a Zeek log needs a #fields line, and this has none")
    header = text.sample[: fields.start()]
    # The character after "#fields" is the separator, unescaped.
    delimiter = fields[0][7:8]
    unset = re.search(rb"(?m)^#unset_field\W(\S+)", header)
    names = _field_names(fields[0], delimiter)
    layout = TableLayout(
        dialect=Dialect(delimiter, Quoting.NONE),
        names=names,
        max_fields=len(names),
        start=fields.end(),
        comments=Comments.ALL,
        missing=unset[1] if unset else b"-",
    )
    return ZeekSource(text, "zeek", layout, options)


def _field_names(line: bytes, delimiter: bytes) -> list[str]:
    # A name is an identifier, so any spaces in it were put there by an editor.
    names = line.rstrip()[8:].split(delimiter)
    return ["".join(name.decode(errors="replace").split()) for name in names]
