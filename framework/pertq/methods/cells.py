"""A model as the methods see it: independent cells, each a severity with a frequency."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from pertq.distributions.distribution import kernel_of
from pertq.distributions.frequency import Frequency
from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.panjer_class import stack_frequencies
from pertq.distributions.severity import Severity
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, choose, every, larger, smaller
from pertq.numerics.roots import first_crossing

ON_ATOM = 1e-13  # a loss this close to an atom, relatively, is on it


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
        return np.full(len(self.members), values) if self.members else values

    def total(self, values: Array) -> Array:
        return values.sum(axis=-1) if self.members else values

    def tail(self, x: Array) -> Array:
        """P(L > x) for a positive x of the whole model."""
        x = self.spread(x)
        return self.sev.sf_inside(x) if every(x > self.sev.support()[0]) else self.sev.sf(x)

    def largest_loss(self, alpha: Array) -> tuple[Array, Array]:
        """The quantile Q0 of the cell's largest loss, and the chance that one loss exceeds it."""
        tail = -np.expm1(self.freq.mgf_inverse(alpha))
        happens = tail < 1
        if every(happens):
            return self.sev.isf_inside(tail), tail
        return choose(happens, self.sev.isf_inside(choose(happens, tail, 0.5)), 0.0), tail


class Cells:
    """The cells of one model, or of a flat batch of models."""

    __slots__ = ("_stacks", "each", "last_solved", "shape")

    def __init__(self, each: Sequence[Cell], shape: tuple[int, ...]) -> None:
        self.each = each
        self.shape = shape
        self._stacks: Sequence[Cell] | None = None
        # A portfolio's latest quantile with its outline, from which its contributions start.
        self.last_solved: tuple[Array, ...] = ()

    def flat(self, shape: tuple[int, ...]) -> "Cells":
        if not self.shape:
            return self
        each = [Cell(cell.sev.flat(shape), cell.freq.flat(shape)) for cell in self.each]
        return Cells(each, (int(np.prod(shape)),))

    def take(self, rows: Array) -> "Cells":
        if not self.shape:
            return self
        each = [Cell(cell.sev.take(rows), cell.freq.take(rows)) for cell in self.each]
        return Cells(each, np.broadcast_to(False, self.shape)[rows].shape)

    def stacked(self, batch: tuple[int, ...]) -> Sequence[Cell]:
        """Without a batch its axis is free, so cells of one family are computed together on it."""
        if batch or len(self.each) == 1:
            return self.each
        if self._stacks is None:
            alike: dict[object, list[int]] = {}
            for i, cell in enumerate(self.each):
                counts = None if cell.freq.panjer_class() else cell.freq.structure()
                alike.setdefault((cell.sev.structure(), counts), []).append(i)
            self._stacks = [
                Cell(
                    SeverityKernel.stack([self.each[i].sev for i in members]),
                    stack_frequencies([self.each[i].freq for i in members]),
                    tuple(members),
                )
                for members in alike.values()
            ]
        return self._stacks

    def mean(self) -> Array:
        """E[Z]. No losses make a total of zero, even where their mean is infinite."""
        total: Array = np.float64(0)
        for cell in self.stacked(self.shape):
            count = cell.freq.mean()
            total = total + cell.total(choose(count > 0, count * cell.sev.mean(), 0.0))
        return total

    def log_none_above(self, x: Array, inclusive: bool = False) -> Array:
        """log P(no loss exceeds x), or reaches it if `inclusive`."""
        at = choose(x > 0, x * (1 - ON_ATOM), x - TINY) if inclusive else x
        logs = sum(cell.freq.log_pgf(np.asarray(cell.sev.sf(at))[()]) for cell in self.each)
        return choose(at < 0, -np.inf, logs)

    def largest_loss(self, alpha: Array, tolerance: float = EPS) -> Array:
        """Q0, the quantile of the largest loss. Several cells may give 2 tolerances more."""
        if len(self.each) == 1:
            return self.each[0].largest_loss(alpha)[0]
        cells, target = self.stacked(np.shape(alpha) or self.shape), np.log(alpha)
        low: Array = np.float64(0)
        for cell in cells:
            own = cell.largest_loss(cell.spread(alpha))[0]
            low = larger(low, own.max() if cell.members else own)

        def excess(x: Array) -> Array:
            logs = [cell.total(cell.freq.log_pgf(cell.tail(x))) for cell in cells]
            return np.log(smaller(reduce(add, logs), -TINY) / target)

        low = np.clip(low, TINY, HUGE)
        root = first_crossing(excess, smaller(2 * low, HUGE), low, tolerance=tolerance)
        return choose(root <= TINY, 0.0, choose(root >= HUGE, np.inf, root))
