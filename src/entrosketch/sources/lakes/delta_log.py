"""The log of a Delta table that has only ever been appended to. Others need `deltalake`."""

from __future__ import annotations

import json
import re
from posixpath import join
from typing import Any, NamedTuple

from entrosketch.errors import InputError
from entrosketch.sources.stores.base import Store

_COMMIT = re.compile(r"\d{20}\.json")
# These reader features either change nothing, or show in each file's entry or in the schema.
_HARMLESS_FEATURES = {
    *("columnMapping", "deletionVectors", "timestampNtz", "typeWidening", "typeWidening-preview"),
    *("v2Checkpoint", "vacuumProtocolCheck", "variantType", "variantType-preview"),
}


class Appended(NamedTuple):
    metadata: dict[str, Any] | None
    files: dict[str, dict[str, str | None]]
    """Each file's partition values, by its path as the log spells it."""


def log_names(store: Store, root: str) -> list[str]:
    """The commits and checkpoints in order. Each starts with 20 digits, its version."""
    return sorted(n for n in store.entries(join(root, "_delta_log")) if n[:20].isdecimal())


def appended_files(store: Store, root: str, version: int | None = None) -> Appended | None:
    """None unless the whole log is there, and no file or row was removed up to `version`."""
    folder = join(root, "_delta_log")
    names = [n for n in log_names(store, root) if version is None or int(n[:20]) <= version]
    commits = list(filter(_COMMIT.fullmatch, names))
    if [int(name[:20]) for name in commits] != list(range(int(names[-1][:20]) + 1)):
        return None
    metadata, files = None, {}
    for path in (join(folder, name) for name in commits):
        for number, line in enumerate(store.read(path).splitlines(), 1):
            try:
                action = json.loads(line.strip() or "{}")
                added, protocol = action.get("add"), action.get("protocol") or {}
                features = set(protocol.get("readerFeatures") or ())
                if action.get("remove") or (added and added.get("deletionVector")):
                    return None
                if protocol.get("minReaderVersion", 1) > 3 or features - _HARMLESS_FEATURES:
                    return None
                metadata = action.get("metaData") or metadata
                if added:
                    files[added["path"]] = added.get("partitionValues") or {}
            except (ValueError, KeyError, AttributeError, TypeError, RecursionError):
                raise InputError(f"{path}, line {number}: the Delta log is damaged") from None
    return Appended(metadata, files)
