"""The variance and the third central moment of a total, from those of its losses and counts."""

import numpy as np

from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods.cells import Cells
from pertq.methods.outcome import OUT_OF_RANGE, Outcome
from pertq.numerics.arrays import Array, choose, larger

_DIGITS = 1e-13  # the relative error of a severity's moments


def _times(a: Array, b: Array) -> Array:
    """A product in which nothing times infinity is nothing."""
    return choose((a == 0) | (b == 0), 0.0, a * b)


def raw_moments(sev: SeverityKernel, order: int) -> tuple[Array, list[Array]]:
    """A unit of money that keeps powers in range, and E[(L / unit)^k] for k = 1 ... order."""
    mean = np.asarray(sev.mean())[()]
    unit = choose((mean > 0) & (mean < np.inf), mean, 1.0)
    return unit, sev.composition().partial_moments(np.float64(np.inf), unit, order)


def of_total(cells: Cells, like: Array, order: int) -> Outcome:
    value = error = 0 * like
    infinite: Array = np.False_
    for cell in cells.stacked(cells.shape):
        count, spread, skew = cell.freq.cumulants()
        unit, raw = raw_moments(cell.sev, order)
        mean, variance = raw[0], larger(raw[1] - raw[0] ** 2, 0.0)
        if order == 2:
            terms = [(count, variance), (spread, mean**2)]
        else:
            third = raw[2] - 3 * mean * raw[1] + 2 * mean**3
            terms = [(count, third), (3 * spread, mean * variance), (skew, mean**3)]
        endless = (_times(count, raw[-1]) == np.inf) | (_times(terms[-1][0], mean) == np.inf)
        infinite = infinite | (cell.total(endless + 0 * unit) > 0)
        value = value + cell.total(sum(_times(*term) for term in terms) * unit**order)
        error = error + cell.total(_DIGITS * _times(count, raw[-1]) * unit**order)
    value = choose(infinite, np.inf, choose(abs(value) <= error, 0.0, value))
    outcome = Outcome(value, choose(infinite, 0.0, error), "exact", {})
    return outcome.failing(~infinite & ~(error + abs(value) < np.inf), OUT_OF_RANGE)
