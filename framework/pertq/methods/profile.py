"""One severity's survival function, resolved around every kink, atom and spike that it has."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from pertq.distributions.severity_kernel import SeverityKernel
from pertq.numerics.arrays import TINY, Array
from pertq.numerics.quadrature import expand, log_edges


class Profile:
    """Piecewise polynomials for S(low + e) e in y = log e, for excesses e up to `reach`.

    Tables of values are left out of S, and join it only on a lattice.
    """

    def __init__(self, sev: SeverityKernel, reach: float) -> None:
        self.sev = sev
        self.low = low = float(sev.support()[0])
        cuts = [edge - low for edge in sev.edges()]
        edges = log_edges(np.array([max(reach, TINY)]), -1, cuts)
        sf: Callable[[Array], Array] = sev.sf_inside
        self._mass = 1.0
        whole = sev.composition()
        self._tables = whole.tables
        if self._tables:
            parts = [p for p in whole.parts if not any(p is table for table in whole.tables)]
            self._mass = sum(part.mass for part in parts)

            def sf(x: Array) -> Array:
                return sum((part.sf(x) for part in parts), 0 * x)

        panels = expand(lambda y, _: np.exp(y) * sf(low + np.exp(y)), edges)
        ranks = np.argsort(panels.left)
        self.edges = np.append(panels.left[ranks], panels.right[ranks[-1]])
        self.integrals = panels.integrals[ranks]
        self._coefficients = panels.coefficients[:, ranks]
        # Integration averages a panel's residual, which oscillates, down to a small part of it.
        self.error = 0.02 * float(panels.residuals[ranks] @ np.diff(self.edges))

    def cell_means(self, step: float, count: int) -> Array:
        """The mean of S over each of the first `count` cells of a lattice."""
        tables = sum(split_atoms(*table.listed(), step, count) for table in self._tables)
        if not self._mass:
            return tables
        points = step * np.arange(count + 1) - self.low
        logs = np.log(np.maximum(points, 0.0)).clip(self.edges[0], self.edges[-1])
        starts = np.searchsorted(logs, self.edges)
        starts[-1] = count + 1
        # Integrals run from the top down, so that the tail keeps its digits.
        above = np.append(np.cumsum(self.integrals[::-1])[::-1], 0.0)
        falling = -chebyshev.chebint(self._coefficients, lbnd=1)
        areas = np.zeros(count + 1)
        for i in np.flatnonzero(np.diff(starts)):
            left, right = self.edges[i : i + 2]
            half = (right - left) / 2
            for start in range(starts[i], starts[i + 1], 16384):
                part = slice(start, min(start + 16384, starts[i + 1]))
                within = chebyshev.chebval((logs[part] - left) / half - 1, falling[:, i])
                areas[part] += above[i + 1] + half * within
        below_all = self._mass * (self.low / step - np.arange(count)).clip(0, 1)
        return tables + below_all - np.diff(areas) / step


def split_atoms(values: Array, masses: Array, step: float, count: int) -> Array:
    """The chance of exceeding each point, with each atom split so as to keep its mean."""
    position = np.minimum(values / step, count)
    nearest = np.round(position)
    position = np.where(abs(position - nearest) <= 1e-11 * nearest, nearest, position)
    below = position.astype(np.intp)
    whole = np.cumsum(np.bincount(below, masses, count + 1)[::-1])[::-1]
    return whole[1:] + np.bincount(below, masses * (position - below), count + 1)[:count]
