"""Distributions on a common lattice, with their atoms apart, and the sum of two of them."""

from math import isqrt
from typing import NamedTuple

import numpy as np
from scipy.fft import next_fast_len

from pertq.methods.curves.curve import NEGLIGIBLE, SAME, Bias, Curve, Strays, merged
from pertq.methods.lattice.grid import unit_of
from pertq.numerics.arrays import EPS, Array, Floats

_FEW_PAIRS, _MOST_PAIRS = 2**14, 2**20  # of atoms, whose sums are listed one by one
_MOST_POINTS = 2**21  # of a lattice that only the atoms lie on
_GAP_DIGITS = 1e-8  # a gap between two atoms has fewer digits than they have


class Laid(NamedTuple):
    """A distribution on the points start + i step, with its atoms apart and in their own places."""

    start: float
    step: float
    spread: Floats
    atoms: Floats
    masses: Floats
    strays: Strays
    noise: float
    bias: Floats | None  # at each point

    @classmethod
    def of(cls, curve: Curve, start: float, step: float, count: int) -> "Laid":
        spread = curve.on_lattice(start, step, count)
        bias = curve.bias.at(start + step * np.arange(count)) if len(curve.bias.x) else None
        return cls(start, step, spread, curve.atoms, curve.masses, curve.strays, curve.noise, bias)

    def weighted(self) -> "Laid":
        """Each chance times its loss."""
        losses = self.start + self.step * np.arange(len(self.spread))
        return self._replace(
            spread=self.spread * losses, masses=self.masses * self.atoms, bias=None
        )

    def curve(self) -> Curve:
        curve = Curve.of_lattice(*self[:-1])
        if self.bias is None:
            return curve
        bias = Bias(self.start + self.step * np.arange(len(self.bias)), self.bias)
        return curve._replace(doubt=curve.doubt + bias.at(curve.x), bias=bias)

    def plus(self, other: "Laid") -> "Laid":
        mine, its, atoms, masses = _sums_of_atoms(self, other)
        (a, rest_a), (b, rest_b) = self._transforms(mine), other._transforms(its)
        start, count = self.start + other.start, len(self.spread)
        spread = np.fft.irfft(rest_a * (b + rest_b) + a * rest_b)[:count]
        inside = (atoms < start + count * self.step) & (masses != 0)
        every_atom = (self.masses.sum() + self.strays.chance) * (
            other.masses.sum() + other.strays.chance
        )
        lost = every_atom - self.masses[mine].sum() * other.masses[its].sum()
        strays = Strays()
        if lost > self.noise + other.noise:  # a stray atom of one repeats the other's stairs
            own = [Strays(0.0, _unit(term) or 0.0, self.step) for term in (self, other)]
            strays = Strays.of_all(lost, [self.strays, other.strays, *own])
        listed = merged(atoms[inside], masses[inside])
        carried = [
            np.fft.rfft(own, 2 * count) * whole
            for own, whole in ((self.bias, b + rest_b), (other.bias, a + rest_a))
            if own is not None
        ]
        bias = abs(np.fft.irfft(sum(carried))[:count]) if carried else None
        return Laid(start, self.step, spread, *listed, strays, self.noise + other.noise, bias)

    def _transforms(self, kept: Array) -> tuple[Array, Array]:
        """Of the atoms that are kept apart, and of all else."""
        size = 2 * len(self.spread)  # so nothing wraps around
        rest = np.fft.rfft(self.spread + self._shared(~kept), size)
        return np.fft.rfft(self._shared(kept), size) if kept.any() else 0.0, rest

    def _shared(self, which: Array) -> Floats:
        """These atoms, each shared between its two nearest points."""
        position = ((self.atoms[which] - self.start) / self.step).clip(0, len(self.spread))
        i, masses = position.astype(int), self.masses[which]
        shares = np.concatenate([masses * (i + 1 - position), masses * (position - i)])
        count = len(self.spread)
        return np.bincount(np.concatenate([i, i + 1]), shares, count)[:count].astype(float)


def _unit(*terms: Laid) -> float | None:
    """A length that divides the gaps between the likeliest atoms of each term."""
    gaps, rates = [], []
    for term in terms:
        likely = abs(term.masses) > 1e-9 * abs(term.masses).max(initial=0)
        gaps.append(np.diff(term.atoms[likely]))
        rates.append(np.minimum(abs(term.masses[likely][1:]), abs(term.masses[likely][:-1])))
    finest = sum(float(np.ptp(term.atoms)) for term in terms if len(term.atoms)) / _MOST_POINTS
    return unit_of(np.concatenate(gaps), np.concatenate(rates), finest, _GAP_DIGITS)[0]


def _sums_of_atoms(a: Laid, b: Laid) -> tuple[Array, Array, Floats, Floats]:
    """Which atoms of each term are kept apart, and the sums of those with their chances."""
    pairs = len(a.atoms) * len(b.atoms)
    if pairs > _FEW_PAIRS and (unit := _unit(a, b)):
        found = _on_unit(a, b, unit)
        if found[0].all() and found[1].all():
            return found
        if pairs > _MOST_PAIRS:
            return max(found, _pair_by_pair(a, b), key=lambda f: abs(f[3].sum()))
    return _pair_by_pair(a, b)


def _pair_by_pair(a: Laid, b: Laid) -> tuple[Array, Array, Floats, Floats]:
    """Of the likeliest atoms."""
    fewer = min(len(a.atoms), len(b.atoms), isqrt(_MOST_PAIRS))
    most = _MOST_PAIRS // max(fewer, 1)
    mine, its = (np.argsort(np.argsort(-abs(term.masses))) < most for term in (a, b))
    atoms = np.add.outer(a.atoms[mine], b.atoms[its]).ravel()
    return mine, its, atoms, np.outer(a.masses[mine], b.masses[its]).ravel()


def _on_unit(a: Laid, b: Laid, unit: float) -> tuple[Array, Array, Floats, Floats]:
    """Of the atoms that are whole units away from the likeliest, by an FFT."""
    longer = max(a, b, key=lambda term: np.ptp(term.atoms))
    unit = _sharpened(longer, unit)
    kept, lines, start = [], [], 0.0
    for term in (a, b):
        units = (term.atoms - term.atoms[np.argmax(abs(term.masses))]) / unit
        kept.append(on := abs(units - units.round()) * unit <= SAME / 4 * term.atoms[-1])
        places = units[on].round().astype(int)
        lines.append(np.bincount(places - places[0], term.masses[on]))
        start += term.atoms[on][0]
    count = len(lines[0]) + len(lines[1]) - 1
    size = next_fast_len(count, real=True)
    masses = np.fft.irfft(np.fft.rfft(lines[0], size) * np.fft.rfft(lines[1], size), size)[:count]
    places = np.flatnonzero(abs(masses) > max(NEGLIGIBLE / 10, 4 * EPS * abs(masses).max()))
    return kept[0], kept[1], start + unit * places, masses[places]


def _sharpened(term: Laid, unit: float) -> float:
    """The unit to all its digits, from the furthest atom that is a whole number of them away."""
    units = (term.atoms - term.atoms[np.argmax(abs(term.masses))]) / unit
    far = units[np.argmax(abs(units) * (abs(units - units.round()) <= _GAP_DIGITS * abs(units)))]
    return float(unit * far / far.round()) if far else unit
