"""How large each sketch must be for a given error."""

import math
from typing import NamedTuple

from entrosketch.sketches.compressed_counting import MOST_PROJECTIONS, checked_delta
from entrosketch.sketches.entropy_sketch import EntropySketch
from entrosketch.sketches.projections import BYTES_A_PROJECTION, WEIGHTED_KEY, most_waiting
from entrosketch.theory import projections_needed

_CELL_BYTES = 16


class Size(NamedTuple):
    sketch: str
    size: int  # cells or projections
    bytes: int
    buffer_bytes: int  # at most, while keys are being added
    basis: str  # "simulated", "computed" or "proved"
    available: bool


def sizes_for(error: float, confidence: float, base: float, delta: float) -> list[Size]:
    """Sizes that keep the entropy within `error`, in the unit of `base`, with this confidence."""
    checked_delta(delta)
    cells = EntropySketch.for_error(error, confidence, base=base).cells
    sizes = [Size("EntropySketch", cells, cells * _CELL_BYTES, 0, "simulated", True)]
    for basis in ("computed", "proved"):
        k = projections_needed(error * math.log(base), confidence, delta, proved=basis == "proved")
        memory, buffer = k * BYTES_A_PROJECTION, 2 * most_waiting(k) * WEIGHTED_KEY.itemsize
        sizes.append(Size("CompressedCounting", k, memory, buffer, basis, k <= MOST_PROJECTIONS))
    return sizes
