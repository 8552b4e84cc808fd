"""Each loss bent by per-loss terms: the part that is in a layer, or the part that is kept."""

from functools import cache

import numpy as np

from pertq.distributions.family import Family, nested, real
from pertq.distributions.pieces.composition import with_derived_hooks
from pertq.distributions.plugin import Plugin
from pertq.distributions.severity import Severity
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.formulas import Parameters, Piece
from pertq.methods.cells import Cell, Cells
from pertq.methods.terms import Bend
from pertq.numerics.arrays import Array, choose, every, some


def _pieces(p: Parameters) -> list[Piece]:
    """One piece of the severity for each stretch of the bend; a level stretch makes an atom."""
    sev, *numbers = vars(p).values()
    bend, pieces = Bend(numbers[0::3], numbers[1::3], numbers[2::3]), []
    for start, value, slope, end in zip(*bend, bend.ends, strict=True):
        # A loss of 0 belongs to the first stretch that has any length.
        lower, used = choose(start > 0, start, -1.0), start < end
        if some(rises := used & (slope > 0)):
            shift = choose(rises, value - slope * start, 0.0)
            factor = choose(rises, slope, 1.0)
            pieces.append(Piece(sev, *_range(rises, lower, end), factor=factor, shift=shift))
        if some(level := used & (slope == 0)):
            shift = choose(level, value, 0.0)
            pieces.append(Piece(sev, *_range(level, lower, end), factor=0, shift=shift))
    return pieces


def _range(used: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    if every(used):
        return lower, upper
    return choose(used, lower, 0.0), choose(used, upper, 0.0)


@cache
def _plugin(stretches: int) -> Plugin:
    """An unlisted wrapper family, whose parameters are a severity and the numbers of a bend."""
    names = [f"{name}{i}" for i in range(stretches) for name in ("start", "value", "slope")]
    family = Family("covered", {"sev": nested(), **dict.fromkeys(names, real())})
    hooks = with_derived_hooks({"severity_pieces": _pieces})
    return Plugin(
        family, "severity", hooks, lambda: "pertq", (_plugin, (stretches,)), built_in=True
    )


def bent_losses(cells: Cells, bend: Bend) -> Cells:
    """The same cells, with the function applied to every loss."""
    if bend.shape:
        return _bent(cells, bend)
    bend = bend.tidied()
    if len(bend.slopes) == 1 and bend.slopes[0] == 1:
        return cells
    # A price asks for the same layer many times, and each question should start from the last.
    return cells.memory.recall(bend, lambda: _bent(cells, bend))


def _bent(cells: Cells, bend: Bend) -> Cells:
    shape = bend.shape
    plugin, each = _plugin(len(bend.starts)), []
    numbers = [number for stretch in zip(*bend, strict=True) for number in stretch]
    for sev, freq, _ in cells.each:
        values = dict(zip(plugin.family.parameters, [Severity._around(sev), *numbers], strict=True))
        each.append(
            Cell(SeverityKernel(plugin, values, np.broadcast_shapes(sev.shape, shape)), freq)
        )
    return Cells(each, np.broadcast_shapes(cells.shape, shape), cells.contagion)
