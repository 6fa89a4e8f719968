"""What every reader of spikes is asked, and what it returns."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.errors import InputError
from entrosketch.sources.base import Column

# Eight gigabytes of times.
MOST_SPIKES = 10**9
NAN_TEXTS = ("NaN", "nan", "NA")
"""What MATLAB, NumPy and R write below a short column."""
PLACEHOLDERS = (-1, -99, -999, -9999)
"""What labs write where there is no time, beside NaN."""

Times = NDArray[Any]
Intervals = NDArray[np.float64]
"""A row for each interval: its start and, unless only onsets are known, its stop."""


def lone_placeholder(times: Times) -> float | None:
    """The only time before 0, if there is just one such value and it is a usual marker."""
    negative = np.unique(times[times < 0])
    return float(negative[0]) if len(negative) == 1 and negative[0] in PLACEHOLDERS else None


class Arrangement(NamedTuple):
    """What the user says of where things are. The rest is recognised."""

    times: Sequence[Column] = ()
    neuron: Column | None = None
    trial: Column | None = None
    neuron_file: str | None = None
    axes: tuple[str, ...] = ()
    conditions: Sequence[Column] = ()

    def refuse(self, place: str, kind: str, *fields: str) -> None:
        """If any of these was given, since this kind of input has no use for it."""
        for name in fields:
            if getattr(self, name) not in (None, (), []):
                flag = "time" if name == "times" else name.replace("_", "-")
                raise InputError(f"{place}: --{flag} cannot be used with {kind}")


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
    trial_numbers: list[str] = field(default_factory=list)
    """What a column calls each trial, which need not be unique across conditions."""
    trial_ends: Times | None = None
    """When each of a raster's trials ends. A trial that is only padding ends at 0."""
    conditions: list[str] = field(default_factory=list)
    """The `extras` that are known to give each trial's condition."""
    conditions_are_trials: bool = False
    """There is no column of trials, so each condition stands as one."""
    filtered: bool = False
    """Whether `--where` has been applied, to a table's rows."""
    binning: Binning | None = None
    labels: dict[str, str] = field(default_factory=dict)
    """What spike sorting or curation calls each unit, such as "good"."""
    trial_table: str | None = None
    """Which of the `extras` holds the starts and stops of the file's own trials."""
    valid: dict[str, Intervals] = field(default_factory=dict)
    """When each unit was observed. A unit that is not here always was."""
    invalid: Intervals | None = None
    extras: dict[str, NDArray[Any]] = field(default_factory=dict)
    """Other arrays in the file, which may be onsets, epochs, or a value for each trial."""
    unread: list[str] = field(default_factory=list)
    """Columns beside the spikes that were passed over, since no column gives trials."""
    warnings: list[str] = field(default_factory=list)
    skipped: Counter[str] = field(default_factory=Counter)

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.name}: {message}")


def checked_times(values: Any, place: str) -> Times:
    times = np.asarray(values)
    if times.dtype.kind not in "iuf" or not is_vector(times):
        raise InputError(
            f"{place}: expected one list of spike times, not {times.dtype} {times.shape}"
        )
    return times.ravel()


def is_vector(array: NDArray[Any]) -> bool:
    """MATLAB's vectors have two axes, and its empty ones any shape."""
    return array.dtype != object and (array.squeeze().ndim <= 1 or not array.size)


def numbers_in(values: NDArray[Any]) -> NDArray[np.float64] | None:
    """Of numbers or their texts, where an empty one is NaN; None if they are not numbers."""
    try:
        return (
            np.where(values == "", "nan", values) if values.dtype.kind == "U" else values
        ).astype(np.float64)
    except ValueError:
        return None


def check_spike_count(count: float, place: str) -> None:
    if count > MOST_SPIKES:
        raise InputError(f"{place}: more than {MOST_SPIKES:,} spikes")


def label_text(label: object) -> str:
    """A unit or trial number is the same whether it was stored as 7 or as 7.0."""
    text = label.decode(errors="backslashreplace") if isinstance(label, bytes) else str(label)
    return re.sub(r"^(-?\d+)\.0*$", r"\1", text.strip())


def by_number(name: str) -> list[tuple[int, float, str]]:
    """Sorts names by the numbers in them."""
    parts = re.split(r"((?:(?<![^/])-)?\d+(?:\.\d+)?)", name)
    return [(0, float(part), part) if at % 2 else (1, 0, part) for at, part in enumerate(parts)]
