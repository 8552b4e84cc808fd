"""Numerical stand-ins for a frequency's optional hooks, built on its MGF."""

from typing import Protocol

import numpy as np

from pertq.errors import AccuracyError
from pertq.numerics.arrays import EPS, Array, shape_of
from pertq.numerics.roots import first_crossing

_POINTS = 128


class Count(Protocol):
    """What the fallbacks need from a frequency."""

    shape: tuple[int, ...]

    def log_pgf(self, u: Array) -> Array: ...


def mgf_inverse(freq: Count, value: Array) -> Array:
    target = np.log(value)
    u = first_crossing(lambda u: np.log(target / freq.log_pgf(u).clip(max=-1e-300)), 1e-3, high=1.0)
    return np.log1p(-u)


def log_pgf_taylor(freq: Count, u: Array, order: int) -> list[Array]:
    """Cauchy's integral, on the widest circle on which the logarithm proves analytic."""
    shape = np.broadcast_shapes(shape_of(u), freq.shape)
    powers = np.arange(_POINTS).reshape(-1, *[1] * len(shape))
    circle = np.exp(2j * np.pi * powers / _POINTS)
    centre = freq.log_pgf(u)
    result = np.full((order, *shape), np.nan)
    for radius in 0.45 * 0.6 ** np.arange(60):
        logs = freq.log_pgf(u - radius * circle) + np.zeros(shape)
        logs = logs.real + 1j * np.unwrap(logs.imag, axis=0)
        spectrum = np.fft.fft(logs, axis=0).real / _POINTS
        noise = 100 * EPS * (1 + abs(logs).max(axis=0) + abs(spectrum[1]) / radius)
        # A pole or a zero inside the circle shows as negative powers, or moves the mean.
        analytic = (abs(spectrum[_POINTS // 2 :]).max(axis=0) < noise) & (
            abs(spectrum[0] - centre) < 10 * noise
        )
        spectrum = np.where(abs(spectrum) > noise / 100, spectrum, 0.0)
        coefficients = (spectrum / radius**powers)[1 : order + 1]
        result = np.where(analytic & np.isnan(result), coefficients, result)
        if not np.isnan(result).any():
            return list(result)
    raise AccuracyError(
        f"the MGF of {freq} is not smooth enough near s = 0 to be differentiated; "
        "it must be finite for some s > 0"
    )
