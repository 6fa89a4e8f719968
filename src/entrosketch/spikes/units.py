"""Choosing which units to measure, and giving each a name of its own."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.spikes.reading.recording import Recording, Train


class Unit(NamedTuple):
    name: str
    recording: Recording
    key: str
    """Its name in the recording."""

    @property
    def train(self) -> Train:
        return self.recording.trains[self.key]


def choose_units(
    recordings: list[Recording], wanted: str | int | Iterable[str | int] | None
) -> list[Unit]:
    """`wanted` holds names, labels such as "good", ranges of numbers, or "all"."""
    units = []
    for recording in recordings:
        for key in _usual(recording) if wanted is None else recording.trains:
            name = f"{recording.name}:{key}" if len(recordings) > 1 and key else key
            units.append(Unit(name or recording.name, recording, key))
    units = list({unit.name: unit for unit in units}.values())  # a file that was named twice
    if wanted is None:
        return units
    parts = str(wanted).split(",") if isinstance(wanted, str | int) else map(str, wanted)
    chosen: set[str] = set()
    for word in map(str.strip, parts):
        matches = {unit.name for unit in units if _matches(unit, word)}
        if not matches:
            labels = sorted({label for r in recordings for label in r.labels.values()})
            raise InputError(
                f"no unit is called or labelled {word!r}; the units are: "
                + first_few(unit.name for unit in units)
                + (f"; their labels are: {first_few(labels)}" if labels else "")
            )
        chosen |= matches
    return [unit for unit in units if unit.name in chosen]


def _matches(unit: Unit, word: str) -> bool:
    label = unit.recording.labels.get(unit.key, "")
    if word in ("all", unit.name, unit.key) or (label and word.lower() == label.lower()):
        return True
    span = re.fullmatch(r"(\d+)-(\d+)", word)
    return bool(span and unit.key.isdecimal() and int(span[1]) <= int(unit.key) <= int(span[2]))


def _usual(recording: Recording) -> list[str]:
    """The good units if any are labelled so, and otherwise all but noise."""
    labels = {key: recording.labels.get(key, "unlabelled").lower() for key in recording.trains}
    good = [key for key, label in labels.items() if label == "good"]
    kept = good or [key for key, label in labels.items() if label != "noise"] or list(labels)
    if left := Counter(label for key, label in labels.items() if key not in kept):
        which = "labelled good" if good else "not labelled noise"
        rest = ", ".join(f"{count:,} {label}" for label, count in left.items())
        recording.warn(
            f"took the {len(kept):,} units {which}, and left out {rest}; "
            "--units chooses others, as in --units all or --units good,mua"
        )
    return kept
