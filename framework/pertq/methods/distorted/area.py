"""The area under g(P(Z > x)) between two amounts, from a total's curves and its far tail."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from pertq.methods import fences, trace
from pertq.methods.distorted.far import FarTails, Single
from pertq.methods.distorted.weights import Weights
from pertq.methods.lattice import read
from pertq.methods.lattice.axis import FOR_RARE_TAIL, Grid
from pertq.methods.lattice.curve import GAUSS, GAUSS_WEIGHTS, Curve
from pertq.methods.lattice.read import HasCurve
from pertq.methods.lattice.refine import extrapolated, settled
from pertq.methods.lattice.spans import Span, least_tail, spans
from pertq.methods.outcome import Outcome, exact
from pertq.numerics.arrays import TINY, Array, Floats, Indices

# The far tail may take over at these multiples of the least tail that the curves show.
_HANDOVERS = 10.0 ** np.arange(5, -1, -1)
_GRIDS = 4  # an area smooths what the finest grids are for
_SEVERAL = np.arange(2, 5)[:, None]  # losses in one year
_FURTHER = 2 ** np.arange(0, 10, 1 / 8)  # times the first handover, where such years are looked for
_NAME = "price"


class Survey(NamedTuple):
    """What is known of a total's tail before any distortion is chosen."""

    total: HasCurve
    grids: Sequence[Grid]
    spans: Sequence[Span]
    first: float  # the tail just past the floor
    shift: float  # what the other losses add to the largest, in a middling year with a loss
    depth: float

    @classmethod
    def of(cls, total: HasCurve, end: float) -> "Survey":
        grids, depth = read.with_windows(total, FOR_RARE_TAIL)[:_GRIDS], total.tolerance**2 / 10
        found = list(spans(total, end, grids[0], depth))
        curve = total.curve(found[0].top, grids[0])
        first = float(curve.at(np.float64(found[0].low)))
        median = min(curve.quantile(np.array([first / 2]))[0][0], found[0].top)
        trials = median * 2.0 ** np.arange(0, -12, -0.125) + TINY
        largest = trials[-np.expm1(-total.far_tail(trials)) <= first / 2 * (1 + 1e-6)]
        survey = cls(
            total, grids, found, first, max(median - largest.min(initial=median), 0), depth
        )
        # A median on a large atom can give a shift with which one loss is likelier than the total.
        levels = np.geomspace(first / 10 + TINY, 100 * survey.least(grids[0]), 4)
        alone = total.far_tail(np.maximum(survey.amounts(levels, grids[0]) - survey.shift, TINY))
        return survey._replace(shift=0.0) if np.any(alone > 2 * levels) else survey

    def least(self, grid: Grid) -> float:
        """The smallest tail that the curves show."""
        last = self.spans[-1]
        curve = self.total.curve(last.top, grid)
        # Just under the last tail, so that a level stretch at the end is read from the curve too.
        reached = 0.999 * curve.at(np.float64(last.high))
        return max(float(reached), least_tail(curve), self.depth * self.first / 1e3)

    def covers(self, end: float) -> bool:
        """Whether the curves show the tail all the way to that amount."""
        last = self.spans[-1]
        curve = self.total.curve(last.top, self.grids[0])
        clear = curve.at(np.float64(end), inclusive=True) > least_tail(curve)
        return last.high >= end and bool(clear)

    def amounts(self, tails: Floats, grid: Grid) -> Floats:
        """Where the tail falls to each of these chances."""
        x = np.full(len(tails), self.spans[-1].high)
        for low, high, top in reversed(self.spans):
            curve = self.total.curve(top, grid)
            if not (reached := curve.at(np.float64(high)) <= tails).any():
                break
            x[reached] = curve.quantile(tails[reached])[0].clip(low, high)
        return x

    def tails(self, x: Floats, grid: Grid, inclusive: bool = False) -> Floats:
        found = np.empty(len(x))
        for span, own in self.shared_out(x):
            found[own] = self.total.curve(span.top, grid).at(x[own], inclusive)
        return found

    def shared_out(self, x: Floats) -> list[tuple[Span, Array]]:
        places = np.searchsorted([span.high for span in self.spans[:-1]], x)
        return [(self.spans[k], places == k) for k in np.unique(places)]


def single_of(total: HasCurve) -> Single:
    parts = total.memory.recall("single", lambda: Single.of(total.far_tail)[1:])
    return Single(total.far_tail, *parts)  # the total's memory must not hold the total


