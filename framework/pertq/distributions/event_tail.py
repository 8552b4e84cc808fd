"""The tail of a mixture of many betas, tabulated once as polynomials in log x.

Each event's density is cut into halves until it is a polynomial on each panel. All events cut at
the same places, so their polynomials add up, and the table is no longer than its roughest events
make it.
"""

from contextlib import closing
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from pertq.errors import AccuracyError
from pertq.numerics.arrays import EPS, TINY, Array, Floats, Indices, quietly
from pertq.support.progress import Progress

_NODES = 16
_TOLERANCE = 1e-10  # of an event's polynomial, relative to the mixture's tail
_NO_TAIL = 1e-15  # below this chance the tolerance is absolute
# Widths of a panel in log x, which only a density's pole at its exposure needs. From the first on,
# rounding blurs the density, and a panel gets its exact mass. The second tells no amounts apart.
_NARROW, _FINEST = 2.0**-20, 2.0**-42
_SLIGHT = 1e-8  # of the mixture's tail: a narrow panel with less mass is not cut again
_MEAN = 1e-7  # how closely the table must give the exact mean
_AT_ONCE = 4096  # events, which keeps their nodes in cache

_X, _W = legendre.leggauss(_NODES)
_PARTS, _WEIGHTS = (_X + 1) / 2, _W / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(_X, _NODES - 1)).T
_HALVES = [_TO_SERIES @ legendre.legvander((_X + side) / 2, _NODES - 1).T for side in (-1, 1)]


def _stirling(x: Floats) -> Array:
    """log Γ(x) less Stirling's formula."""
    series = (1 / 12 - (1 / 360 - 1 / 1260 / x / x) / x / x) / x
    direct = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return np.where(x > 50, series, direct)


class _Betas(NamedTuple):
    """Densities in t = log(x / top), written around their means, where large shapes keep digits."""

    a: Floats
    b: Floats
    odds: Floats  # mean / (exposure - mean)
    centre: Floats  # t at the mean
    height: Floats  # the log of weight times density there
    mode: Floats
    end: Floats  # t at the exposure
    weight: Floats

    @classmethod
    def of(cls, weight: Floats, mean: Floats, sd: Floats, most: Floats, top: float) -> "_Betas":
        k = (mean / sd) * ((most - mean) / sd) - 1
        a, b, odds = k * (mean / most), k * ((most - mean) / most), mean / (most - mean)
        height = np.log(weight * (1 + odds)) + np.log(a * (b / k) / (2 * np.pi)) / 2
        height += _stirling(k) - _stirling(a) - _stirling(b)
        end = np.log(most / top)
        mode = np.where(b > 1, end + np.log(a / (k - 1)), end)
        return cls(a, b, odds, np.log(mean / top), height, mode, end, weight)

    def take(self, rows: Array) -> "_Betas":
        return _Betas(*(column[rows] for column in self))

    def density(self, d: Floats) -> Array:
        """At t = centre + d, with the events along the last axis."""
        used = self.odds * np.expm1(d)
        logs = (self.b - 1) * np.log1p(-used) + self.a * d + self.height
        return np.where(used < 1, np.exp(logs), 0.0)

    def peak(self, left: Floats, width: float) -> Array:
        """The greatest density on each one's panel. Every density has a single mode."""
        pole = (self.b <= 1) & (self.end <= left + width)
        highest = self.density(np.clip(self.mode, left, left + width) - self.centre)
        return np.where(self.end <= left, 0.0, np.where(pole, np.inf, highest))

    def mass(self, left: Floats, width: float) -> Array:
        near, far = (-np.expm1(np.minimum(t - self.end, 0)) for t in (left + width, left))
        tails = special.betainc(self.b, self.a, [far, near])
        return self.weight * (tails[0] - tails[1])


def _on_panels(
    betas: _Betas, left: Floats, width: float, tail: float, count: int
) -> tuple[Array, Array]:
    """Each event's density at the nodes of its panel, and whether that is too rough to be used."""
    peak, allowed = betas.peak(left, width), _TOLERANCE * tail / count
    values, rough = np.zeros((_NODES, len(left))), np.zeros(len(left), bool)
    seen = np.flatnonzero(peak * width > allowed / 1e3)
    betas, left, peak = betas.take(seen), left[seen], peak[seen]
    own = betas.density(left - betas.centre + width * _PARTS[:, None])
    error = abs(_TO_SERIES[:, -2:].T @ own).sum(axis=0)
    # A spike can hide between the nodes, and the end of a density beyond the last.
    error += np.where(peak > 4 * own.max(axis=0, initial=0), peak, 0.0)
    error += own[-1] * (betas.end < left + width)
    tolerance = _TOLERANCE + 100 * EPS / width
    bad = ~(error * width <= tolerance * width * (_WEIGHTS @ own) + allowed)
    if width <= _NARROW:
        mass = betas.mass(left, width)
        own[:, bad | ~own.any(axis=0)] = 1.0
        own *= mass / width / (_WEIGHTS @ own)
        bad &= (mass > _SLIGHT * tail) & (width > _FINEST)
    own[:, bad] = 0.0
    values[:, seen], rough[seen] = own, bad
    return values, rough


