"""The amounts that a total takes with a chance of their own, listed exactly.

A lattice would blur them. They are listed on the losses' common unit if there is one, or else
sum by sum. Where they are too many, the largest are listed and the lattice takes the others.
"""

from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.accuracy import ON_ATOM
from pertq.methods.lattice.axis import Axis
from pertq.methods.lattice.counts import count_masses, polynomial
from pertq.methods.lattice.curve import merged
from pertq.methods.lattice.losses import Losses
from pertq.numerics.arrays import EPS, Array, Complexes, Floats

NEGLIGIBLE = 1e-15  # atoms that are this rare in all are not listed
_RAREST = 1e-19  # a sum that is this rare is not added to
_CALL = 300  # a call of NumPy takes as long as so many sums
_MOST_PARTS = 10**5  # that one value is cut into, in the search for a unit
_MOST_MISFITS = 40  # values that miss a unit, before that search ends
_GAP_DIGITS = 1e-8  # a gap between two atoms has fewer digits than they have
_SHORT = 2**13  # points, up to which a lattice can afford the longest transform


class Atoms(NamedTuple):
    """The table's first row has the chances. Any others have E[Z_i; Z = value] for each cell."""

    values: Floats
    table: Floats
    noise: float = 0.0  # in a sum of the chances


class TooMany(Exception):
    """Listing would take longer than it may."""


def on_multiples(values: Floats, unit: Array, tolerance: float = ON_ATOM) -> Array:
    multiples = values / unit
    return abs(multiples - np.round(multiples)) <= tolerance * abs(multiples)


def unit_of(values: Floats, rates: Floats, finest: float, tolerance: float = ON_ATOM) -> float:
    """A length of at least `finest` that divides the likeliest of these values, or infinity."""
    if not np.any(values >= finest):
        return np.inf
    base, parts = float(values[np.argmax(rates * (values >= finest))]), 1
    for _ in range(_MOST_MISFITS):
        off = ~on_multiples(values, base / parts, tolerance)
        values, rates = values[off], rates[off]
        if not rates.any():
            break
        ratio = values[likeliest := np.argmax(rates)] * (parts / base)
        most = max(int(min(base / parts / finest, _MOST_PARTS)), 1)
        close = Fraction(ratio).limit_denominator(most)
        if abs(close - ratio) <= tolerance * ratio:
            parts *= close.denominator
        elif len(values) > _MOST_MISFITS:
            break
        rates[likeliest] = 0.0
    return base / parts


class Adder:
    """Adds independent lists of atoms up to `top`, within a budget of sums."""

    def __init__(self, top: float, budget: float, most_points: float = 0) -> None:
        self._top, self._budget, self._most_points = top * (1 + ON_ATOM), budget, most_points

    def added(self, a: Atoms, b: Atoms) -> Atoms:
        counts = np.searchsorted(a.values, self._top - b.values, "right")
        if (cost := counts.sum() + _CALL) > self._budget:
            return self._on_unit(a, b)
        self._budget -= cost
        j = np.repeat(np.arange(len(counts)), counts)
        i = np.arange(len(j)) - np.repeat(np.cumsum(counts) - counts, counts)
        table = _product(a.table[:, i], b.table[:, j])
        return Atoms(*merged(a.values[i] + b.values[j], table), a.noise + b.noise + EPS)

    def _on_unit(self, a: Atoms, b: Atoms) -> Atoms:
        """By an FFT, if the gaps between the atoms have a common unit."""
        offsets = [own.values - own.values[0] for own in (a, b)]
        span, gaps = offsets[0][-1] + offsets[1][-1], np.concatenate([*map(np.diff, offsets)])
        if not (self._most_points and len(gaps)):
            raise TooMany
        unit = unit_of(gaps, np.ones(len(gaps)), span / self._most_points, _GAP_DIGITS)
        unit = span / np.round(span / unit)  # to all its digits
        places = [np.round(own / unit) for own in offsets]
        misses = (abs(k * unit - own).max() for k, own in zip(places, offsets, strict=True))
        if not max(misses) <= ON_ATOM * self._top:
            raise TooMany
        size, spectra = 2 ** round(span / unit).bit_length(), []
        for own, k in zip((a, b), places, strict=True):
            lines = np.zeros((len(own.table), size))
            lines[:, k.astype(np.intp)] = own.table
            spectra.append(np.fft.rfft(lines))
        table = np.fft.irfft(_product(*spectra))
        values = a.values[0] + b.values[0] + unit * np.arange(size)
        found = _clear_of(Atoms(values, table, a.noise + b.noise), 4 * EPS * table[0].max())
        inside = found.values <= self._top
        return Atoms(found.values[inside], found.table[:, inside], found.noise)


def _product(a: Array, b: Array) -> Array:
    table = a * b[0]
    table[1:] += a[0] * b[1:]
    return table


def _clear_of(atoms: Atoms, noise: Array) -> Atoms:
    """Without those whose chances may be only rounding."""
    clear = abs(atoms.table[0]) > noise
    dropped = abs((atoms.table[0] * ~clear).cumsum()).max(initial=0)
    return Atoms(atoms.values[clear], atoms.table[:, clear], atoms.noise + dropped)


class Listing(NamedTuple):
    """The atoms of a sum of losses, in the years that have only the losses that are `kept`."""

    atoms: Atoms
    kept: Array
    chances: list[Floats] | None = None  # of 0, 1, ... kept losses a row, if only so many count
    whole: bool = True  # whether no atom of the total is missing

    def chance(self, losses: Losses, u: Array = 0.0, shift: Array = 0.0) -> Array:
        """Of those years or, given u(s) of the kept losses, their transform."""
        kept = losses.lost(slice(0)) - (lost := losses.lost(self.kept))
        u = (np.transpose(u) + 0 * lost).T
        if self.chances is None:
            return np.exp(losses.counts.log_pgf((u.T + lost).T, bool(np.any(shift))) + shift)
        pairs = zip(self.chances, kept, u, strict=True)
        factors = [polynomial(chances, mass - own) for chances, mass, own in pairs]
        return reduce(np.multiply, factors, np.exp(shift))


