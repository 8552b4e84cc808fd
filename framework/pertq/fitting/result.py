"""What a fit returns, and its pictures."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pertq.distributions.frequency import Frequency
from pertq.distributions.severity import Severity
from pertq.numerics.arrays import Array
from pertq.plots import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 1500


class Candidate(NamedTuple):
    """One family's fit. If it has none, the numbers are None and `problem` says why."""

    family: str
    severity: Severity | None = None
    aic: float | None = None
    ks: float | None = None
    ad: float | None = None
    quantile: float | None = None
    problem: str = ""


@dataclass(frozen=True, eq=False)
class Fit:
    """A severity and a frequency for the losses from the threshold up, and their quantile.

    frequency and quantile are None for bare amounts without `years`.
    interval: the 95% bootstrap interval of the quantile, if replicates were asked for
    ranking:  each family tried, by AIC; the first is the one chosen
    left_out: how many amounts were "blank", "zero", "negative" and "below the threshold"
    notes:    what was assumed, and what looks doubtful
    """

    severity: Severity
    frequency: Frequency | None
    used: int
    alpha: float
    quantile: float | None
    interval: tuple[float, float] | None
    ranking: list[Candidate]
    left_out: dict[str, int]
    notes: list[str]
    _amounts: Array = field(repr=False)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A tail plot and a QQ plot of the losses against the fit, saved if `path` is given."""
        size = len(self._amounts)
        # Ranks from the top, thinned in the body, where points would only cover one another.
        thinned = np.unique(np.geomspace(1, size, _MOST_POINTS).round().astype(int))
        ranks = np.arange(1, size + 1) if size <= _MOST_POINTS else thinned
        losses, chances = self._amounts[size - ranks], (ranks - 0.5) / size
        figure = canvas.new_figure(10.5)
        tail, qq = figure.subplots(1, 2)
        tail.loglog(losses, chances, ".", color="0.35", label=f"{size:,} losses")
        grid = np.geomspace(losses[-1], 3 * losses[0], 200)
        for place, candidate in enumerate(self.ranking[:3]):
            if candidate.severity:
                width = 1 if place else 2
                tail.plot(grid, candidate.severity.sf(grid), lw=width, label=candidate.family)
        tail.set(title="Tail plot", xlabel="loss x", ylabel="P(loss > x)", ylim=(0.1 / size, 1.3))
        tail.legend()
        qq.loglog(self.severity.isf(chances), losses, ".", color="0.35")
        qq.plot(losses[[0, -1]], losses[[0, -1]])
        qq.set(
            title="QQ plot",
            xlabel=f"quantile of the fitted {self.ranking[0].family}",
            ylabel="loss",
        )
        for axes in (tail, qq):
            axes.grid(alpha=0.3)
        if path is not None:
            canvas.save(figure, path)
        return figure
