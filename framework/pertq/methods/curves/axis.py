"""A lattice for a compound total, with the damped transform that takes losses to their sum."""

from fractions import Fraction
from math import ceil, floor, lcm
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from pertq.errors import AccuracyError
from pertq.methods import fences
from pertq.methods.cells import Cell, Cells
from pertq.methods.curves.counts import generating_function
from pertq.methods.curves.curve import NEGLIGIBLE, NONE, SAME, Curve, Strays
from pertq.methods.lattice import grid
from pertq.methods.lattice.discrete import few_atoms
from pertq.methods.problem import ROUGHLY, for_loss
from pertq.methods.profile import Profile, split_atoms
from pertq.numerics.arrays import EPS, TINY, Array, Complexes, Floats, Indices, larger

DAMPING = 24.0  # what wraps around the transform's length is weakened by exp(-DAMPING)
_SPARE = 4  # points past the last loss that is asked about
_LEAST = 64  # points; fewer would average out less of the rounding
_MANY = 40.0  # with fewer losses than this, a total may well be near 0
_RARE_ATOMS = 1e-11  # atoms that are this rare in all stay among the other masses
_FINEST_UNIT = 1e-7  # of the window: smaller steps move no answer by its tolerance
_WITHIN_REACH = 64  # the finest grid has about this many times the points of the first
_COMBED = 200.0  # more losses than this wash out any comb that is coarser than their unit
_NOISE = 3e3 * EPS  # the rounding error of a probability


def losses_a_year(cells: Cells) -> float:
    return float(sum(cell.freq.mean() * cell.sev.sf(np.float64(0)) for cell in cells.each))


def lowest(cells: Cells, step: float = 0.0, below: float = np.inf) -> float:
    """A value that the total is all but certain to exceed, even when rounded to this step.

    It is at least a standard deviation `below` that amount. A narrower window would magnify the
    mass that wraps around from below it faster than that mass falls.
    """
    count = losses_a_year(cells)
    if count < _MANY or not TINY < (usual := cells.largest_loss(np.float64(0.9), ROUGHLY)) < 1e280:
        return 0.0
    problem = for_loss(cells, 1e15 * usual, np.float64(0.5)).at(min(1e15 * usual, below))
    start = problem.floor(min(step * problem.centre, count * step * step / 4))
    return float(start) if start > 0 else 0.0


def window_start(cells: Cells, top: float, points: int) -> float:
    """Where a lattice of so many points up to `top` begins."""
    start = lowest(cells, below=top)
    for _ in range(2 if start else 0):
        start = min(start, lowest(cells, 2 * (top - start) / points, top))
    return start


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
    damping: float = DAMPING

    @classmethod
    def on_unit(cls, cells: Cells, top: float, points: int, spare: int) -> "Axis | None":
        """The exact lattice of losses that are all multiples of one unit, if it is short enough."""
        if not all(cell.sev.declares_atoms() for cell in cells.each):
            return None
        start, most = lowest(cells, below=top), spare * points
        unit, whole = grid.common_unit(cells, top, (top - start) / (most - _SPARE))
        if not (unit and whole):
            return None
        # Each grid gets a length of its own, so that their differences show the rounding.
        needed = max((top - start) / unit + _SPARE, min(most, _LEAST))
        points = next_fast_len(ceil(needed * (1 + (spare - 1) / 8)), real=True)
        axis, reach = cls(unit, floor(start / unit), points), np.float64(unit * (points - 0.5))
        chances = (axis.atoms(cell)[2].sum() + cell.sev.sf(reach) for cell in cells.each)
        return axis if min(chances) > 1 - 100 * EPS else None

    @classmethod
    def up_to(cls, cells: Cells, top: float, points: int, spare: int) -> "Axis":
        """Atoms fall on its points where they can."""
        if exact := cls.on_unit(cells, top, points, spare):
            return exact
        start = window_start(cells, top, points)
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
        if not fences.are_chances(masses):
            raise AccuracyError(fences.BROKEN)
        return masses

    def aliasing(self, held: Array = 0.0) -> float:
        """The most mass that wraps around onto the points, if they are known to hold so much."""
        return float(np.exp(-self.damping) * max(1 - held, 0.0))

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
            _chance_of_only(cells, [m[i <= most].sum() for i, _, m in listed])
            for most in (self.points, 0)
        )
        if anywhere - at_zero > _RARE_ATOMS:
            return self
        return Axis(self.step, 0, 1, 2, 0.0) if not self.first and at_zero > NEGLIGIBLE else None

    def strays(self, cells: Cells) -> Strays:
        """The total's atoms that are made with a loss that is on no point."""
        reach = self.step * (self.points - 0.5)
        listed = [m[x < reach].sum() for x, m in (cell.sev.listed() for cell in cells.each)]
        met = [self.atoms(cell)[2].sum() for cell in cells.each]
        chance = (
            _chance_of_only(cells, listed) - _chance_of_only(cells, met) if listed != met else 0
        )
        if chance <= _RARE_ATOMS:
            return Strays()
        unit, count = grid.rounding_unit(cells, reach, _FINEST_UNIT * reach), losses_a_year(cells)
        if unit and unit > self.step / _WITHIN_REACH and count < _COMBED:
            # The stairs may come in flights as wide as all the rounding; a finer grid will tell.
            blur = self.step * max(count / 4, 1) ** 0.5
            return Strays(chance, max(unit, blur), blur)
        return Strays(chance, unit or 0.0, self.step)

    def curve(self, whole: Floats, atoms: Floats, strays: Strays, noise: float) -> Curve:
        """From all the masses, and those parts of the first few that are atoms."""
        places = np.flatnonzero(abs(atoms) > max(NEGLIGIBLE, noise / self.points))
        spread = whole.copy()
        spread[places] -= atoms[places]
        start, values = self.first * self.step, (self.first + places) * self.step
        return Curve.of_lattice(start, self.step, spread, values, atoms[places], strays, noise)


