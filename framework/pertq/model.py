"""The questions that can be put to a total loss, whether of one cell or of a portfolio."""

import os
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self, Unpack, cast, overload

import numpy as np

from pertq.comparison import Comparison, side_by_side
from pertq.cover import Cover, as_cover, as_tower, in_units, terms_of
from pertq.distributions.list_text import whole_list
from pertq.distributions.severity import Severity
from pertq.errors import AccuracyError, InputError
from pertq.loading import Answer, check_assets, weights_of
from pertq.measures import shaped
from pertq.methods import catalogue, trace
from pertq.methods.blocks import in_blocks, map_blocks
from pertq.methods.catalogue import Options
from pertq.methods.classical import truncation
from pertq.methods.outcome import Outcome, gather
from pertq.methods.total import Total
from pertq.numerics.arrays import Array, plain, quietly
from pertq.periods import ReturnPeriods, return_periods
from pertq.pricing import Pricing, pricing_of
from pertq.results import Estimate as Estimate
from pertq.results import Series as Series
from pertq.sharing import Sharing
from pertq.structure import INNER, Structure, depth_above, written
from pertq.support.arguments import check_levels, common_shape, read_order, shown
from pertq.support.doubts import warn, warnings_to

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pertq.inspection.sensitivities import Sensitivities
    from pertq.portfolio import Portfolio
    from pertq.years import Years

CONTRIBUTIONS = {"contributions": False, "shortfall_contributions": True}  # whether in the tail
_LOADED = ("distorted_mean", "implied", "allocation")


