"""JSON Lines, JSON arrays, and the records inside JSON documents, with dotted paths."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Request, Source
from entrosketch.sources.checking import shown
from entrosketch.sources.text import json_values, recognition
from entrosketch.sources.text.first_rows import MAX_COLUMNS
from entrosketch.sources.text.json_columns import ColumnDocument
from entrosketch.sources.text.json_documents import find_records
from entrosketch.sources.text.json_fields import header_of, survey
from entrosketch.sources.text.json_items import RecordCutter, Value
from entrosketch.sources.text.json_values import (
    MAX_DEPTH,
    MAX_PATH_SIZE,
    fits,
    holders_of,
    path_bytes,
)
from entrosketch.sources.text.scanning import (
    Scan,
    ScannedColumn,
    ScannedSource,
    Scanner,
    ScanNote,
    int32_bytes,
)
from entrosketch.sources.text.stream import Block, TextStream, UncuttableError

# Listing fields is done in Python. A request that names its fields needs only a glance.
_SURVEY_SIZE, _GLANCE_SIZE = 1 << 20, 1 << 14
_LAYOUT_SIZE, _LAYOUT_RECORDS = 1 << 16, 20
_LINE = re.compile(rb"\S.*")


class JsonSource(ScannedSource):
    """`columns` are the fields of the first records. Others may be asked for all the same."""

    def __init__(self, text: TextStream, options: ReadOptions) -> None:
        by_line = options.format == "jsonl" or _is_one_record_a_line(text.sample)
        place = self._inside = find_records(text, options, by_line)
        self._by_line = by_line and not place
        text.advice_on_size = "; if it holds many records, give --records or --orient"
        super().__init__(text, "jsonl" if self._by_line else "json", [], options)
        by_column = place and place.way == "columns"
        self._table = ColumnDocument(text, place.path) if place and by_column else None
        self._in_array = self._left_open = self._surveyed = self._every_field = False
        self._wanted: list[str] = []
        self._unseen: set[str] = set()

        texts, records = self._first_records(_GLANCE_SIZE)
        self._objects_only = 2 * sum(isinstance(record, dict) for record in records) > len(records)
        self._header = b""
        names = self._row_names(texts, records)
        self.columns = names
        self._positions = {name: str(number) for number, name in enumerate(self.columns, 1)}
        self._list_fields(records)
        if not set(options.named_columns) <= set(self.columns):
            self._survey()

    def _row_names(self, texts: list[bytes], records: list[Any]) -> list[str]:
        """What the user, the document or the first row calls the columns, if records are rows."""
        if self._objects_only:
            return []
        self.options.use.took("names")
        names = self._inside.names if self._inside else ()
        if not names:
            self.options.use.took("header")
            header, sure = header_of(records, self.options)
            if header:
                self._header, names = texts[0], tuple(map(json_values.as_name, records[0]))
            if not sure:
                way = (
                    "the header; --no-header makes it data" if header else "data; --header skips it"
                )
                self.text.warn(f"the first row ({shown(texts[0])}) was taken as {way}")
        return list(self.options.names or names)

    def _list_fields(self, records: list[Any]) -> None:
        self._found = survey([] if self._positions else records)
        if not self._positions:
            self.columns = self._found.fields[:MAX_COLUMNS] or self._without_fields()
        self._holders = {holder for name in self.columns for holder in holders_of(name)}

    def _without_fields(self) -> list[str]:
        """A source with no columns is taken for empty and never read, which this may not be."""
        if self._table:
            return list(self._table.columns)
        return [] if self.text.complete and self._is_sound_and_empty() else ["1"]

    def _is_sound_and_empty(self) -> bool:
        sample = self.text.sample
        if not self._inside:
            return not sample[recognition.json_start(sample) :].translate(None, b"[], \t\r\n") and (
                sample.count(b"[") == sample.count(b"]")
            )
        cutter = self._cutter()
        with contextlib.suppress(UncuttableError):
            return (
                cutter(sample, True) == (len(sample), b"")
                and cutter.found
                and not cutter.in_document
            )
        return False

    def _survey(self) -> None:
        if not self._surveyed and not self._positions:
            self._surveyed = True
            self._list_fields(self._first_records(_SURVEY_SIZE)[1])

    def _first_records(self, size: int) -> tuple[list[bytes], list[Any]]:
        """The sound ones in the first `size` bytes of records, raw and parsed. Waits for one."""
        while True:
            sample, spans = self._spans()
            texts: list[bytes] = []
            records: list[Any] = []
            seen = 0
            for tried, (start, end) in enumerate(spans):
                if seen > size and (records or tried > _LAYOUT_RECORDS):
                    return texts, records
                seen += end - start
                if found := json_values.parsed(sample[start:end]):
                    texts.append(sample[start:end].rstrip(b", \t\r"))
                    records += found
            if (
                records
                or self.text.complete
                or not (self.text.extend_sample() or self.text.complete)
            ):
                return texts, records

    def _spans(self) -> tuple[bytes, Iterable[Sequence[int]]]:
        """A text, and where each of the first records lies in it."""
        sample = self.text.sample
        if self._by_line:
            return sample, (line.span() for line in _LINE.finditer(self.text.whole_lines()))
        if self._table:
            block = next(self._table.blocks())
            return block.data, _pairs(block.frames or b"")
        if not self._inside:
            return sample, _frames_of(sample, at_end=self.text.complete)
        try:
            return sample, _pairs(self._cutter()(sample, False)[1])
        except UncuttableError as error:  # reading will report it, with its place
            return sample, _pairs(self._cutter()(sample[: error.offset], False)[1])

    def _cutter(self) -> RecordCutter:
        assert self._inside
        return RecordCutter(self._inside.path, by_member=self._inside.way == "index")

    def default_keys(self) -> list[str]:
        self._survey()
        fields, maps, too_long = self._found
        if "" in maps or max(len(fields), len(self.columns)) > MAX_COLUMNS:
            cause = (
                "names that are data, such as IDs" if "" in maps else f"over {MAX_COLUMNS:,} fields"
            )
            raise InputError(
                f"{self.name}: its records have {cause}, too many to measure each. Name some with "
                "--key or, if each member is a record, give --orient index"
            )
        if self._inside and not (fields or self._positions or self.text.complete):
            raise InputError(
                f"{self.name}: the records start too far in for their fields to be listed; "
                "name some with --key"
            )
        for path in maps:
            self.text.warn(f"the names in {path!r} are data, so each such object is one key")
        if too_long:
            self._warn_of_long_path(too_long)
        self._every_field = not self._positions
        return self.columns

    def _warn_of_long_path(self, path: str) -> None:
        warning = (
            f"{self.name}: the field {shown(path)} was left out; its path is over the limit of "
            f"{MAX_PATH_SIZE:,} bytes"
        )
        self.warn_once("long path", 0, lambda: warning)

    def resolve(self, column: str | int) -> str:
        wanted = str(column)
        if self._positions:
            inside = self._path_of(wanted) != wanted and wanted not in self._positions
            return wanted if inside else super().resolve(column)
        if isinstance(column, int) or column.isdecimal():
            with contextlib.suppress(InputError):
                return super().resolve(column)
        if not fits(wanted):
            raise InputError(f"{self.name}: a path is over the limit of {MAX_PATH_SIZE:,} bytes")
        # "@id" and "#id" are not spellings of "id", nor is an object a spelling of another field.
        return (None if wanted in self._holders else self._named(wanted)) or wanted

    def _path_of(self, column: str) -> str:
        """A named column of rows is found by its number."""
        for name in (column, *holders_of(column)) if self._positions else ():
            if name in self._positions:
                return self._positions[name] + column[len(name) :]
        return column

    def never_seen(self) -> list[str]:
        return sorted(self._unseen)

    def _blocks(self) -> Iterator[Block]:
        if self._table:
            return self._table.blocks(self._wanted)
        if self._by_line:
            blocks = self.text.blocks()
        else:
            blocks = self._inner_blocks() if self._inside else self._outer_blocks()
        return self._without_headers(blocks) if self._header else blocks

    def _outer_blocks(self) -> Iterator[Block]:
        for block in self.text.blocks(cut=self._frame):
            # An open bracket swallows all that follows, which is too much to call one bad row.
            if self._left_open:
                raise InputError(
                    f"{self.name}, {self._place(block, 0)}: this record is never closed; "
                    "it is damaged, or the file is cut short"
                )
            yield block
        if self._in_array:
            raise InputError(f"{self.name}: the JSON array is never closed; the file is cut short")

    def _inner_blocks(self) -> Iterator[Block]:
        cutter = self._cutter()
        yield from self.text.blocks(cut=cutter)
        if cutter.in_document:
            raise InputError(f"{self.name}: the JSON is never closed; the file is cut short")
        if not cutter.found:
            raise InputError(
                f"{self.name}: there are no records at {self.options.records or 'data'!r}"
            )
        self.skipped.add("documents without records", cutter.documents_without)

    def _without_headers(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """Files that were joined together repeat their header row, as CSV files do."""
        header_line = re.compile(rb"(?m)^[ \t]*%b[ \t\r,]*$" % re.escape(self._header))
        repeats = -1
        for block in blocks:
            if self._header not in block.data:
                yield block
            elif block.frames is None:
                data, count = header_line.subn(b"", block.data)
                repeats += count
                yield block._replace(data=data)
            else:
                frames = _pairs(block.frames)
                kept = np.array(
                    [block.data[start:end] != self._header for start, end in frames.tolist()],
                    np.bool_,
                )
                repeats += int((~kept).sum())
                yield block._replace(frames=frames[kept].tobytes())
        self.skipped.add("repeated headers", max(repeats, 0))

    def _frame(self, text: bytes, last: bool) -> tuple[int, bytes]:
        frames, size, self._in_array = _native.frame_json(text, self._in_array, last)
        self._left_open = last and text.startswith((b"{", b"["))
        return size, frames

    def _scanner(self, requests: Sequence[Request]) -> Scanner:
        self._wanted = [request.column for request in requests]
        names = {column: self._path_of(column) for column in self._wanted}
        prefixes = {path_bytes(holder) for name in names.values() for holder in holders_of(name)}
        paths = tuple(sorted(prefixes.union(map(path_bytes, names.values()))))
        has_more = bytes(path in prefixes for path in paths)
        position = {path: index for index, path in enumerate(paths)}
        path_of = {column: position[path_bytes(name)] for column, name in names.items()}
        wanted = int32_bytes(
            [2 * path_of[column] + (kind == "number") for column, kind in requests]
        )
        self._unseen = set(path_of) - set(self.columns)

        def scan(block: Block, start: int) -> Scan:
            rules = block.frames, self._objects_only, self._every_field
            (columns, row_starts, notes, resume), unfinished, seen = _native.scan_json(
                block.data, start, wanted, paths, has_more, *rules
            )
            if self._unseen:
                with self._lock:
                    self._unseen = {name for name in self._unseen if not seen[path_of[name]]}
            return _finished(columns, unfinished), row_starts, notes, resume

        return scan

    def _excuse(self, block: Block, offset: int, note: ScanNote, detail: int) -> bool:
        if note is not ScanNote.NEW_FIELD:
            return super()._excuse(block, offset, note, detail)
        field = self._new_field(block.data[offset:detail])
        if field and not fits(field):
            self._warn_of_long_path(field)
        elif field:
            warning = (
                f"{self.name}: the field {field!r} first comes at {self._place(block, offset)}, "
                "too late to be measured unasked; name it with --key"
            )
            self.warn_once("new field", block.line_at(offset), lambda: warning)
        return True

    def _new_field(self, record: bytes) -> str | None:
        known = set(self.columns)
        for path, _ in json_values.paths_in(json_values.parse(record), known):
            if path not in self._holders and known.isdisjoint(
                [path, *holders_of(path[:MAX_PATH_SIZE])]
            ):
                return path
        return None

    def _place(self, block: Block, offset: int) -> str:
        if self._table:
            ends = _pairs(block.frames or b"")[:, 1]
            return f"row {block.line + int(ends.searchsorted(offset, 'right'))}"
        line = super()._place(block, offset)
        return line if self._by_line else f"{line}, column {block.column_at(offset)}"

    def _fault(self, block: Block, offset: int, note: ScanNote, detail: int) -> str:
        if note is ScanNote.TOO_DEEP:
            return f"nested deeper than the limit of {MAX_DEPTH} levels"
        rest = block.rest_of_line(detail)
        if note is ScanNote.NOT_OBJECT:
            return f"not a JSON object: {shown(rest)}"
        where = "" if self._by_line or self._table else f" (line {block.line_at(detail)})"
        return f"not valid JSON at {shown(rest)}{where}" if rest else "the JSON is cut short"


def open_stream(text: TextStream, options: ReadOptions) -> Source:
    if not options.format and options.delimiter and _is_first_field(text.sample, options.delimiter):
        from entrosketch.sources.text import delimited

        return delimited.open_stream(text, options)
    return JsonSource(text, options)


def _is_first_field(sample: bytes, delimiter: str) -> bool:
    """Whether the JSON that a text starts with is followed by more fields on its line."""
    end = Value.at(sample, recognition.json_start(sample)).end
    more = re.compile(rb"%b[ \t]*[^\s{\[]" % re.escape(delimiter.encode()))
    return end is not None and more.match(sample, end) is not None


def _is_one_record_a_line(sample: bytes) -> bool:
    start = recognition.json_start(sample)
    lines = [line.strip() for line in recognition.first_lines(sample[start:])]
    if sample.startswith(b"[", start):
        rows = sum(bool(re.fullmatch(rb"\[(?!\s*[\[{]).*\]", line)) for line in lines)
        return len(lines) > 1 and lines[0].endswith(b"]") and 2 * rows > len(lines)
    if not sample.startswith(b"{", start):
        return True
    if lines[:1] == [b"{"]:
        return False
    head = sample[start : start + _LAYOUT_SIZE]
    frames = _frames_of(head, at_end=False)[:_LAYOUT_RECORDS].tolist()
    if any(b"\n" not in head[end:begin] for (_, end), (begin, _) in pairwise(frames)):
        return False
    for begin, end in frames:
        if b"\n" in head[begin:end] and json_values.parsed(head[begin:end]):
            return False
    if frames:
        return True
    # The first record is long, or damaged.
    first_line = sample[start:].partition(b"\n")[0].rstrip()
    whole = sum(line[:1] + line[-1:] == b"{}" for line in lines)
    return first_line.endswith(b"}") or (2 * whole > len(lines) and not first_line.endswith(b"["))


def _frames_of(text: bytes, *, at_end: bool) -> NDArray[np.int32]:
    return _pairs(_native.frame_json(text, False, at_end)[0])


def _pairs(numbers: bytes) -> NDArray[np.int32]:
    return np.frombuffer(numbers, np.int32).reshape(-1, 2)


def _finished(
    columns: Sequence[tuple[bytes, bytes, bytes, int]], unfinished: bytes
) -> Sequence[tuple[bytes, bytes, bytes, int]]:
    """Respell the values that the scanner left as JSON text."""
    if not unfinished:
        return columns
    result = [ScannedColumn(*column) for column in columns]
    pairs = _pairs(unfinished)
    for index in set(pairs[:, 0].tolist()):
        values = result[index].as_list()
        rows = pairs[pairs[:, 0] == index, 1].tolist()
        spellings = {
            text: json_values.json_key_text(text) for text in {values[row] for row in rows}
        }
        for row in rows:
            values[row] = spellings[values[row]]
        offsets = int32_bytes([0, *accumulate(map(len, values))])
        result[index] = result[index]._replace(offsets=offsets, values=b"".join(values))
    return result
