"""The curve of a sum of losses: its atoms listed exactly, and the other years on a lattice."""

from collections.abc import Sequence

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods import fences
from pertq.methods.accuracy import LIMIT, ON_ATOM
from pertq.methods.cells import Cell, Cells, Factor
from pertq.methods.lattice import atoms
from pertq.methods.lattice.atoms import Listing
from pertq.methods.lattice.axis import FOR_RARE_TAIL, Axis, Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.losses import Losses
from pertq.methods.lattice.read import HasCurve, Parts
from pertq.methods.lattice.refine import FINE
from pertq.methods.lattice.stairs import Stairs
from pertq.methods.problem import ROUGHLY, Problem, for_loss, for_quantile, usual_largest
from pertq.methods.transforms import expm1
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, Floats

_MANY = 40.0  # with fewer losses than this, a total may well be near 0
_SHARP = 2**16  # points, from which on a few losses are shared between only two of them
_NOISY = 1e-13  # in the log of a generating function: an MGF alone, with a mean of hundreds
_ENDLESS = 1e15  # times the usual largest loss: a loss that the outline takes as no bound


class CompoundLattice(HasCurve):
    """It is quick to make, since all that it works out is kept by the cells."""

    def __init__(self, cells: Cells, is_second: bool = False) -> None:
        """As a second opinion it tries only the short grids."""
        self.is_second = is_second
        self.cells, self.memory = cells, cells.memory
        self.aim = self.aim if len(cells.each) == 1 else 1e-6 / LIMIT

    @property
    def losses(self) -> Losses:
        return self.memory.recall("losses", lambda: Losses(self.cells))

    @property
    def stairs(self) -> Stairs:
        return self.memory.recall("stairs", lambda: Stairs(self.losses))

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return fences.compound_tail(self.cells, x, upper)

    def grids(self) -> Sequence[Grid]:
        grids = FINE[:2] if self.is_second else FINE
        # A longer transform is damped less, and so magnifies a noisy count's rounding less.
        noisy = self.losses.counts.noise() > _NOISY
        return [grid._replace(windows=FOR_RARE_TAIL) for grid in grids] if noisy else grids

    def ceiling(self) -> float:
        return float(self.cells.most())

    def rough(self, alpha: float) -> float:
        def guess() -> float:
            level = np.float64(alpha)
            largest = self.cells.largest_loss(level, ROUGHLY)
            ordinary = TINY < largest < HUGE
            return float(for_quantile(self.cells, level, largest).x if ordinary else largest)

        return self.memory.recall(("rough", alpha), guess)

    def _outline(self) -> Problem | None:
        if self.cells.losses_a_year() < _MANY:
            return None
        usual = usual_largest(self.cells)
        if not TINY < usual < HUGE / _ENDLESS / 1e5:
            return None
        outline = for_loss(self.cells, _ENDLESS * usual, np.float64(0.5))
        return outline._replace(cells=None)  # type: ignore[arg-type]  # the cells keep it

    def floor(self, below: float = np.inf) -> float:
        """It is at least a standard deviation `below` that amount.

        A narrower window would magnify what wraps around from below it faster than that falls.
        """
        if varying := self._varying():
            return varying[0].floor(below - varying[1].sum()) + float(varying[1].sum())
        outline = self.memory.recall("outline", self._outline)
        start = float(outline.at(min(HUGE, below)).floor()) if outline else 0.0
        return start if start > 0 else 0.0

    def _varying(self) -> "tuple[CompoundLattice, Floats, Array] | None":
        """If some cells are constants: the others, each cell's constant, and which have none."""

        def split() -> tuple[CompoundLattice, Floats, Array] | None:
            fixed = np.array([_constant(cell) for cell in self.cells.each])
            if not (fixed.any() and not fixed.all()):
                return None
            places = np.append(0, np.cumsum(fixed == 0))
            each = [cell for cell, own in zip(self.cells.each, fixed, strict=True) if not own]
            factors = [
                Factor(variance, range(places[own.start], places[own.stop]))
                for variance, own in self.cells.contagion
            ]
            return CompoundLattice(Cells(each, (), factors)), fixed, fixed == 0

        return self.memory.recall("varying", split)

    def axis(self, top: float, grid: Grid) -> Axis:
        """That of the finest level."""
        axis = Axis.over(self.floor(top), top, grid.points, grid.windows)
        return axis.sharp(grid.points >= _SHARP and self.has_few_losses())

    def has_few_losses(self) -> bool:
        return bool(self.losses.any_loss @ self.losses.counts.usual < _MANY)

    def _masses(
        self, top: float, grid: Grid, years: int | None = None, apart: bool = False
    ) -> Floats:
        """Of single losses, or only of the atoms that some of the listed years have."""

        def masses() -> Floats:
            axis = self.axis(top, grid)
            if grid.level:
                finer = grid._replace(level=grid.level - 1)
                return axis.halved(self._masses(top, finer, years, apart))
            if years is None:
                return self.losses.on(axis, apart)
            return self.losses.atoms_on(axis, self._listing(top, grid).years[years].kept)

        return self.memory.recall(("masses", top, grid, years, apart), masses)

    def _listing(self, top: float, grid: Grid, apart: bool = False) -> Listing:
        return self.memory.recall(
            ("atoms", top, grid.points, apart),
            lambda: atoms.listed(self.losses, self.floor(top), top, grid.points, apart),
        )

    def tail_on(self, top: float, grid: Grid, x: Floats, inclusive: bool) -> tuple[Array, Array]:
        """Years with one loss have the sharpest kinks and steps, and need no lattice."""
        if self._varying() or self.floor(top) or self._is_exact(top, grid):
            return super().tail_on(top, grid, x, inclusive)
        curve = self.memory.recall(("several", top, grid), lambda: self.draw(top, grid, False))
        losses = self.losses

        def single() -> Floats:
            unlisted = np.delete(np.arange(len(losses.values)), _kept(self._listing(top, grid)))
            return losses.beyond(
                x * (1 - ON_ATOM if inclusive else 1 + ON_ATOM), unlisted, self._alone()
            )

        exactly = self.memory.recall(("single", top, grid.points, inclusive, x.tobytes()), single)
        return curve.at(x, inclusive) + exactly, 0.0 if grid.level else curve.doubt_at(x)

    def _alone(self) -> Floats:
        """For each row of counts: the years with just one loss have its tail times this."""

        def weights() -> Floats:
            counts = self.losses.counts
            u = self.losses.any_loss * (1 - 1e-9)  # some counts are never 0
            weights: Floats = np.nan_to_num(np.exp(counts.log_pgf(u)) * counts.slopes(u))
            return weights.clip(0, 1e9)

        return self.memory.recall("alone", weights)

    def _is_exact(self, top: float, grid: Grid, apart: bool = False) -> bool:
        """Whether the atoms are all that there is."""
        return self.losses.least_continuous > top and self._listing(top, grid, apart).whole

    def draw(self, top: float, grid: Grid, singles: bool = True) -> Curve:
        """Without `singles`, it leaves out the years with just one loss that are not listed."""
        if varying := self._varying():
            shift = float(varying[1].sum())
            return varying[0].curve(max(top - shift, EPS * top), grid).shifted(shift)
        listing, losses = self._listing(top, grid), self.losses
        values, (chances,), noise = listing.atoms
        exact = self._is_exact(top, grid)
        if exact and grid.level:
            return self.curve(top, grid._replace(level=0))
        # The mass that is not listed, with the digits of a small one.
        rest = -np.expm1(losses.counts.log_pgf(losses.any_loss)) - chances[values > 0].sum()
        if exact:
            return Curve.of_atoms(values, chances, rest, top, noise)
        curve = self._unlisted(top, grid, listing, float(rest), singles)
        return curve.with_atoms(values, chances)

    def _unlisted(
        self, top: float, grid: Grid, listing: Listing, mass: float, singles: bool
    ) -> Curve:
        losses, axis = self.losses, self.axis(top, grid).coarser(grid.level)
        shift, (_, (chances,), noise) = axis.shift(), listing.atoms
        each = axis.transform(self._masses(top, grid))
        logs = losses.counts.log_pgf(each, axis.first > 0) + shift
        u, sharp, unlisted = -expm1(logs), 0.0, each
        listed = 0.0 if listing.years else chances.sum()
        for i, years in enumerate(listing.years):
            # Where every loss is an atom in the window, the two transforms are the same.
            alike = years.kept.all() and not losses.families
            kept = each if alike else axis.transform(self._masses(top, grid, i))
            sharp += years.chance(losses, kept, shift)
            listed += years.chance(losses)
            unlisted = unlisted if i else each - kept
        if listing.years:
            u += sharp - chances.sum()
            noise += axis.noise(EPS * listed / axis.rise)
        if not singles:
            noise += axis.noise(EPS * u / axis.rise)
            u, mass = (
                u - self._alone() @ unlisted,
                mass - float(self._alone() @ losses.lost(_kept(listing))),
            )
        tails, rounding = axis.tails(u, mass)
        noise += rounding + axis.aliasing * abs(tails[axis.points])
        if relative := losses.counts.noise() + EPS * abs(axis.shift(1)):
            noise += axis.noise(relative * np.exp(logs.real) / abs(axis.rise))
        if grid.level:
            return Curve.of_lattice(axis, tails, mass, noise, None, 0.0)
        if singles:
            self._check(axis, tails, mass, listing.atoms._replace(noise=noise))
        # At the highest frequency, u is twice the chance that a loss lands on an odd point.
        moves = abs(float(losses.counts.usual @ each[:, -1].real)) / 2
        masses = np.diff(tails, prepend=mass)

        def on_atoms() -> Floats:
            if not losses.families:
                return masses
            years = atoms.Years(losses.values <= top)
            u = axis.transform(losses.atoms_on(axis, years.kept))
            return axis.values(
                years.chance(losses, u, shift) - (sharp if listing.years else listed)
            )

        bias = self.stairs.bias(axis, masses, top, float(listed), moves, on_atoms)
        return Curve.of_lattice(axis, tails, mass, noise, bias, moves)

    def _check(self, axis: Axis, tails: Floats, mass: float, listed: atoms.Atoms) -> None:
        """A lattice keeps each loss's mean, so its own mean obeys the bounds on the total's."""
        start, end = (
            axis.step * axis.first,
            np.float64(axis.step * (axis.first + axis.points - axis.lead)),
        )
        area = tails[: axis.points].sum() - mass * axis.lead
        mean = mass * start + axis.step * area + listed.table[0] @ listed.values.clip(max=end)
        doubt = listed.noise * end + axis.step * (16 * EPS + np.ptp(tails[axis.points - 4 :][:8]))
        holds = fences.within(mean, doubt, *fences.limited_mean_range(self.cells, end))
        if not (holds and abs(tails).max() < 2):
            raise AccuracyError(fences.BROKEN)

    def parts(self, top: float, grid: Grid) -> Parts:
        return self.memory.recall(("parts", top, grid), lambda: self._parts(top, grid))

    def _parts(self, top: float, grid: Grid) -> Parts:
        if varying := self._varying():
            lattice, fixed, varies = varying
            return _with_constants(
                lattice.parts(max(top - fixed.sum(), EPS * top), grid), fixed, varies
            )
        listing = self._listing(top, grid, apart=True)
        means = np.append(1.0, self.cells.means())
        if self._is_exact(top, grid, apart=True):
            return Parts(listing.atoms, means)
        axis = self.axis(top, grid).coarser(grid.level)
        lines = atoms.spectra(self.losses, axis, self._masses(top, grid, apart=True))
        noise = axis.noise(
            (EPS * (1 + abs(axis.shift(1))) + self.losses.counts.noise()) * lines[0] / axis.rise
        )
        if clear := len(listing.years) == 1 and listing.years[0].chances is None:
            masses = self.losses.atoms_on(self.axis(top, grid), kept := listing.years[0].kept, True)
            for _ in range(grid.level):
                masses = axis.halved(masses)
            lines -= atoms.spectra(self.losses, axis, masses, self.losses.lost(kept))
        return Parts(
            listing.atoms._replace(noise=noise), means, axis, axis.values(lines), 0.0, clear
        )


def _constant(cell: Cell) -> float:
    """The total of a cell that does not vary, and 0 for any other."""
    panjer = cell.freq.panjer_class()
    if not (panjer and abs(panjer[0] * panjer[1] + 1) < 4 * EPS):
        return 0.0
    low, high = cell.sev.support()
    return float(panjer[0] * low * (low == high))


def _with_constants(parts: Parts, fixed: Floats, varies: Array) -> Parts:
    def widened(table: Floats) -> Floats:
        rows: Floats = np.multiply.outer(np.append(1.0, fixed), table[0])
        rows[1:][varies] = table[1:]
        return rows

    (values, table, noise), shift = parts.atoms, float(fixed.sum())
    masses = widened(parts.masses) if parts.axis else parts.masses
    listed = atoms.Atoms(values + shift, widened(table), noise)
    return Parts(listed, widened(parts.means), parts.axis, masses, shift, parts.clear)


def _kept(listing: Listing) -> Array:
    """The losses whose years alone are listed."""
    return listing.years[0].kept if listing.years else slice(0)
