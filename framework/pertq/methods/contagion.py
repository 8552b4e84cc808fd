"""Counts whose means are all multiplied by one gamma variable G of mean 1 and variance c.

Given G, a Poisson or negative binomial cell has the generating function (1 + k m u G)^(-1/k).
"""

import numpy as np
from scipy import special

from pertq.formulas import log1p
from pertq.numerics.arrays import Array

_CHUNK = 200_000


def mixed(mean: Array, own: Array, u: Array, c: float, slopes: bool) -> tuple[Array, Array]:
    """The log of the joint generating function and, on request, its slopes in each -u.

    The cells lie along the last axis; `own` is each one's k.
    """
    rates = mean * u
    if not np.any(own > 1e-50):
        total = c * rates.sum(axis=-1)
        return -special.log1p(total) / c, mean / (1 + total[..., None])
    flat = [a.reshape(-1, a.shape[-1]) for a in np.broadcast_arrays(mean, own, rates)]
    logs, weights = _nodes(c)
    size = max(1, _CHUNK // (len(logs) * rates.shape[-1]))
    parts = [
        _along_ray([a[row : row + size] for a in flat], c, logs, weights, slopes)
        for row in range(0, len(flat[0]), size)
    ]
    value, slope = (np.concatenate(column) for column in zip(*parts, strict=True))
    return value.reshape(rates.shape[:-1])[()], slope.reshape(rates.shape)


def _nodes(c: float) -> tuple[Array, Array]:
    """The trapezoidal rule in log G, which converges geometrically, and its weights."""
    step = min(0.12, 0.35 * c**0.5)
    logs = np.arange(-(10 * c**0.5 + 40 * c), np.log1p(40 * c) + 1.5 * min(8 * c**0.5, 2), step)
    return logs, np.exp((logs - np.expm1(logs)) / c)


def _along_ray(
    rows: list[Array], c: float, logs: Array, weights: Array, slopes: bool
) -> tuple[Array, Array]:
    """The path of G is turned through the integrand's saddle, where it does not oscillate."""
    mean, own, rates = rows
    own = np.maximum(own, 1e-100)
    saddle = np.ones(len(rates), rates.dtype)
    for _ in range(30):
        pull = (rates / (1 + own * rates * saddle[:, None])).sum(axis=-1)
        saddle = np.sqrt(saddle / (1 + c * pull))
    g = np.exp(logs)[:, None] * saddle
    exponent = (np.log(saddle) + np.exp(logs)[:, None] * (1 - saddle)) / c
    curved = own.max(axis=0) > 1e-50  # a Poisson cell needs no logarithm
    exponent = exponent - g * rates[:, ~curved].sum(axis=-1)
    exponent -= (log1p((own * rates)[:, curved] * g[..., None]) / own[:, curved]).sum(axis=-1)
    log_weights = (logs - np.expm1(logs))[:, None] / c - np.log(weights.sum())
    peak = (exponent.real + log_weights).max(axis=0)
    terms = np.exp(exponent + log_weights - peak)
    total = terms.sum(axis=0)
    # Close to u = 0 the value is close to 0, and only expm1 keeps its digits.
    near, small = abs(pull) < 0.01, np.ones_like(total)
    small[near] = (weights / weights.sum()) @ special.expm1(exponent[:, near])
    value = np.where(abs(small) < 0.1, special.log1p(small), np.log(total) + peak)
    if not slopes:
        return value, mean
    bent = own * rates * g[..., None]
    return value, mean * ((terms * g)[..., None] / (1 + bent)).sum(axis=0) / total[:, None]
