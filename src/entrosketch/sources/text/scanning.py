"""What the readers of text share: from a block, through a scanner in C, to checked batches."""

from __future__ import annotations

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from entrosketch.errors import InputError
from entrosketch.sources.base import BAD_ROWS, Batch, Piece, ReadOptions, Request
from entrosketch.sources.checking import CheckedSource, Fault
from entrosketch.sources.masks import Mask, blank_out, without_markers
from entrosketch.sources.text.stream import Block, TextStream

# In UTF-8 this byte starts U+0300 to U+033F, and occurs nowhere else.
_COMBINING_ACCENT = b"\xcc"


class ScanNote(IntEnum):
    """What a scanner says of an odd row; see native/text/scan.h."""

    COMMENT = 1
    HEADER = 2
    REORDERED_HEADER = 3
    FIELD_COUNT = 4
    QUOTE = 5
    SYNTAX = 6
    TOO_DEEP = 7
    NOT_OBJECT = 8
    NEW_FIELD = 9
    STRAY_QUOTE = 10


class ScannedColumn(NamedTuple):
    validity: bytes
    offsets: bytes
    values: bytes
    missing: int

    def as_strings(self) -> pa.Array:
        buffers = [pa.py_buffer(part) for part in (self.validity, self.offsets, self.values)]
        return pa.Array.from_buffers(pa.string(), len(self.offsets) // 4 - 1, buffers, self.missing)

    def as_list(self) -> list[bytes]:
        offsets = memoryview(self.offsets).cast("i")
        return [self.values[start:end] for start, end in pairwise(offsets)]


Scan = tuple[Sequence[tuple[bytes, bytes, bytes, int]], bytes, bytes, int]
"""Columns, row starts, notes, and where to resume."""

Scanner = Callable[[Block, int], Scan]


def int32_bytes(numbers: Sequence[int]) -> bytes:
    return np.array(numbers, np.int32).tobytes()


class ScannedSource(CheckedSource):
    def __init__(
        self, text: TextStream, format: str, columns: Sequence[str], options: ReadOptions
    ) -> None:
        super().__init__(text.name, format, columns, options)
        self.text = text
        self.nulls = list(options.nulls)
        self.warnings = text.warnings
        self.skipped = text.skipped

    @abstractmethod
    def _blocks(self) -> Iterator[Block]: ...

    @abstractmethod
    def _scanner(self, requests: Sequence[Request]) -> Scanner: ...

    @abstractmethod
    def _fault(self, block: Block, offset: int, note: ScanNote, detail: int) -> str:
        """What is wrong with a bad row."""

    def _excuse(self, block: Block, offset: int, note: ScanNote, detail: int) -> bool:
        """Whether an odd row is harmless. Counts it if so."""
        # A fence comes along when text is copied from a document.
        harmless = note is ScanNote.COMMENT or block.data.startswith(b"```", offset)
        self.skipped.add("comment lines", harmless)
        return harmless

    def _typed(self, request: Request, column: ScannedColumn) -> pa.Array | None:
        """A column that the scanner did not write as text."""
        return None

    def _place(self, block: Block, offset: int) -> str:
        return f"line {block.line_at(offset)}"

    def progress(self) -> float | None:
        return self.text.progress()

    def close(self) -> None:
        self.text.close()

    def pieces(self, requests: Sequence[Request]) -> Iterator[Piece]:
        scanner = self._scanner(requests)
        marks = None
        position = 0
        for block in self._blocks():
            if marks is None:
                marks = self._decimal_marks(requests, scanner, block)
            yield partial(self._read, block, position, requests, scanner, marks)
            position += len(block.data)

    def _decimal_marks(
        self, requests: Sequence[Request], scanner: Scanner, block: Block
    ) -> dict[str, str | None]:
        """What the first block proves holds for all, so that the order of threads is no matter."""
        if self.options.decimal or all(request.kind == "key" for request in requests):
            return {}
        from entrosketch.sources.numbers import shown_mark

        return {
            request.column: shown_mark(ScannedColumn(*column).as_strings())
            for request, column in zip(requests, scanner(block, 0)[0], strict=True)
            if request.kind == "number"
        }

    def _read(
        self,
        block: Block,
        position: int,
        requests: Sequence[Request],
        scanner: Scanner,
        marks: dict[str, str | None],
    ) -> Iterator[Batch]:
        end = len(block.data) if block.frames is None else len(block.frames) // 8
        resume = 0
        while resume < end:
            columns, row_starts, notes, resume = scanner(block, resume)
            starts = memoryview(row_starts).cast("i")
            locate = partial(self._locate, block, starts)
            arrays, faults = [], []
            for request, column in zip(requests, columns, strict=True):
                array, found = self._finish(request, ScannedColumn(*column), marks, locate)
                arrays.append(array)
                faults += found
            first_fault = min((starts[fault.first] for fault in faults), default=len(block.data))
            stop, error = self._settle_notes(block, position, notes, first_fault)
            if error or (faults and not self.options.skip_bad):
                # The rows before a bad one still count in a watch, wherever its block began.
                if sound := bisect_left(starts, stop):
                    yield Batch([array[:sound] for array in arrays], locate)
                if error:
                    raise error
            if starts:
                order = partial(_position_of, position, starts)
                yield self.drop_faults(Batch(arrays, locate), faults, order)

    def _locate(self, block: Block, starts: memoryview, row: int) -> str:
        return self._place(block, starts[row])

    def _finish(
        self,
        request: Request,
        column: ScannedColumn,
        marks: dict[str, str | None],
        locate: Callable[[int], str],
    ) -> tuple[pa.Array, list[Fault]]:
        if (typed := self._typed(request, column)) is not None:
            return typed, []
        text, faults = without_markers(column.as_strings(), self.nulls), []
        if (invalid := _invalid_text(column, text)) is not None:
            cause = f"column {request.column!r} is not valid text; check the file's --encoding"
            text, faults = blank_out(text, invalid), [Fault(invalid, cause)]
        if request.kind == "key":
            if _COMBINING_ACCENT in column.values:
                self._warn_of_accents(request.column)
            return text, faults
        values, more = self.text_as_numbers(text, request.column, marks.get(request.column), locate)
        return values, faults + more

    def _warn_of_accents(self, column: str) -> None:
        warning = (
            f"{self.name}: column {column!r} has accents stored apart from their letters; "
            "such a value is a different key from its usual spelling"
        )
        self.warn_once(f"accents in {column}", 0, lambda: warning)

    def _settle_notes(
        self, block: Block, position: int, notes: bytes, first_fault: int
    ) -> tuple[int, InputError | None]:
        """Counts the odd rows. Returns where the sound rows end, and any error that ends them."""
        numbers = iter(memoryview(notes).cast("i"))
        bad_rows = 0
        for offset, code, detail in zip(numbers, numbers, numbers, strict=True):
            # Of two bad rows, the earlier is the one to stop at.
            if offset > first_fault and not self.options.skip_bad:
                break
            try:
                if self._excuse(block, offset, ScanNote(code), detail):
                    continue
                if not bad_rows:
                    describe = partial(self._describe, block, offset, ScanNote(code), detail)
                    self.reject(1, position + offset, describe)
            except InputError as error:
                return min(offset, first_fault), error
            bad_rows += 1
        self.skipped.add(BAD_ROWS, max(bad_rows - 1, 0))
        return first_fault, None

    def _describe(self, block: Block, offset: int, note: ScanNote, detail: int) -> str:
        return f"{self._place(block, offset)}: {self._fault(block, offset, note, detail)}"


def _position_of(position: int, starts: memoryview, row: int) -> int:
    return position + starts[row]


def _invalid_text(column: ScannedColumn, text: pa.Array) -> Mask | None:
    if column.values.isascii():
        return None
    try:
        text.validate(full=True)
    except pa.ArrowInvalid:
        return np.array(
            [value.decode(errors="ignore").encode() != value for value in column.as_list()]
        )
    return None
