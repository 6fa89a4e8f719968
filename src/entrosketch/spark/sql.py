"""Cell sketches of integers and text in Spark SQL alone, down to the bytes of docs/format.md.

One query sums the cells. A group that fills few of them may have few keys, so a second lists its
keys for the exact table. Bytes are built as hexadecimal text, which Spark can join and repeat.
"""

from __future__ import annotations

import struct
from typing import TYPE_CHECKING

from pyspark.sql import functions, types

from entrosketch.databases.spark_dialect import Spark
from entrosketch.sketches import storage
from entrosketch.sketches.base import core_of
from entrosketch.sketches.cell_core import CellCore, most_total
from entrosketch.spark.tasks import Job

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_SQL = Spark()
_LIMB = 31  # sums of numbers of this many bits hold four billion rows of one key


def can_sketch(rows: DataFrame, label_count: int, job: Job) -> bool:
    kinds = [field.dataType for field in rows.schema.fields[label_count:]]
    are_plain = all(isinstance(kind, types.IntegralType | types.StringType) for kind in kinds)
    return are_plain and isinstance(core_of(job.blank), CellCore)


class SqlSketcher:
    """Of rows whose columns are some labels, then a key's, and then perhaps a weight."""

    def __init__(self, rows: DataFrame, label_count: int, job: Job) -> None:
        core = core_of(job.blank)
        assert isinstance(core, CellCore)
        self._core, self._labels, self._weighted = core, rows.columns[:label_count], job.weighted
        self._most_keys = core.cells // 4
        parts = [
            ("text" if isinstance(field.dataType, types.StringType) else "integer", field.name)
            for field in rows.schema.fields[label_count:][: job.key_count]
        ]
        rows = rows.withColumns({n: functions.expr(_SQL.value(kind, n)) for kind, n in parts})
        hash = _SQL.key_hash(parts, core.seed)
        if job.weighted:
            hash = f"IF({rows.columns[-1]} IS NULL, NULL, {hash})"
        weight = [f"CAST({rows.columns[-1]} AS DECIMAL(19)) AS w"] * job.weighted
        self._rows = rows.selectExpr(*self._labels, f"{hash} AS h", *weight)

    def whole(self) -> tuple[bytes, int]:
        """The one sketch of rows without labels, and how many rows were missing."""
        folded = self._sealed(self._cells(), self._folded_body(), "missing", "size(cells)")
        ((missing, filled, stored),) = folded.collect()
        if filled <= self._most_keys:
            table = self._sealed(self._keys(self._rows), self._table_body(), "size(keys)")
            ((keys, exact),) = table.collect()
            stored = exact if keys <= self._most_keys else stored
        return bytes(stored), missing

    def grouped(self) -> DataFrame:
        """The labels and the stored sketch of each group."""
        cells = self._cells()
        large = functions.broadcast(cells.where(f"size(cells) > {self._most_keys}"))
        small = self._joined(self._rows, large.select(*self._labels), "anti")
        both = self._joined(cells, self._keys(small), "left")
        is_table = f"keys IS NOT NULL AND size(keys) <= {self._most_keys}"
        body = f"IF({is_table}, {self._table_body()}, {self._folded_body()})"
        stored = self._sealed(both, body, *self._labels)
        # Every column may hold nulls, as on the route through Python.
        return stored.selectExpr(*(f"IF(1 = 1, {name}, NULL)" for name in stored.columns))

    def _joined(self, left: DataFrame, right: DataFrame, how: str) -> DataFrame:
        right = right.withColumnsRenamed({name: f"other_{name}" for name in self._labels})
        same = " AND ".join(f"{name} <=> other_{name}" for name in self._labels)
        return left.join(right, functions.expr(same), how)

    def _cells(self) -> DataFrame:
        """For each group, the slots that are not empty, each with its stored text."""
        cells, levels = self._core.cells, self._core.levels
        cell, rest = _SQL.cell_and_rest("h", cells)
        rows = self._rows.selectExpr("*", f"{cell} AS cell", f"{rest} AS rest")
        if levels:
            slot = f"least({_SQL.level('rest')}, {levels - 1}) * {cells} + cell AS slot"
            summed = self._summed(rows.selectExpr("*", slot), "slot")
            is_filled, text = "weight != 0", _varint("(shiftleft(n, 1) ^ shiftright(n, 63))")
        else:
            below = _SQL.low_half(f"({_SQL.low_half('h')} * {cells})")
            top_of_rest = f"shiftleft(rest, 20) + shiftright({below}, 12)"
            variate = f"CAST({2**62}D / ({top_of_rest} + 1) + 0.5D AS BIGINT) AS v"
            summed = self._with_jumps(rows.selectExpr("*", "cell AS slot", variate))
            is_filled, text = "(weight != 0 OR jump != 0)", f"{_bytes('n')} || {_bytes('jump')}"
        filled = f"IF(slot IS NOT NULL AND {is_filled}, struct(slot, {text} AS text), NULL)"
        limit = most_total(cells)
        too_large = f"a weight or the total would pass the limit of {limit:,}; scale them down"
        largest = (
            "greatest(abs(sum(IF(slot IS NULL, 0, weight))), max(IF(slot IS NULL, 0, abs(weight))))"
        )
        return self._by_group(
            summed.selectExpr("*", f"{filled} AS filled"),
            f"IF({largest} > {limit}, raise_error('{too_large}'), sort_array(collect_list(filled)))"
            " AS cells",
            "coalesce(sum(IF(slot IS NULL, rows, 0)), 0) AS missing",
        )

    def _with_jumps(self, rows: DataFrame) -> DataFrame:
        """Jumps wrap around at 2^64, which a plain sum refuses to do."""
        if self._weighted:
            exact = "sum(w * CAST(v AS DECIMAL(19)))"
            jump = f"CAST(pmod({exact} + {2**63}, {2**64}) - {2**63} AS BIGINT)"
        else:
            mask = 2**_LIMB - 1
            high, low = f"sum(shiftright(v, {_LIMB}))", f"sum(v & {mask})"
            jump = f"shiftleft({high} + shiftright({low}, {_LIMB}), {_LIMB}) | ({low} & {mask})"
        return self._summed(rows, "slot", f"{jump} AS jump")

    def _keys(self, rows: DataFrame) -> DataFrame:
        """For each group, its table's entries in the order of their hashes as unsigned numbers."""
        summed = self._summed(rows.withColumn("h", functions.expr("IF(h = 0, 1, h)")), "h")
        entry = f"struct(h ^ shiftleft(1L, 63), {_bytes('n')} || {_bytes('h')} AS text)"
        keys = f"sort_array(collect_list(IF(h IS NOT NULL AND n != 0, {entry}, NULL))) AS keys"
        return self._by_group(summed, keys)

    def _summed(self, rows: DataFrame, key: str, *others: str) -> DataFrame:
        sums = "count(*) AS rows", f"{'sum(w)' if self._weighted else 'count(*)'} AS weight"
        summed = rows.groupBy(*self._labels, key).agg(*map(functions.expr, (*sums, *others)))
        return summed.selectExpr("*", "try_cast(weight AS BIGINT) AS n")

    def _by_group(self, rows: DataFrame, *sums: str) -> DataFrame:
        return rows.groupBy(*self._labels).agg(*map(functions.expr, sums))

    def _table_body(self) -> str:
        front = struct.pack("<QII", self._core.seed, self._core.cells, 0).hex()
        return f"'{front}' || {_bytes('size(keys)', 4)} || array_join(keys.text, '')"

    def _folded_body(self) -> str:
        core, gap = self._core, "(next - last - 1)"
        front = struct.pack("<QIII", core.seed, core.cells, 1, core.folded_slots).hex()
        end, zeros = core.folded_slots, f"repeat('00', CAST(16 * {gap} AS INT))"
        if core.levels:
            end, zeros = 2 * end, f"'00' || {_varint(gap)}"
        gaps = (
            f"zip_with(cells.slot || array({end}L), array(-1L) || cells.slot, "
            f"(next, last) -> IF({gap} = 0, '', {zeros}))"
        )
        pieces = f"zip_with({gaps}, cells.text, (gap, text) -> concat_ws('', gap, text))"
        return f"'{front}' || array_join({pieces}, '')"

    def _sealed(self, groups: DataFrame, body: str, *kept: str) -> DataFrame:
        """Some columns, and last the body in its envelope."""
        head = storage.HEADER.pack(storage.MAGIC, storage.VERSION, self._core.family, 0)[:-8].hex()
        front = f"unhex('{head}' || {_bytes('length(body)')}) || body"
        groups = groups.selectExpr("*", f"unhex({body}) AS body").selectExpr(
            "*", f"{front} AS front"
        )
        groups = groups.selectExpr("*", "crc32(front) AS checksum")
        return groups.selectExpr(*kept, f"front || unhex({_bytes('checksum', 4)}) AS sketch")


def _bytes(number: str, size: int = 8) -> str:
    """Little-endian."""
    word = f"CAST({number} AS BIGINT)"
    moved = (
        f"shiftleft(shiftright({word}, {8 * n}) & 255, {8 * (size - 1 - n)})" for n in range(size)
    )
    return f"lpad(hex({' | '.join(moved)}), {2 * size}, '0')"


def _varint(number: str) -> str:
    """Seven bits a byte from the lowest, for a number from 1 to 2^56."""
    rests = [f"shiftright({number}, {7 * n})" for n in range(8)]
    digits = (
        f"IF({r} > 127, hex(({r} & 127) | 128), IF({r} > 0, lpad(hex({r}), 2, '0'), ''))"
        for r in rests
    )
    return f"IF({number} < 128, lpad(hex({number}), 2, '0'), concat({', '.join(digits)}))"
