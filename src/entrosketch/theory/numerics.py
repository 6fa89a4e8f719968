"""Small functions that keep their digits as delta goes to 0, and other numerical tools.

Every interval of CompressedCounting and every `plan` needs the root finder. Importing SciPy's would
add about 0.4 s to those commands, so it is written here.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Function = Callable[..., Any]

# Below this, a product with delta could underflow, and the limit at 0 is right to every digit.
NEGLIGIBLE_DELTA = 1e-100


def log1p_over(delta: float, x: ArrayLike) -> Floats:
    """log(1 + delta x) / delta, which is x at delta = 0."""
    x = np.asarray(x, dtype=float)
    return x if delta < NEGLIGIBLE_DELTA else np.log1p(delta * x) / delta


def expm1_over(delta: float, x: ArrayLike) -> Floats:
    """(exp(delta x) - 1) / delta, which is x at delta = 0."""
    x = np.asarray(x, dtype=float)
    return x if delta < NEGLIGIBLE_DELTA else np.expm1(delta * x) / delta


@functools.cache
def gauss_legendre() -> tuple[Floats, Floats]:
    """Nodes and weights for a mean over (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    return (nodes + 1) / 2, weights / 2


def log_gamma_slope(x: float, step: float) -> float:
    """(log Γ(x + step) - log Γ(x)) / step, for |step| up to about x/2.

    Subtracting the two logarithms is what loses the geometric mean at small delta. The mean of
    the derivative subtracts nothing.
    """
    from scipy.special import digamma

    nodes, weights = gauss_legendre()
    return float(weights @ digamma(x + step * nodes))


def solve_increasing(f: Callable[[float], float], start: float, step: float) -> float:
    """Where the increasing function `f` crosses 0, searching outward from `start`.

    SciPy could find it, but its `optimize` takes 0.4 s to load. That would double the time of
    `plan`, and of a small run of Compressed Counting, and those are all that need a root.
    """
    a, f_a = start, f(start)
    step = -step if f_a > 0 else step
    b, f_b = a + step, f(a + step)
    tolerance = abs(step) * 1e-9
    while (f_a > 0) == (f_b > 0):
        step *= 2
        if not math.isfinite(b + step):
            raise ArithmeticError("the function has no root")
        a, f_a, b, f_b = b, f_b, b + step, f(b + step)
    # False position. Halving the value at an end that stays put is the Illinois rule.
    for _ in range(200):
        if f_b == 0 or abs(b - a) <= tolerance + 1e-15 * abs(b):
            break
        c = b - (b - a) * (f_b / (f_b - f_a))
        f_c = f(c)
        a, f_a = (a, f_a / 2) if (f_c > 0) == (f_b > 0) else (b, f_b)
        b, f_b = c, f_c
    return b


def elementwise(*, whole: str | None = None, results: int = 1) -> Callable[[Function], Function]:
    """Lets a function of single numbers take arrays of them, as NumPy's own functions do.

    Array arguments are broadcast together, and each of the `results` becomes an array.
    The argument named `whole` is one that the function already takes an array for.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def each(*args: Any, **kwargs: Any) -> Any:
            given = signature.bind(*args, **kwargs).arguments
            arrays = {name: np.asarray(value) for name, value in given.items() if np.ndim(value)}
            if arrays.keys() <= {whole}:
                return function(*args, **kwargs)
            points = np.broadcast(*arrays.values())
            columns = (np.broadcast_to(array, points.shape).ravel() for array in arrays.values())
            rows = zip(*(column.tolist() for column in columns), strict=True)
            values = [function(**given | dict(zip(arrays, row, strict=True))) for row in rows]
            table = np.moveaxis(np.reshape(values, (*points.shape, results)), -1, 0)
            return tuple(table) if results > 1 else table[0]

        return each

    return decorate
