"""The one reader of many inputs.

It opens each in its turn, passes over empty ones, and keeps nothing of a finished one but its
warnings and its counts of what was skipped. The sources that it hands over have the `--where`
conditions applied, and answer for a column that only other inputs have with missing values.
"""

from __future__ import annotations

import os
import threading
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sources.base import (
    FILTERED_FILES,
    READ_OPTION_NAMES,
    Column,
    ReadOptions,
    Source,
    listed_conditions,
    normal_name,
)
from entrosketch.sources.listing import Input, Listing
from entrosketch.sources.option_use import TAKEN_BY, TIME_OPTIONS

if TYPE_CHECKING:
    import pyarrow as pa

    from entrosketch.sources.conditions import Condition


class Declared(NamedTuple):
    """A column's type, and the input that says so."""

    type: pa.DataType
    name: str


class _Opened(NamedTuple):
    """An input as it is by itself, and as it is handed over."""

    alone: Source
    source: Source


class Inputs:
    """Iterate over it for each source in turn, or `read` its `parts` in any order and `check`.

    `files` is whatever a user may name as input, or an `Input` that opens in a way of its own.
    """

    def __init__(self, files: Any, options: ReadOptions) -> None:
        self.conditions = _conditions(options)
        compared = tuple(condition.column for condition in self.conditions)
        self.options = replace(options, columns=(*options.columns, *compared))
        listing = Listing(files, options.table_version)
        self.parts = listing.inputs
        if not self.parts:
            raise InputError("no files to read")
        self.live = any(part.live for part in self.parts)
        self._lock = threading.Lock()
        self._open: dict[Input, _Opened] = {}
        self._used_up: set[Input] = set()
        self._warnings = listing.warnings
        self._skipped: Counter[str] = Counter()
        self._sources_read = 0
        self._absent: dict[str, tuple[int, str, InputError]] = {}
        """For each column: how many sources lacked it, the first of them, and its error."""
        self._names: dict[str, str | None] = {}
        self._untyped: set[Column] = set()
        self._unseen: set[Input] = set()
        """Named pipes that could not be asked for the types of the `_untyped` columns."""
        self._refused: dict[Input, InputError] = {}
        self._noted: set[Input] = set()
        self._is_empty = True
        self._tables_differ = len({part.table or part for part in self.parts}) > 1
        if self.conditions and not options.nulls:  # a partition value may turn out to be one
            self._drop_ruled_out()

    def first(self) -> Source:
        """The first source that is not empty or, if all are, the last. Call it before reading.

        It stays open for its turn, and becomes `parts[0]`.
        """
        while not (source := self._opened(self.parts[0]).source).columns and len(self.parts) > 1:
            self._release(self.parts.pop(0))
        return source

    def __iter__(self) -> Iterator[Source]:
        """Each source that is not empty. It is closed when the next is drawn."""
        for part in self.parts:
            with self.read(part) as source:
                if source is not None:
                    yield source
        self.check()

    @contextmanager
    def read(self, part: Input) -> Iterator[Source | None]:
        """One part's source, or None if it is empty. Several may be open at once."""
        source = self._opened(part).source
        if part in self._unseen and self._untyped and source.typed:
            source.warnings.append(
                f"{source.name}: its types came too late for the text before it, so 1.0 there is "
                "not its 1; give it first, or use --parse"
            )
        try:
            yield source if source.columns else None
            if source.columns:
                self._note_absent(source)
        finally:
            self._release(part)

    @contextmanager
    def look(self, part: Input) -> Iterator[Source | None]:
        """A reading that counts for nothing. None if the part is empty or can be read only once."""
        if part.once:
            yield None
            return
        with part.open(self.options) as source:
            yield self._among_others(source) if source.columns else None

    def check(self) -> None:
        """After reading: a column may be absent from some inputs, but not from all."""
        self._tell_unused()
        absent, self._absent = self._absent, {}
        alike: dict[tuple[str, int], list[str]] = {}
        for column, (count, first, error) in absent.items():
            if count == self._sources_read:
                raise error
            alike.setdefault((first, count), []).append(repr(column))
        for (first, count), columns in alike.items():
            others = f" and {count - 1:,} more file{'s' * (count > 2)}" * (count > 1)
            with self._lock:
                self._warnings.append(
                    f"{first}{others}: no column {first_few(columns, 5)}; counted as missing there"
                )

    def declared_types(self, columns: Iterable[Column]) -> dict[Column, Declared]:
        """What the first typed table that has each column says it is. Call it before reading.

        Text beside such a table must be read as that type, or 1.0 would be two keys.
        """
        wanted = set(columns) if self._tables_differ else set()
        found: dict[Column, Declared] = {}
        for source in self._ahead(p for p in self._unlike() if wanted and p.may_be_typed()):
            for column in list(wanted) if source.typed else ():
                with suppress(InputError):
                    if (type := source.key_type(source.resolve(column))) is not None:
                        found[column] = Declared(type, source.name)
                        wanted.remove(column)
        self._untyped = wanted
        self._unseen = {part for part in self.parts if part.once and part not in self._open}
        return found

    @property
    def warnings(self) -> list[str]:
        """So far. Like `skipped`, any thread may ask at any moment."""
        with self._lock:
            return self._warnings + [w for _, s in self._open.values() for w in list(s.warnings)]

    @property
    def skipped(self) -> dict[str, int]:
        with self._lock:
            counts = self._skipped.copy()
            for _, source in self._open.values():
                counts.update(source.skipped.counts())
        return dict(counts)

    def close(self) -> None:
        for part in list(self._open):
            self._release(part)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _among_others(self, source: Source) -> Source:
        if self.options.nulls and "nulls" not in TAKEN_BY.get(source.format, ()):
            from entrosketch.sources.wrappers import WithoutNulls

            source = WithoutNulls(source, self.options.nulls)
        if self._tables_differ:
            from entrosketch.sources.wrappers import OneOfMany

            source = OneOfMany(source, self._name_elsewhere, lambda: self._every_key)
        if self.conditions:
            from entrosketch.sources.filtering import Filtered

            source = Filtered(source, self.conditions, self.options)
        return source

    def _drop_ruled_out(self) -> None:
        """Files whose partition values fail a condition need not be opened."""
        from entrosketch.sources.filtering import rules_out
        from entrosketch.sources.wrappers import Wrapper

        doomed = {
            p: None for p in self.parts if not p.once and rules_out(self.conditions, p.partition)
        }
        # A file's own column would win over its folder's name, so see that one has none such.
        for part in doomed:
            with part.open(self.options) as source:
                if isinstance(source, Wrapper):
                    fixed = {
                        name: source.constants[name]
                        for name in part.partition
                        if name in source.constants
                    }
                    if not rules_out(self.conditions, fixed):
                        return
                    break
        # One input is kept, so that the columns are still known.
        kept = [part for part in self.parts if part not in doomed] or self.parts[:1]
        self._skipped += Counter({FILTERED_FILES: len(self.parts) - len(kept)})
        self.parts = kept

    def _unlike(self) -> Iterable[Input]:
        """The parts that may differ in their columns: one of each lake table, and all the rest."""
        return {part.table or part: part for part in self.parts}.values()

    @cached_property
    def _every_key(self) -> list[str]:
        keys: dict[str, str] = {}
        for source in self._ahead(self._unlike()):
            for key in source.default_keys():
                if not key.isdecimal():
                    keys.setdefault(normal_name(key), key)
                    self._names.setdefault(key, key)
        return list(keys.values())

    def _name_elsewhere(self, wanted: str) -> str | None:
        """What some other input calls a column. None if it is certain that none has it."""
        if wanted not in self._names:
            for source in self._ahead(self._unlike()):
                with suppress(InputError):
                    name = source.resolve(wanted)
                    self._names[wanted] = self._names[name] = name
                    break
            else:
                # If none has it after all, `check` will say so.
                unseen = any(part.once and part not in self._open for part in self.parts)
                self._names[wanted] = wanted if unseen else None
        return self._names[wanted]

    def _ahead(self, parts: Iterable[Input]) -> Iterator[Source]:
        """Sources out of turn, for their columns alone. A pipe then waits, open."""
        headers: set[tuple[bytes, tuple[str, ...]]] = set()
        for part in parts:
            if part in self._open:
                yield self._open[part].alone
            elif not part.once:
                # Recognising a text takes long, and one with a header seen before has nothing new.
                header = _first_line(part) if headers else b""
                if (header, tuple(part.partition)) in headers:
                    continue
                with part.open(self.options) as source:
                    if source.format in ("csv", "tsv"):
                        header = header or _first_line(part)
                        own = (c for c in source.reader.columns if not c.isdecimal())
                        if (names := [c.encode() for c in own]) and all(n in header for n in names):
                            headers.add((header, tuple(part.partition)))
                    yield source
            elif part not in self._used_up and not self._waits_for_another(part):
                yield self._opened(part).alone

    def _waits_for_another(self, part: Input) -> bool:
        """One writer may fill named pipes in turn, and then opening a later one would hang."""
        named = part.live and part.path and os.path.exists(os.path.realpath(part.path))
        return bool(named) and any(other.live for other in self.parts[: self.parts.index(part)])

    def _opened(self, part: Input) -> _Opened:
        if part in self._refused:  # a caller that only asked for a column may have passed over it
            raise self._refused[part]
        if part not in self._open:
            alone = part.open(self.options)
            # The input is first opened with no condition, since a condition on a column that it
            # lacks would open all the other inputs.
            with self._lock:
                self._open[part] = _Opened(alone, alone)
            try:
                self._note_options(part, alone)
                wrapped = alone.columns and not part.is_socket
                source = self._among_others(alone) if wrapped else alone
            except InputError as error:
                self._refused[part] = error
                raise
            with self._lock:
                self._open[part] = _Opened(alone, source)
        return self._open[part]

    def _note_options(self, part: Input, source: Source) -> None:
        takes = TAKEN_BY.get(source.format, ())
        if not part.is_socket:  # its datagrams pass by the wrappers
            takes = (*takes, "where", "nulls", *["table_version"] * bool(part.table))
        kind = "a socket" if part.is_socket else f"{source.format} input"
        if source.columns:
            self.options.use.note(source.name, kind, takes, source.columns)
        self._is_empty &= not source.columns
        self._noted.add(part)
        # The user hears of it before a long read, or one that never ends.
        if len(self._noted) >= len(self.parts) and self._noted.issuperset(self.parts):
            self._tell_unused(but=() if part.is_socket else TIME_OPTIONS)

    def _tell_unused(self, but: Collection[str] = ()) -> None:
        if self._noted and self._is_empty:  # there is nothing for an option to change
            self.options.use.took(*READ_OPTION_NAMES)
        with self._lock:
            self._warnings += self.options.use.unused(but)

    def _release(self, part: Input) -> None:
        with self._lock:
            if (opened := self._open.pop(part, None)) is None:
                return
            self._warnings += opened.source.warnings
            self._skipped.update(opened.source.skipped.counts())
        if part.once:
            self._used_up.add(part)
        opened.source.close()

    def _note_absent(self, source: Source) -> None:
        self._sources_read += 1
        for column in source.never_seen():
            count, first, error = self._absent.get(column) or (
                0,
                source.name,
                source.unknown_column(column),
            )
            self._absent[column] = count + 1, first, error


def _first_line(part: Input) -> bytes:
    line, ending, _ = (part.start() if part.start else b"").partition(b"\n")
    return line if ending else b""


def _conditions(options: ReadOptions) -> list[Condition]:
    if not (where := listed_conditions(options.where)):
        return []
    from entrosketch.sources.conditions import Condition

    return [Condition(text, options) for text in where]
