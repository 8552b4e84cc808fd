"""The amounts that a total takes with a chance of their own, listed exactly.

A lattice would blur them. They are listed on the losses' common unit if there is one, or else
sum by sum. Where they are too many, the largest are listed and the lattice takes the others.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.accuracy import ON_ATOM
from pertq.methods.lattice.axis import FOR_RARE_START, Axis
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
_ON_UNIT = 12  # values that a lattice of atoms may have, for each point of the ordinary one
_ALL_ON_UNIT, _ALL_BY_SUMS = 1e6, 3e5  # the same and the sums, at once, if all losses are atoms
_MOST_NUMBERS = 2e7  # sums times rows of their table, which has one for each cell
_FEW_SIZES = 32  # more sizes of loss than this have too many sums
_UNDER_CONTAGION = 10  # times as long, for a value of the generating function
_SELDOM = 20  # with more losses than this, the years with one or two do not count
_DOMINANT = 3  # round losses are listed apart if they are this many times as likely as any other
_SHORT, _LONG = 2**13, 2**19  # points: a short lattice can afford a longer transform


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
    return min(units_of(values, rates, finest, tolerance), default=np.inf)


def units_of(
    values: Floats, rates: Floats, finest: float, tolerance: float = ON_ATOM
) -> Iterator[float]:
    """Ever shorter lengths, each of which divides the likeliest value that the last one missed."""
    if not np.any(values >= finest):
        return
    base, parts = float(values[np.argmax(rates * (values >= finest))]), 1
    yield base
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
            yield base / parts
        elif len(values) > _MOST_MISFITS:
            break
        rates[likeliest] = 0.0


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


class Years(NamedTuple):
    """The years that have only the losses that are `kept`, counted with this sign."""

    kept: Array
    chances: list[Floats] | None = None  # of 0, 1, ... losses in each row, if only so many count
    sign: int = 1

    def chance(self, losses: Losses, u: Array = 0.0, shift: Array = 0.0) -> Array:
        """Of those years or, given u(s) of the kept losses, their transform."""
        lost = losses.lost(self.kept)
        u = np.transpose(u) + lost
        if self.chances is None:
            return self.sign * np.exp(losses.counts.log_pgf(u.T, bool(np.any(shift))) + shift)
        z = (1 - u / np.where(losses.any_loss > 0, losses.any_loss, 1.0)).T
        factors = [polynomial(*pair) for pair in zip(self.chances, z, strict=True)]
        return reduce(np.multiply, factors, self.sign * np.exp(shift))


class Listing(NamedTuple):
    """The atoms of a sum of losses in these years, or only at 0 if there are none."""

    atoms: Atoms
    years: list[Years]
    whole: bool  # whether no atom of the total is missing


def spectra(losses: Losses, axis: Axis, masses: Floats, lost: Array = 0.0) -> Complexes:
    """The transform of the total, and those of E[Z_i; Z = x], from each cell's masses apart."""
    counts, rows = losses.counts, np.zeros((len(losses.counts.each), masses.shape[1]))
    np.add.at(rows, counts.rows, masses)
    u, tiny = (axis.transform(rows).T + lost).T, axis.first > 0
    whole = np.exp(counts.log_pgf(u, tiny) + axis.shift())
    sized = axis.spectrum(masses * (axis.step * axis.indices()))
    return np.vstack([whole, sized * (whole * counts.slopes(u, tiny))[counts.rows]])


