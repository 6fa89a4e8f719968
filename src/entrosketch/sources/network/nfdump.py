"""nfdump's CSV and JSON, in the layouts of its versions 1.6 and 1.7."""

import re
from collections.abc import Iterator

from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.network.flow_logs import FlowLog, FlowTimes
from entrosketch.sources.network.headers.from_tables import plain_name
from entrosketch.sources.text.delimited import DelimitedSource
from entrosketch.sources.text.json_records import JsonSource
from entrosketch.sources.text.layout import find_layout
from entrosketch.sources.text.recognition import is_json
from entrosketch.sources.text.stream import Block, TextStream

# A spreadsheet may have changed the delimiter, added quotes, or padded these to the table's width.
_GAP = rb'[ \t,;"\r]'
_SUMMARY_LINE = re.compile(
    rb'(?m)^"?(Summary|No match(ing|ed) flows|flows%b+bytes.*|\d+(%b+\d+){5})%b*$' % (3 * (_GAP,))
)


class _Nfdump(FlowLog):
    def _find_columns(self) -> None:
        """From 1.7.5 on, the CSV has other names, and whichever columns its user chose."""
        self.watched_weight = self._one_of("ipkt", "packets", "inPackets")
        times = FlowTimes(
            self._one_of("ts", "firstSeen", "first", "t_first"),
            self._one_of("te", "lastSeen", "last", "t_last"),
            self._one_of("td", "duration"),
        )
        # Flows are written as they end.
        self.default_time = times.end or times.start
        self.flow_times = times if self.default_time else None

    def _one_of(self, *names: str) -> str | None:
        present = {plain_name(column): column for column in reversed(self.columns)}
        return next(filter(None, (present.get(plain_name(name)) for name in names)), None)


class NfdumpJson(_Nfdump, JsonSource):
    optional = (
        *("src4_addr", "dst4_addr", "src6_addr", "dst6_addr"),
        *("src_port", "dst_port", "tcp_flags", "icmp_type", "icmp_code"),
        *("out_packets", "out_bytes"),
    )

    def __init__(self, text: TextStream, options: ReadOptions) -> None:
        super().__init__(text, options)
        self._find_columns()


class NfdumpSource(_Nfdump, DelimitedSource):
    def __init__(self, text: TextStream, options: ReadOptions) -> None:
        super().__init__(text, "nfdump", find_layout(text, options), options)
        self._find_columns()

    def _blocks(self) -> Iterator[Block]:
        """The summary holds no flows. Its lines are emptied, which keeps the line numbers."""
        may_continue = 0
        for block in super()._blocks():
            if b"Summary" in block.data or b"No match" in block.data:
                may_continue = 3  # on a slow pipe, each of its lines may be a block
            if may_continue:
                may_continue -= 1
                block = block._replace(data=_SUMMARY_LINE.sub(b"", block.data))
            yield block


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    return (NfdumpJson if is_json(text.sample) else NfdumpSource)(text, options)
