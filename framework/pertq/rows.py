"""Columns of specs, computed one batch a family, where a bad row spoils only itself."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pertq.arguments import check_levels, check_losses
from pertq.arrays import Array, pick
from pertq.compound import Compound
from pertq.distributions.build import from_call
from pertq.distributions.columns import Column, parse_column, rows_by_key
from pertq.distributions.distribution import Distribution
from pertq.distributions.plugin import Kind
from pertq.errors import PertqError
from pertq.methods import verified
from pertq.methods.blocks import in_blocks
from pertq.methods.cells import Cells
from pertq.methods.outcome import Outcome, gather
from pertq.model import solve


class RowResults(NamedTuple):
    value: Array  # NaN where the row failed
    error: Array
    method: Array
    problems: dict[int, str]  # by row; also for an order that has a value but is far off


# The cells of some rows, their shape, and those rows' numbers -> their outcome.
_Compute = Callable[[Cells, tuple[int, ...], Array], Outcome]


class ModelRows:
    """Levels, losses and orders are one value for all rows, or an array with one for each."""

    def __init__(self, severities: Sequence[str], frequencies: Sequence[str]) -> None:
        self._count = len(severities)
        self._severities = parse_column(severities, "severity")
        self._frequencies = parse_column(frequencies, "frequency")

    def quantile(self, levels: Array, order: Array = None, check: bool = True) -> RowResults:
        """An order of -1 stands for none."""
        levels, orders = np.asarray(levels, float)[()], np.asarray(-1 if order is None else order)

        def compute(cells: Cells, shape: tuple[int, ...], rows: Array) -> Outcome:
            own = int(np.ravel(pick(orders, rows))[0])
            alpha = check_levels(pick(levels, rows))
            return solve(cells, shape, alpha, None if own == -1 else own, "auto", check, True)

        return self._by_family(compute, orders)

    def shortfall(self, levels: Array, quantiles: RowResults | None = None) -> RowResults:
        levels = np.asarray(levels, float)[()]

        def compute(cells: Cells, shape: tuple[int, ...], rows: Array) -> Outcome:
            arrays = [check_levels(pick(levels, rows))]
            if quantiles is not None:
                series = np.any(quantiles.method[rows] == "perturbative")
                if not series and not np.isnan(quantiles.value[rows]).any():
                    arrays.append(quantiles.value[rows])
            return in_blocks(verified.shortfall, cells, shape, *arrays)

        return self._by_family(compute)

    def sf(self, losses: Array) -> RowResults:
        losses, above = np.asarray(losses, float)[()], partial(verified.probability, above=True)
        return self._by_family(
            lambda cells, shape, rows: in_blocks(
                above, cells, shape, check_losses(pick(losses, rows))
            )
        )

    def mean(self) -> RowResults:
        return self._by_family(lambda cells, shape, _: in_blocks(verified.mean, cells, shape, 0.0))

    def _by_family(self, compute: _Compute, variant: Array = 0) -> RowResults:
        sev, freq = self._severities, self._frequencies
        variants = np.unique(variant, return_inverse=True)[1]
        keys = (sev.group * len(freq.calls) + freq.group) * self._count + variants
        parsed = np.flatnonzero((sev.group >= 0) & (freq.group >= 0))
        parts: list[tuple[Array, Outcome]] = []
        for rows in rows_by_key(keys, parsed):
            self._isolating_faults(compute, rows, parts)
        value, error, method, problems = gather(self._count, parts)
        methods = np.where(np.isnan(value), "", np.asarray(method, object))
        return RowResults(value, error, methods, problems | freq.problems | sev.problems)

    def _isolating_faults(
        self, compute: _Compute, rows: Array, parts: list[tuple[Array, Outcome]]
    ) -> None:
        """A batch that raises is halved until the rows at fault stand alone."""
        selection = rows if len(rows) > 1 else rows[0]
        try:
            model = Compound(
                _built(self._severities, "severity", selection),
                _built(self._frequencies, "frequency", selection),
            )
            parts.append((rows, compute(model._cells, selection.shape, selection)))
        except PertqError as error:
            if len(rows) == 1:
                parts.append((rows, Outcome(np.nan, np.nan, "", {0: str(error)})))
            else:
                for half in np.array_split(rows, 2):
                    self._isolating_faults(compute, half, parts)


def _built(column: Column, kind: Kind, rows: Array) -> Distribution:
    group = np.ravel(column.group[rows])[0]
    numbers = column.values[group][column.place[rows]].T
    # A parameter that all rows share stays a scalar, which is quicker to compute with.
    shared = [line.flat[0] if np.all(line == line.flat[0]) else line for line in numbers]
    return from_call(column.calls[group], kind, iter(shared))
