"""Windows as a table, JSON Lines or CSV, each written as it closes."""

import csv
import io
import sys
from collections.abc import Callable, Iterator, Sequence

from entrosketch.cli.output import json_line, table_lines
from entrosketch.common.printable import printable
from entrosketch.monitor.report.wording import facts, filters, headline
from entrosketch.monitor.results import Episode, Window, iso_time
from entrosketch.sketches.result import Estimate

_EVENTS_WIDTH, _VALUE_WIDTH = 11, 13
# A server is scanned a hundred times a day, and their details would bury the table.
_MOST_DETAILED = 10
_ALARM_FIELDS = ("vector", "packets_per_second", "bits_per_second", "sources", "direction")


def json_row(window: Window) -> str:
    return json_line(window.to_dict())


class TableRows:
    """Widths are set by the first window, since later ones are not known yet.

    `digits` says how many decimals of a second to show. If `live`, an episode's details follow
    its first window and each update, since the end of the input may never come.
    """

    def __init__(self, digits: Callable[[], int], *, live: bool) -> None:
        self._digits = digits
        self._live = live
        self._widths: list[int] = []

    def __call__(self, window: Window) -> str:
        start = _table_time(window.start, self._digits()) if window.timed else f"{window.start:,}"
        text = ""
        if not self._widths:
            names = [printable(f"{name} ({value.unit})") for name, value in window.entropy.items()]
            self._widths = [max(len(start), _EVENTS_WIDTH), _EVENTS_WIDTH]
            self._widths += [max(len(name), _VALUE_WIDTH) for name in names]
            first = "start (UTC)" if window.timed else "first event"
            text = self._line([first, "events", *names], "alarm")
        cells = [start, f"{window.events:,}", *map(_with_error, window.entropy.values())]
        text += self._line(cells, _alarm_cell(window))
        for episode in (*window.started, *window.updated) if self._live else ():
            text += "".join(f"  {line}" for line in _detail_lines(episode))
        return text

    def _line(self, cells: list[str], alarm: str) -> str:
        padded = [cell.rjust(width) for cell, width in zip(cells, self._widths, strict=True)]
        padded[0] = cells[0].ljust(self._widths[0])
        return "  ".join([*padded, printable(alarm)]).rstrip() + "\n"


class CsvRows:
    """Columns are only ever added at the end, since programs may take them by position."""

    def __init__(self) -> None:
        self._begun = False

    def __call__(self, window: Window) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        if not self._begun:
            self._begun = True
            parts = ("", "_low", "_high", "_baseline")
            names = [name + part for name in window.entropy for part in parts]
            names += ["alarm", "target", "source"]
            names += [f"alarm_{name}" for name in (*_ALARM_FIELDS, "filter")]
            names += [f"{name}_missing" for name in window.entropy]
            names += ["alarm_severity", "alarm_filter_harmful"]
            writer.writerow(["start", "end", "events", "total", "unit", *map(_inert, names)])
        row: list[object] = [_moment(time, window.timed) for time in (window.start, window.end)]
        row += [window.events, window.total, next(iter(window.entropy.values())).unit]
        for name, estimate in window.entropy.items():
            usual = window.baseline[name].value if window.baseline else ""
            row += [estimate.value, estimate.low, estimate.high, usual]
        alarm = window.alarm
        told = [alarm and getattr(alarm, n) for n in ("kind", "target", "source", *_ALARM_FIELDS)]
        told.append(alarm and alarm.filter and alarm.filter.pcap)
        row += [_inert(value) if isinstance(value, str) else value for value in told]
        later = [alarm and alarm.severity, alarm and alarm.filter and alarm.filter.harmful]
        writer.writerow([*row, *window.missing.values(), *later])
        return text.getvalue()


def print_episodes(episodes: Sequence[Episode]) -> None:
    sys.stdout.writelines(episode_lines(episodes))


def episode_lines(episodes: Sequence[Episode]) -> Iterator[str]:
    """A table of all, and then the details of the largest attacks."""
    header = ["alarm", "severity", "start", "end", "status", "windows", "peak share"]
    rows = [
        [
            headline(episode),
            episode.severity,
            _moment(episode.start, episode.timed),
            _moment(episode.end, episode.timed),
            episode.status,
            f"{episode.windows:,}",
            "" if episode.kind == "shift" else f"{episode.share:.0%}",
        ]
        for episode in episodes
    ]
    yield from table_lines(header, rows, text_columns=5)
    attacks = [episode for episode in episodes if _detail_lines(episode)]
    attacks.sort(
        key=lambda e: (e.severity, e.kind == "scan", -(e.packets_per_second or 0), -e.share)
    )
    for episode in sorted(attacks[:_MOST_DETAILED], key=lambda e: e.id):
        yield "\n"
        yield from _detail_lines(episode)
    if (more := len(attacks) - _MOST_DETAILED) > 0:
        yield f"\n--json and --report give the details of the other {more:,}.\n"


def _detail_lines(episode: Episode) -> list[str]:
    details = facts(episode) if episode.kind != "shift" else {}
    details.pop("vector", None)  # the headline has it
    pairs = list(details.items())
    for name, rules in filters(episode).items():
        pairs += [("" if n else name, rule) for n, rule in enumerate(rules.splitlines())]
    title = f"{printable(headline(episode))}, from {_moment(episode.start, episode.timed)}\n"
    return [title, *(f"  {name:<11}{printable(text)}\n" for name, text in pairs)] if pairs else []


def _alarm_cell(window: Window) -> str:
    """A shift may be in how often a feature is missing, which its entropy does not show."""
    if not (alarm := window.alarm):
        return ""
    missing = window.missing if alarm.kind == "shift" and window.events else {}
    shares = [
        f"{name} {missing[name] / window.events:.0%} missing"
        for name in alarm.features
        if missing.get(name, 0) >= 0.01 * window.events > 0
    ]
    return headline(alarm) + (f" ({', '.join(shares)})" if shares else "")


def _inert(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    text = printable(text)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def _with_error(estimate: Estimate) -> str:
    reach = max(estimate.high - estimate.value, estimate.value - estimate.low)
    return f"{estimate.value:.3f} " + ("exact" if estimate.exact else f"±{reach:.2f}")


def _moment(time: int, timed: bool) -> str:
    return iso_time(time) if timed else str(time)


def _table_time(time: int, digits: int) -> str:
    whole, _, fraction = iso_time(time).rstrip("Z").replace("T", " ").partition(".")
    return f"{whole}.{fraction.ljust(digits, '0')[:digits]}" if digits else whole
