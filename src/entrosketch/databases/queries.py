"""The queries that count a table's keys where they lie."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.databases.dialects import LEVELS
from entrosketch.databases.table import NUMBERS, DatabaseTable, NotInSqlError
from entrosketch.keys.hashing import Hashes

Floats = NDArray[np.float64]

_CONSTANTS = (
    ("integer", "(-1234567890123)"),
    ("double", "0.1"),
    ("text", "'key'"),
    ("text", "'a key that is longer than two blocks of sixteen bytes'"),
)


class Counts(NamedTuple):
    """Some rows of a result, each the sum of many rows of the table."""

    values: list[pa.Array]
    """What they were grouped by."""
    rows: NDArray[np.int64]
    weighed: NDArray[np.int64]
    """How many of those rows have a weight."""
    weights: Floats


class SketchQueries:
    """For one table, grouping, weight and sketch. A key is the names of its columns."""

    def __init__(
        self, table: DatabaseTable, by: Sequence[str], weight: str | None, cells: int, seed: int
    ) -> None:
        self.table, self.dialect = table, table.dialect
        self._by, self._weight, self._cells, self._seed = by, weight, cells, seed
        for column in by:
            if table.kind_of(column) == "collection":
                raise NotInSqlError(f"the groups of {column!r} have no SQL form")
        if weight is not None and table.kind_of(weight) not in NUMBERS:
            raise NotInSqlError(f"the weights in {weight!r} are not typed as numbers")
        self._groups = [table.value(column) for column in by]
        self._where = table.where()

    def hash_name(self, key: Sequence[str]) -> str:
        """Empty for our own hash. An engine's depends on its release, and on the columns' types."""
        kinds = [self.table.kind_of(column) for column in key]
        if self.dialect.is_own(kinds):
            return ""
        types = map(self.table.key_type, key)
        names = (str(t) if k == "decimal" else k for k, t in zip(kinds, types, strict=True))
        return f"{self.dialect.name} {self._fingerprint} for {', '.join(names)}"

    def slots(self, key: Sequence[str]) -> Iterator[Counts]:
        """The sketch, by each group's values, the slot, and the hash of the group."""
        names = [f"v{at}" for at in range(len(self._by))]
        also = [self._group_hash(names)] if names else []
        return self._summed(key, [*self._groups, self._slot(key)], also=also, few=True)

    def hashes(self, key: Sequence[str], but_groups: Sequence[int]) -> Iterator[Counts]:
        """The exact table, by each group's values and the key's hash."""
        only = but_groups and f"{self._group_hash(self._groups)} NOT IN {_listed(but_groups)}"
        return self._summed(key, [*self._groups, self._hash(key)], only=only or "")

    def values(self, key: Sequence[str], slots: Sequence[int], least: float) -> Iterator[Counts]:
        """Over all groups, by the key's values and hash: those in these slots above `least`."""
        values = [*map(self.table.value, key), self._hash(key)]
        return self._summed(key, values, only=f"{self._slot(key)} IN {_listed(slots)}", least=least)

    def has_repeats(self, key: Sequence[str], share: float) -> bool:
        """Whether any value is seen twice, among this share of them, chosen by hash."""
        hash = self._hash(key)
        only = f"{self.dialect.shift.format(hash, 32)} < {int(min(share, 1) * 2**32)}"
        return bool(list(self._summed(key, [hash], only=only, least=1)))

    def number(self, column: str) -> str | None:
        """SQL for a number, a time in seconds or a text's length. Other kinds have none."""
        kind, value = self.table.kind_of(column), self.table.value(column)
        if kind in ("text", "other"):
            return self.dialect.length.format(value)
        template = self.dialect.double if kind in NUMBERS else self.dialect.seconds.get(kind)
        return template and template.format(value)

    def buckets(
        self, column: str, number: str, precision: int, wholes_apart: bool
    ) -> Iterator[Counts]:
        """By each group's values, two that make the bucket, and its least and greatest value.

        A bucket is the `number` cut to so many bits. Each length of text has one of its own.
        """
        value = bucket = number
        if self.table.kind_of(column) not in ("text", "other"):
            value = self.table.value(column)
            step = f"POWER(2, GREATEST(FLOOR(LN(ABS({number})) / LN(2)) - {precision}, -1000))"
            cut = f"SIGN({number}) * FLOOR(ABS({number}) / {step}) * {step}"
            bucket = f"CASE WHEN {number} = 0 THEN 0 ELSE {cut} END"
        is_whole = f"{number} = FLOOR({number})" if wholes_apart else "TRUE"
        terms, only = [*self._groups, bucket, is_whole], f"ABS({number}) <= {sys.float_info.max}"
        return self._summed([column], terms, extremes_of=value, only=only, few=True)

    def hours(self, column: str, number: str, an_hour: int) -> Iterator[Counts]:
        """By each group's values and the hour of the day."""
        hour = f"FLOOR({number} / {an_hour})"
        terms = [*self._groups, f"{hour} - FLOOR({hour} / 24) * 24"]
        return self._summed([column], terms, only=f"ABS({number}) < {2**62}", few=True)

    def _summed(
        self,
        columns: Sequence[str],
        terms: Sequence[str],
        *,
        also: Sequence[str] = (),
        extremes_of: str = "",
        only: str = "",
        few: bool = False,
        least: float = 0,
    ) -> Iterator[Counts]:
        """Rows and weights by some `terms` of these columns, of the rows for which `only` holds.

        The result has the terms as v0, v1 and so on, and `also` may be worked out from those.
        """
        table, names = self.table, [f"v{at}" for at in range(len(terms))]
        inner = [f"{term} AS {name}" for term, name in zip(terms, names, strict=True)]
        sums = ["COUNT(*)"]
        if extremes_of:
            inner.append(f"{extremes_of} AS x")
            also = ["MIN(x)", "MAX(x)"]
        if self._weight is not None:
            # Doubles are exact up to the greatest total that a sketch takes.
            inner.append(f"{self._weights()} AS w")
            sums += ["COUNT(w)", "COALESCE(SUM(w), 0)"]
            columns = [*columns, self._weight]
        source = table.source([*columns, *self._by], [*self._where, *filter(None, [only])])
        rows = f"SELECT {', '.join(inner)}\n  {source}"
        if few:
            rows = self.dialect.few_groups(rows)
        added = (f"{term} AS s{at}" for at, term in enumerate([*also, *sums]))
        sql = f"SELECT {', '.join([*names, *added])} FROM (\n  {rows}\n) AS r"
        sql += f" GROUP BY {', '.join(names)}" + f" HAVING {sums[-1]} > {least}" * (least > 0)
        for batch in table.rows(sql):
            found = [np.asarray(column) for column in batch.columns[-len(sums) :]]
            counts, weighed, weights = found if self._weight else found * 3
            yield Counts(
                batch.columns[: -len(sums)],
                counts.astype(np.int64),
                weighed.astype(np.int64),
                weights.astype(np.float64),
            )

    def hashes_in(self, slots: NDArray[np.int64]) -> Hashes:
        """For each slot, a hash that a SpectrumSketch counts there."""
        cell, level = np.divmod(slots, LEVELS)
        return np.asarray((cell + 0.5 * 0.25**level) / self._cells * 2.0**64, np.uint64)

    def _weights(self) -> str:
        """NaN stays, so that it shows in the sums."""
        assert self._weight is not None
        return self.dialect.double.format(self.table.value(self._weight, keep_nan=True))

    def _hash(self, key: Sequence[str]) -> str:
        parts = [(self.table.kind_of(column), self.table.value(column)) for column in key]
        return self._if_present(parts, self.dialect.hash(parts, self._seed))

    def _slot(self, key: Sequence[str]) -> str:
        return self.dialect.slot(self.dialect.product(self._hash(key), self._cells), self._cells)

    def _if_present(self, parts: Sequence[tuple[str, str]], hash: str) -> str:
        if not self.dialect.hashes_null:
            return hash
        present = " AND ".join(f"{value} IS NOT NULL" for _, value in parts)
        return f"CASE WHEN {present} THEN {hash} END"

    def _group_hash(self, values: Sequence[str]) -> str:
        """It lets a query name groups without quoting their values. A missing value has one too."""
        parts = [[part] for part in zip(map(self.table.kind_of, self._by), values, strict=True)]
        each = (self._if_present(part, self.dialect.hash(part, 0)) for part in parts)
        halved = (self.dialect.shift.format(f"COALESCE({hash}, 0)", 2) for hash in each)
        return self.dialect.hash([("integer", hash) for hash in halved], 0)

    @cached_property
    def _fingerprint(self) -> str:
        dialect = self.dialect
        parts = [(k, dialect.double.format(v) if k == "double" else v) for k, v in _CONSTANTS]
        batches = self.table.rows(f"SELECT {dialect.hash(parts, 1)} AS fingerprint")
        found = "".join(str(batch[0][0].as_py()) for batch in batches)
        return f"{zlib.crc32(found.encode()):08x}"


def as_hashes(column: pa.Array) -> Hashes:
    """As the sketches take them: 0 for a missing key, and for no other."""
    if column.null_count == len(column):
        return np.zeros(len(column), np.uint64)
    hashes: Hashes = np.asarray(column.fill_null(0)).astype(np.uint64).clip(1)
    hashes[~np.asarray(column.is_valid())] = 0
    return hashes


def _listed(numbers: Sequence[int]) -> str:
    return f"({', '.join(map(str, numbers))})"
