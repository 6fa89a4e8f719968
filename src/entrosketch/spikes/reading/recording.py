"""What every reader of spikes is asked, and what it returns."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.sources.base import Column

# Eight gigabytes of times.
MOST_SPIKES = 10**9
_NAMES_LISTED = 12

Times = NDArray[Any]
Intervals = NDArray[np.float64]
"""A row for each interval: its start and, unless only onsets are known, its stop."""


class Arrangement(NamedTuple):
    """What the user says of where things are. The rest is recognised."""

    times: Sequence[Column] = ()
    neuron: Column | None = None
    trial: Column | None = None
    neuron_file: str | None = None
    axes: tuple[str, ...] = ()


class Train(NamedTuple):
    times: Times
    trials: NDArray[np.intp] | None = None
    """Each spike's place in `Recording.trials`."""


class Binning(NamedTuple):
    """The bins of a file that holds counts, in its unit of time."""

    start: float
    step: float
    stop: float


@dataclass
class Recording:
    """One file's spikes, in the file's own unit of time. A lone train has the name ""."""

    name: str
    trains: dict[str, Train]
    tick: float | None = None
    """The seconds in that unit, if the file states it."""
    trials: list[str] = field(default_factory=list)
    binning: Binning | None = None
    labels: dict[str, str] = field(default_factory=dict)
    """What spike sorting or curation calls each unit, such as "good"."""
    trial_times: Intervals | None = None
    valid: dict[str, Intervals] = field(default_factory=dict)
    """When each unit was observed. A unit that is not here always was."""
    invalid: Intervals | None = None
    extras: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Other arrays in the file, which may be named as onsets or epochs."""
    warnings: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.name}: {message}")


def checked_times(values: Any, place: str) -> Times:
    times = np.asarray(values)
    if times.dtype.kind not in "iuf" or times.squeeze().ndim > 1:
        raise InputError(
            f"{place}: expected one list of spike times, not {times.dtype} {times.shape}"
        )
    times = times.ravel()
    if not np.isfinite(times).all():
        index = int(np.argmin(np.isfinite(times)))
        raise InputError(f"{place}: spike {index + 1} has the time {times[index]}")
    return times


def check_spike_count(count: float, place: str) -> None:
    if count > MOST_SPIKES:
        raise InputError(f"{place}: more than {MOST_SPIKES:,} spikes")


def label_text(label: object) -> str:
    """A unit or trial number is the same whether it was stored as 7 or as 7.0."""
    text = label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text.strip())


def by_number(name: str) -> tuple[int, str]:
    """Sorts numbered names in the order of their numbers."""
    return len(name), name


def listed(names: Iterable[str]) -> str:
    every = list(names)
    more = len(every) - _NAMES_LISTED
    return ", ".join(every[:_NAMES_LISTED]) + (f" and {more:,} more" if more > 0 else "")
