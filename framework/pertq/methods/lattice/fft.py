"""The total on a lattice, by FFT, for one model at a time. It picks and refines its own grid.

Each loss is split between its two neighbouring points so that its mean is kept, the step divides
the atoms, the tilt suppresses wrap-around, and the grid is refined until three in a row agree.
Unlike the inversion it does not mind kinks and atoms close to x.
"""

from collections.abc import Callable
from fractions import Fraction
from math import ceil, floor, lcm

import numpy as np

from pertq.methods.problem import Answer, Goal, Problem
from pertq.methods.profile import Profile
from pertq.methods.transforms import expm1, log_pgf_slope
from pertq.numerics.arrays import EPS, Array

_PERIOD = 3.0  # in windows
_FIRST_POWER, _LAST_POWER = 12, 21


def _common_unit(problem: Problem, top: float, finest: float) -> float | None:
    """A length that divides the atoms, the likeliest first, as far as the grid can resolve it."""
    atoms = sorted(
        (
            (mass * cell.freq.mean(), x)
            for cell in problem.cells.each
            for x, mass in cell.sev.atoms()
            if mass > 0 and finest < x <= top
        ),
        reverse=True,
    )
    if not atoms:
        return None
    base, parts = float(atoms[0][1]), 1
    for _, x in atoms[1:]:
        ratio = Fraction(x / base).limit_denominator(10_000)
        finer = lcm(parts, ratio.denominator)
        if abs(ratio * base - x) < 1e-13 * x and base / finer > finest:
            parts = finer
    return base / parts


