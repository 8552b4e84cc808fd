"""The one weighted sample of a total under a copula, and which stratum answers which question."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from pertq.distributions.copula import Copula
from pertq.methods.memory import Memory
from pertq.methods.outcome import MOMENTS, Outcome
from pertq.methods.simulation import estimates, strata
from pertq.methods.simulation.copula_years import Sampler
from pertq.methods.simulation.estimates import GOAL, LOOSE_GOAL, RAREST, Histogram, mean_of
from pertq.methods.simulation.intervals import (
    FIRST_YEARS,
    METHOD,
    Effort,
    Run,
    Sums,
    Verdict,
    noise,
)
from pertq.methods.simulation.margins import Depth, Margins
from pertq.methods.simulation.strata import SAME, Plan
from pertq.methods.simulation.tuning import Ranked
from pertq.numerics.arrays import Array, Floats, Indices

_FINEST = 2  # of the cells' tables
_SLOW_STRATA = 3
_SHARES = "share of each cell"
_SIGHT = 30  # a pilot can place tails that are this many times rarer than its own
_MANY_YEARS = 64 * FIRST_YEARS  # from so many years on, a fixed number of them gets finer tables

Judge = Callable[[Histogram, Indices], Verdict]


class Sample(NamedTuple):
    """Every method takes flat arrays, and gives an outcome with a row for each entry."""

    copula: Copula
    margins: Callable[[Depth], Margins]
    excesses: Callable[[float, Array], Outcome]  # the cells' stop-losses at an amount, for a level
    memory: Memory
    seed: int
    effort: Effort

    def _sampler(self, number: int, fineness: int) -> Sampler:
        side, (_, rarest) = strata.span(number)
        margins = self.margins(strata.depth_of(number, fineness))
        return Sampler(self.copula, margins, side, max(rarest / 3, RAREST), self.seed)

    def _first_fineness(self) -> int:
        return int((self.effort.samples or 0) >= _MANY_YEARS)

    def plan(self, number: int, fineness: int | None = None) -> Plan:
        key = number, self._first_fineness() if fineness is None else fineness
        return self.memory.recall((self.seed, *key), lambda: Plan.of(self._sampler(*key), number))

    def aimed(self, number: int, fineness: int) -> Sampler:
        (sampler := self._sampler(number, fineness)).take(self.plan(number, fineness).aim)
        return sampler

    def _in_stratum(
        self, number: int, judge: Judge, subject: str, fineness: int, rows: Indices
    ) -> Outcome:
        plan = self.plan(number, fineness)
        run = Run(
            self.aimed(number, fineness), plan.summed, self.memory, (self.seed, number, fineness)
        )

        def finer(own: Indices) -> Outcome:
            return self._in_stratum(number, judge, subject, fineness + 1, rows[own])

        return run.settled(
            lambda sums, own: judge(Histogram(plan, number, sums), rows[own]),
            len(rows),
            self.effort,
            subject,
            finer if fineness < _FINEST else None,
        )

    def asked(
        self, numbers: Indices, judge: Judge, subject: str, width: int = 0, share: float = 1.0
    ) -> Outcome:
        """Each row from its own stratum. It has one value, or else `width` of them."""
        value, error = (
            np.empty((len(numbers), width) if width else len(numbers)),
            np.empty(len(numbers)),
        )
        problems: dict[int, str] = {}
        # The strata of a curve share its time, but few of them take long.
        share = min(_SLOW_STRATA / max(len(np.unique(numbers)), 1), share)
        sample = self._replace(effort=self.effort._replace(share=share))
        for number in np.unique(numbers).tolist():
            rows = np.flatnonzero(numbers == number)
            found = sample._in_stratum(number, judge, subject, self._first_fineness(), rows)
            value[rows], error[rows] = found.value, found.error
            problems |= {int(rows[row]): note for row, note in found.problems.items()}
        return Outcome(value, error, METHOD, problems)

    def _strata_at(self, x: Floats, lower: bool = False) -> Indices:
        """Outward from the usual totals, the first stratum whose pilot finds x within its span."""
        numbers = np.zeros(len(x), np.intp)
        for step, last in ((1, strata.DEEPEST), (-1, strata.LOWEST))[: 1 + lower]:
            for number in range(0, last, step):
                if (rows := np.flatnonzero(numbers == number)).size:
                    plan, (side, (first, rarest)) = self.plan(number), strata.span(number)
                    tail = Ranked.of(plan.totals, plan.weights, step).beyond(x[rows], step)
                    edge = rarest if side == step else 1 - first
                    seen = tail.clip(edge / _SIGHT)
                    further = strata.stratum_of(seen if step > 0 else 1 - seen)
                    numbers[rows] = np.where(tail < edge, further, number)
        return numbers

    def quantile(self, alpha: Floats) -> Outcome:
        def judge(years: Histogram, rows: Indices) -> Verdict:
            x, spread = years.quantile(1 - alpha[rows])
            return Verdict(x, spread, x * years.bias_of_quantile(1 - alpha[rows]), GOAL * x)

        return _rising(self.asked(strata.stratum_of(1 - alpha), judge, "quantile"), alpha)

    def tail(self, x: Floats, inclusive: bool) -> Outcome:
        """P(Z > x), or P(Z >= x)."""
        at = x * (1 - 2 * SAME if inclusive else 1 + 2 * SAME)

        def allowed(tail: Array) -> Array:
            return LOOSE_GOAL * np.minimum(tail, 1 - tail).clip(0) + RAREST

        def judge(years: Histogram, rows: Indices) -> Verdict:
            return mean_of(years.tail(at[rows]), years.bias_of_tail(at[rows]), allowed)

        found = self.asked(self._strata_at(at, lower=True), judge, "probability")
        return _rising(found._replace(value=found.value.clip(0, 1)), -x)

    def _own_excess(self, years: Histogram) -> Outcome:
        return self.excesses(years.plan.cap, np.float64(1 - years.plan.rarest / 10))

    def stop_loss(self, x: Floats, alpha: Floats | None) -> Outcome:
        """With `alpha`, only the digits of the shortfall at that level are sought."""
        goal, floor = (LOOSE_GOAL, RAREST * x) if alpha is None else (GOAL, GOAL * (1 - alpha) * x)

        def judge(years: Histogram, rows: Indices) -> Verdict:
            at, cap = x[rows], years.plan.cap
            each = [
                self.excesses(far, None) if far > cap else self._own_excess(years) for far in at
            ]
            own, error = np.array([(found.value.sum(), found.error) for found in each]).T
            excess, bias = years.excess_and_bias(at)
            return mean_of(own + excess, bias + error, lambda mean: goal * mean + floor[rows])

        numbers = None if alpha is None else strata.stratum_of(1 - alpha).clip(0)
        if numbers is None or any(at > self.plan(n).cap for n, at in zip(numbers, x, strict=True)):
            numbers = self._strata_at(x)
        return self.asked(numbers, judge, "stop-loss" if alpha is None else "shortfall's excess")

    def limited_mean(self, x: Floats, capped_means: Callable[[float], Outcome]) -> Outcome:
        """From the cells' own at the cap less the excess, or from the years, if that is closer."""

        def judge(years: Histogram, rows: Indices) -> Verdict:
            at = x[rows]
            first = mean_of(
                years.limited_mean(at), years.bias_of_limited_mean(at), lambda value: GOAL * value
            )
            cap = years.plan.cap
            each = [capped_means(max(far, cap)) for far in at]
            own, error = np.array([(found.value.sum(), found.error) for found in each]).T
            excess, bias = years.excess_and_bias(at)
            second = mean_of(own - excess, bias + error, lambda value: GOAL * value)
            closer = second.noise + second.bias < first.noise + first.bias
            return Verdict(*np.where(closer, second, first))

        return self.asked(self._strata_at(x), judge, "limited mean")

    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        """E[of(Z)] for a bounded function that changes most from x on."""

        def allowed(value: Array) -> Array:
            return LOOSE_GOAL * size(value[0])

        def judge(years: Histogram, _: Indices) -> Verdict:
            return mean_of(years.average(of)[:, None], years.bias_of_average(of), allowed)

        found = self.asked(numbers := self._strata_at(np.array([x])), judge, subject)
        unseen = estimates.unseen_average(
            self._sampler(numbers[0], 0), of, self.plan(numbers[0]).rarest
        )
        return estimates.with_unseen(found, unseen, allowed(found.value), subject)

    def fractions(self, alpha: Floats, x: Floats, cells: int) -> Outcome:
        """E[Z_i / Z | Z = x] at the quantiles x."""
        tails, close = 1 - alpha, list[int]()

        def judge(years: Histogram, rows: Indices) -> Verdict:
            value, spread, bias = years.fractions(tails[rows], x[rows])
            close.extend(rows[rough := bias > GOAL / 2])
            return Verdict(value, spread + bias, 0 * spread, np.where(rough, np.inf, GOAL))

        found = self.asked(numbers := strata.stratum_of(tails), judge, _SHARES, cells)
        for row in sorted(set(close)):
            own = self._closely(int(numbers[row]), tails[row : row + 1], x[row : row + 1])
            found.value[row], found.error[row] = own.value[0], own.error[0]
            found.problems.pop(row, None)
            found.problems.update({int(row): why for why in own.problems.values()})
        return found

    def _closely(self, number: int, tail: Floats, x: Floats) -> Outcome:
        """The same years again, with the cells' parts kept in the finest bins around x."""
        fineness = self._first_fineness()
        plan = self.plan(number, fineness).around(
            place := self.plan(number).edges.searchsorted(x[0])
        )
        key = self.seed, number, fineness, int(place)

        def judge(sums: Sums, _: Indices) -> Verdict:
            value, spread, bias = Histogram(plan, number, sums).fractions(tail, x)
            return Verdict(value, spread + bias, 0 * spread, GOAL + 0 * spread)

        run = Run(self.aimed(number, fineness), plan.summed, self.memory, key)
        return run.settled(judge, 1, self.effort._replace(share=0.5), _SHARES)

    def worst_parts(self, alpha: Floats, x: Floats, cells: int) -> Outcome:
        """Each cell's mean over the years beyond the quantiles x."""

        def judge(years: Histogram, rows: Indices) -> Verdict:
            tail, own = 1 - alpha[rows], self._own_excess(years)
            parts = (years.worst_parts(tail, x[rows]) + own.value) / tail[:, None]
            bias = (years.bias_of_excess(x[rows]) + own.error) / tail
            whole = mean_of(parts.sum(axis=2), bias, lambda value: GOAL * value)
            return whole._replace(
                value=np.column_stack([parts.mean(axis=0), noise(parts).max(axis=1)])
            )

        # It stops with the shortfall, and a last column carries the noise of the parts.
        found = self.asked(strata.stratum_of(1 - alpha).clip(0), judge, "shortfall", cells + 1)
        return found._replace(
            value=found.value[:, :-1], error=np.maximum(found.error, found.value[:, -1])
        )

    def cross_moment(self, moment: estimates.CrossMoment) -> Outcome:
        def solve(fineness: int, _: object = None) -> Outcome:
            sampler, subject = self._sampler(strata.FOR_MOMENTS, fineness), MOMENTS[moment.order]
            run = Run(sampler, moment.summed, self.memory, (self.seed, subject, fineness))
            finer = partial(solve, fineness + 1) if fineness < _FINEST else None
            return run.settled(moment.judge(run), 1, self.effort, subject, finer)

        found, unseen = solve(0), moment.unseen(self._sampler(strata.FOR_MOMENTS, 0))
        allowed = moment.allowed(found.value[0])
        return estimates.with_unseen(found, unseen, allowed, MOMENTS[moment.order])


def _rising(found: Outcome, by: Floats) -> Outcome:
    """Neighbours that were read from different stages may cross, within their errors."""
    order = np.argsort(by)
    found.value[order] = np.maximum.accumulate(found.value[order])
    return found
