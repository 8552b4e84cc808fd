"""Random years of any programme, loss by loss."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import cache
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.cells import Cells
from pertq.methods.occurrences import Occurrences, under
from pertq.methods.simulation.sampling import Sampler, contagious_counts
from pertq.methods.terms import Terms
from pertq.numerics.arrays import Floats
from pertq.support.progress import Progress

_AT_ONCE = 2**17  # losses

Draw = Callable[[int, np.random.Generator], Occurrences]


class Programme(NamedTuple):
    """How to simulate a total that has single losses.

    The losses that `draw` gives have three rows: under the programme, under its `plain_terms`, and
    gross. The second total is known exactly, and differs from the first by at most `bound`.
    """

    draw: Draw
    rate: float  # losses a year
    cells: int
    most: float  # the largest possible single loss
    bound: float = 0.0

    @classmethod
    def of(cls, draw: Draw, rate: float, cells: int, most: float) -> "Programme":
        """Before any cover."""

        def thrice(size: int, random: np.random.Generator) -> Occurrences:
            rows = draw(size, random)
            return rows._replace(loss=np.broadcast_to(rows.loss, (3, len(rows.loss))))

        return cls(thrice, rate, cells, most)

    def covered(self, tower: Sequence[Terms], kept: bool) -> "Programme":
        def draw(size: int, random: np.random.Generator) -> Occurrences:
            year, (loss, plain, gross), cell = self.draw(size, random)
            both = under(year, loss, tower, kept), under(year, plain, plain_terms(tower), kept)
            return Occurrences(year, np.array([*both, gross]), cell)

        bound = sum(
            t.annual_limit if t.annual_limit < np.inf else t.annual_deductible for t in tower
        )
        paid = sum(t.share * min(t.limit, t.annual_limit) for t in tower)
        most = self.most if kept else min(self.most, paid)
        return self._replace(draw=draw, most=most, bound=self.bound + bound)

    def blocks(
        self, size: int, random: np.random.Generator, progress: bool
    ) -> Iterator[tuple[int, int, Occurrences]]:
        """So many years, a few at a time: the first of them, their number, and their losses."""
        width = max(int(_AT_ONCE / (1 + self.rate)), 1)
        with closing(Progress("simulating years", progress)) as report:
            for start in range(0, size, width):
                years = min(width, size - start)
                yield start, years, self.draw(years, random)
                report((start + years) / size)


def plain_terms(tower: Sequence[Terms]) -> list[Terms]:
    """The covers as they act on a huge year: those with an annual limit have run out."""
    unlimited = [t for t in tower if t.annual_limit == np.inf and not t.is_empty()]
    return [terms._replace(annual_deductible=np.float64(0)) for terms in unlimited]


def _interleaved(parts: Sequence[Occurrences], random: np.random.Generator) -> Occurrences:
    """Each loss gets a random time of its year, and each part keeps its own order."""
    if len(parts) == 1:
        return parts[0]
    times: Floats = np.concatenate(
        [np.sort(p.year + random.random(len(p.year)) / 2) for p in parts]
    )
    rows = Occurrences(*(np.concatenate(c, axis=-1) for c in zip(*parts, strict=True)))
    return rows.take(np.argsort(times, kind="stable"))


def of_cells(cells: Cells) -> Programme:
    samplers = cache(lambda: [Sampler(sev, freq) for sev, freq, _ in cells.each])

    def draw(size: int, random: np.random.Generator) -> Occurrences:
        shared = contagious_counts(cells, size, random) if cells.contagion else None
        if cells.contagion and not shared:
            raise AccuracyError("under this contagion some years have too many losses to simulate")
        parts = []
        for i, sampler in enumerate(samplers()):
            year = np.arange(size).repeat(
                shared[i] if shared else sampler.counts(random, size, False)
            )
            losses = sampler.losses(random.random(len(year)))
            parts.append(Occurrences(year, losses, np.full(len(year), i)))
        return _interleaved(parts, random)

    rate = sum(float(cell.freq.mean()) for cell in cells.each)
    most = max(float(cell.sev.support()[1]) for cell in cells.each)
    return Programme.of(draw, rate, len(cells.each), most)


def together(parts: Sequence[Programme]) -> Programme:
    """Of independent totals."""
    firsts = np.cumsum([0, *(part.cells for part in parts)]).tolist()

    def draw(size: int, random: np.random.Generator) -> Occurrences:
        drawn = zip((part.draw(size, random) for part in parts), firsts, strict=False)
        return _interleaved([rows._replace(cell=rows.cell + i) for rows, i in drawn], random)

    rate, bound = sum(part.rate for part in parts), sum(part.bound for part in parts)
    return Programme(draw, rate, firsts[-1], max(part.most for part in parts), bound)
