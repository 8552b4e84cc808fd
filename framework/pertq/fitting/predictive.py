"""The quantile of the mean of many models' tails.

Each tail is nearly a power law through two of its quantiles. The mean of those laws gives a guess.
Each model is then asked for its quantile at the chance that its law has there, and the law is
laid through that point. So every round is one batch of quantiles, the quickest question there is.
"""

from functools import partial

import numpy as np

from pertq.fitting.progress import Report, part
from pertq.methods.blocks import in_blocks
from pertq.methods.total import Total
from pertq.numerics.arrays import Array

_AT_ONCE = 2000  # models between two reports of progress
_FARTHER = 50.0  # a chance so many times below the target adds too little to need checking
_CLOSE = 1e-2  # a round that moves the answer by less leaves an error near the square of that
_MOST_ROUNDS = 10
_ENOUGH = 1e-3  # for a replicate, since the choice of replicates moves the results by far more


def quantiles_of(total: Total, levels: Array, report: Report, enough: float = _ENOUGH) -> Array:
    """For each model of a flat batch; NaN where the relative error is not verified as `enough`."""
    (size,), answers = total.shape, [np.empty(0)]
    solve = partial(type(total).quantile, tolerance=enough)
    for start in range(0, size, _AT_ONCE):
        rows = np.arange(start, min(start + _AT_ONCE, size))
        own = levels[rows] if np.ndim(levels) else np.float64(levels)
        answers.append(in_blocks(solve, total.take(rows), rows.shape, own).value)
        report((rows[-1] + 1) / size)
    return np.concatenate(answers)


def predictive_quantile(
    total: Total, quantiles: Array, alpha: float, report: Report
) -> float | None:
    """The x at which the mean of P(Z > x) is 1 - alpha, from the models' quantiles at alpha."""
    target = 1 - alpha
    ceiling = in_blocks(
        lambda z, x: z.probability(x, True), total, total.shape, np.float64(0)
    ).value
    if ceiling.mean() <= target:
        return 0.0
    floor = np.minimum(target, ceiling) / _FARTHER
    far = quantiles_of(total, 1 - floor, part(report, 0, 0.4), _CLOSE)  # only for a guess
    slopes = _slopes(quantiles, target, far, floor, 1.0)
    positive = quantiles > 0
    losses: Array = np.where(positive, quantiles, far)
    chances = np.where(positive, target, floor)

    def laws(x: float) -> Array:
        return np.fmin(chances * (losses / x) ** slopes, ceiling)

    def crossing() -> float:
        low, high = quantiles.max() * 1e-100, quantiles.max()
        for _ in range(45):
            middle = float(low**0.5 * high**0.5)
            low, high = (middle, high) if laws(middle).mean() > target else (low, middle)
        return float(high)

    x = crossing()
    for done in range(1, _MOST_ROUNDS + 1):
        rows = np.flatnonzero(laws(x) > floor)
        wanted = np.minimum(laws(x), 0.999 * ceiling)[rows]
        share = part(report, 1 - 0.6**done, 1 - 0.6 ** (done + 1))
        found = quantiles_of(total.take(rows), 1 - wanted, share)
        if np.isnan(found).sum() > 0.01 * len(quantiles):
            return None
        rows, wanted, found = rows[found > 0], wanted[found > 0], found[found > 0]
        slopes[rows] = _slopes(losses[rows], chances[rows], found, wanted, slopes[rows])
        losses[rows], chances[rows] = found, wanted
        before, x = x, crossing()
        # Light tails are steep, so the chance must have settled as well as the loss.
        if abs(x / before - 1) < _CLOSE and abs(laws(before).mean() / target - 1) < 3 * _CLOSE:
            return x
    return None


def _slopes(x: Array, chance: Array, other_x: Array, other: Array, otherwise: Array) -> Array:
    """Of the power laws through two points, where those are far enough apart to tell."""
    slopes = np.log(chance / other) / np.log(other_x / x)
    return np.where((slopes > 0) & (abs(other_x / x - 1) > 1e-5), slopes, otherwise)
