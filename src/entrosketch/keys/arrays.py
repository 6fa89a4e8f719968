"""Hashing lists, NumPy arrays and buffers of text. PyArrow is not loaded unless it is needed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.common.arrow import from_numpy
from entrosketch.keys.text import in_known_unit, make_plain

if TYPE_CHECKING:
    import pyarrow as pa

Hashes = NDArray[np.uint64]

_LAYOUTS = {
    "i": _native.LAYOUT_SIGNED,
    "u": _native.LAYOUT_UNSIGNED,
    "S": _native.LAYOUT_PADDED_BYTES,
    "U": _native.LAYOUT_PADDED_UCS4,
}


def hash_objects(keys: Any, seed: int) -> Hashes:
    hashes = np.empty(len(keys), np.uint64)
    _native.hash_objects(hashes, seed, keys, make_plain)
    return hashes


def hash_tuples(parts: Sequence[Hashes], seed: int) -> Hashes:
    """The hashes of rows, from the hashes of one or more columns."""
    if not parts:
        raise TypeError("rows with no columns cannot be keys")
    hashes = np.empty(len(parts[0]), np.uint64)
    for index, part in enumerate(parts):
        _native.hash_tuple_parts(hashes, seed, part, index == 0)
    return hashes


def hash_fixed(values: NDArray[Any], seed: int, layout: int, per_second: int = 1) -> Hashes:
    hashes = np.empty(len(values), np.uint64)
    values = np.ascontiguousarray(values)
    _native.hash_fixed(hashes, seed, layout, values, values.itemsize, per_second)
    return hashes


def hash_strings(array: pa.Array, seed: int, *, numerals: bool = False) -> Hashes:
    """Every slot of an Arrow array of strings or bytes, whatever a null one happens to hold."""
    _, offsets, data = array.buffers()
    large = str(array.type).startswith("large")
    hashes = np.empty(len(array), np.uint64)
    offsets = memoryview(offsets)[array.offset * (8 if large else 4) :]
    _native.hash_strings(hashes, seed, offsets, large, data or b"", numerals)
    return hashes


def hash_numerals(numbers: pa.Array, seed: int) -> Hashes:
    """Floats and decimals. Arrow finds their shortest digits; the kernel fixes the layout."""
    return hash_strings(numbers.cast("string"), seed, numerals=True)


def hash_numpy(values: NDArray[Any], seed: int) -> Hashes:
    if values.dtype.names:
        return hash_tuples([hash_numpy(values[name], seed) for name in values.dtype.names], seed)
    if values.ndim != 1:
        raise TypeError("each field of an array of records must hold one value")
    if type(values) is not np.ndarray and isinstance(values, np.ma.MaskedArray):
        hashes = hash_numpy(values.data, seed)
        hashes[np.ma.getmaskarray(values)] = 0
        return hashes
    kind = values.dtype.kind
    if kind in "OT":
        return hash_objects(values.tolist(), seed)
    if not values.dtype.isnative:
        values = values.astype(values.dtype.newbyteorder("="))
    if kind in _LAYOUTS:
        return hash_fixed(values, seed, _LAYOUTS[kind])
    if kind == "b":
        true, false = hash_objects([True, False], seed)
        return np.asarray(np.where(values, true, false), np.uint64)
    if kind == "f":
        return _hash_floats(values, seed)
    if kind in "Mm":
        return _hash_times(values, seed)
    raise TypeError(f"an array of {values.dtype} cannot hold keys")


def _hash_floats(values: NDArray[np.floating], seed: int) -> Hashes:
    if values.itemsize > 8:
        return hash_objects(list(values), seed)
    with np.errstate(invalid="ignore"):  # widening a signalling NaN
        doubles = values.astype(np.float64, copy=False)
    # A narrower float has shorter digits than the double that it widens to.
    layout = _native.LAYOUT_SHORT_FLOAT if values.itemsize == 8 else _native.LAYOUT_WHOLE_FLOAT
    hashes = hash_fixed(doubles, seed, layout)
    fractional = (hashes == 0) & ~np.isnan(doubles)
    if fractional.any():
        rest = values[fractional].astype(np.promote_types(values.dtype, np.float32), copy=False)
        hashes[fractional] = hash_numerals(from_numpy(rest), seed)
    return hashes


def _hash_times(values: NDArray[Any], seed: int) -> Hashes:
    values, per_second = in_known_unit(values)
    if per_second is None:
        return hash_fixed(values.view(np.int64), seed, _native.LAYOUT_DATE)
    layout = _native.LAYOUT_TIMESTAMP if values.dtype.kind == "M" else _native.LAYOUT_DURATION
    return hash_fixed(values.view(np.int64), seed, layout, per_second)
