"""The layout of pcap and pcapng files: headers are read here, and packets found in C."""

import struct
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.sources.network.fields import empty_array

# With half as much, the Python calls for each chunk made `watch` a tenth slower.
CHUNK_BYTES = 4 << 20
MAX_BLOCK_BYTES = 16 << 20
MAX_INTERFACES = 65_536

# These two mirror native/traffic/frames.h.
FRAME = np.dtype(
    [("time", "i8"), ("offset", "u4"), ("captured", "u4"), ("wire_length", "u4"), ("link", "u4")]
)
_INTERFACE = struct.Struct("=QqII")

_SECTION_MAGIC = b"\n\r\r\n"
_SECTION_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
# Magic -> byte order, ticks in a second, length of a record's header.
_PCAP_MAGICS = {
    struct.pack(order + "I", magic): (order, ticks, record_header)
    for order in "<>"
    for magic, ticks, record_header in [
        (0xA1B2C3D4, 10**6, 16),
        (0xA1B23C4D, 10**9, 16),
        (0xA1B2CD34, 10**6, 24),  # Kuznetzov's variant, which some home routers write
    ]
}
_RESOLUTION_OPTION, _OFFSET_OPTION = 9, 14


class _Stop(IntEnum):
    NEEDS_MORE = 0
    FULL = 1
    AT_HEADER = 2
    BAD_LENGTH = 3
    BAD_INTERFACE = 4


_DAMAGE = {
    _Stop.BAD_LENGTH: "a record's length is impossible",
    _Stop.BAD_INTERFACE: "a packet names an interface that the file has not described",
}


class DamagedCaptureError(InputError):
    """Nothing after this place in the file can be trusted."""


class PacketBlock(NamedTuple):
    """Whole packets, and where they lie in `data`."""

    data: memoryview
    frames: NDArray[Any]
    packets_before: int


def capture_format(head: bytes) -> str | None:
    """ "pcap" or "pcapng", if a file that starts with `head` is one."""
    if head[:4] in _PCAP_MAGICS:
        return "pcap"
    if head[:4] == _SECTION_MAGIC and head[8:12] in _SECTION_ORDERS:
        return "pcapng"
    return None


class CaptureFile:
    """Cuts a capture into chunks. `read_into` may return less than was asked, and 0 at the end."""

    def __init__(self, name: str, read_into: Callable[[memoryview], int]) -> None:
        self.packets = 0
        self.cut_short = False
        self.links: set[int] = set()
        self._name = name
        self._read_into = read_into
        self._bytes_before = 0
        self._order = ""
        self._record_header = 0
        self._interfaces = bytearray()

    def chunks(self) -> Iterator[PacketBlock]:
        rest = b""
        while True:
            # New bytes start on a cache line: some processors copy five times slower otherwise.
            padding = -len(rest) % 64
            buffer = empty_array(padding + len(rest) + CHUNK_BYTES, np.dtype("u1")).data[padding:]
            buffer[: len(rest)] = rest
            count = self._read_into(buffer[len(rest) :])
            if not count:
                self.cut_short = bool(rest)
                return
            data = buffer[: len(rest) + count]
            position, stop = 0, _Stop.FULL
            while stop == _Stop.FULL:
                # Few packets take under 64 bytes; if these do, the loop goes round again.
                frames = empty_array(len(data) // 64 + 1, FRAME)
                stop, position, count, cause = self._walk(data, position, frames)
                if count:
                    self.packets += count
                    yield PacketBlock(data, frames[:count], self.packets - count)
                if cause:
                    raise DamagedCaptureError(
                        f"{self._name}: damaged at byte {self._bytes_before + position:,}, "
                        f"after packet {self.packets:,}: {cause}"
                    )
            self._bytes_before += position
            rest = bytes(data[position:])

    def _walk(
        self, data: memoryview, position: int, frames: NDArray[Any]
    ) -> tuple[_Stop, int, int, str | None]:
        """Why the walk stopped, where, the frames it found, and any damage that it met."""
        count, stop = 0, _Stop.AT_HEADER
        while True:
            if self._order:
                code, position, count = _native.walk_frames(
                    data,
                    position,
                    self._order == ">",
                    self._record_header,
                    self._interfaces,
                    frames.data,
                    count,
                )
                stop = _Stop(code)
            if stop != _Stop.AT_HEADER:
                return stop, position, count, _DAMAGE.get(stop)
            try:
                size = self._read_header(data[position:])
            except DamagedCaptureError as error:
                return stop, position, count, str(error)
            if not size:
                return _Stop.NEEDS_MORE, position, count, None
            position += size

    def _read_header(self, data: memoryview) -> int:
        """Take in the header at the start of `data`. Returns its size, or 0 if it is not whole."""
        if len(data) < 12:
            return 0
        head = bytes(data[:12])
        kind = capture_format(head)
        if kind == "pcap":
            return self._read_pcap_header(data)
        order = _SECTION_ORDERS[head[8:]] if kind else self._order
        if not order:
            raise DamagedCaptureError("it does not start as a pcap or pcapng file does")
        size: int = struct.unpack_from(order + "I", head, 4)[0]
        if size % 4 or not (28 if kind else 20) <= size <= MAX_BLOCK_BYTES:
            raise DamagedCaptureError(_DAMAGE[_Stop.BAD_LENGTH])
        if len(data) < size:
            return 0
        if data[size - 4 : size] != head[4:8]:
            raise DamagedCaptureError(_DAMAGE[_Stop.BAD_LENGTH])
        if kind:
            self._start_section(order, 0, struct.unpack_from(order + "H", data, 12)[0])
        else:
            self._read_interface(data[8 : size - 4])
        return size

    def _read_pcap_header(self, data: memoryview) -> int:
        if len(data) < 24:
            return 0
        order, ticks, record_header = _PCAP_MAGICS[bytes(data[:4])]
        version, snap_length, link = struct.unpack_from(order + "4xH10xII", data)
        self._start_section(order, record_header, version)
        # The upper bits of the link field describe the frame check sequence.
        self._add_interface(ticks, 0, link & 0xFFFF, snap_length)
        return 24

    def _start_section(self, order: str, record_header: int, version: int) -> None:
        if version != (2 if record_header else 1):
            raise DamagedCaptureError(f"version {version} of the format is unknown")
        self._order, self._record_header = order, record_header
        self._interfaces = bytearray()

    def _read_interface(self, body: memoryview) -> None:
        link, snap_length = struct.unpack_from(self._order + "H2xI", body)
        ticks, offset, position = 10**6, 0, 8
        while position + 4 <= len(body):
            code, size = struct.unpack_from(self._order + "HH", body, position)
            value = body[position + 4 : position + 4 + size]
            if code == 0:
                break
            if len(value) < size:
                raise DamagedCaptureError("an interface's option runs past its block")
            if code == _RESOLUTION_OPTION and size == 1:
                ticks = (2 if value[0] & 0x80 else 10) ** (value[0] & 0x7F)
            elif code == _OFFSET_OPTION and size == 8:
                (offset,) = struct.unpack(self._order + "q", value)
            position += 4 + size + -size % 4
        self._add_interface(ticks if ticks < 2**64 else 0, offset, link, snap_length)

    def _add_interface(self, ticks: int, offset: int, link: int, snap_length: int) -> None:
        if len(self._interfaces) >= MAX_INTERFACES * _INTERFACE.size:
            raise DamagedCaptureError(f"a section has more than {MAX_INTERFACES:,} interfaces")
        self._interfaces += _INTERFACE.pack(ticks, offset, link, snap_length)
        self.links.add(link)
