"""The severity and the rate of losses that are known by their return periods."""

from typing import Any

import numpy as np

from pertq.distributions import build
from pertq.distributions.family import listed, positive
from pertq.distributions.frequency import Frequency
from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.numerics.arrays import Floats
from pertq.support.arguments import number_text


def through_points(losses: Any, years: Any, tail_index: Any) -> tuple[Severity, Frequency]:
    """A Pareto tail from each point to the next."""
    losses, years = _rising(losses, "losses"), _rising(years, "years")
    if len(losses) != len(years):
        lacking = "return period" if len(losses) > len(years) else "loss"
        raise InputError(
            f"losses and years differ in length, {len(losses)} against {len(years)}; position "
            f"{min(len(losses), len(years)) + 1} has no {lacking}"
        )
    if np.ndim(tail_index := positive().check(tail_index, "tail_index")):
        raise InputError("tail_index takes one number, not a list")
    rarer, larger = (np.log1p(np.diff(values) / values[:-1]) for values in (years, losses))
    indices = np.append(rarer / larger, tail_index)
    sev = build.from_lists("piecewisepareto", "severity", losses, indices)
    return sev, build.frequency("poisson", 1 / years[0])


def _rising(given: Any, name: str) -> Floats:
    values: Floats = listed(positive()).check(given, name)
    for row in np.flatnonzero(np.diff(values) <= 0)[:1]:
        raise InputError(
            f"{name} must rise, but position {row + 2} is {number_text(values[row + 1])} after "
            f"{number_text(values[row])}; start with the smallest loss, which is the most frequent"
        )
    return values
