"""Exact answers for a total that takes only separate values, at least up to the loss in question.

Losses on a common step put the total on that lattice. A few other values can be enumerated.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.cells import ON_ATOM, Cell, Cells
from pertq.methods.lattice.grid import Grid, common_unit
from pertq.methods.problem import NO_ANSWER, Answer, Goal, Problem
from pertq.methods.profile import split_atoms
from pertq.methods.simulation.sampling import count_masses
from pertq.numerics.arrays import EPS, Array

QUICK_BUDGET = 3e5  # additions, which take some milliseconds
_MOST_POINTS = 700_000
_NEGLIGIBLE = 1e-19


class _Staircase(NamedTuple):
    values: Array  # rising; the total is never below the first
    tails: Array  # the chance of exceeding each
    noise: Array  # in each of those
    point_noise: float  # in the chance of one value
    size_biased: Callable[[], Array]  # E[Z_i; Z = each value], a line for each cell

    def last_left_out(self, x: Array, inclusive: bool = False) -> Array:
        """The last value that the tail at x leaves out, or -1."""
        return np.searchsorted(self.values, x * (1 + ON_ATOM * (1 - 2 * inclusive)), "right") - 1

    def first_within(self, tail: Array, margin: float) -> Array:
        rising = np.maximum.accumulate((self.tails - margin * self.noise)[::-1])
        return len(rising) - np.searchsorted(rising, tail + margin * EPS, "right")


def _continuous_from(cells: Cells) -> float:
    """The smallest loss that is no atom."""
    parts = [part for cell in cells.each for part in cell.sev.composition().ranges]
    return min(
        [np.inf]
        + [
            float(part.low)
            for part in parts
            if not (part.leaf.declares_atoms() and part.listed()[1].sum() > part.mass * (1 - 1e-12))
        ]
    )


def _on_common_step(problem: Problem, top: float) -> _Staircase | None:
    cells, start = problem.cells, float(np.min(problem.floor()))
    unit, whole = common_unit(cells, top, (top - start) / _MOST_POINTS)
    if not whole:
        return None
    step = unit or top
    points = (top - start) / step + 10
    size = 2 ** int(np.ceil(np.log2(points * (12 if points < 2**13 else 2.9))))

    def survival(cell: Cell, count: int) -> Array:
        values, masses = (part[cell.sev.listed()[0] <= top] for part in cell.sev.listed())
        return split_atoms(values, masses, step, count) + cell.sev.sf(np.float64(top))

    grid = Grid(cells, (start, top), step, size, min(37.0, 7.5 * size / points), survival)
    values = (grid.first + np.arange(grid.points)) * step
    count = np.searchsorted(values, top, "right")
    noise = grid.noise + grid.aliasing * abs(grid.tails[:count])
    return _Staircase(
        values[:count],
        grid.tails[:count],
        noise,
        grid.point_noise,
        lambda: grid.size_biased()[:, :count],
    )


class _TooMany(Exception):
    """The enumeration would take longer than it may."""


class _Enumeration:
    """A law is its values and a table: their chances, then each cell's part of them."""

    def __init__(self, top: float, budget: float) -> None:
        self._top, self._budget, self.lost = top, budget, 0.0

    def merged(self, values: Array, table: Array) -> tuple[Array, Array]:
        ranks = np.argsort(values, kind="stable")
        values = values[ranks]
        starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > 0.1 * ON_ATOM * values)
        return values[starts], np.add.reduceat(table[:, ranks], starts, axis=1)

    def added(self, a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
        counts = np.searchsorted(a[0], self._top - b[0], "right")
        self._budget -= (counts.sum() + 300) * (len(a[1]) + len(b[1]) - 1)
        if self._budget < 0:
            raise _TooMany
        j = np.repeat(np.arange(len(counts)), counts)
        i = np.arange(len(j)) - np.repeat(np.cumsum(counts) - counts, counts)
        table = np.concatenate([a[1][:, i] * b[1][0, j], b[1][1:, j] * a[1][0, i]])
        return self.merged(a[0][i] + b[0][j], table)

    def of_cell(self, cell: Cell) -> tuple[Array, Array]:
        values, masses = cell.sev.listed()
        positive = max(1 - masses[values == 0].sum(), _NEGLIGIBLE)
        loss = values[values > 0], masses[None, values > 0] / positive
        chances = count_masses(cell.freq, positive)
        sums, parts = (np.zeros(1), np.ones((1, 1))), []
        for chance, rest in zip(chances, np.cumsum(chances[::-1])[::-1], strict=True):
            kept = sums[1][0] * rest > _NEGLIGIBLE
            self.lost += sums[1][0, ~kept].sum() * rest + EPS
            if not kept.any():
                break
            parts.append((sums[0][kept], chance * sums[1][:, kept]))
            sums = self.added((sums[0][kept], sums[1][:, kept]), loss)
        values, table = self.merged(*(np.concatenate(c, axis=-1) for c in zip(*parts, strict=True)))
        return values, np.array([table[0], table[0] * values])


def _listed(cells: Cells, top: float, budget: float) -> tuple[Array, Array, float] | None:
    """The total's law on its atoms up to `top`, and the chance that was left out."""
    work = _Enumeration(top, budget)
    try:
        law = work.of_cell(cells.each[0])
        for cell in cells.each[1:]:
            law = work.added(law, work.of_cell(cell))
    except (_TooMany, AccuracyError):
        return None
    return *law, work.lost


def few_atoms(cells: Cells, top: float) -> tuple[Array, Array] | None:
    """The total's atoms up to `top` and their chances, if they are few enough to list quickly."""
    found = None if cells.contagion else _listed(cells, top, QUICK_BUDGET)
    return found and (found[0], found[1][0])


def _enumerated(problem: Problem, top: float, budget: float) -> _Staircase | None:
    if not (found := _listed(problem.cells, top, budget)):
        return None
    values, table, lost = found
    tails = (1 - np.cumsum(table[0], dtype=np.longdouble)).astype(float)
    return _Staircase(values, tails, np.full(len(values), 8 * lost), EPS, lambda: table[1:])


class Discrete:
    """With a `budget` of additions it enumerates, and without one it looks for a common step."""

    name = "exact"
    batches = False

    def __init__(self, budget: float = 0) -> None:
        self._budget = budget

    def applies(self, cells: Cells) -> bool:
        possible = not (self._budget and cells.contagion)
        return possible and any(cell.sev.declares_atoms() for cell in cells.each)

    def _stairs(self, problem: Problem, top: float) -> tuple[_Staircase | None, float]:
        top = min(top, _continuous_from(problem.cells) * (1 - 2 * ON_ATOM))
        if not np.min(problem.least) * (1 - 1e-9) <= top > np.min(problem.floor()):
            return None, top
        if self._budget:
            return _enumerated(problem, top, self._budget), top
        return _on_common_step(problem, top), top

    def _up_to(self, problem: Problem) -> tuple[_Staircase | None, Array]:
        """A staircase for the losses asked about, and infinity for those that it does not reach."""
        reached = problem.x * (1 + 4 * ON_ATOM) < _continuous_from(problem.cells)
        if not np.any(reached):
            return None, np.inf
        stairs, _ = self._stairs(problem, np.max(problem.x * reached) * (1 + 2 * ON_ATOM))
        return stairs, np.where(reached, 0.0, np.inf)[()]

    def quantile(self, problem: Problem, goal: Goal) -> Answer:
        tail, start = 1 - problem.alpha, np.min(problem.floor())
        top = start + 1.2 * (np.max(problem.x) - start)
        stairs = None
        for _ in range(30):
            wider, reached = self._stairs(problem, top)
            stairs = wider or stairs
            if not wider or reached < top or wider.tails[-1] + wider.noise[-1] < np.min(tail):
                break
            top = start + 1.5 * (top - start)
        if not stairs:
            return NO_ANSWER
        first, last = (stairs.first_within(tail, margin) for margin in (1, -1))
        values, tails = np.append(stairs.values, np.inf), np.r_[1.0, stairs.tails, 0.0]
        # A level within rounding of a clear jump is on it.
        clear = tails[first] - tails[first + 1] > 1e4 * stairs.noise.take(first, mode="clip")
        value = np.vectorize(lambda x: float(f"{x:.15g}"), otypes=[float])(values[first])[()]
        return Answer(value, np.where(clear, 0.0, values[last] - value)[()] + 8 * EPS * value)

    def tail(self, problem: Problem, goal: Goal) -> Answer:
        stairs, beyond = self._up_to(problem)
        if not stairs:
            return NO_ANSWER
        j = stairs.last_left_out(problem.x, problem.inclusive)
        error = stairs.noise.take(j, mode="clip") + beyond
        return _final(np.append(stairs.tails, 1.0)[j], error)

    def stop_loss(self, problem: Problem, goal: Goal) -> Answer:
        stairs, beyond = self._up_to(problem)
        if not stairs:
            return NO_ANSWER
        j = stairs.last_left_out(problem.x) + 1
        starts, tails = np.append(0.0, stairs.values), np.append(1.0, stairs.tails)
        areas = np.append(0.0, np.cumsum(np.diff(starts) * tails[:-1], dtype=np.longdouble))
        below = areas[j].astype(float) + (problem.x - starts[j]) * tails[j]
        error = stairs.noise[-1] * abs(problem.x - starts[1]) + 8 * EPS * below
        return _final(problem.mean - below, error + beyond)

    def shares(self, problem: Problem, goal: Goal, means: Array = None) -> Answer:
        stairs, _ = self._up_to(problem)
        if not stairs:
            return NO_ANSWER
        j, lines = stairs.last_left_out(problem.x), stairs.size_biased()
        if means is not None:
            return _final(means - lines[:, : j + 1].sum(axis=1), 3 * stairs.noise[j] * problem.x)
        chance = lines[:, j].sum() / problem.x
        return _final(lines[:, j] / chance, stairs.point_noise * problem.x / abs(chance))


def _final(value: Array, error: Array) -> Answer:
    """All of the error is rounding."""
    return Answer(value, error, error)
