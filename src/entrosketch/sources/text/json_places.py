"""The places in a JSON document that could hold its records, judged by their shape alone.

A table is written as JSON in one of three ways:

    items      [{"a": 1, "b": 2}, {"a": 3, "b": 4}], or rows such as [[1, 2], [3, 4]]
    index      {"0": {"a": 1, "b": 2}, "1": {"a": 3, "b": 4}}, with a member for each record
    columns    {"a": [1, 3], "b": [2, 4]}, or {"a": {"0": 1, "1": 3}, "b": {"0": 2, "1": 4}}

Any of them may lie deep inside a wrapper. This module lists the candidates, and json_documents.py
chooses one. Both see only a sample from the start of the file, so a value's `end` is None if it
goes on past the sample.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

from entrosketch.sources.base import normal_name
from entrosketch.sources.text import json_values
from entrosketch.sources.text.first_rows import MAX_COLUMNS, is_value
from entrosketch.sources.text.json_items import Value

Way = Literal["items", "index", "columns"]

# What APIs and exports call their records.
_USUAL_NAMES = {
    *("records", "features", "data", "items", "results", "result", "rows", "value", "values"),
    *("hits", "entries", "events", "logevents", "docs", "elements", "objects", "list"),
}
# CloudTrail and GeoJSON keep their records here, even in a file of several documents.
CERTAIN_PATHS = ("Records", "features")
# Where a document with rows may keep the names of their columns.
_HEADINGS = ("columns", "fields", "meta", "headers", "header", "cols", "meta.view.columns")
# The members that pandas writes with orient="split".
_SPLIT_MEMBERS = {"columns", "index", "data", "name", "index_names", "column_names"}

# These bound the work of looking around in a document of any size.
_CHILDREN_LOOKED_AT = 20
MEMBERS_LOOKED_AT = 200
_OBJECTS_LOOKED_AT = 100
_RECORD_LOOKED_AT = 1 << 18


class RecordsPlace(NamedTuple):
    path: str
    """The members that lead to the records, joined by dots. It is empty for the whole document."""
    way: Way
    names: tuple[str, ...] = ()
    """The names of the columns, if the records are arrays and so have no names of their own."""


class PlaceCandidate(NamedTuple):
    place: RecordsPlace
    fields: set[str]
    """The columns that this reading would give, to match with those that the user asked for."""
    size: int
    """How many bytes of the sample the records take."""
    likely: bool
    """Whether it may be chosen by its shape, when no column that the user named points to it."""
    sure: bool
    """Whether the shape allows no other reading, so that choosing it needs no warning."""


def has_usual_name(path: str) -> bool:
    return path.rpartition(".")[2].lower() in _USUAL_NAMES


def candidates_in(document: Value) -> Iterator[PlaceCandidate]:
    top = dict(document.children(MEMBERS_LOOKED_AT))
    if split := _split(document, top):
        yield split
        return
    objects = [("", document)]
    # The list grows as it is read, so that the shallowest objects are the ones looked at.
    for number, (path, value) in enumerate(objects):
        if number == _OBJECTS_LOOKED_AT:
            break
        tables = list(tables_in(path, value, document.size))
        yield from tables
        if any(table.sure for table in tables):
            continue
        for name, child in value.children(MEMBERS_LOOKED_AT):
            inner = f"{path}.{name}" if path else name
            if child.is_object and name:
                objects.append((inner, child))
            elif child.is_array and name and (found := _array(document, top, inner, child)):
                yield found


def _split(document: Value, top: dict[str, Value]) -> PlaceCandidate | None:
    """Recognises what pandas writes with orient="split".

    Its index comes before its "data", so in a large file the sample may end before any row.
    """
    if not top.keys() <= _SPLIT_MEMBERS or not ("data" in top or document.end is None):
        return None
    if "index" not in top or not top["index"].is_array:
        return None
    rows = [row for _, row in top["data"].children(1)] if "data" in top else []
    if "columns" in top and all(row.is_array for row in rows):
        names = _names_in(top["columns"])
    elif "name" in top and top["name"].is_scalar:
        names = (json_values.as_name(_parsed(top["name"])),)
    else:
        return None
    place = RecordsPlace("data", "items", names)
    return PlaceCandidate(
        place, set(map(normal_name, names)), document.size, likely=True, sure=True
    )


def _array(
    document: Value, top: dict[str, Value], path: str, array: Value
) -> PlaceCandidate | None:
    """The array as a list of records, if it can be one. `top` has the document's own members."""
    items = [item for _, item in array.children(_CHILDREN_LOOKED_AT)]
    usual = has_usual_name(path)
    names = headings(document, path, array)
    fields: set[str] | None
    if not items:
        fields = set() if usual else None
    elif items[0].is_object:
        fields = _fields_in(items)
    elif items[0].is_array and (usual or names or len(top) == 1) and (usual or len(items) > 1):
        fields = set(map(normal_name, names or _names_in(items[0])))
    else:
        fields = None
    if fields is None:
        return None
    is_geojson = path == "features" and "type" in top and "Feature" in str(_parsed(top["type"]))
    # An array that runs past the sample may not be the only member: others could follow it.
    sole = len(top) == 1 and (document.end is not None or path in CERTAIN_PATHS)
    sure = is_geojson or (path == "data" and "schema" in top) or (sole and path in top)
    if items:
        likely = usual or bool(names) or sure or 2 * array.size > document.size
    else:
        # An empty array is a page with no results, unless another array does have items.
        likely = sure or not any(_has_items(value) for value in top.values())
    return PlaceCandidate(
        RecordsPlace(path, "items", names), fields, array.size, likely, sure and likely
    )


