"""Several covers on the same losses."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np

from pertq.errors import InputError
from pertq.methods import fences
from pertq.methods.accuracy import ON_ATOM, ROUGH
from pertq.methods.blocks import each_row
from pertq.methods.outcome import Outcome
from pertq.methods.terms import Layer, Terms
from pertq.methods.total import Total, stop_loss
from pertq.methods.totals.kept import Kept
from pertq.numerics.arrays import Array, Floats, choose, larger, some
from pertq.support.arguments import index_text

_YEARS, _LEAST_YEARS, _MOST_LOSSES = 2**20, 2**14, 3e7
_LEAST_HITS = 20  # simulated years on either side of an answer, for its interval to mean anything
_Z = 1.96  # standard errors in half a 95% interval
_SIMULATED = "a tower with annual terms on several layers is simulated"


def refuse_overlap(tower: Sequence[Terms]) -> None:
    """No part of a loss may be ceded more than once."""
    # What is ceded rises only where a layer starts, on a loss or in the year.
    for first, second in product(tower, tower) if len(tower) > 1 else ():
        x, c, paid = first.attachment, second.annual_deductible, np.float64(0)
        counts = _within(x, second.per_loss(1.0))
        for terms in tower:
            # Annual terms keep covers apart only if they count the same layer's total.
            same = (terms.attachment == second.attachment) & (terms.limit == second.limit)
            pays = choose(same, _within(c, terms.annual(1.0)), ~terms.is_empty())
            paid = paid + terms.share * (pays & _within(x, terms.per_loss(1.0)))
        if some(twice := counts & (paid > 1 + 1e-9)):
            raise InputError(
                f"cover: the layers of the tower overlap{index_text(~twice)}, and would pay more "
                "than the loss; to apply one cover to what another leaves, write "
                "model.net(first).net(second)"
            )


def _within(x: Array, layer: Layer) -> Array:
    return (x >= layer.start) & (x < (layer.start + layer.width) * (1 - ON_ATOM))


def _averaged(values: Floats) -> tuple[Array, Array]:
    return values.mean(), _Z * values.std() / len(values) ** 0.5


@dataclass(eq=False)
class SimulatedNet(Total):
    """One model, net of several layers that each have annual terms. Only its mean is exact."""

    _kept: Kept
    seed: int = 0
    samples: int | None = None
    progress: bool = True
    tolerance = ROUGH

    def is_simulated(self) -> bool:
        return True

    def simulated_with(self, **settings: Any) -> Total:
        return replace(self, **settings)

    def tail_bound(self, x: Array, upper: bool) -> Array:
        """The net lies between what is outside the layers and the gross."""
        return self._kept.plain_sum([1.0 * upper] * len(self._kept.keeps)).tail_bound(x, upper)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        return self._kept.draw(size, random)[0]

    @cached_property
    def _draws(self) -> tuple[Floats, Floats]:
        count = self._kept.losses_a_year()
        size = int(min(_YEARS, _MOST_LOSSES / (1 + count)))
        if self.samples and not _LEAST_HITS <= self.samples <= 30 * _MOST_LOSSES / (20 + count):
            most = 30 * _MOST_LOSSES / (20 + count)
            raise InputError(
                f"samples must lie between {_LEAST_HITS} and {most:,.0f} for this tower"
            )
        if size < _LEAST_YEARS and not self.samples:
            raise InputError(f"cover: {_SIMULATED}, and {count:,.0f} losses a year are too many")
        return self._kept.draw(self.samples or size, np.random.default_rng(self.seed))

    @cached_property
    def _years(self) -> Floats:
        return np.sort(self._draws[0])

    def _stated(self, subject: str, value: Array, error: Array, enough: Array = True) -> Outcome:
        """With a warning that gives the interval, or a failure without `enough` years."""
        years = f"{len(self._years):,} years"
        rows = enumerate(np.broadcast(value, error, enough))
        notes = {
            row: f"{_SIMULATED}: the {subject} is {v:.6g} ± {e:.2g}, a 95% interval from {years}"
            for row, (v, e, good) in rows
            if good
        }
        too_few = f"{_SIMULATED}, and {years} are too few to reach this far"
        return Outcome(value, error, "monte-carlo", notes).failing(np.logical_not(enough), too_few)

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        count = len(self._years)
        reach = _Z * (count * alpha * (1 - alpha)) ** 0.5
        low, value, high = (
            self._years.take(np.ceil(count * alpha + side * reach).astype(int) - 1, mode="clip")
            for side in (-1, 0, 1)
        )
        enough = count * np.minimum(alpha, 1 - alpha) >= _LEAST_HITS
        found = self._stated("quantile", value, larger(high - value, value - low), enough)
        holds = fences.quantile(self.tail_bound, alpha, value, found.error)
        return found.failing(~holds, fences.BROKEN)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        count = len(self._years)
        edge = x * (1 - ON_ATOM if inclusive else 1 + ON_ATOM)
        below = np.searchsorted(self._years, edge, "left" if inclusive else "right") / count
        value = 1 - below if above else below
        error = _Z * (below * (1 - below) / count) ** 0.5 + 3 / count
        return self._stated("probability", value, error, (count * value >= _LEAST_HITS) | (x <= 0))

    def average(
        self, of: Callable[[Array], Array], x: float, size: Callable[[float], float], subject: str
    ) -> Outcome:
        found = _averaged(of(self._years))
        return self._stated(f"simulated part of the {subject}", *found, self._reaches(x))

    def layer_mean(self, low: float, high: float) -> Outcome:
        found = _averaged((self._years - low).clip(0, high - low))
        return self._stated("mean loss to the layer", *found, self._reaches(low))

    def _reaches(self, x: Array) -> Array:
        return self._years[-_LEAST_HITS] >= x

    def limited_mean(self, x: Array) -> Outcome:
        def one(_: Self, x: Array) -> Outcome:
            if x == np.inf:
                return self._kept.mean()
            return self._stated("limited mean", *_averaged(np.minimum(self._years, x)))

        return each_row(one, self, x)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        return each_row(
            type(self)._stop_loss, self, x, np.float64(np.nan) if alpha is None else alpha
        )

    def _stop_loss(self, x: Array, alpha: Array) -> Outcome:
        """That of a plain sum of losses, and the mean of what the annual terms change in it.

        The change is bounded, so its interval holds under any tail.
        """
        slopes = [keep.slopes[-1] for keep in self._kept.keeps.values()]
        known = stop_loss(self._kept.plain_sum(slopes), x)
        if np.isnan(known.value):
            return known
        net, plain = self._draws
        change, error = _averaged((net - x).clip(0) - (plain - x).clip(0))
        value = known.value + change
        found = self._stated("stop-loss", value, error, self._reaches(x))
        if np.isnan(alpha + found.value):
            return found
        shortfall = self._stated("shortfall", x + value / (1 - alpha), error / (1 - alpha))
        return found._replace(problems=shortfall.problems)

    def central_moment(self, like: Array, order: int) -> Outcome:
        """Under a heavy tail, a sample's moments have no trustworthy interval."""
        message = f"{_SIMULATED}, which gives no reliable variance or skewness; use sample()"
        return Outcome(0 * like, 0 * like, "monte-carlo", {}).failing(True, message)
