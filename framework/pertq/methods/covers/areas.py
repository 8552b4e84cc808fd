"""The mean loss to layers of a total: the area under its tail between two amounts."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Protocol, runtime_checkable

import numpy as np

from pertq.methods import fences
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.covers.layer import LayerTotal
from pertq.methods.covers.remote import FAR, split_at
from pertq.methods.curves.axis import DAMPING
from pertq.methods.curves.drawn import drawn
from pertq.methods.curves.refining import Grid, settled
from pertq.methods.curves.tabulated import Tabulated, integral, stages
from pertq.methods.outcome import ROUGH, Outcome, exact, gather
from pertq.methods.total import NO_EXCESS, CompoundSum, Total, limited_mean, mean
from pertq.methods.weighted import combined
from pertq.numerics.arrays import Array, Floats, choose, pick

_GOAL, _TOLERANCE = 1e-7, 1e-5  # relative errors: the aim, and the most that stands
_SIMULATED = 1e-2  # the tolerance under a copula
_FLOOR = 1e-5  # an area's digits are not sought below this part of its greatest possible value
_FOR_TABLES = [(Grid(2**10), 1e-6), (Grid(2**12), 1e-6), (Grid(2**14), _TOLERANCE)]  # steps a limit


@runtime_checkable
class Layered(Protocol):
    """A total with its own way to the area between two finite amounts, for one model."""

    def layer_mean(self, low: float, high: float) -> Outcome: ...


def areas(total: Total, edges: Sequence[Array], like: Array) -> list[Outcome]:
    """One between each two of these rising edges. `like` has a value for each row.

    One that misses its limit has a warning however rough it is, so their sum is to be `judged`.
    """
    points = np.empty((len(edges), np.size(like)))  # a line for each edge, a column for each row
    for line, edge in zip(points, edges, strict=True):
        line[:] = edge
    if isinstance(total, LayerTotal):
        parts = _of_layer(total, points)
    else:
        parts = _off_its_curves(total, points) or _by_differences(total, points)
    # What is under its own error is rounding, but a simulation's estimate stands.
    rounded = isinstance(total, CompoundSum) or not drawn(total.take(0)).is_simulated()
    parts = [p._replace(value=np.where(p.value < rounded * p.error, 0.0, p.value)) for p in parts]
    return parts if np.ndim(like) else [_rows(part, 0) for part in parts]


def _of_layer(total: LayerTotal, points: Floats) -> list[Outcome]:
    """Each row by the quickest way that meets the goal."""
    values, errors = total.quick_areas(points)
    empty = points[1:] == points[:-1]
    values, errors = np.where(empty, 0.0, values), np.where(empty, 0.0, errors)
    widths = np.where(points[1:] < np.inf, points[1:] - points[:-1], points[:-1])
    good = (errors <= _GOAL * (values + _FLOOR * widths)) & (errors < np.inf)
    good &= total.within_fences(points, values, errors)
    rows = np.flatnonzero(~(good | empty).all(axis=0))
    if len(rows) and total.has_tables():
        for row in rows.tolist():
            if found := _on_lattices(total.take(row), points[:, row], widths[:, row]):
                values[:, row], errors[:, row], rows = found.value, found.error, rows[rows != row]
    parts = [Outcome(*pair, "fft", {}) for pair in zip(values, errors, strict=True)]
    if not len(rows):
        return parts
    pairs = zip(parts, _by_differences(total.take(rows), points[:, rows]), strict=True)
    return [gather(points.shape[1], [(slice(None), a), (rows, b)]) for a, b in pairs]


def _on_lattices(total: LayerTotal, edges: Floats, widths: Floats) -> Outcome | None:
    """For one layer on an event table, where a lattice serves all the edges at once."""
    if not total.suits_lattices(edges):
        return None
    wrapped = np.exp(-DAMPING) * -np.expm1(total.cells.log_none_above(np.float64(0)))

    def fence(area: Array, error: Array) -> Array:
        inside, whole = (edges > 0) & (edges < np.inf), np.minimum(edges, total.cells.mean())
        least, most = (
            np.where(inside, bound, whole)
            for bound in fences.limited_mean_range(total.cells, np.where(inside, edges, 1.0))
        )
        dust = _GOAL * most[:-1]
        return fences.within(area, error, least[1:] - most[:-1], most[1:] - least[:-1], dust)

    found = settled(
        lambda grid: np.diff(total.limited_means(edges, grid.line)),
        lambda _: 1e-13 * widths.sum() + wrapped * widths,
        lambda area: abs(area) + _FLOOR * widths,
        fence,
        _FOR_TABLES,
        "mean loss to the layer",
    )
    return None if found.problems else found


def _off_its_curves(total: Total, points: Floats) -> list[Outcome] | None:
    """For a total that only has curves, whose stop-losses would each take many of them."""
    if not isinstance(total, Tabulated) or total.shape or total.is_far(points.max(initial=0)):
        return None
    parts = [each_row(_integrated, total, low, high) for low, high in pairwise(points)]
    rough = (part.troubled() & ~(part.error <= ROUGH * part.value) for part in parts)
    return None if any(map(np.any, rough)) else parts


def _by_differences(total: Total, points: Floats) -> list[Outcome]:
    """Differences of stop-losses or, under an infinite mean, of limited means."""
    if total.shape:
        x, back = points.ravel(), np.arange(points.size)
        many = total.take(back % points.shape[1])
    else:
        (x, back), many = np.unique(points.ravel(), return_inverse=True), total
    means = mean(many, np.zeros(len(x)))
    # Under a finite mean, the stop-loss has the digits of a remote layer.
    finite, inside = means.value < np.inf, (x > 0) & (x < np.inf)
    ends = np.where(finite, np.where(x > 0, 0.0, means.value), np.where(x > 0, -means.value, 0.0))
    found = means._replace(value=ends, error=means.error * (x == 0))
    found = where_needed(inside & finite, found, lambda z, x: z.stop_loss(x), many, x)
    blurred = inside & finite & (x > FAR * means.value) & ~(found.error <= _GOAL * found.value)
    for row in np.flatnonzero(blurred).tolist():
        if (remote := split_at(many.take(row), x[row])) and not found.error[row] < remote.slip:
            found.value[row], found.error[row] = remote.over.cells.mean(), remote.slip
            found.problems.pop(row, None)
    found = where_needed(
        inside & ~finite, found, lambda z, x: combined([(-1.0, limited_mean(z, x))]), many, x
    )
    at = [_rows(found, rows) for rows in back.reshape(points.shape)]
    return [
        _checked(total, combined([(1.0 * (low < high), a), (-1.0 * (low < high), b)]), low, high)
        for (a, b), (low, high) in zip(pairwise(at), pairwise(points), strict=True)
    ]


def _rows(outcome: Outcome, rows: Array) -> Outcome:
    numbered = enumerate(np.ravel(rows).tolist()) if outcome.problems else ()
    problems = {i: outcome.problems[row] for i, row in numbered if row in outcome.problems}
    return Outcome(outcome.value[rows], outcome.error[rows], pick(outcome.method, rows), problems)


def _tolerance(total: Total) -> float:
    if isinstance(total, CompoundSum):
        return _TOLERANCE
    first = drawn(total.take(0))
    return _SIMULATED if first.is_simulated() else first.ladder()[-1][1]


def _size(total: Total, area: Array, low: Array, high: Array) -> Array:
    """What an area's error is relative to. Its digits are not sought where it is very rare."""
    of_low = max(_FLOOR, NO_EXCESS / _tolerance(total))  # as for a stop-loss
    return abs(area) + choose(low < high, np.minimum(_FLOOR * (high - low), of_low * low), 0.0)


