"""Decompression as a stream: gzip, zstd, bzip2 and xz, also several members joined."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable
from typing import Protocol

from entrosketch.errors import InputError
from entrosketch.sources.byte_stream import BLOCK_SIZE, ByteStream

_INPUT_SIZE = 1 << 18
_MAX_LAYERS = 3
# Twice what `xz -9` needs, and the zstd library's own limit.
_MAX_WINDOW = 128 << 20


class CutShortError(InputError, EOFError):
    """Compressed data ends in the middle. All that came before was handed over."""


class _Decompressor(Protocol):
    """The interface that Python's bz2, lzma and zstd decompressors share."""

    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class _GzipMember:
    """Intel's ISA-L inflates twice as fast as zlib, but misreads a header that comes in parts.

    So the input is held back until zlib has checked the header and got past it.
    """

    def __init__(self) -> None:
        import zlib

        from isal import igzip_lib

        self._inflater = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)
        self._checker = zlib.decompressobj(zlib.MAX_WBITS + 16)
        self._held: bytes | None = b""
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        if self._held is not None:
            self._held += data
            begun = self._checker.decompress(data, 1) or self._checker.eof
            if not begun and len(self._held) < _INPUT_SIZE:
                return b""
            data, self._held = self._held, None
        inflater = self._inflater
        output: bytes = inflater.decompress(data, max_length)
        self.eof, self.unused_data = inflater.eof, inflater.unused_data
        self.needs_input = inflater.needs_input
        return output


def _zstd_member() -> _Decompressor:
    if sys.version_info >= (3, 14):
        from compression import zstd
    else:
        from backports import zstd
    return zstd.ZstdDecompressor()


def _bzip2_member() -> _Decompressor:
    import bz2

    return bz2.BZ2Decompressor()


def _xz_member() -> _Decompressor:
    import lzma

    return lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=_MAX_WINDOW)


_CODECS: dict[str, tuple[bytes, Callable[[], _Decompressor]]] = {
    "gzip": (rb"\x1f\x8b\x08", _GzipMember),
    "zstd": (rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", _zstd_member),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", _bzip2_member),
    "xz": (rb"\xfd7zX", _xz_member),
}


class _Decompressed(ByteStream):
    def __init__(self, packed: ByteStream, codec: str) -> None:
        super().__init__(packed.name)
        self._packed = packed
        self._codec = codec
        self._new_member = _CODECS[codec][1]
        self._member: _Decompressor | None = None
        self._input = b""

    def _fetch(self, limit: int) -> bytes:
        return b"".join(self._parts([], limit))

    def read_lines(self) -> bytes:
        """The parts must be joined anyway, so ending at a line's end costs nothing."""
        *parts, last = self._parts([self._ahead], BLOCK_SIZE)
        full = sum(map(len, parts)) + len(last) >= BLOCK_SIZE
        end = (full and last.rfind(b"\n") + 1) or len(last)
        self._ahead = last[end:]
        return b"".join([*parts, memoryview(last)[:end]])

    def _parts(self, parts: list[bytes], limit: int) -> list[bytes]:
        """Adds what can be unpacked without a wait, or if they are empty, waits for some."""
        size = sum(map(len, parts))
        while size < limit:
            if self._hungry():
                if size and not self._packed.ready(0):
                    break
                self._input = self._packed.read_some(_INPUT_SIZE)
                if not self._input:
                    if self._member and not size:
                        raise CutShortError(f"{self.name}: the {self._codec} data is cut short")
                    break
            parts.append(self._decompress(limit - size))
            size += len(parts[-1])
        return parts

    def _hungry(self) -> bool:
        return not self._input and (self._member is None or self._member.needs_input)

    def _decompress(self, limit: int) -> bytes:
        data, self._input = self._input, b""
        if self._member is None:
            # Zeros may pad the space after a member.
            if not (data := data.lstrip(b"\0")):
                return b""
            self._member = self._new_member()
        try:
            output = self._member.decompress(data, limit)
        except MemoryError:
            raise
        except Exception as error:  # each library has an error class of its own
            raise InputError(
                f"{self.name}: the {self._codec} data is damaged or cannot be unpacked ({error})"
            ) from None
        if self._member.eof:
            self._input, self._member = self._member.unused_data, None
        return output

    def _wait(self, seconds: float) -> bool:
        return not self._hungry() or self._packed.ready(seconds)

    def progress(self) -> float | None:
        return self._packed.progress()

    def close(self) -> None:
        self._packed.close()


def decompressed(stream: ByteStream) -> ByteStream:
    """`stream` with any compression taken off."""
    layers = 0
    while codec := _codec_of(stream):
        if layers == _MAX_LAYERS:
            raise InputError(f"{stream.name}: compressed more than {_MAX_LAYERS} times over")
        stream = _Decompressed(stream, codec)
        layers += 1
    return stream


def _codec_of(stream: ByteStream) -> str | None:
    # Only bzip2 starts like text, so only there is it worth waiting for a longer look.
    head = stream.peek(10 if stream.peek(3) == b"BZh" else 4)
    return next((name for name, (magic, _) in _CODECS.items() if re.match(magic, head)), None)
