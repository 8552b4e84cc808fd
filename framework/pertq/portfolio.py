"""The total loss of several independent risk cells, and who carries how much of it."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from pertq.compound import Compound
from pertq.errors import AccuracyError, InputError
from pertq.methods import verified
from pertq.methods.blocks import in_blocks
from pertq.methods.cells import Cell, Cells
from pertq.methods.total import CompoundSum
from pertq.model import Model, total_of
from pertq.numerics.arrays import Array, flatten, pick, plain, quietly
from pertq.support.arguments import check_levels, common_shape, shown


class Portfolio(Model):
    """Z = Z1 + ... + Zn for independent cells, given as a mapping from names to `Compound`s.

    A pair (severity, frequency) will do in place of a `Compound`.
    """

    __slots__ = ("_cells", "_named")

    def __init__(self, cells: Mapping[str, Any]) -> None:
        if not isinstance(cells, Mapping) or not cells:
            raise InputError(
                f"cells must map names to at least one Compound, not be {shown(cells)}"
            )
        self._named = {name: _compound(name, cell) for name, cell in cells.items()}
        shape = common_shape({f"cell {n!r}": total_of(c).shape for n, c in self._named.items()})
        self._cells = Cells([Cell.of(c.severity, c.frequency) for c in self._named.values()], shape)
        self._total = CompoundSum(self._cells)

    @property
    def cells(self) -> Mapping[str, Compound]:
        return MappingProxyType(self._named)

    def standalone(self, alpha: Any) -> dict[str, Array]:
        """Each cell's own verified quantile."""
        alpha = check_levels(alpha)
        if self._shape_with("alpha", alpha):
            return {name: cell.quantile(alpha) for name, cell in self._named.items()}
        names, values = list(self._named), np.empty(len(self._named))
        for sev, freq, members in self._cells.stacked(()):
            batch = Cells([Cell(sev, freq)], sev.shape)
            outcome = in_blocks(verified.quantile, batch, sev.shape, alpha)
            rows = list(members or [0])
            for row, message in outcome.problems.items():
                raise AccuracyError(f"cell {names[rows[row]]!r}: {message}")
            values[rows] = outcome.value
        return dict(zip(names, values.tolist(), strict=True))

    def dependent_total(self, alpha: Any) -> Array:
        """The quantile if the cells were fully dependent: the sum of their own quantiles."""
        return sum(self.standalone(alpha).values())

    def diversification(self, alpha: Any) -> Array:
        """The fully dependent total less the independent one. Infinite means make it negative."""
        return self.dependent_total(alpha) - self.quantile(alpha)

    @quietly
    def contributions(self, alpha: Any) -> dict[str, Array]:
        """The Euler contributions E[Zi | Z = quantile], which add up to the quantile."""
        alpha = check_levels(alpha)
        shape = self._shape_with("alpha", alpha)
        cells, levels = self._cells.flat(shape), flatten(alpha, shape)
        table = np.empty((len(self._named), int(np.prod(shape))))
        for row in range(table.shape[1]):
            outcome = verified.shares(cells.take(row), pick(levels, row))
            if outcome.problems:
                raise AccuracyError(outcome.problems[0])
            table[:, row] = outcome.value
        return {n: plain(line.reshape(shape)) for n, line in zip(self._named, table, strict=True)}

    def __repr__(self) -> str:
        return f"Portfolio({self._named!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Portfolio) and self._named == other._named

    def __hash__(self) -> int:
        return hash(frozenset(self._named.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._named,)


def _compound(name: str, cell: Any) -> Compound:
    if isinstance(cell, Compound):
        return cell
    if not isinstance(cell, tuple | list) or len(cell) != 2:
        raise InputError(f"cell {name!r} must be a Compound or a pair of specs, not {shown(cell)}")
    try:
        return Compound(*cell)
    except InputError as error:
        raise type(error)(f"cell {name!r}: {error}") from None
