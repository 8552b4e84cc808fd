"""A total that answers every question from curves of its distribution."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Self

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods import fences
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.curves.curve import SAME, Curve
from pertq.methods.curves.drawn import Drawn
from pertq.methods.curves.refining import Grid, settled
from pertq.methods.outcome import Outcome, cure_for, exact, gather
from pertq.methods.total import NO_EXCESS
from pertq.methods.weighted import combined
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, Floats

_ROOM = 1.1  # a curve reaches at least this far past the loss that is asked about
_SHARED = 0.4  # and it serves losses down to this part of its reach
_FAR = 30  # times the 99.9% quantile


class Tabulated(Drawn):
    """Reads quantiles, probabilities and limited means off its curves, row by row in a batch."""

    shape: tuple[int, ...] = ()
    least_error = 4 * EPS  # relative, of a quantile that is not an atom
    kept_curves = 6
    tops_per_doubling = 4  # fewer make more questions share a curve, and each a little coarser

    def flat(self, shape: tuple[int, ...]) -> Self:
        return self

    def take(self, rows: Array) -> Self:
        return self

    def mean(self, like: Array) -> Outcome:
        raise NotImplementedError

    def tail_bound(self, x: Array, upper: bool) -> Array:
        raise NotImplementedError

    @cached_property
    def start(self) -> float:
        return self.floor()

    @cached_property
    def _curves(self) -> dict[tuple[float, Grid], Curve]:
        return {}

    def table(self, top: float, grid: Grid) -> Curve:
        known = self._curves.get((top, grid)) or self.curve(top, grid)
        self._curves = dict([*self._curves.items(), ((top, grid), known)][-self.kept_curves :])
        return known

    def reach(self, x: float) -> float:
        """The top of a curve for this loss. Few values occur, so that curves are used again."""
        width = max(x - self.start, 1e-3 * self.start) or self.rough(0.999) or 1.0
        steps = self.tops_per_doubling
        return float(self.start + 2 ** (np.ceil(steps * np.log2(_ROOM * width)) / steps))

    def _windows(self, x: Floats) -> Iterator[tuple[Array, float]]:
        """Rows of like size, and the top of their curve."""
        left = np.arange(len(x))
        while len(left):
            largest = x[left].max()
            near = x[left] - self.start >= min(
                _SHARED * (largest - self.start), largest - self.start
            )
            yield left[near], self.reach(largest)
            left = left[~near]

    def _each(self, ask: Callable[[Floats, float], Outcome], x: Array, sizes: Array) -> Outcome:
        """`ask(x, top)` for each group of x whose losses, of these `sizes`, can share a curve."""
        flat = np.atleast_1d(x)
        parts = []
        for rows, top in self._windows(np.atleast_1d(sizes)):
            part = ask(flat[rows], top)
            if not np.ndim(part.value):  # one failure for them all
                part = part._replace(problems=dict.fromkeys(range(len(rows)), part.problems[0]))
            parts.append((rows, part))
        found = gather(len(flat), parts)
        return found if np.ndim(x) else found._replace(value=found.value[0], error=found.error[0])

    def _located(self, levels: Floats, grid: Grid) -> Floats:
        """Rough quantiles, or NaN."""
        found = np.full(len(levels), np.nan)
        top = self.reach(min(self.rough(levels.max()), HUGE / 1e3))
        for _ in range(200):
            left = np.flatnonzero(np.isnan(found))
            if not len(left) or not TINY < top < HUGE:
                break
            curve = self.table(top, grid)
            x = curve.quantile(levels[left])
            if x.max() > top:
                top = self.reach(self.start + 3 * (top - self.start))
                continue
            seen = (x - self.start > 0.1 * (top - self.start)) | (x == 0)
            seen |= top - self.start < 2e-3 * self.start
            found[left[seen]] = x[seen]
            top = self.reach(max(x[~seen].max(initial=0), self.start + (top - self.start) / 100))
        return found

    def quantile(self, alpha: Array) -> Outcome:
        if self.shape:
            return each_row(lambda z, alpha: z.quantile(alpha), self, alpha)
        grids = [grid for grid, _ in self.ladder()]
        found = self._near_located(alpha, grids[0].halved().halved())
        # The coarsest curves may point to a window that the quantile is not in.
        lost, finer = ~(found.error < np.inf), grids[len(grids) // 2]
        return where_needed(
            lost, found, lambda z, alpha: z._near_located(alpha, finer), self, alpha
        )

    def _near_located(self, alpha: Array, grid: Grid) -> Outcome:
        missing = Outcome(0 * alpha, np.inf + alpha, "fft", {})
        try:
            sizes = self._located(np.atleast_1d(alpha), grid).reshape(np.shape(alpha))
        except AccuracyError as why:
            return missing.failing(True, str(why))
        lost = np.isnan(sizes)
        missing = missing.failing(lost, f"the quantile could not be found{cure_for(alpha)}")
        return where_needed(
            ~lost, missing, lambda z, *rows: z._each(z._quantiles, *rows), self, alpha, sizes
        )

    def _quantiles(self, alpha: Floats, top: float) -> Outcome:
        table = partial(self.table, top)

        def doubt(grid: Grid) -> Array:
            curve, coarser = table(grid), [table(grid.halved()), table(grid.halved().halved())]
            x = curve.quantile(alpha)
            # Every grid may land on the same atom, and yet they differ on how likely it is.
            on_atom = np.isin(x, curve.atoms)
            gaps = [
                weight * abs(curve.cdf(x, strict) - other.cdf(x, strict))
                for weight, other in zip((2, 0.5), coarser, strict=True)
                for strict in (True, False)
            ]
            slack = on_atom * np.max(gaps, axis=0)
            slack = np.where(slack < 4 * curve.noise, 0.0, slack)
            low, high = (curve.quantile(alpha + side * slack, side) for side in (-1, 1))
            return np.maximum(high - x, x - low) + np.where(on_atom, 4 * EPS, self.least_error) * x

        fence = partial(fences.quantile, self.tail_bound, alpha)
        return settled(
            lambda grid: table(grid).quantile(alpha), doubt, abs, fence, self.ladder(), "quantile"
        )

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        if self.shape:
            return each_row(lambda z, x: z.probability(x, above, inclusive), self, x)

        most = min(self.ceiling(), HUGE / 1e3)
        past = x > most * (1 + SAME) if inclusive else x >= most * (1 - SAME)
        short = x <= 0 if inclusive else x < 0

        def ask(x: Floats, top: float) -> Outcome:
            def read(grid: Grid) -> Array:
                below = self.table(top, grid).cdf(x, inclusive)
                return (1 - below if above else below).clip(0, 1)

            # As for a plain total, a probability may be ten times less exact than a quantile.
            ladder = [(grid, min(10 * goal, 1e-3)) for grid, goal in self.ladder()]
            found = settled(
                read,
                lambda grid: self.table(top, grid).doubt_at(x),
                lambda value: value + 3e-6,
                lambda p, error: fences.tail(self.tail_bound, x, p if above else 1 - p, error),
                ladder,
                "probability",
            )
            return found._replace(value=np.where(found.value < found.error, 0.0, found.value))

        known = exact(1.0 * (short if above else past), "exact")
        return where_needed(~(past | short), known, lambda z, x: z._each(ask, x, x), self, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        raise NotImplementedError

    def excess_size(self, x: float, alpha: Array) -> Callable[[Array], Array]:
        """What a stop-loss's error is relative to: itself or, with a level, its shortfall."""
        floor = NO_EXCESS / self.ladder()[-1][1] if alpha is None else 1 - alpha
        return lambda value: abs(value) + floor * x

    def is_far(self, x: Array) -> Array:
        """Whether a curve up to x has too few points among the usual totals."""
        return x > _FAR * (self.rough(0.999) or self.rough(1 - 1e-9))

    def _by_its_excess(self, x: Array) -> Outcome | None:
        """The limited mean as the mean less the stop-loss, if that keeps enough digits."""
        whole = self.mean(x)
        if not whole.value < np.inf:
            return None
        found = combined([(1.0, whole), (-1.0, self.stop_loss(x))])
        found = found._replace(value=np.minimum(found.value, whole.value))
        return found if found.error <= self.ladder()[-1][1] * found.value else None

    def limited_mean(self, x: Array) -> Outcome:
        if np.all(x == np.inf):
            return self.mean(x)
        if self.shape or np.any(x == np.inf):
            return each_row(lambda z, x: z.limited_mean(x), self, x)
        if np.any(self.is_far(x)):
            if np.ndim(x):
                return each_row(lambda z, x: z.limited_mean(x), self, x)
            if found := self._by_its_excess(x):
                return found

        def ask(x: Floats, top: float) -> Outcome:
            return settled(
                lambda grid: self.table(top, grid).integral(x),
                lambda grid: self.table(top, grid).noise * x,
                lambda value: value + 1e-6 * np.minimum(x, self.rough(0.999) or x),
                fences.area(self.tail_bound, 0.0, x, self.mean(np.float64(0))),
                self.ladder(),
                "limited mean",
            )

        return self._each(ask, x, x)


def integral(
    total: Drawn, edges: Sequence[float], grid: Grid, power: int = 1, centre: float = 0.0
) -> Array:
    """The tail against d (x - centre)^power, with a curve of its own between each two edges."""
    ends = map(np.array, pairwise(edges))
    return sum(np.diff(total.table(e[1], grid).integral(e, power, centre))[0] for e in ends)


def stages(start: float, first: float, end: float) -> list[float]:
    """Edges from `start` to `end` for `integral`: the second near `first`, then 8 times apart."""
    count = max(int(np.ceil(np.log(end / first) / np.log(8))), 0) if 0 < first < end else 0
    return [start, *(edge for edge in end / 8.0 ** np.arange(count, -1, -1) if edge > start)]
