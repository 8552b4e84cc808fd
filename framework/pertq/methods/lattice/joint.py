"""The curve of one sum of losses, over the years in which a layer's total is within bounds."""

from math import ceil, floor
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods import fences
from pertq.methods.accuracy import ON_ATOM
from pertq.methods.lattice.atoms import on_multiples, unit_of
from pertq.methods.lattice.axis import DAMPING, NESTING, Axis, Grid
from pertq.methods.lattice.compound import CompoundLattice
from pertq.methods.lattice.counts import Counts
from pertq.methods.lattice.curve import Curve, merged
from pertq.methods.lattice.losses import Losses, as_points, panel_ends
from pertq.methods.terms import Bend
from pertq.numerics.arrays import Array, Complexes, Floats, Indices

NOISE = 1e-10  # the rounding error of a probability
_TOLERANCE, _NODES = 1e-5, 5  # of the quadrature
_BLOCK = 2**14  # values of the transform that are worked on at a time, to stay in cache
_MOST_VALUES = 1.5e7  # of one transform
_NOTHING = -40.0  # the logarithm of a value of the transform that need not be computed
_MARGIN = 6  # points of the layer below 0 and past the bound, which the negative weights reach
_SHARP = 2**11  # points along the money
_LEAST_SIZE = 48  # of the layer's transform, so that nothing wraps around from below


def _is_sharp(total: CompoundLattice, grid: Grid) -> bool:
    """A few losses from a table are better shared between two points, once those are close."""
    return grid.money >= _SHARP and total.cells.have_tables() and total.has_few_losses()


class Bound(NamedTuple):
    """The event that the total of a layer is at most some amount, on a lattice of that total."""

    axis: Axis
    last: int  # the point at the bound
    share: float  # the part of that point's mass that counts as inside
    astray: bool  # whether an atom lies between points, and so may be carried across

    @classmethod
    def at(cls, layer: CompoundLattice, knot: float, grid: Grid) -> "Bound":
        losses, start = layer.losses, layer.floor(knot)
        near = losses.values < 2 * knot
        values, rates, span = losses.values[near], losses.rates[near], knot - start
        unit = unit_of(values, rates, span / grid.layer / 2)
        if losses.least_continuous > knot and unit < np.inf and on_multiples(values, unit).all():
            step, width, share = unit, 2, 1.0  # this lattice is exact
        else:
            # The bound and the likeliest atoms lie on points of all three grids.
            step, width, share = (
                NESTING * span / grid.layer,
                2 if _is_sharp(layer, grid) else 6,
                0.5,
            )
            unit = unit_of(np.append(knot, values), np.append(np.inf, rates), step / 1.7)
            unit = min(unit, knot)
            step = unit / ceil(unit / step - 0.2) / NESTING * 2**grid.level
        first = floor(start / step)
        last = floor(knot / step * (1 + ON_ATOM)) - first
        axis = Axis(step, first, last + 2 * _MARGIN, 2 * _MARGIN, 3, width)
        return cls(axis, last, share, not on_multiples(values, step).all())

    @property
    def size(self) -> int:
        return 8 * ceil(max(3 * (self.last + 1), _LEAST_SIZE) / 8)

    def waves(self) -> Complexes:
        """s step, for each frequency."""
        return (DAMPING[3] + 2j * np.pi * np.arange(self.size)) / self.size

    def weights(self, with_edge: bool) -> Complexes:
        """From a transform to the chance of the event and, `with_edge`, of the last point."""
        points = np.arange(-self.axis.lead, self.last + 1)
        edge = points == self.last
        rows = np.zeros((1 + with_edge, self.size))
        rows[:, points] = np.array([1 - (1 - self.share) * edge, edge * self.share * self.astray])[
            : len(rows)
        ]
        rows[:, points] *= np.exp(self.waves()[0].real * points)
        weights: Complexes = np.fft.ifft(rows)
        return weights


class _Points(NamedTuple):
    """Single losses: what they add to the sum and to the layer, and their masses in these rows."""

    money: Floats
    layer: Floats
    masses: Floats
    rows: Indices
    atomic: Array  # whether the money is an atom


