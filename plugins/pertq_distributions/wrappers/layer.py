"""What a policy pays of each loss: min(max(L - attachment, 0), limit)."""

import numpy as np

from pertq import Family, between, hookimpl, nested
from pertq.formulas import Array, Parameters


@hookimpl
def severity_family() -> Family:
    return Family(
        "layer",
        {
            "sev": nested(),
            "attachment": between(0, np.inf, "[)", default=0.0),
            "limit": between(0, np.inf, "(]", default=np.inf),
        },
        summary="min(max(L - attachment, 0), limit)",
        example="layer(pareto(1.2, 10000), attachment=100000, limit=1000000)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return np.where(x < p.limit, p.sev.cdf(x + p.attachment), 1.0)


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    return p.sev.pdf(x + p.attachment)


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return np.where(x < p.limit, p.sev.sf(x + p.attachment), 0.0)


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return np.clip(p.sev.isf(q) - p.attachment, 0.0, p.limit)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    share = x / (x + p.attachment)
    ratios = p.sev.pdf_derivatives(x + p.attachment, order)
    return [ratio * share**k for k, ratio in enumerate(ratios, 1)]


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    if np.any(p.attachment > 0) or np.any(x >= p.limit):
        return NotImplemented  # shifted moments cancel
    return p.sev.censored_moments(x, order)


@hookimpl
def severity_mean(p: Parameters) -> Array:
    if not np.all(np.isinf(p.limit)):
        return NotImplemented
    whole, at = p.sev.mean(), p.attachment
    excess = whole - at * (p.sev.sf(at) + p.sev.cdf(at) * p.sev.censored_moments(at, 1)[0])
    return excess if np.all(excess >= 0.02 * whole) else NotImplemented  # else it has cancelled


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    low, high = (np.clip(end - p.attachment, 0.0, p.limit) for end in p.sev.support())
    return low, high


@hookimpl
def severity_atoms(p: Parameters) -> list[tuple[Array, Array]]:
    top = p.attachment + p.limit
    inner = [
        (x - p.attachment, mass * ((x > p.attachment) & (x < top))) for x, mass in p.sev.atoms()
    ]
    at_top = np.where(np.isinf(top), 0.0, p.sev.sf(np.nextafter(top, 0)))
    return [(0.0, p.sev.cdf(p.attachment)), *inner, (p.limit, at_top)]


@hookimpl
def severity_breakpoints(p: Parameters) -> list[Array]:
    return [x - p.attachment for x in (*p.sev.breakpoints(), p.sev.support()[0])]
