"""Quantiles, probabilities, areas and contributions, read off the curves of any total."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pertq.methods import fences
from pertq.methods.accuracy import AIM, LIMIT, ON_ATOM, ROUGH
from pertq.methods.lattice.atoms import Atoms
from pertq.methods.lattice.axis import FOR_RARE_START, FOR_RARE_TAIL, Axis, Grid, weights_at
from pertq.methods.lattice.curve import Curve, tail_weights
from pertq.methods.lattice.losses import QUADRATURE
from pertq.methods.lattice.refine import FINE, Reading, extrapolated, settled, thrice
from pertq.methods.memory import Memory
from pertq.methods.outcome import Outcome
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, Floats, Indices

_ROOM = 1.1  # a curve reaches at least this far past the loss that is asked about
_NARROWEST = 1e-9  # of its start: a narrower window would be lost in rounding
_MOST_SEARCHES = 200  # for a window; each moves it by a factor of 3 or more
_RARE_TAIL, _RARE_START, _RARE_EXCESS = 2e-5, 1e-3, 1e-4  # chances that need the longest transform
_ATOM_ERROR = 32 * EPS  # relative; an atom is given to 15 digits
_CLEAR_JUMP = 1e-9  # a chance: within rounding of one amount, a density has less
_MOST_PARTS = 2**23  # points times cells: a few seconds
STAGE = 8  # the ratio of two tops, where one integral takes several curves

Allowed = Callable[[Array], Array]  # values -> the errors that they may have


class HasCurve:
    """One model whose distribution can be tabulated."""

    tolerance = LIMIT  # the relative error of a quantile that stands without a warning
    aim = AIM / LIMIT  # the part of that which the first lattice is held to
    least_error = 0.0  # relative, of a quantile that is not an atom

    @cached_property
    def memory(self) -> Memory:
        return Memory()

    def draw(self, top: float, grid: Grid) -> Curve:
        """The distribution from 0 to at least `top`."""
        raise NotImplementedError

    def tail_bound(self, x: Array, upper: bool) -> Array:
        """See `fences.TailBound`. It does not rest on the curves."""
        raise NotImplementedError

    def far_tail(self, x: Array) -> Array:
        """About the chance that one loss alone exceeds x > 0, with its digits however rare."""
        return self.tail_bound(x, False)

    def far_doubt(self) -> float:
        """The relative error of `far_tail`, far out."""
        return 0.0

    def rough(self, alpha: float) -> float:
        """The order of magnitude of a quantile."""
        raise NotImplementedError

    def floor(self) -> float:
        """A value that the total is all but certain to reach."""
        return 0.0

    def ceiling(self) -> float:
        """A value that the total cannot exceed."""
        return np.inf

    def grids(self) -> Sequence[Grid]:
        return FINE

    def curve(self, top: float, grid: Grid) -> Curve:
        return self.memory.recall(("curve", top, grid), lambda: self.draw(top, grid))

    def tail_on(self, top: float, grid: Grid, x: Floats, inclusive: bool) -> tuple[Array, Array]:
        """The tail on one lattice, and its doubt."""
        curve = self.curve(top, grid)
        return curve.at(x, inclusive), 0.0 if grid.level else curve.doubt_at(x)

    def reach(self, x: float, grid: Grid) -> float:
        """The top of a curve for this loss. Few tops occur, so that curves are used again."""
        start, tops = self.floor(), 1 if _is_short(grid) else 4  # for each doubling
        width = max(x - start, _NARROWEST * start)
        if x <= start:  # any window will do, so take one that resolves the usual totals
            width = max(self.rough(0.999) - start, width) or 1.0
        return float(start + 2 ** (np.ceil(tops * np.log2(_ROOM * width)) / tops))


def with_windows(total: HasCurve, windows: int) -> list[Grid]:
    """With a transform of at least that length."""
    return [grid._replace(windows=max(grid.windows, windows)) for grid in total.grids()]


def _is_short(grid: Grid) -> bool:
    return grid.points <= 2**12 and not grid.layer


def _share(grid: Grid) -> float:
    """A curve serves losses down to this part of its reach. A long one is needed for roughness."""
    return 1 / 10 if _is_short(grid) else 0.37


def windows(total: HasCurve, x: Floats, grid: Grid) -> Iterator[tuple[Indices, float]]:
    """Rows of like size, and the top of their curve."""
    left, start = np.arange(len(x)), total.floor()
    while len(left):
        top = total.reach(x[left].max(), grid)
        near = (x[left] - start >= _share(grid) * (top - start)) | (x[left] == x[left].max())
        near |= x[left].max() <= start
        yield left[near], top
        left = left[~near]


def quantile(total: HasCurve, alpha: Array, allowed: Allowed, aiming: bool) -> Outcome:
    """Unless it is `aiming` for more digits, the first answer that is allowed stands."""
    tails, start = 1 - np.atleast_1d(alpha), total.floor()
    guess = np.full(len(tails), min(total.rough(float(np.max(alpha))), HUGE / 1e3))
    longer = (
        FOR_RARE_TAIL * (tails.min() < _RARE_TAIL),
        FOR_RARE_START * (np.min(alpha) < _RARE_START),
    )
    grids = with_windows(total, int(max(longer)))

    def read(grid: Grid, rows: Indices) -> tuple[Array, Array]:
        value, error = np.full((2, len(tails)), np.inf)
        left, tried = rows, set()
        for _ in range(_MOST_SEARCHES if grid is grids[0] else len(rows) + 4):
            if not len(left) or not TINY < (top := total.reach(guess[left].max(), grid)) < HUGE:
                break
            x, on_atom, doubt = total.curve(top, grid).quantile(tails[left], 0.0)
            width = top - start
            seen = (x - start >= _share(grid) * width) | on_atom & (x <= start)
            # A window that comes up a second time is the best that there is.
            seen = (x <= top) & (seen | (top in tried) | (width < 4 * _NARROWEST * start))
            tried.add(top)
            guess[left] = np.where(x > top, start + 3 * width, np.maximum(x, start + width / 100))
            if seen.any():
                found = tails[left[seen]], x[seen], on_atom[seen], doubt[seen]
                value[left[seen]], error[left[seen]] = _quantiles(total, top, grid, *found)
            left = left[~seen]
        return value[rows], error[rows]

    fence = partial(fences.quantile, total.tail_bound, alpha)
    return settled(
        read, allowed, fence, grids, "quantile", np.shape(alpha), total.aim**aiming, True
    )


def _quantiles(
    total: HasCurve, top: float, grid: Grid, tails: Floats, x: Floats, on_atom: Array, doubt: Floats
) -> tuple[Array, Array]:
    """From what the finest curve gave."""
    curves = [total.curve(top, level) for level in grid.levels()]
    others = [curve.quantile(tails)[0] for curve in curves[1:]]
    least = max(total.least_error, QUADRATURE[grid.windows]) * x
    value, error = extrapolated([x, *others], doubt + least)
    if on_atom.any():
        # Every grid may land on the same atom, and yet they differ on how likely it is.
        sides = ([curve.at(x, inclusive) for curve in curves] for inclusive in (True, False))
        slack = np.max([extrapolated(side, 0.0)[1] for side in sides], axis=0)
        slack = np.where(slack < 4 * curves[0].noise, 0.0, slack)
        doubt = curves[0].quantile(tails, slack)[2] + _ATOM_ERROR * x
        tidy = [float(f"{atom:.15g}") for atom in x]  # 3 × 0.1 is 0.3
        value, error = np.where(on_atom, tidy, value), np.where(on_atom, doubt, error)
    return value, error


def _at_losses(
    total: HasCurve, x: Array, ask: Callable[[float, Grid, Floats], tuple[Array, Array]]
) -> Reading:
    """`ask(top, grid, x)` gives values and their doubt."""

    def read(grid: Grid, rows: Indices) -> tuple[Array, Array]:
        losses, (value, error) = np.atleast_1d(x)[rows], np.empty((2, len(rows)))
        for own, top in windows(total, losses, grid):
            values, doubts = zip(
                *(ask(top, level, losses[own]) for level in grid.levels()), strict=True
            )
            value[own], error[own] = extrapolated(values, doubts[0])
        return value, error

    return read


def tail(total: HasCurve, x: Array, inclusive: bool, allowed: Allowed, low: bool) -> Outcome:
    """P(Z > x), or P(Z >= x). With `low`, it is 1 less that whose digits count."""
    read = _at_losses(total, x, partial(total.tail_on, inclusive=inclusive))
    fence, grids = (
        partial(fences.tail, total.tail_bound, x),
        with_windows(total, FOR_RARE_START * low),
    )
    if np.size(x) == 1:  # for one loss a longer transform costs little, and a rare one needs it
        grids[0] = with_windows(total, max(FOR_RARE_TAIL, grids[0].windows))[0]
    return settled(read, allowed, fence, grids, "probability", np.shape(x), total.aim, True)


def area_doubt(curve: Curve, low: Array, high: Array, grid: Grid) -> Array:
    slip = np.diff(curve.slipped(np.array(np.broadcast_arrays(low, high))), axis=0)
    ends = end_doubt(curve, low, grid) + end_doubt(curve, high, grid)
    return curve.noise * (high - low) + ends + slip[0]


def end_doubt(curve: Curve, x: Array, grid: Grid) -> Array:
    """The doubt of a tail swings within a few steps, so only that next to an area's end adds up."""
    step = (curve.x[-1] - curve.x[0]) / (grid.money or grid.points)
    return (2 * (curve.doubt_at(x) - curve.noise) + 16 * EPS * (x == 0)) * step


