"""Weights in fixed point, with 64 bits on each side, so that sums are exact in any order."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.common.arrow import bits_of, is_arrow_array, validity_of, values_of
from entrosketch.errors import EntrosketchError, WeightOverflowError
from entrosketch.keys.text import is_null

FRACTION_SCALE = 2.0**-64

# Below this, rounding to 2^-64 leaves a weight fewer than 24 bits.
_TINY = 2.0**-40


@dataclass(frozen=True, slots=True)
class Weights:
    """Each weight is `whole + fraction / 2**64`."""

    whole: NDArray[np.int64]
    fraction: NDArray[np.uint64] | None = None
    present: NDArray[np.bool_] | None = None
    """False where the weight was null. Such a weight is 0 here."""

    def __len__(self) -> int:
        return len(self.whole)

    def __getitem__(self, rows: slice | NDArray[Any]) -> Weights:
        return Weights(
            self.whole[rows],
            None if self.fraction is None else self.fraction[rows],
            None if self.present is None else self.present[rows],
        )


def as_weights(column: Any) -> Weights:
    """Check and convert a list, a NumPy array or an Arrow array of numbers."""
    values, present = numbers_of(column)
    if present is not None:
        values = np.where(present, values, 0)
    if values.dtype.kind == "f":
        return Weights(*_split(np.require(values, np.float64, ["C", "A"])), present)
    if values.dtype.kind not in "iub":
        raise TypeError(f"weights must be numbers, not {values.dtype}")
    if values.dtype.kind == "u" and len(values) and int(values.max()) >= 2**63:
        raise _too_large(values.max())
    return Weights(np.require(values, np.int64, ["C", "A"]), None, present)


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal | np.bool_) and not isinstance(value, np.timedelta64)


def numbers_of(column: Any) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """The values, and which of them are present; None if all are."""
    if is_arrow_array(column):
        return _arrow_numbers(column)
    if not isinstance(column, np.ndarray):
        return _object_numbers(column)
    if type(column) is not np.ndarray and isinstance(column, np.ma.MaskedArray):
        return column.data, ~np.ma.getmaskarray(column)
    return _object_numbers(column.tolist()) if column.dtype == object else (column, None)


def _arrow_numbers(array: Any) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    import pyarrow as pa

    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_decimal(array.type):
        # By way of text, which rounds correctly, as float(Decimal) does.
        array = array.cast(pa.string()).cast(pa.float64())
    if pa.types.is_null(array.type) or not len(array):
        return np.zeros(len(array), np.int64), np.zeros(len(array), np.bool_)
    if pa.types.is_boolean(array.type):
        return bits_of(array, 1), validity_of(array)
    if pa.types.is_integer(array.type) or pa.types.is_floating(array.type):
        return values_of(array), validity_of(array)
    raise TypeError(f"weights must be numbers, not {array.type}")


def _object_numbers(items: list[Any]) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    present = None
    if not set(map(type, items)) <= {int, float}:
        present = np.array([not is_null(item) for item in items], np.bool_)
        items = [0 if is_null(item) else item for item in items]
        for item in items:
            if not is_number(item):
                raise TypeError(f"weights must be numbers, not {type(item).__name__}")
    try:
        # No sketch takes a weight above 2^53, so doubles lose nothing that matters.
        values = np.array(items)
        return (values.astype(np.float64) if values.dtype == object else values), present
    except OverflowError:
        raise WeightOverflowError("a weight is too large") from None


def _split(values: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.uint64] | None]:
    whole, fraction = np.empty(len(values), np.int64), np.empty(len(values), np.uint64)
    converted = _native.split_weights(values, whole, fraction)
    if converted < len(values):
        refused = values[converted]
        if np.isfinite(refused):
            raise _too_large(refused)
        raise EntrosketchError(f"a weight must be finite, not {refused}")
    vanished = np.count_nonzero(values) > np.count_nonzero(whole.view(np.uint64) | fraction)
    if vanished or (len(values) and 0 < max(values.max(), -values.min()) < _TINY):
        harm = "makes some of these 0, so that their keys are not counted"
        warnings.warn(
            f"weights are rounded to multiples of 2^-64, which "
            f"{harm if vanished else 'distorts ones this small'}; scale them all up, which leaves "
            "the entropy as it is",
            RuntimeWarning,
            stacklevel=2,
        )
    return whole, fraction if fraction.any() else None


def _too_large(weight: object) -> WeightOverflowError:
    return WeightOverflowError(f"the weight {weight} is too large")
