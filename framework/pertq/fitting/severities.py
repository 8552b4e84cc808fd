"""The severity of the losses from a threshold up: one family, or a body with a GPD tail."""

import math
from typing import NamedTuple

import numpy as np

from pertq.distributions import build
from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.fitting.likelihood import Maximum, maximum_likelihood
from pertq.fitting.space import Space
from pertq.numerics.arrays import Array, quietly


class Tail(NamedTuple):
    start: float
    maximum: Maximum
    share: float  # of the losses


def fit_tail(amounts: Array, start: float) -> Tail:
    above = amounts[amounts >= start]
    try:
        return Tail(
            start, maximum_likelihood(Space("gpd", start), above), len(above) / len(amounts)
        )
    except InputError as error:
        raise InputError(f"the tail from {start:g}: {error}") from None


class SeverityFit:
    """`amounts` are sorted, and none is below the threshold."""

    def __init__(self, family: str, amounts: Array, threshold: float, tail: Tail | None) -> None:
        self.amounts, self._tail = amounts, tail
        upper = tail.start if tail else math.inf
        self._body = maximum_likelihood(Space(family, threshold), amounts[amounts < upper], upper)
        self.family = self._body.space.name
        above = tail and tail.maximum.point
        self.severity = self._joined(self._body.point, above, tail and tail.share)

    def _joined(self, body_point: Array, tail_point: Array, share: Array) -> Severity:
        space = self._body.space
        body = space.from_threshold(space.severity(body_point))
        if not self._tail:
            return body
        upper = self._tail.maximum.space.severity(tail_point)
        return build.severity("spliced", body, upper, threshold=self._tail.start, tail=share)

    @property
    def aic(self) -> float:
        log_likelihood, count = self._body.log_likelihood, self._body.parameter_count
        if self._tail:
            share, maximum = self._tail.share, self._tail.maximum
            split = share * math.log(share) + (1 - share) * math.log1p(-share)
            log_likelihood += maximum.log_likelihood + len(self.amounts) * split
            count += maximum.parameter_count + 1
        return 2 * count - 2 * log_likelihood

    @quietly
    def distances(self) -> tuple[float, float]:
        """The Kolmogorov-Smirnov and Anderson-Darling statistics."""
        size = len(self.amounts)
        below, above = self.severity.cdf(self.amounts), self.severity.sf(self.amounts)
        ranks = np.arange(size)
        ks = max((below - ranks / size).max(), ((ranks + 1) / size - below).max())
        # A loss right on an end of the support would make the statistic infinite.
        below[self.amounts <= self.severity.support()[0]] = 0
        logs = [np.log(np.where(side > 0, side, 0.5 / size)) for side in (below, above[::-1])]
        return float(ks), float(-size - (2 * ranks + 1) @ (logs[0] + logs[1]) / size)

    def resampled(self, replicates: int, random: np.random.Generator) -> tuple[Severity, Array]:
        """The fits to losses drawn from these, as one batch, and which found a maximum."""
        body = self._body.resampled(replicates, random)
        if not self._tail:
            return self._joined(body.point, None, None), body.interior
        upper, size = self._tail.maximum.resampled(replicates, random), len(self.amounts)
        shares = random.binomial(size, self._tail.share, replicates).clip(1, size - 1) / size
        return self._joined(body.point, upper.point, shares), body.interior & upper.interior
