"""The arithmetic under CompressedCounting: sums of weight × variate, as exact integers."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from entrosketch import _native
from entrosketch._parallel import ordered_map

# As WeightedKey and ProjectionSum in native/projections.h.
WEIGHTED_KEY = np.dtype([("hash", np.uint64), ("whole", np.int64), ("fraction", np.uint64)])
_LIMBS = 6
WeightedKeys = NDArray[np.void]

VARIATE_BITS = 32  # variates are multiples of 2^-32

# About 20 ms of work: enough to repay a thread, and short enough that Ctrl-C is heard.
_VARIATES_PER_TASK = 1 << 22


def sum_repeats(parts: Sequence[WeightedKeys]) -> WeightedKeys:
    """Each key of `parts` once, with its net weight. Missing and cancelled keys are dropped."""
    # Joined as plain words, which NumPy copies far faster than records.
    keys = np.concatenate([part.view(np.uint64) for part in parts]).view(WEIGHTED_KEY)
    return keys[: _native.sum_repeated_keys(keys)].view(np.uint64).copy().view(WEIGHTED_KEY)


def project(keys: WeightedKeys, k: int, delta: float, *, portable: bool = False) -> list[int]:
    """For each of k projections, the sum of weight × variate over `keys`, in units of 2^-96."""
    sums = np.zeros((k, _LIMBS), np.uint64)
    width = max(1, _VARIATES_PER_TASK // max(1, len(keys)))

    def fill(first: int) -> None:
        _native.project_keys(keys, delta, first, sums[first : first + width], portable)

    for _ in ordered_map(fill, range(0, k, width)):
        pass
    return read_integers(sums.astype("<u8", copy=False).tobytes(), 8 * _LIMBS)


def read_integers(data: bytes, width: int) -> list[int]:
    """Signed little-endian integers of `width` bytes each."""
    starts = range(0, len(data), width)
    return [int.from_bytes(data[i : i + width], "little", signed=True) for i in starts]
