"""Totals under a copula by quadrature, from SciPy alone.

A cell is (chance, xi, scale): with that chance the year has one generalised Pareto loss.
"""

import numpy as np
from scipy import fft, optimize, special, stats

from oracles import tanhsinh


def specs(cells):
    return {
        i: (f"gpd({xi}, {scale})", f"binomial(1, {chance})" if chance < 1 else "fixed(1)")
        for i, (chance, xi, scale) in enumerate(cells)
    }


def random_pair(seed):
    """Two cells, a copula with its parameters, and a level."""
    rng = np.random.default_rng(seed)
    cells = [(rng.choice([1, 0.4, 0.02]), rng.uniform(0.1, 1.3), rng.uniform(1, 9)) for _ in "ab"]
    corr, theta, alpha = rng.uniform(-0.9, 0.99), rng.uniform(1, 5), rng.choice([0.99, 0.9999])
    copulas = [("gaussian", corr), ("t", corr, theta), ("gumbel", theta), ("clayton", theta)]
    return cells, copulas[seed % 4], alpha


def sf(cell, x):
    chance, xi, scale = cell
    return np.where(x < 0, 1.0, chance * (1 + xi * np.maximum(x, 0) / scale) ** (-1 / xi))


def isf(cell, q):
    chance, xi, scale = cell
    return scale / xi * (np.minimum(q / chance, 1) ** -xi - 1)


def conditional(name, *parameters):
    """P(V > 1 - r | U = 1 - q), from the textbook formulas."""
    a = parameters[0]

    def tail(r, q):
        r = np.clip(r, 1e-300, 1 - 1e-16)
        if name == "gaussian":
            return special.ndtr((special.ndtri(r) - a * special.ndtri(q)) / np.sqrt(1 - a * a))
        if name == "t":
            df = parameters[1]
            x, y = special.stdtrit(df, q), special.stdtrit(df, r)
            return special.stdtr(
                df + 1, (y - a * x) / np.sqrt((df + x * x) * (1 - a * a) / (df + 1))
            )
        s, t = -np.log1p(-q), -np.log1p(-r)
        if name == "gumbel":
            both = (s**a + t**a) ** (1 / a)
            return 1 - np.exp(s - both) * (s / both) ** (a - 1)
        if name == "clayton":
            return 1 - (1 + np.exp(-a * s) * np.expm1(a * t)) ** (-1 - 1 / a)
        u, v = np.expm1(-a * (1 - q)), np.expm1(-a * (1 - r))  # Frank
        return 1 - (u + 1) * v / (np.expm1(-a) + u * v)

    return tail


def pair_tail(cells, tail, x, weight=lambda loss: 1.0):
    """E[weight(Z1); Z1 + Z2 > x], by the first cell's log-odds."""
    first, second = cells

    def integrand(odds):
        q = special.expit(-odds)
        loss = isf(first, q)
        return weight(loss) * q * (1 - q) * np.where(loss > x, 1, tail(sf(second, x - loss), q))

    cuts = -special.logit([min(first[0], 1 - 1e-9), float(sf(first, x))])
    with np.errstate(all="ignore"):
        return tanhsinh(integrand, [-30, *cuts], [*cuts, 200], rtol=1e-8).integral.sum()


def pair_quantile(cells, tail, alpha):
    high = sum(isf(cell, (1 - alpha) / 2) for cell in cells)
    low = max(*(isf(cell, 1 - alpha) for cell in cells), 1e-9 * high)
    return optimize.brentq(lambda x: pair_tail(cells, tail, x) - 1 + alpha, low, high, rtol=1e-8)


def factor_quantile(cells, corr, df, alpha, near, points=2**13):
    """With one correlation the cells are independent given a factor and a scale.

    Each is rounded to a lattice up to a little beyond `near`. `df` is None for the Gaussian copula.
    """
    edges = (np.arange(points) + 0.5) * 1.03 * near / points
    tails = np.array([sf(cell, edges) for cell in cells])
    scores = -special.ndtri(tails) if df is None else -special.stdtrit(df, tails)
    factors = np.arange(-6, 7, 0.5)
    scales, weights = [1.0], [1.0]
    if df is not None:
        scales = np.exp(np.arange(-20 / df, 1.4, 0.16))
        weights = stats.chi2.pdf(df * scales**2, df) * scales**2
    weights = np.outer(weights, stats.norm.pdf(factors))
    damping, cdf = np.exp(-12 * np.arange(points) / points / 2), 0.0
    for scale, row in zip(scales, weights / weights.sum(), strict=True):
        given = (scores * scale - np.sqrt(corr) * factors[:, None, None]) / np.sqrt(1 - corr)
        masses = np.diff(special.ndtr(given), prepend=0) * damping
        joint = row @ fft.rfft(masses, 4 * points).prod(axis=1)
        cdf = cdf + np.cumsum(fft.irfft(joint)[:points] / damping)
    return np.interp(alpha, cdf, edges)
