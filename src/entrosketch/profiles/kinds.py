"""What kind of values some rows of a column hold, and those values as numbers.

Writers spell one number, boolean or time in many ways. So text that is nearly all of one kind is
hashed by value, as a typed file's would be. A value that does not fit, a misfit, stays text.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from operator import or_

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import types

from entrosketch.common.arrow import from_numpy, values_of
from entrosketch.keys.arrays import hash_numerals
from entrosketch.keys.hashing import Hashes, hash_keys
from entrosketch.keys.labels import labels_of
from entrosketch.keys.text import TICKS_A_SECOND
from entrosketch.profiles.contents import (
    BOOLEAN,
    DATE,
    DAY,
    DURATION,
    INTEGER,
    NUMBER,
    OTHER,
    TEXT,
    TIME,
    TIMESTAMP,
)
from entrosketch.questions.parsing import parsed_times
from entrosketch.sketches.frequencies import Floats
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.masks import (
    Mask,
    blank_out,
    keep_rows,
    present,
    string_bytes,
    string_parts,
    without_markers,
)
from entrosketch.sources.text_options import TextOptions

CODE = "code"
"""The kind of a text such as 007, which looks like a number but would lose digits as one."""

# This share of a column must fit a kind. So versions, such as 1.10 beside 1.2.3, stay text.
_MOST_FIT = 0.9
# A kind that the other side of a comparison has needs only a majority.
_MOST_FIT_IF_EXPECTED = 0.5
# Enough to turn away a column of words without parsing all of it.
_GLANCE, _LONGEST_TYPED = 32, 100
# The reader of CSV drops these around a value, so they cannot be part of it in another format.
_PADDING = b" \t"
_NOT_A_NUMBER = ("nan", "NaN", "NAN")
_INFINITIES = tuple(sign + word for sign in ("", "-") for word in ("inf", "Inf", "Infinity"))
# These stand for no value in a column of any kind, so they say nothing of its kind.
_PLACEHOLDERS = (
    *("NA", "N/A", "n/a", "na", "#N/A", "<NA>", "null", "NULL", "Null", "None", "none", "nil"),
    *("NaT", "\\N", "-", "--", "?", ".", " ", "undefined", *_NOT_A_NUMBER, *_INFINITIES),
)
_TRUE, _FALSE = ("true", "True", "TRUE"), ("false", "False", "FALSE")
# These are booleans only where the other side has booleans.
_ALSO_TRUE = ("1", "t", "T", "y", "Y", "yes", "Yes", "YES")
_ALSO_FALSE = ("0", "f", "F", "n", "N", "no", "No", "NO")
_LOOKS_LIKE = {
    BOOLEAN: re.compile("true|false", re.IGNORECASE),
    NUMBER: re.compile(r"\s*[-+−]?[.,]?\d[\d.,'’\s]*([eE][-+]?\d+)?\s*"),
    TIME: re.compile(r"\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[apAP][mM])?"),
    TIMESTAMP: re.compile(r"(?=.*\d{4}).*\d[-/. T]+\w.{0,60}"),
}
_SLASHED_DATE = re.compile(r"[0-3]?\d([/-])[0-3]?\d\1(19|20)\d\d\b")
# A plus sign before so many digits begins a telephone number.
_SHORTEST_TELEPHONE = 9


@dataclass(frozen=True)
class ExpectedKind:
    """What is known of a column before it is read."""

    kind: str | None = None
    certain: bool = False
    """Whether it is of that kind however few of its values fit."""
    asked: bool = False
    """The user named the kind, so a time that could mean two moments is an error."""
    takes_codes: bool = False
    """Whether 007 is the number 7."""
    as_spelt: bool = False
    """Text keeps its usual hashes, to match a side that was counted so."""
    finds_dates: bool = True
    """Whether timestamps that are all at midnight count as dates."""

    def winner(self, votes: dict[str, float]) -> str:
        """The kind of a column in which so many rows fit each kind."""
        votes = dict(votes)
        if TIMESTAMP in votes:
            votes[TIMESTAMP] += votes.pop(DATE, 0)
        best = max(votes, key=lambda kind: (votes[kind], kind))
        expected = self.kind == best or (self.kind, best) == (TIMESTAMP, DATE)
        least = _MOST_FIT_IF_EXPECTED if expected else _MOST_FIT
        if best == CODE or (CODE in votes and not expected):
            return TEXT
        return best if votes[best] >= least * sum(votes.values()) else TEXT


@dataclass
class ColumnValues:
    """Some rows of one column."""

    array: pa.Array
    kind: str | None = None
    """None if no row has a value."""
    numbers: Floats | None = None
    """Seconds for times, and lengths for text. A row without a value may hold anything."""
    hashes: Hashes | None = None
    """The hashes by value, or None if hashing `array` as it is gives the same."""
    misfits: Mask | None = None
    votes: dict[str, float] = field(default_factory=dict)
    """How many of the rows fit each kind."""
    padded: Mask | None = None
    """The texts that had spaces around them, which `array` no longer has."""
    unread_dates: bool = False
    """Whether they are dates that stay text, since the day or the month could come first."""

    @property
    def whole(self) -> bool:
        return bool(types.is_integer(self.array.type))


def declared_type(arrow_type: pa.DataType) -> str:
    if types.is_dictionary(arrow_type):
        arrow_type = arrow_type.value_type
    tests = (
        (types.is_integer, INTEGER),
        (types.is_floating, NUMBER),
        (types.is_decimal, NUMBER),
        (types.is_string, TEXT),
        (types.is_large_string, TEXT),
        (types.is_string_view, TEXT),
        (types.is_boolean, BOOLEAN),
        (types.is_timestamp, TIMESTAMP),
        (types.is_date, DATE),
        (types.is_time, TIME),
        (types.is_duration, DURATION),
    )
    return next((name for test, name in tests if test(arrow_type)), OTHER)


def kind_of(arrow_type: pa.DataType) -> str:
    return NUMBER if (declared := declared_type(arrow_type)) == INTEGER else declared


def read_values(
    array: pa.Array,
    counts: NDArray[np.int64] | None,
    expected: ExpectedKind,
    seed: int,
    options: ReadOptions,
) -> ColumnValues:
    """`counts` is how many rows each value stands for."""
    kind, live = kind_of(array.type), len(array) - array.null_count
    if not live or (counts is not None and not counts.any()):
        return ColumnValues(array)
    if kind == TEXT:
        texts = _plain_texts(array)
        padded = None if expected.as_spelt else _padded(texts)
        if padded is not None:
            import pyarrow.compute as pc

            array = texts = pc.ascii_trim(texts, _PADDING.decode())
        found = _TextReader(array, texts, counts, expected, seed, options).values()
        if padded is not None and found.hashes is None:
            found.hashes = hash_keys(array, seed)
        found.padded = padded
    else:
        votes = {kind: float(live if counts is None else counts.sum())}
        found = ColumnValues(array, kind, _numbers_of(array, kind), votes=votes)
    as_spelt = expected.as_spelt and kind == TEXT
    if found.kind == TIMESTAMP and (expected.finds_dates or as_spelt):
        _count_midnights_as_dates(found, counts, seed)
    if as_spelt:
        found.hashes = None
    return found


def _plain_texts(array: pa.Array) -> pa.Array:
    encoded = types.is_dictionary(array.type)
    texts = array.dictionary if encoded else array
    texts = texts if texts.type == pa.string() else texts.cast(pa.string())
    return texts.take(array.indices) if encoded else texts


def _padded(texts: pa.Array) -> Mask | None:
    """Which texts start or end with a space or a tab, or None if none does."""
    bounds, content = string_parts(texts)
    if content[bounds[0] : bounds[-1]].min(initial=255) > max(_PADDING):
        return None
    ends = (content.take(places, mode="clip") for places in (bounds[:-1], bounds[1:] - 1))
    padded = reduce(or_, (end == byte for end in ends for byte in _PADDING))
    padded &= (bounds[:-1] < bounds[1:]) & present(texts)
    return padded if padded.any() else None


def spelt_booleans(seed: int) -> dict[int, int]:
    """For the hash of each short spelling, such as Yes or 1, that of the boolean."""
    flags = [True] * len(_ALSO_TRUE) + [False] * len(_ALSO_FALSE)
    spelt, meant = (hash_keys(keys, seed).tolist() for keys in ([*_ALSO_TRUE, *_ALSO_FALSE], flags))
    return dict(zip(spelt, meant, strict=True))


def _count_midnights_as_dates(
    found: ColumnValues, counts: NDArray[np.int64] | None, seed: int
) -> None:
    """Workbooks and pandas hold a date as its midnight."""
    assert found.numbers is not None
    rows = present(found.array) & ~np.isnan(found.numbers)
    seconds = found.numbers[rows if counts is None else rows & (counts > 0)]
    if (seconds[:_GLANCE] % DAY).any() or (seconds % DAY).any():
        return
    days = (np.where(rows, found.numbers, 0) // DAY).astype(np.int64).view("M8[D]")
    others = np.uint64(0) if found.hashes is None else found.hashes
    found.hashes = np.where(rows, hash_keys(days, seed), others)
    found.kind, found.votes[DATE] = DATE, found.votes.pop(TIMESTAMP)


def _numbers_of(array: pa.Array, kind: str) -> Floats | None:
    if kind in (BOOLEAN, OTHER):
        return None
    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    arrow_type = array.type
    if kind == NUMBER:
        if types.is_float16(arrow_type):
            array = from_numpy(values_of(array).astype(np.float32))
        if not (types.is_integer(arrow_type) or types.is_float64(arrow_type)):
            # By way of its shortest digits, so that it equals the same number in a text file.
            array = array.cast(pa.string()).cast(pa.float64())
        return values_of(array).astype(np.float64, copy=False)
    return _seconds(array)


def _seconds(array: pa.Array) -> Floats:
    arrow_type = array.type
    ticks = values_of(array, f"i{arrow_type.bit_width // 8}")
    if types.is_date32(arrow_type):
        return ticks.astype(np.float64) * DAY
    # In two steps, so that a moment rounds to the same double from any unit.
    per_second = TICKS_A_SECOND[getattr(arrow_type, "unit", "ms")]
    whole = ticks // per_second
    return np.asarray(whole + (ticks - whole * per_second) / per_second)


Parsed = tuple[Floats, Hashes | None]
"""Each text's number, or NaN if it does not fit, and its hash unless that is the usual one."""


