"""Signs that a fitted figure should not be trusted. Each warning is a cause, "; " and a cure.

Every test is set so that losses which do come from the fitted model fail it in well under 1 of 100
samples, and asks for a flaw that is large as well as significant.
"""

import re
from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr, bdtrc, stdtr

from pertq.fitting.counts import Counts
from pertq.fitting.period import Period
from pertq.fitting.piles import Pile
from pertq.fitting.ranking import ALIKE, Fitted
from pertq.fitting.selection import Used
from pertq.fitting.severities import SeverityFit
from pertq.numerics.arrays import Array, quietly
from pertq.support.arguments import roughly

_KS_CRITICAL, _KS_LARGE = 1.5, 0.03  # the first is over the square root of the number of losses
_RARE = 5e-4
_DRIFTED = 1e-4  # the share of a family's losses that reach the threshold
_WIDELY = 5.0
_HIGH_INFLATION = 0.15
_LONGEST_RECORD = 500  # years; any more were simulated


@quietly
def warnings_on(
    found: list[Fitted], used: Used, piles: list[Pile], period: Period | None, alpha: float
) -> list[str]:
    """For the first of the families that were `found`."""
    fit, counts, quantile = found[0]
    warnings = [*_on_piles(piles), *_on_mean(fit), *_on_fit(fit), *_on_drift(fit)]
    if period and counts and quantile is not None:
        warnings += _on_size(quantile, fit, used, period, alpha)
        warnings += _on_rivals(found)
        warnings += _on_trend(counts, period, fit, used)
    return warnings


def _on_piles(piles: list[Pile]) -> Iterator[str]:
    for pile in piles:
        if pile.is_largest and re.fullmatch(r"9{5,}(\.9+)?", f"{pile.amount:.15g}"):
            yield (
                f"{pile.size:,} losses are exactly {pile.amount:.15g}, which looks like a code for "
                f"an unknown amount; clear those cells, or give --limit {pile.amount:.15g} if it "
                "is a cap"
            )
        elif pile.is_largest:
            yield (
                f"{pile.size:,} losses are exactly {pile.amount:.10g}, the largest amount, which "
                f"looks like a cap; if it is one, give --limit {pile.amount:.10g}"
            )
    if others := [pile for pile in piles if not pile.is_largest]:
        listed = ", ".join(f"{pile.size:,} at {pile.amount:.10g}" for pile in others[:3])
        yield (
            f"equal amounts pile up ({listed}), which no smooth family describes; try --severity "
            "empirical with a --tail above them, or --limit if they are policy limits"
        )


def _on_mean(fit: SeverityFit) -> Iterator[str]:
    if (fit.tail.severity if fit.tail else fit.severity).mean() == np.inf:
        what, cure = ("tail", "another --tail") if fit.tail else (fit.family, "another family")
        yield (
            f"the fitted {what} has an infinite mean, so the quantile rests on losses far beyond "
            f"any seen; try {cure}, or cap the losses with layer(..., limit=)"
        )


def _on_fit(fit: SeverityFit) -> Iterator[str]:
    above = fit.chances[1][::-1]
    size, ks = len(above), fit.distances()[0]
    what = f"the fitted {fit.family if fit.body else 'tail'}"
    cure = "try another --tail" if fit.tail else "try --tail, to fit the large losses on their own"
    if ks > max(_KS_CRITICAL / size**0.5, _KS_LARGE):
        if fit.tail and fit.body:
            cure += " or --severity empirical"
        elif not (fit.tail or fit.observed.start):
            cure += ", or --threshold if small losses were not collected"
        yield f"{what} is a bad fit, up to {ks:.0%} off in the chance of a loss (KS); {cure}"
        return
    # How many losses the fit expects at or above the largest, the third largest, and so on.
    ranks = np.array([rank for rank in (1, 3, 10, 30, 100) if rank <= max(size / 10, 1)])
    chances = above[ranks - 1]
    light = (bdtrc(ranks - 1, size, chances) < _RARE) & (size * chances < ranks / 2)
    heavy = (bdtr(ranks - 1, size, chances) < _RARE) & (size * chances > ranks * 2)
    for at in np.flatnonzero(light | heavy)[:1]:
        largest = "the largest" if ranks[at] == 1 else f"the {ranks[at]} largest"
        yield (
            f"{what} is a bad fit to the large losses, too {'light' if light[at] else 'heavy'}: it "
            f"expects {size * chances[at]:.2g} as large as {largest}; {cure}"
        )


def _on_drift(fit: SeverityFit) -> Iterator[str]:
    if not fit.body:
        return
    severity, start = fit.body.severity, fit.observed.start
    if start and (share := severity.sf(start)) < _DRIFTED:
        where = ", ".join(
            f"{name} = {severity.parameters[name]:.3g}" for name in fit.body.space.free
        )
        yield (
            f"the fitted {fit.family} is drifting ({where}): only {share:.1g} of its losses reach "
            "the threshold, so its parameters mean little; try gpd or pareto, which it imitates"
        )


