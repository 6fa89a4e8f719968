"""The sketch of Ping Li's paper: maximally skewed stable random projections."""

from __future__ import annotations

import functools
import math
import operator
import struct
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from entrosketch.common.checks import checked_confidence, checked_integer, checked_positive
from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError
from entrosketch.sketches import projection_estimates as estimates
from entrosketch.sketches.base import Sketch, checked_seed
from entrosketch.sketches.core import Core
from entrosketch.sketches.projections import WEIGHT_BITS, Projections, read_integers
from entrosketch.sketches.result import Estimate, from_nats, most_nats, unit_of
from entrosketch.sketches.storage import Family
from entrosketch.theory import projections_needed
from entrosketch.theory.estimators import check_estimator

DEFAULT_PROJECTIONS, MOST_PROJECTIONS = 1024, 2**22
DEFAULT_DELTA, MOST_DELTA = 1e-6, 0.5

_FRONT = struct.Struct("<QdIHH16s")  # seed, delta, k, zero bytes dropped, bytes kept, total
_MOST_BYTES = 64


class ProjectionCore(Projections, Core):
    family = Family.COMPRESSED_COUNTING

    def __init__(self, k: int, delta: float, seed: int) -> None:
        self.k = checked_integer("k", k, 1, MOST_PROJECTIONS)
        self.seed = checked_seed(seed)
        super().__init__(checked_sketch_delta(delta), [0] * self.k)

    @property
    def total(self) -> int | float:
        total = self.fixed_total
        whole, fraction = divmod(total, 1 << WEIGHT_BITS)
        return total / (1 << WEIGHT_BITS) if fraction else whole

    def moment(self, estimator: str, confidence: float, correct_bias: bool) -> Estimate:
        checked_confidence(confidence)
        lift = self._lift(estimator, correct_bias, of_moment=True)
        deviations, total, most = self.read()
        if deviations is None or self.delta == 0:
            return Estimate(total, total, total, True, "", confidence)
        renyi = estimates.renyi(deviations, self.delta, estimator, confidence, lift)
        renyi = estimates.possible(renyi, most)
        return Estimate(*estimates.moment(renyi, self.delta, total), False, "", confidence)

    def entropy(self, base: float, confidence: float) -> Estimate:
        return self.entropy_of("shannon", base, confidence, "power", False)

    def entropy_of(
        self, kind: str, base: float, confidence: float, estimator: str, correct_bias: bool
    ) -> Estimate:
        lift = self._lift(estimator, correct_bias, of_moment=kind == "tsallis")
        deviations, total, most = self.read()
        if deviations is None:
            return from_nats(0, 0, 0, base=base, confidence=confidence, exact=True)
        nats = estimates.renyi(deviations, self.delta, estimator, confidence, lift)
        nats = estimates.possible(nats, most)
        if kind == "tsallis":
            nats = estimates.tsallis(nats, self.delta)
        elif kind == "shannon":
            nats = estimates.shannon(nats, self.delta, total)
        return from_nats(*nats, base=base, confidence=confidence)

    def _lift(self, estimator: str, correct_bias: bool, *, of_moment: bool) -> float:
        check_estimator(estimator, self.k)
        if not correct_bias:
            return 0.0
        return estimates.bias_to_remove(self.delta, self.k, estimator, of_moment=of_moment)

    def read(self) -> tuple[NDArray[np.float64] | None, float, float]:
        """The deviations (None when empty), total and highest possible entropy, at one moment."""
        sums, total = self.settled()
        deviations = estimates.deviations_of(sums, total, self.delta)
        weight = 0.0 if deviations is None else total / (1 << WEIGHT_BITS)
        return deviations, weight, most_nats(weight, whole=estimates.looks_whole(sums, total))

    def parameters(self) -> dict[str, Any]:
        return {"k": self.k, "delta": self.delta, "seed": self.seed}

    def related(self, base: float, confidence: float) -> dict[str, Estimate]:
        return {
            "renyi": self.entropy_of("renyi", base, confidence, "power", False),
            "tsallis": self.entropy_of("tsallis", base, confidence, "power", False),
            "moment": self.moment("power", confidence, False),
        }

    def body(self) -> bytes:
        """Only the bytes in which some sum has a digit are stored."""
        sums, total = self.settled()
        bits = functools.reduce(operator.or_, sums)
        dropped = max(0, (bits & -bits).bit_length() - 1) // 8
        sums = [value >> 8 * dropped for value in sums]
        width = max(map(int.bit_length, sums)) // 8 + 1
        stored_total = total.to_bytes(16, "little", signed=True)
        front = _FRONT.pack(self.seed, self.delta, self.k, dropped, width, stored_total)
        return front + b"".join(value.to_bytes(width, "little", signed=True) for value in sums)

    @classmethod
    def _parse(cls, body: memoryview) -> Self:
        if len(body) < _FRONT.size:
            raise ValueError("it has no parameters")
        seed, delta, k, dropped, width, total = _FRONT.unpack_from(body)
        if not 0 < width <= _MOST_BYTES - dropped or len(body) != _FRONT.size + k * width:
            raise ValueError("its length does not match its parameters")
        core = cls(k, delta, seed)
        sums = [value << 8 * dropped for value in read_integers(bytes(body[_FRONT.size :]), width)]
        Projections.__init__(core, core.delta, sums, read_integers(total, 16)[0])
        return core


