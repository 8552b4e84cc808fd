"""Any severity as masses at points: its atoms as they are, and the rest by quadrature."""

from collections.abc import Callable, Iterator
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from pertq.distributions.pieces.parts import Atom, Range
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.errors import AccuracyError
from pertq.methods.cells import Cells
from pertq.methods.lattice.axis import FOR_RARE_START, FOR_RARE_TAIL, Axis, weight_polynomials
from pertq.methods.lattice.counts import Counts
from pertq.numerics.arrays import Array, Floats, Indices

# The relative error allowed in a severity's tail, by the transform's length in windows.
QUADRATURE = {2: 1e-9, 3: 1e-9, FOR_RARE_TAIL: 1e-12, FOR_RARE_START: 1e-12}
_NODES = 13  # of a panel
_ROUNDING = 1e-15  # in a tail that a plugin computes as 1 - F
_MOST_ROUNDS, _MOST_PANELS = 40, 20_000  # then noise is being chased
_OCTAVES = 2.0 ** -np.arange(1, 25)  # the first step is cut ever finer towards 0
_CUTS = np.array([0, 1, 2, 4, 8, 12, 14, 15, 16]) / 16  # trouble is mostly at a panel's ends
_STENCIL_ERROR = 0.003  # of a quintic through six values, in sixth differences
_AT_ONCE = 32  # cells, which share their panels
_MOST_VALUES = 2**25  # of all rows of one lattice

Survival = Callable[[Floats], Floats]  # losses -> tails, with a column for each severity


class _Rule(NamedTuple):
    nodes: Floats  # Lobatto's, from 0 to 1
    weights: Floats
    to_masses: Floats  # from the tail at the nodes
    to_residuals: Floats  # the last two Legendre coefficients


@cache
def _rule(count: int) -> _Rule:
    last = np.eye(count)[-1]
    nodes = np.concatenate([[-1.0], legendre.legroots(legendre.legder(last)).real, [1.0]])
    weights = 2 / (count * (count - 1) * legendre.legval(nodes, last) ** 2)
    to_coefficients = np.linalg.inv(legendre.legvander(nodes, count - 1))
    slopes = legendre.legvander(nodes, count - 2) @ legendre.legder(to_coefficients)
    return _Rule((nodes + 1) / 2, weights / 2, -weights[:, None] * slopes, to_coefficients[-2:])


def as_points(
    survival: Survival, left: Floats, right: Floats, step: float, tolerance: float, nodes: int
) -> tuple[Floats, Floats]:
    """Losses and their masses, which stand for the distributions on these panels.

    A panel is split until the tail is a polynomial on it. Its ends are nodes and the tail never
    rises, so no jump can hide.
    """
    rule, losses, masses = _rule(nodes), [], []
    settled: Array = 0.0
    for turn in range(_MOST_ROUNDS):
        width = (right - left)[:, None]
        x = left[:, None] + width * rule.nodes
        x[:, -1] = right
        tails = survival(x.ravel()).reshape(*x.shape, -1)
        areas, falls = rule.weights @ tails * width, tails - tails[:, :1]
        residuals = abs(rule.to_residuals @ falls).sum(axis=1)
        # Losses that are far smaller than the step count only through their mean.
        allowed = tolerance * np.minimum(step * tails[:, 0], settled + areas.sum(axis=0))
        rough = ((residuals * width > allowed) & (residuals > _ROUNDING)).any(axis=1)
        rough &= (turn < _MOST_ROUNDS - 1) & (rough.sum() * len(_CUTS) < _MOST_PANELS)
        losses.append(x[~rough].ravel())
        masses.append((rule.to_masses @ falls[~rough]).reshape(-1, tails.shape[-1]))
        if not rough.any():
            break
        settled = settled + areas[~rough].sum(axis=0)
        cuts = left[rough, None] + width[rough] * _CUTS
        cuts[:, -1] = right[rough]
        left, right = cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
    return np.concatenate(losses), np.concatenate(masses)


def panel_ends(cuts: Floats, edges: Floats) -> Floats:
    """These rising cuts from 0, with finer ones next to 0 and one on every edge."""
    return np.unique(np.concatenate([cuts, cuts[1] * _OCTAVES, edges[edges < cuts[-1]]]))


@cache
def _stencil(width: int) -> Floats:
    """From the chances of five steps in a row to what the middle one puts on its nearest points."""
    powers = np.arange(1, 6)
    integrals = np.diff(np.arange(-2.0, 4)[:, None] ** powers / powers, axis=0)
    moments = 1 / (powers[:, None] + np.arange(width))
    stencil: Floats = np.linalg.solve(integrals.T, moments @ weight_polynomials(width))
    return stencil


