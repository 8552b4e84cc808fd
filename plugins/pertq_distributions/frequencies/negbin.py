"""The negative binomial: failures before the r-th success, with mean r (1 - p) / p."""

import numpy as np
from scipy import special

from pertq import Family, InputError, between, hookimpl, positive
from pertq.formulas import Array, Parameters, log1p


def _from_mean(r: Array, mean: Array) -> dict[str, Array]:
    chance = np.minimum(r / (r + mean), 1 - 1e-15)
    # Next to 1, rounding p would move the mean; letting r absorb it changes nothing that matters.
    return {"r": np.where(chance > 0.9999, mean * chance / (1 - chance), r), "p": chance}


def _from_moments(p: Parameters) -> dict[str, Array]:
    if np.any(p.variance <= p.mean):
        raise InputError("negbin: variance must exceed the mean; otherwise use poisson or binomial")
    return _from_mean(p.mean**2 / (p.variance - p.mean), p.mean)


def _from_contagion(p: Parameters) -> dict[str, Array]:
    return _from_mean(1 / np.maximum(p.contagion, 1e-100), p.mean)  # 0 is the Poisson limit


def _odds(p: Parameters) -> Array:
    return (1 - p.p) / p.p


@hookimpl
def frequency_family() -> Family:
    return Family(
        "negbin",
        {"r": positive(), "p": between(0, 1, "(]")},
        summary="mean r(1 - p)/p; or mean= with variance=, r= or contagion=",
        example="negbin(10, 0.1)",
        alternatives=[
            ({"mean": positive(), "variance": positive()}, _from_moments),
            ({"r": positive(), "mean": positive()}, lambda p: _from_mean(p.r, p.mean)),
            ({"mean": positive(), "contagion": between(0, np.inf, "[)")}, _from_contagion),
        ],
    )


@hookimpl
def frequency_mgf(s: Array, p: Parameters) -> Array:
    return np.exp(frequency_log_pgf(-special.expm1(s), p))


@hookimpl
def frequency_mgf_inverse(value: Array, p: Parameters) -> Array:
    return np.log1p(-np.expm1(-np.log(value) / p.r) / _odds(p))


@hookimpl
def frequency_log_pgf(u: Array, p: Parameters) -> Array:
    return -p.r * log1p(_odds(p) * u)


@hookimpl
def frequency_panjer_class(p: Parameters) -> tuple[Array, Array]:
    return p.r * _odds(p), 1 / p.r
