"""Laplace inversion for one model at a time, with quadrature fitted to its severities.

It takes over where the constant matrices fall short: spikes, limits and splices, which the panels
follow; and extreme levels, since a period of six windows hardly amplifies rounding.
"""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erfc

from pertq.methods.inversion import ripple
from pertq.methods.problem import Answer, Goal, Problem
from pertq.methods.profile import Profile
from pertq.methods.transforms import expm1, log_pgf_slope, shifted
from pertq.numerics.arrays import EPS, Array

_PERIOD = 6.0  # in windows
_REACH = 2.0
_RADIANS_PER_PANEL = 12.0
_BELOW_FIRST_PANEL = np.array([0.7, 1.5, 2.5, 4, 6, 9, 13, 18])
_TERMS_PER_FACTOR = 32


@cache
def _gauss() -> tuple[Array, Array]:
    return legendre.leggauss(16)


def _taper(count: int, cut: float) -> Array:
    """A filter that is flat to rounding at both ends, so a sharp feature disturbs only nearby."""
    weights = erfc(11.8 * (np.arange(count) / (cut * count) - 0.5)) / 2
    weights[0] /= 2
    return weights


def _powers(z: Array, count: int) -> Array:
    """exp(k z) for k below `count`, by doubling, which keeps rounding to a few units."""
    table = np.empty((count, len(z)), complex)
    table[0], known = 1, 1
    while known < count:
        np.multiply(table[:known], np.exp(known * z), out=table[known : 2 * known])
        known *= 2
    return table


