"""Maxima of many smooth functions at once: damped Newton steps on finite differences.

SciPy's optimisers take one problem a call, and a bootstrap has a thousand of them.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple, TypeAlias

import numpy as np

from pertq.numerics.arrays import Array, Floats, Indices, quietly

# Points, one a row, and the problem that each belongs to -> values of order 1, or -inf.
Objective: TypeAlias = Callable[[Floats, Indices], Floats]

_STEP = 2e-4  # of the differences, in units in which the curvature is 1
_FLAT = 2e-6  # a curvature below this cannot be told from the rounding in those differences
_NOISE = 1e-10
_LONGEST_STEP = 30.0
_TRIES = 12  # of ever shorter steps
_FEW = 64  # with no more problems than this, a call costs more than its points do
_IDLE_STEPS, _IDLE_GAIN = 4, 1e-8  # so many steps with no more gain, on the flat, end a search


class Maxima(NamedTuple):
    point: Floats
    value: Floats
    units: Floats  # along each coordinate, the length over which the curvature is 1
    interior: Array  # false where the search ended on a slope, a flat ridge or an edge


@quietly
def maximise(
    objective: Objective,
    start: Floats,
    units: Floats,
    largest_units: Floats,
    tolerance: float = 1e-12,
    steps: int = 150,
    race: Callable[[int], int] | None = None,
) -> Maxima:
    """Climb from each row of `start` until a step promises less than `tolerance`.

    Where all rows climb one function, `race` tells how many of the highest go on after each step.
    """
    point, units = start.copy(), np.broadcast_to(units, start.shape).copy()
    rows = np.arange(len(point))
    value, damping = objective(point, rows), np.full(len(point), 1e-3)
    interior, idle = np.zeros(len(point), bool), np.zeros(len(point), int)
    rows = rows[np.isfinite(value)]
    for step in range(steps):
        if not rows.size:
            break
        gradient, hessian = _differences(objective, point[rows], units[rows], value[rows], rows)
        blocked = ~np.isfinite(hessian).all(axis=(1, 2))
        gradient[blocked], hessian[blocked] = 0.0, -1e4 * np.eye(point.shape[1])
        stretch = np.clip(abs(np.diagonal(hessian, axis1=1, axis2=2)) ** -0.5, 0.01, 10)
        stretch = np.minimum(stretch, largest_units / units[rows])
        units[rows] *= stretch
        curvature, axes = np.linalg.eigh(-hessian * stretch[:, :, None] * stretch[:, None, :])
        slope = np.einsum("mij,mi->mj", axes, gradient * stretch)
        axes *= units[rows][:, :, None]

        settled = (abs(np.log(stretch)) < 1).all(axis=1)  # the differences had the right size
        promise = (slope**2 / curvature).sum(axis=1)
        arrived = settled & (curvature[:, 0] > _FLAT) & (promise < tolerance)
        interior[rows[arrived]] = True
        damping[rows[arrived]] = 0.0

        # At a saddle the slope is zero, and the way up is along the axis that curves upward.
        slope += np.copysign(0.1 * np.minimum(curvature + _FLAT, 0), slope)
        before, trying = value[rows], np.flatnonzero(~blocked)
        at_once = 6 if len(rows) <= _FEW else 1
        for _ in range(_TRIES // at_once):
            at, each = rows[trying], np.arange(len(trying))
            bend = abs(curvature[trying])
            dampings = [damping[at]]
            for _ in range(at_once):
                dampings.append(np.maximum(6 * dampings[-1], bend.min(axis=1) / 2))
            ladder = np.array(dampings)
            move = slope[trying] / (bend + ladder[:-1, :, None] + 1e-12)
            move /= np.maximum(abs(move).max(axis=2, keepdims=True) / _LONGEST_STEP, 1)
            trials = point[at] + np.einsum("mij,kmj->kmi", axes[trying], move)
            reached = objective(trials.reshape(-1, point.shape[1]), np.tile(at, at_once))
            best = reached.reshape(at_once, -1).argmax(axis=0)
            trial, reached = trials[best, each], reached.reshape(at_once, -1)[best, each]
            better = reached > value[at]
            point[at[better]], value[at[better]] = trial[better], reached[better]
            damping[at] = np.where(better, ladder[best, each] / (10 * at_once), ladder[-1])
            trying = trying[~better & ~arrived[trying]]
            if not trying.size:
                break
        flat = (curvature[:, 0] <= _FLAT) & (value[rows] - before < _IDLE_GAIN)
        idle[rows] = (idle[rows] + 1) * flat
        stalled = settled & (value[rows] - before < tolerance / 100)
        # On a top, what the differences still promise may be nothing but their own error.
        interior[rows[stalled & (curvature[:, 0] > _FLAT) & (promise < _NOISE)]] = True
        cornered = (units[rows] < 1e-10 * abs(point[rows])).any(axis=1)
        rows = rows[~(arrived | stalled | cornered | (idle[rows] >= _IDLE_STEPS))]
        if race:
            rows = rows[np.isin(rows, np.argsort(-value)[: race(step)])]
    return Maxima(point, value, units, interior)


def _differences(
    objective: Objective, point: Floats, units: Floats, centre: Floats, rows: Indices
) -> tuple[Floats, Floats]:
    """The gradient and the Hessian in these units, from central differences."""
    count, size = point.shape
    pairs, eye = list(combinations(range(size), 2)), np.eye(size)
    directions = np.array([*eye, *(eye[i] + eye[j] for i, j in pairs)])
    offsets = _STEP * np.concatenate([directions, -directions])[:, None, :] * units
    values = objective((point + offsets).reshape(-1, size), np.tile(rows, len(offsets)))
    ahead, behind = values.reshape(2, -1, count) - centre
    bend = (ahead + behind) / _STEP**2
    hessian = bend[:size].T[:, :, None] * eye
    for along_both, (i, j) in zip(bend[size:], pairs, strict=True):
        hessian[:, i, j] = hessian[:, j, i] = (along_both - bend[i] - bend[j]) / 2
    return (ahead - behind)[:size].T / (2 * _STEP), hessian
