"""Taylor coefficients of a function that can only be evaluated, through a Chebyshev fit."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from pertq.numerics.arrays import Array, Floats

_DEGREE = 28


@cache
def fit_matrices() -> tuple[Floats, Floats, Floats]:
    """A column of nodes in (-1, 1); values there -> Chebyshev coefficients; those -> powers."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    to_powers = np.zeros((_DEGREE + 1, _DEGREE + 1))
    for n, unit in enumerate(np.eye(_DEGREE + 1)):
        to_powers[: n + 1, n] = chebyshev.cheb2poly(unit)
    return nodes[:, None], np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)), to_powers


def above_noise(fit: Floats, noise: Floats) -> Array:
    """False for trailing coefficients that are rounding, which differentiation would magnify."""
    return np.cumsum((abs(fit) > 2 * noise)[::-1], axis=0)[::-1] > 0
