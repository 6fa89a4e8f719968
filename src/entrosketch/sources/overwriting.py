"""The one guard by which no output replaces an input, or another output."""

from __future__ import annotations

import os
import re
import stat
import sys
from collections.abc import Iterable, Iterator
from urllib.parse import unquote

from entrosketch.errors import InputError
from entrosketch.sources.byte_stream import STANDARD_INPUT
from entrosketch.sources.lakes.detection import Table, Tables
from entrosketch.sources.listing import local_path
from entrosketch.sources.stores.base import LOCAL
from entrosketch.sources.walking import find

_Identity = tuple[int, int] | str


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None] = ()) -> None:
    """Call it before the long read. `inputs` are as the user named them; None is passed over.

    Files are told apart by what they are and not by name, so no path or link gets round it.
    """
    written: dict[_Identity, str] = {}
    for path in filter(None, outputs):
        if os.path.isdir(path):
            raise InputError(f"{path}: this is a folder; name a file to write")
        if not os.path.isdir(os.path.dirname(path) or "."):
            raise InputError(f"{path}: its folder does not exist")
        identity = _identity(path) if os.path.exists(path) else _new_name(path)
        if identity in written:
            raise InputError(f"{path}: two outputs would be written to it; name different files")
        if identity is not None:
            written[identity] = path
    if all(isinstance(identity, str) for identity in written):
        return
    for file in _files_read(filter(None, inputs)):
        if (identity := _identity(0 if file == STANDARD_INPUT else file)) in written:
            raise InputError(
                f"{written[identity]}: this is an input too; name another file to write"
            )


def _files_read(inputs: Iterable[str]) -> Iterator[str]:
    for given in map(local_path, inputs):
        if file := re.match(r"(?:duckdb|sqlite)://([^?#]+)", given):
            yield unquote(file[1])
        if "://" in given and not os.path.exists(given):
            continue
        for item in find(LOCAL, given, Tables()).items:
            if isinstance(item, Table):  # its log and its dead files are the table too
                for folder, _, names in os.walk(item.root or "."):
                    yield from (os.path.join(folder, name) for name in names)
            else:
                yield item.path


def _new_name(path: str) -> str:
    """The disks of a Mac usually take names that differ only in case for one file."""
    name = os.path.realpath(path)
    return name.casefold() if sys.platform == "darwin" else name


def _identity(file: str | int) -> _Identity | None:
    """None for a pipe or a device, which writing does not replace."""
    try:
        status = os.stat(file)
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if stat.S_ISREG(status.st_mode) else None
