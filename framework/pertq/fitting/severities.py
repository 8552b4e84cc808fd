"""The severity of the losses from a threshold up: one family, or a body with a GPD tail."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pertq.distributions import build
from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.fitting.maximum import Maximum, maximum_likelihood
from pertq.fitting.progress import Report, part
from pertq.fitting.samples import Observed
from pertq.fitting.space import Space
from pertq.numerics.arrays import Array, quietly

EMPIRICAL = "empirical"
_GOLDEN = (5**0.5 - 1) / 2  # its multiples fill the unit interval evenly


class Split(NamedTuple):
    """The losses, those of the body, and the fitted tail, which all families share."""

    whole: Observed
    body: Observed
    tail: Maximum | None


def split_at(observed: Observed, start: float | None, near: Maximum | None = None) -> Split:
    if start is None:
        return Split(observed, observed, None)
    start = observed.past_pile(start)
    try:
        tail = maximum_likelihood(Space("gpd", start), observed.above(start), near)
    except InputError as error:
        cause = str(error).replace("try another family, or none to rank them all", "lower --tail")
        raise InputError(f"the tail from {start:g}: {cause}") from None
    return Split(observed, observed.below(start), tail)


class SeverityFit:
    """`body` is None where the losses below the tail stand for themselves."""

    def __init__(
        self, family: str, split: Split, near: Maximum | None = None, hurried: bool = False
    ) -> None:
        self.asked, self.observed, self.tail = family, split.whole, split.tail
        self.body: Maximum | None = None
        if family == EMPIRICAL:
            self.family = family
            self._lower, self._share = _empirical(split.body)
        else:
            space = Space(family, split.body.start)
            self.body = maximum_likelihood(space, split.body, near, hurried)
            self.family, self._share = self.body.space.name, self.body.share
            self._lower = self.body.space.from_threshold(self.body.severity)
        self.severity = self._joined(self._lower, self.tail and self.tail.point, self._share)

    def _joined(self, body: Severity, tail_point: Array, share: Array) -> Severity:
        if not self.tail:
            return body
        upper, start = self.tail.space.severity(tail_point), self.tail.observed.start
        return build.severity("spliced", body, upper, threshold=start, tail=share)

    @property
    def aic(self) -> float:
        """Infinite for an empirical body, which has no density to compare."""
        if not self.body:
            return math.inf
        log_likelihood, count = self.body.log_likelihood, self.body.parameter_count
        if self.tail:
            log_likelihood += self.tail.log_likelihood
            count += self.tail.parameter_count + 1
        return 2 * count - 2 * log_likelihood

    @cached_property
    def reach(self) -> Array:
        """For each loss, the chance that a loss of the severity reaches its threshold."""
        return chance_to_reach(self.severity, self.observed.thresholds, self.observed.start)

    @cached_property
    @quietly
    def chances(self) -> tuple[Array, Array]:
        """P(L < x) and P(L > x) at each loss x, in rising order; uniform if the fit is good.

        A censored loss is spread evenly above its limit, and a rounded one over its interval. An
        empirical body is left out.
        """
        observed, severity = self.observed, self.severity
        if self.tail and not self.body:
            observed, severity = self.tail.observed, self.tail.severity
        above = severity.sf(observed.amounts)
        if observed.is_plain and not observed.rounded.any():
            below = severity.cdf(observed.amounts)
            return np.where(observed.amounts <= severity.support()[0], 0.0, below), above
        if (rounded := observed.rounded).any():
            most, least = severity.sf(observed.intervals[rounded]).T
            above[rounded] = least + (most - least) * _evenly(len(most))
        above = above / chance_to_reach(severity, observed.thresholds, observed.start)
        above[observed.censored] *= _evenly(observed.censored.sum())
        above = np.sort(np.minimum(above, 1.0))[::-1]
        return 1 - above, above

    @quietly
    def distances(self) -> tuple[float, float]:
        """The Kolmogorov-Smirnov and Anderson-Darling statistics."""
        below, above = self.chances
        size, ranks = len(below), np.arange(len(below))
        ks = max((below - ranks / size).max(), ((ranks + 1) / size - below).max())
        # A loss right on an end of the support would make the statistic infinite.
        logs = [np.log(np.where(side > 0, side, 0.5 / size)) for side in (below, above[::-1])]
        return float(ks), float(-size - (2 * ranks + 1) @ (logs[0] + logs[1]) / size)

    def resampled(
        self, replicates: int, random: np.random.Generator, report: Report
    ) -> tuple[Severity, Array]:
        """The fits to losses drawn from these, as one batch, and which found a maximum."""
        middle = 0.7 if self.tail else 1.0
        if self.body:
            space = self.body.space
            points, shares, interior = self.body.resampled(
                replicates, random, part(report, 0, middle)
            )
            body = space.from_threshold(space.severity(points))
        else:
            size, body, interior = len(self.observed), self._lower, np.ones(replicates, bool)
            shares = random.binomial(size, self._share, replicates).clip(1, size - 1) / size
        if not self.tail:
            return body, interior
        points, _, found = self.tail.resampled(replicates, random, part(report, middle, 1))
        return self._joined(body, points, shares), interior & found


def _evenly(count: int) -> Array:
    return np.arange(1, count + 1) * _GOLDEN % 1


def chance_to_reach(severity: Severity, thresholds: Array, start: float) -> Array:
    """P(L >= threshold), for a severity that begins at `start`."""
    if (thresholds <= start).all():
        return np.ones(thresholds.shape)
    return np.where(thresholds > start, severity.sf(np.nextafter(thresholds, 0)), 1.0)


def _empirical(body: Observed) -> tuple[Severity, float]:
    """The losses below the tail as a severity, and the chance of the tail."""
    size = len(body)
    if body.censored[:size].all():
        raise InputError(
            f"no loss is known to lie below the tail from {body.upper:g}; raise --tail"
        )
    if body.is_plain:
        beyond = len(body.amounts) - size
        return build.severity(EMPIRICAL, body.amounts[:size]), beyond / len(body.amounts)
    values, above = body.product_limit()
    values, above = values[values < body.upper], above[values < body.upper]
    if not above[-1]:
        raise InputError(
            f"the losses up to {values[above.argmin()]:g} do not overlap the higher thresholds, so "
            "they cannot be weighed against the rest; name a family, or give one threshold for all"
        )
    return build.severity("discrete", values, -np.diff(above, prepend=1.0)), float(above[-1])
