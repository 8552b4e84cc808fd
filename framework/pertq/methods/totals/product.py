"""A total times an independent factor. Its logarithm is a sum, which the lattice can do."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.blocks import each_row
from pertq.methods.distorted.area import area
from pertq.methods.distorted.weights import IDENTITY
from pertq.methods.lattice import read
from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.refine import FINE
from pertq.methods.lattice.spans import spans, usual
from pertq.methods.lattice.sums import SumLattice
from pertq.methods.outcome import Outcome, combined, times
from pertq.methods.total import Total
from pertq.methods.totals.largest import LargestLoss
from pertq.numerics.arrays import EPS, HUGE, TINY, Array, Floats
from pertq.numerics.quadrature import gauss_rule

_SLIGHT = 1e-8  # of the usual product, or of a curve's top: smaller products count as that much
_RARE = 1e-15, 1e-9  # a factor's rarer low values count as its lowest; the second, beside zeros
# Which of two tails is the heavier shows at these multiples of a usual value.
_MULTIPLES = np.array([1e100, 1e30, 1e10, 1e3, 10])
_NODES = 12  # of the rule that averages the far tail
_MISSED = 1e-9  # a chance: that rule is unsure of rarer values
_FIRST_POINTS = FINE[0].points
_PROBES = 4.0 ** -np.arange(1, 25)  # the chances at which a factor is tried, for the fences


class _Logarithm(read.HasCurve):
    """log(max(Z, least) / least), in the years in which Z is above 0."""

    def __init__(self, total: Total, least: float) -> None:
        self._total, self._least = total, least
        self.any_loss = 0.0  # the chance of those years, as the last curve had it

    def curve(self, top: float, grid: Grid) -> Curve:
        total, least = self._total, self._least
        end = least * np.exp(min(top, 690 - np.log(least)))
        # Each of the total's own curves spans only a few of the logarithm's many units.
        curve = _whole_curve(total, end, grid._replace(points=max(grid.points // 4, _FIRST_POINTS)))
        any_loss = self.any_loss = max(float(curve.at(np.float64(0))), TINY)
        even = least * np.exp(np.linspace(0, top, grid.points >> grid.level))
        curve = curve.with_nodes(np.append(least, even[(even > least) & (even < curve.x[-1])]))
        curve = curve.rows(curve.x >= least * (1 - ON_ATOM))
        curve = curve.mapped(lambda x: np.log(x / least).clip(0), lambda y: least * np.exp(y))
        first = Curve.straight(np.zeros(1), np.array([any_loss]), 0.0)
        last = Curve.straight(np.array([max(top, curve.x[-1])]), curve.tail[-1:], 0.0)
        return first.followed_by(curve).followed_by(last).times(1 / any_loss)


def _whole_curve(total: Total, end: float, grid: Grid) -> Curve:
    """Up to `end`, or to where the tail is lost in rounding."""
    finest = total.grids()[0]._replace(windows=grid.windows)
    found = (
        list(spans(total, min(end, total.ceiling()), finest, 0.0)) if end > total.floor() else []
    )
    tops = [span.top for span in found] or [total.reach(total.floor(), finest)]
    curve = read.continued(total, tops, grid)
    # The noise of a short curve must not hide the far tail, so it stays where it belongs.
    noises = np.array([total.curve(top, grid).noise for top in tops])
    own = (noises - noises.min())[np.searchsorted(tops[:-1], curve.x)]
    cut_off = abs(curve.tail[-1]) * (curve.x[-1] < min(end, total.ceiling()))
    noise = noises.min() + cut_off
    return curve._replace(bias=curve.bias + own, slip=curve.slip + own, noise=noise)


def _few_values(total: Total) -> tuple[Floats, Floats]:
    """With their chances. They stand for the years above 0, in the mean of a smooth function."""
    values, chances, rest = _whole_curve(total, np.inf, total.grids()[0]).atoms()
    losses, masses = rest.as_points(np.zeros(1))
    losses, masses = np.append(values, losses), np.append(chances, masses)
    if not (used := (losses > 0) & (masses > 0)).any():
        return np.ones(1), np.zeros(1)
    logs, weights = gauss_rule(np.log(losses[used]), masses[used], _NODES)
    return np.exp(logs), weights


class Product(Total):
    """Of a total that has curves, and a factor."""

    aim = 1.0

    def __init__(self, inner: Total, factor: LargestLoss) -> None:
        self.inner, self.factor = inner, factor
        self.shape = np.broadcast_shapes(inner.shape, factor.shape)
        self.tolerance, self.least_error = inner.tolerance, inner.least_error

    def flat(self, shape: tuple[int, ...]) -> Self:
        return type(self)(self.inner.flat(shape), self.factor.flat(shape)) if self.shape else self

    def take(self, rows: Array) -> Self:
        return type(self)(self.inner.take(rows), self.factor.take(rows)) if self.shape else self

    def largest(self) -> Total:
        return type(self)(self.inner.largest(), self.factor)

    def grids(self) -> Sequence[Grid]:
        """But for the finest, since one curve takes many of the inner total's."""
        return self.inner.grids()[:-1]

    def ceiling(self) -> float:
        return float(times(self.inner.ceiling(), self.factor.ceiling()))

    def rough(self, alpha: float) -> float:
        inner, factor = self.inner, self.factor
        return max(inner.rough(alpha) * usual(factor), inner.rough(0.5) * factor.rough(alpha))

    def tail_bound(self, x: Array, upper: bool) -> Array:
        """It passes x if the factor reaches b and the total passes x / b, and only if one does."""
        factors = self.memory.recall("factors", lambda: self.factor.quantile(1 - _PROBES).value)
        inner = self.inner.tail_bound(np.divide.outer(x, factors.clip(TINY)).ravel(), upper)
        inner = np.reshape(inner, (*np.shape(x), -1))
        if upper:
            return (inner + _PROBES).min(axis=-1).clip(max=1)
        return (inner * _PROBES * (factors > 0)).max(axis=-1)

    def _by_weight(self) -> tuple[Total, Total]:
        """The one with the heavier tail, and the other."""

        def heaviness(total: Total) -> list[float]:
            return list(total.far_tail((usual(total) * _MULTIPLES).clip(max=HUGE)))

        by_factor = self.memory.recall(
            "order", lambda: heaviness(self.factor) > heaviness(self.inner)
        )
        return (self.factor, self.inner) if by_factor else (self.inner, self.factor)

    def far_tail(self, x: Array) -> Array:
        """The heavier of the two tails, averaged over the other's values (Breiman)."""
        heavy, light = self._by_weight()
        values, chances = self.memory.recall("values", lambda: _few_values(light))
        return heavy.far_tail(np.divide.outer(x, values).clip(TINY, HUGE)) @ chances

    def far_doubt(self) -> float:
        """If the lighter tail is heavy too, its rarest values count, which that misses."""
        (heavy, light), x = self._by_weight(), np.array([min(_MULTIPLES[1] * usual(self), HUGE)])
        rarest = heavy.far_tail(x / max(light.rough(1 - _MISSED), TINY)) * 10 * _MISSED
        return (
            float(np.nan_to_num(rarest / self.far_tail(x)).clip(max=1)[0]) + self.inner.far_doubt()
        )

    def draw(self, top: float, grid: Grid) -> Curve:
        inner, factor = self.inner, self.factor
        if self.ceiling() == 0:
            return Curve.of_atoms(np.zeros(1), np.ones(1), 0.0, top, 0.0)
        least, above = (
            _SLIGHT * min(top, usual(inner) * usual(factor)),
            factor.far_tail(np.float64(0)),
        )
        lowest = next((x for rare in _RARE if (x := factor.rough(1 - above * (1 - rare)))), 0.0)
        lows = max(least / usual(factor), inner.floor() / 2), max(least / usual(inner), lowest / 2)
        terms = [_Logarithm(z, low) for z, low in zip((inner, factor), lows, strict=True)]
        unit = lows[0] * lows[1]
        curve = SumLattice(terms, max(np.log(top / unit), 1.0), grid).curve()
        curve = curve.mapped(lambda y: _tidied(unit * np.exp(y)), lambda x: np.log(x / unit))
        chance = terms[0].any_loss * terms[1].any_loss
        start = Curve.straight(np.zeros(2), np.array([1.0, chance]), 4 * EPS * chance)
        return start.followed_by(curve.times(chance))

    def mean(self) -> Outcome:
        return _product(self.inner.mean(), self.factor.mean())

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        def one(total: Self, x: Array, alpha: Array) -> Outcome:
            return area(total, IDENTITY, x, np.inf, total.excess_size(x, alpha))

        return each_row(one, self, x, alpha)

    def central_moment(self, like: Array, order: int) -> Outcome:
        return each_row(lambda z, _: z._central_moment(order), self, like)

    def _central_moment(self, order: int) -> Outcome:
        """From those of the two, in sums without a difference of large terms."""
        zero = np.float64(0)
        own = [
            [z.mean(), *(z.central_moment(zero, k) for k in range(2, order + 1))]
            for z in (self.inner, self.factor)
        ]

        def moment(z: Floats, b: Floats) -> Array:
            if order == 2:
                return times(z[1], b[1] + b[0] ** 2) + times(z[0] ** 2, b[1])
            if np.inf in (times(z[2], b[0]), times(b[2], z[0])):
                return np.float64(np.inf)
            raw = b[2] + 3 * b[0] * b[1] + b[0] ** 3
            return (
                times(z[2], raw)
                + times(3 * z[0] * z[1], b[2] + 2 * b[0] * b[1])
                + times(z[0] ** 3, b[2])
            )

        values, errors = (np.array([[found[k] for found in each] for each in own]) for k in (0, 1))
        value = moment(*values)
        error = moment(*(abs(values) + errors)) - moment(*abs(values)) if value < np.inf else zero
        problems = combined([(1.0, found) for found in (*own[0], *own[1])]).problems
        return Outcome(value, error, own[0][-1].method, problems)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        return self.inner.sample(size, random) * self.factor.sample(size, random)


def _tidied(x: Floats) -> Floats:
    """To 14 digits, so that an atom comes back from its logarithm as the round number it was."""
    unit = 10.0 ** (13 - np.floor(np.log10(x))).clip(-290, 290)
    tidy: Floats = np.maximum.accumulate(np.round(x * unit) / unit)
    return tidy


def _product(a: Outcome, b: Outcome) -> Outcome:
    error = times(a.error, b.value) + times(b.error, a.value)
    value = times(a.value, b.value)
    return Outcome(
        value, error if value < np.inf else 0 * a.error, a.method, b.problems | a.problems
    )
