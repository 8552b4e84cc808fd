"""A programme that has no exact method: a table of simulated years, and 95% intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pertq.errors import InputError
from pertq.methods import fences, trace
from pertq.methods.accuracy import ROUGH
from pertq.methods.blocks import each_row
from pertq.methods.distorted.weights import Weights
from pertq.methods.occurrences import yearly
from pertq.methods.outcome import MOMENTS, SIMULATED, Outcome, exact, interval
from pertq.methods.simulation.programme import Programme
from pertq.methods.total import Total, stop_loss
from pertq.methods.totals.years import Outcomes
from pertq.numerics.arrays import Array, Floats, larger

_METHOD = "monte-carlo"
_YEARS, _LEAST_YEARS, _MOST_LOSSES = 2**20, 2**14, 3e7
LEAST_HITS = 20  # simulated years on either side of a quantile, for its interval to mean anything
_Z = 1.96  # standard errors in half a 95% interval
_UNSEEN = 3.0  # years of a kind that may be due, at 95%, when the simulation holds none
_SEEN = 4  # a moment needs a simulated total within this factor of the largest possible loss


class Source(NamedTuple):
    """A programme, with the exact totals of its second and third rows of losses."""

    programme: Programme
    plain: Total
    gross: Total


def quantile_of(years: Outcomes, alpha: Array) -> tuple[Array, Array]:
    """Of simulated years, with half its 95% interval by their ranks."""
    reach, beyond = np.ceil(_Z * (years.count * alpha * (1 - alpha)) ** 0.5), years.beyond(alpha)
    high, value, low = (years.ranked(beyond + side * reach) for side in (-1, 0, 1))
    return value, larger(high - value, value - low)


def _averaged(values: Floats) -> tuple[Array, Array]:
    return values.mean(), _Z * values.std() / len(values) ** 0.5


def _l_statistic(totals: Floats, weights: Weights, low: float, high: float) -> tuple[float, Floats]:
    """The distorted area of a sample, and each year's influence on it."""
    order, count = np.argsort(totals), len(totals)
    widths, above = np.diff(totals[order].clip(low, high), prepend=low), np.arange(count, 0, -1)
    slopes = weights.slope((above + 0.5).clip(max=count) / count, (above - 0.5) / count)
    influence = np.empty(count)
    influence[order] = (widths * slopes).cumsum()
    return float(widths @ weights(above / count)), influence


