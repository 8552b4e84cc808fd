"""Named cells, with the tables of their quantiles that copulas and bounds both read."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np
from scipy import special

from pertq.errors import AccuracyError
from pertq.methods import trace
from pertq.methods.memory import Memory
from pertq.methods.outcome import LESS_EXTREME, Outcome
from pertq.methods.simulation import margins
from pertq.methods.simulation.intervals import FIRST_YEARS, most_years
from pertq.methods.simulation.margins import Depth, Margin, Margins
from pertq.methods.simulation.strata import stratum_of
from pertq.methods.total import Total
from pertq.methods.totals.annual import Bent
from pertq.numerics.arrays import Array
from pertq.support.progress import Progress

_NODES = 128  # to a unit of log-odds, in the table of a cell that is itself simulated
_SKETCH_YEARS = 8 * FIRST_YEARS  # of each stratum in focus; four times as many for each fineness
_RAREST = 1e-9


@dataclass
class Joined:
    cells: Sequence[tuple[str, Total]]
    shape: tuple[int, ...]
    kept: Memory = field(default_factory=Memory, kw_only=True)
    progress: bool = field(default=True, kw_only=True)

    def flat(self, shape: tuple[int, ...]) -> Self:
        if not self.shape:
            return self
        cells = [(name, cell.flat(shape)) for name, cell in self.cells]
        return replace(self, cells=cells, shape=(int(np.prod(shape)),), kept=Memory())

    def take(self, rows: Array) -> Self:
        if not self.shape:
            return self
        cells = [(name, cell.take(rows)) for name, cell in self.cells]
        shape = np.broadcast_to(False, self.shape)[rows].shape
        return replace(self, cells=cells, shape=shape, kept=Memory())

    def margins(self, depth: Depth) -> Margins:
        def tabulate() -> Margins:
            trace.note(f"tables of {len(self.cells)} cells, to a tail of {depth.above:.0e}")
            each = []
            with (
                closing(Progress("tabulating the cells", self.progress)) as report,
                trace.recorded(),
            ):
                for name, cell in self.cells:
                    each.append(margin_of(name, cell, depth))
                    report(len(each) / len(self.cells))
            return Margins.of(each)

        nested = any(under_copula(cell) for _, cell in self.cells)
        return self.kept.recall(depth if nested else depth[:3], tabulate)

    def own(self, ask: Callable[[Total], Outcome]) -> Outcome:
        """Each cell's own answer, for one model."""
        with trace.recorded():  # an account of every cell would bury that of the total
            found = [ask(cell) for _, cell in self.cells]
        notes: dict[int, str] = {}
        for (name, _), outcome in zip(self.cells, found, strict=True):
            # A simulated tower has too few years to be tabulated.
            if np.isnan(outcome.value) or (outcome.problems and outcome.method == "monte-carlo"):
                raise AccuracyError(f"cell {name}: {outcome.problems[0]}")
            if outcome.problems and not notes:
                notes[0] = f"cell {name}: {outcome.problems[0]}"
        values, errors = np.array([[outcome.value, outcome.error] for outcome in found], float).T
        return Outcome(values, errors.sum(), "exact", notes)


def under_copula(total: Total) -> Joined | None:
    """The cells of a total that is simulated from them, with or without annual terms."""
    inner = total.inner if isinstance(total, Bent) else total
    return inner if isinstance(inner, Joined) else None


def margin_of(name: str, cell: Total, depth: Depth) -> Margin:
    """The cell keeps it, for any other portfolio that it joins."""
    try:
        if inner := under_copula(cell):
            return cell.memory.recall(depth, partial(_from_sample, cell, len(inner.cells), depth))
        return cell.memory.recall(depth[:3], partial(margins.from_curves, cell, depth))
    except AccuracyError as why:
        cause = str(why).removesuffix(LESS_EXTREME)  # the table's level, not the user's
        raise AccuracyError(f"cell {name}: {cause}") from None


def _from_sample(cell: Total, cells: int, depth: Depth) -> Margin:
    rarest = max(depth.above, _RAREST)
    first, last = special.logit([min(max(depth.below / 10, _RAREST), 0.011), 1 - rarest])
    odds = np.arange(first, last, 1 / _NODES)
    levels, (losses, errors) = special.expit(odds), np.empty((2, len(odds)))
    # Whole strata, so that no stratum is drawn twice.
    first, last = stratum_of(1 - np.array(depth.focus))
    used = (first <= stratum_of(1 - levels)) & (stratum_of(1 - levels) <= last)
    most = min(_SKETCH_YEARS * 4**depth.fineness, most_years(cells) // 4 // (last - first + 1))
    for rows, years in ((used, most), (~used, FIRST_YEARS // 2 * 4**depth.fineness)):
        found = cell.simulated_with(samples=years, progress=False).quantile(levels[rows], np.inf)
        for why in found.failures().values():
            raise AccuracyError(why)
        losses[rows], errors[rows] = found.value, found.error
    return Margin.of_quantiles(odds, losses, errors, cell.ceiling())
