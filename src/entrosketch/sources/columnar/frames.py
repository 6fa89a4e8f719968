"""Tables in memory: pandas, Polars, Arrow and DuckDB. Only the columns asked for are converted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from entrosketch.errors import InputError
from entrosketch.keys.labels import label_of
from entrosketch.keys.text import is_instance_of, is_null
from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.columnar.batches import BatchedSource
from entrosketch.sources.columnar.typed_table import reporting_damage, value_type

_FETCHED_ROWS = 1 << 17


def open_frame(frame: Any, name: str, options: ReadOptions) -> Source:
    with reporting_damage(name, None):
        if is_instance_of(frame, "pandas", "Series") or is_instance_of(frame, "polars", "Series"):
            frame = frame.to_frame()
        if is_instance_of(frame, "pandas", "DataFrame"):
            columns = [(label, frame.iloc[:, at]) for at, label in enumerate(frame.columns)]
            levels = [level for level in frame.index.names if level not in (None, *frame.columns)]
            index = [(level, frame.index.get_level_values(level)) for level in levels]
            return _Columns(name, columns, index, options)
        if isinstance(frame, np.ndarray):
            frame = {field: frame[field] for field in frame.dtype.names or ()}
        if isinstance(frame, Mapping):
            return _Columns(name, list(frame.items()), [], options)
        if isinstance(frame, pa.ChunkedArray):
            return _Columns(name, [("", frame)], [], options)
        return _Streamed(frame, name, options)


class _Streamed(BatchedSource):
    """Whatever hands over Arrow batches. A query runs only when its rows are wanted."""

    def __init__(self, frame: Any, name: str, options: ReadOptions) -> None:
        self._frame = frame
        self._reader = None
        if is_instance_of(frame, "polars", "DataFrame"):
            frame = frame.lazy()
        if is_instance_of(frame, "polars", "LazyFrame"):
            # Arrow has no integers so wide, and a key equals its text.
            wide = (
                name for name, kind in frame.collect_schema().items() if "Int128" in str(kind)[:7]
            )
            self._frame = frame = frame.cast(dict.fromkeys(wide, str))
            schema = pa.table(frame.clear().collect()).schema
        elif is_instance_of(frame, "duckdb", "DuckDBPyRelation"):
            schema = pa.table(frame.limit(0)).schema
        elif isinstance(frame, pa.Table | pa.RecordBatch) or hasattr(frame, "to_batches"):
            schema = frame.schema
        else:
            self._reader = pa.RecordBatchReader.from_stream(frame)
            schema = self._reader.schema
        super().__init__(name, "frame", schema, options)
        self._names = schema.names
        self.by_columns = isinstance(frame, pa.Table | pa.RecordBatch)

    def batches(self, fields: list[int]) -> Iterator[Sequence[pa.Array]]:
        frame, names = self._frame, [self._names[at] for at in fields]
        batches: Iterator[pa.RecordBatch]
        if self._reader is not None:
            batches = (batch.select(fields) for batch in self._reader)
        elif is_instance_of(frame, "polars", "LazyFrame"):
            batches = self._polars_batches(fields)
        elif is_instance_of(frame, "duckdb", "DuckDBPyRelation"):
            query = frame.project(", ".join(f"#{at + 1}" for at in fields))
            batches = pa.RecordBatchReader.from_stream(query)
        elif isinstance(frame, pa.RecordBatch):
            batches = iter([frame.select(fields)])
        elif isinstance(frame, pa.Table):
            # Not through the C interface, where PyArrow 23 crashes on some string views.
            batches = frame.select(fields).to_batches()
        else:
            batches = frame.to_batches(columns=names)
        return (batch.columns for batch in batches)

    def _polars_batches(self, fields: list[int]) -> Iterator[pa.RecordBatch]:
        import polars

        query = self._frame.select(polars.nth(fields))
        for name, kind in query.collect_schema().items():
            if kind == polars.Object:  # it would be handed over as addresses in memory
                raise InputError(f"{self.name}: column {name!r} holds Python objects; cast it")
        streams = hasattr(query, "collect_batches")
        for part in (
            query.collect_batches(chunk_size=_FETCHED_ROWS) if streams else [query.collect()]
        ):
            yield from pa.table(part).to_batches()


class _Columns(BatchedSource):
    """Labelled columns of any container. A named index can be asked for, but is no default key."""

    by_columns = True

    def __init__(
        self,
        name: str,
        columns: list[tuple[Any, Any]],
        index: list[tuple[Any, Any]],
        options: ReadOptions,
    ) -> None:
        self._place = name
        self._labels = labels = [label for label, _ in columns + index]
        self._values = [values for _, values in columns + index]
        self._arrays: dict[int, pa.ChunkedArray] = {}
        self._own = len(columns)
        if len(set(map(len, self._values))) > 1:
            raise InputError(f"{name}: its columns differ in length")
        # Only the fields of records must be known beforehand.
        types = (
            self._array(at).type if _holds_records(values) else pa.null()
            for at, values in enumerate(self._values)
        )
        names = (".".join(map(str, x)) if isinstance(x, tuple) else str(x) for x in labels)
        super().__init__(name, "frame", pa.schema(zip(names, types, strict=True)), options)

    def resolve(self, column: str | int) -> str:
        # In a frame whose labels are 0, 1, 2, the number 1 means the label.
        return str(column) if str(column) in self.leaves else super().resolve(column)

    def default_keys(self) -> list[str]:
        return [key for key in super().default_keys() if self.leaves[key].indices[0] < self._own]

    def key_type(self, column: str) -> pa.DataType:
        way = self.leaves[column].indices
        return super().key_type(column) if way[1:] else value_type(self._array(way[0]).type)

    def batches(self, fields: list[int]) -> Iterator[Sequence[pa.Array]]:
        table = pa.table([self._array(at) for at in fields], list(map(str, fields)))
        return (batch.columns for batch in table.to_batches())

    def _array(self, at: int) -> pa.ChunkedArray:
        if at not in self._arrays:
            try:
                array = _converted(self._values[at])
            except TypeError as error:
                raise InputError(f"{self._place}: column {self._labels[at]!r}: {error}") from None
            self._arrays[at] = array if hasattr(array, "chunks") else pa.chunked_array([array])
        return self._arrays[at]


def _is_of_objects(values: Any) -> bool:
    return isinstance(values, list | tuple) or getattr(values, "dtype", None) == np.dtype(object)


def _holds_records(values: Any) -> bool:
    if not _is_of_objects(values):
        return isinstance(getattr(values, "type", None), pa.StructType)
    present = (value for value in values if not (is_null(value) or isinstance(value, float)))
    return isinstance(next(present, None), dict)


def _converted(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if is_instance_of(values, "polars", "Series"):
        return pa.chunked_array(values)
    if hasattr(values, "sparse"):
        values = values.sparse.to_dense()
    kind = getattr(values, "dtype", None)
    if str(getattr(getattr(kind, "categories", kind), "dtype", kind)).startswith(
        ("period", "interval")
    ):
        values = values.astype("string")  # as pandas writes them; Arrow would keep bare numbers
    try:
        array = pa.array(values, from_pandas=True)
        # Left to guess among objects, Arrow takes True beside 2.5 for 1.0, and a time for its date.
        guessed = _is_of_objects(values) and array.type != pa.string()
        if not guessed or len({type(value) for value in values if _label(value)}) < 2:
            return array
        if all(type(value) in (int, float) or is_null(value) for value in values):
            return array
        if pa.types.is_nested(array.type):
            return array
    except (pa.ArrowException, OverflowError, UnicodeError, TypeError):
        pass
    # A key equals its text, so mixed values and addresses can go as that.
    texts = (label and label.encode(errors="backslashreplace") for label in map(_label, values))
    return pa.array(texts, pa.large_binary()).view(pa.large_string())


def _label(value: Any) -> str | None:
    return label_of(value.tolist() if isinstance(value, np.ndarray) else value)
