"""F(x) = erfc(sqrt(c / 2x)): stable with index 1/2, so sums have a closed form."""

import numpy as np
from scipy import special

from pertq import Family, hookimpl, positive
from pertq.formulas import (
    Array,
    Parameters,
    from_log_derivatives,
    log_derivatives,
    or_fallback,
    power_derivatives,
)


@hookimpl
def severity_family() -> Family:
    return Family(
        "levy", {"c": positive(default=1.0)}, summary="F(x) = erfc(sqrt(c/2x))", example="levy(1)"
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return special.erfc(np.sqrt(p.c / (2 * x)))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    y = p.c / (2 * x)
    return np.sqrt(y / np.pi) * np.exp(-y) / x


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return special.erf(np.sqrt(p.c / (2 * x)))


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.c / 2 / special.erfinv(q) ** 2


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    y = p.c / (2 * x)
    pairs = zip(log_derivatives(order), power_derivatives(-1.0, order), strict=True)
    return from_log_derivatives([-1.5 * of_log - y * of_inverse for of_log, of_inverse in pairs])


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    y = p.c / (2 * x)
    edge = np.sqrt(y / np.pi) / special.erfcx(np.sqrt(y))
    moments = [1.0]
    for k in range(1, order + 1):
        moments.append((edge - y * moments[-1]) / (k - 0.5))
    return or_fallback(moments[1:], y < 5)  # the recurrence magnifies rounding by exp(y)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return np.inf


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, np.inf
