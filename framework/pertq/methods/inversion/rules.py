"""The constant matrices behind the fast Laplace inversion.

Money is in units of a window w, and the transform is needed at s = A/2 + i pi k. The survival
function is sampled at fixed multiples v of w, and interpolated on panels in log v. The integrals of
the interpolating polynomials against exp(-s v) are then constants: the nodes need only follow S,
not the oscillating kernel, and a batch is one real matrix product.
"""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from math import factorial

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import bdtrc, ndtr

from pertq.methods.transforms import powers
from pertq.numerics.arrays import Array, Complexes, Floats

REACH = 2.0  # in windows: capping losses here leaves the answer unchanged
MIDDLE = 0.3  # in windows: an error in S shifts the total below this, and changes its tail above
TAYLOR_ORDER = 9


@dataclass(frozen=True, eq=False)
class Design:
    terms: int
    averaged: int  # how many of the last terms Euler summation tapers; 0 for a long, smooth taper
    panels: tuple[tuple[float, int, int], ...]  # from the top down: width in log v, degree, power
    damping: float = 20.0  # A: aliasing is exp(-A), and rounding grows by exp(A/2)


_FEW = ((2.2, 12, 2), (3.0, 14, 1), (3.2, 15, 1), (3.6, 15, 0), (5.0, 12, 0), (8.0, 10, 0))
_MORE = ((1.8, 14, 1),) * 2 + ((2.2, 15, 0),) * 4 + ((3.5, 15, 0), (5.0, 12, 0), (8.0, 10, 0))
_MANY = ((1.0, 14, 1),) * 2 + ((1.5, 16, 0),) * 8 + ((2.5, 16, 0),) * 4 + ((6.0, 14, 0),) * 3

COARSE, FINE = Design(40, 22, _FEW), Design(80, 40, _MANY)
# With a long, smooth taper, a kink in the total causes an error only close to the kink.
LONG, LONGEST = Design(160, 0, _MORE), Design(640, 0, _MANY)
LONG_FINE = Design(160, 0, _MANY)  # for one model, more nodes cost next to nothing
LOW = Design(160, 0, _MANY, 25.0)  # at a low level, aliasing is large beside P(Z <= x)
# The terms of an expansion cancel each other, but their aliasing does not.
EXPANDED, EXPANDED_LONG = Design(48, 28, _MORE, 24.0), Design(320, 0, _MANY, 24.0)


@dataclass(frozen=True)
class Rule:
    s: Complexes
    nodes: Floats
    transform: Floats  # S at the nodes -> u(s), real and imaginary parts side by side
    residuals: Floats  # S at the nodes -> the last Chebyshev coefficients of each panel
    # |residuals| -> errors in the mean of small and of other losses, in S near x, and in S anywhere
    influence: Floats
    weights: Complexes  # a transform -> its function at the end of the window
    truncation_weights: Complexes  # `weights`, less those of the same sum stopped earlier
    summary: Floats  # expm1 of the exponent -> Taylor coefficients, and the difference of the sums
    aliasing: float
    amplification: float  # of rounding
    visible: float  # in widths: the two sums may both miss a comb with a finer spacing
    kink_caution: float  # truncation error / difference of the sums, if there is a kink at x


@cache
def rule_for(design: Design) -> Rule:
    k = np.arange(design.terms)
    s = design.damping / 2 + 1j * np.pi * k
    nodes, integrals, residuals, influence = _quadrature(design, s)
    amplification = float(np.exp(design.damping / 2))
    signs = amplification * (-1.0) ** k * np.where(k == 0, 0.5, 1.0)
    if spread := design.averaged:
        lasts = (design.terms - 1, design.terms - 1 - design.terms // 12)
        tapers = [bdtrc(np.clip(k - last + spread - 1, -1, spread), spread, 0.5) for last in lasts]
    else:
        tapers = [ndtr((middle - k / design.terms) * 20) for middle in (0.6, 0.45)]
    weights, truncation_weights = signs * tapers[0], signs * (tapers[0] - tapers[1])
    taylor = [-weights * s ** (j - 1) / factorial(j) for j in range(TAYLOR_ORDER + 1)]
    columns = np.array([*taylor, truncation_weights / s, 1j * truncation_weights / s])
    summary = np.ascontiguousarray(columns.conj()).view(float).T.copy()
    transform = np.ascontiguousarray(integrals * s).view(float)
    limits = (1 / spread**0.5, 12.0) if spread else (9 / design.terms, 5.0)
    matrices = (transform, residuals, influence, weights + 0j, truncation_weights + 0j, summary)
    return Rule(s, nodes, *matrices, amplification**-2, amplification, *limits)


def _quadrature(design: Design, s: Array) -> tuple[Array, Array, Array, Array]:
    edges = np.log(REACH) - np.cumsum([0, *(width for width, _, _ in design.panels)])
    count = sum(degree for _, degree, _ in design.panels) + 1
    nodes, integrals = np.empty(count), np.zeros((count, len(s)), complex)
    residuals, influence = [], []
    gauss, gauss_weights = legendre.leggauss(24)
    first = 0
    for (top, bottom), (width, degree, power) in zip(pairwise(edges), design.panels, strict=True):
        own = slice(first, first + degree + 1)  # panels share their ends, so no jump is missed
        first += degree
        points = chebyshev.chebpts2(degree + 1)[::-1]
        nodes[own] = np.exp(bottom + width * (points + 1) / 2)
        to_coefficients = np.linalg.inv(chebyshev.chebvander(points, degree))
        to_coefficients *= nodes[own] ** power  # v^power S varies less over the panel than S
        pieces = int(abs(s[-1]) * np.exp(top) * width / 24) + 1
        fine = ((2 * np.arange(pieces)[:, None] + 1 + gauss) / pieces - 1).ravel()
        v = np.exp(bottom + width * (fine + 1) / 2)
        measure = v ** (1 - power) * np.tile(gauss_weights, pieces) * width / (2 * pieces)
        basis = chebyshev.chebvander(fine, degree) @ to_coefficients * measure[:, None]
        waves = powers(-1j * np.pi * v, len(s))
        integrals[own] += (waves @ (basis * np.exp(-s[0].real * v)[:, None])).T
        for coefficient in to_coefficients[-2:]:
            residuals.append(np.zeros(count))
            residuals[-1][own] = coefficient
            small, large = top < np.log(0.02), top > np.log(MIDDLE)
            length = measure.sum()
            influence.append([length * small, length * (not small), 2.0**power * large, 1.0])
    integrals[-1] += nodes[-1]  # below the last node S is taken as constant
    return nodes, integrals, np.array(residuals), np.array(influence).T.copy()
