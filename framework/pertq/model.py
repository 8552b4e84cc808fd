"""The questions that can be put to a total loss, whether of one cell or of a portfolio."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from pertq.arguments import check_levels, check_losses, common_shape, read_order
from pertq.arrays import Array, plain, shape_of
from pertq.comparison import Comparison, compare
from pertq.errors import AccuracyError, AccuracyWarning, InputError
from pertq.methods import catalogue, truncation, verified
from pertq.methods.blocks import BLOCK, in_blocks, map_blocks
from pertq.methods.catalogue import Options
from pertq.methods.cells import Cells
from pertq.methods.outcome import Outcome, gather
from pertq.methods.perturbative import series_terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Estimate:
    """A quantile, a bound on its absolute error, and the method that gave it.

    For a batch all three are arrays of its shape.
    """

    value: Array
    error: Array
    method: Array

    @property
    def interval(self) -> tuple[Array, Array]:
        """The value less and plus its error. For a simulation, a 95% confidence interval."""
        return self.value - self.error, self.value + self.error


@dataclass(frozen=True)
class Series:
    """The series of a quantile. The last axis is the order.

    terms:      Q_k / k!
    sums:       the partial sums, which are the approximations of each order
    best_order: the order whose sum is closest to the verified quantile
    """

    terms: Array
    sums: Array
    best_order: Array


class Model:
    """A total loss Z. Levels and parameters broadcast as in NumPy; scalars in, a float out."""

    __slots__ = ("_cells",)
    _cells: Cells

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
        return _shaped(*self._solve(alpha, order, method, check, False, options))

    def estimate(
        self,
        alpha: Any,
        order: int | None = None,
        method: str = "auto",
        check: bool = True,
        **options: Unpack[Options],
    ) -> Estimate:
        """The quantile with its error and method.

        With `order`, the error is the distance to the verified quantile. With `check=False` as
        well it is the larger of the last two terms, which is a guide and no bound. The other
        approximations do likewise, with an infinite error where they have no guide. A simulation's
        error is always half the width of its 95% confidence interval.
        """
        outcome, shape = self._solve(alpha, order, method, check, True, options)
        methods = outcome.method
        if shape:
            methods = np.broadcast_to(methods, outcome.value.shape).astype(str).reshape(shape)
        return Estimate(_shaped(outcome, shape), plain(np.reshape(outcome.error, shape)), methods)

    def series(self, alpha: Any, order: int = 10) -> Series:
        """Every term of the series up to `order`."""
        alpha, order = check_levels(alpha), read_order(order)
        shape = self._shape_with("alpha", alpha)
        compute = partial(_series_block, order=order)
        blocks = map_blocks(compute, self._cells, shape, alpha, block=_series_block_size(order))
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
        return compare(
            lambda method, order, own: solve(
                self._cells, (), level, order, method, False, True, own
            ),
            catalogue.read_options(options),
        )

    def plot(
        self, alpha: Any, path: str | os.PathLike[str] | None = None, kind: str = "both"
    ) -> "Figure":
        """A matplotlib figure, also saved to `path` if given.

        `kind` is "orders" for the error of the series by order, "exceedance" for the loss
        exceedance curve, or "both".
        """
        from pertq.plots.model import plot

        return plot(self._cells, self._one_level(alpha, "plot"), path, kind)

    def shortfall(self, alpha: Any) -> Array:
        """The expected shortfall: the mean of the quantiles above `alpha`. It may be infinite."""
        return self._answer(verified.shortfall, "alpha", check_levels(alpha))

    def sf(self, x: Any) -> Array:
        """P(Z > x)."""
        return self._answer(partial(verified.probability, above=True), "x", check_losses(x))

    def cdf(self, x: Any) -> Array:
        """P(Z <= x)."""
        return self._answer(partial(verified.probability, above=False), "x", check_losses(x))

    def mean(self) -> Array:
        """E[Z], which may be infinite."""
        return self._answer(verified.mean, "", np.float64(0))

    def _shape_with(self, name: str, argument: Array) -> tuple[int, ...]:
        return common_shape({name: shape_of(argument), "the model": self._cells.shape})

    def _one_level(self, alpha: Any, task: str) -> Array:
        alpha = check_levels(alpha)
        if self._shape_with("alpha", alpha):
            raise InputError(f"{task} takes one model and one level, not arrays; loop over them")
        return alpha

    def _answer(self, compute: Any, name: str, argument: Array) -> Array:
        shape = self._shape_with(name, argument)
        outcome = in_blocks(compute, self._cells, shape, argument)
        self._report(outcome, shape)
        return _shaped(outcome, shape)

    def _solve(
        self, alpha: Any, order: Any, method: str, check: bool, want_error: bool, options: Options
    ) -> tuple[Outcome, tuple[int, ...]]:
        alpha = check_levels(alpha)
        shape = self._shape_with("alpha", alpha)
        outcome = solve(self._cells, shape, alpha, order, method, check, want_error, options)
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


def solve(
    cells: Cells,
    shape: tuple[int, ...],
    alpha: Array,
    order: Any,
    method: str,
    check: bool,
    want_error: bool,
    options: Mapping[str, Any] | None = None,
) -> Outcome:
    """The quantiles of a batch by the method asked for, with failures as entries."""
    method, order = catalogue.read_method(method, order)
    options = catalogue.read_options(options, method) if options else {}
    if method in verified.LADDERS:
        return in_blocks(partial(verified.quantile, method=method), cells, shape, alpha)
    if method != "perturbative":
        return catalogue.approximate(cells, shape, alpha, method, order, bool(check), options)
    checked = bool(check) and (want_error or order >= truncation.FIRST_CHECKED_ORDER)
    compute = partial(truncation.truncated_series, order=order, compare=checked)
    # The series alone is many short array operations, over which threads only get in the way.
    block = _series_block_size(order)
    return in_blocks(compute, cells, shape, alpha, block=block, threaded=checked)


def _series_block_size(order: int) -> int:
    """The series keeps some order² arrays alive."""
    return BLOCK // 2 if order <= 6 else BLOCK // 4


def _series_block(cells: Cells, alpha: Array, order: int) -> tuple[Outcome, Array]:
    """The outcome of the whole sum, and a table of the terms with the best order last."""
    if len(alpha) == 1:
        cells, alpha = cells.take(0), alpha[0]
    series = series_terms(cells, alpha, order)
    terms = np.column_stack(np.broadcast_arrays(*series.terms))
    distance = abs(
        terms.cumsum(axis=1) - np.reshape(verified.quantile(cells, alpha).value, (-1, 1))
    )
    # Where nothing could be verified, an asymptotic series is best stopped at its smallest term.
    best = np.where(np.isnan(distance), abs(terms), distance).argmin(axis=1)
    return truncation.summed(series), np.column_stack([terms, best])


def _shaped(outcome: Outcome, shape: tuple[int, ...]) -> Array:
    return outcome.value.reshape(shape) if shape else float(outcome.value)


def _callers_level() -> int:
    """The stack level of the first caller outside pertq, for a warning to point at."""
    import inspect

    level, frame = 0, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "pertq":
        level, frame = level + 1, frame.f_back
    return level
