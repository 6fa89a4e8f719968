"""The Jensen–Shannon divergence, in nats, of folded sketches. docs/evidence/drift.md derives it.

With Φ(t) = Σ (1 - exp(-p·t)), it is ∫ (Φ of the mixture - the mean of the sides' Φ) / t² dt. The
mixture's cells are the mean of the sides' cells, so all are read from the same keys in the same
places, and most of their error cancels. If each side is the keys of one label, and the mean weighs
them by their totals, the divergence is the mutual information of key and label.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from entrosketch.keys.weights import as_weights
from entrosketch.sketches.cell_core import CellCore
from entrosketch.sketches.chance import relative_terms
from entrosketch.sketches.entropy_sketch import EntropyCore
from entrosketch.sketches.frequencies import Floats
from entrosketch.sketches.result import normal_reach
from entrosketch.sketches.spectrum_sketch import SpectrumCore

# The trapezoid rule in log t with steps of 1 is right to about exp(-π²). Below the first node the
# integrand is constant, and above the last it falls as 1/t², so both tails are geometric sums.
_FIRST_NODE = -4
_TAIL = 1 / (1 - math.exp(-1))
# After t times the least share reaches this, every key has been seen in full.
_SATURATED = 8.0
# Keys lighter than this share of the total together weigh too little to measure.
_LEAST_SHARE = 1e-14
# Keys to a cell. The error for a key is least near 1.6, and each level has a quarter of the last.
_MOST_LOAD = 2.0
_COUNT_NODES = 20
_CELLS_A_BLOCK = 1024
# A collision of heavy keys hides part of a divergence and never adds to it, so the error has a long
# lower tail. Simulated: see experiments/information.py.
_REACH_DOWN, _REACH_UP = 1.1, 1.35
# A new key with a small share d of an even mixture has a divergence of d · log 2. In a cell whose
# other keys have a share b, only d² / 2b of that is seen.
_MASKING = 2 * math.log(2)
# The heaviest cells differ most, and a new key is taken not to fall in this share of them.
_SELDOM = 0.01
# What collisions hide is worked out for this confidence, and scaled for a higher one.
_USUAL_CONFIDENCE = 0.95
_GRID = 64


class IntegralTerm(NamedTuple):
    """One term of the integral: the mixture and then each side, read at one scale."""

    planes: NDArray[np.intp]
    t: float
    weights: Floats
    rates: Floats
    """The share of the keys that this scale's readings hold together; 0 for EntropySketch's jumps,
    whose keys count by a random amount."""


class Mixture:
    """Sketches of one seed, with a positive total each. Those that are folded are compatible."""

    def __init__(self, cores: Sequence[CellCore], portions: Floats) -> None:
        """`portions` are the sides' weights in the mixture, which add up to 1."""
        model = next(core for core in cores if core.folded)
        self._totals, self._portions = np.array([core.net_weight() for core in cores]), portions
        self._levels = max(model.levels, 1)
        # The mixture and then the sides, each as planes of cells. The first planes are the counts.
        self._shares = np.empty((len(cores) + 1, 2 * self._levels, model.cells))
        for shares, core, total in zip(self._shares[1:], cores, self._totals, strict=True):
            shares[:] = _planes(_folded_like(core, model)) / total
        self._shares[0] = np.tensordot(portions, self._shares[1:], 1)
        self._readings = self._level_readings() if model.levels else self._jump_readings()

    def estimate(self) -> tuple[float, float]:
        """The divergence, and its standard error over seeds."""
        rows, _, cells = self._shares.shape
        size = rows * len(self._readings)
        sums, products = np.zeros(size), np.zeros((size, size))
        for start in range(0, cells, _CELLS_A_BLOCK):
            block = self._shares[:, :, start : start + _CELLS_A_BLOCK]
            seen = np.concatenate([block[range(rows), r.planes] * -r.t for r in self._readings])
            np.expm1(seen, out=seen)
            sums += seen.sum(axis=1)
            products += seen @ seen.T
        means = (sums / cells).clip(-1 + 1e-12)

        # Were the keys drawn afresh for each seed, the covariance C would give the whole error.
        # They are fixed, so their own part, log(1 + C), is taken out as far as the levels do not
        # sample it.
        covariance = (products / cells - np.outer(means, means)) / np.outer(1 + means, 1 + means)
        rates = np.concatenate([reading.rates for reading in self._readings])
        covariance -= np.maximum.outer(rates, rates) * np.log1p(covariance.clip(-1 + 1e-12))
        signed = (self._weights() * [1, *-self._portions]).ravel()
        variance = float(signed @ covariance @ signed) / cells
        return self._integral(means), math.sqrt(max(variance, 0))

    def chance(self) -> float:
        """The mean estimate if each event fell to a side at random. For a SpectrumSketch's counts.

        Such a split of a cell's m events turns the mean of exp(-t·share) into exp(-s·m), for an s
        that depends on t and the totals alone. So chance is read from the pooled cells, with no
        simulation.
        """
        odds, cells = self._totals / self._totals.sum(), self._shares.shape[2]
        each_event = np.vstack([self._portions, np.eye(len(odds))]) / self._totals
        counts = np.tensordot(self._totals, self._shares[1:], 1)
        read = {plane for reading in self._readings for plane in reading.planes.tolist()}
        pooled = {plane: np.unique(counts[plane].round(), return_counts=True) for plane in read}
        means = []
        for reading in self._readings:
            steps = -reading.t * each_event
            rates = np.logaddexp.reduce(np.log(odds) + steps, axis=1)
            if steps.min() > -1:  # where the sum is near 1, this form keeps its digits
                rates = np.log1p(np.expm1(steps) @ odds)
            for rate, plane in zip(rates, reading.planes, strict=True):
                means.append(np.expm1(rate * pooled[plane][0]) @ pooled[plane][1] / cells)
        return self._integral(np.array(means).clip(-1 + 1e-12))

    def counts(self) -> Floats:
        """A row of every cell's count for each side."""
        counts: Floats = self._count_shares()[1:] * self._totals[:, None]
        return counts

    def floor(self) -> float:
        """The exact divergence were each cell one key. Merging keys only takes away from it."""
        return max(float(self._cell_terms.sum()) - _LEAST_SHARE, 0.0)  # against rounding

    def hidden(self) -> float:
        """How much divergence may lie unseen in keys that share their cells with others.

        What one side of a cell has beyond the others may be a key of its own, whose divergence the
        cell's other keys mask. The estimate makes up for that through the like keys that fell in
        empty cells. When there are few, none may have, and then the standard error is too low as
        well. So suppose that the largest excesses are such keys, and take as many of them as could
        all have been masked by ordinary luck.
        """
        shares, portions = self._count_shares(), self._portions[:, None]
        mixture, sides = shares[0], shares[1:]
        excess = (sides - mixture).clip(0) / (1 - portions).clip(1e-15)
        size, alone = self._portions @ excess, -(portions * np.log(portions) * excess).sum(axis=0)
        background = (mixture - size).clip(0)

        # The backgrounds that a new key meets, by quantile. It seldom meets the very heaviest.
        order = background.argsort()
        odds = (4.0 ** -np.arange(self._levels)).repeat(self._shares.shape[2])[order].cumsum()
        quantiles = np.append((np.arange(_GRID) + 0.5) / _GRID, 1 - _SELDOM)
        met = background[order[odds.searchsorted(quantiles * odds[-1])]]
        masked = (alone - self._cell_terms) * (background <= met[-1] * (1 + 1e-9))
        if not len(cells := np.flatnonzero(masked > _LEAST_SHARE)):
            return 0.0
        masked, alone, size = masked[cells], alone[cells], size[cells]

        grid = np.geomspace(size.min(), size.max() * 2, _GRID)[:, None]
        seen = np.interp(size, grid[:, 0], (grid / (grid + _MASKING * met[:-1])).mean(axis=1))
        if self._levels == 1:
            # Even in an empty cell, an EntropySketch sees a light key only by the luck of its jump.
            own = excess.max(axis=0)[cells]
            seen = np.minimum(seen, own / (own + 1 / len(mixture)))
        variance = alone**2 * (1 - seen) / seen
        order = np.argsort(-variance / masked)
        luck = normal_reach(_USUAL_CONFIDENCE) * np.sqrt(variance[order].cumsum())
        total = masked[order].cumsum()
        return float(max(total[total <= luck].max(initial=0), masked.max()))

    def _count_shares(self) -> Floats:
        return self._shares[:, : self._levels].reshape(len(self._shares), -1)

    @cached_property
    def _cell_terms(self) -> Floats:
        shares = self._count_shares()
        terms: Floats = self._portions @ relative_terms(shares[1:], shares[0])
        return terms

    def _weights(self) -> Floats:
        weights = np.array([reading.weights for reading in self._readings])
        return weights / math.log1p(-1 / self._shares.shape[2])

    def _integral(self, means: Floats) -> float:
        """Each side is taken from the mixture first, which gives exactly 0 if they agree."""
        terms = self._weights() * np.log1p(means).reshape(len(self._readings), -1)
        return float(((terms[:, :1] - terms[:, 1:]) @ self._portions).sum())

    def _level_readings(self) -> list[IntegralTerm]:
        """A side is read at the mixture's level, unless it would fill the cells there."""
        onward = self._shares[:, self._levels :]
        least = max(onward.min(where=onward > 0, initial=1), _LEAST_SHARE)
        nodes = np.exp(np.arange(_FIRST_NODE, math.log(_SATURATED / least) + 1))
        weights = 1 / nodes
        weights[[0, -1]] *= _TAIL
        rows = np.arange(len(onward))
        # Of two evenly weighted sides, each has at most twice the mixture's load. Allowing that
        # much keeps both at the mixture's level.
        emptiest = np.exp(-_MOST_LOAD * np.where(rows, 2, 1))
        readings, levels = [], np.zeros(len(rows), np.intp)
        for t, weight in zip(nodes.tolist(), weights.tolist(), strict=True):
            while (
                full := (np.exp(-t * onward[rows, levels]).mean(axis=1) < emptiest)
                & (levels < self._levels - 2)
            ).any():
                levels = (levels + full).clip(levels[0] + full[0])
            rates: Floats = np.ldexp(1.0, -2 * levels)
            # The deeper levels are sparse, so they are read as one.
            planes = levels, self._levels + levels + 1
            readings += [IntegralTerm(plane, t, weight / rates, rates) for plane in planes]
        return readings

    def _jump_readings(self) -> list[IntegralTerm]:
        """From an EntropySketch's counts, for t up to the number of cells, and then its jumps."""
        rows, _, cells = self._shares.shape
        x, weights = np.polynomial.legendre.leggauss(_COUNT_NODES)
        half = (math.log(cells) - _FIRST_NODE) / 2
        nodes = np.exp(_FIRST_NODE + (x + 1) * half)
        lowest, each, count = math.exp(_FIRST_NODE), np.ones(rows), np.zeros(rows, np.intp)
        scales = [(lowest, 1 / lowest), *zip(nodes, weights * half / nodes, strict=True)]
        counts = [IntegralTerm(count, t, weight * each, each) for t, weight in scales]
        return [*counts, IntegralTerm(count + 1, cells, each / cells, np.zeros(rows))]


def interval(
    value: Floats | float, error: Floats | float, hidden: Floats | float, confidence: float
) -> Floats:
    """Rows of the values and their low and high ends, not yet held to what is possible."""
    reach = normal_reach(confidence)
    half = hidden / 2 * max(reach / normal_reach(_USUAL_CONFIDENCE), 1) ** 2
    # A score interval: were the truth higher by masked keys, the variance would be higher too.
    above = half + np.hypot(half, _REACH_UP * reach * error)
    return np.array([value, value - _REACH_DOWN * reach * error, value + above])


def _planes(core: CellCore) -> Floats:
    """The counts and the jumps; or each level's counts, and then their sums from each level on."""
    if isinstance(core, EntropyCore):
        return np.array(core.cell_values())
    assert isinstance(core, SpectrumCore)
    counts = core.cell_values()
    return np.concatenate([counts, counts[::-1].cumsum(axis=0)[::-1]])


def _folded_like(core: CellCore, model: CellCore) -> CellCore:
    if (table := core.table()) is None:
        return core
    twin = model.empty()
    twin.absorb(np.ascontiguousarray(table[0]), as_weights(table[1]))
    return twin
