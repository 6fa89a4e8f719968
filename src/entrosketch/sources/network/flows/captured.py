"""The flow exports inside a packet capture."""

from collections.abc import Iterator

from entrosketch import _native
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.network.captures.packets import CaptureSource
from entrosketch.sources.network.fields import empty_array
from entrosketch.sources.network.flows.drops import Drop
from entrosketch.sources.network.flows.exports import ExportSource
from entrosketch.sources.network.flows.records import DATAGRAM, Datagrams


class CapturedExports(ExportSource):
    """Exports are told by their content, on any UDP port. Each is dated by its packet."""

    def __init__(self, capture: CaptureSource, options: ReadOptions) -> None:
        super().__init__(capture.name, options)
        self._capture = capture
        self.warnings = capture.warnings

    def arrivals(self) -> Iterator[Datagrams]:
        for chunk in self._capture.chunks():
            entries = empty_array(len(chunk.frames), DATAGRAM)
            found, partial = _native.find_exports(chunk.data, chunk.frames.data, entries.data)
            self.skipped.add(Drop.PARTIAL, partial)
            self.skipped.add(Drop.NOT_EXPORT, len(chunk.frames) - found - partial)
            if found:
                yield Datagrams(bytes(chunk.data), entries[:found])

    def finish(self) -> None:
        super().finish()
        if not self.decoder.datagrams:
            self.warnings.append(
                f"{self.name}: it holds no whole flow export; without --flows, its own packets "
                "are measured"
            )

    def progress(self) -> float | None:
        return self._capture.progress()

    def close(self) -> None:
        self._capture.close()


def open_stream(stream: ByteStream, options: ReadOptions) -> CapturedExports:
    return CapturedExports(CaptureSource(stream, options), options)
