"""How one column changed, worked out for all of its groups at once."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from entrosketch.common.pickling import public
from entrosketch.profiles.checks import FEW_VALUES, Novelty
from entrosketch.profiles.column_profile import (
    ColumnProfile,
    count_fields,
    describe,
    estimate_fields,
    named_fields,
)
from entrosketch.profiles.contents import BOOLEAN
from entrosketch.profiles.kinds import spelt_booleans
from entrosketch.profiles.ordering import Limits
from entrosketch.profiles.state import ProfileState
from entrosketch.profiles.verdicts import VALUES, Evidence, is_blind, judge
from entrosketch.profiles.weighing import (
    Entries,
    Names,
    core_at,
    entries_of,
    largest,
    sketch_numbers,
    weighed,
)
from entrosketch.questions.index import Numbers
from entrosketch.sketches.divergence import Aligned, Divergence, Flags, Gaps

EMPTY, ADDED, REMOVED = "empty", "added", "removed"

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
    """Why it is drift. docs/compare.md lists them."""
    gained: tuple[ValueChange, ...] = ()
    """The values whose shares rose most."""
    lost: tuple[ValueChange, ...] = ()
    """The values whose shares fell most."""
    findings: tuple[tuple[str, str], ...] = ()
    """Each check that found something, with what it found in plain words. Not all are drift."""
    unknown: bool = False
    """No drift was found, but a large change could have gone unseen."""
    order: Divergence | None = None
    """The divergence of the two sides' histograms, taken in the same bins."""

    @property
    def drift(self) -> bool:
        """Whether there is any reason."""
        return bool(self.reasons)

    @property
    def chance(self) -> float | None:
        """The divergence that two samples of one source would show."""
        return None if self.divergence is None else self.divergence.chance

    def to_dict(self) -> dict[str, Any]:
        """The object that `compare --json` prints."""
        found, side = self.divergence, self.before or self.after
        assert side is not None
        interval = estimate_fields(found) or dict.fromkeys(("value", "low", "high", "exact"))
        fields = named_fields(self.key, self.group) | {"divergence": interval.pop("value")}
        fields |= interval | {"unit": side.entropy.unit, "confidence": side.entropy.confidence}
        fields |= {"chance": self.chance, "drift": self.drift, "reasons": list(self.reasons)}
        fields["unknown"] = self.unknown
        fields["findings"] = [{"check": check, "text": text} for check, text in self.findings]
        fields["order"] = self.order and {
            "divergence": self.order.value,
            "chance": self.order.chance,
        }
        for name, column in (("before", self.before), ("after", self.after)):
            fields[name] = column and count_fields(column) | {
                "entropy": estimate_fields(column.entropy)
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
    strict: bool


class Place(NamedTuple):
    """Where one side keeps the sketches of one key, for some of its groups."""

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
        side.state.groups.bank.describe(sketch_numbers(side.state, side.places, side.key)).keys
        for side in (before, after)
    )
    cuts = np.flatnonzero(np.diff(np.cumsum(sizes) // _VALUES_A_BLOCK)) + 1
    for one, other in zip(np.split(before.places, cuts), np.split(after.places, cuts), strict=True):
        yield from _changes_in(before._replace(places=one), after._replace(places=other), rules)


def _changes_in(before: Place, after: Place, rules: Rules) -> Iterator[Ranked]:
    sides, limits = (before, after), Limits(rules.threshold, rules.risk)
    described = [list(describe(*side, rules.base, rules.confidence, 0)) for side in sides]
    gaps, exact, moves, novelties = _gaps(before, after, rules.top)
    drifts, blind = gaps.drifts(*limits), is_blind(gaps, limits)
    gaps_in_missing = _gaps_in_missing(before, after)
    missing, beyond_chance = (gaps_in_missing.drifts(t, rules.risk) for t in (rules.threshold, 0))
    # With no rows at all, a side has no missing share to have changed.
    empty = ((gaps.first > 0) != (gaps.second > 0)) & (
        gaps_in_missing.first * gaps_in_missing.second == 0
    )
    excess = np.maximum(gaps.excess(), gaps_in_missing.excess()).tolist()
    results = gaps.results(exact, drifts, rules.base, rules.confidence)
    contents = before.state.contents_of(before.key), after.state.contents_of(after.key)
    for at, (one, other) in enumerate(zip(*described, strict=True)):
        first, second = (side.state.measures_at(side.places[at], side.key) for side in sides)
        evidence = Evidence(
            (one, other),
            contents,
            (first, second),
            values_drift=bool(drifts[at]),
            values_blind=bool(blind[at]),
            missing_drifts=bool(missing[at]),
            missing_moved=bool(beyond_chance[at]),
            novelty=novelties.get(at),
        )
        verdict, result, order = judge(evidence, limits, rules.strict), results[at], None
        if result is not None and result.drift and VALUES not in verdict.reasons:
            result = replace(result, drift=False)
        if verdict.order is not None:
            flags = np.array([True]), np.array([verdict.order_drifts])
            (order,) = verdict.order.results(*flags, rules.base, rules.confidence)
            if verdict.order_drifts:
                excess[at] = max(excess[at], verdict.order.excess()[0])
        change = ColumnChange(
            key=one.key or other.key,
            group=one.group,
            before=one,
            after=other,
            divergence=result,
            reasons=(*verdict.reasons, *[EMPTY] * bool(empty[at])),
            gained=tuple(moves[0].get(at, ())),
            lost=tuple(moves[1].get(at, ())),
            findings=tuple((check, text) for check, text in verdict.findings),
            unknown=verdict.unknown,
            order=order,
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
            unknown=not flag,
        )
        yield Ranked(change, -math.inf)


Moves = dict[int, list[ValueChange]]


def _gaps(
    before: Place, after: Place, top: int
) -> tuple[Gaps, Flags, tuple[Moves, Moves], dict[int, Novelty]]:
    """The divergences, which are exact, the values that gained and lost most, and new values."""
    sides = before, after
    numbers = [sketch_numbers(side.state, side.places, side.key) for side in sides]
    held = [s.state.groups.bank.describe(n) for s, n in zip(sides, numbers, strict=True)]
    exact = (held[0].keys >= 0) & (held[1].keys >= 0)
    entries = [entries_of(s.state, n[exact]) for s, n in zip(sides, numbers, strict=True)]
    booleans = [(c := s.state.contents_of(s.key)) and c.kind == BOOLEAN for s in sides]
    if any(booleans) and not all(booleans):
        meant = spelt_booleans(before.state.groups.blank.seed)
        entries = [_respelt(each, meant) for each in entries]
    both = Aligned.of(*entries)
    pair = np.flatnonzero(exact)[both.pair]
    gaps = Gaps.of_counts(pair, both.first, both.second, ~(held[0].fractional | held[1].fractional))

    names = Names(*((side.state, side.key) for side in sides))
    candidates = [(pair, both.hashes, both.first, both.second)]
    for at in np.flatnonzero(~exact).tolist():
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
    few = (held[0].keys > 0) & (held[0].keys <= FEW_VALUES)
    novelties = _novelties(Aligned(*candidates[0]), few, names)
    for at in np.flatnonzero(few & ~exact).tolist():  # from few values to more than a table holds
        _, known, counts = entries_of(before.state, numbers[0][at : at + 1])
        core = core_at(after.state, after.places[at], after.key)
        kept = weighed(after.state, after.key, core, known).high.sum()
        novelties[at] = Novelty(counts.min(), [], max(gaps.second[at] - kept, FEW_VALUES))
    return gaps, exact, _moves(named, gaps, names, top), novelties


def _respelt(entries: Entries, meant: dict[int, int]) -> Entries:
    """With some hashes replaced, and the weights of those that become one added up."""
    tables, hashes, weights = entries
    hashes = np.array([meant.get(each, each) for each in hashes.tolist()], np.uint64)
    keys = np.stack([tables.astype(np.uint64), hashes])
    _, kept, places = np.unique(keys, return_index=True, return_inverse=True, axis=1)
    return tables[kept], hashes[kept], np.bincount(places.ravel(), weights).astype(float)


def _novelties(values: Aligned, few: Flags, names: Names) -> dict[int, Novelty]:
    pair, hashes, first, second = values
    rarest = np.full(len(few), np.inf)
    np.minimum.at(rarest, pair[first > 0], first[first > 0])
    new = largest(pair, second * (first == 0) * few[pair], len(pair))
    found: dict[int, list[tuple[str | None, float]]] = {}
    for at, name, weight in zip(
        pair[new].tolist(), names.of(hashes[new]), second[new].tolist(), strict=True
    ):
        found.setdefault(at, []).append((name, weight))
    return {at: Novelty(rarest[at], each, sum(w for _, w in each)) for at, each in found.items()}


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
