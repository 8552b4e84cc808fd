"""One severity's survival function, resolved around every kink, atom and spike that it has."""

import numpy as np
from numpy.polynomial import chebyshev

from pertq.distributions.severity_kernel import SeverityKernel
from pertq.numerics.arrays import TINY, Array
from pertq.numerics.quadrature import expand, log_edges


class Profile:
    """Piecewise polynomials for S(low + e) e in y = log e, for excesses e up to `reach`."""

    def __init__(self, sev: SeverityKernel, reach: float) -> None:
        self.sev = sev
        self.low = low = float(sev.support()[0])
        cuts = [edge - low for edge in sev.edges()]
        edges = log_edges(np.array([max(reach, TINY)]), -1, cuts)
        panels = expand(lambda y, _: np.exp(y) * sev.sf_inside(low + np.exp(y)), edges)
        ranks = np.argsort(panels.left)
        self.edges = np.append(panels.left[ranks], panels.right[ranks[-1]])
        self.integrals = panels.integrals[ranks]
        self._coefficients = panels.coefficients[:, ranks]
        # Integration averages a panel's residual, which oscillates, down to a small part of it.
        self.error = 0.02 * float(panels.residuals[ranks] @ np.diff(self.edges))

    def cell_means(self, step: float, count: int) -> Array:
        """The mean of S over each of the first `count` cells of a lattice."""
        points = step * np.arange(count + 1) - self.low
        logs = np.log(np.maximum(points, 0.0)).clip(self.edges[0], self.edges[-1])
        starts = np.searchsorted(logs, self.edges)
        starts[-1] = count + 1
        # Integrals run from the top down, so that the tail keeps its digits.
        above = np.append(np.cumsum(self.integrals[::-1])[::-1], 0.0)
        falling = -chebyshev.chebint(self._coefficients, lbnd=1)
        areas = np.maximum(-points, 0.0)
        for i in np.flatnonzero(np.diff(starts)):
            left, right = self.edges[i : i + 2]
            half = (right - left) / 2
            for start in range(starts[i], starts[i + 1], 16384):
                part = slice(start, min(start + 16384, starts[i + 1]))
                within = chebyshev.chebval((logs[part] - left) / half - 1, falling[:, i])
                areas[part] += above[i + 1] + half * within
        return -np.diff(areas) / step
