"""The distribution of the number of losses."""

from typing import Any

import numpy as np

from pertq.distributions.distribution import Distribution
from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.errors import InputError
from pertq.numerics.arrays import Array, every, plain, quietly, some
from pertq.support.arguments import as_complex, as_floats, first_bad, index_text


class Frequency(Distribution[FrequencyKernel]):
    """The distribution of the number of losses N. Make one with `pertq.frequency`.

    Examples:
        >>> freq = pertq.frequency("binomial(10, 0.5)")
        >>> freq.mean(), freq.variance()
        (5.0, 2.5)
    """

    __slots__ = ()
    _kernel_type = FrequencyKernel

    @quietly
    def mgf(self, s: Any) -> Array:
        """E[exp(s N)], for real or complex s.

        Examples:
            >>> round(pertq.frequency("fixed(2)").mgf(-0.5), 4)
            0.3679
        """
        s = self._fitting(as_complex(s, "s"), "s")
        if not every(s == s):
            raise InputError(f"s must be a number, not NaN{index_text(s == s)}")
        if some(s.real > 0):
            self._refuse_divergence(np.maximum(s.real, 0.0))
        values = self._kernel.mgf(s)
        return values if values.shape else values.item()

    def _refuse_divergence(self, s: Array) -> None:
        """Past the end of its range a formula gives NaN or falls, which a true MGF never does."""
        shape = np.broadcast_shapes(np.shape(s), self.shape)
        path = np.multiply.outer(np.linspace(0, 1, 65), np.broadcast_to(s, shape))
        values = self._kernel.numbers(
            "frequency_mgf", self._kernel.hook("frequency_mgf", path), path
        )
        rising = (values[1:] >= values[:-1] * (1 - 1e-9)).all(axis=0)
        if not every(rising):
            raise InputError(
                f"s = {first_bad(s, rising):.6g}{index_text(rising)} is beyond the range of the "
                f"MGF of {self!r}; it exists for every s with a real part of at most 0"
            )

    @quietly
    def log_pgf(self, u: Any) -> Array:
        """log E[(1 - u)^N], on any branch, with all its digits for a tiny u.

        Args:
            u: Real or complex numbers. As in a hook, those with |1 - u| > 1 may give NaN.

        Examples:
            >>> float(pertq.frequency("poisson(3)").log_pgf(0.5))
            -1.5
        """
        return self._kernel.log_pgf(self._fitting(as_complex(u, "u"), "u"))

    @quietly
    def mgf_inverse(self, value: Any) -> Array:
        """The s with E[exp(s N)] = value; minus infinity from P(N = 0) down.

        Examples:
            >>> round(pertq.frequency("fixed(2)").mgf_inverse(0.3679), 4)
            -0.5
        """
        value = self._fitting(as_floats(value, "value"), "value")
        if not every((value > 0) & (value < 1)):
            raise InputError("value must lie strictly between 0 and 1")
        return plain(self._kernel.mgf_inverse(value))

    @quietly
    def mean(self) -> Array:
        """E[N]."""
        return self._kernel.mean()

    @quietly
    def variance(self) -> Array:
        """Var[N]."""
        return self._kernel.variance()

    @quietly
    def maximum(self) -> Array:
        """The greatest possible count, or `inf`.

        Examples:
            >>> pertq.frequency("binomial(10, 0.5)").maximum()
            10.0
        """
        return plain(np.broadcast_to(self._kernel.maximum(), self.shape))

    @quietly
    def cumulants(self) -> list[Array]:
        """The mean, the variance and the third central moment, each `inf` where it is infinite.

        Examples:
            >>> pertq.frequency("poisson(3)").cumulants()
            [3.0, 3.0, 3.0]
        """
        return [plain(np.broadcast_to(k, self.shape)) for k in self._kernel.cumulants()]
