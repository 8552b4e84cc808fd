"""A frequency as the core uses it: each method is a plugin's hook, or the fallback for it."""

import numpy as np
from scipy.special import log1p

from pertq.distributions.distribution import Kernel
from pertq.distributions.fallbacks import frequency as fallbacks
from pertq.numerics.arrays import EPS, TINY, Array, choose, every, plain


class FrequencyKernel(Kernel):
    """Works with l(u) = log E[(1 - u)^N], which keeps its digits where that mean is close to 1."""

    __slots__ = ()

    def mgf(self, s: Array) -> Array:
        return self.checked("frequency_mgf", self.hook("frequency_mgf", s), s)

    def mean(self) -> Array:
        panjer = self.panjer_class()
        return plain(np.broadcast_to((panjer or self.cumulants())[0], self.shape))

    def usual(self) -> Array:
        """The mean or, where that is infinite, a count that is seldom exceeded."""
        mean = self.mean()
        if every(mean < np.inf):
            return mean
        level = np.exp(self.log_zero()) * 0.01 + 0.99
        return choose(mean < np.inf, mean, -1 / self.mgf_inverse(level))

    def maximum(self) -> Array:
        """The greatest possible count; infinite if there is none, or the family does not say."""
        if (most := self.hook("frequency_maximum")) is not NotImplemented:
            return self.several("frequency_maximum", [most], 1)[0]
        if not (panjer := self.panjer_class()):
            return np.float64(np.inf)
        return choose(panjer[0] > 0, choose(panjer[1] < 0, np.round(-1 / panjer[1]), np.inf), 0.0)

    def variance(self) -> Array:
        return plain(np.broadcast_to(self.cumulants()[1], self.shape))

    def cumulants(self) -> list[Array]:
        """The mean, the variance and the third central moment."""
        if "cumulants" not in self._known:
            result = self.hook("frequency_cumulants")
            if result is NotImplemented:
                a, b, c = self.log_pgf_taylor(np.float64(0), 3)
                result = [a, np.maximum(a + 2 * b, 0.0), a + 6 * b + 6 * c]
            self._known["cumulants"] = self.several("frequency_cumulants", result, 3)
        known: list[Array] = self._known["cumulants"]
        return known

    def panjer_class(self) -> list[Array] | None:
        """The mean and the contagion, if the family is Poisson, negative binomial or binomial."""
        if "panjer" not in self._known:
            hook = "frequency_panjer_class"
            result = self.hook(hook)
            declined = result is NotImplemented
            self._known["panjer"] = None if declined else self.several(hook, result, 2)
        known: list[Array] | None = self._known["panjer"]
        return known

    def log_pgf(self, u: Array) -> Array:
        u = np.float64(u) if type(u) is float else u
        result = self.hook("frequency_log_pgf", u)
        if result is not NotImplemented:
            return self.numbers("frequency_log_pgf", result, u)
        s = log1p(-u)
        s = choose(s.real < np.log(TINY), np.log(TINY), s)
        values = self.numbers("frequency_mgf", self.hook("frequency_mgf", s), s)
        self.checked("frequency_mgf", choose(s.real <= 0, values, 1.0), s)
        return np.log(values)

    def log_pgf_noise(self, count: Array) -> Array:
        """The absolute rounding error of `log_pgf` near u = 0, for a mean of about `count`."""
        return (0.0 if "frequency_log_pgf" in self.plugin.hooks else EPS) * (1 + count)

    def log_pgf_taylor(self, u: Array, order: int) -> list[Array]:
        """The coefficients of d^1 ... d^order in l(u - d), for real u."""
        panjer = self.panjer_class()
        if panjer is None:
            return fallbacks.log_pgf_taylor(self, u, order)
        mean, contagion = panjer
        power = slope = mean / (1 + contagion * mean * u)
        coefficients = [slope]
        for n in range(2, order + 1):
            power = power * contagion * slope
            coefficients.append(power / n)
        return coefficients

    def log_zero(self) -> Array:
        """log P(N = 0)."""
        if "zero" not in self._known:
            one = np.float64(1)
            self._known["zero"] = self.checked("frequency_log_pgf", self.log_pgf(one), one)
        return self._known["zero"]

    def mgf_inverse(self, value: Array) -> Array:
        # A level within rounding of P(N = 0) is on it.
        possible = np.log(value) * (1 + 16 * EPS) - 2 * EPS > self.log_zero()
        result = self.hook("frequency_mgf_inverse", value)
        if result is NotImplemented:
            result = fallbacks.mgf_inverse(self, value)
        if not every(possible):
            result = choose(possible, self.numbers("frequency_mgf_inverse", result, value), -np.inf)
        return self.checked("frequency_mgf_inverse", result, value)
