"""Types of the extension module; see native/binding/."""

def assign_panes(
    times: memoryview,
    step: int,
    lateness: int,
    clock: memoryview,
    starts: memoryview,
    panes: memoryview,
    /,
) -> int: ...
def offer_to_sample(
    sources: memoryview,
    targets: memoryview,
    ports: memoryview,
    addresses: memoryview | bytes,
    weights: memoryview | bytes,
    first_serial: int,
    event_bound: float,
    flow_bound: int,
    rows: memoryview,
    held: int,
    places: memoryview,
    /,
) -> tuple[int, int]: ...
def find_top_keys(
    rows: memoryview,
    event_bound: float,
    flow_bound: int,
    least_weight: float,
    least_flows: float,
    out: memoryview,
    /,
) -> int: ...
def parse_addresses(text: memoryview | bytes, offsets: memoryview, out: memoryview, /) -> None: ...
