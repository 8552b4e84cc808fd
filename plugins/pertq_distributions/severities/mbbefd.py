"""Bernegger's damage ratios: S(x) = (1 - b) / ((g - 1) b^(1 - x) + 1 - g b) below 1.

That is 1 / (1 + (g - 1) h(x)) with h(x) = (b^-x - 1) / (b^-1 - 1). In this form b = 1, b g = 1 and
g = 1 are no special cases, and their neighbours keep all their digits.
"""

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl
from pertq.formulas import Array, Parameters


def _from_curve(p: Parameters) -> dict[str, Array]:
    return {"b": np.exp(3.1 - 0.15 * p.c * (1 + p.c)), "g": np.exp(p.c * (0.78 + 0.12 * p.c))}


def _odds(x: Array, p: Parameters) -> Array:
    """F / S below 1."""
    rate = -np.log(p.b)
    return (p.g - 1) * (x * special.exprel(rate * x) / special.exprel(rate))


@hookimpl
def severity_family() -> Family:
    return Family(
        "mbbefd",
        {"b": between(1e-300, 1e300), "g": between(1, 1e300)},
        summary="a damage ratio, total with the chance 1/g; mbbefd(c=3) is a Swiss Re curve",
        example="mbbefd(3.7, 30)",
        alternatives=[({"c": between(0, 60)}, _from_curve)],
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    odds = _odds(x, p)
    return np.where(x < 1, odds / (1 + odds), 1.0)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    rate, tail = -np.log(p.b), 1 / (1 + _odds(x, p))
    return (p.g - 1) * tail * (np.exp(rate * x) / special.exprel(rate)) * tail


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return np.where(x < 1, 1 / (1 + _odds(x, p)), 0.0)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    rate, h = -np.log(p.b), (1 - q) / (q * (p.g - 1))
    partial = np.where(rate == 0, h, np.log1p(h * np.expm1(rate)) / rate)
    return np.where(h < 1, np.minimum(partial, 1.0), 1.0)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    # exprel(u) / exprel(v), with the exponentials that could overflow taken out.
    u, v = np.log(p.b), np.log(p.b) + np.log(p.g)
    growth = np.exp(np.maximum(u, 0) - np.maximum(v, 0))
    return growth * special.exprel(-abs(u)) / special.exprel(-abs(v))


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return np.where(p.g > 1, 0.0, 1.0), 1.0


@hookimpl
def severity_atoms(p: Parameters) -> list[tuple[Array, Array]]:
    return [(1.0, 1 / p.g)]
