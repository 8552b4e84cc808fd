"""The generating function of a count that is known by its probabilities, heavy-tailed or not.

A light tail is summed. A heavy one is handed over to a density, through a window so smooth that
the sum over whole numbers equals the integral: by Poisson's summation formula they differ by
exp(-(pi × its width)² / 2).
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from pertq.distributions.laplace.transform import GROWTH, Transform
from pertq.errors import AccuracyError
from pertq.numerics.arrays import Array, Floats
from pertq.numerics.quadrature import expand

_LONGEST = 2**22  # probabilities that are summed
_HEAD = 4096  # counts before a heavy tail becomes a density
_WIDTH = 8.0  # of the window
_FAR = 1e100  # beyond it a tail is taken to be a power law

_Chances = Callable[[Array], Array]


class Count:
    """`pmf` gives P(N = k) for whole k, and `low` and `high` are the ends of the support."""

    def __init__(self, pmf: _Chances, low: float, high: float) -> None:
        self._zero, self._cut_off = float(pmf(0.0)), 0.0
        heavy = high == np.inf and pmf(low + 1e8) > 1e-70
        if not heavy and (table := _light(pmf, low, high)):
            (counts, chances), centre = table, float(table[0][np.argmax(table[1])])
            self._cut_off = counts[-1] if counts[-1] < high else 0.0
            self.transform = Transform(counts, chances, lambda x: (0 * x, 0 * x), centre, [centre])
            return
        start = low + _HEAD
        middle, counts = start + 9 * _WIDTH, np.arange(low, start + 18 * _WIDTH)
        chances = pmf(counts) * special.ndtr((middle - counts) / _WIDTH)
        tail = _Tail(lambda x: _between(pmf, x) * special.ndtr((x - middle) / _WIDTH), start)
        if not abs(chances.sum() + tail.mass - 1) < 1e-10:
            raise AccuracyError(
                "its probabilities could not be summed to 1; they must lie on whole numbers, and "
                f"be smooth unless they end within {_LONGEST} counts"
            )
        self.transform = Transform(counts, chances, tail.sample, start, [start, middle, np.inf])

    def log_pgf(self, u: Array) -> Array:
        s = special.log1p(-u)
        logs = np.where(s.real * self._cut_off > 2 * GROWTH, np.nan, self.transform.log(-s))
        return np.where(u == 1, np.log(self._zero), logs)


def _light(pmf: _Chances, low: float, high: float) -> tuple[Floats, Floats] | None:
    """The counts and their chances, if they soon die out."""
    chances = np.zeros(0)
    while len(chances) < _LONGEST:
        counts = np.arange(low + len(chances), min(low + 2 * len(chances) + 256, high + 1))
        chances = np.r_[chances, pmf(counts)]
        ended = counts[-1] >= high or chances[-len(counts) // 4 :].max() < 1e-50
        if ended and abs(chances.sum() - 1) < 1e-8:
            kept = np.flatnonzero(chances > 1e-60)
            return low + kept, chances[kept] / chances.sum()
        if counts[-1] >= high:
            break
    return None


def _between(pmf: _Chances, x: Array) -> Array:
    """The cubic through the four nearest probabilities."""
    whole = np.floor(x)
    t = x - whole
    a, b, c, d = (pmf(whole + step) for step in (-1, 0, 1, 2))
    return (
        b + t * (c - b) + t * (t - 1) * ((a - 2 * b + c) * (2 - t) + (b - 2 * c + d) * (1 + t)) / 6
    )


class _Tail:
    """The survival function of a density that starts at `start`."""

    def __init__(self, density: _Chances, start: float) -> None:
        self._start = start
        logs = np.r_[
            np.log1p(np.arange(20) * _WIDTH / start), np.arange(0.5, np.log(_FAR / start), 0.5)
        ]
        logs = np.unique(logs)
        logs = logs[(logs < 1) | (density(start * np.exp(logs)) > 1e-250)]

        def in_logs(y: Array, _: Array = None) -> Array:
            return start * np.exp(y) * density(start * np.exp(y))

        # Each stretch is a row, so that each has its own digits however small it is.
        panels = expand(in_logs, np.array([logs[:-1], logs[1:]]))
        order = np.argsort(panels.left)
        self._left, self._right = panels.left[order], panels.right[order]
        integrals = chebyshev.chebint(panels.coefficients[:, order], lbnd=1)
        self._within = -integrals * (self._right - self._left) / 2
        nearer, last = in_logs(logs[-1] - np.array([1.0, 0.0]))
        self._index = np.log(nearer / last) if 0 < last < nearer else 1.0
        self._beyond = np.cumsum(np.r_[last / self._index, panels.integrals[order][:0:-1]])[::-1]
        self.mass = self._beyond[0] + panels.integrals[order[0]]

    def sample(self, x: Array) -> tuple[Array, Array]:
        y = np.log(np.maximum(x / self._start, 1.0))
        at = np.minimum(self._right.searchsorted(y), len(self._right) - 1)
        t = np.minimum(2 * (y - self._left[at]) / (self._right[at] - self._left[at]) - 1, 1.0)
        above = self._beyond[at] + chebyshev.chebval(t, self._within[:, at], tensor=False)
        above *= np.exp(-self._index * np.maximum(y - self._right[-1], 0.0))
        return np.where(x < self._start, 0.0, -above), above
