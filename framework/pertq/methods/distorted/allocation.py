"""The natural allocation of a price: each cell's mean of Z_i min(1, a / Z) under the distorted law.

On a lattice that is the sum of E[Z_i; Z = x] min(1, a / x) g'(P(Z > x)) over its points. Far out,
the cells share the price as they share the chance of one loss of that size.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pertq.methods import fences, trace
from pertq.methods.accuracy import ON_ATOM, ROUGH
from pertq.methods.distorted.area import Survey, area_along, single_of, survey_of
from pertq.methods.distorted.far import FarTails
from pertq.methods.distorted.weights import Weights
from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.read import HasCurve, Parts
from pertq.methods.lattice.refine import extrapolated, settled
from pertq.methods.outcome import Outcome
from pertq.numerics.arrays import HUGE, TINY, Array, Floats, Indices

_LOOSER, _LOOSEST = 10, 3e-3  # a part's limit, in times that of the price; and at most
_WINDOWS = np.array([1e2, 10, 1])  # in times the least tail: the last two windows of the curves
_STEPS = np.concatenate([np.arange(0, 20, 0.05), np.arange(20, 1400, 0.5)])  # in log x, far out


class Cells(NamedTuple):
    number: int
    parts: Callable[[float, Grid], Parts]
    far_tails: Callable[[Floats], Floats]  # a row for each cell


def _mean_slopes(curve: Curve, weights: Weights, points: Floats, listed: Floats) -> Floats:
    """Of g, over the years within half a step of each point that are on no `listed` atom."""
    middles = (points[1:] + points[:-1]) / 2
    cuts = np.concatenate([middles, curve.quantile(weights.kinks)[0]])
    curve = curve.with_nodes(np.sort(cuts[(cuts > curve.x[0]) & (cuts < curve.x[-1])]))
    masses, widths, ends = abs(np.diff(curve.tail)) + TINY, np.diff(curve.x), curve.x[1:]
    first, last = (listed.searchsorted(ends * (1 + side * ON_ATOM)) for side in (-1, 1))
    masses[(last > first) & (widths <= ON_ATOM * ends)] = 0.0
    places = middles.searchsorted(ends - widths / 2)
    slopes = weights.slope(curve.tail[:-1], curve.tail[1:])
    whole, weighted = (np.bincount(places, own, len(points)) for own in (masses, masses * slopes))
    seen = np.flatnonzero(whole)
    return np.interp(np.arange(len(points)), seen, weighted[seen] / whole[seen])


def _upto(curve: Curve, parts: Parts, weights: Weights, assets: float, ends: Floats) -> Array:
    """Each cell's part, in a row, from the years between each two of these amounts."""
    values, table, _ = parts.atoms
    edges, found = ends * (1 + ON_ATOM), np.zeros((len(table) - 1, len(ends) - 1))
    if parts.clear or parts.axis is None:
        own = weights.slope(curve.at(values, inclusive=True), curve.at(values))
        own *= np.fmin(assets / values, 1.0)
        found += (table[1:] * own) @ (
            edges.searchsorted(values)[:, None] == np.arange(1, len(ends))
        )
    if (axis := parts.axis) is None:
        return found
    points = parts.start + axis.step * (axis.first + axis.indices())
    own = _mean_slopes(curve, weights, points, values if parts.clear else np.empty(0))
    own *= np.fmin(assets / points.clip(TINY), 1.0)
    below = ((ends[:, None] - points) / axis.step + 0.5).clip(0, 1)
    return found + (parts.masses[1:] * own) @ np.diff(below, axis=0).T


