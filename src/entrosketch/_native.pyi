"""Types of the extension module; see native/binding/."""

from collections.abc import Callable
from typing import Any, TypeAlias

# Anything with the buffer protocol.
_Buffer: TypeAlias = Any

LAYOUT_SIGNED: int
LAYOUT_UNSIGNED: int
LAYOUT_WHOLE_FLOAT: int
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
    out: _Buffer, seed: int, keys: list[Any], make_plain: Callable[[Any], object], /
) -> None: ...
def hash_fixed(
    out: _Buffer, seed: int, layout: int, values: _Buffer, width: int, per_second: int, /
) -> None: ...
def hash_strings(
    out: _Buffer, seed: int, offsets: _Buffer, large: bool, data: _Buffer, numerals: bool, /
) -> None: ...
def hash_views(
    out: _Buffer, seed: int, views: _Buffer, valid: _Buffer, buffers: tuple[_Buffer, ...], /
) -> None: ...
def hash_tuple_parts(out: _Buffer, seed: int, parts: _Buffer, first: bool, /) -> None: ...
def hash_lists(out: _Buffer, seed: int, lengths: _Buffer, parts: _Buffer, /) -> None: ...
def split_weights(weights: _Buffer, wholes: _Buffer, fractions: _Buffer, /) -> int: ...
def update_runs(
    sketches: list[Any], lengths: _Buffer, hashes: _Buffer, wholes: _Buffer, fractions: _Buffer, /
) -> int: ...
def gather_keys(
    out: _Buffer, hashes: _Buffer, wholes: _Buffer, fractions: _Buffer, total: _Buffer, /
) -> int: ...
def sum_repeated_keys(keys: _Buffer, /) -> int: ...
def project_keys(
    keys: _Buffer, delta: float, first: int, sums: _Buffer, portable: bool, /
) -> None: ...
def projection_kernel() -> str: ...

class Cells:
    _cell_count: int
    _seed: int
    _missing: int
    def add(self, key: object, weight: float = 1) -> None: ...
    def _cells_setup(
        self, cells: int, seed: int, most_keys: int, most_total: int, scratch: bool, /
    ) -> None: ...
    def _cells_update(self, hashes: _Buffer, wholes: _Buffer, fractions: _Buffer, /) -> None: ...
    def _cells_merge(self, other: Cells, subtract: bool, /) -> None: ...
    def _cells_fold(self) -> None: ...
    def _cells_dump(self) -> tuple[bool, bytes, bytes]: ...
    def _cells_load(self, folded: bool, slots: _Buffer, fractions: _Buffer, /) -> None: ...
    def _cells_summary(self) -> tuple[bool, int, int, int]: ...

# Text scanners. A column is (validity, offsets, values, missing count); a scan is (columns,
# row starts, notes, where to resume). Lists of numbers travel as the bytes of int32 values.
_Dialect: TypeAlias = tuple[bytes, int]
_Scan: TypeAlias = tuple[list[tuple[bytes, bytes, bytes, int]], bytes, bytes, int]

def count_lines(text: bytes, /) -> int: ...
def all_ascii(text: bytes, /) -> bool: ...
def split_row(
    text: bytes, start: int, dialect: _Dialect, limit: int, /
) -> tuple[list[bytes] | None, int]: ...
def whole_rows(text: bytes, dialect: _Dialect, force: bool, /) -> int: ...
def scan_delimited(
    text: bytes,
    start: int,
    wanted: bytes,
    dialect: _Dialect,
    comments: int,
    field_range: tuple[int, int],
    header: bytes,
    missing: bytes,
    /,
) -> _Scan: ...
def scan_access_log(text: bytes, start: int, wanted: bytes, /) -> _Scan: ...
def frame_json(text: bytes, in_array: bool, at_end: bool, /) -> tuple[bytes, int, bool]: ...
def scan_json(
    text: bytes,
    start: int,
    wanted: bytes,
    paths: tuple[bytes, ...],
    has_more: bytes,
    frames: bytes | None,
    objects_only: bool,
    note_new_field: bool,
    /,
) -> tuple[_Scan, bytes, bytes]: ...
def walk_frames(
    data: memoryview,
    position: int,
    big_endian: bool,
    record_header: int,
    interfaces: bytearray,
    frames: memoryview,
    count: int,
    /,
) -> tuple[int, int, int]: ...
def decode_packets(
    data: memoryview, frames: memoryview, /, *columns: memoryview
) -> tuple[int, tuple[int, int, int, int]]: ...
def mask_addresses(
    addresses: memoryview, ipv4_bits: int, ipv6_bits: int, networks: memoryview, /
) -> None: ...
def assign_panes(
    times: _Buffer,
    step: int,
    lateness: int,
    clock: _Buffer,
    starts: _Buffer,
    panes: _Buffer,
    /,
) -> int: ...
def offer_to_sample(
    sources: _Buffer,
    targets: _Buffer,
    ports: _Buffer,
    addresses: _Buffer,
    weights: _Buffer,
    first_serial: int,
    event_bound: float,
    flow_bound: int,
    rows: _Buffer,
    held: int,
    places: _Buffer,
    /,
) -> tuple[int, int]: ...
def find_top_keys(
    rows: _Buffer,
    event_bound: float,
    flow_bound: int,
    least_weight: float,
    least_flows: float,
    out: _Buffer,
    /,
) -> int: ...
def parse_addresses(text: _Buffer, offsets: _Buffer, out: _Buffer, /) -> None: ...
def count_flows(
    data: bytes, start: int, end: int, time: int, plan: bytes, rates: bytes, /
) -> int: ...
def decode_flows(
    sets: tuple[tuple[bytes, int, int, int, bytes, bytes], ...], flows: memoryview, /
) -> tuple[int, int, int, int]: ...
def find_exports(
    data: memoryview, frames: memoryview, datagrams: memoryview, /
) -> tuple[int, int]: ...
def receive_datagrams(
    socket: int, patience: int, clock_offset: int, data: memoryview, datagrams: memoryview, /
) -> tuple[int, int]: ...