def survey_of(total: HasCurve, end: float) -> Survey:
    parts = total.memory.recall(("survey", end), lambda: Survey.of(total, end)[1:])
    return Survey(total, *parts)


def area_along(curve: Curve, weights: Weights, ends: Floats, doubt: bool) -> tuple[Array, Array]:
    """The area from the first of these rising amounts to each, and how far off it may be."""
    kinks = curve.quantile(weights.kinks)[0] if len(weights.kinks) else np.empty(0)
    first, last = curve.x.searchsorted(ends[[0, -1]])
    x = np.sort(np.concatenate([curve.x[first:last], ends, np.clip(kinks, ends[0], ends[-1])]))
    widths, places = np.diff(x), x.searchsorted(ends)
    tails = curve.on_arcs(x[:-1] + widths / 2, widths, GAUSS - 0.5)
    heights = weights(tails)

    def summed(values: Array) -> Array:
        return np.append(0.0, (widths * values).cumsum())[places]

    if not doubt:
        return summed(GAUSS_WEIGHTS @ heights), 0.0
    # Doubt that swings from step to step cancels in an area, but for the bend of g.
    middles, tails = x[:-1] + widths / 2, tails[1]
    steady = curve.noise + np.interp(middles, curve.x, curve.slip)
    swing = np.interp(middles, curve.x, curve.doubt + curve.bias)
    up, down, above, below = weights(tails + np.array([steady, -steady, swing, -swing]))
    bend = abs(above + below - 2 * heights[1]) * (tails + swing < 1)
    return summed(GAUSS_WEIGHTS @ heights), summed((up - down + bend / 2) / 2)


class _Area(NamedTuple):
    survey: Survey
    weights: Weights
    low: float
    high: float

    def upto(self, some: Sequence[Span], ends: Floats, grid: Grid) -> tuple[Array, Array]:
        """The area in these spans up to each of these amounts, on each level; and its doubt."""
        values, doubts = np.zeros((3, len(ends))), np.zeros(len(ends))
        for low, high, top in (span.within(self.low, self.high) for span in some):
            if low >= min(high, ends[-1]):
                continue
            own = np.append(low, ends.clip(low, high))
            for i, level in enumerate(grid.levels()):
                curve = self.survey.total.curve(top, level)
                area, doubt = area_along(curve, self.weights, own, doubt=not i)
                values[i] += area[1:]
                if not i:
                    doubts += doubt[1:] + self._at_ends(curve, own, grid)
        return values, doubts

    def _at_ends(self, curve: Curve, x: Floats, grid: Grid) -> Array:
        tails, doubts = curve.at(x), curve.doubt_at(x)
        ends = read.end_doubt(curve, x, grid) * self.weights.slope(tails + doubts, tails - doubts)
        return ends[0] * (x[0] == self.low > self.survey.spans[0].low) + ends[1:] * (
            x[1:] == self.high
        )

    def near(self, span: Span, grid: Grid) -> tuple[Array, Array]:
        values, doubts = self.upto([span], np.array([span.high]), grid)
        return extrapolated(list(values[:, 0]), doubts[0])

    def far(self, some: Sequence[Span], grid: Grid) -> tuple[Array, Array]:
        """From the first of these spans on, with the handover that leaves the least error.

        A handover's error shows in the next shallower one, and it must agree with all deeper ones.
        """
        survey, weights = self.survey, self.weights
        levels = np.minimum(survey.least(grid) * _HANDOVERS, survey.first / 2)
        x = survey.amounts(levels, grid).clip(some[0].low)
        tails = np.array([survey.tails(x, level) for level in grid.levels()])
        fits = FarTails.through(single_of(survey.total), survey.shift, x, tails)
        near, doubts = self.upto(some, x[1:], grid)
        beyond, rough = fits.areas(weights, self.low, self.high)
        noise = survey.total.curve(survey.spans[-1].top, grid).noise
        blur = weights(tails[0, 1:] + noise) / weights(tails[0, 1:].clip(noise)) - 1
        doubts += rough[0] + np.nan_to_num(blur) * beyond[0] * (tails[0, 1:] > noise)
        doubts += survey.total.far_doubt() * beyond[0]
        with trace.recorded():
            value, error = extrapolated(list(near + beyond), doubts)
        ratios = np.nan_to_num(weights(levels[1:-1]) / weights(levels[2:]), nan=np.inf)
        misfit = abs(np.diff(value)) * np.maximum(2 / (ratios - 1).clip(0.1), 1.0)
        misfit += self._hidden_step(fits, x, tails[0], grid, noise)[2:]
        misfit += self._several_losses(fits, tails[0, 1:].clip(0) + noise)[1:]
        # Where one loss would be likelier than the total, the fit stands for nothing.
        misfit += (beyond[0] * (fits.alone > 2 * (tails[0, 1:] + noise)))[1:]
        clash = np.triu(abs(value[:, None] - value) - error).max(axis=1)
        errors = error[1:] + misfit + 2 * clash[1:]
        best = int(np.argmin(np.nan_to_num(errors, nan=np.inf)))
        found = x[best + 2], beyond[0, best + 1], errors[best]
        trace.note("  the far tail from {:.4g} on: {:.4g} ± {:.2g}", *found)
        return value[best + 1], errors[best]

    def _hidden_step(
        self, fits: FarTails, x: Floats, tails: Floats, grid: Grid, noise: float
    ) -> Array:
        """After a jump, the tail may stay level for as long as it usually takes to fall so far."""
        survey, rest = self.survey, abs(tails - (alone := fits.one_loss(x))) + noise
        jump = np.log(survey.tails(x, grid, inclusive=True).clip(TINY) / (alone + rest))
        share = np.nan_to_num(jump / np.log(survey.first / (alone + rest))).clip(0, 1)
        end = np.minimum(x + 2 * share * (x - survey.spans[0].low), self.high)
        length = (end - np.maximum(x, self.low)).clip(0)
        return length * (self.weights(alone + rest) - self.weights(alone))

    def _several_losses(self, fits: FarTails, most: Floats) -> Array:
        """What each fit may lack of the years with a few rare losses, which it cannot foresee.

        About gammainc(k, T(x / k)) of all years have k losses above x / k. None is likelier than
        the `most` that the tail is where the fit starts.
        """
        edges = fits.shift + np.maximum(fits.start[0] - fits.shift, TINY) * _FURTHER
        x = np.sqrt(edges[1:]) * np.sqrt(edges[:-1])
        expected = fits.single.tail(np.maximum((x - fits.shift) / _SEVERAL, TINY))
        chances = special.gammainc(_SEVERAL, expected)
        # Where one loss explains the tail, a year may have no more, and the curve shows that.
        if fits.rest[0, 0] < fits.alone[0] / 2:
            chances *= chances[:, :1] < most[0]
        several = np.minimum(chances.max(axis=0), most[:, None])
        lacking = (self.weights(several) - self.weights(fits.at(x)[0])).clip(0)
        widths = np.diff(edges.clip(np.maximum(fits.start, self.low)[:, None], self.high))
        return 2 * (lacking * widths).sum(axis=1)


