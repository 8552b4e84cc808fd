"""Each loss comes from one of several severities, with given probabilities."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from pertq import Family, Severity, between, hookimpl, nested
from pertq.formulas import Array, Parameters


def _parts(p: Parameters) -> list[tuple[Array, Severity]]:
    total = sum(p.w)
    return [(weight / total, sev) for weight, sev in zip(p.w, p.sev, strict=True)]


def _average(p: Parameters, of: Callable[[Severity], Array]) -> Array:
    return sum(weight * of(sev) for weight, sev in _parts(p))


def _weighted(weights: list[Array], lists: list[list[Array]]) -> list[Array]:
    total = np.maximum(sum(weights), 1e-300)
    return [sum(map(np.multiply, weights, column)) / total for column in zip(*lists, strict=True)]


@hookimpl
def severity_family() -> Family:
    return Family(
        "mixture",
        {"w": between(0, 1), "sev": nested()},
        summary="sev1 with probability w1, sev2 with probability w2, ...",
        example="mixture(0.9, lognormal(8, 1), 0.1, pareto(1.5, 10000))",
        rules={"the weights must add up to 1": lambda p: abs(sum(p.w) - 1) < 1e-6},
        repeated=True,
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return _average(p, lambda sev: sev.cdf(x))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return _average(p, lambda sev: sev.pdf(x))


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return _average(p, lambda sev: sev.sf(x))


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    weights = [weight * x * sev.pdf(x) for weight, sev in _parts(p)]
    return _weighted(weights, [sev.pdf_derivatives(x, order) for sev in p.sev])


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    weights = [weight * sev.cdf(x) for weight, sev in _parts(p)]
    return _weighted(weights, [sev.censored_moments(x, order) for sev in p.sev])


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return sum(np.where(weight > 0, weight * sev.mean(), 0.0) for weight, sev in _parts(p))


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    lows = [np.where(weight > 0, sev.support()[0], np.inf) for weight, sev in _parts(p)]
    highs = [np.where(weight > 0, sev.support()[1], 0.0) for weight, sev in _parts(p)]
    return reduce(np.minimum, lows), reduce(np.maximum, highs)


@hookimpl
def severity_atoms(p: Parameters) -> list[tuple[Array, Array]]:
    merged: list[tuple[Array, Array]] = []
    for weight, sev in _parts(p):
        for x, mass in sev.atoms():
            fresh = weight * mass
            for i, (known, total) in enumerate(merged):
                merged[i], fresh = (known, total + fresh * (known == x)), fresh * (known != x)
            merged.append((x, fresh))
    return merged


@hookimpl
def severity_breakpoints(p: Parameters) -> list[Array]:
    return [x for sev in p.sev for x in (*sev.breakpoints(), *sev.support())]
