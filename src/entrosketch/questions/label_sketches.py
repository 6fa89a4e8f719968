"""A sketch of a key for each value of a label, kept for as long as the label has few values."""

from __future__ import annotations

import sys
from base64 import b64decode, b64encode
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from entrosketch.keys.hashing import Hashes
from entrosketch.keys.weights import Weights
from entrosketch.questions.index import numbered
from entrosketch.questions.waiting_rows import ByCode
from entrosketch.sketches.cell_core import SLOT_BYTES, CellCore
from entrosketch.sketches.core import Core
from entrosketch.sketches.entropy_sketch import ExactCore
from entrosketch.sketches.families import load_core

MOST_LABELS = 32
"""Reading the sketches takes time in the square of this. Two columns of no more values each have
at most 1,024 pairs, which the usual sketch counts exactly."""
# Over all groups. Each sketch costs a Python call for every chunk of rows.
_MOST_SKETCHES, _MOST_BYTES = 256, 64 << 20


class LabelledRows(NamedTuple):
    """A row whose key or label is missing has the hash 0 for both."""

    keys: Hashes
    labels: Hashes
    weights: Weights | None = None
    groups: Hashes | None = None
    """Their identities. With None, all rows are in the group 0."""


class LabelSketches:
    """Past its limits it is dropped for good, so its state does not depend on the rows' order."""

    def __init__(self, blank: Core) -> None:
        self._blank, self._most = blank, 0
        if isinstance(blank, CellCore) and not isinstance(blank, ExactCore):
            self._most = min(_MOST_SKETCHES, _MOST_BYTES // (SLOT_BYTES * blank.folded_slots))
        self._cores: dict[int, dict[int, Any]] = {}
        """By group, then by label."""
        self._labels: set[int] = set()
        self._count = 0
        self.dropped = self._most < 2

    def empty(self) -> LabelSketches:
        twin = LabelSketches(self._blank)
        twin.dropped = self.dropped
        return twin

    def drop(self) -> None:
        self.dropped, self._cores = True, {}

    @property
    def memory(self) -> int:
        return sum(sys.getsizeof(core) for _, _, core in self.entries())

    def of_group(self, identity: int = 0) -> list[CellCore]:
        """In the order of the labels' hashes, so that no digit of an answer depends on history."""
        return [core for _, core in sorted(self._cores.get(identity, {}).items())]

    def absorb(self, rows: LabelledRows) -> None:
        if self.dropped:
            return
        keys, labels, weights, groups = rows
        numbers, firsts = numbered(labels, *(() if groups is None else (groups,)))
        if np.count_nonzero(labels[firsts]) > self._most:
            self.drop()
            return
        by_label = ByCode([numbers.astype(np.uint32)], len(firsts))
        keys, ends = by_label.arranged([keys]), by_label.lengths.cumsum()
        weights = None if weights is None else by_label.arranged_weights([weights])
        for first, start, end in zip(firsts, ends - by_label.lengths, ends, strict=True):
            group = 0 if groups is None else int(groups[first])
            if labels[first] and (core := self.core(group, int(labels[first]))) is not None:
                core.absorb(keys[start:end], None if weights is None else weights[start:end])

    def combine(self, other: LabelSketches, subtract: bool = False) -> None:
        """Add or subtract a compatible one. After an overflow, this may hold a part of it."""
        if other.dropped:
            self.drop()
        for group, label, theirs in other.entries():
            if (core := self.core(group, label)) is not None:
                core.combine(theirs, subtract)

    def copy(self) -> LabelSketches:
        """Without the sketches that deletions have emptied."""
        twin = self.empty()
        for group, label, core in self.entries():
            if core.total or core.state().upper.any():
                twin.core(group, label).combine(core)
        return twin

    def stored(self) -> list[list[Any]] | None:
        """For the manifest. docs/format.md specifies it."""
        entries = sorted(self.copy().entries())
        rows = [[*names, b64encode(core.to_bytes()).decode()] for *names, core in entries]
        return None if self.dropped else rows

    @classmethod
    def restored(cls, blank: Core, rows: Any) -> LabelSketches:
        """The reverse of `stored`. Raises ValueError or TypeError if the rows are malformed."""
        sketches = cls(blank)
        if rows is None:
            sketches.drop()
        for group, label, text in rows or ():
            blank.check_compatible(theirs := load_core(b64decode(text, validate=True)))
            if (core := sketches.core(int(group), int(label))) is not None:
                core.combine(theirs)
        return sketches

    def entries(self) -> Iterator[tuple[int, int, CellCore]]:
        for group, cores in self._cores.items():
            yield from ((group, label, core) for label, core in cores.items())

    def core(self, group: int, label: int) -> Any:
        """A label's sketch, which is made if it is new. None if that would pass the limit."""
        if not self.dropped and label not in self._cores.setdefault(group, {}):
            self._cores[group][label] = self._blank.empty()
            self._labels.add(label)
            self._count += 1
            if len(self._labels) > MOST_LABELS or self._count > self._most:
                self.drop()
        return None if self.dropped else self._cores[group][label]


def absorb_by_label(
    by_label: Sequence[LabelSketches],
    terms: Sequence[tuple[int, Hashes, Weights | None]],
    groups: Hashes | None = None,
) -> None:
    """A summary's `by_label` takes the rows of its terms, which come three for each key."""
    for at, sketches in enumerate(by_label if terms else ()):
        if not sketches.dropped:
            key, side = divmod(at, 2)
            (_, keys, weights), (_, labels, _) = terms[3 * key + side], terms[3 * key + 1 - side]
            sketches.absorb(LabelledRows(keys, labels, weights, groups))
