"""A distribution up to some loss, as a table: exact atoms, and straight lines between points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pertq.numerics.arrays import Array, Floats

SAME = 1e-12  # losses this close, relatively, are one atom
NEGLIGIBLE = 1e-15  # an atom as unlikely as this is rounding
NONE: Floats = np.empty(0)
_CLEAR = 1e4  # an atom that is this many times the noise is certainly there


def merged(atoms: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """Rising, and each once."""
    if not len(atoms):
        return NONE, NONE
    ranks = np.argsort(atoms)
    atoms, masses = atoms[ranks], masses[ranks]
    firsts = np.flatnonzero(np.diff(atoms, prepend=-np.inf) > SAME * abs(atoms))
    return atoms[firsts], np.add.reduceat(masses, firsts)


class Strays(NamedTuple):
    """The atoms that a lattice could not keep apart, and has spread among its other masses."""

    chance: float = 0.0  # of them all, at most
    unit: float = 0.0  # they are multiples of this; 0 if they have no common unit
    blur: float = 0.0  # the longest step that they have been spread over

    @classmethod
    def of_all(cls, chance: float, each: Sequence["Strays"]) -> "Strays":
        return cls(min(chance, 1.0), max(one.unit for one in each), max(one.blur for one in each))

    def doubt(self, spread: Floats, step: float) -> Array:
        """Stairs may look smooth on every grid that blurs them, and be half a stair off."""
        stair = min(self.unit, max(self.blur, step))
        return np.minimum(abs(spread) * stair / step / 2, self.chance)


class Bias(NamedTuple):
    """The part of a curve's doubt that adding another total to it does not smooth away."""

    x: Floats = NONE
    size: Floats = NONE

    def at(self, x: Array) -> Array:
        return np.interp(x, self.x, self.size) if len(self.x) else 0 * x


