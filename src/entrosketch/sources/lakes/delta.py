"""The live files of one version of a Delta table."""

from __future__ import annotations

import json
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from posixpath import join
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from entrosketch.errors import InputError
from entrosketch.sources.arrays import text_array
from entrosketch.sources.columnar.typed_table import reporting_damage
from entrosketch.sources.lakes.delta_log import Appended, appended_files, log_names
from entrosketch.sources.lakes.detection import Table
from entrosketch.sources.lakes.table_file import FIELD_ID, STORED_NAMES, DataFile, Snapshot, require
from entrosketch.sources.masks import true_rows
from entrosketch.sources.stores.base import LOCAL
from entrosketch.sources.times.column import TimeReader

_TYPES = {
    "string": pa.string(),
    "long": pa.int64(),
    "integer": pa.int32(),
    "short": pa.int16(),
    "byte": pa.int8(),
    "float": pa.float32(),
    "double": pa.float64(),
    "boolean": pa.bool_(),
    "binary": pa.binary(),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us", "UTC"),
    "timestamp_ntz": pa.timestamp("us"),
    "variant": pa.struct([("metadata", pa.binary()), ("value", pa.binary())]),
}
_ESCAPES = re.compile(rb"(\\u00[0-9A-Fa-f]{2})+")
_DECIMAL = re.compile(r"decimal\((\d+), *(\d+)\)")


def snapshot(table: Table) -> Snapshot:
    with reporting_damage(table.root, None):
        version = _version(table)
        # With a checkpoint the log is long, and the library can start from there.
        long_log = table.store.exists(join(table.root, "_delta_log", "_last_checkpoint"))
        if not (long_log and find_spec("deltalake")):
            log = appended_files(table.store, table.root, version)
            if log is not None:
                return _of_appends(table, log)
        require(table, "deltalake")
        with _address_for_library(table) as address:
            return _of_library(table, address, version)


def _version(table: Table) -> int | None:
    if table.version is None:
        return None
    names = log_names(table.store, table.root)
    # Once old commits have been cleaned away, the log can be replayed only from a checkpoint.
    starts = (int(name[:20]) for name in names if ".checkpoint." in name or not int(name[:20]))
    first, latest = next(starts, 0), int(names[-1][:20])
    if re.fullmatch(r"-?\d{1,20}", table.version):
        version = int(table.version) + (latest if int(table.version) < 0 else 0)
        if first <= version <= latest:
            return version
    raise InputError(
        f"{table.root}: no version {table.version}; its log holds versions {first} to {latest}"
    )


def _of_appends(table: Table, log: Appended) -> Snapshot:
    if not (log.metadata and log.metadata.get("schemaString")):
        return Snapshot(pa.schema([]), [DataFile(_located(table, path), {}) for path in log.files])
    schema = _schema(log.metadata["schemaString"], log.metadata.get("configuration") or {})
    fields = [schema.field(name) for name in log.metadata.get("partitionColumns") or ()]
    files = [
        DataFile(_located(table, path), {field.name: _value(field, texts) for field in fields})
        for path, texts in sorted(log.files.items())
    ]
    return Snapshot(schema, files)


def _value(field: pa.Field, texts: dict[str, str | None]) -> pa.Array:
    stored = (field.metadata or {}).get(STORED_NAMES, field.name.encode()).decode()
    if not (text := texts.get(stored)):
        return pa.nulls(1)
    if pa.types.is_timestamp(field.type):
        return min(TimeReader().timestamps(text_array([text])), key=lambda times: times.null_count)
    return _unescaped(text_array([text]).cast(field.type))


def _unescaped(value: pa.Array) -> pa.Array:
    """deltalake writes each byte of a binary partition value as an escape, and Spark does not."""
    if not (pa.types.is_binary(value.type) and _ESCAPES.fullmatch(value[0].as_py() or b"")):
        return value
    return pa.array([value[0].as_py().decode("unicode_escape").encode("latin-1")], value.type)


