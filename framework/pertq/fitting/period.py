"""The period in which losses were recorded, and how much of each calendar year it covers."""

import math
from calendar import isleap
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from pertq.errors import InputError
from pertq.fitting.gaps import CHANCE_GAP, on_empty_months, on_empty_years
from pertq.fitting.losses import Remarks
from pertq.fitting.request import Request
from pertq.numerics.arrays import Array

_SHORTEST_GAP = 35 / 365  # losses are often dated to the first of a month
_MANY_YEARS = 10


class Period(NamedTuple):
    """`length` in years. Without dates there is no `span` of calendar years."""

    length: float
    first: int = 0
    span: int = 0
    room: tuple[float, float] = (0.0, 0.0)  # how much of the first and last year may be missing
    stated: bool = True  # by --years

    def exposures(self, length: float | None = None) -> Array:
        """The share of each calendar year that was observed. What is missing comes off the ends."""
        exposures, missing = np.ones(self.span), self.span - (length or self.length)
        if missing > 0 and any(self.room):
            for end, room in zip((0, -1), self.room, strict=True):
                exposures[end] -= room * min(missing / sum(self.room), 1.0)
        return np.maximum(exposures, 1 / 366)


def within(dates: Array, request: Request) -> Array:
    """Which rows lie from `since` to `until`. With either, an undated row does not."""
    year, first, last = dates.T
    inside = np.ones(len(dates), bool)
    for name, bound in (("since", request.since), ("until", request.until)):
        if bound:
            sign, day = (1, bound.first) if name == "since" else (-1, bound.last)
            # Whether the first and the last day that each date may mean are within the bound.
            by_first, by_last = (
                sign * (400 * (year - bound.year) + days - day) >= 0 for days in (first, last)
            )
            if (by_first != by_last).any():
                raise InputError(
                    f"some dates in {bound.year} are too coarse to tell on which side of {name} "
                    "they lie; give a whole year"
                )
            inside &= by_first & (year > 0)
    return inside


def observed_period(dates: Array, request: Request, remarks: Remarks) -> Period | None:
    """From all dated rows, whatever their amount or group: each shows that records were kept."""
    years, since, until = request.years, request.since, request.until
    if not len(dates):
        return None if years is None else Period(years)
    first = since.year if since else int(dates[:, 0].min())
    last = until.year if until else int(dates[:, 0].max())
    counts = np.bincount(dates[:, 0] - first, minlength=last - first + 1)
    gaps = [
        (dates[dates[:, 0] == first, 1].min(initial=366) - 1) / 366,
        max(1 - dates[dates[:, 0] == last, 2].max(initial=0) / 365, 0.0),
    ]
    stated = [
        (since.first - 1) / (365 + isleap(first)) if since else None,
        max(1 - until.last / (365 + isleap(last)), 0.0) if until else None,
    ]
    if years is not None:
        if years < len(counts) - 2:
            remarks.warnings.append(
                f"the period was taken as {years:g} years, but the dates run from {first} to "
                f"{last}; leave out --years, or choose the losses with --since and --until"
            )
        if not any(gaps):  # only years are known, so a low count is the sign of a short one
            gaps = list(np.clip(1 - counts[[0, -1]] / counts[counts > 0].mean(), 0, 0.9))
        return Period(years, first, len(counts), (gaps[0], gaps[1]))

    room = [
        _unobserved(counts, end, year, gap, remarks) if known is None else known
        for end, year, gap, known in zip((0, -1), (first, last), gaps, stated, strict=True)
    ]
    length = len(counts) - sum(room)
    if length < 1 / 12:
        raise InputError("the losses span less than a month; give the period with --years")
    remarks.warnings += [*on_empty_years(counts, first)] or on_empty_months(dates)
    remarks.warnings += _on_yearly_rows(counts)
    return Period(float(length), first, len(counts), (room[0], room[1]), stated=False)


def numbered_period(years: Array, request: Request, remarks: Remarks) -> Period:
    """A table of simulated years has no row for one without a loss, and may end before they do."""
    years = years[years > 0]
    lowest, last, filled = int(years.min()), int(years.max()), len(np.unique(years))
    length, first = request.years, 1
    if length is None:
        # With many years empty, more may follow. With a late start, they are not counted from 1.
        if filled < last / 2 or (1 - filled / last) ** (lowest - 1) < CHANCE_GAP:
            raise InputError(
                f"the years are numbered, from {lowest} to {last}, and {filled:,} of them have a "
                "loss; give their number with --years. A table of simulated years needs no fit: "
                "give it to pertq curve, or call "
                "pertq.read_total(file, count=years).return_periods([10, 100, 250])"
            )
        length = float(last)
        remarks.notes.append(f"there are {last:,} years; give --years if more followed")
    elif length < last:
        first = lowest
        if length < last - first + 1:
            raise InputError(f"--years is {length:g}, but the years run from {first} to {last}")
    counts = np.bincount(years - first)
    remarks.warnings += _on_yearly_rows(counts)
    return Period(length, first, len(counts), stated=request.years is not None)


def _on_yearly_rows(counts: Array) -> Iterator[str]:
    """By chance, some year would have two losses."""
    size = int(counts.sum())
    unlikely = math.exp(-size * (size - 1) / (2 * len(counts))) < CHANCE_GAP
    if counts.max() == 1 and (unlikely or size == len(counts) >= _MANY_YEARS):
        yield (
            "no year has more than one row, as with yearly totals or maxima, and they were taken "
            "for single losses; if they are totals, read the quantile from the severity alone"
        )


def _unobserved(counts: Array, end: int, year: int, gap: float, remarks: Remarks) -> float:
    """How much of the first or the last year is not counted."""
    which = "last" if end else "first"
    usual = np.median(counts[-4:-1] if end else counts[1:4]) if len(counts) > 3 else 0.0
    if gap > _SHORTEST_GAP and math.exp(-counts.mean() * gap) < CHANCE_GAP:
        remarks.notes.append(
            f"the {which} year, {year}, is incomplete: {12 * gap:.1f} months of it have no "
            "losses and were not counted; give --years to set the period"
        )
        return gap
    if counts[end] < usual / 2 and pdtr(counts[end], usual) < 0.01:
        remarks.notes.append(
            f"the {which} year, {year}, may be incomplete: it has {counts[end]} losses against "
            f"about {usual:.0f} in its neighbours; it was counted in full"
        )
    return 0.0
