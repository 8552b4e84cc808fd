"""Amounts that were rounded to usual figures, and the interval that each stands for.

Rounding leaves a ladder of heaps, such as 5,000, 7,500 and 10,000. A tariff or a policy limit
leaves a heap that stands alone, or towers over the rest; that is a pile, and no rounding.
"""

from typing import NamedTuple

import numpy as np

from pertq.numerics.arrays import Array

_FEWEST_IN_HEAP = 3
_WIDEST_STEP = 2.6  # from one usual figure to the next, as from 2 to 5
_LEAST_SHARE = 0.1  # of the losses, that the heaps hold
_NARROW = 0.1  # of their figures; over such intervals a density is as good as straight


class Rounding(NamedTuple):
    figures: Array  # to which amounts were rounded
    intervals: Array  # for each amount the two ends, halfway to the next figures; NaN if exact


def find_rounding(amounts: Array, known: Array) -> Rounding:
    """Among the amounts that are `known`, and not only bounded by a limit."""
    values, places, counts = np.unique(amounts[known], return_inverse=True, return_counts=True)
    intervals, ladder = np.full((len(amounts), 2), np.nan), _ladder(values, counts)
    figures = values[ladder]
    if len(ladder) < 3 or counts[ladder].sum() < _LEAST_SHARE * len(places):
        return Rounding(figures[:0], intervals)
    # Policy limits make a ladder too, but one of long steps that leaves out the small losses.
    is_close = len(ladder) >= 6 and np.median(figures[1:] / figures[:-1]) < 1.8
    if not is_close and figures[0] > np.quantile(amounts, 0.25):
        return Rounding(figures[:0], intervals)
    halves = np.where(figures[1:] / figures[:-1] < _WIDEST_STEP, np.diff(figures) / 2, np.nan)
    down, up = np.r_[np.nan, halves], np.r_[halves, np.nan]
    down, up = np.where(down > 0, down, up), np.where(up > 0, up, down)
    if np.average((down + up) / figures, weights=counts[ladder]) > _NARROW:
        ends = np.full((len(values), 2), np.nan)
        ends[ladder] = np.c_[figures - np.minimum(down, figures / 2), figures + up]
        intervals[known] = ends[places]
    return Rounding(figures, intervals)


def _ladder(values: Array, counts: Array) -> Array:
    """The places of the heaps among the distinct values."""
    digits = np.round(values / 10 ** (np.floor(np.log10(values)) - 1), 9)  # two before the point
    is_round = (digits % 1 == 0) | (digits % 2.5 == 0)
    # Among amounts of many digits, even one 5,000 or 7,500 is no chance.
    is_precise = np.round(10 * digits, 6) % 1 > 0
    telling = (digits % 5 == 0) & (is_precise.sum() > len(values) / 3)
    # Where the other amounts repeat too, as small whole numbers do, a heap must stand out.
    others, heaps = np.flatnonzero(~is_round), []
    for at in np.flatnonzero(telling | (is_round & (counts >= _FEWEST_IN_HEAP))):
        near = others[max(np.searchsorted(others, at) - 3, 0) :][:6]
        if telling[at] or not near.size or counts[at] > 2 * np.median(counts[near]):
            heaps.append(int(at))
    # However few were rounded down to the lowest figure, they must not set the family's lower end.
    if heaps and heaps[0] and is_round[0] and values[heaps[0]] < _WIDEST_STEP * values[0]:
        heaps.insert(0, 0)
    ladder = np.array(heaps, int)
    apart = abs(np.log(values[ladder] / values[ladder, None]))
    beside = (apart > 0) & (apart < np.log(_WIDEST_STEP))
    fullest = (beside * counts[ladder]).max(axis=1, initial=0)
    kept = counts[ladder] <= 4 * fullest + 5
    return ladder[kept & beside[:, kept].any(axis=1)]
