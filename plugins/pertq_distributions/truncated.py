"""A severity given that the loss lies between two bounds, both included."""

import numpy as np

from pertq import Family, Severity, between, hookimpl, nested
from pertq_distributions._shared import Array, Parameters, or_fallback


def _just_below(p: Parameters) -> Array:
    """An atom at the lower bound is kept."""
    return np.where(p.lower > 0, np.nextafter(p.lower, 0), -1.0)[()]


def _mass(sev: Severity, start: Array, end: Array) -> Array:
    """P(start < L <= end), from whichever tail has the digits."""
    beyond = sev.sf(start)
    from_above = beyond - sev.sf(end)
    if np.all(np.less(beyond, 0.99) | np.isinf(end)):
        return np.asarray(from_above)[()]
    return np.where(beyond < 0.5, from_above, sev.cdf(end) - sev.cdf(start))[()]


def _kept(p: Parameters) -> Array:
    return _mass(p.sev, _just_below(p), p.upper)


@hookimpl
def severity_family() -> Family:
    return Family(
        "truncated",
        {
            "sev": nested(),
            "lower": between(0, np.inf, "[)", default=0.0),
            "upper": between(0, np.inf, "(]", default=np.inf),
        },
        summary="L given that it lies between the bounds",
        example="truncated(lognormal(10, 2.2), lower=20000)",
        rules={
            "lower must be below upper": lambda p: p.lower < p.upper,
            "no loss lies between lower and upper; widen the bounds": lambda p: _kept(p) > 1e-280,
        },
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return _mass(p.sev, _just_below(p), x) / _kept(p)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return p.sev.pdf(x) / _kept(p)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return _mass(p.sev, x, p.upper) / _kept(p)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    beyond, sought = p.sev.sf(p.upper), q * _kept(p)
    if np.any(sought < 1e-4 * beyond):
        return NotImplemented  # the sum below would round most of q away
    return np.clip(p.sev.isf(np.minimum(beyond + sought, 1.0)), p.lower, p.upper)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    sev: Severity = p.sev
    return sev.pdf_derivatives(x, order)


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    start, inside = np.maximum(_just_below(p), 0.0), _mass(p.sev, _just_below(p), x)
    up_to_x, up_to_start = p.sev.cdf(x), p.sev.cdf(start)
    pairs = zip(p.sev.censored_moments(x, order), p.sev.censored_moments(start, order), strict=True)
    moments, accurate = [], np.True_
    for k, (whole, cut) in enumerate(pairs, 1):
        part = up_to_x * whole - up_to_start * cut * (start / x) ** k
        accurate = accurate & (part > 1e-3 * up_to_x * whole)
        moments.append(part / inside)
    return or_fallback(moments, accurate)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    start, whole = np.maximum(_just_below(p), 0.0), p.sev.mean()
    rest = whole - start * p.sev.cdf(start) * p.sev.censored_moments(start, 1)[0]
    return rest / _kept(p) if np.all(np.isinf(p.upper) & (rest >= 0.02 * whole)) else NotImplemented


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    low, high = p.sev.support()
    return np.maximum(low, p.lower), np.minimum(high, p.upper)


@hookimpl
def severity_atoms(p: Parameters) -> list[tuple[Array, Array]]:
    return [(x, mass * ((x >= p.lower) & (x <= p.upper)) / _kept(p)) for x, mass in p.sev.atoms()]


@hookimpl
def severity_breakpoints(p: Parameters) -> list[Array]:
    sev: Severity = p.sev
    return sev.breakpoints()
