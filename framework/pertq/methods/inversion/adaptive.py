"""Laplace inversion for one model at a time, with quadrature fitted to its severities.

It takes over where the constant matrices fall short: spikes and undeclared kinks, which the
panels follow; and extreme levels, since a period of six windows hardly amplifies rounding.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import erfc

from pertq.methods.cells import Cells
from pertq.methods.inversion import ripple
from pertq.methods.problem import NO_ANSWER, Answer, Goal, Problem, in_groups
from pertq.methods.profile import Profile
from pertq.methods.transforms import expm1, powers
from pertq.numerics.arrays import EPS, Array

_PERIOD = 6.0  # in windows
_REACH = 2.0
_RADIANS_PER_PANEL = 12.0
_BELOW_FIRST_PANEL = np.array([0.7, 1.5, 2.5, 4, 6, 9, 13, 18])
_TERMS_PER_FACTOR = 32
_SHARED = 0.45  # levels or losses from this far into a window up share it


@cache
def _gauss() -> tuple[Array, Array]:
    return legendre.leggauss(16)


def _taper(count: int, cut: float) -> Array:
    """A filter that is flat to rounding at both ends, so a sharp feature disturbs only nearby."""
    weights = erfc(11.8 * (np.arange(count) / (cut * count) - 0.5)) / 2
    weights[0] /= 2
    return weights


class _Spectrum:
    """The transform of the total, good for losses from the floor up to `top`.

    Money is in units of that window, counted from the floor.
    """

    def __init__(self, problem: Problem, top: float, terms: int) -> None:
        self.start = float(np.min(problem.floor()))
        self.width = top - self.start
        damping = 22 + np.clip(np.log(1 / np.min(problem.alpha) - 1), 0, 14)
        self.s = (damping + 2j * np.pi * np.arange(terms)) / _PERIOD
        self.aliasing = np.exp(-damping)
        self.cells, each = problem.cells, problem.cells.each
        self.profiles = [Profile(cell.sev, _REACH * self.width) for cell in each]
        self.excess = [self._transform(profile, 0) for profile in self.profiles]
        self.delays = [expm1(-self.s * p.low / self.width) for p in self.profiles]
        self.u = [u + delay * (u - 1) for u, delay in zip(self.excess, self.delays, strict=True)]
        logs = self.cells.log_pgf(each, self.u)
        self.exponent = self.s * (self.start / self.width)
        noise = EPS * (abs(self.exponent) + np.nan_to_num(abs(logs), posinf=0.0))
        self.exponent += logs
        self.moved = self.ripple = 0.0
        # The band between the two filters must span a harmonic for a ripple to show in it.
        self.visible = 5 * _PERIOD * self.width / terms
        for cell, profile in zip(each, self.profiles, strict=True):
            count = cell.freq.usual()
            noise += cell.freq.log_pgf_noise(count)
            self.moved += count * profile.error / self.width
            self.ripple += ripple.from_peaks(profile, count, top, self.visible) / self.width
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
        kept = mass > 1e-22 * mass.sum()
        phase, mass = -2j * np.pi / _PERIOD * v[kept], mass[kept]
        sums = np.zeros((len(self.s) // _TERMS_PER_FACTOR, _TERMS_PER_FACTOR), complex)
        for start in range(0, len(mass), size := 2**18 // len(sums)):
            own = slice(start, start + size)
            coarse = powers(phase[own] * _TERMS_PER_FACTOR, len(sums))
            sums += coarse * mass[own] @ powers(phase[own], _TERMS_PER_FACTOR).T
        return self.s * sums.ravel()

    def _sums(self, columns: Array, y: Array) -> Array:
        """Each line of terms times exp(s y), added up, for many y."""
        phase = 2j * np.pi / _PERIOD * y
        coarse = powers(phase * _TERMS_PER_FACTOR, len(self.s) // _TERMS_PER_FACTOR)
        fine = np.reshape(columns, (len(columns), -1, _TERMS_PER_FACTOR)) @ powers(
            phase, _TERMS_PER_FACTOR
        )
        return (fine * coarse).sum(axis=1) * np.exp(self.s[0].real * y)

    def invert(self, terms: Array, y: Array, noise: Array) -> tuple[Answer, Array]:
        """The function at y, and its slope."""
        weighted = self.weights * terms
        value, slope, doubt = self._sums([weighted, self.s * weighted, self.doubt * terms], y)
        rounding = 8 * np.exp(self.s[0].real * y) * np.linalg.norm(self.weights * noise)
        # A kink right at y converges as 1/terms, and then leaves 1.5 times the doubt.
        return Answer(value.real, 3 * abs(doubt) + rounding, rounding), slope.real

    def hidden(self, y: Array) -> Array:
        """The probability near y that may lie in a comb of the counts."""
        if self.cells.have_plain_counts():
            return 0.0
        seen, x = int(0.4 * len(self.s)), self.start / self.width + y
        u = [own[:, None] for own in self.u]
        return ripple.from_counts(
            self.cells.each, self.cells.groups(self.cells.each), u, self.s, seen, x
        )

    def tail_at(self, y: Array) -> tuple[Answer, Array]:
        """The tail probability and the density."""
        (value, error, rounding), slope = self.invert(self.tail, y, self.noise)
        error += (self.moved + self.ripple) * abs(slope) + self.aliasing * abs(value)
        return Answer(value, error + self.hidden(y), rounding), -slope

    def crossing(self, tail: Array) -> Array:
        """Roughly where the tail falls to `tail`; at least 1 if that is past the window."""
        points = 4 * len(self.s)
        y = np.arange(points / _PERIOD + 1) * _PERIOD / points
        waves = np.fft.ifft(self.weights * self.tail, points)[: len(y)].real * points
        rising = np.fmax.accumulate((waves * np.exp(self.s[0].real * y))[::-1])
        last = np.maximum(len(y) - 1 - np.searchsorted(rising, tail, "right"), 0)
        return y[last] + y[1] / 2

    def size_biased(self) -> list[Array]:
        """E[Z_i exp(-s Z)] for each cell, in the window's units."""
        biased, slopes = [], self.cells.log_pgf_slopes(self.cells.each, self.u)
        for profile, u, delay, counted in zip(
            self.profiles, self.excess, self.delays, slopes, strict=True
        ):
            slope = u / self.s - self._transform(profile, 1) + profile.low / self.width * (1 - u)
            biased.append(np.exp(self.exponent) * counted * (1 + delay) * slope)
        return biased


