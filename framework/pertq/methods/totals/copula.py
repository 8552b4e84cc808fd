"""The total of cells whose yearly totals are joined by a copula."""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NoReturn, Self

import numpy as np

from pertq.distributions.copula import Copula
from pertq.errors import AccuracyError, InputError
from pertq.methods import fences, trace
from pertq.methods import total as totals
from pertq.methods.accuracy import AIM, ROUGH, SKETCH, UNSEEN
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.distorted.area import single_of
from pertq.methods.distorted.weights import Weights
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, combined, exact, times
from pertq.methods.simulation import distorted
from pertq.methods.simulation.common_years import CommonYears
from pertq.methods.simulation.estimates import GOAL, LOOSE_GOAL, RAREST, CrossMoment
from pertq.methods.simulation.intervals import METHOD, Effort
from pertq.methods.simulation.margins import Depth
from pertq.methods.simulation.sample import Sample
from pertq.methods.simulation.strata import depth_of, stratum_of
from pertq.methods.total import Total
from pertq.methods.totals.joined import Joined, margin_of, under_copula
from pertq.methods.totals.sums import sum_tail
from pertq.numerics.arrays import HUGE, Array, Floats
from pertq.numerics.threads import serial_blas
from pertq.support.progress import Progress

MOST_CELLS = 1000

_ZERO = np.float64(0)
_BROKEN = f"the simulation could not be verified: {fences.BROKEN}"
_TOO_EXTREME = "under a copula a level must lie between 1e-9 and 1 - 1e-9"
_NEXT_STEP = (
    "the total moves in steps, and the simulation cannot tell on which of them the quantile lies; "
    "these contributions are those of the reported one, and a neighbour's may differ widely. Those "
    "to the shortfall do not have this fault"
)
_NEVER = UNSEEN / 10
_FENCED = 8  # so many of a curve's points are held against their fences
_AT_ONCE = 4096  # plain years


