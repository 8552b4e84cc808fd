"""The tail past the last curve, where a chance of 1e-12 or less may still carry much of a price.

There the tail is T(x - shift) + r(x). T is the chance that one loss alone is that large, which a
severity gives at any depth. The rest r is fitted to the curve at two amounts: it goes on as a
falling power of x times T, or as an exponential if that is more.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.distorted.weights import Weights
from pertq.numerics.arrays import HUGE, TINY, Array, Floats
from pertq.numerics.quadrature import log_edges, with_error

_STEP = 4.0
_PROBES = np.arange(-688.0, 689.0, _STEP)  # in log x
_ROUNDING = 1e-13  # in a rate of fall between two probes
_FAINT, _GONE = 1e-200, 1e-280  # a tail that skips these chances between two probes has ended
_LEVEL = 1e-9  # x g(T(x)) falls, if it does so faster than this power of x
_REGULAR = 0.02  # a tail whose index changes less than this, far out, is a power law
_TREND = 3  # a rate of fall may yet change by this many times its change over the second half

Tail = Callable[[Array], Array]


class Single(NamedTuple):
    """T, with the last two probes that see it. There are none if it ends or fades before."""

    tail: Tail
    end: float  # in log x
    probes: Floats  # in log x: a pair half as far out, and the last pair

    @classmethod
    def of(cls, tail: Tail) -> "Single":
        seen = np.flatnonzero((values := tail(np.exp(_PROBES))) > _GONE)
        if not len(seen):
            return cls(tail, _PROBES[0], np.empty(0))
        last = seen[-1]
        if last < len(_PROBES) - 1 and values[last] > _FAINT:
            return cls(tail, _PROBES[last + 1], np.empty(0))
        half = (last + np.flatnonzero(values >= values[0] / 2)[-1]) // 2
        return cls(tail, _PROBES[last], _PROBES[[half - 1, half, last - 1, last]])

    def has_infinite_area(self, weights: Weights) -> bool:
        """If x g(T(x)) does not fall by the end of the floats, and never will."""
        if not len(self.probes):
            return False
        tails = self.tail(np.exp(self.probes))
        # Half way out and at the end: the powers of x by which T and g(T) fall.
        indices, powers = (-np.diff(np.log(own))[::2] / _STEP for own in (tails, weights(tails)))
        earlier, rate = powers - 1
        # T's index may have dropped once, where a heavier tail took over. Only g's trend goes on.
        before, exponent = powers / indices
        if not min(rate, indices[1] * (exponent + _TREND * (exponent - before)) - 1) <= _LEVEL:
            return False
        final = rate + _TREND * (rate - earlier)
        regular = all(abs(own[1] / own[0] - 1) < _REGULAR for own in (indices, powers))
        if regular and max(rate, final) <= _LEVEL:
            return True
        raise AccuracyError("the price is infinite, or lies in losses too large for a float")


class FarTails(NamedTuple):
    """Several fits at once, along the first axes of its arrays."""

    single: Single
    shift: float
    start: Floats  # each holds from here on
    rest: Floats  # r there
    alone: Floats  # T there
    power: Floats
    length: Floats  # over which the exponential falls by the factor e

    @classmethod
    def through(cls, single: Single, shift: float, x: Floats, tails: Floats) -> "FarTails":
        """One for each two neighbours among these rising amounts, along the last axis."""
        alone = single.tail(np.maximum(x - shift, TINY))
        rests, width = tails - alone, np.diff(x)

        def fall(values: Floats) -> Array:
            return np.log(values[..., :-1] / values[..., 1:])

        power = fall(rests / alone) / -fall(np.maximum(x - shift, TINY))
        power = np.where(np.isfinite(power), power.clip(0), 1.0)
        rate: Array = np.where(fall(rests) > 0, fall(rests), fall(tails))
        length = np.where(rate > 0, width / rate, width)
        return cls(single, shift, x[1:], rests[..., 1:], alone[1:], power, length)

    def one_loss(self, x: Floats) -> Array:
        return self.single.tail(np.maximum(x - self.shift, TINY))

    def at(self, x: Floats) -> Array:
        """With the axes of x last. Before its start, a fit's value means nothing."""
        alone = self.one_loss(x)
        columns: list[Array] = [own.reshape(own.shape + (1,) * x.ndim) for own in self[2:]]
        start, rest, first, power, length = columns
        stretch = np.maximum((x - self.shift) / (start - self.shift), 1.0)
        along = np.fmin(alone / first * stretch**-power, 1.0) * (first > 0)
        fading = np.exp(-np.maximum(x - start, TINY) / length)
        return (alone + rest * np.maximum(along, fading)).clip(0, 1)

    def remainder(self, weights: Weights) -> tuple[Array, Array]:
        """The area past the last probe, where x g(tail) falls as a power of x; and its error."""
        probes = self.single.probes
        if not len(probes) or np.exp(probes[2]) < self.start.max():  # a light tail is gone by then
            return 0.0, 0.0
        heights = weights(self.at(self.shift + np.exp(probes))) * np.exp(probes)
        earlier, rate = np.moveaxis(-np.diff(np.log(heights))[..., ::2], -1, 0) / _STEP
        area = np.where(heights[..., -1] > 0, heights[..., -1] / rate.clip(TINY), 0.0)
        change = abs(rate - earlier) / (probes[3] - probes[1])
        return area, area * np.fmin(2 * change / rate**2 + _ROUNDING / abs(rate), 1.0)

    def areas(self, weights: Weights, low: float, high: float) -> tuple[Array, Array]:
        """Of each fit, from its start or `low` to `high`; and the error of that integration."""
        starts, shift = np.maximum(self.start, low), self.shift
        first = max(starts.min() - shift, TINY)
        last = max(np.exp(self.single.end), 1e3 * (starts.max() - shift + self.length.max()))
        if high < np.inf and len(self.single.probes):  # no remainder follows, so go all the way
            last = HUGE
        last = max(min(last, high - shift, HUGE), first)
        fading = first + self.length.max() * 4.0 ** np.arange(4)
        cuts = np.log(np.concatenate([starts - shift, [last], fading]).clip(first, last))
        edges = np.union1d(log_edges(np.array([first]), 1)[:, 0].clip(max=np.log(last)), cuts)
        if len(edges) < 2:
            return 0 * self.rest, 0 * self.rest

        def integrand(y: Array, _: Array) -> Array:
            width = np.exp(y)
            inside = y.mean(axis=0) > np.log(np.maximum(starts - shift, TINY))[:, None, None]
            return (weights(self.at(shift + width)) * width * inside).reshape(-1, *y.shape)

        area, error = with_error(integrand, edges[:, None]).reshape(2, *self.rest.shape)
        more, doubt = self.remainder(weights) if high == np.inf else (0.0, 0.0)
        return area + more, error + doubt
