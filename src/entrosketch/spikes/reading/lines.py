"""Text with one train on each line. Such lines differ in length, so they are no table."""

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from entrosketch.common.arrow import values_of
from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Request, Source
from entrosketch.spikes.reading.grids import (
    Axes,
    from_grid,
    look_binned,
    ragged,
    recognised_axes,
    without_padding,
)
from entrosketch.spikes.reading.names import CONDITION_NAME, named
from entrosketch.spikes.reading.recording import Recording, Times, check_spike_count

_LINES_FOR_EVIDENCE = 50
# Rows of a unit, a trial and a time are narrower.
_NARROWEST = 4
_NUMBER = r"(?:[+-]?[\d.,]*\d[.,]?(?:[eE][+-]?\d+)?|nan|NaN|NA)"
_NUMBERS = re.compile(rf'[\s,;"\[\]]*(?:(?>{_NUMBER})[\s,;"\[\]]*+)*+')
_LABEL = re.compile(r'\s*"?((?!nan\b|NaN\b|NA\b)[^\W\d][^\s,;:"]*)"?\s*[:,;]?')


def _lines(source: Source, comment: str | None) -> Iterator[tuple[Callable[[], str], str | None]]:
    """Each line's place and text, or None for a comment."""
    marks = ("#", "%", comment or "#")
    for piece in source.pieces([Request(source.columns[0])]):
        for batch in piece():
            for row, line in enumerate(batch.arrays[0].cast("binary").to_pylist()):
                text = (line or b"").decode(errors="replace").strip()
                yield partial(batch.locate, row), None if text.startswith(marks) else text


def _unlabelled(line: str) -> tuple[str, str]:
    label = _LABEL.match(line)
    return (label[1], line[label.end() :]) if label else ("", line)


def _fields(line: str, separator: str) -> list[str]:
    fields = re.split(separator, re.sub(r'["\[\]]', "", line).strip())
    return [field for field in map(str.strip, fields) if field.lower() not in ("", "nan", "na")]


def _separator(lines: list[str], decimal: str | None) -> str:
    """Commas part the numbers only where nothing else does."""
    text = "\n".join(lines)
    parted = decimal == "," or re.search(r"[;\t]|[\d.] +[\d.+-]", text)
    return r"[;\s]+" if parted and ", " not in text else r"[,;\s]+"


def read_lines(source: Source, axes: Axes, options: ReadOptions) -> Recording | None:
    """`source` has the text's lines as its one column. None if they are not evidently trains."""
    labels: list[str] = []
    lines: list[str] = []
    titles, begun, headed, decimal = 0, False, False, options.decimal
    for place, line in _lines(source, options.comment):
        if line is None:
            headed |= not begun
            continue
        label, numbers = _unlabelled(line)
        filled = bool(re.search("[0-9]", numbers))
        # Every line has a label or none has; otherwise a word is a title, or a damaged number.
        alike = bool(label) == bool(labels[-1]) if begun else filled or not label
        if line and not (alike and _NUMBERS.fullmatch(numbers)):
            if not axes or named(_fields(line, r"[,;\t]"), CONDITION_NAME):  # a table's header
                return None
            if begun:
                raise InputError(f"{source.name}, {place()}: expected numbers, not {line[:40]!r}")
            titles, headed = titles + 1, True
            del lines[:], labels[:]
        elif filled or label or ("trial" in axes and not any(labels[-1:])):  # a silent trial
            labels.append(label)
            lines.append(numbers if filled else "")
            begun |= filled
        if len(lines) == _LINES_FOR_EVIDENCE and not axes and _widest(lines, decimal) < _NARROWEST:
            return None
    while lines and not (lines[-1] or labels[-1]):
        del lines[-1], labels[-1]
    spacing = 0
    while headed and lines and not (lines[0] or labels[0]):
        del lines[0], labels[0]
        spacing += 1
    if not lines:
        return None
    separator = _separator(lines[:_LINES_FOR_EVIDENCE], decimal)
    words = [marker for marker in options.nulls if not re.fullmatch(_NUMBER, marker)]
    fields = ([f for f in _fields(line, separator) if f not in words] for line in lines)
    trains = [_numbers(numbers, decimal, source.name) for numbers in fields]
    check_spike_count(sum(map(len, trains)), source.name)
    names = labels if all(labels) and len(set(labels)) == len(labels) else []
    sizes = set(map(len, trains))
    grid = np.array(trains) if len(sizes) == 1 else ragged(trains)
    if axes and sizes == {1}:
        grid = grid.ravel()  # one list, as when each file is a trial
    if not (axes or _are_evidently_trains(grid, max(sizes))):
        return None
    recording = from_grid(source.name, grid, axes, names)
    recording.skipped["title lines"] += titles
    recording.skipped["empty lines under the header"] += spacing
    if silent := list(zip(labels, lines, strict=True)).count(("", "")):
        recording.warn(f"its empty lines were taken as silent trials: {silent:,}")
    if all(labels) and 1 < len(set(labels)) < len(labels) == len(recording.trials):
        recording.extras["condition"] = np.array(labels)
    return recording


def _widest(lines: list[str], decimal: str | None) -> int:
    separator = _separator(lines, decimal)
    return max(len(_fields(line, separator)) for line in lines)


def _are_evidently_trains(grid: Any, widest: int) -> bool:
    if widest < _NARROWEST:
        return False
    if grid.dtype == object:
        return all((np.diff(without_padding(train)) > 0).all() for train in grid)
    # Where columns are the trains, the reader of tables keeps empty cells in their places.
    return len(grid) == 1 or look_binned(grid) or recognised_axes(grid)[-1:] == ("spike",)


def _numbers(fields: list[str], decimal: str | None, place: str) -> Times:
    import pyarrow as pa

    from entrosketch.sources.numbers import read_numbers

    values, bad, ambiguous = read_numbers(pa.array(fields, pa.string()), decimal, ".")
    for rows, cause in ((bad, "is not a number"), (ambiguous, "is ambiguous; give --decimal")):
        if rows is not None and rows.any():
            raise InputError(f"{place}: {fields[int(rows.argmax())][:40]!r} {cause}")
    return values_of(values).copy()
