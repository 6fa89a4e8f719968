"""ORC files, a stripe at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import pyarrow as pa
from pyarrow.orc import ORCFile

from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.columnar.batches import BatchedSource
from entrosketch.sources.columnar.typed_table import reporting_damage


class OrcSource(BatchedSource):
    kind = "ORC"

    def __init__(self, stream: ByteStream, options: ReadOptions) -> None:
        self._file = stream.random_access()
        self._orc = ORCFile(self._file)
        self._share_drawn: float | None = None
        super().__init__(stream.name, "orc", self._orc.schema, options)
        self.held += [self._file, stream]

    def progress(self) -> float | None:
        return self._share_drawn

    def batches(self, fields: list[int]) -> Iterator[Sequence[pa.Array]]:
        names = self._orc.schema.names
        # Columns are picked by name, and there a dot or a namesake would pick the wrong one.
        pick = len(set(names)) == len(names) and all(map(str.isidentifier, names))
        for number in range(self._orc.nstripes):
            self._share_drawn = (number + 1) / self._orc.nstripes
            stripe = self._orc.read_stripe(number, [names[at] for at in fields] if pick else None)
            stripe = stripe if pick else stripe.select(fields)
            stripe.validate()
            yield stripe.columns


def open_stream(stream: ByteStream, options: ReadOptions) -> Source:
    with reporting_damage(stream.name, "ORC"):
        return OrcSource(stream, options)
