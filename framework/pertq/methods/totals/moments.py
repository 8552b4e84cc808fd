"""The variance and the third central moment of a total under annual terms."""

from collections.abc import Callable
from itertools import pairwise
from math import comb
from typing import Protocol, Self, cast

import numpy as np

from pertq.methods import fences
from pertq.methods.accuracy import LIMIT, UNSEEN
from pertq.methods.lattice.axis import DAMPING, Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.read import stages
from pertq.methods.lattice.refine import thrice
from pertq.methods.outcome import MOMENTS, OUT_OF_RANGE, Outcome, combined, exact, times
from pertq.methods.terms import Bend
from pertq.methods.total import Total, mean
from pertq.methods.totals.remote import moment_beyond, split_at
from pertq.numerics.arrays import Array, choose

_ZERO = np.float64(0)
_FLOOR = 1e-10  # of the total's usual range to the power: the absolute error of a moment
_SWINGS = 30  # a curve's noise changes its sign, so an integral keeps only this part of it
_ROUNDING = 1e-14  # of its whole range to the power
_NEGLIGIBLE = 1e-7  # a part of a moment that may be left out


class Simulated(Protocol):
    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        """E[of(Z)] for one model, and a bounded function that changes around the loss x.

        The error aimed at is a small part of the `size` of the answer.
        """


class UnderTerms(Total):
    """bend(inner), as far as the moments of one model need it."""

    inner: Total
    bend: Bend

    def without_last_bend(self, inner: Total) -> Self:
        raise NotImplementedError

    def inner_curve(self, reach: float, grid: Grid) -> Curve:
        raise NotImplementedError

    def bent(self, curve: Curve) -> Curve:
        raise NotImplementedError


def central_moment(total: UnderTerms, order: int) -> Outcome:
    """In the simplest way that the last bend allows."""
    knot, _, slope = (column[-1] for column in total.bend)
    if len(total.bend.starts) == 1 or knot < total.inner.floor():
        moment = total.inner.central_moment(_ZERO, order) if slope else exact(_ZERO, "exact")
        return combined([(slope**order, moment)])
    if unreached := _if_never_reached(total, order):
        return unreached
    if not (remote := _if_remote(total, order)):
        return _by_curves(total, order)
    usual = min(total.inner.rough(0.999), total.ceiling())
    size = abs(remote.value) + _FLOOR * usual**order / LIMIT
    if remote.error <= LIMIT * size:
        return remote
    found = _by_curves(total, order)
    better = found.error < remote.error and not np.isnan(found.value)
    return found if better else remote.judged(size, LIMIT, MOMENTS[order])


def _by_curves(total: UnderTerms, order: int) -> Outcome:
    """Up to the last bend. Beyond it, the inner total's own moments serve."""
    inner, (knot, height, slope) = total.inner, (column[-1] for column in total.bend)
    means = mean(total, _ZERO)
    if means.value == 0:
        return _if_unseen(total, means, order)
    if not means.value < np.inf:
        return means
    centre, straight, middle = np.float64(means.value), exact(_ZERO, "exact"), 0.0
    if slope and (end := _light_end(total, order)):
        # A curve's rounding would swamp a small difference from the inner total's moment.
        knot, height, slope = end, total.bend.at(end), _ZERO
    if slope:
        # Z has this mean where the last stretch, drawn on backwards, has the value `centre`.
        middle = knot + (centre - height) / slope
        straight = _moment_about(total.inner, middle, order)
        if not straight.value < np.inf:
            return straight
    if max(centre, height, knot) ** order == np.inf:
        return means.failing(True, OUT_OF_RANGE)
    spread = central_moment(total, 2).value ** 1.5 if order == 3 else 0.0
    known = combined([(slope**order, straight)])
    if inner.is_simulated():

        def rest(z: Array) -> Array:
            z = np.minimum(z, knot)  # beyond it the difference stays the same
            return (total.bend.at(z) - centre) ** order - (slope * (z - middle)) ** order

        def size(value: float) -> float:
            return float(abs(known.value + value) + spread)

        found = cast(Simulated, total.inner).average(rest, knot, size, MOMENTS[order])
        found = combined([(1.0, known), (1.0, found)])
        return found.failing(order == 2 and found.value < 0, _too_rare(order))
    edges = stages(0.0, 8 * inner.rough(0.9), float(knot))

    def read(grid: Grid) -> Array:
        value = known.value if slope else (height - centre) ** order
        for ends in map(np.array, pairwise(edges)):
            bent = total.bent(curve := total.inner_curve(ends[1], grid))
            value += np.diff(bent.integral(total.bend.at(ends), order, centre, less=1))[0]
            value -= slope**order * np.diff(curve.integral(ends, order, middle, less=1))[0]
        return value

    least = inner.floor()
    scale = max(height - total.bend.at(np.float64(least)), slope * (knot - least))
    usual = min(scale, (inner.rough(0.999) or np.inf) - least)
    # The moment is about a centre that is itself a little off, and the years past the knot wrap.
    doubt = means.error**2 if order == 2 else 3 * means.error * spread ** (2 / 3)
    doubt += known.error + _ROUNDING * scale**order
    far = total.inner.tail_bound(2 * knot - least, True)
    floor = (_FLOOR * usual**order + (_FLOOR * centre**2) ** (order / 2)) / inner.tolerance

    def blur(grid: Grid) -> Array:
        noise = total.inner_curve(edges[-1], grid).noise / _SWINGS
        return doubt + (noise + np.exp(-DAMPING[grid.windows]) * far) * scale**order

    found = total.refined(
        thrice(read, blur),
        lambda value: abs(value) + spread + floor,
        fences.spread(order, 0.0, _most_deviation(total, means)),
        MOMENTS[order],
    )
    unseen = (found.value if order == 2 else abs(found.value)) < found.error
    return found._replace(value=choose(unseen, 0.0, found.value))


