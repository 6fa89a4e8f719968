"""Sees that each reading option takes effect, or that the user is told.

Nothing is assumed: an input takes only the options that are listed for its format, and an option
that is not listed as harmless is refused by an input that does not take it.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from entrosketch.errors import InputError

TIME_OPTIONS = ("time_unit", "time_format", "timezone")
"""Whether one is used shows only as times are read."""

_VALUES = ("nulls", "decimal", "skip_bad")
_TEXT = (*_VALUES, "encoding", "skip_rows")
_LOG = (*_TEXT, "quote", "escape", "comment")
_ROWS = ("header", "names", "keep_totals")
_TABLE = (*_LOG, *_ROWS, "delimiter", "short_rows")
_FLOWS = ("flows", "exporters", "sampling_rates", "skip_bad")
TAKEN_BY: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("csv", "tsv", "space", "nfdump"), _TABLE),
    **dict.fromkeys(("json", "jsonl"), (*_TEXT, "records", "orient")),
    **dict.fromkeys(("parquet", "orc", "avro", "arrow", "frame"), _VALUES),
    **dict.fromkeys(("pcap", "pcapng"), ("skip_bad", "inner")),
    "database": (*_VALUES, "stream", "show_sql"),
    "workbook": (*_ROWS, "nulls", "skip_bad", "skip_rows", "comment", "sheet"),
    "nfcapd": ("nulls", "skip_bad"),
    "lines": (*_LOG, "header", "names", "delimiter"),
    "access-log": _TEXT,
    "load-balancer": _LOG,
    "zeek": (*_LOG, "keep_totals"),
    "w3c": (*_LOG, "names"),
    "vpc-flow": (*_LOG, "names", "header"),
    "flows": _FLOWS,
    "goflow2": (*_FLOWS, "encoding", "skip_rows"),
}
"""By `Source.format`. A reader that takes an option only at times calls `OptionUse.took`."""

# These say how an input is written, so one that is written otherwise has no need of them.
_HARMLESS = {
    *("format", "encoding", "delimiter", "quote", "escape", "comment", "decimal", "header"),
    *("short_rows", "keep_totals", "records", "orient", "sheet", "skip_bad", "inner"),
    *("stream", *TIME_OPTIONS),
}
# These change an answer, but may be meant for only some of the inputs, such as the CSV files.
_FOR_SOME = {"skip_rows", "names", "show_sql"}
_FLAGS = {"nulls": "--null", "exporters": "--exporter", "sampling_rates": "--sampling-rate"}
_ON_CAPTURES = "; for the flow exports inside a capture, add --flows"
_ADVICE = {
    "flows": "; --flows reads captures",
    "exporters": _ON_CAPTURES,
    "sampling_rates": _ON_CAPTURES,
}


class OptionUse:
    """Which of the options that a user gave have taken effect. All copies of them share one."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self._given = dict(given)
        self._taken: set[str] = set()
        self._first: tuple[str, str, Sequence[str]] | None = None
        self._is_shared = False
        self._untold = list(_overruled(self._given.get("sampling_rates", ())))

    def took(self, *options: str) -> None:
        self._taken.update(options)

    def note(
        self, name: str, kind: str, takes: Collection[str] = (), columns: Sequence[str] = ()
    ) -> None:
        """An input, what it is (as in "an NWB file"), and the options that it takes."""
        self.took(*takes)
        self._first = self._first or (name, kind, columns)
        for option in self._given:
            if option not in takes and option not in _FOR_SOME and self._matters(option):
                raise self._refusal(option, name, kind)

    def unused(self, but: Collection[str] = ()) -> list[str]:
        """A warning for each option that no input took, or an error. Each is told once."""
        if self._is_shared:
            return []
        name, kind, _ = self._first or ("the input", "this kind of input", ())
        warnings, self._untold = self._untold, []
        for option in [o for o in self._given if o not in self._taken and o not in but]:
            if self._matters(option):
                raise self._refusal(option, name, kind)
            cause = f"it does not apply to {kind}"
            if option in TIME_OPTIONS:
                cause = "no time was read that needed it"
            warnings.append(f"{name}: {self._flag(option)} did nothing, since {cause}")
            self.took(option)
        return warnings

    @contextmanager
    def shared(self) -> Iterator[list[str]]:
        """For a call that reads several `Inputs`, or none. The list gets its warnings at exit."""
        warnings: list[str] = []
        self._is_shared = True
        try:
            yield warnings
        finally:
            self._is_shared = False
        warnings += self.unused()

    def _matters(self, option: str) -> bool:
        """Whether to ignore it could change the answer."""
        value = self._given[option]
        if option == "nulls":  # what does not take them holds only numbers and addresses
            return any(character.isdigit() for marker in value for character in marker)
        if option == "names" and self._first:  # a name would then mean another column
            own = [name.casefold() for name in self._first[2]]
            places = ((at, name.casefold()) for at, name in enumerate(value))
            return any(name in own and own.index(name) != at for at, name in places)
        return option not in _HARMLESS and (option, value) != ("skip_rows", 0)

    def _refusal(self, option: str, name: str, kind: str) -> InputError:
        advice = _ADVICE.get(option, "")
        return InputError(f"{name}: {self._flag(option)} cannot be used with {kind}{advice}")

    def _flag(self, option: str) -> str:
        negation = "no-" * (self._given[option] is False)
        return _FLAGS.get(option, f"--{negation}{option.replace('_', '-')}")


def _overruled(rules: Sequence[str]) -> Iterator[str]:
    first: dict[str, str] = {}
    for rule in rules:
        if (used := first.setdefault(rule.rpartition("=")[0], rule)) != rule:
            yield f"--sampling-rate {rule} did nothing, since {used} comes before it"
