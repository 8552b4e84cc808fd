"""SciPy's continuous distributions as severities. Importing this module loads `scipy.stats`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy
import scipy.stats

from pertq.distributions.family import Family, between, positive, real
from pertq.distributions.plugin import Plugin
from pertq.errors import InputError
from pertq.numerics.arrays import Array

_STEP = 1e-7


def plugin_named(name: str) -> Plugin:
    generator = getattr(scipy.stats, name, None)
    if not isinstance(generator, scipy.stats.rv_continuous):
        raise InputError(f"severity: scipy.stats has no continuous distribution {name[:40]!r}")
    return plugin_for(generator)


def plugin_for(generator: Any) -> Plugin:
    if not isinstance(generator, scipy.stats.rv_continuous):
        raise InputError("severity: of SciPy's distributions only the continuous ones will do")
    shapes = generator.shapes.replace(",", " ").split() if generator.shapes else []
    parameters = dict.fromkeys(shapes, between(-np.inf, np.inf))
    parameters |= {"loc": real(0.0), "scale": positive(1.0)}

    def method(name: str) -> Callable[..., Any]:
        return lambda *args: getattr(generator, name)(*args[:-1], **vars(args[-1]))

    def is_own(name: str) -> bool:
        inherited = getattr(scipy.stats.rv_continuous, f"_{name}")
        return getattr(type(generator), f"_{name}") is not inherited

    support, pdf, sf, isf = map(method, ["support", "pdf", "sf", "isf"])

    def proven_sf(x: Array, p: Any) -> Array:
        """Some of SciPy's formulas hide a 1 - cdf. Then their slope is not the density."""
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

    # SciPy's generic sf and isf go through 1 - cdf, and its mean may be NaN where it is infinite.
    hooks = {"severity_cdf": method("cdf"), "severity_pdf": pdf, "severity_support": support}
    if is_own("sf"):
        hooks["severity_sf"] = proven_sf
        if is_own("isf"):
            hooks["severity_isf"] = proven_isf
    name = "".join(c if c.isascii() and c.isalnum() else "_" for c in generator.name)
    rules = {"SciPy does not accept these parameters": lambda p: ~np.isnan(support(p)[0])}
    family = Family(f"scipy.{name}", parameters, rules=rules)
    origin = f"scipy {scipy.__version__}"
    return Plugin(family, "severity", hooks, lambda: origin, (plugin_for, (generator,)))
