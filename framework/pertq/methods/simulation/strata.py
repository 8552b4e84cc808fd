"""One stratum of a copula's sample: the years that are aimed at one depth of a tail.

They are kept as a histogram of their totals, with each cell's part. That serves every question at
that depth, in memory that does not grow with the years.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pertq.methods.lattice.curve import merged
from pertq.methods.simulation import tuning
from pertq.methods.simulation.copula_years import Aim, Sampler, Years
from pertq.methods.simulation.intervals import Sums
from pertq.methods.simulation.margins import Depth
from pertq.methods.simulation.tuning import Ranked
from pertq.numerics.arrays import TINY, Array, Floats, Indices, in_order

SAME = 2e-12  # totals this close, relatively, are one atom

# Stratum k >= 0 serves the upper tails between two of these, and -k the lower ones.
_UPPER = np.array([0.7, 0.14, 0.03, 3.5e-3, 4e-4, 2e-5, 5e-7, 5e-9, 5e-11])
_LOWER = np.array([0.3, 0.01, 1e-4, 3e-7, 1e-9])
DEEPEST, LOWEST, FOR_MOMENTS = len(_UPPER) - 2, 1 - len(_LOWER), 5
_FIRST_TILTED = 3  # in likelier tails, years from one cell find the others' losses by themselves
_BEYOND = 1e3  # the cells' tables go on to chances this many times rarer than a stratum's
_EVEN_BINS, _RANKED_BINS, _COARSE_BINS = 2048, 1024, 128
_MOST_ATOMS, _COARSE_ATOMS = 2048, 256
_CLOSE = np.unique(np.round(1.15 ** np.arange(46))).astype(int) - 1  # in bins from an amount
_STAIRS = 0.95  # with this share of a pilot on atoms, every total is taken to be on one
_FAR = 2 ** np.arange(1 / 16, 12, 1 / 16)  # edges past the pilots' largest total


def stratum_of(tail: Array) -> Array:
    """For the level with this chance of being exceeded."""
    upper, lower = np.searchsorted(-_UPPER[1:-1], -tail), np.searchsorted(-_LOWER[:-1], tail - 1)
    return np.where(lower > 0, -lower, upper)


def span(number: int) -> tuple[int, Floats]:
    """A stratum's side, and its two tails on that side, the likelier first."""
    return (1, _UPPER[number:][:2]) if number >= 0 else (-1, _LOWER[-number - 1 :][:2])


def depth_of(number: int, fineness: int = 0) -> Depth:
    side, tails = span(number)
    likeliest, rarest = tails.tolist()
    if side < 0:
        return Depth(float(_LOWER[2 if number > -3 else -1]), 1e-3, fineness, (rarest, 0.5))
    above, focus = min(rarest, _UPPER[4]) / _BEYOND, (1 - 0.99 * likeliest, 1 - rarest / 2)
    return Depth(above=float(above), fineness=fineness, focus=focus)


class Plan(NamedTuple):
    """What the pilots settle. Bin k holds the totals up to edge k, and above the edge before."""

    aim: Aim
    edges: Floats
    on_atom: Array  # for each bin
    on_stairs: bool
    coarse: Indices  # for each bin, the wider one in which the cells' parts are kept
    rarest: float
    cap: float  # a cell's loss is summed only up to this, so that every sum has a variance
    totals: Floats  # of the last pilot
    weights: Floats
    errors: Floats  # that the cells' tables put into those totals
    capped_errors: Floats

    @classmethod
    def of(cls, sampler: Sampler, number: int) -> "Plan":
        side, (likeliest, rarest) = span(number)
        tails, may_tilt = np.geomspace(likeliest, rarest, 5), not 0 < number < _FIRST_TILTED
        pilots = tuning.for_tails(sampler, tails, may_tilt) if number else tuning.plain(sampler)
        last = pilots[-1]
        ranked, rising = Ranked.of(last.totals, last.weights, side), np.sort(last.totals)
        pooled = np.concatenate([pilot.totals for pilot in pilots])
        seen, counts = merged(pooled, np.ones(len(pooled)))
        on_stairs = bool(counts[(counts > 1) & (seen > 0)].sum() > _STAIRS * np.sum(pooled > 0))
        likely = np.argsort(-counts, kind="stable")
        atoms = seen[likely[counts[likely] > 1 - on_stairs][:_MOST_ATOMS]]
        low, high = np.sort(ranked.at(np.array([min(1.5 * likeliest, 0.95), rarest / 2])))
        cap = max(high if side > 0 else rising[-1], TINY)
        least = max(low, seen[seen > 0].min(initial=cap), TINY)

        def between(atoms: Floats, bins: int) -> Floats:
            ranks = rising[:: len(rising) // bins]
            return np.concatenate([[0], atoms * (1 - SAME), atoms * (1 + SAME), ranks * (1 + SAME)])

        even = np.geomspace(least, max(high, least), _EVEN_BINS) * (1 + SAME)
        wide = _tidied(between(atoms[:_COARSE_ATOMS], _COARSE_BINS))
        edges = _tidied(np.concatenate([between(atoms, _RANKED_BINS), even, seen[-1] * _FAR]))
        on_atom = np.append(np.diff(edges, prepend=0.0) <= 3 * SAME * edges, False)
        coarse = np.append(np.searchsorted(wide, edges * (1 - SAME / 2)), len(wide))
        errors = np.minimum(sampler.margins.errors(last.odds), np.maximum(last.losses, cap))
        capped = (errors * (last.losses - errors < cap)).clip(max=cap).sum(axis=0)
        found = last.totals, last.weights, errors.sum(axis=0), capped
        return cls(sampler.aim, edges, on_atom, on_stairs, coarse, rarest, float(cap), *found)

    def around(self, place: int) -> "Plan":
        """With coarse bins that are as fine as can be at this bin, and widen on either side."""
        starts = np.diff(self.coarse, prepend=-1) > 0
        starts[(place + np.append(-_CLOSE, 1 + _CLOSE)).clip(0, len(starts) - 1)] = True
        return self._replace(coarse=starts.cumsum() - 1)

    def summed(self, blocks: Iterator[Years]) -> Sums:
        """The weight in each bin, the capped total there, and each cell's in the coarse bins."""
        size, width = len(self.coarse), self.coarse[-1] + 1
        masses, totals = np.zeros((2, size))
        parts: Array = 0.0
        for years in blocks:
            bins = in_order(self.edges.searchsorted, years.totals)
            capped = np.minimum(years.losses, self.cap)
            capped *= years.weights
            masses += np.bincount(bins, years.weights, size)
            totals += np.bincount(bins, capped.sum(axis=0), size)
            places = self.coarse[bins] + width * np.arange(len(capped))[:, None]
            parts += np.bincount(places.ravel(), capped.ravel(), width * len(capped))
        return masses, totals, np.reshape(parts, (-1, width))


def _tidied(edges: Floats) -> Floats:
    """Rising, and without those that only rounding sets apart."""
    edges = np.sort(edges)
    return edges[np.unique(np.floor(np.log(edges) / (SAME / 4)), return_index=True)[1]]
