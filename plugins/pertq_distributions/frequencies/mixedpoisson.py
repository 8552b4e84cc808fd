"""Poisson, with a rate that is drawn from a severity once a period."""

import numpy as np
from scipy import special

from pertq import Family, hookimpl, nested
from pertq.formulas import Array, Parameters, log1p, once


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
