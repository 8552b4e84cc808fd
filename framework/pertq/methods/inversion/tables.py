"""A table of values within an inversion: its transform, and how well its values keep in step."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from pertq.distributions.pieces.parts import Leaf, Range
from pertq.methods.transforms import lag
from pertq.numerics.arrays import TINY, Array

_MOST_ATOMS = 256
_BINS, _OCTAVES = 2**17, 16


def _slices(first: Array, last: Array, wanted: Array = True) -> Iterator[tuple[int, int, Array]]:
    """Each slice of the table that some rows of a batch take, and those rows."""
    keys = np.where(wanted, first * 2**32 + last, -1)
    for key in np.unique(keys[keys >= 0]):
        yield *divmod(int(key), 2**32), np.flatnonzero(keys == key)


def table_transform(part: Range, width: Array, s: Array, biased: bool = False) -> Array:
    """A table's share of u(s) or, if `biased`, of its derivative. NaN where it is too wide."""
    first, last, width, weight, factor, shift = np.broadcast_arrays(
        *map(np.atleast_1d, (*part.rows_of_table(), width, part.weight, part.factor, part.shift))
    )
    result = np.full((len(width), len(s)), np.nan, complex)
    # So many Chebyshev points interpolate exp(-s x) to rounding.
    needed = np.minimum(0.6 * abs(s[-1]) * (part.high - part.low) / width + 20, last - first)
    for start, end, rows in _slices(first, last, needed <= _MOST_ATOMS):
        values, masses = _few_atoms(part.leaf, start, end, needed[rows].max())
        for some_rows in np.array_split(rows, len(rows) * len(s) * len(values) // 10**5 + 1):
            r = some_rows[:, None]
            losses = (shift[r] + factor[r] * values) / width[r]
            waves = lag(losses, s)
            terms = (1 + waves) * losses[..., None] if biased else -waves
            result[some_rows] = weight[r] * (masses @ terms)
    return result.T


def _few_atoms(leaf: Leaf, first: int, last: int, needed: float) -> tuple[Array, Array]:
    """Signed atoms on Chebyshev points that give the table's mean of any smooth function."""
    values, masses = (column[first:last] for column in leaf.table() or ())
    count = 2 ** int(np.ceil(np.log2(max(needed, 1))))
    if len(values) <= count:
        return values, masses

    def compress() -> tuple[Array, Array]:
        middle, half = (values[-1] + values[0]) / 2, (values[-1] - values[0]) / 2
        moments = np.zeros(count)
        for start in range(0, len(values), 8192):
            rows = slice(start, start + 8192)
            moments += masses[rows] @ chebyshev.chebvander(
                (values[rows] - middle) / half, count - 1
            )
        points = chebyshev.chebpts1(count)
        moments[0] /= 2
        return middle + half * points, chebyshev.chebval(points, moments) * 2 / count

    return leaf.remembered(f"atoms {first} {last} {count}", compress)


def coherence(part: Range, period: Array, grain: Array) -> tuple[Array, Array]:
    """The greatest |E[exp(i w L)]| of the table's losses, over periods from `period` down.

    It also gives the grain below which it has not looked, which is at least `grain`.
    """
    shape = np.broadcast_shapes(np.shape(period), np.shape(part.mass + part.low + part.high))
    first, last, period, grain, factor = (
        np.broadcast_to(each, shape).ravel()
        for each in (*part.rows_of_table(), period, grain, part.factor)
    )
    most, grain = np.ones(len(first)), grain.copy()
    for start, end, rows in _slices(first, last, last > first + 1):
        span, variance, peaks = _scan(part.leaf, start, end)
        longest, own = period[rows] / factor[rows] / span, grain[rows] / factor[rows] / span
        periods = 4 / 2.0 ** np.arange(_OCTAVES + 1)[:, None]  # in spans, between the octaves
        within = (periods[1:] < longest) & (periods[:-1] > own)
        # Over longer periods the modulus can only fall, as the variance says.
        slow = (1 - 0.3 * (2 * np.pi / longest) ** 2 * variance) * (longest > 3.5)
        most[rows] = np.maximum((peaks[:, None] * within).max(axis=0), slow)
        grain[rows] = np.maximum(own, periods[-1]) * span * factor[rows]
    return most.reshape(shape)[()], grain.reshape(shape)[()]


def _scan(leaf: Leaf, first: int, last: int) -> tuple[float, float, Array]:
    """The span of the values, their variance in spans, and the modulus's peak in each octave."""

    def scan() -> tuple[float, float, Array]:
        values, masses = (column[first:last] for column in leaf.table() or ())
        span, masses = values[-1] - values[0], masses / max(masses.sum(), TINY)
        position = (values - values[0]) / span
        variance = masses @ (position - masses @ position) ** 2
        below, part = np.divmod(position * _BINS, 1)
        bins = np.bincount(
            np.r_[below, below + 1].astype(int), np.r_[masses * (1 - part), masses * part]
        )
        moduli = abs(np.fft.rfft(bins, 4 * _BINS)[: 2**_OCTAVES + 1])
        starts = 2 ** np.arange(_OCTAVES)
        peaks = np.maximum(np.maximum.reduceat(moduli, starts), moduli[2 * starts])
        # What binning may have taken off, and what may lie between two frequencies.
        slack = (np.pi * starts / _BINS) ** 2 / 8 + (np.pi / 4) ** 2 * variance / 2
        return span, variance, np.minimum(peaks + slack, 1.0)

    return leaf.remembered(f"scan {first} {last}", scan)
