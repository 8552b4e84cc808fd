"""The net total of one model under a per-loss layer that also has annual terms.

With C the year's total in the layer, the net is R + keep(C), where R is all else that is kept.
Wherever `keep` is straight, that is a plain sum of losses V plus a constant. So

    P(net <= x) = P(V_last <= x) + the sum over the bends of
                  P(V_before <= x, C <= bend) - P(V_after <= x, C <= bend).

C only decides which V applies, and the two agree at the bend, so a coarse lattice serves for C.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods import fences
from pertq.methods.blocks import each_row
from pertq.methods.covers.annual import NO_LARGEST
from pertq.methods.covers.areas import areas
from pertq.methods.covers.joint_lattice import Bound, masses_within
from pertq.methods.covers.kept import Kept
from pertq.methods.curves.axis import Axis, compound_curve, compound_masses
from pertq.methods.curves.curve import NONE, SAME, Curve
from pertq.methods.curves.drawn import drawn
from pertq.methods.curves.refining import JOINT, MOMENTS, Grid, Ladder, settled
from pertq.methods.curves.tabulated import Tabulated, integral, stages
from pertq.methods.outcome import OUT_OF_RANGE, Outcome
from pertq.methods.total import Total, by_inversion, mean, stop_loss
from pertq.methods.weighted import combined
from pertq.numerics.arrays import HUGE, Array, Floats

_DAMPING = 18.0  # along the money, over two windows; more would add to the rounding
_NOISE = 1e-10  # the rounding error of a probability
_MOST_DRAWS = 2e8  # of single losses, in one sample


class JointNet(Tabulated):
    least_error = 1e-4

    def __init__(self, kept: Kept) -> None:
        ((self._layer, self._keep),) = kept.keeps.items()
        self._kept, self._in_layer = kept, kept.in_layer(self._layer)
        # On each straight stretch of `keep`, the net is that stretch's sum V plus its shift.
        self._sums = [kept.plain_sum([slope]) for slope in self._keep.slopes]
        self._shifts = [float(v - slope * x) for x, v, slope in zip(*self._keep, strict=True)]

    def ladder(self) -> Ladder:
        return JOINT

    def floor(self) -> float:
        return max(drawn(total).floor() + gap for total, gap in self._beside(upper=False))

    def ceiling(self) -> float:
        return min(drawn(total).ceiling() + gap for total, gap in self._beside(upper=True))

    def rough(self, alpha: float) -> float:
        return drawn(self._sums[int(np.argmax(self._keep.slopes))]).rough(alpha)

    @cached_property
    def _passing(self) -> float:
        """The chance that C passes the last bend, at most."""
        found = self._in_layer.probability(self._keep.starts[-1], True)
        return float(np.nan_to_num(found.value + found.error, nan=1.0))

    @cached_property
    def _unbent(self) -> Total:
        """The net if there were no last bend."""
        if len(self._keep.starts) == 2:
            return self._sums[0]
        return JointNet(self._kept._replace(keeps={self._layer: self._keep.without_last()}))

    def quantile(self, alpha: Array) -> Outcome:
        # Only a bend above all usual totals is worth the question whether it is ever reached.
        remote = self._keep.starts[-1] > 3 * drawn(self._in_layer).rough(1 - 1e-9)
        if remote and self._passing < 1e-8 * np.min(np.minimum(alpha, 1 - alpha)):
            return self._unbent.quantile(alpha)
        return super().quantile(alpha)

    @cached_property
    def _first(self) -> int:
        """The first stretch that C can be on: it passes the bends before that every year."""
        least = drawn(self._in_layer).floor()
        return sum(start < least for start in self._keep.starts[1:])

    def _beside(self, upper: bool) -> Iterator[tuple[Total, float]]:
        """Plain sums V and constants such that the net is at most, or at least, V plus that.

        They put it between the gross less the most that can be ceded and the gross, and on one
        side of the net without annual terms.
        """
        starts, values, slopes = (np.array(column) for column in self._keep)
        for slope, total in dict(zip(slopes, self._sums, strict=True)).items():
            if slopes[-1] <= slope if upper else slopes[-1] >= slope:
                gaps = (values - slope * starts)[self._first :]
                yield total, float(gaps.max() if upper else gaps.min())

    def tail_bound(self, x: Array, upper: bool) -> Array:
        bounds = [total.tail_bound(x - gap, upper) for total, gap in self._beside(upper)]
        return np.min(bounds, axis=0) if upper else np.max(bounds, axis=0)

    def curve(self, top: float, grid: Grid) -> Curve:
        # A bend at which the net is past `top` already changes nothing below.
        last = max(sum(value <= top for value in self._keep.values) - 1, self._first)
        bounds = {
            i: Bound(self._in_layer.cells, self._keep.starts[i + 1], grid.layer)
            for i in range(self._first, last)
        }
        stretches = [self._stretch(i, top, grid, bounds) for i in range(self._first, last + 1)]
        curve, *others = (
            _from_zero(Curve.added([curves[k % len(curves)] for curves in stretches]))
            for k in range(max(map(len, stretches)))
        )
        if bounds:  # along the money, only years that are past the top can wrap around
            wrapped = np.exp(-_DAMPING) * max(1 - curve.cdf(top), 0.0)
            wrapped += sum(bound.axis.aliasing() for bound in bounds.values())
            curve = curve._replace(doubt=curve.doubt + wrapped, noise=curve.noise + wrapped)
        if not others:
            return curve
        x = np.unique(np.concatenate([curve.x, curve.atoms, *(other.atoms for other in others)]))
        x = x[x >= curve.x[0]]
        # The other curves have the bends one point lower and higher, and show what rounding does.
        gaps = np.max([abs(other.cdf(x) - curve.cdf(x)) for other in others], axis=0)
        return curve._replace(x=x, below=curve.spread_to(x), doubt=curve.doubt_at(x) + gaps)

    def _stretch(self, i: int, top: float, grid: Grid, bounds: Mapping[int, Bound]) -> list[Curve]:
        """The years in which C is on stretch i of `keep`: one curve for each row of weights."""
        cells, shift = self._sums[i].cells, self._shifts[i]
        reach = max(top - shift, 1e-6 * top)
        if not bounds:
            return [_shifted(compound_curve(cells, reach, grid.line), shift)]

        def masses(axis: Axis, only_atoms: bool) -> Array:
            if i in bounds:
                upto = masses_within(cells, axis, bounds[i], only_atoms)
            else:
                upto = compound_masses(cells, axis, only_atoms)[None]
            if i - 1 in bounds:
                return upto - masses_within(cells, axis, bounds[i - 1], only_atoms)
            return upto

        axis = Axis.up_to(cells, reach, grid.money)._replace(periods=2, damping=_DAMPING)
        whole, on, strays = masses(axis, False), axis.for_atoms(cells), axis.strays(cells)
        atoms = masses(on, True) if on else [NONE] * len(whole)
        curves = [axis.curve(*pair, strays, _NOISE) for pair in zip(whole, atoms, strict=True)]
        return [_shifted(curve, shift) for curve in curves]

    @cached_property
    def _mean(self) -> Outcome:
        return self._kept.mean()

    def mean(self, like: Array) -> Outcome:
        return each_row(lambda z, _: z._mean, self, like)

    @cached_property
    def _gap(self) -> float:
        """How far the net can be from V_last plus its constant."""
        starts, values, slopes = (np.array(column) for column in self._keep)
        return float(abs(values - slopes[-1] * starts - self._shifts[-1]).max())

    def _far(self, tail: float) -> float:
        """A loss that the net exceeds with at most this chance; infinite if none is found."""
        last = drawn(self._sums[-1])
        top, found = 2 * last.rough(1 - tail) or self._gap, np.inf
        while found == np.inf and top < HUGE:
            found, top = float(last.curve(top, Grid(4096)).quantile(1 - tail, side=1)), 4 * top
        return found + self._shifts[-1] + self._gap

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        return each_row(lambda z, x: z._stop_loss(float(x)), self, x)

    def _stop_loss(self, x: float) -> Outcome:
        """The tail's integral, out to where V_last can stand in for the net."""
        tail = max(1 - self.table(self.reach(x), JOINT[0][0]).cdf(x, strict=True), 1e-5)
        if self._passing < 1e-4 * tail:
            # Years past so rare a bend add what C pays there, less at most x each.
            rise = self._keep.slopes[-1] - self._keep.slopes[-2]
            (beyond,) = areas(self._in_layer, [self._keep.starts[-1], np.inf], x)
            found = combined([(1.0, stop_loss(self._unbent, np.float64(x))), (rise, beyond)])
            error = found.error + self._passing * x
            if error <= 1e-3 * (found.value + tail * x) < np.inf:
                return found._replace(error=error)
        rare = max(tail * min(3e-5 * x / self._gap, 1e-2), 1e-9)
        end = max(self._far(rare), x)
        last, start = self._sums[-1], np.float64(end - self._shifts[-1])
        beyond = areas(last, [start, np.inf], x)[0] if self.is_far(x) else stop_loss(last, start)
        if not end + beyond.value < np.inf:
            return beyond.failing(True, OUT_OF_RANGE)
        edges = stages(x, 2 * x, end)
        return settled(
            lambda grid: beyond.value + integral(self, edges, grid),
            lambda _: beyond.error + rare * self._gap,
            lambda value: abs(value) + tail * x,
            fences.area(self.tail_bound, x, np.inf, self._mean),
            JOINT,
            "shortfall",
        )

    def central_moment(self, like: Array, order: int) -> Outcome:
        return each_row(
            lambda z, _: z._variance if order == 2 else z._central_moment(order), self, like
        )

    @cached_property
    def _variance(self) -> Outcome:
        return self._central_moment(2)

    def _central_moment(self, order: int) -> Outcome:
        """By the curves, and far out as for V_last, whose moments are known."""
        zero, rare, last = np.float64(0), 3e-9, self._sums[-1]
        if self._keep.starts[-1] > 10 * self._layer.width and self._passing < 1e-11:
            return self._unbent.central_moment(zero, order)  # it takes many losses to get there
        known = last.central_moment(zero, order)
        if not known.value + self._mean.value < np.inf:
            return combined([(1.0, known), (1.0, self._mean)])
        centre, its_centre = np.float64(self._mean.value), np.float64(mean(last, zero).value)
        span = self._far(rare) - centre + 2 * self._gap
        if span == np.inf:
            return known.failing(True, OUT_OF_RANGE)

        def upto(total: Total, centre: float, grid: Grid) -> Array:
            edges = stages(0.0, 4 * max(centre, drawn(total).rough(0.9)), centre + span)
            return (-centre) ** order + integral(drawn(total), edges, grid, order, centre)

        spread = self._variance.value**1.5 if order == 3 else 0.0
        return settled(
            lambda grid: known.value + upto(self, centre, grid) - upto(last, its_centre, grid),
            lambda _: known.error + rare * order * span ** (order - 1) * self._gap,
            lambda value: (
                abs(value) + spread + 1e-6 * min(span, self.rough(0.999) or span) ** order
            ),
            fences.spread(order, known.value**0.5 - self._gap, known.value**0.5 + self._gap),
            JOINT,
            MOMENTS[order],
        )

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        if size * self._kept.losses_a_year() <= _MOST_DRAWS:
            with suppress(AccuracyError):  # some years have too many losses
                return self._kept.draw(size, random)[0]
        return by_inversion(self, size, random)

    def largest(self) -> Total:
        raise InputError(NO_LARGEST)


def _shifted(curve: Curve, shift: float) -> Curve:
    atoms = curve.atoms + shift
    return curve._replace(x=curve.x + shift, atoms=np.where(atoms < SAME * abs(shift), 0.0, atoms))


def _from_zero(curve: Curve) -> Curve:
    """What rounding has put below 0 moves to just above it."""
    if curve.x[0] >= 0:
        return curve
    x = curve.x[curve.x > 0]
    x = np.concatenate([[0.0, 1e-6 * x[0]], x])
    below, doubt = curve.spread_to(x), curve.doubt_at(x)
    below[0], doubt[0], doubt[1] = 0.0, curve.noise, doubt[1] + abs(below[1])
    return curve._replace(x=x, below=below, doubt=doubt)
