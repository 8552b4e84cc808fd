"""Samples of each family that can be fitted, and ways in which people round amounts."""

import numpy as np

import pertq

# Each spec, with the threshold from which its losses are collected.
FAMILIES = {
    "burr(2, 0.9, 5000)": None,
    "exponential(40000)": None,
    "gamma(3, 5000)": None,
    "gandh(8000, 5000, 1.2, 0.1)": None,
    "gpd(0.5, 7000, 10000)": 10_000,
    "levy(3000)": None,
    "loggamma(3, 4, 1000)": 1000,
    "loglogistic(1.7, 25000)": None,
    "lognormal(10, 1.5)": None,
    "lomax(2.5, 30000)": None,
    "pareto(1.6, 1100)": None,
    "weibull(0.6, 10000)": None,
}
LADDERS = {
    "usual": [1, 1.5, 2, 2.5, 3, 4, 5, 7.5, 10],
    "one digit": [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
    "coins": [1, 2, 5, 10],
}


def half_rounded(amounts, ladder, random):
    unit, figures = 10 ** np.floor(np.log10(amounts)), np.array(LADDERS[ladder])
    nearest = figures[abs((amounts / unit)[:, None] - figures).argmin(axis=1)] * unit
    return np.where(random.random(len(amounts)) < 0.5, nearest, amounts)


def changes(spec, ladders, samples, size, family=None):
    """In the logarithm of the chosen quantile: by a fresh sample, and by each way of rounding."""
    random, severity = np.random.default_rng(0), pertq.severity(spec)

    def chosen(amounts):
        fit = pertq.fit(amounts, family, threshold=FAMILIES[spec], years=10, progress=False)
        return np.log(fit.quantile)

    drawn = [severity.isf(random.random(size)) for _ in range(samples)]
    exact = np.array(list(map(chosen, drawn)))
    fresh = abs(exact - exact[:, None])[np.triu_indices(samples, 1)]
    rounded = [[chosen(half_rounded(x, ladder, random)) for x in drawn] for ladder in ladders]
    return fresh, abs(rounded - exact)
