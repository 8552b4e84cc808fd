"""Tukey's g-and-h: a + b (exp(g Z) - 1) / g exp(h Z² / 2) for a standard normal Z.

That variable can be negative and a loss cannot, so L is the variable given that it is positive.
"""

from types import SimpleNamespace

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl, positive
from pertq.formulas import Array, Parameters, mean_or_inf, once

_FARTHEST = 41.0  # the normal tail underflows well before this


def _shape(z: Array, p: Parameters) -> Array:
    return z * special.exprel(p.g * z) * np.exp(p.h * z * z / 2)


def _score(x: Array, p: Parameters) -> Array:
    """The z that gives x, by Newton's method on log |shape| in log |z|, kept inside a bracket."""
    y = (x - p.a) / p.b
    target, g = np.log(np.clip(abs(y), 1e-200, 1e308)), np.sign(y) * p.g
    high: Array = np.full(np.broadcast(y, g, p.h).shape, np.log(_FARTHEST))
    # A target out of reach would be approached only by slow bisection.
    target = np.minimum(target, np.log(_shape(_FARTHEST - 1, SimpleNamespace(g=g, h=p.h))))
    low = np.minimum(target, 0) - abs(g) - p.h - 1
    # The start is the z for h = 0, or that at which h alone would reach the target.
    skewed = np.where(g == 0, target, np.log(np.log1p(g * np.exp(target)) / g))
    t = np.fmin(np.fmin(skewed, np.log(2 * np.maximum(target, 1) / p.h) / 2), 1.0 + (g > 0))
    t = np.maximum(t, low)
    shape, scores = high.shape, np.empty(high.size)
    g, h, target, low, high, t = (
        a.ravel() for a in np.broadcast_arrays(g, p.h, target, low, high, t)
    )
    rows = np.arange(high.size)
    for _ in range(100):
        z = np.exp(t)
        skew, tail = g * z + 1e-300, h * z * z
        growth = np.expm1(skew) / skew
        miss = t + np.log(growth) + tail / 2 - target
        low, high = np.where(miss < 0, t, low), np.where(miss < 0, high, t)
        newton = t - miss / (tail - skew / np.expm1(-skew))
        inside = (newton >= low - 1e-12) & (newton <= high + 1e-12)
        unsettled = ~np.where(inside, abs(newton - t) < 1e-9, high - low < 1e-9)
        scores[rows] = t = np.where(inside, newton, (low + high) / 2)
        if not (left := np.count_nonzero(unsettled)):
            break
        if 2 * left < len(t) > 200:  # a few values take many more steps than the rest
            rows, g, h, target, low, high, t = (
                a[unsettled] for a in (rows, g, h, target, low, high, t)
            )
    return np.sign(y) * np.exp(scores.reshape(shape))


@once
def _zero_score(p: Parameters) -> Array:
    return _score(0.0, p)


def _positive_share(p: Parameters) -> Array:
    return special.ndtr(-_zero_score(p))


@hookimpl
def severity_family() -> Family:
    return Family(
        "gandh",
        {
            "a": between(0, np.inf, "[)"),
            "b": positive(),
            "g": between(0, np.inf, "[)"),
            "h": between(0, np.inf, "[)"),
        },
        summary="a + b (exp(g Z) - 1)/g exp(h Z^2/2) for normal Z, given that it is positive",
        example="gandh(5.8, 11.02, 2.072, 0.04)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    zero = _zero_score(p)
    return (special.ndtr(_score(x, p)) - special.ndtr(zero)) / special.ndtr(-zero)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    z = _score(x, p)
    slope = p.b * (np.exp(p.g * z) + p.h * z * z * special.exprel(p.g * z))
    density = np.exp(-(1 + p.h) * z * z / 2) / (2 * np.pi) ** 0.5
    return np.where(density > 0, density / slope, 0.0) / _positive_share(p)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return special.ndtr(-_score(x, p)) / _positive_share(p)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return np.maximum(p.a + p.b * _shape(-special.ndtri(q * _positive_share(p)), p), 0.0)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    # h widens the normal density to a variance of 1 / (1 - h), in whose units t and g are here.
    root = np.sqrt(1 - p.h)
    t, g = _zero_score(p) * root, p.g / root
    above, edge = special.ndtr(-t), np.exp(-t * t / 2) / (2 * np.pi) ** 0.5
    series = edge + g / 2 * (t * edge + above) + g * g / 6 * (t * t + 2) * edge
    part = np.where(g < 1e-4, series, (np.exp(g * g / 2) * special.ndtr(g - t) - above) / g)
    return mean_or_inf(p.a + p.b * part / (1 - p.h) / _positive_share(p), p.h < 1)


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    # Without h the variable is a shifted lognormal, which may start above zero.
    return np.where((p.h == 0) & (p.a * p.g > p.b), p.a - p.b / p.g, 0.0)[()], np.inf
