"""Checks for overflow at extreme parameters, where the fallbacks are too rough to compare."""

import numpy as np

from pertq.distributions.checks.agreement import Mismatch
from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.numerics.arrays import Array

_CURE = (
    "if a term overflows, work with its logarithm; if such parameters make no sense, exclude them "
    "by their domains or the Family's rules"
)


def _require(good: Array, values: Array, at: Array, hook: str) -> None:
    good, values, at = np.broadcast_arrays(good, values, at)
    if not good.all():
        raise Mismatch(f"gives {values[~good][0]:.6g} at {at[~good][0]:.6g}; {_CURE}", hook)


def _body(sev: SeverityKernel) -> Array:
    """Losses between the 1% and the 99% point. Beyond those a formula may be excused."""
    low, high = sev.support()
    start, end = max(low * (1 + 1e-12), 1e-30), min(high, 1e30)
    if not start < end:
        return np.zeros(0)
    for _ in range(3):
        x = np.geomspace(start, end, 300)
        cdf = sev.probe("severity_cdf", x)
        valid = abs(cdf - 0.5) <= 0.5 + 1e-9
        first = np.flatnonzero(valid & (cdf < 0.01)).max(initial=0)
        ends = np.flatnonzero(~valid[first + 1 :] | (cdf[first + 1 :] > 0.99))
        start, end = x[first], x[first + 1 + ends[0] if ends.size else -1]
    own = (x >= start) & (x <= end)
    _require(valid[own], cdf[own], x[own], "severity_cdf")
    return x[(cdf >= 0.01) & (cdf <= 0.99) & own & (x < high)][::10]


def check_severity(sev: SeverityKernel) -> None:
    x, hooks = _body(sev), sev.plugin.hooks
    if not x.size:
        return
    density = sev.probe("severity_pdf", x)
    continuous = not {"severity_atoms", "severity_table"} & hooks.keys()
    _require((density < np.inf) & (density.any() or not continuous), density, x, "severity_pdf")
    if "severity_sf" in hooks:
        tail = sev.sf(x)
        _require(abs(tail + sev.cdf(x) - 1) < 1e-6, tail, x, "severity_sf")
    # The kernel refuses a NaN from any of these.
    if "severity_isf" in hooks:
        sev.isf(np.array([0.9, 0.5, 1e-3]))
    if "severity_censored_moments" in hooks:
        sev.censored_moments(x, 3)
    if "severity_mean" in hooks:
        sev.mean()


def check_frequency(freq: FrequencyKernel) -> None:
    s = -np.outer([0, 1e-9, 1e-6, 1e-3, 0.1, 1], [1, 1 + 1j]).ravel()
    values = freq.numbers("frequency_mgf", freq.hook("frequency_mgf", s), s)
    _require(np.where(s == 0, abs(values - 1), abs(values) - 1) < 1e-6, values, s, "frequency_mgf")
    u = -np.expm1(s)
    logs = freq.log_pgf(u)
    _require(abs(np.exp(logs) - values) < 1e-6, logs, u, "frequency_log_pgf")
    if "frequency_cumulants" in freq.plugin.hooks:
        freq.cumulants()
