"""f(x) is proportional to x^(shape - 1) exp(-x / scale)."""

import numpy as np
from scipy import special

from pertq import Family, hookimpl, positive
from pertq.formulas import (
    Array,
    Parameters,
    from_log_derivatives,
    log_derivatives,
    mean_or_inf,
    or_fallback,
)

_MANY = 20  # losses at once
_KEEPS_DIGITS = 0.03


def _from_cv(p: Parameters) -> dict[str, Array]:
    return {"shape": 1 / p.cv**2, "scale": p.mean * p.cv**2}


@hookimpl
def severity_family() -> Family:
    return Family(
        "gamma",
        {"shape": positive(), "scale": positive()},
        summary="f(x) ~ x^(shape - 1) exp(-x/scale); scale, not rate",
        example="gamma(2, 1)",
        alternatives=[({"mean": positive(), "cv": positive()}, _from_cv)],
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return special.gammainc(p.shape, x / p.scale)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    y = np.minimum(x / p.scale, 1e300)
    return np.exp(special.xlogy(p.shape - 1, y) - y - special.gammaln(p.shape)) / p.scale


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    # For a shape below 1, SciPy takes microseconds for a tail that 1 - F gives as well.
    y = x / p.scale
    if np.size(y) < _MANY or np.all(p.shape > 1):
        return special.gammaincc(p.shape, y)
    shape, y = np.broadcast_arrays(p.shape, y)
    tail = 1 - special.gammainc(shape, y)
    small = tail < _KEEPS_DIGITS
    tail[small] = special.gammaincc(shape[small], y[small])
    return tail


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.scale * special.gammainccinv(p.shape, q)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    logs = [(p.shape - 1) * derivative for derivative in log_derivatives(order)]
    return from_log_derivatives([logs[0] - x / p.scale, *logs[1:]])


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    y = x / p.scale
    whole, moments = 1 / special.gammainc(p.shape, y), []
    for k in range(1, order + 1):
        whole = whole * (p.shape + k - 1) / y
        moments.append(whole * special.gammainc(p.shape + k, y))
    return or_fallback(moments)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return mean_or_inf(p.shape * p.scale)


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, np.inf
