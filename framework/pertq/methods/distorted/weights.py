"""A distortion as the methods use it: without its jump at 0, and with digits for tiny chances."""

from collections.abc import Callable

import numpy as np

from pertq.numerics.arrays import TINY, Array, Floats

# A formula that rounds to 0 between these chances, as 1 - (1 - s)^m does, goes on as a power law.
_SEEN, _LOST = 1e-9, 1e-20
_NARROWEST = 1e-6  # relative: across closer chances, a difference of g would be rounding


class Weights:
    """g(s) less its `jump` at 0, which puts that weight on the highest possible total."""

    def __init__(self, g: Callable[[Array], Array], kinks: Floats) -> None:
        self._g, self.kinks = g, kinks
        tiniest, tiny, lost, seen, above = g(np.array([TINY, TINY**0.5, _LOST, _SEEN, 10 * _SEEN]))
        self.jump = float(tiniest) if tiniest > (1 - 1e-9) * tiny else 0.0
        self._power = round(np.log10(above / seen), 4) if seen > 0 == lost else 0.0
        self._seen = seen

    def __call__(self, s: Array) -> Array:
        values = self._g(s)
        if self._power:
            values = np.where(s < _SEEN, self._seen * (s.clip(0) / _SEEN) ** self._power, values)
        return np.maximum(values - self.jump, 0.0) if self.jump else values

    def with_jump(self, s: Array) -> Array:
        return self(s) + self.jump * (s > 0)

    def slope(self, upper: Array, lower: Array) -> Array:
        """The mean of its derivative between two chances, however close."""
        middle = ((upper + lower) / 2).clip(TINY, 1)
        half = np.maximum(abs(upper - lower) / 2, _NARROWEST * middle)
        high, low = (middle + half).clip(max=1), (middle - half).clip(0)
        return (self(high) - self(low)) / (high - low)

    def loads_the_tail(self) -> bool:
        """Whether it weighs rare losses at least in proportion to their chance."""
        likelier, rarer = self(chances := np.array([1e-100, 1e-200])) / chances
        return bool(0 < likelier <= rarer * (1 + 1e-9))


IDENTITY = Weights(lambda s: np.clip(s, 0.0, 1.0), np.empty(0))
