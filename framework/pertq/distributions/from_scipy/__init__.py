"""SciPy's distributions as plugins. Importing this package loads `scipy.stats`."""

from collections.abc import Hashable
from functools import cache
from typing import Any

import numpy as np
import scipy
from scipy import stats

from pertq.distributions.family import Family, between, positive, real
from pertq.distributions.from_scipy import continuous, discrete, histogram
from pertq.distributions.plugin import Hooks, Kind, Plugin
from pertq.distributions.suggestions import scipy_names, suggestion
from pertq.errors import InputError
from pertq.support.arguments import digest

_CLASSIC = (stats.rv_continuous, stats.rv_discrete)
# Attributes that SciPy derives from the others, or that change with use.
_DERIVED = ("_random_state", "_ctor_param", "_support", "__doc__", "_parse_arg_template")


def from_object(value: Any) -> tuple[Plugin, list[Any], tuple[str, ...]]:
    """The plugin of a SciPy distribution, its arguments, and the keywords of the last ones."""
    # The parameter of poisson_binom is a list, which must not be taken for a batch.
    if hasattr(value, "iccdf") or type(value).__name__ == "poisson_binomial_frozen":
        return plugin_for(value), [], ()
    frozen = hasattr(value, "dist")
    generator, args, kwds = (value.dist, value.args, value.kwds) if frozen else (value, (), {})
    if not isinstance(generator, _CLASSIC):
        raise InputError("of SciPy's distributions only those of one variable will do")
    if type(generator) is stats.rv_histogram:
        args = (*histogram.bins(generator), *args)
        return plugin_named("rv_histogram", None), [*args, *kwds.values()], tuple(kwds)
    return plugin_for(generator), [*args, *kwds.values()], tuple(kwds)


def plugin_named(name: str, kind: Kind | None) -> Plugin:
    """The distribution of this name in `scipy.stats`."""
    plugin = _named(name)
    if plugin and kind in (None, plugin.kind):
        return plugin
    sort = {"severity": "continuous ", "frequency": "discrete ", None: ""}[kind]
    cure = suggestion(f"scipy.{name[:40]}", [f"scipy.{n}" for n in scipy_names(kind)], kind)
    cure = f"; {cure}" if cure.endswith("?") and not plugin else ""
    raise InputError(
        f"{kind or 'family'}: scipy.stats has no {sort}distribution {name[:40]!r}{cure}"
    )


@cache
def _named(name: str) -> Plugin | None:
    rebuild = (plugin_named, (name, None))
    if name == "rv_histogram":
        return Plugin(histogram.FAMILY, "severity", histogram.HOOKS, _origin, rebuild)
    generator = getattr(stats, name, None)
    if not isinstance(generator, _CLASSIC) or name == "poisson_binom":
        return None
    return Plugin(*_classic(generator, name), _origin, rebuild)


def plugin_for(generator: Any) -> Plugin:
    """For a generator such as `stats.gamma`, or one of SciPy's newer distribution objects."""
    rebuild = (plugin_for, (generator,))
    if not isinstance(generator, _CLASSIC):
        return Plugin(*_newer(generator), _origin, rebuild, id(generator))
    state, public = _state(generator), getattr(stats, generator.name, None)
    if isinstance(public, _CLASSIC) and state == _state(public):
        return plugin_named(generator.name, None)
    return Plugin(*_classic(generator, None), _origin, rebuild, state)


def _origin() -> str:
    return f"scipy {scipy.__version__}"


def _state(generator: Any) -> Hashable:
    """Equal for copies of a generator, of which SciPy makes one each time that it freezes it."""

    def key(value: Any) -> Hashable:
        if isinstance(value, tuple | list):
            return tuple(map(key, value))
        if isinstance(value, np.ndarray) and value.dtype.kind in "iuf":
            return value.shape, digest(value)
        plain = isinstance(value, str | int | float | np.generic | None)
        return repr(value) if plain else id(value)

    own = {
        name: key(value)
        for name, value in vars(generator).items()
        if name not in _DERIVED and not isinstance(value, np.vectorize)
        if getattr(value, "__self__", None) is not generator
    }
    return type(generator), *sorted(own.items())


def _family_name(text: str) -> str:
    return "scipy." + "".join(c if c.isascii() and c.isalnum() else "_" for c in text)


def _classic(generator: Any, public_name: str | None) -> tuple[Family, Kind, Hooks]:
    shapes = generator.shapes.replace(",", " ").split() if generator.shapes else []
    parameters = dict.fromkeys(shapes, between(-np.inf, np.inf))

    def call(method: str, *args: Any) -> Any:
        return getattr(generator, method)(*args[:-1], **vars(args[-1]))

    name = _family_name(public_name or generator.name)
    rules = {"SciPy does not accept these parameters": lambda p: ~np.isnan(call("support", p)[0])}
    if isinstance(generator, stats.rv_discrete):
        parameters["loc"] = between(-np.inf, np.inf, "()", whole=True, default=0.0)
        family = Family(name, parameters, rules=rules | discrete.rules(call))
        return family, "frequency", discrete.hooks(call, name, public_name)
    parameters |= {"loc": real(0.0), "scale": positive(1.0)}
    # SciPy's generic sf and isf go through 1 - cdf.
    own = [
        method
        for method in ("sf", "isf")
        if getattr(type(generator), f"_{method}") is not getattr(stats.rv_continuous, f"_{method}")
    ]
    return Family(name, parameters, rules=rules), "severity", continuous.hooks(call, own)


def _newer(variable: Any) -> tuple[Family, Kind, Hooks]:
    low = variable.support()[0]
    if np.ndim(low):
        raise InputError("give one of SciPy's newer objects single numbers as its parameters")

    def call(method: str, *args: Any) -> Any:
        return getattr(variable, {"sf": "ccdf", "isf": "iccdf"}.get(method, method))(*args[:-1])

    name = _family_name(type(variable).__name__)
    rules = {"SciPy does not accept these parameters": lambda p: ~np.isnan(low)}
    bases = {base.__name__ for base in type(variable).__mro__}
    if bases & {"DiscreteDistribution", "rv_discrete_frozen"}:
        family = Family(name, {}, rules=rules | discrete.rules(call))
        return family, "frequency", discrete.hooks(call, name, None)
    return Family(name, {}, rules=rules), "severity", continuous.hooks(call, ["sf", "isf"])
