"""The entropy of keys or of counts, in one call."""

from typing import Any

from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.keys.chunks import chunks_of
from entrosketch.keys.weights import is_number
from entrosketch.sketches import correction
from entrosketch.sketches.cell_core import DEFAULT_CELLS, CellCore
from entrosketch.sketches.counts import (
    are_probabilities,
    are_whole,
    counts_of,
    mistaken_for_keys,
    scaled,
    warn_of_counts,
)
from entrosketch.sketches.entropy_sketch import EntropyCore, ExactCore
from entrosketch.sketches.frequencies import Frequencies
from entrosketch.sketches.result import Estimate, from_nats
from entrosketch.sketches.spectrum import ExactSpectrum, checked_order
from entrosketch.sketches.spectrum_sketch import SpectrumCore

NO_CORRECTION = (
    "there is no corrected value: it needs whole counts of events and, for many keys, either "
    "exact=True or more cells"
)


@public("entrosketch")
def entropy(
    keys: Any = None,
    weights: Any = None,
    *,
    counts: Any = None,
    order: float = 1,
    correct: bool = False,
    exact: bool = False,
    base: float = 2,
    confidence: float = 0.95,
    cells: int = DEFAULT_CELLS,
    seed: int = 0,
) -> Estimate:
    """The entropy of `keys` in one call. It takes what `EntropySketch.update` takes.

    Keys are the events themselves. If you have already counted them, or have their probabilities,
    pass those as `counts` instead, as you would to SciPy. They need no sketch.

    `order` gives that Rényi entropy, and `correct` estimates the entropy of the source that the
    events were drawn from. `exact` counts every key, in memory that grows with their number.
    """
    if checked_order(order) != 1 and correct:
        raise EntrosketchError("only the entropy of order 1 can be corrected")
    if counts is not None:
        if keys is not None or weights is not None:
            raise TypeError("give counts alone, as counts=..., or keys with their weights")
        values = (values := counts_of(counts))[values > 0]
        if not correct:
            shares = Frequencies.of(scaled(values))
            return ExactSpectrum(shares, whole=False).renyi(order, base, confidence)
        found = correction.corrected_groups(*Frequencies.of(values)) if are_whole(values) else None
    else:
        if keys is None:
            raise TypeError("give many keys, or their counts as counts=...; for one key use add")
        if weights is None and (likeness := mistaken_for_keys(keys)):
            warn_of_counts(likeness, "entropy(counts=...)", "add weights=1")
        elif weights is not None and not is_number(weights) and are_probabilities(keys):
            # SciPy's entropy(p, q) is the Kullback–Leibler divergence.
            warn_of_counts("probabilities", "divergence(counts=(p, q))", "pass a mapping")
        core = blank_for(cells, seed, exact=exact, correct=correct, every_order=order != 1)
        core.update(chunks_of(keys, weights))
        if not correct:
            if order == 1:
                return core.entropy(base, confidence)
            if order > 2 and core.folded:
                raise EntrosketchError(f"with so many keys, order {order:g} needs exact=True")
            return core.spectrum().renyi(order, base, confidence)
        if (table := core.frequencies()) is None:
            found = correction.corrected_cells(core)
        else:
            found = correction.corrected_groups(*table) if core.whole else None
    if found is None:
        raise EntrosketchError(NO_CORRECTION)
    return from_nats(*found.interval(confidence)[:, 0], base=base, confidence=confidence)


def blank_for(cells: int, seed: int, *, exact: bool, correct: bool, every_order: bool) -> CellCore:
    """The smallest kind of sketch that can give what a call asks for."""
    if exact:
        return ExactCore(cells, seed)
    if correct and cells == DEFAULT_CELLS:
        cells = correction.CELLS_TO_CORRECT
    return (SpectrumCore if correct or every_order else EntropyCore)(cells, seed)
