"""Having a database count a question's keys, and making a summary's groups of what it returns.

A first query gives the slots of a SpectrumSketch. A group that fills few of them has few keys, and
a second query lists the hashes of those, so that its answer is exact as a file's would be.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from entrosketch.common.arrow import take
from entrosketch.databases.dialects import LEVELS
from entrosketch.databases.queries import Counts, SketchQueries, as_hashes
from entrosketch.databases.table import DatabaseTable, NotInSqlError
from entrosketch.errors import EntrosketchError, InputError, WeightOverflowError
from entrosketch.keys.hashing import Hashes, hash_keys
from entrosketch.keys.labels import labels_of
from entrosketch.keys.weights import as_weights
from entrosketch.questions.groups import UNGROUPED, Groups
from entrosketch.questions.index import Numbers
from entrosketch.questions.parsing import spelling_of
from entrosketch.questions.question import ROW_NUMBER, Question
from entrosketch.questions.waiting_rows import WaitingRows
from entrosketch.sketches.core import Core
from entrosketch.sketches.entropy_sketch import ExactCore
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.spectrum_sketch import SpectrumCore
from entrosketch.sources.base import Column
from entrosketch.sources.inputs import Inputs

# The bytes of one group's labels and counts, in each of the three `Groups` that hold it at one
# time.
_GROUP_BYTES = 700


class Plan(NamedTuple):
    queries: SketchQueries
    question: Question
    blank: Core

    def hashed_by(self) -> list[str]:
        return [self.queries.hash_name(key) for key in self.question.keys]


@contextmanager
def planned(
    inputs: Inputs, question: Question, blank: Core, parse: Mapping[Column, str]
) -> Iterator[Plan | None]:
    """None unless the one input is a table that can count itself. A plan has one snapshot."""
    table = inputs.first().reader
    if not isinstance(table, DatabaseTable) or len(inputs.parts) > 1 or inputs.options.stream:
        yield None
        return
    with table.snapshot():
        yield _plan(table, question, blank, parse)


def _plan(
    table: DatabaseTable, question: Question, blank: Core, parse: Mapping[Column, str]
) -> Plan | None:
    try:
        if question.given or parse:
            raise NotInSqlError(f"--{'given' if question.given else 'parse'} has no SQL form")
        if ROW_NUMBER in question.key_columns:
            raise NotInSqlError("each row is a key of its own")
        if not isinstance(blank, SpectrumCore | ExactCore):
            raise NotInSqlError("a database makes only the sketch of --method spectrum")
        queries = SketchQueries(table, question.by, question.weight, blank.cells, blank.seed)
        for column in filter(None, [*question.key_columns, question.weight]):
            table.value(column)  # raises if it has no SQL form
    except NotInSqlError as reason:
        table.reason_to_stream = str(reason)
        return None
    return Plan(queries, question, blank)


def count_in_database(inputs: Inputs, plan: Plan, max_memory: int) -> tuple[Groups, list[Floats]]:
    """The groups, and for each key the weight in each slot, over all groups."""
    table, question = plan.queries.table, plan.question
    groups, slot_weights = Groups(question, plan.blank), []
    groups.hashed_by = plan.hashed_by()
    try:
        for key in range(len(question.keys)):
            slot_weights.append(_count_key(plan, groups, key, max_memory))
    except WeightOverflowError as error:
        raise WeightOverflowError(f"{table.name}: column {question.weight!r}: {error}") from None
    for column in question.key_columns:
        if spelling := spelling_of(table.key_type(column)):
            groups.spellings[column] = spelling
    inputs.check()
    groups.warnings = inputs.warnings
    return groups, slot_weights


def placed(groups: Groups, labels: list[pa.Array], rows: int) -> Numbers:
    """The places of the groups that these rows of a result belong to."""
    return groups.place(
        identities_of(groups, labels, rows), lambda at: [labels_of(take(c, at)) for c in labels]
    )


def identities_of(groups: Groups, labels: list[pa.Array], rows: int) -> Hashes:
    if not labels:
        return np.full(rows, UNGROUPED, np.uint64)
    question, seed = groups.question, groups.blank.seed
    hashes = {name: hash_keys(c, seed) for name, c in zip(question.by, labels, strict=True)}
    return question.group_hashes(hashes, seed)


def _count_key(plan: Plan, groups: Groups, key: int, max_memory: int) -> Floats:
    queries, columns, width = plan.queries, plan.question.keys[key], len(plan.question.by)
    alone = replace(plan.question, keys=(columns,))
    by_slot, exact = Groups(alone, plan.blank), Groups(alone, plan.blank)
    room = max_memory - groups.bank.memory
    slot_weights = np.zeros(plan.blank.parameters()["cells"] * LEVELS)
    names: dict[int, int] = {}
    for counts in queries.slots(columns):
        column = counts.values[width].cast(pa.int64())
        slots, present = np.asarray(column.fill_null(0)), np.asarray(column.is_valid())
        places = _add(by_slot, counts, queries.hashes_in(slots) * present, plan, room)
        np.add.at(slot_weights, slots, counts.weights * present)
        if width:
            distinct, firsts = np.unique(places, return_index=True)
            names.update(
                zip(distinct.tolist(), take(counts.values[-1], firsts).to_pylist(), strict=True)
            )
    large = np.flatnonzero(~by_slot.bank.is_table(np.arange(len(by_slot))))
    if len(large) < len(by_slot) or queries.table.options.show_sql:
        for counts in queries.hashes(columns, [names[place] for place in large.tolist()]):
            _add(exact, counts, as_hashes(counts.values[width]), plan, room - by_slot.bank.memory)
    before = groups.rows.copy()
    groups.rows[:] = 0
    _move(by_slot, large, groups, key)
    _move(exact, np.flatnonzero(exact.rows), groups, key)
    if key and not np.array_equal(before, groups.rows):
        raise InputError(
            f"{queries.table.name}: it changed while its columns were counted, and "
            f"{queries.table.connection.engine} keeps no snapshot; choose rows that stay as they "
            "are with --where, or read it once with --stream"
        )
    return slot_weights


def _add(part: Groups, counts: Counts, hashes: Hashes, plan: Plan, room: int) -> Numbers:
    if not np.isfinite(counts.weights).all():
        raise InputError(
            f"{plan.queries.table.name}: column {plan.question.weight!r} has a weight that is not "
            "a finite number; with --stream, --skip-bad leaves such rows out"
        )
    places = placed(part, counts.values[: len(part.question.by)], len(hashes))
    waiting = WaitingRows()
    waiting.add(places, [hashes], as_weights(counts.weights))
    waiting.send(part.bank, len(part))
    np.add.at(part.rows, places, counts.rows)
    np.add.at(part.missing[:, 0], places, counts.rows - counts.weighed * (hashes > 0))
    if part.question.by and part.bank.memory + len(part) * _GROUP_BYTES > room:
        raise EntrosketchError(
            f"the sketches of {len(part):,} groups pass the memory limit; raise --max-memory, use "
            "smaller sketches, or group by a column with fewer values"
        )
    return places


def _move(part: Groups, chosen: Numbers, groups: Groups, key: int) -> None:
    places = groups.place(part.identities[chosen], lambda at: [c[chosen[at]] for c in part.labels])
    groups.bank.combine(groups.numbers(places, key), part.bank, chosen, False)
    groups.rows[places], groups.missing[places, key] = part.rows[chosen], part.missing[chosen, 0]
