"""One `--where` comparison. It means the same for a text file as for a typed one."""

from __future__ import annotations

import contextlib
import datetime as dt
import math
import operator
import re
from decimal import Decimal
from fractions import Fraction
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from entrosketch.common.arrow import values_of
from entrosketch.errors import InputError
from entrosketch.keys.hashing import hash_keys
from entrosketch.keys.labels import labels_of
from entrosketch.keys.text import TICKS_A_SECOND
from entrosketch.sources.arrays import decoded, text_array, text_scalar
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.masks import Mask, blank_out, present, true_rows
from entrosketch.sources.numbers import plain_numerals, shown_mark
from entrosketch.sources.operand import Operand, UnfitError, either_mark
from entrosketch.sources.times import SECOND
from entrosketch.sources.times.column import BadTimeError, TimeReader, times_of_day

__all__ = ["Condition", "UnfitError"]

_OPERATORS = {
    "=": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_SYNONYMS = {"==": "=", "<>": "!="}
_COMPARISON = re.compile(r"""\s*("[^"]+"|[^=<>]+?)\s*(==|!=|<>|<=|>=|=|<|>)\s*(.*?)\s*""", re.S)
_QUOTED = re.compile(r"""'((?:[^']|'')*)'|"((?:[^"]|"")*)\"""", re.S)
_RICHER = re.compile(r"(?i)^[=<>~]|(\s(and|or)\s|&&|\|\|).*([=<>]|\s(in|is|like|between)\s)", re.S)
_TEXT_TYPES = (pa.string(), pa.binary(), pa.large_string(), pa.large_binary())
_EPOCH = dt.datetime(1970, 1, 1)
_DAY = 86_400


class Condition:
    """A `column`, an `operator` and a `value`, which is read as whatever the column holds.

    `usual_mark` is the decimal mark that the input's format implies, if it implies one.
    """

    def __init__(
        self, text: str, options: ReadOptions | None = None, usual_mark: str | None = "."
    ) -> None:
        match = _COMPARISON.fullmatch(text)
        quoted = match and _QUOTED.fullmatch(match[3])
        if not match or (not quoted and _RICHER.search(match[3])):
            raise InputError(
                f"--where {text!r}: expected one comparison, such as year=2024 or 'size>=1000'. "
                "Repeat --where for rows that meet several, and use DuckDB for richer filters"
            )
        self.text = text
        self.column = match[1][1:-1] if match[1][0] == match[1][-1] == '"' else match[1]
        self.operator = _SYNONYMS.get(match[2], match[2])
        self.value = match[3][1:-1].replace(match[3][0] * 2, match[3][0]) if quoted else match[3]
        self._orders = self.operator not in ("=", "!=")
        self._quoted = bool(quoted)
        self._options = options or ReadOptions()
        self._usual_mark = usual_mark
        self._operand = Operand(self.value, self._options, usual_mark)
        self._times = TimeReader.of(self._options, skip_bad=self._options.skip_bad, loose=True)
        self._verdicts: dict[tuple[str | None, ...], bool] = {}
        if self._orders and not self.value:
            raise InputError(f"--where {text!r}: there is no value to compare with")

    @property
    def orders_numbers(self) -> bool:
        """Whether every value of a text column must be a number."""
        is_number = bool(self._operand.numbers) and not self._operand.is_time
        return self._orders and is_number and not self._quoted

    def typed(self, kind: pa.DataType) -> Decimal | bool | dt.datetime | dt.time | str | None:
        """The value for a column of this type. None where only `holds` can compare the two."""
        if types.is_boolean(kind):
            return bool(self._operand.truth()) if self._operand.truth() in (0, 1) else None
        if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
            return None if self._operand.is_time else self._operand.number()
        if types.is_temporal(kind) and not (types.is_duration(kind) or types.is_interval(kind)):
            micro, rest = divmod(self._operand.nanoseconds(kind), 1000)
            with contextlib.suppress(OverflowError):
                moment = _EPOCH + dt.timedelta(microseconds=micro)
                moment = moment.replace(tzinfo=dt.UTC if getattr(kind, "tz", None) else None)
                return None if rest else moment.time() if types.is_time(kind) else moment
            return None
        return None if self._orders or self._has_other_spellings else self.value

    def holds_for(self, value: pa.Array) -> bool:
        """For a partition's one value, which many files share."""
        if (key := (str(value.type), *labels_of(value))) not in self._verdicts:
            self._verdicts[key] = bool(self.holds(value)[0])
        return self._verdicts[key]

    def holds(self, array: pa.Array) -> Mask:
        """A missing value meets no comparison, but for `column=` with nothing after it."""
        if array.type in _TEXT_TYPES and self._has_other_spellings and not self._orders:
            array = array.dictionary_encode()  # each spelling is then read once
        if (
            types.is_dictionary(array.type)
            and self.value
            and 0 < len(array.dictionary) < len(array)
        ):
            with contextlib.suppress(UnfitError):  # the long way finds the row
                valid = present(array)
                indices = values_of(array.indices) * valid
                kept: Mask = self._holds(decoded(array.dictionary)).take(indices) & valid
                return kept
        return self._holds(decoded(array))

    def _holds(self, array: pa.Array) -> Mask:
        # Empty text and NaN are missing too, as they are among keys.
        known: Mask = present(array) if types.is_integer(array.type) else hash_keys(array, 0) != 0
        if not self.value:
            return known if self.operator == "!=" else ~known
        try:
            return known & self._met(array, known) if known.any() else known
        except BadTimeError as error:
            raise UnfitError(str(error), error.row) from None

    def _met(self, array: pa.Array, known: Mask) -> Mask:
        kind = array.type
        if kind in _TEXT_TYPES:
            text = blank_out(array.cast(pa.large_binary()).view(pa.large_string()), ~known)
            return self._ordered_text(text) if self._orders else self._by(self._equal(text), True)
        if types.is_boolean(kind):
            return self._met_by_whole(true_rows(array).view(np.int8), self._operand.truth())
        if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
            return self._met_by_numbers(array, known)
        if types.is_timestamp(kind) or types.is_date(kind) or types.is_time(kind):
            return self._met_by_time(array, self._operand.nanoseconds(kind))
        if self._orders:
            raise UnfitError("its values have no order; compare them with = or !=")
        # Addresses and UUIDs are keys by their usual text, which is in lower case.
        return self._by(hash_keys(array, 0), hash_keys(text_array([self.value.lower()]), 0)[0])

    def _met_by_numbers(self, array: pa.Array, known: Mask) -> Mask:
        if self._operand.is_time:
            texts = blank_out(array.cast(pa.large_string()), ~known)
            return self._met_by_times(self._times.timestamps(texts), self._operand.moment())
        if types.is_decimal(array.type):
            return self._by(_signs(array.cast(pa.string()), self._operand.number()), 0)
        values = values_of(array)
        if types.is_integer(array.type):
            return self._met_by_whole(values, self._operand.number())
        with np.errstate(over="ignore"):
            return self._by(values, values.dtype.type(self._operand.number()))

    def _ordered_text(self, text: pa.Array) -> Mask:
        operand = self._operand
        if operand.is_time:
            return self._met_by_times(self._times.timestamps(text), operand.moment())
        if operand.clock is not None:
            return self._met_by_time(times_of_day(text), operand.clock)
        if self.orders_numbers:
            signs = _signs(plain_numerals(text, self._marks_of(text)[0]), operand.number())
            if (odd := np.isnan(signs) & present(text)).any():
                row = int(odd.argmax())
                raise UnfitError(f"{text[row].as_py()!r:.80} is not a number", row)
            return self._by(signs, 0)
        operand.check_text_order(text, quoted=self._quoted)
        value = text_scalar(self.value)
        above, below = true_rows(pc.greater(text, value)), true_rows(pc.less(text, value))
        return self._by(above.view(np.int8) - below.view(np.int8), 0)

    @cached_property
    def _has_other_spellings(self) -> bool:
        """Writers differ: 7 or 7.0, true or True, a space or a T."""
        operand = self._operand
        # A leading zero marks a code, as in zip=01234.
        is_number = bool(operand.numbers) and not re.match(r"0\d", self.value)
        return not self._quoted and (is_number or operand.may_be_time or operand.is_truth)

    def _equal(self, text: pa.Array) -> Mask:
        operand, spelt = self._operand, true_rows(pc.equal(text, text_scalar(self.value)))
        if not self._has_other_spellings:
            return spelt
        if operand.is_truth:
            return true_rows(pc.equal(pc.ascii_lower(text), text_scalar(self.value.lower())))
        if operand.is_time:
            # Among words, a short number is no time whose unit the user should be asked for.
            short = true_rows(pc.match_substring_regex(text, r"^[-+]?\d{0,7}([.,]\d*)?$"))
            reader = TimeReader.of(self._options, skip_bad=True, loose=True)
            parts = reader.timestamps(text if self._options.time_unit else blank_out(text, short))
            return spelt | self._equal_times(parts, operand.moment())
        if operand.clock is not None:
            return self._equal_times([times_of_day(text, skip_bad=True)], operand.clock)
        if operand.numbers:
            return self._equal_numbers(text, spelt)
        operand.check_spelling_suffices(text)
        return spelt

    def _equal_times(self, parts: list[pa.Array], nanoseconds: int) -> Mask:
        met = self._met_by_times(parts, nanoseconds)
        return met if self.operator == "=" else ~met & np.logical_or.reduce([*map(present, parts)])

    def _equal_numbers(self, text: pa.Array, spelt: Mask) -> Mask:
        """Refused only where another reading of a mark would keep other rows."""
        numerals = [plain_numerals(text, mark) for mark in self._marks_of(text)]
        readings = product(numerals, self._operand.numbers)
        kept = np.array([spelt | (_signs(*reading) == 0) for reading in readings])
        equal: Mask = np.logical_and.reduce(kept)
        if (odd := kept.any(axis=0) & ~equal).any():
            self._operand.number()
            row = int(odd.argmax())
            raise UnfitError(either_mark(text[row].as_py()), row)
        return equal

    def _marks_of(self, text: pa.Array) -> list[str]:
        mark = self._options.decimal or shown_mark(text) or self._usual_mark
        return [mark] if mark else [".", ","]

    def _met_by_times(self, parts: list[pa.Array], nanoseconds: int) -> Mask:
        """At most one of the parts holds each row."""
        met: Mask = np.logical_or.reduce(
            [self._met_by_time(part, nanoseconds) & present(part) for part in parts]
        )
        return met

    def _met_by_time(self, array: pa.Array, nanoseconds: int) -> Mask:
        kind, seconds = array.type, Fraction(nanoseconds, SECOND)
        if types.is_date(kind):
            ticks = seconds / _DAY if types.is_date32(kind) else seconds * 1000
        else:
            ticks = seconds * TICKS_A_SECOND[kind.unit]
        return self._met_by_whole(values_of(array, f"i{kind.bit_width // 8}"), ticks)

    def _met_by_whole(self, values: np.ndarray, limit: Decimal | Fraction | int) -> Mask:
        whole = math.floor(limit)
        if whole == limit:
            return self._by(values, whole)
        return self._by(np.where(values > whole, 1, -1), 0)

    def _by(self, values: np.ndarray, limit: Any) -> Mask:
        met: Mask = _OPERATORS[self.operator](values, limit)
        return met


def _signs(numerals: pa.Array, limit: Decimal) -> np.ndarray:
    """1, 0 or -1 as each is above, at or below the limit; NaN where it is missing."""
    floats, near = values_of(numerals.cast(pa.float64())), float(limit)
    signs = np.where(present(numerals), 1.0 * (floats > near) - (floats < near), np.nan)
    # Long numbers, such as IDs, may differ beyond a float's digits.
    if len(ties := np.flatnonzero(signs == 0)):
        distinct = blank_out(numerals, signs != 0).drop_null().dictionary_encode()
        exact = [int(Decimal(text).compare(limit)) for text in distinct.dictionary.to_pylist()]
        signs[ties] = np.array(exact)[values_of(distinct.indices)]
    return signs