def _has_items(value: Value) -> bool:
    return value.is_array and bool(value.children(1))


def headings(document: Value, path: str, array: Value) -> tuple[str, ...]:
    """The column names for an array of rows, from a list beside it that is as long as a row."""
    for _, row in array.children(1):
        for heading in _HEADINGS if row.is_array and row.end else ():
            beside = path.rpartition(".")[0] + f".{heading}" if "." in path else heading
            found = beside != path and document.find(beside, MEMBERS_LOOKED_AT)
            if found and found.is_array and found.length() == row.length():
                return _names_in(found)
    return ()


def _names_in(array: Value) -> tuple[str, ...]:
    return tuple(json_values.as_name(_parsed(item)) for _, item in array.children(MAX_COLUMNS + 1))


def tables_in(path: str, value: Value, whole_size: int) -> Iterator[PlaceCandidate]:
    """An object's readings as a table, by its columns or by its index, the likelier first."""
    members = value.children(MEMBERS_LOOKED_AT)
    if not members:
        return
    names, children = [name for name, _ in members], [child for _, child in members]
    cells = [child.children(_CHILDREN_LOOKED_AT) for child in children]
    ways: list[Way] = []
    sure = not path
    if all(child.is_object for child in children):
        ways, certain = _ways_of_objects(value, names, children, cells)
        ways = ways if len(names) > 1 or not path else []
        sure &= certain
    elif all(child.is_scalar for child in children):
        ways = ["index"] if len(names) > 1 and _is_index(names) and not path else []
    elif _are_columns(children, cells):
        ways = ["columns"]
        sure &= all(child.is_array for child in children)
    for way in ways:
        if way == "index":
            fields = _fields_in(children[:_CHILDREN_LOOKED_AT])
        else:
            columns = value.children(MAX_COLUMNS)
            fields = {normal_name(name) for name, child in columns if not child.is_scalar}
            for name, column in zip(names, cells, strict=True):
                inside = _fields_in([cell for _, cell in column[:2] if cell.is_object])
                fields |= {f"{normal_name(name)}.{field}" for field in inside}
        likely = way == ways[0] and 2 * value.size > whole_size
        yield PlaceCandidate(RecordsPlace(path, way), fields, value.size, likely, sure and likely)