class _TextReader:
    def __init__(
        self,
        array: pa.Array,
        texts: pa.Array,
        counts: NDArray[np.int64] | None,
        expected: ExpectedKind,
        seed: int,
        options: ReadOptions,
    ) -> None:
        self._array, self._expected, self._seed, self._options = array, expected, seed, options
        self._texts = texts
        self._lengths = _lengths(self._texts)
        self._rows = present(self._texts) & (self._lengths > 0)
        self._counts = counts
        if counts is not None:
            self._rows &= counts > 0

    def values(self) -> ColumnValues:
        if not self._rows.any():
            return ColumnValues(self._array)
        glance = self._glance(self._rows) or self._glance(self._rows & ~self._among(_PLACEHOLDERS))
        votes = {TEXT: self._weight(self._rows) * bool(glance)}
        for kind in self._likely_kinds(glance):
            found = self._read_as(kind)
            if self._expected.certain or self._expected.winner(found.votes) == kind:
                return found
            votes = {CODE: votes[TEXT]} if CODE in found.votes else votes
        dates = bool(glance) and all(map(_SLASHED_DATE.match, glance))
        lengths = self._lengths.astype(np.float64)
        return ColumnValues(self._array, TEXT, lengths, votes=votes, unread_dates=dates)

    def _weight(self, rows: Mask) -> float:
        return float(np.count_nonzero(rows) if self._counts is None else self._counts @ rows)

    def _likely_kinds(self, glance: list[str]) -> Iterator[str]:
        expected = TIMESTAMP if self._expected.kind == DATE else self._expected.kind
        if expected in _LOOKS_LIKE:
            yield expected
        if self._expected.certain:
            return
        if self._options.time_format and glance and _is_time(glance[0], self._options):
            yield TIMESTAMP
        for kind, form in _LOOKS_LIKE.items():
            like = [text for text in glance if form.fullmatch(text)]
            if kind != expected and 2 * len(like) > len(glance) and self._may_be(kind, like):
                yield kind

    def _may_be(self, kind: str, glance: list[str]) -> bool:
        """Addresses look like numbers, and many things look like times."""
        if kind == TIMESTAMP:
            return any(
                _is_time(text, TextOptions(timezone=self._options.timezone)) for text in glance
            )
        return kind != NUMBER or any("," in text or text.count(".") < 2 for text in glance)

    def _glance(self, rows: Mask) -> list[str]:
        """Some values from all over these rows, less the placeholders."""
        if self._counts is None and rows.all():
            places = np.arange(0, len(rows), max(len(rows) // _GLANCE, 1))
        else:
            ranks = (rows if self._counts is None else rows * self._counts).cumsum()
            places = ranks.searchsorted(np.linspace(1, ranks[-1], min(ranks[-1], _GLANCE)))
        bounds, content = string_parts(self._texts)
        ends = zip(bounds[places].tolist(), bounds[places + 1].tolist(), strict=True)
        texts = (str(content.data[a:b][:_LONGEST_TYPED], errors="replace") for a, b in ends)
        return [text for text in texts if text not in _PLACEHOLDERS]

    def _among(self, words: tuple[str, ...]) -> Mask:
        """Which rows hold one of these words. None ends in a digit, so numbers are not searched."""
        bounds, content = string_parts(self._texts)
        rows = self._rows & (content.take(bounds[1:] - 1, mode="clip") - ord("0") > 9)
        if rows.any():
            rows[rows] = ~present(without_markers(keep_rows(self._texts, rows), words))
        return np.asarray(rows)

    def _read_as(self, kind: str) -> ColumnValues:
        placeholders = self._among(_PLACEHOLDERS)
        tried = self._rows & ~placeholders
        codes = (
            _codes(self._texts) & tried
            if kind == NUMBER and not self._expected.takes_codes
            else None
        )
        if codes is not None:
            tried &= ~codes
        numbers, hashes = np.full(len(tried), np.nan), None
        if tried.any():
            texts = self._texts if tried.all() else keep_rows(self._texts, tried)
            parse = {NUMBER: self._numbers, BOOLEAN: self._booleans}.get(kind)
            places = slice(None) if tried.all() else tried
            numbers[places], parsed = parse(texts) if parse else self._times(texts, kind)
            if parsed is not None and tried.all() and not np.isnan(numbers).any():
                hashes = parsed
            elif parsed is not None:
                hashes = hash_keys(self._texts, self._seed)
                hashes[~np.isnan(numbers)] = parsed[~np.isnan(numbers[tried])]
        misfits = self._rows & np.isnan(numbers)
        votes = {kind: self._weight(self._rows & ~misfits)}
        if (strays := misfits & ~placeholders).any():
            votes[TEXT] = self._weight(strays)
        if codes is not None and codes.any():
            votes[CODE] = 0
        found = ColumnValues(
            self._array, kind, None if kind == BOOLEAN else numbers, hashes, misfits, votes
        )
        if kind == NUMBER and placeholders.any():
            self._read_not_finite(found, misfits)
        return found

    def _read_not_finite(self, found: ColumnValues, misfits: Mask) -> None:
        """As in a typed file, NaN is missing and an infinity is a value."""
        for word in (*_NOT_A_NUMBER, *_INFINITIES):
            if (rows := self._among((word,))).any():
                if found.hashes is None:
                    found.hashes = hash_keys(self._texts, self._seed)
                found.hashes[rows] = hash_keys([float(word)], self._seed)[0]
                misfits &= ~rows

    def _booleans(self, texts: pa.Array) -> Parsed:
        expected = self._expected.kind == BOOLEAN
        true, false = (
            ~present(without_markers(texts, (*words, *short * expected)))
            for words, short in ((_TRUE, _ALSO_TRUE), (_FALSE, _ALSO_FALSE))
        )
        return np.where(true | false, true, np.nan), hash_keys(true, self._seed)

    def _numbers(self, texts: pa.Array) -> Parsed:
        from entrosketch.sources.numbers import read_numbers

        bounds, characters = string_parts(texts)
        digits = characters[bounds[0] : bounds[-1]] - ord("0")
        if digits.max() <= 9 and not self._expected.takes_codes:  # as IDs and counts are
            with suppress(ValueError):  # too large
                return values_of(texts.cast(pa.int64())).astype(np.float64), None
        content = string_bytes(texts)
        mark = self._options.decimal or (None if b"," in content else ".")
        values, bad, ambiguous = read_numbers(texts, mark, ".")
        if ambiguous is not None:
            values = blank_out(values, ambiguous)
        numbers = np.where(present(values), values_of(values), np.nan)
        if not (
            self._expected.takes_codes
            or content.translate(None, b"0123456789-")
            or (b"-" in content and b"-0" in content)  # one byte is found much faster
        ):
            return numbers, None
        if mark == "." and bad is None:
            with suppress(ValueError):  # from the text if it is plain, since a double loses digits
                return numbers, hash_numerals(texts, self._seed)
        return numbers, hash_keys(values, self._seed)

    def _times(self, texts: pa.Array, kind: str) -> Parsed:
        from entrosketch.sources.times.column import BadTimeError

        options = self._options
        if options.time_format and not _is_time(labels_of(texts[:1])[0] or "", options):
            options = replace(options, time_format=None)  # the format is for another column
        try:
            parts = parsed_times(texts, kind, options, skip_bad=True)
        except BadTimeError as error:  # a text could mean two moments
            if self._expected.asked:
                raise ValueError(error) from None
            distinct = texts.dictionary_encode()
            fits = np.array([_is_time(t or "", options) for t in labels_of(distinct.dictionary)])
            parts = parsed_times(
                blank_out(texts, ~fits[values_of(distinct.indices)]), kind, options
            )
        numbers = np.full(len(texts), np.nan)
        for part in parts:
            numbers = np.where(present(part), _seconds(part), numbers)
        return numbers, reduce(or_, (hash_keys(part, self._seed) for part in parts))


def _is_time(text: str, options: TextOptions) -> bool:
    from entrosketch.sources.times.written import TimeText, zone_named

    with suppress(ValueError):
        return type(TimeText(options.time_format, zone_named(options.timezone)).parse(text)) is int
    return False


def _lengths(texts: pa.Array) -> NDArray[np.int32]:
    """The length of each text, in characters and not in bytes."""
    bounds, content = string_parts(texts)
    content = content[bounds[0] : bounds[-1]]
    if content.max(initial=0) < 0x80:
        return np.diff(bounds)
    continuing = np.flatnonzero(content & 0xC0 == 0x80) + bounds[0]
    return np.asarray(np.diff(bounds - continuing.searchsorted(bounds).astype(np.int32)))


def _codes(texts: pa.Array) -> Mask:
    """Which texts start with a needless zero, or look like telephone numbers."""
    bounds, content = string_parts(texts)
    first, second = (content.take(bounds[:-1] + step, mode="clip") for step in (0, 1))
    sizes = np.diff(bounds)
    zeros = (first == ord("0")) & (second - ord("0") < 10) & (sizes > 1)
    return np.asarray(zeros | (first == ord("+")) & (sizes >= _SHORTEST_TELEPHONE))
