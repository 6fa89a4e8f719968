"""How each engine spells a key's value, its 64-bit hash, and the arithmetic on that hash.

Saved sketches depend on the hashes, so a change to one needs a new name for its dialect.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import ClassVar

_LEVEL_BITS = 4
LEVELS = 2**_LEVEL_BITS
"""The most that a SpectrumSketch has. A slot is a cell times this, plus a level."""

_MOMENTS = ("date", "timestamp", "instant", "nanoseconds")
_LEVEL_ENDS = [4**power for power in range(1, LEVELS)]


def signed(word: int) -> int:
    return word - (word >> 63 << 64)


class SqlDialect:
    """In a template, {0} is the value. Templates go by kind of column; see `table.kind_of`."""

    name: ClassVar[str]
    quote = '"'
    double = "CAST({0} AS DOUBLE)"
    text = "CAST({0} AS VARCHAR)"
    bytewise = "{0}"
    """Text that no collation makes equal to other text."""
    spelling = text
    """The SQL for the text of a value that is neither text, a number nor a time."""
    values: ClassVar[Mapping[str, str]] = {}
    """One spelling for equal keys, and NULL for a missing one."""
    hashed_as: ClassVar[Mapping[str, tuple[str, str]]] = {}
    """The kind as which each other kind is hashed, and how it becomes that."""
    hashes: ClassVar[Mapping[str, str]]
    mix: ClassVar[str]
    """The SQL that makes one hash from two."""
    hashes_null = False
    """Whether the hash of NULL is a number."""
    literals: ClassVar[Mapping[str, str]] = {}
    """From a quoted text. Other numbers are written bare, and other times cannot be."""
    length = "LENGTH({0})"
    """The SQL for a text's length in characters."""
    seconds: ClassVar[Mapping[str, str]]
    """The SQL for a time in seconds, as a double: since 1970 in UTC, or since midnight."""
    shift = "({0} >> {1})"
    """To the right, bringing in zeros."""
    mask = "({0} & {1})"

    def value(self, kind: str, column: str) -> str:
        if kind in self.values:
            return self.values[kind].format(column)
        if kind not in ("text", "other", "collection"):
            return column
        text = (self.text if kind == "text" else self.spelling).format(column)
        return f"NULLIF({self.bytewise.format(text)}, '')"

    def key_hash(self, parts: Sequence[tuple[str, str]], seed: int) -> str:
        """From the kind and value of each of a key's columns. It is NULL if any of those is."""
        present = " AND ".join(f"{value} IS NOT NULL" for _, value in parts)
        hash = self.hash(parts, seed)
        return f"CASE WHEN {present} THEN {hash} END" if self.hashes_null else hash

    def hash(self, parts: Sequence[tuple[str, str]], seed: int) -> str:
        hashes = [self._part_hash(*part) for part in parts]
        if seed:
            hashes.append(self._part_hash("integer", f"({signed(seed)})"))
        return reduce(self.mix.format, hashes)

    def _part_hash(self, kind: str, value: str) -> str:
        if kind in self.hashes:
            return self.hashes[kind].format(value)
        as_text = "text", "{0}" if kind in ("other", "collection") else self.text
        kind, conversion = self.hashed_as.get(kind, as_text)
        return self.hashes[kind].format(conversion.format(value))

    def is_own(self, kinds: Sequence[str]) -> bool:
        """Whether `hash` gives such a key the hash of docs/format.md."""
        return False

    def string(self, text: str) -> str:
        from sqlglot import exp

        return exp.Literal.string(text).sql(self.name)

    def cell_and_rest(self, hash: str, cells: int) -> tuple[str, str]:
        """Of the hash times `cells`: what lies above 64 bits, and the top half of the others."""
        if cells.bit_count() == 1:
            product = self.shift.format(hash, 33 - cells.bit_length())
            return self.shift.format(hash, 65 - cells.bit_length()), self.low_half(product)
        low = self.shift.format(f"({self.low_half(hash)} * {cells})", 32)
        product = f"({self.shift.format(hash, 32)} * {cells} + {low})"
        return self.shift.format(product, 32), self.low_half(product)

    def low_half(self, word: str) -> str:
        return self.mask.format(word, 2**32 - 1)

    def slot(self, cell: str, rest: str, cells: int) -> str:
        return f"{cell} * {LEVELS} + {self.level(rest)}"

    def level(self, rest: str) -> str:
        """Half the leading zeros of 32 bits."""
        steps = (f"WHEN {rest} >= {end} THEN {n}" for n, end in enumerate(_LEVEL_ENDS[::-1]))
        return f"CASE {' '.join(steps)} ELSE {LEVELS - 1} END"

    def few_groups(self, columns: Sequence[str], rows: str) -> str:
        """The same rows, in a form that the planner expects to fall into few groups."""
        return rows