def judged(total: Total, area: Outcome, low: Array, high: Array, more: Array = 0.0) -> Outcome:
    """A weighted sum of areas between these amounts, which is part of an answer `more` larger."""
    if not area.problems or drawn(total.take(0)).is_simulated():
        return area
    size = choose(area.troubled(), _size(total, area.value, low, high) + more, np.inf)
    return area.judged(size, _tolerance(total), "mean loss to the layer")


def _checked(total: Total, area: Outcome, low: Floats, high: Floats) -> Outcome:
    """A thin layer is a small difference of large numbers; then the tail itself is integrated."""
    again = ~(area.error <= _tolerance(total) * _size(total, area.value, low, high))
    again = (again | np.isnan(area.value)) & (high < np.inf)
    if not again.any() or (drawn(total.take(0)).is_simulated() and not isinstance(total, Layered)):
        return area
    integrated = where_needed(again, area, partial(each_row, _integrated), total, low, high)
    worse = ~np.isnan(area.value) & (np.isnan(integrated.value) | (area.error < integrated.error))
    rows = np.flatnonzero(worse & again)
    kept = _rows(area, rows).doubted(True)
    return gather(len(low), [(slice(None), integrated), (rows, kept)])


def _integrated(total: Total, low: float, high: float) -> Outcome:
    if not low < high:
        return exact(np.float64(0), "exact")
    if isinstance(total, Layered):
        return total.layer_mean(low, high)
    curves = drawn(total)
    usual = curves.rough(0.999) or high
    floor = _FLOOR * min(high - low, max(low, usual))
    if low > usual and (most := total.tail_bound(low, True) * (high - low)) <= _GOAL * floor:
        return Outcome(np.float64(0), most, "exact", {})
    edges = stages(low, 4 * max(low, usual), high)
    return settled(
        lambda grid: integral(curves, edges, grid),
        lambda _: 1e-14 * (high - low),
        lambda value: abs(value) + floor,
        fences.area(total.tail_bound, low, high, mean(total, np.float64(0))),
        curves.ladder(),
        "mean loss to the layer",
        judge=False,
    )
