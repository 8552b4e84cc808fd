"""Fences: facts about an answer that are known without the method that gave it.

Grids that share a bias agree with one another, so a method's own estimate of its error is not
enough. Every total bounds its tail by other means, and each question's fences follow from that.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from pertq.distributions.pieces.composition import ROUGHLY
from pertq.methods.cells import Cells
from pertq.methods.outcome import Outcome, times
from pertq.numerics.arrays import HUGE, TINY, Array, choose

BROKEN = "every attempt contradicts a bound that the answer must obey"

# (x, upper) -> at least P(Z >= x) if `upper`, and otherwise at most P(Z > x).
TailBound: TypeAlias = Callable[[Array, bool], Array]
# (value, error) -> whether each answer is within its fences.
Fence: TypeAlias = Callable[[Array, Array], Array]

_ERRORS = 3.0  # an error is only an estimate, so an answer may be this many outside a fence
_BESIDE = 1e-9  # relative: a bound is taken this far to the safe side of an atom
_DIGITS = 1e-6  # the relative accuracy of a bound, which rests on a plugin's moments
_DUST = 1e-10  # a chance that is only rounding
_PIECES = 8  # steps that bound an area


def within(value: Array, error: Array, least: Array, most: Array, dust: Array = 0.0) -> Array:
    """A bound that is NaN is unknown, and rules nothing out."""
    slack = _ERRORS * error + _DIGITS * abs(value) + dust
    return ~((value + slack < least) | (value - slack > most))


def quantile(bound: TailBound, alpha: Array, value: Array, error: Array) -> Array:
    """The tail must not be above 1 - alpha just past the quantile, nor below it just before."""
    reach = np.nan_to_num(_ERRORS * error + _DIGITS * value, nan=HUGE, posinf=HUGE)
    x = np.nan_to_num(value, posinf=HUGE)
    return within(1 - alpha, 0.0, bound(x + reach, False), bound(x - reach, True), _DUST)


def tail(bound: TailBound, x: Array, value: Array, error: Array) -> Array:
    return within(value, error, bound(x, False), bound(x, True), _DUST)


def area(bound: TailBound, low: float, high: Array, mean: Outcome) -> Fence:
    """For the tail's integral from `low` to each `high`: steps under and over it, and the mean."""

    def fence(value: Array, error: Array) -> Array:
        ends = np.where(high < np.inf, high, 2 * low)
        x = np.union1d(np.linspace(low, np.max(ends), _PIECES + 1), ends)
        least, most = (
            np.append(0.0, (np.diff(x) * (bound(at, upper) + dust)).cumsum())[x.searchsorted(ends)]
            for at, upper, dust in ((x[1:], False, -_DUST), (x[:-1], True, _DUST))
        )
        slack = _ERRORS * mean.error + _DUST * mean.value
        least = np.where(high < np.inf, least, np.fmax(least, mean.value - slack - low))
        most = np.fmin(np.where(high < np.inf, most, np.inf), mean.value + slack)
        return within(value, error, least, most)

    return fence


def distorted(bound: TailBound, g: Callable[[Array], Array], x: Array, end: float) -> Fence:
    """For parts that add up to the area under g(tail) from the first of these amounts to `end`."""

    def fence(parts: Array, error: Array) -> Array:
        least = np.diff(x) @ g(bound(x[1:], False) - _DUST)
        most = np.diff(x) @ g(bound(x[:-1], True) + _DUST) if x[-1] >= end else np.inf
        return within(np.sum(parts), np.sum(error), least, most) & (error >= 0)

    return fence


def spread(order: int, least: float, most: float) -> Fence:
    """For a central moment, given bounds on the standard deviation. They limit only a variance."""
    bounds = (max(least, 0.0) ** 2, most * most) if order == 2 else (-np.inf, np.inf)
    return lambda value, error: within(value, error, *bounds)


def adding_up(parts: Array, error: Array, whole: Array, tolerance: float) -> Array:
    """Contributions must add up to the whole, which has that tolerance, before they are scaled."""
    return within(np.sum(parts), np.sum(error), whole, whole, _ERRORS * tolerance * whole)


def capped_moments(cells: Cells, x: Array, digits: float = ROUGHLY) -> tuple[Array, Array, Array]:
    """With each loss capped at x > 0, and in units of x: the total's mean and variance, and
    1 - E[prod (1 - L / x)], which is a lower bound on E[min(Z / x, 1)]."""
    stacks, firsts, means, extras = cells.stacks, [], [], []
    variance: Array = 0.0
    for cell in stacks:
        at = cell.spread(x)
        beyond = cell.sev.sf(at)
        first, second = (
            m + beyond for m in cell.sev.composition().partial_moments(at, at, 2, digits)
        )
        count, spread = cell.freq.mean(), cell.freq.variance()
        firsts.append(np.minimum(first, 1.0))
        means.append(cell.total(times(count, first)))
        extras.append(cell.total(times(spread - count, first * first)))
        variance = variance + cell.total(times(count, second)) * (1 + _DIGITS) + extras[-1]
    for shared, own in cells.groups(stacks):
        if shared:
            variance += shared * (sum(means[i] for i in own) ** 2 + sum(extras[i] for i in own))
    mean = sum(means)
    return mean, variance + (_DIGITS * mean) ** 2, -np.expm1(cells.log_pgf(stacks, firsts).real)


def largest_tail(cells: Cells, x: Array, upper: bool) -> Array:
    """The `TailBound` of the largest loss."""
    at = x * (1 - _BESIDE if upper else 1 + _BESIDE)
    return -np.expm1(cells.log_none_above(at, inclusive=upper))


def compound_tail(cells: Cells, x: Array, upper: bool) -> Array:
    """The `TailBound` of a sum of losses, from its largest loss and Cantelli's inequality.

    Capping each loss at x leaves a total that reaches x just as often, and that has a variance.
    """
    ordinary = (x > TINY) & (x < HUGE)
    mean, variance, _ = capped_moments(cells, choose(ordinary, x, 1.0))
    across = variance / (variance + (mean - 1) ** 2)  # the most that lies across x from the mean
    if upper:
        return choose(ordinary & (mean < 1), np.fmin(across, 1.0), 1.0 * (x < np.inf))
    return np.fmax(largest_tail(cells, x, False), choose(ordinary & (mean > 1), 1 - across, 0.0))


def limited_mean_range(cells: Cells, x: Array, digits: float = ROUGHLY) -> tuple[Array, Array]:
    """Bounds on E[min(Z, x)] for a sum of losses.

    Above lies the mean of the capped losses. Below lie the product bound, which meets it
    far out, and Scarf's bound from the variance.
    """
    mean, variance, product = capped_moments(cells, x, digits)
    scarf = (mean + 1 - (variance + (mean - 1) ** 2) ** 0.5) / 2
    scarf = scarf - _DUST * (1 + mean)  # it is a small difference far out
    return x * np.fmax(product, scarf), x * np.fmin(mean, 1.0)