def limited_mean(
    total: HasCurve, x: Array, allowed: Allowed, fence: fences.Fence, rarity: float = 1.0
) -> Outcome:
    """E[min(Z, x)]. It is needed to within about `rarity` times the tolerance."""

    def ask(top: float, grid: Grid, x: Floats) -> tuple[Array, Array]:
        curve = total.curve(top, grid)
        value = curve.integral(x)
        return value, area_doubt(curve, 0, x, grid) + QUADRATURE[grid.windows] / 100 * value

    read = _at_losses(total, x, ask)
    grids = with_windows(total, FOR_RARE_TAIL * (rarity < _RARE_EXCESS))
    return settled(read, allowed, fence, grids, "limited mean", np.shape(x), total.aim)


def integral(
    total: HasCurve, edges: Sequence[float], grid: Grid, power: int = 1, centre: float = 0.0
) -> Array:
    """The tail against d (x - centre)^power, with a curve of its own between each two edges."""
    ends = map(np.array, pairwise(edges))
    return sum(np.diff(total.curve(e[1], grid).integral(e, power, centre))[0] for e in ends)


def slip(
    total: HasCurve, edges: Sequence[float], grid: Grid, power: int = 1, centre: float = 0.0
) -> Array:
    """How far that integral may be off by years that a joint lattice put across a bend."""
    found: Array = 0.0
    for low, high in pairwise(edges):
        ends = np.array([low, np.clip(centre, low, high), high])
        areas = total.curve(high, grid).slipped(ends, power, centre)
        found += abs(np.diff(areas)).sum()
    return found


