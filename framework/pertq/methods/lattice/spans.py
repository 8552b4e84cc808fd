"""Curves of rising length, which between them follow a tail from the usual totals to its end."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.read import STAGE, HasCurve
from pertq.numerics.arrays import HUGE, TINY, Array

CLEAR = 30  # a tail that is this many times a curve's noise still counts
LARGEST = HUGE / 1e4
_DEEPER = 100  # a tail that one loss does not explain is followed this much further
_USUAL = 0.75, 0.99, 1 - 1e-5, 1 - 1e-9, 1 - 1e-13


class Span(NamedTuple):
    """The losses from `low` to `high` are read from the curve with this top."""

    low: float
    high: float
    top: float

    def within(self, low: float, high: float) -> "Span":
        return Span(max(self.low, low), min(self.high, high), self.top)


def usual(total: HasCurve) -> float:
    """A total of an ordinary year or, if such a year has no loss, of one that has."""
    start = total.floor()
    return next((x for level in _USUAL if (x := total.rough(level)) > start), start or 1.0)


def least_tail(curve: Curve) -> float:
    return CLEAR * curve.noise + TINY


def spans(total: HasCurve, end: float, grid: Grid, depth: float) -> Iterator[Span]:
    """From the total's floor to `end`, or until its tail is `depth` times its first, or noise."""
    start = low = total.floor()
    top, first = total.reach(start + 3 * (usual(total) - start), grid), 0.0
    while True:
        top = min(top, total.reach(min(end, LARGEST), grid))
        curve = total.curve(top, grid)
        yield Span(low, high := min(top, end), top)
        x = np.array([start, (start + high) / 2, high])
        first = first or float(curve.at(x[0]))
        # Beside a kink a coarse curve may dip to 0, where the tail has not ended.
        tails: Array = abs(curve.at(x)) + np.interp(x, curve.x, curve.doubt)
        least = max(depth * first, least_tail(curve))
        if tails[2] <= least and total.far_tail(x[2:])[0] < tails[2] / 2:
            least = max(least / _DEEPER, least_tail(curve))
        if high >= min(end, LARGEST) or tails[2] <= least:
            return
        # A light tail is gone within a few doublings, and a longer curve would only blur it.
        doublings = np.log(tails[2] / least) / max(np.log(tails[1] / tails[2]), TINY)
        low, top = top, start + (top - start) * min(2 ** min(np.ceil(doublings), 9), STAGE)
