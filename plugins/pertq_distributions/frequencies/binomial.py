"""Each of n exposures has a loss with probability p."""

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl
from pertq.formulas import Array, Parameters, times_log1p


@hookimpl
def frequency_family() -> Family:
    return Family(
        "binomial",
        {"n": between(0, np.inf, "[)", whole=True), "p": between(0, 1)},
        summary="n exposures, each with a loss with probability p",
        example="binomial(100, 0.3)",
    )


@hookimpl
def frequency_mgf(s: Array, p: Parameters) -> Array:
    return np.exp(frequency_log_pgf(-special.expm1(s), p))


@hookimpl
def frequency_mgf_inverse(value: Array, p: Parameters) -> Array:
    return np.log1p(np.expm1(np.log(value) / p.n) / p.p)


@hookimpl
def frequency_log_pgf(u: Array, p: Parameters) -> Array:
    return times_log1p(p.n, -p.p * u)


@hookimpl
def frequency_panjer_class(p: Parameters) -> tuple[Array, Array]:
    return p.n * p.p, -1 / (p.n + (p.n == 0))
