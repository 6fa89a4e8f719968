"""`profile`: what each column of a table is like, in one pass and bounded memory."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

from entrosketch.common.files import StrPath, replace_file
from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.profiles import report
from entrosketch.profiles.columns import ColumnProfile, describe
from entrosketch.profiles.state import ProfileState, blank_for, count_columns, is_saved
from entrosketch.profiles.top_values import MOST_VALUES
from entrosketch.questions import stored
from entrosketch.questions.summarize import DEFAULT_MAX_MEMORY, Asked, ColumnNames
from entrosketch.sketches.base import Sketch, checked_integer
from entrosketch.sketches.result import check_confidence, unit_of
from entrosketch.sources.base import Column, Progress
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

        It holds each column's commonest values as text, unless `values` is false.
        """
        private = self._state.groups.blank.private
        replace_file(path, self._state.chunks(values=values), private=private)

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
        return sorted(
            located, key=lambda each: 1 if each[0].relevance is None else -each[0].relevance
        )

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


def state_of(profiled: Profile) -> ProfileState:
    """The package's way into a profile."""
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
        return Profile(ProfileState.load(os.fspath(lone)), base, confidence, top)
    blank = blank_for(sketch, exact)
    beside = [] if target is None else [target]
    options = Asked([*asked.keys, *beside], weight=weight, by=by).read_options(**read_options)
    with Inputs(files, options) as inputs:
        state = count_columns(inputs, asked, blank, max_memory, progress, target)
    return Profile(state, base, confidence, top)


def check_shown(base: float, confidence: float, top: int) -> None:
    """Before the long read."""
    unit_of(base)
    check_confidence(confidence)
    checked_integer("top", top, 0, MOST_VALUES)


def place_of(wanted: str | int, keys: list[str | None]) -> int:
    """A result's place in a list, from its key or from its place itself."""
    if not isinstance(wanted, str):
        return wanted
    if keys.count(wanted) != 1:
        cause = "has a result for each group" if wanted in keys else "is not among the columns"
        raise KeyError(f"{wanted!r} {cause}")
    return keys.index(wanted)
