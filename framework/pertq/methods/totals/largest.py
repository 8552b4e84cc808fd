"""The largest loss of a year, as a total of its own: the occurrence exceedance curve."""

from collections.abc import Callable
from itertools import pairwise
from math import comb
from typing import Self

import numpy as np
from scipy import special

from pertq.errors import AccuracyError
from pertq.methods import fences
from pertq.methods.accuracy import LIMIT, ON_ATOM
from pertq.methods.blocks import each_row
from pertq.methods.cells import Cells
from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.curve import Curve, merged
from pertq.methods.lattice.losses import has_density
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact
from pertq.methods.simulation.sampling import contagious_counts
from pertq.methods.total import Total
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, Floats, choose
from pertq.numerics.quadrature import log_edges, with_error

_RARE = 1e-13  # a loss as rare as this comes alone
_ACCURACY = 1e-11  # of a quadrature, relative
_CHUNK = 1000  # panels at a time
_NARROW = 1e-3  # a panel's width in the log of the loss
_ODDS, _MOST_POINTS = (
    24,
    2**14,
)  # the log-odds that nodes reach, and the grid from which no more come
_GAUSS = 0.5 - 12**-0.5, 0.5 + 12**-0.5
_NO_MOMENTS = "the largest loss has no verified moments if the count's mean is infinite"


