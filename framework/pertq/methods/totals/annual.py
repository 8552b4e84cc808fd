"""A total under annual terms: a rising function of another total."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Self, cast

import numpy as np

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.distorted.weights import Weights
from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.read import continued, stages
from pertq.methods.outcome import Outcome, combined, exact
from pertq.methods.terms import Bend
from pertq.methods.total import Total
from pertq.methods.totals import moments
from pertq.methods.totals.areas import areas, judged
from pertq.numerics.arrays import HUGE, TINY, Array, Floats, choose, larger, smaller, some

_FINEST = 1e-4  # the least part of its usual error that an inner quantile is asked for
_FINER = 8  # a bend gets a finer curve if it lies within this part of the curve


class Bent(moments.UnderTerms):
    """bend(Z), for any total Z."""

    def __init__(self, inner: Total, bend: Bend) -> None:
        self.inner, self.bend = inner, bend if bend.shape else bend.tidied()
        if isinstance(inner, Bent) and not (bend.shape or inner.bend.shape):
            self.inner, self.bend = inner.inner, inner.bend.then(self.bend)
        self.shape = np.broadcast_shapes(inner.shape, bend.shape)
        self.tolerance, self.aim = inner.tolerance, inner.aim

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)(self.inner.flat(shape), self.bend.flat(shape)) if self.shape else self

    def take(self, rows: Array) -> Self:
        return type(self)(self.inner.take(rows), self.bend.take(rows)) if self.shape else self

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return self.inner.tail_bound(self.bend.inverse(x, least=upper), upper)

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        """Terms can take off all but a sliver of the inner quantile, and none of its error."""
        inner, limit = self.inner.quantile(alpha, tolerance), tolerance or self.tolerance
        found = self._of_quantile(inner)
        found = self._at_the_limit(found, alpha) if found.problems else found
        rough, judge = found.error > limit * found.value, partial(each_row, partial(_judged, limit))
        finer = where_needed(rough, found, judge, self, alpha, *found[:2], inner.value)
        return finer._replace(method=found.method, problems=finer.problems | found.problems)

    def quantile_beside(self, base: Total, alpha: Array) -> Outcome:
        if not (self.is_simulated() and isinstance(base, Bent)):
            return self.quantile(alpha)
        return self._of_quantile(self.inner.quantile_beside(base.inner, alpha))

    def _of_quantile(self, found: Outcome) -> Outcome:
        low, high = (self.bend.at(found.value + side * found.error) for side in (-1, 1))
        value = self._on_bends(found.value)
        error = larger(high - value, value - low)
        rounding = (value == 0) & (error <= 10 * ON_ATOM * found.value)
        return Outcome(value, choose(rounding, 0.0, error), found.method, found.problems)

    def _at_the_limit(self, found: Outcome, alpha: Array) -> Outcome:
        """A level past the annual limit needs no quantile of the inner total, only that chance."""
        start, most, slope = (column[-1] for column in self.bend)
        if not some(failed := np.isnan(found.value) & (slope == 0)):
            return found
        chance = self.inner.probability(start + 0 * alpha, True, inclusive=True)
        there = failed & (chance.value - chance.error > 1 - alpha)
        problems = {row: why for row, why in found.problems.items() if not np.ravel(there)[row]}
        value, error = choose(there, most, found.value), choose(there, 0.0, found.error)
        return Outcome(value, error, found.method, problems)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        return self.inner.probability(self.bend.inverse(x, least=inclusive), above, inclusive)

    def _between(
        self, low: Array, high: Array, like: Array, more: Array = 0.0, alpha: Array = None
    ) -> Outcome:
        """The integral of this total's tail, between the images of two values of the inner one.

        It is part of an answer that is `more` larger, which may be the shortfall at `alpha`.
        """
        bend = self.bend
        rising = [i for i, slope in enumerate(bend.slopes) if np.any(slope > 0)]
        if not rising:
            return exact(np.zeros(np.shape(like))[()], "exact")
        edges = [*bend.starts, np.inf][rising[0] : rising[-1] + 2]
        edges = [smaller(larger(edge, low), high) for edge in edges]
        parts = areas(self.inner, edges, like, alpha)
        found = combined(list(zip(bend.slopes[rising[0] :], parts, strict=False)))
        return judged(self.inner, found, edges[0], edges[-1], more)

    def limited_mean(self, x: Array) -> Outcome:
        return self._between(0.0, self.bend.inverse(x, least=True), x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        more = 0.0 if alpha is None else (1 - alpha) * x
        return self._between(self.bend.inverse(x), np.inf, x, more, alpha)

    def layer_mean(self, low: float, high: float) -> Outcome:
        return self._between(self.bend.inverse(low), self.bend.inverse(high, least=True), low)

    def distorted_area(self, weights: Weights, low: float, high: float, more: float) -> Outcome:
        """A distortion acts on chances alone, so each stretch of the terms is priced apart."""
        bend, found = self.bend, exact(np.float64(0), "exact")
        low, high = bend.inverse(np.float64(low)), bend.inverse(np.float64(high), least=True)
        for start, end, slope in zip(bend.starts, bend.ends, bend.slopes, strict=True):
            if slope > 0 and (start := max(start, low)) < (end := min(end, high)):
                before = (more + np.nan_to_num(found.value)) / slope
                own = self.inner.distorted_area(weights, start, end, before)
                found = combined([(1.0, found), (slope, own)])
        return found

    def far_tail(self, x: Array) -> Array:
        inner = self.bend.inverse(x)
        return np.where(inner < np.inf, self.inner.far_tail(np.clip(inner, TINY, HUGE)), 0.0)

    def far_doubt(self) -> float:
        return self.inner.far_doubt()

    def highest(self) -> tuple[float, float]:
        least, most = self.bend.at(np.array(self.inner.highest()))
        return least, most

    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        x = self.bend.inverse(min(x, self.bend.at(np.float64(np.inf))), least=True)
        return cast(moments.Simulated, self.inner).average(
            lambda z: of(self.bend.at(z)), x, size, subject
        )

    def central_moment(self, like: Array, order: int) -> Outcome:
        return each_row(lambda z, _: moments.central_moment(z, order), self, like)

    def without_last_bend(self, inner: Total) -> Self:
        return type(self)(inner, self.bend.without_last())

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        values: Floats = self.bend.at(self.inner.sample(size, random))
        return values

    def floor(self) -> float:
        return float(self.bend.at(np.float64(self.inner.floor())))

    def ceiling(self) -> float:
        return float(self.bend.at(np.float64(self.inner.ceiling())))

    def rough(self, alpha: float) -> float:
        return float(self.bend.at(np.float64(self.inner.rough(alpha))))

    def grids(self) -> Sequence[Grid]:
        return self.inner.grids()

    def simulated_with(self, **settings: Any) -> Total:
        return type(self)(self.inner.simulated_with(**settings), self.bend)

    def is_simulated(self) -> bool:
        return self.inner.is_simulated()

    def inner_curve(self, reach: float, grid: Grid) -> Curve:
        """Up to `reach`. Finer curves lead down to a bend far below that, not to blur it."""
        least, starts = self.inner.floor(), self.bend.starts[1:]
        first = min((x if x > least else self.inner.rough(0.9) for x in starts), default=reach)
        tops = least + np.array(stages(0.0, _FINER * (first - least), reach - least))
        # Along a level stretch there is nothing to resolve.
        edges = tops[1:-1][np.diff(self.bend.at(np.append(0.0, tops[1:-1]))) > 0].tolist()
        return continued(self.inner, [*edges, reach], grid)

    def draw(self, top: float, grid: Grid) -> Curve:
        reach = float(self.bend.inverse(np.float64(top)))
        if reach < np.inf:
            return self.bent(self.inner_curve(reach, grid))
        # Whatever lies beyond the last bend is paid the annual limit.
        curve = self.bent(self.inner_curve(float(self.bend.starts[-1]) or top, grid))
        return curve.followed_by(Curve.straight(np.array([curve.x[-1], top]), np.zeros(2), 0.0))

    def bent(self, curve: Curve) -> Curve:
        """A level stretch of the terms turns the inner total's arcs into one vertical step."""
        starts = np.array(self.bend.starts[1:])
        curve = curve.with_nodes(starts[starts <= curve.x[-1] * (1 + ON_ATOM)])
        x = self._on_bends(curve.x)
        kept = np.ones(len(x), bool)
        kept[1:-1] = x[2:] > x[:-2]
        return curve._replace(x=x).rows(kept)

    def _on_bends(self, x: Array) -> Array:
        """`bend.at`, for which an atom at a bend stays on it."""
        values = self.bend.at(x)
        for start, height, _ in zip(*self.bend, strict=True):
            values = choose(abs(x - start) < ON_ATOM * start, height, values)
        return values


def _judged(
    limit: float, total: Bent, alpha: Array, value: Array, error: Array, before: Array
) -> Outcome:
    """One quantile, which was `before` without the terms: made finer, or given a warning."""
    found = Outcome(value, error, "", {})
    if value > 0 and not total.is_simulated():
        finer = total.inner.quantile(alpha, limit * max(value / before, _FINEST))
        if (again := total._of_quantile(finer)).error < error and not np.isnan(again.value):
            found = again._replace(problems={})
    return found.doubted(found.error > limit * found.value)
