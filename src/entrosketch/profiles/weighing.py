"""The weights of named values, from whichever of a profile's parts knows them best."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.keys.hashing import Hashes
from entrosketch.profiles.state import ProfileState
from entrosketch.profiles.top_values import places_in
from entrosketch.questions.index import Numbers
from entrosketch.sketches.cell_core import CellCore
from entrosketch.sketches.divergence import comparable
from entrosketch.sketches.entropy_sketch import EntropyCore
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.spectrum_sketch import SpectrumCore

# A cell holds one value's weight and that of other values. The others' part passes this quantile of
# all cells about as rarely as a 99% interval fails.
_CROWDED = 0.99


class Weighed(NamedTuple):
    value: Floats
    low: Floats
    high: Floats


class Names:
    """Finds a value's text from its hash, among the top values of some keys."""

    def __init__(self, *keys: tuple[ProfileState, int]) -> None:
        known: dict[int, str | None] = {}
        for state, key in keys:
            if state.tops is not None:
                top = state.tops[key]
                for value, name in zip(top.hashes.tolist(), top.names, strict=True):
                    known[value] = known.get(value) or name
        self.hashes = np.array(sorted(known), np.uint64)
        self._names = np.array([*map(known.get, self.hashes.tolist()), None], object)

    def of(self, hashes: Hashes) -> NDArray[np.object_]:
        """None where the name is not known."""
        return self._names[places_in(self.hashes, hashes)]


def core_at(state: ProfileState, place: int, key: int) -> CellCore:
    return comparable(state.groups.bank.core(int(sketch_numbers(state, np.array([place]), key)[0])))


def sketch_numbers(state: ProfileState, places: Numbers, key: int) -> Numbers:
    return state.groups.numbers(places, key * state.groups.question.terms_a_key)


Entries = tuple[NDArray[np.intp], Hashes, Floats]


def entries_of(state: ProfileState, tables: Numbers) -> Entries:
    """Every value of some exact tables: which table it is in, its hash and its weight."""
    starts, hashes, weights = state.groups.bank.entries(tables)
    real = weights > 0
    return np.repeat(np.arange(len(tables)), np.diff(starts))[real], hashes[real], weights[real]


def weighed(state: ProfileState, key: int, core: CellCore, hashes: Hashes) -> Weighed:
    """The bounds are certain, but for the lower one of a value that only its cell knows."""
    if (table := core.table()) is not None:
        order = table[0].argsort()
        weights = np.append(table[1][order], 0)[places_in(table[0][order], hashes)]
        return Weighed(weights, weights, weights)
    assert isinstance(core, EntropyCore | SpectrumCore)
    cells = core.cell_values()[0][None] if isinstance(core, EntropyCore) else core.cell_values()
    places = core.places(hashes)
    high = cells.ravel()[places]
    if state.tops is not None and not state.groups.question.by:
        low, most = state.tops[key].bounds(hashes)
        return Weighed(low, low, np.minimum(high, most).clip(low))
    others = np.quantile(cells, [0.5, _CROWDED], axis=1, method="lower")[:, places // core.cells]
    value, low = (high - others).clip(0)
    return Weighed(value, low, high)


def largest(owners: NDArray[np.intp], sizes: Floats, count: int) -> NDArray[np.intp]:
    """The places of each owner's `count` largest positive sizes: owner by owner, largest first."""
    order = np.flatnonzero(sizes > 0)
    order = order[np.lexsort((-sizes[order], owners[order]))]
    sorted_owners = owners[order]
    return order[np.arange(len(order)) - sorted_owners.searchsorted(sorted_owners) < count]
