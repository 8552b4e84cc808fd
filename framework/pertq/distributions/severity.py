"""The distribution of one loss."""

from typing import Any

import numpy as np

from pertq.distributions.distribution import Distribution
from pertq.distributions.laplace import severities as laplace
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.errors import InputError
from pertq.numerics.arrays import Array, every, plain, quietly
from pertq.support.arguments import as_complex, as_floats, check_losses, read_order


class Severity(Distribution[SeverityKernel]):
    """The distribution of one loss L. Make one with `pertq.severity`.

    The methods mirror the hooks of a plugin. An amount `x` or a chance `q` may be an array, which
    broadcasts with the parameters. `str` gives the spec.

    Examples:
        >>> sev = pertq.severity("pareto(2, 10)")
        >>> [round(v, 9) for v in (sev.sf(20), sev.cdf(20), sev.pdf(20), sev.isf(0.25), sev.mean())]
        [0.25, 0.75, 0.025, 20.0, 20.0]
        >>> sev.support()
        (10.0, inf)
    """

    __slots__ = ()
    _kernel_type = SeverityKernel

    @quietly
    def cdf(self, x: Any) -> Array:
        """P(L <= x)."""
        return plain(self._kernel.cdf(self._fitting(check_losses(x), "x")))

    @quietly
    def pdf(self, x: Any) -> Array:
        """The density, atoms left out."""
        return plain(self._kernel.pdf(self._fitting(check_losses(x), "x")))

    @quietly
    def sf(self, x: Any) -> Array:
        """P(L > x), accurate far into the tail."""
        return plain(self._kernel.sf(self._fitting(check_losses(x), "x")))

    @quietly
    def isf(self, q: Any) -> Array:
        """The smallest x with P(L > x) <= q."""
        q = self._fitting(as_floats(q, "q"), "q")
        if not every((q >= 0) & (q <= 1)):
            raise InputError("q must lie between 0 and 1")
        return plain(self._kernel.isf(q))

    @quietly
    def mean(self) -> Array:
        """E[L], which may be infinite."""
        return self._kernel.mean()

    @quietly
    def cumulants(self) -> list[Array]:
        """The mean, the variance and the third central moment, each `inf` where it is infinite.

        Examples:
            >>> [round(k, 9) for k in pertq.severity("gamma(3, 2)").cumulants()]
            [6.0, 12.0, 48.0]
        """
        higher = laplace.cumulants(self._kernel, laplace.of_severity)[1:]
        mean = self._kernel.mean()
        return [mean, *(plain(np.where(mean == np.inf, np.inf, k)) for k in higher)]

    @quietly
    def log_laplace(self, u: Any) -> Array:
        """log E[exp(-u L)], on any branch, with all its digits for a tiny u.

        Args:
            u: Real or complex numbers. As in a hook, a negative real part gives NaN where the
                expectation may not exist.

        Examples:
            >>> round(float(pertq.severity("levy(2)").log_laplace(9)), 9)
            -6.0
        """
        u = self._fitting(as_complex(u, "u"), "u")
        return laplace.log_transform(self._kernel, u, laplace.of_severity)

    @quietly
    def support(self) -> tuple[Array, Array]:
        """The smallest and the largest possible loss."""
        low, high = self._kernel.support()
        return plain(low), plain(high)

    @quietly
    def atoms(self) -> list[tuple[Array, Array]]:
        """Pairs (x, P(L = x)) for the values that have a probability of their own.

        Examples:
            >>> [(x, round(p, 9)) for x, p in pertq.severity("layer(pareto(1), 10, 90)").atoms()]
            [(0.0, 0.9), (90.0, 0.01)]
        """
        return self._kernel.atoms()

    @quietly
    def breakpoints(self) -> list[Array]:
        """The points, as far as they are declared, where the density jumps or has a kink."""
        return self._kernel.breakpoints()

    @quietly
    def censored_moments(self, x: Any, order: int) -> list[Array]:
        """E[(L/x)^k | L <= x] for k = 1 ... order; zero where no loss is that small.

        Examples:
            >>> [round(float(m), 4) for m in pertq.severity("uniform(0, 9)").censored_moments(5, 2)]
            [0.5, 0.3333]
        """
        return self._kernel.censored_moments(self._fitting(check_losses(x), "x"), read_order(order))

    @quietly
    def pdf_derivatives(self, x: Any, order: int) -> list[Array]:
        """x^k f^(k)(x) / f(x) for k = 1 ... order; zero where the density is.

        Examples:
            >>> [round(float(d), 9) for d in pertq.severity("pareto(2)").pdf_derivatives(5, 2)]
            [-3.0, 12.0]
        """
        return self._kernel.pdf_derivatives(self._fitting(check_losses(x), "x"), read_order(order))
