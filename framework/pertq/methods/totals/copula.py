"""The total of cells whose yearly totals are joined by a copula."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np

from pertq.distributions.copula import Copula
from pertq.errors import AccuracyError, InputError
from pertq.methods import fences
from pertq.methods import total as totals
from pertq.methods.accuracy import ROUGH
from pertq.methods.blocks import each_row
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact
from pertq.methods.simulation import estimates
from pertq.methods.simulation.copula_years import Sampler
from pertq.methods.simulation.estimates import GOAL, LOOSE_GOAL, METHOD, RAREST, Effort
from pertq.methods.simulation.margins import Depth, Margins
from pertq.methods.total import Total
from pertq.methods.totals.sums import sum_tail
from pertq.numerics.arrays import HUGE, Array, Floats
from pertq.numerics.threads import serial_blas
from pertq.support.progress import Progress

_ZERO = np.float64(0)
_BROKEN = f"the simulation could not be verified: {fences.BROKEN}"
_REMEMBERED = 64  # answers, so that a shortfall and contributions start from the same quantile


@dataclass
class Joined:
    """Named cells, and the tables of their quantiles that copulas and bounds both read."""

    cells: Sequence[tuple[str, Total]]
    shape: tuple[int, ...]
    tables: dict[Depth, Margins] = field(default_factory=dict, kw_only=True)
    progress: bool = field(default=True, kw_only=True)

    def flat(self, shape: tuple[int, ...]) -> Self:
        if not self.shape:
            return self
        cells = [(name, cell.flat(shape)) for name, cell in self.cells]
        return replace(self, cells=cells, shape=(int(np.prod(shape)),), tables={})

    def take(self, rows: Array) -> Self:
        if not self.shape:
            return self
        cells = [(name, cell.take(rows)) for name, cell in self.cells]
        shape = np.broadcast_to(False, self.shape)[rows].shape
        return replace(self, cells=cells, shape=shape, tables={})

    @cached_property
    def _any_loss(self) -> list[Outcome]:
        """Each cell's chance of a loss, which under annual terms may take seconds to find."""
        return [cell.probability(_ZERO, True) for _, cell in self.cells]

    def margins(self, depth: Depth) -> Margins:
        if depth not in self.tables:
            with closing(Progress("tabulating the cells", self.progress)) as report:
                self.tables[depth] = Margins(self.cells, self._any_loss, depth, report)
        return self.tables[depth]

    def own(self, ask: Callable[[Total], Outcome]) -> Outcome:
        """Each cell's own answer, for one model."""
        return self._together([ask(cell) for _, cell in self.cells])

    def _together(self, found: list[Outcome]) -> Outcome:
        notes: dict[int, str] = {}
        for (name, _), outcome in zip(self.cells, found, strict=True):
            # A simulated tower has too few years to be tabulated.
            if np.isnan(outcome.value) or (outcome.problems and outcome.method == "monte-carlo"):
                raise AccuracyError(f"cell {name}: {outcome.problems[0]}")
            if outcome.problems and not notes:
                notes[0] = f"cell {name}: {outcome.problems[0]}"
        values, errors = np.array([[outcome.value, outcome.error] for outcome in found], float).T
        return Outcome(values, errors.sum(), "exact", notes)


