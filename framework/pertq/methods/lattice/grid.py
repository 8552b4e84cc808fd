"""The total on one lattice, by a tilted FFT: the tilt suppresses wrap-around."""

from collections.abc import Callable, Sequence
from fractions import Fraction
from math import ceil, floor

import numpy as np

from pertq.methods.cells import Cell, Cells
from pertq.methods.transforms import SLOPE_RADIUS, expm1
from pertq.numerics.arrays import EPS, Array

ON_GRID = 1e-11  # relatively


def common_unit(
    cells: Cells, top: float, finest: float, least: float = 0.0, only_tables: bool = False
) -> tuple[float | None, bool]:
    """A length that divides the likeliest atoms up to `top`, and whether it divides them all.

    A table is passed over unless some value has the share `least` of it.
    """
    pairs = [np.empty((2, 0))]
    for cell in cells.each:
        whole = cell.sev.composition()
        for part in whole.tables if only_tables else whole.parts:
            values, masses = part.listed()
            if masses.max(initial=0) >= least * masses.sum():
                pairs.append(np.array([values, masses * cell.freq.usual()]))
    values, rates = np.concatenate(pairs, axis=1)
    wanted = (values > 0) & (values <= top) & (rates > 0)
    return unit_of(values[wanted], rates[wanted], finest)


def unit_of(
    values: Array, rates: Array, finest: float, tolerance: float = 0.1 * ON_GRID
) -> tuple[float | None, bool]:
    """The same for any positive values, with how often each occurs."""
    if not np.any(values >= finest):
        return None, not values.size
    base, parts, left = float(values[np.argmax(rates * (values >= finest))]), 1, values
    for _ in range(40):
        multiples = left * (parts / base)
        off = abs(multiples - np.round(multiples)) > tolerance * multiples
        left, rates = left[off], rates[off]
        if not left.size:
            break
        ratio = left[likeliest := np.argmax(rates)] * (parts / base)
        close = Fraction(ratio).limit_denominator(max(1, min(int(base / parts / finest), 10**5)))
        if abs(close - ratio) <= tolerance * ratio:
            parts *= close.denominator
        elif not rates[likeliest] or len(left) > 40:
            break
        rates[likeliest] = 0.0
    return base / parts, not left.size


def rounding_unit(cells: Cells, top: float, finest: float) -> float | None:
    """A length that divides all the tables' values up to `top`, or a round one that divides most.

    A lattice that missed it would blur away the staircase which it gives the total.
    """
    for only_tables in (False, True):  # with the limits too, if it can
        unit, whole = common_unit(cells, top, finest, only_tables=only_tables)
        if whole:
            return unit
    listed = [(*cell.sev.listed(), cell.freq.usual()) for cell in cells.each]
    values = np.concatenate([own for own, _, _ in listed])
    rates = np.concatenate([masses * count for _, masses, count in listed]) * (values > 0)
    for length in 10.0 ** ceil(np.log10(finest)) * np.array([0.2, 0.5, 1.0]):
        on = abs(values - length * np.round(values / length)) <= ON_GRID * values
        if length >= finest and rates[on].sum() > rates.sum() / 2:
            return float(length)
    return None


class Grid:
    """`tails[j]` is the chance that the lattice total exceeds (first + j) steps.

    `survival(cell, count)` gives the chance that one loss exceeds each of the first points.
    """

    def __init__(
        self,
        cells: Cells,
        span: tuple[float, float],
        step: float,
        size: int,
        damping: float,
        survival: Callable[[Cell, int], Array],
    ) -> None:
        self.cells, self.step, self.size, self.aliasing = cells, step, size, np.exp(-damping)
        self.first = floor(span[0] / step)
        self.points = min(ceil(span[1] / step) - self.first + 8, size // 2)
        self.s = (damping + 2j * np.pi * np.arange(size // 2 + 1)) / size
        self.rise = -expm1(-self.s)
        # Losses are capped just past the window, which changes nothing inside it.
        reach = min(self.points + 8 + min(self.first, self.points // 2), size)
        self.tilt = np.exp(-damping / size * np.arange(reach))
        self.survivals = [survival(cell, reach) for cell in cells.each]
        self.exponent = self.exponent_for(self.survivals)
        terms = -expm1(self.exponent) / self.rise
        self.tails = self.invert(terms)
        noise = sum(cell.freq.log_pgf_noise(cell.freq.usual()) for cell in cells.each)
        noise += EPS * (self.s[0].real * self.first - self.exponent[0].real).clip(0, 1e9)
        sizes, blow_up = np.exp(self.exponent.real), 30 / size / self.tilt[self.points]
        spread = EPS * np.linalg.norm(terms) + noise * np.linalg.norm(sizes / abs(self.rise))
        self.noise = blow_up * spread  # in a tail
        # In the chance of one point, as `size_biased` has it; a slope by differences is rougher.
        rough = noise + (EPS if cells.have_plain_counts() else 0.3 * EPS / SLOPE_RADIUS)
        self.point_noise = blow_up / 3 * rough * np.linalg.norm(sizes)

    def _transform(self, survival: Array) -> Array:
        return self.rise * np.fft.rfft(survival * self.tilt, self.size)

    def exponent_for(self, survivals: Sequence[Array], lost: Sequence[float] = ()) -> Array:
        """The log of the total's transform, where each loss is `lost` with some chance."""
        u = (self._transform(survival) for survival in survivals)
        if lost:
            u = (own + chance for own, chance in zip(u, lost, strict=True))
        if self.cells.contagion:
            return self.s * self.first + self.cells.log_pgf(self.cells.each, list(u))
        logs = (cell.freq.log_pgf(own) for cell, own in zip(self.cells.each, u, strict=True))
        return sum(logs, self.s * self.first)

    def invert(self, terms: Array) -> Array:
        return np.fft.irfft(terms, self.size)[: self.points] / self.tilt[: self.points]

    def size_biased(self) -> Array:
        """E[Z_i; Z = each point], a line for each cell."""
        u, whole = list(map(self._transform, self.survivals)), np.exp(self.exponent)
        lines, losses = [], self.step * np.arange(len(self.tilt)) * self.tilt
        slopes = self.cells.log_pgf_slopes(self.cells.each, u)
        for survival, slope in zip(self.survivals, slopes, strict=True):
            biased = np.fft.rfft(losses * -np.diff(survival, prepend=1.0), self.size)
            lines.append(self.invert(whole * slope * biased))
        return np.array(lines)
