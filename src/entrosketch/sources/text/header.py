"""Decides whether a table's first row names its columns."""

import re
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from entrosketch.sources.text.first_rows import Row, column_of, is_nothing, is_value

_ROWS_FOR_TYPES = 40
_LONGEST_LABEL = 80
_USUAL_NAMES = re.compile(
    r"(?i)(.*[ _.])?(id|key|name|label|value|count|weight|type|category|group|user|username|word"
    r"|token|query|url|path|host|ip|address|src|dst|source|target|city|country|status|item"
    r"|product|date|time|timestamp|email|code|state|region)"
)
_YEAR = re.compile(r"(18|19|20|21)\d\d")
# Dates, months, times of day and ranges such as 0-4: digits with a mark that no number has.
_PERIOD = re.compile(r"\d+[-/:]\d[\d/:. TZ+-]*|\d\d?\.\d\d?\.\d{2,4}|\d{4}\.\d\d\.\d\d")
_DATE_IN_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?")


class HeaderGuess(NamedTuple):
    header: bool
    sure: bool


def value_columns(rows: list[Row], width: int, share: float = 0.8) -> list[int]:
    """The columns that hold numbers, dates, addresses and the like."""
    columns = (column_of(rows[:_ROWS_FOR_TYPES], index) for index in range(width))
    return [
        index
        for index, cells in enumerate(columns)
        if cells and sum(map(is_value, cells)) >= share * len(cells)
    ]


def stands_over_values(row: Row, body: list[Row], share: float = 0.8) -> bool:
    """Whether a word in `row` tops a column of values."""
    cells = row.cells
    tops = (cells[index] for index in value_columns(body, len(cells), share))
    return any(not is_value(cell) and not is_nothing(cell) for cell in tops)


def could_be_names(row: Row) -> bool:
    return not any(
        is_value(cell) or len(cell) > _LONGEST_LABEL or re.search(r"^/|://|\w@\w", cell)
        for cell in row.cells
    )


def judge_header(first: Row, body: list[Row], *, table_file: bool, by_number: bool) -> HeaderGuess:
    """`table_file`: the name or --format says CSV or TSV. `by_number`: the user gave numbers."""
    if len(first.cells) == 1:
        return _judge_single_column(first, body, table_file)
    # Whole copies of the row prove nothing: joined files repeat their header.
    others = [row for row in body if row.cells != first.cells]
    recurs = any(
        cell and cell == other
        for row in others
        for cell, other in zip(first.cells, row.cells, strict=False)
    )
    has_values = any(map(is_value, first.cells))
    usual = 2 * sum(bool(_USUAL_NAMES.fullmatch(cell)) for cell in first.cells) >= len(first.cells)
    if stands_over_values(first, others):
        if recurs and not usual:
            return HeaderGuess(header=table_file and not has_values, sure=False)
        return HeaderGuess(
            header=True, sure=not has_values and (usual or table_file or not by_number)
        )
    if not first.cells[0] and column_of(body[:2], 0) == ["0", "1"] and _counts_up(first):
        return HeaderGuess(header=True, sure=True)
    if has_values:
        header = names_are_values(first, others)
        return HeaderGuess(header=bool(header), sure=header is False or (bool(header) and usual))
    if not could_be_names(first):
        return HeaderGuess(header=False, sure=not table_file)
    data_frame_index = not first.cells[0] and column_of(body[:2], 0) == ["0", "1"]
    if usual or data_frame_index:
        return HeaderGuess(header=True, sure=not recurs)
    if recurs:
        return HeaderGuess(header=False, sure=not table_file)
    repeated = len(others) < len(body)
    return HeaderGuess(header=not repeated and (table_file or not by_number), sure=False)


