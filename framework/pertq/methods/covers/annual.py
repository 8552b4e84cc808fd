"""A total under annual terms: a rising function of another total."""

from collections.abc import Callable
from functools import partial
from typing import Self, cast

import numpy as np

from pertq.errors import InputError
from pertq.methods import verified
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.cells import ON_ATOM
from pertq.methods.covers import moments
from pertq.methods.covers.areas import areas, judged
from pertq.methods.covers.terms import Bend
from pertq.methods.curves.curve import Bias, Curve, merged
from pertq.methods.curves.drawn import Drawn, drawn, spliced
from pertq.methods.curves.refining import Grid, Ladder
from pertq.methods.outcome import ROUGH, Outcome, exact
from pertq.methods.total import CompoundSum, Total
from pertq.methods.weighted import combined
from pertq.numerics.arrays import Array, Floats, choose, larger, smaller, some

_FINEST = 1e-4  # the least part of its usual error that an inner quantile is asked for
_FINER = 4  # a bend gets a curve of its own if that is this many times finer
NO_LARGEST = (
    "largest: annual terms apply to the year's total and not to a single loss; "
    "ask for the largest loss under the per-loss terms alone"
)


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
        found = self._at_the_limit(found, alpha) if found.problems else found
        rough, judge = found.error > verified.TOLERANCE * found.value, type(self)._judged
        finer = where_needed(
            rough, found, partial(each_row, judge), self, alpha, *found[:2], inner.value
        )
        return finer._replace(method=found.method, problems=finer.problems | found.problems)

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
        return cast(moments.Simulated, self.inner).average(
            lambda z: of(self.bend.at(z)), x, size, subject
        )

    def central_moment(self, like: Array, order: int) -> Outcome:
        return each_row(lambda z, _: moments.central_moment(z, order), self, like)

    def without_last_bend(self, inner: Total) -> Self:
        return type(self)(inner, self.bend.without_last())

    def curves_to(self, reach: float, grid: Grid) -> tuple[Curve, Curve]:
        """The inner total's curve up to `reach`, and what the terms make of it."""
        curve = self._inner_curve(reach, grid, drawn(self.inner).table)
        return curve, self._bent(curve)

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
