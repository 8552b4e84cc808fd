"""Ever finer grids, and the error that the differences between their answers show."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.fences import BROKEN, Fence
from pertq.methods.outcome import ROUGH, Outcome
from pertq.numerics.arrays import Array

MOMENTS = {2: "variance", 3: "third moment"}  # as messages name them


class Grid(NamedTuple):
    """Numbers of points: of a plain lattice, and along the two axes of a joint one."""

    line: int
    money: int = 0
    layer: int = 0
    spare: int = 1  # a lattice that meets every atom may have this many times the points

    def halved(self) -> "Grid":
        return Grid(self.line // 2, self.money // 2, self.layer // 2, 2 * self.spare)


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
    fence: Fence,
    ladder: Ladder,
    subject: str,
    judge: bool = True,
) -> Outcome:
    """Values on which three grids, each half the last, agree to a small part of their `size`.

    `read` gives the values on a grid, and `doubt` any error that a finer grid need not show. A
    value that breaks its `fence` is left for the next grid, as is a grid that cannot be computed.
    Without `judge`, none is too rough: the values are parts of an answer that is judged whole.
    """
    value: Array = np.float64(np.nan)
    error: Array = np.float64(np.inf)
    cause, read = "no lattice resolves it", cache(read)
    for grid, goal in ladder:
        try:
            fine, middle, coarse = read(grid), read(grid.halved()), read(grid.halved().halved())
            own = doubt(grid) + 2 * np.maximum(abs(fine - middle), abs(middle - coarse) / 4)
        except AccuracyError as why:
            cause = cause if cause == BROKEN else str(why)
            continue
        usable = (own < error) & ((own <= ROUGH * size(fine)) | (not judge))
        if np.any(usable) and np.any(broken := usable & ~fence(fine, own)):
            own, cause = np.where(broken, np.inf, own), BROKEN
        value, error = np.where(own < error, fine, value), np.fmin(own, error)
        if np.all(error <= goal * size(value)):
            break
    found = Outcome(value[()], error[()], "fft", {})
    found = found.failing(~(error < np.inf), f"the {subject} could not be verified: {cause}")
    if judge:
        return found.judged(size(value), ladder[-1][1], subject)
    return found.doubted(error > ladder[-1][1] * size(value))
