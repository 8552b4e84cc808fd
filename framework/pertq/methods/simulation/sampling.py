"""Random years of one cell, for any plugin: both the count and the loss come from tables."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods.cells import Cells
from pertq.methods.lattice.counts import MAX_COUNT, count_masses
from pertq.numerics.arrays import Array, Floats

CHUNK = 2**15  # losses drawn at a time, which keeps them in cache
_REACH, _INTERVALS = 16.0, 8192
_TABLE_TOLERANCE = 2e-6


class _Losses:
    """The inverse survival function, with log x piecewise linear in the log-odds of the tail.

    A numerical inverse takes thousands of times longer. It still serves the ends of the table,
    and each interval whose midpoint shows the line to be off, as at a jump or a kink.
    """

    def __init__(self, sev: SeverityKernel) -> None:
        self._sev = sev
        points = sev.isf(expit(np.linspace(-_REACH, _REACH, 2 * _INTERVALS + 1)))
        left, middle, right = points[:-1:2], points[1::2], points[2::2]
        slopes = np.where(left == right, 0.0, np.log(right / left))
        straight = abs(left * np.exp(slopes / 2) - middle) <= _TABLE_TOLERANCE * middle
        if sev.composition().tables:  # between two values of a table there is no loss
            straight &= left == right
        self._starts = np.pad(np.where(straight, left, np.nan), 1, constant_values=np.nan)
        self._slopes = np.pad(slopes, 1)

    def __call__(self, tails: Floats) -> Array:
        position = np.log(tails / (1 - tails))
        position *= _INTERVALS / (2 * _REACH)
        position += _INTERVALS / 2 + 1
        interval = position.clip(0, _INTERVALS + 1, out=position).astype(np.intp)
        position -= interval
        position *= self._slopes.take(interval)
        losses = np.exp(position, out=position)
        losses *= self._starts.take(interval)
        missing = np.flatnonzero(np.isnan(losses))
        if missing.size:
            losses[missing] = self._sev.isf(tails[missing])
        return losses


class Years(NamedTuple):
    totals: Floats
    rarest: Floats  # the tail probability drawn for the largest loss; 1 without a loss


class Sampler:
    def __init__(self, sev: SeverityKernel, freq: FrequencyKernel) -> None:
        self.losses = _Losses(sev)
        self._freq = freq

    @cached_property
    def _masses(self) -> Floats:
        return count_masses(self._freq)

    def counts(self, random: np.random.Generator, size: int, companions: bool) -> Array:
        """Draws of N or, with `companions`, of how many other losses come with a given one."""
        masses = self._masses
        if companions:
            masses = (masses * np.arange(len(masses)))[1:]
        return random.choice(len(masses), size, p=masses / masses.sum())

    def years(self, random: np.random.Generator, size: int, companions: bool = False) -> Years:
        return self.with_counts(random, self.counts(random, size, companions))

    def with_counts(self, random: np.random.Generator, counts: Array) -> Years:
        totals, rarest = np.zeros(len(counts)), np.ones(len(counts))
        busy = np.flatnonzero(counts)
        ends = counts[busy].cumsum()
        starts = ends - counts[busy]
        pieces = np.flatnonzero(np.diff(starts // CHUNK, prepend=-1, append=-1))
        for first, last in pairwise(pieces):
            tails = random.random(ends[last - 1] - starts[first])
            rows, offsets = busy[first:last], starts[first:last] - starts[first]
            totals[rows] = np.add.reduceat(self.losses(tails), offsets)
            rarest[rows] = np.minimum.reduceat(tails, offsets)
        return Years(totals, rarest)


def contagious_counts(cells: Cells, size: int, random: np.random.Generator) -> list[Array] | None:
    """Each cell's counts in the same random years, unless they are too many to draw singly."""

    def factor(variance: float) -> Array:
        return random.gamma(1 / variance, variance, size) if variance > 1e-30 else np.ones(size)

    rates: dict[int, Array] = {}
    for variance, places in cells.contagion:
        shared = factor(variance)
        for i in places:
            mean, own = cells.each[i].freq.panjer_class() or (0.0, 0.0)
            rates[i] = mean * shared * factor(own)
    if any(r.max() > MAX_COUNT / 8 or r.sum() > max(1e7, 1000 * size) for r in rates.values()):
        return None
    if any(_too_many(c.freq, size) for i, c in enumerate(cells.each) if i not in rates):
        return None
    return [
        random.poisson(rates[i]) if i in rates else Sampler(sev, freq).counts(random, size, False)
        for i, (sev, freq, _) in enumerate(cells.each)
    ]


def _too_many(freq: FrequencyKernel, size: int) -> bool:
    return not freq.mean() + 10 * freq.variance() ** 0.5 < MAX_COUNT / 8 or (
        freq.mean() > 1000 and size * freq.mean() > 1e7
    )


def totals(
    sev: SeverityKernel, freq: FrequencyKernel, size: int, random: np.random.Generator
) -> Floats | None:
    """Random years, unless they have too many losses to draw one by one."""
    return None if _too_many(freq, size) else Sampler(sev, freq).years(random, size).totals
