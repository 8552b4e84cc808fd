"""Several covers on the same losses."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np

from pertq.errors import InputError
from pertq.methods.blocks import each_row
from pertq.methods.cells import Cells
from pertq.methods.covers.annual import NO_LARGEST, Bent
from pertq.methods.covers.joint import simulated
from pertq.methods.covers.losses import bent_losses
from pertq.methods.covers.terms import Bend, Layer, Terms
from pertq.methods.outcome import Outcome
from pertq.methods.total import CompoundSum, Total, mean
from pertq.methods.weighted import combined
from pertq.numerics.arrays import Array, Floats, choose, larger, some
from pertq.support.arguments import index_text

_YEARS, _LEAST_YEARS, _MOST_LOSSES = 2**20, 2**14, 3e7
_LEAST_HITS = 20  # simulated years on either side of an answer, for its interval to mean anything
_Z = 1.96
_REFUSAL = "a tower with annual terms on several layers is simulated"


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
    return (x >= layer.start) & (x < (layer.start + layer.width) * (1 - 1e-12))


class SimulatedNet:
    """One model, net of several layers that each have annual terms. Only its mean is exact."""

    shape = ()

    def __init__(self, cells: Cells, others: Sequence[Layer], keeps: Mapping[Layer, Bend]) -> None:
        self._cells, self._keeps = cells, keeps
        self._rest = Bend.of(1.0, [*others, *(layer._replace(weight=-1.0) for layer in keeps)])

    def flat(self, shape: tuple[int, ...]) -> Self:
        return self

    def take(self, rows: Array) -> Self:
        return self

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        parts = [self._rest, *(Bend.of(0.0, [layer]) for layer in self._keeps)]
        values, *layers = simulated(self._cells, parts, size, random)
        for keep, total in zip(self._keeps.values(), layers, strict=True):
            values += keep.at(total)
        drawn: Floats = values
        return drawn

    @cached_property
    def _years(self) -> Floats:
        count = sum(cell.freq.mean() for cell in self._cells.each)
        size = int(min(_YEARS, _MOST_LOSSES / (1 + count)))
        if size < _LEAST_YEARS:
            raise InputError(f"cover: {_REFUSAL}, and {count:,.0f} losses a year are too many")
        return np.sort(self.sample(size, np.random.default_rng(0)))

    def _with_interval(self, value: Array, error: Array, enough: Array) -> Outcome:
        years = f"{len(self._years):,} years"
        notes = {
            row: f"{_REFUSAL}: {v:.6g} ± {e:.2g} is the 95% interval from {years}"
            for row, (v, e) in enumerate(zip(np.ravel(value), np.ravel(error), strict=True))
            if np.ravel(enough)[row]
        }
        outcome = Outcome(value, error, "monte-carlo", notes)
        return outcome.failing(~enough, f"{_REFUSAL}, and {years} are too few to reach this far")

    def quantile(self, alpha: Array) -> Outcome:
        count = len(self._years)
        reach = _Z * (count * alpha * (1 - alpha)) ** 0.5
        low, value, high = (
            self._years.take(np.ceil(count * alpha + side * reach).astype(int) - 1, mode="clip")
            for side in (-1, 0, 1)
        )
        enough = count * np.minimum(alpha, 1 - alpha) >= _LEAST_HITS
        return self._with_interval(value, larger(high - value, value - low), enough)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        count = len(self._years)
        edge = x * (1 - 1e-12 if inclusive else 1 + 1e-12)
        below = np.searchsorted(self._years, edge, "left" if inclusive else "right") / count
        value = 1 - below if above else below
        error = _Z * (below * (1 - below) / count) ** 0.5 + 3 / count
        return self._with_interval(value, error, (count * value >= _LEAST_HITS) | (x <= 0))

    def _average(self, of: Callable[[Floats], Floats], known: Array = 0.0) -> Outcome:
        values = of(self._years)
        error = _Z * values.std() / len(values) ** 0.5
        return self._with_interval(known + values.mean(), error, np.True_)

    def _mean(self) -> Outcome:
        def total(bend: Bend) -> Total:
            return CompoundSum(bent_losses(self._cells, bend))

        kept = [Bent(total(Bend.of(0.0, [layer])), keep) for layer, keep in self._keeps.items()]
        return combined([(1.0, mean(part, np.float64(0))) for part in [total(self._rest), *kept]])

    def limited_mean(self, x: Array) -> Outcome:
        def one(_: Self, x: Array) -> Outcome:
            return self._mean() if x == np.inf else self._average(lambda z: np.minimum(z, x))

        return each_row(one, self, x)

    def _refused(self, like: Array, subject: str) -> Outcome:
        """Under a heavy tail, a sample's mean excess and moments have no trustworthy interval."""
        message = f"{_REFUSAL}, which gives no reliable {subject}; draw years with sample()"
        return Outcome(0 * like, 0 * like, "monte-carlo", {}).failing(True, message)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        return self._refused(x, "shortfall")

    def central_moment(self, like: Array, order: int) -> Outcome:
        return self._refused(like, "variance or skewness")

    def largest(self) -> Total:
        raise InputError(NO_LARGEST)
