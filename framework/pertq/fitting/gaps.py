"""Stretches without a loss inside the period, which would pass for luck and for overdispersion."""

import math
from collections.abc import Iterator
from datetime import date

import numpy as np

from pertq.numerics.arrays import Array

CHANCE_GAP = 0.002  # a gap that is less likely than this was not observed
_SHORTEST_DAYS, _YEAR = 60, 365.25
_CURE = "look for a wrong date, or set the period with --since and --until"


def on_empty_years(counts: Array, first: int) -> Iterator[str]:
    filled = np.r_[-1, np.flatnonzero(counts), len(counts)]
    longest = int(np.diff(filled).argmax())
    empty, size = int(np.diff(filled)[longest]) - 1, int(counts.sum())
    chance = min(size, len(counts)) * (1 - empty / len(counts)) ** (size - 2)
    if (empty > 2 and chance < CHANCE_GAP) or empty * np.median(counts[counts > 0]) > 25:
        start = first + filled[longest] + 1
        which = f"{start} has" if empty == 1 else f"the {empty} years from {start} have"
        yield f"{which} no losses, which chance does not explain; {_CURE}"


def on_empty_months(dates: Array) -> Iterator[str]:
    """A gap is held against the same season of the years beside it: storms have their months."""
    years, firsts, lasts = np.unique(dates, axis=0).T
    origins = (years - 1970).astype("M8[Y]").astype("M8[D]").astype(int) - 1
    starts, ends = origins + firsts, np.maximum.accumulate(origins + lasts)
    # One storm brings many claims on a day, so days are counted, unless they stand for months,
    # as the first days of months do, or their last.
    days = starts.astype(float)
    if len(np.unique(starts.astype("M8[D]") - starts.astype("M8[D]").astype("M8[M]"))) <= 4:
        days = np.repeat(days, np.unique(dates, axis=0, return_counts=True)[1])
    gaps = [
        (_expected(days, ends[at], starts[at + 1]), ends[at], starts[at + 1])
        for at in np.flatnonzero(starts[1:] - ends[:-1] > _SHORTEST_DAYS)
    ]
    gaps = [gap for gap in gaps if len(days) * math.exp(-gap[0]) < 5 * CHANCE_GAP]
    if gaps:
        _, after, before = max(gaps)
        start, end = (date.fromordinal(date(1970, 1, 1).toordinal() + d) for d in (after, before))
        more = f" (the worst of {len(gaps)} such gaps)" * (len(gaps) > 1)
        yield (
            f"the {12 * (before - after) / _YEAR:.0f} months between {start} and {end} have no "
            f"losses{more}, which chance does not explain, and were counted as observed; {_CURE}"
        )


def _expected(days: Array, start: float, end: float) -> float:
    """How many of the days would lie in a gap. A week at each end allows for shifting dates."""
    shift = _YEAR * math.ceil((end - start) / _YEAR)
    windows = [(start + 7 + step, end - 7 + step) for step in (-shift, shift)]
    seen = [(low, high) for low, high in windows if days[0] - 31 <= low and high <= days[-1] + 31]
    if seen:
        return min(float(np.ptp(np.searchsorted(days, window))) for window in seen)
    if len(np.unique(days)) <= 12:  # as quarters do, they may only name their part of the year
        return 0.0
    in_season = (days - start - 7) % _YEAR < end - start - 14
    if days[-1] - days[0] > _YEAR and not in_season.any():  # two seasons, and the time between
        return 0.0
    return float(len(days) * (end - start) / (days[-1] - days[0]))
