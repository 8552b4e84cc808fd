"""Weighted years from a copula, most of them in the tail that a question is about.

A year starts from one cell, whose level is drawn above a threshold; the copula gives the others.
Against the copula itself, such years have the density sum_i g_i(u_i), where g_i is the density with
which cell i starts a year at the level u_i. So a year's weight needs no density of the copula, and
a singular matrix or an atom is no special case (Arbenz, Cambou and Hofert 2014).

Those years seldom have several cells far out at once, as a small total needs, and a large one of
rare cells. So there are tilted years too: plain ones, whose uniform numbers have had their normal
scores shifted. They have one direction only, so they take just what the first kind cannot see.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from pertq.distributions.copula import Copula
from pertq.methods.simulation.margins import Margins
from pertq.numerics.arrays import Array, in_order

_BAND = 0.5  # between thresholds, in log-odds
_THRESHOLDS = np.concatenate([[-np.inf], np.arange(0, 24, _BAND)])
BEYOND = special.expit(-_THRESHOLDS)  # the chance of passing each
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
    # Tilted years stand for those above `edge` that the first kind has less than this density for.
    split: float = 0.0  # at 0 no year is tilted, and at infinity every one
    edge: float = -np.inf
    least: float = 0.0  # years, before their spread can be trusted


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
        self.widths = np.append([_WIDER, _WIDER], np.ones(cells))[:, None]
        useful = np.tile(math.log(4 * cells / rare) > _THRESHOLDS, (cells, 1))
        self.broad = useful / useful.sum()
        self.take(Aim(self.broad))

    def _points(self, mirrored: Array) -> Array:
        """Points of a lattice sequence, by their numbers with the bits in reverse order.

        The first 2^k of them are a lattice, for every k.
        """
        return self._generator * np.uint64(mirrored) % 2**_BITS / 2**_BITS

    def take(self, aim: Aim) -> None:
        self.aim = aim
        self._density = np.cumsum(aim.shares / BEYOND, axis=1)
        masses = self._density * -np.diff(BEYOND, append=0)
        self._cumulative = np.concatenate([[0], np.cumsum(masses)])

    def bands(self, odds: Array) -> Array:
        place = odds * (self.side / _BAND)
        bands = place.clip(-1, len(_THRESHOLDS) - 2, out=place)
        bands += self._rows + 1
        return bands.astype(np.intp)

    def density(self, bands: Array) -> Array:
        return self._density.take(bands).sum(axis=0)

    def years(self, shift: int, start: int, end: int) -> Iterator[Years]:
        """In blocks, from these points of the lattice sequence under one of its random shifts.

        Years from different shifts are independent. They depend on nothing but the arguments.
        """
        random = self.random(shift, start)
        for cube in self.cubes(shift, start, end):
            if self.aim.split < np.inf:
                yield self._from_one_cell(cube, random)
            if self.aim.split:
                years = self.tilted(cube, random)
                own = self._is_left(self.density(self.bands(years.odds)), years.totals)
                yield years._replace(weights=years.weights * own)

    def _is_left(self, density: Array, totals: Array) -> Array:
        return (density < self.aim.split) & (totals > self.aim.edge)

    def years_a_point(self) -> int:
        return 1 + (0 < self.aim.split < np.inf)

    def random(self, shift: int, start: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, shift, start + 1])

    def cubes(self, shift: int, start: int, end: int) -> Iterator[Array]:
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

    def _from_one_cell(self, cube: Array, random: np.random.Generator) -> Years:
        place = cube[0] * self._cumulative[-1]
        chosen = in_order(self._cumulative.searchsorted, place).clip(1) - 1
        given, band = np.divmod(chosen, len(_THRESHOLDS))
        tail = BEYOND[band] - (place - self._cumulative[chosen]) / self._density.take(chosen)
        odds, losses = self._given(given, 1 - tail if self.side > 0 else tail, cube, random)
        density, totals = self.density(self.bands(odds)), losses.sum(axis=0)
        return Years(odds, losses, totals, ~self._is_left(density, totals) / density)

    def tilted(self, cube: Array, random: np.random.Generator) -> Years:
        tilt, cube = self.aim.tilt, cube.copy()
        rows = np.union1d([0, 1], np.flatnonzero(tilt))
        plain = special.ndtri(cube[rows])
        scores = plain * self.widths[rows] + tilt[rows, None]
        weights = _WIDER**2 * np.exp((plain * plain - scores * scores).sum(axis=0) / 2)
        cube[rows] = special.ndtr(scores).clip(1e-16, 1 - 1e-16)
        odds, losses = self._given(np.zeros(len(weights), np.intp), cube[0], cube, random)
        return Years(odds, losses, losses.sum(axis=0), weights)

    def _given(
        self, given: Array, level: Array, cube: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Every cell's log-odds and loss, in years when these cells are at these levels."""
        levels = self.copula.levels(level.clip(1e-16, 1 - 1e-16), given, cube[2:], cube[1], random)
        odds = 1 - levels
        np.log(np.divide(levels, odds, out=odds), out=odds)
        return odds, self.margins.losses(odds)
