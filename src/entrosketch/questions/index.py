"""Numbering distinct 64-bit values, in the order in which they first come."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native

Numbers = NDArray[np.int64]


class Index:
    def __init__(self) -> None:
        self._native = _native.Index()

    def add(self, values: NDArray[Any]) -> tuple[Numbers, Numbers]:
        """Each value's number, and the rows at which the new ones first came."""
        numbers, firsts = np.empty(len(values), np.int64), np.empty(len(values), np.int64)
        new = self._native.add(np.ascontiguousarray(values), numbers, firsts)
        return numbers, firsts[:new]

    def find(self, values: NDArray[Any]) -> Numbers:
        """Each value's number, or -1."""
        numbers = np.empty(len(values), np.int64)
        self._native.find(np.ascontiguousarray(values), numbers)
        return numbers


def numbered(first: NDArray[Any], *others: NDArray[Any]) -> tuple[Numbers, Numbers]:
    """A number from 0 for each distinct row of these columns, and the first place of each."""
    numbers, firsts = Index().add(_words(first))
    for column in map(_words, others):
        if not np.array_equal(column, column[firsts][numbers]):
            own, own_firsts = Index().add(column)
            numbers, firsts = Index().add(numbers * len(own_firsts) + own)
    return numbers, firsts


def _words(column: NDArray[Any]) -> Numbers:
    return column.view(np.int64) if column.itemsize == 8 else column.astype(np.int64)
