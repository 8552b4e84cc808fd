"""Every amount between `low` and `high` is equally likely."""

import numpy as np

from pertq import Family, between, hookimpl, positive
from pertq.formulas import Array, Parameters


@hookimpl
def severity_family() -> Family:
    return Family(
        "uniform",
        {"low": between(0, np.inf, "[)"), "high": positive()},
        summary="equally likely anywhere from low to high",
        example="uniform(1000, 5000)",
        rules={"low must be below high": lambda p: p.low < p.high},
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return (x - p.low) / (p.high - p.low)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return np.ones_like(x) / (p.high - p.low)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return (p.high - x) / (p.high - p.low)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.high - q * (p.high - p.low)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    return [0 * x] * order


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> list[Array]:
    ratio, powers, moments = p.low / x, 1.0, []
    for k in range(1, order + 1):
        powers = 1 + ratio * powers
        moments.append(powers / (k + 1))
    return moments


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return p.low / 2 + p.high / 2


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return p.low, p.high
