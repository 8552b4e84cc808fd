"""Numerical stand-ins for a severity's optional hooks, built on its cdf and pdf."""

from functools import cache
from math import factorial

import numpy as np
from numpy.polynomial import laguerre

from pertq.distributions.fallbacks.loss import Loss, by_chunks, log_density
from pertq.errors import AccuracyError
from pertq.numerics import power_series
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, choose, some
from pertq.numerics.quadrature import integrate, log_edges
from pertq.numerics.roots import first_crossing
from pertq.numerics.taylor_fit import above_noise, fit_matrices

_TAIL = 1e-3  # below this, 1 - cdf has lost three digits
_CDF_ROUNDING = 1e-14


def sf(sev: Loss, x: Array) -> Array:
    """1 - cdf, and where that has too few digits, the integral of the density."""
    rough = np.array(1 - sev.cdf(x))
    far = (rough < _TAIL) & (x < sev.support()[1])
    if some(far):
        (integral,) = by_chunks(_tail_integral, sev, x, known=[rough], good=~far)
        # An atom or a spike that the integral missed still shows in the cdf.
        rough = np.where(abs(integral - rough) < _CDF_ROUNDING, integral, rough)
    return rough[()]


@cache
def _laguerre_pair() -> tuple[Array, Array]:
    (few, few_weights), (many, many_weights) = laguerre.laggauss(14), laguerre.laggauss(22)
    nodes = np.concatenate([few, many])
    weights = np.array([np.r_[few_weights, 0 * many], np.r_[0 * few, many_weights]])
    return nodes[:, None], weights * np.exp(nodes)


def _tail_integral(sev: Loss, x: Array) -> Array:
    """Gauss-Laguerre at the tail's own rate of decay, which is exact for a power law."""
    nodes, weights = _laguerre_pair()
    here = log_density(sev, x)
    rate = 100 * np.log(here / log_density(sev, x * np.exp(0.01)))
    rate = np.where((rate > 0) & (rate < np.inf), rate, 1.0)
    coarse, fine = weights @ log_density(sev, x * np.exp(nodes / rate)) / rate
    doubtful = np.flatnonzero(~(abs(coarse - fine) <= 1e-12 * fine + TINY))
    if doubtful.size:
        rest = sev.take(doubtful)
        fine[doubtful] = integrate(
            lambda y, rows: log_density(rest.take(rows), np.exp(y)),
            log_edges(x[doubtful], +1, rest.edges()),
        )
    return [fine]


def isf(sev: Loss, q: Array) -> Array:
    low, high = sev.support()
    bottom, top = np.maximum(low, TINY), np.minimum(high, HUGE)
    start = np.clip(choose(low > 0, 2 * low, 1.0), bottom, top)
    x = first_crossing(lambda x: np.log(sev.sf_inside(x) / q), start, bottom, top)
    for edge in sev.edges():
        x = choose(abs(x - edge) <= 8 * EPS * x, edge, x)
    return choose(x <= TINY, 0.0, choose(x >= HUGE, np.inf, x))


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

    return by_chunks(compute, sev, x)
