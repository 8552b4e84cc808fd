"""Seeded models whose totals are known exactly, and those totals, written apart from pertq.

Losses are mixtures of gammas with whole shapes and one scale, or lie on whole numbers. Either way
the total is settled by a compound count K: it is gamma(K), or K itself, times the scale.
"""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, signal, special, stats

import pertq
from pertq import Family, between, hookimpl, positive


def _plugin(name, parameters, log_pgf, bare):
    hooks = {
        "frequency_family": lambda: Family(name, parameters),
        "frequency_mgf": lambda s, p: np.exp(log_pgf(-special.expm1(s), p)),
    }
    if not bare:
        hooks["frequency_log_pgf"] = lambda u, p: log_pgf(u, p)
    return SimpleNamespace(__name__=name, **{key: hookimpl(f) for key, f in hooks.items()})


def _clustered(u, p):
    return p.clusters * special.expm1(-p.size * u)


def _two_point(u, p):
    low, high = (special.expm1(n * special.log1p(-u * (1 - 1e-300))) for n in (p.low, p.high))
    return special.log1p((1 - p.chance) * low + p.chance * high)


def plugins():
    """Counts outside the Panjer class, each also by its MGF alone."""
    clusters = {"clusters": positive(), "size": positive()}
    points = {"low": positive(), "high": positive(), "chance": between(0, 1)}
    return {
        name + "_mgf" * bare: _plugin(name + "_mgf" * bare, parameters, log_pgf, bare)
        for name, parameters, log_pgf in [
            ("clustered", clusters, _clustered),
            ("twopoint", points, _two_point),
        ]
        for bare in (False, True)
    }


def _spread(rng, low, high):
    return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.4g}")


def _count(rng, most):
    """A spec, its generating function, and a count that it all but never exceeds."""
    mean, bare = _spread(rng, 0.05, most), "_mgf" * (rng.random() < 0.4)
    kind = rng.integers(9)
    if kind == 0:
        return f"poisson({mean})", lambda z: np.exp(mean * (z - 1)), mean + 10 * mean**0.5 + 25
    if kind == 1:
        r = _spread(rng, 0.7, 200)
        top = stats.nbinom(r, r / (r + mean)).isf(1e-16)
        return f"negbin(r={r}, mean={mean})", lambda z: (1 + mean / r * (1 - z)) ** -r, top + 5
    if kind == 2:
        n, chance = int(mean) + 1, rng.choice([1.0, _spread(rng, 0.05, 0.99)])
        spec = f"fixed({n})" if chance == 1 else f"binomial({n}, {chance})"
        return spec, lambda z: (1 - chance + chance * z) ** n, n
    if kind in (3, 4):
        clusters = _spread(rng, 0.3, 60)
        size = _spread(rng, 1, max(2, most / clusters))
        top = (clusters + 10 * clusters**0.5 + 20) * size
        spec = f"clustered{bare}({clusters}, {size})"
        return spec, lambda z: np.exp(clusters * np.expm1(size * (z - 1))), top + 10 * top**0.5 + 30
    if kind == 5:
        low, chance = int(mean) + 1, _spread(rng, 1e-4, 0.9)
        high = low + int(_spread(rng, 1, most))
        spec = f"twopoint{bare}({low}, {high}, {chance})"
        return spec, lambda z: (1 - chance) * z**low + chance * z**high, high
    if kind == 6:
        zero = _spread(rng, 0.01, 0.95)

        def modified(z):
            return zero + (1 - zero) * (np.exp(mean * (z - 1)) - np.exp(-mean)) / -np.expm1(-mean)

        return f"zeromodified(poisson({mean}), {zero})", modified, mean + 10 * mean**0.5 + 25
    if kind == 7:
        chances = rng.random(rng.integers(2, 12)) ** 4
        chances = chances / chances.sum()
        return f"counts({chances.tolist()})", np.polynomial.Polynomial(chances), len(chances)
    # A power law, as far as it can be tabulated.
    chances = np.arange(1.0, _spread(rng, 30, 300)) ** -_spread(rng, 1.2, 3)
    chances = np.append(0, chances / chances.sum())
    return pertq.frequency("counts", chances), np.polynomial.Polynomial(chances), len(chances)


def _loss(rng, scale, discrete):
    """A spec, and the chances of its shapes."""
    top = _spread(rng, 1.5, 40 if discrete or rng.random() < 0.8 else 2000)
    shapes = np.unique(rng.integers(0 if discrete else 1, int(top) + 1, rng.integers(1, 4)))
    shapes[-1] = max(shapes[-1], 1)
    weights = rng.dirichlet(np.full(len(shapes), 0.7)) + 1e-4
    weights /= weights.sum()
    if discrete:
        spec = f"discrete({(shapes * scale).tolist()}, {weights.tolist()})"
        if len(shapes) == 1:
            spec = f"constant({shapes[0] * scale})"
    else:
        parts = [f"{w}, gamma({k}, {scale})" for w, k in zip(weights, shapes, strict=True)]
        spec = f"mixture({', '.join(parts)})" if parts[1:] else f"gamma({shapes[0]}, {scale})"
    return spec, np.bincount(shapes, weights)


def _compound(chances, pgf, most_losses):
    size = 2 ** int(np.log2(most_losses * (len(chances) - 1) + 2) + 1)
    if size > 2**16:
        return None
    with np.errstate(all="ignore"):
        return np.fft.irfft(pgf(np.fft.rfft(chances, size)), size)


