"""Works out how a delimited text is laid out, and says where that took a guess."""

from __future__ import annotations

import re
from dataclasses import dataclass
from enum import IntEnum

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.checking import shown
from entrosketch.sources.text import shape as shapes
from entrosketch.sources.text.header import judge_header, value_columns
from entrosketch.sources.text.sample import (
    MAX_COLUMNS,
    WHOLE_LINE,
    Dialect,
    Quoting,
    Row,
    is_nothing,
    is_value,
    sample_rows,
)
from entrosketch.sources.text.shape import Shape
from entrosketch.sources.text.stream import TextStream

_DELIMITERS = {
    None: (b"\t", b";", b"|", b",", b" "),
    "nfdump": (b",",),
    "csv": (b";", b",", b"\t", b"|"),
    "tsv": (b"\t",),
    "space": (b" ",),
    "lines": (),
}
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_FORMAT_NAMES = {WHOLE_LINE: "lines", b"\t": "tsv", b" ": "space"}
_TABLE_FILE = re.compile(r"(?i)\.(csv|tsv|tab|psv)(\.(gz|zst|zstd|bz2|xz))*$")
_DECLARED_DELIMITER = re.compile(rb'(?i)"?sep=([^\w\n\r"\x80-\xff])"?[ \r]*\n')


class Comments(IntEnum):
    """See native/text/delimited.h."""

    NONE = 0
    LIKELY = 1
    ALL = 2


@dataclass(frozen=True, kw_only=True)
class Layout:
    dialect: Dialect
    names: list[str]
    max_fields: int
    """More than there are names if the header ends in delimiters."""
    start: int
    """Where the data starts in the sample."""
    header: bytes = b""
    comments: Comments = Comments.LIKELY
    missing: bytes = b""
    usual_mark: str | None = "."

    @property
    def format(self) -> str:
        return _FORMAT_NAMES.get(self.dialect.delimiter, "csv")


def find_layout(text: TextStream, options: ReadOptions) -> Layout:
    """Looks at the sample. A pipe is given time until there is enough to go on."""
    while True:
        finder = _Finder(text, options)
        if finder.has_enough() or not (text.extend_sample() or text.complete):
            return finder.layout()