def _chance_of_only(cells: Cells, chances: list[Array]) -> float:
    """That every loss is of a kind which has this chance in each cell."""
    return float(np.exp(cells.log_pgf(cells.each, [larger(1 - own, 0.0) for own in chances])))


def has_atoms(cells: Cells) -> bool:
    """Whether the total is above 0 and on an atom often enough for a simulation to see it."""
    listed = [cell.sev.listed() for cell in cells.each]
    anywhere = _chance_of_only(cells, [masses.sum() for _, masses in listed])
    return anywhere - _chance_of_only(cells, [m[x == 0].sum() for x, m in listed]) > 1e-6


def _summed(cells: Cells, axis: Axis, losses: list[Floats], moved: list[Array]) -> Floats:
    """From the masses of each cell's loss, and its chance of not being on the first point."""
    shift: Array = axis.shift(axis.size // 2 + 1) if axis.first else 0.0
    tilt = axis.tilt()
    tilt[0] = 0.0  # leaving out the losses that add nothing keeps the digits of the others
    u = [m - np.fft.rfft(own * tilt, axis.size) for own, m in zip(losses, moved, strict=True)]
    pgf = generating_function(cells, [own[0].real for own in u], len(u[0]))
    return axis.masses(pgf(u, shift))


def compound_masses(cells: Cells, axis: Axis, only_atoms: bool = False) -> Floats:
    """The chances of the total's points, or of reaching them by the atoms on points alone."""
    if only_atoms:
        listed = map(axis.atoms, cells.each)
        losses: list[Array] = [np.bincount(i, m, axis.points) * 1.0 for i, _, m in listed]
        return _summed(cells, axis, losses, [1 - own[0] for own in losses])
    tails = [axis.tails(cell) for cell in cells.each]
    masses = _summed(cells, axis, [-np.diff(t, prepend=1.0) for t in tails], [t[0] for t in tails])
    # Rounding keeps each loss's mean, so the lattice's mean obeys the same bounds as the total's.
    end = np.float64(axis.step * (axis.first + axis.points))
    limited = axis.step * (axis.first + (1 - masses.cumsum()).sum())
    least, most = fences.limited_mean_range(cells, end, axis.step)
    if not fences.within(limited, (_NOISE + axis.aliasing()) * end, least, most):
        raise AccuracyError(fences.BROKEN)
    return masses


def _of_all_atoms(cells: Cells, axis: Axis) -> Floats:
    """The part of `compound_masses` that atoms make, whether or not they are on points."""
    listed = [cell.sev.listed() for cell in cells.each]
    tails = [split_atoms(*atoms, axis.step, axis.points) for atoms in listed]
    losses = [-np.diff(t, prepend=m.sum()) for t, (_, m) in zip(tails, listed, strict=True)]
    return _summed(cells, axis, losses, [1 - own[0] for own in losses])


def compound_curve(cells: Cells, top: float, points: int, spare: int) -> Curve:
    axis = Axis.up_to(cells, top, points, spare)
    whole, strays = compound_masses(cells, axis), axis.strays(cells)
    noise, start = _NOISE + axis.aliasing(whole.sum()), axis.first * axis.step
    few = strays.chance and losses_a_year(cells) < _MANY
    if few and (listed := few_atoms(cells, start + axis.step * (axis.points - 1))):
        spread = whole - _of_all_atoms(cells, axis)
        return Curve.of_lattice(start, axis.step, spread, *listed, Strays(), noise)
    on = axis.for_atoms(cells)
    atoms = compound_masses(cells, on, only_atoms=True) if on else NONE
    return axis.curve(whole, atoms, strays, noise)
