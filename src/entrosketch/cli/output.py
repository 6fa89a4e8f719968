"""Tables, JSON lines, notes and progress. Results go to standard output, the rest to error."""

import json
import re
import shutil
import sys
import time
import unicodedata
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain
from typing import Any, Self

from entrosketch.common.printable import log_line, printable
from entrosketch.sketches.result import Estimate

_PROGRESS_SECONDS = 0.25
_NOTES_SHOWN = 20
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]")
_JSON = json.JSONEncoder(allow_nan=False)


def print_json(fields: Mapping[str, Any]) -> None:
    sys.stdout.write(json_line(fields))


def json_line(fields: Mapping[str, Any]) -> str:
    return _JSON.encode(fields) + "\n"


def print_table(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    sys.stdout.writelines(table_lines(header, rows, text_columns))


def table_lines(
    header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> Iterator[str]:
    """Lines with their ends. The first `text_columns` are flush left, and the rest flush right."""
    # Held as one string a row, which takes a fifth of the memory.
    lines, widths = [], [0] * len(header)
    for row in chain([header], rows):
        cells = list(map(printable, row))
        widths = list(map(max, widths, map(text_width, cells)))
        lines.append("\t".join(cells))
    for line in lines:
        cells = line.split("\t")
        for column, (cell, width) in enumerate(zip(cells, widths, strict=True)):
            padding = " " * (width - text_width(cell))
            cells[column] = cell + padding if column < text_columns else padding + cell
        yield "  ".join(cells).rstrip() + "\n"


def text_width(text: str) -> int:
    width = len(text)
    for character in () if text.isascii() else _BEYOND_ASCII.findall(text):
        width += unicodedata.east_asian_width(character) in "WF"
        width -= unicodedata.combining(character) > 0
    return width


def interval_heading(confidence: float) -> str:
    return f"{confidence * 100:g}% interval"


def interval_text(estimate: Estimate, spec: str = ".3f") -> str:
    return "exact" if estimate.exact else f"{estimate.low:{spec}} to {estimate.high:{spec}}"


def note(message: str) -> None:
    print(log_line(message), file=sys.stderr)


def print_notes(warnings: Sequence[str], skipped: Mapping[str, int]) -> None:
    sys.stdout.flush()
    for message in note_lines(warnings, skipped):
        note(message)


def note_lines(warnings: Sequence[str], skipped: Mapping[str, int]) -> Iterator[str]:
    """Messages for `note`."""
    for warning in warnings[:_NOTES_SHOWN]:
        yield f"warning: {warning}"
    if len(warnings) > _NOTES_SHOWN:
        yield f"and {len(warnings) - _NOTES_SHOWN:,} more warnings"
    for reason, count in skipped.items():
        yield f"skipped {reason}: {count:,}"


class ProgressLine:
    """One line that rewrites itself, on a terminal only, and only if the work takes a while."""

    def __init__(self) -> None:
        self._on_terminal = sys.stderr.isatty()
        self._due = time.monotonic() + _PROGRESS_SECONDS
        self._shown = False

    def __call__(self, name: str, share: float | None, rows: int) -> None:
        if not self._on_terminal or time.monotonic() < self._due:
            return
        self._due = time.monotonic() + _PROGRESS_SECONDS
        done = "" if share is None else f"{share:4.0%}  "
        line = f"{done}{rows:,} rows  {printable(name)}"
        self._shown = True  # first, so that an interrupt just after the write still clears it
        self._write(line[: shutil.get_terminal_size().columns - 1])

    def _write(self, line: str) -> None:
        print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._shown:
            self._write("")
