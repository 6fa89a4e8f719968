"""Parquet files. Time and memory are linear in the columns asked for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import accumulate
from typing import Any, NamedTuple

import pyarrow as pa

# The class behind pyarrow.parquet.ParquetFile. Importing that module loads every remote file
# system, which takes longer than reading a million rows.
try:
    from pyarrow._parquet import ParquetReader
except ImportError:  # a private module, which a later PyArrow may move
    from pyarrow.parquet import ParquetReader

from entrosketch.errors import InputError
from entrosketch.sources.arrays import is_text
from entrosketch.sources.base import Batch, Piece, ReadOptions, Request, Source
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.columnar.typed_table import ColumnarSource, reporting_damage

_READER_OPTIONS = {
    # Nanoseconds would wrap around for the far dates that Spark writes as INT96.
    "coerce_int96_timestamp_unit": "us",
    "page_checksum_verification": True,
    # For UUIDs. It is the only default in which this class differs from ParquetFile.
    "arrow_extensions_enabled": True,
}
_BUFFER_SIZE = 1 << 18
# Each read of a remote file is a request.
_REMOTE_BUFFER_SIZE = 8 << 20
_BATCH_ROWS = 1 << 16
_BATCH_SIZE = 4 << 20
# Below this, the cost of each array in Python outweighs its rows.
_FEWEST_ROWS = 1 << 8
_PIECE_ROWS = 1 << 20
_PIECE_SIZE = 32 << 20
# A text column stored in fewer bytes a row than this is nearly all dictionary indices.
_DICTIONARY_ROW_SIZE = 6
# A footer that is not encrypted is followed by this much signature if any column is.
_SIGNATURE_SIZE = 28


class _Chunk(NamedTuple):
    """One column of one row group."""

    size: int
    as_dictionary: bool


class ParquetSource(ColumnarSource):
    kind = "Parquet"
    by_columns = True

    def __init__(self, stream: ByteStream, options: ReadOptions) -> None:
        self._file = stream.random_access()
        self._remote = stream.remote
        reader = ParquetReader()
        reader.open(self._file, **self._buffering(), **_READER_OPTIONS)
        self._metadata = reader.metadata
        super().__init__(stream.name, "parquet", reader.schema_arrow, options)
        self.held += [self._file, stream]
        # Opening a reader takes time and memory for every column, so they are used again.
        self._idle: dict[bool, list[ParquetReader]] = defaultdict(list, {False: [reader]})
        ends = list(accumulate(_stored_count(leaf.field.type) for leaf in self.leaves.values()))
        self._stored = dict(zip(self.columns, map(range, [0, *ends], ends), strict=False))
        if ends[-1:] != [self._metadata.num_columns] and self.columns:
            raise ValueError("its schema and its columns do not agree")
        footer_size = int.from_bytes(self._file.read_at(4, self._file.size() - 8), "little")
        self._signed = footer_size - self._metadata.serialized_size == _SIGNATURE_SIZE
        self._rows_drawn = 0

    def progress(self) -> float | None:
        total = self._metadata.num_rows
        return min(self._rows_drawn / total, 1.0) if total > 0 else None

    def cheapest_column(self) -> str:
        if not self._metadata.num_row_groups:
            return self.columns[0]
        with self.reporting_damage():
            readable = [name for name in self.columns if not self._is_encrypted(name)]
            chunks = self._chunks(self._metadata.row_group(0), readable)
        return min(chunks, key=lambda name: chunks[name].size, default=self.columns[0])

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        self.check_types(requests)
        columns = sorted({column for column, _ in requests}, key=lambda c: self._stored[c].start)
        first_row = 0
        with self.reporting_damage():
            for column in filter(self._is_encrypted, columns):
                raise InputError(
                    f"{self.name}: column {column!r} is encrypted; name the others with --key, "
                    "or write the file again without encryption"
                )
            for number in range(self._metadata.num_row_groups):
                group = self._metadata.row_group(number)
                chunks, rows = self._chunks(group, columns), group.num_rows
                batches = partial(self._read_group, number, first_row, requests, chunks)
                self._rows_drawn, first_row = first_row, first_row + rows
                if rows <= _PIECE_ROWS and sum(size for size, _ in chunks.values()) <= _PIECE_SIZE:
                    self._rows_drawn = first_row
                    yield batches
                    continue
                # A row group can only be read from its start, so a huge one is decoded here.
                for batch in batches():
                    self._rows_drawn += len(batch.arrays[0])
                    yield partial(list, [batch])

    def _is_encrypted(self, column: str) -> bool:
        if not (self._signed and self._metadata.num_row_groups):
            return False
        reader = self._reader(dictionaries=False)
        try:
            next(reader.iter_batches(1, [0], list(self._stored[column]), use_threads=False), None)
        except OSError as error:
            if "crypt" not in str(error):
                raise
            return True
        self._idle[False].append(reader)
        return False

    def _chunks(self, group: Any, columns: list[str]) -> dict[str, _Chunk]:
        """Never of an encrypted column: asking PyArrow about one ends the process."""
        chunks = {}
        for column in columns:
            stored = [group.column(index) for index in self._stored[column]]
            size = sum(chunk.total_uncompressed_size for chunk in stored)
            small = self._may_be_dictionary(column) and size < _DICTIONARY_ROW_SIZE * group.num_rows
            # Delta encodings can be as small, but cannot be read as a dictionary.
            encodings = " ".join(stored[0].encodings) if small else ""
            chunks[column] = _Chunk(size, "DICTIONARY" in encodings and "DELTA" not in encodings)
        return chunks

    def _may_be_dictionary(self, column: str) -> bool:
        return is_text(self.leaves[column].field.type)

    def _read_group(
        self, number: int, first_row: int, requests: Sequence[Request], chunks: dict[str, _Chunk]
    ) -> Iterator[Batch]:
        rows = self._metadata.row_group(number).num_rows
        end = first_row + rows
        kinds: dict[bool, list[str]] = defaultdict(list)
        for column, chunk in chunks.items():
            kinds[chunk.as_dictionary].append(column)
        batch_rows = self._batch_rows(list(chunks.values()), rows)
        with self.reporting_damage():
            parts = [self._read_columns(number, kinds[kind], kind, batch_rows) for kind in kinds]
            for found in zip(*parts, strict=True):
                arrays = {column: array for part in found for column, array in part.items()}
                (length,) = set(map(len, arrays.values()))
                yield self.checked([arrays[column] for column, _ in requests], requests, first_row)
                first_row += length
            if first_row != end:
                raise ValueError(f"row group {number + 1} lacks some of its {rows:,} rows")

    def _batch_rows(self, chunks: list[_Chunk], rows: int) -> int:
        if self.options.long_batches and all(chunk.as_dictionary for chunk in chunks):
            return max(_PIECE_ROWS // len(chunks), _FEWEST_ROWS)
        stored_size = sum(chunk.size for chunk in chunks) // max(rows, 1)
        fewest = min(_FEWEST_ROWS, _PIECE_SIZE // max(stored_size, 1))
        most = _PIECE_ROWS if self.options.long_batches else _BATCH_ROWS
        return max(1, fewest, min(most, _BATCH_SIZE // (8 * len(chunks) + stored_size)))

    def _read_columns(
        self, group: int, columns: list[str], dictionaries: bool, batch_rows: int
    ) -> Iterator[dict[str, pa.Array]]:
        indices = [index for column in columns for index in self._stored[column]]
        reader = self._reader(dictionaries)
        for batch in reader.iter_batches(batch_rows, [group], indices, use_threads=False):
            yield dict(zip(columns, _flattened(batch.columns), strict=True))
        self._idle[dictionaries].append(reader)

    def _reader(self, dictionaries: bool) -> ParquetReader:
        with suppress(IndexError):
            return self._idle[dictionaries].pop()
        texts = filter(self._may_be_dictionary, self.columns) if dictionaries else ()
        reader = ParquetReader()
        reader.open(
            self._file,
            metadata=self._metadata,
            read_dictionary=[self._stored[column].start for column in texts],
            **self._buffering(),
            **_READER_OPTIONS,
        )
        return reader

    def _buffering(self) -> dict[str, int]:
        size = _REMOTE_BUFFER_SIZE if self._remote else _BUFFER_SIZE
        return {"buffer_size": size, "pre_buffer": False}


def _stored_count(type: pa.DataType) -> int:
    """How many of Parquet's own columns hold a value of this type."""
    type = getattr(type, "storage_type", type)
    children = [type.field(index).type for index in range(type.num_fields)]
    return sum(map(_stored_count, children)) if children else 1


def _flattened(arrays: list[pa.Array]) -> Iterator[pa.Array]:
    for array in arrays:
        yield from _flattened(array.flatten()) if pa.types.is_struct(array.type) else [array]


def open_stream(stream: ByteStream, options: ReadOptions) -> Source:
    with reporting_damage(stream.name, "Parquet"):
        return ParquetSource(stream, options)
