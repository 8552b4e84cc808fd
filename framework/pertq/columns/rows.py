"""Columns of specs, computed one batch a family, where a bad row spoils only itself."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from pertq.columns.recent_models import recent_model
from pertq.distributions.build import from_call
from pertq.distributions.distribution import kernel_of
from pertq.distributions.expected import is_expected
from pertq.distributions.plugin import Kind
from pertq.distributions.specs.columns import Column, parse_column
from pertq.errors import PertqError
from pertq.loading import check_assets, each_price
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
from pertq.model import total_of
from pertq.numerics.arrays import Array, pick, rows_by_key
from pertq.support.arguments import check_levels, check_losses
from pertq.support.doubts import warnings_to


class RowResults(NamedTuple):
    value: Array  # NaN where the row failed
    error: Array
    method: Array
    problems: dict[int, str]  # by row; also for a value that deserves a warning


# The totals of some rows, and those rows' numbers -> their outcome.
_Compute = Callable[[Total, Array], Outcome]


class ModelRows:
    """Levels, losses and orders are one value for all rows, or an array with one for each.

    A row without a frequency holds a total's spec. Its model is a `recent_model`, and so is that
    of a row with an expected loss, and of every row if `recent`: slower than a batch, but the next
    question finds its work done.
    """

    def __init__(
        self, severities: Sequence[str], frequencies: Sequence[str], recent: bool = False
    ) -> None:
        self._count, self._specs = len(severities), [severities, frequencies]
        apart = {text for text in set(frequencies) if not text.strip() or is_expected(text)}
        self._alone = [r for r, text in enumerate(frequencies) if text in apart] if apart else []
        if recent:
            self._alone = list(range(self._count))
        if self._alone:  # they join no batch
            severities = list(severities)
            for row in self._alone:
                severities[row] = ""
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

    def distorted_mean(self, distortion: Any, assets: Array = np.inf) -> RowResults:
        return self._at(each_price(distortion), check_assets(assets))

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
        variants = np.unique(variant, return_inverse=True)[1].reshape(np.shape(variant))[()]
        keys = (sev.group * len(freq.calls) + freq.group) * self._count + variants
        parsed = np.flatnonzero((sev.group >= 0) & (freq.group >= 0))
        parts: list[tuple[Array, Outcome]] = []
        for rows in rows_by_key(keys, parsed):
            self._isolating_faults(self._batch, compute, rows, parts)
        same_model = defaultdict(list)
        for row in self._alone:
            same_model[pick(variants, row), *(column[row] for column in self._specs)].append(row)
        for own in same_model.values():
            self._isolating_faults(self._recent, compute, np.array(own), parts)
        value, error, method, problems = gather(self._count, parts)
        methods = np.where(np.isnan(value), "", np.asarray(method, object))
        if check:
            problems = self._cautions | problems
        unread = freq.problems | sev.problems
        for row in self._alone:
            del unread[row]
        return RowResults(value, error, methods, problems | unread)

    def _batch(self, rows: Array) -> Total:
        """Of rows of one family."""
        sev = _built(self._severities, "severity", rows)
        freq = _built(self._frequencies, "frequency", rows)
        for message, doubtful in filter(None, [sev.caution(), freq.caution()]):
            own = np.ravel(rows)[np.broadcast_to(doubtful, np.size(rows))]
            self._cautions |= dict.fromkeys(own.tolist(), message)
        return self._total(CompoundSum(Cells([Cell(sev, freq)], sev.shape or freq.shape)), rows)

    def _recent(self, rows: Array) -> Total:
        """Of rows that all have the same specs."""
        own = np.ravel(rows).tolist()
        with warnings_to(lambda caution: self._cautions.update(dict.fromkeys(own, caution))):
            return total_of(recent_model(*(column[own[0]] for column in self._specs)))

    def _isolating_faults(
        self,
        build: Callable[[Array], Total],
        compute: _Compute,
        rows: Array,
        parts: list[tuple[Array, Outcome]],
    ) -> None:
        """A batch that raises is halved until the rows at fault stand alone."""
        selection = rows if len(rows) > 1 else rows[0]
        try:
            total = build(selection)
            parts.append((rows, compute(total.largest() if self._largest else total, selection)))
        except PertqError as error:
            if len(rows) == 1:
                parts.append((rows, Outcome(np.nan, np.nan, "", {0: str(error)})))
            else:
                for half in np.array_split(rows, 2):
                    self._isolating_faults(build, compute, half, parts)


def _built(column: Column, kind: Kind, rows: Array) -> Any:
    group = np.ravel(column.group[rows])[0]
    numbers = column.values[group][column.place[rows]].T
    # A parameter that all rows share stays a scalar, which is quicker to compute with.
    shared = [line.flat[0] if np.all(line == line.flat[0]) else line for line in numbers]
    return kernel_of(from_call(column.calls[group], kind, iter(shared)))
