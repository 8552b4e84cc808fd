"""A severity given that the loss lies between two bounds, both included."""

from collections.abc import Callable

import numpy as np

from pertq import Family, Severity, between, hookimpl, nested
from pertq.formulas import Array, Parameters, once, or_fallback


def _just_below(p: Parameters) -> Array:
    """An atom at the lower bound is kept."""
    return np.where(p.lower > 0, np.nextafter(p.lower, 0), -1.0)[()]


class _Window:
    """F and S at both bounds. A mass between two points comes from the one that has the digits."""

    def __init__(self, p: Parameters) -> None:
        start = _just_below(p)
        self.below, self.from_start = np.asarray(p.sev.cdf(start)), np.asarray(p.sev.sf(start))
        self.to_end, self.beyond = np.asarray(p.sev.cdf(p.upper)), np.asarray(p.sev.sf(p.upper))
        self.starts_high, self.ends_high = self.from_start < 0.5, self.beyond < 0.5
        self.kept = np.where(
            self.starts_high, self.from_start - self.beyond, self.to_end - self.below
        )[()]


_window = once(_Window)


def _kept(p: Parameters) -> Array:
    return _window(p).kept


def _either(high: Array, by_sf: Callable[[], Array], by_cdf: Callable[[], Array]) -> Array:
    if high.all():
        return by_sf()
    return np.where(high, by_sf(), by_cdf()) if high.any() else by_cdf()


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
            "no loss lies between lower and upper; widen the bounds": lambda p: (
                _Window(p).kept > 1e-280
            ),
        },
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    w = _window(p)
    mass = _either(
        w.starts_high, lambda: w.from_start - p.sev.sf(x), lambda: p.sev.cdf(x) - w.below
    )
    return np.clip(mass / w.kept, 0.0, 1.0)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return p.sev.pdf(x) / _kept(p)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    w = _window(p)
    mass = _either(w.ends_high, lambda: p.sev.sf(x) - w.beyond, lambda: w.to_end - p.sev.cdf(x))
    return np.clip(mass / w.kept, 0.0, 1.0)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    beyond, sought = _window(p).beyond, q * _kept(p)
    if np.any(sought < 1e-4 * beyond):
        return NotImplemented  # the sum below would round most of q away
    return np.clip(p.sev.isf(np.minimum(beyond + sought, 1.0)), p.lower, p.upper)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    sev: Severity = p.sev
    return sev.pdf_derivatives(x, order)


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    start, inside = np.maximum(_just_below(p), 0.0), severity_cdf(x, p) * _kept(p)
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
    if not np.all(np.isinf(p.upper)):
        return NotImplemented
    start, whole = np.maximum(_just_below(p), 0.0), p.sev.mean()
    rest = whole - start * p.sev.cdf(start) * p.sev.censored_moments(start, 1)[0]
    return rest / _kept(p) if np.all(rest >= 0.02 * whole) else NotImplemented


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
