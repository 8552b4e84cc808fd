"""The cells' own distributions as tables, so that a level becomes a loss in a few nanoseconds.

A level u is given by its log-odds, log(u / (1 - u)), which keep the digits of both tails.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pertq.errors import AccuracyError
from pertq.methods.accuracy import ON_ATOM, SKETCH
from pertq.methods.blocks import in_blocks
from pertq.methods.lattice.read import windows
from pertq.methods.outcome import LESS_EXTREME, Outcome
from pertq.methods.total import Total
from pertq.numerics.arrays import HUGE, Array

_FIRST_STEP = 0.25  # between nodes, in normal scores
_TOLERANCE = 3e-5  # of the interpolation, relative
_MAX_NODES = 800  # for one cell
_MAX_ROUNDS = 14
_LOG_LARGEST = math.log(HUGE / 1e4)

_STEPS_PER_UNIT = 128  # of the evenly spaced table, in log-odds
_REACH = 24  # that table runs from these log-odds below 0 to as many above
_STRAIGHT = 1e-4  # a step that bends more than this, relatively, is not read from that table


class Depth(NamedTuple):
    """How far a table goes: from the level 10^-below to the level 1 - 10^-above."""

    below: int = 4
    above: int = 6

    @classmethod
    def around(cls, alpha: float) -> "Depth":
        """What lies beyond is a hundred or a thousand times rarer than the level itself."""
        below, above = (round(-math.log10(max(p, 1e-12))) for p in (alpha, 1 - alpha))
        return cls(min(max(below + 2, 4), 9), min(max(above + 3, 6), 11))


def _atoms(total: Total, losses: Array) -> tuple[Array, Array, Array]:
    found, grid = [np.empty(0)], total.grids()[1]
    for rows, top in windows(total, losses, grid):
        curve = total.curve(top, grid)
        atoms, masses, _ = curve.atoms()
        near = (atoms > 0.3 * losses[rows].min()) & (atoms <= 1.05 * losses[rows].max())
        found.append(atoms[near & (masses > 1e-4 * curve.at(atoms, True) + 100 * curve.noise)])
    if not len(x := np.unique(np.concatenate(found))):
        return x, x, x
    reaching, passing = (total.probability(x, True, inclusive) for inclusive in (True, False))
    good = ~(reaching.troubled() | passing.troubled())
    return x[good], reaching.value[good], passing.value[good]


class Margin:
    """One cell's quantile function, interpolated between quantiles of known error.

    The log of a loss is nearly straight in the normal score of its level among the years that have
    a loss. Nodes are added where it is not, as at an atom or a gap.
    """

    def __init__(self, total: Total, any_loss: Outcome, depth: Depth) -> None:
        if np.isnan(any_loss.value):
            raise AccuracyError(any_loss.problems[0])
        self.chance = float(any_loss.value)
        self.typical = 0.0
        self._atoms = self._reaching = self._passing = np.empty(0)
        if self.chance > 1e-14:
            self._tabulate(total, depth)
            # Between nodes a staircase would be a ramp, and no total of cells would be on an atom.
            if not total.is_simulated() and (
                total.has_atoms() or np.diff(self._logs).min() < ON_ATOM
            ):
                self._atoms, self._reaching, self._passing = _atoms(total, np.exp(self._logs))

    def _tabulate(self, total: Total, depth: Depth) -> None:
        ends = special.ndtri([10.0**-depth.below, min(10.0**-depth.above / self.chance, 1e-2)])
        first, last = ends[0], -ends[1]
        fresh = np.linspace(first, last, math.ceil((last - first) / _FIRST_STEP) + 1)
        nodes, tried = np.empty((3, 0)), fresh
        for _ in range(_MAX_ROUNDS):
            levels = (1 - self.chance * special.ndtr(-fresh)).clip(max=1 - 1e-15)
            found = in_blocks(lambda z, a: z.quantile(a, SKETCH), total, levels.shape, levels)
            usable = found.value > 0
            new = np.array([fresh, np.log(found.value), found.error / found.value])[:, usable]
            nodes = np.concatenate([nodes, new], axis=1)
            if nodes.shape[1] < 6:
                raise AccuracyError(next(iter(found.problems.values()), "its losses are too small"))
            self._scores, logs, own = nodes[:, np.argsort(nodes[0])]
            self._logs = np.maximum.accumulate(logs)
            self.typical = math.exp(np.interp(0.0, self._scores, self._logs))
            doubt = self._interpolation_errors()
            on_atom = np.diff(self._logs) == 0
            self._errors = np.where(on_atom, 0, doubt + np.maximum(own[1:], own[:-1]))
            # Narrow intervals, small losses and the far end matter less.
            widths, middles = np.diff(self._scores), (self._scores[1:] + self._scores[:-1]) / 2
            weights = widths / _FIRST_STEP * np.minimum(np.exp(self._logs[1:]) / self.typical, 1)
            excess = (doubt - own[1:]) * weights * np.where(middles > last - 0.75, 0.1, 1)
            excess[np.isin(middles, tried)] = 0
            worst = np.argsort(-excess)[: max(_MAX_NODES - len(tried), 0)]
            fresh = np.sort(middles[worst[excess[worst] > _TOLERANCE]])
            if not fresh.size:
                break
            tried = np.concatenate([tried, fresh])

    def _cubic(self, stencils: Array, at: Array) -> Array:
        """The cubic through four nodes for each point."""
        x, y = self._scores[stencils], self._logs[stencils]
        for order in (1, 2, 3):
            y[order:] = (y[order:] - y[order - 1 : -1]) / (x[order:] - x[:-order])
        return y[0] + (at - x[0]) * (y[1] + (at - x[1]) * (y[2] + (at - x[2]) * y[3]))

    def _interpolation_errors(self) -> Array:
        """For each interval, from how well its two nodes are foretold by their neighbours.

        On a smooth curve, leaving a node out makes the error seven times as large.
        """
        own = np.arange(1, len(self._scores) - 1)
        stencils = (own - 2).clip(0, len(self._scores) - 5) + np.arange(4)[:, None]
        missed = self._cubic(stencils + (stencils >= own), self._scores[own]) - self._logs[own]
        missed = np.pad(abs(missed), 1, mode="edge")
        return np.minimum(np.maximum(missed[1:], missed[:-1]) / 3, np.diff(self._logs))

    def losses(self, odds: Array) -> Array:
        return self.read(odds)[0]

    def atom_at(self, odds: Array) -> Array:
        """The loss at each of these log-odds if it is a known atom, and otherwise NaN."""
        tail = special.expit(-odds)
        i = np.searchsorted(-self._passing, -tail)
        inside = tail < np.append(self._reaching, 0.0)[i]
        return np.where(inside, np.append(self._atoms, np.nan)[i], np.nan)

    def read(self, odds: Array) -> tuple[Array, Array]:
        """The quantiles at these log-odds, and their errors."""
        if not self.typical:
            return np.zeros(len(odds)), np.zeros(len(odds))
        tail = special.expit(-odds) / self.chance
        at = -special.ndtri(tail.clip(1e-300, 1 - 1e-16))
        scores, logs = self._scores, self._logs
        left = (np.searchsorted(scores, at) - 1).clip(0, len(scores) - 2)
        stencils = (left - 1).clip(0, len(scores) - 4) + np.arange(4)[:, None]
        inside = self._cubic(stencils, at.clip(scores[0], scores[-1]))
        # Beyond the nodes the curve goes on straight: above in the log of the tail, as a power law.
        below = np.minimum(at - scores[0], 0) * (logs[1] - logs[0]) / (scores[1] - scores[0])
        before, end = special.log_ndtr(-scores[-2:])
        above = np.maximum(end - np.log(tail), 0) * (logs[-1] - logs[-2]) / (before - end)
        values = inside.clip(logs[left], logs[left + 1]) + below + above
        losses = np.where(tail > 1, 0.0, np.exp(np.minimum(values, _LOG_LARGEST)))
        errors = losses * np.minimum(self._errors[left] + (above - below) / 4, 1)
        between = np.isnan(atoms := self.atom_at(odds))
        return np.where(between, losses, atoms), errors * between


class Margins:
    """The margins of all cells. Arrays have a row for each cell and a column for each year."""

    def __init__(
        self,
        cells: Sequence[tuple[str, Total]],
        any_loss: Sequence[Outcome],
        depth: Depth,
        report: Callable[[float], None],
    ) -> None:
        self.each: list[Margin] = []
        for (name, total), chance in zip(cells, any_loss, strict=True):
            try:
                self.each.append(Margin(total, chance, depth))
            except AccuracyError as why:
                cause = str(why).removesuffix(LESS_EXTREME)  # the table's level, not the user's
                raise AccuracyError(f"cell {name}: {cause}") from None
            report(len(self.each) / len(cells))
        grid = np.linspace(-_REACH, _REACH, 2 * _REACH * _STEPS_PER_UNIT + 1)
        self._values = np.array([margin.losses(grid) for margin in self.each])
        scale = np.maximum(self._values[:, 1:-1], [[margin.typical] for margin in self.each])
        bent = abs(np.diff(self._values, 2)) / 8 > _STRAIGHT * scale
        bent = np.pad(bent, ((0, 0), (1, 2)), constant_values=True)
        self._rises = np.diff(self._values, append=np.nan)
        on_atom = ~np.isnan([margin.atom_at(grid) for margin in self.each])
        jumps = (on_atom | np.roll(on_atom, -1, axis=1)) & (self._rises != 0)
        self._rises[bent[:, 1:] | bent[:, :-1] | jumps] = np.nan
        self._offsets = np.arange(len(cells))[:, None] * len(grid)

    def losses(self, odds: Array) -> Array:
        place = (odds.clip(-_REACH, _REACH) + _REACH) * _STEPS_PER_UNIT
        steps = place.astype(np.intp)
        place -= steps
        steps += self._offsets
        losses = self._rises.take(steps) * place + self._values.take(steps)
        for row in np.flatnonzero(np.isnan(losses.sum(axis=1))):
            bent = np.flatnonzero(np.isnan(losses[row]))
            losses[row, bent] = self.each[row].losses(odds[row, bent])
        return losses

    def errors(self, odds: Array) -> Array:
        return np.array([margin.read(row)[1] for margin, row in zip(self.each, odds, strict=True)])
