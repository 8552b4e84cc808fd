"""How uncertain a fitted quantile is, from refits to resampled losses and counts."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pertq.compound import Compound
from pertq.errors import PertqError
from pertq.fitting.counts import Counts
from pertq.fitting.predictive import predictive_quantile, quantiles_of
from pertq.fitting.progress import Report, part
from pertq.fitting.request import Request
from pertq.fitting.severities import SeverityFit, chance_to_reach
from pertq.methods.total import Total
from pertq.model import total_of
from pertq.numerics.arrays import Array, quietly

_ENOUGH_REPLICATES = 200
_ENDS = ndtri(np.array([0.025, 0.975]))  # of a 95% interval, in standard deviations


class Uncertainty(NamedTuple):
    interval: tuple[float, float] | None = None
    predictive: float | None = None


@quietly
def uncertainty(
    fit: SeverityFit,
    counts: Counts,
    estimate: float,
    request: Request,
    notes: list[str],
    report: Report,
) -> Uncertainty:
    size, alpha = request.replicates, request.alpha
    try:
        total, interior = _replicates(fit, counts, request, part(report, 0, 0.4))
        quantiles = quantiles_of(total, alpha, part(report, 0.4, 0.6))
        good = np.flatnonzero(~np.isnan(quantiles))
        if (failed := size - len(good)) > 0.01 * size:
            notes.append(f"there is no interval: {failed:,} replicates have no verified quantile")
            return Uncertainty()
        predictive = predictive_quantile(
            total.take(good), quantiles[good], alpha, part(report, 0.6, 1)
        )
    except PertqError as error:
        notes.append(f"there is no interval, since a replicate failed: {error}")
        return Uncertainty()
    if predictive is None:
        notes.append("there is no predictive quantile: the replicates' tails were not verified")
    if not fit.body:
        notes.append("the replicates vary the tail and the counts, and keep the empirical body")
    rough = "the interval is rough"
    if size < _ENOUGH_REPLICATES:
        notes.append(f"{rough}: it takes {_ENOUGH_REPLICATES} replicates or more, not {size}")
    if (drifted := int((~interior).sum())) > 0.025 * size:
        notes.append(f"{rough}: {drifted:,} of {size:,} replicates had no interior maximum")
    return Uncertainty(_corrected_percentiles(quantiles[good], estimate), predictive)


def _replicates(
    fit: SeverityFit, counts: Counts, request: Request, report: Report
) -> tuple[Total, Array]:
    """The replicates' models as one batch, and for which of them the refit found a maximum."""
    random, size = np.random.default_rng(request.seed), request.replicates
    severities, interior = fit.resampled(size, random, report)
    means = counts.resampled(size, random)
    if (fit.reach < 1).any():  # how many losses the thresholds hid depends on the severity
        thresholds, entered = fit.observed.coarse.thresholds
        each, own = (
            (entered / chance_to_reach(severity, thresholds[:, None], fit.observed.start)).sum(0)
            for severity in (severities, fit.severity)
        )
        means = means * each / own
    return total_of(Compound(severities, counts.frequency(means))).flat((size,)), interior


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