def continued(total: HasCurve, tops: Sequence[float], grid: Grid) -> Curve:
    """One curve from those with these rising tops, each where none finer reaches."""
    curve = total.curve(tops[0], grid)
    for edge, top in pairwise(tops):
        curve = curve.continued(edge, total.curve(top, grid))
    return curve


def stages(start: float, first: float, end: float) -> list[float]:
    """Edges from `start` to `end` for `integral`. The second is near `first`."""
    count = max(int(np.ceil(np.log(end / first) / np.log(STAGE))), 0) if 0 < first < end else 0
    return [start, *(e for e in end / float(STAGE) ** np.arange(count, -1, -1) if e > start)]


class Parts(NamedTuple):
    """A total's chances in the first row, and then E[Z_i; Z = x] for each of its cells."""

    atoms: Atoms
    means: Floats  # of each row
    axis: Axis | None = None  # none if the atoms are all that there is
    masses: Floats = np.empty(0)  # on the axis
    start: float = 0.0  # is added to the axis
    clear: bool = True  # whether the masses are without the atoms

    def around(self, x: float, on_atom: bool) -> tuple[Floats, Floats]:
        """Each row's mass or density at x, and what it has beyond."""
        values, table, _ = self.atoms
        here = table[:, abs(values - x) <= ON_ATOM * x].sum(axis=1)
        beyond = self.means - table[:, values <= x * (1 + ON_ATOM)].sum(axis=1) * self.clear
        if self.axis is None:
            return here, beyond
        width, (point, part) = self.axis.width, divmod((x - self.start) / self.axis.step, 1)
        end = int(point) - self.axis.first + self.axis.lead + width // 2 + 1
        near = self.masses[:, end - width - 1 : end]
        upto = self.masses[:, : end - width - 1].sum(axis=1, keepdims=True) + near.cumsum(axis=1)
        density = near[:, 1:] @ weights_at(np.array(part), width)
        return here if on_atom else density, beyond - upto @ tail_weights(part, width)


