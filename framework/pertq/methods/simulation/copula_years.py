"""Weighted years from a copula, most of them in the tail that a question is about.

A year starts from one cell, whose level is drawn above a threshold; the copula gives the others.
Against the copula itself, such years have the density sum_i g_i(u_i), where g_i is the density with
which cell i starts a year at the level u_i. So a year's weight needs no density of the copula, and
a singular matrix or an atom is no special case (Arbenz, Cambou and Hofert 2014).

A small total mostly needs all cells to be low at once. There it serves better to tilt the uniform
numbers that a plain year is made from, by a shift of their normal scores.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from pertq.distributions.copula import Copula
from pertq.methods.simulation.margins import Margins
from pertq.numerics.arrays import Array, in_order

_BAND = 0.5  # between thresholds, in log-odds
_THRESHOLDS = np.concatenate([[-np.inf], np.arange(0, 24, _BAND)])
_BEYOND = special.expit(-_THRESHOLDS)  # the chance of passing each
# These shares of the years are not tuned. The plain ones bound every weight by 1 / _PLAIN.
_PLAIN, _BROAD = 0.04, 0.1
_PILOTS, _PILOT_YEARS, _UPDATES = 3, 2048, 6
_MOST_TILTS, _ELITE = 12, 300  # steps, and the fewest years that one goes by
_WIDER = 1.3  # the spread of the first two scores, either of which can take all cells down
SHIFTS, FIRST_POINTS = 32, 1024  # a sample starts with so many points under each shift

_KOROBOV = 17797  # its powers generate a lattice that is good at every power of two
_BITS = 32
_BLOCK = 2**15  # numbers at a time, which stay in the processor's cache


class Years(NamedTuple):
    odds: Array  # the log-odds of each cell's level
    losses: Array  # of each cell
    totals: Array
    weights: Array

    @classmethod
    def together(cls, blocks: Iterable["Years"]) -> "Years":
        return cls(*(np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)))


@cache
def _mirrored(count: int) -> Array:
    bits = np.arange(_BITS)[:, None]
    return ((np.arange(count) >> bits & 1) << (_BITS - 1 - bits)).sum(axis=0)


class Aim(NamedTuple):
    """Where a sampler's years go."""

    shares: Array  # how many start from each cell, beyond each threshold
    tilt: Array = None  # the mean normal score of each uniform number


