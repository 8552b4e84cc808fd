"""Single losses in the order in which they happen, and what covers pay on each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.terms import Terms
from pertq.numerics.arrays import Array, Floats, Indices


class Occurrences(NamedTuple):
    year: Indices  # from 0, and never falling
    loss: Floats
    cell: Indices

    def take(self, rows: Array) -> "Occurrences":
        return Occurrences(self.year[rows], self.loss[..., rows], self.cell[rows])


def yearly(year: Indices, loss: Floats, count: int, largest: bool = False) -> Floats:
    """Each year's total, or its largest loss."""
    if not largest:
        return np.bincount(year, loss, count).astype(float, copy=False)  # of no loss, integers
    tops = np.zeros(count)
    np.maximum.at(tops, year, loss)
    return tops


def _so_far(year: Indices, amounts: Floats) -> Floats:
    """Running sums within each year. One running sum over all years would lose their digits."""
    sums, step = amounts.copy(), 1
    while (same := year[step:] == year[:-step]).any():
        sums[step:] += sums[:-step] * same
        step *= 2
    return sums


def _paid(year: Indices, loss: Floats, terms: Terms) -> tuple[Indices, Floats]:
    """The losses that reach a cover, and what it pays on each."""
    rows = np.flatnonzero(loss > terms.attachment * (1 + ON_ATOM))
    paid = np.minimum(loss[rows] - terms.attachment, terms.limit)
    if terms.has_annual() and len(rows):
        own = year[rows]
        after = _so_far(own, paid)
        before = np.append(0.0, after[:-1] * (own[1:] == own[:-1]))
        left = terms.annual_limit - np.maximum(before - terms.annual_deductible, 0)
        reached = after - terms.annual_deductible
        live = (reached > ON_ATOM * after) & (left > ON_ATOM * before)
        paid = np.where(live, np.minimum(paid, np.minimum(reached, left)), 0.0)
    return rows, terms.share * paid


def under(year: Indices, loss: Floats, tower: Sequence[Terms], kept: bool) -> Floats:
    """What is `kept` of each loss under covers on the same losses, or else what is ceded."""
    ceded = np.zeros(len(loss))
    for terms in tower:
        if not terms.is_empty():
            rows, paid = _paid(year, loss, terms)
            ceded[rows] += paid
    if not kept:
        return ceded
    left = loss - ceded
    return np.where(left > ON_ATOM * loss, left, 0.0)
