"""A function as polynomials on panels, whose transform is exact however fast exp(-u x) turns."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev, legendre
from scipy.special import factorial

from pertq.distributions.laplace.atoms import DAMPED
from pertq.errors import AccuracyError
from pertq.numerics.arrays import EPS, Array, Complexes, Floats

_DEGREE = 20
_TERMS = 28  # of exp(z) for |z| <= _TURNING
_TURNING = 3.0  # from this |u| × half a panel, integration by parts is the stable way
_MOST_PANELS = 30_000
_BLOCK = 2**16  # pairs of a u and a panel at a time

# At some points: the function, and a size that its rounding errors are relative to.
Sampler = Callable[[Array], tuple[Array, Array]]


class _Rule(NamedTuple):
    nodes: Floats
    to_coefficients: Floats
    gauss: Floats
    to_weighted: Floats  # coefficients -> values at Gauss's nodes, times their weights
    to_ends: Floats  # coefficients -> derivatives at -1 and at 1


@cache
def _rule() -> _Rule:
    # The ends are nodes, so no step can hide.
    nodes, basis = chebyshev.chebpts2(_DEGREE + 1), np.eye(_DEGREE + 1)
    gauss, weights = legendre.leggauss((_DEGREE + _TERMS) // 2)
    ends = [chebyshev.chebval([-1, 1], chebyshev.chebder(basis, k)) for k in range(_DEGREE + 1)]
    return _Rule(
        nodes,
        np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)),
        gauss,
        weights[:, None] * chebyshev.chebvander(gauss, _DEGREE),
        np.moveaxis(np.array(ends), -1, 0),
    )


def fit(
    sample: Sampler, edges: Floats, negligible: Callable[[Array], Array]
) -> tuple[Floats, Floats, Floats]:
    """The left ends, right ends and Chebyshev coefficients of panels that are good to rounding.

    A panel is left out if the function stays below `negligible(its right end)` there.
    """
    rule, left, right = _rule(), edges[:-1], edges[1:]
    done = [(left[:0], right[:0], np.zeros((_DEGREE + 1, 0)))]
    while left.size:
        width = right - left
        points = left + width * (1 + rule.nodes[:, None]) / 2
        values, sizes = sample(np.minimum(points, np.nextafter(right, 0)))
        # Without its mean a nearly constant function leaves less rounding in the coefficients.
        level = values.mean(axis=0)
        coefficients, size = rule.to_coefficients @ (values - level), sizes.max(axis=0)
        coefficients[0] += level
        error = abs(coefficients[-3:]).max(axis=0)
        from_rounded_x = 2 * EPS * right / width * np.ptp(values, axis=0)
        # Noise in a formula shows as small coefficients that have stopped falling.
        noise = 1e-11 * size + 100 * from_rounded_x
        if len(done) > 6:  # halving has not helped, as in a tail that was computed as 1 - F
            noise += np.minimum(1e-15, 1e-4 * size)
        noisy = (error < noise) & (abs(coefficients[-10:-3]).max(axis=0) < 10 * error)
        # Next to 0 a power law never becomes smooth, but the panel is too narrow to matter.
        good = noisy | (error <= 2e-15 * size + from_rounded_x) | (right < 1e-17 * edges[1])
        kept = abs(values).max(axis=0) > np.maximum(negligible(right), 4 * EPS * size)
        done.append((left[good & kept], right[good & kept], coefficients[:, good & kept]))
        left, right = left[kept & ~good], right[kept & ~good]
        middle = left + (right - left) / 2
        left, right = np.r_[left, middle], np.r_[middle, right]
        if len(left) > _MOST_PANELS + len(edges):
            raise AccuracyError("the distribution function is too rough to be transformed")
    left, right, coefficients = (np.concatenate(part, axis=-1) for part in zip(*done, strict=True))
    order = np.argsort(left)
    return left[order], right[order], coefficients[:, order]


class Panels:
    """A function H that is a polynomial on each panel, and 0 elsewhere."""

    def __init__(self, left: Floats, right: Floats, coefficients: Floats) -> None:
        rule, powers = _rule(), np.arange(_TERMS)[:, None]
        self.left, self.right, self._half = left, right, (right - left) / 2
        # The integral of g H is the sum of g(points) × weights.
        self.points = left + self._half * (1 + rule.gauss[:, None])
        self.weights = rule.to_weighted @ coefficients * self._half
        self._ends = rule.to_ends @ coefficients
        self._moments = (rule.gauss**powers / factorial(powers)) @ self.weights
        # Row i: the moments of the first i panels about 0, in units of where they end.
        self._reach = np.r_[0.0, right]
        running = np.zeros((len(left) + 1, _TERMS))
        for k in range(_TERMS):
            running[1:, k] = (self.weights * (self.points / right) ** k).sum(axis=0)
        for i, shrink in enumerate(((self._reach[:-1] / right) ** powers).T):
            running[i + 1] += running[i] * shrink
        self._running = running.T / factorial(powers)

    def transform(self, u: Complexes) -> Array:
        """u times the integral of H(x) exp(-u x), for a flat u."""
        first = self.right.searchsorted(1 / abs(u))
        last = self.left.searchsorted(np.where(u.real > 0, DAMPED / u.real, np.inf))
        total = u * _horner(self._running, first, -u * self._reach[first])
        counts = np.maximum(last - first, 0)
        for rows in np.array_split(np.arange(len(u)), counts.sum() // _BLOCK + 1):
            own = np.repeat(np.arange(len(rows)), counts[rows])
            panels = np.arange(len(own)) + (last[rows] - np.cumsum(counts[rows]))[own]
            parts = self._of_panels(u[rows][own], panels)
            total[rows] += np.bincount(own, parts.real, len(rows))
            total[rows] += 1j * np.bincount(own, parts.imag, len(rows))
        return total

    def _of_panels(self, u: Array, panels: Array) -> Array:
        z, parts = u * self._half[panels], np.empty_like(u)
        slow = abs(z) < _TURNING
        v, at = u[slow], panels[slow]
        # From the left end, so that the rounded phase is the one that the neighbour has there.
        shift = np.exp(-v * self.left[at]) * np.exp(-z[slow])
        parts[slow] = v * shift * _horner(self._moments, at, -z[slow])
        v, at, inverse = u[~slow], panels[~slow], 1 / z[~slow]
        parts[~slow] = np.exp(-v * self.left[at]) * _horner(self._ends[0], at, inverse)
        parts[~slow] -= np.exp(-v * self.right[at]) * _horner(self._ends[1], at, inverse)
        return parts


def _horner(coefficients: Array, columns: Array, z: Array) -> Array:
    """At each z, the polynomial whose coefficients are the column given for it."""
    if len(z) < 100:  # fewer calls, where those are the cost
        return (np.vander(z, len(coefficients), True) * coefficients[:, columns].T).sum(axis=1)
    total = np.zeros_like(z)
    for row in coefficients[::-1]:
        total *= z
        total += row[columns]
    return total