def area(
    total: HasCurve, weights: Weights, low: float, high: float, size: Callable[[Array], Array]
) -> Outcome:
    """Its error is judged relative to its `size`."""
    start, high = total.floor(), min(high, total.ceiling())
    certain = float(weights(np.ones(1))[0]) * max(min(start, high) - low, 0.0)
    if (low := max(low, start)) >= high:
        return exact(np.float64(certain), "exact")
    if high == np.inf and single_of(total).has_infinite_area(weights):
        return exact(np.float64(np.inf), "exact")
    survey = survey_of(total, high)
    own, grid = _Area(survey, weights, low, high), survey.grids[0]
    near, far = list(survey.spans), list[Span]()
    if not survey.covers(high):
        edge = survey.amounts(survey.least(grid) * _HANDOVERS[:1], grid)[0]
        count = sum(span.high < edge for span in near)
        near, far = near[:count], near[count:]
    near = [span for span in near if span.high > low]

    def reading(grid: Grid, rows: Indices) -> tuple[Array, Array]:
        found = [own.near(near[i], grid) if i < len(near) else own.far(far, grid) for i in rows]
        value, error = np.transpose(found)
        return value, error

    def allowed(values: Array) -> Array:
        return total.tolerance * size(certain + np.nansum(values)) / len(values)

    x = np.unique([low, *(s.low + (s.high - s.low) * p for s in survey.spans for p in (0.3, 1))])
    fence = fences.distorted(total.tail_bound, weights, x.clip(low, high), high)
    found = settled(reading, allowed, fence, survey.grids, _NAME, (len(near) + bool(far),))
    problems = dict(enumerate(list(found.problems.values())[:1]))
    whole = Outcome(certain + found.value.sum(), found.error.sum(), "fft", problems)
    return whole.judged(size(whole.value), total.tolerance, _NAME)