class DuckDB(SqlDialect):
    name = "duckdb"
    bytewise = '{0} COLLATE "binary"'
    values: ClassVar = {
        **dict.fromkeys(("float", "double"), "NULLIF({0} + 0, 'NaN')"),
        "binary": "NULLIF({0}, '')",
        "duration": "CAST({0} AS VARCHAR)",  # it may count months, which no key does
    }
    hashed_as: ClassVar = {
        "boolean": ("integer", "{0}"),
        "float": ("double", "CAST({0} AS DOUBLE)"),
        "date": ("integer", "{0} - DATE '1970-01-01'"),
        **dict.fromkeys(("timestamp", "instant"), ("integer", "epoch_us({0})")),
    }
    hashes: ClassVar = {
        # Hashed once, numbers whose halves are alike spread too evenly over the cells.
        "integer": "hash(hash(CAST({0} AS BIGINT)))",
        **dict.fromkeys(("unsigned", "double"), "hash(hash({0}))"),
        # DuckDB's hash of text lets a change late in one block of eight bytes undo one in the next:
        # 700,000 such strings had 256 hashes. Moved by half a block, those bytes come early.
        "text": "hash(CASE WHEN strlen({0}) > 12 THEN hash({0}, '    ' || {0}) ELSE hash({0}) END)",
    }
    mix = "hash(xor(hash({0}), {1}))"
    hashes_null = True
    literals: ClassVar = {
        "double": "CAST({0} AS DOUBLE)",
        **dict.fromkeys(("date", "timestamp", "nanoseconds"), "{0}"),
        "instant": "CAST({0} || '+00' AS TIMESTAMPTZ)",
    }
    seconds: ClassVar = dict.fromkeys((*_MOMENTS, "time"), "epoch({0})")

    def slot(self, cell: str, rest: str, cells: int) -> str:
        """It counts by a 16-bit key in a plain array, if `perfect_ht_threshold` allows that."""
        slot = f"({cell} << {_LEVEL_BITS}) | CAST({self.level(rest)} AS UBIGINT)"
        return f"CAST({slot} AS {'USMALLINT' if cells * LEVELS <= 2**16 else 'UINTEGER'})"


class PostgreSQL(SqlDialect):
    name = "postgres"
    double = "CAST({0} AS float8)"
    text = "CAST({0} AS text)"
    bytewise = '{0} COLLATE "C"'
    spelling = "concat({0})"  # a cast would add /32 to an address
    values: ClassVar = {
        "float": "NULLIF({0} + CAST(0 AS float4), 'NaN')",
        "double": "NULLIF({0} + 0, 'NaN')",
        "decimal": "NULLIF(trim_scale(CAST({0} AS numeric)), 'NaN')",
        "binary": "NULLIF({0}, '')",
    }
    hashed_as: ClassVar = {
        "boolean": ("integer", "CAST({0} AS int)"),
        "float": ("double", "{0}"),
    }
    hashes: ClassVar = {
        # PostgreSQL folds the two halves of a number into one, so the upper half is also passed as
        # the seed.
        "integer": "hashint8extended(CAST({0} AS int8), CAST({0} AS int8) >> 32)",
        "double": "hashfloat8extended({0}, 0)",
        "text": "hashtextextended({0}, 0)",
    }
    mix = "hashtextextended(CAST({1} AS text), {0})"
    literals: ClassVar = {
        "double": "CAST({0} AS float8)",
        **dict.fromkeys(("date", "timestamp", "instant"), "{0}"),
    }
    seconds: ClassVar = dict.fromkeys((*_MOMENTS, "time", "duration"), "date_part('epoch', {0})")
    shift = "(({0} >> {1}) & ((CAST(1 AS int8) << (64 - {1})) - 1))"

    def level(self, rest: str) -> str:
        """It would work the hash out again for each branch of a CASE."""
        return f"{LEVELS - 1} - width_bucket({rest}, CAST(ARRAY{_LEVEL_ENDS} AS int8[]))"

    def few_groups(self, columns: Sequence[str], rows: str) -> str:
        """It expects a slot for each key, and then uses one core. A union hides the statistics."""
        nothing = f"SELECT {', '.join(['NULL'] * len(columns))} FROM pg_catalog.pg_am WHERE false"
        return f"(SELECT {', '.join(columns)} FROM {rows} UNION ALL {nothing}) AS united"


