"""A sheet of an Excel or OpenDocument workbook, handed to the reader of CSV."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
from dataclasses import replace
from typing import IO, Any, cast

from entrosketch.errors import InputError
from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.byte_stream import ProgramOutput
from entrosketch.sources.text import delimited
from entrosketch.sources.text.stream import TextStream

# A cell takes about 100 bytes while it is read, so this holds a full sheet of 40 columns.
MAX_MEMORY = 4 << 30
_AS_WRITTEN: dict[str, Any] = {
    "format": "csv",
    "encoding": "utf-8",
    "delimiter": ",",
    "quote": '"',
    "escape": "none",
}
_PROGRAM = os.path.join(os.path.dirname(__file__), "to_csv.py")


class _SheetStream(ProgramOutput):
    def __init__(self, name: str, workbook: bytes, sheet: str | int | None) -> None:
        request = json.dumps([MAX_MEMORY, None if sheet is None else str(sheet)])
        process = subprocess.Popen(
            [sys.executable, "-P", _PROGRAM, request],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        )
        super().__init__(name, process)
        with contextlib.suppress(BrokenPipeError), cast(IO[bytes], self._process.stdin) as pipe:
            pipe.write(workbook)

    def facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = json.loads(self._output.readline() or self._ending())
        if "error" in facts:
            raise InputError(f"{self.name}: {facts['error']}")
        return facts

    def _fetch(self, limit: int) -> bytes:
        return self._output.read(limit) or self._ending()

    def _ending(self) -> bytes:
        if self._process.wait():
            raise InputError(
                f"{self.name}: the sheet is damaged, or needs more than {MAX_MEMORY >> 30} GiB, as "
                "it does with a stray cell far below and beside the rest; save it as CSV"
            )
        return b""


def open_workbook(name: str, workbook: bytes, options: ReadOptions) -> Source:
    from importlib.util import find_spec

    if not find_spec("python_calamine"):
        raise InputError(f"{name}: reading a workbook needs `pip install python-calamine`")
    stream = _SheetStream(name, workbook, options.sheet)
    try:
        facts = stream.facts()
        options = replace(options, **_AS_WRITTEN, decimal=".")
        source = delimited.open_stream(TextStream(stream, options, check_binary=False), options)
    except BaseException:
        stream.close()
        raise
    source.format = "workbook"
    if options.data_only:
        source.not_data |= frozenset(source.columns[: facts["margin"]])
    if others := facts["others"]:
        source.warnings.append(
            f"{name}: only the sheet {facts['sheet']!r} was read; "
            f"--sheet picks another: {', '.join(others)}"
        )
    return source
