"""What a fit returns, and its pictures."""

import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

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


class TailChoice(NamedTuple):
    """The fit with the GPD spliced on at `tail`, from where it has `used` losses."""

    tail: float
    used: int
    xi: float
    quantile: float | None


@dataclass(frozen=True, eq=False)
class Fit:
    """A severity and a frequency for the losses from the threshold up, and their quantile.

    Attributes:
        frequency: None for bare amounts without dates or `years`, and so is `quantile`.
        interval: The 95% bootstrap interval of the quantile, if replicates were asked for.
        ranking: Each family tried: the one chosen, then the others by AIC.
        left_out: How many amounts were "blank", "zero", "negative" and "below the threshold";
            with `since` or `until`, also "undated" and "outside the period".
        notes: What was assumed.
        warnings: Why the figure may be wrong, each with what to try.
        predictive: The x at which the mean of the replicates' P(Z > x) is 1 - alpha.
        tails: With `tail`, the fit at that and other starts of the tail.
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
    warnings: list[str] = field(default_factory=list)
    predictive: float | None = None
    tails: list[TailChoice] = field(default_factory=list)
    # Where losses are censored or have their own thresholds, ranks do not give their chances.
    _chances: Array = field(default=None, repr=False)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the newer fields."""
        self.__dict__.update({"warnings": [], "tails": []} | state)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A tail plot and a QQ plot of the losses against the fit, saved if `path` is given."""
        size = len(self._amounts)
        # Ranks from the top, thinned in the body, where points would only cover one another.
        thinned = np.unique(np.geomspace(1, size, _MOST_POINTS).round().astype(int))
        ranks = np.arange(1, size + 1) if size <= _MOST_POINTS else thinned
        losses = self._amounts[size - ranks]
        chances = (ranks - 0.5) / size if self._chances is None else self._chances[size - ranks]
        figure = canvas.new_figure(10.5)
        tail, qq = figure.subplots(1, 2)
        tail.loglog(losses, chances, ".", color="0.35", label=f"{self.used:,} losses")
        grid = np.geomspace(losses[-1], 3 * losses[0], 200)
        for place, candidate in enumerate(self.ranking[:3]):
            if candidate.severity:
                width = 1 if place else 2
                tail.plot(grid, candidate.severity.sf(grid), lw=width, label=candidate.family)
        tail.set(
            title="Tail plot", xlabel="loss x", ylabel="P(loss > x)", ylim=(chances[0] / 5, 1.3)
        )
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
