"""Gumbel's copula, with the generator exp(-t^(1/theta))."""

from typing import Any

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl
from pertq.formulas import Array


@hookimpl
def copula_family() -> Family:
    return Family(
        "gumbel",
        {"theta": between(1, 1e6)},
        summary="bad years coincide, good ones hardly; Kendall's tau is 1 - 1/theta",
        example="gumbel(1.5)",
        alternatives=[({"tau": between(0, 1, "[)")}, lambda p: {"theta": 1 / (1 - p.tau)})],
    )


@hookimpl
def copula_levels(
    u: Array, uniforms: Array, shared: Array, random: np.random.Generator, p: Any
) -> Array:
    """Given one level, the frailty is (gamma + tilted stable) / (-log u)^theta."""
    index, size = 1 / p.theta, -np.log(u)
    frailty = special.gammaincinv(1 - index, shared) + _tilted_stable(index, size, random)
    return np.exp(-size * (-np.log(uniforms) / frailty) ** index)


def _tilted_stable(index: float, size: Array, random: np.random.Generator) -> Array:
    """With the Laplace transform exp(size (1 - (1 + s)^index)).

    It is a sum of pieces of size at most 1. Each is a stable draw x, by Kanter's formula, which is
    kept with the chance exp(-x).
    """
    pieces = np.ceil(size).astype(np.intp)
    waiting, total = np.repeat(np.arange(len(size)), pieces), np.zeros(len(size))
    while waiting.size:
        angle = np.pi * (1 - random.random(waiting.size))
        wait, trial = random.standard_exponential((2, waiting.size))
        base = (size / pieces)[waiting] / np.sin(angle)
        base *= (np.sin((1 - index) * angle) / wait) ** (1 - index)
        drawn = np.sin(index * angle) * base ** (1 / index)
        kept = drawn < trial
        total += np.bincount(waiting[kept], drawn[kept], len(size))
        waiting = waiting[~kept]
    return total


@hookimpl
def copula_extreme(p: Any) -> str | None:
    return "independent" if p.theta == 1 else None
