"""The period in which losses were recorded, and how much of each calendar year it covers."""

import math
from calendar import isleap
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from pertq.errors import InputError
from pertq.fitting.losses import Remarks
from pertq.fitting.request import Request
from pertq.numerics.arrays import Array

_SHORTEST_GAP = 35 / 365  # losses are often dated to the first of a month
_CHANCE_GAP = 0.002  # a gap that is less likely than this was not observed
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
    _check_unbroken(counts, first, remarks)
    if len(counts) >= _MANY_YEARS and (counts == 1).all():
        remarks.warnings.append(
            "every year has exactly one row, as yearly totals or maxima do, and they were taken "
            "for single losses; if they are totals, read the quantile from the severity alone"
        )
    return Period(float(length), first, len(counts), (room[0], room[1]), stated=False)


def _unobserved(counts: Array, end: int, year: int, gap: float, remarks: Remarks) -> float:
    """How much of the first or the last year is not counted."""
    which = "last" if end else "first"
    usual = np.median(counts[-4:-1] if end else counts[1:4]) if len(counts) > 3 else 0.0
    if gap > _SHORTEST_GAP and math.exp(-counts.mean() * gap) < _CHANCE_GAP:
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


def _check_unbroken(counts: Array, first: int, remarks: Remarks) -> None:
    filled = np.r_[-1, np.flatnonzero(counts), len(counts)]
    longest = int(np.diff(filled).argmax())
    empty, size = int(np.diff(filled)[longest]) - 1, int(counts.sum())
    chance = min(size, len(counts)) * (1 - empty / len(counts)) ** (size - 2)
    if (empty > 2 and chance < _CHANCE_GAP) or empty * np.median(counts[counts > 0]) > 25:
        start = first + filled[longest] + 1
        which = f"{start} has" if empty == 1 else f"the {empty} years from {start} have"
        remarks.warnings.append(
            f"{which} no losses, which chance does not explain; look for a wrong date, or set "
            "the period with --since and --until"
        )
