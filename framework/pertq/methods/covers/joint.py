"""The net total of one model under a per-loss layer that also has annual terms.

With C the year's total in the layer, the net is R + keep(C), where R is all else that is kept.
Wherever `keep` is straight, that is a plain sum of losses V plus a constant. So

    P(net <= x) = P(V_last <= x) + the sum over the bends of
                  P(V_before <= x, C <= bend) - P(V_after <= x, C <= bend).

C only decides which V applies, and the two agree at the bend, so a coarse lattice serves for C.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from itertools import takewhile

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods import fences
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.covers.annual import NO_LARGEST
from pertq.methods.covers.areas import areas
from pertq.methods.covers.joint_lattice import Bound, masses_within
from pertq.methods.covers.kept import Kept
from pertq.methods.covers.remote import moment_beyond
from pertq.methods.curves.axis import Axis, compound_curve, compound_masses
from pertq.methods.curves.curve import NONE, SAME, Bias, Curve
from pertq.methods.curves.drawn import UNSEEN, drawn, spliced
from pertq.methods.curves.refining import JOINT, MOMENTS, Grid, Ladder, settled
from pertq.methods.curves.tabulated import Tabulated, integral, stages
from pertq.methods.outcome import OUT_OF_RANGE, Outcome
from pertq.methods.total import CompoundSum, Total, by_inversion, mean, stop_loss
from pertq.methods.weighted import combined
from pertq.numerics.arrays import HUGE, Array, Floats, choose

_LIMIT = JOINT[-1][1]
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

    def has_atoms(self) -> bool:
        return any(drawn(total).has_atoms() for total in self._sums)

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
        rarity = np.minimum(alpha, 1 - alpha)
        if self._first < self._last or np.any(rarity < 1e4 * UNSEEN):
            found = super().quantile(alpha)
            rough = partial(each_row, type(self)._narrowed)
            better = where_needed(found.troubled(), found, rough, self, alpha, *found[:2])
            causes = {row: found.problems[row] for row in better.failures()}
            return better._replace(problems=better.problems | causes)
        # C is on one stretch every year, so the net is a plain sum and a constant.
        found, shift = self._sums[self._first].quantile(alpha), self._shifts[self._first]
        value = choose(found.value + shift < SAME * abs(shift), 0.0, found.value + shift)
        error = choose(value > 0, found.error + value * UNSEEN / rarity, 0.0)
        return found._replace(value=value, error=error).judged(value, _LIMIT, "quantile")

    def _narrowed(self, alpha: Array, value: Array, error: Array) -> Outcome:
        """A rough quantile, cut down to the range that the plain sums on either side leave."""
        low, high = np.fmax(value - error, 0.0), np.fmin(value + error, np.inf)
        for upper in (False, True):
            for total, gap in self._beside(upper):
                found = total.quantile(alpha)
                if upper:
                    high = np.fmin(high, found.value + found.error + gap)
                else:
                    low = np.fmax(low, found.value - found.error + gap)
        middle = value if low <= value <= high else (low + high) / 2
        found = Outcome(middle, max(abs(high - middle), abs(middle - low)), "fft", {})
        return found.failing(not high < np.inf, "").judged(middle, _LIMIT, "quantile")

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        if self._first < self._last:
            return super().probability(x, above, inclusive)
        shift = self._shifts[self._first]
        at = choose(abs(x - shift) <= SAME * abs(shift), 0.0, x - shift)
        at = choose(x <= 0 if inclusive else x < 0, -1.0, at)
        found = self._sums[self._first].probability(at, above, inclusive)
        return found._replace(error=found.error + UNSEEN)

    @cached_property
    def _first(self) -> int:
        """The first stretch that C can be on: it passes the bends before that every year."""
        return len(list(takewhile(drawn(self._in_layer).stays_over, self._keep.starts[1:])))

    @cached_property
    def _last(self) -> int:
        """The last stretch that C can be on: it is lost in rounding how seldom it gets further."""
        layer, starts = drawn(self._in_layer), self._keep.starts
        unreached = (i for i in range(self._first + 1, len(starts)) if layer.stays_under(starts[i]))
        return next(unreached, len(starts)) - 1

    def _beside(self, upper: bool) -> Iterator[tuple[CompoundSum, float]]:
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

    def _bounds(self, last: int, grid: Grid) -> dict[int, Bound]:
        """The upper end of each stretch before the `last`."""
        layer, starts = self._in_layer.cells, self._keep.starts
        stretches = range(self._first, last)
        return {i: Bound(layer, starts[i + 1], grid.layer, grid.spare) for i in stretches}

    def _blindness(self, bounds: Mapping[int, Bound]) -> float:
        """By about how much rounding in the layer raises the net on every grid alike."""
        slopes = self._keep.slopes
        errors = [(slopes[i] - slopes[i + 1]) * bound.blindness for i, bound in bounds.items()]
        return float(np.copysign(np.abs(errors).sum(), max(errors, key=abs, default=0.0)))

    def curve(self, top: float, grid: Grid) -> Curve:
        # A bend at which the net is past `top` already changes nothing below.
        last = min(sum(value <= top for value in self._keep.values) - 1, self._last)
        last = max(last, self._first)
        bounds = self._bounds(last, grid)
        stretches = [self._stretch(i, top, grid, bounds) for i in range(self._first, last + 1)]
        curve, *others = (
            _from_zero(Curve.added([curves[k % len(curves)] for curves in stretches]))
            for k in range(max(map(len, stretches)))
        )
        if grid.spare > 1 and (shift := self._blindness(bounds) / 2):
            # The grids that only serve for comparison are moved by half of what they would hide,
            # the way that it errs, so that it shows in the error of every answer.
            curve, *others = (_from_zero(_shifted(c, shift)) for c in (curve, *others))
        lost = UNSEEN * (self._last - self._first < len(self._sums) - 1)
        if bounds:  # along the money, only years that are past the top can wrap around
            lost += np.exp(-_DAMPING) * max(1 - curve.cdf(top), 0.0)
            lost += sum(bound.axis.aliasing() for bound in bounds.values())
        curve = curve._replace(doubt=curve.doubt + lost, noise=curve.noise + lost)
        if not others:
            return curve
        x = np.unique(np.concatenate([curve.x, curve.atoms, *(other.atoms for other in others)]))
        x = x[x >= curve.x[0]]
        # The other curves have the bends one point lower and higher, and show what rounding does.
        gaps = np.max([abs(other.cdf(x) - curve.cdf(x)) for other in others], axis=0)
        doubt = curve.doubt_at(x) + gaps
        return curve._replace(x=x, below=curve.spread_to(x), doubt=doubt, bias=Bias(x, gaps))

    def whole_curve(self, top: float, grid: Grid) -> Curve:
        edges = stages(0.0, 8 * (self.rough(0.999) or top), top)[1:]
        return spliced(lambda edge: self.curve(edge, grid), edges)

    def _stretch(self, i: int, top: float, grid: Grid, bounds: Mapping[int, Bound]) -> list[Curve]:
        """The years in which C is on stretch i of `keep`: one curve for each row of weights."""
        cells, shift = self._sums[i].cells, self._shifts[i]
        reach = max(top - shift, 1e-6 * top)
        if not bounds:
            return [_shifted(compound_curve(cells, reach, grid.line, grid.spare), shift)]

        def masses(axis: Axis, only_atoms: bool) -> Array:
            if i in bounds:
                upto = masses_within(cells, axis, bounds[i], only_atoms)
            else:
                upto = compound_masses(cells, axis, only_atoms)[None]
            if i - 1 in bounds:
                return upto - masses_within(cells, axis, bounds[i - 1], only_atoms)
            return upto

        axis = Axis.up_to(cells, reach, grid.money, grid.spare)._replace(
            periods=2, damping=_DAMPING
        )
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
        return each_row(lambda z, x, alpha: z._stop_loss(float(x), alpha), self, x, alpha)

    def _stop_loss(self, x: float, alpha: Array) -> Outcome:
        """From the plain sums on either side if they meet, as under a limit that is used up."""
        size = self.excess_size(x, alpha)
        (least, low), (most, high) = (
            best(((f.value, f.error) for f in self._stop_losses(x, alpha, upper)), default=none)
            for best, upper, none in ((max, False, (0.0, 0.0)), (min, True, (np.inf, 0.0)))
        )
        between = Outcome((least + most) / 2, abs(most - least) / 2 + low + high, "inversion", {})
        if between.error <= 1e-5 * size(least):
            return between
        found = self._integrated(x, alpha)
        if found.problems and between.error < np.nan_to_num(found.error, nan=np.inf):
            return between.judged(size(least), _LIMIT, "stop-loss")
        return found

    def _stop_losses(self, x: float, alpha: Array, upper: bool) -> Iterator[Outcome]:
        for total, gap in self._beside(upper):
            at = np.float64(x - gap)
            found = (
                total.stop_loss(at, alpha)
                if at > 0 and total.cells.mean() < np.inf
                else stop_loss(total, at)
            )
            if found.value < np.inf:
                yield found

    def _integrated(self, x: float, alpha: Array) -> Outcome:
        """The tail's integral, out to where V_last can stand in for the net."""
        size, last = self.excess_size(x, alpha), self._sums[-1]
        tail = max(self._rough_tail(x), 1e-5)
        if self._passing < 1e-4 * tail:
            # Years past so rare a bend add what C pays there, less at most x each.
            rise = self._keep.slopes[-1] - self._keep.slopes[-2]
            (beyond,) = areas(self._in_layer, [self._keep.starts[-1], np.inf], x)
            found = combined([(1.0, self._unbent.stop_loss(np.float64(x), alpha)), (rise, beyond)])
            error = found.error + self._passing * x
            if error <= _LIMIT * size(found.value) < np.inf or self._last < len(self._sums) - 1:
                return found._replace(error=error).judged(size(found.value), _LIMIT, "stop-loss")
        # The stand-in misplaces at most the gap, in years that are this rare.
        rare = max(tail * min((3e-6 if alpha is None else 3e-5) * x / self._gap, 1e-2), 1e-10)
        end = max(self._far(rare), x)
        start = np.float64(end - self._shifts[-1])
        beyond = areas(last, [start, np.inf], x)[0] if self.is_far(x) else stop_loss(last, start)
        if not end + beyond.value < np.inf:
            return beyond.failing(True, OUT_OF_RANGE)
        edges = stages(x, 2 * x, end)
        return settled(
            lambda grid: beyond.value + integral(self, edges, grid),
            lambda _: beyond.error + rare * self._gap,
            size,
            fences.area(self.tail_bound, x, np.inf, self._mean),
            JOINT,
            "stop-loss" if alpha is None else "shortfall",
        )

    def _rough_tail(self, x: float) -> float:
        with suppress(AccuracyError):
            return float(1 - self.table(self.reach(x), JOINT[0][0]).cdf(x, strict=True))
        return 0.0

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
        known = last.central_moment(zero, order)
        if not known.value + self._mean.value < np.inf:
            return combined([(1.0, known), (1.0, self._mean)])
        if self._first == len(self._sums) - 1:
            return known
        if self._last < len(self._sums) - 1:
            found = self._unbent.central_moment(zero, order)
            beyond = moment_beyond(self._in_layer, self._keep.starts[-1], order)
            if beyond <= _LIMIT * abs(found.value) < np.inf or beyond == 0:
                return found._replace(error=found.error + beyond, method="fft")
        centre, its_centre = np.float64(self._mean.value), np.float64(mean(last, zero).value)
        span = self._far(rare) - centre + 2 * self._gap
        if span == np.inf:
            return known.failing(True, OUT_OF_RANGE)

        def upto(total: Total, centre: float, grid: Grid) -> Array:
            edges = stages(0.0, 4 * max(centre, drawn(total).rough(0.9)), centre + span)
            return (-centre) ** order + integral(drawn(total), edges, grid, order, centre)

        def doubt(grid: Grid) -> Array:
            # Moving a whole curve does not show in a central moment, so its blindness is added.
            blind = abs(self._blindness(self._bounds(self._last, grid)))
            deviation = (self._variance if order == 3 else known).value ** 0.5
            hidden = order * blind * (2 * deviation + blind) ** (order - 1)
            return known.error + rare * order * span ** (order - 1) * self._gap + hidden

        spread = self._variance.value**1.5 if order == 3 else 0.0
        return settled(
            lambda grid: known.value + upto(self, centre, grid) - upto(last, its_centre, grid),
            doubt,
            lambda value: (
                abs(value) + spread + 1e-7 * min(span, self.rough(0.999) or span) ** order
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
