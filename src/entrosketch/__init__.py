"""The entropy of streams too large to count: fixed memory, deletions, merging and error bars."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from entrosketch.errors import (
    CorruptSketchError,
    EntrosketchError,
    IncompatibleSketchError,
    InputError,
    NegativeWeightError,
    WeightOverflowError,
)

__version__ = "0.3.0"

__all__ = [
    "Answer",
    "ColumnChange",
    "ColumnProfile",
    "Comparison",
    "CompressedCounting",
    "CorruptSketchError",
    "Divergence",
    "EntropySketch",
    "EntrosketchError",
    "Estimate",
    "IncompatibleSketchError",
    "InputError",
    "NegativeWeightError",
    "Profile",
    "SpectrumSketch",
    "Summary",
    "TopValue",
    "ValueChange",
    "WeightOverflowError",
    "compare",
    "divergence",
    "entropy",
    "mutual_information",
    "profile",
    "summarize",
]

# Loaded on first use, so that a program pays only for the parts it needs.
_HOMES = {
    "Answer": "questions.answer",
    "ColumnChange": "profiles.changes",
    "ColumnProfile": "profiles.column_profile",
    "Comparison": "profiles.comparison",
    "CompressedCounting": "sketches.compressed_counting",
    "Divergence": "sketches.divergence",
    "EntropySketch": "sketches.entropy_sketch",
    "Estimate": "sketches.result",
    "Profile": "profiles.profiling",
    "SpectrumSketch": "sketches.spectrum_sketch",
    "Summary": "questions.summary",
    "TopValue": "profiles.column_profile",
    "ValueChange": "profiles.changes",
    "compare": "profiles.comparison",
    "divergence": "sketches.divergence",
    "entropy": "sketches.entropy",
    "mutual_information": "questions.mutual_information",
    "profile": "profiles.profiling",
    "summarize": "questions.summarize",
}

if _TYPE_CHECKING:
    from entrosketch.profiles.changes import ColumnChange, ValueChange
    from entrosketch.profiles.column_profile import ColumnProfile, TopValue
    from entrosketch.profiles.comparison import Comparison, compare
    from entrosketch.profiles.profiling import Profile, profile
    from entrosketch.questions.answer import Answer
    from entrosketch.questions.mutual_information import mutual_information
    from entrosketch.questions.summarize import summarize
    from entrosketch.questions.summary import Summary
    from entrosketch.sketches.compressed_counting import CompressedCounting
    from entrosketch.sketches.divergence import Divergence, divergence
    from entrosketch.sketches.entropy import entropy
    from entrosketch.sketches.entropy_sketch import EntropySketch
    from entrosketch.sketches.result import Estimate
    from entrosketch.sketches.spectrum_sketch import SpectrumSketch
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
