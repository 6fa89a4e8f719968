"""The inside of a profile: a summary's groups, with what its sketches alone do not keep.

It is saved as a summary whose manifest has one more field. docs/profile.md specifies that.
"""

from __future__ import annotations

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from entrosketch.errors import CorruptSketchError, EntrosketchError, IncompatibleSketchError
from entrosketch.keys.weights import FRACTION_SCALE
from entrosketch.profiles.relevance import MOST_CLASSES, Information, Pairs, Relevance
from entrosketch.profiles.top_values import Common, TopValues, common_values
from entrosketch.questions import stored
from entrosketch.questions.groups import Groups
from entrosketch.questions.question import Question
from entrosketch.questions.summarize import Asked, count_inputs
from entrosketch.sketches.base import Sketch, core_of
from entrosketch.sketches.cell_core import DEFAULT_CELLS
from entrosketch.sketches.core import Core
from entrosketch.sketches.divergence import comparable
from entrosketch.sketches.entropy_sketch import ExactCore
from entrosketch.sketches.spectrum_sketch import SpectrumCore
from entrosketch.sketches.storage import MAGIC
from entrosketch.sources.base import Column, Progress
from entrosketch.sources.inputs import Inputs

if TYPE_CHECKING:
    import pyarrow as pa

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

    def extra(self, *, values: bool, count: int = _VALUES_SAVED) -> dict[str, Any]:
        """What the manifest holds beyond a summary's."""
        tops = [top.stored(count, names=values) for top in self.tops] if self.tops else None
        fields = {"version": _VERSION, "every_column": self.every_column, "top": tops}
        information = [found and list(found) for found in self.information]
        return {"profile": fields | {"target": self.target, "information": information}}

    def chunks(self, *, values: bool) -> Iterator[bytes]:
        return stored.chunks(self.groups, self.extra(values=values))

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
            found = [each and Information(*map(float, each)) for each in fields["information"]]
            target = None if fields["target"] is None else str(fields["target"])
            if (tops is not None and len(tops) != keys) or len(found) != keys * (
                target is not None
            ):
                raise ValueError
            if not all(math.isfinite(x) for each in found if each is not None for x in each):
                raise ValueError
            return cls(name, groups, tops, bool(fields["every_column"]), target, found)
        except CorruptSketchError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError):
            raise CorruptSketchError("the description of its top values is malformed") from None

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


def blank_for(sketch: Sketch | None, exact: bool, seed: int = 0) -> Core:
    if exact and sketch is not None:
        raise EntrosketchError("exact counting takes no sketch")
    if sketch is not None:
        return comparable(core_of(sketch)).empty()
    return (ExactCore if exact else SpectrumCore)(DEFAULT_CELLS, seed)


def count_columns(
    inputs: Inputs,
    asked: Asked,
    blank: Core,
    max_memory: int,
    progress: Progress | None,
    target: Column | None = None,
) -> ProfileState:
    """The one pass, with an observer of top values and of what each column tells of `target`."""
    first, others = inputs.first().name, len(inputs.parts) - 1
    name = f"{first} and {others:,} more" if others else first
    observer = _Observer(target)
    groups = count_inputs(inputs, asked, blank, max_memory, progress, observer)
    state = ProfileState(name, groups, observer.tops, not asked.keys and not asked.joint)
    if target is not None:
        state.target = str(observer.beside[0])
        state.information = [each.information() if each else None for each in observer.relevance]
        if any(each and each.few_classes for each in observer.relevance):
            groups.warnings.append(
                f"the target {state.target} has more than {MOST_CLASSES:,} values, so columns "
                "are ranked by what they tell of a hash of it; if it is a measurement, bin it first"
            )
    return state


class _Observer:
    def __init__(self, target: Column | None) -> None:
        self.beside: Sequence[Column] = [] if target is None else [target]
        self.tops: list[TopValues] = []
        self.relevance: list[Relevance | None] = []

    def begin(self, question: Question) -> None:
        self._keys = question.keys
        self.tops = [TopValues() for _ in question.keys]
        target = tuple(self.beside)
        self.relevance = [
            Relevance() if target and key != target else None for key in question.keys
        ]

    def read(self, name: str, array: pa.Array, *_: object) -> tuple[None, pa.Array]:
        return None, array

    def look(self, key: int, *rows: Any) -> tuple[Common, Pairs | None]:
        hashes, weights, values, beside = rows[0][:4] if len(rows) == 1 else rows
        if len(rows) == 1:
            values = [values[name] for name in self._keys[key]]
        amounts = None if weights is None else weights.whole.astype(np.float64)
        if weights is not None and weights.fraction is not None:
            if self.beside:
                raise EntrosketchError(
                    "ranking by a target needs whole weights, since it allows for how often each "
                    "value was seen; leave the weight out"
                )
            amounts = weights.whole + weights.fraction * FRACTION_SCALE
        common, relevance = common_values(hashes, amounts, values), self.relevance[key]
        if relevance is None or beside is None:
            return common, None
        return common, relevance.look(hashes, beside, amounts)

    def take(self, key: int, seen: tuple[Common, Pairs | None]) -> None:
        common, pairs = seen
        self.tops[key].add(common)
        if pairs is not None and (relevance := self.relevance[key]) is not None:
            relevance.take(pairs)
