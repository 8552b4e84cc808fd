"""How a quantile moves when some cells change, on the very same simulated years.

Two samples would each have an error that swamps a small change. On one, those errors cancel.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from pertq.methods.simulation.copula_years import SHIFTS, Sampler, Years
from pertq.methods.simulation.estimates import WINDOW
from pertq.methods.simulation.intervals import noise
from pertq.methods.simulation.margins import Margin, Margins
from pertq.methods.simulation.tuning import Ranked
from pertq.numerics.arrays import Array, Floats

_NUMBERS, _FEWEST, _MOST = 2**22, 2**9, 2**13  # in all; and the years under each shift


class CommonYears(NamedTuple):
    odds: Floats
    totals: Floats
    weights: Floats
    side: int

    @classmethod
    def of(cls, sampler: Sampler) -> "CommonYears":
        count = min(
            max(2 ** (_NUMBERS // SHIFTS // sampler.cells).bit_length() // 2, _FEWEST), _MOST
        )
        blocks = (years for shift in range(SHIFTS) for years in sampler.years(shift, 0, count))
        odds, _, totals, weights = Years.together(blocks)
        return cls(odds, totals, weights / (SHIFTS * count), sampler.side)

    def _smoothed(self, totals: Floats, alpha: float) -> tuple[float, Array, Array]:
        """The mean quantile around that level; each shift's sway on it; and the years there."""
        tail = 1 - alpha if self.side > 0 else alpha
        ranked, ends = (
            Ranked.of(totals, self.weights, self.side),
            tail * np.array([1 / WINDOW, WINDOW]),
        )
        low, high = np.sort(ranked.at(ends))
        inside = np.diff(ranked.tails.clip(*ends), prepend=ends[0]) / np.ptp(ends)
        beyond = totals.clip(low, high) - (low if self.side > 0 else high)
        sways = (beyond * self.weights).reshape(SHIFTS, -1).sum(axis=1) * SHIFTS / np.ptp(ends)
        return float(inside @ ranked.totals), sways, ranked.order[inside > 0]

    def change(
        self, alpha: float, cells: Mapping[int, tuple[Margin, Margin]]
    ) -> tuple[float, float]:
        """With its error. `cells` has the margins before and after, by the cell's place."""
        odds = self.odds[list(cells)]
        old, new = (Margins.of(each) for each in zip(*cells.values(), strict=True))
        moved = self.totals + (new.losses(odds) - old.losses(odds)).sum(axis=0)
        before, sways, near = self._smoothed(self.totals, alpha)
        after, other_sways, _ = self._smoothed(moved, alpha)
        tables = (old.errors(odds[:, near]) + new.errors(odds[:, near])).sum(axis=0)
        bias = np.average(tables, weights=self.weights[near])
        return after - before, float(noise(other_sways - sways) + bias)
