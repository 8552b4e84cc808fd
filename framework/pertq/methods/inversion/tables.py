"""The Laplace transform of a table of values, from a few weighted Chebyshev points."""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import chebyshev

from pertq.distributions.pieces.parts import Leaf, Range
from pertq.methods.transforms import lag
from pertq.numerics.arrays import Array

_MOST_ATOMS = 256


def _slices(first: Array, last: Array, wanted: Array = True) -> Iterator[tuple[int, int, Array]]:
    """Each slice of the table that some rows of a batch take, and those rows."""
    keys = np.where(wanted, first * 2**32 + last, -1)
    for key in np.unique(keys[keys >= 0]):
        yield *divmod(int(key), 2**32), np.flatnonzero(keys == key)


def table_transform(part: Range, width: Array, s: Array, biased: bool = False) -> Array:
    """A table's part of u(s) or, if `biased`, of u'(s). NaN if it needs too many points."""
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