class ExactTotal:
    """`masses[i]` are the chances of cell i's compound count."""

    def __init__(self, masses, scale, discrete):
        self.cells, self.scale, self.discrete = masses, scale, discrete
        whole = self._with(masses[0], 0)
        # The most negative mass shows the size of the rounding errors.
        self.k = np.flatnonzero(whole > max(-3 * whole.min(), 1e-18))
        self.masses = whole[self.k]

    def _with(self, own, index):
        for other in self.cells[:index] + self.cells[index + 1 :]:
            own = signal.fftconvolve(own, other)
        return own

    def _above(self, k, x, inclusive=False):
        if self.discrete:
            return k > x / self.scale * (1 + (-1e-13 if inclusive else 1e-13))
        y = x / self.scale
        above, near = (k > y) * 1.0, (abs(k - y) < 10 * y**0.5 + 40) & (k > 0)
        above[near] = special.gammaincc(k[near], y)
        return above

    def sf(self, x, inclusive=False):
        return self.masses @ self._above(self.k, x, inclusive)

    def quantile(self, alpha):
        tails = np.cumsum(self.masses[::-1])[::-1] - self.masses
        k = self.k[np.argmax(tails <= 1 - alpha)]
        if self.discrete or not k:
            return k * self.scale
        ends = np.maximum(k + np.array([-9, 9]) * (k**0.5 + 5), 0) * self.scale
        return optimize.brentq(lambda x: self.sf(x) - (1 - alpha), *ends, xtol=1e-300, rtol=1e-12)

    def _mean_beyond(self, weights, x):
        """`weights` are E[K_i; K = k]: given K, the cells share the total as their counts do."""
        return self.scale * weights @ self._above(self.k + (not self.discrete), x)

    def stop_loss(self, x):
        return self._mean_beyond(self.k * self.masses, x) - x * self.sf(x)

    def moments(self):
        mean = self.masses @ self.k
        second, third = (self.masses @ (self.k - mean) ** n for n in (2, 3))
        if not self.discrete:
            second, third = second + mean, third + 3 * second + 2 * mean
        return mean * self.scale, second * self.scale**2, third * self.scale**3

    def contributions(self, alpha, x):
        """To the quantile x, and to the shortfall."""
        if self.discrete:
            here = self.k == round(x / self.scale)
        else:
            here = stats.gamma.pdf(x / self.scale, self.k + 1)
        weights = [self._with(np.arange(len(m)) * m, i)[self.k] for i, m in enumerate(self.cells)]
        at = np.array([own @ here for own in weights])
        at *= x / at.sum()
        beyond = np.array([self._mean_beyond(own, x) for own in weights])
        return at, (beyond + (1 - alpha - self.sf(x)) * at) / (1 - alpha)


def model(seed):
    """A level, a cell or a portfolio, and its exact total. It needs `plugins()` installed."""
    rng = np.random.default_rng(seed)
    scale, discrete = _spread(rng, 1e-3, 1e6), rng.random() < 0.2
    cells, masses, most_losses = [], [], 2000 if seed % 8 else 20_000
    size = 1 if rng.random() < 0.75 else rng.integers(2, 4)
    while len(cells) < size:
        (sev, chances), (freq, pgf, most) = _loss(rng, scale, discrete), _count(rng, most_losses)
        if (own := _compound(chances, pgf, most)) is not None:
            cells.append(pertq.Compound(sev, freq))
            masses.append(own)
    whole = cells[0] if size == 1 else pertq.Portfolio(dict(enumerate(cells)))
    return 1 - _spread(rng, 1e-5, 0.7), whole, ExactTotal(masses, scale, discrete)


def errors(seed):
    """Each question's relative error on one model."""
    alpha, total, exact = model(seed)
    x, estimate = exact.quantile(alpha), total.estimate(alpha)
    mean, variance, third = exact.moments()
    excess, found = exact.stop_loss(x), {}
    shortfall = x + excess / (1 - alpha)

    def hold(name, value, truth, size=None):
        found[name] = float(np.max(abs(value - truth)) / ((truth if size is None else size) or 1))

    hold("quantile", estimate.value, x)
    found["beyond the stated error"] = max(abs(estimate.value - x) - estimate.error, 0) / (x or 1)
    hold("shortfall", total.shortfall(alpha), shortfall)
    for inclusive in (False, True)[: 1 + (exact.discrete and x > 0)]:
        tail = exact.sf(x, inclusive)
        hold("sf" + " inclusive" * inclusive, total.sf(x, inclusive), tail, tail + 1e-6)
    if seed % 4 == 0:
        hold("stop_loss", total.stop_loss(x), excess, excess + 1e-5 * x)
        hold("limited_mean", total.limited_mean(mean), mean - exact.stop_loss(mean))
        hold("variance", total.variance(), variance, variance + 1e-6 * mean**2)
        if variance > 1e-4 * mean**2:
            skewness = third / variance**1.5
            hold("skewness", total.skewness(), skewness, 1 + abs(skewness))
    if len(exact.cells) > 1 and x > 0:
        for measure, parts in zip(
            ("quantile", "shortfall"), exact.contributions(alpha, x), strict=True
        ):
            shares = np.array(list(total.contributions(alpha, measure).values()))
            hold(f"contributions to the {measure}", shares, parts, parts.sum())
    return found
