"""The measures of a total that need no choice of method, and how their failures reach the user."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods import catalogue
from pertq.methods.blocks import in_blocks
from pertq.methods.outcome import OUT_OF_RANGE, Outcome
from pertq.methods.total import Total, limited_mean, mean, shortfall, skewness, stop_loss
from pertq.numerics.arrays import Array, quietly, shape_of
from pertq.support.arguments import check_levels, check_losses, common_shape, shown
from pertq.support.doubts import warn

MAX_SAMPLE = 10**8


@quietly
def _standard_deviation(total: Total, like: Array) -> Outcome:
    found = total.central_moment(like, 2)
    root, lowest = np.sqrt(found.value), np.sqrt(np.maximum(found.value - found.error, 0))
    error = np.maximum(np.sqrt(found.value + found.error) - root, root - lowest)
    return found._replace(value=root, error=np.where(root < np.inf, error, 0.0)[()])


# Each question, with the name of its argument.
_QUESTIONS: dict[str, tuple[Callable[[Total, Array], Outcome], str]] = {
    "shortfall": (shortfall, "alpha"),
    "sf": (lambda z, x: z.probability(x, True), "x"),
    "sf_inclusive": (lambda z, x: z.probability(x, True, True), "x"),
    "cdf": (lambda z, x: z.probability(x, False), "x"),
    "limited_mean": (limited_mean, "x"),
    "stop_loss": (stop_loss, "x"),
    "mean": (mean, ""),
    "variance": (lambda z, like: z.central_moment(like, 2), ""),
    "standard_deviation": (_standard_deviation, ""),
    "skewness": (skewness, ""),
}


class Measures:
    """The first base of `Model`, which adds prices, contributions, quantiles, covers and plots."""

    __slots__ = ("_total",)
    _total: Total

    def shortfall(self, alpha: Any) -> Array:
        """The expected shortfall (TVaR): the mean of the quantiles above `alpha`.

        With the quantile Q it is Q + E[max(Z - Q, 0)] / (1 - alpha), and infinite if the mean is.

        Args:
            alpha: The level, strictly between 0 and 1.

        Examples:
            >>> round(pertq.Compound("lognormal(0, 2)", "poisson(100)").shortfall(0.999), 1)
            9470.7
        """
        return shaped(*self._outcome("shortfall", alpha))

    def sf(self, x: Any, inclusive: bool = False) -> Array:
        """P(Z > x), the aggregate exceedance probability (AEP).

        Args:
            x: An amount.
            inclusive: Gives P(Z >= x), which differs where x has a chance of its own.

        Examples:
            >>> model = pertq.Compound("constant(10)", "binomial(2, 0.5)")
            >>> round(model.sf(10), 9), round(model.sf(10, inclusive=True), 9)
            (0.25, 0.75)
        """
        return shaped(*self._answer(lambda z, x: z.probability(x, True, bool(inclusive)), "x", x))

    def cdf(self, x: Any) -> Array:
        """P(Z <= x).

        Args:
            x: An amount.

        Examples:
            >>> round(pertq.Compound("constant(10)", "binomial(2, 0.5)").cdf(10), 9)
            0.75
        """
        return shaped(*self._outcome("cdf", x))

    def mean(self) -> Array:
        """E[Z], which may be infinite. For one cell it is E[N] E[L].

        Examples:
            >>> pertq.Compound("exponential(100)", "poisson(2)").mean()
            200.0
        """
        return shaped(*self._outcome("mean", None))

    def variance(self) -> Array:
        """Var[Z], which may be infinite. For one cell it is E[N] Var[L] + Var[N] E[L]².

        Examples:
            >>> round(pertq.Compound("exponential(100)", "poisson(2)").variance())
            40000
        """
        return shaped(*self._outcome("variance", None))

    def skewness(self) -> Array:
        """E[(Z - E[Z])³] / Var[Z]^1.5: infinite if the third moment is, 0 for a constant total.

        Examples:
            >>> round(pertq.Compound("exponential(100)", "poisson(2)").skewness(), 6)
            1.5
        """
        return shaped(*self._outcome("skewness", None))

    def limited_mean(self, x: Any) -> Array:
        """E[min(Z, x)]: the mean of the total under an annual limit.

        Args:
            x: That limit.

        Examples:
            >>> round(pertq.Compound("constant(10)", "binomial(2, 0.5)").limited_mean(10), 6)
            7.5
        """
        return shaped(*self._outcome("limited_mean", x))

    def stop_loss(self, x: Any) -> Array:
        """E[max(Z - x, 0)]: the pure premium of a stop-loss. It may be infinite.

        Args:
            x: The part of the total that is kept.

        Examples:
            >>> round(pertq.Compound("constant(10)", "binomial(2, 0.5)").stop_loss(10), 6)
            2.5
        """
        return shaped(*self._outcome("stop_loss", x))

    @quietly
    def sample(self, n: int, seed: int = 0) -> Array:
        """Random totals. A batch adds its axes after the first.

        Args:
            n: How many.
            seed: The same seed gives the same totals.

        Examples:
            >>> pertq.Compound("exponential(100)", "poisson(2)").sample(1000, seed=1).shape
            (1000,)
        """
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

    def _questions(self) -> list[str]:
        return list(_QUESTIONS)

    def _outcome(self, question: str, argument: Any) -> tuple[Outcome, tuple[int, ...]]:
        if not isinstance(question, str) or question not in _QUESTIONS:
            known = ", ".join(self._questions())
            raise InputError(f"of must be one of {known}, not {shown(question)}")
        compute, name = _QUESTIONS[question]
        if not name and argument is not None:
            raise InputError(
                f"the {question} takes no level or amount; write estimate(of={question!r})"
            )
        return self._answer(compute, name, argument)

    def _answer(
        self, compute: Callable[[Total, Array], Outcome], name: str, given: Any
    ) -> tuple[Outcome, tuple[int, ...]]:
        argument = (check_levels if name == "alpha" else check_losses)(given if name else 0.0)
        shape = self._shape_with(name, argument)
        outcome = in_blocks(compute, self._total, shape, argument)
        outcome = outcome.failing(np.isnan(outcome.value), "this model has no verified answer here")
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
        warn(message)


def shaped(outcome: Outcome, shape: tuple[int, ...]) -> Array:
    return outcome.value.reshape(shape) if shape else float(outcome.value)