def shares(
    total: HasCurve,
    parts_on: Callable[[float, Grid], Parts],
    count: int,
    found: Outcome,
    whole: float,
    alpha: float | None,
) -> Outcome:
    """Each of `count` cells' mean at the quantile that was `found`, or above its level `alpha`.

    They add up to `whole`, and have one error.
    """
    x = float(found.value)
    tolerance = total.tolerance

    @cache
    def parts_at(grid: Grid) -> Parts:
        return parts_on(total.reach(x, grid), grid)

    def stairs(grid: Grid, on_atom: bool) -> Array:
        """How far steps that the grid blurs may move x. Across one, the cells' shares change."""
        curve = total.curve(total.reach(x, grid), grid)
        if on_atom:  # the years at x that are not listed may have any shares
            mass = curve.at(x, inclusive=True) - curve.at(x)
            return x * np.nan_to_num(2 * np.interp(x, curve.x, curve.bias) / abs(mass)).clip(max=1)
        return moved_by(curve, curve.bias)

    def moved_by(curve: Curve, bias: Floats) -> Array:
        only_bias = curve._replace(doubt=0 * curve.doubt, bias=bias, noise=0.0)
        return only_bias.quantile(curve.at(np.array([x])), 0.0)[2][0]

    def attempt(on_atom: bool, grids: Sequence[Grid]) -> Outcome:
        def read(grid: Grid) -> Array:
            at, beyond = parts_at(grid).around(x, on_atom)
            if alpha is None:
                return at[1:] / at[0]
            # The worst years are those beyond x, and as many of those at x as it takes.
            mix = np.nan_to_num(x * at[1:].clip(0) / at[1:].clip(0).sum())
            return (beyond[1:] + (1 - alpha - beyond[0]) * mix) / (1 - alpha)

        def doubt(grid: Grid) -> Array:
            noise = (parts_at(grid).atoms.noise + QUADRATURE[grid.windows] / 100) * x
            # What the parts lack of the whole may be missing from any one of them.
            lacking = max(abs(read(grid).sum() - whole) - found.error, 0.0) * (alpha is None)
            return noise / (1 - (alpha or 0)) + lacking + stairs(grid, on_atom)

        def fence(parts: Array, error: Array) -> Array:
            return fences.adding_up(parts, error.clip(max=ROUGH * whole), whole, tolerance) & (
                error >= 0
            )

        most = tolerance * whole
        return settled(
            thrice(read, doubt), lambda _: most, fence, grids, "contribution", (count,), 0.1
        )

    rare = alpha is not None and 1 - alpha < _RARE_EXCESS
    grids = with_windows(total, FOR_RARE_TAIL * bool(rare))
    grids = [grid for i, grid in enumerate(grids) if i < 3 or grid.points * count <= _MOST_PARTS]
    on_atom = bool(found.error <= 2 * _ATOM_ERROR * x)
    if not on_atom and found.method == "fft":  # near a jump's end, an atom has an error too
        curve = total.curve(total.reach(x, grids[0]), grids[0])
        on_atom = bool(curve.at(x, inclusive=True) - curve.at(x) > _CLEAR_JUMP)
    parts, note = attempt(on_atom, grids), ""
    if on_atom and np.isnan(parts.value).any():
        parts, note = attempt(False, grids[:-1]), _AVERAGED * (alpha is None)
    elif not on_atom and alpha is None and tolerance > LIMIT:
        # So loose a tolerance lets whole steps pass, and the next step may have other shares.
        curve = total.curve(total.reach(x, grids[1]), grids[1])
        note = _AVERAGED * bool(
            moved_by(curve, (curve.bias - curve.slip).clip(0)) > tolerance * x / 10
        )
    value, problems = parts.value.clip(0), [*parts.problems.values(), note]
    parts = Outcome(value * (whole / value.sum()), np.max(parts.error), "fft", {})
    return parts._replace(problems={0: problems[0]} if problems[0] else {})


_AVERAGED = (
    "the total moves in steps that are finer than its lattice, so these contributions are averaged "
    "over the totals close to the quantile"
)