def _on_size(
    quantile: float, fit: SeverityFit, used: Used, period: Period, alpha: float
) -> Iterator[str]:
    amounts, dated = used.observed.amounts, used.years > 0
    hidden = float(np.mean(1 / fit.reach))
    if hidden > 5:
        yield (
            f"the frequency counts {hidden:.3g} losses for each one seen, since the thresholds "
            "differ so much; give one high --threshold for all"
        )
    if dated.any() and period.length >= period.span - 2:
        totals = np.bincount(used.years[dated] - period.first, amounts[dated])
        worst, which = float(totals.max()), f"the losses of {period.first + totals.argmax()}"
        reference = worst * max(1 / period.length, 1.0)
    else:
        average = amounts.sum() / period.length
        totals = np.array([max(amounts[-1], min(average, amounts.sum()))])
        worst, reference, which = float(totals[0]), average + amounts[-1], "one year's losses"
    # With a tail at the edge of an infinite mean, the ratio would be about 1 / (1 - alpha).
    if quantile > max(0.1 / (1 - alpha), 10) * reference * hidden:
        yield (
            f"the quantile, {roughly(quantile)}, is out of all proportion to losses that total "
            f"{roughly(amounts.sum())}; try another family or --tail, or cap the losses with "
            "layer(..., limit=)"
        )
    years, above = max(round(period.length), len(totals)), int((totals > quantile).sum())
    if above and (years * (1 - alpha) < 0.1 or bdtrc(above - 1, years, 1 - alpha) < 0.005):
        yield (
            f"the quantile, {roughly(quantile)}, is below a year that was observed: {which} came "
            f"to at least {roughly(worst)}; try --tail or a heavier family, and check the largest "
            "losses and the period"
        )


def _on_rivals(found: list[Fitted]) -> Iterator[str]:
    best = found[0].fit.aic
    alike = sorted((q, fit.family) for fit, _, q in found if q and abs(fit.aic - best) <= ALIKE)
    if alike and alike[-1][0] > _WIDELY * alike[0][0]:
        (low, lightest), (high, heaviest) = alike[0], alike[-1]
        yield (
            f"families that fit alike differ widely, from {roughly(low)} for {lightest} to "
            f"{roughly(high)} for {heaviest}; the data cannot choose, so name a --severity, or "
            "weigh them against scenarios with pertq calibrate"
        )


def _on_trend(counts: Counts, period: Period, fit: SeverityFit, used: Used) -> Iterator[str]:
    """A slope must be beyond both Poisson's noise and the scatter about the trend itself."""
    yearly, exposures = counts.yearly, period.exposures()
    if not 4 <= len(yearly) <= _LONGEST_RECORD:
        return
    time = np.linspace(0, 1, len(yearly))
    time -= exposures @ time / exposures.sum()
    expected = _exponential_trend(yearly, exposures, time)
    score = (yearly @ time) / np.sqrt(yearly.sum() * (exposures @ time**2) / exposures.sum())
    scatter = ((yearly - expected) ** 2 / expected).sum() / (len(yearly) - 2)
    first, last = (expected / exposures)[[0, -1]] * counts.weight
    significant = abs(score) > 3.1 and stdtr(len(yearly) - 2, -abs(score) / scatter**0.5) < 0.004
    if significant and not 1 / 1.5 < last / first < 1.5:
        end = period.first + period.span - 1
        yield (
            f"the counts have a trend, from about {roughly(first)} a year in {period.first} to "
            f"{roughly(last)} in {end}, and the frequency is their average; fit the recent years "
            f"with --since{_inflation_behind(last / first, period, fit) if used.nominal else ''}"
        )


def _inflation_behind(growth: float, period: Period, fit: SeverityFit) -> str:
    """Rising prices raise the counts only by lifting losses over a threshold."""
    threshold = fit.observed.start
    if not threshold or growth < 1:
        return ""
    rate = (fit.severity.isf(1 / growth) / threshold) ** (1 / (period.span - 1)) - 1
    if not rate < _HIGH_INFLATION:
        return ""
    return f", or try --inflation: {rate:.1%} a year would lift as many over the threshold"


def _exponential_trend(yearly: Array, exposures: Array, time: Array) -> Array:
    """The expected counts of a Poisson regression on time, with the best slope on a fine grid."""
    slopes = np.linspace(-12, 12, 961)[:, None]
    shares = exposures * np.exp(slopes * time)
    shares /= shares.sum(axis=1, keepdims=True)
    return yearly.sum() * shares[np.argmax(np.log(shares) @ yearly)]
