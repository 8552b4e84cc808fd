"""Exact distributions of totals under covers and in portfolios, written apart from pertq.

Amounts are whole numbers, or halves and quarters of them, which floats hold exactly. So every atom
and every kink lies on a lattice, and between its points a density is smooth enough for a polynomial
to match it to about 1e-12.
"""

from functools import reduce
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre, polynomial
from scipy import fft, optimize, signal, special, stats

MOST_ATOMS, MOST_CELLS, MOST_PAIRS = 2**18, 2**15, 2**20
ORDER = 10
NODES, WEIGHTS = legendre.leggauss(ORDER)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * NODES - 1, ORDER - 1))
# Beyond this shape an Erlang density has no frequencies that whole steps would miss.
_ROUGH_SHAPES = 32


class OutOfReach(Exception):
    """The exact answer would cost too much, or has no form here."""


def _afford(size, most):
    if not size <= most:
        raise OutOfReach
    return int(size)


def _basis(t):
    """Turns a cell's values at the nodes into its values at t."""
    return legendre.legvander(2 * t - 1, ORDER - 1) @ _TO_SERIES


def _overlap(t, low, high, carry):
    s = low + (high - low) * NODES
    return ((high - low) * (_basis(s).T * WEIGHTS) @ _basis(carry + t - s)).ravel()


# The sum of two cells falls partly into the cell of the summed index, and partly into the next.
_SAME_CELL = np.array([_overlap(t, 0, t, 0) for t in NODES]).T
_NEXT_CELL = np.array([_overlap(t, t, 1, 1) for t in NODES]).T


def _common_step(*amounts):
    return np.gcd.reduce(np.rint(np.hstack(amounts) * 2**20).astype(np.int64)) / 2**20 or 1.0


def _denoised(masses):
    """The most negative mass shows the size of an FFT's rounding errors."""
    return np.where(masses > max(-3 * masses.min(), 1e-16 * masses.max()), masses, 0)


