"""Reading a text column as typed values, when the user or a typed file says what it holds.

Writers spell floats, booleans and times in many ways (7.0 or 7, True or true, a T or a space).
A summary never retypes text on a guess, so those spellings are different keys until parsed here.
"""

from __future__ import annotations

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from entrosketch.errors import EntrosketchError
from entrosketch.keys.hashing import Hashes, hash_keys
from entrosketch.sources.base import ReadOptions

if TYPE_CHECKING:
    import pyarrow as pa


KINDS = ("number", "boolean", "timestamp", "time")
ASKED = "as --parse says"
"""The reason of a parser that the user named."""


class Parser(NamedTuple):
    kind: str
    reason: str
    """Who says so, for the error message."""


class UnparsedError(EntrosketchError):
    def __init__(self, row: int, text: object, cause: str = "") -> None:
        super().__init__(f"{text!r:.80}")
        self.row = row
        self.cause = cause
        """Why a time was refused, with the flag that would settle it."""


def spelling_of(arrow_type: pa.DataType) -> str | None:
    """One of KINDS, "text", or None for a type that every writer spells alike."""
    from pyarrow import types

    if types.is_dictionary(arrow_type):
        arrow_type = arrow_type.value_type
    for test, spelling in (
        (types.is_string, "text"),
        (types.is_large_string, "text"),
        (types.is_floating, "number"),
        (types.is_decimal, "number"),
        (types.is_boolean, "boolean"),
        (types.is_timestamp, "timestamp"),
        (types.is_time, "time"),
    ):
        if test(arrow_type):
            return spelling
    return None


def hash_parsed(
    texts: pa.Array, kind: str, seed: int, options: ReadOptions | None = None
) -> Hashes:
    """Raises UnparsedError at the first text that is not of this kind.

    `options` holds what the user said of timestamps: their form, zone or unit.
    """
    import pyarrow as pa

    from entrosketch.keys.arrays import hash_numerals

    texts = texts.cast(pa.string())
    if kind in ("timestamp", "time"):
        return _hash_times(texts, kind, seed, options or ReadOptions())
    if kind == "number" and options and options.decimal:
        return _hash_marked(texts, options.decimal, seed)
    try:
        if kind == "boolean":
            return hash_keys(texts.cast(pa.bool_()), seed)
        texts.cast(pa.float64())  # only to refuse what is no number: a double would lose digits
        return hash_numerals(texts, seed)
    except ValueError:
        if len(texts) == 1:
            return _hash_odd_one(texts[0].as_py(), kind, seed)
    # One odd spelling, or a mixture of them: halve until each part is of one form.
    half = len(texts) // 2
    front = hash_parsed(texts[:half], kind, seed)
    try:
        return np.concatenate([front, hash_parsed(texts[half:], kind, seed)])
    except UnparsedError as error:
        error.row += half
        raise


def parsed_times(
    texts: pa.Array, kind: str, options: ReadOptions, *, skip_bad: bool = False
) -> list[pa.Array]:
    """Timestamps or times of day. At most one array holds each row. Raises BadTimeError."""
    from entrosketch.sources.times.column import TimeReader, times_of_day

    if kind == "time":
        return [times_of_day(texts, skip_bad=skip_bad)]
    return TimeReader.of(options, skip_bad=skip_bad).timestamps(texts)


def _hash_times(texts: pa.Array, kind: str, seed: int, options: ReadOptions) -> Hashes:
    from entrosketch.sources.times.column import BadTimeError

    try:
        parts = parsed_times(texts, kind, options)
    except BadTimeError as error:
        cause = "" if kind == "time" else str(error)
        raise UnparsedError(error.row, texts[error.row].as_py(), cause) from None
    # A missing value's hash is 0.
    return reduce(or_, (hash_keys(part, seed) for part in parts))


def _hash_marked(texts: pa.Array, mark: str, seed: int) -> Hashes:
    from entrosketch.sources.masks import present
    from entrosketch.sources.numbers import plain_numerals

    numerals = plain_numerals(texts, mark)
    hashes = hash_parsed(numerals, "number", seed)
    for row in np.flatnonzero(present(texts) & ~present(numerals)).tolist():
        text = texts[row].as_py()
        if any(map(str.isdigit, text)) or text.strip(" +-").lower() not in ("", "nan", "inf"):
            raise UnparsedError(row, text)
        hashes[row] = _hash_odd_one(text.strip(), "number", seed)[0]
    return hashes


def _hash_odd_one(text: str | None, kind: str, seed: int) -> Hashes:
    from decimal import Decimal

    if not text:
        return hash_keys([None], seed)
    try:
        if kind == "number" and "_" not in text:
            return hash_keys([Decimal(text)], seed)  # inf, nan, +1 or padding
    except (ArithmeticError, ValueError):
        pass
    raise UnparsedError(0, text)
