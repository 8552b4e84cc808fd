"""A distribution up to some loss, as a table: exact atoms, and straight lines between points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pertq.numerics.arrays import Array, Floats

SAME = 1e-12  # losses this close, relatively, are one atom
NEGLIGIBLE = 1e-15  # an atom as unlikely as this is rounding
NONE = np.empty(0)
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

    def doubt(self, spread: Floats, step: float) -> Array:
        """Steps of the unit may look smooth on every coarser grid, and be half a step off."""
        return np.minimum(abs(spread) * min(self.unit / step, 1) / 2, self.chance)


class Curve(NamedTuple):
    x: Floats  # rising
    below: Floats  # the chance of at most x, without the atoms
    doubt: Floats  # how far `below` may be off in ways that a finer table need not show
    atoms: Floats = NONE
    masses: Floats = NONE
    strays: Strays = Strays()
    noise: float = 0.0  # the doubt that is the same everywhere: rounding, and what wraps around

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
        chances, units = zip(*(part.strays for part in parts), strict=True)
        strays, noise = Strays(sum(chances), max(units)), sum(part.noise for part in parts)
        return cls(x, below, doubt, *merged(atoms, masses), strays, noise)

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

    def integral(self, end: Array, power: int = 1, centre: float = 0.0) -> Array:
        """The integral of P(Z > x) against d (x - centre)^power, from 0 to `end`."""

        def simpson(a: Array, b: Array, at_a: Array, at_b: Array) -> Array:  # exact to power 3
            if power == 1:
                return (b - a) * (at_a + at_b) / 2
            left, middle, right = ((x - centre) ** (power - 1) for x in (a, (a + b) / 2, b))
            return power * (b - a) * (left * at_a + 2 * middle * (at_a + at_b) + right * at_b) / 6

        x, tail = np.append(0.0, self.x), np.append(1.0, 1 - self.below)
        whole = np.append(0.0, simpson(x[:-1], x[1:], tail[:-1], tail[1:]).cumsum())
        i = np.searchsorted(x, end, "right") - 1
        value = whole[i] + simpson(x[i], end, tail[i], 1 - self.spread_to(end))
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
