"""The ceded and the net total of any model, each in the simplest form that its terms allow."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any, Self, cast

import numpy as np

from pertq.distributions import build
from pertq.errors import InputError
from pertq.methods.accuracy import JOINT_LIMIT
from pertq.methods.blocks import each_row
from pertq.methods.cells import Cell, Cells
from pertq.methods.outcome import Outcome, combined, times
from pertq.methods.simulation.programme import Programme, of_cells, plain_terms, together
from pertq.methods.terms import Bend, Layer, Terms
from pertq.methods.total import Total
from pertq.methods.totals.annual import Bent
from pertq.methods.totals.areas import areas, judged
from pertq.methods.totals.compound import CompoundSum
from pertq.methods.totals.joint import JointNet
from pertq.methods.totals.kept import Kept
from pertq.methods.totals.largest import LargestLoss
from pertq.methods.totals.losses import bent_losses
from pertq.methods.totals.simulated import Simulated, Source
from pertq.methods.totals.sums import IndependentSum
from pertq.methods.totals.towers import refuse_overlap
from pertq.methods.totals.years import YearTable
from pertq.numerics.arrays import Array, choose, every, quietly, some


def _no_single_losses(gross: Total) -> InputError:
    if isinstance(gross, LargestLoss) or (isinstance(gross, Simulated) and gross.tops):
        return InputError(
            "cover: put attachment and limit on the losses first, and then take the largest: "
            "model.ceded(cover).largest()"
        )
    return InputError(
        "cover: attachment and limit apply to single losses, and this total has none to tell "
        "apart: it holds a copula, a largest loss or a random factor, or is a batch under annual "
        "terms. Give annual terms alone; or cover each cell, as in Portfolio({name: "
        "cell.net(cover), ...}); or join the cells by contagion(c). For layers on the same losses, "
        "give net a list"
    )


def _covered(cells: Cells, bend: Bend) -> CompoundSum:
    return CompoundSum(bent_losses(cells, bend))


def _is_plain(total: Total) -> bool:
    """Whether per-loss terms on it have an exact method."""
    if isinstance(total, IndependentSum):
        return all(map(_is_plain, total.members))
    return isinstance(total, CompoundSum | YearTable)


def source_of(total: Total) -> Source | None:
    """How to simulate one model loss by loss, if it has single losses."""
    if total.shape:
        return None
    if isinstance(total, Simulated):
        return None if total.tops else total.source
    if isinstance(total, CompoundSum):
        return Source(of_cells(total.cells), total, total)
    if isinstance(total, YearTable):
        loss = total.rows.loss
        own = len(loss) / total.count, total.cells, loss.max(initial=0)
        return Source(Programme.of(total.resampled, *own), total, total)
    if isinstance(total, IndependentSum):
        parts = [source for member in total.members if (source := source_of(member))]
        if len(parts) < len(total.members):
            return None
        programmes, plain, gross = zip(*parts, strict=True)
        return Source(together(programmes), _added(plain), _added(gross))
    return _source_under(*total.origin) if total.origin else None


def _source_under(gross: Total, tower: Sequence[Terms], kept: bool) -> Source | None:
    if not (inner := source_of(gross)):
        return None
    plain = _under(inner.plain, plain_terms(tower), kept)
    return Source(inner.programme.covered(tower, kept), plain, inner.gross)


def _added(totals: Sequence[Total]) -> Total:
    cells = [total.cells for total in totals if isinstance(total, CompoundSum)]
    if len(cells) == len(totals):
        return CompoundSum(Cells.together(cells))
    return IndependentSum(totals)


def independent(totals: Sequence[Total]) -> Total:
    """Their sum. If one of them is simulated, it has no curve, and all are."""
    whole = IndependentSum(totals)
    if not (whole.is_simulated() and (source := source_of(whole))):
        return whole
    return Simulated(source, lambda: _exactly([(1.0, total) for total in totals]))


def largest(total: Total) -> Total:
    """The year's largest loss. Annual terms take the losses in their order."""
    if isinstance(total, IndependentSum) and not total.shape and _is_plain(total):
        return LargestLoss(_with_same_largest(total))
    if _is_plain(total) or not (source := source_of(total)):
        return total.largest()
    return Simulated(source, tops=largest(source.plain))


def _with_same_largest(plain: Total) -> Cells:
    """To its largest loss, a table of years is one loss a year: the largest of a random year."""
    if isinstance(plain, IndependentSum):
        return Cells.together(list(map(_with_same_largest, plain.members)))
    if not isinstance(plain, YearTable):
        return cast(CompoundSum, plain).cells
    tops, years = np.unique(plain.largest().totals, return_counts=True)
    lists = np.append(0.0, tops), np.append(plain.count - plain.listed, years)
    sev, freq = build.from_lists("discrete", "severity", *lists), build.frequency("fixed", 1)
    return Cells([Cell.of(sev, freq)], ())


def in_layer(gross: Total, terms: Terms) -> Total:
    """C, the year's total of what the losses put into the layer."""
    if not some(terms.has_per_loss()):
        return gross
    none, endless, whole = np.array([0, np.inf, 1])
    return _under(gross, [Terms(terms.attachment, terms.limit, none, endless, whole)], False)


