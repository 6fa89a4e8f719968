"""Logs in the W3C extended format, as from IIS, CloudFront, Exchange, proxies and firewalls.

A "#Fields:" line names the fields of the rows below it, and may come again with others.
Source: https://www.w3.org/TR/WD-logfile.html
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Request, Source
from entrosketch.sources.text import delimited
from entrosketch.sources.text.derived import Recipe, joined
from entrosketch.sources.text.first_rows import MAX_COLUMNS, Dialect, Quoting
from entrosketch.sources.text.layout import TableLayout
from entrosketch.sources.text.named_logs import (
    NamedLog,
    fields_of,
    first_entries,
    log_layout,
    padded_names,
)
from entrosketch.sources.text.recognition import CLOUDFRONT_LINE, REAL_TIME_LINE, W3C_NAMES
from entrosketch.sources.text.scanning import Scanner, ScanNote
from entrosketch.sources.text.stream import Block, TextStream

Fields = tuple[str, ...]

_TIMESTAMP = "timestamp"
_DIRECTIVES_SIZE = 4096
_ANNOUNCEMENT = rb"(?m)^#(Software|Version):"
_FIELDS_LINE = re.compile(rb"(?m)^(?:\xef\xbb\xbf)?#Fields:(.*)")

_CLOUDFRONT = """date time x-edge-location sc-bytes c-ip cs-method cs(Host) cs-uri-stem sc-status
    cs(Referer) cs(User-Agent) cs-uri-query cs(Cookie) x-edge-result-type x-edge-request-id
    x-host-header cs-protocol cs-bytes time-taken x-forwarded-for ssl-protocol ssl-cipher
    x-edge-response-result-type cs-protocol-version fle-status fle-encrypted-fields c-port
    time-to-first-byte x-edge-detailed-result-type sc-content-type sc-content-len sc-range-start
    sc-range-end"""
_REAL_TIME = """timestamp c-ip time-to-first-byte sc-status sc-bytes cs-method cs-protocol cs-host
    cs-uri-stem cs-bytes x-edge-location x-edge-request-id x-host-header time-taken
    cs-protocol-version c-ip-version cs-user-agent cs-referer cs-cookie cs-uri-query
    x-edge-response-result-type x-forwarded-for ssl-protocol ssl-cipher x-edge-result-type
    fle-encrypted-fields fle-status sc-content-type sc-content-len sc-range-start sc-range-end
    c-port x-edge-detailed-result-type c-country cs-accept-encoding cs-accept
    cache-behavior-path-pattern cs-headers cs-header-names cs-headers-count"""

# IIS always writes the fields it was asked for in one order. Each group here is one of them.
_IIS_LINE = (
    r"(\S+) (\S+) (?:([a-zA-Z][\w-]*) )??(?:([a-zA-Z][\w-]*) )??(?:(\S*[.:]\S*) )?([A-Z_-]+) (\S+) "
    r"(\S+) (\d+) (\S+) (\S+) (?:(HTTP/\S+) )?(\S+) (?:(\S+) )??(?:(\S+) )??(?:(\S+) )??"
    r"([1-5]\d\d) (\d+) (\d+) (?:(\d+) (\d+) )?(\d+)(?: |$)"
)
_IIS = """date time s-sitename s-computername s-ip cs-method cs-uri-stem cs-uri-query s-port
    cs-username c-ip cs-version cs(User-Agent) cs(Cookie) cs(Referer) cs-host sc-status
    sc-substatus sc-win32-status sc-bytes cs-bytes time-taken"""


class W3cLog(NamedLog):
    """Its columns are all the fields that its start declares, then `timestamp`."""

    def __init__(
        self, text: TextStream, layout: TableLayout, sections: list[Fields], options: ReadOptions
    ) -> None:
        self._first = sections[0]
        self._declared = list(dict.fromkeys(name for fields in sections for name in fields))
        dated = {"date", "time"} <= set(self._declared) and _TIMESTAMP not in self._declared
        layout = replace(layout, names=self._declared)
        super().__init__(text, "w3c", layout, options, {_TIMESTAMP: Recipe(())} if dated else {})
        self.default_time = self.first_of(_TIMESTAMP, "timestamp(ms)")
        self.also_watched = ("sc-status",) if "sc-status" in self.recipes else ()
        self._every_field = False
        self._unseen: set[str] = set()

    def resolve(self, column: str | int) -> str:
        """A field may first be declared further on."""
        try:
            return super().resolve(column)
        except InputError:
            if self.text.complete or str(column).isdecimal() or self.options.names:
                raise
            return str(column)

    def never_seen(self) -> list[str]:
        return sorted(self._unseen)

    def default_keys(self) -> list[str]:
        self._every_field = True
        return self._declared

    def _blocks(self) -> Iterator[Block]:
        """Cut wherever the fields change."""
        fields = self._first
        for block in super()._blocks():
            data, start, line = block.data.rstrip(b"\0"), 0, block.line
            # The search for one byte is ten times as quick, and mostly settles it.
            declares = b"#" in data and b"#Fields:" in data and not self.options.names
            for directive in _FIELDS_LINE.finditer(data) if declares else ():
                if (declared := _names_in(directive[1])) != fields:
                    yield Block(data[start : directive.start()], line, fields=fields)
                    line += data.count(b"\n", start, directive.start())
                    fields, start = declared, directive.start()
                    self._unseen.difference_update(fields)
                    self._warn_of_new(fields, line)
            yield Block(data[start:], line, fields=fields)

    def _warn_of_new(self, fields: Fields, line: int) -> None:
        if self._every_field and (new := [name for name in fields if name not in self.recipes]):
            warning = (
                f"{self.name}: the field {new[0]!r} first comes at line {line}, too late to be "
                "measured unasked; name it with --key"
            )
            self.warn_once("new field", line, lambda: warning)

    def _scanner(self, requests: Sequence[Request]) -> Scanner:
        self._unseen = {request.column for request in requests} - set(self.columns)

        @lru_cache
        def scanner_for(fields: Fields) -> Scanner:
            layout = replace(self.layout, names=list(fields), max_fields=len(fields))
            return self.scanner_of(layout, [_recipe(column, fields) for column, _ in requests])

        return lambda block, start: scanner_for(block.fields)(block, start)

    def _excuse(self, block: Block, offset: int, note: ScanNote, detail: int) -> bool:
        """Directives, and the names that Exchange repeats above them, are part of the format."""
        return note in (ScanNote.COMMENT, ScanNote.HEADER) or super()._excuse(
            block, offset, note, detail
        )


def _recipe(column: str, fields: Fields) -> Recipe:
    """A field that these rows lack is read from past their end, where nothing is."""
    if column == _TIMESTAMP and column not in fields and {"date", "time"} <= set(fields):
        return joined(fields.index("date"), fields.index("time"))
    return Recipe((fields.index(column) if column in fields else len(fields),))


def _names_in(directive: bytes) -> Fields:
    spelled = re.split(r"[\s,]+", directive.decode(errors="replace").strip(" \t\r,"))
    names: dict[str, None] = {}
    for number, name in enumerate(spelled[: MAX_COLUMNS + 1], 1):
        names[f"{name}#{number}" if name in names or not name else name] = None
    return tuple(names)


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    lines = first_entries(text)
    directives = list(_FIELDS_LINE.finditer(text.whole_lines()))
    sections = [_names_in(declared) for declared in dict.fromkeys(d[1] for d in directives)]
    commas = bool(directives) and b"," in directives[0][1]
    top = lines[0] if lines else b""
    header = top if re.match(W3C_NAMES, top) or [_names_in(top)] == sections[:1] else b""
    entries = lines[1:] if header else lines
    dialect = _dialect(text, entries, commas)
    if options.delimiter and entries and options.delimiter.encode() in entries[0]:
        options.use.took("delimiter")
        dialect = dialect._replace(delimiter=options.delimiter.encode())
    announced = options.format or re.search(_ANNOUNCEMENT, text.sample[:_DIRECTIVES_SIZE])
    widths = {len(fields_of(entry, dialect)) for entry in entries}
    if directives and widths and widths.isdisjoint(map(len, sections)) and not announced:
        # Any table may have a comment that starts with "#Fields:".
        return delimited.open_stream(text, options)
    undeclared = top and (not directives or text.sample.find(top) < directives[0].start())
    if options.names:
        sections = [_names_in(",".join(options.names).encode())]
    elif header:
        sections.insert(0, _names_in(header))
    elif undeclared and not commas:
        sections.insert(0, _inferred(text, entries, dialect, sections))
    if not sections:
        text.close()
        return delimited.EmptySource(text.name)
    if len(set().union(*sections)) > MAX_COLUMNS:
        raise InputError(f"{text.name}: more than the limit of {MAX_COLUMNS:,} columns")
    # Exchange leaves a missing value empty, and logs a disconnection as a dash.
    layout = replace(log_layout(dialect, ()), header=header, missing=b"" if commas else b"-")
    return W3cLog(text, layout, sections, options)


def _dialect(text: TextStream, entries: list[bytes], commas: bool) -> Dialect:
    if commas:
        return Dialect.usual(b",")
    # IIS writes spaces as + and quotes nothing, so there a quote is the client's own.
    from_iis = b"#Software: Microsoft" in text.sample[:_DIRECTIVES_SIZE]
    tabbed = bool(entries) and b"\t" in entries[0]
    return Dialect(b"\t" if tabbed else b" ", Quoting.NONE if from_iis else Quoting.LOG)


def _inferred(
    text: TextStream, entries: list[bytes], dialect: Dialect, later: list[Fields]
) -> Fields:
    """The fields of rows that no directive precedes, as in the tail of a log."""
    cells = fields_of(entries[0], dialect)
    if later and len(later[0]) == len(cells):
        return later[0]
    if re.match(REAL_TIME_LINE, entries[0]) and len(cells) >= len(_REAL_TIME.split()):
        names = _REAL_TIME.split()
    elif re.match(CLOUDFRONT_LINE, entries[0]):
        names = _CLOUDFRONT.split()
    else:
        names = _iis_names(" ".join(cells))
        taken = " ".join(padded_names(names, len(cells)))
        text.warn(f"with no #Fields line, the columns were taken as {taken}; --names gives others")
    return tuple(padded_names(names, len(cells)))


def _iis_names(line: str) -> list[str]:
    if not (entry := re.match(_IIS_LINE, line)):
        return ["date", "time"] if re.match(r"\d{4}-\d\d-\d\d \d\d:", line) else []
    names = [name for name, cell in zip(_IIS.split(), entry.groups(), strict=True) if cell]
    # The three that may follow the agent look alike. One alone is the referrer, by default.
    optional = [name for name in names if name in ("cs(Cookie)", "cs(Referer)", "cs-host")]
    known = {1: ["cs(Referer)"], 3: optional}.get(len(optional))
    for index in range(len(optional)):
        place = names.index("cs(User-Agent)") + 1 + index
        names[place] = known[index] if known else str(place + 1)
    return names
