"""From files and pipes to windows: the `watch` command, from Python."""

from __future__ import annotations

import secrets
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from functools import partial
from typing import Any, Self

from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.monitor.loop.first_times import AUTO, STAND_IN
from entrosketch.monitor.loop.ordered_events import OrderedEvents
from entrosketch.monitor.loop.watcher import AutoWindow, Watcher
from entrosketch.monitor.monitor import Monitor
from entrosketch.monitor.reading.roles import AskedRoles
from entrosketch.monitor.results import Window
from entrosketch.monitor.windows.lengths import Length, SpanLike
from entrosketch.monitor.windows.windowing import Windowing
from entrosketch.sources.base import (
    READ_OPTION_NAMES,
    Column,
    Progress,
    ReadOptions,
    listed_columns,
)
from entrosketch.sources.inputs import Inputs
from entrosketch.sources.times.column import TimeReader


@public("entrosketch.monitor")
class Watch:
    """Reads files once, in order of time, and yields each `Window` as it closes.

    `files` is a path, a folder, "-" or several of those. Columns go by name or by number from 1,
    and are found by their usual names if not given. `window="auto"` chooses a length from the
    first events. Further `options` are those of `Monitor`, and those that say how to read, such
    as format, delimiter, skip_bad, flows, exporters and sampling_rates.
    """

    def __init__(
        self,
        files: Any,
        keys: Column | Iterable[Column] | None = None,
        *,
        time: Column | None = None,
        source: Column | None = None,
        target: Column | None = None,
        port: Column | None = None,
        weight: Column | None = None,
        window: SpanLike = "10s",
        step: SpanLike | None = None,
        lateness: SpanLike | None = None,
        time_unit: str | None = None,
        time_format: str | None = None,
        timezone: str | None = None,
        seed: int | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> None:
        asked = AskedRoles(tuple(listed_columns(keys)), time, source, target, port, weight)
        read_options = ReadOptions(
            columns=asked.named(),
            numbers=() if weight is None else (str(weight),),
            time_unit=time_unit,
            time_format=time_format,
            timezone=timezone,
            **{name: options.pop(name) for name in READ_OPTION_NAMES if name in options},
        )
        times = partial(TimeReader.of, read_options, skip_bad=read_options.skip_bad)
        auto = None
        if isinstance(window, str) and window.strip().lower() == AUTO:
            if step is not None:
                raise EntrosketchError("a step must divide the window, so it cannot go with auto")
            # The longest window that there is allows any lateness, and checks its form.
            allowed = None if lateness is None else Windowing.of("3660d", None, lateness).lateness
            auto = AutoWindow(None if allowed is None else Length(allowed, timed=True))
            window, lateness = STAND_IN, None
        step_length = Windowing.of(window, step, "0s").step
        with ExitStack() as opening:
            inputs = opening.enter_context(Inputs(files, read_options))
            reading = OrderedEvents(inputs, asked, times, step_length)
            # Whoever knows the seed can send keys that collide; a file is already written.
            usual_seed = secrets.randbits(64) if inputs.live else 0
            self.monitor: Monitor = Monitor(
                reading.roles.keys,
                source=reading.roles.source,
                target=reading.roles.target,
                port=reading.roles.port,
                window=window,
                step=step,
                lateness=reading.lateness(None) if lateness is None else lateness,
                seed=usual_seed if seed is None else seed,
                **options,
            )
            """Holds the episodes, and writes the report."""
            opening.pop_all()
        self._watcher = Watcher(reading, self.monitor, progress, auto)
        self._windows = self._read()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Window:
        return next(self._windows)

    def close(self) -> None:
        """Release the inputs before their end."""
        self._windows.close()
        self._watcher.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def window(self) -> str:
        """The windows' length, such as "10s". It is "auto" until one has been chosen."""
        return AUTO if self._watcher.choosing else str(self._watcher.engine.windowing.window)

    @property
    def skipped(self) -> dict[str, int]:
        """What is in no window, by reason. It is complete once all has been read."""
        return self._watcher.skipped

    @property
    def warnings(self) -> list[str]:
        """What the command would have printed as warnings so far."""
        return [*self._watcher.inputs.warnings, *self._watcher.window_warnings()]

    def _read(self) -> Generator[Window, None, None]:
        try:
            for windows in self._watcher.steps(by_clock=False, resumable=False):
                yield from windows
        finally:
            self._watcher.close()


def watcher_of(watch: Watch) -> Watcher:
    """For a caller that runs the loop itself, in place of iterating over the watch."""
    return watch._watcher  # noqa: SLF001
