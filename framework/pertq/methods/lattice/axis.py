"""One dimension of a lattice: how a loss is shared among points, and the damped transform.

A loss between points is shared among the nearest six with Lagrange's weights, some of which are
negative. That keeps its first five moments, so even a million losses that are far smaller than
the step add up to a total with the right spread. Sharing between two points keeps only the mean,
but blurs less, which suits a few losses from a table.
"""

from functools import cache, lru_cache
from math import floor
from typing import NamedTuple

import numpy as np

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.transforms import STRIDE, lag
from pertq.numerics.arrays import EPS, Array, Complexes, Floats, Indices

# By the transform's length in windows. What wraps around is weakened by exp(-damping), and rounding
# grows by exp(damping / windows). What wraps around is a part of the tail, so a rare tail needs
# little rounding, and a rare start needs much damping too.
FOR_RARE_TAIL, FOR_RARE_START = 6, 8
DAMPING = {2: 20.0, 3: 24.0, FOR_RARE_TAIL: 23.0, FOR_RARE_START: 35.0}
NESTING = 4  # the coarsest of three grids has this many times the step of the finest
_MOST_LEAD = 64  # points; the negative weights carry nothing further than this
_KEPT_WAVES = 2**14  # points, up to which an axis's exponentials are remembered
_SAFETY = 12  # the most that rounding does to a sum, in standard deviations


class Grid(NamedTuple):
    """How fine a lattice is. Each `level` doubles its steps, and leaves its window as it is."""

    points: int
    windows: int = 3
    money: int = 0  # the points along the two axes of a joint lattice
    layer: int = 0
    level: int = 0

    def levels(self) -> list["Grid"]:
        return [self._replace(level=level) for level in range(3)]


