"""The questions that share a figure among a total's cells: contributions and allocations."""

from collections.abc import Callable, Sequence
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pertq.distributions.distortion import Distortion
from pertq.errors import InputError
from pertq.loading import Answer, Loading, check_assets, weights_of
from pertq.methods.distorted.weights import Weights
from pertq.methods.outcome import Outcome, exact
from pertq.methods.total import Total
from pertq.numerics.arrays import Array, plain, quietly
from pertq.support.arguments import check_levels, shown

if TYPE_CHECKING:
    from pertq.methods.totals.years import YearTable
    from pertq.portfolio import Portfolio


class Sharing(Loading):
    """A base of `Model`. A table of years answers here, and any other total as a portfolio."""

    __slots__ = ()

    def contributions(
        self, alpha: Any, measure: Literal["quantile", "shortfall"] = "quantile"
    ) -> dict[str, Array]:
        """Each cell's Euler contribution, by name. They add up to the measure.

        A portfolio has them, also under per-loss terms. So has a `Years` with cells, under any.

        Args:
            alpha: The level.
            measure: "quantile" for E[Zi | Z = quantile], or "shortfall" for the mean of Zi over
                the worst 1 - alpha of periods.

        Examples:
            >>> cells = {"a": ("gamma(1, 10)", "fixed(1)"), "b": ("gamma(3, 10)", "fixed(1)")}
            >>> book = pertq.Portfolio(cells)
            >>> round(book.contributions(0.99, "shortfall")["b"] / book.shortfall(0.99), 4)
            0.75
        """
        if not isinstance(measure, str) or measure not in ("quantile", "shortfall"):
            raise InputError(f"measure must be 'quantile' or 'shortfall', not {shown(measure)}")
        return self._by_name(*self._contributions(alpha, measure == "shortfall"))

    def allocation(self, distortion: Distortion | str, assets: Any = inf) -> dict[str, Array]:
        """Each cell's part of `distorted_mean`, by name: its natural allocation.

        That is the mean of Zi min(1, assets / Z) under the distorted law of the total Z. The totals
        that have `contributions` have it.

        Args:
            distortion: A `Distortion` or its spec.
            assets: The most that can be paid. The cells share a shortage in proportion.

        Examples:
            >>> cells = {"a": ("gamma(1, 10)", "fixed(1)"), "b": ("gamma(3, 10)", "fixed(1)")}
            >>> book = pertq.Portfolio(cells)
            >>> round(book.allocation("dual(2)")["b"] / book.distorted_mean("dual(2)"), 4)
            0.75
        """
        return self._by_name(*self._allocation(weights_of(distortion), check_assets(assets)))

    def _cell_names(self) -> Sequence[str | None]:
        """For each of the cells that its total simulates apart, the part that it belongs to."""
        return [None]

    def _by_name(self, found: Outcome, shape: tuple[int, ...]) -> dict[str, Array]:
        names: dict[Any, None] = dict.fromkeys(self._cell_names())
        return dict(zip(names, map(plain, found.value.reshape(shape)), strict=True))

    def _contributions(self, alpha: Any, in_tail: bool) -> Answer:
        if not isinstance(table := self._with_cells_apart("contributions"), Total):
            return table._contributions(alpha, in_tail)
        levels = check_levels(alpha)
        self._report(table.quantile(levels.ravel() if levels.ndim else levels), levels.shape)
        return self._of_table(quietly(partial(table.by_cell, in_tail=in_tail)), levels)

    def _allocation(self, weights: Weights, assets: Array) -> Answer:
        if not isinstance(table := self._with_cells_apart("allocation"), Total):
            return table._allocation(weights, assets)
        return self._of_table(quietly(partial(table.allocated, weights.with_jump)), assets)

    def _of_table(self, by_cell: Callable[[float], Array], arguments: Array) -> Answer:
        labels = self._cell_names()
        parts = np.reshape([by_cell(own) for own in arguments.flat], (-1, len(labels))).T
        parts = parts if len(set(labels)) > 1 else parts.sum(axis=0, keepdims=True)
        return exact(parts.ravel(), "exact"), (len(parts), *arguments.shape)

    @quietly
    def _with_cells_apart(self, question: str) -> "YearTable | Portfolio":
        from pertq.methods.totals.years import YearTable

        if None in self._cell_names():
            raise InputError(
                f"{question}: this total has no cells; make a Portfolio, or give Years a cell="
            )
        if isinstance(self._total, YearTable):
            return self._total
        if book := self._as_portfolio():
            return book
        raise InputError(
            f"{question}: annual terms, a largest loss and a random factor act on all cells "
            "together, so no exact method shares them out. Cover each cell; or, under annual "
            "terms, ask model.simulate(years), which takes the losses in their order"
        )

    def _as_portfolio(self) -> "Portfolio | None":
        """The same total as a portfolio of its cells, if it is one."""
        return None


def cell_names(model: Sharing) -> list[str]:
    """The cells to which contributions and an allocation go, in their order; none for one cell."""
    names = model._cell_names()
    return [] if None in names else list(map(str, dict.fromkeys(names)))
