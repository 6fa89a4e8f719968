"""Having a database profile a table: beside each sketch, its top values and its histograms."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from entrosketch.common.arrow import take
from entrosketch.databases.dialects import LEVELS
from entrosketch.databases.queries import SketchQueries, as_hashes
from entrosketch.keys.hashing import Hashes
from entrosketch.profiles.collecting import SEARCHED_FOR_REPEATS
from entrosketch.profiles.contents import (
    DATE,
    HOUR,
    MOST_GROUPS,
    NUMBER,
    TEXT,
    TIMESTAMP,
    Contents,
    Measures,
    ticks_a_second,
)
from entrosketch.profiles.kinds import ExpectedKind, declared_type, kind_of, read_values
from entrosketch.profiles.state import ProfileState
from entrosketch.profiles.top_values import MOST_VALUES, Common, TopValues
from entrosketch.questions.groups import OWN_HASH, Groups, check_same_hash
from entrosketch.questions.pushdown import Plan, count_in_database, identities_of, planned
from entrosketch.questions.question import joined
from entrosketch.questions.summarize import Asked
from entrosketch.sketches.core import Core
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.histogram import EXACT, MOST_BUCKETS, Histogram
from entrosketch.sources.base import Column, ReadOptions, normal_name
from entrosketch.sources.inputs import Inputs

# In bits. The first is enough for most measurements, and SQL's logarithms are good to the last.
_FIRST_PRECISION, _LAST_PRECISION = 10, 40


def profile_in_database(
    inputs: Inputs,
    asked: Asked,
    blank: Core,
    max_memory: int,
    *,
    target: Column | None = None,
    beside: ProfileState | tuple[Inputs, Asked] | None = None,
) -> ProfileState | None:
    """None if the rows must be read here. `beside` is the other side of a comparison."""
    first = inputs.first()
    question = asked.question(first)
    names = [joined(key) for key in question.keys]
    with planned(inputs, question, blank, asked.parse) as plan:
        theirs = (
            _hashes_of(beside, names, blank) if plan or isinstance(beside, ProfileState) else {}
        )
        if plan and (reason := _obstacle(plan, target, beside, theirs)) is not None:
            plan.queries.table.reason_to_stream = reason
        elif plan:
            groups, slot_weights = count_in_database(inputs, plan, max_memory)
            state = ProfileState(first.name, groups, every_column=not (asked.keys or asked.joint))
            keys = list(zip(question.keys, slot_weights, strict=True))
            state.tops = [_top_values(plan.queries, *key) for key in keys]
            state.contents = [_contents(plan.queries, groups, *key) for key in keys]
            return state
    for at, hash in theirs.items() if isinstance(beside, ProfileState) else ():
        ours = plan.hashed_by()[at] if plan and hash else OWN_HASH
        check_same_hash(names[at], hash, ours)  # before the long read
    return None


def _hashes_of(
    other: ProfileState | tuple[Inputs, Asked] | None, names: Sequence[str], blank: Core
) -> dict[int, str]:
    """For each of our keys that the other side has: the hash that it has there, or would have."""
    if other is None:
        return {}
    if isinstance(other, ProfileState):
        question, hashes = other.groups.question, other.groups.hashed_by
    else:
        inputs, asked = other
        question = asked.question(inputs.first())
        with planned(inputs, question, blank, asked.parse) as plan:
            hashes = plan.hashed_by() if plan else [OWN_HASH] * len(question.keys)
    if len(names) == len(hashes) == 1:
        return {0: hashes[0]}
    known = {
        normal_name(joined(key)): hash for key, hash in zip(question.keys, hashes, strict=True)
    }
    return {
        at: known[normal_name(name)] for at, name in enumerate(names) if normal_name(name) in known
    }


def _obstacle(
    plan: Plan, target: Column | None, other: object, theirs: dict[int, str]
) -> str | None:
    """Why the rows are fetched, if they are."""
    needs_its_hash = isinstance(other, ProfileState) and any(theirs.values())
    if plan.queries.table.connection.streams_quickly and not needs_its_hash:
        return ""  # and the profile then compares with any other
    ours = plan.hashed_by()
    if target is not None:
        return "--target has no SQL form"
    if any(ours[at] != hash for at, hash in theirs.items()):
        return "the other side has another hash"
    if isinstance(other, ProfileState):
        parsed = {
            normal_name(name) for name, kind in other.groups.spellings.items() if kind != TEXT
        }
        for name, contents in zip(other.names, other.contents or (), strict=False):
            if contents and any(group.padded for group in contents.groups.values()):
                parsed.add(normal_name(name))
        texts = (c for c in plan.question.key_columns if plan.queries.table.kind_of(c) == TEXT)
        if not parsed.isdisjoint(map(normal_name, texts)):
            return "its text must be read by value, as the other side was"
    return None


def _top_values(queries: SketchQueries, key: Sequence[str], slot_weights: Floats) -> TopValues:
    """No value outweighs its slot, so only those in the heaviest slots need be listed."""
    slack = float(np.sort(slot_weights)[-MOST_VALUES - 1 :][0].clip(0))
    if np.count_nonzero(slot_weights) > MOST_VALUES:
        slack = max(slack, float(slot_weights.sum()) / (2 * MOST_VALUES))
    heavy = np.unique(np.flatnonzero(slot_weights > slack) // LEVELS).tolist()
    top = TopValues()
    asks = heavy or queries.table.options.show_sql
    if not (parts := list(queries.values(key, heavy or [0], slack)) if asks else []):
        top.slack = slack
        return top
    *values, column = map(pa.concat_arrays, zip(*(part.values for part in parts), strict=True))
    hashes, weights = as_hashes(column), np.concatenate([part.weights for part in parts])
    order = hashes.argsort()
    top.add(Common(hashes[order], weights[order], [take(v, order) for v in values], slack, False))
    return top


def _contents(
    queries: SketchQueries, groups: Groups, key: Sequence[str], slot_weights: Floats
) -> Contents | None:
    column, *others = key
    if others:
        return None
    if not (slot_weights.any() or queries.table.options.show_sql):
        return Contents(None)
    type = queries.table.key_type(column)
    kind = kind_of(type)
    contents = Contents(kind, declared_type(type), as_spelt=kind == TEXT)
    if len(groups) > MOST_GROUPS:
        return contents
    if queries.number(column) is None:
        return replace(
            contents, groups=dict.fromkeys(groups.identities.tolist(), Measures(Histogram()))
        )
    measures = dict(_measures(queries, groups, column, kind))
    whole = Histogram.merged([Histogram(), *(each.histogram for each in measures.values())])
    ticks = ticks_a_second(column, whole) if kind == NUMBER else int(kind in (DATE, TIMESTAMP))
    if ticks:
        hours = {identity: np.zeros(24) for identity in measures}
        for counts in queries.hours(column, ticks * HOUR):
            *labels, hour = counts.values
            identities = identities_of(groups, labels, len(hour)).tolist()
            for at, of_day, weight in zip(
                identities, hour.to_pylist(), counts.weights, strict=True
            ):
                hours.setdefault(at, np.zeros(24))[int(of_day)] += weight
        measures = {at: each._replace(hours=hours[at]) for at, each in measures.items()}
    question, unique = groups.question, None
    is_key = kind in (NUMBER, TEXT) and not any(each.fractional for each in measures.values())
    if is_key and not (question.by or question.weight):
        unique = not queries.has_repeats(key, SEARCHED_FOR_REPEATS / max(slot_weights.sum(), 1))
    return replace(contents, groups=measures, unique=unique)


def _measures(
    queries: SketchQueries, groups: Groups, column: str, kind: str
) -> Iterator[tuple[int, Measures]]:
    """The buckets are made finer until they fill a histogram, or each holds one value."""
    precision = _FIRST_PRECISION
    while True:
        parts = []
        for counts in queries.buckets(column, precision):
            *labels, _, _, least, most = counts.values
            identities: Hashes = identities_of(groups, labels, len(least))
            parts.append((identities, _numbers(least), _numbers(most), counts.weights))
        if not parts:
            return
        identities, least, most, weights = map(np.concatenate, zip(*parts, strict=True))
        if (least == most).all():
            precision = EXACT
        found = Histogram.of(least, None, precision)
        if found.precision < precision or precision >= _LAST_PRECISION:
            break
        finer = math.ceil(math.log2(2 * MOST_BUCKETS / len(found.buckets)))
        precision = min(precision + finer, _LAST_PRECISION)
    fractional = weights * (np.floor(least) < least) * (kind == NUMBER)
    for identity in np.unique(identities[weights != 0]).tolist():
        own = (identities == identity) & (weights != 0)
        histogram = Histogram.of(least[own], weights[own], precision)
        histogram = replace(histogram, maximum=float(most[own].max()))
        yield identity, Measures(histogram, fractional=float(fractional[own].sum()))


def _numbers(values: pa.Array) -> Any:
    expected = ExpectedKind(finds_dates=False)
    return read_values(values, None, expected, 0, ReadOptions()).numbers
