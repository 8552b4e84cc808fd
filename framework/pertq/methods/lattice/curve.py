"""The tail of a distribution up to some loss: arcs of parabolas, and a step at each atom."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.lattice.axis import Axis, weight_polynomials
from pertq.numerics.arrays import EPS, Array, Floats, Indices

_CLEAR = 1e4  # an atom that is this many times the noise is certainly there
_SLIVER = 1e-6  # of a step: the chance at 0 is exact, and just past it lie the smallest totals
_BENDS = {2: 0.8, 6: 0.25}  # by width: the most that an atom moves the tail, in differences
_SIDE = 3  # points on either side that a reading takes
GAUSS, GAUSS_WEIGHTS = 0.5 + 0.15**0.5 * np.arange(-1, 2), np.array([5, 8, 5]) / 18


def merged(values: Floats, table: Floats) -> tuple[Floats, Floats]:
    """Atoms, rising and each once, with the sums of their columns of the table."""
    if not len(values):
        return values, table
    ranks = np.argsort(values, kind="stable")
    values = values[ranks]
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > ON_ATOM * abs(values))
    return values[firsts], np.add.reduceat(table[..., ranks], firsts, axis=-1)


def tail_weights(part: float, width: int) -> Floats:
    """From the lattice's tails around a point to the true tail, this part of a step further on.

    Each mass stands for a density with the shape of the weights that put losses on it.
    """
    powers = np.arange(1, width + 1)
    upto, whole = np.array([part**powers / powers, 1 / powers]) @ weight_polynomials(width)
    weights: Floats = np.append(whole - upto, 0.0) + np.append(0.0, upto)
    return weights


@cache
def _arc_weights(width: int) -> tuple[Floats, Floats]:
    start, middle, end = (tail_weights(part, width) for part in (0.0, 0.5, 1.0))
    return start, 4 * middle - 2 * (start + end)


class Curve(NamedTuple):
    """From x[i] to x[i + 1] the tail is the chord plus bow[i] t (1 - t), as t runs from 0 to 1."""

    x: Floats  # never falling; an atom is there twice
    tail: Floats
    bow: Floats
    doubt: Floats  # how far the tail may be off, in ways that a coarser lattice need not show
    bias: Floats  # more of that, which adding another total does not smooth away
    slip: Floats  # the part of the bias that keeps its sign, and so adds up in an area
    noise: float = 0.0  # and the doubt that is the same everywhere: rounding, and aliasing
    moves: float = 0.0  # see `Axis.blur`

    @classmethod
    def straight(cls, x: Floats, tail: Floats, noise: float) -> "Curve":
        none = np.zeros(len(x))
        return cls(x, tail, none, none, none, none, noise)

    @classmethod
    def of_atoms(
        cls, values: Floats, masses: Floats, beyond: float, top: float, noise: float
    ) -> "Curve":
        """A staircase, which leaves this chance beyond its top."""
        ends = np.array([0, top * (1 + 10 * ON_ATOM)])
        return cls.straight(ends, np.full(2, beyond), noise + EPS).with_atoms(values, masses)

    @classmethod
    def of_lattice(
        cls, axis: Axis, tails: Floats, mass: float, noise: float, bias: Floats | None, moves: float
    ) -> "Curve":
        """From what lies beyond each point, of a distribution that has this mass and no atom.

        A curve that only serves for comparison is given no `bias`, and needs no doubt.
        """
        count, offset = axis.points - 1, 0.5 * (axis.width == 2)
        tail: Array
        bow: Array
        if axis.width == 2:
            tail, bow = tails[_SIDE : _SIDE + count].copy(), np.zeros(count)
        else:
            tail, bow = (np.correlate(tails, w)[:count] for w in _arc_weights(axis.width))
        doubt: Array = np.zeros(count)
        if bias is not None:
            # Where the masses are far from a polynomial, they may hide an atom or a jump.
            order = min(axis.width, 4) + 1
            bend = abs(np.diff(tails, order))[_SIDE - order // 2 - 1 :]
            bend *= _BENDS[axis.width] * max(axis.blur(moves), 1) ** order
            doubt = np.maximum(bend[:count], bend[1 : count + 1])
            doubt[1:-1] = np.maximum(doubt[:-2], doubt[2:])  # a difference may be 0 by chance
        bias = np.zeros(count) if bias is None else bias[_SIDE : _SIDE + count].copy()
        # What the lattice has put below 0 goes into the first two steps, with three of its moments.
        zero, x = axis.lead - _SIDE - 1, np.arange(-1, count - axis.lead + _SIDE) + offset
        mends = _mending(zero, offset) @ np.append(tail[: zero + 4] - mass, bow[: zero + 3])
        tail, bow, doubt, bias = tail[zero:], bow[zero:], doubt[zero:], bias[zero:]
        x[:2], tail[:2], bow[:3] = (0.0, _SLIVER), (mass, mass + mends[0]), (0.0, *mends[1:])
        doubt[0] = bias[0] = 0.0
        doubt[1:3] += abs(mends).sum()
        return cls((x + axis.first) * axis.step, tail, bow, doubt, bias, 0 * bias, noise, moves)

    @classmethod
    def added(cls, parts: Sequence["Curve"]) -> "Curve":
        """The sum of curves without atoms."""
        x = np.unique(np.concatenate([part.x for part in parts]))
        resampled = [part._on(x) for part in parts]
        columns: Array = (
            sum(column) for column in zip(*(part[1:] for part in resampled), strict=True)
        )
        return cls(x, *columns)

    def _on(self, x: Floats) -> "Curve":
        """A stretch without atoms, on other nodes."""
        both = self.at(np.concatenate([x, (x[:-1] + x[1:]) / 2]))
        tail, middles = both[: len(x)], both[len(x) :]
        bow = np.append(4 * middles - 2 * (tail[:-1] + tail[1:]), 0.0)
        doubt, bias, slip = (np.interp(x, self.x, own) for own in self[3:6])
        return Curve(x, tail, bow, doubt, bias, slip, *self[6:])

    def rows(self, rows: Array) -> "Curve":
        return Curve._make([*(column[rows] for column in self[:6]), *self[6:]])

    def followed_by(self, other: "Curve") -> "Curve":
        columns = map(np.concatenate, zip(self[:6], other[:6], strict=True))
        return Curve._make([*columns, *map(max, self[6:], other[6:])])

    def shifted(self, by: float) -> "Curve":
        return self._replace(x=self.x + by) if by else self

    def times(self, chance: float) -> "Curve":
        return Curve._make([self.x, *(own * chance for own in self[1:7]), self.moves])

    def mapped(
        self, rising: Callable[[Array], Array], inverse: Callable[[Array], Array]
    ) -> "Curve":
        """The curve of a rising function of the loss."""
        x = rising(self.x)
        middles = inverse((x[:-1] + x[1:]) / 2)
        along = _within_one((middles - self.x[:-1]) / np.diff(self.x))
        bow = 4 * self._along(np.arange(len(along)), along) - 2 * (self.tail[:-1] + self.tail[1:])
        return self._replace(x=x, bow=np.append(bow * (np.diff(x) > 0), 0.0))

    def with_nodes(self, x: Floats) -> "Curve":
        """The same curve, with these rising nodes too. Each goes after those that equal it."""
        i, part = self._place(x, "right", 0.0)
        spots = self.x.searchsorted(x, "right") + np.arange(len(x))
        source = np.ones(len(self.x) + len(x), np.intp)
        source[spots] = 0
        source = np.maximum(source.cumsum() - 1, 0)  # the node that starts each one's arc
        curve = self.rows(source)
        curve.x[spots], curve.tail[spots] = x, self._along(i, part)
        for new, old in ((curve.doubt, self.doubt), (curve.bias, self.bias)):
            new[spots] = old[i] + part * (old[i + 1] - old[i])
        for cut in (spots - 1, np.minimum(spots, len(source) - 2)):
            shrunk = (curve.x[cut + 1] - curve.x[cut]) / (self.x[i + 1] - self.x[i])
            curve.bow[cut] = self.bow[i] * _within_one(shrunk) ** 2
        return curve

    def with_atoms(self, values: Floats, masses: Floats) -> "Curve":
        """For a curve that has none yet. The values rise."""
        if not len(values):
            return self
        if values[-1] == self.x[0] == values[0]:  # as is usual, only the years without a loss
            return Curve.straight(values, self.tail[:1] + masses, 0.0).followed_by(self)
        curve = self.with_nodes(values.repeat(2))
        jumps = np.zeros(len(curve.x))
        jumps[self.x.searchsorted(values, "right") + 2 * np.arange(len(values))] = masses
        return curve._replace(tail=curve.tail + jumps[::-1].cumsum()[::-1])

    def continued(self, edge: float, wider: "Curve") -> "Curve":
        """This curve up to `edge`, and a wider and coarser one from there on."""
        near, end = self.with_nodes(np.array([edge])), edge * (1 + ON_ATOM)
        return near.rows(near.x <= end).followed_by(wider.rows(wider.x > end))

    def atoms(self) -> tuple[Floats, Floats, "Curve"]:
        """The atoms, their chances, and the curve without them."""
        jumps = np.where(np.diff(self.x) <= ON_ATOM * abs(self.x[1:]), -np.diff(self.tail), 0.0)
        rest = self._replace(tail=self.tail - np.append(jumps[::-1].cumsum()[::-1], 0.0))
        return *merged(self.x[:-1][jumps != 0], jumps[jumps != 0]), rest

    def _place(self, x: Array, side: Array, slack: float) -> tuple[Array, Floats]:
        """The arc that each loss is on, and how far along."""
        i = self.x[1:-1].searchsorted(x + slack * abs(x), side)
        start, width = self.x[i], self.x[i + 1] - self.x[i]
        along = np.where(width > 0, (x - start) / width, (x >= start) * (side == "right"))
        return i, _within_one(along)

    def _along(self, i: Indices, part: Array) -> Array:
        return self.tail[i] + part * (self.tail[i + 1] - self.tail[i] + self.bow[i] * (1 - part))

    def at(self, x: Array, inclusive: bool = False) -> Array:
        """P(Z > x), or P(Z >= x) if `inclusive`."""
        side, slack = ("left", -ON_ATOM) if inclusive else ("right", ON_ATOM)
        return self._along(*self._place(x, side, slack))

    def on_arcs(self, middles: Floats, widths: Floats, offsets: Floats) -> Array:
        """A row for each offset, in widths from the middles of stretches that hold no node."""
        i, part = self._place(middles, "right", 0.0)
        inside = (middles >= self.x[0]) & (middles <= self.x[-1])
        reach = _within_one(widths / (self.x[i + 1] - self.x[i])) * inside
        return self._along(i, part + np.multiply.outer(offsets, reach))

    def doubt_at(self, x: Array) -> Array:
        return np.interp(x, self.x, self.doubt + self.bias) + self.noise

    def slipped(self, ends: Array, power: int = 1, centre: float = 0.0) -> Array:
        """The `integral` of the slip."""
        if not self.slip.any():
            return 0.0 * ends
        return Curve.straight(self.x, self.slip, 0.0).integral(ends, power, centre)

    def quantile(self, tail: Floats, slack: Array = None) -> tuple[Floats, Array, Floats]:
        """The loss at which the tail falls to this chance; infinite beyond the curve.

        It comes with whether that is an atom and, given more `slack` in the tail beside the
        curve's own doubt, how far off it may then be.
        """
        rising = np.maximum.accumulate(self.tail[::-1])  # the last crossing counts
        i, straight = self._crossing(rising, tail)
        span, ahead, bow = self.x[i + 1] - self.x[i], self.tail[i] - tail, self.bow[i]
        slope = self.tail[i] - self.tail[i + 1] - bow
        part = _within_one(2 * ahead / (slope + np.sqrt(slope * slope + 4 * bow * ahead)))
        x = np.where(straight < np.inf, self.x[i] + span * part, np.inf)
        # A level within rounding of the end of a clear jump is on it.
        near = self.noise + 4 * EPS
        j = len(rising) - 2 - rising[1:-1].searchsorted(tail + near, "right")
        ends = abs(self.tail[j + 1] - tail) <= near
        if ends.any():
            ends &= (self.x[j + 1] == self.x[j]) & (self.tail[j] - tail > _CLEAR * near)
            x = np.where(ends, self.x[j], x)
        on_atom = ends | (span == 0)
        if slack is None:
            return x, on_atom, span
        doubt = self.doubt + self.bias + self.noise
        surely_above = np.maximum.accumulate((self.tail - doubt)[::-1])
        maybe_above = np.minimum.accumulate(rising[::-1] + doubt)[::-1].copy()
        low = self._crossing(surely_above, tail + slack)[1]
        high = self._crossing(maybe_above, tail - slack)[1]
        return x, on_atom, np.where(ends, 0.0, np.maximum(high - straight, straight - low))

    def _crossing(self, rising: Floats, tail: Floats) -> tuple[Array, Floats]:
        """The arc, and the loss on its chord, for a tail that is listed from the top down."""
        k = rising[1:-1].searchsorted(tail, "right")
        i, part = len(rising) - 2 - k, (rising[k + 1] - tail) / (rising[k + 1] - rising[k])
        x = self.x[i] + _within_one(part) * (self.x[i + 1] - self.x[i])
        return i, np.where(tail < rising[0], np.inf, x)

    def integral(self, end: Array, power: int = 1, centre: float = 0.0, less: float = 0.0) -> Array:
        """The integral of P(Z > x) - `less` against d (x - centre)^power, from 0 to `end`.

        With `less` at 1, it keeps its digits where the total is far from 0.
        """

        def areas(i: Array, after: Array, upto: Array) -> Array:
            """Of these arcs, as far as that part of each."""
            start, tail, bow = self.x[i], self.tail[i], self.bow[i]
            width, rise = self.x[after] - start, self.tail[after] - tail + bow
            if power == 1:
                return width * upto * (tail - less + upto * (rise / 2 - upto * bow / 3))
            return (
                power
                * width
                * upto
                * sum(
                    weight
                    * (tail - less + t * (rise - t * bow))
                    * (start - centre + t * width) ** (power - 1)
                    for weight, t in zip(GAUSS_WEIGHTS, np.multiply.outer(GAUSS, upto), strict=True)
                )
            )

        i, part = self._place(end, "right", 0.0)
        whole = np.append(0.0, areas(slice(last := i.max()), slice(1, last + 1), 1.0).cumsum())
        # The tail is constant before the first node and after the last.
        first, last = np.minimum(end, self.x[0]), np.maximum(end, self.x[-1])
        head = (self.tail[0] - less) * ((first - centre) ** power - (-centre) ** power)
        rest = (self.tail[-1] - less) * ((last - centre) ** power - (self.x[-1] - centre) ** power)
        return head + whole[i] + areas(i, i + 1, part) + rest

    def as_points(self, cuts: Floats) -> tuple[Floats, Floats]:
        """For a curve without atoms: losses and masses, three on each piece between two cuts."""
        curve = self.with_nodes(cuts[(cuts > self.x[0]) & (cuts < self.x[-1])])
        losses = curve.x[:-1, None] + np.diff(curve.x)[:, None] * GAUSS
        densities = -np.diff(curve.tail)[:, None] - curve.bow[:-1, None] * (1 - 2 * GAUSS)
        masses = densities * GAUSS_WEIGHTS
        return np.append(losses, max(cuts[-1], self.x[-1])), np.append(masses, self.tail[-1])


def _within_one(part: Array) -> Array:
    """Clipped to [0, 1], with 0 for NaN."""
    return np.fmin(np.fmax(part, 0.0), 1.0)


def _moments(x: Floats) -> Floats:
    """From a curve's tails and bows at these nodes to its integrals times 1, x and x²."""
    widths = np.diff(x)[:, None]
    levers = (x[:-1, None] + widths * GAUSS) ** np.arange(3)[:, None, None] * widths * GAUSS_WEIGHTS
    tails = np.pad(levers @ (1 - GAUSS), ((0, 0), (0, 1))) + np.pad(
        levers @ GAUSS, ((0, 0), (1, 0))
    )
    return np.hstack([tails, levers @ (GAUSS * (1 - GAUSS))])


@cache
def _mending(below: int, offset: float) -> Floats:
    """From a lattice's first tails and bows to the three numbers that stand in for them.

    They are the tail just past 0 and the next two bows. The last two nodes stay as they are.
    """
    lacking = _moments(np.arange(-below - 1, 3) + offset)
    head = _moments(np.array([0, _SLIVER, 1 + offset, 2 + offset]))
    lacking[:, below + 2 : below + 4] -= head[:, 2:4]
    mending: Floats = np.linalg.solve(head[:, [1, 5, 6]], lacking)
    return mending
