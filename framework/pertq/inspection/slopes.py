"""The slope of a quantile in one parameter, by differences, with an estimate of its error.

A search is a generator: it yields the values of the parameter that it wants quantiles for, so that
many searches can share one batch. It is sent each quantile's change and error, or NaN.
"""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeAlias

import numpy as np

from pertq.distributions.family import Domain
from pertq.numerics.arrays import Array

_GOAL = 1e-4  # relative to the slope
_NEGLIGIBLE = 1e-6  # an error in the elasticity
_SHORTEST, _LONGEST = 1e-3, 0.05  # first steps, relative to the parameter's scale
_KINK = 0.02  # the slopes on the two sides differ by this much
_ROUNDS = 5
_OFFSETS = np.array([-2.0, -1.0, 1.0, 2.0])
# Weights on the changes at those offsets: the slope, and two measures of what it leaves out.
_CENTRAL = np.array([[1, -8, 8, -1], [1, -2, 2, -1], [-3, 12, 12, -3]]) / 12
# The same for 1, 2 and 3 steps to one side.
_ONE_SIDED = np.array([[18, -9, 2], [6, -6, 2]]) / 6


class Slope(NamedTuple):
    value: float
    truncation: float  # the error from the step's length
    noise: float  # the error from the quantiles' own
    note: str = ""

    @property
    def error(self) -> float:
        return self.truncation + self.noise


Search: TypeAlias = Generator[Array, tuple[Array, Array], Slope | None]


def search(value: float, domain: Domain, quantile: float, noise: float) -> Search:
    """`noise` is the error of the `quantile` at this value. Returns None if nothing can move."""
    if domain.whole:
        return (yield from _by_ones(value, noise))
    room = min((gap for gap in (value - domain.low, domain.high - value) if gap), default=math.inf)
    # At zero or without bounds a parameter does not show its unit, which may be that of the losses.
    scale = room if room < math.inf else max(abs(value), 1.0)
    longest = _LONGEST * (room if room < math.inf else max(scale, quantile))
    step = scale * min(max((noise / (quantile or 1.0)) ** (1 / 3), _SHORTEST), _LONGEST)
    best, direction = None, 0
    for _ in range(_ROUNDS):
        slope = yield from _with_step(value, step, noise)
        if slope is None:
            if best:
                break
            step, direction = step / 30, -1
            continue
        agree = best is None or abs(slope.value - best.value) <= slope.error + best.error
        if best is None or (slope.error < best.error if agree else direction < 0):
            best = slope  # of two that disagree, the shorter step is to be believed
        goal = max(_GOAL * abs(slope.value), _NEGLIGIBLE * quantile / (abs(value) or 20 * longest))
        turn = 1 if slope.noise > slope.truncation else -1
        if best is not slope or slope.error <= goal or turn == -direction:
            break
        linear = 0.02 * quantile / (abs(slope.value) + slope.error)
        longer = min(2 * step * slope.error / (goal or math.inf), linear, longest)
        if turn > 0 and longer < 2 * step:
            break
        step, direction = longer if turn > 0 else step / 10, turn
    return best


def _with_step(value: float, step: float, noise: float) -> Search:
    changes, errors = yield value + step * _OFFSETS
    errors = errors + noise
    fall, rise = np.isfinite(changes).reshape(2, 2).all(axis=1)
    note = "for a rise; it cannot fall" if rise else "for a fall; it cannot rise"
    if fall and rise:
        slope, cubic, bend = _CENTRAL @ changes / step  # the two sides' slopes are slope ± bend
        noises = abs(_CENTRAL) @ errors / step
        if abs(bend) <= noises[2] + _KINK / 2 * abs(slope):
            return Slope(slope, abs(cubic) + abs(bend), noises[0])
        note = f"for a rise; at this kink a fall has the slope {slope - bend:.4g}"
    elif not (fall or rise):
        return None
    near, step = (slice(2, 4), step) if rise else (slice(1, None, -1), -step)
    third, its_error = yield np.array([value + 3 * step])
    slope, cubic = _ONE_SIDED @ np.append(changes[near], third) / step
    blur = abs(_ONE_SIDED[0]) @ np.append(errors[near], its_error + noise) / abs(step)
    return Slope(slope, abs(cubic), blur, note) if np.isfinite(slope) else None


def _by_ones(value: float, noise: float) -> Search:
    changes, errors = yield value + np.array([-1.0, 1.0])
    known = np.isfinite(changes)
    if not known.any():
        return None
    slope, blur = (changes * [-1, 1])[known].mean(), errors[known].mean() + noise
    return Slope(slope, 0.0, blur, "a whole number: the change for a step of one")
