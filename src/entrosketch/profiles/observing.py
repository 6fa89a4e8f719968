"""The one pass over a table that makes a profile."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from entrosketch.errors import EntrosketchError, InputError
from entrosketch.keys.hashing import Hashes, hash_keys
from entrosketch.keys.weights import FRACTION_SCALE
from entrosketch.profiles.collecting import Collected, Collector
from entrosketch.profiles.contents import DATE, TIMESTAMP
from entrosketch.profiles.kinds import ColumnValues, ExpectedKind, declared_type, read_values
from entrosketch.profiles.relevance import MOST_CLASSES, Pairs, Relevance
from entrosketch.profiles.relevance_by_bins import PairedRows, RowSample, best_information
from entrosketch.profiles.state import ProfileState
from entrosketch.profiles.top_values import Common, TopValues, common_values
from entrosketch.questions.groups import Groups
from entrosketch.questions.index import Numbers
from entrosketch.questions.parsing import ASKED, KINDS, Parser
from entrosketch.questions.question import ROW_NUMBER, Question
from entrosketch.questions.row_hashing import KeyRows
from entrosketch.questions.summarize import Asked, count_inputs
from entrosketch.sketches.core import Core
from entrosketch.sources.base import Column, Progress, ReadOptions
from entrosketch.sources.inputs import Inputs

if TYPE_CHECKING:
    import pyarrow as pa

Expectations = Callable[[str], ExpectedKind]
"""What is known of the column with a name."""


def count_columns(
    inputs: Inputs,
    asked: Asked,
    blank: Core,
    max_memory: int,
    progress: Progress | None,
    target: Column | None = None,
    expect: Expectations = lambda _: ExpectedKind(),
) -> ProfileState:
    """Each chunk of rows is read as the kind that it seems to be, so threads need not agree.

    In the rare table whose chunks differ, they vote, and the table is read again.
    """
    first, others = inputs.first(), len(inputs.parts) - 1
    name = f"{first.name} and {others:,} more" if others else first.name
    indexes = (
        set(first.columns) - set(first.default_keys()) if first.typed else first.reader.not_data
    )
    observer = _Observer(name, blank.seed, inputs.options, target, expect)
    groups = count_inputs(inputs, asked, blank, max_memory, progress, observer)
    if (mixed := observer.mixed()) and any(part.once for part in inputs.parts):
        groups.warnings += [
            f"{name}: {column} changes its kind part of the way through and cannot be read again, "
            "so it has no type or histogram; give a file, or use --parse"
            for column in mixed
        ]
    elif mixed:
        observer = _Observer(name, blank.seed, inputs.options, target, observer.settled)
        notes = groups.warnings, groups.skipped
        groups = count_inputs(inputs, asked, blank, max_memory, progress, observer)
        groups.warnings, groups.skipped = notes
    state = ProfileState(
        name, groups, every_column=not (asked.keys or asked.joint), indexes=sorted(indexes)
    )
    observer.complete(state)
    return state


class _Seen(NamedTuple):
    common: Common
    collected: Collected | None
    pairs: Pairs | None = None
    rows: PairedRows | None = None


class _Column:
    """What the chunks of one column said of its kind."""

    def __init__(self, expected: ExpectedKind) -> None:
        self.expected = expected
        self.votes: dict[str, float] = defaultdict(float)
        self.kinds: set[str] = set()
        self.declared: set[str | None] = set()
        self.respelt = self.unread_dates = False


class _Observer:
    def __init__(
        self,
        name: str,
        seed: int,
        options: ReadOptions,
        target: Column | None,
        expect: Expectations,
    ) -> None:
        self.beside: Sequence[Column] = [] if target is None else [target]
        self._name, self._seed, self._options, self._expect = name, seed, options, expect
        self._lock = threading.Lock()
        self._columns: dict[str, _Column] = {}

    def begin(self, question: Question) -> None:
        self._keys = question.keys
        self._tops = [TopValues() for _ in question.keys]
        self._collectors = {
            at: Collector(key[0], grouped=bool(question.by))
            for at, key in enumerate(question.keys)
            if len(key) == 1 and key != (ROW_NUMBER,)
        }
        ranked = [at for at, key in enumerate(question.keys) if key != tuple(self.beside)]
        self._relevance = {at: Relevance() for at in ranked if self.beside}
        self._samples: dict[int, RowSample] = defaultdict(RowSample)

    def read(
        self, name: str, array: pa.Array, counts: Numbers | None, parser: Parser | None, typed: bool
    ) -> tuple[Hashes | None, ColumnValues]:
        expected = self._expect(name)
        if parser is not None and (parser.reason == ASKED or not expected.certain):
            asked = parser.reason == ASKED
            expected = ExpectedKind(
                parser.kind, asked, asked, True, finds_dates=expected.finds_dates
            )
        try:
            values = read_values(array, counts, expected, self._seed, self._options)
        except ValueError as error:
            raise InputError(f"{self._name}: column {name!r}: {error}") from None
        with self._lock:
            column = self._columns.setdefault(name, _Column(expected))
            if values.kind is not None:
                for kind, votes in values.votes.items():
                    column.votes[kind] += votes
                column.kinds.add(values.kind)
                column.declared.add(declared_type(array.type) if typed else None)
                column.respelt |= values.hashes is not None
                column.unread_dates |= values.unread_dates
        if values.hashes is None and parser is not None:
            # The counter's own parser would stop at a misfit.
            return hash_keys(array, self._seed), values
        return values.hashes, values

    def look(self, key: int, rows: KeyRows) -> _Seen:
        hashes, weights = rows.hashes, rows.weights
        amounts = None if weights is None else weights.whole.astype(np.float64)
        if weights is not None and weights.fraction is not None:
            if self.beside:
                raise EntrosketchError(
                    "ranking by a target needs whole weights, since it allows for how often each "
                    "value was seen; leave the weight out"
                )
            amounts = weights.whole + weights.fraction * FRACTION_SCALE
        columns: list[ColumnValues] = [rows.columns[name] for name in self._keys[key]]
        common = common_values(hashes, amounts, [column.array for column in columns])
        collector = self._collectors.get(key)
        collected = (
            collector.look(columns[0], hashes, amounts, rows.identities) if collector else None
        )
        if key not in self._relevance or rows.beside is None:
            return _Seen(common, collected)
        target = rows.columns[str(self.beside[0])]
        both = PairedRows.of(
            columns[0] if collector else None, hashes, target, rows.beside, amounts
        )
        return _Seen(
            common, collected, self._relevance[key].look(hashes, rows.beside, amounts), both
        )

    def take(self, key: int, seen: _Seen) -> None:
        self._tops[key].add(seen.common)
        if seen.collected is not None:
            self._collectors[key].take(seen.collected)
        if seen.pairs is not None:
            self._relevance[key].take(seen.pairs)
        if seen.rows is not None:
            self._samples[key].take(seen.rows)

    def mixed(self) -> list[str]:
        """The columns whose chunks were read as different kinds."""
        return [name for name, column in self._columns.items() if len(column.kinds) > 1]

    def settled(self, name: str) -> ExpectedKind:
        column = self._columns.get(name)
        if column is None or not column.kinds:
            return self._expect(name)
        kind = column.expected.winner(column.votes)
        return replace(column.expected, kind=kind, certain=True, finds_dates=kind == DATE)

    def complete(self, state: ProfileState) -> None:
        state.tops, state.contents = self._tops, [None] * len(self._keys)
        for at, collector in self._collectors.items():
            column = self._columns.get(self._keys[at][0]) or _Column(ExpectedKind())
            if len(column.kinds) <= 1 or column.kinds == {DATE, TIMESTAMP}:
                declared = next(iter(column.declared)) if len(column.declared) == 1 else None
                kind = max(column.kinds, default=None)
                state.contents[at] = collector.contents(kind, declared, column.expected.as_spelt)
        self._note_spellings(state.groups)
        state.groups.warnings += [
            f"{self._name}: {name} has dates such as 01/02/2024, which are read as text, so new "
            "days look like drift; give --time-format, such as %d/%m/%Y or %m/%d/%Y"
            for name, column in sorted(self._columns.items())
            if column.unread_dates
        ]
        if self.beside:
            self._rank(state)

    def _note_spellings(self, groups: Groups) -> None:
        """So that a merge with a summary of the same text, as it is spelt, can warn."""
        for name, column in self._columns.items():
            if column.respelt or column.expected.asked:
                groups.spellings.pop(name, None)
                for kind in column.kinds.intersection(KINDS):
                    groups.spellings[name] = kind

    def _rank(self, state: ProfileState) -> None:
        state.target = str(self.beside[0])
        state.information = [None] * len(self._keys)
        for at, relevance in self._relevance.items():
            state.information[at] = best_information(relevance, self._samples[at])
        if any(
            relevance.few_classes and not self._samples[at].has_ordered_target
            for at, relevance in self._relevance.items()
        ):
            state.groups.warnings.append(
                f"the target {state.target} has more than {MOST_CLASSES:,} values, so columns are "
                "ranked by what they tell of a hash of it"
            )
