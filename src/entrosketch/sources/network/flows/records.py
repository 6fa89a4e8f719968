"""The rows that the C decoders read and write; see the headers in native/traffic/."""

import mmap
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.sources.network.fields import DATAGRAM as DATAGRAM
from entrosketch.sources.network.headers import HEADER
from entrosketch.sources.times import SECOND

FLOW = np.dtype(
    [
        ("time", "i8"),
        ("duration", "i8"),
        ("packets", "i8"),
        ("bytes", "i8"),
        ("reply_bytes", "i8"),
        ("src_ip", "V16"),
        ("dst_ip", "V16"),
        ("header", HEADER),
        ("missing", "u1"),
        ("padding", "V7"),
    ]
)
NO_TIME = -(2**63)
MOST_PACKETS, MOST_BYTES = 2**40, 2**48
LONGEST_FLOW = 31 * 86400 * SECOND
"""A longer one comes from a start time left at zero, or a clock that was set meanwhile."""

MOST_RUNNING_FLOWS, MOST_STREAMS = 2**19, 2**16
_TOTAL_BYTES, _STREAM_BYTES = 64, 40

Flows = NDArray[Any]


class Datagrams(NamedTuple):
    """UDP payloads, and a DATAGRAM for each."""

    data: bytes
    entries: NDArray[Any]


def new_totals() -> memoryview:
    """The table of running_totals.h. Its pages take no memory until a flow is kept in them."""
    return memoryview(mmap.mmap(-1, MOST_RUNNING_FLOWS * _TOTAL_BYTES, mmap.MAP_PRIVATE))


def new_streams() -> memoryview:
    """The table of rate_changes.h."""
    return memoryview(mmap.mmap(-1, MOST_STREAMS * _STREAM_BYTES, mmap.MAP_PRIVATE))


def add_mark(flows: Flows, mark: int, where: Any = slice(None)) -> None:
    flows["header"]["marks"][where] |= np.uint16(mark)
