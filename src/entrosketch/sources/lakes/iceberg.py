"""The live files of one snapshot of an Iceberg table, as PyIceberg plans them."""

from __future__ import annotations

import gzip
import io
import re
from collections.abc import Callable, Iterable
from functools import lru_cache, partial
from posixpath import join
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.table import StaticTable
from pyiceberg.table.metadata import TableMetadataUtil
from pyiceberg.table.snapshots import ancestors_of
from pyiceberg.transforms import IdentityTransform

from entrosketch.common.arrow import values_of
from entrosketch.errors import InputError
from entrosketch.sources.arrays import decoded
from entrosketch.sources.base import ReadOptions, Request
from entrosketch.sources.columnar.typed_table import leaves_of, reporting_damage
from entrosketch.sources.lakes.detection import METADATA_FILE, Table
from entrosketch.sources.lakes.table_file import FIELD_ID, STORED_NAMES, DataFile, Snapshot
from entrosketch.sources.opening import open_source
from entrosketch.sources.stores import store_of

Positions = dict[str, list[NDArray[np.int64]]]
"""The deleted rows that one delete file lists, by data file."""

# Neighbouring data files share their partition's delete files, so a few are kept.
_DELETE_FILES_KEPT = 64


class _Files:
    """PyIceberg's way to files. The metadata's paths are whole, but a table may have moved."""

    def __init__(self, root: str, location: str) -> None:
        self.properties: dict[str, str] = {}
        self._root, self._location = root, _plain(location).rstrip("/") + "/"

    def located(self, path: str) -> str:
        path = _plain(path)
        inside = path.startswith(self._location)
        return join(self._root, path.removeprefix(self._location)) if inside else path

    def new_input(self, location: str) -> _Input:
        return _Input(self.located(location))


class _Input:
    def __init__(self, location: str) -> None:
        self.location = location

    def open(self, seekable: bool = True) -> io.BytesIO:
        return io.BytesIO(store_of(self.location).read(self.location))


def _plain(path: str) -> str:
    return re.sub("^s3[an]:", "s3:", re.sub("^file:(//)?", "", path)).removeprefix("./")


def snapshot(table: Table) -> Snapshot:
    path = table.metadata or _current_metadata(table)
    with reporting_damage(table.root, None):
        text = table.store.read(path)
        text = gzip.decompress(text) if text.startswith(b"\x1f\x8b") else text
        metadata = TableMetadataUtil.parse_raw(text.decode())
        files = _Files(table.root, metadata.location)
        iceberg = StaticTable(("table",), metadata, path, files, NoopCatalog("none"))
        scan = iceberg.scan(snapshot_id=_snapshot_id(table, metadata))
        # An earlier snapshot has the columns that the table had then.
        described = scan.projection()
        schema = schema_to_pyarrow(described)
        if mapping := metadata.name_mapping():
            schema = pa.schema(_with_names(schema, mapping))
        leaves = {_id(leaf.field): leaf for leaf in leaves_of(schema)}
        defaults = {
            ".".join(leaf.names): _one(default, leaf.field.type)
            for id, leaf in leaves.items()
            if (default := described.find_field(id).initial_default) is not None
        }
        positions = lru_cache(_DELETE_FILES_KEPT)(_positions)
        found = []
        for task in _planned(table, scan):
            spec = metadata.specs()[task.file.spec_id]
            values = {
                ".".join(leaf.names): _one(task.file.partition[at], leaf.field.type)
                for at, field in enumerate(spec.fields)
                if isinstance(field.transform, IdentityTransform)
                and (leaf := leaves.get(field.source_id))
            }
            deletes = sorted({files.located(delete.file_path) for delete in task.delete_files})
            deleted = partial(_deleted, task.file.file_path, deletes, positions)
            path = files.located(task.file.file_path)
            found.append(DataFile(path, values, deleted if deletes else None, defaults))
    return Snapshot(schema, sorted(found, key=lambda file: file.path))


