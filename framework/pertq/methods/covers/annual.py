"""A total under annual terms: a rising function of another total."""

from collections.abc import Callable
from itertools import pairwise
from math import comb
from typing import Protocol, Self, cast

import numpy as np

from pertq.errors import InputError
from pertq.methods import fences, verified
from pertq.methods.blocks import each_row
from pertq.methods.cells import ON_ATOM
from pertq.methods.covers.areas import areas, judged
from pertq.methods.covers.remote import split_at
from pertq.methods.covers.terms import Bend
from pertq.methods.curves.curve import Bias, Curve, merged
from pertq.methods.curves.drawn import Drawn, drawn, spliced
from pertq.methods.curves.refining import MOMENTS, Grid, Ladder, settled
from pertq.methods.curves.tabulated import stages
from pertq.methods.outcome import OUT_OF_RANGE, ROUGH, Outcome, exact
from pertq.methods.total import CompoundSum, Total, mean
from pertq.methods.weighted import combined, times
from pertq.numerics.arrays import Array, Floats, choose, larger, smaller, some

_FINEST = 1e-4  # the least part of its usual error that an inner quantile is asked for
_FINER = 4  # a bend gets a curve of its own if that is this many times finer
NO_LARGEST = (
    "largest: annual terms apply to the year's total and not to a single loss; "
    "ask for the largest loss under the per-loss terms alone"
)


class Simulated(Protocol):
    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        """E[of(Z)] for one model, and a bounded function that changes around the loss x.

        The error aimed at is a small part of the `size` of the answer.
        """


