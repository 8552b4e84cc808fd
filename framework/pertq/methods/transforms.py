"""Laplace transforms of the total, shared by the inversion and the lattice.

With u(s) = 1 - E[exp(-s L)] and l(u) = log E[(1 - u)^N], the total less a shift c has the
transform exp(s c + l(u(s))), and its tail has (1 - that) / s. Working with u, l and expm1
throughout keeps the digits of small probabilities.
"""

import numpy as np
from scipy import special

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.numerics.arrays import TINY, Array

# The relative radius r of the circle in `log_pgf_slope`. The error is r^4 plus EPS / r.
SLOPE_RADIUS = 0.002
STRIDE = 16  # `lag` is quick for a number of terms that this divides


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


def lag(delay: Array, s: Array) -> Array:
    """expm1(-s delay), with the evenly spaced s along a new last axis."""
    stride = STRIDE if len(s) > 100 else STRIDE // 2
    if np.size(delay) * len(s) < 400 or len(s) % stride:
        return expm1(np.multiply.outer(-delay, s))
    # Each s is a coarse one plus a fine step, and a product costs far less than an exponential.
    both = expm1(np.multiply.outer(-delay, np.append(s[::stride], s[:stride] - s[0])))
    coarse, fine = both[..., :-stride, None], both[..., None, -stride:]
    product = coarse * (1 + fine)
    product += fine
    return product.reshape(*np.shape(delay), len(s))


def log_pgf_slope(freq: FrequencyKernel, u: Array) -> Array:
    """-l'(u) for complex u."""
    panjer = freq.panjer_class()
    if panjer:
        return panjer[0] / (1 + panjer[0] * panjer[1] * u)
    # Cauchy's integral on four points. The circle stays inside |1 - u| < 1, beyond which a
    # heavy-tailed count has no generating function, and is small beside 1 / N.
    usual = freq.usual()
    typical = 1 + usual + np.minimum(freq.variance(), 1e6 * usual**2) ** 0.5
    room = (2 * u.real - abs(u) ** 2) / 2
    radius = SLOPE_RADIUS * np.clip(room, 1e-6 * abs(u) + TINY, 1 / typical)
    centre = freq.log_pgf(u)
    turns = (1 + 0j, 1j, -1 + 0j, -1j)
    # Differentiate exp(l), which unlike l has no branch cut and no singularity where it is 0.
    slope = sum(np.exp(freq.log_pgf(u - radius * turn) - centre) / turn for turn in turns)
    slope = np.nan_to_num(slope / (4 * radius), posinf=0.0, neginf=0.0)
    return slope if np.iscomplexobj(u) else slope.real


def powers(z: Array, count: int) -> Array:
    """exp(k z) for k below `count`, by doubling, which keeps rounding to a few units."""
    table = np.empty((count, len(z)), complex)
    table[0], known = 1, 1
    while known < count:
        more = min(known, count - known)
        np.multiply(table[:more], np.exp(known * z), out=table[known : known + more])
        known += more
    return table
