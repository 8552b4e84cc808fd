"""P(N = 0) is p0, and the other counts keep the proportions that they have in `freq`."""

import numpy as np
from scipy import special

from pertq import Family, between, hookimpl, nested
from pertq.formulas import Array, Parameters, once


@once
def _zero_and_weight(p: Parameters) -> tuple[Array, Array]:
    """log P(N = 0) in `freq`, and the factor on its other chances."""
    log_zero = np.asarray(p.freq.log_pgf(1.0))
    return log_zero, np.where(p.p0 < 1, (1 - p.p0) / -np.expm1(log_zero), 0.0)


@hookimpl
def frequency_family() -> Family:
    return Family(
        "zeromodified",
        {"freq": nested("frequency"), "p0": between(0, 1)},
        summary="P(N = 0) = p0, the rest in proportion to freq; p0 = 0 truncates",
        example="zeromodified(poisson(3), 0.4)",
        rules={
            "freq never has a loss, so p0 must be 1": lambda p: (
                (p.freq.log_pgf(1.0) < 0) | (p.p0 == 1)
            )
        },
    )


@hookimpl
def frequency_mgf(s: Array, p: Parameters) -> Array:
    return np.exp(frequency_log_pgf(-special.expm1(s), p))


@hookimpl
def frequency_log_pgf(u: Array, p: Parameters) -> Array:
    (log_zero, weight), inner = _zero_and_weight(p), np.asarray(p.freq.log_pgf(u))
    less_one = weight * special.expm1(inner)
    # The part of the counts above 0 is rest × exp(larger), a form that cannot overflow.
    larger = np.maximum(np.maximum(inner.real, log_zero), -1e300)
    rest = weight * (special.expm1(inner - larger) - np.expm1(log_zero - larger))
    far = np.where(p.p0 > 0, np.log(p.p0 + rest * np.exp(larger)), np.log(rest) + larger)
    far = np.where(u == 1, np.log(p.p0), far)
    return np.where(abs(less_one) < 0.5, special.log1p(less_one), far)[()]


@hookimpl
def frequency_cumulants(p: Parameters) -> list[Array]:
    w = _zero_and_weight(p)[1]
    mean, variance, third = inner = [np.asarray(k) for k in p.freq.cumulants()]
    moved = (1 - w) * mean
    own = [mean, variance + moved * mean, third + moved * (3 * variance + (1 - 2 * w) * mean**2)]
    own = [np.where(k == np.inf, np.inf, value) for k, value in zip(inner, own, strict=True)]
    own[1] = np.maximum(own[1], 0.0)
    return [np.where(w > 0, w * value, 0.0) for value in own]


@hookimpl
def frequency_maximum(p: Parameters) -> Array:
    return np.where(p.p0 < 1, p.freq.maximum(), 0.0)