class Curve(NamedTuple):
    x: Floats  # rising
    below: Floats  # the chance of at most x, without the atoms
    doubt: Floats  # how far `below` may be off in ways that a finer table need not show
    atoms: Floats = NONE
    masses: Floats = NONE
    strays: Strays = Strays()
    noise: float = 0.0  # the doubt that is the same everywhere: rounding, and what wraps around
    bias: Bias = Bias()

    @classmethod
    def of_lattice(
        cls,
        start: float,
        step: float,
        spread: Floats,
        atoms: Floats,
        masses: Floats,
        strays: Strays,
        noise: float,
    ) -> "Curve":
        """From masses at start, start + step, ..., each of which stands for the losses around it.

        The first stays where it is, which keeps the mean exact.
        """
        x = start + step * np.concatenate([[0.0, 1e-6], np.arange(len(spread)) + 0.5])
        below = np.concatenate([[0.0, spread[0]], spread.cumsum()])
        # Where the masses are far from a straight line, they may hide an atom or a jump.
        bend = abs(np.diff(spread, 2, prepend=0.0, append=spread[-1])) + strays.doubt(spread, step)
        doubt = np.concatenate([[0.0, abs(spread[0])], np.maximum(bend, np.append(bend[1:], 0))])
        return cls(x, below, doubt + noise, atoms, masses, strays, noise)

    @classmethod
    def added(cls, parts: Sequence["Curve"]) -> "Curve":
        """The curve of cases that exclude one another."""
        x = np.unique(np.concatenate([part.x for part in parts]))
        below = np.sum([part.spread_to(x) for part in parts], axis=0)
        doubt = np.sum([part.doubt_at(x) for part in parts], axis=0)
        atoms = np.concatenate([part.atoms for part in parts])
        masses = np.concatenate([part.masses for part in parts])
        strays = Strays.of_all(sum(p.strays.chance for p in parts), [p.strays for p in parts])
        return cls(x, below, doubt, *merged(atoms, masses), strays, sum(p.noise for p in parts))

    def continued(self, edge: float, wider: "Curve") -> "Curve":
        """This curve up to `edge`, and a wider and coarser one from there on."""
        near, far = np.append(self.x[self.x < edge], edge), wider.x[wider.x > edge]
        mine, its = self.atoms <= edge * (1 + SAME), wider.atoms > edge * (1 + SAME)
        unlisted = wider.masses[~its].sum() - self.masses[mine].sum()
        strays, bias = [self.strays, wider.strays], Bias()
        if len(self.bias.x) + len(wider.bias.x):
            bias = Bias(np.append(near, far), np.append(self.bias.at(near), wider.bias.at(far)))
        return Curve(
            np.append(near, far),
            np.append(self.spread_to(near), wider.spread_to(far) + unlisted),
            np.append(self.doubt_at(near), wider.doubt_at(far)),
            np.append(self.atoms[mine], wider.atoms[its]),
            np.append(self.masses[mine], wider.masses[its]),
            Strays.of_all(max(one.chance for one in strays), strays),
            max(self.noise, wider.noise),
            bias,
        )

    def spread_to(self, x: Array) -> Array:
        return np.interp(x, self.x, self.below, left=0.0)

    def doubt_at(self, x: Array) -> Array:
        return np.interp(x, self.x, self.doubt)

    def atoms_to(self, x: Array, strict: bool = False) -> Array:
        edge = x * (1 - SAME if strict else 1 + SAME)
        count = np.searchsorted(self.atoms, edge, "left" if strict else "right")
        return np.append(0.0, self.masses.cumsum())[count]

    def atom_at(self, x: float) -> Array:
        return self.masses[abs(self.atoms - x) <= SAME * x].sum()

    def cdf(self, x: Array, strict: bool = False) -> Array:
        """P(Z <= x), or P(Z < x) if `strict`."""
        return self.spread_to(x) + self.atoms_to(x, strict)

    def quantile(self, alpha: Array, side: float = 0.0) -> Array:
        """Infinite beyond the table. A `side` of -1 or 1 gives the ends that the doubt allows."""
        x, levels, doubt = self.x, self.below, self.doubt
        if len(self.atoms):
            x = np.union1d(x, self.atoms)
            levels = np.column_stack([self.cdf(x, strict=True), self.cdf(x)]).ravel()
            x, doubt = x.repeat(2), self.doubt_at(x).repeat(2)
        levels = levels - side * doubt
        if side < 0:  # one point that is surely short of the level rules out all before it
            levels = np.minimum.accumulate(levels[::-1])[::-1]
        else:
            levels = np.maximum.accumulate(levels)
        after = np.searchsorted(levels, alpha)
        i = after.clip(1, len(x) - 1)
        share = np.nan_to_num((alpha - levels[i - 1]) / (levels[i] - levels[i - 1])).clip(0, 1)
        found = np.where(after == len(x), np.inf, x[i - 1] + share * (x[i] - x[i - 1]))
        return np.where(np.isnan(atom := self.jump_to(alpha)), found, atom)

    def jump_to(self, alpha: Array) -> Array:
        """The atom whose jump ends within rounding of the level, which is then on it; or NaN."""
        if not np.any(clear := self.masses > _CLEAR * self.noise):
            return np.nan * alpha
        atoms = self.atoms[clear]
        ends = self.cdf(atoms)
        i = np.searchsorted(ends, alpha - self.noise).clip(max=len(atoms) - 1)
        return np.where(abs(ends[i] - alpha) <= self.noise, atoms[i], np.nan)

    def integral(self, end: Array, power: int = 1, centre: float = 0.0, less: float = 0.0) -> Array:
        """The integral of P(Z > x) - `less` against d (x - centre)^power, from 0 to `end`.

        With `less` at 1, it keeps its digits where the total is far from 0.
        """

        def simpson(a: Array, b: Array, at_a: Array, at_b: Array) -> Array:  # exact to power 3
            if power == 1:
                return (b - a) * (at_a + at_b) / 2
            left, middle, right = ((x - centre) ** (power - 1) for x in (a, (a + b) / 2, b))
            return power * (b - a) * (left * at_a + 2 * middle * (at_a + at_b) + right * at_b) / 6

        x, tail = np.append(0.0, self.x), 1 - less - np.append(0.0, self.below)
        whole = np.append(0.0, simpson(x[:-1], x[1:], tail[:-1], tail[1:]).cumsum())
        i = np.searchsorted(x, end, "right") - 1
        value = whole[i] + simpson(x[i], end, tail[i], 1 - less - self.spread_to(end))
        passed = np.searchsorted(self.atoms, end)
        mass, moment = (
            np.append(0.0, terms.cumsum())[passed]
            for terms in (self.masses, self.masses * (self.atoms - centre) ** power)
        )
        return value - mass * (end - centre) ** power + moment

    def on_lattice(self, start: float, step: float, count: int) -> Floats:
        """The masses, without the atoms, with each loss shared between its two nearest points."""
        points = start + step * np.arange(count + 1)
        x = np.concatenate([[min(start, self.x[0])], self.x, [max(points[-1], self.x[-1])]])
        rest = self.below[-1] - np.concatenate([[0.0], self.below, self.below[-1:]])
        # Integrals run from the top down, so that the tail keeps its digits.
        above = np.append((np.diff(x) * (rest[1:] + rest[:-1]) / 2)[::-1].cumsum()[::-1], 0.0)
        i = np.searchsorted(x, points).clip(max=len(x) - 1)
        areas = above[i] + (x[i] - points) * (rest[i] + np.interp(points, x, rest)) / 2
        masses: Floats = np.diff(np.diff(areas) / step, prepend=-self.below[-1])
        return masses
