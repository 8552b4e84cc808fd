"""The distribution of the number of losses: each method is a hook, or the fallback for it."""

from typing import Any

import numpy as np
from scipy.special import log1p

from pertq.arguments import as_floats
from pertq.arrays import EPS, TINY, Array, choose, every, plain, quietly
from pertq.distributions import frequency_fallbacks as fallbacks
from pertq.distributions.distribution import Distribution
from pertq.errors import InputError


class Frequency(Distribution):
    """The distribution of the number of losses N. Make one with `pertq.frequency`.

    The private methods work with l(u) = log E[(1 - u)^N], which keeps its digits where the
    generating function is close to 1.
    """

    __slots__ = ()

    @quietly
    def mgf(self, s: Any) -> Array:
        """E[exp(s N)], for real or complex s."""
        s = np.asarray(s)[()] if np.iscomplexobj(s) else as_floats(s, "s")
        values = self._checked("frequency_mgf", self._hook("frequency_mgf", s), s)
        return values if values.shape else values.item()

    @quietly
    def mgf_inverse(self, value: Any) -> Array:
        """The s with E[exp(s N)] = value; minus infinity from P(N = 0) down."""
        value = as_floats(value, "value")
        if not every((value > 0) & (value < 1)):
            raise InputError("value must lie strictly between 0 and 1")
        return plain(self._mgf_inverse(value))

    @quietly
    def mean(self) -> Array:
        """E[N]."""
        return plain(np.broadcast_to(self._log_pgf_taylor(np.float64(0), 1)[0], self._shape))

    @quietly
    def variance(self) -> Array:
        """Var[N]."""
        first, second = self._log_pgf_taylor(np.float64(0), 2)
        return plain(np.broadcast_to(np.maximum(first + 2 * second, 0.0), self._shape))

    def _panjer_class(self) -> list[Array] | None:
        """The mean and the contagion, if the family is Poisson, negative binomial or binomial."""
        if "panjer" not in self._known:
            hook = "frequency_panjer_class"
            result = self._hook(hook)
            declined = result is NotImplemented
            self._known["panjer"] = None if declined else self._several(hook, result, 2)
        known: list[Array] | None = self._known["panjer"]
        return known

    def _log_pgf(self, u: Array) -> Array:
        u = np.float64(u) if type(u) is float else u
        result = self._hook("frequency_log_pgf", u)
        if result is not NotImplemented:
            return self._numbers("frequency_log_pgf", result, u)
        s = log1p(-u)
        s = choose(s.real < np.log(TINY), np.log(TINY), s)
        values = self._numbers("frequency_mgf", self._hook("frequency_mgf", s), s)
        self._checked("frequency_mgf", choose(s.real <= 0, values, 1.0), s)
        return np.log(values)

    def _log_pgf_noise(self, count: Array) -> Array:
        """The absolute rounding error of `_log_pgf` near u = 0, for a mean of about `count`."""
        return (0.0 if "frequency_log_pgf" in self._plugin.hooks else EPS) * (1 + count)

    def _log_pgf_taylor(self, u: Array, order: int) -> list[Array]:
        """The coefficients of d^1 ... d^order in l(u - d), for real u."""
        panjer = self._panjer_class()
        if panjer is None:
            return fallbacks.log_pgf_taylor(self, u, order)
        mean, contagion = panjer
        power = slope = mean / (1 + contagion * mean * u)
        coefficients = [slope]
        for n in range(2, order + 1):
            power = power * contagion * slope
            coefficients.append(power / n)
        return coefficients

    def _log_zero(self) -> Array:
        """log P(N = 0)."""
        if "zero" not in self._known:
            one = np.float64(1)
            self._known["zero"] = self._checked("frequency_log_pgf", self._log_pgf(one), one)
        return self._known["zero"]

    def _mgf_inverse(self, value: Array) -> Array:
        possible = np.log(value) > self._log_zero()
        result = self._hook("frequency_mgf_inverse", value)
        if result is NotImplemented:
            result = fallbacks.mgf_inverse(self, value)
        if not every(possible):
            result = choose(
                possible, self._numbers("frequency_mgf_inverse", result, value), -np.inf
            )
        return self._checked("frequency_mgf_inverse", result, value)
