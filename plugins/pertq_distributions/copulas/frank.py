"""Frank's copula, with the generator -log(1 - (1 - exp(-theta)) exp(-t)) / theta."""

from typing import Any

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl
from pertq.formulas import Array

_LARGEST = 500.0  # theta, which keeps exp(theta) within a float
_LARGEST_TAU = 0.99  # whose theta is about 400
_INDEPENDENT = 1e-12


def _tau(theta: float) -> float:
    """1 - 4 (1 - D(theta)) / theta, with Debye's function D. Near 0 that would cancel."""
    if theta < 0.2:
        return theta / 9 - theta**3 / 900 + theta**5 / 52920 - theta**7 / 2721600
    debye = special.spence(np.exp(-theta)) / theta
    return float(1 - 4 * (1 - debye) / theta)


def _from_tau(p: Any) -> dict[str, Array]:
    from scipy.optimize import brentq  # slow to import, and needed only here

    theta = brentq(lambda theta: _tau(theta) - abs(p.tau), 0, _LARGEST, xtol=1e-15)
    return {"theta": np.sign(p.tau) * theta}


@hookimpl
def copula_family() -> Family:
    return Family(
        "frank",
        {"theta": between(-_LARGEST, _LARGEST)},
        summary="ordinary years move together, extremes hardly; below 0 only for two cells",
        example="frank(3)",
        alternatives=[({"tau": between(-_LARGEST_TAU, _LARGEST_TAU)}, _from_tau)],
    )


@hookimpl
def copula_levels(u: Array, uniforms: Array, shared: Array, p: Any) -> Array:
    """Given one level, the frailty is geometric. Below 0 there is none, but only one other cell."""
    if abs(p.theta) < _INDEPENDENT:
        return uniforms.copy()
    if p.theta < 0:
        weight = uniforms / (uniforms + (1 - uniforms) * np.exp(-p.theta * u))
        return -np.log1p(weight * np.expm1(-p.theta)) / p.theta
    frailty = np.maximum(np.ceil(np.log(shared) / np.log1p(-np.exp(-p.theta * u))), 1)
    logs = np.log(uniforms) / frailty
    if p.theta < 1:
        return -np.log1p(np.expm1(-p.theta) * np.exp(logs)) / p.theta
    # The same, as a sum of positive terms, since 1 - exp(-theta) may round to 1.
    return np.maximum(-np.log(np.exp(logs - p.theta) - np.expm1(logs)) / p.theta, 0)


@hookimpl
def copula_extreme(p: Any) -> str | None:
    return "independent" if abs(p.theta) < _INDEPENDENT else None


@hookimpl
def copula_most_cells(p: Any) -> int | None:
    return 2 if p.theta <= -_INDEPENDENT else None
