"""A batch of events, hashed and ready to count."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch.common.arrow import take
from entrosketch.sources.network.headers import Headers

UNKNOWN_TIME = -(2**63)
CLOCK_EVENTS = 8
"""A stream has reached a time once so many events in a row say so; fewer may be strays."""
WEB = 255
"""The protocol of a web request, which has no header fields. IANA reserves the number."""


class Events(NamedTuple):
    """Arrays of one length. The lists of two are for the source and the target."""

    times: NDArray[np.int64] | None
    """For windows by count, some may be UNKNOWN_TIME."""
    features: list[NDArray[np.uint64]]
    roles: list[NDArray[np.uint64]]
    """Hashes; zeros for a role that no column plays."""
    addresses: list[NDArray[np.void] | None]
    """All zero for a key that is no address."""
    labels: list[pa.Array | None]
    """The keys themselves, unless the addresses say it all."""
    weights: NDArray[Any] | None
    headers: Headers
    """Where the input has no header fields, the marks are 0 and only the port may be filled in."""

    @property
    def size(self) -> int:
        return len(self.features[0])

    def between(self, start: int, stop: int) -> Events:
        if start == 0 and stop >= self.size:
            return self
        labels = [None if keys is None else keys[start:stop] for keys in self.labels]
        return self._at(slice(start, stop), labels)

    def take(self, places: NDArray[np.int64]) -> Events:
        labels = [None if keys is None else take(keys, places) for keys in self.labels]
        return self._at(places, labels)

    def _at(self, where: slice | NDArray[np.int64], labels: list[pa.Array | None]) -> Events:
        return Events(
            None if self.times is None else self.times[where],
            [hashes[where] for hashes in self.features],
            [hashes[where] for hashes in self.roles],
            [None if column is None else column[where] for column in self.addresses],
            labels,
            None if self.weights is None else self.weights[where],
            self.headers.at(where),
        )
