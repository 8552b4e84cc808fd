"""The questions that can be put to a total loss, whether of one cell or of a portfolio."""

import os
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from pertq.comparison import Comparison, side_by_side
from pertq.cover import Cover, as_cover, as_tower, terms_of
from pertq.errors import AccuracyError, AccuracyWarning, InputError
from pertq.methods import catalogue, truncation
from pertq.methods.blocks import in_blocks, map_blocks
from pertq.methods.catalogue import Options
from pertq.methods.covers import treaty
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, gather
from pertq.methods.total import Total, limited_mean, mean, shortfall, skewness, stop_loss
from pertq.numerics.arrays import Array, plain, quietly, shape_of
from pertq.pricing import Pricing, pricing_of
from pertq.results import Estimate as Estimate
from pertq.results import Series as Series
from pertq.support.arguments import check_levels, check_losses, common_shape, read_order

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from pertq.inspection.sensitivities import Sensitivities

MAX_SAMPLE = 10**8


class Model:
    """A total loss Z. Levels and parameters broadcast as in NumPy; scalars in, a float out."""

    __slots__ = ("_total",)
    _total: Total

    def quantile(
        self,
        alpha: Any,
        order: int | None = None,
        method: str = "auto",
        check: bool = True,
        **options: Unpack[Options],
    ) -> Array:
        """The smallest x with P(Z <= x) >= alpha.

        Without `order` the answer is verified, or `AccuracyError` says why not. With it, the
        answer is that truncation of the series, and from order 2 on an `AccuracyWarning` comes
        with one that is more than 5% off; `check=False` skips the comparison.

        `method` may name another approximation, which is checked likewise. "panjer" takes the
        option `step`; "monte-carlo" and "asmussen-kroese" take `seed`, `samples` and `progress`.
        """
        return _shaped(*self._quantiles(alpha, order, method, check, False, options))

    def estimate(
        self,
        alpha: Any,
        order: int | None = None,
        method: str = "auto",
        check: bool = True,
        **options: Unpack[Options],
    ) -> Estimate:
        """The quantile with its error and method.

        With `order`, the error is the distance to the verified quantile; it is infinite, with a
        warning, where none could be verified. With `check=False` as
        well it is the larger of the last two terms, which is a guide and no bound. The other
        approximations do likewise, with an infinite error where they have no guide. A simulation's
        error is always half the width of its 95% confidence interval.
        """
        outcome, shape = self._quantiles(alpha, order, method, check, True, options)
        methods = outcome.method
        if shape:
            methods = np.broadcast_to(methods, outcome.value.shape).astype(str).reshape(shape)
        return Estimate(_shaped(outcome, shape), plain(np.reshape(outcome.error, shape)), methods)

    def series(self, alpha: Any, order: int = 10) -> Series:
        """Every term of the series up to `order`."""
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
        """Each method's quantile and relative error, or why it does not apply, for one level.

        An option goes to the methods that take it.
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

        Example:
            >>> found = pertq.Compound("lognormal(0, 2)", "poisson(100)").sensitivities(0.999)
            >>> round(found["severity.mu"])
            5853
        """
        level = self._one_level(alpha, "sensitivities")
        module = import_module("pertq.inspection.sensitivities")
        found: Sensitivities = module.sensitivities(self, level, parameters, progress)
        if caution := module.caution(found):
            warnings.warn(caution, AccuracyWarning, stacklevel=_callers_level())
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

    def shortfall(self, alpha: Any) -> Array:
        """The expected shortfall: the mean of the quantiles above `alpha`. It may be infinite."""
        return self._answer(shortfall, "alpha", check_levels(alpha))

    def sf(self, x: Any, inclusive: bool = False) -> Array:
        """P(Z > x) or, if `inclusive`, P(Z >= x). They differ where x has a chance of its own."""
        return self._answer(
            lambda z, x: z.probability(x, True, bool(inclusive)), "x", check_losses(x)
        )

    def cdf(self, x: Any) -> Array:
        """P(Z <= x)."""
        return self._answer(lambda z, x: z.probability(x, above=False), "x", check_losses(x))

    def mean(self) -> Array:
        """E[Z], which may be infinite."""
        return self._answer(mean, "", np.float64(0))

    def variance(self) -> Array:
        """Var[Z], which may be infinite."""
        return self._answer(lambda z, like: z.central_moment(like, 2), "", np.float64(0))

    def skewness(self) -> Array:
        """E[(Z - E[Z])³] / Var[Z]^1.5: infinite if the third moment is, 0 for a constant total."""
        return self._answer(skewness, "", np.float64(0))

    def limited_mean(self, x: Any) -> Array:
        """E[min(Z, x)]: the mean of the total under an annual limit x."""
        return self._answer(limited_mean, "x", check_losses(x))

    def stop_loss(self, x: Any) -> Array:
        """E[max(Z - x, 0)]: the pure premium of a stop-loss above x. It may be infinite."""
        return self._answer(stop_loss, "x", check_losses(x))

    def largest(self) -> "Model":
        """The period's largest single loss, with every question that a total answers.

        Its `sf` is the occurrence exceedance probability (OEP), where the total's is the AEP.
        """
        return _Derived(self, "largest", (), self._total.largest())

    @quietly
    def ceded(self, cover: Cover | str) -> "Model":
        """What a cover pays in a period, with every question that a total answers.

        Args:
            cover: A `Cover` or its spec. On a portfolio it takes the losses of all the cells.

        Example:
            >>> model = pertq.Compound("exponential(100)", "poisson(2)")
            >>> round(model.ceded("cover(attachment=100)").mean(), 3)
            73.576
        """
        cover = as_cover(cover)
        self._shape_with_covers([cover])
        return _Derived(self, "ceded", (cover,), treaty.ceded(self._total, terms_of(cover)))

    @quietly
    def net(self, cover: Cover | str | Sequence[Cover | str]) -> "Model":
        """This total less what is ceded, with every question that a total answers.

        With both per-loss and annual terms, the error is at most 1e-3; `estimate` states it.

        Args:
            cover: A `Cover` or its spec, or a list of them: a tower on the same losses.

        Example:
            >>> model = pertq.Compound("exponential(100)", "poisson(2)")
            >>> model.net("cover(annual_deductible=500)").quantile(0.999)
            500.0
        """
        tower = as_tower(cover)
        self._shape_with_covers(tower)
        total = treaty.net(self._total, [terms_of(each) for each in tower])
        return _Derived(self, "net", (tower[0] if len(tower) == 1 else tower,), total)

    def premium(self, cover: Cover | str) -> Array:
        """The pure premium paid up front: E[ceded] / (1 + sum of r_k E[C_k] / limit).

        C_k is the part of the layer's total that reinstatement k restores, at the rate r_k.

        Args:
            cover: A `Cover` or its spec.

        Example:
            >>> model = pertq.Compound("pareto(1.2, 100)", "poisson(0.5)")
            >>> round(model.premium("cover(100, 100, 100, reinstatements=[1, 1])"), 4)
            4.3193
        """
        cover = as_cover(cover)
        shape, terms = self._shape_with_covers([cover]), terms_of(cover)
        compute = partial(treaty.premium, rates=cover.reinstatements or ())
        layer = treaty.in_layer(self._total, terms)
        outcome = in_blocks(compute, layer, shape, np.float64(0), *terms)
        self._report(outcome, shape)
        return _shaped(outcome, shape)

    def price(self, cover: Cover | str, alpha: Any = 0.999) -> Pricing:
        """A cover's expected loss, spread, chances of use, premium, and effect on the quantile.

        Args:
            cover: A `Cover` or its spec.
            alpha: The level of the gross and the net quantile.

        Example:
            >>> model = pertq.Compound("pareto(1.2, 100)", "poisson(0.5)")
            >>> round(model.price("cover(100, 100, reinstatements=[1])").rate_on_line, 3)
            0.247
        """
        return pricing_of(self, as_cover(cover), alpha)

    @quietly
    def sample(self, n: int, seed: int = 0) -> Array:
        """`n` random totals, the same for the same seed. A batch adds its axes after the first."""
        size = catalogue.read_whole(n, "n", least=0)
        shape = self._total.shape
        count = int(np.prod(shape))
        if size * count > MAX_SAMPLE:
            raise InputError(f"a sample takes at most {MAX_SAMPLE:,} values; draw it in parts")
        random = np.random.default_rng(catalogue.read_whole(seed, "seed", least=0))
        flat, drawn = self._total.flat(shape), np.empty((size, count))
        for row in range(count if size else 0):
            drawn[:, row] = flat.take(row).sample(size, random)
        if not np.isfinite(drawn).all():
            raise AccuracyError(OUT_OF_RANGE)
        return drawn.reshape(size, *shape)

    def _shape_with(self, name: str, argument: Array) -> tuple[int, ...]:
        return common_shape({name: shape_of(argument), "the model": self._total.shape})

    def _shape_with_covers(self, tower: Sequence[Cover]) -> tuple[int, ...]:
        shapes = {f"cover {i}": terms_of(cover).shape for i, cover in enumerate(tower, 1)}
        return common_shape(shapes | {"the model": self._total.shape})

    def _one_level(self, alpha: Any, task: str) -> Array:
        alpha = check_levels(alpha)
        if self._shape_with("alpha", alpha):
            raise InputError(f"{task} takes one model and one level, not arrays; loop over them")
        return alpha

    def _answer(
        self, compute: Callable[[Total, Array], Outcome], name: str, argument: Array
    ) -> Array:
        shape = self._shape_with(name, argument)
        outcome = in_blocks(compute, self._total, shape, argument)
        self._report(outcome, shape)
        return _shaped(outcome, shape)

    def _quantiles(
        self, alpha: Any, order: Any, method: str, check: bool, want_error: bool, options: Options
    ) -> tuple[Outcome, tuple[int, ...]]:
        alpha = check_levels(alpha)
        shape = self._shape_with("alpha", alpha)
        outcome = catalogue.quantile_by(
            method, order, self._total, shape, alpha, check, want_error, options
        )
        self._report(outcome, shape)
        return outcome, shape

    def _report(self, outcome: Outcome, shape: tuple[int, ...]) -> None:
        """Raise for the first model without an answer; warn once for any with a doubtful one."""
        if not outcome.problems:
            return
        values = np.atleast_1d(outcome.value)
        failed = [row for row in outcome.problems if np.isnan(values[row])]
        rows = failed or list(outcome.problems)
        message = outcome.problems[min(rows)]
        if shape:
            index = ", ".join(map(str, np.unravel_index(min(rows), shape)))
            message = f"{len(rows)} of {len(values)} results, first at [{index}]: {message}"
        if failed:
            raise AccuracyError(message)
        warnings.warn(message, AccuracyWarning, stacklevel=_callers_level())


class _Derived(Model):
    """The total that a method of another model gives: its largest loss, or its ceded or net."""

    __slots__ = ("_recipe",)

    def __init__(self, model: Model, method: str, arguments: tuple[Any, ...], total: Total) -> None:
        self._recipe, self._total = (method, model, *arguments), total

    def __repr__(self) -> str:
        method, model, *arguments = self._recipe
        return f"{model!r}.{method}({', '.join(map(repr, arguments))})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Derived) and self._recipe == other._recipe

    def __hash__(self) -> int:
        return hash(self._recipe)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr(Model, self._recipe[0]), self._recipe[1:]


def total_of(model: Model) -> Total:
    return model._total


def _shaped(outcome: Outcome, shape: tuple[int, ...]) -> Array:
    return outcome.value.reshape(shape) if shape else float(outcome.value)


def _callers_level() -> int:
    """The stack level of the first caller outside pertq, for a warning to point at."""
    import inspect

    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pertq":
        level, frame = level + 1, frame.f_back
    return level
