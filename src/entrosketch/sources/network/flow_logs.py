"""What the logs of Zeek and nfdump share: a row is a flow, and its header fields can be keys."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from entrosketch.sources.base import Batch, Piece, Request
from entrosketch.sources.network.headers import KEY_MARKS, field_as_key
from entrosketch.sources.network.headers.from_tables import HeaderColumns, find_headers
from entrosketch.sources.text.scanning import ScannedSource


class FlowTimes(NamedTuple):
    """The columns from which a flow's end can be told. The duration is in seconds."""

    start: str | None
    end: str | None
    duration: str | None


class FlowLog(ScannedSource):
    """Put it before a reader of tables or of JSON among a class's bases."""

    # A flow is logged once it has been idle for a timeout, which is up to five minutes.
    usual_lateness = 300
    flow_times: FlowTimes | None = None
    optional: tuple[str, ...] = ()
    """Fields that JSON records leave out when empty, so that the first may not show them."""

    @cached_property
    def header_reader(self) -> HeaderColumns | None:
        return find_headers([*self.columns, *self.optional])

    def resolve(self, column: str | int) -> str:
        name = str(column).strip().lower()
        return name if self._is_derived(name) else super().resolve(column)

    def never_seen(self) -> list[str]:
        asked = self.options.named_columns
        return [name for name in super().never_seen() if name in asked or name not in self.optional]

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        own = [request for request in requests if not self._is_derived(request.column)]
        if len(own) == len(requests):
            return self._own_pieces(requests)
        assert self.header_reader
        own = list(dict.fromkeys([*own, *map(Request, self.header_reader.columns)]))
        return (partial(self._derive, piece, own, requests) for piece in self._own_pieces(own))

    def _own_pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        return super().pieces(requests)

    def _is_derived(self, name: str) -> bool:
        return name in KEY_MARKS and not self._has(name) and self.header_reader is not None

    def _has(self, name: str) -> bool:
        return name in self.optional or self._named(name) is not None

    def _derive(
        self, piece: Piece, own: list[Request], requests: Sequence[Request]
    ) -> Iterator[Batch]:
        assert self.header_reader
        for batch in piece():
            arrays = dict(zip(own, batch.arrays, strict=True))
            table = {name: arrays[Request(name)] for name in self.header_reader.columns}
            fields = self.header_reader.read(table).fields
            for request in set(requests) - set(own):
                dtype = np.int64 if request.kind == "number" else None
                arrays[request] = field_as_key(fields, request.column, dtype)
            yield batch._replace(arrays=[arrays[request] for request in requests])
