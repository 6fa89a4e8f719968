"""Finds a table's delimiter and first row, or finds that the text is plain lines."""

from __future__ import annotations

from collections import Counter
from itertools import compress
from typing import NamedTuple

from entrosketch.sources.base import normal_name
from entrosketch.sources.text.first_rows import Dialect, Row, column_of, is_number
from entrosketch.sources.text.header import (
    could_be_names,
    names_are_values,
    stands_over_values,
    value_columns,
)

MAX_TITLE_ROWS = 50
_NEARLY_ALL = 0.95


class Candidate(NamedTuple):
    """One reading of the sample as a table."""

    dialect: Dialect
    titles: list[Row]
    first: Row
    body: list[Row]
    width: int

    @property
    def spaced(self) -> bool:
        return self.dialect.delimiter == b" "

    @property
    def regularity(self) -> float:
        """The share of rows, from the first on, that have the table's width."""
        return (1 + sum(row.fits(self.width) for row in self.body)) / (1 + len(self.body))

    @property
    def splits_brackets(self) -> bool:
        """Whether the delimiter mostly falls inside brackets, as in "(X11; Linux)"."""
        rows = [row.cells for row in (self.first, *self.body) if len(row.cells) > 1]
        split = sum(
            cells[0].count("(") > cells[0].count(")") and ")" in "".join(cells[1:])
            for cells in rows
        )
        return 2 * split > len(rows)

    @property
    def is_widest_first(self) -> bool:
        """Whether the first row is full, and no other goes beyond it."""
        widths = (width_without_trailing(row.cells) for row in self.body)
        return 1 < self.first.filled == self.width >= max(widths, default=0)

    @property
    def typed_header(self) -> bool:
        return could_be_names(self.first) and stands_over_values(self.first, self.body)


def _starting_at(dialect: Dialect, rows: list[Row], first: Row, width: int) -> Candidate:
    """Lines that start with # and do not fit the table are comments, so they prove nothing."""
    data = [row for row in rows if not row.comment and (row.fits(width) or not row.marked)]
    titles = [row for row in data if row.start < first.start]
    return Candidate(
        dialect, titles, first, [row for row in data if row.start > first.start], width
    )


def is_mostly_split(rows: list[Row]) -> bool:
    split = [len(row.cells) > 1 for row in rows if not row.comment]
    return 2 * sum(split) > len(split)


def padded(rows: list[Row], least_width: int) -> list[Row]:
    """As a spreadsheet would have saved them, each as long as the longest."""
    plain = [bool(row.cells) and not (row.comment or row.marked) for row in rows]
    width = max([least_width, *(len(row.cells) for row in compress(rows, plain))])
    return [
        row._replace(cells=row.cells + [""] * (width - len(row.cells))) if is_plain else row
        for row, is_plain in zip(rows, plain, strict=True)
    ]


def from_the_top(dialect: Dialect, rows: list[Row]) -> Candidate:
    """The table as wide as the first row that holds the delimiter."""
    first = next(row for row in rows if not row.comment and len(row.cells) > 1)
    return _starting_at(dialect, rows, first, len(first.cells))


def with_names(
    samples: dict[Dialect, list[Row]], names: list[str], most_titles: int
) -> Candidate | None:
    """The table whose header has the most of the names that the user asked for."""
    wanted = set(map(normal_name, names))
    best: tuple[tuple[float, ...], Candidate] | None = None
    for dialect, rows in samples.items():
        content = [index for index, row in enumerate(rows) if not row.comment]
        for row in rows[: content[most_titles] + 1] if len(content) > most_titles else rows:
            if not (found := len(wanted.intersection(map(normal_name, row.cells)))):
                continue
            row = _without_mark(dialect, row)
            # The last columns may have values but no names.
            alike = (other for other in rows if len(other.cells) == len(row.cells))
            below = [other.cells for other in alike if other.start > row.start]
            width = max(map(width_without_trailing, [row.cells, *below]))
            table = _starting_at(dialect, rows, row, width)
            if _may_be_header(table):
                regular = table.regularity
                rank = (found, regular > 0.5, not row.comment, table.width > 1, regular)
                best = max(best or (rank, table), (rank, table), key=lambda ranked: ranked[0])
    return best[1] if best else None


def _without_mark(dialect: Dialect, row: Row) -> Row:
    """NumPy and others write the header as a comment."""
    apart = dialect.delimiter == b" " and row.cells[:1] == ["#"]
    return row._replace(cells=row.cells[1:]) if apart else row