@cache
def weight_polynomials(width: int) -> Floats:
    """Column k has the powers' coefficients in the weight of the k-th of the nearest points."""
    nodes = np.arange(width) - (width // 2 - 1)
    coefficients: Floats = np.linalg.inv(np.vander(nodes, increasing=True))
    return np.round(120 * coefficients) / 120  # they are multiples of 1 / 5!, and some exactly 0


def weights_at(part: Floats, width: int) -> Floats:
    """For losses this part of a step past a point. The nearest points are along a last axis."""
    powers = np.empty((width, part.size))
    powers[0] = 1.0
    for k in range(1, width):
        np.multiply(powers[k - 1], part.ravel(), out=powers[k])
    return (powers.T @ weight_polynomials(width)).reshape(*part.shape, width)


class Axis(NamedTuple):
    """The points (first + i) step, for i from -lead up to `points`. For a loss, `first` is 0."""

    step: float
    first: int
    points: int
    lead: int = 0
    windows: int = 3
    width: int = 6

    @classmethod
    def over(cls, start: float, top: float, points: int, windows: int) -> "Axis":
        """With room on both sides of that range for what the negative weights stir up."""
        lead = min(points // 16, _MOST_LEAD)
        step = (top - start) / (points - lead - NESTING)
        return cls(step, NESTING * floor(start / step / NESTING), points, lead, windows)

    @classmethod
    def on_unit(cls, start: float, top: float, unit: float, windows: int = 3) -> "Axis":
        """For losses that are all multiples of the unit, and so lie on points."""
        first = floor(start / unit)
        needed = floor(top / unit * (1 + ON_ATOM)) - first + 3
        eighth = 2 ** max(needed.bit_length() - 3, 0)  # small multiples of this suit an FFT
        return cls(unit, first, eighth * -(-needed // eighth), 0, windows, 2)

    def coarser(self, level: int) -> "Axis":
        k = 2**level
        return Axis(k * self.step, self.first // k, self.points // k, self.lead // k, *self[4:])

    @property
    def size(self) -> int:
        return self.windows * self.points

    @property
    def cap(self) -> int:
        """The point that larger losses are moved to, which changes nothing inside the window."""
        return self.points - max(self.lead // 2, self.width // 2 + 1)

    def sharp(self, wanted: bool) -> "Axis":
        """With each loss shared between only two points, if that is wanted."""
        return self._replace(width=2) if wanted else self

    @property
    def aliasing(self) -> float:
        return float(np.exp(-DAMPING[self.windows]))

    def blur(self, moves: float) -> float:
        """In steps, the width that sharing gives an atom, if so many losses leave their point.

        Each fades the frequency w by up to (w step)^6 / 60; between two points by (w step)^2 / 2.
        """
        return float((moves / 12) ** (1 / 6) if self.width == 6 else (moves / 3) ** 0.5)

    def indices(self) -> Indices:
        return np.arange(-self.lead, self.points)

    def nearest(self, losses: Floats) -> tuple[Indices, Floats]:
        """The points that each loss is shared among, counted from the lead, and its weights."""
        position = np.minimum(losses / self.step, self.cap)
        below = np.floor(position * (1 + ON_ATOM))
        part = position - below
        part[abs(part) <= ON_ATOM * abs(position)] = 0.0
        offsets = np.arange(self.width) + (self.lead + 1 - self.width // 2)
        return below.astype(np.intp)[:, None] + offsets, weights_at(part, self.width)

    def spread(self, losses: Floats, masses: Floats, rows: Array = 0, count: int = 1) -> Floats:
        """`count` rows of masses on the points. Each loss has one or more masses, in these rows."""
        length, (places, weights) = self.lead + self.points, self.nearest(losses)
        if masses.ndim == 2:
            places, weights = places[:, None], weights[:, None]
        places = places + length * np.asarray(rows)[..., None]
        shares = masses[..., None] * weights
        table = np.bincount(places.ravel(), shares.ravel(), count * length)
        return table.astype(float, copy=False).reshape(count, length)

    def halved(self, masses: Floats) -> Floats:
        """The same masses on every second point."""
        even, odd = masses[..., ::2], masses[..., 1::2]
        before, length = self.width // 2 - 1, even.shape[-1]
        padded = np.zeros((*even.shape[:-1], length + self.width - 1))
        padded[..., before : before + length] = even
        for k, weight in enumerate(weights_at(np.array(0.5), self.width)):
            padded[..., k : k + length] += weight * odd
        padded[..., before + length - 1] += padded[..., before + length :].sum(axis=-1)
        return padded[..., before : before + length]

    def _waves(self) -> tuple[Floats, Complexes]:
        make = _kept_waves if self.points <= _KEPT_WAVES else _waves
        return make(self.points, self.lead, self.windows)

    @property
    def tilt(self) -> Floats:
        return self._waves()[0]

    @property
    def rise(self) -> Complexes:
        """1 - exp(-s step): a transform of masses is this times that of their running sums."""
        return self._waves()[1]

    def spectrum(self, values: Floats) -> Complexes:
        """The sum of value i times exp(-s i step), for each frequency s."""
        tilted, wrapped = values * self.tilt, np.zeros((*values.shape[:-1], self.size))
        wrapped[..., : self.points] = tilted[..., self.lead :]
        wrapped[..., self.size - self.lead :] = tilted[..., : self.lead]
        return np.fft.rfft(wrapped)

    def values(self, spectrum: Complexes) -> Floats:
        wrapped = np.fft.irfft(spectrum, self.size)
        parts = wrapped[..., self.size - self.lead :], wrapped[..., : self.points]
        return np.concatenate(parts, axis=-1) / self.tilt

    def transform(self, masses: Floats) -> Complexes:
        """u(s) = E[1 - exp(-s L)], through the tail, which keeps the digits of a small u."""
        tails = np.zeros_like(masses)
        tails[..., : self.lead] = -masses[..., : self.lead].cumsum(axis=-1)
        tails[..., self.lead : -1] = masses[..., : self.lead : -1].cumsum(axis=-1)[..., ::-1]
        u = self.spectrum(tails)
        u *= self.rise
        return u

    def tails(self, u: Complexes, mass: float) -> tuple[Floats, float]:
        """The inverse: what a total of this mass has beyond each point, and its rounding error."""
        terms = u / self.rise
        tails = self.values(terms)
        tails[: self.lead] += mass
        return tails, self.noise(EPS * terms)

    def noise(self, errors: Array) -> float:
        """The most that such errors in a spectrum do to one of its values."""
        return float(_SAFETY * np.linalg.norm(errors) / self.size / self.tilt[-1])

    def shift(self, frequencies: int = 0) -> Array:
        """Added to the logarithm of a total's transform, it moves `first` to the origin."""
        if not self.first:
            return 0.0
        turns = np.arange(frequencies or self.size // 2 + 1) * (self.first % self.size) % self.size
        return (DAMPING[self.windows] * self.first + 2j * np.pi * turns) / self.size


@lru_cache(maxsize=1)  # a long axis needs its waves several times in a row
def _waves(points: int, lead: int, windows: int) -> tuple[Floats, Complexes]:
    size = windows * points
    count = size // 2 + 1
    s = (DAMPING[windows] + 2j * np.pi * np.arange(count + -count % STRIDE)) / size
    return np.exp(-s[0].real * np.arange(-lead, points)), -lag(np.float64(1), s)[:count]


_kept_waves = lru_cache(maxsize=64)(_waves.__wrapped__)
