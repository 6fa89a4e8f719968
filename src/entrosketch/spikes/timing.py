"""What the user says of time and of trials."""

from dataclasses import dataclass
from typing import Any

from entrosketch.sources.base import ReadOptions
from entrosketch.spikes.conditions import AskedCondition
from entrosketch.spikes.reading.durations import tick_of
from entrosketch.spikes.reading.onsets import EventTable, read_intervals
from entrosketch.spikes.reading.recording import Recording

Length = float | str


@dataclass(frozen=True, kw_only=True)
class Timing:
    """These mean the same as the arguments of `spike_entropy`."""

    time_unit: Length | None
    bin_width: Length
    start: Length | None
    end: Length | None
    duration: Length | None
    onsets: Any
    epochs: Any
    interval_unit: Length | None
    trials: bool | int
    condition: AskedCondition
    options: ReadOptions

    @property
    def has_end(self) -> bool:
        return self.end is not None or self.duration is not None

    def events(self, given: Any, recording: Recording, tick: float) -> EventTable:
        """The onsets or the epochs."""
        unit = self.interval_unit
        return read_intervals(given, recording, tick, tick_of(unit) if unit else None, self.options)