def _on_axis(survival: Survival, edges: Floats, axis: Axis, steps: int) -> Floats:
    """A row of masses for each tail, which is constant after so many steps or is capped there.

    Most steps need only the tail at the points around them. The others go to the quadrature.
    """
    tolerance, x = QUADRATURE[axis.windows], axis.step * np.arange(steps + 3)
    tails = np.ascontiguousarray(survival(x).T)
    chances = tails[:, :-1] - tails[:, 1:]
    error = _STENCIL_ERROR * abs(np.diff(chances, 5))
    uneven: Array = (error > tolerance * tails[:, 3:-3] + _ROUNDING * _STENCIL_ERROR).any(axis=0)
    rough = np.ones(steps, bool)
    rough[3:-1] = uneven[:-1] | uneven[1:]
    holds_edge = np.floor(edges / axis.step)
    rough[holds_edge[holds_edge < steps].astype(np.intp)] = True
    ends = panel_ends(np.union1d(x[:steps][rough], x[1 : steps + 1][rough]), edges)
    used = rough[(np.searchsorted(x, ends[:-1], "right") - 1)]
    points = as_points(survival, ends[:-1][used], ends[1:][used], axis.step, tolerance, _NODES)
    masses = axis.spread(*points, np.arange(len(tails)), len(tails))
    fives = np.lib.stride_tricks.sliding_window_view(chances, 5, axis=1)
    shares = _stencil(axis.width).T @ np.swapaxes(fives, 1, 2) * ~rough[2:]
    for k in range(axis.width):
        start = axis.lead + 3 - axis.width // 2 + k
        masses[:, start : start + steps - 2] += shares[:, k]
    masses[:, axis.lead + steps] += tails[:, steps]
    return masses


class _Family(NamedTuple):
    """The parts with a density, of some cells whose severities have the same form."""

    members: Indices
    parts: list[Range]

    def survival(self, x: Floats) -> Floats:
        tails = np.zeros((len(x), len(self.members)))
        for part in self.parts:
            before, past = x < np.min(part.low), x > np.max(part.high)
            inside = np.flatnonzero(~(before | past))
            tails[before] += _density_mass(part)
            if len(inside):
                at = x[inside, None]
                tails[inside] += part.sf(at) - sum(m * (at < y) for y, m in _atoms_of(part))
        return tails

    def densities(self) -> list[Range]:
        """The parts without their atoms, which would pass for the spikes of a density."""
        return [own for p in self.parts for own in p.between([x for x, _ in _atoms_of(p)])]

    def mixed(self, mixing: Floats, x: Floats) -> Floats:
        return self.survival(x) @ mixing

    def edges(self) -> Floats:
        ends = [end for p in self.parts for end in (p.low, p.high)]
        ends += [p.shift + p.factor * edge for p in self.parts for edge in p.leaf.edges()]
        return np.concatenate([np.ravel(end) for end in ends]).clip(0)


def _atoms_of(part: Range) -> list[tuple[Array, Array]]:
    return list(part.atoms()) if part.leaf.declares_atoms() else []


def _density_mass(part: Range) -> Array:
    return part.mass - sum(mass for _, mass in _atoms_of(part))


def has_density(part: Range) -> bool:
    return not part.leaf.table() and bool(np.any(_density_mass(part) > _ROUNDING * 100 * part.mass))


def _listed(sev: SeverityKernel, count: int) -> Iterator[tuple[Array, Array, Array]]:
    """Amounts, chances and members, of the atoms of so many severities of one form."""
    for part in sev.composition().parts:
        if isinstance(part, Atom) or not (table := part.leaf.table()):
            for value, mass in [part] if isinstance(part, Atom) else _atoms_of(part):
                yield np.broadcast_to(value, count), np.broadcast_to(mass, count), np.arange(count)
            continue
        terms = (*part.rows_of_table(), part.shift, part.factor, part.weight, part.low, part.high)
        for i, (first, last, shift, factor, weight, *ends) in enumerate(
            np.broadcast(*terms, np.empty(count))
        ):
            values = np.clip(shift + factor * table[0][first:last], ends[0], ends[1])
            yield values, weight * table[1][first:last], np.full(len(values), i)