def _snapshot_id(table: Table, metadata: Any) -> int | None:
    if table.version is None:
        return None
    history = list(ancestors_of(metadata.current_snapshot(), metadata))
    ids: dict[str, int] = {
        **{str(-back): earlier.snapshot_id for back, earlier in enumerate(history) if back},
        # Format 1 has no sequence numbers, and gives every snapshot 0.
        **{str(s.sequence_number): s.snapshot_id for s in metadata.snapshots if s.sequence_number},
        **{str(s.snapshot_id): s.snapshot_id for s in metadata.snapshots},
        **{name: reference.snapshot_id for name, reference in metadata.refs.items()},
    }
    if table.version in ids:
        return ids[table.version]
    known = ", ".join(str(s.sequence_number or s.snapshot_id) for s in history[:5]) or "none"
    raise InputError(f"{table.root}: no version {table.version}; its latest are: {known}")


def _planned(table: Table, scan: Any) -> Iterable[Any]:
    try:
        return list(scan.plan_files())
    except ValueError as error:
        if "equality deletes" not in str(error):
            raise
    raise InputError(
        f"{table.root}: this Iceberg table has equality deletes, which PyIceberg cannot apply; "
        "compact it, or export it with Spark, Trino or DuckDB"
    )


def _current_metadata(table: Table) -> str:
    """Only a catalog knows for sure. Without one it is the latest, unless that is in doubt."""
    folder = join(table.root, "metadata")
    names = table.store.entries(folder)
    if "version-hint.text" in names:
        hint = table.store.read(join(folder, "version-hint.text")).decode(errors="replace").strip()
        # A number may lag behind the files, and writers then look further, as is done below.
        for name in () if hint.isdecimal() else (hint, f"{hint}.metadata.json"):
            if name in names:
                return join(folder, name)
    matches = filter(None, map(METADATA_FILE.fullmatch, names))
    versions = sorted((int(match[1] or 0), match[0]) for match in matches)
    numbers = [number for number, _ in versions]
    # Two metadata files with the last number come from a commit that failed. Two with the first
    # come from a table that was dropped and made again.
    if numbers.count(numbers[-1]) > 1 or numbers.count(0) > 1:
        raise InputError(
            f"{table.root}: cannot tell which version of this Iceberg table is current; give the "
            f"metadata file that its catalog names, such as {join(folder, versions[-1][1])}"
        )
    return join(folder, versions[-1][1])


def _id(field: pa.Field) -> int:
    return int(field.metadata[FIELD_ID])


def _with_names(fields: Iterable[pa.Field], mapping: Iterable[Any]) -> list[pa.Field]:
    """Files that were imported have no field numbers; the table lists their names instead."""
    mapped = {entry.field_id: entry for entry in mapping}
    result = []
    for field in fields:
        entry = mapped.get(_id(field))
        if entry is not None and pa.types.is_struct(field.type):
            field = field.with_type(pa.struct(_with_names(field.type, entry.fields)))
        names = "\0".join(() if entry is None else entry.names)
        result.append(field.with_metadata({**field.metadata, STORED_NAMES: names}))
    return result


def _one(value: Any, type: pa.DataType) -> pa.Array:
    return pa.array([getattr(value, "bytes", value)], type)


def _deleted(
    data_file: str, delete_files: list[str], positions: Callable[[str], Positions]
) -> NDArray[np.int64]:
    parts = [part for path in delete_files for part in positions(path).get(data_file, ())]
    return np.unique(np.concatenate([np.empty(0, np.int64), *parts]))


def _positions(path: str) -> Positions:
    found: Positions = {}
    if not path.endswith((".parquet", ".orc", ".avro")):
        content = store_of(path).read(path)
        if content.startswith(b"PFA1"):
            return _vectors(path, content)
    with open_source(path, ReadOptions()) as source:
        requests = [Request(source.resolve("file_path")), Request(source.resolve("pos"), "number")]
        for batch in (batch for piece in source.pieces(requests) for batch in piece()):
            files = decoded(batch.arrays[0]).dictionary_encode()
            rows, numbers = values_of(batch.arrays[1]), values_of(files.indices)
            for number, name in enumerate(files.dictionary.to_pylist()):
                found.setdefault(name, []).append(rows[numbers == number])
    return found


def _vectors(path: str, content: bytes) -> Positions:
    from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
    from pyiceberg.table.puffin import PuffinFile

    with reporting_damage(path, "a Puffin file"):
        return {
            vector.referenced_data_file: [vector.to_vector().to_numpy().astype(np.int64)]
            for vector in deletion_vectors_from_puffin_file(PuffinFile(content))
        }
