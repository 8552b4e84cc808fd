"""The best and the worst quantile of a sum over every dependence between its cells.

The rearrangement algorithm (Embrechts, Puccetti and Rüschendorf 2013) cuts a range of levels into
equally likely years, and pairs the cells' losses so that the years' totals are as even as can be.
The worst quantile is the least total of the years above the level; the best is the greatest below.
"""

import numpy as np
from scipy import special

from pertq.errors import AccuracyError
from pertq.methods.outcome import OUT_OF_RANGE
from pertq.methods.simulation.margins import Depth, Margins
from pertq.methods.totals.joined import Joined
from pertq.numerics.arrays import HUGE, Array

_YEARS, _CORNER_YEARS = 2**14, 2**9
_CORNERS = (2.0**-5, 2.0**-10, 2.0**-15)  # shares of the levels below the quantile
_SETTLED = 1e-5  # a sweep that gains less than this, relatively, is the last
_MAX_SWEEPS = 50


def quantile_bounds(joined: Joined, alpha: Array) -> tuple[float, float]:
    """For one model and one level."""
    own, _, _, problems = joined.own(lambda cell: cell.quantile(alpha))
    if problems:  # the bounds have no error of their own to carry it in
        raise AccuracyError(problems[0])
    if len(own) == 1:
        return own[0], own[0]
    margins = joined.margins(
        Depth(min(alpha / 100, 1e-4), min(max((1 - alpha) / 1e4, 1e-11), 1e-6), 1)
    )
    everywhere = np.ones(len(own))
    worst = _evened(_losses(margins, alpha * everywhere, 1 - alpha, _YEARS))
    if not worst < HUGE / 1e5:
        raise AccuracyError(OUT_OF_RANGE)
    best = -_evened(-_losses(margins, 0 * everywhere, alpha, _YEARS))
    # The greatest total is often in the few years with one cell near its quantile, which equal
    # steps pass over. At best the others have their smallest losses then, so those are paired anew.
    for cell in np.argsort(-own)[:3]:
        for share in _CORNERS:
            starts = np.where(np.arange(len(own)) == cell, alpha * (1 - share), 0.0)
            best = max(best, -_evened(-_losses(margins, starts, alpha * share, _CORNER_YEARS)))
    return min(max(best, own.max()), own.sum()) + 0.0, max(worst, own.sum())


def _losses(margins: Margins, starts: Array, width: float, years: int) -> Array:
    """Each cell's losses in the middle of equal steps, from its own starting level."""
    levels = starts[:, None] + width * (np.arange(years) + 0.5) / years
    return margins.losses(special.logit(levels.clip(max=1 - 1e-16)))


def _evened(losses: Array) -> float:
    """The least total, once each cell's losses run against the sum of the others'."""
    ranked = np.sort(losses, axis=1)[:, ::-1]
    # Half the years have no cell among its top 1 / 2d, so the least total is under their ceiling. A
    # loss far above that is capped, which keeps the digits of the others when it is taken off.
    floors = ranked[:, -1:]
    ceiling = (ranked[:, ranked.shape[1] // (2 * len(ranked))] - floors[:, 0]).sum()
    ranked = np.minimum(ranked, floors + 2 * ceiling)
    paired = np.random.default_rng(0).permuted(ranked, axis=1)
    least = -np.inf
    for _ in range(_MAX_SWEEPS):
        totals = paired.sum(axis=0)
        for row, falling in zip(paired, ranked, strict=True):
            totals -= row
            row[np.argsort(totals)] = falling
            totals += row
        before, least = least, float(paired.sum(axis=0).min())
        if least - before <= _SETTLED * abs(least):
            break
    return least
