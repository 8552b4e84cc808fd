"""The total on a lattice, for one model at a time. It picks and refines its own grid.

Each loss is split between its two neighbouring points so that its mean is kept, the step divides
the atoms, and the grid is refined until three in a row agree. Unlike the inversion it does not mind
kinks and atoms close to x.
"""

from collections.abc import Callable
from functools import cached_property
from math import ceil, floor

import numpy as np

from pertq.methods.cells import ON_ATOM, Cell, Cells
from pertq.methods.lattice.grid import ON_GRID, Grid, common_unit, rounding_unit
from pertq.methods.problem import NO_ANSWER, Answer, Goal, Problem, in_groups
from pertq.methods.profile import Profile, split_atoms
from pertq.numerics.arrays import EPS, TINY, Array

_PERIOD, _SHORT_PERIOD = 3.0, 2.1  # in windows; the latter where fewer digits are to be had
_FIRST_POWER, _LAST_POWER = 12, 21
_SHARED = 0.45  # levels or losses from this far into a window up share it


class _Rounded(Grid):
    """A lattice for a total that does not lie on it."""

    def __init__(self, problem: Problem, top: float, power: int) -> None:
        cells, size = problem.cells, 2**power
        count = sum(cell.freq.usual() for cell in cells.each)
        self.start, tables = np.min(problem.floor()), cells.have_tables()
        # A rare low total needs more damping, whose rounding only the longer period can bear.
        rarity = float(np.clip(np.log(1 / np.min(problem.alpha) - 1), 0, 9))
        period = _SHORT_PERIOD if tables and rarity < 7 else _PERIOD
        for _ in range(2):
            step = period * (top - self.start) / size
            self.start = np.min(
                problem.floor(np.minimum(step * problem.centre, count * step**2 / 4))
            )
        step = period * (top - self.start) / size
        # A step that divides the unit changes the period a little, which has that much slack.
        unit = rounding_unit(cells, top + 4 * step, step) if tables else None
        unit = unit or common_unit(cells, top + 4 * step, 1.5 * step, least=0.02)[0]
        step = float(unit / (floor if tables else round)(unit / step) if unit else step)
        self.moved = 0.0

        def survival(cell: Cell, count: int) -> Array:
            profile = Profile(cell.sev, step * count)
            self.moved += cell.freq.usual() * profile.error
            return profile.cell_means(step, count)

        damping = (17 if tables else 21) + rarity
        super().__init__(cells, (self.start, top), step, size, damping, survival)
        # Round amounts in a table may make a staircase finer than any step so far.
        self.unseen = step / 2 * tables + self._blurred_bumps(top)

    def _blurred_bumps(self, x: float) -> float:
        """A step wider than the losses' spread runs a count's separate bumps together."""
        variance = 0.0
        for cell, survival in zip(self.cells.each, self.survivals, strict=True):
            if not cell.freq.panjer_class():
                mean, index = survival.sum(), np.arange(len(survival))
                blur = min(mean, 0.25)
                if (2 * index + 1) @ survival - mean**2 < 2 * blur:
                    most = cell.freq.usual() + 10 * cell.freq.variance() ** 0.5
                    variance += blur * min(x / self.step / max(mean, TINY), most)
        return float(self.step * variance**0.5)

    @cached_property
    def _sorted_atoms(self) -> list[tuple[Array, Array, Array]]:
        """Each cell's atoms, their chances, and which of them lie on the lattice."""
        listed = [cell.sev.listed() for cell in self.cells.each]
        steps = [values / self.step for values, _ in listed]
        return [
            (*a, abs(i - np.round(i)) <= ON_GRID * i) for a, i in zip(listed, steps, strict=True)
        ]

    @cached_property
    def _atoms(self) -> Array:
        """The chance that the true total is exactly at each point."""
        kept = [(values[on], masses[on]) for values, masses, on in self._sorted_atoms]
        lost = [max(1 - masses.sum(), 0.0) for _, masses in kept]
        log_chance = self.cells.log_pgf(self.cells.each, list(np.array(lost)))
        if log_chance < -50 or not any(values.any() for values, _ in kept):
            return np.exp(log_chance) * (np.arange(self.points) + self.first == 0)
        survivals = [split_atoms(*atoms, self.step, len(self.tilt)) for atoms in kept]
        return np.maximum(self.invert(np.exp(self.exponent_for(survivals, lost))), 0.0)

    def _single_losses(self) -> Array:
        """For each cell, the weight of the periods whose only loss above 0 is one of its own."""
        positive = np.array([1 - m[v == 0].sum() for v, m, _ in self._sorted_atoms]) * (1 - 1e-9)
        none = np.exp(self.cells.log_pgf(self.cells.each, list(positive)))
        slopes = self.cells.log_pgf_slopes(self.cells.each, list(positive))
        return np.nan_to_num(none * np.array(slopes))

    def index(self, x: Array) -> tuple[Array, Array]:
        nearest = np.round(x / self.step)
        return nearest.astype(np.int64) - self.first, x / self.step - nearest

    def _first_within(self, tail: Array) -> Array:
        return self.points - np.searchsorted(np.fmax.accumulate(self.tails[::-1]), tail, "right")

    def quantile(self, tail: Array) -> Answer:
        j = self._first_within(tail)
        point = (self.first + j) * self.step
        before, atom, spread, nearby, bend = _around(j, self.tails, self._atoms)
        depth, noise = before - tail, self.noise + self.aliasing * tail
        on_atom = (nearby + noise < depth) & (depth < atom - noise - (nearby - spread))
        depth -= np.clip(depth - spread / 2, 0.0, atom)
        offset = np.where(spread > 0, np.clip(depth / spread - 0.5, -0.5, 0.5), 0.0)
        doubt = np.where(spread > 0, np.minimum(bend / spread, 1.0), 1.0)
        error = (doubt + noise / np.maximum(spread, TINY)) * self.step + self.moved + self.unseen
        beyond = np.where(j > self.points - 4, np.inf, 0.0)
        value = np.where(on_atom, point, point + offset * self.step)
        return Answer(value + beyond, np.where(on_atom, 4 * EPS * point, error) + beyond)

    def tail(self, x: Array, inclusive: bool) -> Answer:
        j, offset = self.index(x)
        slack = ON_ATOM * x * (-1 if inclusive else 1)
        tails, atoms, alone = self.tails, self._atoms, 0.0
        # Periods with one loss have the sharpest kinks and steps, and need no lattice.
        for i, weight in enumerate(() if self.first else self._single_losses()):
            values, masses, on = self._sorted_atoms[i]
            places = np.minimum(np.round(values[on] / self.step), self.points).astype(int)
            atoms = atoms - weight * np.bincount(places, masses[on], self.points + 1)[:-1]
            tails = tails - weight * self.survivals[i][: self.points]
            alone = alone + weight * self.cells.each[i].sev.sf(x + slack)
        before, atom, spread, _, bend = _around(j, tails, atoms)
        value = before - spread * (offset + 0.5) - atom * (offset * self.step + slack > 0) + alone
        error = np.minimum(bend, spread) + spread * self.unseen / self.step
        return Answer(value, error + self.noise + self.aliasing * abs(value))

    def stop_loss(self, x: Array, mean: Array) -> Answer:
        j, offset = self.index(x)
        j, offset = j - (offset < 0), offset % 1
        tail = self.tails.take(j, mode="clip")
        areas = np.cumsum(self.tails, dtype=np.longdouble).take(j, mode="clip").astype(float)
        below = self.step * (self.first + areas + (offset - 1) * tail)
        error = (self.noise / 10 + self.aliasing * abs(tail)) * self.step * j + self.moved
        blurred = (
            self.unseen * abs(tail - self.tails.take(j + 1, mode="clip")) * self.unseen / self.step
        )
        return Answer(mean - below, error + blurred + 8 * EPS * mean)

    def shares_at(self, x: float) -> Answer:
        line = self.size_biased()[:, self.index(x)[0]]
        return Answer(line / line.sum() * x, self.moved + self.unseen)

    def shares_beyond(self, tail: float, means: Array) -> Answer:
        """Each cell's part of the worst `tail` of periods.

        Cutting at the level, not at a loss, makes it matter little where in a step the mass lies.
        """
        j, lines = min(self._first_within(tail), self.points - 2), self.size_biased()
        before = self.tails[j - 1] if j else 1.0
        below, near = before - tail, np.maximum(lines[:, max(j - 1, 0) : j + 2], 0.0)
        mixes = near / (near.sum(axis=0) + TINY)
        mix, x = mixes[:, min(j, 1)], (self.first + j) * self.step
        # A neighbour's periods may belong on the other side, and be made up differently.
        exchanged = np.minimum(near.sum(axis=0), x * min(below, tail - self.tails[j]))
        error = exchanged @ abs(mixes - mix[:, None]).sum(axis=0) if self.unseen else 0.0
        error += self.moved + (self.noise + self.aliasing * tail) * x
        return Answer(means - lines[:, :j].sum(axis=1) - below * x * mix, error)


