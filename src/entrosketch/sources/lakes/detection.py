"""Tells a lake table from a plain folder, since reading all its files would count dead rows."""

from __future__ import annotations

import contextlib
import re
from posixpath import basename, dirname, join
from typing import NamedTuple

from entrosketch.errors import InputError
from entrosketch.sources.stores.base import LOCAL, Store

DELTA, ICEBERG = "Delta", "Iceberg"
METADATA_FILE = re.compile(r"(?:v?(\d+)(?=[-.]))?.*\.metadata\.json(?:\.gz)?")

_TRANSACTION_FOLDER = re.compile(r"((delete_)?delta_\d{7,}_|base_)\d{7,}.*")
# The names that writers give to folders inside a table: partitions, dates and hashed prefixes.
_INNER_FOLDER = re.compile(r".+=.*|data|metadata|_change_data|\d+|[0-9A-Za-z]{2}|bucket-\d+")
_DATA_FILE = (".parquet", ".orc", ".avro")


class Table(NamedTuple):
    kind: str
    store: Store
    root: str
    metadata: str | None = None
    """An Iceberg table's metadata file, if the user named one."""
    version: str | None = None
    """The version that the user asked for, if it is not the latest."""


def table_in(store: Store, folder: str, entries: dict[str, bool]) -> Table | None:
    """The table whose root is this folder, given what the folder holds."""
    kind = None
    if entries.get(".hoodie") or any(map(_is_hudi_mark, entries)):
        kind = "Hudi"
    elif entries.get("_delta_log"):
        names = store.entries(join(folder, "_delta_log"))
        kind = DELTA if any(name[:20].isdecimal() for name in names) else None
    elif entries.get("metadata") and _is_iceberg(store.entries(join(folder, "metadata"))):
        kind = ICEBERG
    elif all(map(entries.get, ("snapshot", "manifest", "schema"))):
        kind = "Paimon"
    elif any(entries[name] and _TRANSACTION_FOLDER.fullmatch(name) for name in entries):
        kind = "transactional Hive"
    return None if kind is None else Table(kind, store, folder)


def named_table(store: Store, path: str) -> Table | None:
    """An Iceberg table may go by its metadata file, which is what a catalog points to."""
    folder = dirname(store.real(path)) if METADATA_FILE.fullmatch(basename(path)) else ""
    if basename(folder) == "metadata" and _is_iceberg(store.entries(folder)):
        return Table(ICEBERG, store, dirname(folder), path)
    return None


def _is_hudi_mark(name: str) -> bool:
    return name.startswith(".hoodie_partition_metadata")


def _is_iceberg(names: dict[str, bool]) -> bool:
    versions = [match[1] for match in map(METADATA_FILE.fullmatch, names) if match]
    manifests = any(name.endswith(".avro") for name in names)
    return bool(versions) and (
        manifests or any(version and int(version) < 2 for version in versions)
    )


class Tables:
    """Finds the table, if any, around a file or folder. Each folder is asked about once."""

    def __init__(self) -> None:
        self._around: dict[str, Table | None] = {}
        self._warned: set[Table] = set()

    def refuse_inner(self, store: Store, folder: str, *, itself: bool = False) -> None:
        """With `itself`, the folder may be the root too, since only some of it will be read."""
        real = store.real(folder)
        if not (itself or _INNER_FOLDER.fullmatch(basename(real))):
            return
        if table := self._with_dead_files(store, real if itself else dirname(real)):
            raise InputError(
                f"{folder or '.'}: these files belong to the {table.kind} table {table.root}, and "
                "some may be dead; give the table itself, and pick its rows with --where"
            )

    def warnings_about(self, store: Store, path: str) -> list[str]:
        """A file that is named is read as it is, but not in silence."""
        if not path.endswith(_DATA_FILE):
            return []
        table = self._with_dead_files(store, dirname(store.real(path)))
        if table is None or table in self._warned:
            return []
        self._warned.add(table)
        return [
            f"{path}: this is a file of the {table.kind} table {table.root}, which may have "
            "deleted its rows; give the table itself to count those that are alive"
        ]

    def _with_dead_files(self, store: Store, folder: str) -> Table | None:
        if folder not in self._around:
            table = None
            # Whoever may read a folder need not be allowed to list those above it.
            with contextlib.suppress(OSError, InputError):
                table = table_in(store, folder, _marks_in(store, folder))
            if table is None and _INNER_FOLDER.fullmatch(basename(folder)):
                if not dirname(folder).endswith(":") and folder != dirname(folder):
                    table = self._with_dead_files(store, dirname(folder))
            elif table and table.kind == DELTA:
                from entrosketch.sources.lakes.delta_log import appended_files

                table = None if appended_files(store, folder) else table
            self._around[folder] = table
        return self._around[folder]


def _marks_in(store: Store, folder: str) -> dict[str, bool]:
    """A folder of a bucket may hold millions of files, so there it is asked for a few names."""
    if store is LOCAL:
        return store.entries(folder)
    return {
        name: store.is_folder(join(folder, name)) for name in (".hoodie", "_delta_log", "metadata")
    }
