"""The frequency, from the number of losses in each year that was observed."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from pertq.distributions import build
from pertq.distributions.frequency import Frequency
from pertq.fitting.period import Period
from pertq.numerics.arrays import Array

_SIGNIFICANCE = 0.05
_NO_EVIDENCE = 0.2  # a p-value from which no overdispersion is blended in


class Counts(NamedTuple):
    """Poisson, or negative binomial if the dispersion, variance over mean, is above 1.

    A loss with a high threshold also stands for the smaller ones that this threshold kept from
    being recorded, and so weighs more than 1.
    """

    mean: float
    dispersion: float
    length: float  # of the period, in years
    weight: float  # of a typical loss
    yearly: Array  # in units of that weight; empty without dates

    def frequency(self, mean: Array = None) -> Frequency:
        mean = self.mean if mean is None else mean
        if self.dispersion == 1:
            return build.frequency("poisson", mean)
        excess = (self.dispersion - 1) * self.weight
        return build.frequency("negbin", r=self.mean / excess, mean=mean)

    def resampled(self, replicates: int, random: np.random.Generator) -> Array:
        """The means that other periods of this length might have shown."""
        total: Array = self.mean * self.length / self.weight
        if self.dispersion > 1:
            excess = self.dispersion - 1
            total = random.gamma(total / excess, excess, replicates)
        return np.maximum(random.poisson(total, replicates), 1) * self.weight / self.length


def fit_counts(period: Period, years: Array, weights: Array) -> Counts:
    """`years` has the calendar year of each loss, or 0."""
    weight, dated = float(weights @ weights / weights.sum()), years > 0
    yearly, dispersion = np.empty(0), 1.0
    if dated.any():
        yearly = np.bincount(years[dated] - period.first, weights[dated], period.span) / weight
        dispersion = _dispersion(yearly, period)
    return Counts(float(weights.sum()) / period.length, dispersion, period.length, weight, yearly)


def _dispersion(yearly: Array, period: Period) -> float:
    """Variance over mean, or 1 unless Pearson's test finds the excess significant.

    Between whole numbers of --years the verdicts on both sides are blended, so that it never jumps.
    """
    ratio, chance = _pearson(yearly, period, period.length)
    belief = float(chance < _SIGNIFICANCE)
    if period.stated and (fraction := period.length % 1):
        ends = max(math.floor(period.length), 1), math.ceil(period.length)
        below, above = (_pearson(yearly, period, end)[1] < _SIGNIFICANCE for end in ends)
        evidence = (_NO_EVIDENCE - chance) / (_NO_EVIDENCE - _SIGNIFICANCE)
        belief = min(below * (1 - fraction) + above * fraction, max(evidence, 0.0))
    return 1 + belief * max(ratio - 1, 0.0)


def _pearson(yearly: Array, period: Period, length: float) -> tuple[float, float]:
    """The statistic over its degrees of freedom, and its chance. Years past the dates are empty."""
    exposures, empty = period.exposures(length), max(length - period.span, 0.0)
    rate, freedom = yearly.sum() / (exposures.sum() + empty), period.span + empty - 1
    if not freedom:
        return 1.0, 1.0
    statistic = ((yearly - rate * exposures) ** 2 / (rate * exposures)).sum() + rate * empty
    return float(statistic / freedom), float(chdtrc(freedom, statistic))