class Model(Sharing):
    """A total loss Z. Levels and parameters broadcast as in NumPy; scalars in, a float out."""

    __slots__ = ()
    _depth = 1  # of the totals that are nested in it, itself included

    @property
    def spec(self) -> str:
        """The model as one text, from which `pertq.total` builds an equal one.

        Raises:
            InputError: It is a batch, or holds a Python object that no spec describes.

        Examples:
            >>> pertq.Compound("pareto(1.5, 100k)", "poisson(8)").largest().spec
            'largest(compound(pareto(a=1.5, scale=100000), poisson(lam=8)))'
        """
        return written(self, whole_list)

    def _structure(self) -> Structure:
        raise NotImplementedError

    def quantile(
        self,
        alpha: Any,
        order: int | None = None,
        method: str = "auto",
        check: bool = True,
        **options: Unpack[Options],
    ) -> Array:
        """The value at risk (VaR): the smallest x with P(Z <= x) >= alpha.

        Args:
            alpha: The level, strictly between 0 and 1.
            order: From 0 to 20, for that truncation of the series in place of the verified answer.
            method: "auto"; "inversion" or "fft", to verify by that alone; or an approximation
                such as "single-loss", "panjer" or "monte-carlo".
            check: Whether to compare an approximation, or an order from 2 on, with the verified
                answer. One that is more than 5% off comes with an `AccuracyWarning`.
            **options: `step` for "panjer"; `seed`, `samples` and `progress` for a simulation.

        Raises:
            AccuracyError: No answer could be verified. The message says why.

        Examples:
            >>> model = pertq.Compound("lognormal(0, 2)", "poisson(100)")
            >>> round(model.quantile(0.999), 2), round(model.quantile(0.999, order=3), 2)
            (5853.06, 5852.55)
        """
        return shaped(*self._quantiles(alpha, order, method, check, False, options))

    def estimate(
        self,
        alpha: Any = None,
        order: int | None = None,
        method: str = "auto",
        check: bool = True,
        *,
        of: str = "quantile",
        assets: Any = None,
        premium: Any = None,
        **options: Unpack[Options],
    ) -> Estimate:
        """An answer with its estimated error and its method. The other arguments are `quantile`'s.

        With `order`, the error is the distance to the verified quantile; it is infinite, with a
        warning, where none could be verified. With `check=False` as well it is the larger of the
        last two terms, which is only a guide. The other approximations do likewise, with an
        infinite error where they have no guide. A simulation's error is always half the width of
        its 95% confidence interval.

        Args:
            alpha: What the question takes first: a level, an amount, a cover, a distortion, its
                family, points, or nothing.
            order: For a quantile only, and so are `method` and `check`.
            of: The question: "quantile", "shortfall", "sf", "sf_inclusive", "cdf", "limited_mean",
                "stop_loss", "mean", "variance", "standard_deviation", "skewness", "premium",
                "mean_of", "distorted_mean", or "implied" for that distortion's parameter. A
                portfolio also has "contributions", "shortfall_contributions" and "allocation",
                whose first axis runs over its cells.
            assets: For the questions that take a distortion.
            premium: For "implied".

        Examples:
            >>> model = pertq.Compound("lognormal(0, 2)", "poisson(100)")
            >>> found = model.estimate(0.999)
            >>> round(found.value, 2), found.error < 0.001, found.method
            (5853.06, True, 'inversion')
            >>> model.estimate(0.999, of="shortfall").error < 0.01
            True
        """
        for name, given, takers in (("assets", assets, _LOADED), ("premium", premium, ["implied"])):
            if given is not None and of not in takers:
                raise InputError(f"{name} is for {', '.join(takers)}, not for of={shown(of)}")
        if of == "quantile":
            outcome, shape = self._quantiles(alpha, order, method, check, True, options)
        elif order is not None or method != "auto":
            raise InputError(f"order and method are for a quantile, not for of={shown(of)}")
        elif of in _LOADED:
            outcome, shape = self._with_options(options)._loaded(of, alpha, assets, premium)
        else:
            outcome, shape = self._with_options(options)._outcome(of, alpha)
        methods = outcome.method
        if shape:
            methods = np.broadcast_to(methods, outcome.value.shape).astype(str).reshape(shape)
        return Estimate(shaped(outcome, shape), plain(np.reshape(outcome.error, shape)), methods)

    def explain(
        self, alpha: Any = None, *, of: str = "quantile", assets: Any = None, premium: Any = None
    ) -> str:
        """How one answer was found: the methods tried, the parts of its error, and its fences.

        Args:
            alpha: As for `estimate`, but one value only.
            of: The question, as for `estimate`, and so are `assets` and `premium`.

        Examples:
            >>> print(pertq.Compound("lognormal(0, 2)", "poisson(100)").explain(0.999))
            ... # doctest: +ELLIPSIS
            1 cell with smooth losses
            quantile by inversion with 40 terms
              from 5821.611: error from the cut sum, aliasing and rounding ..., from ...
              5853.0601... ± ...
            quantile: 5853.0601... ± ..., by inversion
        """
        if self._total.shape or (of not in ("premium", "mean_of") and np.ndim(alpha)):
            raise InputError("explain takes one model and one value, not arrays; loop over them")
        with trace.recorded() as lines:
            try:
                found = self.estimate(alpha, of=of, assets=assets, premium=premium)
            except AccuracyError as why:
                return "\n".join([*lines, f"refused: {why}"])
        value = ", ".join(f"{x:.10g}" for x in np.ravel(found.value))
        method = np.ravel(found.method)[0]
        return "\n".join([*lines, f"{of}: {value} ± {np.max(found.error):.2g}, by {method}"])

    def _with_options(self, options: Options) -> Self:
        """This model, if it is not simulated, and otherwise a copy that has these settings."""
        if not (options and self._total.is_simulated()):
            catalogue.read_options(options, "monte-carlo" if self._takes_seed() else "auto")
            return self
        model = self._copy()
        model._total = self._total.simulated_with(**catalogue.read_options(options, "monte-carlo"))
        return model

    def _copy(self) -> Self:
        model = object.__new__(type(self))  # `copy` would build it afresh, as a pickle does
        for name in (n for kind in type(self).__mro__ for n in getattr(kind, "__slots__", ())):
            setattr(model, name, getattr(self, name))
        return model

    def _takes_seed(self) -> bool:
        """Whether it has a dependence, which takes a simulation's options even if it needs none."""
        return False

    def _questions(self) -> list[str]:
        by_cell = [] if None in self._cell_names() else [*CONTRIBUTIONS, _LOADED[2]]
        return ["quantile", *super()._questions(), "premium", "mean_of", *_LOADED[:2], *by_cell]

    def _loaded(self, question: str, distortion: Any, assets: Any, premium: Any) -> Answer:
        if question == "implied":
            return self._implied(distortion, premium, assets)[1], ()
        if question == "allocation":
            return self._allocation(weights_of(distortion), check_assets(assets))
        return self._distorted_mean(distortion, assets)

    def _outcome(self, question: str, argument: Any) -> tuple[Outcome, tuple[int, ...]]:
        if isinstance(question, str) and question in CONTRIBUTIONS:
            return self._contributions(argument, CONTRIBUTIONS[question])
        if question in ("premium", "mean_of"):
            return (self._premium if question == "premium" else self._mean_of)(argument)
        return super()._outcome(question, argument)

    def series(self, alpha: Any, order: int = 10) -> Series:
        """The perturbative series Q_0 + Q_1 + Q_2 / 2! + ... of the quantile, term by term.

        Q_0 is the quantile of the largest loss, and the other terms allow for the rest. Source:
        Hernández, Tejero, Suárez and Carrillo-Menéndez (2014).

        Args:
            alpha: The level.
            order: That of the last term, at most 20.

        Examples:
            >>> model = pertq.Compound("lognormal(0, 2)", "poisson(100)")
            >>> model.series(0.999, order=3).sums.round(1).tolist()
            [5062.2, 5792.4, 5842.5, 5852.6]
        """
        alpha, order = check_levels(alpha), read_order(order)
        shape = self._shape_with("alpha", alpha)
        compute = partial(truncation.series_table, order=order)
        cells = catalogue.cells_of(self._total, "the series")
        blocks = map_blocks(compute, cells, shape, alpha, block=truncation.block_size(order))
        self._report(gather(int(np.prod(shape)), [(rows, o) for rows, (o, _) in blocks]), shape)
        table = np.concatenate([np.empty((0, order + 2)), *(part for _, (_, part) in blocks)])
        terms = table[:, :-1].reshape(*shape, order + 1)
        best = table[:, -1].astype(int).reshape(shape)
        return Series(terms, terms.cumsum(axis=-1), best if shape else int(best))

    def compare(self, alpha: Any, **options: Unpack[Options]) -> Comparison:
        """Each method's quantile and relative error, or why it does not apply.

        Args:
            alpha: One level.
            **options: As for `quantile`. Each goes to the methods that take it.

        Returns:
            Rows of `method`, `value`, `relative_error` and `note`, which print as a table.

        Examples:
            >>> model = pertq.Compound("lognormal(0, 2)", "poisson(100)")
            >>> rows = {row.method: row for row in model.compare(0.999, samples=20_000)}
            >>> round(rows["single-loss"].relative_error, 3)
            -0.135
        """
        level = self._one_level(alpha, "compare")
        return side_by_side(self._total, level, catalogue.read_options(options))

    def sensitivities(
        self, alpha: Any, parameters: Any = None, progress: bool = True
    ) -> "Sensitivities":
        """The derivative dQ/dθ of the quantile in each parameter θ of the severities and counts.

        The result is a dict by name; it also has `elasticities`, θ/Q × dQ/dθ, and `rows` with
        estimated errors. A derivative whose error matters comes with an `AccuracyWarning`.

        Args:
            alpha: One level.
            parameters: Only those with these names or under them, such as "severity".
            progress: Whether long work reports on standard error.

        Examples:
            >>> found = pertq.Compound("lognormal(0, 2)", "poisson(100)").sensitivities(0.999)
            >>> round(found["severity.mu"])
            5853
        """
        level = self._one_level(alpha, "sensitivities")
        module = import_module("pertq.inspection.sensitivities")
        found: Sensitivities = module.sensitivities(self, level, parameters, progress)
        if caution := module.caution(found):
            warn(caution)
        return found

    def plot(
        self,
        alpha: Any = None,
        path: str | os.PathLike[str] | None = None,
        kind: str = "both",
        ax: Any = None,
        label: str | None = None,
        cover: Cover | str | Sequence[Cover | str] | None = None,
    ) -> "Figure":
        """A matplotlib figure of the loss exceedance curve, and of the series' error by order.

        Args:
            alpha: The level to mark. Without one, only the curve is drawn.
            path: A .png, .svg or .pdf file to save the figure to.
            kind: "exceedance", "orders", or "both" where the total has a series.
            ax: The axes to draw on. "both" takes a pair, and draws only the curve on a single one.
            label: The curve's name in the legend.
            cover: With a cover or a tower, the gross, ceded and net curves are drawn instead.

        Examples:
            >>> figure = pertq.Compound("lognormal(0, 2)", "poisson(100)").plot(0.999)
        """
        # Plots lie above the models, so this convenience looks its drawing up when it is called.
        level = None if alpha is None else self._one_level(alpha, "plot")
        figure: Figure
        if cover is None:
            figure = import_module("pertq.plots.model").plot(self, level, path, kind, ax, label)
        else:
            figure = import_module("pertq.plots.cover").plot(self, cover, level, path, ax)
        return figure

    def _repr_html_(self) -> str:
        return str(import_module("pertq.inspection.display").model_html(self))

    def largest(self) -> "Model":
        """The period's largest single loss, with every question that a total answers.

        Its `sf` is the occurrence exceedance probability (OEP), 1 - E[P(L <= x)^N] for one cell.

        Examples:
            >>> round(pertq.Compound("lognormal(0, 2)", "poisson(100)").largest().sf(5000), 5)
            0.00103
        """
        from pertq.methods.totals import treaty  # late, to keep a first quantile quick

        return _Derived(self, "largest", (), treaty.largest(self._total))

    @quietly
    def scaled(self, factor: Any) -> "Model":
        """This total times a factor: a share, another currency, or uncertain inflation.

        Args:
            factor: A positive number, which multiplies every loss and every term of a cover. Or a
                severity or its spec, from which one factor is drawn for the whole of each year.

        Examples:
            >>> model = pertq.Compound("exponential(100)", "poisson(2)")
            >>> model.scaled(0.25).mean(), round(model.scaled("gamma(100, 0.01)").variance())
            (50.0, 40800)
        """
        from pertq.scaling import by_severity, read_factor

        if isinstance(factor := read_factor(factor), Severity):
            return _Derived(self, "scaled", (factor,), by_severity(self._total, factor))
        return _Rescaled(self, factor)

    def _in_units(self, factor: Array) -> "Model":
        """A model of the same kind, with every amount times this factor."""
        raise NotImplementedError

    def return_periods(self, periods: Any = None) -> ReturnPeriods:
        """The AEP and the OEP loss, each with its TVaR, at the levels 1 - 1 / period.

        Args:
            periods: Numbers of years above 1. By default, ten from 2 to 1,000.

        Returns:
            Rows of `period`, `quantile`, `shortfall`, `largest_quantile` and `largest_shortfall`,
            which print as a table. The last two are None if the total has no single losses.

        Examples:
            >>> pertq.Years([1, 1, 3], [60, 30, 50], count=4).return_periods([2, 4])
            period  AEP  AEP TVaR  OEP  OEP TVaR
                 2    0        70    0        55
                 4   50        90   50        60
        """
        if self._total.shape:
            raise InputError("return_periods takes one model, not a batch; loop over its members")
        return return_periods(self, periods)

    def simulate(self, years: int, seed: int = 0, progress: bool = True) -> "Years":
        """A table of random years, with every single loss above 0 and the cell that it belongs to.

        Args:
            years: How many.
            seed: The same seed gives the same table.
            progress: Whether long work reports on standard error.

        Examples:
            >>> pertq.Compound("constant(10)", "fixed(2)").simulate(1000)
            <Years: 2,000 losses in 1,000 years>
        """
        table: Years = import_module("pertq.years").simulated(self, years, seed, progress)
        return table

    @quietly
    def ceded(self, cover: Cover | str | Sequence[Cover | str]) -> "Model":
        """What a cover pays in a period, with every question that a total answers.

        Args:
            cover: A `Cover` or its spec, or a list of them: a tower on the same losses. On a
                portfolio it takes the losses of all the cells.

        Examples:
            >>> model = pertq.Compound("exponential(100)", "poisson(2)")
            >>> round(model.ceded("cover(attachment=100)").mean(), 3)
            73.576
        """
        from pertq.methods.totals import treaty

        tower = as_tower(cover) or (Cover(limit=0),)
        self._shape_with_covers(tower)
        total = treaty.ceded(self._total, [terms_of(each) for each in tower])
        return _Derived(self, "ceded", (tower[0] if len(tower) == 1 else tower,), total)

    @quietly
    def net(self, cover: Cover | str | Sequence[Cover | str]) -> "Model":
        """This total less what is ceded, with every question that a total answers.

        With both per-loss and annual terms, the error is at most 1e-3; `estimate` states it.

        Args:
            cover: A `Cover` or its spec, or a list of them: a tower on the same losses.

        Examples:
            >>> model = pertq.Compound("exponential(100)", "poisson(2)")
            >>> model.net("cover(annual_deductible=500)").quantile(0.999)
            500.0
        """
        from pertq.methods.totals import treaty

        if not (tower := as_tower(cover)):
            return self
        self._shape_with_covers(tower)
        total = treaty.net(self._total, [terms_of(each) for each in tower])
        return _Derived(self, "net", (tower[0] if len(tower) == 1 else tower,), total)

    def premium(self, cover: Cover | str) -> Array:
        """The pure premium paid up front: E[ceded] / (1 + sum of r_k E[C_k] / limit).

        C_k is the part of the layer's total that reinstatement k restores, at the rate r_k.

        Args:
            cover: A `Cover` or its spec.

        Examples:
            >>> model = pertq.Compound("pareto(1.2, 100)", "poisson(0.5)")
            >>> round(model.premium("cover(100, 100, 100, reinstatements=[1, 1])"), 3)
            4.319
        """
        return shaped(*self._premium(cover))

    @quietly
    def _premium(self, given: Cover | str) -> tuple[Outcome, tuple[int, ...]]:
        from pertq.methods.totals import treaty

        cover = as_cover(given)
        shape, terms = self._shape_with_covers([cover]), terms_of(cover)
        compute = partial(treaty.premium, rates=cover.reinstatements or ())
        layer = treaty.in_layer(self._total, terms)
        outcome = in_blocks(compute, layer, shape, np.float64(0), *terms)
        self._report(outcome, shape)
        return outcome, shape

    @overload
    def price(self, cover: Cover | str, alpha: Any = 0.999, distortion: Any = None) -> Pricing: ...
    @overload
    def price(
        self, cover: list[Any] | tuple[Any, ...], alpha: Any = 0.999, distortion: Any = None
    ) -> list[Pricing]: ...
    def price(
        self, cover: Any, alpha: Any = 0.999, distortion: Any = None
    ) -> Pricing | list[Pricing]:
        """A cover's expected loss, spread, chances of use, premium, and effect on the quantile.

        Args:
            cover: A `Cover` or its spec. A tower gives a list, with each layer as if it were alone.
            alpha: The level of the gross and the net quantile.
            distortion: With one, it also gives the loaded premium, its margin and its loss ratio.

        Examples:
            >>> model = pertq.Compound("pareto(1.2, 100)", "poisson(0.5)")
            >>> round(model.price("cover(100, 100, reinstatements=[1])").rate_on_line, 4)
            0.2498
        """
        from pertq.methods.totals.towers import refuse_overlap

        self._shape_with_covers(tower := as_tower(cover))
        quietly(refuse_overlap)([terms_of(each) for each in tower])
        prices = [pricing_of(self, each, alpha, distortion) for each in tower]
        return prices if isinstance(cover, list | tuple) or len(prices) > 1 else prices[0]

    def _shape_with_covers(self, tower: Sequence[Cover]) -> tuple[int, ...]:
        shapes = {f"cover {i}": terms_of(cover).shape for i, cover in enumerate(tower, 1)}
        return common_shape(shapes | {"the model": self._total.shape})

    def _one_level(self, alpha: Any, task: str) -> Array:
        alpha = check_levels(alpha)
        if self._shape_with("alpha", alpha):
            raise InputError(f"{task} takes one model and one level, not arrays; loop over them")
        return alpha

    def _quantiles(
        self, alpha: Any, order: Any, method: str, check: bool, want_error: bool, options: Options
    ) -> tuple[Outcome, tuple[int, ...]]:
        alpha = check_levels(alpha)
        shape = self._shape_with("alpha", alpha)
        total = self._total
        if options and method == "auto":
            total, options = self._with_options(options)._total, {}
        outcome = catalogue.quantile_by(
            method, order, total, shape, alpha, check, want_error, options
        )
        self._report(outcome, shape)
        return outcome, shape


