"""`compare`: how far each column has changed between two tables, beyond what chance would do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

from entrosketch.common.files import StrPath, replace_file
from entrosketch.common.pickling import public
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
from entrosketch.profiles.profiling import DEFAULT_TOP, Profile, check_shown, place_of, state_of
from entrosketch.profiles.sides import Sides, counted_sides, without
from entrosketch.questions.summarize import DEFAULT_MAX_MEMORY, Asked, ColumnNames
from entrosketch.sketches.base import Sketch
from entrosketch.sketches.divergence import DEFAULT_THRESHOLD, RISK, check_threshold
from entrosketch.sources.base import Column, Progress, listed_columns

# The risk of calling chance drift anywhere in one comparison, shared out among its columns and
# groups. Each has up to three tests, which seldom fail apart, so the whole stays near 1%.
_RISK_OF_ANY = 0.004
# In nats: 0.9 bits. Above it, even wholly different values could add little to chance.
_NEARLY_ALL_CHANCE = 0.9 * math.log(2)
_KEYS_LISTED = 8


@public("entrosketch")
class Comparison:
    """What `compare` returns. Iterate over its columns, or look one up by name."""

    def __init__(self, sides: Sides, rules: Rules) -> None:
        """Not for callers: use `compare`."""
        shown = rules.base, rules.confidence, rules.top
        self.before, self.after = (Profile(side, *shown) for side in (sides.before, sides.after))
        self._threshold, self._shown = rules.threshold, shown
        found = sorted(_located(sides, rules), key=lambda each: _rank(each[0]))
        self.columns: list[ColumnChange] = [ranked.change for ranked, _ in found]
        """Those that drifted first, and then the most changed. What came or went follows each."""
        self._places = [places for _, places in found]
        both = [*self.before.warnings, *self.after.warnings, *sides.doubts]
        self.warnings: list[str] = [*dict.fromkeys(both), *_limits(self.columns, rules.base)]

    @property
    def drift(self) -> bool:
        """Whether any column drifted."""
        return any(column.drift for column in self.columns)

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
            title, sides, located, self._threshold, self.warnings, *self._shown[:2]
        )
        replace_file(path, page)

    def __repr__(self) -> str:
        drifted = sum(column.drift for column in self.columns)
        return f"<Comparison: drift in {drifted:,} of {len(self.columns):,}>"


@public("entrosketch")
def compare(
    before: Any,
    after: Any,
    keys: ColumnNames = None,
    *,
    ignore: ColumnNames = None,
    threshold: float = DEFAULT_THRESHOLD,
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
    expected to change, and `threshold` is the least change, in bits, that is drift. The other
    arguments are those of `profile`.
    """
    check_threshold(threshold)
    check_shown(base, confidence, top)
    asked = Asked(keys, weight=weight, by=by, joint=joint, parse=parse)
    sides = counted_sides((before, after), asked, sketch, exact, max_memory, progress, read_options)
    sides = without(sides, listed_columns(ignore))
    tests = len(sides.pairs) * max(len(sides.before.groups), len(sides.after.groups), 1)
    risk = min(RISK, _RISK_OF_ANY / max(tests, 1))
    return Comparison(sides, Rules(threshold, risk, base, confidence, top))


def _located(sides: Sides, rules: Rules) -> Iterator[tuple[Ranked, report.Places]]:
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
            yield from zip(changes_between(*both, rules), places, strict=True)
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


def _limits(columns: list[ColumnChange], base: float) -> Iterator[str]:
    """Where a verdict says less than it seems to."""
    measured = [column for column in columns if column.divergence is not None]
    if unknown := _listed([column for column in measured if column.chance is None]):
        yield (
            f"chance is unknown for {unknown}, since it needs whole counts and a profile's sketch; "
            "any divergence above the threshold counts as drift there, and with many rare values "
            "two samples of one source can pass it"
        )
    most = _NEARLY_ALL_CHANCE / math.log(base)
    blind = [c for c in measured if c.group is None and not c.drift and (c.chance or 0) > most]
    if blind:
        yield (
            f"values hardly ever repeat in {_listed(blind)}, so a change shows there only if it "
            "makes some value common; round or bin a measurement to compare it"
        )


def _listed(columns: list[ColumnChange]) -> str:
    keys = list(dict.fromkeys(column.key or "the sketch" for column in columns))
    more = f" and {len(keys) - _KEYS_LISTED:,} more" if len(keys) > _KEYS_LISTED else ""
    return ", ".join(keys[:_KEYS_LISTED]) + more
