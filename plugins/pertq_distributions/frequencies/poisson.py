"""Losses arrive independently, `lam` a period on average."""

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl
from pertq.formulas import Array, Parameters


@hookimpl
def frequency_family() -> Family:
    return Family(
        "poisson",
        {"lam": between(0, np.inf, "[)")},
        summary="mean and variance lam",
        example="poisson(100)",
    )


@hookimpl
def frequency_mgf(s: Array, p: Parameters) -> Array:
    return np.exp(p.lam * special.expm1(s))


@hookimpl
def frequency_mgf_inverse(value: Array, p: Parameters) -> Array:
    return np.log1p(np.log(value) / p.lam)


@hookimpl
def frequency_log_pgf(u: Array, p: Parameters) -> Array:
    return -p.lam * u


@hookimpl
def frequency_panjer_class(p: Parameters) -> tuple[Array, Array]:
    return p.lam, 0.0