class Sampler:
    """`side` is 1 to favour large totals and -1 for small ones, down to about the chance `rare`."""

    def __init__(self, copula: Copula, margins: Margins, side: int, rare: float, seed: int) -> None:
        self.copula, self.margins, self.side = copula, margins, side
        self._seed, self.cells = seed, len(margins.starts)
        cells = self.cells
        self.block = max(_BLOCK >> math.ceil(math.log2(cells)), 128)
        self._generator = np.array(
            [[pow(_KOROBOV, j, 2**_BITS)] for j in range(cells + 2)], np.uint64
        )
        self._lattice = self._points(_mirrored(self.block))
        self._rows = np.arange(cells)[:, None] * len(_THRESHOLDS)
        self._widths = np.append([_WIDER, _WIDER], np.ones(cells))[:, None]
        useful = np.tile(math.log(4 * cells / rare) > _THRESHOLDS, (cells, 1))
        self._broad = useful / useful.sum()
        self.take(Aim(self._broad))

    def _points(self, mirrored: Array) -> Array:
        """Points of a lattice sequence, by their numbers with the bits in reverse order.

        The first 2^k of them are a lattice, for every k.
        """
        return self._generator * np.uint64(mirrored) % 2**_BITS / 2**_BITS

    def take(self, aim: Aim) -> None:
        self.aim = aim
        self._density = np.cumsum(aim.shares / _BEYOND, axis=1)
        masses = self._density * -np.diff(_BEYOND, append=0)
        self._cumulative = np.concatenate([[0], np.cumsum(masses)])

    def _bands(self, odds: Array) -> Array:
        place = odds * (self.side / _BAND)
        bands = place.clip(-1, len(_THRESHOLDS) - 2, out=place)
        bands += self._rows + 1
        return bands.astype(np.intp)

    def years(self, shift: int, start: int, end: int) -> Iterator[Years]:
        """In blocks, from these points of the lattice sequence under one of its random shifts.

        Years from different shifts are independent. They depend on nothing but the arguments.
        """
        random = np.random.default_rng([self._seed, shift, start + 1])
        return (self._from_cube(cube, random) for cube in self._cubes(shift, start, end))

    def _cubes(self, shift: int, start: int, end: int) -> Iterator[Array]:
        moved = np.random.default_rng([self._seed, shift]).random((self.cells + 2, 1))
        while start < end:
            # A block that starts at a multiple of its size is the first one, moved.
            size = min(self.block, start & -start or self.block, end - start)
            mirrored = int(f"{start:0{_BITS}b}"[::-1], 2)
            cube = self._lattice[:, :size] + (moved + self._points(mirrored)) % 1
            start += size
            # Folding makes the integrand periodic, which suits a lattice.
            cube *= 2
            for centre in (2, 1):
                cube -= centre
                np.abs(cube, out=cube)
            yield cube.clip(1e-16, 1 - 1e-16, out=cube)

    def _from_cube(self, cube: Array, random: np.random.Generator) -> Years:
        ratios: Array = 1.0
        if (tilt := self.aim.tilt) is not None:
            rows = np.union1d([0, 1], np.flatnonzero(tilt))
            plain = special.ndtri(cube[rows])
            scores = plain * self._widths[rows] + tilt[rows, None]
            ratios = _WIDER**2 * np.exp((plain * plain - scores * scores).sum(axis=0) / 2)
            cube[rows] = special.ndtr(scores).clip(1e-16, 1 - 1e-16)
        place = cube[0] * self._cumulative[-1]
        chosen = in_order(self._cumulative.searchsorted, place).clip(1) - 1
        given, band = np.divmod(chosen, len(_THRESHOLDS))
        tail = _BEYOND[band] - (place - self._cumulative[chosen]) / self._density.take(chosen)
        level = (1 - tail if self.side > 0 else tail).clip(1e-16, 1 - 1e-16)
        levels = self.copula.levels(level, given, cube[2:], cube[1], random)
        odds = 1 - levels
        np.log(np.divide(levels, odds, out=odds), out=odds)
        losses = self.margins.losses(odds)
        weights = ratios / self._density.take(self._bands(odds)).sum(axis=0)
        return Years(odds, losses, losses.sum(axis=0), weights)

    def _pilot(self, number: int) -> Years:
        """A small sample, whose weights add up to about 1. The last is twice as large."""
        size = _PILOT_YEARS * (1 + (number == _PILOTS))
        years = Years.together(self.years(SHIFTS + number, 0, size))
        return years._replace(weights=years.weights / size)

    def _plain(self) -> Array:
        return np.pad([[1.0]], ((0, self.cells - 1), (0, len(_THRESHOLDS) - 1)))

    def untuned(self) -> list[Years]:
        """Plain years, all from one cell. Then the totals are smooth in the lattice's points."""
        self.take(Aim(self._plain()))
        return [self._pilot(_PILOTS)]

    def tilted(self, chance: float) -> list[Years]:
        """Plain years, tilted step by step towards totals that are this rarely undercut.

        Each step moves to the mean scores of the lowest years: the cross-entropy method.
        """
        tilt, arrived = np.zeros(self.cells + 2), 0
        self.take(Aim(self._plain(), tilt))
        for number in range(_PILOTS + 1, _PILOTS + _MOST_TILTS):
            years = self._pilot(number)
            order = np.argsort(years.totals)
            rank = int(np.searchsorted(years.weights[order].cumsum(), chance))
            arrived += rank >= _ELITE
            mark = years.totals[order[min(max(rank, _ELITE), _PILOT_YEARS - 1)]]
            weights = years.weights * (years.totals <= mark)
            weights = np.minimum(weights, np.sort(weights)[-_ELITE // 20])  # no few years decide
            weights /= weights.sum()
            cube = np.hstack(list(self._cubes(SHIFTS + number, 0, _PILOT_YEARS)))
            tilt = tilt + special.ndtri(cube) * self._widths @ weights
            tilt *= abs(tilt) > 2 * np.sqrt(weights @ weights)  # the others may be noise
            self.take(self.aim._replace(tilt=tilt))
            if arrived > 1:
                break
        return [self._pilot(_PILOTS)]

    def tune(self, integrand: Callable[[Years], Array]) -> list[Years]:
        """Choose the shares that make this integrand's variance least. The last pilot has them."""
        pilots = [self._pilot(0)]
        while len(pilots) <= _PILOTS:
            years = pilots[-1]
            values = abs(integrand(years) * 1.0)
            if (hits := np.flatnonzero(values)).size:
                squares = (values[hits] / values.max()) ** 2 * years.weights[hits]
                self._improve(self._bands(years.odds[:, hits]), squares)
            pilots.append(self._pilot(len(pilots)))
        return pilots

    def _improve(self, bands: Array, squares: Array) -> None:
        """Each share grows with the root of what more of it would take off the variance."""
        fixed = _BROAD * self._broad
        fixed[:, 0] += _PLAIN / self.cells
        free = self.aim.shares
        for _ in range(_UPDATES):
            terms = np.tile(squares / self._density.take(bands).sum(axis=0) ** 2, self.cells)
            in_band = np.bincount(bands.ravel(), terms, free.size).reshape(free.shape)
            free = free * np.sqrt(np.cumsum(in_band[:, ::-1], axis=1)[:, ::-1] / _BEYOND)
            free *= (1 - _PLAIN - _BROAD) / free.sum()
            self.take(Aim(free + fixed))
