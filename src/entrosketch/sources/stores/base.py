"""What every store offers, and the one that is this machine's own files."""

from __future__ import annotations

import os
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from entrosketch.sources.byte_stream import STANDARD_INPUT, ByteStream, FileStream


class Store(ABC):
    """Paths are whole, as a user would write them, with "/" between folders."""

    @abstractmethod
    def stream(self, path: str) -> ByteStream: ...

    @abstractmethod
    def is_folder(self, path: str) -> bool: ...

    @abstractmethod
    def exists(self, path: str) -> bool: ...

    @abstractmethod
    def entries(self, folder: str) -> dict[str, bool]:
        """The names in a folder, and whether each is a folder itself."""

    def real(self, path: str) -> str:
        """The one spelling of a path that all ways to it share."""
        return path.rstrip("/")

    def shown(self, path: str) -> str:
        """The path as a message may give it."""
        return path

    def read(self, path: str) -> bytes:
        stream = self.stream(path)
        try:
            return b"".join(iter(stream.read_some, b""))
        finally:
            stream.close()


def folders_of(top: str, files: Iterable[Sequence[str]]) -> dict[str, dict[str, bool]]:
    """The entries of each folder, from the steps that lead down from `top` to each file."""
    folders: dict[str, dict[str, bool]] = {top: {}}
    for steps in files:
        path = top
        for depth, step in enumerate(steps, 1):
            entries = folders.setdefault(path, {})
            entries[step] = entries.get(step, False) or depth < len(steps)
            path = f"{path}/{step}"
    return folders


class _Local(Store):
    def stream(self, path: str) -> ByteStream:
        return FileStream(path)

    def is_folder(self, path: str) -> bool:
        return path != STANDARD_INPUT and os.path.isdir(path or ".")

    def exists(self, path: str) -> bool:
        return os.path.lexists(path)

    def entries(self, folder: str) -> dict[str, bool]:
        # Sockets and pipes are passed over, but a broken link is data gone missing.
        with os.scandir(folder or ".") as found:
            return {
                entry.name: entry.is_dir()
                for entry in found
                if entry.is_file() or entry.is_dir() or not os.path.exists(entry.path)
            }

    def real(self, path: str) -> str:
        return os.path.realpath(path)


LOCAL = _Local()


# The names of files that tools leave beside data, and that are not data.
MARKER = re.compile(
    r"_SUCCESS|_metadata|_common_metadata|Thumbs\.db|desktop\.ini"
    r"|_delta_log|_spark_metadata|_symlink_format_manifest"
    r"|ELB(Access|Connection|HealthCheck)LogTestFile"
    r"|(\.|~\$|_started_|_committed_|_temporary|__MACOSX).*|.*(\.crc|_\$folder\$)",
    re.DOTALL,
)
# What people leave there. `license.csv` and Zeek's `notice.log` are data.
NOTE = re.compile(
    r"((.*[-_ .])?read[-_ ]?me([-_ ][^.]*|\.[a-z]{2})?|licen[cs]e(-[^.]*)?|copying|copyright|notice"
    r"|changelog|citation|(md5|sha\d+|check)sums?)(\.(txt|text|rst|html?|pdf|rtf|docx?|cff|1st))?"
    r"|.*\.(md|markdown|md5|sha1|sha256|sha512)",
    re.IGNORECASE,
)
