"""What the logs of servers and clouds share: known fields, and a dash for a missing value."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

from entrosketch import _native
from entrosketch.sources.base import ReadOptions
from entrosketch.sources.text.delimited import DelimitedSource
from entrosketch.sources.text.derived import Recipe
from entrosketch.sources.text.first_rows import MAX_COLUMNS, Dialect
from entrosketch.sources.text.layout import Comments, TableLayout
from entrosketch.sources.text.recognition import first_lines
from entrosketch.sources.text.stream import Block, TextStream


class NamedLog(DelimitedSource):
    def __init__(
        self,
        text: TextStream,
        format: str,
        layout: TableLayout,
        options: ReadOptions,
        derived: Mapping[str, Recipe] | None = None,
    ) -> None:
        super().__init__(text, format, layout, options)
        self.recipes |= derived or {}
        self.columns = list(self.recipes)

    def resolve(self, column: str | int) -> str:
        """Query engines respell the names, as in cs_user_agent for cs(User-Agent)."""
        name = str(column)
        alike = [other for other in self.columns if _letters(other) == _letters(name)]
        unique = len(alike) == 1 and not name.isdecimal()
        return alike[0] if unique else super().resolve(column)

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if name in self.recipes), None)

    def _blocks(self) -> Iterator[Block]:
        """A log has no row of totals to look for."""
        return self.text.blocks(self.layout.start, self._cut)


def log_layout(dialect: Dialect, names: Sequence[str]) -> TableLayout:
    return TableLayout(
        dialect=dialect,
        names=list(names),
        max_fields=len(names),
        start=0,
        comments=Comments.ALL,
        missing=b"-",
    )


def first_entries(text: TextStream) -> list[bytes]:
    """The first lines that are not comments. On a pipe, it waits for one."""
    while not (lines := first_lines(text.whole_lines())) and not text.complete:
        if not text.extend_sample() and not text.complete:
            break
    return lines


def fields_of(line: bytes, dialect: Dialect) -> list[str]:
    fields = _native.split_row(line, 0, dialect, MAX_COLUMNS)[0] or []
    return [field.decode(errors="replace") for field in fields]


def padded_names(names: Sequence[str], width: int) -> list[str]:
    """So many names. Fields beyond the known ones go by their numbers."""
    return [*names[:width], *map(str, range(len(names) + 1, width + 1))]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())
