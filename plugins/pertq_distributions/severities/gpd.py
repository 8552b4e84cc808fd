"""The generalised Pareto distribution: S(x) = (1 + xi (x - loc) / scale)^(-1/xi)."""

from math import comb

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl, positive, real
from pertq.formulas import Array, Parameters, mean_or_inf, or_fallback


def _hazard(x: Array, p: Parameters) -> Array:
    """-log S(x). A tiny xi stands in for 0, where the formula has the exponential as its limit."""
    xi = p.xi + 1e-100 * (p.xi == 0)
    return np.log1p(np.maximum((x - p.loc) * (xi / p.scale), -1)) / xi


@hookimpl
def severity_family() -> Family:
    return Family(
        "gpd",
        {"xi": real(), "scale": positive(), "loc": between(0, np.inf, "[)", default=0.0)},
        summary="S(x) = (1 + xi (x - loc)/scale)^(-1/xi), any sign of xi",
        example="gpd(0.5, 7, 10)",
        lower_end="loc",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return -np.expm1(-_hazard(x, p))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return np.exp(-(1 + p.xi) * np.minimum(_hazard(x, p), 1e300)) / p.scale


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return np.exp(-_hazard(x, p))


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    hazard = -np.log(q)
    return p.loc + p.scale * hazard * special.exprel(p.xi * hazard)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    stretch = x / (p.scale + p.xi * (x - p.loc))
    ratios = [1.0]
    for k in range(1, order + 1):
        ratios.append(-ratios[-1] * (1 + k * p.xi) * stretch)
    return ratios[1:]


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    # L = base + (scale / xi) exp(xi E) for a standard exponential E. The binomial expansion of
    # its powers cancels when xi is small.
    hazard = _hazard(x, p)
    base, factor = (p.loc - p.scale / p.xi) / x, p.scale / p.xi / x
    powers = [
        factor**j * special.exprel((j * p.xi - 1) * hazard) / special.exprel(-hazard)
        for j in range(order + 1)
    ]
    moments = []
    for k in range(1, order + 1):
        terms = [comb(k, j) * base ** (k - j) * powers[j] for j in range(k + 1)]
        moments.append(sum(terms))
    return or_fallback(moments, sum(map(abs, terms)) < 1e4 * moments[-1])


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return mean_or_inf(p.loc + p.scale / (1 - p.xi), p.xi < 1)


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return p.loc, np.where(p.xi < 0, p.loc - p.scale / p.xi, np.inf)[()]
