"""The largest loss of a period, as a total of its own: the occurrence exceedance curve."""

from dataclasses import dataclass
from math import comb
from typing import Self

import numpy as np

from pertq.methods.blocks import each_row
from pertq.methods.cells import Cells
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, Floats, choose
from pertq.numerics.quadrature import integrate, log_edges

_RARE = 1e-13  # a loss as rare as this comes alone
_ACCURACY = 1e-11


@dataclass(slots=True)
class LargestLoss:
    """It is at most x just when every loss is; a period without a loss has 0."""

    cells: Cells

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)(self.cells.flat(shape))

    def take(self, rows: Array) -> Self:
        return type(self)(self.cells.take(rows))

    def largest(self) -> Self:
        return self

    def quantile(self, alpha: Array) -> Outcome:
        value = self.cells.largest_loss(alpha)
        return Outcome(value, 1e3 * EPS * value, "exact", {}).failing(value >= HUGE, OUT_OF_RANGE)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        logs = self.cells.log_none_above(x, inclusive)
        return exact(0.0 - np.expm1(logs) if above else np.exp(logs), "exact")

    def limited_mean(self, x: Array) -> Outcome:
        return each_row(lambda z, x: _measured(z._area(0.0, x, 1)), self, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        return each_row(lambda z, x: _measured(z._area(x, np.inf, 1)), self, x)

    def central_moment(self, like: Array, order: int) -> Outcome:
        def one(total: Self, _: Array) -> Outcome:
            raw = [1.0, *(total._area(0.0, np.inf, k) for k in range(1, order + 1))]
            if raw[-1] == np.inf:
                return exact(np.inf, "exact")
            terms = [comb(order, k) * raw[k] * (-raw[1]) ** (order - k) for k in range(order + 1)]
            value, error = sum(terms), 1e-2 * _ACCURACY * raw[-1]
            return Outcome(choose(abs(value) <= error, 0.0, value), error, "exact", {})

        return each_row(one, self, like)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        drawn: Floats = self.cells.largest_loss(random.random(size).clip(TINY))
        return drawn

    def _area(self, start: float, end: float, power: int) -> Array:
        """The integral of the tail against d(x^power), for one model."""
        cells = [cell for cell in self.cells.each if cell.freq.mean() > 0]
        fars = [c.sev.isf(np.minimum(_RARE / c.freq.mean(), 1.0)) for c in cells]
        top = min(max([start, *fars]) if end == np.inf else end, HUGE)
        area: Array = np.float64(0)
        if top > start:
            marks = [np.ravel(m) for c in cells for m in (c.sev.edges(), c.sev.listed()[0])]
            cuts = np.log(np.concatenate([[], *marks]).clip(start, top) - start)
            edges = log_edges(np.array([top - start]), -1)[:, 0]
            edges = np.unique(np.concatenate([edges, cuts.clip(edges[0], edges[-1])]))

            def integrand(y: Array, _: Array) -> Array:
                x = start + np.exp(y)
                return -np.expm1(self.cells.log_none_above(x)) * np.exp(y) * x ** (power - 1)

            for first in range(0, len(edges) - 1, 1000):
                area += power * integrate(integrand, edges[first : first + 1001, None])[0]
        if end == np.inf:
            top, endless = np.float64(top), np.float64(np.inf)
            for cell in cells:
                for whole in cell.sev.composition().parts:
                    part = whole.within(top, endless, closed=False)
                    beyond = part.moments(endless, np.float64(1), power, 1e3)[-1]
                    area += cell.freq.mean() * (beyond - part.mass * top**power)
        return area


def _measured(value: Array) -> Outcome:
    return Outcome(value, choose(value < np.inf, _ACCURACY * value, 0.0), "exact", {})
