"""Whatever holds keys and weights, cut into matching chunks without copying arrays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Set
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from entrosketch.common.arrow import is_arrow_array
from entrosketch.errors import EntrosketchError
from entrosketch.keys.hashing import Hashes, hash_keys, hash_tuples
from entrosketch.keys.text import is_instance_of
from entrosketch.keys.weights import Weights, as_weights, is_number

# Small enough that a chunk's hashes stay in the processor's cache.
CHUNK_ROWS = 1 << 16

_ARROW_SIGNS = ("__arrow_c_stream__", "__arrow_c_array__", "collect_batches")


class Chunk(NamedTuple):
    """Each part is a list, a NumPy array, an Arrow array or `Rows`."""

    keys: Any
    weights: Any | None


class Rows:
    """Columns whose rows are the keys."""

    def __init__(self, columns: list[Any]) -> None:
        self.columns = columns

    def __len__(self) -> int:
        return len(self.columns[0])

    def __getitem__(self, rows: slice) -> Rows:
        return Rows([column[rows] for column in self.columns])


def hashed(chunk: Chunk, seed: int) -> tuple[Hashes, Weights | None]:
    """A row whose weight is null comes out as a missing key."""
    hashes = hash_part(chunk.keys, seed)
    weights = None if chunk.weights is None else as_weights(chunk.weights)
    if weights is not None and weights.present is not None:
        hashes *= weights.present
    return hashes, weights


def hash_part(keys: Any, seed: int) -> Hashes:
    if isinstance(keys, Rows):
        return hash_tuples([hash_part(column, seed) for column in keys.columns], seed)
    return hash_keys(keys, seed)


def chunks_of(keys: Any, weights: Any) -> Iterator[Chunk]:
    if isinstance(keys, str | bytes | bytearray) or not _is_collection(keys):
        raise TypeError(
            f"update takes a collection of keys, not one {type(keys).__name__}; "
            "use add for a single key"
        )
    if isinstance(keys, Mapping):
        if weights is not None:
            raise TypeError("a mapping holds its own weights; pass its keys() to give others")
        keys, weights = keys.keys(), keys.values()
    return _weighted(_parts(keys), weights)


def _weighted(parts: Iterator[Any], weights: Any) -> Iterator[Chunk]:
    if weights is None:
        return (Chunk(part, None) for part in parts)
    if is_number(weights):
        weight = np.asarray(weights)
        return (Chunk(part, np.broadcast_to(weight, len(part))) for part in parts)
    if isinstance(weights, str | bytes | Mapping) or not _is_collection(weights):
        raise TypeError(f"weights must be numbers in the keys' order, not {type(weights).__name__}")
    return (Chunk(*pair) for pair in _aligned([parts, _single(_parts(weights))]))


def paired_chunks(x: Any, y: Any, weights: Any) -> Iterator[Chunk]:
    """Chunks whose keys are `Rows` of two parts, which go together by position."""
    for name, column in (("x", x), ("y", y)):
        if isinstance(column, str | bytes | bytearray | Mapping | Set) or not _is_collection(
            column
        ):
            raise TypeError(
                f"{name} must be a column with a value for each event, not {type(column).__name__}"
            )
    pairs = map(Rows, _aligned([_parts(x), _parts(y)], ("values of x", "values of y")))
    return _weighted(pairs, weights)


def _is_collection(value: object) -> bool:
    protocols = ("__getitem__", *_ARROW_SIGNS)
    if isinstance(value, np.generic):
        return False
    return isinstance(value, Iterable) or any(hasattr(value, name) for name in protocols)


def _single(parts: Iterator[Any]) -> Iterator[Any]:
    for part in parts:
        if isinstance(part, Rows):
            raise TypeError("weights must be one column")
        yield part


def _aligned(
    streams: list[Iterator[Any]], names: tuple[str, str] = ("keys", "weights")
) -> Iterator[list[Any]]:
    """Equal lengths from streams that are cut at different places."""
    rests: list[Any] = [()] * len(streams)
    while True:
        rests = [rest if len(rest) else next(s, ()) for rest, s in zip(rests, streams, strict=True)]
        rows = min(map(len, rests))
        if rows == 0:
            if any(map(len, rests)):
                more = " than ".join(names if len(rests[0]) else names[::-1])
                raise EntrosketchError(f"the lengths differ: there are more {more}")
            return
        yield [rest[:rows] for rest in rests]
        rests = [rest[rows:] for rest in rests]


def _parts(values: Any) -> Iterator[Any]:
    """Parts of 1 to CHUNK_ROWS rows."""
    for column in pieces_of(values):
        for start in range(0, len(column), CHUNK_ROWS):
            yield column[start : start + CHUNK_ROWS]


def pieces_of(values: Any) -> Iterator[Any]:
    """Any container as lists, NumPy arrays, Arrow arrays or `Rows`, of any lengths."""
    if isinstance(values, np.ndarray):
        if values.ndim != 1:
            raise TypeError(
                f"expected a one-dimensional array, not shape {values.shape}; "
                "use ravel() to count each value, or map(tuple, array) to count rows"
            )
        yield values
    elif isinstance(values, list) or is_arrow_array(values):
        yield values
    elif _is_pandas(values):
        yield from _pandas_columns(values)
    elif any(hasattr(values, name) for name in _ARROW_SIGNS):
        yield from _arrow_columns(values)
    else:
        items = iter(values)
        while part := list(islice(items, CHUNK_ROWS)):
            yield part


def one_or_rows(columns: list[Any]) -> Any:
    """One column stands for itself; several make tuples."""
    if not columns:
        raise TypeError("rows with no columns cannot be keys")
    return columns[0] if len(columns) == 1 else Rows(columns)


def _is_pandas(values: object) -> bool:
    return is_instance_of(values, "pandas", "DataFrame", "Series", "Index") or is_instance_of(
        values, "pandas.api.extensions", "ExtensionArray"
    )


def _pandas_columns(values: Any) -> Iterator[Any]:
    """Not by the Arrow protocol, which would add a frame's index and turn NaN weights to nulls."""
    if is_instance_of(values, "pandas", "DataFrame"):
        yield from map(one_or_rows, _aligned([_parts(column) for _, column in values.items()]))
    elif isinstance(values.dtype, np.dtype):
        yield np.asarray(values)
    else:
        import pyarrow as pa

        try:
            converted = pa.array(values)
        except (pa.ArrowException, UnicodeError, OverflowError):  # categories of mixed types
            converted = np.asarray(values, dtype=object)
        yield from pieces_of(converted)