def _around(j: Array, tails: Array, atoms: Array) -> tuple[Array, ...]:
    """At point j: the tail before it, its atom, its other mass, and two measures of doubt.

    The first is the mass that may lie on the wrong side of the point, the second how far the
    density is from straight there.
    """
    near = j + np.arange(-3, 3)[:, None]
    tails = np.where(near < 0, 1.0, tails.take(near, mode="clip"))
    atoms = np.where(near[1:] < 0, 0.0, atoms.take(near[1:], mode="clip"))
    masses, atom = -np.diff(tails, axis=0) - atoms, atoms[2]  # rounding moves no atom on a point
    bend = abs(masses[1] - 2 * masses[2] + masses[3])
    return tails[2], atom, np.maximum(masses[2], 0.0), abs(masses).sum(axis=0), bend


class Lattice:
    name = "fft"
    batches = False

    def applies(self, cells: Cells) -> bool:
        return True

    def quantile(self, problem: Problem, goal: Goal) -> Answer:
        def solve(problem: Problem) -> tuple[Array, Answer]:
            problem, grid, answer = _located(problem, _FIRST_POWER)
            group = (answer.value - grid.start > _SHARED * (answer.value[0] - grid.start)) | (
                np.arange(len(problem.x)) == 0
            )
            rows = problem.take(group)

            def on_grid(power: int) -> Answer:
                nonlocal rows
                if power == _FIRST_POWER:
                    return Answer(answer.value[group], answer.error[group])
                rows, _, finer = _located(rows, power)
                return finer

            return group, _refine(on_grid, rows, goal)

        return in_groups(problem, solve)

    def tail(self, problem: Problem, goal: Goal) -> Answer:
        return _at_losses(problem, goal, lambda grid, rows: grid.tail(rows.x, rows.inclusive))

    def stop_loss(self, problem: Problem, goal: Goal) -> Answer:
        return _at_losses(problem, goal, lambda grid, rows: grid.stop_loss(rows.x, rows.mean))

    def shares(self, problem: Problem, goal: Goal, means: Array = None) -> Answer:
        def on_grid(power: int) -> Answer:
            if means is None:
                value, error, _ = _Rounded(problem, problem.x, power).shares_at(problem.x)
            else:
                _, grid, found = _located(problem.at(np.reshape(problem.x, 1)), power)
                value, error, _ = grid.shares_beyond(1 - problem.alpha, means)
                error = np.where(found.error < np.inf, error, np.inf)
            return Answer(value[:, None], np.reshape(error, 1))

        value, error, _ = _refine(on_grid, problem, lambda rows, v: goal(rows, v[:, 0]))
        return Answer(value[:, 0], error[0]) if np.ndim(value) else NO_ANSWER


