"""How large each sketch must be for a given error."""

import math
from typing import NamedTuple

from entrosketch.sketches.cell_core import SLOT_BYTES, cells_for_error
from entrosketch.sketches.compressed_counting import MOST_PROJECTIONS, checked_sketch_delta
from entrosketch.sketches.entropy_sketch import EntropySketch
from entrosketch.sketches.projections import BYTES_A_PROJECTION, WEIGHTED_KEY, most_waiting
from entrosketch.sketches.spectrum_sketch import SpectrumCore
from entrosketch.theory import projections_needed


class SketchSize(NamedTuple):
    sketch: str
    size: int  # cells or projections
    bytes: int
    buffer_bytes: int  # at most, while keys are being added
    basis: str  # "simulated", "computed" or "proved"
    available: bool


def sizes_for(error: float, confidence: float, base: float, delta: float) -> list[SketchSize]:
    """Sizes that keep the entropy within `error`, in the unit of `base`, with this confidence."""
    checked_sketch_delta(delta)
    cells = EntropySketch.for_error(error, confidence, base=base).cells
    sizes = [SketchSize("EntropySketch", cells, cells * SLOT_BYTES, 0, "simulated", True)]
    for basis in ("computed", "proved"):
        k = projections_needed(error * math.log(base), confidence, delta, proved=basis == "proved")
        memory, buffer = k * BYTES_A_PROJECTION, 2 * most_waiting(k) * WEIGHTED_KEY.itemsize
        sizes.append(
            SketchSize("CompressedCounting", k, memory, buffer, basis, k <= MOST_PROJECTIONS)
        )
    return sizes


def spectrum_size(error: float, confidence: float, base: float) -> SketchSize:
    """The size that keeps the Rényi entropy within `error` at every order from 0 to 2."""
    cells = cells_for_error(SpectrumCore, error, confidence, base)
    memory = SpectrumCore(min(cells, SpectrumCore.most_cells), 0).levels * cells * SLOT_BYTES // 2
    return SketchSize(
        "SpectrumSketch", cells, memory, 0, "simulated", cells <= SpectrumCore.most_cells
    )
