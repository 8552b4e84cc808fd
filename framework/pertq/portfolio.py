"""The total loss of several risk cells, and who carries how much of it."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from importlib import import_module
from types import MappingProxyType
from typing import Any

import numpy as np

from pertq.distributions.dependence import Dependence, in_order_of
from pertq.distributions.dependence import dependence as read_dependence
from pertq.errors import InputError
from pertq.loading import Answer
from pertq.methods import catalogue, routes
from pertq.methods.blocks import in_blocks
from pertq.methods.catalogue import Options
from pertq.methods.cells import Cell, Cells
from pertq.methods.distorted.weights import Weights
from pertq.methods.outcome import Outcome
from pertq.methods.total import Total
from pertq.methods.totals import joining
from pertq.methods.totals.bounds import quantile_bounds
from pertq.methods.totals.compound import CompoundSum
from pertq.methods.totals.copula import CopulaSum
from pertq.methods.totals.joined import Joined
from pertq.model import Model, Series, total_of
from pertq.numerics.arrays import Array, Floats, flatten, pick, plain, quietly
from pertq.structure import Structure, depth_above
from pertq.support.arguments import check_levels, common_shape, shown


class Portfolio(Model):
    """Z = Z1 + ... + Zn, the total of several risk cells.

    It has every method of a `Compound` that asks about the total, from `quantile` to `net`.

    Under a copula the answers are statistical: the same call gives the same number, and an error
    is half a 95% interval. `quantile` and `estimate` then take `seed`, `samples` and `progress`.

    Args:
        cells: A mapping from names to totals, such as a `Compound` or one net of a cover. A pair
            (severity, frequency) will do in place of a `Compound`, and so will a total's spec.
        dependence: None for independent cells; a spec such as "t(0.3, df=4)" or "contagion(0.1)";
            or what `pertq.dependence` returns.

    Examples:
        >>> cells = {"a": ("pareto(2)", "fixed(1)"), "b": ("pareto(2)", "fixed(1)")}
        >>> round(Portfolio(cells, dependence="gaussian(1)").quantile(0.99), 6)
        20.0
    """

    __slots__ = ("_dependence", "_depth", "_joined", "_named")

    def __init__(self, cells: Mapping[str, Any], dependence: Any = None) -> None:
        if not isinstance(cells, Mapping) or not cells:
            raise InputError(
                f"cells must map names to at least one Compound, not be {shown(cells)}"
            )
        self._named = {name: _model(name, cell) for name, cell in cells.items()}
        self._depth = depth_above(self._named.values())
        self._dependence = None if dependence is None else read_dependence(dependence)
        totals = {name: total_of(cell) for name, cell in self._named.items()}
        shape = common_shape({f"cell {name!r}": total.shape for name, total in totals.items()})
        self._total, self._joined = joining.join(totals, shape, self._dependence)

    @property
    def cells(self) -> Mapping[str, Any]:
        """Each cell's model, by name."""
        return MappingProxyType(self._named)

    @property
    def dependence(self) -> Dependence | None:
        """None for independent cells."""
        return self._dependence

    def standalone(self, alpha: Any) -> dict[str, Array]:
        """Each cell's own verified quantile. Contagion widens a cell's own count too.

        Args:
            alpha: The level.

        Examples:
            >>> book = Portfolio(dict.fromkeys("ab", ("pareto(2)", "fixed(1)")))
            >>> round(book.standalone(0.99)["a"], 6)
            10.0
        """
        alpha = check_levels(alpha)
        plain_cells = joining.plain_cells([cell for _, cell in self._joined.cells])
        if self._shape_with("alpha", alpha) or len(plain_cells or ()) != len(self._named):
            return {
                name: _Cell(label, cell).quantile(alpha)
                for name, (label, cell) in zip(self._named, self._joined.cells, strict=True)
            }
        names, values = list(self._named), np.empty(len(self._named))
        together = self._total.cells if type(self._total) is CompoundSum else None
        for sev, freq, members in (together or Cells(plain_cells or [], ())).stacked(()):
            batch = Cells([Cell(sev, freq)], sev.shape)
            outcome = in_blocks(routes.quantile, batch, sev.shape, alpha)
            rows = list(members or [0])
            for row, message in outcome.problems.items():
                own = Outcome(np.ravel(outcome.value)[row], np.nan, "", {0: message})
                _Cell(repr(names[rows[row]]), None)._report(own, ())
            values[rows] = outcome.value
        return dict(zip(names, values.tolist(), strict=True))

    def dependent_total(self, alpha: Any) -> Array:
        """The quantile if the cells were fully dependent: the sum of their own quantiles.

        That is no upper bound: see `bounds`.

        Args:
            alpha: The level.

        Examples:
            >>> book = Portfolio(dict.fromkeys("ab", ("pareto(2)", "fixed(1)")))
            >>> round(book.dependent_total(0.99), 6)
            20.0
        """
        return sum(self.standalone(alpha).values())

    def diversification(self, alpha: Any) -> Array:
        """The fully dependent total less this one. It can be negative, even with finite means.

        Args:
            alpha: The level.

        Examples:
            >>> book = Portfolio(dict.fromkeys("ab", ("pareto(2)", "fixed(1)")))
            >>> round(book.diversification(0.99), 1)
            3.9
        """
        return self.dependent_total(alpha) - self.quantile(alpha)

    def _cell_names(self) -> Sequence[str | None]:
        return [name for name, cell in self._named.items() for _ in cell._cell_names()]

    def _as_portfolio(self) -> "Portfolio":
        return self

    def _with_total(self, total: Total) -> "Portfolio":
        """The same book under the settings of this total, if it is the same but for those."""
        if type(total) is not type(self._total) or not isinstance(total, CopulaSum):
            return self
        book = self._copy()
        book._total = total
        return book

    def _in_units(self, factor: Array) -> Model:
        cells = {name: cell._in_units(factor) for name, cell in self._named.items()}
        return Portfolio(cells, self._dependence)

    def _contributions(self, alpha: Any, in_tail: bool) -> Answer:
        return self._shared(
            partial(joining.contributions, in_tail=in_tail), "alpha", check_levels(alpha)
        )

    def _allocation(self, weights: Weights, assets: Array) -> Answer:
        def parts(total: Total, joined: Joined, amounts: Floats) -> Iterator[Outcome]:
            return (joining.allocation(total, joined, weights, most) for most in amounts)

        return self._shared(parts, "assets", assets)

    @quietly
    def _shared(
        self, parts: Callable[[Total, Joined, Floats], Iterator[Outcome]], name: str, given: Array
    ) -> Answer:
        """The cells' `parts` for each model, and for each value of the argument with this name."""
        shape = self._shape_with(name, given)
        flat = np.broadcast_to(given, shape).ravel()
        values, errors, methods = (np.empty((len(self._named), len(flat)), t) for t in "ddO")
        total, joined = self._total.flat(shape), self._joined.flat(shape)
        # The questions to one model share their work.
        for rows in filter(len, np.arange(len(flat)).reshape((-1, 1) if total.shape else (1, -1))):
            own = total.take(rows[0]), joined.take(rows[0]), flat[rows]
            for row, found in zip(rows, parts(*own), strict=False):
                self._report(found._replace(value=np.sum(found.value)).restated(), ())
                values[:, row], errors[:, row], methods[:, row] = found[:3]
        return Outcome(values.ravel(), errors.ravel(), methods.ravel(), {}), (len(values), *shape)

    def _takes_seed(self) -> bool:
        return self._dependence is not None

    @quietly
    def bounds(self, alpha: Any) -> tuple[Array, Array]:
        """The best and the worst quantile that any dependence between these cells can give.

        They come from the rearrangement algorithm, to about three digits.

        Args:
            alpha: The level.

        Examples:
            >>> cells = dict.fromkeys("ab", ("pareto(2)", "fixed(1)"))
            >>> [round(bound, 1) for bound in Portfolio(cells).bounds(0.99)]
            [11.0, 28.3]
        """
        alpha = check_levels(alpha)
        shape = self._shape_with("alpha", alpha)
        joined, levels = self._joined.flat(shape), flatten(alpha, shape)
        rows = range(int(np.prod(shape)))
        found = [quantile_bounds(joined.take(row), pick(levels, row)) for row in rows]
        best, worst = np.reshape(found, (-1, 2)).T
        return plain(best.reshape(shape)), plain(worst.reshape(shape))

    def series(self, alpha: Any, order: int = 10) -> Series:
        """Every term of the series up to `order`, for independent cells."""
        self._refuse_if_dependent("the series")
        return super().series(alpha, order)

    def _refuse_if_dependent(self, what: str) -> None:
        total = self._total
        if isinstance(total, CopulaSum) or (type(total) is CompoundSum and total.cells.contagion):
            under = shown(self._dependence, 40) if self._dependence else "a cell's dependence"
            raise InputError(
                f"{what} does not apply under {under}: the series and the "
                "other approximations are derived for independent cells; leave out one of the two"
            )

    def _quantiles(
        self, alpha: Any, order: Any, method: str, check: bool, want_error: bool, options: Options
    ) -> tuple[Outcome, tuple[int, ...]]:
        if order is not None:
            self._refuse_if_dependent("order=")
        simulated = isinstance(self._total, CopulaSum)
        if simulated and catalogue.read_method(method, None)[0] != "auto":
            self._refuse_if_dependent(f"method {method!r}")
        return super()._quantiles(alpha, order, method, check, want_error, options)

    def _in_order(self) -> Dependence | None:
        """Its dependence, with any matrix in the order of the cells and so without names."""
        return self._dependence and in_order_of(self._dependence, list(self._named))

    def _structure(self) -> Structure:
        options: dict[str, Any] = {"dependence": self._in_order()} if self._dependence else {}
        if (names := list(self._named)) != usual_names(len(names)):
            options["names"] = names
        return Structure("portfolio", self._named, self._with_cells, options=options)

    def _with_cells(self, cells: Mapping[str, Any]) -> "Portfolio":
        book = Portfolio(cells, self._dependence)
        without_progress(book)  # whoever varies a model reports their own
        return book

    def __repr__(self) -> str:
        if not self._dependence:
            return f"Portfolio({self._named!r})"
        return f"Portfolio({self._named!r}, dependence={repr(self._in_order())!r})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Portfolio):
            return False
        same_cells = self._named == other._named and self._in_order() == other._in_order()
        # A matrix goes by the order of the cells.
        return same_cells and (not self._dependence or list(self._named) == list(other._named))

    def __hash__(self) -> int:
        return hash((frozenset(self._named.items()), self._in_order()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._named, self._dependence) if self._dependence else (self._named,)


class _Cell(Model):
    """Any total as a model, whose failures name it."""

    __slots__ = ("_label",)

    def __init__(self, label: str, total: Any) -> None:
        self._label, self._total = label, total

    def _report(self, outcome: Outcome, shape: tuple[int, ...]) -> None:
        prefix = f"cell {self._label}: " if self._label else ""
        problems = {row: prefix + problem for row, problem in outcome.problems.items()}
        super()._report(outcome._replace(problems=problems), shape)


def without_progress(book: Portfolio) -> None:
    """Its long runs will show nothing on standard error."""
    book._joined.progress = False
    if isinstance(book._total, CopulaSum):
        book._total.progress = False


def usual_names(count: int) -> list[str]:
    """Of the cells of a spec that names none."""
    return [f"cell {place}" for place in range(1, count + 1)]


def unique_names(names: Sequence[Any]) -> Sequence[Any]:
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"two cells are called {shown(twice[0])}; rename one")
    return names


def _model(name: str, cell: Any) -> Model:
    if isinstance(cell, Model):
        return cell
    specs = import_module("pertq.total_specs")  # which lies above, since it builds portfolios
    pair = (cell, None) if specs.is_total(cell) else cell
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(
            f"cell {name!r} must be a Compound, another total or a pair of specs, not {shown(cell)}"
        )
    try:
        model: Model = specs.model_of(*pair)
    except InputError as error:
        raise type(error)(f"cell {name!r}: {error}") from None
    return model
