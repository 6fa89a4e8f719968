"""What a profile knows of a column beside its sketch: its type, and its histogram in each group."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from entrosketch.keys.text import TICKS_A_SECOND
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.histogram import Histogram, precision_for

NUMBER, BOOLEAN, TEXT, OTHER = "number", "boolean", "text", "other"
TIMESTAMP, DATE, TIME, DURATION = "timestamp", "date", "time", "duration"
KINDS = (NUMBER, BOOLEAN, TEXT, OTHER, TIMESTAMP, DATE, TIME, DURATION)
INTEGER = "integer"
"""This is only ever shown as a column's type. Its values are read as the kind NUMBER."""

HOUR, DAY = 3600, 86_400
TICKS = tuple(TICKS_A_SECOND.values())
"""How many of each unit of time make a second."""
MOST_GROUPS = 256
"""With more groups none has a histogram, since each takes 64 kB, and time in every chunk."""

# A profile that is saved without values keeps each number to about this part of its column's range.
_BUCKETS_WITHOUT_VALUES = 256
_TIME_WORDS = {"time", "timestamp", "date", "datetime", "ts", "at", "epoch", "created", "updated"}
# The seconds of 1990 and of 2100.
_EARLIEST, _LATEST = 631_152_000, 4_102_444_800


class Measures(NamedTuple):
    """What is measured of one column in one group, besides its sketch."""

    histogram: Histogram
    """Of numbers, of times in seconds, or of the lengths of texts."""
    hours: Floats | None = None
    """The weight in each hour of the day, in UTC."""
    fractional: float = 0.0
    """The weight of the numbers that are not whole."""
    misfits: float = 0.0
    """The weight of the values that are not of the column's kind."""
    padded: float = 0.0
    """The weight of the texts that had spaces around them."""

    @classmethod
    def merged(cls, parts: Sequence[Measures]) -> Measures:
        hours = [part.hours for part in parts if len(part.histogram.buckets)]
        return cls(
            Histogram.merged([part.histogram for part in parts]),
            np.sum(hours, axis=0) if hours and all(h is not None for h in hours) else None,  # type: ignore[arg-type]
            sum(part.fractional for part in parts),
            sum(part.misfits for part in parts),
            sum(part.padded for part in parts),
        )

    def negated(self) -> Measures:
        hours = None if self.hours is None else -self.hours
        return Measures(self.histogram.negated(), hours, *(-amount for amount in self[2:]))

    def stored(self, *, values: bool) -> dict[str, Any]:
        histogram = self.histogram
        if not values and len(histogram.buckets):
            ends = histogram.minimum, histogram.maximum
            coarse = histogram.at(precision_for(*ends, _BUCKETS_WITHOUT_VALUES))
            histogram = Histogram.of_buckets(
                coarse.precision, coarse.buckets, coarse.weights, -np.inf, np.inf
            )
        hours = None if self.hours is None else self.hours.tolist()
        return self._asdict() | {"histogram": histogram.stored(), "hours": hours}

    @classmethod
    def restored(cls, fields: Any) -> Measures:
        hours = None if fields["hours"] is None else np.array(fields["hours"], float).reshape(24)
        amounts = float(fields["fractional"]), float(fields["misfits"]), float(fields["padded"])
        if not np.isfinite([*amounts, *(() if hours is None else hours)]).all():
            raise ValueError
        return cls(Histogram.restored(fields["histogram"]), hours, *amounts)


@dataclass(frozen=True)
class Contents:
    kind: str | None
    """What its values were read as; None if it has none."""
    declared: str | None = None
    """The type that its file gives it. Text files give none."""
    groups: dict[int, Measures] = field(default_factory=dict)
    """By each group's identity."""
    unique: bool | None = None
    """Whether no value was seen twice; None if that was not looked for."""
    misfit: str | None = None
    """The first value that was not of its kind."""
    as_spelt: bool = False
    """Its text was hashed as it is spelt, whatever its kind."""

    @property
    def type(self) -> str | None:
        if self.declared not in (None, TEXT):
            return self.declared
        whole = self.groups and not any(group.fractional for group in self.groups.values())
        return INTEGER if self.kind == NUMBER and whole else self.kind

    @property
    def is_time(self) -> bool:
        return self.kind in (TIMESTAMP, DATE)

    def plus(self, other: Contents, sign: int) -> Contents | None:
        """None if they are of different kinds."""
        if self.kind is None or other.kind is None:
            return other if self.kind is None and sign > 0 else self
        kinds = {self.kind, other.kind}
        if len(kinds) > 1 and kinds != {DATE, TIMESTAMP}:
            return None
        groups = dict(self.groups)
        for identity, theirs in other.groups.items():
            parts = [groups[identity]] if identity in groups else []
            groups[identity] = Measures.merged([*parts, theirs if sign > 0 else theirs.negated()])
        complete = self.groups and other.groups and len(groups) <= MOST_GROUPS
        repeats = sign > 0 and False in (self.unique, other.unique)
        return replace(
            self,
            kind=TIMESTAMP if len(kinds) > 1 else self.kind,
            declared=self.declared if self.declared == other.declared else None,
            groups=groups if complete else {},
            unique=False if repeats else None,
            misfit=self.misfit or other.misfit,
            as_spelt=self.as_spelt or other.as_spelt,
        )

    def stored(self, *, values: bool) -> dict[str, Any]:
        """As JSON values. docs/format.md specifies them."""
        groups = {f"{at:x}": group.stored(values=values) for at, group in self.groups.items()}
        return vars(self) | {"groups": groups, "misfit": self.misfit if values else None}

    @classmethod
    def restored(cls, fields: Any) -> Contents:
        """Raises ValueError, TypeError, KeyError or OverflowError unless `stored` gave them."""
        groups = {int(at, 16): Measures.restored(m) for at, m in dict(fields["groups"]).items()}
        kind, declared, unique, misfit = (
            fields[n] for n in ("kind", "declared", "unique", "misfit")
        )
        known = kind in (None, *KINDS) and declared in (None, INTEGER, *KINDS)
        if not (known and isinstance(unique, bool | None) and isinstance(misfit, str | None)):
            raise ValueError
        return cls(kind, declared, groups, unique, misfit, bool(fields["as_spelt"]))


def words_of(name: str) -> list[str]:
    """The words in a column's name, such as created_at or orderID."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]


def is_named_as_time(name: str) -> bool:
    return not _TIME_WORDS.isdisjoint(words_of(name))


def ticks_a_second(name: str, numbers: Histogram) -> int | None:
    """For a column of numbers that count time since 1970, as its name and their size suggest."""
    if not (is_named_as_time(name) and numbers.total > 0):
        return None
    median = numbers.quantiles([0.5])[0].value
    return next((t for t in TICKS if _EARLIEST <= median / t < _LATEST), None)
