"""A distortion: the function g that loads a price, as users see it and as the core uses it."""

from typing import Any

import numpy as np

from pertq.distributions.distribution import Distribution, Kernel
from pertq.distributions.family import between
from pertq.numerics.arrays import Array, Floats, plain, quietly

ROUNDING = 1e-9  # by which a plugin's formula may leave [0, 1], or fall
_CHANCE = between(0, 1)


class DistortionKernel(Kernel):
    __slots__ = ()

    def formula(self, s: Floats) -> Floats:
        """What the hook gives, right or wrong."""
        values: Floats = self.numbers("distortion_g", self.hook("distortion_g", s), s)
        return values

    def g(self, s: Array) -> Floats:
        """Exactly 0 for s <= 0 and 1 for s >= 1, so rounding may carry s past either end."""
        chances = np.ravel(s)
        values = np.where(chances <= 0, 0.0, self.formula(chances.clip(0.0, 1.0)))
        values[chances >= 1] = 1.0
        if not (values.min(initial=0) >= -ROUNDING and values.max(initial=0) <= 1 + ROUNDING):
            at = np.argmin((values >= -ROUNDING) & (values <= 1 + ROUNDING))
            found = f"{values[at]:.9g} at {chances[at]:.6g} for {self}"
            raise self.plugin.fault("distortion_g", f"returned {found}, not a number in [0, 1]")
        values.clip(0.0, 1.0, out=values)
        return values.reshape(np.shape(s))

    def breakpoints(self) -> Floats:
        """The s strictly between 0 and 1 at which g jumps or has a kink, rising and distinct."""
        hook = "distortion_breakpoints"
        if (listed := self.hook(hook)) is NotImplemented:
            return np.zeros(0)
        points: Floats = np.unique(self.several(hook, listed, None))
        if (outside := points[~_CHANCE.holds(points)]).size:
            raise self.plugin.fault(hook, f"returned {outside[0]:.6g}, not a chance in [0, 1]")
        return points[(points > 0) & (points < 1)]

    def identity(self) -> tuple[Any, ...]:
        """A severity may have the same name and parameters."""
        return "distortion", *super().identity()


class Distortion(Distribution[DistortionKernel]):
    """A function g that rises from g(0) = 0 to g(1) = 1. Make one with `pertq.distortion`.

    The price of a total Z is the integral of g(P(Z > x)) over x.

    Examples:
        >>> g = pertq.distortion("dual(2)")
        >>> g.parameters, g(0.5)
        ({'m': 2.0}, 0.75)
    """

    __slots__ = ()
    _kernel_type = DistortionKernel

    @quietly
    def __call__(self, s: Any) -> Array:
        """g(s), for a chance or an array of chances.

        Examples:
            >>> pertq.distortion("tvar(0.5)")([0.1, 0.9]).tolist()
            [0.2, 1.0]
        """
        return plain(self._kernel.g(_CHANCE.check(s, "s")))
