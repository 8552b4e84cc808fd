"""What a fit returns, and its pictures."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pertq.distributions.frequency import Frequency
from pertq.distributions.severity import Severity
from pertq.numerics.arrays import Array
from pertq.plots import canvas
from pertq.support import html
from pertq.support.html import level_text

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
        severity: The fitted distribution of one loss.
        used: How many losses were fitted.
        quantile: That of a year's total, at the level `alpha`.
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
    _library: str | None = field(default=None, repr=False)  # of the frame that was fitted

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An older pickle lacks the newer fields."""
        self.__dict__.update({"warnings": [], "tails": []} | state)

    def to_frame(self, library: str | None = None) -> Any:
        """The ranking as a frame of "pandas", "polars" or "pyarrow"; by default like the losses."""
        return _frame(Candidate._fields, self.ranking, library or self._library)

    def _repr_html_(self) -> str:
        low, high = self.interval or (None, None)
        facts = {
            "severity": self.severity,
            "frequency": self.frequency,
            "losses used": self.used,
            f"quantile at {level_text(self.alpha)}": self.quantile,
            "95% interval from": low,
            "95% interval to": high,
            "predictive quantile": self.predictive,
        }
        remarks = [f"Warning: {text}" for text in self.warnings] + self.notes
        return html.facts(facts) + html.notes(remarks) + html.table(Candidate._fields, self.ranking)

    def plot(self, path: str | os.PathLike[str] | None = None, ax: Any = None) -> "Figure":
        """A tail plot and a QQ plot of the losses against the fit, saved if `path` is given.

        `ax` is a pair of matplotlib axes to draw them on, or one for the tail plot alone.
        """
        size = len(self._amounts)
        # Ranks from the top, thinned in the body, where points would only cover one another.
        thinned = np.unique(np.geomspace(1, size, _MOST_POINTS).round().astype(int))
        ranks = np.arange(1, size + 1) if size <= _MOST_POINTS else thinned
        losses = self._amounts[size - ranks]
        chances = (ranks - 0.5) / size if self._chances is None else self._chances[size - ranks]
        figure, (tail, *others) = canvas.axes_for(ax, 2, path)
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
        tail.grid(alpha=0.3)
        for qq in others:
            qq.loglog(self.severity.isf(chances), losses, ".", color="0.35")
            qq.plot(losses[[0, -1]], losses[[0, -1]])
            fitted = f"quantile of the fitted {self.ranking[0].family}"
            qq.set(title="QQ plot", xlabel=fitted, ylabel="loss")
            qq.grid(alpha=0.3)
        if path is not None:
            canvas.save(figure, path)
        return figure


class Fits(dict[Any, Any]):
    """A dict with the `Fit` of each group."""

    _HEADER = (
        "name",
        "severity",
        "frequency",
        "alpha",
        "losses used",
        "fitted quantile",
        "warnings",
    )

    def to_frame(self, library: str | None = None) -> Any:
        """A row for each group, in a frame that `pertq.run` takes. `library` is as for a `Fit`."""
        own = next((fit._library for fit in self.values()), None)
        return _frame(self._HEADER, self._rows(), library or own)

    def _repr_html_(self) -> str:
        return html.table(self._HEADER, self._rows())

    def _rows(self) -> list[Sequence[Any]]:
        return [
            (name, f.severity, f.frequency, f.alpha, f.used, f.quantile, " | ".join(f.warnings))
            for name, f in self.items()
        ]


def _frame(header: Sequence[str], rows: Iterable[Sequence[Any]], library: str | None) -> Any:
    from pertq.tables.frames import frame_of  # narwhals is slow to load

    return frame_of(header, rows, library or "pandas").to_native()
