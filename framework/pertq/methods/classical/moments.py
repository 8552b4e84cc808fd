"""Whole moments and tail indices, which the older approximations need and the series does not."""

from math import factorial
from operator import add

import numpy as np

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.numerics import power_series as ps
from pertq.numerics.arrays import TINY, Array

_FAR_TAILS = (1e-80, 1e-100)
_FAR_LOSSES = (1e120, 1e150)  # beyond, a heavy-tailed density underflows


def _far_out(sev: SeverityKernel) -> tuple[list[Array], list[Array]]:
    """Two points far in the tail, and the local index x f(x) / S(x) at each."""
    points = [np.minimum(sev.isf(q), x) for q, x in zip(_FAR_TAILS, _FAR_LOSSES, strict=True)]
    bounded = sev.support()[1] < np.inf
    return points, [np.where(bounded, np.inf, x * sev.pdf(x) / np.array(sev.sf(x))) for x in points]


def tail_index(sev: SeverityKernel) -> Array:
    """The a with S(x) ~ x^-a. A power of log x shifts the local index by a multiple of 1/log x."""
    points, (nearer, further) = _far_out(sev)
    near, far = (np.log(x / sev.isf(0.5 * sev.sf(TINY))) for x in points)
    return np.round(further + (further - nearer) * near / (far - near), 11)


def loss_moments(sev: SeverityKernel, unit: Array, order: int) -> list[Array]:
    """E[(L/unit)^k] for k = 1 ... order: infinite if it is, NaN if too nearly so to integrate."""
    moments = [sev.mean() / unit]
    if order > 1:
        (_, x), (nearer, index) = _far_out(sev)
        tail = sev.sf(x)
        for k, below in enumerate(sev.censored_moments(x, order)[1:], 2):
            # Past x the tail is taken as a power law.
            beyond = np.where(index < np.inf, tail * index / (index - k), 0.0)
            error = np.where(beyond > 0, beyond * abs(index - nearer) / (index - k), 0.0)
            moment = np.exp(np.log(below + beyond) + k * np.log(x / unit))
            finite = index > k + 1e-9
            moment = np.where(finite & (error <= 1e-7 * (below + beyond)), moment, np.nan)
            moments.append(np.where(~finite & (index < 1.05 * nearer), np.inf, moment))
    return moments


def companions(freq: FrequencyKernel, order: int) -> list[Array]:
    """How many other losses come with a given one: the count M with P(M = n - 1) ∝ n P(N = n).

    These are the coefficients of d^1 ... d^order in log E[(1 + d)^M]. The first is
    E[M] = E[N²]/E[N] - 1.
    """
    zero, panjer = np.float64(0), freq.panjer_class()
    if panjer:
        return [term * (1 + panjer[1]) for term in freq.log_pgf_taylor(zero, order)]
    logs = [0.0, *freq.log_pgf_taylor(zero, order + 1)]
    return [*map(add, logs, ps.log(ps.derivative(logs)))][1:]


def companion_cumulants(freq: FrequencyKernel, moments: list[Array]) -> list[Array]:
    """The cumulants, from the first on, of the total of those other losses."""
    growth = [0.0, *(moment / factorial(k) for k, moment in enumerate(moments, 1))]
    series = ps.compose(companions(freq, len(moments)), growth)
    return [term * factorial(k) for k, term in enumerate(series)][1:]


def gauss_rule(cumulants: list[Array]) -> tuple[Array, Array]:
    """The m points and weights, a row each, that match 2m - 1 cumulants (Golub and Welsch).

    Points are NaN where the distribution itself has fewer than m of them.
    """
    mean, spread, size = cumulants[0], cumulants[1] ** 0.5, (len(cumulants) + 1) // 2
    standard = [c / spread**k / factorial(k) for k, c in enumerate(cumulants, 1)]
    moments = [m * factorial(k) for k, m in enumerate(ps.exp([0.0, 0.0, *standard[1:]]))]

    # Chebyshev's algorithm: row[i] is E[p(Y) Y^i] for the latest orthogonal polynomial p.
    row = np.array(np.broadcast_arrays(*moments))
    jacobi, earlier = np.zeros((row.shape[1], size, size)), np.zeros_like(row)
    centre, norm = row[1], row[0]
    for k in range(1, size):
        row, earlier = row[1:] - centre * row[:-1] - norm * earlier[: len(row) - 1], row
        centre = row[k + 1] / row[k] - earlier[k] / earlier[k - 1]
        norm = row[k] / earlier[k - 1]
        jacobi[:, k, k], jacobi[:, k, k - 1] = centre, norm**0.5
    exists: Array = np.isfinite(jacobi).all(axis=(1, 2))
    points, vectors = np.linalg.eigh(np.where(exists[:, None, None], jacobi, 0.0))
    return np.where(exists, mean + spread * points.T, np.nan), vectors[:, 0].T ** 2
