"""A ZIP archive as a folder. Its members are unpacked as they are read, and never to disk."""

from __future__ import annotations

import zipfile
from collections.abc import Callable
from typing import IO, TYPE_CHECKING

from entrosketch.errors import InputError
from entrosketch.sources.byte_stream import ByteStream
from entrosketch.sources.stores.base import MARKER, NOTE, Store, folders_of

if TYPE_CHECKING:
    import pyarrow as pa

# Members that show it to be one document, and no folder of files.
_WORKBOOK_PARTS = ("xl/workbook.xml", "xl/workbook.bin")
_DOCUMENT_PARTS = ("[Content_Types].xml", "META-INF/manifest.xml", "Index/Document.iwa")


def open_zip(name: str, file: pa.NativeFile) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(file)
    except InputError:
        raise
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError, EOFError) as error:
        raise InputError(f"{name}: this ZIP archive is damaged or cut short ({error})") from None


def kind_of(archive: zipfile.ZipFile) -> str:
    """What it is: a "workbook", another "document", or a "folder" of files."""
    names = {name.replace("\\", "/") for name in archive.namelist()}
    if names.intersection(_WORKBOOK_PARTS):
        return "workbook"
    if {"mimetype", "content.xml"} <= names:
        stream = _Member("", archive, archive.getinfo("mimetype"))
        return "workbook" if b"spreadsheet" in stream.peek(100) else "document"
    arrays = bool(names) and all(name.endswith(".npy") for name in names)
    return "document" if arrays or names.intersection(_DOCUMENT_PARTS) else "folder"


class ZipFolder(Store):
    """`archive` gives the open archive; it may have closed it since the last time."""

    def __init__(self, name: str, archive: Callable[[], zipfile.ZipFile]) -> None:
        self._archive = archive
        self._members: dict[str, zipfile.ZipInfo] = {}
        for info in archive().infolist():
            steps = [
                step for step in info.filename.replace("\\", "/").split("/") if step.strip(".")
            ]
            is_link = info.external_attr >> 28 == 0o12
            if not steps or info.filename.endswith(("/", "\\")) or is_link:
                continue
            path = "/".join([name, *steps])
            if path in self._members:
                raise InputError(f"{path}: the archive holds two files of this name")
            self._members[path] = info
        self._folders = folders_of(name, (p[len(name) + 1 :].split("/") for p in self._members))

    def only_file(self) -> str | None:
        """Its data file, if it holds just one."""
        paths = [
            path
            for path, info in self._members.items()
            if not any(map(MARKER.fullmatch, info.filename.split("/")))
            and not NOTE.fullmatch(path.rpartition("/")[2])
        ]
        return paths[0] if len(paths) == 1 else None

    def stream(self, path: str) -> ByteStream:
        return _Member(path, self._archive(), self._members[path])

    def is_folder(self, path: str) -> bool:
        return path in self._folders

    def exists(self, path: str) -> bool:
        return path in self._folders or path in self._members

    def entries(self, folder: str) -> dict[str, bool]:
        return self._folders.get(folder, {})


class _Member(ByteStream):
    def __init__(self, name: str, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> None:
        super().__init__(name)
        if info.flag_bits & 1:
            raise InputError(f"{name}: it is encrypted; unpack the archive with its password")
        self._archive, self._info = archive, info
        self._file: IO[bytes] | None = None
        self._taken = 0

    def _fetch(self, limit: int) -> bytes:
        try:
            self._file = self._file or self._archive.open(self._info)
            data = self._file.read(limit)
        except (InputError, MemoryError):
            raise
        except NotImplementedError as error:
            raise InputError(f"{self.name}: unpack the archive first ({error})") from None
        except Exception as error:  # each compression library has an error class of its own
            raise InputError(
                f"{self.name}: the ZIP data is damaged or cut short ({error})"
            ) from None
        self._taken += len(data)
        return data

    def _wait(self, seconds: float) -> bool:
        return True

    def progress(self) -> float | None:
        return min(self._taken / self._info.file_size, 1.0) if self._info.file_size else None

    def close(self) -> None:
        if self._file:
            self._file.close()
