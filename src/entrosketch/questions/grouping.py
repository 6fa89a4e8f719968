"""Sending each row to its group's sketches, within a limit on memory."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from entrosketch._arrow import from_numpy
from entrosketch.errors import EntrosketchError
from entrosketch.questions.summary import Group, Summary
from entrosketch.sketches.key_text import key_text
from entrosketch.sketches.keys import Hashes
from entrosketch.sketches.weights import Weights

if TYPE_CHECKING:
    import pyarrow as pa

# What a group takes beside its sketches: its objects and its place in the index.
_GROUP_BYTES = 450
_LABELS_A_STEP = 4096


class GroupedRows:
    """A batch sorted into one run of rows for each group."""

    def __init__(
        self, groups: Hashes, labels: list[pa.Array], terms: list[Hashes], weights: Weights | None
    ) -> None:
        # With deletions, the order of a group's rows decides whether it stays exact.
        deletes = weights is not None and bool((weights.whole < 0).any())
        order = groups.argsort(kind="stable" if deletes else None)
        groups = groups[order]
        self.starts = np.flatnonzero(np.concatenate([[True], groups[1:] != groups[:-1]]))
        self.lengths = np.diff(self.starts, append=len(groups))
        self.identities = groups[self.starts]
        self.labels, self.label_rows = labels, order[self.starts]
        self.terms = [term[order] for term in terms]
        self.weights = None if weights is None else weights[order]


class Grouper:
    def __init__(self, summary: Summary, max_memory: int) -> None:
        self._summary = summary
        self._max_memory = max_memory
        self._memory = 0

    def add(self, rows: GroupedRows) -> int:
        """Returns how many rows there were."""
        groups = self._groups_of(rows)
        for group, length in zip(groups, rows.lengths.tolist(), strict=True):
            group.rows += length
        for index, hashes in enumerate(rows.terms):
            sketches = [group.sketches[index] for group in groups]
            self._spend(
                self._summary._blank._absorb_runs(sketches, rows.lengths, hashes, rows.weights)
            )
        for key, hashes in enumerate(rows.terms[:: self._summary._question.terms_a_key]):
            missing = np.add.reduceat(hashes == 0, rows.starts, dtype=np.int64)
            for run in np.flatnonzero(missing).tolist():
                groups[run].missing[key] += int(missing[run])
        return len(rows.terms[0])

    def _groups_of(self, rows: GroupedRows) -> list[Group]:
        known = self._summary._groups
        identities = rows.identities.tolist()
        try:
            return list(map(known.__getitem__, identities))
        except KeyError:
            new = [run for run, identity in enumerate(identities) if identity not in known]
        for start in range(0, len(new), _LABELS_A_STEP):
            runs = new[start : start + _LABELS_A_STEP]
            places = from_numpy(rows.label_rows[runs])
            columns = [_labels(array.take(places)) for array in rows.labels]
            for run, labels in zip(runs, zip(*columns, strict=True), strict=True):
                group = known[identities[run]] = self._summary._new_group(labels)
                self._spend(_GROUP_BYTES + group.size() + sum(len(label or "") for label in labels))
        return list(map(known.__getitem__, identities))

    def _spend(self, size: int) -> None:
        self._memory += size
        if self._memory > self._max_memory:
            raise EntrosketchError(
                f"the sketches of {len(self._summary._groups):,} groups pass the memory limit of "
                f"{self._max_memory / 1e6:,.0f} MB; raise --max-memory, use smaller sketches, or "
                "group by a column with fewer values"
            )


def _labels(values: pa.Array) -> list[str | None]:
    """Each value's text as a key, so that a label does not depend on the file's format."""
    import pyarrow as pa

    if getattr(values.type, "extension_name", None) == "entrosketch.address":
        from ipaddress import IPv6Address

        return [raw and key_text(IPv6Address(raw)) for raw in values.storage.to_pylist()]
    if pa.types.is_timestamp(values.type) or values.type == pa.float32():
        return [key_text(value) for value in values.to_numpy(zero_copy_only=False)]
    return [_label(value) for value in values.to_pylist()]


def _label(value: object) -> str | None:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace") or None
    return str(value) if isinstance(value, dict | list) else key_text(value) or None
