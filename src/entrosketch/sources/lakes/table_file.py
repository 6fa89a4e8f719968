"""One data file as its table sees it: the table's columns, and only the rows that are alive."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.sources.base import Source
from entrosketch.sources.columnar.typed_table import (
    ColumnarSource,
    Leaf,
    leaves_of,
    pandas_index,
    value_type,
)
from entrosketch.sources.lakes.detection import Table
from entrosketch.sources.wrappers import Wrapper

# In the metadata of a table's field: what files call it. The number wins where a file has them.
FIELD_ID, STORED_NAMES = b"PARQUET:field_id", b"stored names"


class DataFile(NamedTuple):
    path: str
    values: Mapping[str, pa.Array]
    """Partition values, which hold for all its rows. Each is an array of one."""
    deleted: Callable[[], NDArray[np.int64]] | None = None
    defaults: Mapping[str, pa.Array] = {}
    """Values of columns that came after it was written."""


class Snapshot(NamedTuple):
    schema: pa.Schema
    files: list[DataFile]


def require(table: Table, package: str) -> None:
    if not find_spec(package):
        raise InputError(
            f"{table.root}: this {table.kind} table may hold dead files, and only its log tells "
            'which; run pip install ".[lake]" in the entrosketch checkout, or '
            "pip install deltalake pyiceberg"
        )


class TableFile(Wrapper):
    def __init__(self, inner: Source, schema: pa.Schema, file: DataFile) -> None:
        if not isinstance(inner, ColumnarSource):
            raise InputError(f"{inner.name}: a table's data file must be Parquet, ORC or Avro")
        leaves = list(leaves_of(schema))
        super().__init__(inner, [".".join(leaf.names) for leaf in leaves])
        if inner.options.data_only:
            self.not_data = pandas_index(self.columns, schema)
        self._types = {}
        by_id = {_id_of(leaf.field): name for name, leaf in inner.leaves.items()}
        by_id.pop(None, None)
        by_names = {_lowered(leaf.names): name for name, leaf in inner.leaves.items()}
        for column, leaf in zip(self.columns, leaves, strict=True):
            self._types[column] = leaf.field.type
            if by_id and _id_of(leaf.field) is not None:
                own = by_id.get(_id_of(leaf.field))
            else:
                own = next(filter(None, map(by_names.get, _stored_paths(schema, leaf))), None)
            if column in file.values or own is None:
                value = file.values.get(column, file.defaults.get(column))
                self.constants[column] = pa.nulls(1) if value is None else value
                continue
            self.own_names[column] = own
            if value_type(inner.leaves[own].field.type) != leaf.field.type:
                inner.conversions[own] = partial(_conformed, type=leaf.field.type)
        if inner.columns and not self.own_names and len(file.values) < len(leaves):
            self.warnings.append(f"{self.name}: it has none of the table's present columns")
        self.folder_columns = tuple(file.values)
        inner.deleted = file.deleted() if file.deleted else None

    def key_type(self, column: str) -> pa.DataType:
        return self._types[column]

    def cheapest_column(self) -> str:
        return next(iter(self.constants), self.columns[0])


def _id_of(field: pa.Field) -> bytes | None:
    metadata = field.metadata or {}
    return metadata.get(FIELD_ID) or metadata.get(b"iceberg.id")


def _lowered(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(name.lower() for name in names)


def _stored_names(field: pa.Field) -> list[str]:
    names = (field.metadata or {}).get(STORED_NAMES)
    return str(field.name if names is None else names.decode()).lower().split("\0")


def _stored_paths(schema: pa.Schema, leaf: Leaf) -> list[tuple[str, ...]]:
    paths: list[tuple[str, ...]] = [()]
    holder = schema
    for index in leaf.indices:
        field = holder.field(index)
        paths = [(*path, name) for path in paths for name in _stored_names(field)]
        holder = field.type
    return paths


def _conformed(array: pa.Array, type: pa.DataType) -> pa.Array:
    """As the table has it today, wherever that makes another key than the file's type does."""
    types, own = pa.types, array.type
    if types.is_struct(own) and types.is_struct(type):
        members = list(zip(own, array.flatten(), strict=True))
        children = [_member(members, field, len(array)) for field in type]
        return pa.StructArray.from_arrays(children, type.names, mask=array.is_null())
    if types.is_map(own) and types.is_map(type):
        items = _conformed(array.items, type.item_type)
        return _rebuilt(array, pa.MapArray.from_arrays(array.offsets, array.keys, items))
    if isinstance(own, pa.ListType | pa.LargeListType) and types.is_nested(type):
        items = _conformed(array.values, type.value_type)
        return _rebuilt(array, array.from_arrays(array.offsets, items))
    widened = (
        (own == pa.float32() and type == pa.float64())
        or (types.is_date(own) and types.is_timestamp(type))
        or (types.is_integer(own) and types.is_temporal(type))
    )
    if type == pa.uuid() and own in (pa.binary(16), pa.binary(), pa.large_binary()):
        return pa.ExtensionArray.from_storage(type, array.cast(pa.binary(16)))
    return array.cast(type) if widened else array


def _member(members: list[tuple[pa.Field, pa.Array]], field: pa.Field, rows: int) -> pa.Array:
    for own, array in members:
        by_id = _id_of(own) is not None and _id_of(field) is not None
        if _id_of(own) == _id_of(field) if by_id else own.name.lower() in _stored_names(field):
            return _conformed(array, field.type)
    return pa.nulls(rows)


def _rebuilt(old: pa.Array, new: pa.Array) -> pa.Array:
    """`new`, missing where `old` is."""
    if not old.null_count:
        return new
    return new.take(pa.array(np.arange(len(old)), mask=old.is_null().to_numpy(False)))
