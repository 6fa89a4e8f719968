"""`profile`: what each column of a table is like, in one pass and bounded memory."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from entrosketch.common.checks import checked_confidence, checked_integer
from entrosketch.common.files import StrPath, replace_file
from entrosketch.common.pickling import public
from entrosketch.databases.naming import with_tables
from entrosketch.errors import EntrosketchError
from entrosketch.profiles import report
from entrosketch.profiles.column_profile import ColumnProfile, describe
from entrosketch.profiles.observing import count_columns
from entrosketch.profiles.pushdown import profile_in_database
from entrosketch.profiles.state import ProfileState, comparable_blank, is_saved
from entrosketch.profiles.top_values import MOST_VALUES
from entrosketch.questions import stored
from entrosketch.questions.summarize import DEFAULT_MAX_MEMORY, Asked, ColumnNames
from entrosketch.sketches.base import Sketch
from entrosketch.sketches.result import unit_of
from entrosketch.sources.base import Column, Progress, ReadOptions
from entrosketch.sources.inputs import Inputs

DEFAULT_TOP = 5


@public("entrosketch")
class Profile:
    """What `profile` returns. Iterate over its columns, or look one up by name."""

    def __init__(
        self, state: ProfileState, base: float = 2, confidence: float = 0.95, top: int = DEFAULT_TOP
    ) -> None:
        """Not for callers: use `profile` or `load`."""
        self._state, self._shown = state, (base, confidence, top)

    @property
    def columns(self) -> list[ColumnProfile]:
        """In the table's order, group by group; with a target, the most relevant first."""
        return [column for column, _ in self._located]

    @property
    def warnings(self) -> list[str]:
        return self._state.groups.warnings

    @property
    def skipped(self) -> dict[str, int]:
        """What the readers passed over, by reason."""
        return self._state.groups.skipped

    def __iter__(self) -> Iterator[ColumnProfile]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(self._located)

    def __getitem__(self, key: str | int) -> ColumnProfile:
        return self._located[place_of(key, [column.key for column, _ in self._located])][0]

    def save(self, path: StrPath, *, values: bool = True) -> None:
        """Write the reference that `compare` reads, replacing the file atomically.

        It holds each column's commonest values as text, and its histogram. Unless `values` is true,
        the text is left out and the histogram is rounded.
        """
        self._state.save(path, values=values)

    def merge(self, other: Profile) -> None:
        """Add a profile of the same columns. Their ranking by a target does not merge."""
        self._state.combine(state_of(other), 1)
        vars(self).pop("_located", None)

    @staticmethod
    def load(path: StrPath) -> Profile:
        """The reverse of `save`. It also takes a saved summary or sketch."""
        return Profile(ProfileState.load(os.fspath(path)))

    def write_report(self, path: StrPath, title: str = "") -> None:
        """Write one HTML file that needs no network, replacing it atomically."""
        base, confidence, _ = self._shown
        page = report.profile_page(title, self._state, self._located, base, confidence)
        replace_file(path, page)

    @cached_property
    def _located(self) -> list[tuple[ColumnProfile, tuple[int, int]]]:
        """Each column, with its group's place and its key's index."""
        places, keys = self._state.groups.order(), range(len(self._state.groups.question.keys))
        by_key = [describe(self._state, key, places, *self._shown) for key in keys]
        located = [(next(by_key[key]), (place, key)) for place in places.tolist() for key in keys]
        return sorted(located, key=lambda each: _rank(each[0]))

    def __getstate__(self) -> dict[str, Any]:
        extra = self._state.extra(values=True, count=2 * MOST_VALUES)
        groups = stored.pickled(self._state.groups)
        return {"name": self._state.name, "groups": groups, "extra": extra, "shown": self._shown}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._state = ProfileState.of(
            state["name"], stored.unpickled(state["groups"]), state["extra"]
        )
        self._shown = state["shown"]

    def __repr__(self) -> str:
        return f"<Profile of {self._state.name}: {self._state.groups.question}>"