class LargestLoss(Total):
    """It is at most x just when every loss is; a year without a loss has 0."""

    def __init__(self, cells: Cells) -> None:
        self.cells, self.shape = cells, cells.shape

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)(self.cells.flat(shape)) if self.shape else self

    def take(self, rows: Array) -> Self:
        return type(self)(self.cells.take(rows)) if self.shape else self

    def largest(self) -> Self:
        return self

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        value = self.cells.largest_loss(alpha)
        return Outcome(value, 1e3 * EPS * value, "exact", {}).failing(value >= HUGE, OUT_OF_RANGE)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        logs = self.cells.log_none_above(x, inclusive)
        return exact(0.0 - np.expm1(logs) if above else np.exp(logs), "exact")

    def limited_mean(self, x: Array) -> Outcome:
        def one(total: Self, x: Array) -> Outcome:
            return _measured(total.memory.recall(("up to", x), lambda: total._area(0.0, x, 1)))

        return each_row(one, self, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        if self.shape or not np.ndim(x):
            return each_row(lambda z, x: _measured(z._area(x, np.inf, 1)), self, x)
        edges, rows = np.unique(x, return_inverse=True)  # each stretch is integrated once
        areas = [self._area(low, high, 1) for low, high in pairwise([*edges, np.inf])]
        return _measured(np.cumsum(areas[::-1], axis=0)[::-1][rows].T)

    def layer_mean(self, low: float, high: float) -> Outcome:
        return _measured(self._area(low, high, 1))

    def central_moment(self, like: Array, order: int) -> Outcome:
        def one(total: Self, _: Array) -> Outcome:
            # Moments about the least value that occurs keep the digits of a narrow spread.
            least = min(float(total.cells.largest_loss(np.float64(1e-40))), HUGE)
            areas = np.array([total._area(least, np.inf, k) for k in range(1, order + 1)])
            raw = [1.0, *areas[:, 0]]
            if not raw[-1] < np.inf:
                return _measured(areas[-1])
            terms = [comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1)]
            roughest = np.fmax.reduce(areas[:, 1] / areas[:, 0], initial=1e-2 * _ACCURACY)
            value, error = sum(terms), roughest * raw[-1]
            found = Outcome(choose(abs(value) <= error, 0.0, value), error, "exact", {})
            return found.doubted(roughest > LIMIT)

        return each_row(one, self, like)

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return fences.largest_tail(self.cells, x, upper)

    def rough(self, alpha: float) -> float:
        return self.memory.recall(alpha, lambda: float(self.cells.largest_loss(np.float64(alpha))))

    def ceiling(self) -> float:
        cells = (cell for cell in self.cells.each if cell.freq.mean() > 0)
        return max((float(cell.sev.support()[1]) for cell in cells), default=0.0)

    def draw(self, top: float, grid: Grid) -> Curve:
        """Its probabilities are exact, and its atoms and kinks are those of the severities."""
        marks = [np.ravel(m) for c in self.cells.each for m in (c.sev.edges(), c.sev.listed()[0])]
        # A density may be far narrower than a step, so each has nodes at its own quantiles too.
        chances = special.expit(
            np.linspace(-_ODDS, _ODDS, min(grid.points, _MOST_POINTS) // 4 >> grid.level)
        )
        for cell in self.cells.stacks:
            for part in filter(has_density, cell.sev.composition().ranges):
                marks.append(
                    np.ravel(part.isf(np.multiply.outer(chances, cell.spread(1.0) * part.mass)))
                )
        x = np.concatenate([top * np.linspace(0, 1, (grid.points >> grid.level) + 1) ** 3, *marks])
        x = merged(x := x[(x >= 0) & (x <= top * (1 + ON_ATOM))], x)[0]
        reaching, passing = (self.probability(x, True, side).value for side in (True, False))
        middles = self.probability((x[1:] + x[:-1]) / 2, True).value
        # Next to a loss that is no atom, the two sides differ only by their margins.
        is_atom = np.isin(x, [0.0, *np.concatenate([c.sev.listed()[0] for c in self.cells.each])])
        reaching = np.where(is_atom, reaching, passing)
        bow = np.append(4 * middles - 2 * (passing[:-1] + reaching[1:]), 0.0)
        tail, bow = (np.column_stack(pair).ravel() for pair in ((reaching, passing), (0 * x, bow)))
        curve = Curve.straight(x.repeat(2), tail, 4 * EPS)._replace(bow=bow)
        return curve.rows(np.column_stack([is_atom, x >= 0]).ravel())

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        drawn: Floats = np.zeros(size)
        if self.cells.contagion and (counts := contagious_counts(self.cells, size, random)):
            for cell, own in zip(self.cells.each, counts, strict=True):
                tails = -np.expm1(-random.standard_exponential(size) / np.maximum(own, 1))
                drawn = np.maximum(drawn, np.where(own > 0, cell.sev.isf(tails), 0.0))
        else:
            drawn += self.cells.largest_loss(random.random(size).clip(TINY))
        return drawn

    def _area(self, start: float, end: float, power: int) -> Array:
        """The integral of the tail against d (x - start)^power, and its error, for one model."""
        cells = [cell for cell in self.cells.each if cell.freq.mean() > 0]
        fars = [c.sev.isf(np.minimum(_RARE / c.freq.mean(), 1.0)) for c in cells]
        if end == np.inf and np.inf in fars and any(c.freq.mean() == np.inf for c in cells):
            raise AccuracyError(_NO_MOMENTS)
        top = min(max([start, *fars]) if end == np.inf else end, HUGE)
        area = np.zeros(2)
        if top > start:
            marks = [np.ravel(m) for c in cells for m in (c.sev.edges(), c.sev.listed()[0])]
            cuts = np.log(np.concatenate([[], *marks]).clip(start, top) - start)
            edges = log_edges(np.array([top - start]), -1)[:, 0]
            edges = np.unique(np.concatenate([edges, cuts.clip(edges[0], edges[-1])]))

            def integrand(y: Array, _: Array) -> Array:
                return -np.expm1(self.cells.log_none_above(start + np.exp(y))) * np.exp(power * y)

            area += power * _over_panels(integrand, edges)
        if end == np.inf:
            top, endless = np.float64(top), np.float64(np.inf)
            for cell in cells:
                for whole in cell.sev.composition().parts:
                    part = whole.within(top, endless, closed=False)
                    if part.mass > 0:
                        part = part.moved(1.0, 1.0, -start)
                        beyond = part.moments(endless, np.float64(1), power, 1e3)[-1]
                        area[0] += cell.freq.mean() * (beyond - part.mass * (top - start) ** power)
        return area


def _over_panels(integrand: Callable[[Array, Array], Array], edges: Floats) -> Array:
    """Between the close values of a long table the integrand is all but straight."""
    if len(edges) <= _CHUNK:
        return with_error(integrand, edges[:, None])[:, 0]
    ends = np.array([edges[:-1], edges[1:]])
    narrow = np.diff(edges) < _NARROW
    (left, right), wide = ends[:, narrow], ends[:, ~narrow]
    area = np.zeros(2)
    for node in _GAUSS:
        area[0] += integrand(left + node * (right - left), None) @ (right - left) / 2
    for first in range(0, wide.shape[1], _CHUNK):
        area += with_error(integrand, wide[:, first : first + _CHUNK]).sum(axis=1)
    return area


def _measured(area: Array) -> Outcome:
    value, error = area[0], np.maximum(area[1], _ACCURACY * area[0])
    outcome = Outcome(value, choose(value < np.inf, error, 0.0), "exact", {})
    return outcome.failing(np.isnan(value), OUT_OF_RANGE).doubted(outcome.error > LIMIT * value)
