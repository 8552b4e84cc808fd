"""The sum of independent totals of any kind, such as cells that are each net of a cover."""

from collections.abc import Sequence
from functools import cached_property, partial, reduce
from itertools import accumulate
from typing import NamedTuple, Self

import numpy as np

from pertq.errors import InputError
from pertq.methods.blocks import each_row
from pertq.methods.cells import Cells
from pertq.methods.covers.areas import areas
from pertq.methods.curves.curve import Curve, merged
from pertq.methods.curves.drawn import drawn
from pertq.methods.curves.refining import FINE, Grid, Ladder, settled
from pertq.methods.curves.tabulated import Tabulated
from pertq.methods.outcome import Outcome, exact
from pertq.methods.total import CompoundSum, Total, mean
from pertq.methods.weighted import combined
from pertq.numerics.arrays import EPS, Array, Floats, quietly

_MOST_ATOMS = 1024  # of each of two terms; the less likely ones are spread over the lattice
_NOISE = 5e3 * EPS
_REMOTE = 1e-7  # a chance


class _Laid(NamedTuple):
    """A distribution on the points start + i step, with its atoms apart and in their own places."""

    start: float
    step: float
    spread: Floats
    atoms: Floats
    masses: Floats

    def _shared(self, which: Array) -> Floats:
        """These atoms, each shared between its two nearest points."""
        position = ((self.atoms[which] - self.start) / self.step).clip(0, len(self.spread))
        i, masses = position.astype(int), self.masses[which]
        shares = np.concatenate([masses * (i + 1 - position), masses * (position - i)])
        count = len(self.spread)
        return np.bincount(np.concatenate([i, i + 1]), shares, count)[:count].astype(float)

    def _split(self) -> tuple[Array, Array, Array]:
        ranks = np.argsort(-self.masses)
        kept, size = ranks[:_MOST_ATOMS], 2 * len(self.spread)
        rest = np.fft.rfft(self.spread + self._shared(ranks[_MOST_ATOMS:]), size)
        return kept, np.fft.rfft(self._shared(kept), size) if len(kept) else 0.0, rest

    def plus(self, other: "_Laid") -> "_Laid":
        (mine, a, rest_a), (its, b, rest_b) = self._split(), other._split()
        start, count = self.start + other.start, len(self.spread)
        spread = np.fft.irfft(rest_a * (b + rest_b) + a * rest_b)[:count]
        atoms = np.add.outer(self.atoms[mine], other.atoms[its])
        masses = np.outer(self.masses[mine], other.masses[its])
        inside = (atoms < start + count * self.step) & (masses != 0)
        return _Laid(start, self.step, spread, *merged(atoms[inside], masses[inside]))

    def weighted(self) -> "_Laid":
        """Each chance times its loss."""
        losses = self.start + self.step * np.arange(len(self.spread))
        return self._replace(spread=self.spread * losses, masses=self.masses * self.atoms)

    def curve(self) -> Curve:
        return Curve.of_lattice(*self, _NOISE)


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
        plain = [m for m in self.members if isinstance(m, CompoundSum) and not m.cells.contagion]
        others = [m for m in self.members if not any(m is each for each in plain)]
        cells = [cell for member in plain for cell in member.cells.each]
        shape = np.broadcast_shapes(*(member.shape for member in plain))
        return [CompoundSum(Cells(cells, shape)), *others] if plain else others

    def floor(self) -> float:
        return sum(drawn(term).floor() for term in self._terms)

    def ceiling(self) -> float:
        return sum(drawn(term).ceiling() for term in self._terms)

    def is_simulated(self) -> bool:
        return any(drawn(term).is_simulated() for term in self._terms)

    def rough(self, alpha: float) -> float:
        return sum(drawn(term).rough(alpha) for term in self._terms)

    def ladder(self) -> Ladder:
        ladders = [drawn(term).ladder() for term in self._terms]
        return max([FINE, *ladders], key=lambda ladder: (ladder[-1][1], -len(ladder)))

    def _laid(self, totals: Sequence[Total], top: float, grid: Grid) -> list[_Laid]:
        each = [drawn(total) for total in totals]
        starts = [total.floor() for total in each]
        step = max(top - sum(starts), 1e-6 * top) / (grid.line - 4)
        laid = []
        for total, start in zip(each, starts, strict=True):
            curve = total.curve(start + step * grid.line, grid)
            spread = curve.on_lattice(start, step, grid.line)
            laid.append(_Laid(start, step, spread, curve.atoms, curve.masses))
        return laid

    def curve(self, top: float, grid: Grid) -> Curve:
        return reduce(_Laid.plus, self._laid(self._terms, top, grid)).curve()

    def mean(self, like: Array) -> Outcome:
        zero = np.zeros(np.shape(like))[()]
        return combined([(1.0, mean(term, zero)) for term in self._terms])

    def central_moment(self, like: Array, order: int) -> Outcome:
        return combined([(1.0, term.central_moment(like, order)) for term in self._terms])

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        """Each term's own stop-loss, and what adding them up does to the limited mean.

        A lattice misses a term's mean by more than a shortfall can bear, and here that cancels.
        """
        if self.shape or np.ndim(x):
            return each_row(lambda z, x: z.stop_loss(x), self, x)
        if self.is_simulated():
            return self.quantile(np.float64(0.5))  # which says why there is no answer
        if remote := self._by_one_term(x, x, np.inf):
            return remote
        top, starts = self.reach(x), [drawn(term).floor() for term in self._terms]
        ends = [np.float64(start + max(x - sum(starts), 1e-6 * x)) for start in starts]
        beyond = [term.stop_loss(end) for term, end in zip(self._terms, ends, strict=True)]
        known = combined([(1.0, part) for part in beyond])
        if np.isnan(known.value):
            return known

        def read(grid: Grid) -> Array:
            laid = self._laid(self._terms, top, grid)
            own = sum(one.curve().integral(end) for one, end in zip(laid, ends, strict=True))
            return known.value + own - reduce(_Laid.plus, laid).curve().integral(x)

        tail = max(1 - self.table(top, self.ladder()[0][0]).cdf(x, strict=True), 1e-5)
        found = settled(
            read, lambda _: _NOISE * x, lambda v: abs(v) + tail * x, self.ladder(), "shortfall"
        )
        return found._replace(error=found.error + known.error)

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
                "dependence of its own or only its largest loss is not"
            )
        return self._terms[0].largest()

    @quietly
    def shares(self, alpha: Array, measure: str = "quantile") -> Outcome:
        """For one model: each member's mean given the quantile, or over the levels above it."""
        count, found = len(self.members), self.quantile(alpha)
        if np.isnan(found.value):
            return found._replace(value=np.full(count, np.nan))
        x, top = float(found.value), self.reach(float(found.value))
        if measure == "quantile" and x == 0:
            return exact(np.zeros(count), "exact")
        read = partial(self._shares, float(alpha), top)
        ladder = [(grid, min(10 * goal, 3e-3)) for grid, goal in self.ladder()]
        if measure == "quantile":
            parts = settled(
                lambda g: read(g)[0], lambda _: 0.0, lambda _: x, ladder, "contribution"
            )
            return _one_failure(parts._replace(value=parts.value * x / np.sum(parts.value)))
        excess = [m.stop_loss(np.float64(top)) for m in self.members]
        for part in excess:
            if np.isnan(part.value):
                return part._replace(value=np.full(count, np.nan))
        beyond = np.array([part.value for part in excess])
        parts = settled(
            lambda grid: (read(grid)[1] + beyond) / (1 - alpha),
            lambda _: sum(part.error for part in excess) / (1 - alpha),
            np.sum,
            ladder,
            "contribution",
        )
        return _one_failure(parts)

    def _shares(self, alpha: float, top: float, grid: Grid) -> tuple[Floats, Floats]:
        """E[Z_i | Z = Q], and E[min(Z_i, top); Z is above the level alpha]."""
        laid = self._laid(self.members, top, grid)
        heads = list(accumulate(laid, _Laid.plus))
        tails = list(accumulate(laid[::-1], _Laid.plus))[::-1]
        whole = heads[-1].curve()
        x = whole.quantile(alpha)
        span = np.array([x - laid[0].step, x + laid[0].step])
        at, above = np.empty((2, len(laid)))
        for i, own in enumerate(laid):
            others = [*heads[max(i - 1, 0) : i], *tails[i + 1 : i + 2]]
            part = reduce(_Laid.plus, others, own.weighted()).curve()
            if x in whole.atoms:
                at[i] = part.cdf(x) - part.cdf(x, strict=True)
            else:
                at[i] = np.diff(part.spread_to(span))[0]
            above[i] = own.curve().integral(top) - part.cdf(x, strict=True)
        at = at.clip(0) * (x / at.clip(0).sum() if x else 0.0)
        return at, (above - (alpha - whole.cdf(x, strict=True)) * at).clip(0)


def _one_failure(parts: Outcome) -> Outcome:
    """Shares are one answer, with one error and at most one problem."""
    problems = {0: next(iter(parts.problems.values()))} if parts.problems else {}
    return parts._replace(error=np.max(parts.error), problems=problems)


def independent_sum(totals: Sequence[Total]) -> IndependentSum:
    """The total of independent members. Plain sums of losses among them are computed as one."""
    return IndependentSum(list(totals))