class Losses:
    """The single losses of one model. `values`, `masses` and `owners` list the atoms above 0."""

    def __init__(self, cells: Cells) -> None:
        self.counts, self.families = Counts(cells), []
        self.positive = np.empty(len(cells.each))  # each cell's P(L > 0)
        atoms: list[tuple[Array, Array, Array]] = [(np.empty(0), np.empty(0), np.empty(0, np.intp))]
        for stack in cells.stacked(()):
            members = np.array(stack.members or [0])
            self.positive[members] = stack.sev.sf(stack.spread(np.float64(0)))
            atoms += [(x, m, members[i]) for x, m, i in _listed(stack.sev, len(members))]
            for start in range(0, len(members), _AT_ONCE):
                rows = slice(start, start + _AT_ONCE)
                sev = stack.sev.take(rows) if len(members) > _AT_ONCE else stack.sev
                if parts := list(filter(has_density, sev.composition().ranges)):
                    self.families.append(_Family(members[rows], parts))
        values, masses, owners = map(np.concatenate, zip(*atoms, strict=True))
        kept = (values > 0) & (masses > 0)
        self.values, self.masses, self.owners = values[kept], masses[kept], owners[kept]

    @cached_property
    def least_continuous(self) -> float:
        """The smallest loss that is no atom."""
        lows = [np.where(p.mass > 0, p.low, np.inf) for f in self.families for p in f.parts]
        return min((float(low.min()) for low in lows), default=np.inf)

    @cached_property
    def rates(self) -> Floats:
        """About how often each atom occurs in a year."""
        rates: Floats = (self.counts.usual[self.counts.rows] * self.counts.shares)[
            self.owners
        ] * self.masses
        return rates

    @cached_property
    def any_loss(self) -> Floats:
        """For each row of counts, P(L > 0)."""
        return self.counts.merged(self.positive)

    def lost(self, kept: Array) -> Floats:
        """For each row of counts: the chance of a loss above 0 that is not among these atoms."""
        listed = np.bincount(self.owners[kept], self.masses[kept], len(self.positive))
        rest = self.positive - listed
        return self.counts.merged(np.where(rest > 100 * _ROUNDING * listed, rest, 0.0))

    def _rows(self, apart: bool) -> tuple[Indices, Floats, int]:
        cells = len(self.positive)
        if apart:
            return np.arange(cells), self.counts.shares, cells
        return self.counts.rows, self.counts.shares, len(self.counts.each)

    def atoms_on(self, axis: Axis, kept: Array, apart: bool = False) -> Floats:
        """A row of masses for each row of counts or, if `apart`, each cell's part of that."""
        (rows, shares, count), owners = self._rows(apart), self.owners[kept]
        if count * axis.points > _MOST_VALUES:
            raise AccuracyError("the cells are too many for so fine a lattice")
        masses = self.masses[kept] * shares[owners]
        return axis.spread(self.values[kept], masses, rows[owners], count)

    def on(self, axis: Axis, apart: bool = False) -> Floats:
        """As `atoms_on`, for all losses. The mass at 0 adds nothing, and is incomplete."""
        masses, (rows, shares, _) = self.atoms_on(axis, slice(None), apart), self._rows(apart)
        for family in self.families:
            own, places = np.unique(rows[family.members], return_inverse=True)
            mixing = np.eye(len(own))[places] * shares[family.members, None]
            last = max(np.max(part.high) for part in family.parts) / axis.step
            steps = int(min(last + 8, axis.cap))
            masses[own] += _on_axis(partial(family.mixed, mixing), family.edges(), axis, steps)
        return masses

    def survival(self, x: Floats) -> Floats:
        """The tail without the atoms, with a column for each row of counts."""
        tails = np.zeros((len(x), len(self.counts.each)))
        for family in self.families:
            mixing = np.eye(tails.shape[1])[self.counts.rows[family.members]]
            tails += family.survival(x) @ (mixing * self.counts.shares[family.members, None])
        return tails

    def beyond(self, x: Floats, which: Array, weights: Floats) -> Floats:
        """The rows' tails times these weights, added up, with only some of the atoms."""
        owners, values = self.owners[which], self.values[which]
        masses = (weights[self.counts.rows] * self.counts.shares)[owners] * self.masses[which]
        ranks = np.argsort(x)
        bins = np.bincount(np.searchsorted(x[ranks], values), masses, len(x) + 1)
        tails: Floats = self.survival(x) @ weights
        tails[ranks] += bins[:0:-1].cumsum()[::-1]
        return tails

    def edges(self) -> Floats:
        return np.concatenate([[], *(family.edges() for family in self.families)])
