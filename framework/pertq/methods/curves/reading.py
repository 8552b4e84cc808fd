"""Answers from ever finer curves of a total, with the error that their differences show."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.curves.axis import compound_curve, lowest
from pertq.methods.curves.curve import SAME, Curve, merged
from pertq.methods.largest import LargestLoss
from pertq.methods.outcome import Outcome, exact, gather
from pertq.methods.problem import ROUGHLY, for_quantile
from pertq.methods.total import CompoundSum, Total
from pertq.methods.weighted import combined
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, Floats

MOMENTS = {2: "variance", 3: "third moment"}  # as messages name them
_ROOM = 1.1  # a curve reaches at least this far past the loss that is asked about
_SHARED = 0.4  # and it serves losses down to this part of its reach
_FEW_ATOMS = 5  # the sums of so few sizes of loss are quickly listed, and exactly
_FAR = 30  # times the 99.9% quantile


class Grid(NamedTuple):
    """Numbers of points: of a plain lattice, and along the two axes of a joint one."""

    line: int
    money: int = 0
    layer: int = 0

    def halved(self) -> "Grid":
        return Grid(self.line // 2, self.money // 2, self.layer // 2)


# Grids in the order to try them, each with the relative error that ends the search there.
Ladder = Sequence[tuple[Grid, float]]
FINE: Ladder = [(Grid(2**14), 1e-6), (Grid(2**16), 2e-6), (Grid(2**18), 1e-5), (Grid(2**20), 1e-5)]
JOINT: Ladder = [
    (Grid(2**14, 2**11, 32), 3e-4),
    (Grid(2**15, 2**12, 64), 1e-3),
    (Grid(2**17, 2**15, 32), 1e-3),  # many small losses
    (Grid(2**15, 2**12, 256), 1e-3),  # a fine structure in the layer
    (Grid(2**15, 2**11, 1024), 1e-3),
    (Grid(2**16, 2**13, 1024), 1e-3),  # many losses both in the layer and below it
]


def settled(
    read: Callable[[Grid], Array],
    doubt: Callable[[Grid], Array],
    size: Callable[[Array], Array],
    ladder: Ladder,
    subject: str,
) -> Outcome:
    """Values on which three grids, each half the last, agree to a small part of their `size`.

    `read` gives the values on a grid, and `doubt` any error that a finer grid need not show.
    """
    value: Array = np.nan
    error: Array = np.inf
    read = cache(read)
    try:
        for grid, goal in ladder:
            fine, middle, coarse = read(grid), read(grid.halved()), read(grid.halved().halved())
            own = doubt(grid) + 2 * np.maximum(abs(fine - middle), abs(middle - coarse) / 4)
            value, error = np.where(own < error, fine, value), np.fmin(own, error)
            if np.all(error <= goal * size(value)):
                break
    except AccuracyError as why:
        if np.all(error == np.inf):
            return Outcome(np.float64(np.nan), np.float64(np.inf), "fft", {0: str(why)})
    good = error <= ladder[-1][1] * size(value)
    problems = {}
    for row in np.flatnonzero(~good).tolist():
        best = f"the best attempt gave {value.flat[row]:.6g} ± {error.flat[row]:.2g}"
        reached = best if error.flat[row] < np.inf else "it lies too far in the tail"
        problems[row] = f"the {subject} could not be verified: {reached}"
    return Outcome(np.where(good, value, np.nan)[()], error[()], "fft", problems)


class Drawn:
    """A total that can tabulate its distribution as a `Curve`; for one model, not a batch."""

    def curve(self, top: float, grid: Grid) -> Curve:
        """The distribution from 0 to at least `top`."""
        raise NotImplementedError

    def table(self, top: float, grid: Grid) -> Curve:
        """That curve, which a total whose curves are costly keeps for the next question."""
        return self.curve(top, grid)

    def floor(self) -> float:
        """A value that the total is all but certain to reach."""
        return 0.0

    def ceiling(self) -> float:
        """A value that the total cannot exceed."""
        return np.inf

    def rough(self, alpha: float) -> float:
        """The order of magnitude of a quantile."""
        raise NotImplementedError

    def ladder(self) -> Ladder:
        return FINE

    def is_simulated(self) -> bool:
        """Then it has no curve."""
        return False

    def is_lumpy(self) -> bool:
        """Whether atoms make its own quantiles far slower than those read off its curves."""
        return False


class _Compound(Drawn):
    def __init__(self, total: CompoundSum) -> None:
        self._cells = total.cells

    def curve(self, top: float, grid: Grid) -> Curve:
        return compound_curve(self._cells, top, grid.line)

    def floor(self) -> float:
        return lowest(self._cells)

    def is_lumpy(self) -> bool:
        chances = [cell.sev.listed()[1] for cell in self._cells.each]
        count, nothing_else = sum(map(len, chances)), all(c.sum() > 1 - SAME for c in chances)
        return count > (_FEW_ATOMS if nothing_else else 0)

    def rough(self, alpha: float) -> float:
        level = np.float64(alpha)
        largest = self._cells.largest_loss(level, ROUGHLY)
        ordinary = TINY < largest < HUGE
        return float(for_quantile(self._cells, level, largest).x if ordinary else largest)


class _Largest(Drawn):
    """Its probabilities are exact, and its atoms are those of the severities."""

    def __init__(self, total: LargestLoss) -> None:
        self._cells = total.cells

    def curve(self, top: float, grid: Grid) -> Curve:
        cells = self._cells
        values = np.concatenate([[0.0], *(cell.sev.listed()[0] for cell in cells.each)])
        values = values[values <= top * (1 + SAME)]
        atoms, _ = merged(values, values)
        upto = np.exp(cells.log_none_above(atoms * (1 + SAME)))
        before = np.exp(cells.log_none_above(atoms, inclusive=True))
        masses = upto - np.maximum(before, np.append(0.0, upto[:-1]))
        x = top * np.linspace(0, 1, grid.line + 1) ** 2
        jumps = Curve(x, 0 * x, 0 * x, atoms, masses)
        below = np.exp(cells.log_none_above(x * (1 + SAME))) - jumps.atoms_to(x)
        doubt = abs(np.diff(below, 3, prepend=below[:1], append=below[[-1, -1]]))
        return jumps._replace(below=below, doubt=doubt + 4 * EPS)

    def rough(self, alpha: float) -> float:
        return float(self._cells.largest_loss(np.float64(alpha)))


class _Simulated(Drawn):
    def curve(self, top: float, grid: Grid) -> Curve:
        raise AccuracyError(
            "a simulated tower cannot be added to other cells; add up their sample() instead"
        )

    def rough(self, alpha: float) -> float:
        return 1.0

    def is_simulated(self) -> bool:
        return True


def drawn(total: Total) -> Drawn:
    """Any total, as one that has curves."""
    if isinstance(total, Drawn):
        return total
    if isinstance(total, CompoundSum):
        return _Compound(total)
    return _Largest(total) if isinstance(total, LargestLoss) else _Simulated()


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

    def _located(self, levels: Floats) -> Floats:
        """Rough quantiles, from the coarsest curves."""
        grid, found = self.ladder()[0][0].halved().halved(), np.full(len(levels), np.nan)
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
        try:
            sizes = self._located(np.atleast_1d(alpha))
            if np.isnan(sizes).any():
                raise AccuracyError("the quantile could not be found; try a less extreme level")
        except AccuracyError as why:
            return Outcome(0 * alpha, 0 * alpha, "fft", {}).failing(True, str(why))
        return self._each(self._quantiles, alpha, sizes)

    def _quantiles(self, alpha: Floats, top: float) -> Outcome:
        table = partial(self.table, top)

        def doubt(grid: Grid) -> Array:
            curve, coarser = table(grid), table(grid.halved())
            x = curve.quantile(alpha)
            # Every grid may land on the same atom, and yet they differ on how likely it is.
            on_atom = np.isin(x, curve.atoms)
            gaps = [abs(curve.cdf(x, strict) - coarser.cdf(x, strict)) for strict in (True, False)]
            slack = 2 * on_atom * np.maximum(*gaps)
            low, high = (curve.quantile(alpha + side * slack, side) for side in (-1, 1))
            return np.maximum(high - x, x - low) + np.where(on_atom, 4 * EPS, self.least_error) * x

        return settled(lambda g: table(g).quantile(alpha), doubt, abs, self.ladder(), "quantile")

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
                ladder,
                "probability",
            )
            return found._replace(value=np.where(found.value < found.error, 0.0, found.value))

        known = exact(1.0 * (short if above else past), "exact")
        return where_needed(~(past | short), known, lambda z, x: z._each(ask, x, x), self, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        raise NotImplementedError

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
                lambda grid: self.table(top, grid).doubt.min() * x,
                lambda value: value + 1e-6 * np.minimum(x, self.rough(0.999) or x),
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