class _Derived(Model):
    """The total that a method of another model gives: its largest loss, or its ceded or net."""

    __slots__ = ("_depth", "_recipe")

    def __init__(self, model: Model, method: str, arguments: tuple[Any, ...], total: Total) -> None:
        self._recipe, self._total = (method, model, *arguments), total
        self._depth = depth_above([model])

    def _structure(self) -> Structure:
        method, model, *arguments = self._recipe
        if isinstance(factor := (*arguments, None)[0], Severity):
            parts = {INNER: model, "factor": factor}
            return Structure(method, parts, lambda parts: parts[INNER].scaled(parts["factor"]))
        terms = tuple(t for each in arguments for t in (each if type(each) is tuple else [each]))
        return Structure(
            method, {INNER: model}, lambda parts: getattr(parts[INNER], method)(*arguments), terms
        )

    def _takes_seed(self) -> bool:
        return bool(self._recipe[1]._takes_seed())

    def _cell_names(self) -> Sequence[str | None]:
        return cast(Model, self._recipe[1])._cell_names()

    def _as_portfolio(self) -> "Portfolio | None":
        method, model, *covers = self._recipe
        if method in ("largest", "scaled") or not (book := model._as_portfolio()):
            return None
        if any(np.any(terms_of(cover).has_annual()) for cover in as_tower(*covers)):
            return None
        cells = {name: getattr(cell, method)(*covers) for name, cell in book.cells.items()}
        return cast("Portfolio", type(book)(cells, book.dependence))

    def _in_units(self, factor: Array) -> Model:
        method, model, *arguments = self._recipe
        if method in ("net", "ceded"):
            arguments = [[in_units(cover, factor) for cover in as_tower(*arguments)]]
        return cast(Model, getattr(model._in_units(factor), method)(*arguments))

    def __repr__(self) -> str:
        method, model, *arguments = self._recipe
        return f"{model!r}.{method}({', '.join(map(repr, arguments))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Derived) and self._recipe == other._recipe

    def __hash__(self) -> int:
        return hash(self._recipe)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr(Model, self._recipe[0]), self._recipe[1:]


class _Rescaled(_Derived):
    """A model times a number. It answers as the model with every amount multiplied."""

    __slots__ = ("_same",)

    def __init__(self, model: Model, factor: Array) -> None:
        common_shape({"factor": np.shape(factor), "the model": model._total.shape})
        with warnings_to(lambda _: None):  # the model has given them already
            self._same = model._in_units(factor)
        super().__init__(model, "scaled", (plain(factor),), self._same._total)

    @property
    def spec(self) -> str:
        if np.ndim(self._recipe[2]):
            raise InputError("a spec describes one model, but this one has a batch of factors")
        return super().spec

    def _in_units(self, factor: Array) -> Model:
        return self._same._in_units(factor)

    def _as_portfolio(self) -> "Portfolio | None":
        book = self._same._as_portfolio()
        return book and book._with_total(self._total)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Rescaled):
            return False
        return self._recipe[1] == other._recipe[1] and np.array_equal(
            self._recipe[2], other._recipe[2]
        )

    def __hash__(self) -> int:
        return hash(self._recipe[:2])


def total_of(model: Model) -> Total:
    return model._total
