"""The sum of independent totals of any kind, such as cells that are each net of a cover."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Self

import numpy as np

from pertq.errors import InputError
from pertq.methods import fences
from pertq.methods.blocks import each_row
from pertq.methods.cells import Cells
from pertq.methods.distorted import allocation
from pertq.methods.distorted.weights import Weights
from pertq.methods.lattice import read
from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.refine import thrice
from pertq.methods.lattice.sums import SumLattice
from pertq.methods.outcome import Outcome, combined
from pertq.methods.total import Total, stop_loss
from pertq.methods.totals.areas import areas
from pertq.methods.totals.compound import CompoundSum
from pertq.numerics.arrays import HUGE, TINY, Array, Floats

_REMOTE = 1e-7  # a chance, below which a year gets that far by one term alone
_LEAST_ROOM = 1e-3  # of the widest term's part of x, for a term that hardly varies


def sum_tail(terms: Sequence[Total], x: Array, upper: bool) -> Array:
    """The `fences.TailBound` of a sum, under any dependence.

    It passes x if one term does, beside the least that the others can be; and it reaches x only if
    some term reaches its part of x, however x is shared out.
    """
    floors = np.array([term.floor() for term in terms])
    room = x - floors.sum()
    if not upper:
        pairs = zip(terms, floors, strict=True)
        return np.max([term.tail_bound(low + room, False) for term, low in pairs], axis=0)
    widths = (np.array([term.rough(0.999) for term in terms]) - floors).clip(TINY, HUGE)
    widths += _LEAST_ROOM * widths.max()
    parts = zip(terms, floors, widths / widths.sum(), strict=True)
    return np.minimum(sum(term.tail_bound(low + w * room, True) for term, low, w in parts), 1.0)


class IndependentSum(Total):
    aim, only_curves = 10 * Total.aim, True

    def __init__(self, members: Sequence[Total]) -> None:
        self.members = members
        self.shape = np.broadcast_shapes(*(member.shape for member in members))
        self.tolerance = max(member.tolerance for member in members)

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)([m.flat(shape) for m in self.members]) if self.shape else self

    def take(self, rows: Array) -> Self:
        return type(self)([m.take(rows) for m in self.members]) if self.shape else self

    @cached_property
    def _terms(self) -> list[Total]:
        """The members, with those that are plain sums of losses made one."""
        plain = [m.cells for m in self.members if isinstance(m, CompoundSum)]
        others = [m for m in self.members if not isinstance(m, CompoundSum)]
        return [CompoundSum(Cells.together(plain)), *others] if plain[1:] else list(self.members)

    def floor(self) -> float:
        return self.memory.recall("floor", lambda: sum(term.floor() for term in self._terms))

    def ceiling(self) -> float:
        return sum(term.ceiling() for term in self._terms)

    def is_simulated(self) -> bool:
        return any(member.is_simulated() for member in self.members)

    def rough(self, alpha: float) -> float:
        return sum(term.rough(alpha) for term in self._terms)

    def grids(self) -> Sequence[Grid]:
        return max((term.grids() for term in self._terms), key=lambda grids: grids[0].layer)

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return sum_tail(self._terms, x, upper)

    def far_tail(self, x: Array) -> Array:
        return sum(term.far_tail(x) for term in self._terms)

    def far_doubt(self) -> float:
        return max(term.far_doubt() for term in self._terms)

    def _parts(self, top: float, grid: Grid) -> read.Parts:
        return self.memory.recall(
            ("parts", top, grid), lambda: SumLattice(self.members, top, grid).parts()
        )

    def allocation(self, weights: Weights, assets: float, whole: Outcome) -> Outcome:
        def far_tails(x: Floats) -> Floats:
            return np.array([member.far_tail(x) for member in self.members])

        cells = allocation.Cells(len(self.members), self._parts, far_tails)
        return allocation.allocation(self, cells, weights, assets, whole)

    def draw(self, top: float, grid: Grid) -> Curve:
        return SumLattice(self._terms, top, grid).curve()

    def mean(self) -> Outcome:
        return self.memory.recall("mean", lambda: combined([(1.0, t.mean()) for t in self._terms]))

    def central_moment(self, like: Array, order: int) -> Outcome:
        return combined([(1.0, term.central_moment(like, order)) for term in self._terms])

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        """Each term's own stop-loss, and what adding them up does to the limited mean.

        A lattice misses a term's mean by more than a shortfall can bear, and here that cancels.
        """
        if self.shape or np.ndim(x):
            return each_row(lambda z, x, alpha: z.stop_loss(x, alpha), self, x, alpha)
        if self.is_simulated():
            return self.quantile(np.float64(0.5))  # which says why there is no answer
        if remote := self._by_one_term(x, x, np.inf):
            return remote
        ends, beyond = self._beyond(self._terms, x, alpha)
        if np.isnan((known := combined([(1.0, part) for part in beyond])).value):
            return known

        def value(grid: Grid) -> Array:
            curves = SumLattice(self._terms, top := self.reach(x, grid), grid).curves
            own = sum(curve.integral(end) for curve, end in zip(curves, ends, strict=True))
            return known.value + own - self.curve(top, grid).integral(x)

        def doubt(grid: Grid) -> Array:
            curve = self.curve(self.reach(x, grid), grid)
            return known.error + read.area_doubt(curve, min(self.floor(), x), x, grid)

        size, subject = self.excess_size(x, alpha), "stop-loss" if alpha is None else "shortfall"
        fence = fences.area(self.tail_bound, x, np.inf, self.mean())
        return self.refined(thrice(value, doubt), size, fence, subject)

    def _beyond(
        self, terms: Sequence[Total], x: Array, alpha: Array
    ) -> tuple[Floats, list[Outcome]]:
        """Where each term takes the sum to x, with the others at their least; its excess there."""
        floors = np.array([term.floor() for term in terms])
        ends = floors + max(x - floors.sum(), 0.0)
        pairs = zip(terms, ends, strict=True)
        return ends, [t.stop_loss(end, alpha) if end else stop_loss(t, end) for t, end in pairs]

    def by_its_excess(self, x: Array) -> Outcome | None:
        return self._by_one_term(x, 0.0, x) or super().by_its_excess(x)

    def _by_one_term(self, x: Array, low: Array, high: Array) -> Outcome | None:
        """The area under the tail above or below an x so remote that one term gets there alone.

        A year past x has a term past x / n, and only what the others add to it is misplaced.
        """
        if not self.is_far(x):
            return None
        tails = [term.probability(x / len(self._terms), True) for term in self._terms]
        chance = sum(tail.value + tail.error for tail in tails)
        if not chance < _REMOTE:
            return None
        found = combined([(1.0, areas(term, [low, high], x)[0]) for term in self._terms])
        others = self.mean().value if low else found.value
        return None if found.problems else found._replace(error=found.error + chance * others)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        return reduce(np.add, (term.sample(size, random) for term in self._terms))

    def largest(self) -> Total:
        if len(self._terms) > 1:
            raise InputError(
                "largest: every cell must be a plain sum of losses; one with annual terms, a "
                "copula or only its largest loss is not"
            )
        return self._terms[0].largest()

    def shares(
        self, alpha: Array, found: Outcome, whole: Array, in_tail: bool, levels: int
    ) -> Outcome:
        count, x = len(self.members), found.value
        ends, excess, known = None, np.zeros(count), combined([(0.0, found)])
        if in_tail:
            ends, beyond = self._beyond(self.members, x, alpha)
            excess, known = excess + [b.value for b in beyond], combined([(1.0, b) for b in beyond])

        def parts_on(top: float, grid: Grid) -> read.Parts:
            parts, lattice = self._parts(top, grid), SumLattice(self.members, top, grid)
            if ends is None:
                return parts
            # Up to its end, a member's mean is the one that its curve has.
            own = [curve.integral(end) for curve, end in zip(lattice.curves, ends, strict=True)]
            return parts._replace(means=np.append(1.0, own + excess))

        if np.isnan(known.value):
            return known._replace(value=np.full(count, np.nan))
        parts = read.shares(self, parts_on, count, found, whole, alpha if in_tail else None)
        parts = parts._replace(error=parts.error + known.error / (1 - alpha))
        verdict = parts._replace(value=whole + 0 * parts.value.sum())
        verdict = verdict.judged(whole, min(10 * self.tolerance, 3e-3), "contribution")
        return verdict._replace(value=parts.value + 0 * verdict.value)