@quietly
def ceded(gross: Total, tower: Sequence[Terms]) -> Total:
    """What covers on the same losses pay in all."""
    refuse_overlap(tower)
    return _with_shape(_under(gross, tower, False), gross, tower)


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
    refuse_overlap(live)
    return _with_shape(_under(gross, live, True) if live else gross, gross, tower)


def _under(gross: Total, tower: Sequence[Terms], kept: bool) -> Total:
    """What is `kept`, or else what is ceded: by an exact method if there is one."""
    batch = bool(gross.shape) or any(terms.shape for terms in tower)
    if isinstance(gross, YearTable):
        return _ByRow(gross, tower, kept) if batch else gross.covered(tower, kept)
    sign = -1.0 if kept else 1.0
    if _is_plain(gross) and not any(some(terms.has_annual()) for terms in tower):
        if isinstance(gross, IndependentSum):
            return IndependentSum([_under(member, tower, kept) for member in gross.members])
        layers = [terms.per_loss(sign * terms.share) for terms in tower]
        return _covered(cast(CompoundSum, gross).cells, Bend.of(1.0 * kept, layers))
    annual = Bend.of(1.0 * kept, [terms.annual(sign * terms.share) for terms in tower])
    total: Total
    if not any(some(terms.has_per_loss()) for terms in tower):
        total = Bent(gross, annual)
    elif not kept and _is_plain(gross) and all(_same_layer(t, tower[0]) for t in tower):
        total = Bent(in_layer(gross, tower[0]), annual)
    elif batch and (_is_plain(gross) or source_of(gross)):
        return _ByRow(gross, tower, kept)
    elif kept and isinstance(gross, CompoundSum):
        total = _joint_net(gross, tower)
    else:
        total = _simulated(gross, tower, kept, partial(_mean_by_layers, gross, tower, kept))
    if not isinstance(total, CompoundSum):
        total.origin = gross, tower, kept
    return total


def _same_layer(one: Terms, other: Terms) -> bool:
    return every((one.attachment == other.attachment) & (one.limit == other.limit))


def _simulated(
    gross: Total, tower: Sequence[Terms], kept: bool, mean: Callable[[], Outcome | None]
) -> Total:
    if not (source := _source_under(gross, tower, kept)):
        raise _no_single_losses(gross)
    return Simulated(source, cache(mean))


def _mean_by_layers(gross: Total, tower: Sequence[Terms], kept: bool) -> Outcome | None:
    """Means add up, though the layers are not independent."""
    if not _is_plain(gross):
        return None
    layers = [(-1.0 if kept else 1.0, _under(gross, [terms], False)) for terms in tower]
    return _exactly([(1.0, gross)] * kept + layers)


def _exactly(parts: Sequence[tuple[float, Total]]) -> Outcome | None:
    """The weighted sum of their means, if each is verified."""
    found = combined([(weight, part.mean()) for weight, part in parts])
    return None if found.problems or np.isnan(found.value) else found


def _joint_net(gross: CompoundSum, tower: Sequence[Terms]) -> Total:
    others = [terms.per_loss(-terms.share) for terms in tower if not terms.has_annual()]
    by_layer: dict[Layer, list[Layer]] = {}
    for terms in filter(Terms.has_annual, tower):
        by_layer.setdefault(terms.per_loss(1.0), []).append(terms.annual(-terms.share))
    kept = Kept(gross.cells, others, {k: Bend.of(1.0, v).tidied() for k, v in by_layer.items()})
    if len(kept.keeps) > 1:
        return _simulated(gross, tower, True, kept.mean)
    ((layer, keep),) = kept.keeps.items()
    if gross.cells.log_none_above(layer.start) == 0:  # no loss reaches the layer
        return _covered(gross.cells, Bend.of(1.0, others))
    if len(keep.slopes) == 1:  # annual layers that join up to a plain share
        return kept.plain_sum(keep.slopes)
    return JointNet(kept)


class _ByRow(Total):
    """A batch that no method takes at once. Each row is a total of its own."""

    tolerance = JOINT_LIMIT

    def __init__(self, gross: Total, tower: Sequence[Terms], kept: bool) -> None:
        self._gross, self._tower, self._kept = gross, tower, kept
        self.shape = np.broadcast_shapes(gross.shape, *(terms.shape for terms in tower))

    def flat(self, shape: tuple[int, ...]) -> Self:
        tower = [terms.flat(shape) for terms in self._tower]
        return type(self)(self._gross.flat(shape), tower, self._kept)

    def take(self, rows: Array) -> Any:
        gross, tower = self._gross.take(rows), [terms.take(rows) for terms in self._tower]
        batch = type(self)(gross, tower, self._kept)
        return batch if batch.shape else (net if self._kept else ceded)(gross, tower)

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
    paid = paid._replace(value=paid.value * factor, error=paid.error * factor)
    if not paid.problems:
        return paid
    doubt = sum(rate * part.error for rate, part in zip(rates, parts, strict=False))
    return paid._replace(
        error=paid.error + choose(limit > 0, paid.value * factor * doubt / limit, 0.0)
    )
