"""Reads text as numbers, with either decimal mark and with thousands separators."""

from __future__ import annotations

import contextlib
import re
from decimal import Decimal
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from entrosketch.common.arrow import values_of
from entrosketch.sources.arrays import text_array
from entrosketch.sources.masks import (
    Mask,
    blank_out,
    present,
    string_bytes,
    string_parts,
    true_rows,
)

_OTHER_MARK = {".": ",", ",": "."}
_SPACERS = " '\u00a0\u2009\u202f\u2019"
_WHOLE = b"0123456789-"


class Numbers(NamedTuple):
    values: pa.Array
    """int64 or float64, and missing where the text is `bad`."""
    bad: Mask | None = None
    ambiguous: Mask | None = None
    """Rows such as 1,234 where nothing showed which mark is the decimal one."""


def _grammar(mark: str) -> str:
    group = _OTHER_MARK[mark]
    grouped = rf"[1-9]\d{{0,2}}([{group}{_SPACERS}]\d{{3}})+"
    if group == ",":
        grouped += r"|[1-9]\d?(,\d\d)+,\d{3}"  # lakhs and crores
    plain = rf"(\d+([{mark}]\d*)?|[{mark}]\d+)([eE][+-]?\d+)?"
    return rf"^\s*[+−-]?({plain}|({grouped})([{mark}]\d*)?)\s*$"


def _readable(text: pa.Array, mark: str) -> Mask:
    return true_rows(pc.match_substring_regex(text, _grammar(mark)))


def shown_mark(text: pa.Array) -> str | None:
    """The decimal mark that these values prove, as 12,5 and 1.234.567 prove a comma."""
    text = text.cast(pa.string())
    if not string_bytes(text).translate(None, _WHOLE):
        return None
    point, comma = _readable(text, "."), _readable(text, ",")
    lead = np.count_nonzero(point & ~comma) - np.count_nonzero(comma & ~point)
    return "." if lead > 0 else "," if lead < 0 else None


def read_numbers(text: pa.Array, mark: str | None, usual_mark: str | None) -> Numbers:
    """`mark` is known for sure. `usual_mark` is the format's, and gives way to evidence."""
    content = string_bytes(text)
    if not content.translate(None, _WHOLE + (b".eE+" if (mark or usual_mark) == "." else b"")):
        with contextlib.suppress(ValueError):
            return finite(_cast(text))

    mark = mark or shown_mark(text)
    chosen = mark or usual_mark or "."
    readable = _readable(text, chosen)
    ambiguous = None
    if mark is None:
        marks = "[,]" if usual_mark == "." else "[.,]"
        marked = true_rows(pc.match_substring_regex(text, marks))
        ambiguous = marked & readable & _readable(text, _OTHER_MARK[chosen])
    bad = present(text) & ~readable
    values, infinite, _ = finite(_cast(_respelt(blank_out(text, bad), chosen)))
    return Numbers(values, bad if infinite is None else bad | infinite, ambiguous)


def plain_numerals(text: pa.Array, mark: str) -> pa.Array:
    """Each number as programs write it, with all its digits. Any other text is made missing."""
    text = text.cast(pa.string())
    if string_bytes(text).isdigit():  # as IDs are
        return blank_out(text, np.diff(string_parts(text)[0]) == 0)
    # An exponent of more digits would take Decimal too long to spell out.
    vast = true_rows(pc.match_substring_regex(text, r"[eE][+-]?\d{4}"))
    return _respelt(blank_out(text, vast | ~_readable(text, mark)), mark)


def number_in(text: str, mark: str) -> Decimal | None:
    numeral = plain_numerals(text_array([text]), mark)[0].as_py()
    return None if numeral is None else Decimal(numeral)


def is_number(text: str) -> bool:
    return any(re.match(_grammar(mark), text) for mark in _OTHER_MARK)


def _respelt(numbers: pa.Array, mark: str) -> pa.Array:
    plain = pc.replace_substring_regex(numbers, rf"[\s+{_OTHER_MARK[mark]}{_SPACERS}]", "")
    return pc.replace_substring(pc.replace_substring(plain, ",", "."), "−", "-")


def _cast(plain: pa.Array) -> pa.Array:
    if not string_bytes(plain).translate(None, _WHOLE):
        with contextlib.suppress(pa.ArrowInvalid):
            return plain.cast(pa.int64())
    try:
        return plain.cast(pa.float64())
    except pa.ArrowInvalid:  # some versions refuse 1e999, where others give infinity
        return pa.array([text and float(text) for text in plain.to_pylist()], pa.float64())


def finite(values: pa.Array) -> Numbers:
    if values.type != pa.float64() or values.null_count == len(values):
        return Numbers(values)
    bad = ~np.isfinite(values_of(values, np.float64)) & present(values)
    return Numbers(blank_out(values, bad), bad) if bad.any() else Numbers(values)