@dataclass
class CopulaSum(Joined, Total):
    """Every answer is a function of the cells, the copula and the seed alone."""

    copula: Copula
    seed: int = 0
    samples: int | None = None

    tolerance = ROUGH

    def is_simulated(self) -> bool:
        return True

    def simulated_with(self, **settings: Any) -> Total:
        return replace(self, **settings)

    def weighted(self, report: Callable[[float], None] = lambda _: None) -> Sample:
        effort = Effort(self.samples, report)
        return Sample(self.copula, self.margins, self._excesses, self.kept, self.seed, effort)

    def _ask(self, answer: Callable[..., Outcome], *arguments: Array) -> Outcome:
        """`answer(total, sample, *flat arrays)` for one model at a time, with failures as rows."""
        if self.shape:
            return each_row(lambda total, *own: total._ask(answer, *own), self, *arguments)
        flat = [np.array(own, float, ndmin=1) for own in np.broadcast_arrays(*arguments)]
        with closing(Progress("copula simulation", self.progress)) as report, serial_blas():
            try:
                found = answer(self, self.weighted(report), *flat)
            except AccuracyError as why:
                found = exact(np.zeros(len(flat[0])), METHOD).failing(True, str(why))
        return found if np.ndim(arguments[0]) else found.take(0)

    def _excesses(self, x: float, alpha: Array) -> Outcome:
        def excess(cell: Total) -> Outcome:
            if x >= cell.ceiling():
                return exact(_ZERO, "exact")
            found = cell.stop_loss(np.float64(x), alpha)
            return found._replace(value=np.maximum(found.value, 0.0))

        return self.kept.recall(("excesses", x, alpha), lambda: self.own(excess))

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return sum_tail([cell for _, cell in self.cells], x, upper)

    def floor(self) -> float:
        return sum(cell.floor() for _, cell in self.cells)

    def ceiling(self) -> float:
        return sum(cell.ceiling() for _, cell in self.cells)

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        usual = np.minimum(alpha, 1 - alpha) >= 9 * RAREST
        known = exact(0 * alpha, METHOD).failing(~usual, _TOO_EXTREME)

        def solve() -> Outcome:
            return where_needed(
                usual, known, lambda z, a: z._ask(type(z)._quantile, a), self, alpha
            )

        if self.shape or np.ndim(alpha) or trace.is_on():
            return solve()
        return self.kept.recall(("quantile", alpha, self.seed, self.samples), solve)

    def _quantile(self, sample: Sample, alpha: Floats) -> Outcome:
        found = sample.quantile(alpha)
        found = found._replace(value=found.value.clip(max=self.ceiling()))
        found = found.failing(~(found.value < HUGE / 1e5), OUT_OF_RANGE)
        x, error, level = (own[_some(alpha)] for own in (found.value, found.error, alpha))
        holds = fences.quantile(self.tail_bound, level, x, error + GOAL * x) | np.isnan(x)
        return found.failing(not holds.all(), _BROKEN)

    def quantile_beside(self, base: Total, alpha: Array) -> Outcome:
        if type(base) is not CopulaSum:
            return self.quantile(alpha)
        return each_row(lambda z, alpha: z._beside(base, alpha), self, alpha)

    def _beside(self, base: "CopulaSum", alpha: Array) -> Outcome:
        found, sample = base.quantile(alpha), base.weighted()
        plan = sample.plan(number := int(stratum_of(1 - alpha)))
        if plan.on_atom[plan.edges.searchsorted(found.value)]:  # it then moves in steps
            own = self.quantile(alpha)
            return own._replace(error=own.error + found.error)
        depth = depth_of(number)
        changed = {
            i: (margin_of(name, old, depth), margin_of(name, new, depth))
            for i, ((name, old), (_, new)) in enumerate(zip(base.cells, self.cells, strict=True))
            if new is not old
        }
        with serial_blas():
            key = base.seed, number, "common"
            years = base.kept.recall(key, lambda: CommonYears.of(sample.aimed(number, 0)))
            change, error = years.change(alpha, changed) if changed else (0.0, 0.0)
        return Outcome(found.value + change, error, METHOD, {})

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        def ask(total: Self, sample: Sample, x: Floats) -> Outcome:
            found, rows = sample.tail(x, inclusive), _some(x)
            tail = found.value[rows]
            slack = found.error[rows] + LOOSE_GOAL * tail + RAREST
            at = x[rows] * (1 - 1e-9 * inclusive)
            found = found.failing(not fences.tail(total.tail_bound, at, tail, slack).all(), _BROKEN)
            return found if above else found._replace(value=1 - found.value)

        short, far = x <= 0 if inclusive else x < 0, x == np.inf
        if not self.shape and self._is_past(np.max(x, initial=0, where=~far)):
            far = far | self._is_past(np.where(far | short, 0.0, x)[()])
        known = Outcome(1.0 * (short == above), _NEVER * (far & (x < np.inf)), "exact", {})
        return where_needed(~(short | far), known, lambda z, x: z._ask(ask, x), self, x)

    def _is_past(self, x: Array) -> Array:
        """Whether the cells' own tails show that the total never gets that far."""
        return (x > 0) & (self.tail_bound(x * (1 - 1e-9), True) < _NEVER)

    def limited_mean(self, x: Array) -> Outcome:
        return each_row(lambda z, x: z._ask(type(z)._limited_mean, x), self, x)

    def _limited_mean(self, sample: Sample, x: Floats) -> Outcome:
        """At one amount. Far above all usual totals, the cells' own add up to it very nearly."""
        share = (len(self.cells) - 1) * self.tail_bound(x[0], True) if x < np.inf else 0.0
        if share < GOAL:
            own, rest = self._limited_means(x[0]), times(share, x)
            if rest <= 1e-3 * GOAL * (whole := own.value.sum(keepdims=True)):
                return own._replace(value=whole, error=own.error + rest)
        found = sample.limited_mean(x, self._limited_means)
        return found._replace(value=found.value.clip(0, x))

    def _limited_means(self, x: float) -> Outcome:
        own = partial(self.own, lambda cell: cell.limited_mean(np.float64(x)))
        return self.kept.recall(("limited means", x), own)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        if alpha is None:
            return self._ask(lambda _, sample, x: sample.stop_loss(x, None), x)
        return self._ask(lambda z, sample, x, alpha: z._in_shortfall(sample, x, alpha), x, alpha)

    def _in_shortfall(self, sample: Sample, x: Floats, alpha: Floats) -> Outcome:
        return sample.stop_loss(x, alpha)

    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        return self._ask(lambda _, sample, x: sample.average(of, x[0], size, subject), x)

    def layer_mean(self, low: float, high: float) -> Outcome:
        width = high - low
        return self.average(
            lambda z: (z - low).clip(0, width),
            low,
            lambda value: value + RAREST / LOOSE_GOAL * width,
            "mean loss to the layer",
        )

    def far_tail(self, x: Array) -> Array:
        return self._far_tails(x).sum(axis=0)

    def _far_tails(self, x: Array) -> Floats:
        return np.array([cell.far_tail(x) for _, cell in self.cells])

    def highest(self) -> tuple[float, float]:
        """Cells that are wholly opposed never have their highest totals together."""
        least, most = np.transpose([cell.highest() for _, cell in self.cells])
        return least.max() if self.copula.has_opposed_cells() else least.sum(), most.sum()

    def distorted_area(self, weights: Weights, low: float, high: float, more: float) -> Outcome:
        if low >= (high := min(high, self.ceiling())):
            return exact(_ZERO, "exact")
        if high == np.inf and single_of(self).has_infinite_area(weights):
            return exact(np.float64(np.inf), "exact")
        with closing(Progress("copula simulation", self.progress)) as report, serial_blas():
            size = self.area_size(low, high, more)
            return distorted.priced(
                self.weighted(report), single_of(self), weights, low, high, size
            )

    def allocation(self, weights: Weights, assets: float, whole: Outcome) -> Outcome:
        with closing(Progress("copula simulation", self.progress)) as report, serial_blas():
            sample = self.weighted(report)
            return distorted.allocation(sample, self._far_tails, weights, assets, whole)

    def central_moment(self, like: Array, order: int) -> Outcome:
        def one(total: Self, like: Array) -> Outcome:
            return total._ask(lambda z, sample, _: z._central_moment(sample, order), like)

        return each_row(one, self, like)

    def _central_moment(self, sample: Sample, order: int) -> Outcome:
        moments = self.own(lambda cell: cell.central_moment(_ZERO, order))
        if (own := moments.value.sum()) == np.inf:
            return exact(np.array([own]), "exact")
        means = self.own(lambda cell: totals.mean(cell, _ZERO)).value
        spread = self._central_moment(sample, 2).value[0] ** 1.5 if order == 3 else 0.0
        found = sample.cross_moment(CrossMoment(means, own, order, spread))
        value = np.maximum(own + found.value, 0.0 if order == 2 else -np.inf)
        return Outcome(
            value, found.error + moments.error, METHOD, moments.problems | found.problems
        )

    def contributions(self, alpha: Floats, in_tail: bool) -> Iterator[Outcome]:
        """For one model and each level: E[Z_i | Z = Q], or each cell's mean in the worst years."""
        quantiles = self.quantile(alpha)
        wholes = totals.shortfall(self, alpha, quantiles.value) if in_tail else quantiles
        wholes, count = wholes.after(quantiles), len(self.cells)
        rows = np.flatnonzero((quantiles.value > 0) & (wholes.value > 0))
        with closing(Progress("copula simulation", self.progress)) as report, serial_blas():
            ask = Sample.worst_parts if in_tail else Sample.fractions
            found = ask(self.weighted(report), alpha[rows], quantiles.value[rows], count)
        for row, level in enumerate(alpha):
            whole = wholes.take(row)
            if row in rows:
                i = int(rows.searchsorted(row))
                note = {0: found.problems[i]} if i in found.problems else {}
                plan = self.weighted().plan(int(stratum_of(1 - level)))
                if plan.on_stairs and quantiles.error[row] > 0 and not in_tail:
                    note = {0: _NEXT_STEP}
                own = Outcome(found.value[i], found.error[i], METHOD, note)
                yield _scaled(own, whole, in_tail)
            elif whole.value > 0:  # every year with a loss is among the worst
                means = self.own(lambda cell: totals.mean(cell, _ZERO))
                yield means._replace(
                    value=means.value / (1 - level), error=means.error / (1 - level)
                )
            else:
                yield whole._replace(value=np.full(count, whole.value))

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        margins, drawn = self.margins(Depth(1e-4, 1e-9)), np.empty(size)
        for start in range(0, size, _AT_ONCE):
            levels = self.copula.draws(len(self.cells), min(_AT_ONCE, size - start), random)
            odds = np.log(levels / (1 - levels))
            drawn[start : start + _AT_ONCE] = margins.losses(odds).sum(axis=0)
        return drawn

    def largest(self) -> NoReturn:
        raise InputError(
            "a copula joins the cells' yearly totals and says nothing of single losses, so there "
            "is no largest loss; ask each cell, or use contagion(c)"
        )


