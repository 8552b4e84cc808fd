"""Moments by quadrature of S: a step in it cannot be missed the way a spike in f can."""

from collections.abc import Callable

import numpy as np

from pertq.distributions.fallbacks.loss import Loss, by_chunks, log_density
from pertq.errors import AccuracyError
from pertq.numerics.arrays import TINY, Array, some
from pertq.numerics.quadrature import integrate, log_edges


def censored(sev: Loss, x: Array, order: int) -> list[Array]:
    def compute(sev: Loss, x: Array) -> Array:
        below = sev.cdf(x)
        moments = between(sev, 0 * x - 1, x, 0 * x, 1 / x, order=order)
        return np.where(below, moments / below, 0)

    return by_chunks(compute, sev, x)


def mean(sev: Loss) -> Array:
    def compute(sev: Loss, zero: Array) -> Array:
        return between(sev, zero - 1, zero + np.inf, zero, zero + 1, order=1)

    return by_chunks(compute, sev, 0.0)[0]


def between(
    sev: Loss, lower: Array, upper: Array, origin: Array, scale: Array, *, order: int
) -> Array:
    """E[(scale (L - origin))^k; lower < L <= upper] for k = 1 ... order, on a flat batch."""
    if table := sev.table():
        return np.transpose(
            [
                _of_table(*table, *row, order)
                for row in zip(lower, upper, origin, scale, strict=True)
            ]
        )
    upper = np.minimum(upper, sev.support()[1])
    endless = np.flatnonzero(upper == np.inf)
    if not endless.size:
        return _integral(sev, lower, upper, origin, scale, order, subtract=True)
    result = np.empty((order, len(upper)))
    for k in range(order):
        result[k, endless] = _unbounded(
            sev.take(endless), lower[endless], origin[endless], scale[endless], k + 1
        )
    if (rest := np.flatnonzero(upper < np.inf)).size:
        ends = (each[rest] for each in (lower, upper, origin, scale))
        result[:, rest] = between(sev.take(rest), *ends, order=order)
    return result


def _of_table(
    values: Array,
    masses: Array,
    lower: float,
    upper: float,
    origin: float,
    scale: float,
    order: int,
) -> list[float]:
    rows = slice(*np.searchsorted(values, [lower, upper], "right"))
    losses = scale * (values[rows] - origin)
    return [masses[rows] @ losses**k for k in range(1, order + 1)]


def _integral(
    sev: Loss, lower: Array, upper: Array, origin: Array, scale: Array, order: int, subtract: bool
) -> Array:
    """With `subtract` the losses above `upper` are left out, and without it they are capped."""
    powers = np.arange(1, order + 1)[:, None]
    start = np.minimum(np.maximum(lower, sev.support()[0]), upper)
    beyond, below = sev.sf(upper) * subtract, sev.cdf(upper) if subtract else 1 + 0 * upper
    low_down = below < 0.01  # there F has the digits that S lacks

    def chance(rows: Array, loss: Array, sf: Callable[[Loss, Array], Array]) -> Array:
        part = sev.take(rows)
        mass = sf(part, loss) - beyond[rows]
        return (
            np.where(low_down[rows], below[rows] - part.cdf(loss), mass) if some(low_down) else mass
        )

    def integrand(y: Array, rows: Array) -> Array:
        excess = np.exp(y)
        mass = chance(rows, start[rows] + excess, lambda part, x: part.sf_inside(x))
        size = scale[rows] * (start[rows] - origin[rows] + excess)
        return np.cumprod([mass * excess * scale[rows]] + [size] * (order - 1), axis=0)

    cuts = [edge - start for edge in sev.edges()]
    integrals = integrate(integrand, log_edges(np.maximum(upper - start, TINY), -1, cuts))
    kept = chance(np.arange(len(start)), lower, lambda part, x: part.sf(x))
    return kept * (scale * (start - origin)) ** powers + integrals * powers


def _far_ends(sev: Loss, start: Array, depth: float) -> Array:
    """Two losses far in the tail; less far in one so heavy that its density underflows there."""
    tail = sev.sf(start)
    ends = sev.isf_inside(np.maximum(tail * np.array([[1], [1e-10]]) * depth, [[1e-290], [TINY]]))
    lost = (ends[1] < np.inf) & (log_density(sev, ends[1]) < 1e-280 * ends[1])
    if not some(lost):
        return ends
    nearer = sev.isf_inside(np.maximum(tail * np.array([[1e-4], [1e-12]]), TINY))
    return np.where(lost & (nearer[1] > 1e4 * nearer[0]), nearer, ends)


def _unbounded(sev: Loss, lower: Array, origin: Array, scale: Array, power: int) -> Array:
    """The integral of S far out, then the rest of the tail as a power law."""
    start = np.maximum(lower, sev.support()[0])
    result = np.where(sev.sf(start) < 1e-280, 0.0, np.nan)  # a float has no digits further out
    for depth in (1e-50, 1e-150):
        ends = _far_ends(sev, lower, depth)
        overflows = ends[1] == np.inf
        ends = np.where(overflows, start + 1, ends)
        tails = sev.sf_inside(ends)
        nearer, index = np.where(tails > 0, log_density(sev, ends) / tails, np.inf) / power
        rest = np.exp(power * np.log(scale * ends[1]) + np.log(tails[1])) / (index - 1)
        # An index below the power that is still rising may pass it further out.
        infinite = overflows | (index + 30 * np.fmax(index - nearer, 0) < 1 + 1e-11)
        top = np.where(infinite | (index <= 1), start + 1, ends[1])  # those rows need no integral
        body = _integral(sev, lower, top, origin, scale, power, subtract=False)[-1]
        doubt = rest * (abs(index - nearer) + 1e-14) / (index - 1)
        sound = infinite | ((index > 1) & ~(doubt > 1e-8 * (body + rest)) & (body < np.inf))
        result = np.where(sound & np.isnan(result), np.where(infinite, np.inf, body + rest), result)
        if not np.isnan(result).any():
            return result
    if power > 1:
        raise AccuracyError(f"moment {power} of {sev} is too nearly infinite to integrate")
    raise AccuracyError(
        f"the mean of {sev} is too nearly infinite to integrate; "
        "give its plugin a severity_mean hook"
    )
