"""An Avro schema as Arrow types, and its decoded values as arrays of them."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from decimal import Context, Decimal
from itertools import accumulate
from typing import Any, NamedTuple

import pyarrow as pa

from entrosketch.keys.labels import label_of

_PRIMITIVES = {
    "null": pa.null(),
    "boolean": pa.bool_(),
    "int": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "bytes": pa.large_binary(),
    "fixed": pa.large_binary(),
    "string": pa.large_string(),
    "enum": pa.large_string(),
}
_UNITS = {"millis": "ms", "micros": "us", "nanos": "ns"}
_TIMES = {
    ("int", "date"): pa.date32(),
    ("int", "time-millis"): pa.time32("ms"),
    ("long", "time-micros"): pa.time64("us"),
    **{("long", f"timestamp-{name}"): pa.timestamp(unit, "UTC") for name, unit in _UNITS.items()},
    **{("long", f"local-timestamp-{name}"): pa.timestamp(unit) for name, unit in _UNITS.items()},
}
_MOST_DIGITS = 76  # of Arrow's widest decimal
# What decides how values are written. Defaults do not, and writers often get them wrong.
_WIRE_KEYS = ("type", "name", "namespace", "fields", "items", "values", "symbols", "size")
MAY_BE_EMPTY = "entrosketch.may-be-empty"
# Named types that each hold the last twice let a short schema describe billions of fields.
_MOST_FIELDS = 100_000


class Column(NamedTuple):
    type: pa.DataType
    build: Callable[[list[Any]], pa.Array]
    members: list[tuple[str, Column]] = []  # noqa: RUF012 - never changed
    metadata: dict[str, str] | None = None
    width: int = 1
    """How many fields it has, at any depth, with itself."""


def plain_schema(schema: Any) -> Any:
    """Without logical types, so that bare numbers and bytes are handed over, but with MAY_BE_EMPTY
    wherever values that take no bytes could be repeated.
    """
    if not isinstance(schema, dict):
        return list(map(plain_schema, schema)) if isinstance(schema, list) else schema
    plain = {key: plain_schema(schema[key]) for key in _WIRE_KEYS if key in schema}
    if plain.get("items") == "null":
        plain["items"] = plain_schema({"type": "null"})
    is_null = plain == {"type": "null"}
    if is_null or (plain["type"] in ("record", "error", "fixed") and not _takes_bytes(plain)):
        plain["logicalType"] = MAY_BE_EMPTY
    return plain


def holds_itself(schema: Any, around: frozenset[str] = frozenset()) -> bool:
    """Whether a record may lie within itself, to any depth. Namespaces are not told apart."""
    if isinstance(schema, str):
        return schema.rpartition(".")[2] in around
    if isinstance(schema, list):
        return any(holds_itself(part, around) for part in schema)
    if "fields" in schema:
        around |= {schema["name"].rpartition(".")[2]}
    keys = ("type", "fields", "items", "values")
    return holds_itself([schema[key] for key in keys if key in schema], around)


def _takes_bytes(schema: Any) -> bool:
    """Whether each value surely does. A reference to a named type is not followed."""
    if not isinstance(schema, dict):
        return isinstance(schema, list) or (schema in _PRIMITIVES and schema != "null")
    if schema["type"] in ("record", "error"):
        return any(_takes_bytes(field["type"]) for field in schema["fields"])
    if schema["type"] == "fixed":
        return bool(schema["size"] > 0)
    return schema["type"] in ("array", "map") or _takes_bytes(schema["type"])


def column_of(schema: Any, named: dict[str, Column] | None = None, space: str = "") -> Column:
    """`named` holds the types defined so far, and `space` is the enclosing namespace."""
    named = {} if named is None else named
    if isinstance(schema, list):
        branches = [column_of(branch, named, space) for branch in schema if branch != "null"]
        return branches[0] if len(branches) == 1 else _union(branches)
    if isinstance(schema, str):
        if schema in _PRIMITIVES:
            return _typed(_PRIMITIVES[schema])
        return named.get(f"{space}.{schema}") or named.get(schema) or named[f".{schema}"]
    kind = schema["type"]
    if kind in ("array", "map"):
        items = column_of(schema["items" if kind == "array" else "values"], named, space)
        return _list(items) if kind == "array" else _map(items)
    if kind not in ("record", "error", "enum", "fixed"):
        return _logical(schema) or column_of(kind, named, space)
    name = schema["name"]
    name = name if "." in name else f"{schema.get('namespace', space) or ''}.{name}"
    # A record that holds itself has no Arrow type, so there it is taken whole.
    named[name] = _ANY
    if kind in ("enum", "fixed"):
        named[name] = _logical(schema) or _typed(_PRIMITIVES[kind])
    else:
        space = name.rpartition(".")[0]
        named[name] = _record([_member(field, named, space) for field in schema["fields"]])
    return named[name]


def _member(field: dict[str, Any], named: dict[str, Column], space: str) -> tuple[str, Column]:
    metadata = {"iceberg.id": str(field["field-id"])} if "field-id" in field else None
    return field["name"], column_of(field["type"], named, space)._replace(metadata=metadata)


def _typed(type: pa.DataType, convert: Callable[[Any], Any] | None = None) -> Column:
    if convert is None:
        return Column(type, lambda values: pa.array(values, type))
    return Column(
        type, lambda values: pa.array([v if v is None else convert(v) for v in values], type)
    )


def _logical(schema: dict[str, Any]) -> Column | None:
    kind, logical = str(schema["type"]), str(schema.get("logicalType"))
    if (kind, logical) in _TIMES:
        return _typed(_TIMES[kind, logical])
    if (kind, logical, schema.get("size")) == ("fixed", "uuid", 16):
        return _typed(pa.uuid())
    if logical == "decimal" and kind in ("bytes", "fixed"):
        scale, exact = schema.get("scale", 0), Context(prec=10 * _MOST_DIGITS)

        def number(raw: bytes) -> Decimal:
            return Decimal(int.from_bytes(raw, signed=True)).scaleb(-scale, exact)

        if schema.get("precision", 0) <= _MOST_DIGITS:
            return _typed(pa.decimal256(_MOST_DIGITS, scale), number)
        return _typed(pa.large_string(), lambda raw: label_of(number(raw)))
    return None


def _text(value: Any) -> str | None:
    if isinstance(value, dict | list):
        style: dict[str, Any] = {"separators": (",", ":"), "ensure_ascii": False, "sort_keys": True}
        return json.dumps(value, default=label_of, **style)
    return label_of(value)


_ANY = _typed(pa.large_string(), _text)


def _union(branches: Sequence[Column]) -> Column:
    """Values of several types go as their text, which is what makes a key."""
    return _ANY if branches else _typed(pa.null())


def _missing(values: list[Any]) -> pa.Array:
    return pa.array([value is None for value in values], pa.bool_())


def _offsets(values: list[Any]) -> pa.Array:
    return pa.array([0, *accumulate(len(value or ()) for value in values)], pa.int32())


def _record(members: list[tuple[str, Column]]) -> Column:
    if (width := 1 + sum(column.width for _, column in members)) > _MOST_FIELDS:
        raise ValueError(f"its schema has over {_MOST_FIELDS:,} fields")
    fields = [pa.field(name, column.type, metadata=column.metadata) for name, column in members]

    def build(values: list[Any]) -> pa.Array:
        arrays = [column.build([row and row[name] for row in values]) for name, column in members]
        return pa.StructArray.from_arrays(arrays, fields=fields, mask=_missing(values))

    return Column(pa.struct(fields), build, members, width=width) if members else _ANY


def _list(items: Column) -> Column:
    def build(values: list[Any]) -> pa.Array:
        flat = items.build([item for value in values for item in value or ()])
        return pa.ListArray.from_arrays(_offsets(values), flat, mask=_missing(values))

    return Column(pa.list_(items.type), build, width=items.width)


def _map(items: Column) -> Column:
    def build(values: list[Any]) -> pa.Array:
        keys = pa.array([key for value in values for key in value or ()], pa.large_string())
        flat = items.build([item for value in values for item in (value or {}).values()])
        return pa.MapArray.from_arrays(_offsets(values), keys, flat, mask=_missing(values))

    return Column(pa.map_(pa.large_string(), items.type), build, width=items.width)
