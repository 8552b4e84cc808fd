"""The curve of one sum of losses, over the years in which a second sum stays within a bound."""

from math import floor

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import ndtr

from pertq.errors import AccuracyError
from pertq.methods.cells import Cell, Cells
from pertq.methods.curves.axis import Axis, common_unit, losses_a_year, window_start
from pertq.methods.curves.counts import generating_function
from pertq.methods.fences import capped_moments
from pertq.numerics.arrays import Complexes, Floats

_BLOCK = 2**15  # values of the transform that are worked on at a time, to stay in cache
_MOST_VALUES = 7.5e6  # of one transform
_BLIND = 0.7  # standard deviations of rounding, beyond which three grids understate its error
_NOTHING = -50.0  # the logarithm of a value of the transform that need not be computed


class Bound:
    """The event that the total of a layer is at most `knot`, on a lattice of that total.

    `weights` has a row for the event. If rounding may carry an atom across the bound, it has two
    more, with the bound one point lower and higher. `blindness` is an error, in money, that coarser
    lattices would share and so not show.
    """

    def __init__(self, layer: Cells, knot: float, points: int, spare: int) -> None:
        self.blindness = 0.0
        if not (axis := Axis.on_unit(layer, knot, points, spare)):
            start = window_start(layer, knot, points)
            step = _step((knot - start) / (points - 2), layer, knot)
            axis = Axis(step, floor(start / step), points)
            self.blindness = _blindness(layer, knot, step)
        self.axis, step, points = axis, axis.step, axis.points
        self.tails = [axis.tails(cell) for cell in layer.each]
        astray = any(
            len(axis.atoms(cell)[0]) < np.sum(cell.sev.listed()[0] < (points - 0.5) * step)
            for cell in layer.each
        )
        last = knot / step * (1 + 1e-12) - axis.first + np.array([0, -1, 1] if astray else [0])
        inside = (np.arange(points) <= last[:, None]) / axis.tilt()
        self.weights = np.fft.ifft(inside, axis.size)


def _blindness(layer: Cells, knot: float, step: float) -> float:
    """The mean distance from the bound of the years that rounding puts on its wrong side.

    Once the rounding of many small losses is as wide as their total's own spread, the side is a
    matter of chance, and halving the points no longer adds to the error.
    """
    mean, variance, _ = capped_moments(layer, np.float64(knot))
    count = losses_a_year(layer)
    blur = min(mean * step / knot, count * (step / knot) ** 2 / 6) ** 0.5
    # A count with several humps has a large variance, but each hump is narrow.
    if not blur > _BLIND * min(variance, mean * mean / count) ** 0.5:
        return 0.0
    scores, weights = hermegauss(24)
    distances = abs(mean - 1 + variance**0.5 * scores)
    return float(knot * weights @ (distances * ndtr(-distances / blur)) / weights.sum())


def _step(least: float, layer: Cells, knot: float) -> float:
    """Atoms belong on points, and the bound midway between two, where rounding does not cross."""
    unit = common_unit(layer, knot + least, least)
    if unit is None:
        return knot / (floor(knot / least - 0.5) + 0.5)
    most = floor(unit / least + 1e-9)
    steps = unit / np.arange(most, 0.7 * most, -1)
    return float(steps[np.argmin(abs((knot / steps + 1e-9) % 1 - 0.5).round(6))])


def _along_money(
    cell: Cell, axis: Axis, layer_tails: Floats, only_atoms: bool
) -> tuple[float, Complexes]:
    """One loss on both lattices, transformed along the first, and its chance of moving either sum.

    Both parts of a loss rise with it, so its tail probability says where it lands on each.
    """
    if only_atoms:
        places, values, chances = axis.atoms(cell)
        lows = np.asarray(cell.sev.sf(values))
        own = np.concatenate([lows, lows + chances])
    else:
        own = axis.tails(cell)
    cuts = np.unique(np.concatenate([[0.0, 1.0], own, layer_tails]))
    masses, middles = np.diff(cuts), (cuts[1:] + cuts[:-1]) / 2
    j = np.searchsorted(-layer_tails, -middles)
    if only_atoms:
        which = np.searchsorted(-lows, -middles)
        hit = middles < np.append(lows + chances, 0.0)[which]
        i = np.where(hit, np.append(places, 0)[which], axis.points)
    else:
        i = np.searchsorted(-own, -middles)
    moves = (i > 0) | (j > 0)
    used = moves & (i < axis.points) & (j < len(layer_tails))
    table = np.zeros((j[used].max(initial=0) + 1, axis.points))
    np.add.at(table, (j[used], i[used]), masses[used])
    return float(masses[moves].sum()), np.fft.rfft(table * axis.tilt(), axis.size)


def masses_within(cells: Cells, axis: Axis, bound: Bound, only_atoms: bool = False) -> Floats:
    """For each row of the bound's weights: the chances of the points of `axis`, in that event."""
    across, count = bound.axis, axis.size // 2 + 1
    pairs = zip(cells.each, bound.tails, strict=True)
    losses = [_along_money(cell, axis, tails, only_atoms) for cell, tails in pairs]
    shift, tilt = axis.shift(count), across.tilt()
    transform = np.zeros((len(bound.weights), count), complex)
    # Many small losses leave nothing of most frequencies, as a bound on the transform shows.
    least = [moved - tilt[: len(table)] @ abs(table) for moved, table in losses]
    most = cells.log_pgf(cells.each, [u.clip(0, 1) for u in least])
    live = np.flatnonzero(~(most + shift.real + across.shift(1).real < _NOTHING))
    if len(live) * across.size > _MOST_VALUES:
        raise AccuracyError("the losses are too many for a lattice of both the layer and the rest")
    width = max(_BLOCK // across.size, 1)
    pgf = generating_function(cells, [u.min() for u in least], len(live) * across.size)
    for start in range(0, len(live), width):
        block = live[start : start + width]
        u = [
            moved - np.fft.fft(table[:, block].T * tilt[: len(table)], across.size)
            for moved, table in losses
        ]
        origin = shift[block, None] + across.shift(across.size) if axis.first or across.first else 0
        transform[:, block] = np.einsum("kc,mc->km", bound.weights, pgf(u, origin))
    return axis.masses(transform)