class Bent(Drawn):
    """bend(Z), for any total Z."""

    inner: Total
    bend: Bend

    def __init__(self, inner: Total, bend: Bend) -> None:
        self.inner, self.bend = inner, bend if bend.shape else bend.tidied()
        if isinstance(inner, Bent) and not (bend.shape or inner.bend.shape):
            self.inner, self.bend = inner.inner, inner.bend.then(self.bend)
        self.shape = np.broadcast_shapes(inner.shape, bend.shape)

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)(self.inner.flat(shape), self.bend.flat(shape)) if self.shape else self

    def take(self, rows: Array) -> Self:
        return type(self)(self.inner.take(rows), self.bend.take(rows)) if self.shape else self

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return self.inner.tail_bound(self.bend.inverse(x, least=upper), upper)

    def quantile(self, alpha: Array) -> Outcome:
        """Terms can take off all but a sliver of the inner quantile, and none of its error."""
        inner = self.inner.quantile(alpha)
        found = self._of_quantile(inner)
        if not some(found.error > verified.TOLERANCE * found.value) and not found.problems:
            return found
        found = self._at_the_limit(found, alpha)
        judged = each_row(type(self)._judged, self, alpha, found.value, found.error, inner.value)
        return judged._replace(method=found.method, problems=judged.problems | found.problems)

    def _of_quantile(self, found: Outcome) -> Outcome:
        low, high = (self.bend.at(found.value + side * found.error) for side in (-1, 1))
        value = self.bend.at(found.value)
        for start, height, _ in zip(*self.bend, strict=True):  # an atom at a bend stays on it
            value = choose(abs(found.value - start) < ON_ATOM * start, height, value)
        error = larger(high - value, value - low)
        rounding = (value == 0) & (error <= 10 * ON_ATOM * found.value)
        return Outcome(value, choose(rounding, 0.0, error), found.method, found.problems)

    def _judged(self, alpha: Array, value: Array, error: Array, before: Array) -> Outcome:
        """One quantile, which was `before` without the terms: made finer, or given a warning."""
        curves, found = drawn(self.inner), Outcome(value, error, "", {})
        limit = ROUGH if curves.is_simulated() else curves.ladder()[-1][1]
        if error > limit * value > 0 and isinstance(self.inner, CompoundSum):
            finer = max(value / before, _FINEST)
            again = self._of_quantile(verified.quantile(self.inner.cells, alpha, finer=finer))
            if again.error < error and not np.isnan(again.value):
                found = again._replace(problems={})
        return found.doubted(found.error > limit * found.value)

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

    def _between(self, low: Array, high: Array, like: Array, more: Array = 0.0) -> Outcome:
        """The integral of this total's tail, between the images of two values of the inner one.

        It is part of an answer that is `more` larger.
        """
        bend = self.bend
        rising = [i for i, slope in enumerate(bend.slopes) if np.any(slope > 0)]
        if not rising:
            return exact(np.zeros(np.shape(like))[()], "exact")
        edges = [*bend.starts, np.inf][rising[0] : rising[-1] + 2]
        edges = [smaller(larger(edge, low), high) for edge in edges]
        parts = areas(self.inner, edges, like)
        found = combined(list(zip(bend.slopes[rising[0] :], parts, strict=False)))
        return judged(self.inner, found, edges[0], edges[-1], more)

    def limited_mean(self, x: Array) -> Outcome:
        return self._between(0.0, self.bend.inverse(x, least=True), x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        more = 0.0 if alpha is None else (1 - alpha) * x
        return self._between(self.bend.inverse(x), np.inf, x, more)

    def layer_mean(self, low: float, high: float) -> Outcome:
        return self._between(self.bend.inverse(low), self.bend.inverse(high, least=True), low)

    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        x = self.bend.inverse(min(x, self.bend.at(np.float64(np.inf))), least=True)
        return cast(Simulated, self.inner).average(lambda z: of(self.bend.at(z)), x, size, subject)

    def central_moment(self, like: Array, order: int) -> Outcome:
        return each_row(lambda z, _: z._central_moment(order), self, like)

    def _central_moment(self, order: int) -> Outcome:
        """By the curve up to the last bend. Beyond it, the inner total's own moments serve."""
        zero, inner = np.float64(0), drawn(self.inner)
        knot, height, slope = (column[-1] for column in self.bend)
        if len(self.bend.starts) == 1:
            moment = self.inner.central_moment(zero, order) if slope else exact(zero, "exact")
            return combined([(slope**order, moment)])
        if remote := self._without_last_bend(order) or self._with_remote_bend(order):
            return remote
        means = mean(self, zero)
        if not 0 < means.value < np.inf:
            return means
        centre, straight, middle = np.float64(means.value), exact(zero, "exact"), 0.0
        if slope and (end := self._light_end(order)):
            # A curve's rounding would swamp a small difference from the inner total's moment.
            knot, height, slope = end, self.bend.at(end), zero
        if slope:
            # Z has this mean where the last stretch, drawn on backwards, has the value `centre`.
            middle = knot + (centre - height) / slope
            straight = _moment_about(self.inner, middle, order)
            if not straight.value < np.inf:
                return straight
        if max(centre, height, knot) ** order == np.inf:
            return means.failing(True, OUT_OF_RANGE)
        spread = self._central_moment(2).value ** 1.5 if order == 3 else 0.0
        if inner.is_simulated():
            known = combined([(slope**order, straight)])

            def rest(z: Array) -> Array:
                z = np.minimum(z, knot)  # beyond it the difference stays the same
                return (self.bend.at(z) - centre) ** order - (slope * (z - middle)) ** order

            def size(value: float) -> float:
                return float(abs(known.value + value) + spread)

            found = cast(Simulated, self.inner).average(rest, knot, size, MOMENTS[order])
            return combined([(1.0, known), (1.0, found)])
        edges = stages(0.0, 8 * inner.rough(0.9), float(knot))

        def read(grid: Grid) -> Array:
            value = slope**order * straight.value if slope else (height - centre) ** order
            for ends in map(np.array, pairwise(edges)):
                curve = self._inner_curve(ends[1], grid, inner.table)
                value += np.diff(self._bent(curve).integral(self.bend.at(ends), order, centre, 1))[
                    0
                ]
                value -= slope**order * np.diff(curve.integral(ends, order, middle, 1))[0]
            return value

        least = inner.floor()
        scale = max(height - self.floor(), slope * (knot - least), 0.0)
        usual = min(scale, (inner.rough(0.999) or np.inf) - least)
        # The moment is about a centre that is itself a little off.
        off_centre = means.error**2 if order == 2 else 3 * means.error * spread ** (2 / 3)
        found = settled(
            read,
            lambda _: slope**order * straight.error + 1e-15 * scale**order + off_centre,
            lambda value: abs(value) + spread + 1e-6 * usual**order + (1e-6 * centre) ** order,
            fences.spread(order, 0.0, self._most_deviation(means)),
            inner.ladder(),
            MOMENTS[order],
        )
        return found._replace(value=choose(abs(found.value) < found.error, 0.0, found.value))

    def _most_deviation(self, means: Outcome) -> float:
        """No slope exceeds 1, so terms narrow the spread; and a limit does so further."""
        zero, top = np.float64(0), self.ceiling()
        if top < np.inf:
            return float(((means.value + means.error) * (top - means.value + means.error)) ** 0.5)
        variance = self.inner.central_moment(zero, 2)
        return float((variance.value + variance.error) ** 0.5)

    def _without_last_bend(self, order: int) -> Outcome | None:
        """For a last bend that is passed too seldom to matter, where a curve has only rounding."""
        inner, knot = drawn(self.inner), self.bend.starts[-1]
        if inner.is_simulated() or not inner.stays_under(knot):
            return None
        found = Bent(self.inner, self.bend.without_last()).central_moment(np.float64(0), order)
        beyond = self._moment_beyond(knot, order)
        negligible = beyond <= 1e-7 * abs(found.value) < np.inf or beyond == 0
        return found._replace(error=found.error + beyond) if negligible else None

    def _moment_beyond(self, x: float, order: int) -> float:
        """About the most that years past x add to a moment, if the total hardly ever gets there.

        It then gets there by one huge loss, if at all, and the lower bound is its tail.
        """
        least = drawn(self.inner).floor()
        far = (x - least) * 2.0 ** np.arange(64)
        return float(np.sum(times((2 * far) ** order, self.inner.tail_bound(least + far, False))))

    def _light_end(self, order: int) -> Array:
        """An amount close to the usual totals beyond which nothing counts, or None."""
        inner = drawn(self.inner)
        if inner.is_simulated():
            return None
        least = inner.floor()
        width = inner.rough(1 - 1e-6) - least
        end = np.float64(max(least + 3 * width, self.bend.starts[-1]))
        light = self._moment_beyond(end, order) <= 1e-13 * width**order
        return end if light and end <= least + 10 * width and inner.stays_under(end) else None

    def _with_remote_bend(self, order: int) -> Outcome | None:
        """For a last bend far above all usual totals, where a curve has only rounding."""
        zero, (knot, height, slope) = np.float64(0), (column[-1] for column in self.bend)
        if not (remote := split_at(self.inner, knot)):
            return None
        under, over, slip = remote
        near = Bent(under, self.bend.without_last())
        moments = [near.central_moment(zero, order), over.central_moment(zero, order)]
        found = combined([(1.0, moments[0]), (slope**order, moments[1])])
        if not found.value < np.inf:
            return found
        error = found.error + order * knot ** (order - 1) * slip
        if slope:  # products of the two parts are left out as well
            lower = mean(over, zero) if order == 2 else over.central_moment(zero, 2)
            error += order * height * (lower.value + (order - 2) * height * mean(over, zero).value)
        return found._replace(error=error) if error <= 1e-5 * abs(found.value) else None

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        values: Floats = self.bend.at(self.inner.sample(size, random))
        return values

    def largest(self) -> Total:
        raise InputError(NO_LARGEST)

    def floor(self) -> float:
        return float(self.bend.at(np.float64(drawn(self.inner).floor())))

    def ceiling(self) -> float:
        return float(self.bend.at(np.float64(drawn(self.inner).ceiling())))

    def rough(self, alpha: float) -> float:
        return float(self.bend.at(np.float64(drawn(self.inner).rough(alpha))))

    def ladder(self) -> Ladder:
        return drawn(self.inner).ladder()

    def is_simulated(self) -> bool:
        return drawn(self.inner).is_simulated()

    def has_atoms(self) -> bool:
        return drawn(self.inner).has_atoms()

    def is_lumpy(self) -> bool:
        return drawn(self.inner).is_lumpy()

    def _inner_curve(self, reach: float, grid: Grid, draw: Callable[[float, Grid], Curve]) -> Curve:
        """Up to `reach`. A bend far below that has a curve of its own, or it would be blurred."""
        least, edges = drawn(self.inner).floor(), [reach]
        for start in self.bend.starts[:0:-1]:
            if 0 < start - least < (edges[0] - least) / _FINER:
                edges.insert(0, float(start))
        return spliced(lambda edge: draw(edge, grid), edges)

    def whole_curve(self, top: float, grid: Grid) -> Curve:
        return self._curve(top, grid, drawn(self.inner).whole_curve)

    def curve(self, top: float, grid: Grid) -> Curve:
        return self._curve(top, grid, drawn(self.inner).curve)

    def _curve(self, top: float, grid: Grid, draw: Callable[[float, Grid], Curve]) -> Curve:
        reach = float(self.bend.inverse(np.float64(top)))
        if reach < np.inf:
            return self._bent(self._inner_curve(reach, grid, draw))
        curve = self._bent(self._inner_curve(float(self.bend.starts[-1]) or top, grid, draw))
        # Whatever lies beyond the inner curve is paid the annual limit.
        most, rest = self.bend.values[-1], 1 - curve.below[-1] - curve.masses.sum()
        atoms, masses = merged(np.append(curve.atoms, most), np.append(curve.masses, rest))
        below, doubt = np.append(curve.below, curve.below[-1]), np.append(curve.doubt, curve.noise)
        x = np.append(curve.x, top)
        return curve._replace(x=x, below=below, doubt=doubt, atoms=atoms, masses=masses)

    def _bent(self, curve: Curve) -> Curve:
        x = np.union1d(curve.x, [start for start in self.bend.starts if start < curve.x[-1]])
        spread = curve.spread_to(x)
        below, atoms, masses = spread.copy(), [self.bend.at(curve.atoms)], [curve.masses]
        for start, value, slope, end in zip(*self.bend, self.bend.ends, strict=True):
            if slope == 0 and start < x[-1]:  # a level stretch gathers its losses into an atom
                gathered = curve.spread_to(x.clip(start, end)) - curve.spread_to(start)
                below -= gathered
                atoms, masses = [*atoms, [value]], [*masses, gathered[-1:]]
        y = self.bend.at(x)
        last = np.append(y[1:] > y[:-1], True)
        listed = merged(np.concatenate(atoms), np.concatenate(masses))
        bias = Bias(y[last], curve.bias.at(x[last])) if len(curve.bias.x) else curve.bias
        doubt = curve.doubt_at(x[last])
        return Curve(y[last], below[last], doubt, *listed, curve.strays, curve.noise, bias)


def _moment_about(total: Total, centre: float, order: int) -> Outcome:
    """E[(Z - centre)^order]."""
    zero = np.float64(0)
    offset = mean(total, zero).value - centre
    central = [
        (comb(order, k) * offset ** (order - k), total.central_moment(zero, k))
        for k in range(order, 1, -1)
    ]
    if central[0][1].value == np.inf:
        return central[0][1]
    return combined([(times(offset, offset ** (order - 1)), exact(zero + 1, "exact")), *central])
