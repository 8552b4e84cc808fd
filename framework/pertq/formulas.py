"""Helpers for the hooks of a plugin. The built-in families use nothing else."""

from collections.abc import Callable, Sequence
from math import factorial
from typing import Any, NamedTuple, TypeAlias, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from pertq.errors import AccuracyError
from pertq.numerics import power_series
from pertq.numerics.arrays import every, some

__all__ = [
    "Array",
    "Parameters",
    "Piece",
    "from_log_derivatives",
    "log1p",
    "log_derivatives",
    "mean_or_inf",
    "once",
    "or_fallback",
    "power_derivatives",
    "times_log1p",
    "to_log_derivatives",
]

Array: TypeAlias = Any  # a NumPy array or scalar
Parameters: TypeAlias = Any  # the parameters as attributes

_Result = TypeVar("_Result")


class Piece(NamedTuple):
    """A part of a wrapper's loss: shift + factor X, for X of `sev` with lower < X <= upper.

    Attributes:
        closed: X = lower is included too.
        chance: the probability of the piece. By default it is that of X lying in the range.
        factor: not negative. A plain 0 makes the piece an atom at `shift`.
    """

    sev: Any
    lower: Array = -1.0
    upper: Array = np.inf
    closed: bool = False
    chance: Array = None
    factor: Array = 1.0
    shift: Array = 0.0


class Partly(NamedTuple):
    """What `or_fallback` returns where only some of the values are good."""

    values: Array
    good: Array


def once(derive: Callable[[Parameters], _Result]) -> Callable[[Parameters], _Result]:
    """Decorates a function of `p`, to run once for a distribution and not once for each call."""
    # Weak keys, unlike `functools.cache`, let a large batch be freed with its distribution.
    known: WeakKeyDictionary[Parameters, _Result] = WeakKeyDictionary()

    def remembered(p: Parameters) -> _Result:
        if p not in known:
            known[p] = derive(p)
        return known[p]

    return remembered


def _through(
    function: Callable[[list[Array]], list[Array]], values: Sequence[Array]
) -> list[Array]:
    """A function of power series, applied to derivatives from the first on."""
    series = function([1.0, *(value * (1 / factorial(k)) for k, value in enumerate(values, 1))])
    return [term * float(factorial(k)) for k, term in enumerate(series[1:], 1)]


def from_log_derivatives(logs: Sequence[Array]) -> list[Array]:
    """f^(k) / f for k = 1, 2, ..., from the derivatives of log f."""
    return _through(power_series.exp, logs)


def to_log_derivatives(ratios: Sequence[Array]) -> list[Array]:
    """The inverse of `from_log_derivatives`."""
    return _through(power_series.log, ratios)


def power_derivatives(power: Array, order: int) -> list[Array]:
    """The derivatives of y^power at y = 1."""
    derivatives = [power]
    for k in range(1, order):
        derivatives.append(derivatives[-1] * (power - k))
    return derivatives


def log_derivatives(order: int) -> list[float]:
    """The derivatives of log y at y = 1."""
    return [1.0, *power_derivatives(-1.0, order)][:order]


def or_fallback(values: Array, accurate: Array = True) -> Array:
    """A hook's result where it is `accurate`; the fallback then fills in the other elements.

    A list is taken to be of censored moments, which must also be in the range of a float.
    """
    if isinstance(values, list):
        accurate = accurate & (values[-1] > 0) & (values[-1] < np.inf)
    if every(accurate):
        return values
    return Partly(values, accurate) if some(accurate) else NotImplemented


def mean_or_inf(mean: Array, finite: Array = True) -> Array:
    """`mean` where it is `finite`. An overflow there must not pass for an infinite mean."""
    if np.any(finite & (mean == np.inf)):
        raise AccuracyError("the mean is finite but too large for a float; use the quantile")
    return np.where(finite, mean, np.inf)


def log1p(z: Array) -> Array:
    """log(1 + z) with the digits of a small complex z, which NumPy's own loses."""
    if z.dtype.kind != "c" or z.size < 400:
        return special.log1p(z)
    x, y = z.real, z.imag
    result = np.empty_like(z)
    shifted = 1 + x
    excess = (1 + shifted) * x + y * y
    np.multiply(np.log1p(excess), 0.5, out=result.real)
    np.arctan2(y, shifted, out=result.imag)
    if excess.min() < -0.9:
        near_zero = excess < -0.9
        result[near_zero] = np.log(1 + z[near_zero])
    return result


def times_log1p(n: Array, z: Array) -> Array:
    """n log(1 + z), with 0 log 0 = 0."""
    result = n * log1p(z)
    if np.isnan(result.sum()):
        return np.where(z == -1, np.where(n == 0, 0.0, -np.inf), result)
    return result
