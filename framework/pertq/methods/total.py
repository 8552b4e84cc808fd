"""A total: the one thing that `Model` asks its questions of."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pertq.methods import verified
from pertq.methods.blocks import Batch, where_needed
from pertq.methods.cells import Cells
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact
from pertq.numerics.arrays import Array, larger


class Total(Batch, Protocol):
    """A loss Z >= 0, or a flat batch of them. Each answer comes with its error or its failure.

    An argument has one value for each row; a single total takes any number of values.
    """

    def quantile(self, alpha: Array) -> Outcome:
        """The smallest x with P(Z <= x) >= alpha."""

    def probability(self, x: Array, above: bool) -> Outcome:
        """P(Z > x), or P(Z <= x)."""

    def limited_mean(self, x: Array) -> Outcome:
        """E[min(Z, x)] for x >= 0. At infinity that is the mean."""

    def stop_loss(self, x: Array, alpha: Array) -> Outcome:
        """E[max(Z - x, 0)] for a finite mean, where x > 0 is the quantile at `alpha`."""


def mean(total: Total, like: Array) -> Outcome:
    return total.limited_mean(like * 0 + np.inf)


def shortfall(total: Total, alpha: Array, quantiles: Array = None) -> Outcome:
    """Q + E[max(Z - Q, 0)] / (1 - alpha), which is least at Q and so forgives an error in it."""

    def beyond(total: Total, alpha: Array, x: Array) -> Outcome:
        excess = total.stop_loss(x, alpha)
        value = x + larger(excess.value, 0.0) / (1 - alpha)
        return excess._replace(value=value, error=excess.error / (1 - alpha))

    def finite(total: Total, alpha: Array, mean: Array, x: Array) -> Outcome:
        found = total.quantile(alpha) if x is None else exact(x, "exact")
        known = Outcome(mean / (1 - alpha) + 0 * found.value, 0 * alpha, "exact", found.problems)
        outcome = where_needed(found.value > 0, known, beyond, total, alpha, found.value)
        return outcome.failing(outcome.value == np.inf, OUT_OF_RANGE)

    means = mean(total, alpha)
    return where_needed(means.value < np.inf, means, finite, total, alpha, means.value, quantiles)


@dataclass(slots=True)
class CompoundSum:
    """The total of independent cells, each a random number of losses."""

    cells: Cells

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.shape

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)(self.cells.flat(shape))

    def take(self, rows: Array) -> Self:
        return type(self)(self.cells.take(rows))

    def quantile(self, alpha: Array) -> Outcome:
        return verified.quantile(self.cells, alpha)

    def probability(self, x: Array, above: bool) -> Outcome:
        return verified.probability(self.cells, x, above)

    def limited_mean(self, x: Array) -> Outcome:
        def below(cells: Cells, x: Array) -> Outcome:
            found = verified.stop_loss(cells, x, np.float64(0.5), np.float64(0))
            return found._replace(value=-found.value)

        known = where_needed(x == np.inf, exact(0 * x, "exact"), verified.mean, self.cells, x)
        return where_needed((x > 0) & (x < np.inf), known, below, self.cells, x)

    def stop_loss(self, x: Array, alpha: Array) -> Outcome:
        return verified.stop_loss(self.cells, x, alpha, self.cells.mean())
