"""Laplace transforms of the total, shared by the inversion and the lattice.

With u(s) = 1 - E[exp(-s L)] and l(u) = log E[(1 - u)^N], the total less a shift c has the
transform exp(s c + l(u(s))), and its tail has (1 - that) / s. Working with u, l and expm1
throughout keeps the digits of small probabilities.
"""

import numpy as np
from scipy import special

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.numerics.arrays import EPS, TINY, Array


def expm1(z: Array) -> Array:
    """exp(z) - 1 for complex z, to full relative accuracy."""
    if z.size < 400:
        return special.expm1(z)
    # One tangent costs less than the sine and cosine that it replaces.
    growth, tangent = np.expm1(z.real), np.tan(0.5 * z.imag)
    sine = tangent * tangent
    sine += 1
    np.divide(tangent, sine, out=sine)
    sine *= 2 * growth + 2
    result = np.empty_like(z)
    result.imag = sine
    sine *= tangent
    np.subtract(growth, sine, out=result.real)
    return result


def shifted(u: Array, delay: Array) -> Array:
    """u(s) of low + L, from that of L and delay = expm1(-s low)."""
    return u + delay * (u - 1)


def log_pgf_slope(freq: FrequencyKernel, u: Array) -> Array:
    """-l'(u) for complex u."""
    panjer = freq.panjer_class()
    if panjer:
        return panjer[0] / (1 + panjer[0] * panjer[1] * u)
    # A heavy-tailed count has no generating function beyond u = 0, so the step stays short of it.
    typical = freq.usual() + np.minimum(freq.variance(), 1e6 * freq.usual() ** 2) ** 0.5
    step = np.minimum(EPS ** (1 / 3) / (1 + typical), 1e-3 * abs(u) + TINY)
    ratio = np.exp(freq.log_pgf(u - step) - freq.log_pgf(u + step))  # exp hides the branch
    return np.nan_to_num(np.log(ratio) / (2 * step), posinf=0.0, neginf=0.0)


def powers(z: Array, count: int) -> Array:
    """exp(k z) for k below `count`, by doubling, which keeps rounding to a few units."""
    table = np.empty((count, len(z)), complex)
    table[0], known = 1, 1
    while known < count:
        more = min(known, count - known)
        np.multiply(table[:more], np.exp(known * z), out=table[known : known + more])
        known += more
    return table
