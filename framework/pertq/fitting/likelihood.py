"""Maximum likelihood for any family, given that each loss lies between two bounds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.fitting.space import Space, Trial
from pertq.numerics.arrays import Array
from pertq.numerics.newton import Maxima, Objective, maximise

_SEARCHES = 3
_COARSE, _FINE = 24, 200  # groups of each kind; see `grouped`
_BLOCK = 50_000  # densities at a time, which keeps them in the cache


class Sample(NamedTuple):
    amounts: Array  # sorted
    counts: Array  # a row for each amount; a column for each problem, or one for all


def grouped(amounts: Array, groups: int) -> Sample:
    """Sorted losses, with close neighbours merged at their geometric mean.

    A group is narrow both in rank and in amount, so the extremes stand alone, and the cost of
    a likelihood stops growing with the number of losses.
    """
    size, logs = len(amounts), np.log(amounts)
    if size <= 2 * groups:
        return _distinct(amounts)
    by_rank = np.round(size * expit(np.linspace(-1, 1, groups) * math.log(size))).astype(int)
    by_amount = np.searchsorted(logs, np.linspace(logs[0], logs[-1], groups))
    firsts = np.unique(np.r_[0, by_rank, by_amount])
    counts = np.diff(firsts, append=size)
    means = np.exp(np.add.reduceat(logs, firsts) / counts)
    return Sample(np.clip(means, amounts[firsts], amounts[firsts + counts - 1]), counts[:, None])


def _distinct(amounts: Array) -> Sample:
    values, counts = np.unique(amounts, return_counts=True)
    return Sample(values, counts[:, None])


def mean_log_likelihood(space: Space, sample: Sample, upper: float) -> Objective:
    """Of log L, which unlike that of L is of order 1 in any currency."""
    x, weights = sample.amounts[:, None], sample.counts / sample.counts.sum(axis=0)

    def block(points: Array, problems: Array) -> Array:
        def value(trial: Trial, rows: Array) -> Array:
            own = weights if weights.shape[1] == 1 else weights[:, problems[rows]]
            logs = np.log(x * trial.pdf(x) / trial.between(space.threshold, upper))
            if not own.all():
                logs = np.where(own > 0, logs, 0.0)
            return (own * logs).sum(axis=0)

        return space.evaluate(points, value)

    def objective(points: Array, problems: Array) -> Array:
        width = max(_BLOCK // len(x), 1)
        parts = [slice(i, i + width) for i in range(0, len(points), width)]
        return np.concatenate([np.empty(0), *(block(points[p], problems[p]) for p in parts)])

    return objective


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best member of a family for these losses."""

    space: Space
    amounts: Array
    upper: float
    point: Array
    units: Array
    log_likelihood: float
    parameter_count: int

    @property
    def severity(self) -> Severity:
        return self.space.severity(self.point)

    def resampled(self, replicates: int, random: np.random.Generator) -> Maxima:
        """The maxima for losses drawn from these with replacement, all in one batch."""
        amounts, counts = grouped(self.amounts, _FINE)
        size = len(self.amounts)
        draws = random.multinomial(size, counts[:, 0] / size, replicates).T
        objective = mean_log_likelihood(self.space, Sample(amounts, draws), self.upper)
        start = np.tile(self.point, (replicates, 1))
        # A hundredth of a unit of log-likelihood is a small part of a standard error.
        return maximise(objective, start, self.units, self.space.largest_units, 0.01 / size, 30)


def fewest_losses(space: Space) -> int:
    return max(5, 3 * len(space.free))


def maximum_likelihood(space: Space, amounts: Array, upper: float = math.inf) -> Maximum:
    """For sorted losses from the space's threshold up to `upper`."""
    if not space.free:
        raise InputError(f"{space.name} has no parameter left to fit; give just the family's name")
    count, end = len(space.free), space.plugin.family.lower_end
    if len(amounts) < fewest_losses(space):
        raise InputError(
            f"too few losses: {space.name} needs at least {fewest_losses(space)}, "
            f"not {len(amounts)}; lower the threshold, or calibrate from scenarios"
        )
    if amounts[0] == amounts[-1]:
        raise InputError(f"all {len(amounts)} losses are {amounts[0]:g}; a fit needs some spread")
    if end in space.free:  # the likelihood grows until the support starts at the smallest loss
        space.fixed[end] = amounts[0]
        del space.free[end]

    coarse = mean_log_likelihood(space, grouped(amounts, _COARSE), upper)
    found = search(space, coarse, amounts)
    if not np.isfinite(found.value[0]):
        raise InputError(
            f"no {space.name} was found that gives every one of these losses a chance; "
            "try another family"
        )
    for sample in (grouped(amounts, _FINE), _distinct(amounts)):
        objective = mean_log_likelihood(space, sample, upper)
        found = maximise(objective, found.point[:1], found.units[:1], space.largest_units, steps=60)
        if not found.interior[0]:
            ended = space.parameters(found.point[0])
            where = ", ".join(f"{name} = {ended[name]:.4g}" for name in space.free)
            raise InputError(
                f"the likelihood of {space.name} has no interior maximum: it drifts past {where}; "
                "try another family, or none to rank them all"
            )
    point = _on_folds(objective, found)
    total = len(amounts) * found.value[0] - np.log(amounts).sum()
    return Maximum(space, amounts, upper, point, found.units[0], float(total), count)


def search(space: Space, objective: Objective, amounts: Array) -> Maxima:
    """Climb from the most promising starts. Interior maxima come first, the highest on top."""
    starts = space.starts(amounts)
    values = objective(starts, np.zeros(len(starts), int))
    starts = starts[np.argsort(-values, kind="stable")]
    # The best starts often share one basin, so each value of each coordinate gets its best too.
    leaders = [np.unique(column, return_index=True)[1] for column in starts.T]
    starts = starts[np.unique(np.concatenate([np.arange(min(_SEARCHES, len(starts))), *leaders]))]
    found = maximise(objective, starts, space.units_at(starts), space.largest_units)
    # A local maximum far below the point where another search ran out is no answer.
    credible = found.interior & (found.value >= found.value.max() - 2 / len(amounts))
    order = np.lexsort((-found.value, ~credible))
    return Maxima(*(column[order] for column in found))


def _on_folds(objective: Objective, found: Maxima) -> Array:
    """A parameter that ended a hair from its bound is put on it."""
    point = np.where(abs(found.point) < 1e-7 * found.units, 0.0, found.point)
    as_good = objective(point, np.zeros(1, int))[0] > found.value[0] - 1e-12
    return (point if as_good else found.point)[0]
