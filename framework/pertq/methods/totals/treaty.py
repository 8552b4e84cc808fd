"""The ceded and the net total of any model, each in the simplest form that its terms allow."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from pertq.errors import InputError
from pertq.methods.accuracy import JOINT_LIMIT
from pertq.methods.blocks import each_row
from pertq.methods.cells import Cells
from pertq.methods.outcome import Outcome, combined, times
from pertq.methods.terms import Bend, Layer, Terms
from pertq.methods.total import Total
from pertq.methods.totals.annual import Bent
from pertq.methods.totals.areas import areas, judged
from pertq.methods.totals.compound import CompoundSum
from pertq.methods.totals.joint import JointNet
from pertq.methods.totals.kept import Kept
from pertq.methods.totals.largest import LargestLoss
from pertq.methods.totals.losses import bent_losses
from pertq.methods.totals.towers import SimulatedNet, refuse_overlap
from pertq.numerics.arrays import Array, choose, every, quietly, some


def _cells(gross: Total) -> Cells:
    """The single losses that per-loss terms need."""
    if isinstance(gross, LargestLoss):
        raise InputError(
            "cover: put attachment and limit on the losses first, and then take the largest: "
            "model.ceded(cover).largest()"
        )
    if not isinstance(gross, CompoundSum):
        raise InputError(
            "cover: attachment and limit apply to single losses, and this total has none to "
            "tell apart: it has annual terms, a copula or a largest loss. Give annual terms alone; "
            "or cover each cell, as in Portfolio({name: cell.net(cover), ...}); or join the cells "
            "by contagion(c). For layers on the same losses, give net a list"
        )
    return gross.cells


def _covered(cells: Cells, bend: Bend) -> CompoundSum:
    return CompoundSum(bent_losses(cells, bend))


def in_layer(gross: Total, terms: Terms) -> Total:
    """C, the year's total of what the losses put into the layer."""
    if not some(terms.has_per_loss()):
        return gross
    return _covered(_cells(gross), Bend.of(0.0, [terms.per_loss(1.0)]))


def ceded(gross: Total, terms: Terms) -> Total:
    if isinstance(gross, CompoundSum) and not some(terms.has_annual()):
        total: Total = _covered(gross.cells, Bend.of(0.0, [terms.per_loss(terms.share)]))
    else:
        total = Bent(in_layer(gross, terms), Bend.of(0.0, [terms.annual(terms.share)]))
    return _with_shape(total, gross, [terms])


def _with_shape(total: Total, gross: Total, tower: Sequence[Terms]) -> Total:
    """An array of terms that all do nothing still makes a batch."""
    shape = np.broadcast_shapes(gross.shape, *(terms.shape for terms in tower))
    if total.shape == shape:
        return total
    return Bent(total, Bend([np.zeros(shape)], [np.float64(0)], [np.float64(1)]))


@quietly
def net(gross: Total, tower: Sequence[Terms]) -> Total:
    """What is left after covers on the same losses."""
    live = [terms for terms in tower if not every(terms.is_empty())]
    return _with_shape(_net(gross, live) if live else gross, gross, tower)


def _net(gross: Total, tower: Sequence[Terms]) -> Total:
    refuse_overlap(tower)
    annual = [terms for terms in tower if some(terms.has_annual())]
    others = [terms.per_loss(-terms.share) for terms in tower if not some(terms.has_annual())]
    if not annual and isinstance(gross, CompoundSum):
        return _covered(gross.cells, Bend.of(1.0, others))
    if not any(some(terms.has_per_loss()) for terms in tower):
        return Bent(gross, Bend.of(1.0, [terms.annual(-terms.share) for terms in tower]))
    cells = _cells(gross)
    if gross.shape or any(terms.shape for terms in tower):
        return _NetByRow(gross, tower)
    by_layer: dict[Layer, list[Layer]] = {}
    for terms in annual:
        by_layer.setdefault(terms.per_loss(1.0), []).append(terms.annual(-terms.share))
    kept = Kept(cells, others, {k: Bend.of(1.0, v).tidied() for k, v in by_layer.items()})
    if len(kept.keeps) > 1:
        return SimulatedNet(kept)
    ((layer, keep),) = kept.keeps.items()
    if cells.log_none_above(layer.start) == 0:  # no loss reaches the layer
        return _covered(cells, Bend.of(1.0, others))
    if len(keep.slopes) == 1:  # annual layers that join up to a plain share
        return kept.plain_sum(keep.slopes)
    return JointNet(kept)


class _NetByRow(Total):
    """A batch with both kinds of terms. Each row is a total of its own, and answers for itself."""

    tolerance = JOINT_LIMIT

    def __init__(self, gross: Total, tower: Sequence[Terms]) -> None:
        self._gross, self._tower = gross, tower
        self.shape = np.broadcast_shapes(gross.shape, *(terms.shape for terms in tower))

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)(self._gross.flat(shape), [terms.flat(shape) for terms in self._tower])

    def take(self, rows: Array) -> Any:
        batch = type(self)(self._gross.take(rows), [terms.take(rows) for terms in self._tower])
        return batch if batch.shape else net(batch._gross, batch._tower)

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        return each_row(lambda z, x, alpha: z.stop_loss(x, alpha), self, x, alpha)

    def central_moment(self, like: Array, order: int) -> Outcome:
        return each_row(lambda z, like: z.central_moment(like, order), self, like)


def premium(layer: Total, like: Array, *numbers: Array, rates: Sequence[float]) -> Outcome:
    """E[ceded] / (1 + the sum of r_k E[C_k] / limit), for the total C of a layer."""
    terms = Terms(*numbers)
    start, limit = terms.annual_deductible, terms.limit
    edges = [start + times(k, limit) for k in range(len(rates) + 1)]
    parts = areas(layer, [*edges, start + terms.annual_limit], like)
    paid = combined([(terms.share, part) for part in parts])
    paid = judged(layer, paid, start, start + terms.annual_limit)
    back = sum(rate * part.value for rate, part in zip(rates, parts, strict=False))
    factor = 1 / (1 + choose(limit > 0, back / limit, 0.0))
    return paid._replace(value=paid.value * factor, error=paid.error * factor)
