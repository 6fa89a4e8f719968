"""Finding the items of JSON arrays and objects by their brackets, without parsing them."""

from __future__ import annotations

import json
import re
import sys
from enum import Enum, IntEnum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch.sources.text.json_values import MAX_DEPTH
from entrosketch.sources.text.stream import UncuttableError

_NAME = re.compile(rb'("(?:[^"\\\n]|\\.)*+")\s*:\s*(?=\S)')
_BETWEEN_DOCUMENTS = re.compile(rb"(?:[\s,]|\xef\xbb\xbf|(?:#|//|```)[^\n]*\n)*+")


class Reached(IntEnum):
    """Why a search for items stopped; see native/text/json.h."""

    PAUSE = 0
    CLOSE = 1
    DAMAGE = 2


class Items(NamedTuple):
    values: NDArray[np.int32]
    """A start and an end for each."""
    names: NDArray[np.int32]
    resume: int
    reached: Reached


def items_from(text: bytes, start: int, *, named: bool, most: int = sys.maxsize) -> Items:
    """The whole items, or `named` members, from a place between two of them."""
    values, names, resume, reached = _native.frame_items(text, start, named, most)
    values_at, names_at = (np.frombuffer(part, np.int32).reshape(-1, 2) for part in (values, names))
    return Items(values_at, names_at, resume, Reached(reached))


def _name_of(quoted: bytes) -> str:
    try:
        return str(json.loads(quoted.decode(errors="surrogateescape")))
    except ValueError:
        return quoted.decode(errors="replace")


def _next_value(text: bytes, at: int, named: bool) -> tuple[str, int] | None:
    """The name and start of the item at `at`, if the text goes that far."""
    if not named:
        return ("", at) if at < len(text) else None
    member = _NAME.match(text, at)
    return (_name_of(member[1]), member.end()) if member else None


class Value(NamedTuple):
    """A JSON value inside a sample of text. The sample may end before the value does."""

    text: bytes
    start: int
    end: int | None

    @classmethod
    def at(cls, text: bytes, start: int) -> Value:
        found = items_from(text, start, named=False, most=1).values
        return cls(text, start, int(found[0, 1]) if len(found) else None)

    @property
    def is_object(self) -> bool:
        return self.text.startswith(b"{", self.start)

    @property
    def is_array(self) -> bool:
        return self.text.startswith(b"[", self.start)

    @property
    def is_scalar(self) -> bool:
        return not (self.is_object or self.is_array)

    @property
    def size(self) -> int:
        return (self.end or len(self.text)) - self.start

    def children(self, most: int) -> list[tuple[str, Value]]:
        """The first members, or items with empty names. The last may be unfinished."""
        if self.is_scalar:
            return []
        text, named = self.text, self.is_object
        found = items_from(text, self.start + 1, named=named, most=most)
        names = [_name_of(text[start:end]) for start, end in found.names.tolist()]
        values = [Value(text, start, end) for start, end in found.values.tolist()]
        children = list(zip(names if named else [""] * len(values), values, strict=True))
        unfinished = found.reached is Reached.PAUSE and len(values) < most
        if unfinished and (last := _next_value(text, found.resume, named)):
            children.append((last[0], Value(text, last[1], None)))
        return children

    def length(self) -> int:
        """How many whole children it has."""
        total, at, reached = 0, self.start + 1, Reached.PAUSE
        while reached is Reached.PAUSE:
            values, _, at, reached = items_from(self.text, at, named=self.is_object, most=1 << 16)
            if not len(values):
                break
            total += len(values)
        return total

    def find(self, path: str, most: int) -> Value | None:
        """What lies at a dotted path. Of an array, only the first item is looked into."""
        if not path:
            return self
        for name, child in self.children(1 if self.is_array else most):
            if self.is_array:
                return child.find(path, most)
            if (path == name or path.startswith(f"{name}.")) and (
                found := child.find(path[len(name) + 1 :], most)
            ):
                return found
        return None


class _Job(Enum):
    SEEK = auto()
    SKIP = auto()
    TAKE = auto()


class _Container(NamedTuple):
    path: str
    named: bool
    job: _Job


class RecordCutter:
    """Cuts out the records at one path of each document as the text goes by, and keeps nothing.

    They are the items of an array there. An object there is one record or, `by_member`, holds
    one in each member. Arrays on the way are looked into item by item.
    """

    def __init__(self, path: str, *, by_member: bool) -> None:
        self._path = path
        self._by_member = by_member
        self._open: list[_Container] = []
        self._found_here = False
        self.found = False
        self.documents_without = 0

    @property
    def in_document(self) -> bool:
        return bool(self._open)

    def __call__(self, text: bytes, last: bool) -> tuple[int, bytes]:
        frames: list[bytes] = []
        at = 0
        while (after := (self._step if self._open else self._begin)(text, at, frames)) > at:
            at = after
        return at, b"".join(frames)

    def _begin(self, text: bytes, at: int, frames: list[bytes]) -> int:
        between = _BETWEEN_DOCUMENTS.match(text, at)
        at = between.end() if between else at
        # What stands here may be the first part of a comment or of a byte-order mark.
        if at == len(text) or text[at] in b"#/`\xef":
            return at
        if text[at] not in b"{[":
            raise UncuttableError(at, "not a JSON object or array")
        self._found_here = False
        return self._enter(text, at, "", _Job.SEEK)

    def _step(self, text: bytes, at: int, frames: list[bytes]) -> int:
        level = self._open[-1]
        most = 0 if level.job is _Job.SEEK else sys.maxsize
        values, _, at, reached = items_from(text, at, named=level.named, most=most)
        if level.job is _Job.TAKE:
            frames.append(values.tobytes())
        if reached is Reached.CLOSE:
            self._open.pop()
            self.documents_without += not (self._open or self._found_here)
            return at
        if reached is Reached.DAMAGE:
            raise UncuttableError(at, "not valid JSON")
        if level.job is _Job.TAKE:
            return at
        name, start = _next_value(text, at, level.named) or ("", len(text))
        path = f"{level.path}.{name}" if level.path and level.named else level.path + name
        opening = text[start : start + 1]
        is_record = (opening, path, level.job) == (b"{", self._path, _Job.SEEK)
        if opening in (b"{", b"[") and (self._by_member or not is_record):
            return self._enter(text, start, path, level.job)
        values, _, after, reached = items_from(text, at, named=level.named, most=1)
        if not len(values):
            if reached is Reached.DAMAGE:
                raise UncuttableError(after, "not valid JSON")
            return at
        if is_record:
            frames.append(values.tobytes())
            self.found = self._found_here = True
        return int(values[0, 1])

    def _enter(self, text: bytes, start: int, path: str, job: _Job) -> int:
        if len(self._open) == MAX_DEPTH:
            raise UncuttableError(start, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if job is _Job.SEEK and path == self._path:
            job = _Job.TAKE
            self.found = self._found_here = True
        elif path and not self._path.startswith(f"{path}."):
            job = _Job.SKIP
        self._open.append(_Container(path, text.startswith(b"{", start), job))
        return start + 1
