"""Roots of many falling functions at once.

SciPy's vectorised solver costs 0.3 s to import, and does not promise the left end of a flat
stretch, which is what a quantile is.
"""

from collections.abc import Callable

import numpy as np

from pertq.numerics.arrays import EPS, HUGE, TINY, Array, choose, every, larger, smaller, some

_MAX_STEPS = 150


def first_crossing(
    function: Callable[[Array], Array],
    start: Array,
    low: Array = TINY,
    high: Array = HUGE,
    tolerance: float = EPS,
) -> Array:
    """The smallest x in [low, high] with function(x) <= 0, or `high` if there is none.

    x is positive, and the function should be roughly linear in log x. After a bracket is found
    this is Chandrupatla's method: inverse quadratic interpolation where safe, else bisection.
    """
    a, fa, b, fb = _bracket(function, start, low, high)
    step: Array = 0.5
    for _ in range(_MAX_STEPS):
        span = np.log(b / a)
        margin = smaller(tolerance / abs(span), 0.5)
        if every(margin >= 0.5):
            break
        x = a + a * np.expm1(smaller(larger(step, margin), 1 - margin) * span)
        fx = function(x)
        same_side = (fx > 0) == (fa > 0)
        c, fc = choose(same_side, a, b), choose(same_side, fa, fb)
        b, fb = choose(same_side, b, a), choose(same_side, fb, fa)
        a, fa = x, fx
        ab, ac = np.log(b / a), np.log(c / a)
        xi, phi = ab / (ab - ac), (fa - fb) / (fc - fb)
        quadratic = fa / (fb - fa) * fc / (fb - fc) + ac / ab * fa / (fc - fa) * fb / (fc - fb)
        step = choose((phi * phi < xi) & ((1 - phi) ** 2 < 1 - xi), quadratic, 0.5)
    return larger(a, b)


def _bracket(
    function: Callable[[Array], Array], start: Array, low: Array, high: Array
) -> tuple[Array, Array, Array, Array]:
    """Widen outward from `start`, so that formulas are not tried where they would overflow."""
    fa = fb = function(start)
    a = b = start + np.zeros(np.shape(fa))
    rising, factor = fa > 0, 4.0
    while some(searching := ((fb > 0) == rising) & choose(rising, b < high, b > low)):
        a, fa = choose(searching, b, a), choose(searching, fb, fa)
        further = choose(rising, smaller(b * factor, high), larger(b / factor, low))
        b = choose(searching, further, b)
        fb = function(b)
        factor = min(factor * factor, 1e20)
    at_limit = (fb > 0) == rising
    return choose(at_limit, b, a), choose(at_limit, fb, fa), b, fb
