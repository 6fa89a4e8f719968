"""Numbers, times and shares as a profile's findings and tables show them."""

from __future__ import annotations

import numpy as np

from entrosketch.profiles.contents import DATE, DAY, TIME, TIMESTAMP

# NumPy's calendar reaches this many seconds from 1970.
_FURTHEST = 2.0**62
_LONGEST_VALUE = 40


def plain(number: float, kind: str | None) -> int | float | str:
    """A histogram's number as a JSON value: a time as text, and a whole number as an integer."""
    if kind in (TIMESTAMP, DATE, TIME) and abs(number) < _FURTHEST:
        day, _, clock = str(np.datetime64(int(number // 1), "s")).partition("T")
        if kind == DATE:  # a bucket may be wider than a day, and its roundest number mid-day
            return str(np.datetime64(round(number / DAY), "D"))
        return clock if kind == TIME else f"{day} {clock}"
    return int(number) if number.is_integer() and abs(number) < 2**53 else number


def number_text(value: int | float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or "-"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:,.0f}" if 1e6 <= abs(value) < 1e15 else f"{value:,.7g}"


def percent(share: float | None) -> str:
    """Only a share of exactly 0 or 1 is shown as 0% or 100%."""
    if share is None:
        return "-"
    if share in (0, 1):
        return f"{share:.0%}"
    return "<0.1%" if share < 0.001 else ">99.9%" if share > 0.999 else f"{share:.1%}"


def value_text(value: str | None) -> str:
    if value is None:
        return "(not named)"
    return value if len(value) <= _LONGEST_VALUE else value[: _LONGEST_VALUE - 1] + "…"
