"""Feeding a source to a summary: decoding and hashing on all cores, combining on one."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, zip_longest
from typing import Any

import numpy as np

from entrosketch.common.arrow import take
from entrosketch.common.parallel import ordered_map, thread_count
from entrosketch.errors import EntrosketchError, WeightOverflowError
from entrosketch.keys.labels import labels_of
from entrosketch.questions.bank import Runs
from entrosketch.questions.groups import UNGROUPED, Groups
from entrosketch.questions.index import Numbers
from entrosketch.questions.label_sketches import LabelSketches, absorb_by_label
from entrosketch.questions.question import ROW_NUMBER
from entrosketch.questions.row_hashing import Hashed, Reading, RowHasher, Term
from entrosketch.questions.waiting_rows import WaitingRows
from entrosketch.sketches.cell_core import CellCore
from entrosketch.sketches.core import Core
from entrosketch.sketches.entropy_sketch import ExactCore
from entrosketch.sources.base import Piece, Progress, Source

# Past this size, making and merging a scratch sketch costs more than a piece's rows do.
_LARGEST_SCRATCH = 1 << 20
# A task reads this many of a wide table's columns, so their scratch sketches stay in the cache.
_KEYS_A_TASK = 4
# A piece of a million rows waits as 8 MB of hashes a term. With more terms, it goes by batches.
_MOST_TERMS_WAITING = 4
# Each thread's allocator keeps what it frees for itself. With more groups than this, that costs a
# tenth more memory, and their runs are too short to gain much.
_MOST_GROUPS_SHARED = 1 << 19

# What a group takes beside its sketches and its labels: its place in the index while that grows,
# its identity and row count, and its share of sorting and saving.
_GROUP_BYTES = 130
_LABEL_BYTES = 80  # a Python string, and its place in the column
_ANSWER_BYTES = 80  # a key's count of missing values, and its answer while a table is laid out


@dataclass
class _Work:
    """What a thread made of a piece."""

    parts: list[Hashed] = field(default_factory=list)
    cores: dict[int, Core] = field(default_factory=dict)
    """By term: rows that it has already summed."""
    by_label: list[LabelSketches] = field(default_factory=list)


class Sketcher:
    """Counts one source after another into a summary's groups."""

    def __init__(self, groups: Groups, reading: Reading, max_memory: int) -> None:
        self._groups, self._reading = groups, reading
        self._max_memory = max_memory
        self._beside_sketches = 0
        self._rows = 0
        self._waiting = WaitingRows()
        blank = groups.blank
        small = (blank.rows_a_thread() or np.inf) <= _LARGEST_SCRATCH
        self._sums_aside = small and not groups.question.by and not isinstance(blank, ExactCore)

    def count(
        self,
        source: Source,
        names: Mapping[str, str],
        weight: str | None,
        progress: Progress | None,
    ) -> None:
        """`names` maps the question's columns to the source's own."""
        if weight is not None:
            self.finish()
        # Rows can be numbered only in order.
        each: Any = _in_turn
        if ROW_NUMBER not in self._groups.question.key_columns:
            # Rows that are not summed aside are large, and this thread is slower than the others.
            each = partial(ordered_map, spare=1 if self._sums_aside else 0)
        try:
            with closing(each(_call, self._tasks(source, names, weight))) as results:
                for work in results:
                    self._commit(work)
                    if progress:
                        progress(source.name, source.progress(), self._rows)
            if weight is not None:  # so that an overflow names its file
                self.finish()
        except WeightOverflowError as error:
            raise WeightOverflowError(f"{source.name}: column {weight!r}: {error}") from None

    def finish(self) -> None:
        """Count the rows that still wait."""
        groups = self._groups
        if groups.question.by:
            for_sketches = self._max_memory - self._beside_sketches
            threads = thread_count() if len(groups) <= _MOST_GROUPS_SHARED else 1
            try:
                groups.rows[:] += self._waiting.send(
                    groups.bank, len(groups), for_sketches, threads
                )
            except MemoryError:
                self._check_memory()
                raise
            # The sketches by label only narrow an interval, so they are dropped before the run has
            # to stop for memory.
            if groups.bank.memory + sum(each.memory for each in groups.by_label) > for_sketches:
                for sketches in groups.by_label:
                    sketches.drop()

    def _tasks(
        self, source: Source, names: Mapping[str, str], weight: str | None
    ) -> Iterator[Callable[[], _Work]]:
        groups, question = self._groups, self._groups.question
        plain = weight is None and not question.by and not question.given
        step = _KEYS_A_TASK if plain and source.by_columns else len(question.keys)
        hashers = [
            RowHasher(groups, slice(first, first + step), source, names, weight, self._reading)
            for first in range(0, len(question.keys), step)
        ]
        by_batches = question.by and question.term_count > _MOST_TERMS_WAITING
        for pieces in zip_longest(*(source.pieces(hasher.requests) for hasher in hashers)):
            for hasher, piece in zip(hashers, pieces, strict=True):
                if piece is not None:
                    for part in (partial(list, [b]) for b in piece()) if by_batches else [piece]:
                        yield partial(self._work, hasher, part)

    def _work(self, hasher: RowHasher, piece: Piece) -> _Work:
        parts, blank = chain.from_iterable(map(hasher.hashed, piece())), self._groups.blank
        if not self._sums_aside:
            by_cells = isinstance(blank, CellCore)
            return _Work(
                list(parts) if by_cells or self._groups.question.by else _joined(list(parts))
            )
        work = _Work(by_label=[sketches.empty() for sketches in self._groups.by_label])
        for part in parts:
            absorb_by_label(work.by_label, part.terms)
            for number, hashes, weights in part.terms:
                if number not in work.cores:
                    work.cores[number] = blank.scratch()
                work.cores[number].absorb(hashes, weights)
            part.terms = []
            work.parts.append(part)
        return work

    def _commit(self, work: _Work) -> None:
        groups = self._groups
        for number, core in work.cores.items():
            groups.bank.add(number, core)
        for sketches, more in zip(groups.by_label, work.by_label, strict=False):
            sketches.combine(more)
        for part in work.parts:
            absorb_by_label(groups.by_label, part.terms, part.identities)
            if groups.question.by:
                self._add_grouped(part)
            else:
                for number, hashes, weights in part.terms:
                    groups.bank.absorb(
                        Runs(np.array([len(hashes)]), groups.question.term_count, number),
                        hashes,
                        weights,
                    )
                groups.rows[UNGROUPED] += part.rows
                for key, count in part.missing.items():
                    groups.missing[UNGROUPED, key] += count
            self._rows += part.rows
            if observer := self._reading.observer:
                for key, seen in part.seen:
                    observer.take(key, seen)

    def _add_grouped(self, part: Hashed) -> None:
        groups, question = self._groups, self._groups.question
        assert part.identities is not None
        places = groups.place(part.identities, partial(self._new_labels, part))
        self._waiting.add(places, [term.hashes for term in part.terms], part.terms[0].weights)
        if self._waiting.full:
            self.finish()
        for key in part.missing:
            absent = part.terms[key * question.terms_a_key].hashes == 0
            np.add.at(groups.missing[:, key], places[absent], 1)

    def _new_labels(self, part: Hashed, rows: Numbers) -> list[list[str | None]]:
        question = self._groups.question
        size = _GROUP_BYTES + _LABEL_BYTES * len(question.by)
        self._beside_sketches += len(rows) * (size + _ANSWER_BYTES * question.term_count)
        self._check_memory(new_groups=len(rows))
        labels = [labels_of(take(array, rows)) for array in part.labels]
        self._beside_sketches += sum(len("".join(filter(None, column))) for column in labels)
        return labels

    def _check_memory(self, new_groups: int = 0) -> None:
        groups = self._groups
        coming = new_groups * groups.question.term_count * groups.bank.empty_size
        if groups.bank.memory + coming + self._beside_sketches > self._max_memory:
            raise EntrosketchError(
                f"the sketches of {len(groups) + new_groups:,} groups pass the memory limit "
                f"of {self._max_memory / 1e6:,.0f} MB; raise --max-memory, use smaller sketches, "
                "or group by a column with fewer values"
            )


def _call(task: Callable[[], _Work]) -> _Work:
    return task()


def _in_turn(work: Callable[[Any], _Work], items: Iterator[Any]) -> Generator[_Work, None, None]:
    yield from map(work, items)


def _joined(parts: Sequence[Hashed]) -> list[Hashed]:
    """Each term's rows in one part, in which Compressed Counting finds more repeats to sum."""
    plain: dict[int, list[Any]] = {}
    for term in (term for part in parts for term in part.terms if term.weights is None):
        plain.setdefault(term.number, []).append(term.hashes)
    rest = [replace(p, terms=[t for t in p.terms if t.weights is not None]) for p in parts]
    return [*rest, Hashed(0, [Term(n, np.concatenate(each), None) for n, each in plain.items()])]