class _Finder:
    def __init__(self, text: TextStream, options: ReadOptions) -> None:
        self.text = text
        self.options = options
        self.sample = text.sample if text.complete else text.sample[: text.sample.rfind(b"\n") + 1]
        declared = None if options.format == "lines" else _DECLARED_DELIMITER.match(self.sample)
        self.start = declared.end() if declared else 0
        stated = _delimiter_option(options.delimiter) or (declared and declared[1])
        delimiters = (stated,) if stated else _DELIMITERS.get(options.format, _DELIMITERS[None])
        self.stated = bool(stated or options.format)
        self.table_file = options.format in ("csv", "tsv", "nfdump") or (
            options.format != "lines" and bool(declared or _TABLE_FILE.search(text.name))
        )
        self.samples = {
            dialect: sample_rows(self.sample, self.start, dialect)
            for dialect in map(Dialect.usual, delimiters)
        }
        self.whole_line = Dialect(WHOLE_LINE, Quoting.LENIENT if self.table_file else Quoting.NONE)
        self.lines = sample_rows(self.sample, self.start, self.whole_line)
        self.named = None
        if options.named_columns and options.header is not False:
            readings = {**self.samples, self.whole_line: self.lines}
            self.named = shapes.named_shape(readings, options.named_columns)

    def has_enough(self) -> bool:
        if self.text.complete or self.named:
            return True
        needed = shapes.MAX_TITLE_ROWS if self.options.named_columns else 1 if self.stated else 2
        return sum(not row.comment for row in self.lines) >= needed

    def layout(self) -> Layout:
        if self.named and self.named.width > 1:
            return self._table(self.named, header=True)
        if not self.named and (shape := self._best_table()):
            return self._table(shape, header=self._has_header(shape.first, shape.body))
        return self._single_column()

    def _best_table(self) -> Shape | None:
        headed = self.options.header is not False
        found = [
            shape
            for dialect, rows in self.samples.items()
            if (shape := shapes.commonest_shape(dialect, rows, headed=headed))
        ]
        best = max(filter(self._is_convincing, found), key=shapes.merit, default=None)
        if best and best.spaced and not self._expects(best) and not best.typed_header:
            self.text.warn("read as columns separated by spaces; --format lines keeps lines whole")
        if not best:
            self._warn_of_near_table(found)
        return best

    def _expects(self, shape: Shape) -> bool:
        last_wanted = max(self.options.numbered_columns, default=0)
        return self.stated or last_wanted > 1 or (self.table_file and not shape.spaced)

    def _is_convincing(self, shape: Shape) -> bool:
        by_number = bool(self.options.numbered_columns) and not self.table_file
        if shape.spaced and self.table_file and not self._expects(shape):
            return shape.typed_header and shape.regularity == 1
        return shapes.is_convincing(shape, expected=self._expects(shape), by_number=by_number)

    def _warn_of_near_table(self, found: list[Shape]) -> None:
        for shape in found:
            fitting = shape.regularity * (1 + len(shape.body))
            if fitting > max(2, (0.9 if shape.spaced else 0.6) * len(self.lines)):
                delimiter = shape.dialect.delimiter.decode()
                self.text.warn(
                    f"read as one key a line; to split the lines, give --delimiter {delimiter!r}"
                )
                return

    def _has_header(self, first: Row, body: list[Row]) -> bool:
        if self.options.header is not None:
            return self.options.header
        if self.options.format == "lines":
            return False
        by_number = bool(self.options.numbered_columns)
        header, sure = judge_header(first, body, table_file=self.table_file, by_number=by_number)
        if not sure:
            way = "the header; --no-header makes it data" if header else "data; --header skips it"
            self.text.warn(f"{self._quote(first)} was taken as {way}")
        return header

    def _table(self, shape: Shape, *, header: bool) -> Layout:
        first = shape.first
        if len(first.cells) > MAX_COLUMNS:
            raise InputError(f"{self.text.name}: more than the limit of {MAX_COLUMNS:,} columns")
        width = shape.width
        if header:
            used = (shapes.width_without_trailing(row.cells[:width]) for row in shape.body)
            width = max(shapes.width_without_trailing(first.cells), *used, 1)
            self._warn_of_units(shape)
        self._skip_preamble(first, shape.titles)
        return Layout(
            dialect=shape.dialect,
            names=[name.strip() for name in first.cells[:width]] if header else [""] * width,
            max_fields=max(width, len(first.cells)),
            start=first.end if header else first.start,
            header=self.sample[first.start : first.end] if header else b"",
            usual_mark=_usual_mark(shape),
        )

    def _single_column(self) -> Layout:
        content = [row for row in self.lines if not row.comment]
        # Among sentences, a line that starts with # is one more key.
        commented = self.options.format != "lines" and (
            self.table_file or not any(" " in row.cells[0] for row in content)
        )
        rows = content if commented else self.lines
        first = self.named.first if self.named else rows[0] if rows else None
        header = first is not None and (bool(self.named) or self._has_header(first, rows[1:]))
        dialect = self.whole_line
        if header and all(re.fullmatch('"[^"]*"', row.cells[0]) for row in rows):
            dialect = Dialect.usual(WHOLE_LINE)
        if first and header:
            self._skip_preamble(first, self.named.titles if self.named else [])
        return Layout(
            dialect=dialect,
            names=[first.cells[0].strip()] if first and header else [""],
            max_fields=1,
            start=first.end if first and header else self.start,
            header=self.sample[first.start : first.end] if first and header else b"",
            comments=Comments.LIKELY
            if commented and self.lines[:1] != content[:1]
            else Comments.NONE,
            usual_mark=None,
        )

    def _skip_preamble(self, first: Row, titles: list[Row]) -> None:
        preamble = self.sample[self.start : first.start]
        self.text.skipped.add("comment lines", len(re.findall(rb"(?m)^#", preamble)))
        self.text.skipped.add("title lines", len(titles))
        if titles:
            self.text.warn(f"the table was taken to start at {self._quote(first)}")

    def _warn_of_units(self, shape: Shape) -> None:
        if len(shape.body) < 3 or not shape.body[0].fits(shape.width):
            return
        row, *rest = shape.body
        tops = [row.cells[index] for index in value_columns(rest, shape.width, share=1)]
        if not any(map(is_value, row.cells)) and not all(map(is_nothing, tops)):
            self.text.warn(f"{self._quote(row)} looks like units or names, but was read as data")

    def _quote(self, row: Row) -> str:
        line = 1 + _native.count_lines(self.sample[: row.start])
        return f"line {line} ({shown(self.sample[row.start : row.end].strip())})"


def _delimiter_option(given: str | None) -> bytes | None:
    if given is None:
        return None
    delimiter = _DELIMITER_NAMES.get(given, given)
    if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n':
        raise InputError(f"the delimiter must be one ASCII character or 'tab', not {given!r}")
    return delimiter.encode()


def _usual_mark(shape: Shape) -> str | None:
    """Commas between fields go with a decimal point. Elsewhere, some column must show the mark."""
    if shape.dialect.delimiter == b",":
        return "."
    mark = "," if shape.dialect.delimiter == b";" else "."
    fraction = re.compile(rf"-?(\d+[{mark}](\d\d?|\d{{4,}})|0[{mark}]\d+)")
    shown_by_cell = any(fraction.fullmatch(cell) for row in shape.body[:40] for cell in row.cells)
    return mark if shown_by_cell else None
