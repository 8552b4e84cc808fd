"""S(x) = exp(-(x / scale)^shape)."""

import numpy as np
from scipy import special

from pertq import Family, hookimpl, positive
from pertq.formulas import (
    Array,
    Parameters,
    from_log_derivatives,
    log_derivatives,
    mean_or_inf,
    or_fallback,
    power_derivatives,
)


def _hazard(x: Array, p: Parameters) -> Array:
    return (x / p.scale) ** p.shape


@hookimpl
def severity_family() -> Family:
    return Family(
        "weibull",
        {"shape": positive(), "scale": positive()},
        summary="S(x) = exp(-(x/scale)^shape)",
        example="weibull(0.5, 1000)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return -np.expm1(-_hazard(x, p))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    hazard = np.minimum(_hazard(x, p), 1e300)
    return hazard * np.exp(-hazard) * p.shape / x


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return np.exp(-_hazard(x, p))


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.scale * (-np.log(q)) ** (1 / p.shape)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    hazard = _hazard(x, p)
    pairs = zip(log_derivatives(order), power_derivatives(p.shape, order), strict=True)
    return from_log_derivatives([(p.shape - 1) * a - hazard * b for a, b in pairs])


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    hazard = _hazard(x, p)
    moments = []
    for k in range(1, order + 1):
        power = k / p.shape
        whole = np.exp(special.gammaln(1 + power) - power * np.log(hazard))
        moments.append(whole * special.gammainc(1 + power, hazard) / -np.expm1(-hazard))
    return or_fallback(moments)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return mean_or_inf(p.scale * special.gamma(1 + 1 / p.shape))


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, np.inf
