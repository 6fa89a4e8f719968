"""The queries that count a table's keys where they lie."""

from __future__ import annotations

import sys
import zlib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.databases.dialects import LEVELS
from entrosketch.databases.table import NUMBERS, TEXTS, DatabaseTable, NotInSqlError
from entrosketch.keys.hashing import Hashes
from entrosketch.sketches.frequencies import Floats

Step = Mapping[str, str | None]
"""The columns that one step of a query adds: each name, and its SQL."""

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
        self._groups = _names("g", by)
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
        steps = [*self._cell_steps(key), {"slot": self.dialect.slot("cell", "rest", self._cells)}]
        also = [self._group_hash()] if self._by else []
        return self._summed(key, steps, [*self._groups, "slot"], also=also, few=True)

    def hashes(self, key: Sequence[str], but_groups: Sequence[int]) -> Iterator[Counts]:
        """The exact table, by each group's values and the key's hash."""
        only = f"{self._group_hash()} NOT IN {_listed(but_groups)}" if but_groups else ""
        return self._summed(key, [self._hash_step(key)], [*self._groups, "h"], only=only)

    def values(self, key: Sequence[str], cells: Sequence[int], least: float) -> Iterator[Counts]:
        """Over all groups, by the key's values and hash: those in these cells above `least`."""
        terms, only = [*_names("k", key), "h"], f"cell IN {_listed(cells)}"
        return self._summed(key, self._cell_steps(key), terms, only=only, least=least)

    def has_repeats(self, key: Sequence[str], share: float) -> bool:
        """Whether any value is seen twice, among this share of them, chosen by hash."""
        only = f"{self.dialect.shift.format('h', 32)} < {int(min(share, 1) * 2**32)}"
        return bool(list(self._summed(key, [self._hash_step(key)], ["h"], only=only, least=1)))

    def number(self, column: str) -> str | None:
        """SQL for a number, a time in seconds or a text's length. Other kinds have none."""
        kind = self.table.kind_of(column)
        if kind in TEXTS:
            return self.dialect.length.format("k0")
        template = self.dialect.double if kind in NUMBERS else self.dialect.seconds.get(kind)
        return template and template.format("k0")

    def buckets(self, column: str, precision: int) -> Iterator[Counts]:
        """By each group's values, two that make the bucket, and its least and greatest value.

        A bucket is the `number` cut to so many bits, and whether that is whole. For text, the
        values are lengths.
        """
        is_text = self.table.kind_of(column) in TEXTS
        width = f"POWER(2, GREATEST(FLOOR(LN(ABS(x)) / LN(2)) - {precision}, -1000))"
        steps: list[Step] = [
            {"x": self.number(column)},
            {"width": "1" if is_text else f"CASE WHEN x = 0 THEN 1 ELSE {width} END"},
            {"bucket": "SIGN(x) * FLOOR(ABS(x) / width) * width", "whole": "x = FLOOR(x)"},
        ]
        also = [f"{end}({'x' if is_text else 'k0'})" for end in ("MIN", "MAX")]
        terms, only = [*self._groups, "bucket", "whole"], f"ABS(x) <= {sys.float_info.max}"
        return self._summed([column], steps, terms, also=also, only=only)

    def hours(self, column: str, an_hour: int) -> Iterator[Counts]:
        """Counts the rows of each group in each hour of the day."""
        hours = f"FLOOR({self.number(column)} / {an_hour})"
        steps = [{"x": hours}, {"of_day": "x - FLOOR(x / 24) * 24"}]
        terms, only = [*self._groups, "of_day"], f"ABS(x) < {2**62 // an_hour}"
        return self._summed([column], steps, terms, only=only, few=True)

    def hashes_in(self, slots: NDArray[np.int64]) -> Hashes:
        """For each slot, a hash that a SpectrumSketch counts there."""
        cell, level = np.divmod(slots, LEVELS)
        cell_width = 2.0**64 / self._cells
        middle = np.asarray((cell + 0.5 * 0.25**level) * cell_width, np.uint64)
        # An exact table goes by the lowest bits, so equal ones would make it search every key.
        room = np.asarray(0.25 ** (level + 1) * cell_width, np.uint64)
        hashes: Hashes = middle + (slots * 0x9E3779B1).astype(np.uint64) % room
        return hashes

    def _summed(
        self,
        key: Sequence[str],
        steps: Sequence[Step],
        terms: Sequence[str],
        *,
        also: Sequence[str] = (),
        only: str = "",
        few: bool = False,
        least: float = 0,
    ) -> Iterator[Counts]:
        """Rows and weights by some `terms`, and what is `also` worked out for each of those.

        The key's values are called k0, k1 and so on, and the groups' g0, g1 and so on. `only` is a
        condition on the rows, `least` one on the weights, and `few` says that few rows result.
        """
        table, sums = self.table, ["COUNT(*)"]
        columns = dict(zip([*_names("k", key), *self._groups], [*key, *self._by], strict=True))
        values = {name: table.value(column) for name, column in columns.items()}
        if self._weight is not None:
            # Doubles are exact up to the greatest total that a sketch takes. A NaN shows in a sum.
            values["w"] = self.dialect.double.format(table.value(self._weight, keep_nan=True))
            columns["w"], sums = self._weight, [*sums, "COUNT(w)", "COALESCE(SUM(w), 0)"]
        parts = [f"SELECT {_named(values)}\n    {table.source(columns.values(), self._where)}"]
        parts += [f"SELECT *, {_named(step)} FROM step{at}" for at, step in enumerate(steps)]
        last = f"step{len(steps)}" + f" WHERE {only}" * bool(only)
        if few:
            last = self.dialect.few_groups([*terms, *["w"] * (len(sums) > 1)], last)
        results = _named(dict(zip(_names("s", [*also, *sums]), [*also, *sums], strict=True)))
        sql = (
            "WITH"
            + ",".join(f"\n  step{at} AS ({part})" for at, part in enumerate(parts))
            + f"\nSELECT {', '.join(terms)}, {results}\nFROM {last}\nGROUP BY {', '.join(terms)}"
            + f" HAVING {sums[-1]} > {least}" * (least > 0)
        )
        for batch in table.rows(sql):
            found = [np.asarray(column) for column in batch.columns[-len(sums) :]]
            counts, weighed, weights = found if self._weight else found * 3
            yield Counts(
                batch.columns[: -len(sums)],
                counts.astype(np.int64),
                weighed.astype(np.int64),
                weights.astype(np.float64),
            )

    def _hash_step(self, key: Sequence[str]) -> Step:
        parts = list(zip(map(self.table.kind_of, key), _names("k", key), strict=True))
        return {"h": self.dialect.key_hash(parts, self._seed)}

    def _cell_steps(self, key: Sequence[str]) -> list[Step]:
        cell, rest = self.dialect.cell_and_rest("h", self._cells)
        return [self._hash_step(key), {"cell": cell, "rest": rest}]

    def _group_hash(self) -> str:
        """It lets a query name groups without quoting their values. A missing value has one too."""
        parts = zip(map(self.table.kind_of, self._by), self._groups, strict=True)
        each = (f"COALESCE({self.dialect.key_hash([part], 0)}, 0)" for part in parts)
        # Shifted, each fits a signed integer.
        return self.dialect.hash([("integer", self.dialect.shift.format(h, 2)) for h in each], 0)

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


def _names(letter: str, things: Sequence[object]) -> list[str]:
    return [f"{letter}{at}" for at in range(len(things))]


def _named(step: Step) -> str:
    return ", ".join(f"{sql} AS {name}" for name, sql in step.items())
