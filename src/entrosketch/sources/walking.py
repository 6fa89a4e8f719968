"""From a path, a folder or a pattern to the files and lake tables that it stands for."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from fnmatch import fnmatchcase
from posixpath import basename, dirname, join
from typing import NamedTuple

from entrosketch.common.printable import first_few
from entrosketch.errors import InputError
from entrosketch.sources.lakes.detection import Table, Tables, named_table, table_in
from entrosketch.sources.stores.base import LOCAL, MARKER, NOTE, Store

_WILDCARD = re.compile(r"[*?]|\[.+\]")
_NAMES_LISTED = 5
# Each of these kinds of file is skipped in turn, unless no other files are left.
_ASIDES = {
    "not data": NOTE,
    "still being written": re.compile(r"nfcapd\.current(\.\d+)?"),
    "logs of health checks": re.compile(r"health_check_log[._].*_elasticloadbalancing_.*"),
    "connection logs, which a pattern can pick": re.compile(
        r"conn_log[._].*_elasticloadbalancing_.*"
    ),
}


class File(NamedTuple):
    store: Store
    path: str


class Found(NamedTuple):
    """`base` is the folder that the user spelled out."""

    items: list[File | Table]
    base: str
    warnings: list[str]


def find(store: Store, path: str, tables: Tables) -> Found:
    if store.is_folder(path):
        tables.refuse_inner(store, path)
        items = list(_below(store, path, set()))
        return _without_asides(path, items, path, "the folder holds no data files")
    if _WILDCARD.search(path) and not store.exists(path):
        return _matching(store, path, tables)
    if table := named_table(store, path):
        return Found([table], dirname(path), [])
    return Found(
        [File(store, path)], dirname(store.shown(path)), tables.warnings_about(store, path)
    )


def _below(store: Store, folder: str, visited: set[str]) -> Iterator[File | Table]:
    # A link may lead back to a folder that has been listed.
    if (real := store.real(folder)) in visited:
        return
    visited.add(real)
    entries = store.entries(folder)
    if table := table_in(store, folder, entries):
        yield table
        return
    for name in sorted(entries):
        if not MARKER.fullmatch(name):
            path = join(folder, name)
            yield from _below(store, path, visited) if entries[name] else [File(store, path)]


def _without_asides(given: str, items: list[File | Table], base: str, if_none: str) -> Found:
    if not items:
        raise InputError(f"{given}: {if_none}")
    warnings = []
    for reason, name in _ASIDES.items():
        files = (item for item in items if isinstance(item, File))
        aside = {file: None for file in files if name.fullmatch(basename(file.path))}
        if 0 < len(aside) < len(items):
            listed = first_few(
                [file.path.removeprefix(base).lstrip("/") for file in aside], _NAMES_LISTED
            )
            warnings.append(f"{given}: passed over as {reason}: {listed}")
            items = [item for item in items if item not in aside]
    return Found(items, base, warnings)


def _matching(store: Store, pattern: str, tables: Tables) -> Found:
    steps = (os.path.expanduser(pattern) if store is LOCAL else pattern).rstrip("/").split("/")
    fixed = next(at for at, step in enumerate([*steps, "*"]) if _WILDCARD.search(step))
    base = "/".join(steps[:fixed]) or "/" * pattern.startswith("/")
    if base.endswith(":/"):
        raise InputError(f"{pattern}: a bucket's name cannot be a pattern")
    matches = dict(_matches(store, base, steps[fixed:], set())) if store.is_folder(base) else {}
    items: list[File | Table] = []
    visited: set[str] = set()
    taken = None
    for path in sorted(matches, key=lambda path: path.split("/")):
        if taken is not None and path.startswith(taken):
            continue
        if matches[path]:
            tables.refuse_inner(store, path)
            items += _below(store, path, visited)
            taken = join(path, "")
        elif not pattern.endswith("/"):
            tables.refuse_inner(store, dirname(path), itself=True)
            items.append(File(store, path))
    return _without_asides(pattern, items, base, "no such file, and none matches it as a pattern")


def _matches(
    store: Store, folder: str, steps: list[str], visited: set[tuple[str, int]]
) -> Iterator[tuple[str, bool]]:
    """Paths, and whether each is a folder. `**` stands for any number of folders."""
    if steps in ([], ["**"]):
        yield folder, True
        return
    step, rest = steps[0], steps[1:]
    if step in ("", ".", ".."):
        yield from _matches(store, join(folder, step), rest, visited)
        return
    if step == "**":
        if (state := (store.real(folder), len(steps))) in visited:
            return
        visited.add(state)
        yield from _matches(store, folder, rest, visited)
    for name, is_folder in sorted(store.entries(folder).items()):
        if MARKER.fullmatch(name) and step[0] != name[0]:
            continue
        if name == step or fnmatchcase(name, step):
            if is_folder:
                yield from _matches(
                    store, join(folder, name), steps if step == "**" else rest, visited
                )
            elif not rest:
                yield join(folder, name), False
