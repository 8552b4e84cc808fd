"""The search for a quantile, which is the same for every inversion."""

from typing import NamedTuple, Protocol

import numpy as np

from pertq.methods.inversion.local import Local
from pertq.methods.problem import Answer, Goal, Problem
from pertq.numerics.arrays import EPS, Array, choose, every, larger, pick, smaller, some

_PASSES = 12
_SHARED_PASSES = 3  # after these, the few levels that are left each get a polynomial of their own
_HOPELESS = 1e-3  # relative error in the tail, above which a better start will not help
_SMALL_PART = 0.05  # of the error: if the step adds less than this, another pass gains nothing
_CLEAR = 10  # a jump of this many times the tail's error is taken to be an atom
_LEAST_STRETCH, _MOST_STRETCH = -2.5, 1.5  # the logarithm of the factor that one pass may move by


class Inversion(Protocol):
    name: str

    def suits(self, problem: Problem) -> Array: ...
    def local(self, problem: Problem, sharing: bool = True) -> Local: ...
    def stop_loss(self, problem: Problem) -> Answer: ...


class _Known(NamedTuple):
    """The best quantile so far, and losses that lie below and above the true one."""

    value: Array
    error: Array
    low: Array = np.float64(0)
    high: Array = np.float64(np.inf)


def tail(inversion: Inversion, problem: Problem) -> Answer:
    local = inversion.local(problem)
    value, error = local.at(problem.x)
    return Answer(value if problem.inclusive else value - local.jump, error)


def quantile(
    inversion: Inversion, problem: Problem, goal: Goal, known: _Known | None = None, passes: int = 0
) -> Answer:
    """The root of the polynomial at `problem.x`, and further passes for the rows that need them."""
    local, chance = inversion.local(problem, passes < _SHARED_PASSES), 1 - problem.alpha
    step, error, distant = local.root(chance)
    root = larger(local.x + step * local.width, problem.least)
    done = distant < _SMALL_PART * error
    value, error = root, error * local.width + 4 * EPS * local.x
    if some(local.end < np.inf):
        value, error, on_atom = _within_span(local, chance, value, error)
        done = on_atom | (done & (error < np.inf))
    if known:
        known = _better(known, value, error)
        value, error = known.value, known.error
    again = ~(done | (error <= goal(problem, value)))
    if passes == _PASSES or not some(again):
        return Answer(value, error)
    undecided = abs(local.taylor[0] - chance) <= local.error
    if known:  # the tail at x equals 1 - alpha within its error, so x beats the upper bound
        value = choose(again & undecided & (value == known.high), local.x, value)
    again &= ~undecided & (local.error < (_HOPELESS if passes > 1 else 0.1) * chance)
    if not some(again):
        return Answer(value, error)
    known, root = known or _Known(value, error), choose(distant < np.inf, root, np.nan)
    if every(again):
        return _further(inversion, problem, goal, local, root, known, passes)
    rows, value, error = np.flatnonzero(again), value.copy(), error.copy()
    own = local.take(rows), root[rows], _Known(*(pick(part, rows) for part in known))
    value[rows], error[rows] = _further(inversion, problem.take(rows), goal, *own, passes)
    return Answer(value, error)


def _better(known: _Known, value: Array, error: Array) -> _Known:
    better = ~(known.error <= error) & (error == error)
    return _Known(
        choose(better, value, known.value), choose(better, error, known.error), *known[2:]
    )


def _within_span(local: Local, chance: Array, value: Array, error: Array) -> tuple[Array, ...]:
    """The polynomial holds only up to `local.end`, where an atom may be the quantile."""
    error = choose(value > local.end + error, np.inf, error)
    before, tail_error = local.taylor[0], local.error
    after = before - local.jump
    on_atom = (
        (before + tail_error > chance)
        & (after - tail_error <= chance)
        & (local.jump > _CLEAR * tail_error)
    )
    inside = smaller(before - chance, chance - after) > tail_error
    margin = (
        choose(inside, 0.0, tail_error * local.width / abs(local.taylor[1])) + 4 * EPS * local.x
    )
    return choose(on_atom, local.x, value), choose(on_atom, margin, error), on_atom


def _further(
    inversion: Inversion,
    problem: Problem,
    goal: Goal,
    local: Local,
    root: Array,
    known: _Known,
    passes: int,
) -> Answer:
    chance, here = 1 - problem.alpha, local.taylor[0]
    tail_error = local.error + local.moved * abs(local.taylor[1])
    low = choose(here - local.jump - tail_error > chance, local.x, known.low)
    high = choose(here + tail_error < chance, local.x, known.high)
    known = _better(known, high, high - low + local.moved * local.width)._replace(
        low=low, high=high
    )
    x = larger(_next(local, chance, root, low, high), problem.least)
    return quantile(inversion, problem.at(x), goal, known, passes + 1)


def _next(local: Local, chance: Array, root: Array, low: Array, high: Array) -> Array:
    """The root if there is one, or else Newton's step in the logarithms, kept between the bounds.

    Just above an atom the tail is smooth in the logarithm of the excess. No step passes an end of
    the span, since an atom may lie there.
    """
    (here, slope), start, end = local.taylor[:2], local.x - local.width, local.end
    stretch = np.log(here / chance) * here / -slope
    stretch = choose((slope < 0) & (here > 0), stretch, choose(here > chance, 1.0, -1.0))
    factor = np.exp(smaller(larger(stretch, _LEAST_STRETCH), _MOST_STRETCH))
    factor = choose(abs(stretch + 0.8) < 0.25, larger(1 + stretch, 0.01), factor)
    x = choose(np.isnan(root), start + local.width * factor, root)
    middle = start + np.sqrt(larger(low - start, 1e-3 * (high - start)) * (high - start))
    x = choose((x > low) & (x < high) | (high == np.inf), x, middle)
    x = choose((stretch < -0.8) & (start > low * (1 + 1e-9) + 1e-9 * local.x), start, x)
    x = choose((x > end) & (end < high), end, x)
    return choose(low >= end, smaller(low + 0.1 * local.width, (low + high) / 2), x)