def names_are_values(first: Row, body: list[Row]) -> bool | None:
    """Whether the years, dates or numbers in a row name its columns. None if they well might.

    They do if each is unlike the column below it, and no word beside them comes again there.
    """
    columns = [
        (cell, column_of(body[:_ROWS_FOR_TYPES], index)) for index, cell in enumerate(first.cells)
    ]
    values = [(cell, below) for cell, below in columns if is_value(cell) and below]
    words = [(cell, below) for cell, below in columns if not is_value(cell)]
    if not body:
        labels = (
            _PERIOD.fullmatch(cell) or _YEAR.fullmatch(cell) or _USUAL_NAMES.fullmatch(cell)
            for cell in first.cells
        )
        return None if words and all(labels) else False
    if not values or any(cell in below for cell, below in words):
        return False
    named = any(_USUAL_NAMES.fullmatch(cell) for cell, _ in words)
    unlike = [_is_of_another_kind(cell, below) for cell, below in values]
    if _counts_up(first) and all(unlike):
        return True
    if not all(_is_label(cell, below) for cell, below in values):
        over_words = any(not any(map(is_value, below)) for _, below in values)
        unusual = _counts_up(first) and (values[0][0] != "1" or bool(words))
        return None if unusual or over_words or (named and all(unlike)) else False
    # The word in each of the other rows occurs several times.
    odd_one = any(len(below) >= 4 and min(Counter(below).values()) > 1 for _, below in words)
    cells = [cell for cell, _ in values]
    in_order = len(set(cells)) == len(cells) > 1 and cells in (sorted(cells), sorted(cells)[::-1])
    apart = all(_lies_apart(cell, below) for cell, below in values)
    return any(unlike) or named or odd_one or in_order or apart or None


def _is_label(cell: str, below: list[str]) -> bool:
    """A year or a date, above a column that holds few of those."""
    for kind in (_PERIOD, _YEAR, _DATE_IN_DIGITS):
        if kind.fullmatch(cell):
            return 2 * sum(bool(kind.fullmatch(other)) for other in below) < len(below)
    return False


def _is_of_another_kind(cell: str, below: list[str]) -> bool:
    """A date above what are no dates, or a whole number above fractions or words."""
    if _PERIOD.fullmatch(cell):
        return not any(map(_PERIOD.fullmatch, below))
    return cell.isdecimal() and 2 * sum(map(str.isdecimal, below)) < len(below)


def _lies_apart(cell: str, below: list[str]) -> bool:
    """Far from all the numbers below it, and not just the top of a ranking."""
    numbers = [int(other) for other in (cell, *below) if other.isdecimal() and len(other) < 20]
    ranked = numbers in (sorted(numbers), sorted(numbers, reverse=True))
    near = [number for number in numbers if numbers[0] / 2 < number < 2 * numbers[0]]
    return cell.isdecimal() and len(near) == 1 and not ranked


def _counts_up(row: Row) -> bool:
    """Years, or a data frame's default 0, 1, 2, can be names after all."""
    numbers = [int(cell) for cell in row.cells if cell.isdecimal() and len(cell) < 5]
    steps = {after - before for before, after in pairwise(numbers)}
    whole = len(numbers) == sum(map(is_value, row.cells))
    return (
        whole
        and steps == {1}
        and (numbers[0] in (0, 1) or numbers[0] > 1800)
        and (numbers[0] != 1 or len(numbers) > 2)
    )


def _judge_single_column(first: Row, body: list[Row], table_file: bool) -> HeaderGuess:
    """Outside a CSV file a single column is a list of keys, and a header needs strong evidence."""
    if not could_be_names(first) or is_nothing(first.cells[0]):
        # A year or a date above amounts, or the 0 that names a data frame's only column.
        cell, below = first.cells[0], column_of(body, 0)
        label = (cell == "0" and not any(map(is_value, below))) or _is_label(cell, below)
        doubt = table_file and bool(below) and label and _is_of_another_kind(cell, below)
        return HeaderGuess(header=False, sure=not doubt)
    counts = Counter(row.cells[0] for row in body if row.cells)
    usual = bool(_USUAL_NAMES.fullmatch(first.cells[0]))
    if first.cells[0] in counts:
        return HeaderGuess(header=table_file and usual, sure=not table_file)
    if len(body) >= 3 and stands_over_values(first, body, share=1):
        return HeaderGuess(header=True, sure=table_file or usual)
    if table_file:
        return HeaderGuess(header=True, sure=usual)
    only_one_of_its_kind = len(body) >= 20 and min(counts.values(), default=0) > 1
    return HeaderGuess(header=False, sure=not (usual or only_one_of_its_kind))
