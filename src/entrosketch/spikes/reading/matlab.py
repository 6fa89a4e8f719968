"""MATLAB's variables as arrays: a cell array holds arrays, and a struct's field is `name.field`."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.spikes.reading.grids import ragged, stacked
from entrosketch.spikes.reading.hdf5 import open_hdf5
from entrosketch.spikes.reading.recording import is_vector
from entrosketch.spikes.reading.variables import Arrays

# Far deeper than labs nest their structs; it stops a file whose references form a ring.
_DEEPEST = 16
# A sparse raster is made dense, at a byte or two a bin.
_MOST_SPARSE_BINS = 2 * 10**9

Value = NDArray[Any] | dict[str, Any] | None
"""Numbers, text, cells of values, a struct, or None for anything else."""


def is_matlab(head: bytes) -> bool:
    return head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI")


def load_matlab(path: str, head: bytes) -> Arrays:
    if head.startswith(b"MATLAB 7.3"):
        with open_hdf5(path, "a MATLAB 7.3 file") as file:
            values = {n: _stored(file, item, 0) for n, item in file.items() if n[0] != "#"}
    else:
        values = _load_old(path)
    return dict(_flattened(values, ""))


def _load_old(path: str) -> dict[str, Value]:
    from scipy.io import loadmat

    try:
        with warnings.catch_warnings(action="ignore"):
            loaded = loadmat(path, appendmat=False)
        return {name: _loaded(value, 0) for name, value in loaded.items() if name[0] != "_"}
    except MemoryError:
        raise
    except Exception as error:  # SciPy has a dozen kinds for a damaged file
        raise InputError(f"{path}: cannot be read as a MATLAB file: {error}") from None


def _loaded(value: Any, depth: int) -> Value:
    if hasattr(value, "toarray"):
        return _dense(value)
    if not isinstance(value, np.ndarray) or depth > _DEEPEST:
        return None
    if value.dtype.names:
        fields = {name: _loaded(value[name], depth + 1) for name in value.dtype.names}
        return fields
    if value.dtype == object:
        return _cells([_loaded(cell, depth + 1) for cell in value.flat], value.shape)
    return value if value.dtype.kind in "biufU" else None


def _stored(file: Any, item: Any, depth: int) -> Value:
    """MATLAB writes its arrays with their axes in reverse."""
    if depth > _DEEPEST:
        return None
    if "MATLAB_sparse" in item.attrs:
        from scipy.sparse import csc_array

        shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
        parts: list[Any] = [item[name][:] if name in item else [] for name in ("data", "ir", "jc")]
        matrix = csc_array(tuple(parts), shape)
        matrix.check_format()
        return _dense(matrix)
    if hasattr(item, "keys"):
        return {name: _stored(file, field, depth + 1) for name, field in item.items()}
    if item.attrs.get("MATLAB_empty"):
        return np.empty(0)
    if "MATLAB_object_decode" in item.attrs:
        return None
    array = np.asarray(item[()]).T
    if item.attrs.get("MATLAB_class") == b"char":
        return np.array(["".join(map(chr, row)) for row in array.reshape(len(array), -1)])
    if array.dtype == object:
        return _cells([_stored(file, file[cell], depth + 1) for cell in array.flat], array.shape)
    return array if array.dtype.kind in "biuf" else None


def _dense(matrix: Any) -> NDArray[Any]:
    if matrix.shape[0] * matrix.shape[1] > _MOST_SPARSE_BINS:
        raise ValueError(f"a sparse array has more than {_MOST_SPARSE_BINS:,} entries")
    small = matrix.data.astype(np.float64).clip(0, 255).astype(np.uint8)
    dense: NDArray[Any] = (
        matrix.astype(np.uint8) if (small == matrix.data).all() else matrix
    ).toarray()
    return dense


def _cells(values: list[Any], shape: tuple[int, ...]) -> Value:
    """Cells of vectors are trains. Cells of cells, or of matrices, gain their axes."""
    if len(values) == 1:
        first: Value = values[0]
        return first
    if values and all(isinstance(value, dict) for value in values):
        shared = [name for name in values[0] if all(name in value for value in values)]
        return {name: _cells([value[name] for value in values], shape) for name in shared}
    if not values or not all(isinstance(value, np.ndarray) for value in values):
        return None
    if any(value.dtype.kind == "U" for value in values):
        return np.array([" ".join(map(str, value.flat)) for value in values]).reshape(shape)
    if all(map(is_vector, values)):
        return ragged([value.ravel() for value in values]).reshape(shape)
    grid = stacked(values)
    return None if grid is None else grid.reshape(shape + grid.shape[1:])


def _flattened(values: dict[str, Any], prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif value is not None:
            yield prefix + name, value
