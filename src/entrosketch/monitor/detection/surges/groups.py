"""Some of a window's rows, grouped by a key, with what the tests count in each group."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch.monitor.sampling.rows import Floats, Keys, Mask, combined
from entrosketch.monitor.traffic.feed import Traffic
from entrosketch.questions.index import numbered

# This bounds the work for one window. A group that is not among so many is too small to matter.
_MOST_GROUPS = 100


def key_of(test: str, key: int = 0) -> int:
    """Keys of different tests are kept apart, alike in every process."""
    return (key + (zlib.crc32(test.encode()) << 32)) % 2**64


class RowGroups:
    def __init__(self, test: str, traffic: Traffic, picked: Mask, keys: Keys) -> None:
        self._size = len(picked)
        self._traffic = traffic
        self.places = picked.nonzero()[0]
        self._row_keys = keys[self.places] + np.uint64(key_of(test))
        self._numbers, firsts = numbered(self._row_keys)
        self.keys = self._row_keys[firsts]
        self.examples = self.places[firsts]

    def total(self, values: NDArray[Any]) -> Floats:
        return np.bincount(self._numbers, values[self.places]).astype(np.float64, copy=False)

    def sizes(self) -> NDArray[np.int64]:
        return np.bincount(self._numbers)

    def distinct(self, peers: Keys) -> tuple[Floats, Floats]:
        """How many distinct peers each group has, and how many of those the sample holds.

        A peer that is seen once stands for as many as its row does, unless its flow goes on.
        """
        numbers, firsts = numbered(combined(self._row_keys, peers[self.places]))
        t, places = self._traffic, self.places[firsts]
        seen = np.minimum(np.bincount(numbers, t.paces[self.places]), 1)
        once = (np.bincount(numbers) == 1) & ~t.rows["ongoing"][places]
        scales = np.where(once, t.rows["scale"][places], 1)
        groups = self._numbers[firsts]
        return np.bincount(groups, seen * scales), np.bincount(groups, seen)  # type: ignore[return-value]

    def mask(self, group: int) -> Mask:
        rows = np.zeros(self._size, np.bool_)
        rows[self.places[self._numbers == group]] = True
        return rows

    def largest(
        self, amounts: Floats, least: float
    ) -> Iterator[tuple[int, int, Callable[[], Mask]]]:
        """The number, the key and the rows of each group whose amount is at least `least`."""
        groups = (amounts >= least).nonzero()[0]
        if len(groups) > _MOST_GROUPS:
            groups = groups[np.argsort(-amounts[groups], kind="stable")[:_MOST_GROUPS]]
        for group, key in zip(groups.tolist(), self.keys[groups].tolist(), strict=True):
            yield group, key, partial(self.mask, group)


def trimmed(amounts: Floats, rank: int) -> float:
    """Their sum, if none counts for more than the one of that rank; 0 if there are fewer."""
    if len(amounts) < rank:
        return 0
    return float(np.minimum(amounts, np.partition(amounts, -rank)[-rank]).sum())
