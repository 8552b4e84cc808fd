"""The frequency, from the number of losses in each year that was observed."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, pdtr

from pertq.distributions import build
from pertq.distributions.frequency import Frequency
from pertq.errors import InputError
from pertq.numerics.arrays import Array
from pertq.reading.dates import When

_SIGNIFICANCE = 0.05
_SHORTEST_GAP = 35 / 365  # losses are often dated to the first of a month
_CHANCE_GAP = 0.002  # a gap at either end that is less likely than this was not observed


class Period(NamedTuple):
    """The calendar years observed, and how much of each. `length` may be known without them."""

    first: int
    exposures: Array
    length: float


def observed_period(dates: Sequence[When], years: float | None, notes: list[str]) -> Period | None:
    """From all dated rows, whatever their amount or group: each shows that records were kept."""
    if not dates:
        return None if years is None else Period(0, np.empty(0), years)
    first, last = min(dates).year, max(dates).year
    span = last - first + 1
    if years is not None:
        if years < span - 2:
            raise InputError(f"years is {years:g}, but the dates run from {first} to {last}")
        calendar = years == int(years) and span <= years <= 1000
        return Period(first, np.ones(int(years) if calendar else 0), years)

    exposures, rate = np.ones(span), len(dates) / span
    counts = np.bincount([when.year - first for when in dates])
    gaps = [
        min(when.start for when in dates if when.year == first),
        1 - max(when.end for when in dates if when.year == last),
    ]
    for end, year, gap, which in zip((0, -1), (first, last), gaps, ("first", "last"), strict=True):
        usual = np.median(counts[1:4] if end == 0 else counts[-4:-1]) if span > 3 else 0.0
        if gap > _SHORTEST_GAP and math.exp(-rate * gap) < _CHANCE_GAP:
            exposures[end] -= gap
            notes.append(
                f"the {which} year, {year}, is incomplete: {12 * gap:.1f} months of it have no "
                "losses and were not counted; give --years to set the period"
            )
        elif counts[end] < usual / 2 and pdtr(counts[end], usual) < 0.01:
            notes.append(
                f"the {which} year, {year}, may be incomplete: it has {counts[end]} losses against "
                f"about {usual:.0f} in its neighbours; it was counted in full"
            )
    if exposures.sum() < 1 / 12:
        raise InputError("the losses span less than a month; give the period with --years")
    unbroken = np.diff(np.flatnonzero(counts)).max(initial=1) - 1
    if unbroken * np.median(counts[counts > 0]) > 25:
        notes.append(
            f"{unbroken} years in a row have no losses; is a date between {first} and {last} wrong?"
        )
    return Period(first, exposures, float(exposures.sum()))


class Counts(NamedTuple):
    """Poisson, or negative binomial if the dispersion, variance over mean, is above 1."""

    mean: float
    dispersion: float
    length: float

    def frequency(self, mean: Array = None) -> Frequency:
        mean = self.mean if mean is None else mean
        if self.dispersion == 1:
            return build.frequency("poisson", mean)
        return build.frequency("negbin", r=self.mean / (self.dispersion - 1), mean=mean)

    def resampled(self, replicates: int, random: np.random.Generator) -> Frequency:
        """The frequencies that other periods of this length might have shown."""
        total: Array = self.mean * self.length
        if self.dispersion > 1:
            excess = self.dispersion - 1
            total = random.gamma(total / excess, excess, replicates)
        return self.frequency(np.maximum(random.poisson(total, replicates), 1) / self.length)


def fit_counts(period: Period, used: int, dates: Sequence[When]) -> Counts:
    """Pearson's test decides whether the counts of the dated losses are overdispersed."""
    dispersion, freedom = 1.0, len(period.exposures) - 1
    if dates and freedom > 0:
        counts = np.bincount([when.year - period.first for when in dates], minlength=freedom + 1)
        expected = period.exposures * len(dates) / period.length
        statistic = float(((counts - expected) ** 2 / expected).sum())
        if chdtrc(freedom, statistic) < _SIGNIFICANCE:
            dispersion = statistic / freedom
    return Counts(used / period.length, dispersion, period.length)
