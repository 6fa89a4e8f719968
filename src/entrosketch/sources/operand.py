"""The value in a condition, as a number, a time or a text. A doubtful reading is refused."""

from __future__ import annotations

import re
from decimal import Decimal
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.masks import present, true_rows
from entrosketch.sources.numbers import is_number, number_in
from entrosketch.sources.times.column import BadTimeError, TimeReader
from entrosketch.sources.times.written import (
    CALENDAR_WORD,
    is_clear_time,
    looks_like_time,
    time_of_day,
)

_TRUTHS = {"true": 1, "false": 0}
# A name and a counter, as in A100, or a year and then smaller parts, as in 2024-04 and 2024-W05.
_LARGEST_FIRST = re.compile(r"\D*\d+|\d{4}(\D{1,2}\d{1,3})+", re.ASCII)
# In a column of names, so many in a row are not all numbers or all times.
_VALUES_LOOKED_AT = 20


class UnfitError(InputError):
    """A column, or one row of it, cannot be compared with the value."""

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause)
        self.row = row


class Operand:
    def __init__(self, text: str, options: ReadOptions, usual_mark: str | None) -> None:
        self.text = text
        self.is_truth = text.lower() in _TRUTHS
        self._options = options
        self._usual_mark = usual_mark
        self._times = TimeReader.of(options, loose=True)

    @cached_property
    def numbers(self) -> list[Decimal]:
        """None, one, or two where its mark could be of either kind, as in 1,000."""
        readings = {mark: n for mark in ".," if (n := number_in(self.text, mark)) is not None}
        if len(set(readings.values())) < 2:
            return list(readings.values())[:1]
        if self._options.decimal:
            self._options.use.took("decimal")
            return [readings[self._options.decimal]]
        # A point is the decimal mark of every command line, unless the file says otherwise.
        is_plain = "." in self.text and self._usual_mark != ","
        return [readings["."]] if is_plain else list(readings.values())

    @cached_property
    def is_time(self) -> bool:
        """Whatever the column holds. A number is one only if it fits --time-format."""
        try:
            return isinstance(self._times.text.parse(self.text), int)
        except ValueError:
            return False

    @cached_property
    def clock(self) -> int | None:
        return None if self.is_time else time_of_day(self.text)

    @cached_property
    def may_be_time(self) -> bool:
        return self.is_time or self.clock is not None or looks_like_time(self.text)

    def number(self) -> Decimal:
        if len(self.numbers) > 1:
            raise UnfitError(either_mark(self.text))
        if not self.numbers:
            raise UnfitError(f"it can only be compared with a number, not with {self.text!r}")
        return self.numbers[0]

    def truth(self) -> Decimal | int:
        if not (self.is_truth or self.numbers):
            raise UnfitError(f"it can only be compared with true or false, not with {self.text!r}")
        return self.number() if self.numbers else _TRUTHS[self.text.lower()]

    def moment(self) -> int:
        """Nanoseconds since 1970."""
        try:
            return self._times.moment(self.text)
        except BadTimeError as error:
            raise UnfitError(str(error)) from None

    def nanoseconds(self, kind: pa.DataType) -> int:
        """On the scale of a typed column. One without a zone shows the clocks of --timezone."""
        if not types.is_time(kind):
            moment = self.moment()
            return moment if getattr(kind, "tz", None) else self._times.text.on_local_clock(moment)
        if self.clock is None:
            raise UnfitError(f"{self.text!r} is not a time of day")
        return self.clock

    def check_spelling_suffices(self, column: pa.Array) -> None:
        """A date such as 01/04/2024 can be found in a column that spells dates the same way."""
        if any(map(is_clear_time, _first_values(column))):
            self.moment()

    def check_text_order(self, column: pa.Array, *, quoted: bool) -> None:
        """Refuses it where the order of code points may not be the one that is meant."""
        by_calendar = CALENDAR_WORD.match(self.text.lower())
        if not by_calendar and _LARGEST_FIRST.fullmatch(self.text) and self._is_as_wide(column):
            return
        values = _first_values(column)
        if all(map(looks_like_time, values)) or (self.may_be_time and not quoted):
            self.moment()
        if quoted:
            return
        if all(map(is_number, values)):
            self.number()
        if by_calendar or any(map(str.isdigit, self.text)):
            raise UnfitError(
                f"{self.text!r} is neither a number nor a time, and as text 10 comes before 9 and "
                "April before March; put it in quotes to order it as text all the same"
            )

    def _is_as_wide(self, column: pa.Array) -> bool:
        """Digits sort as their numbers do, if every text has as many in the same places."""
        shape = "".join(
            r"\d" if c.isdigit() else r"\pL" if c.isalpha() else rf"\x{{{ord(c):x}}}"
            for c in self.text
        )
        alike = true_rows(pc.match_substring_regex(column, rf"^{shape}(\D|$)"))
        return bool((alike == present(column)).all())


def either_mark(text: str) -> str:
    return (
        f"{text!r} may have a decimal mark or a thousands separator; write the value without "
        "separators, or give the decimal mark with --decimal . or --decimal ,"
    )


def _first_values(column: pa.Array) -> list[str]:
    values = column.drop_null()[:_VALUES_LOOKED_AT].cast(pa.large_binary()).to_pylist()
    return [value.decode(errors="replace") for value in values]
