"""Pilot runs, which aim a sampler at the years that matter."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from pertq.methods.simulation.copula_years import BEYOND, SHIFTS, Aim, Sampler, Years
from pertq.numerics.arrays import Array, Floats, Indices

# These shares of the years are not tuned. The plain ones bound every weight by 1 / _PLAIN.
_PLAIN, _BROAD = 0.04, 0.1
_PILOTS, _YEARS, _UPDATES = 3, 2048, 6
_MOST_TILTS, _ELITE = 12, 300  # steps, and the fewest years that one goes by
_SELDOM, _NEVER = 100, 20_000  # the weight of such a year, in times the tail that it is part of
_FIRST_ERROR = 0.015  # relative; the most that the seldom years may leave in a first stage
_NOTICEABLE = 1e-3  # a share of a tail


class Ranked(NamedTuple):
    """Weighted totals, from the far end of one side inward."""

    order: Indices
    totals: Floats
    tails: Floats  # the weight up to each, and with it

    @classmethod
    def of(cls, totals: Floats, weights: Floats, side: int) -> "Ranked":
        order = np.argsort(-side * totals)
        return cls(order, totals[order], np.cumsum(weights[order]))

    def rank(self, tail: Array) -> Array:
        return np.searchsorted(self.tails, tail).clip(max=len(self.tails) - 1)

    def at(self, tail: Array) -> Array:
        return self.totals[self.rank(tail)]

    def beyond(self, x: Array, side: int) -> Array:
        """The weight above x or, on the lower side, at most x."""
        count = np.searchsorted(-side * self.totals, -side * x, "left" if side > 0 else "right")
        return np.append(0.0, self.tails)[count]


def pilot(sampler: Sampler, number: int = _PILOTS) -> Years:
    """A small sample, whose weights add up to about 1. The last one is twice as large."""
    size = _YEARS * (1 + (number == _PILOTS))
    years = Years.together(sampler.years(SHIFTS + number, 0, size))
    return years._replace(weights=years.weights / size)


def plain(sampler: Sampler) -> list[Years]:
    """All years start from one cell. Then the totals are smooth in the lattice's points."""
    sampler.take(Aim(np.pad([[1.0]], ((0, sampler.cells - 1), (0, len(BEYOND) - 1)))))
    return [pilot(sampler)]


def for_mean(sampler: Sampler, integrand: Callable[[Years], Array]) -> list[Years]:
    """Choose the shares that make this integrand's variance least. The last pilot has them."""
    pilots = [pilot(sampler, 0)]
    while len(pilots) <= _PILOTS:
        # All pilots so far, or a way to a large total that the last one missed would be forgotten.
        years = Years.together(pilots)
        years = years._replace(weights=years.weights / len(pilots))
        values = abs(integrand(years) * 1.0)
        if (hits := np.flatnonzero(values)).size:
            squares = (values[hits] / values.max()) ** 2 * years.weights[hits]
            _improve(sampler, sampler.bands(years.odds[:, hits]), squares)
        pilots.append(pilot(sampler, len(pilots)))
    return pilots


def _improve(sampler: Sampler, bands: Array, squares: Array) -> None:
    """Each share grows with the root of what more of it would take off the variance."""
    free, fixed = sampler.aim.shares, _BROAD * sampler.broad
    fixed[:, 0] += _PLAIN / sampler.cells
    for _ in range(_UPDATES):
        terms = np.tile(squares / sampler.density(bands) ** 2, sampler.cells)
        in_band = np.bincount(bands.ravel(), terms, free.size).reshape(free.shape)
        free = free * np.sqrt(np.cumsum(in_band[:, ::-1], axis=1)[:, ::-1] / BEYOND)
        free *= (1 - _PLAIN - _BROAD) / free.sum()
        sampler.take(Aim(free + fixed))


