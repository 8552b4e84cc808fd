"""Amounts far above all usual totals, such as a limit of 1e15 that stands for none.

The verified methods have only rounding there. But such an amount is reached by one huge loss, if
at all, so what is asked of the total may as well be asked of each loss.
"""

from typing import NamedTuple

import numpy as np

from pertq.methods.outcome import times
from pertq.methods.terms import Bend, Layer
from pertq.methods.total import Total
from pertq.methods.totals.compound import CompoundSum
from pertq.methods.totals.losses import bent_losses
from pertq.numerics.arrays import TINY

FAR = 300  # times the worst total in a hundred that have a loss
_MOST_CONTAGION = 100  # a count that is more dispersed may get that far by many small losses


class Remote(NamedTuple):
    under: CompoundSum  # the total of the losses, each capped at the amount
    over: CompoundSum  # that of their excesses over it
    single_loss_error: (
        float  # a bound on the mean of what is misplaced: the other losses of such a year
    )


def split_at(total: Total, x: float) -> Remote | None:
    """For one model, if the amount is remote."""
    if not isinstance(total, CompoundSum):
        return None
    cells = total.cells
    for cell in cells.each:
        count, variance, third = cell.freq.cumulants()
        dispersion = (variance - count) / (count * count + TINY) + cells.most_contagion()
        if not (dispersion <= _MOST_CONTAGION and third < np.inf):
            return None
    any_loss, large, huge = (
        -np.expm1(cells.log_none_above(np.float64(amount))) for amount in (0, x / 8, x / 2)
    )
    bad_year = total.rough(1 - 0.01 * max(any_loss, 1e-10))
    if not x > FAR * bad_year:
        return None
    under, over = (
        CompoundSum(bent_losses(cells, Bend.of(0.0, [layer])))
        for layer in (Layer(np.float64(0), x, 1.0), Layer(np.float64(x), np.inf, 1.0))
    )
    return Remote(under, over, huge * max(bad_year, under.cells.mean()) + large * large * x)


def moment_beyond(total: Total, x: float, order: int) -> float:
    """About the most that the years past x add to a moment, if the total hardly ever gets there.

    It then gets there by one huge loss, if at all, and the lower bound is its tail.
    """
    least = total.floor()
    far = (x - least) * 2.0 ** np.arange(64)
    return float(np.sum(times((2 * far) ** order, total.tail_bound(least + far, False))))
