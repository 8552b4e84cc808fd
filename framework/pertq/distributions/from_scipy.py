"""SciPy's continuous distributions as severities. Importing this module loads `scipy.stats`."""

from collections.abc import Callable
from typing import Any

import scipy
import scipy.stats

from pertq.distributions.family import Family, positive, real
from pertq.distributions.plugin import Plugin
from pertq.errors import InputError


def plugin_named(name: str) -> Plugin:
    generator = getattr(scipy.stats, name, None)
    if not isinstance(generator, scipy.stats.rv_continuous):
        raise InputError(f"severity: scipy.stats has no continuous distribution {name[:40]!r}")
    return plugin_for(generator)


def plugin_for(generator: Any) -> Plugin:
    if not isinstance(generator, scipy.stats.rv_continuous):
        raise InputError("severity: of SciPy's distributions only the continuous ones will do")
    shapes = generator.shapes.replace(",", " ").split() if generator.shapes else []
    parameters = {name: real() for name in shapes} | {"loc": real(0.0), "scale": positive(1.0)}

    def method(name: str) -> Callable[..., Any]:
        return lambda *args: getattr(generator, name)(*args[:-1], **vars(args[-1]))

    def is_own(name: str) -> bool:
        inherited = getattr(scipy.stats.rv_continuous, f"_{name}")
        return getattr(type(generator), f"_{name}") is not inherited

    # SciPy's generic sf and isf go through 1 - cdf, and its mean may be NaN where it is infinite.
    names = ["cdf", "pdf", "support", *filter(is_own, ["sf", "isf"])]
    hooks = {f"severity_{name}": method(name) for name in names}
    low = hooks["severity_support"]
    name = "".join(c if c.isascii() and c.isalnum() else "_" for c in generator.name)
    rules = {"SciPy does not accept these parameters": lambda p: low(p)[0] == low(p)[0]}
    family = Family(f"scipy.{name}", parameters, rules=rules)
    origin = f"scipy {scipy.__version__}"
    return Plugin(family, "severity", hooks, lambda: origin, (plugin_for, (generator,)))
