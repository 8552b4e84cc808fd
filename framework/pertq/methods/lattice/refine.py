"""Ever finer lattices, and the error that the differences between three of them show."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods import trace
from pertq.methods.fences import BROKEN, Fence
from pertq.methods.lattice.axis import Grid
from pertq.methods.outcome import Outcome
from pertq.numerics.arrays import Array, Indices
from pertq.numerics.threads import serial_blas

FINE = [Grid(2**10), Grid(2**12), Grid(2**14), Grid(2**16, 2), Grid(2**18, 2), Grid(2**20, 2)]
JOINT = [
    Grid(2**10, 3, 384, 24),
    Grid(2**13, 3, 2**11, 48),
    Grid(2**15, 3, 2**14, 48),  # a fine structure in the money
    Grid(2**14, 3, 2**11, 384),  # in the layer
    Grid(2**16, 3, 2**13, 1536),  # in both
]
# Errors that fall by a factor in this range, from one grid to the next, follow a power of the step.
_REGULAR = 3.0, 80.0
_SAME_ERROR = 0.15  # relative; after two such grids in a row, finer ones are not tried

# A grid, and the rows that are still open -> their values and their errors.
Reading: TypeAlias = Callable[[Grid, Indices], tuple[Array, Array]]


def extrapolated(values: Sequence[Array], doubt: Array) -> tuple[Array, Array]:
    """From three grids, the finest first: the limit as the step goes to 0, and its error.

    `doubt` is the error that the grids may share. Where the changes fall regularly, those still to
    come are added (Richardson). Elsewhere twice the last change is the error, unless it may be
    small by chance.
    """
    fine, middle, coarse = values
    last, before = fine - middle, middle - coarse
    ratio = before / last
    regular = (ratio > _REGULAR[0]) & (ratio < _REGULAR[1])
    error = np.where(regular, abs(last), 2 * np.maximum(abs(last), abs(before) / 4))
    trace.note("  error from the grids' differences {:.2g}, and from roughness, rounding and "
               "aliasing {:.2g}", error, doubt)  # fmt: skip
    return np.where(regular, fine + last / (ratio - 1), fine), error + doubt


def thrice(read: Callable[[Grid], Array], doubt: Callable[[Grid], Array]) -> Reading:
    """A reading of what is found for all rows at once."""

    def reading(grid: Grid, rows: Indices) -> tuple[Array, Array]:
        found = extrapolated([read(level) for level in grid.levels()], doubt(grid))
        value, error = (np.ravel(part)[rows] for part in np.broadcast_arrays(*found))
        return value, error

    return reading


def settled(
    read: Reading,
    allowed: Callable[[Array], Array],
    fence: Fence,
    grids: Sequence[Grid],
    subject: str,
    shape: tuple[int, ...] = (),
    aim: float = 1.0,
    patient: bool = False,
) -> Outcome:
    """Values of this shape, each from the first grid whose error is `allowed`, or else the best.

    The first grid is cheap to improve on, so it must reach the part `aim` of that. A value that
    breaks its fence is left for the next grid, as is a grid that cannot be computed.
    Unless it is `patient`, as it must be for stairs, it stops once the error no longer falls.
    """
    count, cause = int(np.prod(shape)), "no lattice resolves it"
    value, error, rows = np.full(count, np.nan), np.full(count, np.inf), np.arange(count)

    stalls = np.zeros(count, int)

    def shaped(values: Array) -> Array:
        return values.reshape(shape)[()]

    for grid in grids:
        size = f"{grid.money:,} × {grid.layer}" if grid.layer else f"{grid.points:,}"
        trace.note(f"{subject} on a lattice of {size} points")
        try:
            with serial_blas():
                found, its_error = read(grid, rows)
        except AccuracyError as why:
            cause = cause if cause == BROKEN else str(why)
            trace.note(f"  failed: {cause}".replace("{", "{{").replace("}", "}}"))
        else:
            # Rounding, or a doubt that the question brings along, stays the same on every grid.
            same = abs(its_error / error[rows] - 1) < _SAME_ERROR
            stalls[rows] = (stalls[rows] + 1) * (
                same & (abs(found - value[rows]) < _SAME_ERROR * its_error)
            )
            better = its_error < error[rows]
            value[rows[better]], error[rows[better]] = found[better], its_error[better]
            trace.note("  {:.10g} ± {:.2g}", value[rows], error[rows])
        most = np.ravel(allowed(shaped(value))) * (aim if grid is grids[0] else 1.0)
        done = (error <= most) | (stalls > 1) & (not patient)
        if (done.all() or grid is grids[-1]) and (error < np.inf).any():
            broken = ~np.ravel(fence(shaped(value), shaped(error))) & (error < np.inf)
            trace.note("  breaks a fence" if broken.any() else "  lies within its fences")
            error[broken], cause = np.inf, BROKEN if broken.any() else cause
        if not len(rows := np.flatnonzero(~(done & (error < np.inf)))):
            break
    outcome = Outcome(shaped(value), shaped(error), "fft", {})
    return outcome.failing(
        ~(outcome.error < np.inf), f"the {subject} could not be verified: {cause}"
    )
