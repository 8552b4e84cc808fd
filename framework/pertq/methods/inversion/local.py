"""The tail of a total near one loss, as a Taylor polynomial with its errors."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pertq.methods import trace
from pertq.methods.inversion.rules import TAYLOR_ORDER, Rule
from pertq.methods.problem import Problem
from pertq.numerics.arrays import Array, choose, every, larger, pick, shape_of, smaller

_PARTS = (
    "  from {:.7g}: error from the cut sum, aliasing and rounding {:.2g}, from the quadrature "
    "{:.2g}, from the step {:.2g}"
)
_WORTH_SHARING = 48  # levels or losses of one model


class Local(NamedTuple):
    x: Array
    width: Array  # the unit of steps from x
    error: Array  # in the tail
    moved: Array  # a further error, in x, measured in widths
    taylor: Array  # the coefficients, lowest first
    end: Array = np.inf  # the polynomial holds up to this loss
    jump: Array = 0.0  # P(Z = x), which the tail includes

    def take(self, rows: Array) -> "Local":
        x, width, error, moved, end, jump = (pick(part, rows) for part in self[:4] + self[5:])
        return Local(x, width, error, moved, np.asarray(self.taylor)[:, rows], end, jump)

    def at(self, x: Array) -> tuple[Array, Array]:
        """The tail at a loss close by, and its error."""
        step, slope = (x - self.x) / self.width, abs(self.taylor[1])
        # An error in x times the slope is the error in the tail, but only while it is small.
        error = choose(self.moved < 1e-4, self.error + self.moved * slope, np.inf)
        if not shape_of(step):
            return self.taylor[0], error
        value = np.polynomial.polynomial.polyval(step, np.asarray(self.taylor), tensor=False)
        return value, error * (1 + 20 * abs(step)) + _remainder(self.taylor, step)

    def root(self, tail: Array) -> tuple[Array, Array, Array]:
        """The step at which the tail equals `tail`, its error, and the polynomial's part of that.

        If the root is too far from x, the step gives only a direction and both errors are infinite.
        """
        step, slope, remainder = _solve(self.taylor, tail)
        distant = remainder / abs(slope)
        if trace.is_on():
            parts = (part * self.width for part in (self.error / abs(slope), self.moved, distant))
            trace.note(_PARTS, self.x, *parts)
        error = self.error / abs(slope) * (1 + 20 * abs(step)) + self.moved + distant
        return step, choose(slope < 0, error, np.inf), distant


def shares_work(problem: Problem) -> bool:
    return np.size(problem.x) >= _WORTH_SHARING and not problem.cells.shape


def spacing(rule: Rule) -> float:
    """How far apart, in widths, losses may be that share a polynomial."""
    return min(0.03, 5 / len(rule.s))


def shared(evaluate: Callable[[Array], Local], keys: Array) -> Local:
    """One polynomial for all rows with the same key. `evaluate` gets the first row of each."""
    _, leaders, groups = np.unique(keys, return_index=True, return_inverse=True)
    return evaluate(leaders).take(groups)


def _remainder(taylor: Array, step: Array) -> Array:
    """The Taylor remainder. The last coefficients may be 0 by chance, so the sixth counts too."""
    even = abs(taylor[-4]) + abs(taylor[-2])
    return (even * 0.3 + abs(taylor[-1] * step)) * (step * step) ** (TAYLOR_ORDER // 2)


def _solve(taylor: Array, tail: Array) -> tuple[Array, Array, Array]:
    """The step, in widths, at which the polynomial equals `tail`; its slope; its error there."""
    here, slope = taylor[0], taylor[1]
    # Start from the root of an exponential tail. If the sum is only noise, take just a direction.
    step = np.log(here / tail) * here / -slope
    step = choose((here > 0) & (slope < 0), step, choose(here > tail, 1.0, -0.4))
    step = far = smaller(larger(step, -0.4), 1.0)
    for _ in range(3):
        value, slope = taylor[-1], 0.0
        for coefficient in taylor[-2::-1]:
            slope = slope * step + value
            value = value * step + coefficient
        change = (tail - value) / slope
        step = step + change
        if every(abs(change) < 3e-6):
            break
    last = _remainder(taylor, step)
    curved = abs(taylor[2]) * 3 * change * change
    # Where the tail is flat, noise in the high coefficients can create false roots.
    trusted = (abs(step) < 0.3) & (last < 0.01 * smaller(tail, abs(taylor[1])))
    return choose(trusted, step, far), slope, choose(trusted, last + curved, np.inf)