def _located(problem: Problem, power: int) -> tuple[Problem, _Rounded, Answer]:
    """The quantiles on a grid that ends just above the first, which is the highest."""
    tail = 1 - problem.alpha + 0 * problem.x
    for _ in range(40 if power == _FIRST_POWER else 3):
        start, x = np.min(problem.floor()), problem.x[0]
        top = x + (x - start) * (0.3 if power == _FIRST_POWER else 0.03)
        grid = _Rounded(problem, top, power)
        answer = grid.quantile(tail)
        found = np.maximum(np.minimum(answer.value, start + 3 * (top - start)), problem.least)
        if np.isnan(grid.tails[0]):
            break
        problem = problem.at(found)
        if answer.value[0] < np.inf and found[0] - start > 0.4 * (top - start):
            return problem, grid, answer
    return problem, grid, Answer(problem.x, np.inf + problem.x)


def _at_losses(problem: Problem, goal: Goal, ask: Callable[[_Rounded, Problem], Answer]) -> Answer:
    def solve(problem: Problem) -> tuple[Array, Answer]:
        floor = problem.floor()[0]
        group = problem.x - floor >= _SHARED * (problem.x[0] - floor)
        group[0] = True
        rows = problem.take(group)
        return group, _refine(lambda power: ask(_Rounded(rows, rows.x[0], power), rows), rows, goal)

    return in_groups(problem, solve)


def _refine(on_grid: Callable[[int], Answer], problem: Problem, goal: Goal) -> Answer:
    """Halve the step until three grids agree, skipping ahead when they are far from it."""
    power, values, best = _FIRST_POWER, [], NO_ANSWER
    while power <= _LAST_POWER:
        value, error, _ = on_grid(power)
        if not np.any(error < np.inf):
            break
        values.append(np.atleast_2d(value))
        if len(values) >= 3:
            last, earlier = (abs(values[-i] - values[-i - 1]).sum(axis=0) for i in (1, 2))
            error = error + 2 * np.maximum(last, earlier / 4)
            better = error < best.error
            best = Answer(np.where(better, value, best.value), np.where(better, error, best.error))
            missed = np.max(
                np.nan_to_num(best.error / goal(problem, best.value), nan=1e9, posinf=1e9)
            )
            if missed <= 1:
                break
            # The error falls with the square of the step at best.
            needed = min(power + 0.5 * np.log2(missed), _LAST_POWER)
            if needed > power + 3:
                power, values = ceil(needed) - 3, []
        power += 1
    return best