class _Grid:
    """`tails[j]` is the chance that the lattice total exceeds (first + j) steps."""

    def __init__(self, problem: Problem, top: float, power: int) -> None:
        self.cells, self.size = problem.cells.each, 2**power
        size, count = self.size, sum(cell.freq.mean() for cell in self.cells)
        step = _PERIOD * (top - problem.floor()) / size
        for _ in range(2):
            start = problem.floor(min(step * problem.centre, count * step * step / 4))
            step = _PERIOD * (top - start) / size
        # A step up to a third longer or shorter changes the period, which has that much slack.
        unit = _common_unit(problem, top, 1.5 * step)
        self.step = step = float(unit / round(unit / step) if unit else step)
        self.first = floor(start / step)
        self.points = min(ceil(top / step) - self.first + 8, size // 2)
        self.damping = 21 + float(np.clip(np.log(1 / problem.alpha - 1), 0, 9))
        self.s = (self.damping + 2j * np.pi * np.arange(size // 2 + 1)) / size
        self.rise = -expm1(-self.s)
        self.tilt = np.exp(-self.damping / size * np.arange(self.points + 8))

        self.exponent, self.moved, noise = self.s * self.first, 0.0, 0.0
        for cell in self.cells:
            profile = Profile(cell.sev, step * len(self.tilt))
            self.exponent += cell.freq.log_pgf(self._transform(self._survival(profile)))
            self.moved += cell.freq.mean() * profile.error
            noise += cell.freq.log_pgf_noise(cell.freq.mean())
        terms = -expm1(self.exponent) / self.rise
        self.tails = self._invert(terms)
        noise += EPS * (self.s[0].real * self.first - self.exponent[0].real).clip(0, 1e9)
        scatter = EPS * np.linalg.norm(terms) / size + noise * np.exp(self.exponent[0].real) / 10
        self.noise = 30 * scatter / self.tilt[-1]

    def _survival(self, profile: Profile) -> Array:
        # Losses are capped just past the window, which changes nothing inside it.
        return profile.cell_means(self.step, len(self.tilt))

    def _transform(self, survival: Array) -> Array:
        return self.rise * np.fft.rfft(survival * self.tilt, self.size)

    def _invert(self, terms: Array) -> Array:
        return np.fft.irfft(terms, self.size)[: self.points] / self.tilt[: self.points]

    def _atom(self, j: int) -> float:
        """The chance that the true total is exactly at point j."""
        log_chance, kept = 0.0, []
        for cell in self.cells:
            atoms = [(x / self.step, mass) for x, mass in cell.sev.atoms() if mass > 0]
            kept.append([(round(i), m) for i, m in atoms if abs(i - round(i)) <= 1e-12 * i])
            log_chance += cell.freq.log_pgf(np.float64(max(1 - sum(m for _, m in kept[-1]), 0)))
        if self.first + j == 0:
            kept = [[atom for atom in atoms if atom[0] == 0] for atoms in kept]
        elif log_chance < -50 or not any(i for atoms in kept for i, _ in atoms):
            return 0.0
        exponent = self.s * self.first
        for cell, atoms in zip(self.cells, kept, strict=True):
            u = np.full(self.s.shape, max(1 - sum(mass for _, mass in atoms), 0), complex)
            exponent += cell.freq.log_pgf(u - sum(m * expm1(-self.s * i) for i, m in atoms))
        return max(float(self._invert(np.exp(exponent))[j]), 0.0)

    def around(self, j: int) -> tuple[float, float, float, float, float]:
        """At point j: the tail before it, its atom, its other mass, and two measures of doubt.

        The first is the mass that may lie on the wrong side of the point, the second how far the
        density is from straight there.
        """
        padded = np.concatenate([np.ones(3), self.tails[: j + 3]])
        masses = -np.diff(padded[j : j + 6])
        atom = self._atom(j)
        masses[2] -= atom
        bend = abs(masses[1] - 2 * masses[2] + masses[3])
        return padded[j + 2], atom, max(masses[2], 0.0), abs(masses).sum(), bend

    def index(self, x: float) -> tuple[int, float]:
        position = x / self.step
        return round(position) - self.first, position - round(position)

    def quantile(self, tail: float) -> Answer:
        j = int(np.flatnonzero(self.tails > tail).max(initial=-1)) + 1
        point = (self.first + j) * self.step
        if j > self.points - 4:
            return Answer(np.inf, np.inf)
        before, atom, spread, nearby, bend = self.around(j)
        depth, noise = before - tail, self.noise + np.exp(-self.damping) * tail
        if nearby + noise < depth < atom - noise - (nearby - spread):
            return Answer(point, 4 * EPS * point)
        depth -= min(max(depth - spread / 2, 0.0), atom)
        offset = np.clip(depth / spread - 0.5, -0.5, 0.5) if spread else 0.0
        doubt = min(bend / spread, 1.0) if spread else 1.0
        error = (doubt + noise / max(spread, 1e-300)) * self.step + self.moved
        return Answer(point + offset * self.step, error)

    def tail(self, x: float) -> Answer:
        j, offset = self.index(x)
        before, atom, spread, _, bend = self.around(j)
        value = before - spread * (offset + 0.5) - atom * (offset > -1e-13 * x / self.step)
        return Answer(value, min(bend, spread) + self.noise + np.exp(-self.damping) * abs(value))

    def stop_loss(self, x: float, mean: float) -> Answer:
        j, offset = self.index(x)
        j, offset = (j, offset) if offset >= 0 else (j - 1, offset + 1)
        below = self.step * (self.first + self.tails[:j].sum() + offset * self.tails[j])
        aliasing = np.exp(-self.damping) * abs(self.tails[j])
        error = (self.noise / 10 + aliasing) * self.step * j + self.moved + 8 * EPS * mean
        return Answer(mean - below, error)

    def shares(self, x: float) -> Answer:
        j, transform, parts = self.index(x)[0], np.exp(self.exponent), []
        for cell in self.cells:
            survival = self._survival(Profile(cell.sev, self.step * len(self.tilt)))
            biased = np.arange(len(survival)) * -np.diff(survival, prepend=1.0) * self.tilt
            counted = log_pgf_slope(cell.freq, self._transform(survival))
            parts.append(self._invert(transform * counted * np.fft.rfft(biased, self.size))[j])
        return Answer(np.array(parts) / sum(parts) * x, self.moved)


class Lattice:
    name = "fft"
    batches = False

    def quantile(self, problem: Problem, goal: Goal) -> Answer:
        tail = 1 - problem.alpha

        def on_grid(power: int) -> Answer:
            nonlocal problem
            for _ in range(40 if power == _FIRST_POWER else 3):
                start = problem.floor()
                top = problem.x + (problem.x - start) * (0.3 if power == _FIRST_POWER else 0.03)
                answer = _Grid(problem, top, power).quantile(tail)
                if np.isnan(answer.value):
                    break
                x = max(min(answer.value, start + 3 * (top - start)), problem.least)
                settled = answer.value < np.inf and x - start > 0.4 * (top - start)
                problem = problem.at(np.float64(x))
                if settled:
                    return answer
            return Answer(problem.x, np.inf)

        return _refine(on_grid, problem, goal)

    def tail(self, problem: Problem, goal: Goal) -> Answer:
        return _refine(
            lambda power: _Grid(problem, problem.x, power).tail(problem.x), problem, goal
        )

    def stop_loss(self, problem: Problem, goal: Goal) -> Answer:
        x, mean = problem.x, problem.mean
        return _refine(lambda power: _Grid(problem, x, power).stop_loss(x, mean), problem, goal)

    def shares(self, problem: Problem, goal: Goal) -> Answer:
        return _refine(
            lambda power: _Grid(problem, problem.x, power).shares(problem.x), problem, goal
        )


def _refine(on_grid: Callable[[int], Answer], problem: Problem, goal: Goal) -> Answer:
    """Halve the step until three grids agree, skipping ahead when they are far from it."""
    power, values, best = _FIRST_POWER, [], Answer(np.nan, np.inf)
    while power <= _LAST_POWER:
        value, error, _ = on_grid(power)
        if np.all(error == np.inf):
            break
        values.append(value)
        if len(values) >= 3:
            last, earlier = (np.sum(abs(values[-i] - values[-i - 1])) for i in (1, 2))
            error += 2 * max(last, earlier / 4)
            if not best.error <= error:
                best = Answer(value, error)
            if error <= goal(problem, value):
                break
            # The error falls with the square of the step at best.
            needed = min(power + 0.5 * np.log2(error / goal(problem, value)), _LAST_POWER)
            if needed > power + 3:
                power, values = ceil(needed) - 3, []
        power += 1
    return best
