"""Every loss is the same amount."""

import numpy as np

from pertq import Family, between, hookimpl
from pertq.formulas import Array, Parameters


@hookimpl
def severity_family() -> Family:
    return Family(
        "constant",
        {"x": between(0, np.inf, "[)")},
        summary="always x",
        example="constant(1000)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return 1.0 * (x >= p.x)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return 0.0 * (x >= p.x)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return 1.0 * (x < p.x)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.x + 0 * q


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> list[Array]:
    return [(p.x / x) ** k for k in range(1, order + 1)]


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return p.x


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return p.x, p.x


@hookimpl
def severity_atoms(p: Parameters) -> list[tuple[Array, Array]]:
    return [(p.x, 1.0)]
