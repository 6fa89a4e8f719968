"""Works out how a delimited text is laid out, and says where that took a guess."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from enum import IntEnum

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, normal_name
from entrosketch.sources.checking import shown
from entrosketch.sources.text import candidates
from entrosketch.sources.text.candidates import Candidate
from entrosketch.sources.text.dialects import as_given, dialect_for, likely_delimiters
from entrosketch.sources.text.first_rows import (
    MAX_COLUMNS,
    WHOLE_LINE,
    Dialect,
    Escapes,
    Quoting,
    Row,
    is_nothing,
    is_value,
    sample_rows,
)
from entrosketch.sources.text.header import judge_header, names_are_values, value_columns
from entrosketch.sources.text.stream import TextStream

_FORMAT_NAMES = {WHOLE_LINE: "lines", b"\t": "tsv", b" ": "space"}
_TABLE_FILE = re.compile(r"(?i)\.(csv|tsv|tab|psv)(\.(gz|zst|zstd|bz2|xz))*$")
_DECIMAL = re.compile(r"-?[\d.]+(,\d+)?")
_DECLARED_DELIMITER = re.compile(rb'(?i)"?sep=([^\w\n\r"\x80-\xff])"?[ \r]*\n')

_HIVE_DELIMITER = b"\x01"
DUMPED_NULL = "\\N"
"""What PostgreSQL, MySQL and Hive write for a missing value."""


class Comments(IntEnum):
    """See native/text/delimited.h."""

    NONE = 0
    LIKELY = 1
    ALL = 2


@dataclass(frozen=True, kw_only=True)
class TableLayout:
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
    min_fields: int | None = None
    """If older rows of a log lack some of the last columns."""
    short_rows: bool = False
    """A row may lack any number of them."""

    @property
    def format(self) -> str:
        return _FORMAT_NAMES.get(self.dialect.delimiter, "csv")


def find_layout(text: TextStream, options: ReadOptions) -> TableLayout:
    """Looks at the sample. A pipe is given time until there is enough to go on."""
    while True:
        finder = _Finder(text, options)
        if finder.has_enough() or not (text.extend_sample() or text.complete):
            return finder.layout()


class _Finder:
    def __init__(self, text: TextStream, options: ReadOptions) -> None:
        self.text = text
        self.options = options
        self.sample = text.whole_lines()
        declared = None if options.format == "lines" else _DECLARED_DELIMITER.match(self.sample)
        self.start = declared.end() if declared else 0
        stated = (options.delimiter or "").encode() or (declared and declared[1])
        delimiters = [stated] if stated else likely_delimiters(options.format, self.sample)
        self.stated = bool(stated or options.format or options.names)
        self.table_file = options.format in ("csv", "tsv", "nfdump") or (
            options.format != "lines" and bool(declared or _TABLE_FILE.search(text.name))
        )
        self.most_titles = candidates.MAX_TITLE_ROWS if options.skip_rows is None else 0
        dialects = (dialect_for(delimiter, self.sample, options) for delimiter in delimiters)
        self.samples = {dialect: self._table_rows(dialect) for dialect in dialects}
        self.one_column = dialect_for(WHOLE_LINE, self.sample, options)
        plain = as_given(Dialect(WHOLE_LINE, Quoting.NONE), options)
        self.whole_line = self.one_column if self.table_file else plain
        self.lines = self._rows(self.whole_line)
        self.sought = [] if options.names or options.header is False else options.named_columns
        self.named = None
        if self.sought:
            readings = {**self.samples, self.whole_line: self.lines}
            self.named = candidates.with_names(readings, self.sought, self.most_titles)

    def _rows(self, dialect: Dialect) -> list[Row]:
        return sample_rows(self.sample, self.start, dialect, self.options.comment)

    def _table_rows(self, dialect: Dialect) -> list[Row]:
        rows, options = self._rows(dialect), self.options
        if not options.short_rows:
            return rows
        chosen = options.delimiter or options.format in ("tsv", "space")
        likely = dialect.delimiter != b" " and candidates.is_mostly_split(rows)
        return candidates.padded(rows, len(options.names)) if chosen or likely else rows

    def has_enough(self) -> bool:
        if self.text.complete or self.named:
            return True
        needed = self.most_titles + 1 if self.sought else 1 if self.stated else 2
        return sum(not row.comment for row in self.lines) >= needed

    def layout(self) -> TableLayout:
        layout = self._guessed()
        names = list(self.options.names)
        if not names or not self.lines:
            return layout
        if not len(layout.names) <= len(names) <= layout.max_fields:
            raise InputError(
                f"{self.text.name}: --names gives {len(names)} for {len(layout.names)} columns"
            )
        return replace(layout, names=names)

    def _guessed(self) -> TableLayout:
        if self.named and (self.named.width > 1 or self._ends_in_delimiters(self.named)):
            return self._table(self.named, header=True)
        if not self.named and (table := self._best_table()):
            return self._table(table, header=self._has_header(table.first, table.body))
        return self._single_column()

    def _ends_in_delimiters(self, table: Candidate) -> bool:
        """Whether a single column's rows all do, as a spreadsheet's may."""
        return table.regularity == 1 and all(
            len(row.cells) > 1 for row in table.body or [table.first]
        )

    def _best_table(self) -> Candidate | None:
        numbers = [_DECIMAL.fullmatch("".join(row.cells)) for row in self.lines[1:]]
        one_column = len(self.options.names) == 1 or (
            self.options.decimal == "," and numbers and all(numbers)
        )
        if one_column and not self.options.delimiter:
            return None
        header = bool(self.options.header) if self.options.names else self.options.header
        found = [
            table
            for dialect, rows in self.samples.items()
            if (
                table := candidates.with_commonest_width(
                    dialect, rows, header=header, most_titles=self.most_titles
                )
            )
        ]
        best = max(filter(self._is_convincing, found), key=self._merit, default=None)
        best = best or self._ragged_table()
        if best and best.spaced and not self._expects(best) and not best.typed_header:
            self.text.warn("read as columns separated by spaces; --format lines keeps lines whole")
        if not best:
            self._warn_of_near_table(found)
        return best

    def _ragged_table(self) -> Candidate | None:
        """One whose rows differ in length. Reading it will say so, where lines would hide it."""
        for dialect, rows in self.samples.items():
            if not candidates.is_mostly_split(rows):
                continue
            table = candidates.from_the_top(dialect, rows)
            under_names = table.is_widest_first and not table.spaced and not table.splits_brackets
            if self.options.delimiter or (under_names and (self.table_file or table.typed_header)):
                return table
        return None

    def _merit(self, table: Candidate) -> tuple[float, ...]:
        return table.width == len(self.options.names), *candidates.merit(table)

    def _expects(self, table: Candidate) -> bool:
        last_wanted = max(self.options.numbered_columns, default=0)
        split = self.options.header and all(len(row.cells) > 1 for row in table.body)
        return (
            self.stated or last_wanted > 1 or (bool(self.table_file or split) and not table.spaced)
        )

    def _is_convincing(self, table: Candidate) -> bool:
        by_number = bool(self.options.numbered_columns) and not self.table_file
        if not (self.stated or self.table_file or table.spaced) and table.splits_brackets:
            return False
        if table.spaced and self.table_file and not self._expects(table):
            return table.typed_header and table.regularity == 1
        return candidates.is_convincing(table, expected=self._expects(table), by_number=by_number)

    def _warn_of_near_table(self, found: list[Candidate]) -> None:
        if found and self.options.delimiter:
            self.text.warn("few lines hold the delimiter, so each line was read as one key")
            return
        for table in found:
            fitting = table.regularity * (1 + len(table.body))
            if not table.splits_brackets and fitting > max(
                2, (0.9 if table.spaced else 0.6) * len(self.lines)
            ):
                delimiter = table.dialect.delimiter.decode()
                self.text.warn(
                    f"read as one key a line; to split the lines, give --delimiter {delimiter!r}"
                )
                return

    def _has_header(self, first: Row, body: list[Row]) -> bool:
        if not first.cells:
            return False  # it is badly quoted, and reading it will say so
        if self.options.header is not None:
            return self.options.header
        if self.options.names:
            return list(map(normal_name, first.cells)) == list(map(normal_name, self.options.names))
        if self.options.format == "lines":
            return False
        # A number too large for a column's place is its name, such as a year.
        beyond = (n for n in self.options.numbered_columns if n > len(first.cells))
        if any(str(number) in first.cells for number in beyond):
            return True
        by_number = bool(self.options.numbered_columns)
        header, sure = judge_header(first, body, table_file=self.table_file, by_number=by_number)
        if not sure:
            way = "the header; --no-header makes it data" if header else "data; --header skips it"
            self.text.warn(f"{self._quote(first)} was taken as {way}")
        return header

    def _table(self, table: Candidate, *, header: bool) -> TableLayout:
        first = table.first
        if len(first.cells) > MAX_COLUMNS:
            raise InputError(f"{self.text.name}: more than the limit of {MAX_COLUMNS:,} columns")
        width = table.width
        if header:
            used = (candidates.width_without_trailing(row.cells[:width]) for row in table.body)
            width = max(candidates.width_without_trailing(first.cells), *used, 1)
            self._warn_of_units(table)
        titles = table.titles
        if titles and titles[-1].filled != 1 and not (header or first.after_blank):
            # That is no title but a row, perhaps the header, which does not fit the others.
            *titles, first = titles
        self._skip_preamble(first, titles)
        from_hive = table.dialect.delimiter == _HIVE_DELIMITER
        dumped = from_hive or table.dialect.escapes is Escapes.ALL
        if not dumped:
            self._warn_of_nulls([first, *table.body])
        return TableLayout(
            dialect=table.dialect,
            names=[name.strip() for name in first.cells[:width]] if header else [""] * width,
            max_fields=max(width, len(first.cells)) if header else width,
            start=(table.body[0] if _is_ruled(table) else first).end if header else first.start,
            header=self.sample[first.start : first.end] if header else b"",
            missing=DUMPED_NULL.encode() if dumped else b"",
            usual_mark=_usual_mark(table),
            short_rows=self.options.short_rows,
        )

    def _single_column(self) -> TableLayout:
        content = [row for row in self.lines if not row.comment]
        # Among sentences, a line that starts with # is one more key.
        words = bool(content) and not any(" " in "".join(row.cells) for row in content)
        commented = self.options.comment or (
            self.options.format != "lines" and (self.table_file or words)
        )
        rows = [row for row in (content if commented else self.lines) if row.cells]
        dumped = self.whole_line.escapes is Escapes.ALL
        missing = DUMPED_NULL.encode() if dumped else b""
        if not dumped:
            self._warn_of_nulls(rows)
        has_comments = commented and self.lines[:1] != content[:1]
        comments = Comments.LIKELY if has_comments else Comments.NONE
        if self.named:
            first, titles = self.named.first, self.named.titles
        elif rows and self._has_header(rows[0], rows[1:]):
            first, titles = rows[0], []
        else:
            return TableLayout(
                dialect=self.whole_line,
                names=[""],
                max_fields=1,
                start=self.start,
                comments=comments,
                missing=missing,
                usual_mark=None,
            )
        self._skip_preamble(first, titles)
        # With a header it is a table of one column, which its writer may have quoted.
        return TableLayout(
            dialect=self.one_column,
            names=[first.cells[0].strip()],
            max_fields=1,
            start=first.end,
            header=self.sample[first.start : first.end],
            comments=comments,
            missing=missing,
            usual_mark=None,
        )

    def _skip_preamble(self, first: Row, titles: list[Row]) -> None:
        preamble = self.sample[self.start : first.start]
        if self.options.comment != "none":
            mark = re.escape((self.options.comment or "#").encode())
            self.text.skipped.add("comment lines", len(re.findall(rb"(?m)^" + mark, preamble)))
        self.text.skipped.add("title lines", len(titles))
        if titles:
            self.text.warn(f"the table was taken to start at {self._quote(first)}")

    def _warn_of_nulls(self, rows: list[Row]) -> None:
        if DUMPED_NULL not in self.options.nulls and any(DUMPED_NULL in row.cells for row in rows):
            self.text.warn(
                f"{DUMPED_NULL} was counted as a value; if it is a database's mark for a missing "
                f"one, give --null '{DUMPED_NULL}'"
            )

    def _warn_of_units(self, table: Candidate) -> None:
        if len(table.body) < 3 or not table.body[0].fits(table.width) or _is_ruled(table):
            return
        row, *rest = table.body
        tops = [row.cells[index] for index in value_columns(rest, table.width, share=1)]
        words = not any(map(is_value, row.cells)) and not all(map(is_nothing, tops))
        if words or names_are_values(row, rest):
            self.text.warn(f"{self._quote(row)} looks like units or names, but was read as data")

    def _quote(self, row: Row) -> str:
        line = self.text.line_at(row.start)
        return f"line {line} ({shown(self.sample[row.start : row.end].strip())})"


def _is_ruled(table: Candidate) -> bool:
    """Database consoles and Markdown draw a rule under the names."""
    cells = [cell for row in table.body[:1] for cell in row.cells if cell]
    return bool(cells) and all(re.fullmatch(r":?--[-+]+:?", cell) for cell in cells)


def _usual_mark(table: Candidate) -> str | None:
    """Commas between fields go with a decimal point. Elsewhere, some column must show the mark."""
    if table.dialect.delimiter == b",":
        return "."
    mark = "," if table.dialect.delimiter == b";" else "."
    fraction = re.compile(rf"-?(\d+[{mark}](\d\d?|\d{{4,}})|0[{mark}]\d+)")
    shown_by_cell = any(fraction.fullmatch(cell) for row in table.body[:40] for cell in row.cells)
    return mark if shown_by_cell else None
