"""What an inversion with finitely many terms cannot see.

Losses of nearly equal size make the density of the total a comb. Its transform dies away and then
revives at the comb's frequency, which may lie beyond the last term: two cuts of the sum then agree
on a wrong value. The bounds here are on how far such a ripple can move a quantile.
"""

import numpy as np

from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods.profile import Profile
from pertq.numerics.arrays import EPS, TINY, Array, every, larger, smaller, some

_CUTS = np.linspace(0, 1, 12, endpoint=False)
_HARMONICS = np.arange(1, 9)
_PEAKS = 6


def from_lower_end(sev: SeverityKernel, x: Array) -> Array:
    """For a severity that is smooth in log(L - low), whose losses can crowd only at `low`.

    Each of the x / low losses fades the comb by a share. The constants bound that share for
    Pareto-like starts and, where there is little mass next to the end, for bumps.
    """
    low = sev.support()[0]
    if not some(low > 1e-9 * x):
        return 0 * x
    at = larger(low, TINY)
    clear = sev.sf_inside(1.25 * at)
    fading = smaller(x / at, 1e9) * clear
    if every(fading > 120):
        return 0 * x
    fading = fading * smaller(0.3 + 2.4 * (1 - sev.sf_inside(1.06 * at)) / (1 + EPS - clear), 0.9)
    return 0.1 * low * np.exp(-fading)


def from_peaks(profile: Profile, count: float, x: float, visible: float) -> float:
    """For any severity: each peak below `visible` may set a period, and so may its fractions."""
    logs = (profile.edges[:-1, None] + np.diff(profile.edges)[:, None] * _CUTS).ravel()
    corners = profile.low + np.exp(profile.edges)
    # A sliver around each panel's edge holds any atom there.
    slivers = np.outer([1 - 1e-13, 1 + 1e-13], corners).ravel()
    edges = np.unique(np.concatenate([profile.low + np.exp(logs), slivers]))
    mass = np.maximum(-np.diff(profile.sev.sf(edges), prepend=1.0), 0.0)
    width = np.diff(edges, prepend=edges[0])
    position, atomic = edges - width / 2, width < 1e-12 * edges
    # Noise is all that an empty sliver holds.
    kept = (mass > 1e-11 * np.cumsum(mass[::-1])[::-1]) | ~atomic
    mass, width, position, atomic = mass[kept], width[kept], position[kept], atomic[kept]

    height = np.pad(mass * position / np.maximum(width, 1e-13 * position), 1)
    highest = (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])
    peaks = np.flatnonzero(highest & (position < visible) & (position > 1e-10 * x))
    worst = 0.0
    for period in position[peaks[np.argsort(-height[1:-1][peaks])[:_PEAKS]]]:
        turns = _HARMONICS[:, None] / period
        waves = mass * np.sinc(turns * width) * np.exp(2j * np.pi * turns * position)
        # Moduli, group by group, do not depend on hitting the period exactly.
        large = position > period / 2
        small_mass, large_mass = mass[~large].sum(), mass[large].sum()
        by_small = count * (small_mass - abs(waves[:, ~large].sum(axis=1)))
        needed = max(count * large_mass, (x - count * mass[~large] @ position[~large]) / period)
        by_large = needed * (1 - abs(waves[:, large].sum(axis=1)) / large_mass)
        teeth = period / _HARMONICS * np.exp(-0.7 * (by_small + by_large))
        # At any shorter period only atoms stay in step.
        smooth = needed * mass[large & ~atomic].sum() / large_mass + by_small[-1]
        worst = max(worst, teeth.max(), period / len(_HARMONICS) * np.exp(-0.7 * smooth))
    return 0.5 * float(worst)
