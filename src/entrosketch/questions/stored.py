"""A summary as a bundle: a manifest, then its sketches. docs/format.md specifies it.

Both ways it goes in blocks, so that saving and merging take little memory beside the groups.
"""

from __future__ import annotations

import io
import os
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import IO, Any

import numpy as np

from entrosketch import _native
from entrosketch.common.files import StrPath, is_private
from entrosketch.errors import CorruptSketchError, EntrosketchError, IncompatibleSketchError
from entrosketch.questions.bank import Bank
from entrosketch.questions.groups import UNGROUPED, Groups, Roster
from entrosketch.questions.index import Numbers
from entrosketch.questions.manifest import MALFORMED, read_manifest, write_manifest
from entrosketch.questions.question import UNNAMED
from entrosketch.sketches import storage
from entrosketch.sketches.base import core_of
from entrosketch.sketches.entropy_sketch import ExactCore
from entrosketch.sketches.families import load_core
from entrosketch.sketches.storage import CHECKSUM, HEADER, LENGTH, Family

_BLOCK_BYTES = 4 << 20
_PARTS_A_BLOCK = 1 << 17
_BAD_PARTS = "the list of sketches is malformed"


def chunks(groups: Groups, extra: Mapping[str, Any] | None = None) -> Iterator[bytes]:
    """The stored bytes, piece by piece. `extra` adds fields to the manifest."""
    if isinstance(groups.blank, ExactCore):
        raise EntrosketchError("exact counts cannot be saved, since their size has no bound")
    return _chunks(groups, extra or {})


def _chunks(groups: Groups, extra: Mapping[str, Any]) -> Iterator[bytes]:
    if groups.question == UNNAMED:
        return iter([groups.bank.core(UNGROUPED).to_bytes()])
    places = groups.identities.argsort()
    numbers = groups.numbers(places)
    sizes = groups.bank.stored_sizes(numbers)
    manifest = list(write_manifest(groups, places, extra))
    manifest_size = sum(map(len, manifest))

    def parts() -> Iterator[Any]:
        yield LENGTH.pack(manifest_size)
        while manifest:
            yield manifest.pop(0)
        for data, ends in groups.bank.stored(numbers, sizes, LENGTH.size):
            starts = np.concatenate([[0], ends[:-1]])
            lengths = (ends - starts - LENGTH.size).view(np.uint8).reshape(len(ends), -1)
            data[np.add.outer(starts, np.arange(LENGTH.size))] = lengths
            yield data.data

    length = manifest_size + int(sizes.sum()) + LENGTH.size * (len(sizes) + 1)
    family = Family.DATABASE_BUNDLE if any(groups.hashed_by) else Family.BUNDLE
    return storage.sealed(family, length, parts())


def encode(groups: Groups) -> bytes:
    return _joined(chunks(groups))


def _joined(pieces: Iterator[bytes]) -> bytes:
    whole = io.BytesIO()  # unlike join, this never holds two copies
    whole.writelines(pieces)
    return whole.getvalue()


class Saved:
    """A stored summary or sketch, with its checksum checked and its sketches still unread."""

    def __init__(self, stream: IO[bytes], length: int) -> None:
        """`stream` is at the body of a bundle of this length or, with -1, at any other's start."""
        self._stream, self._left = stream, length
        self._bare = None
        if length < 0:
            self._bare = load_core(stream.read())
            self.roster = Roster(UNNAMED, self._bare.empty())
            self.roster.append([UNGROUPED], 0, 0, [])
            self.roster.counts_rows = False
        else:
            self.roster = read_manifest(self._read(LENGTH.unpack(self._read(LENGTH.size))[0]))
            # Every sketch has its length, so a short file cannot ask for a huge bank.
            if len(self.roster) * self.roster.question.term_count * LENGTH.size > self._left:
                raise CorruptSketchError(MALFORMED)

    @staticmethod
    def of_bytes(data: storage.Stored) -> Saved:
        family, body = storage.unseal(data)
        stream, bundle = io.BytesIO(data), family in storage.BUNDLES
        stream.seek(HEADER.size if bundle else 0)
        return Saved(stream, len(body) if bundle else -1)

    def groups(self) -> Groups:
        groups = Groups(self.roster.question, self.roster.blank)
        groups.hashed_by = self.roster.hashed_by
        try:
            self.add_to(groups, 1)
        except OverflowError:
            raise CorruptSketchError(MALFORMED) from None
        groups.extra = self.roster.extra
        return groups

    def add_to(self, groups: Groups, sign: int) -> None:
        """After an error, `groups` may hold a part of this."""
        groups.take_in(self.roster, sign, lambda numbers: self._add(groups.bank, numbers, sign < 0))

    def _add(self, bank: Bank, numbers: Numbers, subtract: bool) -> None:
        if self._bare is not None:
            bank.add(numbers[0], self._bare, subtract)
            return
        for data, ends in self._blocks():
            if len(ends) > len(numbers):
                raise CorruptSketchError(MALFORMED)
            starts = np.concatenate([[0], ends[:-1]]) + LENGTH.size
            try:
                bank.load(numbers[: len(ends)], data, starts, ends, subtract)
            except IncompatibleSketchError:
                raise CorruptSketchError(MALFORMED) from None
            numbers = numbers[len(ends) :]
        if len(numbers):
            raise CorruptSketchError(MALFORMED)

    def _blocks(self) -> Iterator[tuple[bytes, Numbers]]:
        """Some whole parts, and where each ends."""
        data, ends = b"", np.empty(_PARTS_A_BLOCK, np.int64)
        while data or self._left:
            if count := _native.find_parts(data, ends):
                yield data, ends[:count]
                data = data[ends[count - 1] :]
            else:
                data += self._read(max(1, min(self._left, max(_BLOCK_BYTES, len(data)))))

    def _read(self, size: int) -> bytes:
        if size > self._left or len(data := self._stream.read(size)) < size:
            raise CorruptSketchError(_BAD_PARTS)
        self._left -= size
        return data


