"""The sum of independent totals, from their curves."""

from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from pertq.methods.lattice.atoms import NEGLIGIBLE, Adder, Atoms, TooMany
from pertq.methods.lattice.axis import Axis, Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.read import HasCurve, Parts
from pertq.methods.lattice.stairs import longest_hidden
from pertq.numerics.arrays import EPS, Array, Floats

_LEAST_SUMS, _SUMS_A_POINT = 2**17, 4  # the budget for listing atoms one by one
_MOST_POINTS = 2**21  # of a lattice that only atoms lie on
_NARROWEST = 1e-9  # of the top


class _Term(NamedTuple):
    """One total less its floor: its atoms, and the rest as masses on the axis."""

    values: Floats
    chances: Floats
    rest: Floats | None  # none if all else lies beyond the curve


class SumLattice:
    """Each total from its floor up, as far as it takes for their sum to reach `top`."""

    def __init__(self, totals: Sequence[HasCurve], top: float, grid: Grid) -> None:
        self.floors = np.array([total.floor() for total in totals])
        self.start, self._top, self._points = float(self.floors.sum()), top, grid.points
        finest = Axis.over(0.0, max(top - self.start, _NARROWEST * top), grid.points, grid.windows)
        self.axis, self.reach = finest.coarser(grid.level), finest.step * finest.cap
        self.curves = [
            total.curve(floor + self.reach, grid)
            for total, floor in zip(totals, self.floors, strict=True)
        ]

    @cached_property
    def _terms(self) -> list[_Term]:
        return list(map(self._term, self.curves, self.floors))

    def _term(self, curve: Curve, floor: float) -> _Term:
        axis, (values, chances, rest) = self.axis, curve.atoms()
        spread = None
        if np.ptp(rest.tail) > curve.noise or rest.bias.any():
            losses, masses = rest.as_points(floor + axis.step * np.arange(axis.cap + 1))
            least = (axis.width // 2 - axis.lead) * axis.step
            spread = axis.spread(np.maximum(losses - floor, least), masses)[0]
        likely = abs(chances) > NEGLIGIBLE / 1e4
        return _Term(values[likely], chances[likely], spread)

    def _listed(self, apart: bool) -> tuple[Atoms, list[Array]]:
        """The sum's atoms, and which of each term's make them: all if it can, or the likeliest."""
        most, count = max(len(term.values) for term in self._terms), len(self._terms)
        while True:
            kept = [np.sort(np.argsort(-abs(term.chances))[:most]) for term in self._terms]
            lists = []
            for i, (term, own) in enumerate(zip(self._terms, kept, strict=True)):
                table = np.zeros((1 + apart * count, len(own)))
                table[0] = term.chances[own]
                table[1 + i : 2 + i] = table[0] * term.values[own]
                lists.append(Atoms(term.values[own], table))
            if not all(map(len, kept)):
                return min(lists, key=lambda own: len(own.values)), kept
            adder = Adder(
                self._top,
                max(_LEAST_SUMS, _SUMS_A_POINT * self._points) + 400 * count,
                _MOST_POINTS,
            )
            try:
                return reduce(adder.added, lists), kept
            except TooMany:
                most = max(most // 4, 1)

    def _masses(self, kept: list[Array] | None = None) -> Floats:
        """A row for each term: the whole of it, or only the atoms that are kept."""
        rows = np.empty((len(self._terms), self.axis.lead + self.axis.points))
        for i, (values, chances, rest) in enumerate(self._terms):
            own = kept[i] if kept else slice(None)
            rows[i] = self.axis.spread(np.maximum(values[own] - self.floors[i], 0), chances[own])
            if not kept and rest is None:
                rows[i, self.axis.lead + self.axis.cap] += 1 - chances.sum()
            elif not kept:
                rows[i] += rest
        return rows

    def _is_exact(self, kept: list[Array]) -> bool:
        pairs = zip(self._terms, kept, strict=True)
        return all(term.rest is None and len(own) == len(term.values) for term, own in pairs)

    def curve(self) -> Curve:
        axis, ((values, (chances,), noise), kept) = self.axis, self._listed(apart=False)
        if self._is_exact(kept):
            return Curve.of_atoms(
                values, chances, 1 - chances.sum(), self._top, noise + self._noise()
            )
        each, mass = axis.transform(self._masses()), 1 - chances.sum()
        u = reduce(lambda a, b: a + b - a * b, each)
        chance, sharp = (
            np.prod([t.chances[k].sum() for t, k in zip(self._terms, kept, strict=True)]),
            0,
        )
        if len(values):
            sharp = axis.spectrum(self._masses(kept)).prod(axis=0) - chances.sum()
        tails, rounding = axis.tails(u + sharp, mass)
        # Atoms that were too many to list may make stairs that the lattice blurs.
        unlisted = np.prod([term.chances.sum() for term in self._terms]) - chance
        stairs = abs(np.diff(tails, prepend=mass)) * longest_hidden(axis, len(each)) / axis.step / 2
        bias = np.minimum(stairs, unlisted * (unlisted > 4 * EPS))

        def carried(doubts: list[Floats]) -> Array:
            """Each term's own, spread by the others."""
            if not any(map(np.any, doubts)):
                return 0 * bias
            triples, x = (
                zip(self.curves, self.floors, doubts, strict=True),
                axis.step * axis.indices(),
            )
            own = np.array(
                [np.interp(floor + x, c.x, doubt, left=0) for c, floor, doubt in triples]
            )
            return abs(axis.values((axis.spectrum(own) * _others(1 - each)).sum(axis=0)))

        bias += carried([curve.bias for curve in self.curves])
        noise += rounding + axis.noise(EPS * chance / axis.rise) + self._noise()
        noise += axis.aliasing * abs(tails[axis.points])
        moves = sum(curve.moves + 1 for curve in self.curves)
        curve = Curve.of_lattice(axis, tails, mass, noise, bias, moves).shifted(self.start)
        slip = carried([curve.slip for curve in self.curves])
        curve.slip[:] = np.interp(curve.x, self.start + axis.step * axis.indices(), slip)
        return curve.with_atoms(values, chances)

    def _noise(self) -> float:
        return sum(curve.noise for curve in self.curves)

    def parts(self) -> Parts:
        """Its means are those of the totals as the lattice caps them."""
        axis, (atoms, kept), masses = self.axis, self._listed(apart=True), self._masses()
        amounts = self.floors[:, None] + axis.step * axis.indices()
        atoms, means = (
            atoms._replace(noise=self._noise()),
            np.append(1.0, (masses * amounts).sum(axis=1)),
        )
        if self._is_exact(kept):
            return Parts(atoms, means)

        def lines(each: Array, masses: Floats) -> Array:
            return np.vstack([each.prod(axis=0), axis.spectrum(masses * amounts) * _others(each)])

        sharp = self._masses(kept)
        rest = lines(1 - axis.transform(masses), masses) - lines(axis.spectrum(sharp), sharp)
        return Parts(atoms, means, axis, axis.values(rest), self.start)


def _others(factors: Array) -> Array:
    """For each row, the product of all the others."""
    ones = np.ones_like(factors[:1])
    before, after = (np.vstack([ones, f[:-1]]).cumprod(axis=0) for f in (factors, factors[::-1]))
    return before * after[::-1]
