"""A total: the one thing that `Model` asks its questions of."""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods import verified
from pertq.methods.blocks import Batch, in_blocks, where_needed
from pertq.methods.cells import Cells
from pertq.methods.closed_forms import cumulants
from pertq.methods.largest import LargestLoss
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact
from pertq.methods.simulation import sampling
from pertq.methods.weighted import times
from pertq.numerics.arrays import Array, Floats, choose, larger, smaller, some

NO_EXCESS = 1e-9  # times x: the absolute error that a stop-loss at x may have
_LEAST_MEAN = 1e-90  # below this, a third moment may underflow
_SKEWNESS = 3e-3  # of 1 + |skewness|: the limit of its error on a lattice
_TOO_CONSTANT = "the total is too nearly constant for its skewness to have digits"


class Total(Batch, Protocol):
    """A loss Z >= 0, or a flat batch of them. Each answer comes with its error or its failure.

    An argument has one value for each row; a single total takes any number of values.
    """

    def quantile(self, alpha: Array) -> Outcome:
        """The smallest x with P(Z <= x) >= alpha."""

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        """P(Z > x), which is P(Z >= x) if `inclusive`; or, if not `above`, 1 less that."""

    def limited_mean(self, x: Array) -> Outcome:
        """E[min(Z, x)] for x >= 0. At infinity that is the mean."""

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        """E[max(Z - x, 0)] for a finite mean and a finite x > 0.

        With `alpha`, x is the quantile at that level and only the shortfall's digits are needed.
        """

    def central_moment(self, like: Array, order: int) -> Outcome:
        """E[(Z - E[Z])^order] for order 2 or 3, or infinity. `like` has a value for each row."""

    def tail_bound(self, x: Array, upper: bool) -> Array:
        """For a single total, and apart from its own method: see `fences.TailBound`."""

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        """Independent draws of a single total."""

    def largest(self) -> "Total":
        """The period's largest loss. A total that has none raises `InputError`."""


def mean(total: Total, like: Array) -> Outcome:
    return total.limited_mean(like * 0 + np.inf)


def limited_mean(total: Total, x: Array) -> Outcome:
    """E[min(Z, x)] for any x."""
    return where_needed(x > 0, exact(x, "exact"), lambda z, x: z.limited_mean(x), total, x)


def stop_loss(total: Total, x: Array) -> Outcome:
    """E[max(Z - x, 0)] for any x and any mean."""
    means = mean(total, choose(abs(x) < np.inf, x, 0.0))
    known = means._replace(value=choose(x == np.inf, 0.0, means.value - x))
    needed = (x > 0) & (x < np.inf) & (means.value < np.inf)
    excess = where_needed(needed, known, lambda z, x: z.stop_loss(x), total, x)
    unseen = excess.value < smaller(excess.error, NO_EXCESS * abs(x))
    # A simulation's estimate stands.
    unseen &= np.isin(excess.method, ("exact", "inversion", "fft"))
    return excess._replace(value=choose(unseen, 0.0, larger(excess.value, 0.0)))


def skewness(total: Total, like: Array) -> Outcome:
    """Infinite if the third moment is, and 0 for a total that does not vary."""
    second, third = (total.central_moment(like, order) for order in (2, 3))
    scale = choose(second.value > second.error, second.value**-1.5, 0.0)
    value = choose(third.value == np.inf, np.inf, third.value * scale) + 0 * (scale > 0)
    error = third.error * scale + times(abs(value) * (scale > 0), 1.5 * second.error / second.value)
    outcome = Outcome(value, np.nan_to_num(error, posinf=0.0), third.method, third.problems)
    outcome = outcome.after(second, 0.0)
    if some(faint := abs(third.value) < _LEAST_MEAN**3):
        size = mean(total, like).value
        outcome = outcome.failing(faint & (size > 0) & (size < _LEAST_MEAN), verified.TOO_SMALL)
    rounded = (third.method == "exact") & (outcome.error > 1e-4 * (1 + abs(value)))
    outcome = outcome.failing(np.isnan(second.value), "the variance could not be verified")
    outcome = outcome.failing(rounded, _TOO_CONSTANT)
    # On a lattice the moments have an absolute error too, which a small variance magnifies.
    on_lattice = np.asarray(third.method) == "fft"
    unseen = np.flatnonzero(on_lattice & (scale == 0) & (second.error > 0) & (value == 0))
    outcome = outcome._replace(
        problems=dict.fromkeys(unseen.tolist(), _TOO_CONSTANT) | outcome.problems
    )
    return outcome.doubted(on_lattice & (outcome.error > _SKEWNESS * (1 + abs(value))))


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
        return outcome.after(found).failing(outcome.value == np.inf, OUT_OF_RANGE)

    means = mean(total, alpha)
    return where_needed(means.value < np.inf, means, finite, total, alpha, means.value, quantiles)


def by_inversion(total: Total, size: int, random: np.random.Generator) -> Floats:
    """Draws of any single total, as its quantiles at random levels."""
    levels = random.random(size).clip(1e-9, 1 - 1e-9)
    outcome = in_blocks(type(total).quantile, total, (size,), levels)
    for problem in outcome.problems.values():
        raise AccuracyError(f"cannot draw from this total: {problem}")
    drawn: Floats = outcome.value
    return drawn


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

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        return verified.probability(self.cells, x, above, inclusive)

    def limited_mean(self, x: Array) -> Outcome:
        known = where_needed(x == np.inf, exact(0 * x, "exact"), verified.mean, self.cells, x)
        return where_needed((x > 0) & (x < np.inf), known, verified.limited_mean, self.cells, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        return verified.stop_loss(self.cells, x, alpha, self.cells.mean())

    def central_moment(self, like: Array, order: int) -> Outcome:
        return cumulants.of_total(self.cells, like, order)

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return verified.tail_bound(self.cells, x, upper)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        drawn = np.zeros(size)
        if self.cells.contagion:
            if not (counts := sampling.contagious_counts(self.cells, size, random)):
                return by_inversion(self, size, random)
            for (sev, freq, _), own in zip(self.cells.each, counts, strict=True):
                drawn += sampling.Sampler(sev, freq).with_counts(random, own).totals
            return drawn
        for cell in self.cells.each:
            direct = sampling.totals(cell.sev, cell.freq, size, random)
            alone = CompoundSum(Cells([cell], ()))
            drawn += by_inversion(alone, size, random) if direct is None else direct
        return drawn

    def largest(self) -> Total:
        return LargestLoss(self.cells)
