"""What users are told about exporters: warnings, and figures for the page and the metrics."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

# Beyond this many warnings of one kind, more exporters would only bury the rest of the output.
_MOST_NAMED = 10


class Note(IntEnum):
    """As in native/traffic/flows.h, like ACCOUNT."""

    NO_RATE = 0
    UNMATCHED_RATE = 1
    SWAPPED_RATE = 2
    REPLY_BYTES = 3


ACCOUNT = np.dtype(
    [
        ("id", "u8"),
        ("since", "i8"),
        ("records", "u8"),
        ("notes", "u8", len(Note)),
        ("rates", "f8", 4),
    ]
)

_UNKNOWN_RATE = (
    "{} sends records whose sampling rate has not been announced, and they count as unsampled; "
    "--sampling-rate gives the rate, which is 1 if it does not sample"
)
_WARNINGS = {
    Note.NO_RATE: _UNKNOWN_RATE,
    Note.UNMATCHED_RATE: _UNKNOWN_RATE,
    Note.SWAPPED_RATE: "{} sends its sampling rate with the bytes swapped, as MikroTik routers "
    "do, so they were swapped back; --sampling-rate overrides that",
    Note.REPLY_BYTES: "{} counts the bytes of replies but not their packets, so replies are not "
    "flows of their own; their bytes are in the field reply_bytes",
}


class ExportFigures(NamedTuple):
    datagrams: int
    domains: int
    unknown_rate_records: int


class ExporterFigures(NamedTuple):
    """One observation domain."""

    address: str
    protocol: str
    domain: int
    datagrams: int
    records: int
    rates: tuple[float, ...]
    """The latest few that weighed its records; none if it has stated none."""
    templates: int
    last_seen: int | None


class ExporterWarnings:
    """Adds to a source's `warnings`, once for each exporter and kind."""

    def __init__(self, name: str, warnings: list[str]) -> None:
        self._name = name
        self._warnings = warnings
        self._told: dict[str, set[str]] = {text: set() for text in _WARNINGS.values()}

    def add(self, exporter: str, note: Note) -> None:
        text = _WARNINGS[note]
        told = self._told[text]
        if exporter not in told and len(told) <= _MOST_NAMED:
            told.add(exporter)
            who = exporter if len(told) <= _MOST_NAMED else "at least one more exporter"
            self._warnings.append(f"{self._name}: {text.format(who)}")
