"""Prices under a distortion, for one model of any kind, and the mean of a function."""

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods.distorted.weights import Weights
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, combined, exact
from pertq.methods.total import Total
from pertq.methods.totals.areas import areas
from pertq.numerics.arrays import Array, Floats

UNBOUNDED = (
    "this distortion puts a weight on the highest possible total, and this total has no highest"
)


def on_the_highest(total: Total, weights: Weights, assets: float) -> Outcome:
    """What a jump of the distortion at 0 adds to the price."""
    if not weights.jump:
        return exact(np.float64(0), "exact")
    least, most = np.minimum(total.highest(), assets)
    if least == np.inf:
        raise InputError(f"{UNBOUNDED}; give assets, the most that can be paid")
    value, error = weights.jump * (least + most) / 2, weights.jump * (most - least) / 2
    return Outcome(value, error, "exact", {})


def distorted_mean(total: Total, weights: Weights, assets: float) -> Outcome:
    """The integral of g(P(Z > x)) from 0 to `assets`."""
    top = on_the_highest(total, weights, assets)
    if assets == np.inf and weights.loads_the_tail() and total.has_infinite_mean():
        return exact(np.float64(np.inf), "exact")
    try:
        rest = total.distorted_area(weights, 0.0, assets, top.value)
    except AccuracyError as why:
        return top.failing(True, str(why))
    found = combined([(1.0, top), (1.0, rest)]).doubted(top.error > total.tolerance * top.value)
    return found.failing(np.isnan(found.value), OUT_OF_RANGE).restated()


def mean_of(total: Total, like: Array, x: Floats, y: Floats) -> Outcome:
    """E[h(Z)], with h straight between the points (x, y) and flat outside them."""
    edges, slopes = x.clip(0), np.diff(y) / np.diff(x)
    start = exact(np.interp(0.0, x, y) + np.zeros(np.shape(like))[()], "exact")
    parts = areas(total, list(edges), like) if len(x) > 1 else []
    found = combined([(1.0, start), *zip(slopes, parts, strict=True)])
    found = found._replace(value=found.value.clip(y.min(), y.max()))
    if not found.problems or total.is_simulated():
        return found
    size = abs(start.value) + sum(abs(s * p.value) for s, p in zip(slopes, parts, strict=True))
    return found.judged(size + 1e-5 * np.ptp(y), total.tolerance, "mean")
