"""Typed tables that come as one record batch after another."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial

import pyarrow as pa

from entrosketch.sources.base import Batch, Piece, Request
from entrosketch.sources.columnar.typed_table import ColumnarSource, descend

_BATCH_ROWS = 1 << 17
# A wide table's pieces are shorter, so that their hashes stay a few megabytes.
_BATCH_VALUES = 1 << 21
_FEWEST_ROWS = 1 << 12


class BatchedSource(ColumnarSource):
    @abstractmethod
    def batches(self, fields: list[int]) -> Iterator[Sequence[pa.Array]]:
        """The top-level columns with these numbers, which ascend, for each batch in turn."""

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        self.check_types(requests)
        ways = [self.leaves[request.column].indices for request in requests]
        fields = sorted({way[0] for way in ways})
        step = min(_BATCH_ROWS, max(_BATCH_VALUES // len(requests), _FEWEST_ROWS))
        first_row = 0
        with self.reporting_damage():
            for columns in self.batches(fields):
                by_field = dict(zip(fields, columns, strict=True))
                arrays = [descend(by_field[way[0]], way[1:]) for way in ways]
                for start in range(0, len(arrays[0]), step):
                    part = [array.slice(start, step) for array in arrays]
                    yield partial(self._read, part, requests, first_row + start)
                first_row += len(arrays[0])

    def _read(
        self, arrays: list[pa.Array], requests: Sequence[Request], first_row: int
    ) -> list[Batch]:
        with self.reporting_damage():
            return [self.checked(arrays, requests, first_row)]
