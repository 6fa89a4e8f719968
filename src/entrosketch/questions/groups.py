"""The inside of a summary: each group's labels, counts and sketches, held as columns.

A group is known by its identity, the hash of its values, and is found at its place, a number from
0. A question without `by` has one group. All the sketches lie in one bank, group after group.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import IncompatibleSketchError
from entrosketch.keys.hashing import Hashes
from entrosketch.questions.bank import bank_of
from entrosketch.questions.index import Index, Numbers
from entrosketch.questions.label_sketches import LabelSketches
from entrosketch.questions.ordering import Labels, label_order
from entrosketch.questions.question import Question, differences, joined, matching_keys
from entrosketch.sketches.base import Sketch
from entrosketch.sketches.core import Core
from entrosketch.sketches.families import sketch_of

UNGROUPED = 0
"""The identity of the one group, and its place."""
OWN_HASH = ""
"""The name of the key hash of docs/format.md."""

LabelsAt = Callable[[Numbers], Sequence[Sequence[str | None] | Labels]]
"""Gives each `by` column's labels at some rows."""


class Roster:
    """All of a summary but its sketches, as the manifest of a stored one lists it."""

    def __init__(self, question: Question, blank: Core) -> None:
        self.question, self.blank = question, blank
        self.counts_rows = True
        self.spellings: dict[str, str] = {}
        self.hashed_by = [OWN_HASH] * len(question.keys)
        """For each key, the name of its hash. A database that counts a key uses its own."""
        self.by_label = [LabelSketches(blank) for _ in question.keys * 2 if question.given]
        """Two for each key: of the key by its condition's values, and the other way round."""
        self.skipped: dict[str, int] = {}
        self.warnings: list[str] = []
        self.extra: dict[str, Any] = {}
        """The fields of a loaded manifest that a summary has no use for."""
        self._count = 0
        # Identities, rows, missing and labels, with room to grow at the end.
        self._columns: list[NDArray[Any]] = [
            np.empty(0, np.uint64),
            np.empty(0, np.int64),
            np.empty((0, len(question.keys)), np.int64),
            *(np.empty(0, object) for _ in question.by),
        ]

    def __len__(self) -> int:
        return self._count

    @property
    def identities(self) -> Hashes:
        return self._columns[0][: self._count]

    @property
    def rows(self) -> Numbers:
        return self._columns[1][: self._count]

    @property
    def missing(self) -> Numbers:
        """For each group and key, how many of the rows lacked it, its condition or its weight."""
        return self._columns[2][: self._count]

    @property
    def labels(self) -> list[Labels]:
        return [column[: self._count] for column in self._columns[3:]]

    def append(self, identities: Any, rows: Any, missing: Any, labels: Sequence[Any]) -> None:
        start, end = self._count, self._count + len(identities)
        for at, values in enumerate([identities, rows, missing, *labels]):
            column = self._columns[at]
            if end > len(column):
                self._columns[at] = np.empty((end + start // 2, *column.shape[1:]), column.dtype)
                self._columns[at][:start] = column[:start]
            self._columns[at][start:end] = values
        self._count = end


class Groups(Roster):
    def __init__(self, question: Question, blank: Core) -> None:
        super().__init__(question, blank)
        self.bank = bank_of(blank)
        self._index = Index()
        if not question.by:
            self.place(np.array([UNGROUPED], np.uint64), lambda _: [])

    def place(self, identities: Hashes, labels_at: LabelsAt) -> Numbers:
        """The places of these groups. Those that are new are added, empty."""
        places, firsts = self._index.add(identities)
        if len(firsts):
            self.append(identities[firsts], 0, 0, labels_at(firsts))
            self.bank.grow(len(self) * self.question.term_count)
        return places

    def places_of(self, identities: Hashes) -> Numbers:
        """-1 where there is no such group."""
        return self._index.find(identities)

    def numbers(self, places: Numbers, terms: Any = None) -> Numbers:
        """The bank's numbers for some terms of these groups, or all their terms; group by group."""
        count = self.question.term_count
        return np.add.outer(places * count, np.arange(count) if terms is None else terms).ravel()

    def sketch(self, place: int, term: int) -> Sketch:
        """To be read, not changed."""
        return sketch_of(self.bank.core(place * self.question.term_count + term))

    def order(self) -> Numbers:
        """The places, in the order of the groups' values."""
        return label_order(self.labels) if self.question.by else np.array([UNGROUPED])

    def combine(self, other: Groups, sign: int) -> None:
        """Add or subtract the groups of a matching question. On an error, neither changes."""
        theirs = other.numbers(np.arange(len(other)))
        self.take_in(
            other, sign, lambda ours: self.bank.combine(ours, other.bank, theirs, sign < 0)
        )

    def take_in(self, other: Roster, sign: int, add_sketches: Callable[[Numbers], None]) -> None:
        """`add_sketches` is told where in this bank each of the other's sketches belongs."""
        self.blank.check_compatible(other.blank)
        their_keys = matching_keys(self.question, other.question)
        for key, ours, at in zip(self.question.keys, self.hashed_by, their_keys, strict=True):
            check_same_hash(joined(key), ours, other.hashed_by[at])
        terms = np.arange(self.question.term_count).reshape(len(their_keys), -1)
        before, by_label = len(self), [sketches.copy() for sketches in self.by_label]
        for at, sketches in enumerate(by_label):
            sketches.combine(other.by_label[2 * their_keys[at // 2] + at % 2], sign < 0)
        try:
            places = self.place(other.identities, lambda rows: [c[rows] for c in other.labels])
            add_sketches(self.numbers(places, terms[np.argsort(their_keys)].ravel()))
        except BaseException:
            self._keep(np.arange(before))
            raise
        self.by_label = by_label
        self.rows[places] += sign * other.rows
        self.missing[places] += sign * other.missing[:, their_keys]
        if self.question.by and len(rowless := places[self.rows[places] == 0]):
            empty = self.bank.is_empty(self.numbers(rowless)).reshape(len(rowless), -1).all(axis=1)
            self._keep(np.delete(np.arange(len(self)), rowless[empty]))
        self._take_notes(other, sign)

    def _keep(self, places: Numbers) -> None:
        self._columns, self._count = [column[places] for column in self._columns], len(places)
        self.bank.keep(self.numbers(places))
        self._index = Index()
        self._index.add(self.identities)

    def _take_notes(self, other: Roster, sign: int) -> None:
        found = [*differences(self.question, other.question), *self._other_spellings(other)]
        self.warnings += [warning for warning in found if warning not in self.warnings]
        self.blank.private |= other.blank.private
        self.counts_rows &= other.counts_rows
        self.spellings = other.spellings | self.spellings
        for reason, count in list(other.skipped.items()):
            self.skipped[reason] = self.skipped.get(reason, 0) + sign * count
        self.skipped = {reason: count for reason, count in self.skipped.items() if count > 0}

    def _other_spellings(self, other: Roster) -> Iterator[str]:
        for name, spelling in self.spellings.items():
            pair = {spelling, other.spellings.get(name, spelling)}
            if len(pair) == 2 and "text" in pair:
                (kind,) = pair - {"text"}
                yield (
                    f"{name} was text in one file and {kind} in another, so a value spelt two ways "
                    f"counts twice; sketch the text with --parse {name}={kind}"
                )


def check_same_hash(key: str, one: str, other: str) -> None:
    if one != other:
        one, other = (name or "entrosketch" for name in (one, other))
        raise IncompatibleSketchError(
            f"{key or 'the key'} has the hash of {one} on one side and of {other} on the other; "
            "sketch the tables again with --stream, which gives them the hash of files"
        )
