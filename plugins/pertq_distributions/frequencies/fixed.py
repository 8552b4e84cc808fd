"""Exactly n losses."""

import numpy as np

from pertq import Family, between, hookimpl
from pertq.formulas import Array, Parameters, times_log1p


@hookimpl
def frequency_family() -> Family:
    return Family(
        "fixed",
        {"n": between(0, np.inf, "[)", whole=True)},
        summary="exactly n losses",
        example="fixed(100)",
    )


@hookimpl
def frequency_mgf(s: Array, p: Parameters) -> Array:
    return np.exp(p.n * s)


@hookimpl
def frequency_mgf_inverse(value: Array, p: Parameters) -> Array:
    return np.log(value) / p.n


@hookimpl
def frequency_log_pgf(u: Array, p: Parameters) -> Array:
    return times_log1p(p.n, -u)


@hookimpl
def frequency_panjer_class(p: Parameters) -> tuple[Array, Array]:
    return p.n, -1 / (p.n + (p.n == 0))
