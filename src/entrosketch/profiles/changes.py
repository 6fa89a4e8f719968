"""How one column changed, worked out for all of its groups at once."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from entrosketch.common.pickling import public
from entrosketch.profiles.columns import (
    ColumnProfile,
    count_fields,
    describe,
    interval_fields,
    named_fields,
)
from entrosketch.profiles.state import ProfileState
from entrosketch.profiles.weighing import Names, core_at, entries_of, largest, numbers_of, weighed
from entrosketch.questions.index import Numbers
from entrosketch.sketches.divergence import Aligned, Divergence, Flags, Gaps

VALUES, MISSING, EMPTY, ADDED, REMOVED = "values", "missing", "empty", "added", "removed"

# Groups go in blocks whose arrays stay in the cache. Each costs as a few values more than it has.
_VALUES_A_BLOCK, _VALUES_A_GROUP = 1 << 16, 8


@public("entrosketch")
class ValueChange(NamedTuple):
    """One value's share of the rows that have a value, on each side."""

    value: str
    before: float
    after: float


@public("entrosketch")
@dataclass(frozen=True, kw_only=True)
class ColumnChange:
    """One key in one group. A side is None if it lacks the column or the group."""

    key: str | None
    group: Mapping[str, str | None] | None
    before: ColumnProfile | None
    after: ColumnProfile | None
    divergence: Divergence | None = None
    """Of the values that are present. None unless both sides have some."""
    reasons: tuple[str, ...] = ()
    """Why it is drift: any of "values", "missing", "empty", "added" and "removed"."""
    gained: tuple[ValueChange, ...] = ()
    lost: tuple[ValueChange, ...] = ()

    @property
    def drift(self) -> bool:
        return bool(self.reasons)

    @property
    def chance(self) -> float | None:
        return None if self.divergence is None else self.divergence.chance

    def to_dict(self) -> dict[str, Any]:
        """The object that `compare --json` prints."""
        found, side = self.divergence, self.before or self.after
        assert side is not None
        interval = interval_fields(found) or dict.fromkeys(("value", "low", "high", "exact"))
        fields = named_fields(self.key, self.group) | {"divergence": interval.pop("value")}
        fields |= interval | {"unit": side.entropy.unit, "confidence": side.entropy.confidence}
        fields |= {"chance": self.chance, "drift": self.drift, "reasons": list(self.reasons)}
        for name, column in (("before", self.before), ("after", self.after)):
            fields[name] = column and count_fields(column) | {
                "entropy": interval_fields(column.entropy)
            }
        for name, values in (("gained", self.gained), ("lost", self.lost)):
            fields[name] = [value._asdict() for value in values]
        return fields


class Rules(NamedTuple):
    threshold: float
    risk: float
    base: float
    confidence: float
    top: int


class Place(NamedTuple):
    """Where a side keeps some results' sketches."""

    state: ProfileState
    key: int
    places: Numbers


class Ranked(NamedTuple):
    change: ColumnChange
    excess: float
    """How far beyond chance its values or its missing share moved, in nats."""


def changes_between(before: Place, after: Place, rules: Rules) -> Iterator[Ranked]:
    """For groups that both sides have."""
    sizes = _VALUES_A_GROUP + sum(
        side.state.groups.bank.describe(numbers_of(side.state, side.places, side.key)).keys
        for side in (before, after)
    )
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _VALUES_A_BLOCK)) + 1
    for one, other in zip(np.split(before.places, cuts), np.split(after.places, cuts), strict=True):
        yield from _changes_in(before._replace(places=one), after._replace(places=other), rules)


def _changes_in(before: Place, after: Place, rules: Rules) -> Iterator[Ranked]:
    described = [list(describe(*side, rules.base, rules.confidence, 0)) for side in (before, after)]
    gaps, exact, moves = _gaps(before, after, rules.top)
    drifts = gaps.drifts(rules.threshold, rules.risk)
    gaps_in_missing = _gaps_in_missing(before, after)
    missing = gaps_in_missing.drifts(rules.threshold, rules.risk)
    # With no rows at all, a side has no missing share to have changed.
    empty = ((gaps.first > 0) != (gaps.second > 0)) & (
        gaps_in_missing.first * gaps_in_missing.second == 0
    )
    reasons = zip(drifts.tolist(), missing.tolist(), empty.tolist(), strict=True)
    excess = np.maximum(gaps.excess(), gaps_in_missing.excess()).tolist()
    results = gaps.results(exact, drifts, rules.base, rules.confidence)
    for at, (one, other, flags) in enumerate(zip(*described, reasons, strict=True)):
        change = ColumnChange(
            key=one.key or other.key,
            group=one.group,
            before=one,
            after=other,
            divergence=results[at],
            reasons=tuple(r for r, on in zip((VALUES, MISSING, EMPTY), flags, strict=True) if on),
            gained=tuple(moves[0].get(at, ())),
            lost=tuple(moves[1].get(at, ())),
        )
        yield Ranked(change, excess[at])


