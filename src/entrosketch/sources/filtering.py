"""A source with only the rows that meet the `--where` conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from entrosketch.errors import InputError
from entrosketch.sources.arrays import is_text, picked
from entrosketch.sources.base import (
    FILTERED_FILES,
    Batch,
    Piece,
    ReadOptions,
    Request,
    Source,
    normal_name,
)
from entrosketch.sources.conditions import Condition, UnfitError
from entrosketch.sources.masks import Mask
from entrosketch.sources.wrappers import Wrapper

FILTERED_ROWS = "rows that --where left out"


def rules_out(conditions: Sequence[Condition], partition: Mapping[str, pa.Array]) -> bool:
    """Whether a file's partition values fail. A value that cannot be compared is left to later."""
    values = {normal_name(name): value for name, value in partition.items()}
    try:
        return not all(
            c.holds_for(values[normal_name(c.column)])
            for c in conditions
            if normal_name(c.column) in values
        )
    except UnfitError:
        return False


class Filtered(Wrapper):
    def __init__(
        self, inner: Source, conditions: Sequence[Condition], options: ReadOptions
    ) -> None:
        super().__init__(inner, inner.columns)
        self.by_columns = False
        self.is_ruled_out = False
        self._tests: list[tuple[Condition, Request]] = []
        usual_mark = getattr(inner.reader, "usual_mark", ".")
        for shared in conditions:
            column = inner.resolve(shared.column)
            if (value := self.constant(column)) is not None:
                self.is_ruled_out |= not self._holds(shared, value, None)[0]
                continue
            # Each file has its own decimal mark, and its own unit for times that are numbers.
            condition = Condition(shared.text, options, usual_mark)
            type = inner.key_type(column)
            # The file's own reader knows its decimal mark, and what to do with a bad row.
            numeric = condition.orders_numbers and (type is None or is_text(type))
            self._tests.append((condition, Request(column, "number" if numeric else "key")))

    def default_keys(self) -> list[str]:
        keys = self.inner.default_keys()
        self.columns = self.inner.columns
        return keys

    def resolve(self, column: str | int) -> str:
        return self.inner.resolve(column)

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        if self.is_ruled_out:
            self.skipped.add(FILTERED_FILES)
            return iter(())
        if not self._tests:
            return self.inner.pieces(requests)
        extra = dict.fromkeys(request for _, request in self._tests if request not in requests)
        every = [*requests, *extra]
        return (
            partial(self._read, piece, every, len(requests)) for piece in self.inner.pieces(every)
        )

    def _read(self, piece: Piece, requests: list[Request], wanted: int) -> Iterator[Batch]:
        for batch in piece():
            met = np.logical_and.reduce(
                [
                    self._holds(condition, batch.arrays[requests.index(request)], batch.locate)
                    for condition, request in self._tests
                ]
            )
            self.skipped.add(FILTERED_ROWS, len(met) - int(met.sum()))
            if met.any():
                yield picked(Batch(batch.arrays[:wanted], batch.locate), met)

    def _holds(
        self, condition: Condition, array: pa.Array, locate: Callable[[int], str] | None
    ) -> Mask:
        try:
            return condition.holds(array)
        except UnfitError as error:
            place = "" if error.row is None or locate is None else f", {locate(error.row)}"
            raise InputError(
                f"{self.name}{place}: --where {condition.text!r} does not fit the column: {error}"
            ) from None
