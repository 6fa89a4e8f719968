"""The rarer JSON values as keys, and the dotted paths that a record has."""

import json
import math
from collections.abc import Container, Iterator
from itertools import accumulate
from typing import Any

MAX_DEPTH = 128
MAX_PATH_SIZE = 4095


class _Number(str):
    """A number, as its usual text."""


def _float_text(text: str) -> _Number:
    value = float(text)
    if math.isinf(value):
        return _Number(text)
    return _Number(int(value) if value.is_integer() else repr(value))


# Integers stay text: Python refuses to convert very long ones.
_DECODER = json.JSONDecoder(
    parse_float=_float_text,
    parse_int=lambda text: _Number("0" if text == "-0" else text),
    parse_constant=lambda text: _Number(float(text)),
)


def parse(text: bytes) -> Any:
    """The value that `text` starts with."""
    return _DECODER.raw_decode(text.decode(errors="surrogateescape"))[0]


def parsed(text: bytes) -> list[Any]:
    """The value that `text` starts with, alone in a list; an empty list if there is none."""
    try:
        return [parse(text.lstrip())]
    except (ValueError, RecursionError):
        return []


def as_name(value: Any) -> str:
    """The name of a column, which may be given as an object, or in levels as by pandas."""
    if isinstance(value, dict):
        value = value.get("name", value.get("id"))
    if isinstance(value, list):
        return ".".join(part for part in value if isinstance(part, str))
    return "" if value is None else str(value)


def json_key_text(text: bytes) -> bytes:
    """A number, array or object in one spelling, so that equal values are one key."""
    return _spelled(parse(text)).encode(errors="surrogatepass")


def _spelled(value: Any) -> str:
    if isinstance(value, _Number):
        return value
    if isinstance(value, list):
        return f"[{','.join(map(_spelled, value))}]"
    if isinstance(value, dict):
        members = (f"{_spelled(name)}:{_spelled(value[name])}" for name in sorted(value))
        return f"{{{','.join(members)}}}"
    return json.dumps(value, ensure_ascii=False)


def paths_in(record: Any, whole: Container[str] = ()) -> Iterator[tuple[str, Any]]:
    """The path and value of everything in a record but its objects.

    Arrays count as values, and so do the objects at the paths in `whole`.
    """
    if not isinstance(record, dict):
        values = record if isinstance(record, list) else [record]
        record = {str(number): value for number, value in enumerate(values, 1)}
    return _members(record, "", 1, whole)


def _members(
    record: dict[str, Any], prefix: str, depth: int, whole: Container[str]
) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        path = prefix + name
        if (
            isinstance(value, dict)
            and value
            and depth < MAX_DEPTH
            and fits(path)
            and path not in whole
        ):
            yield from _members(value, f"{path}.", depth + 1, whole)
        else:
            yield path, value


def path_bytes(path: str) -> bytes:
    return path.encode(errors="surrogatepass")


def fits(path: str) -> bool:
    return len(path_bytes(path)) <= MAX_PATH_SIZE


def holders_of(path: str) -> list[str]:
    """What may hold `path`. A dot may part two names, or lie inside one, as in "id.orig_h"."""
    return list(accumulate(path.split(".")[:-1], "{}.{}".format))
