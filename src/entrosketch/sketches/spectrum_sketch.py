"""Every moment from order 0 to 2, for one increment an event.

A key's hash picks a level, each a quarter as likely as the one before, and a cell within it. The
key's weight is added there. Shallow levels measure the common keys, and deep ones, which hold a
small sample, the many rare ones. The error is simulated, not proved; see docs/evidence/spectrum.md.
"""

import math

from entrosketch.common.pickling import public
from entrosketch.sketches import packing
from entrosketch.sketches.cell_core import CellCore, CellSketch, State, Words
from entrosketch.sketches.frequencies import Floats, Frequencies
from entrosketch.sketches.result import Estimate
from entrosketch.sketches.spectrum import ExactSpectrum, LevelSpectrum, Spectrum
from entrosketch.sketches.storage import Family

_FEWEST_LEVELS = 12
# A small sketch has more levels, so that this many keys leave about one in each cell of its last.
_KEYS_IN_REACH = 2**34


class SpectrumCore(CellCore):
    family = Family.SPECTRUM_SKETCH
    most_cells = 2**20
    _latest: tuple[int, Spectrum] | None = None

    @staticmethod
    def _levels(cells: int) -> int:
        levels = _FEWEST_LEVELS
        while cells * 4 ** (levels - 1) < _KEYS_IN_REACH:
            levels += 1
        return levels

    @staticmethod
    def standard_error(cells: int) -> float:
        """For any order. The variance is 1.2 / cells at order 2; simulations stay within this."""
        return math.sqrt(1.5 / cells * (1 + 16 / cells))

    def entropy(self, base: float, confidence: float) -> Estimate:
        return self.spectrum().renyi(1, base, confidence)

    def spectrum(self) -> Spectrum:
        """The last fit is kept until the state changes, since callers ask for several orders."""
        changes, latest = self.changes, self._latest
        if latest is not None and latest[0] == changes:
            return latest[1]
        if not (state := self.state()).folded:
            return state.exact_spectrum()
        counts = self._counts(state)
        filled = counts[counts > 0]
        if len(filled) < 2:  # one key is left, or only residue
            return ExactSpectrum(
                Frequencies.of(filled),
                whole=state.lower is None or not len(filled),
                exact=not len(filled),
            )
        fitted = LevelSpectrum(counts, whole=state.lower is None)
        self._latest = changes, fitted
        return fitted

    def cell_values(self) -> Floats:
        """The counts, with a row for each level."""
        return self._counts(self.folded_state())

    def _counts(self, state: State) -> Floats:
        return state.weights(slice(self.levels * self.cells)).reshape(self.levels, self.cells)

    def _cell_bytes(self, words: Words) -> bytes:
        return packing.pack(words)

    def _cell_words(self, data: memoryview, count: int) -> Words:
        words = packing.unpack(bytes(data), count)
        if words.reshape(-1, 2 * self.folded_slots)[:, self.levels * self.cells :].any():
            raise ValueError("it has a count beyond its last cell")
        return words


@public("entrosketch")
class SpectrumSketch(CellSketch):
    """Rényi and Tsallis entropies and moments of any order from 0 to 2, chosen when you ask.

    It is exact, at every order, up to `cells // 4` keys. Past that it holds about 100 bytes a cell,
    and the standard error of an entropy is about 1.5 / sqrt(cells) bits.
    """

    _core_class = SpectrumCore

    def renyi(self, order: float, base: float = 2, confidence: float = 0.95) -> Estimate:
        """log(Σ p^order) / (1 - order), for the keys' shares p. Order 1 is Shannon entropy."""
        return self._core.spectrum().renyi(order, base, confidence)

    def tsallis(self, order: float, base: float = 2, confidence: float = 0.95) -> Estimate:
        """(Σ p^order - 1) / (1 - order), over log(base) so that order 1 is Shannon entropy.

        `base=math.e` gives the usual definition.
        """
        return self._core.spectrum().tsallis(order, base, confidence)

    def moment(self, order: float, confidence: float = 0.95) -> Estimate:
        """The sum of every key's net weight to the power `order`."""
        return self._core.spectrum().moment(order, confidence)

    def distinct(self, confidence: float = 0.95) -> Estimate:
        """How many keys have a net weight above 0."""
        return self._core.spectrum().distinct(confidence)

    def singletons(self, confidence: float = 0.95) -> Estimate:
        """How many keys were seen exactly once. The weights must be whole."""
        return self._core.spectrum().singletons(confidence)

    def coverage(self, confidence: float = 0.95) -> Estimate:
        """Good and Turing's chance that the next event has a key that was seen before.

        It is 1 - singletons / total, and the interval is that of this stream's own figure.
        """
        return self._core.spectrum().coverage(confidence)