def for_tails(sampler: Sampler, tails: Floats, may_tilt: bool) -> list[Years]:
    """For the sum of the relative variances of these tails, on the sampler's side."""
    side = sampler.side

    def integrand(years: Years) -> Array:
        beyond = _beyond(years, Ranked.of(years.totals, years.weights, side).at(tails), side)
        # Where many years share a total, the tail that reaches it is likelier than was asked.
        return np.sqrt(beyond @ np.maximum(years.weights @ beyond, tails) ** -2.0)

    pilots, aim = for_mean(sampler, integrand), sampler.aim
    if not may_tilt:
        return pilots
    if side > 0:
        return [*pilots, *_with_blind_spot(sampler, pilots[-1], tails)]
    _tilt(sampler, aim._replace(split=np.inf), tails[len(tails) // 2])
    tilted = pilot(sampler)
    marks = np.maximum(*(Ranked.of(*own[2:], side).at(tails) for own in (pilots[-1], tilted)))
    if _worth(tilted, marks) > _worth(pilots[-1], marks):
        return [tilted]
    sampler.take(aim)
    return pilots


def _with_blind_spot(sampler: Sampler, seen: Years, tails: Floats) -> list[Years]:
    """Look for large totals that years from one cell seldom or never have.

    The first kind calls for more years, and the second for tilted ones, whose pilot is returned.
    """
    aim, middle = sampler.aim, tails[len(tails) // 2]
    found = _tilt(sampler, aim, middle / 10)
    marks = Ranked.of(seen.totals, seen.weights, 1).at(tails)
    density, split = sampler.density(sampler.bands(found.odds)), 1 / (_NEVER * middle)
    shares = found.weights[:, None] * (found.totals[:, None] > marks) / tails
    seldom = (density >= split) & (density < 1 / (_SELDOM * middle))
    variance = (seldom / density @ shares / tails).max()
    aim = aim._replace(least=float(variance / _FIRST_ERROR**2))
    if ((density < split) @ shares).max() < _NOTICEABLE:
        sampler.take(aim)
        return []
    sampler.take(aim._replace(tilt=sampler.aim.tilt, split=split, edge=marks[0]))
    return [pilot(sampler)]


def _beyond(years: Years, marks: Floats, side: int) -> Array:
    return side * years.totals[:, None] >= side * marks


def _worth(years: Years, marks: Floats) -> float:
    """The effective number of years below a mark, where it is least."""
    below = _beyond(years, marks, -1)
    return float(np.nan_to_num((years.weights @ below) ** 2 / (years.weights**2 @ below)).min())


def _tilt(sampler: Sampler, aim: Aim, chance: float) -> Years:
    """Tilt step by step to the tail of this chance, and return some of the years.

    Each step moves to the mean scores of the furthest years: the cross-entropy method.
    """
    tilt, arrived, side = np.zeros(sampler.cells + 2), 0, sampler.side
    for number in range(_PILOTS + 1, _PILOTS + _MOST_TILTS):
        sampler.take(aim._replace(tilt=tilt))
        cube = np.hstack(list(sampler.cubes(SHIFTS + number, 0, _YEARS)))
        years = sampler.tilted(cube, sampler.random(SHIFTS + number, 0))
        years = years._replace(weights=years.weights / _YEARS)
        # Among equal totals, such as those without a loss, higher levels are nearer to the next.
        # Any one large loss is seen without a tilt, so it is the rest of a total that counts.
        furthest = years.losses.max(axis=0) - years.totals if side > 0 else years.totals
        order = np.lexsort((-side * years.odds.sum(axis=0), furthest))
        rank = int(np.searchsorted(years.weights[order].cumsum(), chance))
        if (arrived := arrived + (rank >= _ELITE)) > 2:
            break
        elite = order[: max(rank, _ELITE)]
        weights = years.weights[elite]
        weights = np.minimum(weights, np.sort(weights)[-_ELITE // 20])  # no few years decide
        weights /= weights.sum()
        tilt = tilt + special.ndtri(cube[:, elite]) * sampler.widths @ np.nan_to_num(weights)
        tilt *= abs(tilt) > 2 * np.sqrt(weights @ weights)  # the others may be noise
    return years
