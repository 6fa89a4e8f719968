"""Packet captures as a source, with one row for each IP packet."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.sources.base import Batch, Piece, ReadOptions, Request, Source
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.network.captures.capture_file import (
    CaptureFile,
    DamagedCaptureError,
    PacketBlock,
    capture_format,
)
from entrosketch.sources.network.fields import (
    DATAGRAM,
    PACKED,
    PACKET_TYPES,
    PackedHeaders,
    TrafficSource,
    empty_array,
    storage_of,
    stored_column,
)
from entrosketch.sources.network.headers import HEADER

_INNER = "(inner) "
# This many packets show whether a capture holds flow exports, and cost next to nothing to read. A
# collector's link also carries some ARP and SSH.
_PACKETS_SAMPLED, _NEARLY_ALL = 1000, 0.9
# The verdicts of native/traffic/dissect.h, after the first.
SKIP_REASONS = ("non-IP packets", "malformed packets", "packets of unsupported link types")
# The link types that native/traffic/dissect.c reads.
LINKS = frozenset({0, 1, 9, 12, 14, 50, 51, 101, 104, 108, 113, 219, 228, 229, 276})
# In the order of PacketColumns, in native/traffic/packets.h.
_STORAGE = {name: storage_of(arrow_type) for name, arrow_type in PACKET_TYPES.items()} | {
    PACKED: np.dtype(f"V{HEADER.itemsize}")
}


def inner_request(source: Source, column: str) -> Request:
    """Asks for a column of the packet inside any tunnel, as --inner does for all columns.

    Where a batch has no tunnel, it gets the very same array as the plain request.
    """
    of_packets = isinstance(source.reader, CaptureSource) and stored_column(column) in _STORAGE
    return Request(_INNER * of_packets + column)


def open_stream(stream: ByteStream, options: ReadOptions) -> TrafficSource:
    return CaptureSource(stream, options)


class CaptureSource(TrafficSource):
    """A pcap or pcapng file."""

    header_reader = PackedHeaders("bytes")

    def __init__(self, stream: ByteStream, options: ReadOptions) -> None:
        super().__init__(stream.name, capture_format(stream.peek(4)) or "pcapng")
        self._stream = stream
        self._skip_bad = options.skip_bad
        self._inner = options.inner
        self._mirror_note = (
            f"{self.name}: this is mirrored traffic. Alarms are about the packets inside, but the "
            "entropies are those of the outer header; --inner measures the packets inside too"
        )

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        self.check([_plain(request) for request in requests])
        chunks = self._suggesting_flows(self.chunks())
        return (partial(self._decode, chunk, requests) for chunk in chunks)

    def progress(self) -> float | None:
        return self._stream.progress()

    def close(self) -> None:
        self._stream.close()

    def chunks(self) -> Iterator[PacketBlock]:
        file = CaptureFile(self.name, self._stream.readinto)
        try:
            for chunk in file.chunks():
                if self.format == "pcap" and not file.links & LINKS:
                    break  # it has one link type, so there is no need to read on
                yield chunk
        except EOFError:
            file.cut_short = True
        except DamagedCaptureError as error:
            if not self._skip_bad:
                raise InputError(f"{error}. --skip-bad counts the packets before it") from None
            self.warnings.append(f"{error}; the rest was not read")
        if file.packets and not file.links & LINKS:
            raise InputError(
                f"{self.name}: link type {min(file.links)} is not supported; capture on an "
                "Ethernet, PPP, loopback, raw IP or Linux 'any' interface"
            )
        if file.cut_short:
            self.warnings.append(
                f"{self.name}: the capture is cut off after packet {file.packets:,}; "
                "the result is for the packets up to there"
            )

    def _suggesting_flows(self, chunks: Iterator[PacketBlock]) -> Iterator[PacketBlock]:
        """A capture of a collector's port is rarely made for the sake of its own packets."""
        packets = exports = 0
        for chunk in chunks:
            frames = chunk.frames[: _PACKETS_SAMPLED - packets]
            entries = empty_array(len(frames), DATAGRAM)
            exports += sum(_native.find_exports(chunk.data, frames.data, entries.data))
            packets += len(frames)
            yield chunk
            if packets == _PACKETS_SAMPLED:
                break
        if exports > _NEARLY_ALL * packets:
            self.warnings.append(
                f"{self.name}: {exports:,} of its first {packets:,} packets are flow exports; "
                "--flows reads the traffic that they describe"
            )
        yield from chunks

    def _decode(self, chunk: PacketBlock, requests: Sequence[Request]) -> list[Batch]:
        inner = [r for r in requests if self._inner or r.column.startswith(_INNER)]
        arrays, opened, (rows, *skipped) = self._columns_of(chunk, requests, inner=bool(inner))
        if opened and (outer := [request for request in requests if request not in inner]):
            arrays |= self._columns_of(chunk, outer, inner=False)[0]
            if 2 * opened > rows and self._mirror_note not in self.warnings:
                self.warnings.append(self._mirror_note)
        for reason, packets in zip(SKIP_REASONS, skipped, strict=True):
            self.skipped.add(reason, packets)
        locate = partial(_locate, chunk.packets_before, len(chunk.frames), rows)
        return [Batch([arrays[request] for request in requests], locate)] if rows else []

    def _columns_of(
        self, chunk: PacketBlock, requests: Sequence[Request], *, inner: bool
    ) -> tuple[dict[Request, pa.Array], int, tuple[int, ...]]:
        """The arrays, the number of packets taken out of tunnels, and that of each verdict."""
        distinct = list(dict.fromkeys(map(_plain, requests)))
        wanted = {stored_column(request.column) for request in distinct}
        count = len(chunk.frames)
        columns = {
            name: empty_array(count if name in wanted else 0, dtype)
            for name, dtype in _STORAGE.items()
        }
        missing = empty_array(count, np.dtype(np.uint8))
        any_missing, opened, verdicts = _native.decode_packets(
            chunk.data, chunk.frames.data, inner, *(c.data for c in columns.values()), missing.data
        )
        arrays = self.arrays(distinct, columns, missing[: verdicts[0]], any_missing)
        return {r: arrays[distinct.index(_plain(r))] for r in requests}, opened, verdicts


def _plain(request: Request) -> Request:
    return request._replace(column=request.column.removeprefix(_INNER))


def _locate(packets_before: int, packets: int, rows: int, row: int) -> str:
    first = packets_before + row + 1
    if rows == packets:
        return f"packet {first}"
    return f"one of packets {first} to {first + packets - rows}"
