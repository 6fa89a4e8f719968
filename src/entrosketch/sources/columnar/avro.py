"""Avro container files.

fastavro unpacks the blocks and decodes their records. Arrow applies the logical types, a column at
a time.
"""

from __future__ import annotations

import io
import json
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from importlib import import_module
from typing import IO, Any, cast

import fastavro
import pyarrow as pa

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.columnar.avro_types import (
    MAY_BE_EMPTY,
    Column,
    column_of,
    holds_itself,
    plain_schema,
)
from entrosketch.sources.columnar.batches import BatchedSource
from entrosketch.sources.columnar.typed_table import reporting_damage

# Writers close a block at about 64 kB. This is for one huge record.
MAX_BLOCK_SIZE = 256 << 20
# A null takes no bytes, so a few bytes can declare a list of any length. Lists that really are of
# nothing but nulls are short. So many such values are allowed, and so many more for each byte.
_EMPTY_VALUES, _EMPTY_VALUES_A_BYTE = 1 << 20, 16
_BATCH_ROWS = 1 << 13
_BATCH_SIZE = 4 << 20


class _File:
    """A ByteStream as the file object that fastavro reads, mostly a byte at a time."""

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream
        self._buffer = io.BytesIO()
        self._position = 0

    def read(self, size: int) -> bytes:
        parts, left = [], _allowed(size)
        while left and (part := self._buffer.read(left) or self._refilled().read(left)):
            parts.append(part)
            left -= len(part)
        self._position += size - left
        return b"".join(parts)

    def tell(self) -> int:
        return self._position

    def has_arrived(self) -> bool:
        return self._buffer.tell() < len(self._buffer.getbuffer()) or self._stream.ready(0)

    def _refilled(self) -> io.BytesIO:
        self._buffer = io.BytesIO(self._stream.read_some())
        return self._buffer


class AvroSource(BatchedSource):
    kind = "Avro"

    def __init__(self, stream: ByteStream, options: ReadOptions) -> None:
        self._stream, self._file = stream, _File(stream)
        if stream.peek(4) != b"Obj\x01":
            raise ValueError("it does not start as one")
        # Given any schema of the reader's, it forgives the wrong defaults that writers often have.
        self._blocks = fastavro.block_reader(cast(IO[bytes], self._file), reader_schema="null")
        schema = json.loads(self._blocks.metadata["avro.schema"])
        if not (isinstance(schema, dict) and schema["type"] == "record"):
            # On the wire, a record of one field is that field.
            schema = {"type": "record", "name": "_", "fields": [{"name": "_", "type": schema}]}
            names = [""]
        else:
            names = [field["name"] for field in schema["fields"]]
        array = plain_schema({"type": "array", "items": schema})
        self._array = fastavro.parse_schema(array)
        # The compiled decoder has no limit on depth, and would overflow the stack.
        self._decoder = import_module("fastavro._read_py") if holds_itself(array) else fastavro
        self._empty_values_left = _EMPTY_VALUES
        self._members: list[tuple[str, Column]] = column_of(schema).members
        fields = (
            pa.field(name, column.type, metadata=column.metadata)
            for name, (_, column) in zip(names, self._members, strict=True)
        )
        super().__init__(stream.name, "avro", pa.schema(fields), options)
        self.held.append(stream)

    def progress(self) -> float | None:
        return self._stream.progress()

    def batches(self, fields: list[int]) -> Iterator[Sequence[pa.Array]]:
        wanted = [self._members[at] for at in fields]
        for records in self._gathered():
            yield [column.build([row[name] for row in records]) for name, column in wanted]

    def count_empty_value(self) -> None:
        self._empty_values_left -= 1
        if self._empty_values_left < 0:
            raise InputError(
                f"{self.name}: it declares over {_EMPTY_VALUES:,} values that take no bytes, such "
                f"as nulls in a list, and over {_EMPTY_VALUES_A_BYTE} for each byte of its data"
            )

    def _gathered(self) -> Iterator[list[Any]]:
        records: list[Any] = []
        size, end = 0, self._file.tell()
        for block in self._blocks:
            data, end = block.bytes_.getvalue(), self._file.tell()
            records += self._records(block.num_records, data)
            size += len(data)
            if len(records) >= _BATCH_ROWS or size >= _BATCH_SIZE or not self._file.has_arrived():
                yield records
                records, size = [], 0
        if self._file.tell() != end:
            raise ValueError("it ends in the middle of a block")
        yield records

    def _records(self, count: int, data: bytes) -> list[Any]:
        if not count:
            return []
        # A block is an array but for its count and its end, and so is decoded in one call.
        fastavro.schemaless_writer(array := io.BytesIO(), "long", count)
        array.writelines([data, b"\0"])
        array.seek(0)
        self._empty_values_left += _EMPTY_VALUES_A_BYTE * _allowed(len(data))
        token = _decoding.set(self)
        try:
            records: list[Any] = self._decoder.schemaless_reader(array, self._array, None)
        finally:
            _decoding.reset(token)
        if len(records) != count or array.read(1):
            raise ValueError("a block does not hold as many records as it says")
        return records


def _allowed(size: int) -> int:
    if not 0 <= size <= MAX_BLOCK_SIZE:
        raise ValueError(f"a block is over the limit of {MAX_BLOCK_SIZE >> 20} MiB")
    return size


def _counted(value: Any, *_schemas: Any) -> Any:
    _decoding.get().count_empty_value()
    return value


# A logical type of our own is fastavro's one way to call back while it decodes.
_decoding: ContextVar[AvroSource] = ContextVar("decoding")
for _type in ("null", "record", "error", "fixed"):
    fastavro.read.LOGICAL_READERS[f"{_type}-{MAY_BE_EMPTY}"] = _counted


def open_stream(stream: ByteStream, options: ReadOptions) -> Source:
    with reporting_damage(stream.name, "Avro"):
        return AvroSource(stream, options)