class _Allocation(NamedTuple):
    survey: Survey
    cells: Cells
    weights: Weights
    assets: float
    whole: Outcome

    def between(self, ends: Floats, grid: Grid) -> tuple[Array, Array]:
        """Each cell's part between each two amounts, and its doubt.

        The curve knows their sum better than the points do, where g is steep within a step.
        """
        total, found = self.survey.total, np.zeros((self.cells.number, len(ends) - 1))
        doubt = np.zeros(self.cells.number)
        for k, (low, high, top) in enumerate(self.survey.spans):
            if high > ends[0] and low <= ends[-1]:
                own = ends.clip(low if k else -np.inf, high if high < total.ceiling() else np.inf)
                curve, parts = total.curve(top, grid), self.cells.parts(top, grid)
                rough = _upto(curve, parts, self.weights, self.assets, own)
                wholes, shares = self._wholes(curve, own.clip(0, high)), _shares(rough)
                found += shares * wholes
                doubt += 2 * np.minimum(shares, 1 - shares) @ abs(wholes - rough.sum(axis=0))
        return found, doubt

    def _wholes(self, curve: Curve, ends: Floats) -> Array:
        """The mean of min(Z, assets) between each two amounts, under the distorted law."""
        capped = ends.clip(max=self.assets)
        beyond = capped * self.weights(curve.at(ends))
        upto = area_along(curve, self.weights, capped, doubt=False)[0] - beyond
        return np.diff(upto).clip(0)

    def _extrapolated(self, ends: Floats, grid: Grid) -> tuple[Array, Array, Array]:
        """The finest grid's parts up to each of these amounts; their sums, and those' errors."""
        found = [self.between(np.append(-np.inf, ends), own) for own in grid.levels()]
        return found[0][0], *extrapolated([own.sum(axis=1) for own, _ in found], found[0][1])

    def read(self, grid: Grid, rows: Indices) -> tuple[Array, Array]:
        survey, whole = self.survey, self.whole.value
        if survey.covers(survey.total.ceiling()):
            _, value, error = self._extrapolated(np.array([np.inf]), grid)
        else:
            value, error = self._with_far_tail(grid)
        # What the parts lack of the whole may be missing from any one of them.
        return value[rows], error[rows] + max(abs(value.sum() - whole) - self.whole.error, 0.0)

    def _with_far_tail(self, grid: Grid) -> tuple[Array, Array]:
        survey, weights = self.survey, self.weights
        x = survey.amounts(np.minimum(survey.least(grid) * _WINDOWS, survey.first / 2), grid)
        found, value, error = self._extrapolated(x, grid)
        tails = survey.tails(x, grid)
        fit = FarTails.through(single_of(survey.total), survey.shift, x[1:], tails[1:])
        ceiling = survey.total.ceiling()
        beyond = min(x[-1], self.assets) * weights(tails[-1:])[0]
        beyond += fit.areas(weights, 0.0, max(min(self.assets, ceiling), x[-1]))[0][0]
        # On stairs a window may be empty, and then the years before it stand in.
        windows = np.maximum.accumulate(np.arange(3) * (found.clip(0).sum(axis=0) > 0))
        before, last = (_shares(found[:, k]) for k in windows[1:])
        # And after a high step, the next ones may belong to any cell.
        steep = (
            survey.tails(x[-1:], grid, inclusive=True)[0] > 2 * tails[-1]
            or windows[1] == windows[2]
        )
        drift = np.maximum(last, 1 - last) if steep else np.minimum(4 * abs(last - before), 1)
        shares, doubt = self._far_shares(fit, x, last, drift)
        trace.note("  the far tail from {:.4g} on: {:.4g} ± {:.2g}", x[-1], beyond, beyond * doubt)
        # What the price leaves is the closer figure, unless the two disagree, which must then show.
        left = self.whole.value - value.sum()
        beyond = left if abs(left - beyond) <= 0.1 * beyond else beyond
        return value + beyond * shares, error + beyond * doubt + error.sum() * shares

    def _far_shares(
        self, fit: FarTails, x: Floats, last: Floats, drift: Floats
    ) -> tuple[Array, Array]:
        """With their error. What no single loss explains keeps the `last` shares, but may drift."""
        shift = self.survey.shift
        steps = np.append(max(x[1] - shift, TINY), max(x[2] - shift, TINY) * np.exp(_STEPS))
        steps = steps[: max(steps.searchsorted(min(np.exp(fit.single.end), HUGE / 10)) + 1, 3)]
        drops = -np.diff(self.cells.far_tails(steps), axis=1)
        single = np.where(drops.sum(axis=0) > 0, drops / drops.sum(axis=0), last[:, None])
        tails, middles = (
            fit.at(shift + steps[1:])[0],
            shift + np.sqrt(steps[1:-1]) * np.sqrt(steps[2:]),
        )
        chances = self.weights(tails)
        masses = -np.diff(chances) * np.minimum(middles, self.assets)
        end = chances[-1] * min(shift + steps[-1], self.assets)
        if self.assets == np.inf:
            end += np.sum(fit.remainder(self.weights)[0])
        other = np.nan_to_num(1 - fit.one_loss(shift + steps[1:]) / tails, nan=1.0).clip(0, 1)
        masses = _shares(np.append(masses, end))
        alone = masses * (1 - other)
        single, first = np.column_stack([single[:, 1:], single[:, -1]]), single[:, 0]
        # The other losses of a year, which single losses leave out, count ever less.
        fading = alone @ (steps[1] / steps[1:])
        doubt = fading * abs(last - first) + (1 - alone.sum()) * drift
        return single @ alone + (1 - alone.sum()) * last, doubt


def _shares(parts: Floats) -> Floats:
    shares: Floats = (parts.clip(0) + TINY) / (parts.clip(0) + TINY).sum(axis=0)
    return shares


def allocation(
    total: HasCurve, cells: Cells, weights: Weights, assets: float, whole: Outcome
) -> Outcome:
    """The cells' parts of the `whole` price, with one error."""
    survey, limit = survey_of(total, total.ceiling()), min(_LOOSER * total.tolerance, _LOOSEST)
    price = whole.value

    def fence(parts: Array, error: Array) -> Array:
        return fences.adding_up(parts, error.clip(max=ROUGH * price), price, limit) & (error >= 0)

    read = _Allocation(survey, cells, weights, assets, whole).read
    found = settled(
        read, lambda _: limit * price, fence, survey.grids, "allocation", (cells.number,), 0.5
    )
    value, problems = found.value.clip(0), list(found.problems.values())[:1]
    verdict = Outcome(
        price + 0 * value.sum(), found.error.max() + whole.error, "fft", dict(enumerate(problems))
    )
    verdict = verdict.judged(price, limit, "allocation")
    return verdict._replace(value=value * (verdict.value / value.sum()))