class _Spectrum:
    """The transform of the total, good for losses from the floor up to `top`.

    Money is in units of that window, counted from the floor.
    """

    def __init__(self, problem: Problem, top: float, terms: int) -> None:
        self.start = float(problem.floor())
        self.width = top - self.start
        damping = 22 + np.clip(np.log(1 / problem.alpha - 1), 0, 14)
        self.s = (damping + 2j * np.pi * np.arange(terms)) / _PERIOD
        self.aliasing = np.exp(-damping)
        self.cells = problem.cells.each
        self.profiles = [Profile(cell.sev, _REACH * self.width) for cell in self.cells]
        self.excess = [self._transform(profile, 0) for profile in self.profiles]
        self.delays = [expm1(-self.s * p.low / self.width) for p in self.profiles]
        self.exponent = self.s * (self.start / self.width)
        noise, self.moved, self.ripple = EPS * abs(self.exponent), 0.0, 0.0
        # The band between the two filters must span a harmonic for a ripple to show in it.
        visible = 5 * _PERIOD * self.width / terms
        for cell, profile, u, delay in zip(
            self.cells, self.profiles, self.excess, self.delays, strict=True
        ):
            logs, count = cell.freq.log_pgf(shifted(u, delay)), cell.freq.mean()
            self.exponent += logs
            noise += EPS * np.nan_to_num(abs(logs), posinf=0.0) + cell.freq.log_pgf_noise(count)
            self.moved += count * profile.error / self.width
            self.ripple += ripple.from_peaks(profile, count, top, visible) / self.width
        self.tail = -expm1(self.exponent) / self.s
        self.noise = noise * np.exp(self.exponent.real) / abs(self.s) + EPS * abs(self.tail)
        self.weights = _taper(terms, 1.0) * 2 / _PERIOD
        self.doubt = self.weights - _taper(terms, 0.6) * 2 / _PERIOD

    def _transform(self, profile: Profile, power: int) -> Array:
        """s times the integral of exp(-s v) v^power S(low + v)."""
        step = _RADIANS_PER_PANEL / abs(self.s[-1])
        uniform = np.log(step * np.arange(1, _REACH / step))
        own = profile.edges - np.log(self.width)
        edges = np.unique(np.concatenate([own, uniform, np.log(step) - _BELOW_FIRST_PANEL]))
        edges = edges[edges >= own[np.argmax(profile.integrals > 1e-20 * profile.integrals.sum())]]
        half, (nodes, weights) = np.diff(edges)[:, None] / 2, _gauss()
        v = np.exp(edges[:-1, None] + half * (1 + nodes)).ravel()
        survival = profile.sev.sf_inside(profile.low + v * self.width)
        mass = (half * weights).ravel() * v ** (power + 1) * survival * np.exp(-self.s[0].real * v)
        # exp(-i k v) factors over k = 32 a + b, which turns the sum into a small matrix product.
        phase = -2j * np.pi / _PERIOD * v[mass > 0]
        coarse = _powers(phase * _TERMS_PER_FACTOR, len(self.s) // _TERMS_PER_FACTOR)
        return self.s * (coarse * mass[mass > 0] @ _powers(phase, _TERMS_PER_FACTOR).T).ravel()

    def invert(self, terms: Array, y: float, noise: Array) -> Answer:
        kernel = np.exp(self.s * y)
        value = (self.weights * kernel @ terms).real
        rounding = 8 * kernel[0].real * np.linalg.norm(self.weights * noise)
        # A kink right at y converges as 1/terms, and then leaves 1.5 times the doubt.
        return Answer(value, 3 * abs(self.doubt * kernel @ terms) + rounding, rounding)

    def tail_at(self, y: float) -> tuple[Answer, float]:
        """The tail probability and the density."""
        value, error, rounding = self.invert(self.tail, y, self.noise)
        density = -(self.weights * np.exp(self.s * y) @ (self.s * self.tail)).real
        error += (self.moved + self.ripple) * abs(density) + self.aliasing * abs(value)
        return Answer(value, error, rounding), density

    def crossing(self, tail: float) -> float:
        """Roughly where the tail falls to `tail`; at least 1 if that is past the window."""
        points = 4 * len(self.s)
        y = np.arange(points / _PERIOD + 1) * _PERIOD / points
        waves = np.fft.ifft(self.weights * self.tail, points)[: len(y)].real * points
        curve = waves * np.exp(self.s[0].real * y)
        last = np.flatnonzero(curve > tail).max(initial=0)
        return float(y[last] + y[1] / 2)

    def size_biased(self, index: int) -> Array:
        """E[Z_i exp(-s Z)], in the window's units."""
        profile, u, delay = self.profiles[index], self.excess[index], self.delays[index]
        slope = u / self.s - self._transform(profile, 1) + profile.low / self.width * (1 - u)
        counted = log_pgf_slope(self.cells[index].freq, shifted(u, delay))
        return np.exp(self.exponent) * counted * (1 + delay) * slope


class AdaptiveInversion:
    name = "inversion"
    batches = False

    def __init__(self, terms: int) -> None:
        self._terms = terms

    def quantile(self, problem: Problem, goal: Goal) -> Answer:
        tail = 1 - problem.alpha
        for _ in range(16):
            spectrum = _Spectrum(
                problem, problem.x + 0.1 * (problem.x - problem.floor()), self._terms
            )
            y = spectrum.crossing(tail)
            if 0.6 < y < 1:
                break
            x = spectrum.start + spectrum.width * (3 if y >= 1 else y)
            if x < problem.least == problem.x:
                return Answer(problem.x, np.inf)
            problem = problem.at(np.float64(max(x, problem.least)))
        else:
            return Answer(problem.x, np.inf)
        for _ in range(8):
            (value, error, rounding), density = spectrum.tail_at(y)
            step = (value - tail) / density if density > 0 else np.inf
            if not abs(step) < 20 / self._terms:
                return Answer(spectrum.start + spectrum.width * y, np.inf)
            y += step
            if abs(step) < max(0.01 * error / density, 1e-15):
                break
        x = spectrum.start + spectrum.width * y
        error = spectrum.width * (error / density + abs(step)) + 4 * EPS * x
        return Answer(x, error, spectrum.width * rounding / density)

    def tail(self, problem: Problem, goal: Goal) -> Answer:
        return _Spectrum(problem, problem.x, self._terms).tail_at(1.0)[0]

    def stop_loss(self, problem: Problem, goal: Goal) -> Answer:
        spectrum = _Spectrum(problem, problem.x, self._terms)
        ahead = (problem.mean - spectrum.start) / spectrum.width
        noise = (spectrum.noise + EPS * abs(ahead)) / abs(spectrum.s)
        value, error, rounding = spectrum.invert((ahead - spectrum.tail) / spectrum.s, 1.0, noise)
        error += spectrum.moved + spectrum.ripple * (1 - problem.alpha)
        error += spectrum.aliasing * abs(value)
        return Answer(value * spectrum.width, error * spectrum.width, rounding * spectrum.width)

    def shares(self, problem: Problem, goal: Goal) -> Answer:
        spectrum = _Spectrum(problem, problem.x, self._terms)
        density = spectrum.tail_at(1.0)[1]
        biased = [spectrum.size_biased(i) for i in range(len(spectrum.cells))]
        parts = [spectrum.invert(terms, 1.0, EPS * abs(terms)) for terms in biased]
        value, error, _ = np.array(parts).T / density * spectrum.width
        moved = (spectrum.moved + spectrum.ripple) * spectrum.width
        return Answer(value, abs(error).sum() + moved + abs(value.sum() - problem.x))
