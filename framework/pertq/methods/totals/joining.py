"""From a portfolio's cells and their dependence to the total that answers for them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, cast

import numpy as np

from pertq.distributions.copula import INDEPENDENT, Independence
from pertq.distributions.dependence import Dependence, copula_of
from pertq.errors import InputError
from pertq.methods.cells import Cell, Cells, Factor
from pertq.methods.distorted.weights import Weights
from pertq.methods.outcome import Outcome
from pertq.methods.total import Total, shortfall
from pertq.methods.totals import prices, treaty
from pertq.methods.totals.compound import CompoundSum
from pertq.methods.totals.copula import MOST_CELLS, CopulaSum, FullyDependentSum
from pertq.methods.totals.joined import Joined, under_copula
from pertq.numerics.arrays import Floats, some


def join(
    cells: Mapping[Any, Total], shape: tuple[int, ...], chosen: Dependence | None
) -> tuple[Total, Joined]:
    """The total, and each cell as it stands alone."""
    joined = Joined([(repr(name), cell) for name, cell in cells.items()], shape)
    if chosen is not None:
        if chosen.name != "contagion":
            _refuse_too_many(len(cells))
        copula = copula_of(chosen, list(cells))
        if copula is None:
            return _with_contagion(joined, chosen.parameters["c"])
        if len(cells) > 1 and (extreme := copula.extreme()) != INDEPENDENT:
            kind = FullyDependentSum if extreme else CopulaSum
            return kind(joined.cells, shape, copula, kept=joined.kept), joined
    totals = list(cells.values())
    if len(plain := [total.cells for total in totals if type(total) is CompoundSum]) == len(totals):
        return CompoundSum(Cells.together(plain)), joined
    # A simulated total has no lattice to add to the others'.
    if len(totals) > 1 and any(map(under_copula, totals)):
        _refuse_too_many(len(totals))
        return CopulaSum(joined.cells, shape, Independence(), kept=joined.kept), joined
    return totals[0] if len(totals) == 1 else treaty.independent(totals), joined


def _refuse_too_many(cells: int) -> None:
    if cells > MOST_CELLS:
        raise InputError(
            f"a copula takes at most {MOST_CELLS:,} cells, not {cells:,}; group them into "
            "portfolios and join those, or use contagion(c)"
        )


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


def contributions(total: Total, joined: Joined, levels: Floats, in_tail: bool) -> Iterator[Outcome]:
    """One model's at each of these levels, with a value for each of the joined cells."""
    alpha, count = levels if levels[1:].size else levels[0], len(joined.cells)
    if in_tail and (means := total.mean()).value == np.inf:
        cause = "a cell's mean is infinite, and so is the shortfall; use measure='quantile'"
        yield means.failing(True, cause)
    if isinstance(total, CopulaSum) and count > 1:
        yield from total.contributions(levels, in_tail)
        return
    quantiles = total.quantile(alpha)
    wholes = shortfall(total, alpha, quantiles.value).after(quantiles) if in_tail else quantiles
    for row, level in enumerate(levels):
        found, whole = quantiles.take(row), wholes.take(row)
        if count == 1 or not whole.value > 0:
            yield whole._replace(value=np.full(count, whole.value))
        elif found.value == 0:  # every year with a loss is among the worst
            means = joined.own(lambda cell: cell.mean())
            yield means._replace(value=means.value / (1 - level), error=means.error / (1 - level))
        else:
            parts = total.shares(level, found, whole.value, in_tail, len(levels)).after(whole)
            yield _by_name(parts, joined)


def allocation(total: Total, joined: Joined, weights: Weights, assets: float) -> Outcome:
    """One model's, with a value for each of the joined cells."""
    count = len(joined.cells)
    if weights.jump and total.highest()[0] == np.inf:
        raise InputError(
            f"allocation: {prices.UNBOUNDED} to share out; use one such as wang or dual"
        )
    whole = prices.distorted_mean(total, weights, assets)
    whole = whole.failing(
        whole.value == np.inf, "the price is infinite, and has no parts; give assets"
    )
    if count == 1 or not whole.value > 0:
        return whole._replace(value=np.full(count, whole.value))
    top = prices.on_the_highest(total, weights, assets).value
    highest = np.array([cell.ceiling() if top else 1.0 for _, cell in joined.cells])
    parts = whole._replace(value=np.zeros(count))
    if whole.value > top:
        parts = total.allocation(weights, assets, whole._replace(value=whole.value - top))
    parts = _by_name(parts, joined)
    return parts._replace(value=parts.value + top * highest / highest.sum()).after(whole, 0.0)


def _by_name(parts: Outcome, joined: Joined) -> Outcome:
    """A cell that is itself a portfolio has several parts."""
    if np.size(parts.value) <= len(joined.cells):
        return parts
    sizes = [len(cast(CompoundSum, cell).cells.each) for _, cell in joined.cells]
    return parts._replace(value=np.add.reduceat(parts.value, np.cumsum([0, *sizes[:-1]])))