def spectra(losses: Losses, axis: Axis, masses: Floats, lost: Array = 0.0) -> Complexes:
    """The transform of the total, and those of E[Z_i; Z = x], from each cell's masses apart."""
    counts, rows = losses.counts, np.zeros((len(losses.counts.each), masses.shape[1]))
    np.add.at(rows, counts.rows, masses)
    u, tiny = (axis.transform(rows).T + lost).T, axis.first > 0
    whole = np.exp(counts.log_pgf(u, tiny) + axis.shift())
    sized = axis.spectrum(masses * (axis.step * axis.indices()))
    return np.vstack([whole, sized * (whole * counts.slopes(u, tiny))[counts.rows]])


def on_unit(losses: Losses, start: float, top: float, points: float, apart: bool) -> Listing:
    """From the losses that are multiples of the best unit that takes at most so many points."""
    inside = losses.values <= (top - start) * (1 + ON_ATOM)
    unit = unit_of(losses.values[inside], losses.rates[inside], (top - start) / points)
    kept = inside & on_multiples(losses.values, unit) & (unit < np.inf)
    if not kept.any():
        return at_zero(losses, apart)._replace(whole=not inside.any())
    axis = Axis.on_unit(start, top, unit)
    axis = axis._replace(windows=6) if axis.points <= _SHORT else axis
    masses, lost = losses.atoms_on(axis, kept, apart), losses.lost(kept)
    listing = Listing(Atoms(np.empty(0), np.empty(0)), kept, None, bool(kept[inside].all()))
    if apart:
        lines = spectra(losses, axis, masses, lost)
    else:
        lines = listing.chance(losses, axis.transform(masses), axis.shift())[None]
    values = unit * (axis.first + axis.indices())
    table, inside = axis.values(lines), values <= top * (1 + ON_ATOM)
    errors = abs(lines[0]) * (EPS * (1 + abs(axis.shift(1))) + losses.counts.noise())
    noise = axis.noise(errors / abs(axis.rise)) + axis.aliasing * abs(1 - table[0].sum())
    each = axis.noise(errors) * axis.tilt[-1] / axis.tilt[inside] / 3
    atoms = _clear_of(Atoms(values[inside], table[:, inside], noise), each)
    return listing._replace(atoms=atoms)


def at_zero(losses: Losses, apart: bool) -> Listing:
    """Only the years without a loss."""
    table, kept = np.zeros((1 + apart * len(losses.positive), 1)), losses.values < 0
    table[0] = np.exp(losses.counts.log_pgf(losses.lost(kept)))
    return Listing(Atoms(np.zeros(1), table), kept)


def by_sums(losses: Losses, top: float, budget: float, apart: bool) -> Listing | None:
    """Every sum of the losses or, failing that, those of at most two or one from each row."""
    kept = losses.values <= top * (1 + ON_ATOM)
    if (
        not losses.counts.independent
        or kept.sum() > budget
        or losses.rates.sum() * _CALL > 30 * budget
    ):
        return None
    try:
        rows = [_row(losses, row, kept, apart) for row in range(len(losses.counts.each))]
    except AccuracyError:  # a count is too large
        return None
    for most in (None, 3, 2):
        adder = Adder(top, budget)
        try:
            each = [
                _compounded(loss, chances[:most], positive, adder)
                for loss, chances, positive in rows
            ]
            atoms = reduce(adder.added, each)
        except TooMany:
            continue
        cut = [
            chances[:most] / positive ** np.arange(len(chances[:most]))
            for _, chances, positive in rows
        ]
        return Listing(atoms, kept, cut if most else None, not most)
    return None


def _row(losses: Losses, row: int, kept: Array, apart: bool) -> tuple[Atoms, Floats, float]:
    """One loss's atoms, the chances of the number of losses above 0, and the chance of those."""
    counts, positive = losses.counts, float(losses.lost(slice(0))[row])
    own = kept & (counts.rows[losses.owners] == row)
    values, owners = losses.values[own], losses.owners[own]
    table = np.zeros((1 + apart * len(losses.positive), len(values)))
    table[0] = losses.masses[own] * counts.shares[owners]
    if apart:
        table[1 + owners, np.arange(len(values))] = table[0] * values
    freq = counts.each[row]
    chances = count_masses(freq, positive) if own.any() else np.exp([freq.log_pgf(positive)])
    return Atoms(*merged(values, table)), np.trim_zeros(chances, "b"), positive or 1.0


def _compounded(loss: Atoms, chances: Floats, positive: float, adder: Adder) -> Atoms:
    loss = loss._replace(table=loss.table / positive)
    sums = Atoms(np.zeros(1), np.eye(len(loss.table), 1))
    values, tables, dropped = [sums.values], [0 * sums.table], 0.0
    for n, (chance, rest) in enumerate(zip(chances, np.cumsum(chances[::-1])[::-1], strict=True)):
        sums = adder.added(sums, loss) if n else sums
        live = sums.table[0] * rest > _RAREST
        dropped += sums.table[0, ~live].sum() * rest + 8 * EPS
        if not live.any():
            break
        sums = Atoms(sums.values[live], sums.table[:, live])
        values.append(sums.values)
        tables.append(chance * sums.table)
    return Atoms(*merged(np.concatenate(values), np.hstack(tables)), dropped)
