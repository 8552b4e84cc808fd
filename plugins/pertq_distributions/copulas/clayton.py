"""Clayton's copula, with the generator (1 + t)^(-1/theta)."""

from typing import Any

import numpy as np

from pertq import Family, between, hookimpl
from pertq.formulas import Array
from pertq_distributions.copulas import quick


@hookimpl
def copula_family() -> Family:
    return Family(
        "clayton",
        {"theta": between(0, 1e6)},
        summary="good years coincide, bad ones hardly; Kendall's tau is theta / (theta + 2)",
        example="clayton(1)",
        alternatives=[({"tau": between(0, 1, "[)")}, lambda p: {"theta": 2 * p.tau / (1 - p.tau)})],
    )


@hookimpl
def copula_levels(u: Array, uniforms: Array, shared: Array, p: Any) -> Array:
    """Given one level, the frailty is u^theta times a gamma variable of shape 1 + 1/theta."""
    log_frailty = quick.log_gamma_quantile(1 + 1 / p.theta, shared) + p.theta * np.log(u)
    log_ratio = np.log(-np.log(uniforms)) - log_frailty
    return np.exp(-(np.maximum(log_ratio, 0) + np.log1p(np.exp(-abs(log_ratio)))) / p.theta)


@hookimpl
def copula_extreme(p: Any) -> str | None:
    return "independent" if p.theta < 1e-12 else None