def _points(losses: Losses, kept: Bend, layer: Bend, axis: Axis, bounds: list[Bound]) -> _Points:
    counts, owners = losses.counts, losses.owners
    x, masses, rows = losses.values, losses.masses * counts.shares[owners], counts.rows[owners]
    atomic = np.ones(len(x), bool)
    if losses.families:
        axes = [(kept, axis), *((layer, bound.axis) for bound in bounds)]
        cuts = [bend.inverse(own.step * np.arange(own.points + _MARGIN)) for bend, own in axes]
        ends = np.unique(np.concatenate([[0.0], kept.starts, layer.starts, *cuts]))
        ends = panel_ends(ends[ends < np.inf], losses.edges())
        step = min(own.step for _, own in axes)
        nodes, table = as_points(losses.survival, ends[:-1], ends[1:], step, _TOLERANCE, _NODES)
        # A node on a bend belongs to the stretch that its panel is on.
        middles = nodes.reshape(-1, _NODES).mean(axis=1).repeat(_NODES)
        nodes, middles = np.append(nodes, 2 * ends[-1]), np.append(middles, 2 * ends[-1])
        table = np.vstack([table, losses.survival(ends[-1:])])
        level = np.array(kept.slopes)[np.searchsorted(kept.starts, middles, "right") - 1] == 0
        i, row = np.nonzero(table)
        x, masses, rows = (
            np.append(x, nodes[i]),
            np.append(masses, table[i, row]),
            np.append(rows, row),
        )
        atomic = np.append(atomic, level[i])
    return _Points(kept.at(x), layer.at(x), masses, rows, atomic)