def _too_rare(order: int) -> str:
    return f"the {MOMENTS[order]} could not be verified: it lies in years too rare to resolve"


def _if_unseen(total: UnderTerms, means: Outcome, order: int) -> Outcome:
    """For a total that is above 0 too seldom for its mean to show. A heavy tail may still count."""
    knot, height, slope = (column[-1] for column in total.bend)
    if slope and (whole := total.inner.central_moment(_ZERO, order)).value == np.inf:
        return whole
    found = means._replace(error=means.error * (height or knot) ** (order - 1), method="fft")
    usual = min(mean(total.inner, _ZERO).value, knot)
    hidden = moment_beyond(total, _NEGLIGIBLE * knot, order) / 4**order  # at least
    return found.failing(hidden > _FLOOR * usual**order, _too_rare(order))


def _most_deviation(total: UnderTerms, means: Outcome) -> float:
    """No slope exceeds 1, so terms narrow the spread; and a limit does so further."""
    if (top := total.ceiling()) < np.inf:
        return float(((means.value + means.error) * (top - means.value + means.error)) ** 0.5)
    variance = total.inner.central_moment(_ZERO, 2)
    return float((variance.value + variance.error) ** 0.5)


def _if_never_reached(total: UnderTerms, order: int) -> Outcome | None:
    """For a last bend that is passed too seldom to matter, where a curve has only rounding."""
    inner, knot = total.inner, total.bend.starts[-1]
    if not (
        inner.tail_bound(knot, True) < UNSEEN if inner.is_simulated() else inner.stays_under(knot)
    ):
        return None
    found = central_moment(total.without_last_bend(total.inner), order)
    beyond = moment_beyond(total.inner, knot, order)
    negligible = beyond <= _NEGLIGIBLE * abs(found.value) < np.inf or beyond == 0
    return found._replace(error=found.error + beyond) if negligible else None


def _if_remote(total: UnderTerms, order: int) -> Outcome | None:
    """For a last bend far above all usual totals, which one huge loss may reach."""
    knot, height, slope = (column[-1] for column in total.bend)
    if not (remote := split_at(total.inner, knot)):
        return None
    under, over, misplaced = remote
    near = central_moment(total.without_last_bend(under), order)
    found = combined([(1.0, near), (slope**order, over.central_moment(_ZERO, order))])
    if not found.value < np.inf:
        return found if found.value == np.inf else None
    error = found.error + order * knot ** (order - 1) * misplaced
    if slope:  # products of the two parts are left out as well
        lower = mean(over, _ZERO) if order == 2 else over.central_moment(_ZERO, 2)
        error += order * height * (lower.value + (order - 2) * height * mean(over, _ZERO).value)
    return found._replace(error=error, method="fft")


def _light_end(total: UnderTerms, order: int) -> Array:
    """An amount close to the usual totals beyond which nothing counts, or None."""
    inner = total.inner
    if inner.is_simulated():
        return None
    least = inner.floor()
    width = inner.rough(1 - 1e-6) - least
    end = np.float64(max(least + 3 * width, total.bend.starts[-1]))
    light = moment_beyond(total.inner, end, order) <= _ROUNDING * width**order
    return end if light and end <= least + 10 * width and inner.stays_under(end) else None


def _moment_about(total: Total, centre: float, order: int) -> Outcome:
    """E[(Z - centre)^order]."""
    offset = mean(total, _ZERO).value - centre
    central = [
        (comb(order, k) * offset ** (order - k), total.central_moment(_ZERO, k))
        for k in range(order, 1, -1)
    ]
    if central[0][1].value == np.inf:
        return central[0][1]
    return combined([(times(offset, offset ** (order - 1)), exact(_ZERO + 1, "exact")), *central])
