"""nfdump's CSV, which ends in a summary."""

import re

from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.text.delimited import DelimitedSource
from entrosketch.sources.text.layout import Layout
from entrosketch.sources.text.sample import Dialect, sample_rows
from entrosketch.sources.text.scanned import Note
from entrosketch.sources.text.stream import Block, TextStream

_SUMMARY_LINE = re.compile(
    rb"Summary|flows,bytes,packets,avg_bps,avg_pps,avg_bpp|(\d+,){5}\d+|No match(ing|ed) flows"
)


class NfdumpSource(DelimitedSource):
    def _excuse(self, block: Block, offset: int, note: Note, detail: int) -> bool:
        # The summary holds no flows, so leaving it out loses nothing that needs reporting.
        summary = note is Note.FIELD_COUNT and _SUMMARY_LINE.fullmatch(block.rest_of_line(offset))
        return bool(summary) or super()._excuse(block, offset, note, detail)


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    dialect = Dialect.usual(b",")
    rows = sample_rows(text.sample, 0, dialect)
    names, end = (rows[0].cells or [""], rows[0].end) if rows else ([""], 0)
    while len(names) > 1 and not names[-1]:
        names.pop()
    layout = Layout(
        dialect=dialect, names=names, max_fields=len(names), start=end, header=text.sample[:end]
    )
    return NfdumpSource(text, "nfdump", layout, options)
