"""A total: the one thing that `Model` asks its questions of, and the questions that follow."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods import fences
from pertq.methods.accuracy import AIM, FOR_CHANCES, NO_CHANCE, NO_EXCESS, ON_ATOM, UNSEEN
from pertq.methods.blocks import each_row, in_blocks, where_needed
from pertq.methods.distorted import area as distorted
from pertq.methods.distorted.weights import Weights
from pertq.methods.lattice import read
from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.refine import Reading, settled, thrice
from pertq.methods.outcome import OUT_OF_RANGE, TOO_SMALL, Outcome, combined, exact, times
from pertq.methods.terms import Terms
from pertq.numerics.arrays import HUGE, Array, Floats, choose, larger, smaller, some

LEAST_AREA = 1e-5  # an area's digits are not sought below this part of its greatest possible value
_LEAST_MEAN = 1e-90  # below this, a third moment may underflow
_SKEWNESS = 3e-3  # of 1 + |skewness|: the limit of its error on a lattice
_TOO_CONSTANT = "the total is too nearly constant for its skewness to have digits"
_FAR = 30  # times the 99.9% quantile: a curve that long has few points among the usual totals
_ROUGHEST_CHANCE = 1e-3  # the limit of a probability's relative error, for any total


class Total(read.HasCurve):
    """A loss Z >= 0, or a flat batch of them. Each answer comes with its error or its failure.

    An argument has one value for each row; a single total takes any number of values. Unless a
    kind of total knows better, its answers are read off its curves.
    """

    shape: tuple[int, ...] = ()
    only_curves = False  # whether it has no quicker way to a stop-loss
    # Under annual terms: the gross total, the covers, and whether it is what they leave.
    origin: "tuple[Total, Sequence[Terms], bool] | None" = None

    def flat(self, shape: tuple[int, ...]) -> Self:
        return self

    def take(self, rows: Array) -> Self:
        return self

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        """The smallest x with P(Z <= x) >= alpha. A caller may need another `tolerance`."""
        if self.shape:
            return each_row(lambda z, alpha: z.quantile(alpha, tolerance), self, alpha)
        limit = max(tolerance or self.tolerance, 2 * self.least_error)
        found = read.quantile(self, alpha, lambda x: limit * x, not tolerance)
        return found._replace(value=larger(found.value, 0.0)).judged(
            found.value, max(limit, self.tolerance), "quantile"
        )

    def quantile_beside(self, base: "Total", alpha: Array) -> Outcome:
        """For a total that is `base` with other parameters: the error is that of the change."""
        return self.quantile(alpha)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        """P(Z > x), which is P(Z >= x) if `inclusive`; or, if not `above`, 1 less that."""
        if self.shape:
            return each_row(lambda z, x: z.probability(x, above, inclusive), self, x)
        limit = min(FOR_CHANCES * self.tolerance, _ROUGHEST_CHANCE)

        def size(tail: Array) -> Array:
            return abs(tail - (not above)) + 3e4 * NO_CHANCE

        def ask(total: Total, x: Array) -> Outcome:
            tail = read.tail(total, x, inclusive, lambda tail: limit * size(tail), not above)
            found = tail._replace(value=np.clip(tail.value if above else 1 - tail.value, 0, 1))
            found = found.judged(size(tail.value), limit, "probability")
            return found._replace(value=choose(found.value < found.error, 0.0, found.value))

        most = min(self.ceiling(), HUGE / 1e3)
        past = x > most * (1 + ON_ATOM) if inclusive else x >= most * (1 - ON_ATOM)
        short = x <= 0 if inclusive else x < 0
        known = exact(1.0 * (short if above else past), "exact")
        return where_needed(~(past | short), known, ask, self, x)

    def mean(self) -> Outcome:
        """Of one model."""
        return self.limited_mean(np.float64(np.inf))

    def limited_mean(self, x: Array) -> Outcome:
        """E[min(Z, x)] for x >= 0. At infinity that is the mean."""
        if self.shape or (np.ndim(x) and np.any(self.is_far(x))):
            return each_row(lambda z, x: z.limited_mean(x), self, x)
        if np.all(x == np.inf):
            return each_row(lambda z, _: z.mean(), self, x)
        if np.any(self.is_far(x)) and (found := self.by_its_excess(x)):
            return found
        floor = 1e-6 * np.minimum(x, self.rough(0.999) or x)
        fence = fences.area(self.tail_bound, 0.0, x, self.mean())
        found = read.limited_mean(self, x, lambda value: self.tolerance * (value + floor), fence)
        return found.judged(found.value + floor, self.tolerance, "limited mean")

    def layer_mean(self, low: float, high: float) -> Outcome:
        """For one model, the area under the tail between two finite amounts. None is refused."""
        usual = self.rough(0.999) or high
        floor = LEAST_AREA * min(high - low, max(low, usual))
        if low > usual and (most := self.tail_bound(low, True) * (high - low)) <= AIM * floor:
            return Outcome(np.float64(0), most, "exact", {})
        edges = read.stages(low, 4 * max(low, usual), high)

        def doubt(grid: Grid) -> Array:
            curves = [self.curve(edge, grid) for edge in edges[1:]]
            pairs = zip(curves, edges, edges[1:], strict=False)
            return sum(read.area_doubt(curve, a, b, grid) for curve, a, b in pairs)

        def allowed(value: Array) -> Array:
            return self.tolerance * (abs(value) + floor)

        reading = thrice(lambda grid: read.integral(self, edges, grid), doubt)
        fence = fences.area(self.tail_bound, low, high, self.mean())
        found = settled(
            reading, allowed, fence, self.grids(), "mean loss to the layer", (), self.aim
        )
        return found.doubted(found.error > allowed(found.value))

    def refined(
        self, reading: Reading, size: Callable[[Array], Array], fence: fences.Fence, subject: str
    ) -> Outcome:
        """One value from this total's grids, judged by its error relative to its `size`."""
        found = settled(
            reading, lambda x: self.tolerance * size(x), fence, self.grids(), subject, (), self.aim
        )
        return found.judged(size(found.value), self.tolerance, subject)

    def stays_under(self, x: float) -> bool:
        """Whether the chance of passing x is lost in rounding."""
        return x >= self.ceiling() or (x > self.rough(0.9999) and self._is_unseen(x, above=True))

    def stays_over(self, x: float) -> bool:
        """Whether the chance of at most x is lost in rounding."""
        return x < self.floor() or (x < self.rough(0.5) and self._is_unseen(x, above=False))

    def _is_unseen(self, x: float, above: bool) -> bool:
        found = self.probability(np.float64(x), above)
        return bool(found.value < UNSEEN / 4 and found.error < 10 * UNSEEN)

    def is_far(self, x: Array) -> Array:
        return x >= _FAR * (self.rough(0.999) or self.rough(1 - 1e-9))

    def by_its_excess(self, x: Array) -> Outcome | None:
        """The limited mean as the mean less the stop-loss, if that keeps enough digits."""
        if not (whole := self.mean()).value < np.inf:
            return None
        found = combined([(1.0, whole), (-1.0, self.stop_loss(x))])
        found = found._replace(value=np.minimum(found.value, whole.value))
        return found if found.error <= self.tolerance * found.value else None

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        """E[max(Z - x, 0)] for a finite mean and a finite x > 0.

        With `alpha`, it is needed only to the digits of x (1 - alpha), as in a shortfall.
        """
        raise NotImplementedError

    def excess_size(self, x: float, alpha: Array) -> Callable[[Array], Array]:
        """What a stop-loss's error is relative to: itself or, with a level, its shortfall."""
        floor = NO_EXCESS / self.tolerance if alpha is None else 1 - alpha
        return lambda value: abs(value) + floor * x

    def central_moment(self, like: Array, order: int) -> Outcome:
        """E[(Z - E[Z])^order] for order 2 or 3, or infinity. `like` has a value for each row."""
        raise NotImplementedError

    def shares(
        self, alpha: Array, found: Outcome, whole: Array, in_tail: bool, levels: int
    ) -> Outcome:
        """For one model and one of so many levels: its cells' parts of `whole`, with one error.

        That is the quantile that was `found` or, `in_tail`, the shortfall.
        """
        raise NotImplementedError

    def distorted_area(self, weights: Weights, low: float, high: float, more: float) -> Outcome:
        """For one model, the area under g(P(Z > x)), as part of a price that is `more` larger."""
        return distorted.area(self, weights, low, high, self.area_size(low, high, more))

    def area_size(self, low: Array, high: Array, more: Array) -> Callable[[Array], Array]:
        """What an area's error is relative to. Its digits are not sought where it is very rare."""
        of_low = max(LEAST_AREA, NO_EXCESS / self.tolerance)  # as for a stop-loss
        floor = choose(low < high, np.minimum(LEAST_AREA * (high - low), of_low * low), 0.0)
        return lambda area: abs(area) + floor + more

    def allocation(self, weights: Weights, assets: float, whole: Outcome) -> Outcome:
        """For one model, its cells' parts of this price, with one error."""
        raise NotImplementedError

    def highest(self) -> tuple[float, float]:
        """Bounds on the highest total that has any chance, however small."""
        return self.ceiling(), self.ceiling()

    def has_infinite_mean(self) -> bool:
        return self.ceiling() == np.inf and bool(self.mean().value == np.inf)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        """Independent draws of a single total: here, its quantiles at random levels."""
        levels = random.random(size).clip(1e-9, 1 - 1e-9)
        outcome = in_blocks(type(self).quantile, self, (size,), levels)
        for problem in outcome.problems.values():
            raise AccuracyError(f"cannot draw from this total: {problem}")
        drawn: Floats = outcome.value
        return drawn

    def largest(self) -> "Total":
        """The year's largest loss."""
        raise InputError(
            "largest: this total has no single losses to tell apart: it holds a copula, a "
            "largest loss or a random factor, or is a batch under annual terms"
        )

    def is_simulated(self) -> bool:
        """Then it has no curve."""
        return False

    def simulated_with(self, **settings: Any) -> "Total":
        """The same total, whose simulations have this `seed`, `samples` or `progress`."""
        return self

    def draw(self, top: float, grid: Grid) -> Curve:
        raise AccuracyError(
            "a simulated programme cannot be added to a cell without single losses, or be put "
            "under a copula; use its simulate(years) as the cell"
        )

    def rough(self, alpha: float) -> float:
        return 1.0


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
        outcome = outcome.failing(faint & (size > 0) & (size < _LEAST_MEAN), TOO_SMALL)
    rounded = (third.method == "exact") & (outcome.error > 1e-4 * (1 + abs(value)))
    outcome = outcome.failing(np.isnan(second.value), "the variance could not be verified")
    outcome = outcome.failing(rounded, _TOO_CONSTANT)
    outcome = outcome.failing(
        (np.asarray(second.method) == "monte-carlo") & (second.value <= second.error),
        "the simulated years vary too seldom to give a skewness",
    )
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

    def of_all_losses(total: Total, alpha: Array) -> Outcome:
        return combined([(1 / (1 - alpha), mean(total, alpha))])

    def finite(total: Total, alpha: Array, x: Array) -> Outcome:
        found = total.quantile(alpha) if x is None else exact(x, "exact")
        known = Outcome(0 * alpha * found.value, 0 * alpha, "exact", found.problems)
        known = where_needed(found.value == 0, known, of_all_losses, total, alpha)
        outcome = where_needed(found.value > 0, known, beyond, total, alpha, found.value)
        return outcome.after(found).failing(outcome.value == np.inf, OUT_OF_RANGE)

    means = mean(total, alpha)
    return where_needed(means.value < np.inf, means, finite, total, alpha, quantiles)