@public("entrosketch")
class CompressedCounting(Sketch):
    """The frequency moment F(1 - delta) and the Rényi, Tsallis and Shannon entropies.

    Each distinct key costs k variates. The standard error of the Rényi entropy is
    sqrt((3 - 2 delta) / k) nats for any stream. `delta` is from 0, the Shannon limit, to 0.5.

    `estimator` is "power" (the paper's new one), "geometric", "harmonic", "minimum" or "mle".
    `correct_bias` removes the power estimator's bias of about 1.5 / k nats.
    """

    _core_class = ProjectionCore
    _core: ProjectionCore

    def __init__(
        self, k: int = DEFAULT_PROJECTIONS, delta: float = DEFAULT_DELTA, seed: int = 0
    ) -> None:
        self._core = ProjectionCore(k, delta, seed)

    @classmethod
    def for_error(
        cls,
        error: float,
        confidence: float = 0.95,
        *,
        base: float = 2,
        delta: float = DEFAULT_DELTA,
        seed: int = 0,
    ) -> Self:
        """The smallest sketch whose Rényi interval reaches at most `error` on each side."""
        unit = unit_of(base)
        nats = checked_positive("error", error) * math.log(base)
        k = projections_needed(nats, confidence, checked_sketch_delta(delta), proved=False)
        if k > MOST_PROJECTIONS:
            raise EntrosketchError(
                f"an error of {error:g} {unit} needs more than {MOST_PROJECTIONS:,} projections"
            )
        return cls(k, delta, seed)

    @property
    def k(self) -> int:
        """The number of projections."""
        return self._core.k

    @property
    def delta(self) -> float:
        """The projections are of order 1 - delta."""
        return self._core.delta

    def projections(self) -> NDArray[np.float64]:
        """The paper's x_j. They tend to F1 as delta goes to 0; `deviations` keeps the digits."""
        deviations, total, _ = self._core.read()
        if deviations is None:
            return np.zeros(self._core.k)
        scale: float = total * self.delta ** (self.delta / (1 - self.delta))
        return scale * (1 + self.delta * deviations)

    def deviations(self) -> NDArray[np.float64]:
        """The d_j of x_j = F1 delta^(delta/alpha) (1 + delta d_j); zeros for an empty sketch."""
        deviations = self._core.read()[0]
        return np.zeros(self._core.k) if deviations is None else deviations

    def moment(
        self, estimator: str = "power", confidence: float = 0.95, *, correct_bias: bool = False
    ) -> Estimate:
        """F(alpha), the sum of every key's weight to the power alpha = 1 - delta."""
        return self._core.moment(estimator, confidence, correct_bias)

    def renyi(
        self,
        base: float = 2,
        confidence: float = 0.95,
        *,
        estimator: str = "power",
        correct_bias: bool = False,
    ) -> Estimate:
        """The Rényi entropy of order 1 - delta."""
        return self._core.entropy_of("renyi", base, confidence, estimator, correct_bias)

    def tsallis(
        self,
        base: float = 2,
        confidence: float = 0.95,
        *,
        estimator: str = "power",
        correct_bias: bool = False,
    ) -> Estimate:
        """The Tsallis entropy of order 1 - delta, over log(base) so that it tends to Shannon's.

        `base=math.e` gives the paper's definition.
        """
        return self._core.entropy_of("tsallis", base, confidence, estimator, correct_bias)

    def entropy(
        self,
        base: float = 2,
        confidence: float = 0.95,
        *,
        estimator: str = "power",
        correct_bias: bool = False,
    ) -> Estimate:
        """The Shannon entropy of the keys' shares of the total. An empty sketch gives 0.

        The value is the Rényi estimate, which is too high by about delta Var(log p) / 2. The
        interval allows for the most that this can be, so above delta = 0.001 it widens quickly.
        """
        return self._core.entropy_of("shannon", base, confidence, estimator, correct_bias)


def checked_sketch_delta(delta: float) -> float:
    if not isinstance(delta, Real):
        raise TypeError(f"delta must be a number, not {type(delta).__name__}")
    if not 0 <= delta <= MOST_DELTA:
        raise EntrosketchError(f"delta must be from 0 to {MOST_DELTA}, not {delta}")
    return abs(float(delta))  # -0.0 would be stored as other bytes