def width_without_trailing(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _may_be_header(table: Candidate) -> bool:
    """Further down, a name may be a value, or a word in a title."""
    if not table.titles and not table.first.comment:
        return True
    if table.regularity <= 0.5:
        return False
    like_the_rest = any(row.fits(table.width) and row.filled == table.width for row in table.titles)
    return not like_the_rest or table.first.after_blank or table.typed_header


def with_commonest_width(
    dialect: Dialect, rows: list[Row], *, header: bool | None, most_titles: int
) -> Candidate | None:
    """The table of the width that most rows have. `header` is what the user said."""
    content = [row for row in rows if not row.comment]
    widths = Counter(len(row.cells) for row in content if len(row.cells) > 1)
    if not widths:
        return None
    width = widths.most_common(1)[0][0]
    used = max(width_without_trailing(row.cells) for row in content if len(row.cells) == width)
    top = content[0]
    # Rows may end in any number of delimiters that the header lacks.
    if used <= len(top.cells) < width and (used > 1 or header or dialect.delimiter == b"\t"):
        width = len(top.cells)
    elif width > 2 and used < width:
        width -= 1
    table = _starting_at(dialect, rows, next(row for row in content if row.fits(width)), width)
    if header is not False and most_titles and (below := _header_below(table)):
        table = _starting_at(dialect, rows, below, width)
    if table.titles and (not most_titles or (header and not _is_under_titles(table))):
        top = table.titles[0]
        table = _starting_at(dialect, rows, top, (len(top.cells) or width) if header else width)
    if header and not could_be_names(table.first):
        above = [_without_mark(dialect, row) for row in rows if row.end == table.first.start]
        if above and above[0].comment and above[0].filled == len(above[0].cells) == table.width:
            table = _starting_at(dialect, rows, above[0], table.width)
    return table if len(table.titles) <= MAX_TITLE_ROWS else None


def _is_under_titles(table: Candidate) -> bool:
    """Whether the rows above are so plainly titles that the user's "first row" is the next."""
    names = could_be_names(table.first) or names_are_values(table.first, table.body)
    if all(len(row.cells) == 1 for row in table.titles):
        return True
    top = table.titles[0]
    if could_be_names(top) and top.filled >= table.first.filled:
        return False
    lone_cells = all(row.filled == 1 for row in table.titles)
    typed = stands_over_values(table.first, table.body) or not could_be_names(table.first)
    return bool(names) and (table.first.after_blank or (lone_cells and typed))


def _header_below(table: Candidate) -> Row | None:
    """Spreadsheets pad titles, export details and group names to the table's width."""
    above = [table.first]
    for index, row in enumerate(table.body[:10]):
        fuller = all(row.filled > other.filled for other in above)
        set_apart = fuller or (row.after_blank and row.cells != table.first.cells)
        if set_apart and row.fits(table.width) and row.filled >= table.width - 1:
            below = table.body[index + 1 :]
            lone_cells = all(other.filled == 1 and other.cells[0] for other in above)
            under_titles = fuller and lone_cells and (row.after_blank or table.width > 2)
            if could_be_names(row) and (under_titles or stands_over_values(row, below)):
                return row
            if names_are_values(row, below):
                return row
        above.append(row)
    return None


def is_convincing(table: Candidate, *, expected: bool, by_number: bool) -> bool:
    """Whether this is a table rather than lines that happen to hold its delimiter.

    `expected`: the file's name or the request says that there are several columns.
    """
    rows = [table.first, *table.body]
    if table.spaced and all(row.cells[0].endswith((",", ";")) for row in rows if row.cells):
        return False
    if expected:
        return (
            not table.titles
            or table.regularity * len(rows) >= (len(table.titles) + len(rows)) / 2
            or table.typed_header
        )
    if table.spaced:
        return _is_regular(table) and (by_number or _has_numbers_beside_keys(table))
    return _is_regular(table) or (table.regularity >= 0.6 and table.typed_header)


def _is_regular(table: Candidate) -> bool:
    introduced = len(table.body) > 1 and (table.first.after_blank or table.typed_header)
    few_titles = len(table.titles) <= (1 - _NEARLY_ALL) * len(table.body)
    return table.regularity >= _NEARLY_ALL and (few_titles or introduced)


def _has_numbers_beside_keys(table: Candidate) -> bool:
    """ "the 23" and "of 13" are rows; "user 23" and "user 13" are more likely whole keys."""
    columns = [column_of(table.body, index) for index in range(table.width)]
    numeric = [bool(cells) and all(map(is_number, cells)) for cells in columns]
    fixed_words = any(
        len(set(cells)) == 1 and not number for cells, number in zip(columns, numeric, strict=True)
    )
    return any(numeric) and (table.typed_header or not fixed_words)


def merit(table: Candidate) -> tuple[float, ...]:
    """Ranks readings of one text. A tie goes to the delimiter that values hold least often."""
    accounted_for = not table.titles or table.typed_header
    values = len(value_columns(table.body, table.width)) / table.width
    return round(table.regularity, 1), not table.spaced, accounted_for, table.regularity, values
