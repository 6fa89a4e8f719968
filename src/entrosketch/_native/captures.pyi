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
    data: memoryview, frames: memoryview, inner: bool, /, *columns: memoryview
) -> tuple[int, int, tuple[int, int, int, int]]: ...
def mask_addresses(
    addresses: memoryview, ipv4_bits: int, ipv6_bits: int, networks: memoryview, /
) -> None: ...
