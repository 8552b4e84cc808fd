"""The Pareto that starts at 0: S(x) = (1 + x / scale)^(-a)."""

from types import SimpleNamespace

import numpy as np

from pertq import Family, hookimpl, positive
from pertq.formulas import Array, Parameters, mean_or_inf, power_derivatives
from pertq_distributions.severities import gpd


@hookimpl
def severity_family() -> Family:
    return Family(
        "lomax",
        {"a": positive(), "scale": positive(default=1.0)},
        summary="S(x) = (1 + x/scale)^(-a), the Pareto that starts at 0",
        example="lomax(1.5, 1000)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return -np.expm1(-p.a * np.log1p(x / p.scale))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return p.a / (x + p.scale) * severity_sf(x, p)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return np.exp(-p.a * np.log1p(x / p.scale))


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.scale * np.expm1(np.log(q) / -p.a)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    share = x / (x + p.scale)
    return [d * share**k for k, d in enumerate(power_derivatives(-p.a - 1, order), 1)]


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    twin = SimpleNamespace(xi=1 / p.a, scale=p.scale / p.a, loc=0.0)
    return gpd.severity_censored_moments(x, order, twin)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return mean_or_inf(p.scale / (p.a - 1), p.a > 1)


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, np.inf
