"""f(x) is proportional to y^(a - 1) (1 - y)^(b - 1), for y = x / scale between 0 and 1."""

import numpy as np
from scipy import special

from pertq import Family, hookimpl, positive
from pertq.formulas import Array, Parameters, from_log_derivatives, log_derivatives, or_fallback

_KEEPS_DIGITS = 1e-3  # of a y below this, 1 - y has lost three


def share_exceeded(a: Array, b: Array, q: Array) -> Array:
    """The y that is exceeded with the chance q."""
    share: Array = special.betainccinv(a, b, q)
    # SciPy's search can fail for a tiny q, where the leading term of the tail is exact.
    return np.where(np.isnan(share), 1 - np.exp((np.log(q * b) + special.betaln(a, b)) / b), share)


def share_moments(a: Array, b: Array, y: Array, factor: Array, order: int) -> list[Array]:
    """E[(factor Y)^k | Y <= y] for k = 1 ... order."""
    whole, moments = 1 / special.betainc(a, b, y), []
    for j in range(order):
        whole = whole * (a + j) / (a + b + j) * factor
        moments.append(whole * special.betainc(a + j + 1, b, y))
    return moments


@hookimpl
def severity_family() -> Family:
    return Family(
        "beta",
        {"a": positive(), "b": positive(), "scale": positive(default=1.0)},
        summary="f(x) ~ x^(a - 1) (scale - x)^(b - 1): a damage ratio times a value",
        example="beta(2, 5, 1000)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return special.betainc(p.a, p.b, np.minimum(x / p.scale, 1))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    y, rest = x / p.scale, (p.scale - x) / p.scale
    right = np.where(y < 0.5, special.xlog1py(p.b - 1, -y), special.xlogy(p.b - 1, rest))
    return np.exp(special.xlogy(p.a - 1, y) + right - special.betaln(p.a, p.b)) / p.scale


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    # SciPy's own complement is several times slower, so it serves only where it must.
    a, b, y = np.broadcast_arrays(p.a, p.b, x / p.scale)
    tail = np.array(special.betainc(b, a, np.maximum((p.scale - x) / p.scale, 0)))
    small = y < _KEEPS_DIGITS
    tail[small] = special.betaincc(a[small], b[small], y[small])
    return tail[()]


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.scale * share_exceeded(p.a, p.b, q)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    right, logs = np.where(p.b != 1, x / (x - p.scale), 0.0), enumerate(log_derivatives(order), 1)
    return from_log_derivatives([d * (p.a - 1 + (p.b - 1) * right**k) for k, d in logs])


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    return or_fallback(share_moments(p.a, p.b, np.minimum(x / p.scale, 1), p.scale / x, order))


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return p.scale * (p.a / (p.a + p.b))


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return 0.0, p.scale