def changes_alone(
    side: Place, other: ProfileState | None, reason: str, rules: Rules
) -> Iterator[Ranked]:
    """For groups that `other` lacks or, without it, for a column that the other side lacks."""
    groups = side.state.groups
    sure = np.ones(len(side.places), np.bool_)
    if other is not None and (rows := int(groups.rows.sum())) > 0:
        # A rare group falls wholly to one side by chance.
        share = rows / (rows + max(int(other.groups.rows.sum()), 0))
        sure = groups.rows[side.places] * math.log(share) < math.log(rules.risk)
        sure |= share == 1
    for column, flag in zip(describe(*side, rules.base, rules.confidence, 0), sure, strict=True):
        sides = (None, column) if reason == ADDED else (column, None)
        change = ColumnChange(
            key=column.key,
            group=column.group,
            before=sides[0],
            after=sides[1],
            reasons=(reason,) if flag else (),
        )
        yield Ranked(change, -math.inf)


Moves = dict[int, list[ValueChange]]


def _gaps(before: Place, after: Place, top: int) -> tuple[Gaps, Flags, tuple[Moves, Moves]]:
    """The divergences, which of them are exact, and the values that gained and lost most."""
    sides = before, after
    numbers = [numbers_of(side.state, side.places, side.key) for side in sides]
    held = [s.state.groups.bank.describe(n) for s, n in zip(sides, numbers, strict=True)]
    exact = (held[0].keys >= 0) & (held[1].keys >= 0)
    both = Aligned.of(*(entries_of(s.state, n[exact]) for s, n in zip(sides, numbers, strict=True)))
    pair = np.flatnonzero(exact)[both.pair]
    gaps = Gaps.of_counts(pair, both.first, both.second, ~(held[0].fractional | held[1].fractional))

    names = Names(*((side.state, side.key) for side in sides if top))
    candidates = [(pair, both.hashes, both.first, both.second)]
    for at in np.flatnonzero(~exact):
        cores = [core_at(side.state, side.places[at], side.key) for side in sides]
        for column, found in zip(gaps, Gaps.of_cores(*cores), strict=True):
            column[at] = found[0]
        one, other = (
            weighed(s.state, s.key, core, names.hashes)
            for s, core in zip(sides, cores, strict=True)
        )
        first, second = gaps.first[at], gaps.second[at]
        sure = (one.high * second < other.low * first) | (other.high * first < one.low * second)
        owners = np.full(int(sure.sum()), at)
        candidates.append((owners, names.hashes[sure], one.value[sure], other.value[sure]))
    named = Aligned(*(np.concatenate(column) for column in zip(*candidates, strict=True)))
    return gaps, exact, _moves(named, gaps, names, top)


def _moves(values: Aligned, gaps: Gaps, names: Names, top: int) -> tuple[Moves, Moves]:
    pair, hashes, first, second = values
    labels = names.of(hashes)
    kept = np.flatnonzero(labels.astype(np.bool_) & (gaps.first * gaps.second > 0)[pair])
    pair, labels = pair[kept], labels[kept]
    shares = first[kept] / gaps.first[pair], second[kept] / gaps.second[pair]
    gained: Moves = {}
    lost: Moves = {}
    for moves, sign in ((gained, 1), (lost, -1)):
        chosen = largest(pair, sign * (shares[1] - shares[0]), top)
        for at, *move in zip(*(c[chosen].tolist() for c in (pair, labels, *shares)), strict=True):
            moves.setdefault(at, []).append(ValueChange(*move))
    return gained, lost


def _gaps_in_missing(before: Place, after: Place) -> Gaps:
    """Each side as a table of two values, present and missing; empty if rows were not counted."""
    tables = []
    for state, key, places in (before, after):
        rows, missing = state.groups.rows[places], state.groups.missing[places, key]
        counts = np.stack([rows - missing, missing], axis=1).ravel() * state.groups.counts_rows
        tables.append(counts.clip(0).astype(np.float64))
    count = len(before.places)
    return Gaps.of_counts(
        np.arange(count).repeat(2), tables[0], tables[1], np.ones(count, np.bool_)
    )
