"""Text as UTF-8, cut into blocks of whole records that can be read independently."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.sources.base import BAD_ROWS, ReadOptions, Tally
from entrosketch.sources.byte_stream import BLOCK_SIZE, ByteStream
from entrosketch.sources.text.encoding import as_utf8, marked_encoding
from entrosketch.sources.unsupported import refuse_binary

MAX_RECORD_SIZE = 16 << 20


_SAMPLE_SIZE = 1 << 16
# How long a slow pipe gets, after its first line, to show more of what it is.
_SAMPLE_SECONDS = 0.25


class Block(NamedTuple):
    data: bytes
    line: int
    column: int = 0
    """The bytes of its first line that lie in earlier blocks."""
    frames: bytes | None = None
    """Where its records start and end, if lines do not tell."""

    def line_at(self, offset: int) -> int:
        return self.line + self.data.count(b"\n", 0, offset)

    def column_at(self, offset: int) -> int:
        line_start = self.data.rfind(b"\n", 0, offset) + 1
        return offset - line_start + (0 if line_start else self.column) + 1

    def rest_of_line(self, offset: int) -> bytes:
        end = self.data.find(b"\n", offset)
        return self.data[offset : end if end >= 0 else None].rstrip()


Cutter = Callable[[bytes, bool], tuple[int, bytes | None]]
"""Gives the size of the whole records that a text starts with, and perhaps their frames.

Its second argument says that no more text will be added.
"""


def cut_lines(text: bytes, last: bool) -> tuple[int, None]:
    return text.rfind(b"\n") + 1, None


class TextStream:
    """`sample` is the start of the text; `complete` says that it is all of it."""

    def __init__(self, stream: ByteStream, options: ReadOptions, *, check_binary: bool) -> None:
        self.name = stream.name
        self.warnings: list[str] = []
        self.skipped = Tally()
        self.sample = b""
        self.complete = False
        self.progress = stream.progress
        self.close = stream.close
        self._skip_bad = options.skip_bad

        encoding, mark_size = marked_encoding(stream.head(4), options.encoding)
        stream.read(mark_size)
        if check_binary and encoding is None:
            refuse_binary(self.name, stream.head(1))
        chunks = as_utf8(iter(stream.read_lines, b""), encoding, self.warn)
        self._chunks = filter(None, _with_line_feeds(chunks))
        while b"\n" not in self.sample.lstrip() and len(self.sample) < _SAMPLE_SIZE:
            if not self.extend_sample():
                break
        deadline = time.monotonic() + _SAMPLE_SECONDS
        while len(self.sample) < BLOCK_SIZE // 2 and (left := deadline - time.monotonic()) > 0:
            if not (stream.ready(left) and self.extend_sample()):
                break
        if check_binary:
            refuse_binary(self.name, self.sample)

    def warn(self, message: str) -> None:
        if (warning := f"{self.name}: {message}") not in self.warnings:
            self.warnings.append(warning)

    def extend_sample(self) -> bool:
        """Wait for more text. False if there is none, or the sample is as large as it may get."""
        if self.complete or len(self.sample) > MAX_RECORD_SIZE:
            return False
        chunk = next(self._chunks, b"")
        self.sample += chunk
        self.complete = not chunk
        return bool(chunk)

    def blocks(self, start: int = 0, cut: Cutter = cut_lines) -> Iterator[Block]:
        """The text from offset `start` of the sample. Call this once."""
        _keep_freed_memory()
        line, column = _advance(self.sample[:start], 1, 0)
        text, self.sample = self.sample[start:], b""
        while True:
            size, frames = cut(text, False)
            if not size and len(text) > MAX_RECORD_SIZE:
                size, frames = self._cut_overlong(text, cut, line)
                if not size:
                    text, line = self._after_line(), line + 1
                    continue
            if size:
                data, text = text[:size], text[size:]
                yield Block(data, line, column, frames)
                line, column = _advance(data, line, column)
                if len(text) > MAX_RECORD_SIZE:
                    continue
            if not (chunk := next(self._chunks, b"")):
                break
            text += chunk
        if text:
            yield Block(text, line, column, cut(text, True)[1])

    def _cut_overlong(self, text: bytes, cut: Cutter, line: int) -> tuple[int, None]:
        """A quote left open gives way here, and the reader reports it. Nothing else does."""
        size, frames = cut(text, True)
        if frames is not None or not (size or self._skip_bad):
            raise InputError(
                f"{self.name}, line {line}: longer than the limit of {MAX_RECORD_SIZE >> 20} MiB "
                "for one line or record"
            )
        return size, None

    def _after_line(self) -> bytes:
        self.skipped.add(BAD_ROWS)
        return next((chunk.partition(b"\n")[2] for chunk in self._chunks if b"\n" in chunk), b"")


def _keep_freed_memory() -> None:
    """glibc keeps freed memory in proportion to the largest allocation that it has taken back.

    Left alone, it returns each block to the system and faults it in again, which costs a fifth of
    the running time. These pages are never touched.
    """
    bytes(16 * BLOCK_SIZE)


def _advance(text: bytes, line: int, column: int) -> tuple[int, int]:
    feeds = _native.count_lines(text)
    return line + feeds, (len(text) - text.rfind(b"\n") - 1 if feeds else column + len(text))


def _with_line_feeds(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Converts text whose lines end in a bare carriage return. The scanners handle CRLF."""
    for chunk in chunks:
        if b"\r" in chunk or b"\n" in chunk:
            break
        yield chunk
    else:
        return
    head = chunk[:_SAMPLE_SIZE]
    if head.count(b"\r") - head.count(b"\r\n") <= head.count(b"\n"):
        yield chunk
        yield from chunks
        return
    while True:
        # Some programs on Windows write CR CR LF, which is still one line end.
        yield chunk.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        split_pair = chunk.endswith(b"\r")
        if (following := next(chunks, None)) is None:
            return
        chunk = following.removeprefix(b"\n") if split_pair else following
