"""Types of the extension module; see native/binding/."""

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
