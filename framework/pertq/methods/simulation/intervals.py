"""A sample that grows until its answers have narrow enough 95% intervals.

Independent shifts of one lattice give independent estimates, whose spread is the interval. The
sample grows in fixed stages, and each answer is read from the first stage that serves it. So it is
the same whatever was asked before.
"""

import math
from collections.abc import Callable, Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pertq.methods import trace
from pertq.methods.memory import Memory
from pertq.methods.outcome import Outcome
from pertq.methods.simulation.copula_years import FIRST_POINTS, SHIFTS, Sampler, Years
from pertq.numerics.arrays import TINY, Array, Indices, quietly
from pertq.numerics.threads import map_on_cores

METHOD = "copula simulation (95% interval)"
FIRST_YEARS = SHIFTS * FIRST_POINTS
MOST_NUMBERS = 2**27  # years times cells: about ten seconds

# Student's 97.5% point is 2.04. But a run tends to stop when its spread is small by chance.
_STUDENT = 2.2
_FEWEST_CELLS = 8  # a year costs as much as this many cells at least
_FOR_THREADS = 2**15  # numbers under each shift, from which on threads pay
_AT_ONCE = 8  # shifts, between two reports of progress
_LEAST_LEFT = 0.4  # of the aim, beside the tables' errors; below this, finer tables are cheaper

Sums = tuple[Array, ...]  # each with a row for each shift


class Effort(NamedTuple):
    samples: int | None  # a number of years, in place of the aim
    report: Callable[[float], None]
    share: float = 1.0  # of the most years


class Verdict(NamedTuple):
    """Each has a first axis for the rows that were asked about."""

    value: Array
    noise: Array
    bias: Array  # from the tables of the cells, which more years do not lessen
    allowed: Array


def noise(estimates: Array) -> Array:
    """Half the 95% interval of the mean over the shifts."""
    unit = np.maximum(abs(estimates).max(axis=0), TINY)  # or squares may overflow
    return _STUDENT * unit * (estimates / unit).std(axis=0, ddof=1) / math.sqrt(SHIFTS)


def most_years(cells: int) -> int:
    return max(MOST_NUMBERS // max(cells, _FEWEST_CELLS), 4 * FIRST_YEARS)


class Run(NamedTuple):
    """Only what is `summed` over the years is kept of them."""

    sampler: Sampler
    summed: Callable[[Iterator[Years]], Sums]
    memory: Memory
    key: Hashable

    def _means(self, before: Sums, start: int, end: int, report: Callable[[float], None]) -> Sums:
        @quietly
        def work(shift: int) -> Sums:
            return self.summed(self.sampler.years(shift, start, end))

        found: list[Sums] = []
        threaded = (end - start) * self.sampler.cells >= _FOR_THREADS
        for first in range(0, SHIFTS, _AT_ONCE):
            found += map_on_cores(work, range(first, first + _AT_ONCE), threaded)
            report(start + (end - start) * len(found) / SHIFTS)
        means = tuple(np.array(rows) / end for rows in zip(*found, strict=True))
        for new, old in zip(means, before, strict=False):
            new += old * (start / end)
        return means

    def settled(
        self,
        judge: Callable[[Sums, Indices], Verdict],
        count: int,
        effort: Effort,
        subject: str,
        finer: Callable[[Indices], Outcome] | None = None,
    ) -> Outcome:
        """So many answers. `finer` takes those for which the cells' tables are too rough."""
        most, rows = (
            effort.share * most_years(self.sampler.cells) / SHIFTS / self.sampler.years_a_point(),
            np.arange(count),
        )
        start, end = 0, math.ceil(effort.samples / SHIFTS) if effort.samples else FIRST_POINTS
        means: Sums = ()
        problems: dict[int, str] = {}
        expected, values, errors = float(end), np.empty(0), np.empty(count)
        # A simulated cell's errors are independent of this run's, so their squares add.
        power = 2 if self.sampler.margins.simulated else 1
        while len(rows):
            report = partial(_share, effort.report, expected)
            grown = partial(self._means, means, start, end, report)
            means = self.memory.recall((self.key, start, end), grown)
            value, noise, bias, allowed = judge(means, rows)
            values = values if start else np.empty((count, *value.shape[1:]))
            error = np.hypot(noise, bias) if power == 2 else noise + bias
            values[rows], errors[rows] = value, error
            trace.note(
                f"{subject} from {SHIFTS * end * self.sampler.years_a_point():,} weighted years"
            )
            trace.note("  ± {:.2g} from their spread, ± {:.2g} from the cells' tables", noise, bias)
            if effort.samples:
                break
            left = np.nan_to_num((1 - (bias / allowed) ** power).clip(0) ** (1 / power), nan=1.0)
            if len(rough := rows[(left < _LEAST_LEFT) & (bias > 0.2 * noise)]) and finer:
                values[rough], errors[rough], _, notes = finer(rough)
                problems |= {int(rough[row]): note for row, note in notes.items()}
            over = noise / np.maximum(allowed * np.where(left > 0.1, left, 1), TINY)
            trusted = SHIFTS * end >= self.sampler.aim.least or 2 * end > most
            met = (error <= allowed) & trusted | (np.isin(rows, rough) & bool(finer))
            following = end + 2 ** (end.bit_length() - 2) if end > FIRST_POINTS else 2 * end
            # Not even the most years would do if the error fell as fast as they grow.
            hopeless = (16 * end >= most) & (over * end > most) | (following > most)
            hopeless |= (over <= 1) & (left <= 0.1) & trusted
            for i in np.flatnonzero(hopeless & ~met):
                problems[int(rows[i])] = missed(subject, error[i], allowed[i], bias[i] > noise[i])
            rows, over = rows[~(met | hopeless)], over[~(met | hopeless)]
            expected = min(max(end * over.max(initial=0) ** 2, following), most)
            start, end = end, following
        return Outcome(values, errors, METHOD, problems)


def _share(report: Callable[[float], None], expected: float, points: float) -> None:
    report(points / expected)


def missed(subject: str, error: float, allowed: float, by_tables: bool) -> str:
    cause = "the cells' own tails are too uncertain" if by_tables else "it converges slowly"
    return (
        f"the {subject} under this copula is known only to ± {error:.2g} (95%), "
        f"where ± {allowed:.2g} was the aim: {cause}"
    )
