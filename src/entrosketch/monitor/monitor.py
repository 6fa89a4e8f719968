"""Entropy over time, with alarms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from entrosketch.common.files import StrPath, replace_file
from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.monitor.detection.controls import Controls
from entrosketch.monitor.engine import Engine
from entrosketch.monitor.reading.intake import TableHeaders
from entrosketch.monitor.report.rendering import render
from entrosketch.monitor.results import Episode, Window
from entrosketch.monitor.windows.lengths import SpanLike
from entrosketch.sketches.entropy_sketch import DEFAULT_CELLS
from entrosketch.sources.times.column import as_times

DEFAULT_HISTORY = 200_000


@public("entrosketch.monitor")
class Monitor:
    """Cuts a stream into windows, measures the entropy of each key column, and raises alarms.

    `source`, `target` and `port` name the columns that say who talks to whom, which is what
    tells a flood from a scan. With none of them, every alarm is a `shift`. Header fields, such as
    `protocol`, `src_port` and `tcp_flags`, make alarms far surer. They are found by their usual
    names, unless `headers` maps them to columns or is False. One thread at a time may use a
    monitor.
    """

    def __init__(
        self,
        keys: str | Sequence[str],
        *,
        source: str | None = None,
        target: str | None = None,
        port: str | None = None,
        window: SpanLike = "10s",
        step: SpanLike | None = None,
        lateness: SpanLike = "1s",
        sensitivity: float = 1.0,
        cells: int = DEFAULT_CELLS,
        seed: int = 0,
        base: float = 2,
        confidence: float = 0.95,
        history: int = DEFAULT_HISTORY,
        protect: str | Iterable[str] = (),
        ignore: str | Iterable[str] = (),
        min_rate: float = 0,
        headers: bool | Mapping[str, str] = True,
    ) -> None:
        self._headers = TableHeaders(headers if source and target else False, port)
        self._engine = Engine(
            keys,
            source=source,
            target=target,
            port=port,
            window=window,
            step=step,
            lateness=lateness,
            controls=Controls.of(sensitivity, protect, ignore, min_rate),
            cells=cells,
            seed=seed,
            base=base,
            confidence=confidence,
            history=history,
        )

    @property
    def keys(self) -> list[str]:
        """The columns whose entropies are measured."""
        return list(self._engine.features)

    @property
    def skipped(self) -> dict[str, int]:
        """How many events are in no window, by reason."""
        return self._engine.skipped.counts()

    @property
    def learning(self) -> bool:
        """True until enough windows have been seen to raise an alarm."""
        return self._engine.learning

    @property
    def episodes(self) -> list[Episode]:
        """The latest thousand that have ended, and all that are open, in order of their start."""
        return self._engine.episodes

    def update(
        self, table: Any, times: Any = None, weights: Any = None, *, time_unit: str | None = None
    ) -> list[Window]:
        """Count a batch of events, and return the windows that it closed.

        `table[name]` gives each column: a dict of lists or arrays, an Arrow table or a data frame
        will do. `times` are timestamps, ISO text or numbers. Numbers that are not evidently
        epoch times need a `time_unit`: s, ms, us or ns.
        """
        if times is None and self._engine.windowing.window.timed:
            raise EntrosketchError("windows by time need times; give them, or count events")
        parsed = None if times is None else as_times(times, time_unit)
        return list(
            self._engine.commit(
                self._engine.intake.prepare(table, parsed, weights, self._headers.read(table))
            )
        )

    def advance(self, time: int) -> list[Window]:
        """Close windows by the clock, in nanoseconds since 1970, when no event comes to do it.

        A silence gives a few empty windows, enough to end any episode, and then no more.
        """
        return self._engine.advance(time)

    def flush(self) -> list[Window]:
        """Close every open window, as at the end of the input. Open episodes stay open."""
        return self._engine.flush()

    def write_report(self, path: StrPath, title: str = "") -> None:
        """Write the history as one HTML file that needs no network, replacing it atomically."""
        replace_file(path, render(self._engine.report(title)))

    def snapshot(self) -> dict[str, Any]:
        """The baselines and open episodes, ready for `json.dump`. Later releases can restore it."""
        return self._engine.snapshot()

    def restore(self, snapshot: dict[str, Any]) -> None:
        """Take over what a monitor with the same columns, window and seed had learnt."""
        self._engine.restore(snapshot)


def engine_of(monitor: Monitor) -> Engine:
    """The package's way into a monitor."""
    return monitor._engine  # noqa: SLF001
