"""Moving between Arrow and NumPy by buffers. PyArrow's own conversions import pandas."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

Mask = NDArray[np.bool_]


def _unpack(bitmap: pa.Buffer, array: pa.Array) -> Mask:
    bits = np.unpackbits(np.frombuffer(bitmap, np.uint8), bitorder="little")
    return bits[array.offset : array.offset + len(array)].view(np.bool_)


def pack(mask: Mask) -> pa.Buffer:
    return pa.py_buffer(np.packbits(mask, bitorder="little"))


def present(array: pa.Array) -> Mask:
    if not array.null_count:
        return np.ones(len(array), np.bool_)
    return _unpack(array.buffers()[0], array)


def true_rows(booleans: pa.Array) -> Mask:
    return _unpack(booleans.buffers()[1], booleans) & present(booleans)


def values_of(array: pa.Array, dtype: type[np.generic]) -> NDArray[Any]:
    """The values of a fixed-width array. Those of missing rows mean nothing."""
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def keep_rows(array: pa.Array, mask: Mask) -> pa.Array:
    return array.filter(pa.Array.from_buffers(pa.bool_(), len(mask), [None, pack(mask)]))


def blank_out(array: pa.Array, mask: Mask) -> pa.Array:
    """A flat array with the masked rows made missing."""
    valid = np.concatenate([np.zeros(array.offset, np.bool_), present(array) & ~mask])
    buffers = [pack(valid), *array.buffers()[1:]]
    return pa.Array.from_buffers(array.type, len(array), buffers, offset=array.offset)


def string_bytes(strings: pa.Array) -> bytes:
    """The values of a string array, joined."""
    _, offsets, values = strings.buffers()
    bounds = np.frombuffer(offsets, np.int32, strings.offset + len(strings) + 1)
    return bytes(memoryview(values or b"")[bounds[strings.offset] : bounds[-1]])
