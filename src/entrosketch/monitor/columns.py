"""Moving between Arrow and NumPy, without the conversions that would import pandas."""

import ipaddress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import DTypeLike, NDArray

from entrosketch import _native
from entrosketch.sources.address_type import AddressType

_ADDRESS_BYTES = np.dtype("V16")
_LONGEST_LABEL = 500


def values_of(array: pa.Array, dtype: DTypeLike) -> NDArray[Any]:
    """A view of a fixed-width array. What lies under a null is arbitrary."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def present(array: pa.Array) -> NDArray[np.bool_]:
    """Where the array is not null."""
    if array.null_count in (0, len(array)):
        return np.full(len(array), not array.null_count)
    bits = np.unpackbits(np.frombuffer(array.buffers()[0], np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)


def to_arrow(values: NDArray[Any], arrow_type: pa.DataType) -> pa.Array:
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(arrow_type, len(values), [None, buffer])


def take(array: pa.Array, places: NDArray[np.int64]) -> pa.Array:
    return array.take(to_arrow(places, pa.int64()))


def is_text(arrow_type: pa.DataType) -> bool:
    return arrow_type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def plain(array: pa.Array) -> pa.Array:
    """One array whose parts can be taken without keeping the whole alive."""
    if isinstance(array, pa.ChunkedArray):
        array = array.combine_chunks()
    if pa.types.is_dictionary(array.type):
        return plain(array.dictionary).take(array.indices)
    if array.type == pa.string_view():
        return array.cast(pa.large_string())
    if array.type == pa.binary_view():
        return array.cast(pa.large_binary())
    return array


def addresses_of(array: pa.Array) -> NDArray[np.void] | None:
    """Sixteen bytes a row, zero where it is no address; None for a type that holds none."""
    if isinstance(array.type, AddressType):
        addresses = values_of(array, _ADDRESS_BYTES)
    elif is_text(array.type) and len(array):
        wide = array.type in (pa.large_string(), pa.large_binary())
        _, offsets, text = array.buffers()
        offsets = np.frombuffer(offsets, np.int64 if wide else np.int32)
        offsets = offsets[array.offset : array.offset + len(array) + 1].astype(np.int64)
        addresses = np.empty(len(array), _ADDRESS_BYTES)
        _native.parse_addresses(memoryview(text or b""), offsets.data, addresses.data)
    else:
        return None
    if array.null_count:
        addresses = addresses.copy()
        addresses[~present(array)] = bytes(16)
    return addresses


def label(array: pa.Array, place: int) -> str:
    """The text of one key."""
    if isinstance(array.type, AddressType):
        address = ipaddress.IPv6Address(array.storage[place].as_py())
        return str(address.ipv4_mapped or address)
    if is_text(array.type):
        value = array[place].as_buffer().to_pybytes().decode(errors="backslashreplace")
    else:
        value = array[place].as_py()
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    return text if len(text) <= _LONGEST_LABEL else text[:_LONGEST_LABEL] + "…"
