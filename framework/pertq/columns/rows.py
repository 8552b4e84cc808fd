"""Columns of specs, computed one batch a family, where a bad row spoils only itself."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from pertq.distributions.build import from_call
from pertq.distributions.distribution import kernel_of
from pertq.distributions.plugin import Kind
from pertq.distributions.specs.columns import Column, parse_column
from pertq.errors import PertqError
from pertq.methods.blocks import in_blocks
from pertq.methods.catalogue import quantile_by
from pertq.methods.cells import Cell, Cells
from pertq.methods.outcome import Outcome, gather
from pertq.methods.total import (
    Total,
    limited_mean,
    mean,
    shortfall,
    skewness,
    stop_loss,
)
from pertq.methods.totals.compound import CompoundSum
from pertq.numerics.arrays import Array, pick, rows_by_key
from pertq.support.arguments import check_levels, check_losses


class RowResults(NamedTuple):
    value: Array  # NaN where the row failed
    error: Array
    method: Array
    problems: dict[int, str]  # by row; also for a value that deserves a warning


# The totals of some rows, and those rows' numbers -> their outcome.
_Compute = Callable[[Total, Array], Outcome]


class ModelRows:
    """Levels, losses and orders are one value for all rows, or an array with one for each."""

    def __init__(self, severities: Sequence[str], frequencies: Sequence[str]) -> None:
        self._count = len(severities)
        self._severities = parse_column(severities, "severity")
        self._frequencies = parse_column(frequencies, "frequency")
        self._cautions: dict[int, str] = {}
        self._largest = False

    def largest(self) -> Self:
        """The same rows, each standing for the period's largest loss in place of the total."""
        rows = copy(self)
        rows._largest = True
        return rows

    def quantile(self, levels: Array, order: Array = None, check: bool = True) -> RowResults:
        """An order of -1 stands for none."""
        levels, orders = np.asarray(levels, float)[()], np.asarray(-1 if order is None else order)

        def compute(total: Total, rows: Array) -> Outcome:
            own = int(np.ravel(pick(orders, rows))[0])
            alpha = check_levels(pick(levels, rows))
            return quantile_by(
                "auto", None if own == -1 else own, total, rows.shape, alpha, check, True
            )

        return self._by_family(compute, orders, check)

    def shortfall(self, levels: Array, quantiles: RowResults | None = None) -> RowResults:
        levels = np.asarray(levels, float)[()]

        def compute(total: Total, rows: Array) -> Outcome:
            arrays = [check_levels(pick(levels, rows))]
            if quantiles is not None:
                series = np.any(quantiles.method[rows] == "perturbative")
                if not series and not np.isnan(quantiles.value[rows]).any():
                    arrays.append(quantiles.value[rows])
            return in_blocks(shortfall, total, rows.shape, *arrays)

        return self._by_family(compute)

    def sf(self, losses: Array, inclusive: bool = False) -> RowResults:
        return self._at(lambda total, x: total.probability(x, True, inclusive), losses)

    def mean(self) -> RowResults:
        return self._at(mean, 0.0)

    def variance(self) -> RowResults:
        return self._at(lambda total, like: total.central_moment(like, 2), 0.0)

    def skewness(self) -> RowResults:
        return self._at(skewness, 0.0)

    def limited_mean(self, losses: Array) -> RowResults:
        return self._at(limited_mean, losses)

    def stop_loss(self, losses: Array) -> RowResults:
        return self._at(stop_loss, losses)

    def _at(self, ask: Callable[[Total, Array], Outcome], losses: Array) -> RowResults:
        losses = np.asarray(losses, float)[()]
        return self._by_family(
            lambda total, rows: in_blocks(ask, total, rows.shape, check_losses(pick(losses, rows)))
        )

    def _total(self, gross: CompoundSum, rows: Array) -> Total:
        """The total that the questions are about."""
        return gross

    def _by_family(self, compute: _Compute, variant: Array = 0, check: bool = True) -> RowResults:
        sev, freq = self._severities, self._frequencies
        variants = np.unique(variant, return_inverse=True)[1]
        keys = (sev.group * len(freq.calls) + freq.group) * self._count + variants
        parsed = np.flatnonzero((sev.group >= 0) & (freq.group >= 0))
        parts: list[tuple[Array, Outcome]] = []
        for rows in rows_by_key(keys, parsed):
            self._isolating_faults(compute, rows, parts)
        value, error, method, problems = gather(self._count, parts)
        methods = np.where(np.isnan(value), "", np.asarray(method, object))
        if check:
            problems = self._cautions | problems
        return RowResults(value, error, methods, problems | freq.problems | sev.problems)

    def _isolating_faults(
        self, compute: _Compute, rows: Array, parts: list[tuple[Array, Outcome]]
    ) -> None:
        """A batch that raises is halved until the rows at fault stand alone."""
        selection = rows if len(rows) > 1 else rows[0]
        try:
            sev = _built(self._severities, "severity", selection)
            freq = _built(self._frequencies, "frequency", selection)
            for message, doubtful in filter(None, [sev.caution(), freq.caution()]):
                own = rows[np.broadcast_to(doubtful, rows.shape)]
                self._cautions |= dict.fromkeys(own.tolist(), message)
            cells = Cells([Cell(sev, freq)], sev.shape or freq.shape)
            total = self._total(CompoundSum(cells), selection)
            parts.append((rows, compute(total.largest() if self._largest else total, selection)))
        except PertqError as error:
            if len(rows) == 1:
                parts.append((rows, Outcome(np.nan, np.nan, "", {0: str(error)})))
            else:
                for half in np.array_split(rows, 2):
                    self._isolating_faults(compute, half, parts)


def _built(column: Column, kind: Kind, rows: Array) -> Any:
    group = np.ravel(column.group[rows])[0]
    numbers = column.values[group][column.place[rows]].T
    # A parameter that all rows share stays a scalar, which is quicker to compute with.
    shared = [line.flat[0] if np.all(line == line.flat[0]) else line for line in numbers]
    return kernel_of(from_call(column.calls[group], kind, iter(shared)))
