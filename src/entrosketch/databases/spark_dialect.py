"""Spark SQL, which can give integers and text the very hash of docs/format.md.

Its `xxhash64(a, x)` is XXH64 of x, seeded with XXH64(a, 42). On eight bytes XXH64 is a bijection,
so for any seed there is an a that yields it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

from entrosketch.databases.dialects import SqlDialect, signed

_WORD = 2**64
_P1, _P2, _P3, _P4, _P5 = (
    0x9E3779B185EBCA87,
    0xC2B2AE3D27D4EB4F,
    0x165667B19E3779F9,
    0x85EBCA77C2B2AE63,
    0x27D4EB2F165667C5,
)
_SPARK_SEED = 42
_BYTES, _SIGNED, _UNSIGNED, _ADDRESS, _TUPLE = range(1, 6)

# A plain $ matches before a final line break too, and a backslash depends on the session.
_END = "$(?!(?s:.))"
_INTEGER = f"^(0|-?[1-9][0-9]{{0,19}}){_END}"
_OCTET = "(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
_IPV4 = f"^({_OCTET}[.]){{3}}{_OCTET}{_END}"


class Spark(SqlDialect):
    name = "spark"
    quote = "`"
    text = "CAST({0} AS STRING)"
    spelling = "to_json({0})"
    bytewise = "collate({0}, 'UTF8_BINARY')"
    values: ClassVar = {
        "float": "nanvl({0} + CAST(0 AS FLOAT), CAST(NULL AS FLOAT))",
        "double": "nanvl({0} + 0, NULL)",
        "binary": "NULLIF({0}, X'')",
    }
    hashes_null = True
    literals: ClassVar = {
        "double": "CAST({0} AS DOUBLE)",
        "date": "CAST({0} AS DATE)",
        "timestamp": "CAST({0} AS TIMESTAMP_NTZ)",
        "instant": "CAST({0} || 'Z' AS TIMESTAMP)",
    }
    seconds: ClassVar = {
        "date": "(unix_date({0}) * 86400D)",
        "timestamp": "(timestampdiff(MICROSECOND, TIMESTAMP_NTZ '1970-01-01', {0}) / 1e6)",
        "instant": "(unix_micros({0}) / 1e6)",
    }
    shift = "shiftrightunsigned({0}, {1})"

    def is_own(self, kinds: Sequence[str]) -> bool:
        return set(kinds) <= {"integer", "text", "boolean"}

    def hash(self, parts: Sequence[tuple[str, str]], seed: int) -> str:
        hashes = [_hash_of(kind, value, seed) for kind, value in parts]
        return hashes[0] if len(hashes) == 1 else _xxh64(", ".join(hashes), seed, _TUPLE)

    def string(self, text: str) -> str:
        """Spark would put a variable's value in the place of ${name}, even between quotes."""
        if text.isascii() and text.isprintable() and not set(text) & set("'\\${}"):
            return f"'{text}'"
        return f"CAST(X'{text.encode(errors='surrogateescape').hex()}' AS STRING)"


def _hash_of(kind: str, value: str, seed: int) -> str:
    if kind == "integer":
        return _xxh64(f"CAST({value} AS BIGINT)", seed, _SIGNED)
    if kind == "boolean":
        value = f"CAST({value} AS STRING)"
    as_bytes = _xxh64(value, seed, _BYTES)
    if kind != "text":
        return as_bytes
    number = f"CAST({value} AS DECIMAL(20))"
    small = _xxh64(f"CAST({value} AS BIGINT)", seed, _SIGNED)
    large = _xxh64(f"CAST({number} - {_WORD} AS BIGINT)", seed, _UNSIGNED)
    octets = (
        f"shiftleft(CAST(split_part({value}, '.', {n + 1}) AS INT), {8 * n})" for n in range(4)
    )
    return (
        f"CASE WHEN {value} >= ':' THEN {as_bytes} "  # it starts with neither a digit nor a sign
        f"WHEN {value} RLIKE '{_INTEGER}' THEN CASE "
        f"WHEN length({value}) < 19 OR {number} BETWEEN {-(2**63)} AND {2**63 - 1} THEN {small} "
        f"WHEN {number} BETWEEN 0 AND {_WORD - 1} THEN {large} ELSE {as_bytes} END "
        f"WHEN {value} RLIKE '{_IPV4}' THEN {_xxh64(' | '.join(octets), seed, _ADDRESS)} "
        f"ELSE {as_bytes} END"
    )


def _xxh64(values: str, seed: int, kind: int) -> str:
    first = _word_with_hash(_hash_of_word(seed, kind), _SPARK_SEED)
    return f"xxhash64({signed(first)}L, {values})"


def _hash_of_word(word: int, seed: int) -> int:
    h = (seed + _P5 + 8) ^ (_rotated(word * _P2, 31) * _P1)
    h = (_rotated(h, 27) * _P1 + _P4) % _WORD
    h = (h ^ h >> 33) * _P2 % _WORD
    h = (h ^ h >> 29) * _P3 % _WORD
    return h ^ h >> 32


def _word_with_hash(h: int, seed: int) -> int:
    """The steps of `_hash_of_word`, undone from the last."""
    h = _divided(h ^ h >> 32, _P3)
    h = _divided(h ^ h >> 29 ^ h >> 58, _P2)
    h = _rotated(_divided((h ^ h >> 33) - _P4, _P1), 64 - 27)
    return _divided(_rotated(_divided(h ^ (seed + _P5 + 8), _P1), 64 - 31), _P2)


def _rotated(word: int, bits: int) -> int:
    word %= _WORD
    return (word << bits | word >> 64 - bits) % _WORD


def _divided(word: int, odd: int) -> int:
    return word * pow(odd, -1, _WORD) % _WORD
