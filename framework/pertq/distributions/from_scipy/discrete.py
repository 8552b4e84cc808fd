"""The hooks of one of SciPy's discrete distributions, from its probabilities alone."""

from collections.abc import Callable
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from pertq.distributions.laplace.counts import Count
from pertq.distributions.plugin import Hooks
from pertq.errors import AccuracyError
from pertq.formulas import times_log1p
from pertq.numerics.arrays import Array

# The mean and the contagion of those in the Panjer class, and the count that they start from.
_PANJER: dict[str | None, Callable[[Any], tuple[Array, Array, Array]]] = {
    "poisson": lambda p: (p.mu, 0.0, p.loc),
    "nbinom": lambda p: (p.n * (1 - p.p) / p.p, 1 / p.n, p.loc),
    "geom": lambda p: ((1 - p.p) / p.p, 1.0, p.loc + 1),
    "binom": lambda p: (p.n * p.p, -1 / (p.n + (p.n == 0)), p.loc),
    "bernoulli": lambda p: (p.p, -1.0, p.loc),
}


def rules(call: Callable[..., Any]) -> dict[str, Callable[[Any], Any]]:
    return {"a number of losses cannot be negative": lambda p: call("support", p)[0] >= 0}


def hooks(call: Callable[..., Any], name: str, public_name: str | None) -> Hooks:
    """`call(method, *arguments, p)` asks SciPy."""
    own = _in_closed_form(_PANJER[public_name]) if public_name in _PANJER else _summed(call, name)
    log_pgf = own["frequency_log_pgf"]
    return {
        "frequency_mgf": lambda s, p: np.exp(log_pgf(-special.expm1(s), p)),
        "frequency_maximum": lambda p: call("support", p)[1],
        **own,
    }


def _in_closed_form(form: Callable[[Any], tuple[Array, Array, Array]]) -> Hooks:
    def log_pgf(u: Array, p: Any) -> Array:
        mean, contagion, start = form(p)
        rest = times_log1p(-1 / contagion, contagion * mean * u) if np.any(contagion) else -mean * u
        return rest + times_log1p(start, -u) if np.any(start) else rest

    def cumulants(p: Any) -> list[Array]:
        mean, contagion, start = form(p)
        variance = mean * (1 + contagion * mean)
        return [start + mean, variance, variance * (1 + 2 * contagion * mean)]

    return {
        "frequency_log_pgf": log_pgf,
        "frequency_cumulants": cumulants,
        "frequency_panjer_class": lambda p: NotImplemented if np.any(form(p)[2]) else form(p)[:2],
    }


def _summed(call: Callable[..., Any], name: str) -> Hooks:
    @lru_cache(maxsize=256)
    def member(**parameters: float) -> Count:
        p = SimpleNamespace(**parameters)
        try:
            return Count(lambda k: call("pmf", k, p), *map(float, call("support", p)))
        except AccuracyError as error:
            raise AccuracyError(f"{name}: {error}") from None

    def members(p: Any) -> Array:
        found = np.empty(np.broadcast_shapes(*map(np.shape, vars(p).values())), object)
        columns = {key: np.broadcast_to(value, found.shape) for key, value in vars(p).items()}
        for at in np.ndindex(found.shape):
            found[at] = member(**{key: float(column[at]) for key, column in columns.items()})
        return found

    def log_pgf(u: Array, p: Any) -> Array:
        counts = members(p)
        points, owners = np.broadcast_arrays(u, np.arange(counts.size).reshape(counts.shape))
        logs = np.empty(points.shape, points.dtype)
        for number, count in enumerate(counts.flat):
            logs[owners == number] = count.log_pgf(points[owners == number])
        return logs[()]

    def cumulants(p: Any) -> list[Array]:
        counts = members(p)
        found = np.transpose([count.transform.cumulants() for count in counts.flat])
        return list(found.reshape(3, *counts.shape))

    return {"frequency_log_pgf": log_pgf, "frequency_cumulants": cumulants}
