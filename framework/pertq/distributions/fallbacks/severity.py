"""Numerical stand-ins for a severity's optional hooks, built on its cdf and pdf."""

from collections.abc import Callable
from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import laguerre

from pertq.distributions.fallbacks.loss import Loss
from pertq.errors import AccuracyError
from pertq.numerics import power_series
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, choose, pick, shape_of, some
from pertq.numerics.quadrature import integrate, log_edges
from pertq.numerics.roots import first_crossing
from pertq.numerics.taylor_fit import above_noise, fit_matrices

_CHUNK = 1024
_TAIL = 1e-3  # below this, 1 - cdf has lost three digits
_CDF_ROUNDING = 1e-14


def _by_chunks(
    compute: Callable[[Loss, Array], Array], sev: Loss, x: Array, where: Array = None
) -> Array:
    """Run `compute` on flat pieces of the batch, which bounds its memory."""
    shape = np.broadcast_shapes(shape_of(x), sev.shape)
    flat, points = sev.flat(shape), np.broadcast_to(x, shape).reshape(-1)
    rows = np.arange(points.size) if where is None else np.flatnonzero(where)
    pieces = np.array_split(rows, len(rows) // _CHUNK + 1)
    result = np.concatenate([compute(flat.take(r), points[r]) for r in pieces], axis=-1)
    return result.reshape(result.shape[:-1] + shape)[()] if where is None else result


def sf(sev: Loss, x: Array) -> Array:
    """1 - cdf, and where that has too few digits, the integral of the density."""
    rough = np.array(1 - sev.cdf(x))
    far = (rough < _TAIL) & (x < sev.support()[1])
    if some(far):
        integral = _by_chunks(_tail_integral, sev, x, far)
        # An atom or a spike that the integral missed still shows in the cdf.
        rough[far] = np.where(abs(integral - rough[far]) < _CDF_ROUNDING, integral, rough[far])
    return rough[()]


def _log_density(sev: Loss, x: Array) -> Array:
    """The density of log L at x. Far out a formula may give inf * 0, which stands for 0."""
    values = x * sev.probe("severity_pdf", x)
    return np.where(np.isfinite(values) & (x < sev.support()[1]), values, 0.0)


@cache
def _laguerre_pair() -> tuple[Array, Array]:
    (few, few_weights), (many, many_weights) = laguerre.laggauss(14), laguerre.laggauss(22)
    nodes = np.concatenate([few, many])
    weights = np.array([np.r_[few_weights, 0 * many], np.r_[0 * few, many_weights]])
    return nodes[:, None], weights * np.exp(nodes)


def _tail_integral(sev: Loss, x: Array) -> Array:
    """Gauss-Laguerre at the tail's own rate of decay, which is exact for a power law."""
    nodes, weights = _laguerre_pair()
    here = _log_density(sev, x)
    rate = 100 * np.log(here / _log_density(sev, x * np.exp(0.01)))
    rate = np.where((rate > 0) & (rate < np.inf), rate, 1.0)
    coarse, fine = weights @ _log_density(sev, x * np.exp(nodes / rate)) / rate
    doubtful = np.flatnonzero(~(abs(coarse - fine) <= 1e-12 * fine + TINY))
    if doubtful.size:
        rest = sev.take(doubtful)
        fine[doubtful] = integrate(
            lambda y, rows: _log_density(rest.take(rows), np.exp(y)),
            log_edges(x[doubtful], +1, rest.edges()),
        )
    return fine


def isf(sev: Loss, q: Array) -> Array:
    low, high = sev.support()
    bottom, top = np.maximum(low, TINY), np.minimum(high, HUGE)
    start = np.clip(choose(low > 0, 2 * low, 1.0), bottom, top)
    x = first_crossing(lambda x: np.log(sev.sf_inside(x) / q), start, bottom, top)
    for edge in sev.edges():
        x = choose(abs(x - edge) <= 8 * EPS * x, edge, x)
    return choose(x <= TINY, 0.0, choose(x >= HUGE, np.inf, x))


def _integral_from_low(
    sev: Loss, x: Array, integrand: Callable[[Loss, Array, Array], Array]
) -> Array:
    """The integral of integrand(sev, loss, rows) over the losses from the smallest up to x."""
    low = sev.support()[0]

    def in_logs(y: Array, rows: Array) -> Array:
        excess = np.exp(y)
        return excess * integrand(sev.take(rows), pick(low, rows) + excess, rows)

    cuts = [edge - low for edge in sev.edges()]
    return integrate(in_logs, log_edges(np.maximum(x - low, TINY), -1, cuts))


def censored_moments(sev: Loss, x: Array, order: int) -> list[Array]:
    """By parts, from S: a step in S cannot be missed the way a spike in the density can."""
    powers = np.arange(1, order + 1)

    def compute(sev: Loss, x: Array) -> Array:
        beyond, below = sev.sf_inside(x), sev.cdf(x)
        low_down = below < 0.01  # there F has the digits that S lacks

        def integrand(part: Loss, loss: Array, rows: Array) -> Array:
            mass = part.sf_inside(loss) - beyond[rows]
            if low_down.any():
                mass = np.where(low_down[rows], below[rows] - part.cdf(loss), mass)
            return np.cumprod([mass / x[rows]] + [loss / x[rows]] * (order - 1), axis=0)

        integrals = _integral_from_low(sev, x, integrand) * powers[:, None]
        return (sev.support()[0] / x) ** powers[:, None] + np.where(below, integrals / below, 0)

    return list(_by_chunks(compute, sev, x))


def mean(sev: Loss) -> Array:
    return _by_chunks(_mean, sev, 0.0)


def _far_ends(sev: Loss, zeros: Array) -> Array:
    """Two losses far in the tail; less far in one so heavy that its density underflows there."""
    high = sev.support()[1]
    ends = np.where(high < np.inf, high, sev.isf_inside(np.array([[1e-50], [1e-60]]))) + zeros
    lost = (high == np.inf) & (ends[1] < np.inf) & (_log_density(sev, ends[1]) < 1e-280 * ends[1])
    if not some(lost):
        return ends
    nearer = sev.isf_inside(np.array([[1e-4], [1e-12]]))
    return np.where(lost & (nearer[1] > 1e4 * nearer[0]), nearer, ends)


def _mean(sev: Loss, zeros: Array) -> Array:
    """The integral of S far out, then the rest of the tail as a power law."""
    low, ends = sev.support()[0], _far_ends(sev, zeros)
    overflows = ends[1] == np.inf
    ends = np.where(overflows, low + 1, ends)
    tails = sev.sf_inside(ends)
    nearer, index = np.where(tails > 0, _log_density(sev, ends) / tails, np.inf)
    rest = ends[1] * tails[1] / (index - 1)
    # An index below 1 that is still rising may pass 1 further out.
    infinite = overflows | (index + 30 * np.fmax(index - nearer, 0) < 1 + 1e-11)
    top = np.where(infinite | (index <= 1), low + 1, ends[1])  # those rows need no integral
    body = low + _integral_from_low(sev, top, lambda part, loss, _: part.sf_inside(loss))
    doubt = rest * (abs(index - nearer) + 1e-14) / (index - 1)
    if some(~infinite & ((index <= 1) | (doubt > 1e-8 * (body + rest)))):
        raise AccuracyError(
            f"the mean of {sev} is too nearly infinite to integrate; "
            "give its plugin a severity_mean hook"
        )
    return np.where(infinite, np.inf, body + rest)


def pdf_derivatives(sev: Loss, x: Array, order: int) -> list[Array]:
    """From a Chebyshev fit of log f in log x, on the widest interval on which it is smooth."""

    def compute(sev: Loss, x: Array) -> Array:
        nodes, to_coefficients, to_powers = fit_matrices()
        edges = [np.maximum(edge, 0.0) for edge in (sev.support()[0], *sev.edges())]
        reach = np.minimum(1.5, 0.9 * np.min([abs(np.log(e / x)) for e in edges], axis=0))
        centre = sev.probe("severity_pdf", x)
        for _ in range(24):
            logs = np.log(sev.probe("severity_pdf", x * np.exp(reach * nodes)) / centre)
            fit = to_coefficients @ logs
            noise = EPS * (4 + abs(logs).max(axis=0) + abs(np.log(centre * x)))
            smooth = abs(fit[-4:]).max(axis=0) < 10 * noise
            if smooth.all():
                break
            reach = np.where(smooth, reach, reach / 2)
        signal = above_noise(fit, noise)
        scales = reach ** -np.arange(order + 1.0)[:, None]
        taylor = to_powers[: order + 1] @ (fit * signal) * scales
        doubt = abs(to_powers[: order + 1]) @ (noise * signal) * scales
        log1p = [0.0, *((-1) ** (k + 1) / k for k in range(1, order + 1))]
        density = power_series.exp(power_series.compose(list(taylor[1:]), log1p))
        size = np.maximum.accumulate(abs(np.array(np.broadcast_arrays(*density))), axis=0)
        if some((centre > 0) & ~(smooth & (doubt < 1e-3 * size).all(axis=0))):
            raise AccuracyError(
                f"the density of {sev.plugin.family.name} cannot be differentiated {order} "
                "times here; lower the order, or give its plugin a severity_pdf_derivatives hook"
            )
        scaled = [factorial(k) * density[k] for k in range(1, order + 1)]
        return np.where(centre > 0, scaled, 0.0)

    return list(_by_chunks(compute, sev, x))
