"""Answers that owe nothing to pertq's solvers: closed forms, and a plain lattice."""

import numpy as np
from scipy import optimize, special, stats

try:
    from scipy.integrate import tanhsinh
except ImportError:  # it is public from SciPy 1.15 on
    from scipy.integrate._tanhsinh import _tanhsinh as tanhsinh  # noqa: F401


def counts(freq):
    """The SciPy distribution of a built-in frequency."""
    p = freq.parameters
    return {
        "poisson": lambda: stats.poisson(p["lam"]),
        "negbin": lambda: stats.nbinom(p["r"], p["p"]),
        "binomial": lambda: stats.binom(int(p["n"]), p["p"]),
        "fixed": lambda: stats.binom(int(p["n"]), 1.0),
    }[freq.name]()


def _masses(freq):
    law = counts(freq)
    reach = 40 * law.std() * (1 + law.std() / law.mean()) + 60
    n = np.arange(max(1, int(law.mean() - reach)), int(law.mean() + reach))
    return n, law.pmf(n)


class ClosedUnderSums:
    """Lévy or gamma losses: a sum of n is in the family, so the total is a plain mixture."""

    def __init__(self, sev, freq):
        self.family, self.p = sev.name, sev.parameters
        self.n, self.masses = _masses(freq)

    def sf(self, x):
        if self.family == "levy":
            return self.masses @ special.erf(self.n * np.sqrt(self.p["c"] / (2 * x)))
        return self.masses @ special.gammaincc(self.n * self.p["shape"], x / self.p["scale"])

    def quantile(self, alpha):
        if self.masses.sum() <= 1 - alpha:
            return 0.0
        rough = np.exp(optimize.brentq(lambda y: self.sf(np.exp(y)) - (1 - alpha), -200, 200))
        return optimize.brentq(
            lambda x: self.sf(x) - (1 - alpha), 0.99 * rough, 1.01 * rough, xtol=1e-300, rtol=1e-15
        )

    def shortfall(self, alpha):
        shapes, scale = self.n * self.p["shape"], self.p["scale"]
        beyond = special.gammaincc(shapes + 1, self.quantile(alpha) / scale)
        return self.masses @ (shapes * scale * beyond) / (1 - alpha)


def log_pgf(freq, u):
    p = freq.parameters
    if freq.name == "poisson":
        return -p["lam"] * u
    if freq.name == "negbin":
        return -p["r"] * special.log1p(u * (1 - p["p"]) / p["p"])
    return p["n"] * special.log1p(-p.get("p", 1.0) * u)


def chance_of_zero(sev, freq):
    return np.exp(log_pgf(freq, sev.sf(0)))


def _areas(sev, edges, power=0):
    """The integral of x^power S(x) between edges, by Gauss on a mesh that follows the mass."""
    marks = [*sev.support(), *sev.breakpoints(), *(x for x, _ in sev.atoms())]
    graded = edges[-1] * np.geomspace(1e-30, 1, 3000)
    fine = [m + sign * graded for m in set(marks) if m < edges[-1] for sign in (1, -1)]
    quantiles = sev.isf(special.expit(np.linspace(-25, 25, 1000)))
    mesh = np.unique(np.concatenate([edges, quantiles, *fine]).clip(0, edges[-1]))
    nodes, weights = np.polynomial.legendre.leggauss(3)
    half = np.diff(mesh) / 2
    x = mesh[:-1] + half * (1 + nodes[:, None])
    pieces = weights @ (x**power * sev.sf(x)) * half
    return np.add.reduceat(pieces, np.searchsorted(mesh, edges[:-1]))


def _on_lattice(sev, freq, alpha, near, points):
    law, ends = counts(freq), np.array([0, near])
    first, second = _areas(sev, ends)[0], 2 * _areas(sev, ends, 1)[0]
    spread = np.sqrt(law.mean() * second + law.var() * first**2)
    start = max(0.0, min(law.mean() * first, near) - 14 * spread)
    step = 4 * (near - start) / points
    offset = int(start / step)
    survival = _areas(sev, step * np.arange(points // 3)) / step
    tilt = np.exp(-22 * np.arange(points) / points)
    s = (22 + 2j * np.pi * np.arange(points // 2 + 1)) / points
    u = -special.expm1(-s) * np.fft.rfft(survival * tilt[: len(survival)], points)
    transform = special.expm1(log_pgf(freq, u) + s * offset) / special.expm1(-s)
    tail = (np.fft.irfft(transform) / tilt)[: int(0.3 * points)]
    j = np.flatnonzero(tail > 1 - alpha)[-1]
    if j + 2 >= len(tail):
        return np.inf, 0.0, np.inf
    limited = np.interp(near / step - offset, np.arange(1, len(tail) + 1), tail.cumsum())
    limited = step * (offset + limited)
    before, mass, after = -np.diff(tail[j - 1 : j + 3])
    roughness = min(1, abs(before - 2 * mass + after) / mass) * step
    return (offset + j + 0.5 + (tail[j] - (1 - alpha)) / mass) * step, roughness, limited


def lattice_answers(sev, freq, alpha, near, points=2**16):
    """A quantile close to `near`, and E[min(Z, near)]; each with its error, from three lattices."""
    with np.errstate(all="ignore"):
        coarse, middle, fine = (
            np.array(_on_lattice(sev, freq, alpha, near, points // n)) for n in (4, 2, 1)
        )
        error = 3 * np.maximum(abs(fine - middle), abs(middle - coarse) / 3) + 1e-9 * fine
    return (fine[0], error[0] + 3 * fine[1]), (fine[2], error[2])


def lattice_quantile(sev, freq, alpha, near, points=2**16):
    return lattice_answers(sev, freq, alpha, near, points)[0]
