"""Arrow files (also called Feather) and Arrow streams."""

from __future__ import annotations

import io
from collections.abc import Iterator, Sequence

import pyarrow as pa

from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.byte_stream import BLOCK_SIZE, ByteStream
from entrosketch.sources.columnar.batches import BatchedSource
from entrosketch.sources.columnar.typed_table import reporting_damage


class _Readable(io.RawIOBase):
    """A ByteStream as the file object that PyArrow reads."""

    def __init__(self, stream: ByteStream) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        # Damaged data can claim any size, so take only what is there.
        parts = []
        while size > 0 and (part := self._stream.read_some(min(size, BLOCK_SIZE))):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)


class ArrowSource(BatchedSource):
    kind = "Arrow"

    def __init__(self, stream: ByteStream, options: ReadOptions) -> None:
        self._stream = stream
        self._file = stream.random_access() if stream.peek(6) == b"ARROW1" else None
        self._share_drawn: float | None = None
        if self._file is None:
            self._reader = pa.ipc.open_stream(_Readable(stream))
        else:
            self._reader = pa.ipc.open_file(self._file)
        super().__init__(stream.name, "arrow", self._reader.schema, options)
        self.held += [stream] if self._file is None else [self._file, stream]

    def progress(self) -> float | None:
        return self._stream.progress() if self._file is None else self._share_drawn

    def batches(self, fields: list[int]) -> Iterator[Sequence[pa.Array]]:
        for table in self._tables(fields):
            # Arrow data is used as it lies, so its offsets must be checked before any use.
            table.validate(full=True)
            yield table.columns

    def _tables(self, fields: list[int]) -> Iterator[pa.RecordBatch]:
        if self._file is None:
            yield from (table.select(fields) for table in self._reader)
            return
        reader = pa.ipc.open_file(self._file, options=pa.ipc.IpcReadOptions(included_fields=fields))
        for number in range(reader.num_record_batches):
            self._share_drawn = (number + 1) / reader.num_record_batches
            yield reader.get_batch(number)


def open_stream(stream: ByteStream, options: ReadOptions) -> Source:
    with reporting_damage(stream.name, "Arrow"):
        return ArrowSource(stream, options)
