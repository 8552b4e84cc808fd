"""The tail of a distribution up to some loss: arcs of parabolas, with a vertical step at an atom."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.lattice.axis import Axis, weight_polynomials
from pertq.numerics.arrays import EPS, Array, Floats, Indices

_CLEAR = 1e4  # an atom that is this many times the noise is certainly there
# The first nodes, in steps. The chance at 0 is exact, and just past it lie the smallest totals.
_HEAD = np.array([0, 1e-6, 1, 2])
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
    noise: float = 0.0  # and the doubt that is the same everywhere: rounding, and aliasing

    @classmethod
    def straight(cls, x: Floats, tail: Floats, noise: float) -> "Curve":
        none = np.zeros(len(x))
        return cls(x, tail, none, none, none, noise)

    @classmethod
    def of_lattice(
        cls, axis: Axis, tails: Floats, bias: Floats, mass: float, noise: float
    ) -> "Curve":
        """From what lies beyond each point, of a distribution that has this mass and no atom."""
        half, end = 3, axis.points + 2  # a reading takes three points on either side
        x = axis.step * np.arange(half - axis.lead, end - axis.lead + 0.0)
        # Where the masses are far from a polynomial, they may hide an atom or a jump.
        order = min(axis.width, 4) + 1
        bend = abs(np.diff(tails, order))[half - order // 2 - 1 :] / (order - 1)
        doubt = np.maximum(bend[: len(x)], bend[1 : len(x) + 1])
        if axis.width == 2:
            x, tail, bow = x + axis.step / 2, tails[half:end], 0 * x
        else:
            tail, bow = (np.correlate(tails, w)[: len(x)] for w in _arc_weights(axis.width))
            doubt[1:-1] = np.maximum(doubt[:-2], doubt[2:])
        curve = cls(x, tail, bow, doubt, bias[half:end], noise)
        return curve.from_zero(mass, axis.step).shifted(axis.first * axis.step)

    @classmethod
    def added(cls, parts: Sequence["Curve"]) -> "Curve":
        """The sum of curves without atoms."""
        x = np.unique(np.concatenate([part.x for part in parts]))
        resampled = [part._on(x) for part in parts]
        columns = (sum(column) for column in zip(*(part[1:] for part in resampled), strict=True))
        return cls(x, *columns)

    def _on(self, x: Floats) -> "Curve":
        """A stretch without atoms, on other nodes."""
        both = self.at(np.concatenate([x, (x[:-1] + x[1:]) / 2]))
        tail, middles = both[: len(x)], both[len(x) :]
        bow = np.append(4 * middles - 2 * (tail[:-1] + tail[1:]), 0.0)
        doubt, bias = (np.interp(x, self.x, own) for own in (self.doubt, self.bias))
        return Curve(x, tail, bow, doubt, bias, self.noise)

    def rows(self, rows: Array) -> "Curve":
        return Curve(*(column[rows] for column in self[:-1]), self.noise)  # type: ignore[call-arg]

    def followed_by(self, other: "Curve") -> "Curve":
        columns = map(np.concatenate, zip(self[:-1], other[:-1], strict=True))
        return Curve(*columns, max(self.noise, other.noise))  # type: ignore[call-arg]

    def shifted(self, by: float) -> "Curve":
        return self._replace(x=self.x + by) if by else self

    def from_zero(self, mass: float, step: float) -> "Curve":
        """What a lattice has put below 0 goes into the first two steps, with its first moments."""
        rest = int(np.searchsorted(self.x, 2.001 * step))
        head, old = self._on(np.append(step * _HEAD, self.x[rest])), self.rows(slice(rest + 1))
        head.tail[:2], head.bow[:3], head.doubt[0], head.bias[0] = mass, 0.0, 0.0, 0.0
        mends = _mending() @ (old._first_moments(mass, step) - head._first_moments(mass, step))
        head.tail[1] += mends[0]
        head.bow[1:3] = mends[1:]
        head.doubt[1:3] += abs(mends).sum()
        return head.rows(slice(4)).followed_by(self.rows(slice(rest, None)))

    def _first_moments(self, mass: float, step: float) -> Floats:
        """The integrals of the tail less the mass, times 1, x and x², with x in steps."""
        arcs, widths = np.arange(len(self.x) - 1)[:, None], np.diff(self.x)[:, None] / step
        areas = (self._along(arcs, GAUSS) - mass) * widths * GAUSS_WEIGHTS
        return areas.ravel() @ np.vander((self.x[arcs] / step + widths * GAUSS).ravel(), 3, True)

    def with_nodes(self, x: Floats) -> "Curve":
        """The same curve, with these rising nodes too. Each goes after those that equal it."""
        i, part = self._place(x, "right", 0.0)
        places = np.searchsorted(self.x, x, "right")
        spots = places + np.arange(len(x))
        source = np.ones(len(self.x) + len(x), np.intp)
        source[spots] = 0
        source = (source.cumsum() - 1).clip(0)  # the node that starts each one's arc
        curve = self.rows(source)
        curve.x[spots], curve.tail[spots] = x, self._along(i, part)
        for new, old in ((curve.doubt, self.doubt), (curve.bias, self.bias)):
            new[spots] = old[i] + part * (old[i + 1] - old[i])
        shrunk = np.diff(curve.x) / np.diff(self.x, append=np.inf)[source[:-1]]
        curve.bow[:-1] *= np.nan_to_num(shrunk, posinf=0.0) ** 2
        return curve

    def with_atoms(self, values: Floats, masses: Floats) -> "Curve":
        """For a curve that has none yet. The values rise."""
        if not len(values):
            return self
        curve = self.with_nodes(values.repeat(2))
        jumps = np.zeros(len(curve.x))
        jumps[np.searchsorted(self.x, values, "right") + 2 * np.arange(len(values))] = masses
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

    def _place(self, x: Array, side: Array, slack: float) -> tuple[Indices, Floats]:
        """The arc that each loss is on, and how far along."""
        i = (np.searchsorted(self.x, x + slack * abs(x), side) - 1).clip(0, len(self.x) - 2)
        width = self.x[i + 1] - self.x[i]
        along = np.where(width > 0, (x - self.x[i]) / width, (x >= self.x[i]) * (side == "right"))
        return i, along.clip(0, 1)

    def _along(self, i: Indices, part: Array) -> Array:
        return self.tail[i] + part * (self.tail[i + 1] - self.tail[i] + self.bow[i] * (1 - part))

    def at(self, x: Array, inclusive: bool = False) -> Array:
        """P(Z > x), or P(Z >= x) if `inclusive`."""
        side, slack = ("left", -ON_ATOM) if inclusive else ("right", ON_ATOM)
        return self._along(*self._place(x, side, slack))

    def doubt_at(self, x: Array) -> Array:
        return np.interp(x, self.x, self.doubt + self.bias) + self.noise

    def quantile(self, tail: Floats, slack: Array = None) -> tuple[Floats, Array, Floats]:
        """The loss at which the tail falls to this chance; infinite beyond the curve.

        It comes with whether that is an atom and, given more `slack` in the tail beside the
        curve's own doubt, how far off it may then be.
        """
        falling = np.maximum.accumulate(self.tail[::-1])[::-1]  # the last crossing counts
        i, x = self._crossing(falling, tail)
        on_atom, span = self.x[i + 1] == self.x[i], self.x[i + 1] - self.x[i]
        straight, fall = x, self.tail[i] - self.tail[i + 1]
        for _ in range(2):
            part = np.nan_to_num((x - self.x[i]) / span).clip(0, 1)
            bent = straight + span * self.bow[i] * part * (1 - part) / fall
            x = np.where((abs(self.bow[i]) < fall) & (x < np.inf), bent, straight)
        # A level within rounding of the end of a clear jump is on it.
        near = self.noise + 4 * EPS
        j, atom = self._crossing(falling, tail + near)
        ends = (self.x[j + 1] == self.x[j]) & (self.tail[j + 1] >= tail - near)
        ends &= self.tail[j] - self.tail[j + 1] > _CLEAR * near
        x, on_atom = np.where(ends, atom, x), on_atom | ends
        if slack is None:
            return x, on_atom, 0 * x
        doubt = self.doubt + self.bias + self.noise
        surely_above = np.maximum.accumulate((self.tail - doubt)[::-1])[::-1]
        maybe_above = np.minimum.accumulate(falling + doubt)
        low = self._crossing(surely_above, tail + slack)[1]
        high = self._crossing(maybe_above, tail - slack)[1]
        return x, on_atom, np.where(ends, 0.0, np.maximum(high - straight, straight - low))

    def _crossing(self, falling: Floats, tail: Array) -> tuple[Indices, Floats]:
        after = len(falling) - np.searchsorted(falling[::-1], tail, "right")
        i = (after - 1).clip(0, len(falling) - 2)
        part = np.nan_to_num((falling[i] - tail) / (falling[i] - falling[i + 1])).clip(0, 1)
        x = self.x[i] + part * (self.x[i + 1] - self.x[i])
        return i, np.where(after == len(falling), np.inf, x)

    def integral(self, end: Array, power: int = 1, centre: float = 0.0, less: float = 0.0) -> Array:
        """The integral of P(Z > x) - `less` against d (x - centre)^power, from 0 to `end`.

        With `less` at 1, it keeps its digits where the total is far from 0.
        """

        def areas(i: Indices, upto: Array) -> Array:
            """Of these arcs, as far as that part of each."""
            parts, widths = np.multiply.outer(GAUSS, upto), self.x[i + 1] - self.x[i]
            lever = (self.x[i] + widths * parts - centre) ** (power - 1) if power > 1 else 1.0
            heights = (self._along(i, parts) - less) * lever
            return power * widths * upto * np.tensordot(GAUSS_WEIGHTS, heights, 1)

        i, part = self._place(end, "right", 0.0)
        before = np.arange(np.max(i))
        whole = np.append(0.0, areas(before, np.ones(len(before))).cumsum())
        # The tail is constant before the first node and after the last.
        first, last = np.minimum(end, self.x[0]), np.maximum(end, self.x[-1])
        head = (self.tail[0] - less) * ((first - centre) ** power - (-centre) ** power)
        rest = (self.tail[-1] - less) * ((last - centre) ** power - (self.x[-1] - centre) ** power)
        return head + whole[i] + areas(i, part) + rest

    def as_points(self, cuts: Floats) -> tuple[Floats, Floats]:
        """For a curve without atoms: losses and masses, three on each piece between two cuts."""
        curve = self.with_nodes(cuts[(cuts > self.x[0]) & (cuts < self.x[-1])])
        losses = curve.x[:-1, None] + np.diff(curve.x)[:, None] * GAUSS
        densities = -np.diff(curve.tail)[:, None] - curve.bow[:-1, None] * (1 - 2 * GAUSS)
        masses = densities * GAUSS_WEIGHTS
        return np.append(losses, max(cuts[-1], self.x[-1])), np.append(masses, self.tail[-1])


@cache
def _mending() -> Floats:
    """From three moments to the second node's tail and the next two bows, which give them."""
    none, unit = np.zeros(4), np.eye(4)
    shapes = [(unit[1], none), (none, unit[1]), (none, unit[2])]
    moments = [Curve(_HEAD, *shape, none, none)._first_moments(0.0, 1.0) for shape in shapes]
    return np.linalg.inv(np.transpose(moments))
