def count_flows(
    data: bytes, start: int, end: int, time: int, plan: bytes, rates: bytes, account: bytearray, /
) -> int: ...
def decode_flows(
    sets: tuple[tuple[bytes, int, int, int, bytes, bytes, bytearray], ...],
    flows: memoryview,
    totals: memoryview,
    streams: memoryview,
    paced: bool,
    /,
) -> tuple[int, int, int, int, int]: ...
def pass_datagrams(
    data: bytes,
    entries: memoryview,
    place: int,
    fast_paths: dict[bytes, list[object]],
    sets: list[tuple[bytes, int, int, int, bytes, bytes, bytearray]],
    room: int,
    earliest: float,
    latest: float,
    /,
) -> tuple[int, int]: ...
def mark_rates(flows: memoryview, samplings: memoryview, streams: memoryview, /) -> None: ...
def find_exports(
    data: memoryview, frames: memoryview, datagrams: memoryview, /
) -> tuple[int, int]: ...
def receive_datagrams(
    socket: int, patience: int, clock_offset: int, data: memoryview, datagrams: memoryview, /
) -> tuple[int, int]: ...
