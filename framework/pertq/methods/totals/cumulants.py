"""The variance and the third central moment of a total, from those of its losses and counts."""

import numpy as np

from pertq.distributions.pieces.composition import Composition
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods.cells import Cells
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, times
from pertq.numerics.arrays import Array, choose, larger, some

_DIGITS = 1e-13  # the relative error of a severity's moments


def raw_moments(sev: SeverityKernel, order: int) -> tuple[Array, list[Array]]:
    """A unit of money that keeps powers in range, and E[(L / unit)^k] for k = 1 ... order."""
    mean = np.asarray(sev.mean())[()]
    unit = choose((mean > 0) & (mean < np.inf), mean, 1.0)
    return unit, sev.composition().partial_moments(np.float64(np.inf), unit, order)


def _about_the_least(sev: SeverityKernel, unit: Array, raw: list[Array]) -> list[Array]:
    """The moments of the loss less its least value, if those about 0 would hide its spread."""
    if not some(narrow := raw[1] - raw[0] ** 2 < 1e-4 * raw[1]):
        return raw
    least = choose(narrow, sev.support()[0], 0.0)
    moved = Composition([part.moved(1.0, 1.0, -least) for part in sev.composition().parts])
    return moved.partial_moments(np.float64(np.inf), unit, len(raw))


def of_total(cells: Cells, like: Array, order: int) -> Outcome:
    value = error = 0 * like
    infinite: Array = np.False_
    sums: list[Array] = []
    for cell in (stacks := cells.stacked(cells.shape)):
        count, spread, skew = cell.freq.cumulants()
        unit, raw = raw_moments(cell.sev, order)
        own = _about_the_least(cell.sev, unit, raw)
        mean, variance = raw[0], larger(own[1] - own[0] ** 2, 0.0)
        if order == 2:
            terms = [(count, variance), (spread, mean**2)]
        else:
            third = own[2] - 3 * own[0] * own[1] + 2 * own[0] ** 3
            terms = [(count, third), (3 * spread, mean * variance), (skew, mean**3)]
        if cells.contagion:
            sums.append(cell.total(_by_power_of_the_mean(count, spread, unit, raw)))
        endless = (times(count, raw[-1]) == np.inf) | (times(terms[-1][0], mean) == np.inf)
        infinite = infinite | (cell.total(endless + 0 * unit) > 0)
        value = value + cell.total(sum(times(*term) for term in terms) * unit**order)
        error = error + cell.total(_DIGITS * times(count, own[-1]) * unit**order)
    for shared, places in cells.groups(stacks):
        if shared:
            columns = zip(*(sums[i] for i in places), strict=True)
            value = value + _from_contagion(list(map(sum, columns)), shared, order)
    value = choose(infinite, np.inf, choose(abs(value) <= error, 0.0, value))
    outcome = Outcome(value, choose(infinite, 0.0, error), "exact", {})
    return outcome.failing(~infinite & ~(error + abs(value) < np.inf), OUT_OF_RANGE)


def _by_power_of_the_mean(count: Array, spread: Array, unit: Array, raw: list[Array]) -> Array:
    """With the mean count times G: the terms in G of the mean and the variance; then the terms in
    G² of the variance and the third moment, and its term in G³."""
    first, second = (choose(count > 0, raw[k] * unit ** (k + 1), 0.0) for k in (0, 1))
    excess = spread - count
    cubic = choose(count > 0, 2 * excess**2 / count, 0.0) * first**3
    terms = (count * first, count * second, excess * first**2, 3 * excess * first * second, cubic)
    return np.array(np.broadcast_arrays(*terms))


def _from_contagion(sums: Array, c: float, order: int) -> Array:
    """What a gamma G of variance c adds, by the law of total cumulance."""
    mean, linear, square, third_square, third_cube = sums
    if order == 2:
        return c * (square + mean**2)
    conditional = c * third_square + c * (3 + 2 * c) * third_cube
    return conditional + 3 * c * mean * (linear + 2 * (1 + c) * square) + 2 * c * c * mean**3
