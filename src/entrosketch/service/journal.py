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
# Half a window of the default length, and well above the pause for judging or saving one.
LAG_SECONDS = 5.0


class Journal:
    """Any thread may write to it."""

    def __init__(self, stream: TextIO) -> None:
        self.failures = Tally()
        """How often each of OUTPUTS has failed."""
        self._log = Outlet(stream, Patience(0), self._lines_lost)
        self._lock = threading.Lock()
        self._lost_untold = 0
        self._quiet_until: dict[str, float] = {}
        self._drops_told: dict[str, int] = {}
        self._warnings_told: set[str] = set()
        self._troubles: set[str] = set()

    def note(self, message: str) -> None:
        self.write_line(log_line(message))

    def write_line(self, line: str) -> None:
        """It never waits for the log, since the caller may be on its way to page someone."""
        with self._lock:
            lost, self._lost_untold = self._lost_untold, 0
        if lost:
            total = self.failures.counts()["log"]
            line = f"entrosketch: warning: messages lost from this log: {total:,} so far\n{line}"
        self._log.write(line + "\n")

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
        if not is_repeat or self._may_repeat(f"repeats to {name}"):
            self.note(f"warning: an alert to {name} failed: {cause}; it is given up")

    def alert_delayed(self, name: str, cause: str) -> None:
        self._trouble(name, f"an alert to {name} failed: {cause}; it will be tried again")

    def alert_accepted(self, name: str) -> None:
        self._trouble_over(name, f"{name} takes alerts again")

    def lag(self, seconds: float) -> None:
        if seconds > LAG_SECONDS:
            self._trouble("lag", f"{seconds:.0f} s behind the input, so alarms come that much late")
        elif seconds < LAG_SECONDS / 5:
            self._trouble_over("lag", "caught up with the input")

    def _trouble(self, subject: str, warning: str) -> None:
        if self._may_repeat(subject):
            self._troubles.add(subject)
            self.note(f"warning: {warning}")

    def _trouble_over(self, subject: str, message: str) -> None:
        if subject in self._troubles:
            self._troubles.remove(subject)
            self.note(message)

    def _lines_lost(self, count: int, _: str) -> None:
        self.failures.add("log", count)
        with self._lock:
            self._lost_untold += count

    def _may_repeat(self, subject: str) -> bool:
        if time.monotonic() < self._quiet_until.get(subject, 0):
            return False
        self._quiet_until[subject] = time.monotonic() + _REPEAT_SECONDS
        return True
