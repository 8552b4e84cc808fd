"""log(L / scale) is gamma with this shape and rate; the rate is the tail index."""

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
    to_log_derivatives,
)


def _gamma_variate(x: Array, p: Parameters) -> Array:
    return p.rate * np.log(x / p.scale)


@hookimpl
def severity_family() -> Family:
    return Family(
        "loggamma",
        {"shape": positive(), "rate": positive(), "scale": positive(default=1.0)},
        summary="log(L/scale) is gamma(shape, rate); the rate is the tail index",
        example="loggamma(4, 1.5)",
    )


@hookimpl
def severity_cdf(x: Array, p: Parameters) -> Array:
    return special.gammainc(p.shape, _gamma_variate(x, p))


@hookimpl
def severity_pdf(x: Array, p: Parameters) -> Array:
    y = np.minimum(_gamma_variate(x, p), 1e300)
    return np.exp(special.xlogy(p.shape - 1, y) - y - special.gammaln(p.shape)) * p.rate / x


@hookimpl
def severity_sf(x: Array, p: Parameters) -> Array:
    return special.gammaincc(p.shape, _gamma_variate(x, p))


@hookimpl
def severity_isf(q: Array, p: Parameters) -> Array:
    return p.scale * np.exp(special.gammainccinv(p.shape, q) / p.rate)


@hookimpl
def severity_pdf_derivatives(x: Array, order: int, p: Parameters) -> list[Array]:
    of_log, span = log_derivatives(order), np.log(x / p.scale)
    pairs = zip(of_log, to_log_derivatives([d / span for d in of_log]), strict=True)
    return from_log_derivatives([(p.shape - 1) * b - (p.rate + 1) * a for a, b in pairs])


@hookimpl
def severity_censored_moments(x: Array, order: int, p: Parameters) -> Array:
    # Kummer's function passes smoothly through k = rate, where the whole moment ceases to exist.
    y, span = _gamma_variate(x, p), np.log(x / p.scale)
    scale = 1 / special.hyp1f1(1, p.shape + 1, y)
    powers = range(1, order + 1)
    return or_fallback([special.hyp1f1(1, p.shape + 1, y - k * span) * scale for k in powers])


@hookimpl
def severity_mean(p: Parameters) -> Array:
    return mean_or_inf(p.scale * (p.rate / (p.rate - 1)) ** p.shape, p.rate > 1)


@hookimpl
def severity_support(p: Parameters) -> tuple[Array, Array]:
    return p.scale, np.inf
