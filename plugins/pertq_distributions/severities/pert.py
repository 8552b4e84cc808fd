"""The beta distribution of a three-point estimate: least, most likely and greatest loss."""

from math import comb

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl
from pertq.formulas import Array, Parameters, from_log_derivatives, log_derivatives, or_fallback
from pertq_distributions.severities.beta import share_exceeded, share_moments
from pertq_distributions.severities.triangular import IN_ORDER, THREE_POINTS


def _beta(p: Parameters) -> tuple[Array, Array, Array]:
    """The two shapes, and the width of the support."""
    width = p.high - p.low
    return 1 + p.shape * (p.mode - p.low) / width, 1 + p.shape * (p.high - p.mode) / width, width


@hookimpl
def severity_family() -> Family:
    return Family(
        "pert",
        THREE_POINTS | {"shape": between(0, np.inf, "[)", default=4.0)},
        summary="a beta from low to high with its peak at mode; a larger shape narrows it",
        example="pert(1000, 2000, 9000)",
        rules=IN_ORDER,
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    a, b, width = _beta(p)
    return special.betainc(a, b, np.clip((x - p.low) / width, 0, 1))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    a, b, width = _beta(p)
    logs = special.xlogy(a - 1, (x - p.low) / width) + special.xlogy(b - 1, (p.high - x) / width)
    return np.exp(logs - special.betaln(a, b)) / width


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    a, b, width = _beta(p)
    return special.betainc(b, a, np.clip((p.high - x) / width, 0, 1))


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    a, b, width = _beta(p)
    return np.minimum(p.low + width * share_exceeded(a, b, q), p.high)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    a, b, _ = _beta(p)
    left, right = np.where(a > 1, x / (x - p.low), 0.0), np.where(b > 1, x / (x - p.high), 0.0)
    logs = enumerate(log_derivatives(order), 1)
    return from_log_derivatives([d * ((a - 1) * left**k + (b - 1) * right**k) for k, d in logs])


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    a, b, width = _beta(p)
    y = np.clip((x - p.low) / width, 0, 1)
    excess = [1.0, *share_moments(a, b, y, width / x, order)]  # moments of (L - low) / x
    base = p.low / x
    return or_fallback(
        [
            sum(comb(k, j) * base ** (k - j) * excess[j] for j in range(k + 1))
            for k in range(1, order + 1)
        ]
    )


@hookimpl
def severity_mean(p: Parameters) -> Array:
    a, b, width = _beta(p)
    return p.low + width * (a / (a + b))


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return p.low, p.high
