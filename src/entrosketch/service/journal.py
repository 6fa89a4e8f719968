"""Telling the operator what goes wrong, without filling the log or depending on it."""

import threading
import time
from collections.abc import Mapping, Sequence
from typing import TextIO

from entrosketch.common.printable import log_line
from entrosketch.service.backlog import GiveUp, Patience
from entrosketch.service.endpoints import cause_of
from entrosketch.service.outlet import Outlet
from entrosketch.sources.base import Tally

OUTPUTS = ("command", "webhook", "state", "report", "windows", "stdout", "log")
_REPEAT_SECONDS = 60.0


class Journal:
    """Any thread may write to it."""

    def __init__(self, stream: TextIO, patience: Patience) -> None:
        self.failures = Tally()
        """By one of OUTPUTS."""
        self._log = Outlet(stream, patience, self._lines_lost)
        self._lock = threading.Lock()
        self._lost_untold = 0
        self._quiet_until: dict[str, float] = {}
        self._drops_told: dict[str, int] = {}
        self._warnings_told: set[str] = set()

    def note(self, message: str) -> None:
        with self._lock:
            lost, self._lost_untold = self._lost_untold, 0
        text = log_line(message) + "\n"
        if lost:
            total = self.failures.counts()["log"]
            text = f"entrosketch: warning: messages lost from this log: {total:,} so far\n{text}"
        self._log.write(text)

    def close(self, give_up: GiveUp) -> None:
        self._log.close(give_up)

    def untold(self, warnings: Sequence[str]) -> Sequence[str]:
        """Those that it has not returned before."""
        new = [warning for warning in warnings if warning not in self._warnings_told]
        self._warnings_told.update(new)
        return new

    def tell(self, warnings: Sequence[str], drops: Mapping[str, int]) -> None:
        for warning in self.untold(warnings):
            self.note(f"warning: {warning}")
        for reason, count in drops.items():
            if count != self._drops_told.get(reason) and self._may_repeat(reason):
                self._drops_told[reason] = count
                self.note(f"skipped {reason}: {count:,} so far")

    def write_failed(self, output: str, error: OSError) -> None:
        self.failures.add(output)
        if self._may_repeat(output):
            self.note(
                f"warning: cannot write {error.filename}: {cause_of(error)}; "
                "what was there is kept, and watching goes on"
            )

    def windows_dropped(self, count: int, cause: str) -> None:
        self.failures.add("stdout", count)
        if self._may_repeat("stdout"):
            self.note(f"warning: windows are dropped from standard output: {cause}")

    def alert_failed(self, output: str, name: str, cause: str, *, is_repeat: bool) -> None:
        self.failures.add(output)
        if not is_repeat or self._may_repeat(name):
            self.note(f"warning: an alert to {name} failed: {cause}")

    def _lines_lost(self, count: int, _: str) -> None:
        self.failures.add("log", count)
        with self._lock:
            self._lost_untold += count

    def _may_repeat(self, subject: str) -> bool:
        if time.monotonic() < self._quiet_until.get(subject, 0):
            return False
        self._quiet_until[subject] = time.monotonic() + _REPEAT_SECONDS
        return True
