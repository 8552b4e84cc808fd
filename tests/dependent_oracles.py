"""Totals under a copula by quadrature, with SciPy's functions alone.

A cell is (chance, xi, scale): with that chance the year has one generalised Pareto loss or,
if xi is None, the loss `scale`.
"""

import numpy as np
from scipy import fft, optimize, special, stats

import pertq
from oracles import tanhsinh
from random_models import ALL_FAMILIES


def specs(cells):
    return {
        i: (
            f"constant({scale})" if xi is None else f"gpd({xi}, {scale})",
            f"binomial(1, {chance})" if chance < 1 else "fixed(1)",
        )
        for i, (chance, xi, scale) in enumerate(cells)
    }


def random_pair(seed):
    """Two cells, a copula with its parameters, and a level."""
    rng = np.random.default_rng(seed)
    cells = [(rng.choice([1, 0.4, 0.02]), rng.uniform(0.1, 1.3), rng.uniform(1, 9)) for _ in "ab"]
    corr, theta, alpha = rng.uniform(-0.9, 0.99), rng.uniform(1, 5), rng.choice([0.99, 0.9999])
    copulas = [("gaussian", corr), ("t", corr, theta), ("gumbel", theta), ("clayton", theta)]
    if seed >= ALL_FAMILIES:
        copulas.append(("frank", 15 * corr))
    return cells, copulas[seed % len(copulas)], alpha


def sf(cell, x):
    chance, xi, scale = cell
    if xi is None:
        return chance * (x < scale)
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


class OneFactor:
    """With the correlations a_i a_j, cells are independent given a factor and a scale.

    Each is rounded to multiples of `step`. `df` is None for the Gaussian copula.
    """

    def __init__(self, cells, loadings, df, step, points=2**12):
        self.step, self.edges = step, (np.arange(points) + 0.5) * step
        tails = np.array([sf(cell, self.edges) for cell in cells])
        scores = -special.ndtri(tails) if df is None else -special.stdtrit(df, tails.clip(1e-60))
        factors, a = np.arange(-6, 7.5, 0.5), np.reshape(loadings, (-1, 1))
        scales, weights = [1.0], [1.0]
        if df is not None:
            scales = np.exp(np.arange(-20 / df, 1.4, 0.16))
            weights = stats.chi2.pdf(df * scales**2, df) * scales**2
        weights = np.outer(weights, stats.norm.pdf(factors))
        damping, self.cdf, self.mean = np.exp(-6 * np.arange(points) / points), 0.0, 0.0
        for scale, row in zip(scales, weights / weights.sum(), strict=True):
            own = special.ndtr((scores * scale - a * factors[:, None, None]) / np.sqrt(1 - a * a))
            joint = row @ fft.rfft(np.diff(own, prepend=0) * damping, 4 * points).prod(axis=1)
            self.cdf = self.cdf + np.cumsum(fft.irfft(joint)[:points] / damping)
            self.mean += step * row @ (1 - own).sum(axis=(1, 2))
        end = step * points
        for chance, xi, scale in cells:  # their means beyond the lattice
            if xi is not None:
                self.mean += sf((chance, xi, scale), end) * (scale + xi * end) / max(1 - xi, 0.0)
        self.is_discrete = all(xi is None for _, xi, _ in cells)

    def quantile(self, alpha):
        if self.is_discrete:
            return self.step * np.searchsorted(self.cdf, alpha)
        return np.interp(alpha, self.cdf, self.edges)

    def sf(self, x):
        return 1 - np.interp(x + self.is_discrete * self.step / 2, self.edges, self.cdf)

    def shortfall(self, alpha):
        x, areas = self.quantile(alpha), np.append(0, np.cumsum(1 - self.cdf)) * self.step
        limited = np.interp(x / self.step, np.arange(len(areas)), areas)
        return x + (self.mean - limited) / (1 - alpha)


def _twelve(low, high):
    rng = np.random.default_rng(12)
    columns = rng.choice([1, 1, 0.3, 0.02], 12), rng.uniform(low, high, 12), rng.uniform(1, 5, 12)
    return np.column_stack(columns).round(2).tolist()


_RARE = [(0.004, 0.5, 30), (0.02, 0.4, 12), (0.1, 0.3, 6), (1, 0.2, 1), (0.03, 0.6, 4)]
_HEAVY = [(1, 1.1, 0.2), (1, 0.7, 2), (1, 0.5, 4), (0.5, 0.9, 1)]
_LOANS = [(0.01 * (1 + i % 4), None, 3 + 7 * i % 23) for i in range(15)]
# The cells, their loadings, the degrees of freedom and a level.
BOOKS = {
    "5 rare cells": (_RARE, [0.55] * 5, None, 0.999),
    "an infinite mean": (_HEAVY, [0.55] * 4, 4, 0.99),
    "15 loans": (_LOANS, [0.5] * 15, 5, 0.9898),  # 0.99 is within 0.1% of a step
    "12 cells": (_twelve(0.1, 0.6), [0.55] * 12, 4, 0.999),
    "12 cells, a matrix": (_twelve(0.05, 0.4), np.linspace(-0.3, 0.8, 12), None, 0.95),
    "12 cells, the median": (_twelve(0.1, 0.6), [0.5] * 12, None, 0.5),
}


def book(name):
    """The portfolio, its level, and its oracle."""
    cells, loadings, df, alpha = BOOKS[name]
    corr = np.outer(loadings, loadings)
    np.fill_diagonal(corr, 1)
    chosen = pertq.dependence("gaussian", corr) if df is None else pertq.dependence("t", corr, df)
    model = pertq.Portfolio(specs(cells), chosen)
    step = 1 if cells is _LOANS else model.quantile(alpha) / 3800  # only to place the lattice
    with np.errstate(divide="ignore"):
        return model, alpha, OneFactor(cells, loadings, df, step, 256 if cells is _LOANS else 4096)
