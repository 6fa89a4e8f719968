"""The rarer JSON values as keys, and the dotted paths that a record has."""

import json
import math
from collections.abc import Iterator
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


def key_text(text: bytes) -> bytes:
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


def paths_in(record: Any) -> Iterator[tuple[str, Any]]:
    """The path and value of everything in a record but its objects. Arrays count as values."""
    if isinstance(record, dict):
        yield from _members(record, "", 1)
    else:
        for number, value in enumerate(record if isinstance(record, list) else [record], 1):
            yield from _members({str(number): value}, "", 1)


def _members(record: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, Any]]:
    for name, value in record.items():
        if isinstance(value, dict) and value and depth < MAX_DEPTH:
            yield from _members(value, f"{prefix}{name}.", depth + 1)
        elif len(path_bytes(prefix + name)) <= MAX_PATH_SIZE:
            yield prefix + name, value


def path_bytes(path: str) -> bytes:
    return path.encode(errors="surrogatepass")


def prefixes_of(path: bytes) -> list[bytes]:
    """What may hold `path`. A dot may part two names, or lie inside one, as in "id.orig_h"."""
    return [path[:index] for index, byte in enumerate(path) if byte == ord(".")]
