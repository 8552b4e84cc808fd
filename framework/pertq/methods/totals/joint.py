"""The net total of one model under a per-loss layer that also has annual terms.

With C the year's total in the layer, the net is R + keep(C), where R is all else that is kept.
Wherever `keep` is straight, that is a plain sum of losses V plus a constant. So

    P(net <= x) = P(V_last <= x) + the sum over the bends of
                  P(V_before <= x, C <= bend) - P(V_after <= x, C <= bend).

C only decides which V applies, and the two agree at the bend, so a coarse lattice serves for C.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import takewhile

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods import fences
from pertq.methods.accuracy import JOINT_LIMIT, ON_ATOM, UNSEEN
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.lattice.axis import DAMPING, Grid
from pertq.methods.lattice.compound import CompoundLattice
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.joint import Bound, JointLattice, Stretch, assembled
from pertq.methods.lattice.read import end_doubt, integral, slip, stages
from pertq.methods.lattice.refine import JOINT, thrice
from pertq.methods.outcome import MOMENTS, OUT_OF_RANGE, Outcome, combined
from pertq.methods.terms import Bend, Layer
from pertq.methods.total import Total, stop_loss
from pertq.methods.totals.annual import Bent
from pertq.methods.totals.areas import areas
from pertq.methods.totals.compound import CompoundSum
from pertq.methods.totals.kept import Kept
from pertq.methods.totals.remote import moment_beyond
from pertq.numerics.arrays import HUGE, Array, Floats, choose

_MOST_DRAWS = 2e8  # of single losses, in one sample


class JointNet(Total):
    tolerance, aim, least_error, only_curves = JOINT_LIMIT, 1.0, JOINT_LIMIT / 10, True

    def __init__(self, kept: Kept) -> None:
        ((self._layer, self._keep),) = kept.keeps.items()
        self._kept, self._in_layer = kept, kept.in_layer(self._layer)
        # On each straight stretch of `keep`, the net is that stretch's sum V plus its shift.
        sums = {slope: kept.plain_sum([slope]) for slope in self._keep.slopes}
        self._sums = [sums[slope] for slope in self._keep.slopes]
        self._shifts = [float(v - slope * x) for x, v, slope in zip(*self._keep, strict=True)]

    def grids(self) -> Sequence[Grid]:
        return JOINT

    def floor(self) -> float:
        beside = self._beside(upper=False)
        return self.memory.recall("floor", lambda: max(z.floor() + gap for z, gap in beside))

    def ceiling(self) -> float:
        return self.memory.recall("ceiling", self._kept.ceiling)

    def rough(self, alpha: float) -> float:
        return self._sums[int(np.argmax(self._keep.slopes))].rough(alpha)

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

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        rarity = np.minimum(alpha, 1 - alpha)
        if self._first < self._last or np.any(rarity < 1e4 * UNSEEN):
            found = super().quantile(alpha, tolerance)
            rough = partial(each_row, type(self)._narrowed)
            better = where_needed(found.troubled(), found, rough, self, alpha, *found[:2])
            causes = {row: found.problems[row] for row in better.failures()}
            return better._replace(problems=better.problems | causes)
        # C is on one stretch every year, so the net is a plain sum and a constant.
        found, shift = self._sums[self._first].quantile(alpha, tolerance), self._shifts[self._first]
        value = choose(found.value + shift < ON_ATOM * abs(shift), 0.0, found.value + shift)
        error = choose(value > 0, found.error + value * UNSEEN / rarity, 0.0)
        return found._replace(value=value, error=error).judged(value, JOINT_LIMIT, "quantile")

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
        return found.failing(not high < np.inf, "").judged(middle, JOINT_LIMIT, "quantile")

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        if self._first < self._last:
            return super().probability(x, above, inclusive)
        shift = self._shifts[self._first]
        at = choose(abs(x - shift) <= ON_ATOM * abs(shift), 0.0, x - shift)
        at = choose(x <= 0 if inclusive else x < 0, -1.0, at)
        found = self._sums[self._first].probability(at, above, inclusive)
        return found._replace(error=found.error + UNSEEN)

    @cached_property
    def _first(self) -> int:
        """The first stretch that C can be on: it passes the bends before that every year."""
        return len(list(takewhile(self._in_layer.stays_over, self._keep.starts[1:])))

    @cached_property
    def _last(self) -> int:
        """The last stretch that C can be on: it is lost in rounding how seldom it gets further."""
        layer, starts = self._in_layer, self._keep.starts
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

    def far_tail(self, x: Array) -> Array:
        """One loss is the whole of its year, so the annual terms act on it alone."""
        keep, layer, outside = self._keep, self._layer, self._kept.others
        stretches = zip(keep.starts, keep.ends, keep.slopes, strict=True)
        inside = [
            Layer(layer.start + start, min(end, layer.width) - start, slope - 1)
            for start, end, slope in stretches
            if start < layer.width
        ]
        alone = Bend.of(1.0, [*outside, *inside]).tidied()
        return Bent(CompoundSum(self._kept.cells), alone).far_tail(x)

    def _bound(self, i: int, grid: Grid) -> Bound:
        """The end of stretch i."""
        make = partial(Bound.at, self._in_layer.lattice, self._keep.starts[i + 1], grid)
        return self.memory.recall(("bound", i, grid), make)

    def draw(self, top: float, grid: Grid) -> Curve:
        # A bend at which the net is past `top` already changes nothing below.
        first, passed = self._first, sum(value <= top for value in self._keep.values) - 1
        last = max(min(passed, self._last), first)
        lost = UNSEEN * (self._last - first < len(self._sums) - 1)
        reaches = [max(top - shift, 1e-6 * top) for shift in self._shifts]
        if first == last:
            curve = self._sums[first].curve(reaches[first], grid).shifted(self._shifts[first])
        else:
            each = [
                self._stretch(i, reaches[i], grid, range(first, last))
                for i in range(first, last + 1)
            ]
            curve = assembled(each, self._shifts[first : last + 1], top)
            # Along the money, only years that are past the top can wrap around.
            lost += np.exp(-DAMPING[2]) * abs(curve.tail[-1]) + np.exp(-DAMPING[3]) * (last - first)
        return curve._replace(noise=curve.noise + lost)

    def _stretch(self, i: int, reach: float, grid: Grid, bounded: range) -> list[Stretch]:
        """The years in which C is on stretch i of `keep`. Only those that are `bounded` end."""
        kept, layer = self._kept.per_loss([self._keep.slopes[i]]), Bend.of(0.0, [self._layer])
        gross = CompoundLattice(self._kept.cells)
        lattice = JointLattice(gross, self._sums[i].lattice, kept.tidied(), layer.tidied())
        low, high = (self._bound(k, grid) if k in bounded else None for k in (i - 1, i))
        finest = [self._bound(k, grid._replace(level=0)) for k in (i - 1, i) if k in bounded]
        return lattice.stretches(reach, grid, low, high, finest)

    def mean(self) -> Outcome:
        return self.memory.recall("mean", self._kept.mean)

    @cached_property
    def _gap(self) -> float:
        """How far the net can be from V_last plus its constant."""
        starts, values, slopes = (np.array(column) for column in self._keep)
        return float(abs(values - slopes[-1] * starts - self._shifts[-1]).max())

    def _far(self, tail: float) -> float:
        """A loss that the net exceeds with at most this chance; infinite if none is found."""
        last = self._sums[-1]
        top, found = 2 * last.rough(1 - tail) or self._gap, np.inf
        while not found < np.inf and top < HUGE:
            found, top = (
                float(np.sum(last.curve(top, Grid(2**10)).quantile(np.array([tail]), 0.0)[::2])),
                4 * top,
            )
        return float(np.fmin(found, np.inf)) + self._shifts[-1] + self._gap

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
            return between.judged(size(least), JOINT_LIMIT, "stop-loss")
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
            if (
                error <= JOINT_LIMIT * size(found.value) < np.inf
                or self._last < len(self._sums) - 1
            ):
                return found._replace(error=error).judged(
                    size(found.value), JOINT_LIMIT, "stop-loss"
                )
        # The stand-in misplaces at most the gap, in years that are this rare.
        rare = max(tail * min((3e-6 if alpha is None else 3e-5) * x / self._gap, 1e-2), 1e-10)
        end = max(self._far(rare), x)
        start = np.float64(end - self._shifts[-1])
        beyond = areas(last, [start, np.inf], x)[0] if self.is_far(x) else stop_loss(last, start)
        if not end + beyond.value < np.inf:
            return beyond.failing(True, OUT_OF_RANGE)
        edges = stages(x, 2 * x, end)

        def doubt(grid: Grid) -> Array:
            near = sum(end_doubt(self.curve(top, grid), x, grid) for top in edges[1:2])
            return beyond.error + rare * self._gap + near + slip(self, edges, grid)

        return self.refined(
            thrice(
                lambda grid: beyond.value + integral(self, edges, grid),
                doubt,
            ),
            size,
            fences.area(self.tail_bound, x, np.inf, self.mean()),
            "stop-loss" if alpha is None else "shortfall",
        )

    def _rough_tail(self, x: float) -> float:
        with suppress(AccuracyError):
            return float(self.curve(self.reach(x, JOINT[0]), JOINT[0]).at(x, inclusive=True))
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
        if not known.value + self.mean().value < np.inf:
            return combined([(1.0, known), (1.0, self.mean())])
        if self._first == len(self._sums) - 1:
            return known
        if self._last < len(self._sums) - 1:
            found = self._unbent.central_moment(zero, order)
            beyond = moment_beyond(self._in_layer, self._keep.starts[-1], order)
            if beyond <= JOINT_LIMIT * abs(found.value) < np.inf or beyond == 0:
                return found._replace(error=found.error + beyond, method="fft")
        centre, its_centre = np.float64(self.mean().value), np.float64(last.mean().value)
        span = self._far(rare) - centre + 2 * self._gap
        if span == np.inf:
            return known.failing(True, OUT_OF_RANGE)

        def edges(total: Total, centre: float) -> list[float]:
            return stages(0.0, 4 * max(centre, total.rough(0.9)), centre + span)

        def upto(total: Total, centre: float, grid: Grid) -> Array:
            return (-centre) ** order + integral(total, edges(total, centre), grid, order, centre)

        doubt = known.error + rare * order * span ** (order - 1) * self._gap
        floor = 1e-7 * min(span, self.rough(0.999) or span) ** order
        floor += self._variance.value**1.5 if order == 3 else 0.0
        return self.refined(
            thrice(
                lambda grid: known.value + upto(self, centre, grid) - upto(last, its_centre, grid),
                lambda grid: doubt + slip(self, edges(self, centre), grid, order, centre),
            ),
            lambda value: abs(value) + floor,
            fences.spread(order, known.value**0.5 - self._gap, known.value**0.5 + self._gap),
            MOMENTS[order],
        )

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        if size * self._kept.losses_a_year() <= _MOST_DRAWS:
            with suppress(AccuracyError):  # some years have too many losses
                return self._kept.draw(size, random)
        return super().sample(size, random)