def _bundle_length(stream: IO[bytes]) -> int:
    """The length of an intact bundle's body, with the stream left at its start. Otherwise -1."""
    length = stream.seek(0, os.SEEK_END) - HEADER.size - CHECKSUM.size
    stream.seek(0)
    header = stream.read(HEADER.size)
    known = (HEADER.pack(storage.MAGIC, storage.VERSION, kind, length) for kind in storage.BUNDLES)
    if length < 0 or header not in known:
        return -1
    checksum = zlib.crc32(header)
    for start in range(0, length, _BLOCK_BYTES):
        checksum = zlib.crc32(stream.read(min(length - start, _BLOCK_BYTES)), checksum)
    intact = stream.read() == CHECKSUM.pack(checksum)
    stream.seek(HEADER.size)
    return length if intact else -1


def decode(data: storage.Stored) -> Groups:
    return Saved.of_bytes(data).groups()


@contextmanager
def opened(path: StrPath) -> Iterator[Saved]:
    """Any fault found in the file is reported under its name."""
    with open(path, "rb") if os.path.isfile(path) else nullcontext() as file:
        if file is None or (length := _bundle_length(file)) < 0:
            # A pipe, a lone sketch or a damaged file is read whole.
            with storage.reading(path) as data:
                yield _marked(Saved.of_bytes(data), path)
            return
        try:
            yield _marked(Saved(file, length), path)
        except CorruptSketchError as error:
            raise CorruptSketchError(f"{os.fspath(path)}: {error}") from None


def _marked(saved: Saved, path: StrPath) -> Saved:
    saved.roster.blank.private = is_private(path)
    return saved


def pickled(groups: Groups) -> dict[str, Any]:
    """The stored bytes, and what they leave out. Only here may a table pass its sketch's size."""
    return {
        "stored": _joined(_chunks(groups, {})),
        "exact": isinstance(groups.blank, ExactCore),
        "private": groups.blank.private,
        "skipped": groups.skipped,
        "warnings": groups.warnings,
    }


def unpickled(state: dict[str, Any]) -> Groups:
    if "stored" in state:
        saved = Saved.of_bytes(state["stored"])
        if state["exact"]:
            saved.roster.blank = ExactCore(**saved.roster.blank.parameters())
        saved.roster.blank.private = state["private"]
        groups = saved.groups()
    else:
        groups = _of_attributes(state)
    groups.skipped, groups.warnings = dict(state["skipped"]), list(state["warnings"])
    return groups


def _of_attributes(state: dict[str, Any]) -> Groups:
    """Version 0.1.0 pickled a summary's attributes, with an object for each group."""
    groups = Groups(state["_question"], core_of(state["_blank"]).empty())
    groups.counts_rows, groups.spellings = state["_counts_rows"], state["_spellings"]
    for sketches in groups.by_label:
        sketches.drop()
    old = list(state["_groups"].values())
    labels = list(zip(*(group.labels for group in old), strict=True))
    groups.place(np.array(list(state["_groups"]), np.uint64), lambda _: labels)
    for place, group in enumerate(old):
        groups.rows[place], groups.missing[place] = group.rows, group.missing
    for number, sketch in enumerate(sketch for group in old for sketch in group.sketches):
        groups.bank.add(number, core_of(sketch))
    return groups
