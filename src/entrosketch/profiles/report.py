"""The pages of `profile` and `compare`: ranked bars, a table, and each column's curve."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

from entrosketch.pages.page import render_page
from entrosketch.profiles.changes import ColumnChange
from entrosketch.profiles.columns import ColumnProfile
from entrosketch.profiles.state import ProfileState
from entrosketch.profiles.weighing import core_at
from entrosketch.sketches.result import unit_of
from entrosketch.sketches.spectrum_sketch import SpectrumCore

Location = tuple[int, int]
"""A group's place, and a key's index."""
Places = tuple[Location | None, Location | None]

# With many groups, more would make a page that no one reads and that is slow to open.
_MOST_SHOWN = 500
_ORDERS = [step / 4 for step in range(9)]


def profile_page(
    title: str,
    state: ProfileState,
    located: Sequence[tuple[ColumnProfile, Location]],
    base: float,
    confidence: float,
) -> bytes:
    columns = [
        column.to_dict() | {"curves": [_curve(state, location, base, confidence)]}
        for column, location in located[:_MOST_SHOWN]
    ]
    data = _shared([state], columns, len(located), state.groups.warnings, base, confidence)
    data |= {"kind": "profile", "target": state.target}
    return _page(title or f"Profile of {state.name}", data)


def comparison_page(
    title: str,
    sides: tuple[ProfileState, ProfileState],
    located: Sequence[tuple[ColumnChange, Places]],
    threshold: float,
    warnings: list[str],
    base: float,
    confidence: float,
) -> bytes:
    columns = [
        change.to_dict()
        | {"curves": [_curve(*at, base, confidence) for at in zip(sides, places, strict=True)]}
        for change, places in located[:_MOST_SHOWN]
    ]
    data = _shared(sides, columns, len(located), warnings, base, confidence)
    drifted = sum(change.drift for change, _ in located)
    data |= {"kind": "comparison", "threshold": threshold, "drifted": drifted}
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
        "rows": [
            int(side.groups.rows.sum()) if side.groups.counts_rows else None for side in sides
        ],
        "skipped": [pair for side in sides for pair in side.groups.skipped.items()],
        "warnings": warnings,
        "unit": unit_of(base),
        "confidence": confidence,
        "orders": _ORDERS,
        "count": count,
        "columns": columns,
    }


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