def _some(points: Floats) -> Array:
    """A few rows, from the least of these points to the greatest."""
    ranks = np.linspace(0, len(points) - 1, min(len(points), _FENCED)).astype(np.intp)
    return np.argsort(points)[ranks]


def _scaled(parts: Outcome, whole: Outcome, in_money: bool) -> Outcome:
    """So that they add up to the very total that is reported."""
    if np.isnan(parts.value).any():
        return parts._replace(problems={0: "no simulated year has a total near the quantile"})
    if in_money and not fences.adding_up(parts.value, parts.error + whole.error, whole.value, GOAL):
        return parts._replace(value=np.nan * parts.value, problems={0: _BROKEN})
    value = parts.value.clip(0)
    scale = whole.value / value.sum()
    error = np.hypot(parts.error * scale, whole.error * value.max() / value.sum())
    return Outcome(value * scale, error, METHOD, parts.problems | whole.problems)


class FullyDependentSum(CopulaSum):
    """All cells are at the same level, so their quantiles and their shortfalls add up."""

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        return self._added(lambda cell: cell.quantile(alpha, tolerance and min(tolerance, SKETCH)))

    def _in_shortfall(self, sample: Sample, x: Floats, alpha: Floats) -> Outcome:
        if not np.allclose(self.quantile(alpha).value, x, rtol=AIM, atol=0):
            return sample.stop_loss(x, alpha)
        whole = self._added(lambda cell: totals.shortfall(cell, alpha))
        return whole._replace(
            value=(whole.value - x) * (1 - alpha), error=whole.error * (1 - alpha)
        )

    def distorted_area(self, weights: Weights, low: float, high: float, more: float) -> Outcome:
        if low > 0 or high < self.ceiling():
            return super().distorted_area(weights, low, high, more)
        return self._added(lambda cell: cell.distorted_area(weights, 0.0, np.inf, more))

    def allocation(self, weights: Weights, assets: float, whole: Outcome) -> Outcome:
        if assets < self.ceiling():
            return super().allocation(weights, assets, whole)
        return self.own(lambda cell: cell.distorted_area(weights, 0.0, np.inf, 0.0))

    def _added(self, ask: Callable[[Total], Outcome]) -> Outcome:
        parts = []
        for name, cell in self.cells:
            found = ask(cell)
            if cell.is_simulated() and not under_copula(cell):  # a tower has too few years
                found = found.failing(True, next(iter(found.problems.values()), "is simulated"))
            named = {row: f"cell {name}: {why}" for row, why in found.problems.items()}
            parts.append((1.0, found._replace(problems=named)))
        return combined(parts)._replace(method="sum of the cells' quantiles")

    def contributions(self, alpha: Floats, in_tail: bool) -> Iterator[Outcome]:
        ask = totals.shortfall if in_tail else lambda cell, level: cell.quantile(level)
        for level in alpha:
            yield self.own(partial(lambda level, cell: ask(cell, level), level))
