"""The inside of a profile: a summary's groups, with what its sketches alone do not keep.

It is saved as a summary whose manifest has one more field. docs/format.md specifies that.
"""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from entrosketch.common.files import StrPath, replace_file
from entrosketch.errors import CorruptSketchError, EntrosketchError, IncompatibleSketchError
from entrosketch.profiles.contents import Contents, Measures
from entrosketch.profiles.relevance import Information
from entrosketch.profiles.top_values import TopValues
from entrosketch.questions import stored
from entrosketch.questions.answering import Answerer
from entrosketch.questions.groups import Groups
from entrosketch.questions.question import joined, matching_keys
from entrosketch.questions.summary import Summary, groups_of
from entrosketch.sketches.base import Sketch, core_of
from entrosketch.sketches.cell_core import DEFAULT_CELLS
from entrosketch.sketches.core import Core
from entrosketch.sketches.divergence import comparable
from entrosketch.sketches.entropy_sketch import ExactCore
from entrosketch.sketches.spectrum_sketch import SpectrumCore
from entrosketch.sketches.storage import MAGIC

_VERSION = 1
# Every value of more than 0.4% of the rows, in about as many bytes as the column's sketch.
_VALUES_SAVED = 256


@dataclass
class ProfileState:
    name: str
    groups: Groups
    tops: list[TopValues] | None = None
    """For each key, over all groups. A plain summary has none."""
    every_column: bool = False
    """No keys were named, so a column that is not here was not in the table."""
    target: str | None = None
    information: list[Information | None] = field(default_factory=list)
    """For each key, what it tells of the target."""
    contents: list[Contents | None] | None = None
    """For each key. A plain summary has none, and nor has a profile that version 0.2.0 saved."""
    indexes: list[str] = field(default_factory=list)
    """The table's columns that are no data, such as a pandas index."""

    @property
    def names(self) -> list[str]:
        return [joined(key) for key in self.groups.question.keys]

    @property
    def rows(self) -> int | None:
        return int(self.groups.rows.sum()) if self.groups.counts_rows else None

    def contents_of(self, key: int) -> Contents | None:
        return None if self.contents is None else self.contents[key]

    def measures_at(self, place: int, key: int) -> Measures | None:
        contents = self.contents_of(key)
        return contents.groups.get(int(self.groups.identities[place])) if contents else None

    def combine(self, other: ProfileState, sign: int) -> None:
        """Add or subtract a profile of the same question. What only one of them has is lost."""
        theirs = matching_keys(self.groups.question, other.groups.question)
        self.groups.combine(other.groups, sign)
        if self.tops and other.tops:
            self.tops = [
                top.plus(other.tops[at], sign) for top, at in zip(self.tops, theirs, strict=True)
            ]
        else:
            self.tops = None
        pairs = [(self.contents_of(key), other.contents_of(at)) for key, at in enumerate(theirs)]
        self.contents = [one and two and one.plus(two, sign) for one, two in pairs]
        for name, pair, kept in zip(self.names, pairs, self.contents, strict=True):
            if any(pair) and not kept:
                kinds = " and ".join(each.kind or "empty" if each else "unknown" for each in pair)
                self.groups.warnings.append(f"{name} has no histogram, since its kinds are {kinds}")
        self.contents = self.contents if any(self.contents) else None
        self.every_column &= other.every_column
        self.indexes = sorted({*self.indexes, *other.indexes})
        self.target, self.information = None, []

    def extra(self, *, values: bool, count: int = _VALUES_SAVED) -> dict[str, Any]:
        """What the manifest holds beyond a summary's."""
        fields: dict[str, Any] = {
            "version": _VERSION,
            "every_column": self.every_column,
            "top": self.tops and [top.stored(count, names=values) for top in self.tops],
            "target": self.target,
            "information": [found and list(found[:4]) for found in self.information],
            "determines": [
                at for at, found in enumerate(self.information) if found and found.determines
            ],
            "contents": self.contents and [c and c.stored(values=values) for c in self.contents],
            "indexes": self.indexes,
        }
        return {"profile": fields}

    def save(self, path: StrPath, *, values: bool = True) -> None:
        chunks = stored.chunks(self.groups, self.extra(values=values))
        replace_file(path, chunks, private=self.groups.blank.private)

    @classmethod
    def of(cls, name: str, groups: Groups, extra: dict[str, Any]) -> ProfileState:
        """The reverse of `extra`. A plain summary will do."""
        try:
            comparable(groups.blank)
        except IncompatibleSketchError as error:
            raise IncompatibleSketchError(f"{name}: {error}") from None
        if "profile" not in extra:
            return cls(name, groups)
        fields, keys = extra["profile"], len(groups.question.keys)
        try:
            if fields["version"] != _VERSION:
                raise CorruptSketchError("this profile needs a newer entrosketch")
            tops = fields["top"] and [TopValues.restored(top) for top in fields["top"]]
            settling = fields.get("determines", ())
            found = [
                each and Information._make([*map(float, each), at in settling])
                for at, each in enumerate(fields["information"])
            ]
            target = None if fields["target"] is None else str(fields["target"])
            contents = fields.get("contents")
            contents = contents and [each and Contents.restored(each) for each in contents]
            if any(part is not None and len(part) != keys for part in (tops, contents)):
                raise ValueError
            if len(found) != keys * (target is not None):
                raise ValueError
            if not all(math.isfinite(x) for each in found if each is not None for x in each):
                raise ValueError
            every_column, indexes = bool(fields["every_column"]), fields.get("indexes", ())
            return cls(
                name, groups, tops, every_column, target, found, contents, [*map(str, indexes)]
            )
        except CorruptSketchError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError):
            raise CorruptSketchError("the description of its columns is malformed") from None

    @classmethod
    def load(cls, path: str) -> ProfileState:
        with stored.opened(path) as saved:
            groups = saved.groups()
            return cls.of(path, groups, groups.extra)


def is_saved(given: object) -> bool:
    """Whether it is the path of a saved profile, summary or sketch."""
    if not isinstance(given, str | os.PathLike) or not os.path.isfile(given):
        return False
    with open(given, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def comparable_blank(sketch: Sketch | None, exact: bool, seed: int = 0) -> Core:
    if exact and sketch is not None:
        raise EntrosketchError("exact counting takes no sketch")
    if sketch is not None:
        return comparable(core_of(sketch)).empty()
    return (ExactCore if exact else SpectrumCore)(DEFAULT_CELLS, seed)


def save_merged(
    summary: Summary, paths: Sequence[str], minus: Sequence[str], destination: StrPath
) -> None:
    """Save the sum of some files, as a profile if they are profiles."""
    # A wrong subtraction must fail before it can replace a good file.
    for _ in Answerer(groups_of(summary), orders=()).blocks():
        pass
    if "profile" not in groups_of(summary).extra or not all(map(is_saved, [*paths, *minus])):
        summary.save(destination)
        return
    total = ProfileState.load(paths[0])
    for sign, path in [*((1, path) for path in paths[1:]), *((-1, path) for path in minus)]:
        total.combine(ProfileState.load(path), sign)
    summary.warnings += [text for text in total.groups.warnings if text not in summary.warnings]
    total.save(destination)
