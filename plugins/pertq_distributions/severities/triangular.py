"""The density rises in a line from `low` to `mode`, and falls in a line to `high`."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pertq import Family, between, hookimpl, positive
from pertq.formulas import Array, Parameters

THREE_POINTS = {
    "low": between(0, np.inf, "[)"),
    "mode": between(0, np.inf, "[)"),
    "high": positive(),
}
IN_ORDER = {
    "low is above mode": lambda p: p.low <= p.mode,
    "mode is above high": lambda p: p.mode <= p.high,
    "low must be below high": lambda p: p.low < p.high,
}

_gauss = cache(legendre.leggauss)


def _heights(x: Array, p: Parameters) -> tuple[Array, Array]:
    """The density as a share of its peak, at min(x, mode) and at max(x, mode)."""
    left = np.where(x < p.mode, (x - p.low) / (p.mode - p.low), 1.0)
    return left, np.where(x > p.mode, (p.high - x) / (p.high - p.mode), 1.0)


@hookimpl
def severity_family() -> Family:
    return Family(
        "triangular",
        THREE_POINTS,
        summary="a triangle from low to high with its peak at mode",
        example="triangular(1000, 2000, 9000)",
        rules=IN_ORDER,
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    left, right = _heights(x, p)
    rising, falling = np.minimum(x, p.mode) - p.low, np.maximum(x - p.mode, 0)
    return (rising * left + falling * (1 + right)) / (p.high - p.low)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    left, right = _heights(x, p)
    return 2 * left * right / (p.high - p.low)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    left, right = _heights(x, p)
    rising, falling = np.maximum(p.mode - x, 0), p.high - np.maximum(x, p.mode)
    return (rising * (1 + left) + falling * right) / (p.high - p.low)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    width = p.high - p.low
    before, after = (p.mode - p.low) / width, (p.high - p.mode) / width
    # 1 - sqrt(q after), in a form that keeps its digits next to a mode of 0.
    share = (1 - q + q * before) / (1 + np.sqrt(q * after))
    return np.minimum(p.low + width * np.where(q < after, share, np.sqrt((1 - q) * before)), p.high)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    return [x / (x - np.where(x < p.mode, p.low, p.high)), *[0 * x] * (order - 1)]


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> list[Array]:
    # Gauss's rule on each side of the mode is exact, and adds only positive terms.
    x = np.broadcast_arrays(x, p.low, p.mode, p.high)[0]
    left, right = _heights(x, p)
    rising, falling = np.minimum(x, p.mode) - p.low, np.maximum(x - p.mode, 0)
    nodes, weights = (part.reshape(-1, *[1] * left.ndim) for part in _gauss(order // 2 + 2))
    t = (1 + nodes) / 2
    losses = np.concatenate([p.low + rising * t, np.minimum(p.mode, x) + falling * t]) / x
    masses = np.concatenate([weights * rising * left * t, weights * falling * (1 - t + right * t)])
    masses = np.where(masses.sum(axis=0) > 0, masses, 1.0)  # at the very start of the support
    return [(masses * losses**k).sum(axis=0) / masses.sum(axis=0) for k in range(1, order + 1)]


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return p.low / 3 + p.mode / 3 + p.high / 3


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return p.low, p.high


@hookimpl
def severity_breakpoints(p: Parameters) -> list[Array]:
    return [p.mode]
