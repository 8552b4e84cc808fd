"""The generating function of the counts, for the many points of a lattice.

Outside the Panjer class a value may need a quadrature of its own. A power series then takes its
place, whose coefficients come from a few values on a circle around all the points.
"""

from collections.abc import Callable, Sequence
from math import isqrt, prod
from typing import NamedTuple

import numpy as np

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.methods.cells import Cells
from pertq.numerics.arrays import Array, Complexes, Floats
from pertq.numerics.threads import serial_blas

_TERMS = 2 ** np.arange(5, 14)
_PIECE = 1024  # points at a time, whose powers stay in cache
_TOLERANCE = 1e-12  # of the greatest value
_BETWEEN = (5**0.5 - 1) / 2  # of a step around the circle: no term that wraps around hides there


class _Series(NamedTuple):
    """E[z^N] for |z| <= radius, as exp(log_scale) times a polynomial in z / radius."""

    radius: float
    log_scale: float
    coefficients: Floats

    def polynomial(self, z: Complexes) -> Complexes:
        w = np.ravel(z) / self.radius
        with serial_blas():
            pieces = [self._at(w[i : i + _PIECE]) for i in range(0, len(w), _PIECE)]
        return np.concatenate(pieces).reshape(np.shape(z))

    def _at(self, w: Complexes) -> Array:
        """Paterson and Stockmeyer's scheme, in which one matrix product does most of the work."""
        width = 2 ** isqrt(len(self.coefficients) - 1).bit_length()
        powers = np.empty((width, len(w)), complex)
        powers[0] = 1
        for n in range(1, width):
            np.multiply(powers[n - 1], w, out=powers[n])
        parts = (self.coefficients.reshape(-1, width) @ powers.view(float)).view(complex)
        stride, value = powers[-1] * w, parts[-1]
        for part in parts[-2::-1]:
            value *= stride
            value += part
        return value


def _series(freq: FrequencyKernel, radius: float, points: int) -> _Series | None:
    """None where the count has a closed form, or needs too many terms."""
    if freq.panjer_class() or not 0 < radius <= 1:
        return None
    for count in _TERMS[(min(freq.usual(), 1000) < _TERMS) & (points > 8 * _TERMS)].tolist():
        z = radius * np.exp(-2j * np.pi / count * np.append(np.arange(count // 2 + 1), _BETWEEN))
        logs = freq.log_pgf(1 - z)
        values = np.exp(logs - logs[0].real)
        series = _Series(radius, logs[0].real, np.fft.irfft(values[:-1]))
        # If the later half of the terms is that small, those after them are lost in rounding.
        missed = np.append(series.coefficients[count // 2 :], series.polynomial(z[-1]) - values[-1])
        if abs(missed).max() < _TOLERANCE:
            return series
    return None


def generating_function(
    cells: Cells, least: Sequence[float], points: int
) -> Callable[[Sequence[Array], Array], Array]:
    """(u, shift) -> exp(shift) E[prod (1 - u_i)^N_i], wherever |1 - u_i| <= 1 - least_i.

    It will be asked for this many `points` in all.
    """
    if cells.contagion:
        return lambda u, shift: np.exp(cells.log_pgf(cells.each, u) + shift)
    each = [_series(cell.freq, 1 - u, points) for cell, u in zip(cells.each, least, strict=True)]

    def at(u: Sequence[Array], shift: Array) -> Array:
        exponent, factors = shift, []
        for cell, series, own in zip(cells.each, each, u, strict=True):
            exponent = exponent + (series.log_scale if series else cell.freq.log_pgf(own))
            factors += [series.polynomial(1 - own)] if series else []
        return prod(factors, start=np.exp(exponent))

    return at
