"""The quantile of X + eps Y as a series in eps, for any smooth X and any Y."""

from collections.abc import Callable
from functools import partial
from math import factorial
from typing import Any

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods.classical.reversion import revert
from pertq.numerics import power_series as ps
from pertq.numerics.arrays import EPS, Array, quietly
from pertq.numerics.taylor_fit import above_noise, fit_matrices
from pertq.support.arguments import as_floats, read_number, read_order

_RADII = 0.7 ** np.arange(70)  # in units of 1 / f(q0)
_TOLERANCE = 1e-5


@quietly
def expand_quantile(
    q0: float, density: Callable[[Array], Any], moment: Callable[[int, Array], Any], order: int = 4
) -> Array:
    """The coefficients Q_k / k! of eps^k in the quantile of X + eps Y, for k = 0 ... order.

    The two functions get NumPy arrays of x, and may return NaN outside the support. They are
    differentiated numerically; where that leaves too few digits, `AccuracyError` says so.
    Source: Hernández, Tejero, Suárez and Carrillo-Menéndez (2014), section 2.

    Args:
        q0: The quantile of X at the same level.
        density: `density(x)` is the density of X.
        moment: `moment(k, x)` is E[Y^k | X = x].
        order: That of the last coefficient.

    Examples:
        With Y = X the quantile is q0 (1 + eps):

        >>> expand_quantile(3, lambda x: 2 / x**3, lambda k, x: x**k, order=1).round(6).tolist()
        [3.0, 3.0]
    """
    q0, order = read_number(q0, "q0"), read_order(order)
    peak = float(_values(density, "density", np.array([q0]))[0])
    if not 0 < peak < np.inf:
        raise InputError(f"density must be positive and finite at q0, not {peak:g}")
    if order == 0:
        return np.array([q0])

    # x = q0 + t / peak, and Y is measured in the same unit.
    def log_density(t: Array) -> Array:
        return np.log(_values(density, "density", q0 + t / peak) / peak)

    def scaled_moment(k: int, t: Array) -> Array:
        values = _values(lambda x: moment(k, x), "moment", q0 + t / peak)
        return values * (np.float64(peak) ** k / factorial(k))

    count, offset = max(order, 3), abs(q0 * peak)
    fits = [_taylor(log_density, count, offset, logarithm=True)]
    fits += [_taylor(partial(scaled_moment, k), count, offset) for k in range(1, order + 1)]
    taylor, doubt = (np.array(part) for part in zip(*fits, strict=True))
    # Seen closely enough a kink passes for rounding, but it leaves the slope in doubt.
    kinked = order > 1 and doubt[0, 1] > 1e-3 * max(1.0, abs(taylor[0, 1]))
    if kinked or not np.isfinite(doubt).all():
        raise AccuracyError("density and moment must be finite and smooth around q0")

    terms = _terms(taylor)
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (4, *doubt.shape))
    error = np.max([abs(_terms(taylor + sign * doubt) - terms) for sign in signs], axis=0)
    if order > 1:
        sure = error <= _TOLERANCE * np.maximum(abs(terms), _usual_sizes(taylor))
        if not sure[1:].all():
            raise AccuracyError(
                f"too few digits are left beyond order {sure[1:].argmin() + 1}; lower the order "
                "or, if Y has a large mean, subtract it"
            )
    return np.array([q0, *terms / peak])


def _usual_sizes(taylor: Array) -> Array:
    """A term may vanish, so it is judged against the spread of Y and the scale of the density."""
    length = 1 / max(1.0, abs(taylor[0, 1]), abs(taylor[0, 2]) ** 0.5)
    mean = taylor[1, 0]
    spread = max(abs(2 * taylor[2, 0] - mean**2) ** 0.5, abs(taylor[1, 1]) * length)
    if spread < 1e-6 * abs(mean):  # Y is a constant
        spread = abs(mean)
    return length * (spread / length) ** np.arange(1, len(taylor))


def _values(function: Callable[[Array], Any], name: str, x: Array) -> Array:
    try:
        return np.broadcast_to(as_floats(function(x), name), x.shape)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must map a NumPy array of x to one of numbers: {error}"
        ) from error


def _taylor(
    function: Callable[[Array], Array], count: int, offset: float, logarithm: bool = False
) -> tuple[Array, Array]:
    """Taylor coefficients at 0 and their errors, each from the Chebyshev fit that gives it best."""
    nodes, to_coefficients, to_powers = fit_matrices()
    values = function((nodes * _RADII).ravel()).reshape(len(nodes), -1)
    fit = to_coefficients @ values
    rounding = EPS * (logarithm + abs(values).max(axis=0) + offset * abs(fit[1]) / _RADII)
    noise = np.maximum(rounding, abs(fit[-4:]).max(axis=0))
    signal = above_noise(fit, noise)
    # The first coefficients dropped as noise may yet be real.
    uncertain = np.arange(len(fit))[:, None] < np.maximum(signal.sum(axis=0) + 2, count)
    scales = _RADII ** -np.arange(count)[:, None]
    taylor = to_powers[:count] @ (fit * signal) * scales
    doubt = abs(to_powers[:count]) @ (noise * uncertain) * scales
    doubt = np.where((noise <= 1e4 * rounding) & np.isfinite(doubt), doubt, np.inf)
    best = np.arange(count), doubt.argmin(axis=1)
    return taylor[best], doubt[best]


def _terms(taylor: Array) -> Array:
    """Q_k / k! from k = 1, given the series of log f and of each E[Y^k | X] / k!."""
    density, q1 = ps.Inner(ps.exp(list(taylor[0]))), taylor[1, 0]
    generating = [density, *(density * ps.Inner(row) for row in taylor[1:])]
    centring = [(-q1) ** k / factorial(k) for k in range(len(taylor))]
    return np.array([q1, *revert(ps.multiply(generating, centring))])