def _within(
    counts: Counts, points: _Points, lost: Array, axis: Axis, bound: Bound | None, with_edge: bool
) -> Floats:
    """For each row of the bound's weights: the chances of the points of `axis`, in that event.

    A year counts only if it has none of the losses that are `lost`, whose chance each row has.
    """
    money, layer, masses, rows, _ = points
    moved = lost + np.bincount(rows, masses, len(lost))
    lines, steps = np.zeros(len(money), np.intp), np.zeros(1, np.intp)
    waves, weights = np.zeros(1, complex), np.ones((1, 1), complex)
    if bound:
        waves, weights = bound.waves(), bound.weights(with_edge)
        places, shares = bound.axis.nearest(layer)
        places -= bound.axis.lead
        i, k = np.nonzero((shares != 0) & (places <= bound.last + _MARGIN // 2))
        used = np.bincount(places[i, k] + _MARGIN) > 0
        steps, lines = np.flatnonzero(used) - _MARGIN, (used.cumsum() - 1)[places[i, k] + _MARGIN]
        money, masses, rows = money[i], masses[i] * shares[i, k], rows[i]
    table = axis.spread(money, masses, rows * len(steps) + lines, len(lost) * len(steps))
    spectra = axis.spectrum(table).reshape(len(lost), len(steps), axis.size // 2 + 1)
    tilt = np.exp(-waves[0].real * steps)
    origin = waves * (bound.axis.first if bound else 0)
    shift = axis.shift() + np.zeros(spectra.shape[-1])
    # Many small losses leave nothing of most frequencies, as a bound on the transform shows.
    least = moved[:, None] - np.einsum("j,rjf->rf", tilt, abs(spectra))
    tiny = bool(axis.first or origin.any())
    most = counts.log_pgf(least.clip(0, 1), tiny) + shift.real + origin[0].real
    live = np.flatnonzero(~(most < _NOTHING))
    if len(live) * len(waves) * (1 + len(lost) / 4) > _MOST_VALUES:
        raise AccuracyError("the losses are too many for a lattice of both the layer and the rest")
    transform, width = np.zeros((len(weights), len(shift)), complex), max(_BLOCK // len(waves), 1)
    for start in range(0, len(live), width):
        block = live[start : start + width]
        padded = np.zeros((len(lost), len(block), len(waves)), complex)
        padded[..., steps] = np.swapaxes(spectra[..., block], 1, 2) * -tilt
        padded[..., 0] += moved[:, None]
        logs = counts.log_pgf(np.fft.fft(padded), tiny)
        if tiny:
            logs += shift[block, None] + origin
        transform[:, block] = weights @ np.exp(logs).T
    return axis.values(transform)


class Stretch(NamedTuple):
    """Some years of a total: a curve of minus their chance up to x, and their atoms apart."""

    curve: Curve
    values: Floats
    chances: Floats


class JointLattice:
    """V, the sum of what is `kept` of each gross loss, beside C, the total of a `layer`."""

    def __init__(
        self, gross: CompoundLattice, total: CompoundLattice, kept: Bend, layer: Bend
    ) -> None:
        self._gross, self._total, self._kept, self._layer = gross, total, kept, layer

    def _axes(self, top: float, grid: Grid) -> tuple[Axis | None, Axis | None]:
        """For all years, unless they are all on atoms; and for those on atoms, if any."""
        losses, start = self._total.losses, self._total.floor(top)
        axis = Axis.over(start, top, grid.money, 2).sharp(_is_sharp(self._total, grid))
        inside = losses.values <= top * (1 + ON_ATOM)
        values, rates = losses.values[inside], losses.rates[inside]
        if losses.counts.log_pgf(losses.lost(inside)) < np.log(NOISE / 1e3):
            return axis, None
        if losses.least_continuous > top:
            unit = min(unit_of(values, rates, axis.step / 2), 2 * top)
            if on_multiples(values, unit).all():
                return None, Axis.on_unit(start, top, unit)
        unit = unit_of(values, rates, 2 * NESTING * axis.step)
        if unit < np.inf:  # those atoms lie on points of all three grids
            step = unit / NESTING / floor(unit / NESTING / axis.step)
            axis = axis._replace(step=step, first=NESTING * floor(start / step / NESTING))
        return axis, Axis.on_unit(start, top, min(unit, 2 * top))

    def stretches(
        self, top: float, grid: Grid, low: Bound | None, high: Bound | None, finest: list[Bound]
    ) -> list[Stretch]:
        """The years with C above `low` and within `high`; then those on the bounds themselves."""
        gross, memory = self._gross.losses, self._total.memory
        smooth, unit = memory.recall(("axes", top, grid.money), lambda: self._axes(top, grid))
        axis = smooth or Axis.over(0.0, top, grid.money, 2)
        points = memory.recall(
            # Other covers on the same model may leave the same V.
            ("points", self._kept, self._layer, top, grid.money, *finest),
            lambda: _points(gross, self._kept, self._layer, axis, finest),
        )
        with_edge = not grid.level and any(bound.astray for bound in finest)

        def masses(axis: Axis, used: Array) -> Floats:
            lost = np.bincount(points.rows[~used], points.masses[~used], len(gross.counts.each))
            own = _Points._make(column[used] for column in points)
            found = np.zeros((1 + with_edge, axis.lead + axis.points))
            for bound, sign in ((high, 1), *([(low, -1)] if low else [])):
                within = _within(gross.counts, own, lost, axis, bound, with_edge)
                found[: len(within)] += sign * within
            return found

        values: Floats = np.empty(0)
        chances: Floats = np.zeros((1 + with_edge, 0))
        if unit:
            values = unit.step * (unit.first + unit.indices())
            on = (
                points.atomic & on_multiples(points.money, unit.step) & (points.money <= values[-3])
            )
            chances = masses(unit, on)
            listed = (abs(chances).max(axis=0) > NOISE / 1e3) & (values <= top * (1 + ON_ATOM))
            values, chances = values[listed], chances[:, listed]
        if not smooth:
            flat = Curve.of_atoms(values[:0], values[:0], 0.0, top, NOISE)
            return [Stretch(flat, values, own) for own in chances]
        axis = smooth.coarser(grid.level)
        rest = masses(axis, np.ones(len(points.money), bool))
        rest[:, np.round(values / axis.step).astype(np.intp) - axis.first + axis.lead] -= chances
        if not abs(rest[0].cumsum()).max() < 2:
            raise AccuracyError(fences.BROKEN)
        bias, moves = None, 0.0
        if not grid.level:
            losses = self._total.losses
            on = on_multiples(losses.values, unit.step if unit else np.nan) & (losses.values <= top)
            listed = np.exp(losses.counts.log_pgf(losses.lost(on))) if unit else 0.0
            chances_to_move = np.minimum(points.money / axis.step, 0.5) * points.masses
            moves = abs(gross.counts.usual[points.rows] @ chances_to_move)
            bias = self._total.stairs.bias(axis, rest[0], top, listed, moves, lambda: rest[0])
        return [
            Stretch(Curve.of_lattice(axis, -own.cumsum(), 0.0, NOISE, bias, moves), values, atoms)
            for own, atoms in zip(rest, chances, strict=True)
        ]


def assembled(stretches: list[list[Stretch]], shifts: list[float], top: float) -> Curve:
    """The curve of all years, from those of each stretch and the constant that it adds."""

    def added(row: int, mass: float) -> Curve:
        pairs = [
            (own[row], shift) for own, shift in zip(stretches, shifts, strict=True) if own[row:]
        ]
        curve = Curve.added([own.curve.shifted(shift) for own, shift in pairs])
        each = [
            np.where(abs(own.values + by) < ON_ATOM * abs(by), 0.0, own.values + by)
            for own, by in pairs
        ]
        values, chances = merged(
            np.concatenate(each), np.concatenate([own.chances for own, _ in pairs])
        )
        curve = curve.rows(slice(np.searchsorted(curve.x, top) + 1))
        return curve._replace(tail=curve.tail + (mass - chances.sum())).with_atoms(values, chances)

    curve = added(0, 1.0)
    if any(own[1:] for own in stretches):
        gap = added(1, 0.0)
        slip = np.maximum(abs(gap.at(curve.x)), abs(gap.at(curve.x, inclusive=True)))
        curve = curve._replace(bias=curve.bias + slip, slip=slip)
    return curve
