"""How uncertain a fitted quantile is, from refits to resampled losses and counts."""

import numpy as np
from scipy.special import ndtr, ndtri

from pertq.compound import Compound
from pertq.errors import PertqError
from pertq.fitting.counts import Counts
from pertq.fitting.severities import SeverityFit
from pertq.methods.catalogue import quantile_by
from pertq.model import total_of
from pertq.numerics.arrays import Array

_ENOUGH_REPLICATES = 200
_ENDS = ndtri(np.array([0.025, 0.975]))


def quantile_interval(
    fitted: SeverityFit, counts: Counts, alpha: float, replicates: int, random: np.random.Generator
) -> tuple[tuple[float, float] | None, list[str]]:
    """The 95% interval, and any remarks on it."""
    try:
        severities, interior = fitted.resampled(replicates, random)
        total = total_of(Compound(severities, counts.resampled(replicates, random)))
        quantiles = quantile_by("auto", None, total, total.shape, np.float64(alpha)).value
    except PertqError as error:
        return None, [f"there is no interval, since a replicate failed: {error}"]
    failed, drifted = int(np.isnan(quantiles).sum()), int((~interior).sum())
    if failed > 0.01 * replicates:
        return None, [f"there is no interval: {failed:,} replicates have no verified quantile"]
    estimate = Compound(fitted.severity, counts.frequency()).quantile(alpha)
    doubts = []
    if replicates < _ENOUGH_REPLICATES:
        doubts.append(f"it takes {_ENOUGH_REPLICATES} replicates or more, not {replicates}")
    if drifted > 0.025 * replicates:
        doubts.append(f"{drifted:,} of {replicates:,} replicates had no interior maximum")
    interval = _corrected_percentiles(quantiles[~np.isnan(quantiles)], estimate)
    return interval, [f"the interval is rough: {doubt}" for doubt in doubts]


def _corrected_percentiles(quantiles: Array, estimate: float) -> tuple[float, float]:
    """Efron's BCa interval, with the acceleration taken from the skewness of the logarithms.

    A heavier tail is also a less certain one, so plain percentiles fall short on the high side.
    """
    bias = acceleration = 0.0
    if quantiles.min() > 0 and np.ptp(quantiles) > 0:
        centred = np.log(quantiles) - np.log(quantiles).mean()
        acceleration = np.clip((centred**3).mean() / centred.std() ** 3 / 6, -0.25, 0.25)
        bias = ndtri(np.clip(np.mean(quantiles < estimate), 0.1, 0.9))
    z = bias + _ENDS
    low, high = np.quantile(quantiles, ndtr(bias + z / (1 - acceleration * z)))
    return float(low), float(high)
