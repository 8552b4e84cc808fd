"""The hooks that `empirical` and `discrete` share: searches in sorted values, and running sums."""

import numpy as np

from pertq import hookimpl
from pertq.formulas import Array, Parameters, once

__all__ = [
    "severity_cdf",
    "severity_censored_moments",
    "severity_isf",
    "severity_mean",
    "severity_pdf",
    "severity_sf",
    "severity_support",
    "severity_table",
]

_ROUNDING = 8 * np.finfo(float).eps  # of a running sum of weights
_BAND = 32  # values within a factor 2^32 share a unit, so that their 20th powers stay in range


class _Table:
    """`below[i]` is the chance of the first i values, and `above[i]` that of the others."""

    def __init__(self, p: Parameters) -> None:
        weights = getattr(p, "weights", None)
        if weights is None:
            values, sums = np.unique(p.values, return_counts=True)
        else:
            values, places = np.unique(p.values, return_inverse=True)
            # A power of two keeps the sum in range and changes no digit.
            sums = np.bincount(places, np.ldexp(weights, -np.frexp(weights.max())[1]))
        self.values, sums = values[sums > 0] + 0.0, sums[sums > 0]
        rising, falling = np.cumsum(sums), np.cumsum(sums[::-1])
        self.chances = sums / sums.sum()
        self.below = np.r_[0.0, rising / rising[-1]]
        self.from_top = np.r_[0.0, falling / falling[-1]]  # rising, for a search
        self.above = self.from_top[::-1]
        self.values.flags.writeable = self.chances.flags.writeable = False
        self._power_sums: dict[tuple[float, int], Array] = {}

    def count_up_to(self, x: Array) -> Array:
        return self.values.searchsorted(x, "right")

    def power_sums(self, unit: float, power: int) -> Array:
        """The running sum of chance × (value / unit)^power over the values up to the unit."""
        if (unit, power) not in self._power_sums:
            count = self.count_up_to(unit)
            terms = self.chances[:count] * (self.values[:count] / unit) ** power
            self._power_sums[unit, power] = np.r_[0.0, np.cumsum(terms)]
        return self._power_sums[unit, power]


_table = once(_Table)


@hookimpl
def severity_table(p: Parameters) -> tuple[Array, Array]:
    return _table(p).values, _table(p).chances


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return _table(p).below[_table(p).count_up_to(x)]


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return np.zeros(np.shape(x))[()]


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return _table(p).above[_table(p).count_up_to(x)]


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    table = _table(p)
    passed = table.from_top.searchsorted(q * (1 + _ROUNDING), "right")
    return table.values[np.maximum(len(table.values) - passed, 0)]


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> list[Array]:
    table, points = _table(p), np.ravel(x)
    counts, top = np.maximum(table.count_up_to(points), 1), table.values[-1]
    largest = table.values[counts - 1]
    bands = np.floor((np.log2(top) - np.log2(largest)) / _BAND - 1e-9).clip(0)
    moments = np.zeros((order, len(points)))
    for band in np.unique(bands[largest > 0]):
        unit, own = np.ldexp(top, -_BAND * int(band)), bands == band
        for k in range(1, order + 1):
            moments[k - 1, own] = table.power_sums(unit, k)[counts[own]] * (unit / points[own]) ** k
    return list((moments / table.below[counts]).reshape(order, *np.shape(x)))


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return np.sum(_table(p).values * _table(p).chances)


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return _table(p).values[0], _table(p).values[-1]
