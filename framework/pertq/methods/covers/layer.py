"""The year's total in a per-loss layer, with a quick way to the means that price it.

Where the severity is smooth across a limited layer, the total is smooth between multiples of the
limit. On lattices that divide the limit, the error is then a series in the square of the step, and
Romberg's extrapolation from 8, 16, 32 and 64 steps leaves almost none.
"""

from functools import cached_property
from math import ceil
from typing import Self

import numpy as np

from pertq.methods import fences
from pertq.methods.cells import Cells
from pertq.methods.covers.losses import bent_losses
from pertq.methods.covers.terms import Bend, Layer
from pertq.methods.curves.axis import DAMPING, Axis, compound_masses
from pertq.methods.total import CompoundSum
from pertq.methods.transforms import expm1
from pertq.methods.weighted import times
from pertq.numerics.arrays import Array, Floats, flatten, pick, shape_of

_STEPS = np.array([8, 16, 32, 64])
_FINEST = 64
_SAMPLES = 2 * _FINEST + 1  # of S across the layer: every midpoint of every lattice is among them
_MOST_LIMITS = 24  # how far the lattice may reach
_THINNEST = 1 / 64  # of the limit: a lower edge could lie within the first step of every grid
_PERIODS = 3  # as for an `Axis`
_ROUGH = 1e-6  # an eighth difference of S above this part of S betrays a kink, an atom or a spike
_BLOCK = 64  # rows at a time
_LONG_TABLE = 20  # values; the sums of fewer are quickly listed, and exactly

