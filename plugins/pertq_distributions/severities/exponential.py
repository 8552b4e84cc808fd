"""S(x) = exp(-x / mean)."""

from types import SimpleNamespace

import numpy as np

from pertq import Family, hookimpl, positive
from pertq.formulas import Array, Parameters
from pertq_distributions.severities import gamma


@hookimpl
def severity_family() -> Family:
    return Family(
        "exponential",
        {"mean": positive()},
        summary="S(x) = exp(-x/mean); the mean, not the rate",
        example="exponential(1000)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return -np.expm1(-x / p.mean)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return np.exp(-x / p.mean) / p.mean


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return np.exp(-x / p.mean)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return -p.mean * np.log(q)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    return [(-x / p.mean) ** k for k in range(1, order + 1)]


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    return gamma.severity_censored_moments(x, order, SimpleNamespace(shape=1.0, scale=p.mean))


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return p.mean


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, np.inf
