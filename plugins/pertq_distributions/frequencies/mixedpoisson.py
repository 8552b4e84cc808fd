"""Poisson, with a rate that is drawn from a severity once a period."""

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from pertq import Family, hookimpl, nested
from pertq.formulas import Array, Parameters, log1p, once

_MANY = 2000  # values of u at once, as on a lattice, from which a table of counts is quicker
_HIGHEST_RATE = 100.0  # beyond it that table is too long
_LEAST_PGF = 1e-3  # below it the table would lose the digits of the logarithm


@once
def _as_gamma(p: Parameters) -> tuple[Array, Array] | None:
    """The mean and 1/shape of a rate that is gamma; a constant one has 0 for the latter."""
    name, parameters = p.sev.name, p.sev.parameters
    if name == "gamma":
        return p.sev.mean(), 1 / parameters["shape"]
    if name == "exponential" and list(parameters) == ["mean"]:
        return p.sev.mean(), 1.0
    low, high = p.sev.support()
    return (low, 0.0) if np.all(low == high) else None


@once
def _chances_beyond(p: Parameters) -> Array | None:
    """P(N > k) up to where it is negligible, for one rate with a modest upper bound."""
    high = p.sev.support()[1]
    if p.sev.shape or not high <= _HIGHEST_RATE:
        return None
    size = int(high + 9 * high**0.5 + 12)
    # They are the coefficients of (1 - pgf) / u in powers of z = 1 - u, so an FFT around the unit
    # circle finds them. Half a step keeps it off u = 0.
    angles = 2j * np.pi * (np.arange(size) + 0.5) / size
    u = -special.expm1(angles)
    sums = np.fft.fft(-special.expm1(p.sev.log_laplace(u)) / u) / size
    return (sums * np.exp(-angles[0] * np.arange(size))).real


def _from_table(u: Array, p: Parameters, beyond: Array) -> Array:
    less_one = -u * polynomial.polyval(1 - u, beyond)
    logs = special.log1p(less_one)
    if (rest := ~((abs(1 + less_one) > _LEAST_PGF) & (abs(1 - u) < 1 + 1e-9))).any():
        logs[rest] = p.sev.log_laplace(u[rest])
    return logs


@hookimpl
def frequency_family() -> Family:
    return Family(
        "mixedpoisson",
        {"sev": nested()},
        summary="Poisson, with a rate drawn from any severity",
        example="mixedpoisson(pert(2, 5, 20))",
    )


@hookimpl
def frequency_mgf(s: Array, p: Parameters) -> Array:
    return np.exp(frequency_log_pgf(-special.expm1(s), p))


@hookimpl
def frequency_log_pgf(u: Array, p: Parameters) -> Array:
    if gamma := _as_gamma(p):
        mean, contagion = gamma
        return -log1p(contagion * mean * u) / contagion if np.any(contagion) else -mean * u
    if p.sev.name == "levy":
        return -np.sqrt(2 * p.sev.parameters["c"] * u)
    if np.size(u) >= _MANY and (beyond := _chances_beyond(p)) is not None:
        return _from_table(u, p, beyond)
    return p.sev.log_laplace(u)


@hookimpl
def frequency_panjer_class(p: Parameters) -> Array:
    return _as_gamma(p) or NotImplemented


@hookimpl
def frequency_cumulants(p: Parameters) -> tuple[Array, Array, Array]:
    if gamma := _as_gamma(p):
        mean, contagion = gamma
        variance, third = contagion * mean**2, 2 * contagion**2 * mean**3
    else:
        mean, variance, third = p.sev.cumulants()
    return mean, mean + variance, mean + 3 * variance + third