def _arrow_columns(values: Any) -> Iterator[Any]:
    import pyarrow as pa

    if isinstance(values, pa.ChunkedArray):
        yield from values.iterchunks()
    elif hasattr(values, "collect_batches"):  # a Polars query
        for frame in values.collect_batches():
            yield from _arrow_columns(frame)
    elif is_instance_of(values, "polars", "DataFrame", "Series") and not _has_arrow_type(values):
        yield from pieces_of(iter(values) if hasattr(values, "dtype") else _polars_rows(values))
    elif not hasattr(values, "__arrow_c_stream__"):
        yield pa.array(values)
    else:
        try:
            batches = None if hasattr(values, "dtype") else pa.RecordBatchReader.from_stream(values)
        except pa.ArrowInvalid:  # a stream of plain arrays
            batches = None
        if batches is None:
            yield from pa.chunked_array(values).iterchunks()
        else:
            yield from (one_or_rows(batch.columns) for batch in batches)


def _has_arrow_type(values: Any) -> bool:
    """Polars has types of its own, which Arrow refuses or would read as raw pointers."""
    kinds = str([values.dtype] if hasattr(values, "dtype") else values.dtypes)
    return "Int128" not in kinds and "Object" not in kinds


def _polars_rows(frame: Any) -> Iterator[Any]:
    rows: Iterable[Any] = frame.to_series() if frame.width == 1 else frame.iter_rows()
    return iter(rows)
