"""From what a user names to the inputs that it stands for. No rows are read here."""

from __future__ import annotations

import os
import stat
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import takewhile
from posixpath import dirname
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from entrosketch.errors import InputError
from entrosketch.keys.text import is_instance_of
from entrosketch.sources.base import ReadOptions, Source, normal_name
from entrosketch.sources.byte_stream import STANDARD_INPUT
from entrosketch.sources.lakes.detection import DELTA, ICEBERG, Table, Tables
from entrosketch.sources.opening import ZIP_STARTS, holds_types, open_source, start_of
from entrosketch.sources.stores import store_of
from entrosketch.sources.stores.base import LOCAL
from entrosketch.sources.walking import File, find

if TYPE_CHECKING:
    import zipfile

    import pyarrow as pa

    from entrosketch.sources.lakes.table_file import DataFile

# Arrow's interface, and attributes that identify tables which lack it: datasets, lazy frames and
# older pandas.
_FRAME_SIGNS = ("__arrow_c_stream__", "to_batches", "collect_schema", "iloc")
_NULL_PARTITIONS = ("__HIVE_DEFAULT_PARTITION__", "")
_MOST_ARCHIVES_DEEP = 3


@dataclass(frozen=True, eq=False)
class Input:
    """One thing to read, not yet opened."""

    name: str
    open: Callable[[ReadOptions], Source]
    live: bool = False
    """Whether it is still being written, as a pipe or a socket is."""
    once: bool = False
    """Whether opening it uses it up. That is so of all that are live."""
    path: str | None = None
    """The file on this machine that holds it, or "-"."""
    start: Callable[[], bytes] | None = None
    """Its first bytes, if it is a file. A look at those often spares opening it out of turn."""
    partition: Mapping[str, pa.Array] = field(default_factory=dict)
    """What its folders or its table's log say of all its rows. Each is an array of one."""
    table: Table | None = None
    """The files of one table have the same columns."""

    @property
    def is_socket(self) -> bool:
        return self.live and self.path is None

    def may_be_typed(self) -> bool:
        return self.start is None or holds_types(self.start())


def is_live(path: str) -> bool:
    """Whether it is a pipe, or anything else that is still being written."""
    try:
        mode = os.stat(0 if path == STANDARD_INPUT else path).st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def local_path(given: str) -> str:
    return unquote(given.removeprefix("file://")) if given.startswith("file:///") else given


class Listing:
    """`files` is a path, folder, pattern, URL, "-", frame or `Input`, or several of those."""

    def __init__(self, files: Any, table_version: int | str | None = None) -> None:
        self._table_version = None if table_version is None else str(table_version)
        self.inputs: list[Input] = []
        self.warnings: list[str] = []
        self._tables = Tables()
        # Members are read in turn, so only the latest archive need stay open.
        self._archive = lru_cache(maxsize=1)(_open_archive)
        alone = isinstance(files, str | bytes | os.PathLike | Input) or _is_frame(files)
        alone &= not _is_series_of_paths(files)
        given = [self._found(item) for item in ([files] if alone else files)]
        bases = [base.rstrip("/").split("/") for _, base in given if base is not None]
        shared = takewhile(lambda steps: len(set(steps)) == 1, zip(*bases, strict=False))
        self._depth_given = len(list(shared))
        for item in (item for items, _ in given for item in items):
            self.inputs += self._inputs_of(item, 0)
        if sum(part.path == STANDARD_INPUT for part in self.inputs) > 1:
            raise InputError("standard input can be read only once")
        for part in (p for p in self.inputs if table_version is not None and p.table is None):
            raise InputError(f"{part.name}: only a Delta or Iceberg table has versions to pick")

    def _found(self, given: Any) -> tuple[list[Any], str | None]:
        if isinstance(given, Input) or _is_frame(given):
            return [given], None
        path = local_path(os.fsdecode(given))
        found = find(store_of(path), path, self._tables)
        self.warnings += found.warnings
        return found.items, found.base

    def _inputs_of(self, item: Any, archives_deep: int) -> Iterator[Input]:
        if isinstance(item, Input):
            yield item
        elif isinstance(item, Table):
            yield from _table(item._replace(version=self._table_version), zipped=archives_deep > 0)
        elif not isinstance(item, File):
            yield _frame(item, len(self.inputs) + 1)
        elif members := self._members(item, archives_deep):
            for member in members:
                yield from self._inputs_of(member, archives_deep + 1)
        else:
            yield self._file(item)

    def _members(self, file: File, archives_deep: int) -> list[File | Table]:
        """Nothing unless it is a ZIP archive of files. A remote one must be named so."""
        name = file.store.shown(file.path)
        if file.store is not LOCAL:
            if not name.lower().endswith(".zip"):
                return []
        elif file.path == STANDARD_INPUT or not os.path.isfile(file.path):
            return []
        with closing(file.store.stream(file.path)) as stream:
            if stream.glance(4) not in ZIP_STARTS:
                return []
        from entrosketch.sources.stores.zip_archive import ZipFolder, kind_of

        if kind_of(self._archive(file)) != "folder":
            return []
        if archives_deep == _MOST_ARCHIVES_DEEP:
            raise InputError(f"{name}: archives lie more than {_MOST_ARCHIVES_DEEP} deep")
        found = find(ZipFolder(name, partial(self._archive, file)), name, self._tables)
        self.warnings += found.warnings
        return found.items

    def _file(self, file: File) -> Input:
        store, path = file
        name = store.shown(path)
        live = store is LOCAL and is_live(path)
        once = live or path == STANDARD_INPUT
        part = Input(
            name,
            partial(open_source, path, store=store),
            live,
            once,
            path if store is LOCAL else None,
            None if once else partial(start_of, store, path),
        )
        if "=" not in dirname(name):
            return part
        values, listed = _partition_of(dirname(name), self._depth_given)
        opener = partial(_open_partitioned, part.open, values, set(values) - listed)
        return replace(part, open=opener, partition=values) if values else part


