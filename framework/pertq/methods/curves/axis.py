"""A lattice for a compound total, with the damped transform that takes losses to their sum."""

from fractions import Fraction
from math import floor, lcm
from typing import NamedTuple

import numpy as np

from pertq.methods.cells import Cell, Cells
from pertq.methods.curves.counts import generating_function
from pertq.methods.curves.curve import NEGLIGIBLE, NONE, SAME, Curve
from pertq.methods.problem import ROUGHLY, for_loss
from pertq.methods.profile import Profile
from pertq.numerics.arrays import EPS, TINY, Array, Complexes, Floats, Indices, larger

_SPARE = 4  # points past the last loss that is asked about
_MANY = 40.0  # with fewer losses than this, a total may well be near 0
_RARE_ATOMS = 1e-11  # atoms that are this rare in all stay among the other masses


def lowest(cells: Cells, step: float = 0.0) -> float:
    """A value that the total is all but certain to exceed, even when rounded to this step."""
    count = sum(cell.freq.mean() * cell.sev.sf(np.float64(0)) for cell in cells.each)
    if count < _MANY or not TINY < (usual := cells.largest_loss(np.float64(0.9), ROUGHLY)) < 1e280:
        return 0.0
    problem = for_loss(cells, 1e15 * usual, np.float64(0.5))
    start = problem.floor(min(step * problem.centre, count * step * step / 4))
    return float(start) if start > 0 else 0.0


def common_unit(cells: Cells, top: float, finest: float) -> float | None:
    """A length of at least `finest` that divides as many of the likeliest atoms as it can."""
    listed = [cell.sev.listed() for cell in cells.each]
    values = np.concatenate([values for values, _ in listed])
    rates = np.concatenate(
        [m * c.freq.mean() for (_, m), c in zip(listed, cells.each, strict=True)]
    )
    inside = (values >= finest) & (values <= top)
    if not inside.any():
        return None
    base, *others = values[inside][np.argsort(-rates[inside])[:32]].tolist()
    parts = 1
    for x in others:
        ratio = Fraction(x / base).limit_denominator(int(base / finest) + 1)
        finer = lcm(parts, ratio.denominator)
        if abs(ratio * base - x) < SAME * x and base / finer >= finest:
            parts = finer
    return float(base / parts)


class Axis(NamedTuple):
    """The points (first + i) step for i < points. The transform has `periods` times as many."""

    step: float
    first: int
    points: int
    periods: int = 3
    damping: float = 24.0  # what wraps around the period is weakened by exp(-damping)

    @classmethod
    def up_to(cls, cells: Cells, top: float, points: int) -> "Axis":
        """Atoms fall on its points where they can."""
        start = min(lowest(cells), top * (1 - 1e-9))
        for _ in range(2 if start else 0):
            start = min(start, lowest(cells, 2 * (top - start) / points))
        step = (top - start) / (points - _SPARE)
        if unit := common_unit(cells, top, step):
            step = unit / floor(unit / step + 1e-9)
        return cls(step, floor(start / step), points)

    @property
    def size(self) -> int:
        return self.periods * self.points

    def tilt(self) -> Floats:
        tilt: Floats = np.exp(-self.damping / self.size * np.arange(self.points))
        return tilt

    def shift(self, frequencies: int) -> Complexes:
        """Added to the logarithm of a transform, it moves the first point to the origin."""
        turns = np.arange(frequencies) * (self.first % self.size) % self.size
        return (self.damping * self.first + 2j * np.pi * turns) / self.size

    def masses(self, transform: Complexes) -> Floats:
        masses: Floats = np.fft.irfft(transform, self.size)[..., : self.points] / self.tilt()
        return masses

    def tails(self, cell: Cell) -> Floats:
        """The chance that a loss is rounded to beyond each point, so that it keeps its mean."""
        reach = 2.0 ** np.ceil(np.log2(self.step * self.points))
        profile = cell.sev.remembered(f"profile to {reach}", lambda: Profile(cell.sev, reach))
        return np.minimum.accumulate(profile.cell_means(self.step, self.points).clip(0, 1))

    def atoms(self, cell: Cell) -> tuple[Indices, Floats, Floats]:
        """Of a loss's atoms that are on points: the points' numbers, the losses, their chances."""
        values, masses = cell.sev.listed()
        position = values / self.step
        on = (abs(position - position.round()) <= SAME * position) & (position < self.points - 0.5)
        return position[on].round().astype(int), values[on], masses[on]

    def for_atoms(self, cells: Cells) -> "Axis | None":
        """The part of this axis on which the total has atoms worth telling apart, if any."""
        listed = [self.atoms(cell) for cell in cells.each]
        anywhere, at_zero = (
            cells.log_pgf(cells.each, [larger(1 - m[i <= most].sum(), 0.0) for i, _, m in listed])
            for most in (self.points, 0)
        )
        if np.exp(anywhere) - np.exp(at_zero) > _RARE_ATOMS:
            return self
        return Axis(self.step, 0, 1, 2, 0.0) if not self.first and at_zero > -40 else None

    def curve(self, whole: Floats, atoms: Floats, noise: float) -> Curve:
        """From all the masses, and those parts of the first few that are atoms."""
        places = np.flatnonzero(abs(atoms) > max(NEGLIGIBLE, noise / self.points))
        spread = whole.copy()
        spread[places] -= atoms[places]
        values = (self.first + places) * self.step
        return Curve.of_lattice(
            self.first * self.step, self.step, spread, values, atoms[places], noise
        )


def compound_masses(cells: Cells, axis: Axis, only_atoms: bool = False) -> Floats:
    """The chances of the total's points, or of reaching them by atoms alone."""
    shift: Array = axis.shift(axis.size // 2 + 1) if axis.first else 0.0
    u = []
    for cell in cells.each:
        if only_atoms:
            places, _, chances = axis.atoms(cell)
            masses = np.bincount(places, chances, axis.points).astype(float)
            moved = 1 - masses[0]
        else:
            tails = axis.tails(cell)
            masses, moved = -np.diff(tails, prepend=1.0), tails[0]
        masses[0] = 0.0  # leaving out the losses that add nothing keeps the digits of the others
        u.append(moved - np.fft.rfft(masses * axis.tilt(), axis.size))
    pgf = generating_function(cells, [own[0].real for own in u], len(u[0]))
    return axis.masses(pgf(u, shift))


def compound_curve(cells: Cells, top: float, points: int) -> Curve:
    axis = Axis.up_to(cells, top, points)
    on = axis.for_atoms(cells)
    atoms = compound_masses(cells, on, only_atoms=True) if on else NONE
    return axis.curve(compound_masses(cells, axis), atoms, 3e3 * EPS)