# Rows: the extrapolation from all four lattices, and its distance from that of the finest three.
_ROMBERG = np.array([[-1, 84, -1344, 4096], [-1, 21, -84, 64]]) / 2835
# For each lattice: which of the samples are its midpoints, padded with one that is 0.
_MIDPOINTS = np.minimum((2 * np.arange(_FINEST) + 1) * (_FINEST // _STEPS[:, None]), _SAMPLES)
_EIGHTH = np.diff(np.eye(_SAMPLES), 8, axis=0)
_NODES = np.arange(8)
_LAGRANGE = np.linalg.inv(np.vander(_NODES - 3.5, increasing=True))


class LayerTotal(CompoundSum):
    """C, the sum of min(max(L - attachment, 0), limit) over the losses of some cells."""

    def __init__(self, gross: Cells, attachment: Array, limit: Array) -> None:
        self._gross, self._attachment, self._limit = gross, attachment, limit

    @cached_property
    def cells(self) -> Cells:  # type: ignore[override]
        return bent_losses(self._gross, Bend.of(0.0, [Layer(self._attachment, self._limit, 1.0)]))

    @cached_property
    def shape(self) -> tuple[int, ...]:
        shapes = self._gross.shape, shape_of(self._attachment), shape_of(self._limit)
        return np.broadcast_shapes(*shapes) if any(shapes) else ()

    def flat(self, shape: tuple[int, ...]) -> Self:
        terms = flatten(self._attachment, shape), flatten(self._limit, shape)
        return type(self)(self._gross.flat(shape), *terms) if self.shape else self

    def take(self, rows: Array) -> Self:
        terms = pick(self._attachment, rows), pick(self._limit, rows)
        return type(self)(self._gross.take(rows), *terms) if self.shape else self

    def has_tables(self) -> bool:
        return self._gross.have_tables()

    def suits_lattices(self, edges: Floats) -> bool:
        """For one model: whether it has a long table, and a lattice can resolve these edges."""
        values = sum(len(cell.sev.listed()[0]) for cell in self._gross.each)
        limits = edges[(edges > 0) & (edges < np.inf)] / self._limit
        resolved = limits.size and limits.min() >= _THINNEST and limits.max() <= _MOST_LIMITS
        return bool(values > _LONG_TABLE and resolved)

    def within_fences(self, edges: Floats, areas: Floats, errors: Floats) -> Array:
        """C exceeds 0 only if a loss reaches the layer, and the limit whenever a loss fills it."""
        reached, filled = (
            -np.expm1(self._gross.log_none_above(x))
            for x in (self._attachment, self._attachment + self._limit)
        )
        least = times(filled, np.diff(np.minimum(edges, self._limit), axis=0))
        return fences.within(areas, errors, least, times(reached, np.diff(edges, axis=0)))

    def limited_means(self, x: Floats, steps: int) -> Array:
        """For one model and any severity, on a lattice with so many steps to a limit."""
        step, endless = self._limit / steps, x == np.inf
        axis = Axis(step, 0, steps * ceil(x[~endless].max() / self._limit))
        tails = 1 - compound_masses(self.cells, axis).cumsum()
        below = step * np.append(0.0, tails.cumsum())
        return np.where(
            endless, self.cells.mean(), np.interp(x / step, np.arange(len(below)), below)
        )

    def quick_areas(self, edges: Floats) -> tuple[Floats, Floats]:
        """The integrals of the tail between edges, and their errors, infinite where it gave up.

        `edges` has a line for each edge, and a column for each row of the batch.
        """
        if self.shape and edges.shape[1] > _BLOCK:
            blocks = [slice(i, i + _BLOCK) for i in range(0, edges.shape[1], _BLOCK)]
            values, errors = zip(
                *(self.take(b).quick_areas(edges[:, b]) for b in blocks), strict=True
            )
            return np.hstack(values), np.hstack(errors)
        usable = (self._limit > 0) & (self._attachment + self._limit < np.inf)
        limit = np.where(usable, self._limit, 1.0)
        x = np.where(usable, self._attachment, 0.0) + limit * np.linspace(0, 1, _SAMPLES)[:, None]
        samples = [cell.sev.sf(x) for cell in self._gross.each]
        for tails in samples:
            usable = usable & (abs(_EIGHTH @ tails).max(axis=0) <= _ROUGH * tails[0])
        endless, position = edges == np.inf, edges / limit
        usable = usable & (endless | (position <= _MOST_LIMITS)).all(axis=0)
        if not usable.any():
            return np.zeros_like(edges[1:]), np.full_like(edges[1:], np.inf)
        position = np.where(endless | ~usable, 0.0, position)
        below, means = self._integrals(samples, int(position.max()) + 1)
        at = np.where(endless, means[:, None], _interpolated(below, position))
        value, error = np.einsum("kl,ler->ker", _ROMBERG, at[:, 1:] - at[:, :-1]) * limit
        # What wraps around is a tail from further out, so it is small beside the area itself.
        error = abs(error) + np.exp(-DAMPING) * abs(value) + 1e-14 * (1 + position[1:]) * limit
        return value, np.where(usable, error, np.inf)

    def _integrals(self, samples: list[Floats], limits: int) -> tuple[Floats, Floats]:
        """For each lattice, in limits: the tail's integral up to each point, and the mean."""
        points = limits * _FINEST
        size, cells = _PERIODS * points, self._gross.each
        tilt = np.exp(-DAMPING / size * np.arange(points))[:, None]
        rise = -np.expm1((-DAMPING - 2j * np.pi * np.arange(size // 2 + 1)) / size)[:, None]
        u, means = [], 0.0
        for cell, own in zip(cells, samples, strict=True):
            tails = np.concatenate([own, 0 * own[:1]])[_MIDPOINTS]
            u.append(rise * np.fft.rfft(tails * tilt[:_FINEST], size, axis=1))
            means = means + cell.freq.mean() * tails.sum(axis=1)
        transform = expm1(self._gross.log_pgf(cells, u)) / -rise
        tails = np.fft.irfft(transform, size, axis=1)[:, :points] / tilt
        below = np.concatenate([0 * tails[:, :1], tails.cumsum(axis=1)], axis=1)
        return below / _STEPS[:, None, None], means / _STEPS[:, None]


def _interpolated(below: Floats, position: Floats) -> Floats:
    """From the eight nearest points that lie between the same two multiples of the limit."""
    steps, whole = _STEPS[:, None, None], position.astype(int)
    within = (position - whole) * steps
    first = np.minimum(np.maximum(within.astype(int) - 3, 0), steps - 7)
    weights = (within - first - 3.5)[..., None] ** _NODES @ _LAGRANGE
    rows = np.arange(position.shape[1])[:, None] % below.shape[2]
    near = below[
        np.arange(4)[:, None, None, None], (whole * steps + first)[..., None] + _NODES, rows
    ]
    values: Floats = (weights * near).sum(axis=-1)
    return values