def listed(losses: Losses, start: float, top: float, points: int, apart: bool) -> Listing:
    """As many of a total's atoms as are worth their time beside a lattice of so many points."""
    inside = losses.values <= top * (1 + ON_ATOM)
    table = np.zeros((1 + apart * len(losses.positive), 1))
    table[0] = np.exp(losses.counts.log_pgf(losses.any_loss))
    zero = Listing(Atoms(np.zeros(1), table), [], True)
    if not inside.any() or Years(inside).chance(losses) - table[0, 0] < NEGLIGIBLE:
        return zero
    span, rows = top - start, len(table) + len(losses.counts.each) / 2
    if not losses.counts.independent:
        rows *= _UNDER_CONTAGION
    # Where atoms are all that there is, an exact answer is worth more.
    alone = losses.least_continuous > top
    short = min(_ON_UNIT * points, _ALL_ON_UNIT / 8) / rows
    long = min(max(_ON_UNIT * points, alone * _ALL_ON_UNIT), 3 * _ALL_ON_UNIT) / rows
    long = max(long, 4 * points)  # that costs about as much as the lattice itself
    few_sums = max(_ALL_BY_SUMS * alone, 4 * points) * (inside.sum() <= _FEW_SIZES)
    near = losses.values <= span * (1 + ON_ATOM)
    unit = unit_of(losses.values[near], losses.rates[near], span / long)
    on = near & on_multiples(losses.values, unit) & (unit < np.inf)
    on_unit = partial(_on_unit, losses, start, top, apart)
    if (whole := on[near].all() and on.any()) and span / unit <= short:
        return on_unit(unit, on, True)
    if found := _by_sums(losses, top, inside, [None], max(few_sums, points), apart):
        return found
    if whole:
        return on_unit(unit, on, True)
    # The years with at most two losses have the largest atoms. So do those with only round ones.
    found = _by_sums(losses, top, inside, [3, 2], points, apart)
    unit = unit_of(losses.values[near], losses.rates[near], span / short)
    on = near & on_multiples(losses.values, unit) & (unit < np.inf)
    if not on.any() or (
        found and losses.rates[on].sum() < _DOMINANT * losses.rates[~on].max(initial=0)
    ):
        return found or zero._replace(whole=False)
    rounded = on_unit(unit, on, False)
    most = [max(map(len, found.years[0].chances or []))] if found else []
    if not (found and (both := _by_sums(losses, top, on, most, np.inf, apart))):
        return rounded
    parts = found.atoms, rounded.atoms, both.atoms._replace(table=-both.atoms.table)
    values, table = np.concatenate([p.values for p in parts]), np.hstack([p.table for p in parts])
    atoms = Atoms(*merged(values, table), sum(part.noise for part in parts))
    return Listing(atoms, [*found.years, *rounded.years, both.years[0]._replace(sign=-1)], False)


def _on_unit(
    losses: Losses, start: float, top: float, apart: bool, unit: float, kept: Array, whole: bool
) -> Listing:
    axis, years = Axis.on_unit(start, top, unit), Years(kept)
    axis = axis._replace(
        windows=FOR_RARE_START if axis.points <= _SHORT else 2 if axis.points > _LONG else 3
    )
    masses = losses.atoms_on(axis, kept, apart)
    if apart:
        lines = spectra(losses, axis, masses, losses.lost(kept))
    else:
        lines = years.chance(losses, axis.transform(masses), axis.shift())[None]
    values = unit * (axis.first + axis.indices())
    table, inside = axis.values(lines), values <= top * (1 + ON_ATOM)
    errors = abs(lines[0]) * (EPS * (1 + abs(axis.shift(1))) + losses.counts.noise())
    noise = axis.noise(errors / abs(axis.rise)) + axis.aliasing * abs(1 - table[0].sum())
    each = axis.noise(errors) * axis.tilt[-1] / axis.tilt[inside] / 3
    return Listing(_clear_of(Atoms(values[inside], table[:, inside], noise), each), [years], whole)


def _by_sums(
    losses: Losses, top: float, kept: Array, cuts: Sequence[int | None], budget: float, apart: bool
) -> Listing | None:
    """With fewer losses in each row than the first of these `cuts` that the budget allows."""
    sizes, rate = np.count_nonzero(kept), losses.rates[kept].sum()
    budget = min(budget, _MOST_NUMBERS / (1 + apart * len(losses.positive)))
    hopeless = sizes > budget or (cuts[0] is None and max(sizes**2 / 8, rate * _CALL / 30) > budget)
    if hopeless or not losses.counts.independent or (cuts[0] and rate > _SELDOM):
        return None
    try:
        rows = [_row(losses, row, kept, apart) for row in range(len(losses.counts.each))]
    except AccuracyError:  # a count is too large
        return None
    for cut in cuts:
        adder = Adder(top, budget + _CALL * 10 * len(rows))
        with suppress(TooMany):
            each = (_compounded(loss, chances[:cut], adder) for loss, chances in rows)
            chances = [own[:cut] for _, own in rows] if cut else None
            return Listing(reduce(adder.added, each), [Years(kept, chances)], not cut)
    return None


def _row(losses: Losses, row: int, kept: Array, apart: bool) -> tuple[Atoms, Floats]:
    """The atoms of one loss above 0, and the chances of the number of those losses."""
    counts, positive = losses.counts, float(losses.any_loss[row])
    own = kept & (counts.rows[losses.owners] == row)
    values, owners = losses.values[own], losses.owners[own]
    table = np.zeros((1 + apart * len(losses.positive), len(values)))
    table[0] = losses.masses[own] * counts.shares[owners] / (positive or 1.0)
    if apart:
        table[1 + owners, np.arange(len(values))] = table[0] * values
    freq = counts.each[row]
    chances = count_masses(freq, positive, True) if own.any() else np.exp([freq.log_pgf(positive)])
    return Atoms(*merged(values, table)), chances[: np.flatnonzero(chances).max(initial=0) + 1]


def _compounded(loss: Atoms, chances: Floats, adder: Adder) -> Atoms:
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
