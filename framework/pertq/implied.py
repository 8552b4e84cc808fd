"""The distortion of a family that gives a premium."""

from collections.abc import Callable
from functools import cache

import numpy as np

from pertq.distributions.distortion import Distortion
from pertq.distributions.family import Domain
from pertq.distributions.partial_distortion import PartialDistortion
from pertq.errors import AccuracyError, InputError
from pertq.methods.outcome import Outcome, exact
from pertq.numerics.arrays import EPS, HUGE, TINY, Array
from pertq.numerics.roots import first_crossing
from pertq.support.arguments import amount_text

_REACH = 1e12  # of the search, on either side of its start
_NUDGE = 1e-4
_DIGITS = 1e-9


def _parameter(domain: Domain, place: float) -> float:
    """Maps the positive numbers onto the domain, and 1 to a plain value such as 1 or 0."""
    low, high = domain.low, domain.high
    if -np.inf < low and high < np.inf:
        return float(low + (high - low) * place / (1 + place))
    if low > -np.inf or high < np.inf:
        return float(low + place if low > -np.inf else high - 1 / place)
    return float(np.sinh(np.log(place) / 4))


def implied(
    family: PartialDistortion, premium: float, price: Callable[[Distortion], Outcome]
) -> tuple[Distortion, Outcome]:
    """With its free parameter as an outcome. The price must rise or fall with that parameter."""

    def at(place: float) -> Distortion:
        return family.at(_parameter(family.domain, place))

    @cache
    def priced(place: float) -> Outcome:
        try:
            return price(at(place))
        except InputError as why:  # at its far end a family may look like a jump
            if place == 1:
                raise
            return exact(np.float64(0), "").failing(True, str(why))

    def amount(place: float) -> float:
        """A price that cannot be verified has too heavy a load."""
        return float(np.nan_to_num(priced(place).value, nan=HUGE, posinf=HUGE))

    # The price rises where the distortion does, which takes no model to see.
    chances = np.array([1e-3, 0.1, 0.5, 0.9])
    sign = 1.0 if (at(1.1)(chances) - at(1.0)(chances)).sum() >= 0 else -1.0

    def gap(place: Array) -> Array:
        return np.float64(sign * np.log(max(premium, TINY) / max(amount(float(place)), TINY)))

    for digits in (_DIGITS, EPS):  # where it is nearly infinite, a price is steep
        place = float(first_crossing(gap, np.float64(1), 1 / _REACH, _REACH, digits))
        found, value = priced(place), _parameter(family.domain, place)
        only_in_the_limit = place == 1 / _REACH and family.domain.ends[0] == "("
        slack = found.error
        if abs(found.value - premium) <= 3 * slack + 1e-6 * premium and not only_in_the_limit:
            break
    else:
        ends = sorted(map(amount, (1 / _REACH, _REACH)))
        if not ends[0] < premium < ends[1]:
            low, high = (
                "infinity" if end == HUGE else amount_text(float(f"{end:.6g}")) for end in ends
            )
            raise InputError(
                f"premium: no {family.free} of {family.plugin.family.name} gives "
                f"{amount_text(premium)}; its prices for this total run from {low} to {high}"
            )
        near = (priced(place * (1 + side * 4 * _DIGITS)) for side in (0, -1, 1))
        cause = next((why for own in near for why in own.problems.values()), "the price jumps")
        raise AccuracyError(f"no {family.free} could be found for this premium: {cause}")
    # A smaller load is never infinite.
    other = place * (1 - sign * (_NUDGE + 10 * found.error / max(premium, TINY)))
    step = abs(_parameter(family.domain, other) - value)
    error = (
        step
        * (slack + _DIGITS * premium + abs(found.value - premium))
        / np.float64(abs(amount(other) - found.value))
    )
    return at(place), Outcome(np.float64(value), np.fmin(error, HUGE), found.method, found.problems)
