"""Picking and joining NumPy records. Indexing and `np.concatenate` copy them field by field, which
is many times slower than these."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Records = NDArray[Any]


def chosen(records: Records, which: NDArray[Any]) -> Records:
    """A copy of those picked by a mask or by their places."""
    return records.compress(which) if which.dtype == bool else records.take(which)


def joined(parts: Sequence[Records]) -> Records:
    """A copy of all the parts, which are of one type."""
    raw = np.dtype((np.void, parts[0].itemsize))
    return np.concatenate([part.view(raw) for part in parts]).view(parts[0].dtype)
