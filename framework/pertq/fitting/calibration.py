"""A severity from experts' statements: how often a loss is exceeded, or percentiles of one loss."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import ndtri

from pertq.distributions import build
from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.fitting.maximum import search
from pertq.fitting.space import Space, Trial
from pertq.numerics.arrays import Array
from pertq.reading.amounts import read_amount
from pertq.support.arguments import read_level, read_number, shown
from pertq.support.doubts import warn

_MET = 1e-6  # the relative miss in a chance that counts as none
_NOTABLE_MISS = 0.05
_MOST_STATEMENTS = 1000


def calibrate(
    scenarios: Any = None,
    frequency: Any = None,
    severity: str = "lognormal",
    *,
    percentiles: Any = None,
) -> Severity:
    """The member of a family that meets some statements.

    It takes a statement for each free parameter. More are met as well as they can be, with an
    `AccuracyWarning` if one is missed by over 5%.

    Args:
        scenarios: `{loss: years}`, for "a loss above this once in so many years". That is
            E[N] P(L > loss) = 1 / years. A list of pairs will do, and text such as "8m".
        frequency: That of all losses, which the scenarios need.
        severity: The family.
        percentiles: `{level: loss}` or pairs, for percentiles of the size of one loss.

    Examples:
        >>> sev = calibrate({"1m": 10, "8m": 100}, "poisson(20)")
        >>> round(1 / (20 * sev.sf(8e6)), 6)
        100.0
    """
    losses, chances = _statements(scenarios, frequency, percentiles)
    space = Space(severity, 0.0)
    if not 0 < len(space.free) <= len(losses):
        raise InputError(
            f"{space.name} has {len(space.free)} free parameters and takes as many statements or "
            f"more, not {len(losses)}"
        )

    def objective(points: Array, _: Array) -> Array:
        def closeness(trial: Trial, _: Array) -> Array:
            misses = ndtri(trial.between(losses, math.inf)) - ndtri(chances[:, None])
            return -(misses**2).sum(axis=0)

        return space.evaluate(points, closeness)

    found = search(space, objective, losses)
    best, result = np.argmax(found.value), None
    if np.isfinite(found.value[best]):
        result = space.severity(_polished(space, found.point[best], losses, chances))
    misses = result.sf(losses) / chances - 1 if result else np.full(len(losses), np.inf)
    worst = int(np.argmax(abs(misses)))
    if result is None or (len(losses) == len(space.free) and abs(misses[worst]) > _MET):
        raise InputError(f"no {space.name} meets these statements; try another family")
    if abs(misses[worst]) > _NOTABLE_MISS:
        warn(
            f"no {space.name} meets all the statements: the closest misses the chance of a loss "
            f"above {losses[worst]:g} by {misses[worst]:+.0%}"
        )
    return result


def _polished(space: Space, point: Array, losses: Array, chances: Array) -> Array:
    """Solve for the misses themselves: minimising their squares gives only half the digits."""
    from scipy.optimize import least_squares

    def misses(point: Array) -> Array:
        return np.asarray(ndtri(space.severity(point).sf(losses)) - ndtri(chances))

    try:
        return least_squares(misses, point, x_scale="jac", ftol=1e-15, xtol=1e-15, gtol=None).x
    except ValueError:  # a step left the family, so the search's own point stands
        return point


def _statements(scenarios: Any, frequency: Any, percentiles: Any) -> tuple[Array, Array]:
    """Rising losses, and the chance that one loss exceeds each."""
    pairs = [(_loss(x), 1 - read_level(level)) for level, x in _pairs(percentiles, "percentiles")]
    for loss, years in _pairs(scenarios, "scenarios"):
        if frequency is None:
            raise InputError("scenarios need the frequency of all losses, such as poisson(20)")
        mean, period = build.frequency(frequency).mean(), read_number(years, "years")
        if np.ndim(mean) or not 1 < mean * period < math.inf:
            raise InputError(
                f"a loss above {shown(loss)} once in {period:g} years must be rarer than losses "
                f"of any size, which {frequency} describes"
            )
        pairs.append((_loss(loss), 1 / (mean * period)))
    if not pairs:
        raise InputError("give scenarios or percentiles to calibrate to")
    losses, chances = np.array(sorted(pairs)).T
    for row in np.flatnonzero((np.diff(losses) <= 0) | (np.diff(chances) >= 0)):
        raise InputError(
            f"the statements on {losses[row]:g} and {losses[row + 1]:g} contradict each other: "
            "a larger loss must be rarer"
        )
    return losses, chances


def _pairs(given: Any, name: str) -> list[tuple[Any, Any]]:
    try:
        items = given.items() if isinstance(given, Mapping) else () if given is None else given
        pairs = [(a, b) for a, b in items]
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must be a mapping or a list of pairs, not {shown(given)}"
        ) from None
    if len(pairs) > _MOST_STATEMENTS:
        raise InputError(f"{name} takes at most {_MOST_STATEMENTS:,} statements")
    return pairs


def _loss(value: Any) -> float:
    loss = read_amount(value, "a loss")
    if not 0 < loss < math.inf:
        raise InputError(f"a loss must be positive and finite, not {loss:g}")
    return loss
