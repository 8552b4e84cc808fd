"""A table of equally likely years, which answers exactly for itself."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.distorted.weights import Weights
from pertq.methods.lattice.axis import Grid
from pertq.methods.lattice.curve import Curve, merged
from pertq.methods.occurrences import Occurrences, under, yearly
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact
from pertq.methods.terms import Terms
from pertq.methods.total import Total
from pertq.numerics.arrays import EPS, Array, Floats, Indices


class Outcomes(Total):
    """`count` equally likely totals. Those that are not given are 0."""

    def __init__(self, totals: Floats, count: int) -> None:
        self.totals, self.count = totals, count

    @cached_property
    def _rising(self) -> Floats:
        """With one 0 in front, which stands for the years that are not given."""
        return np.append(0.0, np.sort(self.totals))

    @cached_property
    def _areas(self) -> tuple[Floats, Floats]:
        """Under the tail, below and above each rising total. No term is negative."""
        steps = np.diff(self._rising) * np.arange(len(self.totals), 0, -1) / self.count
        return np.append(0.0, steps.cumsum()), np.append(steps[::-1].cumsum()[::-1], 0.0)

    def beyond(self, alpha: Array) -> Array:
        """How many years rank above the quantile. A level on a jump is on it within rounding."""
        return np.minimum(np.floor(self.count * (1 - alpha + 4 * EPS)), self.count - 1)

    def ranked(self, beyond: Array) -> Array:
        """The total that has so many years above it."""
        return self._rising.take((len(self.totals) - beyond).astype(np.intp), mode="clip")

    def _above(self, x: Array, inclusive: bool = False) -> Array:
        edge = x * (1 - ON_ATOM if inclusive else 1 + ON_ATOM)
        years = len(self._rising) - self._rising.searchsorted(
            edge, "left" if inclusive else "right"
        )
        return np.where(years > len(self.totals), self.count, years)[()]

    def quantile(self, alpha: Array, tolerance: float | None = None) -> Outcome:
        beyond = self.beyond(alpha)
        note = (
            f"this level lies beyond the table's {self.count:,} years, so the answer is only that "
            "of its worst year"
        )
        notes = dict.fromkeys(np.flatnonzero(beyond < 1).tolist(), note)
        return exact(self.ranked(beyond), "exact")._replace(problems=notes)

    def probability(self, x: Array, above: bool, inclusive: bool = False) -> Outcome:
        years = self._above(x, inclusive)
        return exact((years if above else self.count - years) / self.count, "exact")

    def limited_mean(self, x: Array) -> Outcome:
        x = np.minimum(x, self._rising[-1])
        last = self._rising.searchsorted(x, "right") - 1
        rest = (x - self._rising[last]) * (len(self.totals) - last) / self.count
        return exact(self._areas[0][last] + rest, "exact")

    def stop_loss(self, x: Array, alpha: Array = None) -> Outcome:
        x = np.minimum(x, self._rising[-1])
        first = np.maximum(self._rising.searchsorted(x), 1 if len(self.totals) else 0)
        rest = (self._rising[first] - x) * (len(self._rising) - first) / self.count
        return exact(self._areas[1][first] + rest, "exact")

    def layer_mean(self, low: float, high: float) -> Outcome:
        return exact((self.totals - low).clip(0, high - low).sum() / self.count, "exact")

    def distorted_area(self, weights: Weights, low: float, high: float, more: float) -> Outcome:
        tails = np.arange(len(self.totals), 0, -1) / self.count
        return exact(np.diff(self._rising.clip(low, high)) @ weights(tails), "exact")

    def central_moment(self, like: Array, order: int) -> Outcome:
        mean, empty = self.totals.sum() / self.count, self.count - len(self.totals)
        value = (((self.totals - mean) ** order).sum() + empty * (-mean) ** order) / self.count
        varies = self.floor() < self.ceiling() * (1 - ON_ATOM)
        found = exact(value * varies + np.zeros(np.shape(like))[()], "exact")
        return found.failing(~np.isfinite(found.value), OUT_OF_RANGE)

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return self._above(x, upper) / self.count

    def floor(self) -> float:
        return float(self.ranked(np.float64(self.count - 1)))

    def ceiling(self) -> float:
        return float(self._rising[-1])

    def rough(self, alpha: float) -> float:
        return float(self.ranked(self.beyond(np.float64(alpha))))

    def draw(self, top: float, grid: Grid) -> Curve:
        years = np.append(self.count - len(self.totals), np.ones(len(self.totals)))
        inside = self._rising <= top * (1 + ON_ATOM)
        values, counts = merged(self._rising[inside & (years > 0)], years[inside & (years > 0)])
        return Curve.of_atoms(values, counts / self.count, (~inside).sum() / self.count, top, 0.0)

    def sample(self, size: int, random: np.random.Generator) -> Floats:
        drawn: Floats = self.ranked(random.integers(self.count, size=size))
        return drawn

    def largest(self) -> "Outcomes":
        """Its years have one amount each."""
        return self


class YearTable(Outcomes):
    """The years with their single losses. Only years that have a row are numbered."""

    def __init__(self, rows: Occurrences, count: int, cells: int) -> None:
        self.rows, self.cells = rows, cells
        self.listed = int(rows.year[-1]) + 1 if len(rows.year) else 0
        super().__init__(yearly(rows.year, rows.loss, self.listed), count)

    def covered(self, tower: Sequence[Terms], kept: bool) -> "YearTable":
        loss = under(self.rows.year, self.rows.loss, tower, kept)
        return YearTable(self.rows._replace(loss=loss), self.count, self.cells)

    def largest(self) -> Outcomes:
        return Outcomes(yearly(self.rows.year, self.rows.loss, self.listed, True), self.count)

    def resampled(self, size: int, random: np.random.Generator) -> Occurrences:
        """Random years of the table, each with its losses in their order."""
        drawn: Indices = np.minimum(random.integers(self.count, size=size), self.listed)
        starts = self.rows.year.searchsorted(drawn)
        counts = self.rows.year.searchsorted(drawn, "right") - starts
        rows = np.arange(counts.sum()) + np.repeat(starts - counts.cumsum() + counts, counts)
        return self.rows.take(rows)._replace(year=np.repeat(np.arange(size), counts))

    def by_cell(self, alpha: float, in_tail: bool) -> Floats:
        """Each cell's mean in the years at the quantile or, `in_tail`, in the worst 1 - alpha.

        Years that tie at the quantile count alike.
        """
        x = np.float64(self.rough(alpha))
        above, reaching = self._above(x), self._above(x, inclusive=True)
        worse = self.totals > x * (1 + ON_ATOM)
        weights = (~worse & (self.totals >= x * (1 - ON_ATOM))) / (reaching - above)
        if in_tail:
            worst = self.count * (1 - alpha)
            weights = (worse + weights * max(worst - above, 0.0)) / worst
        return self._weighted(weights)

    def _weighted(self, weights: Floats) -> Floats:
        return yearly(self.rows.cell, self.rows.loss * weights[self.rows.year], self.cells)

    def allocated(self, g: Callable[[Array], Array], assets: float) -> Floats:
        """Each cell's part of the price under the distortion g. Years that tie count alike."""
        above, reaching = self._above(self.totals), self._above(self.totals, inclusive=True)
        weights = (g(reaching / self.count) - g(above / self.count)) / (reaching - above)
        return self._weighted(weights * np.fmin(assets / self.totals, 1.0))