def _open_archive(file: File) -> zipfile.ZipFile:
    from entrosketch.sources.stores.zip_archive import open_zip

    stream = file.store.stream(file.path)
    archive = open_zip(stream.name, stream.random_access())
    if not stream.remote:
        stream.close()
    return archive


@lru_cache(maxsize=1)
def _partition_of(folder: str, depth_given: int) -> tuple[dict[str, pa.Array], set[str]]:
    """The values in a folder's path, and the names of those below what all inputs share."""
    import pyarrow as pa

    from entrosketch.sources.arrays import text_array

    values, listed = {}, set()
    for depth, step in enumerate(folder.split("/")):
        if step.count("=") == 1 and step[0] != "=":
            name, text = (unquote(half, errors="backslashreplace") for half in step.split("="))
            values[name] = pa.nulls(1) if text in _NULL_PARTITIONS else text_array([text])
            listed |= {name} if depth >= depth_given else set()
    return values, listed


def _open_partitioned(
    opener: Callable[[ReadOptions], Source],
    values: Mapping[str, pa.Array],
    unlisted: set[str],
    options: ReadOptions,
) -> Source:
    from entrosketch.sources.arrays import without_nulls
    from entrosketch.sources.wrappers import Partitioned

    values = {name: without_nulls(value, options.nulls) for name, value in values.items()}
    # The names asked for are clues to a text's header, but these are not in it.
    names = set(map(normal_name, values))
    columns, numbers = (
        tuple(column for column in asked if normal_name(str(column)) not in names)
        for asked in (options.columns, options.numbers)
    )
    source = opener(replace(options, columns=columns, numbers=numbers))
    wanted = len(unlisted) < len(values) or columns != options.columns
    return Partitioned(source, values, unlisted) if wanted and source.columns else source


def _table(table: Table, *, zipped: bool) -> Iterator[Input]:
    if table.kind not in (DELTA, ICEBERG):
        raise InputError(
            f"{table.root}: this is a {table.kind} table, whose files hold old versions of its "
            "rows too; it cannot be read here, so export it as Parquet"
        )
    if zipped:
        raise InputError(f"{table.root}: this is a {table.kind} table; unpack the archive first")
    from entrosketch.sources.lakes.table_file import require

    if table.kind == DELTA:
        from entrosketch.sources.lakes.delta import snapshot
    else:
        require(table, "pyiceberg")
        from entrosketch.sources.lakes.iceberg import snapshot
    schema, files = snapshot(table)
    for file in files:
        opener = partial(_open_table_file, schema, file)
        yield Input(file.path, opener, partition=file.values, table=table)
    if not files:
        from entrosketch.sources.columnar.frames import open_frame

        yield Input(table.root, partial(open_frame, schema.empty_table(), table.root), table=table)


def _open_table_file(schema: pa.Schema, file: DataFile, options: ReadOptions) -> Source:
    from entrosketch.sources.lakes.table_file import TableFile

    source = open_source(file.path, replace(options, format=None))
    try:
        return TableFile(source, schema, file) if len(schema) else source
    except BaseException:
        source.close()
        raise


def _is_frame(value: object) -> bool:
    return (
        any(hasattr(type(value), sign) for sign in _FRAME_SIGNS)
        or isinstance(value, dict)
        or bool(getattr(getattr(value, "dtype", None), "names", None))
    )


def _is_series_of_paths(value: Any) -> bool:
    """Any collection of paths has always stood for those files."""
    if not any(is_instance_of(value, package, "Series") for package in ("pandas", "polars")):
        return False
    paths = (isinstance(item, str | os.PathLike) and os.path.isfile(item) for item in value)
    return len(value) > 0 and all(paths)


def _frame(frame: Any, number: int) -> Input:
    from entrosketch.sources.columnar.frames import open_frame

    name = f"the {type(frame).__name__}" + f" that is input {number}" * (number > 1)
    once = hasattr(type(frame), "read_next_batch")
    return Input(name, partial(open_frame, frame, name), once=once)
