"""`compare`: how far each column has changed between two tables, beyond what chance would do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from entrosketch.common.files import StrPath, replace_file
from entrosketch.common.pickling import public
from entrosketch.common.printable import first_few
from entrosketch.errors import EntrosketchError, InputError
from entrosketch.profiles import report
from entrosketch.profiles.changes import (
    ADDED,
    REMOVED,
    ColumnChange,
    Place,
    Ranked,
    Rules,
    changes_alone,
    changes_between,
)
from entrosketch.profiles.contents import MOST_GROUPS, TEXT
from entrosketch.profiles.profiling import DEFAULT_TOP, Profile, check_shown, place_of, state_of
from entrosketch.profiles.sides import Given, Sides, counted_sides, without
from entrosketch.questions.summarize import DEFAULT_MAX_MEMORY, Asked, ColumnNames
from entrosketch.sketches.base import Sketch
from entrosketch.sketches.divergence import DEFAULT_THRESHOLD, RISK, check_threshold
from entrosketch.sources.base import Column, Progress, listed_columns, normal_name

# The risk of calling chance drift anywhere in one comparison, shared out among its columns and
# groups. Each has a few tests, which seldom fail apart, so the whole stays near 1%.
_RISK_OF_ANY = 0.004
_KEYS_LISTED = 8


@public("entrosketch")
class Comparison:
    """What `compare` returns. Iterate over its columns, or look one up by name."""

    # Defaults for what pickles from version 0.2.0 lack.
    _row_limits: tuple[float, float] | None = None

    def __init__(
        self,
        sides: Sides,
        rules: Rules,
        thresholds: Mapping[str, float],
        row_limits: tuple[float, float] | None,
    ) -> None:
        """Not for callers: use `compare`."""
        shown = rules.base, rules.confidence, rules.top
        self.before, self.after = (Profile(side, *shown) for side in (sides.before, sides.after))
        self._shown, self._row_limits = shown, row_limits
        found = sorted(_located(sides, rules, thresholds), key=lambda each: _rank(each[0]))
        self.columns: list[ColumnChange] = [ranked.change for ranked, _ in found]
        """Those that drifted first, and then the most changed. What came or went follows each."""
        self._places = [places for _, places in found]
        both = [*self.before.warnings, *self.after.warnings, *sides.warnings]
        self.warnings: list[str] = [*dict.fromkeys(both), *_limits(self.columns, sides)]

    @property
    def drift(self) -> bool:
        """Whether any column drifted, or the number of rows did."""
        return self.rows_drift or any(column.drift for column in self.columns)

    @property
    def rows(self) -> tuple[int | None, int | None]:
        """On each side; None for a sketch that was saved on its own."""
        return state_of(self.before).rows, state_of(self.after).rows

    @property
    def rows_drift(self) -> bool:
        """Whether the ratio of the rows lies outside the limits that were given."""
        before, after = self.rows
        if self._row_limits is None or before is None or after is None:
            return False
        low, high = self._row_limits
        return not low <= (after / before if before else math.inf if after else 1) <= high

    @property
    def skipped(self) -> dict[str, int]:
        """What the readers passed over on both sides, by reason."""
        one, other = self.before.skipped, self.after.skipped
        return {reason: one.get(reason, 0) + other.get(reason, 0) for reason in one | other}

    def __iter__(self) -> Iterator[ColumnChange]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, key: str | int) -> ColumnChange:
        return self.columns[place_of(key, [column.key for column in self.columns])]

    def write_report(self, path: StrPath, title: str = "") -> None:
        """Write one HTML file that needs no network, replacing it atomically."""
        sides = state_of(self.before), state_of(self.after)
        located = list(zip(self.columns, self._places, strict=True))
        page = report.comparison_page(
            title, sides, located, summary_lines(self), self.warnings, *self._shown[:2]
        )
        replace_file(path, page)

    def __repr__(self) -> str:
        drifted = sum(column.drift for column in self.columns)
        return f"<Comparison: drift in {drifted:,} of {len(self.columns):,}>"


def summary_lines(result: Comparison) -> list[str]:
    """The closing lines of a comparison: the numbers of rows, and then the verdict."""
    lines, (before, after) = [], result.rows
    if before is not None and after is not None:
        ratio = f", a ratio of {after / before:.3g}" if before and before != after else ""
        limits = result._row_limits if result.rows_drift else None  # noqa: SLF001
        outside = f", which is outside {limits[0]:g} to {limits[1]:g}" if limits else ""
        lines.append(f"Rows: {before:,} → {after:,}{ratio}{outside}.")
    drifted, unknown = (sum(getattr(c, name) for c in result) for name in ("drift", "unknown"))
    grouped = any(column.group for column in result)
    count = f"{len(result):,} {'result' if grouped else 'column'}{'s' * (len(result) != 1)}"
    if result.rows_drift and not drifted:
        verdict = f"Drift in the number of rows, but in none of {count}"
    elif drifted:
        verdict = (
            f"Drift in {'the number of rows, and in ' * result.rows_drift}{drifted:,} of {count}"
        )
    elif unknown == len(result) > 0:
        return [*lines, f"Unknown: {count} could not be judged."]
    else:
        verdict = f"No drift in {f'{len(result) - unknown:,} of ' * bool(unknown)}{count}"
    return [*lines, f"{verdict}; {unknown:,} unknown." if unknown else f"{verdict}."]


@public("entrosketch")
def compare(
    before: Any,
    after: Any,
    keys: ColumnNames = None,
    *,
    ignore: ColumnNames = None,
    threshold: float = DEFAULT_THRESHOLD,
    thresholds: Mapping[str, float] | None = None,
    strict: bool = False,
    rows: tuple[float, float] | None = None,
    before_where: str | Sequence[str] = (),
    after_where: str | Sequence[str] = (),
    before_version: int | str | None = None,
    after_version: int | str | None = None,
    top: int = DEFAULT_TOP,
    weight: Column | None = None,
    by: ColumnNames = None,
    joint: bool = False,
    parse: Mapping[Column, str] | None = None,
    sketch: Sketch | None = None,
    exact: bool = False,
    base: float = 2,
    confidence: float = 0.95,
    max_memory: int = DEFAULT_MAX_MEMORY,
    progress: Progress | None = None,
    **read_options: Any,
) -> Comparison:
    """Compare two tables column by column: the `compare` command, from Python.

    Each side is whatever `summarize` reads; or a profile, summary or sketch, saved or not, whose
    keys, weight, groups and seed the other side then follows. `ignore` names columns that are
    expected to change, and `threshold` is the least change, in bits, that is drift; `thresholds`
    gives some columns their own. `strict` makes drift of a changed type, more missing values, a new
    value and lost uniqueness. `rows` bounds the second side's rows over the first's. Each side may
    have its own conditions, and its own version of a lake table. The other arguments are those of
    `profile`.
    """
    for bits in (threshold, *(thresholds or {}).values()):
        check_threshold(bits)
    check_shown(base, confidence, top)
    if rows is not None and not (len(rows) == 2 and 0 <= rows[0] <= rows[1]):
        raise EntrosketchError(f"rows must be a least and a greatest ratio, not {rows}")
    asked = Asked(keys, weight=weight, by=by, joint=joint, parse=parse)
    given = Given(before, before_where, before_version), Given(after, after_where, after_version)
    sides = counted_sides(given, asked, sketch, exact, max_memory, progress, read_options)
    sides = without(sides, listed_columns(ignore))
    if rows is not None and None in (sides.before.rows, sides.after.rows):
        raise EntrosketchError("rows cannot be compared, since a lone sketch does not count them")
    compared = {normal_name(name) for side in (sides.before, sides.after) for name in side.names}
    for name in (name for name in thresholds or {} if normal_name(name) not in compared):
        raise InputError(f"there is no column {name!r} to give a threshold")
    tests = len(sides.pairs) * max(len(sides.before.groups), len(sides.after.groups), 1)
    risk = min(RISK, _RISK_OF_ANY / max(tests, 1))
    own = {normal_name(name): bits for name, bits in (thresholds or {}).items()}
    return Comparison(sides, Rules(threshold, risk, base, confidence, top, strict), own, rows)


def _located(
    sides: Sides, rules: Rules, thresholds: Mapping[str, float]
) -> Iterator[tuple[Ranked, report.Places]]:
    """Each result, with its group's place and its key's index on each side."""
    before, after = sides.before, sides.after
    ours, theirs = before.groups.order(), after.groups.order()
    matches = after.groups.places_of(before.groups.identities[ours])
    new = theirs[before.groups.places_of(after.groups.identities[theirs]) < 0]
    for one, other in sides.pairs:
        if one is not None and other is not None:
            both = (
                Place(before, one, ours[matches >= 0]),
                Place(after, other, matches[matches >= 0]),
            )
            places = zip(*(_each(side) for side in both), strict=True)
            own = thresholds.get(
                normal_name(before.names[one] or after.names[other]), rules.threshold
            )
            changes = changes_between(*both, rules._replace(threshold=own))
            yield from zip(changes, places, strict=True)
        if one is not None:
            gone = Place(before, one, ours if other is None else ours[matches < 0])
            found = changes_alone(gone, None if other is None else after, REMOVED, rules)
            yield from zip(found, ((place, None) for place in _each(gone)), strict=True)
        if other is not None:
            come = Place(after, other, theirs if one is None else new)
            found = changes_alone(come, None if one is None else before, ADDED, rules)
            yield from zip(found, ((None, place) for place in _each(come)), strict=True)


def _each(side: Place) -> list[tuple[int, int]]:
    return [(place, side.key) for place in side.places.tolist()]


def _rank(ranked: Ranked) -> tuple[bool, float]:
    return not ranked.change.drift, -ranked.excess


def _limits(columns: list[ColumnChange], sides: Sides) -> Iterator[str]:
    """Warnings for the cases in which a verdict says less than it seems to."""
    measured = [column for column in columns if column.divergence is not None]
    if unknown := _listed([column for column in measured if column.chance is None]):
        yield (
            f"chance is unknown for {unknown}, since it needs whole counts and a profile's sketch; "
            "any divergence above the threshold counts as drift there, and with many rare values "
            "two samples of one source can pass it"
        )
    for side in (side for side in (sides.before, sides.after) if side.contents is None):
        yield (
            f"{side.name} has no types or histograms, so order, lengths, times and types were not "
            "checked, and uniqueness only roughly; save it again with this version's profile"
        )
    if max(len(sides.before.groups), len(sides.after.groups)) > MOST_GROUPS:
        yield f"with more than {MOST_GROUPS} groups, order, lengths and times are not checked"
    if dated := _listed([c for c in columns if c.drift and _has_unread_dates(c)]):
        yield f"{dated} may hold dates, and was compared as text; give --time-format to read them"


def _has_unread_dates(column: ColumnChange) -> bool:
    from entrosketch.sources.times.written import looks_like_time

    moved = (*column.gained, *column.lost)
    is_text = column.before is not None and column.before.type == TEXT
    return is_text and bool(moved) and all(looks_like_time(move.value) for move in moved)


def _listed(columns: list[ColumnChange]) -> str:
    return first_few(dict.fromkeys(column.key or "the sketch" for column in columns), _KEYS_LISTED)
