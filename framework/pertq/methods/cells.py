"""A model as the methods see it: independent cells, each a severity with a frequency."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from pertq.distributions.distribution import kernel_of
from pertq.distributions.frequency import Frequency
from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.panjer_class import stack_frequencies
from pertq.distributions.severity import Severity
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods import contagion
from pertq.methods.accuracy import ON_ATOM
from pertq.methods.memory import Memory
from pertq.methods.outcome import times
from pertq.methods.transforms import log_pgf_slope
from pertq.numerics.arrays import (
    EPS,
    HUGE,
    TINY,
    Array,
    Floats,
    choose,
    every,
    larger,
    smaller,
)
from pertq.numerics.roots import first_crossing


class Cell(NamedTuple):
    """One cell or, if `members` lists any, those cells of a portfolio along the last axis."""

    sev: SeverityKernel
    freq: FrequencyKernel
    members: tuple[int, ...] = ()

    @classmethod
    def of(cls, sev: Severity, freq: Frequency) -> "Cell":
        return cls(kernel_of(sev), kernel_of(freq))

    def spread(self, values: Array) -> Array:
        """A value of the whole model, repeated for each member."""
        if not self.members:
            return values
        return np.repeat(np.asarray(values)[..., None], len(self.members), axis=-1)

    def total(self, values: Array) -> Array:
        return values.sum(axis=-1) if self.members else values

    def tail(self, x: Array) -> Array:
        """P(L > x) for a positive x of the whole model."""
        x = self.spread(x)
        return self.sev.sf_inside(x) if every(x > self.sev.support()[0]) else self.sev.sf(x)

    def largest_loss(self, alpha: Array, at_least: bool = False) -> tuple[Array, Array]:
        """The quantile Q0 of the cell's largest loss, and the chance that one loss exceeds it.

        With `at_least`, a lower bound on Q0 will do if it is quicker; it is 0 only if Q0 is.
        """
        tail = -np.expm1(self.freq.mgf_inverse(alpha))
        happens = tail < 1
        q = tail if every(happens) else choose(happens, tail, 0.5)
        sev = self.sev
        if sev.declares_atoms():  # a level within rounding of a jump is on it
            q = smaller(q + 16 * EPS * q + 2 * EPS * q / (1 - alpha) * (q > 1e-6), 1 - EPS)
        if not (at_least and sev.is_wrapper() and every((q0 := sev.isf_at_least(q)) > 0)):
            q0 = sev.isf_inside(q)
        return q0 if every(happens) else choose(happens, q0, 0.0), tail


class Factor(NamedTuple):
    """A gamma variable of mean 1 that multiplies the mean counts of these cells."""

    variance: float
    cells: range


# For each factor, its variance and the places of its cells; independent cells have the variance 0.
Groups: TypeAlias = Sequence[tuple[float, Sequence[int]]]


class Cells:
    """The cells of one model, or of a flat batch of models.

    They are independent, but for the factors of `contagion`, of which a cell has at most one.
    """

    __slots__ = ("_stacks", "contagion", "each", "memory", "shape")

    def __init__(
        self, each: Sequence[Cell], shape: tuple[int, ...], contagion: Sequence[Factor] = ()
    ) -> None:
        self.each = each
        self.contagion = contagion
        self.shape = shape
        self._stacks: Sequence[Cell] | None = None
        self.memory = Memory()

    @classmethod
    def together(cls, parts: Sequence["Cells"]) -> "Cells":
        """The cells of models that are independent of one another."""
        each: list[Cell] = []
        factors = []
        for part in parts:
            for variance, own in part.contagion:
                factors.append(Factor(variance, range(len(each) + own.start, len(each) + own.stop)))
            each += part.each
        return cls(each, np.broadcast_shapes(*{part.shape for part in parts}), factors)

    def factor_of(self, place: int) -> Factor | None:
        return next((factor for factor in self.contagion if place in factor.cells), None)

    def groups(self, cells: Sequence[Cell]) -> Groups:
        """Which of `each`, or of the stacked cells, share a factor."""
        if not self.contagion:
            return [(0.0, range(len(cells)))]
        places: dict[Factor | None, list[int]] = {}
        for i, cell in enumerate(cells):
            places.setdefault(self.factor_of(cell.members[0] if cell.members else i), []).append(i)
        return [(factor.variance if factor else 0.0, own) for factor, own in places.items()]

    def most_contagion(self) -> float:
        return max((factor.variance for factor in self.contagion), default=0.0)

    def flat(self, shape: tuple[int, ...]) -> "Cells":
        if not self.shape:
            return self
        each = [Cell(cell.sev.flat(shape), cell.freq.flat(shape)) for cell in self.each]
        return Cells(each, (int(np.prod(shape)),), self.contagion)

    def take(self, rows: Array) -> "Cells":
        if not self.shape:
            return self
        each = [Cell(cell.sev.take(rows), cell.freq.take(rows)) for cell in self.each]
        return Cells(each, np.broadcast_to(False, self.shape)[rows].shape, self.contagion)

    def stacked(self, batch: tuple[int, ...]) -> Sequence[Cell]:
        """Without a batch its axis is free, so cells of one family are computed together on it."""
        if batch or len(self.each) == 1:
            return self.each
        if self._stacks is None:
            alike: dict[object, list[int]] = {}
            for i, cell in enumerate(self.each):
                counts = None if cell.freq.panjer_class() else cell.freq.structure()
                alike.setdefault((cell.sev.structure(), counts, self.factor_of(i)), []).append(i)
            self._stacks = [
                Cell(
                    SeverityKernel.stack([self.each[i].sev for i in members]),
                    stack_frequencies([self.each[i].freq for i in members]),
                    tuple(members),
                )
                for members in alike.values()
            ]
        return self._stacks

    @property
    def stacks(self) -> Sequence[Cell]:
        """For what takes any number of values of one model, on axes before that of its members."""
        return self.stacked(self.shape)

    def log_pgf(self, cells: Sequence[Cell], u: Sequence[Array]) -> Array:
        """log E[prod (1 - u_i)^N_i], for `each` or the stacked cells, with a u for each."""
        if self.contagion:
            return sum(
                _mixed([cells[i] for i in own], [u[i] for i in own], variance, slopes=False)[0]
                if variance
                else sum(cells[i].total(cells[i].freq.log_pgf(u[i])) for i in own)
                for variance, own in self.groups(cells)
            )
        logs = cells[0].total(cells[0].freq.log_pgf(u[0]))
        for i in range(1, len(cells)):
            logs = logs + cells[i].total(cells[i].freq.log_pgf(u[i]))
        return logs

    def log_pgf_slopes(self, cells: Sequence[Cell], u: Sequence[Array]) -> list[Array]:
        """Minus the derivative of `log_pgf` in each u."""
        found: dict[int, Array] = {}
        for variance, own in self.groups(cells):
            if not variance:
                found |= {i: log_pgf_slope(cells[i].freq, u[i]) for i in own}
                continue
            slopes = _mixed([cells[i] for i in own], [u[i] for i in own], variance, slopes=True)[1]
            cuts = np.cumsum([len(cells[i].members) or 1 for i in own])[:-1]
            for i, slope in zip(own, np.split(slopes, cuts, axis=-1), strict=True):
                found[i] = slope if cells[i].members else slope[..., 0]
        return [found[i] for i in range(len(cells))]

    def have_tables(self) -> bool:
        return any(cell.sev.has_tables() for cell in self.stacks)

    def have_plain_counts(self) -> bool:
        """Whether all are in the Panjer class, whose masses rise and fall just once."""
        return all(cell.freq.panjer_class() for cell in self.each)

    def mean(self) -> Array:
        """E[Z]. No losses make a total of zero, even where their mean is infinite."""
        return sum((cell.total(_mean(cell)) for cell in self.stacks), np.float64(0))

    def means(self) -> Floats:
        """For one model, that of each cell."""
        means = np.empty(len(self.each))
        for cell in self.stacks:
            means[list(cell.members or [0])] = _mean(cell)
        return means

    def losses_a_year(self) -> float:
        """For one model: how many are above 0."""
        zero = np.float64(0)
        return float(sum(c.total(c.freq.mean() * c.sev.sf(c.spread(zero))) for c in self.stacks))

    def most(self) -> Array:
        """The largest possible total, which is finite if the counts and the losses are bounded."""
        most: Array = 0.0
        for sev, freq, _ in self.each:
            most = most + times(freq.maximum(), sev.support()[1])
            if every(most == np.inf):
                break
        return most

    def far_tails(self, x: Floats) -> Floats:
        """For one model and each of its cells: how many losses above x > 0 a year has."""
        found = np.empty((len(self.each), x.size))
        for cell in self.stacks:
            own = cell.freq.usual() * cell.tail(x.ravel())
            found[list(cell.members or [0])] = np.fmax(own, 0.0).T
        return found.reshape(-1, *x.shape)

    def log_none_above(self, x: Array, inclusive: bool = False) -> Array:
        """log P(no loss exceeds x), or reaches it if `inclusive`."""
        at = choose(x > 0, x * (1 - ON_ATOM), x - TINY) if inclusive else x
        if not inclusive and any(cell.sev.declares_atoms() for cell in self.stacks):
            at = x * (1 + ON_ATOM)
        logs = self.log_pgf(
            self.stacks, [np.asarray(c.sev.sf(c.spread(at)))[()] for c in self.stacks]
        )
        return choose(at < 0, -np.inf, logs)

    def largest_loss(self, alpha: Array, tolerance: float = EPS) -> Array:
        """Q0, the quantile of the largest loss. With a tolerance it is only a start.

        It is then at most 2 tolerances too high, and 0 just when Q0 is.
        """
        if len(self.each) == 1 and not self.contagion:
            return self.each[0].largest_loss(alpha, at_least=tolerance > EPS)[0]
        cells, target = self.stacks, np.log(alpha)
        low: Array = np.float64(0)
        target = target * (1 + 16 * EPS) - EPS * (alpha < 1 - 1e-6)  # on a jump, within rounding
        for cell in cells:
            own = cell.largest_loss(cell.spread(alpha), at_least=True)[0]
            low = larger(low, own.max(axis=-1) if cell.members else own)

        def excess(x: Array) -> Array:
            logs = self.log_pgf(cells, [cell.tail(x) for cell in cells])
            return np.log(smaller(logs, -TINY) / target)

        low = np.clip(low, TINY, HUGE)
        bottom = TINY if self.contagion else low
        root = first_crossing(excess, smaller(2 * low, HUGE), bottom, tolerance=tolerance)
        return choose(root <= TINY, 0.0, choose(root >= HUGE, np.inf, root))


def _mean(cell: Cell) -> Array:
    return times(cell.freq.mean(), cell.sev.mean())


def _mixed(
    cells: Sequence[Cell], u: Sequence[Array], variance: float, slopes: bool
) -> tuple[Array, Array]:
    lines = [(*(c.freq.panjer_class() or ()), own) for c, own in zip(cells, u, strict=True)]
    if not cells[0].members:
        shape = np.broadcast_shapes(*(np.shape(part) for line in lines for part in line))
        lines = [tuple(np.broadcast_to(part, shape)[..., None] for part in ln) for ln in lines]
    mean, own, at = (np.concatenate(column, axis=-1) for column in zip(*lines, strict=True))
    return contagion.mixed(mean, own, at, variance, slopes)