@dataclass
class CopulaSum(Joined, Total):
    """Every answer is a function of the cells, the copula and the seed alone."""

    copula: Copula
    seed: int = 0
    samples: int | None = None
    _quantiles: dict[float, Outcome] = field(default_factory=dict, init=False)

    tolerance = ROUGH

    def is_simulated(self) -> bool:
        return True

    def simulated_with(self, **settings: Any) -> Total:
        return replace(self, **settings)

    def _rows(self, answer: Callable[..., Outcome], *arguments: Array) -> Outcome:
        """`answer(total, *numbers, effort)` for one row at a time, with failures as entries."""
        count, done = np.size(arguments[0]), 0

        def one(total: Self, *numbers: Array) -> Outcome:
            nonlocal done
            effort = Effort(self.samples, lambda share: report((done + share) / count))
            try:
                return answer(total, *map(np.float64, numbers), effort)
            except AccuracyError as why:
                return exact(np.float64(np.nan), METHOD).failing(True, str(why))
            finally:
                done += 1

        with closing(Progress("copula simulation", self.progress)) as report, serial_blas():
            return each_row(one, self, *arguments)

    def _sampler(self, alpha: float) -> Sampler:
        """For the tail beyond that level, on its nearer side."""
        side, rare = 1 if alpha >= 0.5 else -1, max(min(alpha, 1 - alpha), RAREST)
        return Sampler(self.copula, self.margins(Depth.around(alpha)), side, rare, self.seed)

    def _level_of(self, x: float) -> float:
        """Roughly, P(Z <= x)."""
        margins = self.margins(Depth())

        def tail(side: int) -> float:
            return estimates.rough_tail(Sampler(self.copula, margins, side, RAREST, self.seed), x)

        if (above := tail(1)) < 0.7:
            return 1 - min(max(above, RAREST), 0.5)
        return min(max(tail(-1), 1e-7), 0.49)

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return sum_tail([cell for _, cell in self.cells], x, upper)

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        return self._rows(type(self)._quantile, alpha)

    def _quantile(self, alpha: Array, effort: Effort) -> Outcome:
        if (known := self._quantiles.get(alpha)) is not None:
            return known
        if min(alpha, 1 - alpha) < 9 * RAREST:
            raise AccuracyError("under a copula a level must lie between 1e-9 and 1 - 1e-9")
        if self._together(self._any_loss).value.sum() <= 1 - alpha:
            return exact(_ZERO, "exact")
        found = estimates.quantile(self._sampler(alpha), alpha, effort)
        found = found.failing(not found.value < HUGE / 1e5, OUT_OF_RANGE)
        holds = fences.quantile(
            self.tail_bound, alpha, found.value, found.error + GOAL * found.value
        )
        found = found.failing(~holds, _BROKEN)
        if len(self._quantiles) < _REMEMBERED:
            self._quantiles[alpha] = found
        return found

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        def one(total: Self, x: Array, effort: Effort) -> Outcome:
            if x < 0 or x == np.inf or (x == 0 and inclusive):
                return exact(np.float64((x <= 0) == above), "exact")
            if x == 0 and total.own(lambda cell: cell.probability(x, False)).value.min() < 1e-15:
                return exact(np.float64(above), "exact")  # some cell always has a loss
            sampler = total._sampler(total._level_of(x))
            found = estimates.tail(sampler, x, inclusive, effort)
            beyond = found.value if sampler.side > 0 else 1 - found.value
            slack = found.error + LOOSE_GOAL * found.value + RAREST
            found = found.failing(~fences.tail(total.tail_bound, x, beyond, slack), _BROKEN)
            return found if (sampler.side > 0) == above else found._replace(value=1 - found.value)

        return self._rows(one, x)

    def _sampler_above(self, x: float) -> Sampler:
        return self._sampler(max(self._level_of(x), 0.5))

    def _capped_excess(
        self, x: Array, allowed: Callable[[float], float], effort: Effort, subject: str
    ) -> Outcome:
        """Far above all usual totals, a bound on it is small enough, and nothing is simulated."""
        most = (len(self.cells) - 1) * x * self.tail_bound(x, True)
        if most <= 1e-3 * allowed(0.0):
            return Outcome(np.zeros(2 + len(self.cells)), most, METHOD, {})
        return estimates.capped_excess(self._sampler_above(x), x, allowed, effort, subject)

    def limited_mean(self, x: Array) -> Outcome:
        def one(total: Self, x: Array, effort: Effort) -> Outcome:
            own = total.own(lambda cell: cell.limited_mean(x))
            most = own.value.sum()
            if x == np.inf:
                return own._replace(value=most)
            found = total._capped_excess(x, lambda v: GOAL * abs(most - v), effort, "limited mean")
            value = np.clip(most - found.value[0], own.value.max(), x)
            return _with_own(found._replace(value=value), own)

        return self._rows(one, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        def one(total: Self, x: Array, alpha: Array, effort: Effort) -> Outcome:
            own, found = total._excess(x, alpha, effort)
            return found._replace(value=own.sum() + found.value[0])

        return self._rows(one, x, np.float64(np.nan) if alpha is None else alpha)

    def _excess(self, x: Array, alpha: Array, effort: Effort) -> tuple[Array, Outcome]:
        """The cells' own stop-losses, and `capped_excess`. Without a level, `alpha` is NaN."""
        own = self.own(lambda cell: totals.stop_loss(cell, x))
        goal, floor, subject = GOAL, GOAL * (1 - alpha) * x, "excess in the shortfall"
        if np.isnan(alpha):
            goal, floor, subject = LOOSE_GOAL, RAREST * x, "stop-loss"
        known = own.value.sum()
        found = self._capped_excess(x, lambda v: goal * (known + v) + floor, effort, subject)
        return own.value, _with_own(found, own)

    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        def one(total: Self, x: Array, effort: Effort) -> Outcome:
            sampler = total._sampler_above(x)
            return estimates.average(sampler, of, lambda v: LOOSE_GOAL * size(v), effort, subject)

        return self._rows(one, x)

    def layer_mean(self, low: float, high: float) -> Outcome:
        width = high - low
        return self.average(
            lambda z: (z - low).clip(0, width),
            low,
            lambda value: value + RAREST / LOOSE_GOAL * width,
            "mean loss to the layer",
        )

    def central_moment(self, like: Array, order: int) -> Outcome:
        return self._rows(lambda total, _, effort: total._central_moment(order, effort), like)

    def _central_moment(self, order: int, effort: Effort) -> Outcome:
        moments = self.own(lambda cell: cell.central_moment(_ZERO, order))
        if (own := moments.value.sum()) == np.inf:
            return exact(own, "exact")
        means = self.own(lambda cell: totals.mean(cell, _ZERO)).value
        spread = self._central_moment(2, effort).value ** 1.5 if order == 3 else 0.0
        found = estimates.cross_moment(self._sampler(1 - 1e-6), means, own, order, spread, effort)
        value = own + found.value
        return _with_own(found._replace(value=max(value, _ZERO) if order == 2 else value), moments)

    def contributions(self, alpha: Array, measure: str) -> Outcome:
        """E[Z_i | Z = Q], or each cell's mean over the worst years, for one model."""
        return self._rows(lambda total, alpha, effort: total._shares(alpha, measure, effort), alpha)

    def _shares(self, alpha: Array, measure: str, effort: Effort) -> Outcome:
        total = self._quantile(alpha, effort)
        if np.isnan(x := total.value):
            return total
        at = exact(np.zeros(len(self.cells)), "exact")
        if x > 0:
            at = estimates.fractions(self._sampler(alpha), alpha, x, effort)
            at = Outcome(at.value * x, at.error * x, METHOD, at.problems | total.problems)
            if np.isnan(at.value).any():
                raise AccuracyError("no simulated year has a total near the quantile")
        if measure == "quantile":
            return at
        if x == 0:
            means = self.own(lambda cell: totals.mean(cell, _ZERO))
            return means._replace(value=means.value / (1 - alpha))
        own, found = self._excess(x, alpha, effort)
        # The years beyond x, and as many of those at x as it takes to make up 1 - alpha.
        chance, capped = found.value[1], found.value[2:]
        value = (own + capped + at.value * (1 - alpha - chance)) / (1 - alpha)
        whole = x + (own.sum() + found.value[0]) / (1 - alpha)
        parts = Outcome(
            value.clip(0), found.error / (1 - alpha), METHOD, at.problems | found.problems
        )
        if not fences.adding_up(parts.value, parts.error, whole, GOAL):
            raise AccuracyError(_BROKEN)
        return parts

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        margins, drawn = self.margins(Depth(4, 9)), np.empty(size)
        for start in range(0, size, 4096):
            levels = self.copula.draws(len(self.cells), min(4096, size - start), random)
            drawn[start : start + 4096] = margins.losses(np.log(levels / (1 - levels))).sum(axis=0)
        return drawn

    def largest(self) -> NoReturn:
        raise InputError(
            "a copula joins the cells' yearly totals and says nothing of single losses, so there "
            "is no largest loss; ask each cell, or use contagion(c)"
        )


def _with_own(found: Outcome, own: Outcome) -> Outcome:
    """With the error and the warning of the cells' own answers, which it adds to."""
    return found._replace(error=found.error + own.error, problems=own.problems | found.problems)


class FullyDependentSum(CopulaSum):
    """All cells are at the same level, so their quantiles and their shortfalls add up."""

    def _quantile(self, alpha: Array, effort: Effort) -> Outcome:
        own = self.own(lambda cell: cell.quantile(alpha))
        return Outcome(own.value.sum(), own.error, "sum of the cells' quantiles", own.problems)

    def _shares(self, alpha: Array, measure: str, effort: Effort) -> Outcome:
        if measure == "quantile":
            return self.own(lambda cell: cell.quantile(alpha))
        return self.own(lambda cell: totals.shortfall(cell, alpha))

    def _excess(self, x: Array, alpha: Array, effort: Effort) -> tuple[Array, Outcome]:
        if np.isnan(alpha):
            return super()._excess(x, alpha, effort)
        own = self._shares(alpha, "shortfall", effort)
        excess = (own.value.sum(keepdims=True) - x) * (1 - alpha)
        return np.zeros(1), own._replace(value=excess, error=own.error * (1 - alpha))
