"""The mean loss to layers of a total: the area under its tail between two amounts."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from pertq.methods.accuracy import AIM, LIMIT, NO_EXCESS, ROUGH
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.outcome import Outcome, combined, gather
from pertq.methods.total import Total, limited_mean, mean
from pertq.methods.totals.remote import FAR, split_at
from pertq.numerics.arrays import Array, Floats, choose

_LOW = 0.1  # of the mean


def areas(total: Total, edges: Sequence[Array], like: Array, alpha: Array = None) -> list[Outcome]:
    """One between each two of these rising edges. `like` has a value for each row.

    One that misses its limit has a warning however rough it is, so their sum is to be `judged`.
    For a shortfall at a high level `alpha`, they need more digits than usual.
    """
    points = np.empty((len(edges), np.size(like)))  # a line for each edge, a column for each row
    for line, edge in zip(points, edges, strict=True):
        line[:] = edge
    parts = _off_its_curves(total, points) or _by_differences(total, points, alpha)
    if not total.is_simulated():  # what is under its own error is rounding
        parts = [p._replace(value=np.where(p.value < p.error, 0.0, p.value)) for p in parts]
    return parts if np.ndim(like) else [part.take(0) for part in parts]


def _integrated(total: Total, low: float, high: float) -> Outcome:
    return total.layer_mean(low, high) if low < high else Outcome(0 * low, 0 * low, "exact", {})


def _off_its_curves(total: Total, points: Floats) -> list[Outcome] | None:
    """For a total that only has curves, whose stop-losses would each take many of them."""
    if not total.only_curves or total.shape or total.is_far(points.max(initial=0)):
        return None
    parts = [each_row(_integrated, total, low, high) for low, high in pairwise(points)]
    rough = (part.troubled() & ~(part.error <= ROUGH * part.value) for part in parts)
    return None if any(map(np.any, rough)) else parts


def _by_differences(total: Total, points: Floats, alpha: Array) -> list[Outcome]:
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
    level = None if alpha is None or 1 - np.max(alpha) >= NO_EXCESS / LIMIT else np.max(alpha)
    # Far below the mean it is the other way round.
    low = (x[inside].max(initial=0) < _LOW * means.value) & finite
    found = where_needed(inside & finite & ~low, found, lambda z, x: z.stop_loss(x, level), many, x)
    blurred = inside & finite & (x > FAR * means.value) & ~(found.error <= AIM * found.value)
    for row in np.flatnonzero(blurred).tolist():
        if (remote := split_at(many.take(row), x[row])) and not found.error[
            row
        ] < remote.single_loss_error:
            found.value[row], found.error[row] = remote.over.cells.mean(), remote.single_loss_error
            found.problems.pop(row, None)
    found = where_needed(
        inside & (low | ~finite),
        found,
        _less_limited_mean,
        many,
        x,
        np.where(low, means.value, 0.0),
    )
    at = [found.take(rows) for rows in back.reshape(points.shape)]
    return [
        _checked(total, combined([(1.0 * (low < high), a), (-1.0 * (low < high), b)]), low, high)
        for (a, b), (low, high) in zip(pairwise(at), pairwise(points), strict=True)
    ]


def _less_limited_mean(total: Total, x: Array, mean: Array) -> Outcome:
    found = limited_mean(total, x)
    return found._replace(value=mean - found.value)


def judged(total: Total, area: Outcome, low: Array, high: Array, more: Array = 0.0) -> Outcome:
    """A weighted sum of areas between these amounts, which is part of an answer `more` larger."""
    if not area.problems or total.is_simulated():
        return area
    size = choose(area.troubled(), total.area_size(low, high, more)(area.value), np.inf)
    return area.judged(size, total.tolerance, "mean loss to the layer")


def _checked(total: Total, area: Outcome, low: Floats, high: Floats) -> Outcome:
    """A thin layer is a small difference of large numbers; then the tail itself is integrated."""
    again = ~(area.error <= total.tolerance * total.area_size(low, high, 0.0)(area.value))
    if not (again := (again | np.isnan(area.value)) & (high < np.inf)).any():
        return area
    integrated = where_needed(again, area, partial(each_row, _integrated), total, low, high)
    worse = ~np.isnan(area.value) & (np.isnan(integrated.value) | (area.error < integrated.error))
    rows = np.flatnonzero(worse & again)
    return gather(len(low), [(slice(None), integrated), (rows, area.take(rows).doubted(True))])
