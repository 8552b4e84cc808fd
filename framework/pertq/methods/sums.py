"""The sum of independent totals of any kind, such as cells that are each net of a cover."""

from collections.abc import Sequence
from functools import cache, cached_property, partial, reduce
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from pertq.errors import InputError
from pertq.methods import fences
from pertq.methods.blocks import each_row
from pertq.methods.cells import Cells
from pertq.methods.covers.areas import areas
from pertq.methods.curves.curve import Curve
from pertq.methods.curves.drawn import drawn
from pertq.methods.curves.laid import Laid
from pertq.methods.curves.refining import FINE, Grid, Ladder, settled
from pertq.methods.curves.tabulated import Tabulated
from pertq.methods.outcome import Outcome, exact
from pertq.methods.total import CompoundSum, Total, mean, shortfall
from pertq.methods.weighted import combined
from pertq.numerics.arrays import HUGE, TINY, Array, Floats, quietly

_REMOTE = 1e-7  # a chance
_AVERAGED = (
    "the total moves in steps that are finer than any lattice, so these contributions are averaged "
    "over the totals close to the quantile"
)


def sum_tail(terms: Sequence[Total], x: Array, upper: bool) -> Array:
    """The `fences.TailBound` of a sum, under any dependence.

    It passes x if one term does, beside the least that the others can be; and it reaches x only if
    some term reaches its part of x, however x is shared out.
    """
    floors = np.array([drawn(term).floor() for term in terms])
    room = x - floors.sum()
    if not upper:
        pairs = zip(terms, floors, strict=True)
        return np.max([term.tail_bound(low + room, False) for term, low in pairs], axis=0)
    widths = (np.array([drawn(term).rough(0.999) for term in terms]) - floors).clip(TINY, HUGE)
    widths += 1e-3 * widths.max()  # a term that hardly varies must be left a little room too
    parts = zip(terms, floors, widths / widths.sum(), strict=True)
    return np.minimum(sum(term.tail_bound(low + w * room, True) for term, low, w in parts), 1.0)


class IndependentSum(Tabulated):
    def __init__(self, members: Sequence[Total]) -> None:
        self.members = members
        self.shape = np.broadcast_shapes(*(member.shape for member in members))

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)([m.flat(shape) for m in self.members]) if self.shape else self

    def take(self, rows: Array) -> Self:
        return type(self)([m.take(rows) for m in self.members]) if self.shape else self

    @cached_property
    def _terms(self) -> list[Total]:
        """The members, with those that are plain sums of losses made one."""
        plain = [m for m in self.members if isinstance(m, CompoundSum)]
        others = [m for m in self.members if not any(m is each for each in plain)]
        return [CompoundSum(Cells.together([m.cells for m in plain])), *others] if plain else others

    def floor(self) -> float:
        return sum(drawn(term).floor() for term in self._terms)

    def ceiling(self) -> float:
        return sum(drawn(term).ceiling() for term in self._terms)

    def is_simulated(self) -> bool:
        return any(drawn(term).is_simulated() for term in self._terms)

    def has_atoms(self) -> bool:
        return any(drawn(term).has_atoms() for term in self._terms)

    def rough(self, alpha: float) -> float:
        return sum(drawn(term).rough(alpha) for term in self._terms)

    def ladder(self) -> Ladder:
        ladders = [drawn(term).ladder() for term in self._terms]
        return max([FINE, *ladders], key=lambda ladder: (ladder[-1][1], -len(ladder)))

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return sum_tail(self._terms, x, upper)

    def _laid(self, totals: Sequence[Total], top: float, grid: Grid) -> list[Laid]:
        """Each total from its floor up, as far as it takes for their sum to reach `top`."""
        each = [drawn(total) for total in totals]
        starts = [total.floor() for total in each]
        step = max(top - sum(starts), 1e-6 * top) / (grid.line - 4)
        return [
            Laid.of(total.whole_curve(start + step * grid.line, grid), start, step, grid.line)
            for total, start in zip(each, starts, strict=True)
        ]

    def curve(self, top: float, grid: Grid) -> Curve:
        return reduce(Laid.plus, self._laid(self._terms, top, grid)).curve()

    def mean(self, like: Array) -> Outcome:
        return self._means(like) if np.ndim(like) else self._mean

    @cached_property
    def _mean(self) -> Outcome:
        return self._means(np.float64(0))

    def _means(self, like: Array) -> Outcome:
        zero = np.zeros(np.shape(like))[()]
        return combined([(1.0, mean(term, zero)) for term in self._terms])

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
        top, ends = self.reach(x), _ends(self._terms, x)
        beyond = [term.stop_loss(end, alpha) for term, end in zip(self._terms, ends, strict=True)]
        known = combined([(1.0, part) for part in beyond])
        if np.isnan(known.value):
            return known

        def read(grid: Grid) -> Array:
            laid = self._laid(self._terms, top, grid)
            own = sum(one.curve().integral(end) for one, end in zip(laid, ends, strict=True))
            return known.value + own - reduce(Laid.plus, laid).curve().integral(x)

        def doubt(grid: Grid) -> Array:
            noise = self.table(top, grid.halved().halved()).noise
            return known.error + noise * max(x - self.start, 0)

        return settled(
            read,
            doubt,
            self.excess_size(x, alpha),
            fences.area(self.tail_bound, x, np.inf, self._mean),
            self.ladder(),
            "stop-loss" if alpha is None else "shortfall",
        )

    def _by_its_excess(self, x: Array) -> Outcome | None:
        return self._by_one_term(x, 0.0, x) or super()._by_its_excess(x)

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
        others = self.mean(x).value if low else found.value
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

    @quietly
    def shares(self, alpha: Array, measure: str = "quantile") -> Outcome:
        """For one model: each member's mean given the quantile, or over the levels above it."""
        count, found = len(self.members), self.quantile(alpha)
        x = np.float64(found.value)
        if measure == "quantile" and x == 0:
            return exact(np.zeros(count), "exact")
        whole = found if measure == "quantile" or np.isnan(x) else shortfall(self, alpha, x)
        if np.isnan(whole.value):
            return whole._replace(value=np.full(count, np.nan))
        top, beyond, known = self.reach(x), np.zeros(count), exact(np.float64(0), "exact")
        ends = _ends(self.members, top)
        if measure != "quantile":
            excess = [m.stop_loss(end, alpha) for m, end in zip(self.members, ends, strict=True)]
            known = combined([(1 / (1 - alpha), part) for part in excess])
            if np.isnan(known.value):
                return known._replace(value=np.full(count, np.nan))
            beyond += [part.value for part in excess]

        @cache
        def read(grid: Grid) -> _Shares:
            laid = self._laid(self.members, top, grid)
            return _shares(laid, ends, float(alpha), beyond if measure != "quantile" else None)

        ladder = [(grid, min(10 * goal, 3e-3)) for grid, goal in self.ladder()]
        attempt = partial(
            settled,
            read=lambda grid: read(grid).parts,
            size=lambda _: whole.value,
            fence=lambda parts, error: fences.adding_up(
                parts, error + whole.error, whole.value, ladder[-1][1]
            ),
            ladder=ladder,
            subject="contribution",
        )
        parts = _one_failure(attempt(doubt=lambda grid: known.error + read(grid).doubt))
        if np.isnan(parts.value).any() and measure == "quantile":
            averaged = _one_failure(attempt(doubt=lambda _: 0.0))
            if not np.isnan(averaged.value).any():
                parts = averaged._replace(problems={0: _AVERAGED})
        scale = whole.value / parts.value.sum() if whole.value else 0.0
        return parts._replace(value=parts.value * scale).after(whole)


