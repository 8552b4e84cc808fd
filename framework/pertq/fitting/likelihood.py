"""The log-likelihood of truncated and censored losses, below a bound at which a tail takes over.

Let f and B be the density and the survival function of a loss, given that it lies between the start
and that bound, and o the odds that it lies beyond. A loss x contributes log f(x), one censored at c
log(o + B(c)), one beyond the bound log o, and each threshold t takes off log(o + B(t)).
For a rounded loss, f is the mean density over the interval that it stands for.
"""

import math

import numpy as np

from pertq.fitting.samples import Observed, Sample
from pertq.fitting.space import Space, Trial
from pertq.numerics.arrays import Array
from pertq.numerics.newton import Objective

_BLOCK = 50_000  # densities at a time, which keeps them in the cache
_ODDS_STEPS = 6


def mean_log_likelihood(space: Space, observed: Observed, sample: Sample) -> Objective:
    """The likelihood is that of the losses' logarithms, whose size does not depend on the unit.

    If `observed.is_plain`, the odds are the same for all families and left to `split_of_plain`.
    """
    x, size = sample.exact.values[:, None], len(observed)
    log_x, bounds = np.log(x), _bounds(sample)
    intervals = sample.rounded.values
    log_widths = np.diff(np.log(intervals))

    def block(points: Array, problems: Array) -> Array:
        def value(trial: Trial, rows: Array) -> Array:
            chances, total = trial.between(bounds, observed.upper), np.zeros(len(rows))
            if len(x):
                logs = log_x + trial.log_pdf(x) - np.log(chances[0])
                total += _weighted(sample.exact.of(problems[rows]), logs)
            if len(intervals):
                logs = np.log(trial.within(intervals) / chances[0] / log_widths)
                total += _weighted(sample.rounded.of(problems[rows]), logs)
            if not observed.is_plain:
                total += _from_bounds(chances, sample, problems[rows])[0]
            return total / size

        # Replicates set out from one point, at which one look at the densities serves them all.
        return space.evaluate(points, value, alike=bool((points == points[0]).all()))

    def objective(points: Array, problems: Array) -> Array:
        width = max(_BLOCK // sum(len(tally.values) for tally in sample), 1)
        parts = [slice(i, i + width) for i in range(0, len(points), width)]
        return np.concatenate([np.empty(0), *(block(points[p], problems[p]) for p in parts)])

    return objective


def log_jacobian(sample: Sample) -> float:
    """By how much the log-likelihood of the logarithms exceeds that of the losses themselves."""
    intervals = sample.rounded.values
    middles = (np.diff(intervals) / np.diff(np.log(intervals)))[:, 0]
    counts = np.r_[sample.exact.counts[:, 0], sample.rounded.counts[:, 0]]
    return float(counts @ np.log(np.r_[sample.exact.values, middles]))


def tail_share(space: Space, observed: Observed, sample: Sample, points: Array) -> Array:
    """The likeliest chance of a loss beyond the bound, for each problem at its point."""

    def odds(trial: Trial, rows: Array) -> Array:
        return _from_bounds(trial.between(_bounds(sample), observed.upper), sample, rows)[1]

    if observed.upper == math.inf:
        return np.zeros(len(points))
    size = len(observed.amounts)
    counted = sample.beyond.counts[0].clip(1, size - 1) / size
    if observed.is_plain:
        return counted
    found = space.evaluate(points, odds)
    return np.where(found > 0, 1 - 1 / (1 + np.maximum(found, 0)), counted)


def split_of_plain(observed: Observed) -> float:
    """The log-likelihood of the numbers of losses below and beyond the bound."""
    size, below = len(observed.amounts), len(observed)
    if not observed.is_plain or below == size:
        return 0.0
    return below * math.log(below / size) + (size - below) * math.log1p(-below / size)


def _weighted(counts: Array, logs: Array) -> Array:
    return (counts * (logs if counts.all() else np.where(counts > 0, logs, 0.0))).sum(axis=0)


def _bounds(sample: Sample) -> Array:
    """The thresholds, of which the first is the start, and then the limits."""
    return np.r_[sample.thresholds.values, sample.censored.values]


def _from_bounds(chances: Array, sample: Sample, problems: Array) -> tuple[Array, Array]:
    """What the limits, the thresholds and the losses beyond contribute, and the best odds."""
    upper = sample.beyond.values[0]
    thresholds, limits = np.split(chances / chances[0], [len(sample.thresholds.values)])
    censored, entered = sample.censored.of(problems), sample.thresholds.of(problems)
    odds, total = np.zeros(len(problems)), 0.0
    if upper < math.inf:
        beyond = np.maximum(sample.beyond.of(problems)[0], 0.5)
        odds = odds + beyond / np.maximum(entered.sum(axis=0) - beyond, 0.5)
        for _ in range(_ODDS_STEPS):  # Newton's method, until as many are expected beyond as seen
            hidden, likely = odds / (odds + limits), odds / (odds + thresholds)
            seen, expected = beyond + _weighted(censored, hidden), _weighted(entered, likely)
            slope = _weighted(entered, likely * (1 - likely)) / expected
            slope -= _weighted(censored, hidden * (1 - hidden)) / seen
            odds = odds * (seen / expected) ** (1 / np.maximum(slope, 0.1))
        total = beyond * np.log(odds)
    gained = _weighted(censored, np.log(odds + limits))
    return total + gained - _weighted(entered, np.log(odds + thresholds)), odds
