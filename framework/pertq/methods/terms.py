"""The terms of a cover, and the piecewise linear functions that they apply to a loss."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.outcome import times
from pertq.numerics.arrays import Array, choose, flatten, larger, pick, quietly, shape_of, smaller

_ROUNDING = 1e-12  # shares that add up to 1 within this leave nothing


class Layer(NamedTuple):
    """weight min(max(x - start, 0), width)"""

    start: Array
    width: Array
    weight: Array


class Terms(NamedTuple):
    attachment: Array
    limit: Array
    annual_deductible: Array
    annual_limit: Array
    share: Array

    @property
    def shape(self) -> tuple[int, ...]:
        shapes = set(map(shape_of, self))
        return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)

    def flat(self, shape: tuple[int, ...]) -> "Terms":
        return Terms(*(flatten(term, shape) for term in self))

    def take(self, rows: Array) -> "Terms":
        return Terms(*(pick(term, rows) for term in self))

    def per_loss(self, weight: Array) -> Layer:
        return Layer(self.attachment, self.limit, weight)

    def annual(self, weight: Array) -> Layer:
        return Layer(self.annual_deductible, self.annual_limit, weight)

    def has_per_loss(self) -> Array:
        return (self.attachment > 0) | (self.limit < np.inf)

    def has_annual(self) -> Array:
        return (self.annual_deductible > 0) | (self.annual_limit < np.inf)

    def is_empty(self) -> Array:
        start = larger(self.attachment, self.annual_deductible)
        return (start == np.inf) | (smaller(self.limit, self.annual_limit) == 0)


class Bend(NamedTuple):
    """A rising, piecewise linear function that is 0 at 0, such as what is kept of a loss.

    Segment i is values[i] + slopes[i] (x - starts[i]), from starts[i] to the next start.
    """

    starts: Sequence[Array]
    values: Sequence[Array]
    slopes: Sequence[Array]

    @classmethod
    @quietly
    def of(cls, slope: float, layers: Sequence[Layer]) -> "Bend":
        """slope x, plus the layers."""
        ends = [end for start, width, _ in layers for end in (start, start + width)]
        if len(layers) > 1:
            ends = list(np.sort(np.broadcast_arrays(*ends), axis=0))
        starts: list[Array] = [np.float64(0), *ends]
        values: list[Array] = []
        slopes = [np.float64(0)]
        for x in starts:
            value, rise = times(slope, x), np.float64(slope)
            for start, width, weight in layers:
                paid = choose(x >= start + width, width, x - start)
                value = value + times(weight, choose(x > start, paid, 0.0))
                rise = rise + weight * ((x >= start) & (x < start + width))
            if values:
                rising = choose(x == np.inf, np.inf, larger(value, values[-1]))
                value = choose(
                    (slopes[-1] == 0) | (x == starts[len(values) - 1]), values[-1], rising
                )
            values.append(value)
            slopes.append(choose((abs(rise) < _ROUNDING * slope) | (x == np.inf), 0.0, rise))
        return cls(starts, values, slopes[1:])

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*(shape_of(entry) for column in self for entry in column))

    @property
    def ends(self) -> list[Array]:
        return [*self.starts[1:], np.float64(np.inf)]

    def flat(self, shape: tuple[int, ...]) -> "Bend":
        return Bend(*([flatten(entry, shape) for entry in column] for column in self))

    def take(self, rows: Array) -> "Bend":
        return Bend(*([pick(entry, rows) for entry in column] for column in self))

    def tidied(self) -> "Bend":
        """For one function: without empty segments, and with neighbours of equal slope joined."""
        kept: list[tuple[Array, Array, Array]] = []
        for start, value, slope, end in zip(*self, self.ends, strict=True):
            if start < end and not (kept and slope == kept[-1][2]):
                kept.append((start, value, slope))
        return Bend(*zip(*kept, strict=True))

    def then(self, outer: "Bend") -> "Bend":
        """x -> outer(self(x)), for two single functions that are `tidied`."""
        stretches = []
        for start, value, slope, end in zip(*self, self.ends, strict=True):
            for low, height, rise, high in zip(*outer, outer.ends, strict=True):
                if low <= value < high:
                    stretches.append((start, height + rise * (value - low), slope * rise))
                elif slope and low > value and (x := start + (low - value) / slope) < end:
                    stretches.append((x, height, slope * rise))
        return Bend(*zip(*stretches, strict=True)).tidied()

    def without_last(self) -> "Bend":
        """Without the last segment, so that the one before it extends to infinity."""
        return Bend(*(column[:-1] for column in self))

    def at(self, x: Array) -> Array:
        result = 0 * choose(x == np.inf, 0.0, x)
        for start, value, slope in zip(*self, strict=True):
            along = choose(x > start, times(slope, x - start), 0.0)
            result = choose(x >= start, value + along, result)
        return result

    def inverse(self, y: Array, least: bool = False) -> Array:
        """The greatest x at which it is at most y, or the `least` at which it is at least y."""
        x = smaller(y, 0.0)
        for start, value, slope in zip(*self, strict=True):
            passed = y > value * (1 + ON_ATOM) if least else y >= value * (1 - ON_ATOM)
            x = choose(passed, choose(slope > 0, start + larger(y - value, 0.0) / slope, np.inf), x)
        return x
