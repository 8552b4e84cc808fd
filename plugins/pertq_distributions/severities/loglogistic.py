"""S(x) = 1 / (1 + (x / scale)^shape): the Burr distribution with d = 1."""

from types import SimpleNamespace

import numpy as np

from pertq import Family, hookimpl, positive
from pertq.formulas import Array, Parameters
from pertq_distributions.severities import burr


def _as_burr(p: Parameters) -> Parameters:
    return SimpleNamespace(c=p.shape, d=1.0, scale=p.scale)


@hookimpl
def severity_family() -> Family:
    return Family(
        "loglogistic",
        {"shape": positive(), "scale": positive()},
        summary="S(x) = 1/(1 + (x/scale)^shape)",
        example="loglogistic(1.5, 1000)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return 1 / (1 + (p.scale / x) ** p.shape)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return burr.severity_pdf(x, _as_burr(p))


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return 1 / (1 + (x / p.scale) ** p.shape)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return burr.severity_isf(q, _as_burr(p))


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    return burr.severity_pdf_derivatives(x, order, _as_burr(p))


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    return burr.severity_censored_moments(x, order, _as_burr(p))


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return burr.severity_mean(_as_burr(p))


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, np.inf