@contextmanager
def _address_for_library(table: Table) -> Iterator[str]:
    """deltalake misreads a folder's name that has `%41` or a backslash, even behind a link. It is
    then given a folder of links to all that the table's holds.
    """
    path = os.path.realpath(table.root) if table.store is LOCAL else table.root
    if table.store is not LOCAL or not re.search(r"[%\\]", path):
        yield path
        return
    with tempfile.TemporaryDirectory(prefix="entrosketch-") as folder:
        for name in os.listdir(path):
            os.symlink(join(path, name), join(folder, name))
        yield folder


def _of_library(table: Table, address: str, version: int | None) -> Snapshot:
    from deltalake import DeltaTable

    delta = DeltaTable(address, version, storage_options=_storage_options(address))
    metadata = delta.metadata()
    schema = _schema(delta.schema().to_json(), metadata.configuration)
    deleted = dict(_deleted_rows(delta))
    files = []
    for batch in pa.table(delta.get_add_actions()).to_batches():
        names = metadata.partition_columns
        columns = {name: batch["partition"].field(name) for name in names}
        for row, path in enumerate(batch["path"].to_pylist()):
            whole = path if ":/" in path else join(delta.table_uri, path)
            rows = deleted.pop(_comparable(whole), None)
            values = {name: _unescaped(column.slice(row, 1)) for name, column in columns.items()}
            gone = None if rows is None else partial(np.asarray, rows)
            files.append(DataFile(_located(table, path), values, gone))
    for path in deleted:
        raise InputError(f"{table.root}: it has a deletion vector for {path}, but no such file")
    return Snapshot(schema, sorted(files, key=lambda file: file.path))


def _storage_options(address: str) -> dict[str, str]:
    """So that the log comes from the same server as the data. deltalake looks up no region."""
    if not address.startswith("s3"):
        return {}
    from entrosketch.sources.stores.buckets import bucket_of, s3_endpoint

    options = {"AWS_REGION": bucket_of(address).region}
    if endpoint := s3_endpoint():
        options["AWS_ENDPOINT_URL"] = endpoint
        options["AWS_ALLOW_HTTP"] = str(endpoint.startswith("http:")).lower()
    return options


def _deleted_rows(delta: Any) -> Iterator[tuple[str, np.ndarray]]:
    if "deletionVectors" not in (delta.protocol().reader_features or ()):
        return
    for batch in pa.RecordBatchReader.from_stream(delta.deletion_vectors()):
        for path, kept in zip(batch["filepath"], batch["selection_vector"], strict=True):
            yield _comparable(path.as_py()), np.flatnonzero(~true_rows(kept.values))


def _comparable(uri: str) -> str:
    return re.sub("^file:/+", "/", unquote(uri))


def _located(table: Table, uri: str) -> str:
    """A log spells paths as URIs. Those of a shallow clone are whole."""
    path = _comparable(uri)
    return path if re.match(r"\w+://", uri) and path[0] != "/" else join(table.root, path)


def _schema(text: str, configuration: dict[str, str]) -> pa.Schema:
    return pa.schema(_type(json.loads(text), configuration.get("delta.columnMapping.mode", "none")))


def _type(described: Any, mapping: str) -> pa.DataType:
    if isinstance(described, str):
        if decimal := _DECIMAL.fullmatch(described):
            return pa.decimal128(int(decimal[1]), int(decimal[2]))
        return _TYPES.get(described, pa.null())
    if described["type"] == "array":
        return pa.list_(_type(described["elementType"], mapping))
    if described["type"] == "map":
        return pa.map_(_type(described["keyType"], mapping), _type(described["valueType"], mapping))
    if described["type"] == "udt":
        return _type(described["sqlType"], mapping)
    return pa.struct([_field(field, mapping) for field in described["fields"]])


def _field(field: dict[str, Any], mapping: str) -> pa.Field:
    about, metadata = field.get("metadata") or {}, {}
    if mapping != "none":
        metadata[STORED_NAMES] = about.get("delta.columnMapping.physicalName", field["name"])
    if mapping == "id" and "delta.columnMapping.id" in about:
        metadata[FIELD_ID] = str(about["delta.columnMapping.id"])
    return pa.field(field["name"], _type(field["type"], mapping), metadata=metadata)
