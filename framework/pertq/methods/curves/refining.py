"""Ever finer grids, and the error that the differences between their answers show."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.outcome import Outcome
from pertq.numerics.arrays import Array

MOMENTS = {2: "variance", 3: "third moment"}  # as messages name them


class Grid(NamedTuple):
    """Numbers of points: of a plain lattice, and along the two axes of a joint one."""

    line: int
    money: int = 0
    layer: int = 0

    def halved(self) -> "Grid":
        return Grid(self.line // 2, self.money // 2, self.layer // 2)


# Grids in the order to try them, each with the relative error that ends the search there.
Ladder = Sequence[tuple[Grid, float]]
FINE: Ladder = [(Grid(2**14), 1e-6), (Grid(2**16), 2e-6), (Grid(2**18), 1e-5), (Grid(2**20), 1e-5)]
JOINT: Ladder = [
    (Grid(2**14, 2**11, 32), 3e-4),
    (Grid(2**15, 2**12, 64), 1e-3),
    (Grid(2**17, 2**15, 32), 1e-3),  # many small losses
    (Grid(2**15, 2**12, 256), 1e-3),  # a fine structure in the layer
    (Grid(2**15, 2**11, 1024), 1e-3),
    (Grid(2**16, 2**13, 1024), 1e-3),  # many losses both in the layer and below it
]


def settled(
    read: Callable[[Grid], Array],
    doubt: Callable[[Grid], Array],
    size: Callable[[Array], Array],
    ladder: Ladder,
    subject: str,
) -> Outcome:
    """Values on which three grids, each half the last, agree to a small part of their `size`.

    `read` gives the values on a grid, and `doubt` any error that a finer grid need not show.
    """
    value: Array = np.nan
    error: Array = np.inf
    read = cache(read)
    try:
        for grid, goal in ladder:
            fine, middle, coarse = read(grid), read(grid.halved()), read(grid.halved().halved())
            own = doubt(grid) + 2 * np.maximum(abs(fine - middle), abs(middle - coarse) / 4)
            value, error = np.where(own < error, fine, value), np.fmin(own, error)
            if np.all(error <= goal * size(value)):
                break
    except AccuracyError as why:
        if np.all(error == np.inf):
            return Outcome(np.float64(np.nan), np.float64(np.inf), "fft", {0: str(why)})
    good = error <= ladder[-1][1] * size(value)
    problems = {}
    for row in np.flatnonzero(~good).tolist():
        best = f"the best attempt gave {value.flat[row]:.6g} ± {error.flat[row]:.2g}"
        reached = best if error.flat[row] < np.inf else "it lies too far in the tail"
        problems[row] = f"the {subject} could not be verified: {reached}"
    return Outcome(np.where(good, value, np.nan)[()], error[()], "fft", problems)
