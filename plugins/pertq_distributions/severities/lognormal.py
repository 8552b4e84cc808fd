"""log L is normal with mean mu and standard deviation sigma."""

import numpy as np
from scipy import special

from pertq import Family, InputError, hookimpl, positive, real
from pertq.formulas import (
    Array,
    Parameters,
    from_log_derivatives,
    log_derivatives,
    mean_or_inf,
    or_fallback,
)

_OF_THE_LOSS = "mu and sigma describe log L; for those of L itself write lognormal(mean=, sd=)"


def _from_mean(mean: Array, cv: Array) -> dict[str, Array]:
    variance = np.log1p(cv**2)
    return {"mu": np.log(mean) - variance / 2, "sigma": np.sqrt(variance)}


def _from_range(p: Parameters) -> dict[str, Array]:
    """`low` and `high` are the 5% and the 95% point."""
    if np.any(wrong := p.low >= p.high):
        where = f" at index {np.argmax(wrong)}" if wrong.ndim else ""
        raise InputError(f"lognormal: low must be below high{where}")
    half = np.log1p((p.high - p.low) / p.low) / 2
    return {"mu": np.log(p.low) + half, "sigma": half / special.ndtri(0.95)}


def _score(x: Array, p: Parameters) -> Array:
    return (np.log(x) - p.mu) / p.sigma


@hookimpl
def severity_family() -> Family:
    return Family(
        "lognormal",
        {"mu": real(), "sigma": positive()},
        summary="log L is normal(mu, sigma); or mean= with sd= or cv=; or low= and high= (5%, 95%)",
        example="lognormal(0, 2)",
        alternatives=[
            ({"mean": positive(), "sd": positive()}, lambda p: _from_mean(p.mean, p.sd / p.mean)),
            ({"mean": positive(), "cv": positive()}, lambda p: _from_mean(p.mean, p.cv)),
            ({"low": positive(), "high": positive()}, _from_range),
        ],
        rules={f"exp(mu) is too large for a float. {_OF_THE_LOSS}": lambda p: p.mu < 709},
        cautions={
            f"its losses are astronomical. {_OF_THE_LOSS}": lambda p: (
                (p.sigma >= 5) & (p.mu >= 5) & (p.mu + 3 * p.sigma > 50)
            )
        },
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return special.ndtr(_score(x, p))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return np.exp(-0.5 * _score(x, p) ** 2) / (x * p.sigma * (2 * np.pi) ** 0.5)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return special.ndtr((p.mu - np.log(x)) * (1 / p.sigma))


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return np.exp(p.mu - p.sigma * special.ndtri(q))


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    slope, curvature = -1 - _score(x, p) / p.sigma, p.sigma**-2
    logs = []
    for k, derivative in enumerate(log_derivatives(order), 1):
        logs.append(derivative * slope)
        slope = slope + curvature / k
    return from_log_derivatives(logs)


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    # The scaled erfc absorbs exp(k² sigma² / 2), which would overflow.
    z, step = _score(x, p) * 0.5**0.5, p.sigma * 0.5**0.5
    scale = 1 / special.erfcx(-z)
    return or_fallback(
        [special.erfcx(k * step - z) * scale for k in range(1, order + 1)], scale > 0
    )


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return mean_or_inf(np.exp(p.mu + p.sigma**2 / 2))


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, np.inf
