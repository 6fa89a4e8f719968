from collections.abc import Callable
from typing import Any

from entrosketch._native import Buffer

LAYOUT_SIGNED: int
LAYOUT_UNSIGNED: int
LAYOUT_WHOLE_FLOAT: int
LAYOUT_SHORT_FLOAT: int
LAYOUT_BINARY: int
LAYOUT_PADDED_BYTES: int
LAYOUT_PADDED_UCS4: int
LAYOUT_ADDRESS: int
LAYOUT_UUID: int
LAYOUT_DATE: int
LAYOUT_TIMESTAMP: int
LAYOUT_TIME: int
LAYOUT_DURATION: int

def hash_objects(
    out: Buffer, seed: int, keys: list[Any], make_plain: Callable[[Any], object], /
) -> None: ...
def hash_fixed(
    out: Buffer, seed: int, layout: int, values: Buffer, width: int, per_second: int, /
) -> None: ...
def hash_strings(
    out: Buffer, seed: int, offsets: Buffer, large: bool, data: Buffer, numerals: bool, /
) -> None: ...
def hash_views(
    out: Buffer, seed: int, views: Buffer, valid: Buffer, buffers: tuple[Buffer, ...], /
) -> None: ...
def hash_tuple_parts(out: Buffer, seed: int, parts: Buffer, first: bool, /) -> None: ...
def hash_lists(out: Buffer, seed: int, lengths: Buffer, parts: Buffer, /) -> None: ...
def split_weights(weights: Buffer, wholes: Buffer, fractions: Buffer, /) -> int: ...
