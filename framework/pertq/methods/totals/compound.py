"""The plain total: independent cells, each a random number of losses."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from pertq.methods import routes, trace
from pertq.methods.accuracy import LIMIT
from pertq.methods.blocks import where_needed
from pertq.methods.cells import Cells
from pertq.methods.distorted import allocation
from pertq.methods.distorted.weights import Weights
from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.compound import CompoundLattice
from pertq.methods.lattice.curve import Curve
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact
from pertq.methods.simulation import sampling
from pertq.methods.total import Total
from pertq.methods.totals import cumulants
from pertq.methods.totals.largest import LargestLoss
from pertq.numerics.arrays import Array, Floats, every, shape_of


class CompoundSum(Total):
    def __init__(self, cells: Cells) -> None:
        self.cells, self.shape = cells, cells.shape

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)(self.cells.flat(shape)) if self.shape else self

    def take(self, rows: Array) -> Self:
        return type(self)(self.cells.take(rows)) if self.shape else self

    @property
    def lattice(self) -> CompoundLattice:
        return CompoundLattice(self.cells)

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        def solve() -> Outcome:
            return routes.quantile(self.cells, alpha, "auto", tolerance or LIMIT)

        if self.shape or shape_of(alpha) or trace.is_on():
            return solve()
        return self.cells.memory.recall(("quantile", alpha, tolerance), solve)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        return routes.probability(self.cells, x, above, inclusive)

    def limited_mean(self, x: Array) -> Outcome:
        known = where_needed(x == np.inf, exact(0 * x, "exact"), _mean, self.cells, x)
        return where_needed((x > 0) & (x < np.inf), known, routes.limited_mean, self.cells, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        return routes.stop_loss(self.cells, x, alpha, self.cells.mean())

    def central_moment(self, like: Array, order: int) -> Outcome:
        return cumulants.of_total(self.cells, like, order)

    def shares(
        self, alpha: Array, found: Outcome, whole: Array, in_tail: bool, levels: int
    ) -> Outcome:
        return routes.shares(self.cells, alpha, found, whole, in_tail, levels)

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return routes.tail_bound(self.cells, x, upper)

    def far_tail(self, x: Array) -> Array:
        return self.cells.far_tails(x).sum(axis=0)

    def allocation(self, weights: Weights, assets: float, whole: Outcome) -> Outcome:
        cells = allocation.Cells(len(self.cells.each), self.lattice.parts, self.cells.far_tails)
        return allocation.allocation(self, cells, weights, assets, whole)

    def grids(self) -> Sequence[Grid]:
        return self.lattice.grids()

    def curve(self, top: float, grid: Grid) -> Curve:
        return self.lattice.curve(top, grid._replace(money=0, layer=0))

    def floor(self) -> float:
        return self.lattice.floor()

    def ceiling(self) -> float:
        return self.lattice.ceiling()

    def rough(self, alpha: float) -> float:
        return self.lattice.rough(alpha)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        drawn = np.zeros(size)
        if self.cells.contagion:
            if not (counts := sampling.contagious_counts(self.cells, size, random)):
                return super().sample(size, random)
            for (sev, freq, _), own in zip(self.cells.each, counts, strict=True):
                drawn += sampling.Sampler(sev, freq).with_counts(random, own).totals
            return drawn
        for cell in self.cells.each:
            direct = sampling.totals(cell.sev, cell.freq, size, random)
            alone = CompoundSum(Cells([cell], ()))
            drawn += Total.sample(alone, size, random) if direct is None else direct
        return drawn

    def largest(self) -> Total:
        return LargestLoss(self.cells)


def _mean(cells: Cells, like: Array) -> Outcome:
    """It is infinite only if a severity's mean is, never by overflow."""
    value = cells.mean() + np.zeros(shape_of(like))[()]
    outcome = exact(value, "exact")
    if every(value < np.inf):
        return outcome
    heavy: Array = np.False_
    for sev, freq, _ in cells.each:
        heavy = heavy | (sev.has_infinite_mean() & (np.asarray(freq.mean()) > 0))
    return outcome.failing((value == np.inf) & ~heavy, OUT_OF_RANGE)
