"""S(x) = (scale / x)^a above `scale`."""

import numpy as np
from scipy import special

from pertq import Family, hookimpl, positive
from pertq.formulas import Array, Parameters, mean_or_inf, power_derivatives


@hookimpl
def severity_family() -> Family:
    return Family(
        "pareto",
        {"a": positive(), "scale": positive(default=1.0)},
        summary="S(x) = (scale/x)^a above scale",
        example="pareto(1.2, 20000)",
        lower_end="scale",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return -np.expm1(-p.a * np.log(x / p.scale))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return p.a / x * severity_sf(x, p)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return np.exp(p.a * np.log(p.scale / x))  # quicker than the power


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.scale * np.exp(np.log(q) / -p.a)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    return power_derivatives(-p.a - 1, order)


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    # exprel passes smoothly through k = a, where the moment turns logarithmic.
    span = np.log(x / p.scale)
    scale = 1 / special.exprel(-p.a * span)
    return [
        np.exp(-np.minimum(k, p.a) * span) * special.exprel(-abs(k - p.a) * span) * scale
        for k in range(1, order + 1)
    ]


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return mean_or_inf(p.a * p.scale / (p.a - 1), p.a > 1)


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return p.scale, np.inf