def _are_columns(children: list[Value], cells: list[list[tuple[str, Value]]]) -> bool:
    """Whether an object's members are columns: arrays of one length, some of them of scalars.

    If it has other members too, the arrays must be several, and take most of its bytes.
    """
    arrays = [child for child in children if child.is_array]
    if not arrays or len(lengths := {array.length() for array in arrays if array.end}) > 1:
        return False
    rows = min(lengths, default=_CHILDREN_LOOKED_AT)
    firsts = [
        column[0][1]
        for child, column in zip(children, cells, strict=True)
        if child.is_array and column
    ]
    if firsts and not any(first.is_scalar for first in firsts):
        return False
    if len(arrays) == len(children):
        return len(arrays) > 1 or rows > 1
    most = 2 * sum(array.size for array in arrays) > sum(child.size for child in children)
    return len(arrays) > 1 and rows > 2 and most


def _ways_of_objects(
    value: Value, names: list[str], children: list[Value], cells: list[list[tuple[str, Value]]]
) -> tuple[list[Way], bool]:
    """For an object of objects: the plausible readings, and whether the first is certain."""
    labels = [[label for label, _ in column] for column in cells]
    # `plain` says that the inner values could be a table's cells. If they are all objects, they
    # are more likely records under their IDs, unless two members have the very same IDs.
    plain = any(not cell.is_object for column in cells for _, cell in column)
    plain |= len(labels) > 1 and labels[0] == labels[1] and _is_index(labels[0])
    if not any(labels):
        return ["columns"] if len(names) > 1 else [], True
    # Row labels look like numbers, dates or IDs. If only one level has such, it holds the rows.
    indexed_inside = plain and all(map(_is_index, labels))
    if indexed_inside != _is_index(names):
        return ["columns" if indexed_inside else "index"], True
    if len(names) == 1 and not indexed_inside:
        return ["columns"] if plain and (value.end is None or is_a_list(children[0])) else [], False
    # Do all members have the same labels? The end of the sample may have cut the last one short.
    same = plain and all(other == labels[0][: len(other)] for other in labels[1:-1])
    same = same and (labels[-1] == labels[0] or children[-1].end is None)
    if not same:
        shared = set(labels[0])
        alike = sum(2 * len(shared.intersection(other)) > len(other) for other in labels)
        return ["index"] if len(names) > 2 and 2 * alike > len(names) else [], False
    # A column holds values of one type, and a table mostly has more rows than columns.
    kinds = [[_kind_of(cell) for _, cell in column] for column in cells]
    mixed_inside = any(len(set(column) - {None}) > 1 for column in kinds)
    mixed_across = any(len(set(row) - {None}) > 1 for row in zip(*kinds, strict=False))
    by_index = (
        mixed_inside if mixed_inside != mixed_across else value.length() > children[0].length()
    )
    return ["index", "columns"] if by_index else ["columns", "index"], False


def is_a_list(value: Value) -> bool:
    """Whether an object has more members of one type than a record mostly has."""
    members = value.children(_CHILDREN_LOOKED_AT)
    kinds = {_kind_of(member) for _, member in members} - {None}
    return len(members) == _CHILDREN_LOOKED_AT and len(kinds) == 1


def _is_index(labels: list[str]) -> bool:
    """Whether these look like the labels of rows, and not like the names of columns."""
    return bool(labels) and all(is_value(label) and not label.isalpha() for label in labels)


def _kind_of(value: Value) -> int | None:
    """A number that is the same for all values of one JSON type, or None for null."""
    first = value.text[value.start]
    return (
        None if first in b"nN" else ord("t") if first in b"tf" else first if first in b'"[{' else 0
    )


def _parsed(value: Value) -> object:
    if value.end is None or value.size > _RECORD_LOOKED_AT:
        return None
    return next(iter(json_values.parsed(value.text[value.start : value.end])), None)


def _fields_in(records: list[Value]) -> set[str]:
    """The dotted paths in these records, both to values and to the objects that hold them.

    A record that is too large to parse gives only the names of its own members.
    """
    fields: set[str] = set()
    for record in records:
        if isinstance(parsed := _parsed(record), dict):
            paths = [path for path, _ in json_values.paths_in(parsed)]
        else:
            paths = [name for name, _ in record.children(MEMBERS_LOOKED_AT)]
        for path in paths:
            if json_values.fits(path):
                fields.update(map(normal_name, [path, *json_values.holders_of(path)]))
    return fields