def _rank(column: ColumnProfile) -> tuple[bool, float]:
    return not column.determines, 1 if column.relevance is None else -column.relevance


def state_of(profiled: Profile) -> ProfileState:
    """The internal state of a profile, for use within the package."""
    return profiled._state  # noqa: SLF001


@public("entrosketch")
def profile(
    files: Any,
    keys: ColumnNames = None,
    *,
    target: Column | None = None,
    top: int = DEFAULT_TOP,
    weight: Column | None = None,
    by: ColumnNames = None,
    joint: bool = False,
    parse: Mapping[Column, str] | None = None,
    sketch: Sketch | None = None,
    exact: bool = False,
    base: float = 2,
    confidence: float = 0.95,
    max_memory: int = DEFAULT_MAX_MEMORY,
    progress: Progress | None = None,
    **read_options: Any,
) -> Profile:
    """Read files or frames once, and describe their columns: the `profile` command, from Python.

    `target` ranks the other columns by how much they tell of it, and `top` is how many of each
    one's commonest values to give. The other arguments are those of `summarize` and `answers`.
    """
    check_shown(base, confidence, top)
    asked = Asked(keys, weight=weight, by=by, joint=joint, parse=parse)
    if asked.by and target is not None:
        raise EntrosketchError(
            "columns are ranked over the whole table, so a target takes no groups"
        )
    lone = files[0] if isinstance(files, list | tuple) and len(files) == 1 else files
    if is_saved(lone):
        if any((asked.keys, asked.by, parse, joint, exact, sketch, target, weight)):
            raise EntrosketchError(f"{lone}: a saved profile can only be shown as it was made")
        state, use = ProfileState.load(os.fspath(lone)), ReadOptions(**read_options).use
        use.note(os.fspath(lone), "a saved profile")
        state.groups.warnings += use.unused()
        return Profile(state, base, confidence, top)
    blank = comparable_blank(sketch, exact)
    beside = [] if target is None else [target]
    options = Asked([*asked.keys, *beside], weight=weight, by=by).read_options(**read_options)
    with Inputs(as_table(files), replace(options, data_only=True)) as inputs:
        pushed = profile_in_database(inputs, asked, blank, max_memory, target=target)
        state = pushed or count_columns(inputs, asked, blank, max_memory, progress, target)
    return Profile(state, base, confidence, top)


def as_table(given: Any) -> Any:
    """Names a NumPy array's columns by their numbers, from 1, and opens databases' tables."""
    if not isinstance(given, np.ndarray) or given.dtype.names:
        return with_tables(given)
    if given.ndim == 1 and len(given) and given.dtype.kind in "OU" and _is_path(given[0]):
        return given
    if given.ndim not in (1, 2):
        raise EntrosketchError(
            f"an array of {given.ndim} dimensions is no table; give one of rows and columns, one "
            "column, a data frame, a dict of columns or a path"
        )
    columns = [given] if given.ndim == 1 else np.asanyarray(given).T
    return {str(number): column for number, column in enumerate(columns, 1)}


def _is_path(value: object) -> bool:
    """An array of paths names files, as a list of them does."""
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and ("://" in value or "*" in value or os.path.exists(value))
    )


def check_shown(base: float, confidence: float, top: int) -> None:
    """Checks the arguments for the output early, so that a mistake does not cost a long read."""
    unit_of(base)
    checked_confidence(confidence)
    checked_integer("top", top, 0, MOST_VALUES)


def place_of(wanted: str | int, keys: list[str | None]) -> int:
    """A result's place in a list, from its key or from its place itself."""
    if not isinstance(wanted, str):
        return wanted
    if keys.count(wanted) != 1:
        cause = "has a result for each group" if wanted in keys else "is not among the columns"
        raise KeyError(f"{wanted!r} {cause}")
    return keys.index(wanted)
