"""The two kinds of part. Their probabilities are those of the whole severity, not conditional."""

from collections.abc import Callable, Iterator
from math import comb
from typing import NamedTuple, Protocol, TypeAlias, TypeVar

import numpy as np

from pertq.distributions.fallbacks import moments as fallbacks
from pertq.distributions.fallbacks.loss import Loss, by_chunks
from pertq.numerics.arrays import (
    EPS,
    HUGE,
    TINY,
    Array,
    choose,
    every,
    larger,
    shape_of,
    smaller,
    some,
)

_Result = TypeVar("_Result")

_ROUNDING = 4 * EPS
NO_LOWER, NO_UPPER = np.float64(-1), np.float64(np.inf)


class Leaf(Loss, Protocol):
    """A severity that is not made of others."""

    def isf(self, q: Array) -> Array: ...
    def mean(self) -> Array: ...
    def atoms(self) -> list[tuple[Array, Array]]: ...
    def breakpoints(self) -> list[Array]: ...
    def has_infinite_mean(self) -> Array: ...
    def remembered(self, key: str, derive: Callable[[], _Result]) -> _Result: ...
    def declares_atoms(self) -> bool: ...
    def lacks_atoms(self) -> bool: ...
    def is_smooth(self) -> bool: ...
    def partial_moments(self, x: Array, order: int) -> list[Array]: ...
    def pdf_derivatives(self, x: Array, order: int) -> list[Array]: ...


class Atom(NamedTuple):
    low: Array
    mass: Array

    @property
    def high(self) -> Array:
        return self.low

    def sf(self, x: Array) -> Array:
        return self.mass * (x < self.low * (1 - _ROUNDING))

    def cdf(self, x: Array) -> Array:
        return self.mass * (x >= self.low * (1 - _ROUNDING))

    def isf(self, q: Array) -> Array:
        return self.low

    def listed(self) -> tuple[Array, Array]:
        return np.array([self.low]), np.array([self.mass])

    def within(self, lower: Array, upper: Array, closed: bool) -> "Atom":
        least, most = self.low * (1 - _ROUNDING), self.low * (1 + _ROUNDING)  # 1.1 * 100 is 110
        above = most >= lower if closed else least > lower
        return Atom(self.low, self.mass * (above & (least <= upper)))

    def moved(self, weight: Array, factor: Array, shift: Array) -> "Atom":
        return Atom(shift + factor * self.low, weight * self.mass)

    def moments(self, cut: Array, unit: Array, order: int, digits: float) -> list[Array]:
        inside = (self.low <= cut) & (self.mass > 0)
        at = choose(inside, self.low / unit, 0.0)
        return [self.mass * at**k for k in range(1, order + 1)]


