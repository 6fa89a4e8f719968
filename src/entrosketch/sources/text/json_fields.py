"""The columns that JSON records have: their fields, or the names that a first row gives."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from entrosketch.sources.base import ReadOptions, normal_name
from entrosketch.sources.text.first_rows import SAMPLE_ROWS, Row
from entrosketch.sources.text.header import HeaderGuess, judge_header
from entrosketch.sources.text.json_values import MAX_DEPTH, as_name, fits, holders_of, paths_in

# If member names are data, such as IDs, each would become a column, and the work would grow with
# the square of the records. Such names hardly ever repeat, or are many and each rare.
_FEWEST_OBJECTS, _MOST_USES = 100, 1.5
_FEWEST_NAMES, _MOST_SHARE = 1000, 0.01


class Survey(NamedTuple):
    fields: list[str]
    maps: list[str]
    """The objects whose members are named by data, such as IDs. "" is the record itself."""
    too_long: str | None
    """A path that was left out for its length."""


def survey(records: list[Any]) -> Survey:
    maps = list(_maps_in([record for record in records if isinstance(record, dict)], "", 1))
    whole = set(maps)
    has_value: dict[str, bool] = {}
    for record in records:
        for path, value in paths_in(record, whole):
            has_value[path] = has_value.get(path, False) or value not in (None, {})
    too_long = next((path for path in has_value if not fits(path)), None)
    paths = [path for path in has_value if path and fits(path)]
    # A null where other records have an object is no field of its own.
    holders = {holder for path in paths for holder in holders_of(path)}
    return Survey(
        [path for path in paths if has_value[path] or path not in holders], maps, too_long
    )


def _maps_in(objects: list[dict[str, Any]], path: str, depth: int) -> Iterator[str]:
    values = defaultdict(list)
    for members in objects:
        for name, value in members.items():
            values[name].append(value)
    filled = sum(map(bool, objects))
    uses = sum(map(len, values.values())) / max(len(values), 1)
    if filled >= _FEWEST_OBJECTS and (
        uses < _MOST_USES or (len(values) > _FEWEST_NAMES and uses < _MOST_SHARE * filled)
    ):
        yield path
        return
    for name, found in values.items():
        inner = [value for value in found if isinstance(value, dict)]
        if len(inner) >= _FEWEST_OBJECTS and depth < MAX_DEPTH and name:
            yield from _maps_in(inner, f"{path}.{name}" if path else name, depth + 1)


def header_of(records: list[Any], options: ReadOptions) -> HeaderGuess:
    """Whether the first of these rows names the columns, by the rules for a table."""
    rows = [record for record in records[:SAMPLE_ROWS] if isinstance(record, list)]
    if not rows or rows[0] is not records[0] or not rows[0]:
        return HeaderGuess(header=False, sure=True)
    if options.header is not None:
        return HeaderGuess(options.header, sure=True)
    if not all(isinstance(cell, str) for cell in rows[0]):
        return HeaderGuess(header=False, sure=True)
    if not set(map(normal_name, options.names or options.named_columns)).isdisjoint(
        map(normal_name, rows[0])
    ):
        return HeaderGuess(header=True, sure=True)
    if options.names:
        return HeaderGuess(header=False, sure=True)
    first, *body = (Row(0, 0, list(map(as_name, row)), False, False) for row in rows)
    return judge_header(first, body, table_file=False, by_number=True)
