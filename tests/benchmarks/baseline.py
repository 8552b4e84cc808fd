"""The yardstick of every benchmark: a tilted FFT of 2^14 points in NumPy, told the range."""

import time

import numpy as np
from scipy import special

POINTS = 2**14

CDFS = {
    "lognormal": lambda x, mu, sigma: special.ndtr((np.log(x) - mu) / sigma),
    "pareto": lambda x, a, scale: 1 - (scale / np.maximum(x, scale)) ** a,
    "gpd": lambda x, xi, scale, loc: 1 - (1 + xi * np.maximum(x - loc, 0) / scale) ** (-1 / xi),
    "levy": lambda x, c: special.erfc(np.sqrt(c / (2 * x))),
}
PGFS = {
    "poisson": lambda z, lam: np.exp(lam * (z - 1)),
    "negbin": lambda z, r, p: np.exp(r * np.log(p / (1 - (1 - p) * z))),
    "fixed": lambda z, n: np.exp(n * np.log(z)),
}


def grid_range(quantile):
    """Twice the answer, to two digits, so that no point of the grid is the answer itself."""
    return float(f"{2 * quantile:.2g}")


def fft_baseline(model, alpha=0.999):
    """A function of no arguments that gives the quantile, on a grid that fits the answer."""
    cdf, sev = CDFS[model.severity.name], model.severity.parameters
    pgf, freq = PGFS[model.frequency.name], model.frequency.parameters
    step = grid_range(model.quantile(alpha)) / POINTS

    def quantile():
        index = np.arange(POINTS)
        masses = np.diff(cdf((index + 0.5) * step, **sev), prepend=0.0)
        tilt = np.exp(-20 / POINTS * index)
        total = np.fft.irfft(pgf(np.fft.rfft(masses * tilt), **freq)) / tilt
        return step * np.searchsorted(np.cumsum(total), alpha)

    return quantile


def seconds(function, repeats=7, at_least=0.05):
    """The best wall time of one call."""
    start = time.perf_counter()
    function()
    calls = max(1, int(at_least / (time.perf_counter() - start)))
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        for _ in range(calls):
            function()
        best = min(best, (time.perf_counter() - start) / calls)
    return best