def _ends(totals: Sequence[Total], x: float) -> list[Array]:
    """The value at which each total takes their sum to x, with the others at their least."""
    starts = [drawn(total).floor() for total in totals]
    return [np.float64(start + max(x - sum(starts), 1e-6 * x)) for start in starts]


class _Shares(NamedTuple):
    parts: Floats
    doubt: float


def _shares(laid: list[Laid], ends: list[Array], alpha: float, beyond: Array) -> _Shares:
    """E[Z_i | Z = Q] or, given each term's mean `beyond` its end, its mean above the level."""
    heads = list(accumulate(laid, Laid.plus))
    tails = list(accumulate(laid[::-1], Laid.plus))[::-1]
    whole = heads[-1].curve()
    x = whole.quantile(alpha)
    span, on_atom = x + laid[0].step * np.array([-1, 1]), x in whole.atoms

    def chance_at(curve: Curve) -> Array:
        return curve.atom_at(x) if on_atom else np.diff(curve.spread_to(span))[0]

    at, above = np.empty((2, len(laid)))
    for i, own in enumerate(laid):
        others = [*heads[max(i - 1, 0) : i], *tails[i + 1 : i + 2]]
        part = reduce(Laid.plus, others, own.weighted()).curve()
        at[i] = chance_at(part)
        above[i] = own.curve().integral(ends[i]) - part.cdf(x, strict=True)
    at = at.clip(0) / chance_at(whole) if x else 0 * at
    if beyond is not None:
        # Only the proportions count here, and they keep more digits than the sum.
        below = (alpha - whole.cdf(x, strict=True)) * x * at / (at.sum() or 1.0)
        return _Shares(
            (above + beyond - below).clip(0) / (1 - alpha),
            whole.noise * (x - whole.x[0]) / (1 - alpha),
        )
    # Atoms that the lattice has spread may be on the quantile, and be made up differently.
    astray = 0.0
    if on_atom or whole.strays.unit:
        astray = min(whole.strays.chance, abs(np.diff(whole.spread_to(span))[0]))
    return _Shares(at, x * astray / abs(chance_at(whole)))


def _one_failure(parts: Outcome) -> Outcome:
    """Shares are one answer, with one error and at most one problem."""
    problems = list((parts.failures() or parts.problems).values())
    return parts._replace(error=np.max(parts.error), problems=dict(enumerate(problems[:1])))


def independent_sum(totals: Sequence[Total]) -> IndependentSum:
    """The total of independent members. Plain sums of losses among them are computed as one."""
    return IndependentSum(list(totals))
