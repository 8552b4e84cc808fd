"""The questions of pricing: a mean with a risk load, and the mean of a function."""

from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

import numpy as np

from pertq.distributions.build import as_distortion
from pertq.distributions.distortion import Distortion
from pertq.distributions.distribution import kernel_of
from pertq.errors import InputError
from pertq.measures import Measures, shaped
from pertq.methods.blocks import each_row
from pertq.methods.distorted.weights import Weights
from pertq.methods.outcome import Outcome
from pertq.methods.total import Total
from pertq.numerics.arrays import Array, Floats, every, quietly
from pertq.support.arguments import as_floats, first_bad, index_text, number_text, shown

MAX_POINTS = 1000
Answer = tuple[Outcome, tuple[int, ...]]


class Loading(Measures):
    """A base of `Model`."""

    __slots__ = ()

    def distorted_mean(self, distortion: Distortion | str, assets: Any = inf) -> Array:
        """The price under a distortion g: the integral of g(P(Z > x)) from 0 to `assets`.

        It is infinite where that integral is, as under `hazard(0.5)` with a tail index of 2.

        Args:
            distortion: A `Distortion` or its spec, such as "wang(0.25)".
            assets: The most that can be paid.

        Examples:
            >>> model = pertq.Compound("exponential(100)", "fixed(1)")
            >>> round(model.distorted_mean("hazard(0.8)"), 3)
            125.0
        """
        return shaped(*self._distorted_mean(distortion, assets))

    def implied(self, family: str, premium: float, assets: float = inf) -> Distortion:
        """The distortion of this family under which the total's price is `premium`.

        Args:
            family: A name such as "wang", or a spec that leaves out one parameter.
            premium: The price. If no parameter gives it, the error states the possible range.
            assets: The most that can be paid.

        Examples:
            >>> model = pertq.Compound("exponential(100)", "fixed(1)")
            >>> round(model.implied("hazard", 125).parameters["p"], 5)
            0.8
        """
        return self._implied(family, premium, assets)[0]

    def mean_of(self, points: Any) -> Array:
        """E[h(Z)], where h is straight between the points and flat outside them.

        Args:
            points: Pairs (total, h), with rising totals: a sliding commission, or a swing premium.

        Examples:
            >>> model = pertq.Compound("uniform(0, 100)", "fixed(1)")
            >>> round(model.mean_of([(40, 30), (60, 20)]), 6)
            25.0
        """
        return shaped(*self._mean_of(points))

    def _distorted_mean(self, distortion: Any, assets: Any) -> Answer:
        return self._answer(each_price(distortion), "assets", check_assets(assets))

    @quietly
    def _implied(self, family: Any, premium: Any, assets: Any) -> tuple[Distortion, Outcome]:
        from pertq.distributions.partial_distortion import partial_distortion
        from pertq.implied import implied
        from pertq.methods.totals import prices

        target, most = _amounts(premium, "premium"), check_assets(assets)
        if self._total.shape or np.ndim(target) or np.ndim(most):
            raise InputError("implied takes one model and one premium, not arrays; loop over them")
        if target == inf:
            raise InputError("premium must be a finite amount")
        total = self._total
        found = implied(
            partial_distortion(family),
            float(target),
            lambda g: prices.distorted_mean(total, weights_of(g), most),
        )
        self._report(found[1], ())
        return found

    def _mean_of(self, points: Any) -> Answer:
        from pertq.methods.totals import prices

        x, y = _points(points)
        return self._answer(lambda total, like: prices.mean_of(total, like, x, y), "", None)


def each_price(distortion: Any) -> Callable[[Total, Array], Outcome]:
    """From totals, and the assets of each, to their distorted means."""
    from pertq.methods.totals import prices  # late, to keep a first quantile quick

    weights = weights_of(distortion)

    def one(total: Total, assets: Array) -> Outcome:
        return prices.distorted_mean(total, weights, assets)

    return partial(each_row, one)


@quietly
def weights_of(distortion: Any) -> Weights:
    kernel = kernel_of(as_distortion(distortion))
    return Weights(kernel.g, kernel.breakpoints())


def check_assets(given: Any) -> Array:
    return _amounts(inf if given is None else given, "assets")


def _amounts(given: Any, name: str) -> Array:
    amounts = as_floats(given, name)
    if not every(good := amounts >= 0):
        found = number_text(first_bad(amounts, good))
        raise InputError(f"{name} must be an amount of at least 0, not {found}{index_text(good)}")
    return amounts


def _points(given: Any) -> tuple[Floats, Floats]:
    table = as_floats(list(given.items()) if isinstance(given, dict) else given, "points")
    if np.ndim(table) != 2 or table.shape[1] != 2 or not len(table):
        raise InputError(f"points must be pairs such as [(35, 40), (55, 25)], not {shown(given)}")
    if len(table) > MAX_POINTS:
        raise InputError(f"points: at most {MAX_POINTS:,} pairs, not {len(table):,}")
    if not (finite := np.isfinite(table).all(axis=1)).all():
        raise InputError(f"points: pair {finite.argmin() + 1} must be two finite numbers")
    x, y = table.T
    if not (rising := np.diff(x) > 0).all():
        at = int(rising.argmin()) + 1
        raise InputError(
            f"points: the totals must rise, but pair {at + 1} has {number_text(x[at])} after "
            f"{number_text(x[at - 1])}"
        )
    return x, y
