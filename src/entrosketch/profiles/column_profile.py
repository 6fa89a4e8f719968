"""What a profile says of one column."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from entrosketch.common.pickling import public
from entrosketch.errors import NegativeWeightError
from entrosketch.profiles.contents import NUMBER, TEXT
from entrosketch.profiles.state import ProfileState
from entrosketch.profiles.weighing import (
    Names,
    core_at,
    entries_of,
    largest,
    sketch_numbers,
    weighed,
)
from entrosketch.profiles.wording import plain
from entrosketch.questions.answering import plain_total
from entrosketch.questions.index import Numbers
from entrosketch.questions.measuring import ENTROPY, Field, Measurer, NegativeSketchError
from entrosketch.questions.question import joined
from entrosketch.sketches.result import (
    Estimate,
    entropy_fields,
    finite_or_none,
    from_nats,
    normal_reach,
    unit_of,
)
from entrosketch.sketches.spectrum_sketch import SpectrumCore

PERCENTILES = (1, 5, 25, 50, 75, 95, 99)

Ordinal = int | float | str
"""A number, or a time as text in UTC."""


@public("entrosketch")
class TopValue(NamedTuple):
    """A common value. Its count lies from `low` to `high`."""

    value: str | None
    """None where its name was not kept."""
    count: int | float  # type: ignore[assignment]
    low: int | float
    high: int | float
    share: float
    """Its share of the rows that have a value."""


@public("entrosketch")
@dataclass(frozen=True, kw_only=True)
class ColumnProfile:
    """One key in one group. A sketch saved on its own knows neither its rows nor its name."""

    key: str | None
    group: Mapping[str, str | None] | None
    rows: int | None
    """With or without a value."""
    missing: int | None
    total: int | float
    """The net weight of the rows that have a value."""
    distinct: Estimate | None
    """None for an EntropySketch that is no longer exact."""
    entropy: Estimate
    evenness: float | None
    """The entropy over its most for so many values: 1 if all are equally common, 0 for one."""
    undersampled: bool
    """Whether there are too few rows for the entropy to be near that of their source."""
    top: tuple[TopValue, ...]
    """The commonest values."""
    target: str | None = None
    """The column that `information` is about."""
    information: Estimate | None = None
    """Its mutual information with the target, less what an unrelated column like it would show."""
    relevance: float | None = None
    """That information as a share of the target's entropy, from 0 to 1."""
    determines: bool = False
    """Whether its value settles the target's."""
    type: str | None = None
    """Such as "integer", "number", "date" or "text". None if it has no values, or was not kept."""
    stored_as_text: bool = False
    """Its file declares it to be text, though its values are of that type."""
    misfits: int | float = 0
    """The weight of the values that are not of its type."""
    unique: bool | None = None
    """Whether no value was seen twice; None if that is not known."""
    minimum: Ordinal | None = None
    """This and the percentiles are of the lengths, if it is text."""
    maximum: Ordinal | None = None
    percentiles: Mapping[int, Ordinal] | None = field(default=None, hash=False)
    rank_error: float | None = None
    """The most by which any of the percentiles can be off, as a share of the values."""

    @property
    def median(self) -> Ordinal | None:
        return None if self.percentiles is None else self.percentiles[50]

    @property
    def missing_share(self) -> float | None:
        return self.missing / self.rows if self.rows and self.missing is not None else None

    def to_dict(self) -> dict[str, Any]:
        """The object that `profile --json` prints."""
        fields = named_fields(self.key, self.group) | count_fields(self)
        fields |= entropy_fields(self.entropy)
        fields["top"] = [value._asdict() for value in self.top]
        if self.information is not None:
            information = estimate_fields(self.information)
            fields |= {"target": self.target, "information": information}
            fields |= {"relevance": self.relevance, "determines": self.determines}
        return fields


def named_fields(key: str | None, group: Mapping[str, str | None] | None) -> dict[str, Any]:
    return {"key": key} if group is None else {"key": key, "group": dict(group)}


def count_fields(column: ColumnProfile) -> dict[str, Any]:
    names: tuple[str, ...] = (
        "rows",
        "missing",
        "missing_share",
        "total",
        "evenness",
        "undersampled",
    )
    names += ("type", "stored_as_text", "misfits", "unique", "minimum", "median", "maximum")
    fields = {name: getattr(column, name) for name in names}
    fields["percentiles"] = column.percentiles and {
        str(p): v for p, v in column.percentiles.items()
    }
    return fields | {"rank_error": column.rank_error, "distinct": estimate_fields(column.distinct)}


def estimate_fields(estimate: Estimate | None) -> dict[str, Any] | None:
    if estimate is None:
        return None
    high = finite_or_none(estimate.high)
    return {"value": estimate.value, "low": estimate.low, "high": high, "exact": estimate.exact}