class Law:
    """Atoms at (first + i) × step, and a density per step at the nodes of the cell after each.

    The masses need not add up to 1, so that E[part; total in dx] is a Law too.
    """

    def __init__(self, first, step, atoms, density=None):
        cells = 0 * atoms if density is None else density @ WEIGHTS
        held = np.flatnonzero(_denoised(cells) + atoms > 0)
        keep = slice(held[0], held[-1] + 1) if len(held) else slice(0, 1)
        self.first, self.step = int(first) + keep.start, step
        self.atoms, self.cells = atoms[keep], cells[keep]
        self.density = density[keep] if self.cells.any() else None
        self.points = (self.first + np.arange(len(self.atoms))) * step
        self.bottom, self.top = self.points[0], self.points[-1] + step * bool(self.cells.any())

    @classmethod
    def of(cls, values, masses):
        values, masses = np.ravel(values), np.ravel(masses)
        held = masses > 0
        values, masses = (values[held], masses[held]) if held.any() else (np.zeros(1), [0.0])
        step = _common_step(values)
        index = np.rint(values / step).astype(int)
        _afford(np.ptp(index), MOST_ATOMS)
        return cls(index.min(), step, np.bincount(index - index.min(), masses))

    def _nodes(self):
        return self.points[:, None] + self.step * NODES

    def _arrays(self, step):
        """The first index, the atoms and the density on a finer lattice."""
        parts = round(self.step / step)
        if self.density is None:
            atoms = np.zeros(_afford((len(self.atoms) - 1) * parts + 1, MOST_ATOMS))
            atoms[::parts] = self.atoms
            return self.first * parts, atoms, None
        atoms = np.zeros(_afford(len(self.atoms) * parts, MOST_CELLS))
        atoms[::parts] = self.atoms
        return self.first * parts, atoms, _split(self.density, parts)

    def __add__(self, other):
        """The law of the independent sum."""
        step = _common_step(self.step, other.step)
        (i, a, f), (j, b, g) = self._arrays(step), other._arrays(step)
        atoms = np.append(_denoised(signal.fftconvolve(a, b)), 0)
        if f is None and g is None:
            return Law(i + j, step, atoms)
        size = fft.next_fast_len(_afford(len(atoms), MOST_CELLS), real=True)
        a, b, f, g = (v if v is None else fft.rfft(v, size, axis=0) for v in (a, b, f, g))
        spectrum = sum(m[:, None] * d for m, d in [(a, g), (b, f)] if d is not None)
        if f is not None and g is not None:
            pairs = (f[:, :, None] * g[:, None, :]).reshape(len(f), -1)
            delay = np.exp(-2j * np.pi * np.arange(len(f)) / size)[:, None]
            spectrum += pairs @ _SAME_CELL + delay * (pairs @ _NEXT_CELL)
        return Law(i + j, step, atoms, fft.irfft(spectrum, size, axis=0)[: len(atoms)])

    def bent(self, rising):
        """The law of rising(Z), where `rising` is straight between whole numbers."""
        if self.density is None:
            return Law.of(rising(self.points), self.atoms)
        edges = rising(np.append(self.points, self.top))
        step = _common_step(self.step, edges)
        index = np.rint(edges / step).astype(int)
        at, widths = index[:-1] - index[0], np.diff(index)
        size = _afford(index[-1] - index[0] + 1, MOST_CELLS)
        atoms = np.bincount(at, self.atoms + self.cells * (widths == 0), size)
        density = np.zeros((size, ORDER))
        for parts in np.unique(widths[widths > 0]):
            rows = (at[widths == parts, None] + np.arange(parts)).ravel()
            density[rows] = _split(self.density[widths == parts], parts)
        return Law(index[0], step, np.maximum(atoms, 0), density)

    def times(self, weight):
        """With each mass at x multiplied by weight(x)."""
        density = None if self.density is None else self.density * weight(self._nodes())
        return Law(self.first, self.step, self.atoms * weight(self.points), density)

    def expect(self, function, beyond=-np.inf):
        """E[function(Z); Z > beyond], for a function that is smooth from there on."""
        total = self.atoms @ (function(self.points) * (self.points > beyond))
        if self.density is None:
            return total
        whole = self.points >= beyond
        total += (self.density[whole] * function(self._nodes()[whole])).sum(0) @ WEIGHTS
        if self.bottom < beyond < self.top and beyond % self.step:
            cell, start = self._place(beyond)
            t = start + (1 - start) * NODES
            values = _basis(t) @ self.density[cell] * function(self.points[cell] + t * self.step)
            total += (1 - start) * values @ WEIGHTS
        return total

    def _place(self, x):
        return int(x // self.step) - self.first, x % self.step / self.step

    def atom(self, x):
        return self.atoms[self.points == x].sum()

    def pdf(self, x):
        if self.density is None or not self.bottom <= x < self.top:
            return 0.0
        cell, t = self._place(x)
        return (_basis(t) @ self.density[cell]).item() / self.step

    def sf(self, x, inclusive=False):
        return self.expect(np.ones_like, x) + inclusive * self.atom(x)

    def tails(self, x):
        """P(Z > x) and P(Z >= x), for an array."""
        place = np.floor(x / self.step).astype(int) - self.first
        cell, t = place.clip(0, len(self.atoms) - 1), x % self.step / self.step
        from_here = np.append(np.cumsum((self.atoms + self.cells)[::-1])[::-1], 0)
        tail = from_here[cell + 1]
        if self.density is not None:
            series = legendre.legint((self.density @ _TO_SERIES.T).T, lbnd=1) / -2
            tail = tail + legendre.legval(2 * t - 1, series[:, cell], tensor=False)
        tail = np.where(place < 0, from_here[0], tail * (place == cell))
        return tail, tail + self.atoms[cell] * (place == cell) * (t == 0)

    def distorted(self, g, assets, kink=None):
        """The integral of g(P(Z > x)) up to `assets`."""
        cuts = [0, assets, self.top, *([] if kink is None else [self.quantile(kink)])]
        parts = 1 if self.density is None else max(2**12 // len(self.points), 1)
        fine = self.points[:, None] + self.step * np.arange(parts) / parts
        edges = np.unique(np.append(fine, cuts).clip(max=min(assets, self.top)))
        return (
            np.diff(edges)
            @ g(self.tails(edges[:-1, None] + np.diff(edges)[:, None] * NODES)[0])
            @ WEIGHTS
        )

    def scaled(self, factor):
        return Law(self.first, self.step * factor, self.atoms, self.density)

    def mean(self):
        return self.expect(lambda z: z)

    def central(self, power):
        mean = self.mean() / self.sf(-1)
        return self.expect(lambda z: (z - mean) ** power)

    def stop_loss(self, x):
        return self.expect(lambda z: z - x, x) if x < self.top else 0.0

    def quantile(self, alpha):
        from_here = np.cumsum((self.atoms + self.cells)[::-1])[::-1]
        cell = max(np.count_nonzero(from_here > 1 - alpha) - 1, 0)
        spare = from_here[cell] - self.atoms[cell] - (1 - alpha)
        if self.density is None or spare <= 0:
            return self.points[cell]

        def short(t):
            return spare - t * WEIGHTS @ _basis(t * NODES) @ self.density[cell]

        t = optimize.brentq(short, 0, 1, xtol=1e-15) if short(1) < 0 else 1
        return self.points[cell] + t * self.step


def _split(density, parts):
    t = (np.arange(parts)[:, None] + NODES).ravel() / parts
    return (density @ _basis(t).T).reshape(-1, ORDER) / parts


def mixture(parts, chances):
    step = _common_step(*(part.step for part in parts))
    arrays = [part._arrays(step) for part in parts]
    first = min(i for i, _, _ in arrays)
    size = max(i + len(atoms) for i, atoms, _ in arrays) - first
    size = _afford(size, MOST_ATOMS if parts[0].density is None else MOST_CELLS)
    atoms, density = np.zeros(size), np.zeros((size, ORDER))
    for (i, own, smooth), chance in zip(arrays, chances, strict=True):
        atoms[i - first :][: len(own)] += chance * own
        density[i - first :][: len(own)] += 0 if smooth is None else chance * smooth
    return Law(first, step, atoms, density)


def layer(x, start, width):
    return np.clip(x - start, 0, width)


def _reach(mgf, rates):
    """Chernoff's bounds, outside which a total has a chance below 1e-17."""
    with np.errstate(all="ignore"):
        bounds = (np.log(mgf(rates)) + 39) / rates
    known = np.isfinite(bounds)
    low = bounds[known & (rates < 0)].max(initial=0)
    high = bounds[known & (rates > 0)].min(initial=1e18)
    return int(low), int(high) + 2


def _rates(down, up):
    return np.outer([-down, up], np.geomspace(1e-7, 1, 70)).ravel()


class Losses:
    """Single losses of several kinds, each kind a pair of values and their chances.

    `pgf(u)` is E[Π (1 - u[i]) ** N[i]] of their counts. With `erlang`, a value is a gamma's shape.
    """

    def __init__(self, kinds, pgf, erlang):
        self.kinds, self.pgf, self.erlang = kinds, pgf, erlang

    def __add__(self, other):
        def pgf(u):
            return self.pgf(u[: len(self.kinds)]) * other.pgf(u[len(self.kinds) :])

        return Losses(self.kinds + other.kinds, pgf, self.erlang)

    def bent(self, rising):
        return Losses([(rising(v), p) for v, p in self.kinds], self.pgf, False)

    def excess(self, attachment):
        """An Erlang loss is a row of exponential stages, a Poisson number of which lie below."""
        kinds = []
        for shapes, chances in self.kinds:
            left = np.arange(shapes.max() + 1)
            masses = stats.poisson.pmf(shapes - left[:, None], attachment) @ chances
            masses[0] = stats.poisson.sf(shapes - 1, attachment) @ chances
            kinds.append((left, masses))
        return Losses(kinds, self.pgf, True)

    def _tails(self, x):
        if not self.erlang:
            return [(v > x[..., None]) @ p for v, p in self.kinds]
        return [special.gammaincc(v[v > 0], x[..., None]) @ p[v > 0] for v, p in self.kinds]

    def layer_range(self, attachment, limit):
        """Sure bounds on an Erlang layer's total, from its losses rounded down and up."""
        values = np.arange(limit + 1.0)
        tails = self._tails(attachment + values)
        down = [(values, -np.diff([1, *tail[1:], 0])) for tail in tails]
        up = [(values, -np.diff([1, *tail[:-1], 0])) for tail in tails]
        low, high = (Losses(kinds, self.pgf, False)._window(1) for kinds in (down, up))
        return low[0], high[1]

    def _step(self):
        return _common_step(*(v for v, _ in self.kinds))

    def _window(self, step):
        most = max(v.max() for v, _ in self.kinds) / step or 1
        return _reach(
            lambda s: self.pgf([-np.expm1(np.outer(s, v / step)) @ p for v, p in self.kinds]),
            _rates(20 / most, 100 / most),
        )

    def _survivals(self, step):
        """P(value > k step). Its transform times 1 - z is u, without the cancellation near 0."""
        masses = (np.bincount(np.rint(v / step).astype(int), p, 2) for v, p in self.kinds)
        return [np.cumsum(m[::-1])[::-1][1:] for m in masses]

    def _sum_of_values(self):
        step = self._step()
        (low, high), tails = self._window(step), self._survivals(step)
        size = fft.next_fast_len(_afford(max(high - low, *map(len, tails)), MOST_ATOMS), real=True)
        gap = -special.expm1(-2j * np.pi * fft.rfftfreq(size))
        masses = fft.irfft(self.pgf([gap * fft.rfft(tail, size) for tail in tails]), size)
        masses = _denoised(np.roll(masses, -low))
        return Law(low, step, masses / masses.sum())

    def total(self):
        shapes = self._sum_of_values()
        if not self.erlang or shapes.top == 0:
            return shapes
        tails = self._survivals(1)

        def mgf(s):
            return self.pgf([-s / (1 - s) * polynomial.polyval(1 / (1 - s), t) for t in tails])

        low, high = _reach(mgf, _rates(1, 0.8))
        low *= bool(shapes.bottom > _ROUGH_SHAPES)
        size = fft.next_fast_len(_afford(max(high - low, 128), MOST_CELLS), real=True)
        s = -2j * np.pi * fft.rfftfreq(size)
        rough = np.array([shapes.atom(k) for k in range(_ROUGH_SHAPES + 1)])
        smooth = mgf(s) - polynomial.polyval(1 / (1 - s), rough)
        density = fft.irfft(smooth[:, None] * np.exp(-np.outer(s, NODES)), size, axis=0)
        density, atoms = np.roll(density, -low, axis=0), np.zeros(size)
        if rough.any():
            x = np.arange(128)[:, None, None] + NODES[:, None]
            density[:128] += stats.poisson.pmf(np.arange(_ROUGH_SHAPES), x) @ rough[1:]
            atoms[0] = rough[0]
        return Law(low, 1.0, atoms, density)

    def largest(self):
        if not self.erlang:
            values = np.unique(np.hstack([0, *(v for v, _ in self.kinds)]))
            return Law.of(values, np.diff(self._none_above(values), prepend=0))
        # The largest of many losses is steeper than one, and needs shorter cells.
        step, t = 0.25, (1 - np.cos(np.linspace(0, np.pi, ORDER + 1))) / 2
        top = 2 * max(v.max() for v, _ in self.kinds) + 60
        cdf = self._none_above(np.arange(0, top, step)[:, None] + step * t)
        series = legendre.legfit(2 * t - 1, (cdf - cdf[:, :1]).T, ORDER)
        atoms = np.append(cdf[0, 0], np.zeros(len(cdf) - 1))
        return Law(0, step, atoms, 2 * legendre.legval(2 * NODES - 1, legendre.legder(series)))

    def _none_above(self, x):
        return self.pgf([np.minimum(tail, 1) + 0j for tail in self._tails(x)]).real

    def joint_net(self, rest, inside, keep):
        """The law of Σ rest(L) + keep(Σ inside(L)), for losses on whole numbers."""
        amounts = self.bent(inside).total()
        points = np.append(amounts.points, amounts.top + amounts.step)
        slopes = np.diff(keep(points))[: max(len(points) - 2, 1)] / amounts.step
        if np.ptp(slopes) == 0:  # the annual terms do the same in every year
            slope = slopes[0] * (len(points) > 2)
            total = self.bent(lambda v: rest(v) + slope * inside(v)).total()
            return total.bent(lambda z: z + keep(points[0]) - slope * points[0])
        axes, places = [], []
        for part in self.bent(rest), self.bent(inside):
            step, law = part._step(), part.total()
            size = fft.next_fast_len(_afford((law.top - law.bottom) / step + 1, MOST_ATOMS), True)
            axes.append(law.bottom + (np.arange(size) * step - law.bottom) % (size * step))
            places.append([np.rint(v / step).astype(int) % size for v, _ in part.kinds])
        shape, u = tuple(map(len, axes)), []
        _afford(shape[0] * shape[1] * len(self.kinds), MOST_PAIRS)
        for i, j, (_, chances) in zip(*places, self.kinds, strict=True):
            masses = np.zeros(shape)
            np.add.at(masses, (i, j), chances)
            u.append(1 - fft.rfft2(masses))
        masses = fft.irfft2(self.pgf(u), shape)
        # Pairs are summed before the noise is cut, since many faint ones make up one atom.
        values = (axes[0][:, None] + keep(axes[1])).ravel()
        step = _common_step(axes[0], keep(axes[1]))
        _afford(np.ptp(values) / step, MOST_ATOMS)
        index = np.rint(values / step).astype(int)
        masses = _denoised(np.bincount(index - index.min(), masses.ravel()))
        return Law(index.min(), step, masses / masses.sum())


def deductible_and_excess(gross, excess, deductible):
    """The law of min(gross, deductible) + excess, where any excess fills the deductible."""
    step = _common_step(gross.step, excess.step, deductible)
    below = gross.bent(lambda z: np.minimum(z, deductible))
    above = excess.bent(lambda z: z + deductible)
    step = _common_step(step, below.step, above.step)
    size = _afford(above.top / step + 2, MOST_CELLS)
    atoms, density = np.zeros(size), np.zeros((size, ORDER))
    for first, own, values in below._arrays(step), above._arrays(step):
        atoms[first : first + len(own)] += own
        density[first : first + len(own)] += 0 if values is None else values
    atoms[round(deductible / step)] -= 1
    return Law(0, step, np.maximum(atoms, 0), density)


# Each way to join cells gives the total, and a function for the list of E[cell; total in dx].


def independent(laws):
    def parts():
        return [
            reduce(Law.__add__, laws[:i] + laws[i + 1 :], law.times(lambda z: z))
            for i, law in enumerate(laws)
        ]

    return reduce(Law.__add__, laws), parts


def contagious(kinds, rates, variance, erlang):
    """Poisson cells. This gives the total's losses in place of its law."""

    def losses(power):
        def pgf(u):
            mean = sum(rate * own for rate, own in zip(rates, u, strict=True))
            return np.exp(-power * special.log1p(variance * mean))

        return Losses(kinds, pgf, erlang)

    def part(values, chances, rate):
        # Given one loss, the shared gamma has one more degree and the loss is size-biased.
        mean = values @ chances
        if not mean:
            return Law.of(0, 0)
        one = Losses([(values + erlang, values * chances / mean)], lambda u: 1 - u[0], erlang)
        return (losses(1 / variance + 1) + one).total().times(lambda z: rate * mean + 0 * z)

    return losses(1 / variance), lambda: [part(*k, r) for k, r in zip(kinds, rates, strict=True)]


def _from_outcomes(values, masses):
    total = sum(values)
    return Law.of(total, masses), lambda: [Law.of(total, masses * own) for own in values]


def comonotone(laws):
    levels = [np.cumsum(law.atoms) / np.cumsum(law.atoms)[-1] for law in laws]
    cuts = np.unique(np.hstack([0, *levels]))
    values = [
        law.points[np.searchsorted(own, cuts[1:])] for law, own in zip(laws, levels, strict=True)
    ]
    return _from_outcomes(values, np.diff(cuts))


def _gaussian(u, v, corr):
    """Owen's formula, with scores moved off 0, where it divides by them."""
    h, k = (special.ndtri(p) + 1e-17 for p in (u, v))
    owen = sum(
        special.owens_t(a, (b / a - corr) / np.sqrt(1 - corr**2)) for a, b in pairwise([h, k, h])
    )
    return (u + v - (h * k < 0)) / 2 - owen


COPULAS = {
    "gaussian": _gaussian,
    "clayton": lambda u, v, theta: (u**-theta + v**-theta - 1) ** (-1 / theta),
    "gumbel": lambda u, v, theta: np.exp(
        -(((-np.log(u)) ** theta + (-np.log(v)) ** theta) ** (1 / theta))
    ),
    "frank": lambda u, v, theta: (
        -np.log1p(np.expm1(-theta * u) * np.expm1(-theta * v) / np.expm1(-theta)) / theta
    ),
}


def coupled(laws, copula, parameter):
    values = [law.points[law.atoms > 0] for law in laws]
    _afford(len(values[0]) * len(values[1]), 2**16)
    u, v = (np.clip(np.cumsum([0, *law.atoms[law.atoms > 0]]), 1e-18, 1 - 1e-16) for law in laws)
    masses = np.diff(np.diff(COPULAS[copula](u[:, None], v, parameter), axis=0))
    return _from_outcomes(np.meshgrid(*values, indexing="ij"), _denoised(masses))