@dataclass(eq=False)
class Simulated(Total):
    """One model's total or, with `tops`, its largest loss. `known_mean` gives an exact mean."""

    source: Source
    known_mean: Callable[[], Outcome | None] = lambda: None
    tops: Total | None = None  # the largest loss under the plain terms
    seed: int = 0
    samples: int | None = None
    progress: bool = True
    tolerance = ROUGH

    def is_simulated(self) -> bool:
        return True

    def simulated_with(self, **settings: Any) -> Total:
        return replace(self, **settings)

    @property
    def _plain(self) -> Total:
        return self.tops or self.source.plain

    def largest(self) -> Total:
        return self if self.tops else super().largest()

    def tail_bound(self, x: Array, upper: bool) -> Array:
        """It lies within `bound` of the plain total, and below the gross."""
        bound = self.source.programme.bound
        if not upper:
            return self._plain.tail_bound(x + bound, False)
        return np.minimum(
            self._plain.tail_bound(x - bound, True), self.source.gross.tail_bound(x, True)
        )

    def _drawn(self, size: int, random: np.random.Generator, progress: bool) -> Floats:
        drawn = np.empty((3, size))
        for start, years, rows in self.source.programme.blocks(size, random, progress):
            for totals, loss in zip(drawn, rows.loss, strict=True):
                totals[start : start + years] = yearly(rows.year, loss, years, bool(self.tops))
        return drawn

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        drawn: Floats = self._drawn(size, random, self.progress)[0]
        return drawn

    @cached_property
    def _draws(self) -> Floats:
        rate = self.source.programme.rate
        size, most = int(min(_YEARS, _MOST_LOSSES / (1 + rate))), 30 * _MOST_LOSSES / (20 + rate)
        if self.samples and not LEAST_HITS <= self.samples <= most:
            raise InputError(
                f"samples must lie between {LEAST_HITS} and {most:,.0f} for this programme"
            )
        if size < _LEAST_YEARS and not self.samples:
            raise InputError(f"cover: {SIMULATED}, but {rate:,.0f} losses a year are too many")
        return self._drawn(self.samples or size, np.random.default_rng(self.seed), self.progress)

    @cached_property
    def _years(self) -> Outcomes:
        return Outcomes(self._draws[0], len(self._draws[0]))

    def _stated(self, subject: str, value: Array, error: Array, enough: Array = True) -> Outcome:
        """With a warning that gives the interval, or a failure without `enough` years."""
        years = f"{self._years.count:,} years"
        trace.note(f"{subject} from {years}, simulated loss by loss")
        too_few = f"{SIMULATED}, but {years} are too few to reach this far"
        rows = enumerate(np.broadcast(value, error))
        notes = {row: f"{interval(subject, v, e)} from {years}" for row, (v, e) in rows}
        return Outcome(value, error, _METHOD, notes).failing(np.logical_not(enough), too_few)

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        value, error = quantile_of(self._years, alpha)
        enough = self._years.count * np.minimum(alpha, 1 - alpha) >= LEAST_HITS
        found = self._stated("quantile", value, error, enough)
        return found.failing(~fences.quantile(self.tail_bound, alpha, value, error), fences.BROKEN)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        value, count = self._years.probability(x, above, inclusive).value, self._years.count
        error = _Z * (value * (1 - value) / count) ** 0.5 + _Z**2 / count
        return self._stated("probability", value, error)

    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        enough = self._years.ranked(np.float64(LEAST_HITS - 1)) >= x
        found = _averaged(of(self._years.totals))
        return self._stated(f"simulated part of the {subject}", *found, enough)

    def layer_mean(
        self, low: float, high: float, subject: str = "mean loss to the layer"
    ) -> Outcome:
        value, error = _averaged((self._years.totals - low).clip(0, high - low))
        return self._stated(subject, value, error + self._unseen(high - low))

    def _unseen(self, bound: float) -> Array:
        """What years rarer than any simulated may add to a mean, if each adds at most `bound`.

        None adds more than its gross total, which serves where the bound is far out.
        """
        worst = self._draws[2].max()
        most = _UNSEEN * bound / self._years.count
        if bound <= worst:
            return most
        beyond = self.memory.recall("beyond", lambda: stop_loss(self.source.gross, worst))
        return np.fmin(most, _UNSEEN * worst / self._years.count + beyond.value + beyond.error)

    def mean(self) -> Outcome:
        return self.known_mean() or self._excess(np.float64(0), "mean")

    def limited_mean(self, x: Array) -> Outcome:
        def one(_: Total, x: Array) -> Outcome:
            if x == np.inf:
                return self.mean()
            if x > self._years.ceiling() and (whole := self.mean()).value < np.inf:
                # Far out, the mean knows of years that the simulation lacks.
                over = self._excess(x, "stop-loss")
                if not np.isnan(value := whole.value - over.value):
                    return self._stated("limited mean", value, whole.error + over.error)
            return self.layer_mean(0.0, x, "limited mean")

        return each_row(one, self, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        def one(_: Total, x: Array, alpha: Array) -> Outcome:
            found = self._excess(x, "stop-loss")
            if np.isnan(alpha + found.value):
                return found
            value, error = x + found.value / (1 - alpha), found.error / (1 - alpha)
            return found._replace(problems=self._stated("shortfall", value, error).problems)

        return each_row(one, self, x, np.float64(np.nan) if alpha is None else alpha)

    def _excess(self, x: Array, subject: str) -> Outcome:
        """That of the plain total, and the mean of what the annual terms change in it.

        The change is bounded, so its interval holds under any tail.
        """
        known = stop_loss(self._plain, x)
        if not known.value < np.inf:
            return known
        own, plain = (self._draws[:2] - x).clip(0)
        change, error = _averaged(own - plain)
        error += known.error + self._unseen(self.source.programme.bound)
        return self._stated(subject, larger(known.value + change, 0.0), error)

    def highest(self) -> tuple[float, float]:
        bound, plain = self.source.programme.bound, self._plain.ceiling()
        least = max(self._years.ceiling(), plain - bound)
        return least, max(min(plain + bound, self.source.gross.ceiling()), least)

    def has_infinite_mean(self) -> bool:
        return self._plain.has_infinite_mean()

    def distorted_area(self, weights: Weights, low: float, high: float, more: float) -> Outcome:
        """That of the plain total, and the bounded change that the annual terms make in it."""
        known = self._plain.distorted_area(weights, low, high, more)
        if not known.value < np.inf:
            return known
        (own, first), (plain, second) = (
            _l_statistic(z, weights, low, high) for z in self._draws[:2]
        )
        room = min(self.highest()[1], high) - max(min(self._draws[:2].max(axis=1)), low)
        if not self._draws[1].any():
            room = min(self.highest()[1], high) - max(self._years.ceiling(), low)
        unseen = weights(np.array([_UNSEEN / self._years.count]))[0]
        unseen *= np.clip(room, 0.0, self.source.programme.bound)
        error = _averaged(first - second)[1] + known.error + unseen
        return self._stated("price", larger(known.value + own - plain, 0.0), error)

    def allocation(self, weights: Weights, assets: float, whole: Outcome) -> Outcome:
        raise InputError(
            f"allocation: {SIMULATED}; model.simulate(years).allocation(distortion) gives that of "
            "a table of its years"
        )

    def central_moment(self, like: Array, order: int) -> Outcome:
        """Under a heavy tail, a sample's moments have no trustworthy interval."""
        most, none = self.source.programme.most, np.zeros(np.shape(like))[()]
        if most == np.inf or most > _SEEN * self._years.ceiling():
            why = f"{SIMULATED}, which gives no reliable variance or skewness; use sample()"
            return exact(none, _METHOD).failing(True, why)
        apart = self._years.totals - self._years.totals.mean()
        # The second term allows for the error of the mean.
        value, error = _averaged(apart**order - (order == 3) * 3 * apart.var() * apart)
        error += _UNSEEN * max(most, self._years.ceiling()) ** order / self._years.count
        return self._stated(MOMENTS[order], value + none, error + none)

    def shares(
        self, alpha: Array, found: Outcome, whole: Array, in_tail: bool, levels: int
    ) -> Outcome:
        raise InputError(
            f"contributions: {SIMULATED}; model.simulate(years).contributions(alpha) gives those "
            "of a table of its years"
        )
