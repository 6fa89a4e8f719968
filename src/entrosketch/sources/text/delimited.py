"""CSV, TSV, space-separated text and plain lines."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.sources.base import Piece, ReadOptions, Request, Source
from entrosketch.sources.checking import shown
from entrosketch.sources.text import counted_lines
from entrosketch.sources.text.derived import Recipe
from entrosketch.sources.text.dialects import as_given
from entrosketch.sources.text.first_rows import WHOLE_LINE, Dialect, Quoting
from entrosketch.sources.text.layout import Comments, TableLayout, find_layout
from entrosketch.sources.text.scanning import (
    Scan,
    ScannedColumn,
    ScannedSource,
    Scanner,
    ScanNote,
    int32_bytes,
)
from entrosketch.sources.text.stream import Block, TextStream
from entrosketch.sources.text.totals import adds_up, last_row_as_totals

# How many lines between two quotes must each fit the table, for the quotes to be stray. CSV has a
# rule for line breaks, and a short address with commas may fit by chance. One column always fits.
_STRAY_LINES = {Quoting.LENIENT: 2, Quoting.STRICT: 5}
_STRAY_LINES_IN_ONE_COLUMN = 10
_TABLES = "csv", "tsv", "space"
# The second is what pandas calls an index that it has read back from a CSV file.
_UNNAMED = re.compile(r"|Unnamed: [\d.]+")
_END_OF_DUMP = b"\\."


class DelimitedSource(ScannedSource):
    def __init__(
        self, text: TextStream, format: str, layout: TableLayout, options: ReadOptions
    ) -> None:
        super().__init__(text, format, layout.names, options)
        comments = Comments.NONE if options.comment == "none" else Comments.ALL
        self.layout = replace(
            layout,
            dialect=as_given(layout.dialect, options),
            comments=comments if options.comment else layout.comments,
        )
        self.usual_mark = layout.usual_mark
        if options.data_only and any(layout.names):
            # An index, R's row names and a sheet's margin all come first, and have no name.
            unnamed = takewhile(_UNNAMED.fullmatch, layout.names)
            self.not_data = frozenset(self.columns[: len(list(unnamed))])
        self.recipes = {name: Recipe((index,)) for index, name in enumerate(self.columns)}
        # The scanner knows the layout's own marker before any escapes are undone.
        self.nulls = [null for null in self.nulls if null.encode() != layout.missing]

    def unknown_column(self, wanted: str) -> InputError:
        error = super().unknown_column(wanted)
        if self.format == "lines" and not self.layout.header:
            return InputError(f"{error}. It was read as one key a line; --delimiter splits lines")
        if not any(self.layout.names):
            return InputError(f"{error}. It was read as having no header")
        return error

    def _cut(self, text: bytes, last: bool) -> tuple[int, None]:
        return _native.whole_rows(text, self.layout.dialect, last), None

    def _blocks(self) -> Iterator[Block]:
        if self.options.keep_totals:
            yield from self.text.blocks(self.layout.start, self._cut)
            return
        self._drop_proven_totals()
        block = None
        for block in self.text.blocks(self.layout.start, self._cut):
            yield block
        if block and (totals := last_row_as_totals(block.data, self.layout.dialect)):
            self.text.warn(
                f"{self._place(block, totals.start)} ({shown(block.rest_of_line(totals.start))}) "
                "looks like a row of totals, but was read as data"
            )

    def _drop_proven_totals(self) -> None:
        """Only in a table small enough to be in hand can the sum be checked first."""
        text, layout = self.text, self.layout
        if not text.complete:
            return
        table = text.sample[layout.start :]
        totals = last_row_as_totals(table, layout.dialect)
        if totals and adds_up(totals, table, layout.dialect):
            start = layout.start + totals.start
            text.warn(
                f"line {text.line_at(start)} ({shown(text.sample[start:].strip())}) is the sum of "
                "the rows above, and was left out; --keep-totals keeps it"
            )
            text.sample = text.sample[:start]
            self.skipped.add("rows of totals")

    def _scanner(self, requests: Sequence[Request]) -> Scanner:
        return self.scanner_of(self.layout, [self.recipes[column] for column, _ in requests])

    def scanner_of(self, layout: TableLayout, recipes: list[Recipe]) -> Scanner:
        wanted = int32_bytes([field for recipe in recipes for field in recipe.fields])
        width = layout.min_fields or len(layout.names)
        stray_lines = _STRAY_LINES.get(layout.dialect.quoting, 0)
        if width == 1 or self.options.quote:
            stray_lines = 0 if self.options.quote else _STRAY_LINES_IN_ONE_COLUMN
        mark = "#" if self.options.comment in (None, "none") else f"{self.options.comment}"
        comments, widths = (layout.comments, mark.encode()), (width, layout.max_fields, stray_lines)
        rules = comments, widths, layout.header, layout.missing, layout.short_rows

        def scan(block: Block, start: int) -> Scan:
            fields, row_starts, notes, resume = _native.scan_delimited(
                block.data, start, wanted, layout.dialect, *rules
            )
            scanned = (ScannedColumn(*field) for field in fields)
            columns = [recipe.column([next(scanned) for _ in recipe.fields]) for recipe in recipes]
            return columns, row_starts, notes, resume

        return scan

    def _excuse(self, block: Block, offset: int, note: ScanNote, detail: int) -> bool:
        if note is ScanNote.REORDERED_HEADER:
            raise InputError(
                f"{self.name}, {self._place(block, offset)}: the header comes again with its "
                "columns in another order; give the joined files one by one"
            )
        if note is ScanNote.HEADER and len(self.columns) == 1:
            self.text.warn("some lines are the same as the header; they were read as data")
        elif note is ScanNote.HEADER:
            self.skipped.add("repeated headers")
        elif note is ScanNote.FIELD_COUNT and b"sep=" in block.data[offset : offset + 8]:
            self.skipped.add("title lines")
        elif note is ScanNote.FIELD_COUNT and block.rest_of_line(offset) == _END_OF_DUMP:
            self.skipped.add("comment lines")
        elif note is ScanNote.STRAY_QUOTE:
            warning = partial(self._stray_quote_warning, block, offset, detail)
            self.warn_once("stray quote", block.line, warning)
        else:
            return super()._excuse(block, offset, note, detail)
        return True

    def _stray_quote_warning(self, block: Block, offset: int, lines: int) -> str:
        place = f"{self.name}, {self._place(block, offset)}"
        if len(self.columns) == 1:
            return (
                f"{place}: {lines} lines between two quotes were read as one value; "
                "if each is a value of its own, give --quote none"
            )
        return (
            f"{place}: a quote opens here and the next would close it, but the {lines} lines each "
            "fit the table and were read as rows; --quote none or --quote '\"' settles it"
        )

    def _fault(self, block: Block, offset: int, note: ScanNote, detail: int) -> str:
        line = block.rest_of_line(offset)
        hint = "" if any(self.layout.names) else "; if each line is one key, give --format lines"
        may_be_ragged = detail < len(self.layout.names) or not any(self.layout.names)
        if may_be_ragged and self.format in _TABLES and not self.layout.short_rows:
            hint += "; if rows may leave off their last fields, give --short-rows"
        if b"\\" in line and not self.layout.dialect.escapes:
            kind = "quotes" if b'\\"' in line else "backslash"
            hint = f"; if the backslash is an escape, give --escape {kind}"
        elif note is ScanNote.QUOTE or (b'"' in line and detail < len(self.layout.names)):
            hint = "; if quotes are part of the values, give --quote none"
        if note is ScanNote.QUOTE:
            return f"a quote is not closed where its field ends: {shown(line)}{hint}"
        fields = "1 field" if detail == 1 else f"{detail} fields"
        width = self.layout.min_fields or len(block.fields or self.layout.names)
        return f"{fields} where the table has {width}: {shown(line)}{hint}"


class EmptySource(Source):
    """A text with nothing in it allows any column, so that an empty day spoils no month."""

    def __init__(self, name: str) -> None:
        super().__init__(name, "lines", [])
        self.warnings.append(f"{name}: the input is empty")

    def default_keys(self) -> list[str]:
        return ["1"]

    def resolve(self, column: str | int) -> str:
        return str(column)

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        return iter(())


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    if counted_lines.is_counted(text, options):
        return _counted(text, options)
    layout = find_layout(text, options)
    if text.complete and not text.sample.strip():
        text.close()
        return EmptySource(text.name)
    return DelimitedSource(text, layout.format, layout, options)


def _counted(text: TextStream, options: ReadOptions) -> Source:
    lines = Dialect(WHOLE_LINE, Quoting.NONE)
    layout = TableLayout(dialect=lines, names=[""], max_fields=1, start=0, comments=Comments.NONE)
    source = DelimitedSource(text, "space", layout, options)
    source.columns = [""] * len(counted_lines.COLUMNS)
    source.recipes = dict(zip(source.columns, counted_lines.COLUMNS, strict=True))
    return source
