"""The entropy of streams too large to count."""

from entrosketch.errors import (
    CorruptSketchError,
    EntrosketchError,
    IncompatibleSketchError,
    InputError,
    NegativeWeightError,
    WeightOverflowError,
)
from entrosketch.sketches.compressed_counting import CompressedCounting
from entrosketch.sketches.entropy_sketch import EntropySketch, entropy
from entrosketch.sketches.result import Estimate

__version__ = "0.1.0"

__all__ = [
    "CompressedCounting",
    "CorruptSketchError",
    "EntropySketch",
    "EntrosketchError",
    "Estimate",
    "IncompatibleSketchError",
    "InputError",
    "NegativeWeightError",
    "WeightOverflowError",
    "entropy",
]
