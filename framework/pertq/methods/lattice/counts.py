"""The cells' counts as a lattice uses them: like ones merged, and each quick at many points."""

from collections.abc import Sequence
from math import isqrt

import numpy as np
from scipy.special import expm1

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.panjer_class import panjer_count
from pertq.errors import AccuracyError
from pertq.formulas import log1p
from pertq.methods.cells import Cell, Cells, Factor
from pertq.methods.transforms import log_pgf_slope
from pertq.numerics.arrays import EPS, Array, Floats

MAX_COUNT = 2**22
_MOST_TERMS = 4096  # of a series; a longer one would be slower than the count's own formula
_PIECE = 2048  # points at a time, whose powers stay in the processor's cache
_MEAN_DIGITS = 1e-11  # a count known by its MGF alone has a mean that is no more exact
_SPAN = 10  # standard deviations above its mean, which a count hardly ever passes


def most_losses(freq: FrequencyKernel) -> float:
    return float(freq.usual() + _SPAN * freq.variance() ** 0.5)


def count_masses(freq: FrequencyKernel, kept: float = 1.0, spare: bool = False) -> Floats:
    """P(N = n) from n = 0, by inverting the generating function on the unit circle.

    Each loss is counted with the chance `kept`. With room to `spare`, not even 1e-12 wraps around.
    """
    mean = kept * freq.mean()
    reach = mean + _SPAN * (kept**2 * freq.variance() + mean) ** 0.5 + 16
    size = 2 ** int(min(reach, 2 * MAX_COUNT)).bit_length()
    while size <= MAX_COUNT:
        u = -np.expm1(-2j * np.pi * np.arange(size // 2 + 1) / size)
        masses = np.fft.irfft(np.exp(freq.log_pgf(kept * u)))
        # The most negative mass shows the size of the rounding errors.
        masses[masses < max(EPS, -4 * masses.min())] = 0.0
        # Counts that wrapped around the circle would be missing from the mean.
        if abs(masses @ np.arange(size) - mean) <= 1e-7 * mean + 1e-12:
            if not (spare and masses[-1] and size < MAX_COUNT):
                return masses
            spare = False
        size *= 2
    raise AccuracyError(f"cannot simulate years of over {MAX_COUNT:,} losses; try fft")


def _chances_beyond(freq: FrequencyKernel) -> Floats | None:
    """P(N > k) from k = 0, if they soon die out.

    They are the coefficients of (1 - E[z^N]) / (1 - z), so an FFT around the unit circle finds
    them. Half a step keeps it off z = 1.
    """
    size = 2 ** int(min(most_losses(freq) + 16, _MOST_TERMS)).bit_length()
    while size <= _MOST_TERMS:
        angles = 2j * np.pi * (np.arange(size // 2) + 0.5) / size
        values = expm1(freq.log_pgf(-expm1(angles))) / expm1(angles)
        sums = np.fft.fft(np.append(values, values[::-1].conj())) / size
        chances: Floats = (sums * np.exp(-angles[0] * np.arange(size))).real
        # Any that wrapped around would be missing from their sum, which is the mean.
        faded = abs(chances[-size // 4 :]).max() < 16 * EPS * chances[0]
        if faded and abs(chances.sum() - freq.mean()) < _MEAN_DIGITS * freq.mean():
            return chances[: size - size // 4]
        size *= 2
    return None


def polynomial(coefficients: Floats, z: Array) -> Array:
    """Paterson and Stockmeyer's scheme, in which one matrix product does most of the work."""
    flat, width = np.ravel(z), isqrt(len(coefficients)) + 1
    square = np.append(coefficients, np.zeros(-len(coefficients) % width)).reshape(-1, width)
    values = np.empty_like(flat)
    for start in range(0, len(flat), _PIECE):
        w = flat[start : start + _PIECE]
        powers = np.ones((width, len(w)), w.dtype)
        for n in range(1, width):
            np.multiply(powers[n - 1], w, out=powers[n])
        parts = (square @ powers.view(float)).view(w.dtype)
        stride, value = powers[-1] * w, parts[-1]
        for part in parts[-2::-1]:
            value *= stride
            value += part
        values[start : start + _PIECE] = value
    return values.reshape(np.shape(z))


class Counts:
    """Poisson cells that share their contagion, or have none, are one cell with a mixed severity.

    Cell i is in the row `rows[i]`, and has the part `shares[i]` of its losses. An argument u has a
    first axis for the rows.
    """

    def __init__(self, cells: Cells) -> None:
        groups: dict[object, list[int]] = {}
        for i, cell in enumerate(cells.each):
            panjer = cell.freq.panjer_class()
            groups.setdefault(cells.factor_of(i) if panjer and not panjer[1] else i, []).append(i)
        # In this order, the rows of each factor follow one another.
        members = sorted(groups.values(), key=lambda own: not _is_plain(cells.each[own[0]]))
        self.rows, self.shares = np.zeros(len(cells.each), np.intp), np.ones(len(cells.each))
        self.each: list[FrequencyKernel] = []
        spans: dict[Factor, list[int]] = {}
        for row, own in enumerate(members):
            freq, factor = cells.each[own[0]].freq, cells.factor_of(own[0])
            # Under a factor of its own, a Poisson count is negative binomial.
            alone = factor is not None and groups.get(factor) == list(factor.cells)
            if len(own) > 1 or alone:
                means = np.array([cells.each[i].freq.mean() for i in own])
                freq = panjer_count(means.sum(), factor.variance if factor and alone else 0.0)
                self.shares[own] = means / (means.sum() or 1.0)
            if factor and not alone:
                spans.setdefault(factor, []).append(row)
            self.rows[own] = row
            self.each.append(freq)
        pairs = zip(members, self.each, strict=True)
        plain = [Cell(cells.each[own[0]].sev, freq) for own, freq in pairs if freq.panjer_class()]
        factors = [Factor(f.variance, range(own[0], own[-1] + 1)) for f, own in spans.items()]
        self._plain, self.independent = Cells(plain, (), factors), not factors
        self.usual = np.array([freq.usual() for freq in self.each])
        self._series = {
            row: _chances_beyond(self.each[row]) for row in range(len(plain), len(self.each))
        }

    def merged(self, values: Floats) -> Floats:
        """From a value for each cell to its mean in each row."""
        return np.bincount(self.rows, self.shares * values, len(self.each)).astype(float)

    def log_pgf(self, u: Sequence[Array] | Array, tiny: bool = False) -> Array:
        """log E[prod (1 - u)^N]. A series is exact only beside 1, so not for what is `tiny`."""
        plain = self._plain
        logs = plain.log_pgf(plain.each, u) if plain.each else 0.0
        for row, series in self._series.items():
            if series is None or tiny:
                logs = logs + self.each[row].log_pgf(u[row])
            else:
                less_one = -u[row] * polynomial(series, 1 - u[row])
                real = not np.iscomplexobj(less_one)
                logs = logs + log1p(np.maximum(less_one, -1.0) if real else less_one)
        return logs

    def slopes(self, u: Array, tiny: bool = False) -> Array:
        """Minus the derivative of `log_pgf` in each row's u."""
        slopes = self._plain.log_pgf_slopes(self._plain.each, u)
        for row, series in self._series.items():
            if series is None or tiny:
                slopes.append(log_pgf_slope(self.each[row], u[row]))
            else:
                sized = -np.diff(series, append=0.0) * np.arange(1, len(series) + 1)
                z = 1 - u[row]
                slopes.append(polynomial(sized, z) / (1 - u[row] * polynomial(series, z)))
        return np.nan_to_num(np.array(slopes), posinf=0.0, neginf=0.0)

    def noise(self) -> float:
        """The absolute rounding error of `log_pgf` near u = 0."""
        return float(sum(freq.log_pgf_noise(freq.usual()) for freq in self.each))


def _is_plain(cell: Cell) -> bool:
    return cell.freq.panjer_class() is not None
