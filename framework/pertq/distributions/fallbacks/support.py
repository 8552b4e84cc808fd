"""Finding a severity's support and atoms from its cdf and pdf, when it does not declare them."""

from collections.abc import Callable

import numpy as np
from scipy.special import expit

from pertq.distributions.fallbacks.loss import Loss
from pertq.numerics.arrays import HUGE, TINY, Array, choose, every, some
from pertq.numerics.roots import first_crossing


def support(sev: Loss) -> tuple[Array, Array]:
    """An end counts only if the density stops there: a cdf also reaches 0 or 1 by rounding."""

    def cdf(x: Array) -> Array:
        return sev.probe("severity_cdf", x)

    def stops(x: Array) -> Array:
        return ~((sev.probe("severity_pdf", x) > 0) & (cdf(x) >= 0) & (cdf(x) <= 1))

    def boundary(before: Callable[[Array], Array], start: Array, tolerance: float) -> Array:
        return first_crossing(lambda x: choose(before(x), 1.0, -1.0), start, tolerance=tolerance)

    def is_below(x: Array) -> Array:
        return ~(cdf(x) > 0)

    def is_short(x: Array) -> Array:
        return (x < low) | (cdf(x) < 1)

    # Most families start at 0 and never end, and a coarse search is enough to see that.
    low = boundary(is_below, np.float64(1), 0.1)
    if some(low >= HUGE):
        sev.checked("severity_cdf", cdf(np.float64(1)), np.float64(1))
        raise sev.plugin.fault("severity_cdf", f"is never positive for {sev}")
    high = boundary(is_short, np.maximum(low, 1.0), 0.1)
    starts, ends = (low > TINY) & stops(low / 1.3), (high < HUGE) & stops(high * 1.001)
    if some(starts):
        low = boundary(is_below, low, 1e-16)
    if some(ends):
        high = boundary(is_short, high, 1e-16)
        # A cdf that turns NaN in mid-course is a fault, not an end.
        ends = ends & ((cdf(high) >= 1) | (cdf(high * (1 - 1e-15)) > 1 - 1e-6))
    return (
        choose(starts, low, 0.0) if some(starts) else 0.0,
        choose(ends, high, np.inf) if some(ends) else np.inf,
    )


def atoms(sev: Loss) -> list[tuple[Array, Array]]:
    """Quantiles at which S steps. A small atom between the levels tried is treated as a spike."""
    levels = expit(np.linspace(12, -28, 400)).reshape(-1, *[1] * len(sev.shape))
    x = np.minimum(sev.isf_inside(levels), HUGE)
    after = sev.sf(x)
    mass = choose(x > 0, sev.sf(x * (1 - 1e-14)), 1.0) - after
    smooth = 1e-11 * np.where(x > 0, x * sev.pdf(np.maximum(x, TINY)), 0.0)
    fresh = np.ones(x.shape, bool)
    fresh[1:] = x[1:] > x[:-1] * (1 + 1e-14)
    found = fresh & (mass > 1e-6 * after + smooth + 1e-13)
    return [(x[i], mass[i] * found[i]) for i in range(len(x)) if not every(~found[i])]
