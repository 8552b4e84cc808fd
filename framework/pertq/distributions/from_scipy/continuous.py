"""The hooks of one of SciPy's continuous distributions."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from pertq.distributions.plugin import Hooks
from pertq.numerics.arrays import Array

_STEP = 1e-7
_FAR = 1e100
_NEAR_START = 1e-100  # of the way from the least loss to the median


def hooks(call: Callable[..., Any], own: Collection[str]) -> Hooks:
    """`call(method, *arguments, p)` asks SciPy. `own` says which of sf and isf have a formula."""
    isf, support = (partial(call, method) for method in ("isf", "support"))

    def far_out(method: str, limit: float, x: Array, p: Any) -> Array:
        """Some formulas divide one overflow by another at a huge loss."""
        values = call(method, x, p)
        return np.where(np.isnan(values) & (x > _FAR), limit, values)[()]

    cdf, sf = partial(far_out, "cdf", 1.0), partial(far_out, "sf", 0.0)

    def pdf(x: Array, p: Any) -> Array:
        """SciPy may overflow just above the least loss, where the cdf then gives the density."""
        try:
            return far_out("pdf", 0.0, x, p)
        except OverflowError:
            low, median = support(p)[0], isf(0.5, p)
            near = x - low < _NEAR_START * (median - low)
            excess = np.where(near & (x > low), x - low, np.nan)
            with np.errstate(all="ignore"):
                below = cdf(low + excess, p)
                power = np.log2(cdf(low + 2 * excess, p) / below)  # the cdf starts as a power law
                start = np.where(below > 0, power * below / excess, 0.0)
            return np.where(near, start, call("pdf", np.where(near, median, x), p))

    def proven_sf(x: Array, p: Any) -> Array:
        """Some of SciPy's are just 1 - cdf. In the tail their slope then misses the density."""
        here, further = sf(x, p), x * (1 + _STEP)
        drop = (further - x) * pdf((x + further) / 2, p)
        drop = np.where(np.isnan(drop), 0.0, drop)
        sloped = abs(here - sf(further, p) - drop) <= 1e-4 * drop + 1e-250
        return here if np.all((here > 1e-3) | sloped) else NotImplemented

    def proven_isf(q: Array, p: Any) -> Array:
        x = isf(q, p)
        back = proven_sf(x, p)
        inverts = back is not NotImplemented and np.all(abs(back - q) <= 1e-11 * q)
        return x if inverts else NotImplemented

    # There is no hook for the mean, which SciPy may give as NaN where it is infinite.
    found: dict[str, Any] = {"severity_cdf": cdf, "severity_pdf": pdf, "severity_support": support}
    if "sf" in own:
        found["severity_sf"] = proven_sf
        if "isf" in own:
            found["severity_isf"] = proven_isf
    return found
