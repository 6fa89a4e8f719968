"""The pages of `profile` and `compare`: ranked bars, and a card for each column."""

from __future__ import annotations

import math
from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from entrosketch.pages.page import render_page
from entrosketch.profiles.changes import ColumnChange
from entrosketch.profiles.column_profile import ColumnProfile
from entrosketch.profiles.contents import DATE, DAY, NUMBER, TEXT, TIMESTAMP, Measures
from entrosketch.profiles.state import ProfileState
from entrosketch.profiles.weighing import core_at
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.histogram import Histogram
from entrosketch.sketches.result import unit_of
from entrosketch.sketches.spectrum_sketch import SpectrumCore

Location = tuple[int, int]
"""A group's place, and a key's index."""
Places = tuple[Location | None, Location | None]

# With many groups, more would make a page that no one reads and that is slow to open.
_MOST_SHOWN = 500
_BARS = 40
# The width of an axis that reached further would overflow.
_FURTHEST = 1e300
# A few strays would stretch the axis until the rest is one bar.
_DRAWN_SHARES = (0.005, 0.5, 0.995)
_ORDERS = [step / 4 for step in range(9)]


def profile_page(
    title: str,
    state: ProfileState,
    located: Sequence[tuple[ColumnProfile, Location]],
    base: float,
    confidence: float,
) -> bytes:
    columns = [
        column.to_dict() | _charts([state], [location], base, confidence)
        for column, location in located[:_MOST_SHOWN]
    ]
    data = _shared([state], columns, len(located), state.groups.warnings, base, confidence)
    data |= {"kind": "profile", "target": state.target}
    return _page(title or f"Profile of {state.name}", data)


def comparison_page(
    title: str,
    sides: tuple[ProfileState, ProfileState],
    located: Sequence[tuple[ColumnChange, Places]],
    summary: list[str],
    warnings: list[str],
    base: float,
    confidence: float,
) -> bytes:
    columns = [
        change.to_dict() | _charts(sides, places, base, confidence)
        for change, places in located[:_MOST_SHOWN]
    ]
    data = _shared(sides, columns, len(located), warnings, base, confidence)
    data |= {"kind": "comparison", "summary": " ".join(summary)}
    return _page(title or f"From {sides[0].name} to {sides[1].name}", data)


def _shared(
    sides: Sequence[ProfileState],
    columns: list[dict[str, Any]],
    count: int,
    warnings: list[str],
    base: float,
    confidence: float,
) -> dict[str, Any]:
    return {
        "rows": [side.rows for side in sides],
        "skipped": [pair for side in sides for pair in side.groups.skipped.items()],
        "warnings": warnings,
        "unit": unit_of(base),
        "most": math.log(2, base),
        "confidence": confidence,
        "orders": _ORDERS,
        "count": count,
        "columns": columns,
    }


def _charts(
    sides: Sequence[ProfileState], places: Sequence[Location | None], base: float, confidence: float
) -> dict[str, Any]:
    located = list(zip(sides, places, strict=True))
    kinds = [at and (contents := side.contents_of(at[1])) and contents.kind for side, at in located]
    measures = [at and side.measures_at(*at) for side, at in located]
    measures = [each if each and each.histogram.total > 0 else None for each in measures]
    drawn = {TIMESTAMP if k == DATE else k for k, each in zip(kinds, measures, strict=True) if each}
    return {
        "curves": [_curve(*at, base, confidence) for at in located],
        "histogram": _histogram(measures, str(drawn.pop())) if len(drawn) == 1 else None,
    }


def _histogram(sides: Sequence[Measures | None], kind: str) -> dict[str, Any]:
    """Each side's shares in the same even bins. The rows beyond the outer ones are put in those."""
    held = [side for side in sides if side]
    whole = kind in (NUMBER, TEXT) and not any(side.fractional for side in held)
    ends = [
        [min(max(q.value, -_FURTHEST), _FURTHEST) for q in side.histogram.quantiles(_DRAWN_SHARES)]
        for side in held
    ]
    low, high = min(end[0] for end in ends), max(end[-1] for end in ends)
    median = min(end[1] for end in ends)
    # A long tail, or one side that is far larger, would leave the rest in a single bar.
    logarithmic = kind == NUMBER and low > 0 and high > _BARS / 2 * median
    hours = [_hours(side) for side in sides]
    step = DAY if kind == TIMESTAMP and not any(hours) else int(whole)
    if logarithmic:
        edges = np.geomspace(low, high, _BARS + 1)
    elif step or low == high:
        step = step or 1
        width = step * math.ceil((high - low + step) / _BARS / step)
        edges = low - step / 2 + width * np.arange((high - low) // width + 2)
    else:
        edges = np.linspace(low, high, _BARS + 1)
    return {
        "kind": kind,
        "logarithmic": logarithmic,
        "edges": edges.tolist(),
        "shares": [side and _shares(side.histogram, edges) for side in sides],
        "hours": hours,
    }


def _hours(side: Measures | None) -> list[float] | None:
    """None for dates, which are all at midnight."""
    if side is None or side.hours is None or not side.hours[1:].any():
        return None
    shares: list[float] = (side.hours / side.hours.sum()).tolist()
    return shares


def _shares(histogram: Histogram, edges: Floats) -> list[float]:
    low, high = histogram.edges()
    bars = edges[1:-1].searchsorted(low / 2 + high / 2)
    shares: list[float] = (
        np.bincount(bars, histogram.weights, len(edges) - 1) / histogram.total
    ).tolist()
    return shares


def _curve(
    state: ProfileState, location: Location | None, base: float, confidence: float
) -> dict[str, list[float]] | None:
    """The Rényi entropy at each order; None where the sketch does not keep it."""
    if location is None:
        return None
    core = core_at(state, *location)
    if not core.total or (core.folded and not isinstance(core, SpectrumCore)):
        return None
    spectrum = core.spectrum()
    points = [spectrum.renyi(order, base, confidence) for order in _ORDERS]
    return {end: [getattr(point, end) for point in points] for end in ("value", "low", "high")}


def _page(title: str, data: dict[str, Any]) -> bytes:
    return render_page(title, data, files(__package__) / "page", "columns")
