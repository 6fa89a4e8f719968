from entrosketch._native import Buffer

def find_common_keys(
    hashes: Buffer, weights: Buffer, least_share: float, few: int, out: Buffer, /
) -> tuple[int, float]: ...
def count_in_buckets(
    values: Buffer, weights: Buffer, precision: int, out: Buffer, /
) -> tuple[int, int, float, float]: ...
