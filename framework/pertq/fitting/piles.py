"""Piles of equal amounts, which caps and tariffs leave in a record."""

from typing import NamedTuple

import numpy as np

from pertq.fitting.selection import Used
from pertq.numerics.arrays import Array

_NEIGHBOURS = 10  # on each side; where they are as crowded, the amounts are merely rounded


class Pile(NamedTuple):
    amount: float  # as recorded
    size: int
    is_largest: bool


def find_piles(used: Used, lowest: float) -> list[Pile]:
    """Among the exact losses from `lowest` up. The fullest comes first."""
    observed = used.observed
    exact = used.recorded[~observed.censored & (observed.amounts >= lowest)]
    values, counts = np.unique(exact, return_counts=True)
    from_here_up = np.cumsum(counts[::-1])[::-1]
    on_top = (values == used.recorded.max()) & (counts >= 3)
    notable = (counts >= max(5, 0.03 * len(exact))) | (counts >= np.maximum(10, from_here_up / 4))
    notable &= ~np.isin(values, used.round_figures)
    piles = []
    for at in np.flatnonzero(on_top | notable):
        around = np.r_[counts[max(at - _NEIGHBOURS, 0) : at], counts[at + 1 :][:_NEIGHBOURS]]
        usual = np.median(around) if len(around) else 0
        # Rounded amounts are most crowded where the density peaks, but there without a step.
        step = counts[at] > 2 * counts[max(at - 3, 0) : at + 4].min()
        if counts[at] > (2 if on_top[at] else 4) * usual and step:
            piles.append(Pile(float(values[at]), int(counts[at]), bool(on_top[at])))
    return sorted(piles, key=lambda pile: -pile.size)


def rows_in(piles: list[Pile], used: Used) -> Array:
    amounts = np.setdiff1d([pile.amount for pile in piles], used.round_figures)
    return np.isin(used.recorded, amounts) & ~used.observed.censored
