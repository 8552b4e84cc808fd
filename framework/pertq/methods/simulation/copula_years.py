"""Weighted years from a copula, most of them in the tail that a question is about.

A year starts from one cell, whose level is drawn above a threshold; the copula gives the others.
Against the copula itself, such years have the density sum_i g_i(u_i), where g_i is the density with
which cell i starts a year at the level u_i. So a year's weight needs no density of the copula, and
a singular matrix or an atom is no special case (Arbenz, Cambou and Hofert 2014).
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from pertq.distributions.copula import Copula
from pertq.methods.simulation.margins import Margins
from pertq.numerics.arrays import Array

_BAND = 0.5  # between thresholds, in log-odds
_THRESHOLDS = np.concatenate([[-np.inf], np.arange(0, 24, _BAND)])
_BEYOND = special.expit(-_THRESHOLDS)  # the chance of passing each
# These shares of the years are not tuned. The plain ones bound every weight by 1 / _PLAIN.
_PLAIN, _BROAD = 0.04, 0.1
_PILOTS, _UPDATES = 3, 8

_KOROBOV = 17797  # its powers generate a lattice that is good at every power of two
_BITS = 32
_BLOCK = 2**14  # numbers at a time, which stay in the processor's cache


class Years(NamedTuple):
    odds: Array  # the log-odds of each cell's level
    losses: Array  # of each cell
    totals: Array
    weights: Array


class Sampler:
    """`side` is 1 to favour large totals and -1 for small ones, down to about the chance `rare`."""

    def __init__(self, copula: Copula, margins: Margins, side: int, rare: float, seed: int) -> None:
        self.copula, self.margins, self.side = copula, margins, side
        self.random = np.random.default_rng(seed)
        self.cells = cells = len(margins.each)
        self.block = max(_BLOCK >> math.ceil(math.log2(cells)), 256)
        self._generator = np.array(
            [[pow(_KOROBOV, j, 2**_BITS)] for j in range(cells + 2)], np.uint64
        )
        self._lattice = self._points(np.arange(self.block))
        self._rows = np.arange(cells)[:, None] * len(_THRESHOLDS)
        useful = np.tile(math.log(4 * cells / rare) > _THRESHOLDS, (cells, 1))
        self._broad = useful / useful.sum()
        self._aim(self._broad)

    def _points(self, numbers: Array) -> Array:
        """Points of a lattice sequence: the first 2^k of them are a lattice, for every k."""
        bits = np.arange(_BITS)[:, None]
        mirrored = ((numbers >> bits & 1) << (_BITS - 1 - bits)).sum(axis=0).astype(np.uint64)
        return self._generator * mirrored % 2**_BITS / 2**_BITS

    def _aim(self, shares: Array) -> None:
        """`shares` say how many of the years start from each cell, beyond each threshold."""
        self._shares = shares
        self._density = np.cumsum(shares / _BEYOND, axis=1)
        masses = self._density * -np.diff(_BEYOND, append=0)
        self._cumulative = np.concatenate([[0], np.cumsum(masses)])

    def _bands(self, odds: Array) -> Array:
        bands = (odds * (self.side / _BAND) + 1).clip(0, len(_THRESHOLDS) - 1)
        return bands.astype(np.intp) + self._rows

    def shift(self) -> Array:
        """A random shift of the lattice. Estimates from different shifts are independent."""
        return self.random.random((self.cells + 2, 1))

    def years(self, shift: Array, start: int, end: int) -> Iterator[Years]:
        """In blocks, from these points of the shifted lattice sequence."""
        for first in range(start, end, self.block):
            cube = self._lattice[:, : end - first] + (shift + self._points(np.array([first]))) % 1
            # Folding makes the integrand periodic, which suits a lattice.
            cube = abs(abs(2 * cube - 2) - 1).clip(1e-16, 1 - 1e-16)
            yield self._from_cube(cube)

    def _from_cube(self, cube: Array) -> Years:
        place = cube[0] * self._cumulative[-1]
        chosen = np.searchsorted(self._cumulative, place).clip(1) - 1
        given, band = np.divmod(chosen, len(_THRESHOLDS))
        tail = _BEYOND[band] - (place - self._cumulative[chosen]) / self._density.take(chosen)
        level = (1 - tail if self.side > 0 else tail).clip(1e-16, 1 - 1e-16)
        levels = self.copula.levels(level, given, cube[2:], cube[1], self.random)
        odds = np.log(levels / (1 - levels))
        losses = self.margins.losses(odds)
        weights = 1 / self._density.take(self._bands(odds)).sum(axis=0)
        return Years(odds, losses, losses.sum(axis=0), weights)

    def pilot(self) -> Years:
        """A small sample, whose weights add up to about 1."""
        size = 4096 if self.cells <= 32 else 8192
        blocks = zip(*self.years(self.shift(), 0, size), strict=True)
        years = Years(*(np.concatenate(parts, axis=-1) for parts in blocks))
        return years._replace(weights=years.weights / size)

    def tune(self, integrand: Callable[[Years], Array]) -> Years:
        """Choose the shares that make this integrand's variance least; return a last pilot."""
        for _ in range(_PILOTS):
            years = self.pilot()
            values = abs(integrand(years) * 1.0)
            if (hits := np.flatnonzero(values)).size:
                squares = (values[hits] / values.max()) ** 2 * years.weights[hits]
                self._improve(self._bands(years.odds[:, hits]), squares)
        return self.pilot()

    def _improve(self, bands: Array, squares: Array) -> None:
        """Each share grows with the root of what more of it would take off the variance."""
        fixed = _BROAD * self._broad
        fixed[:, 0] += _PLAIN / self.cells
        free = self._shares
        for _ in range(_UPDATES):
            terms = np.tile(squares / self._density.take(bands).sum(axis=0) ** 2, self.cells)
            in_band = np.bincount(bands.ravel(), terms, free.size).reshape(free.shape)
            free = free * np.sqrt(np.cumsum(in_band[:, ::-1], axis=1)[:, ::-1] / _BEYOND)
            free *= (1 - _PLAIN - _BROAD) / free.sum()
            self._aim(free + fixed)
