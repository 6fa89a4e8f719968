"""The checks of a column that are always shown, and are drift only in a strict comparison."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from entrosketch.profiles.columns import ColumnProfile
from entrosketch.profiles.contents import INTEGER, NUMBER, OTHER, TEXT, Contents, Measures, words_of
from entrosketch.profiles.ordering import Finding, Limits
from entrosketch.profiles.wording import percent, value_text

TYPE, MISSING, NEW, UNIQUE = "type", "missing", "new", "unique"
STRICT_CHECKS = (TYPE, MISSING, NEW, UNIQUE)

FEW_VALUES = 100
"""A column of more is seldom a fixed list, such as of statuses or plans."""

# A reference whose rarest value was seen this often is unlikely to have missed another.
_WELL_SEEN = 5
_VALUES_NAMED = 3
_IDENTIFIER_WORDS = {"id", "key", "uuid", "guid", "index", "seq", "no", "nr"}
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
) -> Iterator[Finding]:
    """A text file declares no types, so beside one only the values can show a change."""
    (before, after), (one, other) = contents, measures
    totals = float(profiles[0].total), float(profiles[1].total)
    types = before.declared, after.declared
    if None in types:
        types = before.type, after.type
        if NUMBER == before.kind == after.kind and one and other:
            parts = one.fractional, other.fractional
            changed = not all(parts) and Limits(0, risk).share_moved(parts, totals)
            types = (
                (NUMBER if parts[0] else INTEGER, NUMBER if parts[1] else INTEGER)
                if changed
                else (None, None)
            )
        elif before.kind == after.kind or (before.is_time and after.is_time):
            types = None, None
    if types[0] != types[1] and not {None, OTHER} & set(types):
        yield Finding(TYPE, f"type {types[0]} → {types[1]}")
    elif one and other and other.misfits * totals[0] > one.misfits * totals[1]:
        misfits = one.misfits, other.misfits
        if not one.misfits or Limits(0, risk).share_moved(misfits, totals):
            example = f", such as {value_text(after.misfit)!r}" if after.misfit else ""
            shares = f"{percent(one.misfits / totals[0])} → {percent(other.misfits / totals[1])}"
            yield Finding(TYPE, f"values that are no {after.type}{example}: {shares}")


def more_missing(profiles: Profiles) -> Finding:
    return Finding(MISSING, f"missing {' → '.join(percent(p.missing_share) for p in profiles)}")


def new_values(profiles: Profiles, novelty: Novelty, risk: float) -> Iterator[Finding]:
    (before, after), (rarest, new, weight) = (profile.total for profile in profiles), novelty
    heaviest = new[0][1] if new else weight
    # A rare value may fall wholly to one side by chance.
    if rarest >= _WELL_SEEN or (after / (before + after)) ** heaviest < risk:
        names = ", ".join(repr(value_text(name)) for name, _ in new[:_VALUES_NAMED] if name)
        names += f" and {len(new) - _VALUES_NAMED:,} more" * bool(names and new[_VALUES_NAMED:])
        what = f"new value{'s' * (len(new) != 1)} {names}".rstrip()
        yield Finding(
            NEW, f"{what} in {'' if new else 'about '}{percent(min(weight / after, 1))} of rows"
        )


def lost_uniqueness(profiles: Profiles) -> Iterator[Finding]:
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
    if repeats * (before.total / after.total) ** 2 >= 0.5 or is_identifier(before):
        count = f": {after.distinct.value:,.0f} values in {after.total:,} rows"
        shown = after.distinct.exact or not _nearly_unique(after)
        yield Finding(UNIQUE, "no longer unique" + count * shown)


def is_identifier(column: ColumnProfile) -> bool:
    return not _IDENTIFIER_WORDS.isdisjoint(words_of(column.key or "")[-1:])


def is_counter(profiles: Profiles) -> bool:
    """Whether both sides number their rows, so that order tells only when they were written."""
    if not all(side.type == INTEGER and _nearly_unique(side) for side in profiles):
        return False
    (before, after), ranges = (
        [float(side.median or 0) for side in profiles],
        [float(side.maximum or 0) - float(side.minimum or 0) for side in profiles],
    )
    dense = all(size < 2 * side.total for size, side in zip(ranges, profiles, strict=True))
    return dense or (is_identifier(profiles[0]) and before <= after < 10 * before)


def _nearly_unique(column: ColumnProfile) -> bool:
    return column.distinct is not None and column.distinct.value > _NEARLY_ALL * column.total