def describe(
    state: ProfileState, key: int, places: Numbers, base: float, confidence: float, top: int
) -> Iterator[ColumnProfile]:
    """The profile of one key in each of some groups."""
    groups, numbers = state.groups, sketch_numbers(state, places, key)
    name, by = joined(groups.question.keys[key]) or None, groups.question.by
    rows, missing = groups.rows[places], groups.missing[places, key]
    named = zip(places, *(column[places] for column in groups.labels), strict=True)
    labels = [dict(zip(by, row[1:], strict=True)) for row in named]
    measurer = Measurer(base, confidence, [0] if isinstance(groups.blank, SpectrumCore) else [])
    try:
        found = measurer.measure(
            groups.bank, numbers, rows - missing if groups.counts_rows else None
        )
    except NegativeSketchError as error:
        where = "".join(f", {column} = {label!r}" for column, label in labels[error.row].items())
        raise NegativeWeightError(f"{state.name}: {name}{where}: {error.cause}") from None
    keys = groups.bank.describe(numbers).keys.astype(np.float64)
    distinct = found.estimates.get(Field("distinct"), (keys, keys, keys, keys >= 0))
    entropies, counts = (
        [
            Estimate(value, low, high, exact, unit, confidence)
            for value, low, high, exact in zip(*(c.tolist() for c in columns), strict=True)
        ]
        for columns, unit in ((found.estimates[ENTROPY], unit_of(base)), (distinct, ""))
    )
    tops = _top_values(state, key, places, found.totals.tolist(), top)
    told = _told(state, key, base, confidence)
    columns = rows, missing, found.totals, found.undersampled
    for at, (count, absent, total, short) in enumerate(
        zip(*(c.tolist() for c in columns), strict=True)
    ):
        nats, most = entropies[at].value * math.log(base), math.log(max(counts[at].value, 1))
        known = counts[at].value >= 0
        yield ColumnProfile(
            key=name,
            group=labels[at] or None,
            rows=count if groups.counts_rows else None,
            missing=absent if groups.counts_rows else None,
            total=plain_total(total),
            distinct=counts[at] if known else None,
            entropy=entropies[at],
            evenness=(min(nats / most, 1.0) if most else 0.0) if known and total else None,
            undersampled=short,
            top=tuple(tops[at]),
            **told,
            **_held(state, int(places[at]), key, counts[at], total),
        )


def _told(state: ProfileState, key: int, base: float, confidence: float) -> dict[str, Any]:
    if state.target is None or (found := state.information[key]) is None:
        return {}
    reach, most = normal_reach(confidence) * found.error, found.target_entropy
    nats = [min(found.value + side * reach, most) for side in (0, -1, 1)]
    information = from_nats(*nats, base=base, confidence=confidence, exact=not found.sampled)
    relevance = max(nats[0], 0) / most if most else 0.0
    told = {"target": state.target, "information": information, "relevance": relevance}
    return told | {"determines": found.determines}


def _held(
    state: ProfileState, place: int, key: int, distinct: Estimate, total: float
) -> dict[str, Any]:
    """A column's type, range and percentiles."""
    contents, measures = state.contents_of(key), state.measures_at(place, key)
    fields: dict[str, Any] = {"unique": contents and contents.unique}
    if distinct.exact and total % 1 == 0:
        fields["unique"] = distinct.value == total if total else None
    if contents is None:
        return fields
    as_text = contents.declared == TEXT and contents.type not in (TEXT, None)
    fields |= {"type": contents.type, "stored_as_text": as_text}
    if measures is None:
        return fields
    fields["misfits"] = plain_total(measures.misfits)
    if (histogram := measures.histogram).total > 0:
        whole = contents.kind in (NUMBER, TEXT) and not measures.fractional
        found = histogram.quantiles([percentile / 100 for percentile in PERCENTILES], whole=whole)
        ends = histogram.minimum, histogram.maximum
        if whole:  # a histogram that was saved without values knows only its buckets' edges
            ends = float(np.ceil(ends[0])), float(np.floor(ends[1]))
        fields["minimum"], fields["maximum"] = (plain(end, contents.kind) for end in ends)
        values = (plain(quantile.value, contents.kind) for quantile in found)
        fields["percentiles"] = dict(zip(PERCENTILES, values, strict=True))
        fields["rank_error"] = max(quantile.rank_error for quantile in found)
    return fields


def _top_values(
    state: ProfileState, key: int, places: Numbers, totals: list[float], count: int
) -> list[list[TopValue]]:
    tops: list[list[TopValue]] = [[] for _ in places]
    if not count or state.tops is None:
        return tops
    names, numbers = Names((state, key)), sketch_numbers(state, places, key)
    exact = state.groups.bank.is_table(numbers)
    owners, hashes, weights = entries_of(state, numbers[exact])
    parts = [(np.flatnonzero(exact)[owners], hashes, weights, weights, weights)]
    for at in np.flatnonzero(~exact):
        value, low, high = weighed(state, key, core_at(state, places[at], key), names.hashes)
        # A value is listed only if it is sure to outweigh every value whose name was not kept.
        sure = low > (0 if state.groups.question.by else state.tops[key].slack)
        parts.append((np.full(len(low), at), names.hashes, value * sure, low, high))
    owners, hashes, *amounts = (np.concatenate(column) for column in zip(*parts, strict=True))
    chosen = largest(owners, amounts[0], count)
    columns = (column[chosen].tolist() for column in (owners, *amounts))
    for name, at, *ends in zip(names.of(hashes[chosen]), *columns, strict=True):
        weight, least, most = map(plain_total, ends)
        tops[at].append(TopValue(name, weight, least, most, min(weight / totals[at], 1.0)))
    return [sorted(top, key=lambda value: (-value.count, value.value or "")) for top in tops]
