from entrosketch._native import Buffer

def assign_panes(
    times: Buffer,
    step: int,
    lateness: int,
    clock: Buffer,
    starts: Buffer,
    panes: Buffer,
    /,
) -> int: ...
def parse_addresses(text: Buffer, offsets: Buffer, out: Buffer, /) -> None: ...
def track_flows(
    slots: Buffer,
    sources: Buffer,
    targets: Buffer,
    headers: Buffer,
    first_serial: int,
    new_bound: float,
    ongoing_bound: float,
    rows: Buffer,
    held: int,
    /,
    *optional_columns: Buffer,
) -> tuple[int, int, int]: ...
def revise_rows(slots: Buffer, rows: Buffer, /) -> None: ...
def thin_sample(
    rows: Buffer, most_new: int, most_ongoing: int, new_bound: float, ongoing_bound: float, /
) -> tuple[int, float, float]: ...
def forget_flows(slots: Buffer, /) -> None: ...
