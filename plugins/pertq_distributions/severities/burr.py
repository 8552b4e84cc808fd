"""Burr type XII: S(x) = (1 + (x / scale)^c)^(-d)."""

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
    power_derivatives,
    to_log_derivatives,
)


def _log_odds(x: Array, p: Parameters) -> Array:
    return p.c * np.log(x / p.scale)


def _hazard(x: Array, p: Parameters) -> Array:
    return p.d * np.logaddexp(0, _log_odds(x, p))


@hookimpl
def severity_family() -> Family:
    return Family(
        "burr",
        {"c": positive(), "d": positive(), "scale": positive()},
        summary="S(x) = (1 + (x/scale)^c)^(-d)",
        example="burr(1.5, 0.8, 5000)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return -np.expm1(-_hazard(x, p))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return p.c * p.d / x * special.expit(_log_odds(x, p)) * severity_sf(x, p)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return np.exp(-_hazard(x, p))


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    power = -np.log(q) / p.d
    return p.scale * np.exp(power / p.c) * (-np.expm1(-power)) ** (1 / p.c)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    # Factored around whichever of 1 and (x/scale)^c is larger, so that nothing cancels.
    log_odds = _log_odds(x, p)
    lesser, c = special.expit(-abs(log_odds)), np.where(log_odds > 0, -p.c, p.c)
    power = np.where(log_odds > 0, -p.c * p.d, p.c) - 1
    bends = to_log_derivatives([lesser * d for d in power_derivatives(c, order)])
    pairs = zip(log_derivatives(order), bends, strict=True)
    return from_log_derivatives([power * a - (p.d + 1) * b for a, b in pairs])


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    # An incomplete beta function, as long as the whole moment exists.
    log_odds, moments = _log_odds(x, p), []
    for k in range(1, order + 1):
        a, b = 1 + k / p.c, p.d - k / p.c
        whole = p.d * np.exp(special.betaln(a, b) - k / p.c * log_odds)
        part = special.betaincc(b, a, special.expit(-log_odds))
        moments.append(whole * part / severity_cdf(x, p))
    return or_fallback(moments, (b > 0.01) & (log_odds > -5) & (log_odds < 700))


@hookimpl
def severity_mean(p: Parameters) -> Array:
    finite = p.scale * p.d * special.beta(1 + 1 / p.c, p.d - 1 / p.c)
    return mean_or_inf(finite, p.c * p.d > 1)


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, np.inf
