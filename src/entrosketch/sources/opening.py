"""Recognises what a file holds, and hands it to its reader."""

from __future__ import annotations

import os
import re
from collections.abc import Callable
from contextlib import closing
from importlib import import_module
from typing import NamedTuple, cast

from entrosketch.common.files import StrPath
from entrosketch.errors import InputError
from entrosketch.sources import unsupported
from entrosketch.sources.base import ReadOptions, Source
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.compression import decompressed
from entrosketch.sources.stores import store_of
from entrosketch.sources.stores.base import Store
from entrosketch.sources.text import recognition
from entrosketch.sources.text.stream import TextStream


class _Format(NamedTuple):
    """`module` has `open_stream(stream, options)`, and is imported only when it is needed.

    A text format gets a TextStream and is recognised from its sample. A binary one gets a
    ByteStream and is recognised from what has arrived, which is four bytes or more.
    """

    name: str
    module: str
    recognise: Callable[[bytes], object] | None = None
    text: bool = False


_is_capture = re.compile(
    rb"\xa1\xb2(\xc3\xd4|\x3c\x4d|\xcd\x34)|(\xd4\xc3|\x4d\x3c|\x34\xcd)\xb2\xa1"
    rb"|\n\r\r\n(.{4}(\x1a\x2b\x3c\x4d|\x4d\x3c\x2b\x1a)|.{0,7}\Z)",
    re.DOTALL,
).match

# The first that recognises an input reads it. Any other text goes to the delimited reader,
# which tells tables from plain lines itself.
_FORMATS = (
    _Format("parquet", "columnar.parquet", re.compile(rb"(?s)PAR1(\x15|\Z|.{0,3}\0)").match),
    _Format("orc", "columnar.orc", re.compile(rb"ORC[^\0\x03-\x08]{0,200}[\0\x03-\x08]").match),
    _Format("avro", "columnar.avro", re.compile(rb"Obj\x01").match),
    _Format("arrow", "columnar.arrow_ipc", re.compile(rb"ARROW1\0\0|\xff\xff\xff\xff").match),
    _Format("pcap", "network.captures.packets", _is_capture),
    _Format("nfcapd", "network.flows.nfcapd", re.compile(rb"\x0c\xa5[\x01\x02]\0").match),
    *(_Format(*format, text=True) for format in recognition.FORMATS),
)
_OTHER_TEXT = _FORMATS[-1]

FORMATS = tuple(sorted(format.name for format in _FORMATS))


ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")
_OLD_OFFICE_START = b"\xd0\xcf\x11\xe0"
# Enough for any binary format's mark, and for most tables' headers.
_START_SIZE = 1 << 12


def open_source(
    path: StrPath, options: ReadOptions | None = None, store: Store | None = None
) -> Source:
    """Open a file, a URL, or standard input for "-", with the reader that its content calls for."""
    options = options or ReadOptions()
    if options.format not in (None, *FORMATS):
        raise InputError(f"no format {options.format!r}; choose from {', '.join(FORMATS)}")
    path = os.fspath(path)
    file = (store or store_of(path)).stream(path)
    try:
        stream = decompressed(file)
        if stream.peek(4) in (*ZIP_STARTS, _OLD_OFFICE_START):
            source = _open_package(stream, options)
            file.close()
        else:
            source = _open_stream(stream, options)
    except BaseException:
        file.close()
        raise
    if file.warning:
        source.warnings.append(f"{source.name}: {file.warning}")
    return source


def start_of(store: Store, path: str) -> bytes:
    """A file's first bytes, under any compression."""
    with closing(store.stream(path)) as file:
        file.glance(_START_SIZE)
        return decompressed(file).glance(_START_SIZE)


def holds_types(start: bytes) -> bool:
    format = _recognise(start, text=False)
    return format is not None and format.module.startswith("columnar.")


def _open_package(stream: ByteStream, options: ReadOptions) -> Source:
    """A workbook, or an archive that could not be listed beforehand, as one on a pipe cannot."""
    from entrosketch.sources.stores.zip_archive import ZipFolder, kind_of, open_zip
    from entrosketch.sources.workbooks.sheet import open_workbook

    head, file = stream.head(4), stream.random_access()
    if head.startswith(ZIP_STARTS):
        if stream.remote:  # a member is read after `stream` has been closed
            file = ByteStream.random_access(stream)
        archive = open_zip(stream.name, file)
        if (kind := kind_of(archive)) == "document":
            unsupported.refuse_known_kind(stream.name, head)
        if kind == "folder":
            folder = ZipFolder(stream.name, lambda: archive)
            if (path := folder.only_file()) is None:
                raise InputError(
                    f"{stream.name}: this ZIP archive does not hold exactly one data file; "
                    "save it as a file whose name ends in .zip, and give that"
                )
            return _open_stream(decompressed(folder.stream(path)), options)
    with closing(file):
        return open_workbook(stream.name, file.read_at(file.size(), 0), options)


def _open_stream(stream: ByteStream, options: ReadOptions) -> Source:
    format = next((format for format in _FORMATS if format.name == options.format), None)
    if format:
        options.use.took("format")
    format = format or _recognise(stream.head(4), text=False)
    if format and not format.text:
        return _read_as(format, stream, options)
    if not format:
        unsupported.refuse_known_kind(stream.name, stream.head(4))
    text = TextStream(stream, options, check_binary=not format and not options.encoding)
    return _read_as(format or _recognise(text.sample, text=True) or _OTHER_TEXT, text, options)


def _recognise(head: bytes, *, text: bool) -> _Format | None:
    for format in _FORMATS:
        if format.text == text and format.recognise and format.recognise(head):
            return format
    return None


def _read_as(format: _Format, stream: ByteStream | TextStream, options: ReadOptions) -> Source:
    module = "network.flows.captured" if options.flows and format.name == "pcap" else format.module
    reader = import_module(f"entrosketch.sources.{module}")
    return cast(Source, reader.open_stream(stream, options))
