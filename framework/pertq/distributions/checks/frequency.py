"""A frequency's MGF against the laws of a count, and each optional hook against the MGF."""

from collections.abc import Callable

import numpy as np
from scipy.special import log1p

from pertq.distributions.checks.agreement import Mismatch, agree, on_points, require, with_only
from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.errors import AccuracyError
from pertq.numerics.arrays import Array

_SOURCE = "the MGF gives"
_MOST_TESTED = 10**5


class FrequencyChecks:
    def __init__(self, member: FrequencyKernel) -> None:
        self.freq = member
        self.bare = with_only(self.freq, self.foundations())

    def foundations(self) -> dict[str, Callable[[], None]]:
        return {"frequency_mgf": self.mgf}

    def extras(self) -> dict[str, Callable[[], None]]:
        return {
            "frequency_mgf_inverse": self.mgf_inverse,
            "frequency_log_pgf": self.log_pgf,
            "frequency_panjer_class": self.panjer_class,
            "frequency_cumulants": self.cumulants,
            "frequency_maximum": self.maximum,
        }

    def mgf(self) -> None:
        at_zero = self.bare.mgf(np.float64(0))
        if not abs(at_zero - 1) < 1e-9:
            raise Mismatch(f"gives {at_zero:.9g} at s = 0, not 1; is it E[z^N], not E[exp(s N)]?")
        s = -np.logspace(-9, 0, 4) * (1 + 0.5j)
        values = on_points(self.bare, FrequencyKernel.mgf, s)
        if not agree(self.bare.mgf(s + 2j * np.pi), values, 1e-6).all():
            raise Mismatch("is not that of a whole-number count: it changes when s grows by 2 pi i")
        # Around a circle, the Fourier coefficients are sums of probabilities.
        circle = 2j * np.pi * np.arange(256) / 256 + np.array([[-1e-6], [-0.01], [-1.0]])
        values = self.bare.mgf(circle)
        if not np.iscomplexobj(values) and np.ptp(values) > 0:
            raise Mismatch("drops the imaginary part of s")
        sums = np.fft.fft(values) / circle.shape[1]
        if sums.real.min() < -1e-7 or abs(sums.imag).max() > 1e-7:
            raise Mismatch("implies probabilities that are negative or not real")

    def mgf_inverse(self) -> None:
        zero = np.exp(self.bare.log_zero())
        if zero < 1 - 1e-6:
            values = zero + (1 - zero) * np.array([0.1, 0.5, 0.9, 0.999])
            alone = with_only(self.freq, ["frequency_mgf", "frequency_mgf_inverse"])
            s = on_points(alone, FrequencyKernel.mgf_inverse, values)
            require(s, self.bare.mgf_inverse(values), _SOURCE, values, 1e-14)

    def _probes(self) -> Array:
        """Values of u at which the generating function is neither 0 nor 1."""
        return np.array([1e-3, 0.1, 0.5 + 0.5j, 0.9]) / (1 + self.bare.mean())

    def log_pgf(self) -> None:
        u, mean = self._probes(), self.bare.mean()
        found = on_points(self.freq, lambda freq, u: np.exp(freq.log_pgf(u)), u)
        require(found, self.bare.mgf(log1p(-u)), f"(as exponentials) {_SOURCE}", u)
        tiny = np.complex128(1e-20 + 1e-20j)
        if not abs(self.freq.log_pgf(tiny) / tiny + mean) <= 1e-5 * mean + 1e-12:
            raise Mismatch("loses its digits for a tiny u; use scipy.special.log1p and expm1")

    def panjer_class(self) -> None:
        if declared := self.freq.panjer_class():
            (mean, contagion), u = declared, self._probes()
            logs = -log1p(contagion * mean * u) / contagion if contagion else -mean * u
            source = f"(as E[(1 - u)^N]) {_SOURCE}"
            require(np.exp(logs), self.bare.mgf(log1p(-u)), source, u)

    def maximum(self) -> None:
        """The chances of the counts up to it, from the MGF on a circle, must hold the mean."""
        if (most := self.freq.maximum()) > _MOST_TESTED:
            return
        if not (most >= 0 and most == int(most)):
            raise Mismatch(f"gives {most:.9g}, which is no count")
        counts = np.arange(int(most) + 1)
        chances = np.fft.fft(self.bare.mgf(2j * np.pi * counts / len(counts))).real / len(counts)
        if not agree(chances @ counts, self.bare.mean(), 1e-6):
            raise Mismatch(f"gives {most:g}, but the MGF has larger counts")

    def cumulants(self) -> None:
        """Against differences of log M(it), which exists however heavy the tail is."""
        found = on_points(self.freq, lambda f, zero: [k + zero for k in f.cumulants()], np.zeros(1))
        found = found[:, 0]
        if found[0] == np.inf:
            raise AccuracyError("an infinite mean has nothing to be held against")
        unit = np.sqrt(1 + abs(found[1])) if found[1] < np.inf else 1e3 * (1 + abs(found[0]))
        t = np.array([3e-3, 1e-3]) / unit
        one, two = (np.log(self.bare.mgf(1j * h) * np.exp(-1j * h * found[0])) for h in (t, 2 * t))
        mean = found[0] + (8 * one.imag - two.imag) / (6 * t)
        estimates = np.array([mean, -2 * one.real / t**2, (2 * one.imag - two.imag) / t**3])
        rounding = 1e-14 * (1 + abs(found[0])) / t[1] ** np.arange(1, 4)
        slack = 30 * np.ptp(estimates, axis=1) + rounding + 1e-5 * abs(found)
        finite = found < np.inf
        require(found[finite], estimates[finite, 1], _SOURCE, None, slack[finite])
