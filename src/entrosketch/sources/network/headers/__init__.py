"""The one form in which the header fields of packets and flows reach the monitor.

Captures, flow exports, logs and tables each spell these fields in their own way. Their readers all
give `Headers`, so that the detector knows no format. native/traffic/headers.h has the same layout.
"""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum, IntFlag
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.arrow import from_numpy

if TYPE_CHECKING:
    import pyarrow as pa

ICMP, TCP, UDP, ICMPV6 = 1, 6, 17, 58
# No packet of a handshake is longer: IPv6, and TCP with the usual 20 bytes of options.
LONGEST_HANDSHAKE = 80

HEADER = np.dtype(
    [
        ("src_port", "u2"),
        ("dst_port", "u2"),
        ("size", "u2"),  # the IP packet's length; in a flow record, the mean
        ("protocol", "u1"),
        ("tcp_flags", "u1"),  # in a flow record, those of all the sender's packets together
        ("fragment", "u1"),
        ("icmp_type", "u1"),
        ("icmp_code", "u1"),
        ("ttl", "u1"),
        ("reply", "u1"),
        ("reply_flags", "u1"),  # in a record, the other side's TCP flags; in a packet, `Wrapping`
        ("marks", "u2"),
    ]
)
"""One event's fields. A field that is unknown is 0, and its `Mark` is clear."""


class Flag(IntFlag):
    """TCP's flags, as on the wire."""

    FIN = 1
    SYN = 2
    RST = 4
    PSH = 8
    ACK = 16
    URG = 32
    ECE = 64
    CWR = 128


class Fragment(IntEnum):
    WHOLE = 0
    FIRST = 1
    LATER = 2
    """A fragment after the first, which has no ports."""


class Reply(IntEnum):
    """What came back, where one record describes both directions."""

    UNKNOWN = 0
    NONE = 1
    REFUSED = 2
    HALF_OPEN = 3
    """A SYN-ACK that the sender never acknowledged."""
    ANSWERED = 4
    REVERSED = 5
    """The side that is logged as the responder spoke first, and got nothing or only a RST."""


class Wrapping(IntFlag):
    """What came before a packet's transport header, besides the link's and IP's own."""

    EXTENSIONS = 1
    """IPv6's extension headers."""
    TUNNEL = 2
    VLAN = 4
    MPLS_OR_PPPOE = 8


class Mark(IntFlag):
    HAS_SRC_PORT = 1
    HAS_DST_PORT = 2
    HAS_PROTOCOL = 4
    HAS_FLAGS = 8
    HAS_FRAGMENT = 16
    HAS_SIZE = 32
    HAS_ICMP = 64
    HAS_TTL = 128
    SUMMED = 256
    """A flow record, not a packet. The records of the two directions come in any order."""
    SAMPLED = 512
    """It stands for packets that were not seen, so a missing request proves nothing."""
    REPEAT = 1024
    """More of a flow that has been reported before."""
    RESCALED = 2048
    """Its sampling rate has just arrived or changed, so it cannot be compared with the past."""


RATE_SHIFT = 12
"""The bits of `marks` from here up hold the sampling rate's binary logarithm, rounded up."""

KEY_MARKS = {
    "src_port": Mark.HAS_SRC_PORT,
    "dst_port": Mark.HAS_DST_PORT,
    "protocol": Mark.HAS_PROTOCOL,
    "tcp_flags": Mark.HAS_FLAGS,
    "fragment": Mark.HAS_FRAGMENT,
    "size": Mark.HAS_SIZE,
    "ttl": Mark.HAS_TTL,
    "icmp_type": Mark.HAS_ICMP,
    "icmp_code": Mark.HAS_ICMP,
}
"""The fields that can serve as keys, each with the mark that says it is known."""


class Headers(NamedTuple):
    """Arrays of one length. Counts include sampling, and are None where the input has none."""

    fields: NDArray[Any]
    """An array whose type is HEADER."""
    packets: NDArray[np.int64] | None = None
    bytes: NDArray[np.int64] | None = None
    reply_packets: NDArray[np.int64] | None = None
    reply_bytes: NDArray[np.int64] | None = None
    milliseconds: NDArray[np.int64] | None = None
    """How long each record lasted, unless it has been spread over windows already."""

    def at(self, where: slice | NDArray[np.int64]) -> Headers:
        # As plain bytes, which NumPy copies many times faster than field by field.
        fields = self.fields.view(f"V{HEADER.itemsize}")[where].view(HEADER)
        return Headers(fields, *(None if part is None else part[where] for part in self[1:]))


class HeaderReader(Protocol):
    """Makes `Headers` of some of a table's columns. Threads may share one."""

    columns: list[str]

    def read(self, table: Mapping[str, pa.Array]) -> Headers: ...


def field_as_key(fields: NDArray[Any], name: str, dtype: type | None = None) -> pa.Array:
    """One of KEY_MARKS as a column, missing where it is unknown."""
    import pyarrow as pa

    values = from_numpy(fields[name].astype(dtype or fields[name].dtype))
    known = np.packbits(fields["marks"] & KEY_MARKS[name].value != 0, bitorder="little")
    buffers = [pa.py_buffer(known), values.buffers()[1]]
    return pa.Array.from_buffers(values.type, len(values), buffers)
