"""The hooks of one of SciPy's continuous distributions."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from pertq.distributions.plugin import Hooks
from pertq.numerics.arrays import Array

_STEP = 1e-7


def hooks(call: Callable[..., Any], own: Collection[str]) -> Hooks:
    """`call(method, *arguments, p)` asks SciPy. `own` says which of sf and isf have a formula."""
    cdf, pdf, sf, isf, support = (partial(call, m) for m in ("cdf", "pdf", "sf", "isf", "support"))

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
