"""From files and column names to a summary."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from entrosketch.common.arrow import release_unused_memory
from entrosketch.common.pickling import public
from entrosketch.databases.naming import with_tables
from entrosketch.errors import EntrosketchError, InputError
from entrosketch.questions.counting import Sketcher
from entrosketch.questions.groups import Groups
from entrosketch.questions.parsing import KINDS, Parser, spelling_of
from entrosketch.questions.question import ROW_NUMBER, Question
from entrosketch.questions.row_hashing import Observer, Reading
from entrosketch.questions.summary import Summary
from entrosketch.sketches.base import Sketch, core_of
from entrosketch.sketches.core import Core
from entrosketch.sketches.entropy_sketch import EntropySketch, ExactCore
from entrosketch.sources.base import (
    Column,
    Progress,
    ReadOptions,
    Source,
    listed_columns,
    normal_name,
)
from entrosketch.sources.inputs import Inputs

DEFAULT_MAX_MEMORY = 10**9

ColumnNames = Column | Iterable[Column] | None


@public("entrosketch")
def summarize(
    files: Any,
    keys: ColumnNames = None,
    *,
    weight: Column | None = None,
    by: ColumnNames = None,
    joint: bool = False,
    given: ColumnNames = None,
    sketch: Sketch | None = None,
    exact: bool = False,
    parse: Mapping[Column, str] | None = None,
    max_memory: int = DEFAULT_MAX_MEMORY,
    progress: Progress | None = None,
    **read_options: Any,
) -> Summary:
    """Read files once, and sketch their columns: the `estimate` command, from Python.

    `files` is a path, a folder, "-", a database's table, or several of those. Columns go by name or
    by number from 1; with no `keys`, every other column is one. `sketch` is copied for its family,
    size and seed.
    `read_options` are the command's reading flags, such as format, where, delimiter and skip_bad.
    """
    if exact and sketch is not None:
        raise EntrosketchError("exact counting takes no sketch")
    blank = core_of(EntropySketch() if sketch is None else sketch).empty()
    if exact:
        blank = ExactCore(**blank.parameters())
    asked = Asked(keys, weight=weight, given=given, by=by, joint=joint, parse=parse)
    with Inputs(with_tables(files), asked.read_options(**read_options)) as inputs:
        if inputs.first().format == "database":
            from entrosketch.questions.pushdown import count_in_database, planned
            from entrosketch.sketches.spectrum_sketch import SpectrumCore

            if sketch is None and not exact and not asked.given:  # the one that SQL can make
                blank = SpectrumCore(**blank.parameters())
            with planned(inputs, asked.question(inputs.first()), blank, asked.parse) as plan:
                if plan:
                    return Summary(count_in_database(inputs, plan, max_memory)[0])
        return Summary(count_inputs(inputs, asked, blank, max_memory, progress))


def count_inputs(
    inputs: Inputs,
    asked: Asked,
    blank: Core,
    max_memory: int,
    progress: Progress | None,
    observer: Observer | None = None,
) -> Groups:
    """One pass over the inputs. The first of them names the columns."""
    first = inputs.first()
    groups = Groups(asked.question(first), blank)
    columns = asked.columns_of(groups.question, first)
    if observer:
        beside = {first.resolve(column): column for column in observer.beside}
        columns, observer.beside = beside | columns, list(beside)
        observer.begin(groups.question)
    groups.warnings += [
        f"{first.name}: --parse did nothing for {column!r}, which is not measured"
        for column in asked.parse
        if first.resolve(column) not in columns
    ]
    sketcher = Sketcher(
        groups, Reading(inputs.options, asked.parsers(inputs, columns), observer), max_memory
    )
    for source in inputs:
        names = {name: source.resolve(wanted) for name, wanted in columns.items()}
        sketcher.count(source, names, asked.weight_in(source), progress)
        groups.warnings += _renamed(source, names)
    sketcher.finish()
    if groups.question.by:
        release_unused_memory()
    groups.warnings[:0], groups.skipped = inputs.warnings, inputs.skipped
    return groups


def _renamed(source: Source, names: dict[str, str]) -> Iterator[str]:
    for name, own in names.items():
        if not (name.isdecimal() or own.isdecimal()) and normal_name(name) != normal_name(own):
            yield f"{source.name}: its column {own!r} was counted as {name!r}"


class Asked:
    """The columns as the user gave them, before any file has said what they are called."""

    def __init__(
        self,
        keys: ColumnNames = None,
        *,
        weight: Column | None = None,
        given: ColumnNames = None,
        by: ColumnNames = None,
        joint: bool = False,
        parse: Mapping[Column, str] | None = None,
    ) -> None:
        self.keys, self.given, self.by = map(listed_columns, (keys, given, by))
        self.weight, self.joint, self.parse = weight, joint, dict(parse or {})
        for kind in self.parse.values():
            if kind not in KINDS:
                raise EntrosketchError(
                    f"cannot parse a column as {kind!r}, only as {', '.join(KINDS)}"
                )

    def read_options(self, **options: Any) -> ReadOptions:
        numbers = () if self.weight is None else (str(self.weight),)
        named = (*map(str, [*self.keys, *self.given, *self.by]), *numbers)
        return replace(ReadOptions(**options), columns=named, numbers=numbers, long_batches=True)

    def weight_in(self, source: Source) -> str | None:
        return source.default_weight if self.weight is None else source.resolve(self.weight)

    def question(self, source: Source) -> Question:
        keys, given, by = (
            tuple(dict.fromkeys(map(source.resolve, columns)))
            for columns in (self.keys, self.given, self.by)
        )
        weight = self.weight_in(source)
        if not keys:
            keys = tuple(
                name for name in source.default_keys() if name not in (weight, *given, *by)
            )
        if not keys and weight is None:
            raise InputError(f"{source.name}: there is no column left to measure")
        keys = keys or (ROW_NUMBER,)
        return Question((keys,) if self.joint else tuple((key,) for key in keys), weight, given, by)

    def parsers(self, inputs: Inputs, columns: Mapping[str, Column]) -> dict[str, Parser]:
        """Text is parsed where the user asks, or where a typed file has the same column."""
        parsers = {}
        declared = inputs.declared_types(columns.values())
        for name, wanted in columns.items():
            if wanted in declared and (kind := spelling_of(declared[wanted].type)) in KINDS:
                parsers[name] = Parser(kind, f"as it is in {declared[wanted].name}")
        for column, kind in self.parse.items():
            parsers[inputs.first().resolve(column)] = Parser(kind, "as --parse says")
        return parsers

    def columns_of(self, question: Question, first: Source) -> dict[str, Column]:
        """How to find each of the question's columns in any file."""
        named = {first.resolve(column): column for column in (*self.keys, *self.given, *self.by)}
        names = question.key_columns
        return {name: named.get(name, name) for name in names if name != ROW_NUMBER}
