"""What a sketch answers with, and the units it answers in."""

import math
import operator
from collections.abc import Callable
from dataclasses import asdict, dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, TypeVar

import numpy as np

from entrosketch.common.checks import checked_confidence
from entrosketch.common.pickling import public
from entrosketch.errors import EntrosketchError

_UNITS = {2: "bits", math.e: "nats", 10: "hartleys"}

Result = TypeVar("Result")


def _on_values(
    operation: Callable[[float, float], Result], *, reflected: bool = False, any_unit: bool = False
) -> Callable[["Estimate", "Estimate | float"], Result]:
    """An operator of Estimate. Adding or comparing bits and nats is surely a mistake."""

    def method(self: "Estimate", other: Any) -> Any:
        if isinstance(other, Estimate):
            if not any_unit and self.unit and other.unit and self.unit != other.unit:
                raise EntrosketchError(f"one is in {self.unit} and the other in {other.unit}")
            other = other.value
        elif not isinstance(other, Real):
            return NotImplemented
        return operation(other, self.value) if reflected else operation(self.value, other)

    return method


@public("entrosketch")
@dataclass(frozen=True)
class Estimate:
    """A value, and an interval that holds the truth with about the stated confidence.

    Arithmetic, ordering, `round` and NumPy's functions use the value alone, and give plain
    numbers. `==` compares every field, so an Estimate never equals a number.
    """

    value: float
    low: float
    high: float
    exact: bool
    unit: str
    confidence: float

    def to_dict(self) -> dict[str, Any]:
        """Every field, ready for JSON. An infinite number is None."""
        return {
            name: finite_or_none(held) if isinstance(held, float) else held
            for name, held in asdict(self).items()
        }

    def __float__(self) -> float:
        return self.value

    def __int__(self) -> int:
        return int(self.value)

    def __round__(self, digits: int | None = None) -> float:
        return round(self.value, digits)

    def __neg__(self) -> float:
        return -self.value

    def __pos__(self) -> float:
        return self.value

    def __abs__(self) -> float:
        return abs(self.value)

    __lt__, __le__ = _on_values(operator.lt), _on_values(operator.le)
    __gt__, __ge__ = _on_values(operator.gt), _on_values(operator.ge)
    __add__ = __radd__ = _on_values(operator.add)
    __sub__, __rsub__ = _on_values(operator.sub), _on_values(operator.sub, reflected=True)
    __mul__ = __rmul__ = _on_values(operator.mul, any_unit=True)
    __truediv__ = _on_values(operator.truediv, any_unit=True)
    __rtruediv__ = _on_values(operator.truediv, reflected=True)
    __pow__ = _on_values(operator.pow, any_unit=True)
    __rpow__ = _on_values(operator.pow, reflected=True)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        kind = object if ufunc in (np.equal, np.not_equal) else float
        plain = (np.array(x, kind) if isinstance(x, Estimate) else x for x in inputs)
        return getattr(ufunc, method)(*plain, **options)

    def __format__(self, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)

    def __str__(self) -> str:
        shown = f"{self.value:.6g} {self.unit}".rstrip()
        if self.exact:
            return f"{shown} (exact)"
        return f"{shown} ({self.confidence * 100:g}% interval {self.low:.6g} to {self.high:.6g})"


def entropy_fields(entropy: Estimate) -> dict[str, object]:
    """An entropy as every command's JSON gives it."""
    fields = {"entropy": entropy.value, "low": entropy.low, "high": entropy.high}
    return fields | {"unit": entropy.unit, "exact": entropy.exact, "confidence": entropy.confidence}


def finite_or_none(number: float) -> float | None:
    """JSON has no infinity."""
    return number if math.isfinite(number) else None


def unit_of(base: float) -> str:
    if not 1 < base < math.inf:
        raise EntrosketchError(f"base must be above 1, not {base}")
    return _UNITS.get(base) or f"base-{base:g} digits"


@lru_cache(maxsize=16)
def normal_reach(confidence: float) -> float:
    """How many standard deviations a two-sided normal interval reaches on each side."""
    from statistics import NormalDist

    checked_confidence(confidence)
    return -NormalDist().inv_cdf((1 - confidence) / 2)


def most_nats(total: float, *, whole: bool) -> float:
    """The highest possible entropy: no more keys than hashes, nor than a total of whole weights."""
    return math.log(max(total, 1) if whole else 2.0**64)


def from_nats(
    value: float, low: float, high: float, *, base: float, confidence: float, exact: bool = False
) -> Estimate:
    """An entropy in the caller's unit. Nothing in it is below +0.0."""
    unit = unit_of(base)
    checked_confidence(confidence)
    scale = math.log(base)
    value, low, high = [float(nats) / scale if nats > 0 else 0.0 for nats in (value, low, high)]
    return Estimate(value, low, high, exact, unit, confidence)
