"""The checks of a column that are always shown, and are drift only in a strict comparison."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

from entrosketch.profiles.column_profile import ColumnProfile
from entrosketch.profiles.contents import INTEGER, NUMBER, OTHER, TEXT, Contents, Measures, words_of
from entrosketch.profiles.ordering import DriftFinding, Limits
from entrosketch.profiles.wording import percent, value_text

TYPE, MISSING, NEW, UNIQUE = "type", "missing", "new", "unique"
STRICT_CHECKS = (TYPE, MISSING, NEW, UNIQUE)

FEW_VALUES = 100
"""A column of more is seldom a fixed list, such as of statuses or plans."""

# A reference whose rarest value was seen this often is unlikely to have missed another.
_WELL_SEEN = 5
_VALUES_NAMED = 3
_IDENTIFIER_WORDS = {"id", "key", "uuid", "guid", "index", "seq", "no", "nr"}
# If random integers of this range would repeat fewer times than this, a repeat is worth reporting.
_LEAST_COLLISIONS = 0.01
# A sketch's count of distinct values is all but never this far below the truth.
_NEARLY_ALL = 0.85

Profiles = tuple[ColumnProfile, ColumnProfile]


class Novelty(NamedTuple):
    """The values that only the second side has, in a column of few."""

    rarest: float
    """The weight of the first side's rarest value."""
    values: list[tuple[str | None, float]]
    """Each one's name and weight, heaviest first. Empty if they are too many to list."""
    weight: float


def changed_type(
    profiles: Profiles,
    contents: tuple[Contents, Contents],
    measures: tuple[Measures | None, Measures | None],
    risk: float,
) -> Iterator[DriftFinding]:
    (before, after), (one, other) = contents, measures
    totals, limits = (float(profiles[0].total), float(profiles[1].total)), Limits(0, risk)
    types = before.declared, after.declared
    if None in types:  # a text file declares no types, so only the values can show a change
        types = before.type, after.type
        if NUMBER == before.kind == after.kind and one and other:
            parts = one.fractional, other.fractional
            first, second = (NUMBER if part else INTEGER for part in parts)
            types = first, second if limits.share_moved(parts, totals) else first
        elif before.kind == after.kind or (before.is_time and after.is_time):
            types = None, None
    if types[0] != types[1] and not {None, OTHER} & set(types):
        yield DriftFinding(TYPE, f"type {types[0]} → {types[1]}")
    if one and other and other.misfits * totals[0] > one.misfits * totals[1]:
        misfits = one.misfits, other.misfits
        if not one.misfits or limits.share_moved(misfits, totals):
            example = f", such as {value_text(after.misfit)!r}" if after.misfit else ""
            shares = f"{percent(one.misfits / totals[0])} → {percent(other.misfits / totals[1])}"
            yield DriftFinding(TYPE, f"values that are not of type {after.type}{example}: {shares}")


def more_missing(profiles: Profiles) -> DriftFinding:
    return DriftFinding(
        MISSING, f"missing {' → '.join(percent(p.missing_share) for p in profiles)}"
    )


def new_values(profiles: Profiles, novelty: Novelty, risk: float) -> Iterator[DriftFinding]:
    (before, after), (rarest, new, weight) = (profile.total for profile in profiles), novelty
    heaviest = new[0][1] if new else weight
    # A rare value may fall wholly to one side by chance.
    if rarest >= _WELL_SEEN or (after / (before + after)) ** heaviest < risk / FEW_VALUES:
        names = ", ".join(repr(value_text(name)) for name, _ in new[:_VALUES_NAMED] if name)
        names += f" and {len(new) - _VALUES_NAMED:,} more" * bool(names and new[_VALUES_NAMED:])
        what = f"new value{'s' * (len(new) != 1)} {names}".rstrip()
        yield DriftFinding(
            NEW, f"{what} in {'' if new else 'about '}{percent(min(weight / after, 1))} of rows"
        )


def lost_uniqueness(profiles: Profiles, risk: float) -> Iterator[DriftFinding]:
    before, after = profiles
    if before.type not in (None, INTEGER, TEXT) or before.total < 2 or after.distinct is None:
        return
    if before.unique is False or not _nearly_unique(before):
        return
    repeats = max(after.total - after.distinct.value, 1) if after.distinct.exact else 1
    if not _nearly_unique(after):
        repeats = after.total - after.distinct.value
    elif not (before.unique and after.unique is False):
        return
    # Repeats grow as the square of the rows, so a shorter reference may have had none by chance.
    expected = repeats * (before.total / after.total) ** 2
    if is_identifier(before) or expected >= (-math.log(risk) if _is_crowded(before) else 0.5):
        count = f": {after.distinct.value:,.0f} values in {after.total:,} rows"
        shown = after.distinct.exact or not _nearly_unique(after)
        yield DriftFinding(UNIQUE, "no longer unique" + count * shown)


def _is_crowded(column: ColumnProfile) -> bool:
    """Whether its integers, if drawn at random, could well have repeated. A counter's cannot."""
    if column.type != INTEGER or column.percentiles is None or _is_dense(column):
        return False
    middle = float(column.percentiles[75]) - float(column.percentiles[25])
    return column.total**2 > _LEAST_COLLISIONS * 4 * middle


def _is_dense(column: ColumnProfile) -> bool:
    return float(column.maximum or 0) - float(column.minimum or 0) < 2 * column.total


def is_identifier(column: ColumnProfile) -> bool:
    return not _IDENTIFIER_WORDS.isdisjoint(words_of(column.key or "")[-1:])


def is_counter(profiles: Profiles) -> bool:
    """Whether both sides number their rows, so that order tells only when they were written."""
    if not all(side.type == INTEGER and _nearly_unique(side) for side in profiles):
        return False
    before, after = (float(side.median or 0) for side in profiles)
    dense = all(map(_is_dense, profiles))
    return dense or (is_identifier(profiles[0]) and before <= after < 10 * before)


def _nearly_unique(column: ColumnProfile) -> bool:
    return column.distinct is not None and column.distinct.value > _NEARLY_ALL * column.total
