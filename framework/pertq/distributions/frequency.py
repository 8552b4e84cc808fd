"""The distribution of the number of losses."""

from typing import Any

import numpy as np

from pertq.distributions.distribution import Distribution
from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.errors import InputError
from pertq.numerics.arrays import Array, every, plain, quietly
from pertq.support.arguments import as_floats


class Frequency(Distribution[FrequencyKernel]):
    """The distribution of the number of losses N. Make one with `pertq.frequency`."""

    __slots__ = ()
    _kernel_type = FrequencyKernel

    @quietly
    def mgf(self, s: Any) -> Array:
        """E[exp(s N)], for real or complex s."""
        s = np.asarray(s)[()] if np.iscomplexobj(s) else as_floats(s, "s")
        values = self._kernel.mgf(s)
        return values if values.shape else values.item()

    @quietly
    def mgf_inverse(self, value: Any) -> Array:
        """The s with E[exp(s N)] = value; minus infinity from P(N = 0) down."""
        value = as_floats(value, "value")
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