class ClickHouse(SqlDialect):
    name = "clickhouse"
    double = "toFloat64({0})"
    text = spelling = "toString({0})"
    # Its Arrow output has bare numbers for the narrower dates, and bytes for the widest integers.
    values: ClassVar = {
        "float": "if(isNaN({0}), NULL, toFloat32({0} + 0))",
        "double": "if(isNaN({0}), NULL, {0} + 0)",
        "decimal": "({0} * toDecimal128(1, 0))",
        "date": "toDate32({0})",
        **dict.fromkeys(("timestamp", "instant"), "toDateTime64({0}, 6, 'UTC')"),
        "nanoseconds": "toDateTime64({0}, 9, 'UTC')",
    }
    hashed_as: ClassVar = {
        **dict.fromkeys(("boolean", "unsigned", "date"), ("integer", "{0}")),
        "float": ("double", "toFloat64({0})"),
        **dict.fromkeys(("timestamp", "instant"), ("integer", "toUnixTimestamp64Micro({0})")),
    }
    hashes: ClassVar = {
        "integer": "intHash64(toInt64({0}))",
        "double": "xxHash64({0})",
        "text": "xxh3({0})",
    }
    mix = "intHash64(bitXor(intHash64({0}), {1}))"
    literals: ClassVar = {
        "double": "toFloat64({0})",
        "decimal": "toDecimal256({0}, 38)",
        "date": "toDate32({0})",
        **dict.fromkeys(("timestamp", "instant", "nanoseconds"), "toDateTime64({0}, 6, 'UTC')"),
    }
    length = "lengthUTF8({0})"
    seconds: ClassVar = dict.fromkeys(_MOMENTS, "toFloat64({0})") | {
        "date": "(toFloat64(toInt32({0})) * 86400)"
    }
    shift = "bitShiftRight({0}, {1})"

    def low_half(self, word: str) -> str:
        return f"toUInt32({word})"

    def slot(self, cell: str, rest: str, cells: int) -> str:
        """It counts by a 16-bit key in a plain array."""
        narrow = f"toUInt{16 if cells * LEVELS <= 2**16 else 32}({cell})"
        return f"bitOr(bitShiftLeft({narrow}, {_LEVEL_BITS}), {self.level(rest)})"

    def level(self, rest: str) -> str:
        below_top_bit = f"bitCount(toUInt32(roundToExp2(bitOr({rest}, 1)) - 1))"
        return f"bitShiftRight(bitXor({below_top_bit}, 31), 1)"


class BigQuery(SqlDialect):
    name = "bigquery"
    quote = "`"
    double = "CAST({0} AS FLOAT64)"
    text = "CAST({0} AS STRING)"
    bytewise = "COLLATE({0}, '')"
    spelling = "NULLIF(TO_JSON_STRING({0}), 'null')"
    values: ClassVar = {"double": "IF(IS_NAN({0}), NULL, {0} + 0)", "binary": "NULLIF({0}, b'')"}
    hashed_as: ClassVar = {"binary": ("text", "{0}")}
    hashes: ClassVar = {"text": "FARM_FINGERPRINT({0})"}
    mix = "FARM_FINGERPRINT(CONCAT(CAST({0} AS STRING), ',', CAST({1} AS STRING)))"
    literals: ClassVar = {
        "double": "CAST({0} AS FLOAT64)",
        "decimal": "BIGNUMERIC {0}",
        **dict.fromkeys(("date", "timestamp", "instant"), "{0}"),
    }
    seconds: ClassVar = dict.fromkeys(_MOMENTS, "(UNIX_MICROS(TIMESTAMP({0})) / 1e6)")


class Snowflake(SqlDialect):
    name = "snowflake"
    bytewise = "COLLATE({0}, '')"
    values: ClassVar = {"double": "NULLIF({0} + 0, CAST('NaN' AS DOUBLE))"}
    hashes: ClassVar = dict.fromkeys(
        ("integer", "decimal", "double", "text", *_MOMENTS), "HASH({0})"
    )
    mix = "HASH({0}, {1})"
    hashes_null = True
    literals: ClassVar = {"double": "CAST({0} AS DOUBLE)", "date": "CAST({0} AS DATE)"}
    seconds: ClassVar = dict.fromkeys(
        _MOMENTS, "(CAST(DATE_PART(EPOCH_MICROSECOND, CAST({0} AS TIMESTAMP_NTZ)) AS DOUBLE) / 1e6)"
    )
    shift = "BITAND(BITSHIFTRIGHT({0}, {1}), BITSHIFTLEFT(1, 64 - {1}) - 1)"
    mask = "BITAND({0}, {1})"
