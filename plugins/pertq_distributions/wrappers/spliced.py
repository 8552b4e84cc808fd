"""A body up to a threshold and, with probability `tail`, another severity above it."""

import numpy as np

from pertq import Family, Severity, between, hookimpl, nested, positive, severity
from pertq.formulas import Array, Parameters, once


@once
def _halves(p: Parameters) -> tuple[Severity, Severity]:
    return (
        severity("truncated", p.body, upper=p.threshold),
        severity("truncated", p.upper, lower=p.threshold),
    )


@once
def _as_mixture(p: Parameters) -> Severity:
    body, upper = _halves(p)
    return severity("mixture", 1 - p.tail, body, p.tail, upper)


@hookimpl
def severity_family() -> Family:
    return Family(
        "spliced",
        {"body": nested(), "upper": nested(), "threshold": positive(), "tail": between(0, 1)},
        summary="body below the threshold; with probability tail, upper above it",
        example="spliced(lognormal(9, 1.4), pareto(1.3, 100000), threshold=100000, tail=0.05)",
        rules={
            "the body has no losses below the threshold": lambda p: (
                p.body.cdf(p.threshold) > 1e-280
            ),
            "upper has no losses above the threshold": lambda p: p.upper.sf(p.threshold) > 1e-280,
        },
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return _as_mixture(p).cdf(x)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return _as_mixture(p).pdf(x)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    body, upper = _halves(p)
    return (1 - p.tail) * body.sf(x) + p.tail * upper.sf(x)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    body, upper = _halves(p)
    above, below = q / p.tail, (q - p.tail) / (1 - p.tail)
    return np.where(
        q < p.tail,
        upper.isf(np.where(q < p.tail, above, 0.5)),
        body.isf(np.where(q < p.tail, 0.5, below)),
    )


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    return _as_mixture(p).pdf_derivatives(x, order)


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    return _as_mixture(p).censored_moments(x, order)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return _as_mixture(p).mean()


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return _as_mixture(p).support()


@hookimpl
def severity_atoms(p: Parameters) -> list[tuple[Array, Array]]:
    return _as_mixture(p).atoms()


@hookimpl
def severity_breakpoints(p: Parameters) -> list[Array]:
    return _as_mixture(p).breakpoints()