def _leaves(betas: _Betas, start: float, width: float, tail: float) -> list[Floats]:
    """The pieces of one panel: rows of a start, a width and the mixture's density at the nodes."""
    events: Indices = np.arange(len(betas.a))
    places = np.zeros(len(events), np.intp)  # each event's panel; they stay in order
    starts, sums, found = np.array([start]), np.zeros((1, _NODES)), []
    while len(starts):
        rough = np.empty(len(events), bool)
        for first in range(0, len(events), _AT_ONCE):
            rows = slice(first, first + _AT_ONCE)
            own = places[rows]
            values, rough[rows] = _on_panels(
                betas.take(events[rows]), starts[own], width, tail, len(betas.a)
            )
            firsts = np.flatnonzero(np.diff(own, prepend=-1))
            sums[own[firsts]] += np.add.reduceat(values, firsts, axis=1).T
        cut = np.bincount(places[rough], minlength=len(starts)) > 0
        found.append(np.column_stack([starts, np.full(len(starts), width), sums])[~cut])
        places, width = (cut.cumsum() - 1)[places[rough]], width / 2
        events, places = np.tile(events[rough], 2), np.append(places, places + cut.sum())
        starts = np.append(starts[cut], starts[cut] + width)
        sums = np.concatenate([sums[cut] @ half for half in _HALVES])
    return found


def _series_at(series: Floats, panel: Array, u: Array) -> Array:
    """Clenshaw's sum, with each point's own Legendre coefficients."""
    last = before = 0.0 * u
    for k in range(len(series) - 1, -1, -1):
        ahead = (2 * k + 1) / (k + 1) * u * last - (k + 1) / (k + 2) * before
        last, before = series[k].take(panel) + ahead, last
    return last


class EventTail:
    """Of losses that are each a beta on [0, most]. The weights add up to 1."""

    @quietly
    def __init__(self, weight: Floats, mean: Floats, sd: Floats, most: Floats) -> None:
        scale = sd * (sd / mean)
        # By Bernstein's inequality, a loss passes this with a chance below 1e-30.
        self.top = top = float(np.minimum(most, mean + 12 * sd + 80 * scale).max())
        betas = _Betas.of(weight, mean, sd, most, top)
        # Below every event's own scale the densities are powers of x, and panels may be wide.
        self._plain = np.floor(np.log(np.minimum(mean, most - mean).min() / top)) - 3
        end, width, tail, found = 0.0, 1.0, 0.0, []
        with closing(Progress("tabulating the events")) as report:
            while end > np.log(TINY) - np.log(top):
                width *= 1 + (end <= self._plain)
                found.append(
                    np.concatenate(_leaves(betas, end := end - width, width, max(tail, _NO_TAIL)))
                )
                tail += float(found[-1][:, 1] @ (found[-1][:, 2:] @ _WEIGHTS))
                report(len(found) / (9 - self._plain))
        table = np.concatenate(found)
        table = table[np.argsort(table[:, 0])]
        self._starts, self._widths, self._values = table[:, 0].copy(), table[:, 1], table[:, 2:]
        self._density = np.ascontiguousarray((self._values @ _TO_SERIES).T)
        self._tail = -legendre.legint(self._density, lbnd=1) * self._widths / 2
        masses = self._density[0] * self._widths
        self._tail[0] += np.append(masses[:0:-1].cumsum()[::-1], 0.0)
        self._poles = np.append(np.unique(most[betas.b < 1]), np.inf)
        self._below: dict[int, Floats] = {}
        self.mean = float(weight @ mean)
        if not (abs(self._moments(1)[-1] * top / self.mean - 1) < _MEAN and tail < 1 + _MEAN):
            raise AccuracyError("the table of these events' losses does not give their mean")

    def _place(self, x: Array) -> tuple[Array, Array]:
        """The panel of each loss, and where it lies between -1 and 1."""
        # The finest panel spreads a pole's mass on both sides of its exposure, where it has ended.
        pole = self._poles[self._poles.searchsorted(x / (1 + 2 * _FINEST))]
        x = np.where(x >= pole * (1 - 2 * _FINEST), pole * (1 + 2 * _FINEST), x)
        t = np.log(np.maximum(x / self.top, 5e-324))
        panel = self._starts[1:].searchsorted(t, "right")
        return panel, np.clip(2 * (t - self._starts[panel]) / self._widths[panel] - 1, -1, 1)

    def sf(self, x: Array) -> Array:
        return np.where(x > TINY, _series_at(self._tail, *self._place(x)).clip(0, 1), 1.0)[()]

    def pdf(self, x: Array) -> Array:
        return np.maximum(_series_at(self._density, *self._place(x)), 0.0) / np.maximum(x, TINY)

    def _moments(self, power: int) -> Floats:
        """E[(L / top)^power] over the losses below each panel's start, and over all."""
        if power not in self._below:
            powers = np.exp(power * (self._starts[:, None] + self._widths[:, None] * _PARTS))
            own = (self._values * powers) @ _WEIGHTS * self._widths
            self._below[power] = np.append(0.0, own.cumsum())
        return self._below[power]

    def partial_moments(self, x: Array, order: int) -> tuple[list[Array], Array]:
        """E[(L / x)^k; L <= x] for k = 1 ... order, and where they are accurate."""
        (panel, u), t = self._place(x), np.log(x / self.top)
        reach = np.multiply.outer(_PARTS, (u + 1) / 2)
        density = _series_at(self._density, panel, 2 * reach - 1) * self._widths[panel] * (u + 1)
        logs = self._starts[panel] + self._widths[panel] * reach - t
        moments = [
            self._moments(k)[panel] * np.exp(-k * t)
            + np.tensordot(_WEIGHTS / 2, density * np.exp(k * logs), 1)
            for k in range(1, order + 1)
        ]
        return moments, (t > self._plain + 1) & (order * t > -600)
