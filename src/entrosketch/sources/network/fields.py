"""The columns that captures and flow exports share, and prefixes of their addresses."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.common.arrow import validity_of, values_of
from entrosketch.errors import InputError
from entrosketch.keys.address_type import ADDRESS
from entrosketch.sources.base import Request, Source
from entrosketch.sources.network.headers import (
    HEADER,
    KEY_MARKS,
    HeaderReader,
    Headers,
    field_as_key,
)

PACKET_TYPES = {
    "time": pa.timestamp("ns", "UTC"),
    "src_ip": ADDRESS,
    "dst_ip": ADDRESS,
    "src_port": pa.uint16(),
    "dst_port": pa.uint16(),
    "protocol": pa.uint8(),
    "bytes": pa.int64(),
}
PACKED = "(headers)"
"""The column of whole HEADERs, which only the monitor asks for."""
_HEADER_KEYS = [name for name in KEY_MARKS if name not in PACKET_TYPES]
ADDRESS_STORAGE = np.dtype("V16")
DATAGRAM = np.dtype(
    [("time", "i8"), ("start", "u4"), ("end", "u4"), ("address", "V16"), ("port", "u8")]
)
"""Where a flow export lies in a buffer, and who sent it; see native/traffic/datagrams.h."""

# The bits of a row's `missing` byte, as in packets.h and flows.h of native/traffic/.
MISSING = {name: 1 << place for place, name in enumerate([*PACKET_TYPES, "reply_bytes"])}
_PREFIX = re.compile(r"(src_ip|dst_ip)/([0-9]{1,3})(?:/([0-9]{1,3}))?")


class Prefix(NamedTuple):
    """The first bits of an address column, with a length for each family."""

    column: str
    ipv4: int
    ipv6: int


def prefix_of(name: str) -> Prefix | None:
    """What a name such as `src_ip/24` or `dst_ip/24/56` stands for."""
    match = _PREFIX.fullmatch(name)
    if not match:
        return None
    # Doubling pairs the sizes that play the same part: /16 and /32, /24 and /48, /32 and /64.
    return Prefix(match[1], int(match[2]), int(match[3] or 2 * int(match[2])))


def stored_column(name: str) -> str:
    """The column that must be decoded to answer for `name`."""
    return PACKED if name in _HEADER_KEYS else name.partition("/")[0]


def empty_array(count: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """From Arrow's pool, which reuses freed memory where malloc would fault in new pages."""
    return np.frombuffer(pa.allocate_buffer(count * dtype.itemsize), dtype)


def storage_of(arrow_type: pa.DataType) -> np.dtype[Any]:
    return ADDRESS_STORAGE if arrow_type is ADDRESS else np.dtype(f"u{arrow_type.byte_width}")


class PackedHeaders:
    """The `HeaderReader` of sources whose decoders write HEADERs themselves."""

    def __init__(self, *counts: str) -> None:
        self.columns = [PACKED, *counts]

    def read(self, table: Mapping[str, pa.Array]) -> Headers:
        counts = {name: _counts(table[name]) for name in self.columns[1:]}
        return Headers(values_of(table[PACKED], HEADER), **counts)


def _counts(array: pa.Array) -> NDArray[np.int64]:
    values, known = values_of(array, np.int64), validity_of(array)
    return values if known is None else values * known


class TrafficSource(Source):
    """A source of packets or flows."""

    types: Mapping[str, pa.DataType] = PACKET_TYPES
    # These answer to their names, but column numbers and "every column" leave them out.
    unlisted_types: dict[str, pa.DataType] = {
        name: pa.from_numpy_dtype(HEADER[name]) for name in _HEADER_KEYS
    } | {PACKED: pa.binary(HEADER.itemsize)}
    header_reader: HeaderReader
    default_time = "time"
    usual_lateness = 1  # only the interfaces of one capture overtake each other

    def __init__(self, name: str, format: str) -> None:
        super().__init__(name, format, list(self.types))

    def resolve(self, column: str | int) -> str:
        name = str(column).strip().lower()
        if name in self.unlisted_types:
            return name
        prefix = prefix_of(name)
        if prefix is None:
            return super().resolve(column)
        if prefix.ipv4 > 32 or prefix.ipv6 > 128:
            raise InputError(
                f"{self.name}: in {name!r} the first length is for IPv4, up to 32, and the second "
                f"for IPv6, up to 128, as in {prefix.column}/24/64"
            )
        return name

    def key_type(self, column: str) -> pa.DataType | None:
        return self.unlisted_types.get(column) or self.types[stored_column(column)]

    def unknown_column(self, wanted: str) -> InputError:
        more = ", ".join(name for name in self.unlisted_types if name != PACKED)
        return InputError(f"{super().unknown_column(wanted)}; and, by name only, {more}")

    def check(self, requests: Sequence[Request]) -> None:
        for column, kind in requests:
            if kind == "number" and (column == PACKED or self.key_type(column) is ADDRESS):
                raise InputError(f"{self.name}: {column} holds addresses, not numbers")

    def arrays(
        self,
        requests: Sequence[Request],
        columns: Mapping[str, NDArray[Any]],
        missing: NDArray[np.uint8],
        any_missing: int,
    ) -> list[pa.Array]:
        """The requested Arrow arrays, over the memory of `columns`."""
        rows = len(missing)
        arrays, gathered = [], {}
        for name, kind in requests:
            if name in _HEADER_KEYS:
                dtype = np.int64 if kind == "number" else None
                arrays.append(field_as_key(columns[PACKED][:rows].view(HEADER), name, dtype))
                continue
            if (stored := stored_column(name)) not in gathered:
                gathered[stored] = np.ascontiguousarray(columns[stored][:rows])
            values = gathered[stored]
            arrow_type = self.key_type(name)
            if prefix := prefix_of(name):
                values = _networks(values, prefix)
            elif kind == "number":
                values, arrow_type = values.astype(np.int64, copy=False), pa.int64()
            bit = MISSING.get(stored, 0) & any_missing
            buffers = [_validity(missing, bit) if bit else None, pa.py_buffer(values)]
            arrays.append(pa.Array.from_buffers(arrow_type, rows, buffers))
        return arrays


def _validity(missing: NDArray[np.uint8], bit: int) -> pa.Buffer:
    return pa.py_buffer(np.packbits((missing & bit) == 0, bitorder="little"))


def _networks(addresses: NDArray[Any], prefix: Prefix) -> NDArray[Any]:
    networks = empty_array(len(addresses), ADDRESS_STORAGE)
    _native.mask_addresses(addresses.data, prefix.ipv4, prefix.ipv6, networks.data)
    return networks
