"""Adaptive integration over many intervals at once."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from pertq.numerics.arrays import Array, Floats, Indices

_DEGREE = 16
# How far the first panels reach in log x. They widen, since a far panel that matters gets split.
_REACH = np.array([0, 1.5, 3, 5, 8, 12, 17, 24, 36, 72, 144, 288, 690])
_MAX_ROUNDS = 48
_MAX_PANELS_PER_ROW = 2000

Integrand = Callable[[Array, Array], Array]


class Panels(NamedTuple):
    """Chebyshev expansions of an integrand; the last axis runs over the panels."""

    rows: Indices
    left: Floats
    right: Floats
    coefficients: Floats
    integrals: Floats
    residuals: Floats  # bounds on the error of each expansion


@cache
def _rule() -> tuple[Floats, Floats, Floats]:
    # The ends are nodes, so no step can hide; a hair inside, so a step on an edge is not seen.
    nodes = (1 - 1e-9) * chebyshev.chebpts2(_DEGREE + 1)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE))
    weights = np.zeros(_DEGREE + 1)
    weights[::2] = 2 / (1 - np.arange(0, _DEGREE + 1, 2) ** 2)
    return nodes, to_coefficients, weights


def log_edges(start: Array, direction: int, cuts: Sequence[Array] = ()) -> Array:
    """Panel edges from log(start) downward (-1) or upward (+1), with an edge on each cut."""
    edges = np.clip(np.log(start) + direction * _REACH[:, None], -720, 700)
    first, last = edges.min(axis=0), edges.max(axis=0)
    extra = [np.clip(np.log(np.maximum(cut, 0.0)), first, last)[None] for cut in cuts]
    return np.sort(np.concatenate([edges, *extra]), axis=0)


def expand(
    integrand: Integrand, edges: Floats, allowed: Callable[[Panels, Floats], Array] | None = None
) -> Panels:
    """Split panels until each expansion is good to rounding, or has a residual that is `allowed`.

    It gives up when there are too many; their residuals then show it.

    `edges` has one column a row. `integrand(y, rows)` gets a column of nodes for each panel, and
    may return several functions along a leading axis. `allowed` gets the panels, and each row's
    integral of the absolute value so far.
    """
    nodes, to_coefficients, weights = _rule()
    count = edges.shape[1]
    used = edges[1:] > edges[:-1]
    used[0] = True
    rows, left, right = np.nonzero(used)[1], edges[:-1][used], edges[1:][used]
    done: list[Panels] = []
    settled: Array = 0.0
    for depth in range(_MAX_ROUNDS):
        half = (right - left) / 2
        values = integrand(left + half * (1 + nodes[:, None]), rows)
        coefficients = to_coefficients @ values
        integrals = weights @ coefficients * half
        residuals = abs(coefficients[..., -2:, :]).sum(axis=-2)
        totals = settled + sum_by_row(abs(integrals), rows, count)
        panels: tuple[Array, ...] = (rows, left, right, coefficients, integrals, residuals)
        if allowed:
            rough = residuals > allowed(Panels(*panels), totals)
        else:
            # The demand eases with depth, so that noise in a formula does not split for ever.
            attainable = min(2e-14 * 3**depth, 1e-9) * abs(values).max(axis=-2)
            rough = (residuals > attainable) & (residuals * half > 2e-16 * totals[..., rows])
        split = rough.reshape(-1, len(rows)).any(axis=0)
        if depth == _MAX_ROUNDS - 1 or len(rows) > _MAX_PANELS_PER_ROW * count:
            split[:] = False
        done.append(Panels(*(part[..., ~split] for part in panels)))
        if not split.any():
            break
        settled = settled + sum_by_row(abs(done[-1].integrals), done[-1].rows, count)
        rows, left, right = np.tile(rows[split], 2), left[split], right[split]
        middle = (left + right) / 2
        left, right = np.concatenate([left, middle]), np.concatenate([middle, right])
    return Panels(*(np.concatenate(parts, axis=-1) for parts in zip(*done, strict=True)))


def integrate(integrand: Integrand, edges: Floats) -> Array:
    """The integral for each column of `edges`."""
    panels = expand(integrand, edges)
    return sum_by_row(panels.integrals, panels.rows, edges.shape[1])


def with_error(integrand: Integrand, edges: Floats) -> Array:
    """`integrate`, and a bound on its error, which is large if `expand` ran out of panels."""
    panels = expand(integrand, edges)
    errors = panels.residuals * (panels.right - panels.left)
    return np.array(
        [sum_by_row(v, panels.rows, edges.shape[1]) for v in (panels.integrals, errors)]
    )


def sum_by_row(values: Array, rows: Array, count: int) -> Array:
    if values.ndim == 1:
        return np.bincount(rows, values, count)
    return np.array([np.bincount(rows, line, count) for line in values])


def gauss_rule(points: Floats, masses: Floats, count: int) -> tuple[Floats, Floats]:
    """At most `count` nodes with weights, which have the first 2 count - 1 moments of these."""
    basis = [np.sqrt(masses / masses.sum())]
    for _ in range(count - 1):  # Lanczos
        known, ahead = np.array(basis), points * basis[-1]
        for _ in range(2):
            ahead -= known.T @ (known @ ahead)
        if not (size := np.linalg.norm(ahead)) > 1e-9 * abs(points).max():
            break
        basis.append(ahead / size)
    nodes, vectors = np.linalg.eigh((np.array(basis) * points) @ np.transpose(basis))
    return nodes, masses.sum() * vectors[0] ** 2
