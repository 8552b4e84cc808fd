"""The losses that a likelihood sees, and their summaries in a few hundred bins."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pertq.numerics.arrays import Array

_ROUGH, _COARSE, _REDRAWN, _FINE = 10, 24, 60, 200  # bins of each kind; see `_binned`


class Tally(NamedTuple):
    """How often each value occurs. A problem is one data set to fit, such as a replicate."""

    values: Array  # rising
    counts: Array  # a row for each value; a column for each problem, or one for all

    def of(self, problems: Array) -> Array:
        return self.counts if self.counts.shape[1] == 1 else self.counts[:, problems]


class Sample(NamedTuple):
    exact: Tally
    rounded: Tally  # each value is a row with the two ends of an interval
    censored: Tally
    beyond: Tally  # one row: the losses from the upper bound on, of which only the number counts
    thresholds: Tally  # of all four kinds


class Bins(NamedTuple):
    """The values of a sample's bins, and the two bins that each loss is in."""

    exact: Array
    rounded: Array
    censored: Array
    upper: Array
    thresholds: Array
    amount_bin: Array  # an index into exact, rounded, censored and upper, laid end to end
    threshold_bin: Array

    def sample(self, replicates: int = 0, random: np.random.Generator | None = None) -> Sample:
        """The losses as they are or, with `random`, replicates drawn with replacement."""
        width, size = len(self.thresholds), len(self.amount_bin)
        pairs, counts = np.unique(self.amount_bin * width + self.threshold_bin, return_counts=True)
        draws = random.multinomial(size, counts / size, replicates).T if random else counts[:, None]
        ends = np.cumsum([len(self.exact), len(self.rounded), len(self.censored), 1])
        by_amount, by_threshold = (np.zeros((n, draws.shape[1])) for n in (ends[-1], width))
        np.add.at(by_amount, pairs // width, draws)
        np.add.at(by_threshold, pairs % width, draws)
        return Sample(*map(Tally, self[:5], [*np.split(by_amount, ends[:3]), by_threshold]))


def _binned(amounts: Array, bins: float) -> tuple[Array, Array]:
    """Close neighbours merged at their geometric mean, and the bin of each amount.

    A bin is narrow both in rank and in amount, so the extremes stand alone, and the cost of a
    likelihood stops growing with the number of losses.
    """
    values, places, repeats = np.unique(amounts, return_inverse=True, return_counts=True)
    size = len(amounts)
    if len(values) <= 2 * bins:
        return values, places
    logs, before = np.log(values), np.cumsum(repeats) - repeats
    ranks = np.round(size * expit(np.linspace(-1, 1, int(bins)) * math.log(size)))
    by_amount = np.searchsorted(logs, np.linspace(logs[0], logs[-1], int(bins)))
    firsts = np.unique(np.r_[0, np.searchsorted(before, ranks), by_amount].clip(0, len(values) - 1))
    means = np.exp(np.add.reduceat(logs * repeats, firsts) / np.add.reduceat(repeats, firsts))
    widths = np.diff(firsts, append=len(values))
    means = np.clip(means, values[firsts], values[firsts + widths - 1])
    return means, np.repeat(np.arange(len(firsts)), widths)[places]


@dataclass(frozen=True, eq=False)
class Observed:
    """Losses in rising order. Each was recorded only because it reached its threshold."""

    amounts: Array
    thresholds: Array
    censored: Array  # whether the loss is known only to be at least its amount
    intervals: Array  # for each loss the two amounts between which it lies; NaN unless rounded
    start: float  # of the severity; no threshold is lower
    upper: float = math.inf  # from here on, only the number of losses counts

    def __len__(self) -> int:
        """Of the losses below the upper bound."""
        return int(np.searchsorted(self.amounts, self.upper))

    @cached_property
    def is_plain(self) -> bool:
        """Whether no loss is censored, and all have the same threshold."""
        return not self.censored[: len(self)].any() and bool((self.thresholds == self.start).all())

    @cached_property
    def rounded(self) -> Array:
        return ~np.isnan(self.intervals[:, 0])

    @property
    def lowest(self) -> float:
        """The smallest loss or, if that was rounded down, the exact one that shows how far."""
        exact = self.amounts[~self.rounded][:1]
        shown = self.rounded[0] and exact.size and exact[0] < self.intervals[0, 1]
        return float(exact[0] if shown else self.amounts[0])

    def where(self, rows: Array, upper: float) -> "Observed":
        parts = self.amounts[rows], self.thresholds[rows], self.censored[rows], self.intervals[rows]
        return Observed(*parts, self.start, upper)

    def below(self, split: float) -> "Observed":
        return self.where(self.thresholds < split, split)

    def above(self, split: float) -> "Observed":
        """Amounts count as exact here, since `past_pile` cuts between the rounded ones."""
        rows = self.amounts >= split
        thresholds = np.maximum(self.thresholds[rows], split)
        exact = np.full((len(thresholds), 2), np.nan)
        return Observed(self.amounts[rows], thresholds, self.censored[rows], exact, split)

    def _bins(self, bins: float) -> Bins:
        inside, raised = self.amounts < self.upper, self.thresholds > self.start
        kinds = inside & ~self.censored & ~self.rounded, inside & self.censored
        (exact, exact_bin), (censored, censored_bin) = (
            _binned(self.amounts[rows], bins) for rows in kinds
        )
        ends = np.minimum(self.intervals[inside & self.rounded], self.upper)
        rounded, rounded_bin = np.unique(ends, axis=0, return_inverse=True)
        known = len(exact) + len(rounded)
        amount_bin = np.full(len(inside), known + len(censored))
        amount_bin[kinds[0]], amount_bin[kinds[1]] = exact_bin, known + censored_bin
        amount_bin[inside & self.rounded] = len(exact) + rounded_bin.ravel()
        higher, higher_bin = _binned(self.thresholds[raised], max(bins / 4, _COARSE))
        threshold_bin = np.zeros(len(inside), int)
        threshold_bin[raised] = 1 + higher_bin
        upper, thresholds = np.array([self.upper]), np.r_[self.start, higher]
        return Bins(exact, rounded, censored, upper, thresholds, amount_bin, threshold_bin)

    @cached_property
    def bins_to_redraw(self) -> Bins:
        return self._bins(_REDRAWN)

    @cached_property
    def rough(self) -> Sample:
        return self._bins(_ROUGH).sample()

    @cached_property
    def coarse(self) -> Sample:
        return self._bins(_COARSE).sample()

    @cached_property
    def finer(self) -> list[Sample]:
        """Ever closer summaries, of which the last is the losses themselves."""
        whole = self._bins(math.inf).sample()
        return [whole] if len(self) <= 4 * _FINE else [self._bins(_FINE).sample(), whole]

    @cached_property
    def off_the_start(self) -> "Observed":
        """Without the losses that lie exactly on the start."""
        rows = self.amounts > self.start
        return self if rows.all() else self.where(rows, self.upper)

    def past_pile(self, amount: float) -> float:
        """The amount or, if many losses from there up equal it, a point halfway to the next.

        Rounded amounts stand for all those nearest to them, so a clean cut lies between two.
        """
        piled = int((self.amounts[~self.censored] == amount).sum())
        larger = self.amounts[self.amounts > amount]
        if not larger.size or piled < 5 or piled <= 0.1 * (piled + larger.size):
            return amount
        half = float(larger[0] - amount) / 2
        return round(amount + half, 1 - math.floor(math.log10(half)))

    def product_limit(self) -> tuple[Array, Array]:
        """The distinct exact amounts, and the Kaplan-Meier chance of a loss above each."""
        values, counts = np.unique(self.amounts[~self.censored], return_counts=True)
        entered = np.searchsorted(np.sort(self.thresholds), values, "right")
        at_risk = entered - np.searchsorted(self.amounts, values)
        return values, np.cumprod(1 - counts / at_risk)