class AdaptiveInversion:
    name = "inversion"
    batches = False

    def __init__(self, terms: int, at_any_cost: bool = False) -> None:
        """A long sum is slow unless the losses are small beside the total, and is then skipped.

        With `at_any_cost` it is not, but is kept for the counts that no lattice may resolve.
        """
        self._terms, self._at_any_cost = terms, at_any_cost

    def applies(self, cells: Cells) -> bool:
        return not cells.have_tables() and not (self._at_any_cost and cells.have_plain_counts())

    def _too_slow(self, problem: Problem) -> bool:
        if self._at_any_cost or self._terms <= 2048:
            return False
        reach = np.max(problem.x) * (6000 / self._terms) ** 2
        return any(cell.sev.sf(reach) > 1e-20 for cell in problem.cells.each)

    def _in_groups(
        self, problem: Problem, solve: Callable[[Problem], tuple[Array, Answer]]
    ) -> Answer:
        return NO_ANSWER if self._too_slow(problem) else in_groups(problem, solve)

    def quantile(self, problem: Problem, goal: Goal) -> Answer:
        return self._in_groups(problem, self._quantiles)

    def _quantiles(self, problem: Problem) -> tuple[Array, Answer]:
        x, least = problem.x[0], np.ravel(problem.least)[0]
        tail = 1 - problem.alpha + 0 * problem.x
        for _ in range(16):
            at = problem.at(np.minimum(problem.x, x))
            spectrum = _Spectrum(at, x + 0.1 * (x - np.min(at.floor())), self._terms)
            y = spectrum.crossing(tail)
            if 0.6 < y[0] < 1:
                return self._polished(spectrum, y, tail)
            guess = spectrum.start + spectrum.width * (3 if y[0] >= 1 else y[0])
            if not guess > 0 or guess < least == x:
                break
            x = max(guess, least)
        # The rows that start at about the same loss would fail in the same way.
        alike = (problem.x > 0.9 * problem.x[0]) | (np.arange(len(y)) == 0)
        return alike, NO_ANSWER

    def _polished(self, spectrum: _Spectrum, y: Array, tail: Array) -> tuple[Array, Answer]:
        group = y > _SHARED
        y, tail = y[group], tail[group]
        lost = np.zeros(len(y), bool)
        for _ in range(8):
            (value, error, rounding), density = spectrum.tail_at(y)
            step = (value - tail) / density
            lost |= ~((density > 0) & (abs(step) < 20 / self._terms))
            y = y + np.where(lost, 0.0, step)
            if np.all(lost | (abs(step) < np.maximum(0.01 * error / density, 1e-15))):
                break
        x = spectrum.start + spectrum.width * y
        error = spectrum.width * (error / density + abs(step)) + 4 * EPS * x
        rounding = np.where(lost, 0.0, spectrum.width * rounding / density)
        return group, Answer(x, np.where(lost, np.inf, error), rounding)

    def _window(self, problem: Problem) -> tuple[Array, _Spectrum, Array]:
        """The rows that share the window of the first, and their places in it."""
        floor = problem.floor()
        group = problem.x - floor[0] >= _SHARED * (problem.x[0] - floor[0])
        group[0] = True
        spectrum = _Spectrum(problem.take(group), problem.x[0], self._terms)
        return group, spectrum, (problem.x[group] - spectrum.start) / spectrum.width

    def tail(self, problem: Problem, goal: Goal) -> Answer:
        def solve(problem: Problem) -> tuple[Array, Answer]:
            group, spectrum, y = self._window(problem)
            return group, spectrum.tail_at(y)[0]

        return self._in_groups(problem, solve)

    def stop_loss(self, problem: Problem, goal: Goal) -> Answer:
        def solve(problem: Problem) -> tuple[Array, Answer]:
            group, spectrum, y = self._window(problem)
            ahead = (np.ravel(problem.mean)[0] - spectrum.start) / spectrum.width
            noise = (spectrum.noise + EPS * abs(ahead)) / abs(spectrum.s)
            terms = (ahead - spectrum.tail) / spectrum.s
            (value, error, rounding), slope = spectrum.invert(terms, y, noise)
            error += spectrum.moved + spectrum.ripple * abs(slope) + spectrum.aliasing * abs(value)
            error += spectrum.hidden(y) * spectrum.visible / spectrum.width
            return group, Answer(*(part * spectrum.width for part in (value, error, rounding)))

        return self._in_groups(problem, solve)

    def shares(self, problem: Problem, goal: Goal, means: Array = None) -> Answer:
        if self._too_slow(problem):
            return NO_ANSWER
        spectrum, end = _Spectrum(problem, problem.x, self._terms), np.ones(1)
        (_, (doubt,), _), (density,) = spectrum.tail_at(end)
        biased = spectrum.size_biased()
        noises = [EPS * abs(terms) for terms in biased]
        if means is not None:
            biased = [
                (m / spectrum.width - b) / spectrum.s for m, b in zip(means, biased, strict=True)
            ]
            noises = [EPS * m / spectrum.width / abs(spectrum.s) for m in means]
        parts = [spectrum.invert(b, end, noise)[0] for b, noise in zip(biased, noises, strict=True)]
        value, error, _ = np.array(parts)[..., 0].T * spectrum.width
        if means is not None:
            return Answer(value, error.sum() + doubt * problem.x + spectrum.moved * spectrum.width)
        value, error = value / density, (error.sum() + doubt * spectrum.width) / abs(density)
        return Answer(value, error + abs(value.sum() - problem.x))