class Range(NamedTuple):
    """shift + factor X for lower < X <= upper, with `weight` times the probabilities of X."""

    leaf: Leaf
    lower: Array
    upper: Array
    from_lower: Array  # P(X > lower)
    beyond: Array  # P(X > upper)
    kept: Array  # their difference, with all its digits
    low: Array  # the ends, as losses
    high: Array
    weight: Array = np.float64(1)
    factor: Array = np.float64(1)
    shift: Array = np.float64(0)

    @classmethod
    def whole(cls, leaf: Leaf) -> "Range":
        one = np.float64(1)
        return cls(leaf, NO_LOWER, NO_UPPER, one, np.float64(0), one, *leaf.support())

    @property
    def mass(self) -> Array:
        return self.weight * self.kept

    @property
    def start(self) -> Array:
        """The least X."""
        return larger(self.lower, self.leaf.support()[0])

    def _inner(self, x: Array, side: float = 1.0) -> Array:
        """The X of a loss. An atom within rounding of it counts as below, or as above."""
        inner = (x - self.shift) / self.factor
        if self.leaf.declares_atoms() and (
            side < 0 or some((self.factor != 1) | (self.shift != 0))
        ):
            size = smaller(abs(inner) + abs(self.shift / self.factor), HUGE)
            inner = inner + side * (_ROUNDING * size + TINY)
        return inner

    def _clipped(self, x: Array) -> Array:
        return smaller(larger(self._inner(x), self.lower), self.upper)

    def sf(self, x: Array) -> Array:
        at = self._clipped(x)
        return self.weight * _between(self.leaf, at, self.upper, self.leaf.sf(at), self.beyond)

    def cdf(self, x: Array) -> Array:
        at = self._clipped(x)
        # Where the range starts in the body of X, only the cdf has the digits of a small chance.
        far = self.from_lower < 0.5
        by_sf = self.from_lower - self.leaf.sf(at) if some(far) else 0.0
        by_cdf = 0.0 if every(far) else self.leaf.cdf(at) - _below(self.leaf, self.lower)
        return self.weight * larger(choose(far, by_sf, by_cdf), 0.0)

    def pdf(self, x: Array) -> Array:
        at = (x - self.shift) / self.factor
        inside = (x >= self.low) & (x < self.high) & (self.weight > 0)
        return choose(inside, self.weight / self.factor * self.leaf.pdf(at), 0.0)

    def pdf_derivatives(self, x: Array, order: int) -> list[Array]:
        at = (x - self.shift) / self.factor
        share = choose(at > 0, x / (x - self.shift), 0.0)
        return [ratio * share**k for k, ratio in enumerate(self.leaf.pdf_derivatives(at, order), 1)]

    def isf(self, q: Array) -> Array:
        """The smallest loss that leaves at most `q` of this part above it."""
        tail = self.beyond + choose(q < self.mass, q / self.weight, self.kept)
        if self.leaf.declares_atoms():
            tail = tail * (1 + _ROUNDING)
        loss = self.shift + self.factor * self.leaf.isf(smaller(tail, 1.0))
        return smaller(larger(loss, self.low), self.high)

    def within(self, lower: Array, upper: Array, closed: bool) -> "Range":
        leaf = self.leaf
        # An end cuts nothing off by touching the range, unless an atom may lie there.
        touching = not leaf.lacks_atoms()
        least, most = self.low * (1 - _ROUNDING), self.high * (1 + _ROUNDING * touching)
        if every((lower > most) | (lower == np.inf)) or every(
            upper < least if touching else upper <= self.low
        ):
            return self._replace(weight=np.float64(0))
        start, from_start, end, beyond = self.lower, self.from_lower, self.upper, self.beyond
        if some(lower >= least if touching else lower > self.low):
            start = larger(start, self._inner(lower, -1.0 if closed else 1.0))
            from_start = leaf.sf(start)
        if some(upper < self.high):
            end = smaller(end, self._inner(upper))
            beyond = leaf.sf(end)
        if start is self.lower and end is self.upper:
            return self
        kept = _between(leaf, start, end, from_start, beyond)
        low, high = larger(self.low, lower), smaller(self.high, upper)
        part = Range(leaf, start, end, from_start, beyond, kept, low, high, *self[-3:])
        if table := leaf.table():
            first, last = part.rows_of_table()
            ends = (table[0].take(row, mode="clip") for row in (first, last - 1))
            low, high = (self.shift + self.factor * value for value in ends)
            part = part._replace(low=low, high=high)
        return part if every(kept > 0) else part._emptied(~(kept > 0))

    def between(self, atoms: list[Array]) -> list["Range"]:
        """The stretches that are left without these losses, unless they are only rounding."""
        if not atoms:
            return [self]
        places = np.sort(np.broadcast_arrays(*atoms), axis=0)
        clear = [x - 4 * _ROUNDING * (x + abs(self.shift)) - 2 * TINY for x in places]
        ends = zip([NO_LOWER, *places], [*clear, NO_UPPER], strict=True)
        parts = (self.within(lower, upper, False) for lower, upper in ends)
        return [part for part in parts if some(part.mass > 100 * EPS * self.mass)]

    def _emptied(self, empty: Array) -> "Range":
        """With no weight there, and ends at which every formula is harmless."""
        spare = (NO_LOWER, NO_UPPER, 1.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0, 0.0)
        pairs = zip(spare, self[1:], strict=True)
        return Range(self.leaf, *(choose(empty, harmless, own) for harmless, own in pairs))

    def moved(self, weight: Array, factor: Array, shift: Array) -> "Range":
        low, high = larger(shift + factor * self.low, 0.0), shift + factor * self.high
        own = (weight * self.weight, factor * self.factor, shift + factor * self.shift)
        return Range(*self[:6], low, high, *own)

    def rows_of_table(self) -> tuple[Array, Array]:
        """The slice of the leaf's table that lies in the range."""
        values = (self.leaf.table() or ((), ()))[0]
        first, last = (np.searchsorted(values, end, "right") for end in (self.lower, self.upper))
        return first, last

    def listed(self) -> tuple[Array, Array]:
        """For one model: the losses with a probability of their own, and those probabilities."""
        if table := self.leaf.table():
            rows = slice(*self.rows_of_table())
            values, masses = table[0][rows], table[1][rows]
        else:
            values, masses = np.reshape(self.leaf.atoms(), (-1, 2)).T
            masses = masses * ((values > self.lower) & (values <= self.upper))
        return np.clip(self.shift + self.factor * values, self.low, self.high), self.weight * masses

    def atoms(self) -> Iterator[tuple[Array, Array]]:
        for x, mass in self.leaf.atoms():
            inside = (x > self.lower) & (x <= self.upper)
            at = smaller(larger(self.shift + self.factor * x, self.low), self.high)
            yield at, self.weight * mass * inside

    def moments(self, cut: Array, unit: Array, order: int, digits: float) -> list[Array]:
        """E[(L / unit)^k; L <= cut] for k = 1 ... order, losing at most a factor of `digits`."""
        end, scale = self._clipped(cut), self.factor / unit
        if order > 1 and some((end == np.inf) & (self.leaf.support()[1] == np.inf)):
            values, good = [np.float64(0)] * order, np.False_
        else:
            values, good = self._by_difference(end, scale, unit, order, digits)
        good = good | (end <= self.lower) | (cut < self.low) | (self.weight == 0)
        if not every(good):
            ends = (larger(self.lower, -1.0), end, -self.shift / self.factor, scale)
            values = by_chunks(
                lambda leaf, *ends: fallbacks.between(leaf, *ends, order=order),
                self.leaf,
                *ends,
                known=values,
                good=good,
            )
        return [choose(self.weight > 0, self.weight * larger(value, 0.0), 0.0) for value in values]

    def _by_difference(
        self, end: Array, scale: Array, unit: Array, order: int, digits: float
    ) -> tuple[list[Array], Array]:
        """From the leaf's own moments at both ends, and whether enough digits are left."""
        leaf = self.leaf
        top = smaller(end, leaf.support()[1])
        upto = self._upto(top, scale, order)
        powers, sizes = upto, upto
        if some(self.lower >= leaf.support()[0]):
            below = self._upto(larger(self.lower, 0.0), scale, order)
            powers = [whole - part for whole, part in zip(upto, below, strict=True)]
        if some(self.shift != 0):
            mass = _between(leaf, self.lower, end, self.from_lower, leaf.sf(end))
            shift = self.shift / unit
            powers, sizes = _shifted([mass, *powers], shift), _shifted([mass, *upto], abs(shift))
        return powers, (powers[-1] * digits >= sizes[-1]) & (powers[0] * digits >= sizes[0])

    def _upto(self, x: Array, scale: Array, order: int) -> list[Array]:
        """E[(scale X)^k; X <= x]. Only the mean may be asked for at infinity."""
        endless = x == np.inf
        if every(endless):
            return [scale * self.leaf.mean()]
        at = choose(endless, 0.0, x)
        moments = self.leaf.partial_moments(at, order)
        values = [moment * (scale * at) ** k for k, moment in enumerate(moments, 1)]
        if some(endless):
            # The other rows may be capped losses whose own mean overflows, so they are left out.
            (mean,) = by_chunks(
                lambda leaf, zero: [leaf.mean() + zero], self.leaf, 0.0, known=[0.0], good=~endless
            )
            return [values[0] + scale * mean]
        return values


Part: TypeAlias = Atom | Range


def _below(leaf: Leaf, x: Array) -> Array:
    return 0.0 if not shape_of(x) and x < 0 else leaf.cdf(x)


def _between(leaf: Leaf, lower: Array, upper: Array, from_lower: Array, beyond: Array) -> Array:
    """P(lower < X <= upper), from the side that has the digits."""
    near = beyond > 0.99
    kept = from_lower - beyond
    if some(near):
        kept = choose(near, leaf.cdf(upper) - _below(leaf, lower), kept)
    return larger(kept, 0.0)


def _shifted(powers: list[Array], shift: Array) -> list[Array]:
    """Moments about another origin, from those of order 0 on."""
    return [
        sum(comb(k, j) * powers[j] * shift ** (k - j) for j in range(k + 1))
        for k in range(1, len(powers))
    ]
