"""Columns of keys as Arrow arrays, and the addresses in them."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.common.arrow import from_numpy, take, validity_of, values_of
from entrosketch.keys.address_type import AddressType
from entrosketch.keys.chunks import Rows, hash_part, pieces_of
from entrosketch.keys.hashing import Hashes
from entrosketch.keys.labels import label_of, labels_of
from entrosketch.keys.text import is_instance_of, make_plain

_ADDRESS_BYTES = np.dtype("V16")


class KeyColumn:
    """A caller's whole column, in any container, read by the rules of a sketch's `update`."""

    def __init__(self, values: Any) -> None:
        if isinstance(values, str | bytes | bytearray):
            raise TypeError("a column holds one value for each event, not a single text")
        self._pieces = list(pieces_of(values)) or [[]]

    def __len__(self) -> int:
        return sum(map(len, self._pieces))

    def hashes(self, seed: int) -> Hashes:
        parts = [hash_part(piece, seed) for piece in self._pieces]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def names(self) -> pa.Array:
        """One array for `labels_of` and `addresses_of`. It is for showing keys, not for hashing."""
        arrays = [_names(piece) for piece in self._pieces]
        if any(array.type != arrays[0].type for array in arrays[1:]):
            arrays = [_texts(labels_of(array)) for array in arrays]
        return arrays[0] if len(arrays) == 1 else pa.concat_arrays(arrays)


def _names(piece: Any) -> pa.Array:
    if isinstance(piece, Rows):
        return _texts(zip(*(_names(column).to_pylist() for column in piece.columns), strict=True))
    if isinstance(piece, pa.Array) or (type(piece) is np.ndarray and piece.dtype.kind in "iuf"):
        return as_arrow(piece)
    if type(piece) is np.ndarray and piece.dtype == np.bool_:
        return take(_texts([False, True]), piece.astype(np.int64))
    # Left to guess, Arrow would turn True beside 2.5 into 1.0, and refuse most other mixtures.
    if set(map(type, piece)) - {type(None)} in ({str}, {np.str_}, {int}):
        return as_arrow(piece)
    return _texts(piece)


def _texts(keys: Iterable[object]) -> pa.Array:
    return pa.array([make_plain(label_of(key)) for key in keys], pa.large_binary())


def as_arrow(column: Any) -> pa.Array:
    """One array, whose parts can be taken without keeping the whole alive."""
    if isinstance(column, np.ndarray) and type(column) is np.ndarray and column.ndim == 1:
        if not column.dtype.isnative:
            column = column.astype(column.dtype.newbyteorder("="))
        elif column.dtype.kind in "iuf":
            return from_numpy(column)
        elif column.dtype.kind == "T":  # Arrow does not know NumPy's StringDType
            column = column.astype(object)
    if is_instance_of(column, "polars", "Series"):
        column = pa.chunked_array(column)
    elif not isinstance(column, pa.Array | pa.ChunkedArray):
        column = _converted(column)
    return _plain(column)


def _converted(column: Any) -> pa.Array:
    if isinstance(column, str | bytes):
        raise TypeError("a column holds one value for each event, not a single text")
    values = column if hasattr(column, "__len__") else list(column)
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, UnicodeError):
        return _texts(values)  # addresses, and values of mixed types


def is_text_or_bytes(arrow_type: pa.DataType) -> bool:
    return arrow_type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _plain(array: pa.Array) -> pa.Array:
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if pa.types.is_dictionary(array.type):
        return _plain(array.dictionary).take(array.indices)
    if array.type == pa.string_view():
        return array.cast(pa.large_string())
    if array.type == pa.binary_view():
        return array.cast(pa.large_binary())
    return array


def addresses_of(array: pa.Array | None) -> NDArray[np.void] | None:
    """Sixteen bytes a row, zero where it is no address; None for a type that holds none."""
    if array is None:
        return None
    if isinstance(array.type, AddressType):
        addresses = values_of(array, _ADDRESS_BYTES)
    elif is_text_or_bytes(array.type) and len(array):
        wide = array.type in (pa.large_string(), pa.large_binary())
        _, offsets, text = array.buffers()
        offsets = np.frombuffer(offsets, np.int64 if wide else np.int32)
        offsets = offsets[array.offset : array.offset + len(array) + 1].astype(np.int64)
        addresses = np.empty(len(array), _ADDRESS_BYTES)
        _native.parse_addresses(text or b"", offsets.data, addresses.data)
    else:
        return None
    if (present := validity_of(array)) is not None:
        addresses = addresses.copy()
        addresses[~present] = bytes(16)
    return addresses
