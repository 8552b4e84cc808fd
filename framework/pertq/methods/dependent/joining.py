"""From a portfolio's cells and their dependence to the total that answers for them."""

from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np

from pertq.distributions.copula import INDEPENDENT, Independence
from pertq.distributions.dependence import Dependence, copula_of
from pertq.errors import InputError
from pertq.methods import verified
from pertq.methods.cells import Cell, Cells, Factor
from pertq.methods.covers.annual import Bent
from pertq.methods.dependent.total import CopulaSum, FullyDependentSum, Joined
from pertq.methods.outcome import Outcome
from pertq.methods.sums import independent_sum
from pertq.methods.total import CompoundSum, Total, mean, shortfall
from pertq.numerics.arrays import Array, some


def join(
    cells: Mapping[Any, Total], shape: tuple[int, ...], chosen: Dependence | None
) -> tuple[Total, Joined]:
    """The total, and each cell as it stands alone."""
    joined = Joined([(repr(name), cell) for name, cell in cells.items()], shape)
    if chosen is not None:
        copula = copula_of(chosen, list(cells))
        if copula is None:
            return _with_contagion(joined, chosen.parameters["c"])
        if len(cells) > 1 and (extreme := copula.extreme()) != INDEPENDENT:
            kind = FullyDependentSum if extreme else CopulaSum
            return kind(joined.cells, shape, copula, tables=joined.tables), joined
    totals = list(cells.values())
    if len(plain := [total.cells for total in totals if type(total) is CompoundSum]) == len(totals):
        return CompoundSum(Cells.together(plain)), joined
    if len(totals) > 1 and any(map(_is_simulated, totals)):
        return CopulaSum(joined.cells, shape, Independence(), tables=joined.tables), joined
    return totals[0] if len(totals) == 1 else independent_sum(totals), joined


def _is_simulated(total: Total) -> bool:
    """A lattice would ask such a total for thousands of probabilities, each a run of its own."""
    return _is_simulated(total.inner) if isinstance(total, Bent) else isinstance(total, CopulaSum)


def plain_cells(totals: Sequence[Total]) -> list[Cell] | None:
    """The severities and counts, if every total is a sum of independent ones."""
    plain: list[Cell] = []
    for total in totals:
        if type(total) is not CompoundSum or total.cells.contagion:
            return None
        plain += total.cells.each
    return plain


def _with_contagion(joined: Joined, c: float) -> tuple[Total, Joined]:
    everything: list[Cell] = []
    margins: list[tuple[str, Total]] = []
    for name, total in joined.cells:
        if not (own := plain_cells([total])):
            raise InputError(
                f"cell {name}: contagion acts on counts, so a cell must be a plain sum of losses, "
                "without annual terms or a dependence of its own; use a copula"
            )
        for _, freq, _ in own:
            if not (panjer := freq.panjer_class()) or some(panjer[1] < 0):
                cause = "has a greatest count, which a larger mean could pass"
                raise InputError(
                    f"cell {name}: contagion multiplies the rate of a poisson or negbin count, but "
                    f"{freq} {cause if panjer else 'has no such rate'}; use a copula"
                )
        everything += own
        margins.append((name, _sharing(own, total.shape, c)))
    return _sharing(everything, joined.shape, c), Joined(margins, joined.shape)


def _sharing(cells: list[Cell], shape: tuple[int, ...], c: float) -> CompoundSum:
    return CompoundSum(Cells(cells, shape, [Factor(c, range(len(cells)))] if c else ()))


def shares(total: Total, joined: Joined, alpha: Array, measure: str) -> Outcome:
    """One model's contributions, with a value for each of the joined cells."""
    if measure == "shortfall" and (means := mean(total, alpha)).value == np.inf:
        cause = "a cell's mean is infinite, and so is the shortfall; use measure='quantile'"
        return means.failing(True, cause)
    if len(joined.cells) == 1 and type(total) is not CompoundSum:
        return total.quantile(alpha) if measure == "quantile" else shortfall(total, alpha)
    if type(total) is not CompoundSum:
        return cast(CopulaSum, total).shares(alpha, measure)
    outcome = verified.shares(total.cells, alpha, measure)
    if len(total.cells.each) == len(joined.cells):
        return outcome
    sizes = [len(plain.cells.each) for _, plain in joined.cells if type(plain) is CompoundSum]
    return outcome._replace(value=np.add.reduceat(outcome.value, np.cumsum([0, *sizes[:-1]])))
