"""Text as UTF-8, cut into blocks of whole records that can be read independently."""

from __future__ import annotations

import io
import time
from collections.abc import Callable, Iterator
from functools import cache
from itertools import chain
from typing import NamedTuple

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.sources.base import BAD_ROWS, ReadOptions, Tally
from entrosketch.sources.byte_stream import BLOCK_SIZE, ByteStream
from entrosketch.sources.text.encoding import as_utf8, marked_encoding
from entrosketch.sources.unsupported import refuse_binary

MAX_RECORD_SIZE = 16 << 20


_SAMPLE_SIZE = 1 << 16
_LINES_FOR_HIVE = 5
# How long a slow pipe gets, after its first line, to show more of what it is.
_SAMPLE_SECONDS = 0.25


class Block(NamedTuple):
    data: bytes
    line: int
    column: int = 0
    """The bytes of its first line that lie in earlier blocks."""
    frames: bytes | None = None
    """Where its records start and end, if lines do not tell."""
    fields: tuple[str, ...] = ()
    """What its rows hold, in a log where that may change."""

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


class UncuttableError(Exception):
    """A cutter has met something after which no record can be told from the next."""

    def __init__(self, offset: int, cause: str) -> None:
        super().__init__(cause)
        self.offset = offset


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
        self.advice_on_size = ""
        self.progress = stream.progress
        self.close = stream.close
        self._skip_bad = options.skip_bad

        encoding, mark_size = marked_encoding(stream.head(4), options.encoding)
        stream.read(mark_size)
        check_binary = check_binary and not options.skip_rows
        delimiter = (options.delimiter or "").encode()
        if check_binary and encoding is None:
            refuse_binary(self.name, _without_structure(stream.head(1), delimiter))
        chunks = as_utf8(iter(stream.read_lines, b""), encoding, self.warn)
        self._first_line = 1 + (options.skip_rows or 0)
        self._chunks = filter(None, self._after_skipped(_with_line_feeds(chunks)))
        while b"\n" not in self.sample.lstrip() and len(self.sample) < _SAMPLE_SIZE:
            if not self.extend_sample():
                break
        deadline = time.monotonic() + _SAMPLE_SECONDS
        while len(self.sample) < BLOCK_SIZE // 2:
            if not (stream.ready(max(deadline - time.monotonic(), 0)) and self.extend_sample()):
                break
        if check_binary:
            refuse_binary(self.name, _without_structure(self.sample, delimiter))

    def _after_skipped(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        left = self._first_line - 1
        while left and (chunk := next(chunks, None)) is not None:
            *lines, rest = chunk.split(b"\n", min(left, len(chunk)))
            self.skipped.add("title lines", len(lines))
            if not (left := left - len(lines)):
                yield rest
        yield from chunks

    def whole_lines(self) -> bytes:
        """The sample, less a last line that may go on."""
        return self.sample if self.complete else self.sample[: self.sample.rfind(b"\n") + 1]

    def line_at(self, offset: int) -> int:
        """The number of the line that holds this byte of the sample."""
        return self._first_line + self.sample.count(b"\n", 0, offset)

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
        line, column = _advance(self.sample[:start], self._first_line, 0)
        if start > MAX_RECORD_SIZE + 1:
            self._check_preamble(self.sample[:start])
        text, self.sample = self.sample[start:], b""
        while True:
            # The cutter never sees more than one record may hold, with its line feed.
            overfull = len(text) > MAX_RECORD_SIZE
            try:
                size, frames = cut(text[: MAX_RECORD_SIZE + 1], False)
            except UncuttableError as error:
                block, at = Block(text, line, column), error.offset
                raise InputError(
                    f"{self.name}, line {block.line_at(at)}, column {block.column_at(at)}: {error}"
                ) from None
            if not size and overfull:
                size, frames = self._cut_overlong(text[: MAX_RECORD_SIZE + 1], cut, line)
                if not size:
                    text, line = self._after_line(text), line + 1
                    continue
            if size:
                data, text = text[:size], text[size:]
                yield Block(data, line, column, frames)
                line, column = _advance(data, line, column)
                if overfull:
                    continue
            if not (chunk := next(self._chunks, b"")):
                break
            text += chunk
        if text:
            yield Block(text, line, column, cut(text, True)[1])

    def rest(self, limit: int) -> bytes | None:
        """All the text in place of its blocks, or None if there is more than `limit`."""
        whole = io.BytesIO()
        for chunk in chain([self.sample], self._chunks):
            if whole.tell() + whole.write(chunk) > limit:
                return None
        self.sample, self.complete = whole.getvalue(), True
        return self.sample

    def _check_preamble(self, preamble: bytes) -> None:
        for number, line in enumerate(preamble.split(b"\n"), self._first_line):
            if len(line) > MAX_RECORD_SIZE:
                raise self._too_long(number)

    def _cut_overlong(self, text: bytes, cut: Cutter, line: int) -> tuple[int, None]:
        """A quote left open gives way here, and the reader reports it. Nothing else does."""
        size, frames = cut(text, True)
        if frames is not None or not (size or self._skip_bad):
            raise self._too_long(line)
        return size, None

    def _too_long(self, line: int) -> InputError:
        return InputError(
            f"{self.name}, line {line}: longer than the limit of {MAX_RECORD_SIZE >> 20} MiB "
            f"for one line or record{self.advice_on_size}"
        )

    def _after_line(self, text: bytes) -> bytes:
        self.skipped.add(BAD_ROWS)
        chunks = chain([text], self._chunks)
        return next((chunk.partition(b"\n")[2] for chunk in chunks if b"\n" in chunk), b"")


def _without_structure(text: bytes, delimiter: bytes) -> bytes:
    """The start of a text, less the control characters that have a job in it."""
    head = text[:_SAMPLE_SIZE]
    if head.startswith((b"#Software:", b"#Version:")):
        return head.rstrip(b"\0")  # IIS fills the rest of a log that it still writes
    # Hive parts fields with Ctrl-A, and the items inside them with Ctrl-B and Ctrl-C.
    lines = head.split(b"\n", _LINES_FOR_HIVE)[:-1] or [head]
    if delimiter == b"\x01" or all(b"\x01" in line for line in lines if line.strip()):
        delimiter += b"\x01\x02\x03"
    return head.translate(None, delimiter)


@cache
def _keep_freed_memory() -> None:
    """glibc keeps freed memory in proportion to the largest allocation that it has taken back.

    Left alone, it returns each block to the system and faults it in again, which costs a fifth of
    the running time. These pages are never touched.
    """
    bytes(16 << 20)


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
