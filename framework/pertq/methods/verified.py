"""Verified answers: the cheapest method that proves its tolerance, model by model.

Each function takes one model or a flat batch, with one level or loss a model.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from pertq.arrays import (
    EPS,
    HUGE,
    TINY,
    Array,
    choose,
    every,
    larger,
    pick,
    shape_of,
    smaller,
    some,
)
from pertq.methods import inversion_rules
from pertq.methods.adaptive_inversion import AdaptiveInversion
from pertq.methods.cells import Cells
from pertq.methods.cores import serial_blas
from pertq.methods.inversion import FixedInversion
from pertq.methods.lattice import Lattice
from pertq.methods.outcome import Outcome, exact, gather
from pertq.methods.problem import ROUGHLY, Answer, Goal, Problem, for_loss, for_quantile

GOAL = 1e-7  # methods are tried until one proves this relative error
TOLERANCE = 1e-5  # failing that, the best answer stands if it proves this one
SHORTFALL_GOAL = 1e-6
PROBABILITY_FLOOR = 1e-12  # the absolute error that a probability aims for, if that is larger

_LARGEST = HUGE / 1e3
OUT_OF_RANGE = "the result is too large for a float; measure losses in larger units"
_TOO_SMALL = "the result is too small for a float; measure losses in smaller units"


class _Method(Protocol):
    name: str
    batches: bool


_INVERSIONS: list[_Method] = [
    FixedInversion(inversion_rules.COARSE),
    FixedInversion(inversion_rules.FINE),
    AdaptiveInversion(512),
    AdaptiveInversion(2048),
]
LADDERS: dict[str, list[_Method]] = {
    "auto": [*_INVERSIONS, Lattice()],
    "inversion": _INVERSIONS,
    "fft": [Lattice()],
}

# The coarse rule rarely serves a portfolio, whose cells differ in scale, or the stop-loss, which
# magnifies an error in the mean by 1/(1 - alpha).
_FINER = LADDERS["auto"][1:]


class _Question(NamedTuple):
    name: str  # the attribute of a method that answers it
    subject: str
    goal: Goal
    limit: Goal
    slow_goal: Goal | None = None  # for the methods that take one model at a time


def _climb(question: _Question, ladder: Sequence[_Method], problem: Problem) -> Outcome:
    if not shape_of(problem.x):
        return _climb_alone(question, ladder, problem, Outcome(np.nan, np.inf, "", {}))
    count = len(problem.x)
    value, error, rows = np.full(count, np.nan), np.full(count, np.inf), np.arange(count)
    for method in [method for method in ladder if method.batches]:
        answer: Answer = getattr(method, question.name)(problem, question.goal)
        better = answer.error < error[rows]
        value[rows[better]], error[rows[better]] = answer.value[better], answer.error[better]
        left = np.flatnonzero(~(answer.error <= question.goal(problem, answer.value)))
        problem, rows = _informed(question, problem, answer).take(left), rows[left]
        if not rows.size:
            return Outcome(value, error, method.name, {})
    rest = [method for method in ladder if not method.batches]
    parts: list[tuple[Array, Outcome]] = [(slice(None), Outcome(value, error, ladder[0].name, {}))]
    for i, row in enumerate(rows):
        best = Outcome(value[row], error[row], ladder[0].name, {})
        parts.append((row, _climb_alone(question, rest, problem.take(i), best)))
    return gather(count, parts)


def _climb_alone(
    question: _Question, ladder: Sequence[_Method], problem: Problem, best: Outcome
) -> Outcome:
    for method in ladder:
        goal = question.goal if method.batches else question.slow_goal or question.goal
        if method.batches and len(problem.cells.each) == 1:
            answer: Answer = getattr(method, question.name)(problem, goal)
        else:
            with serial_blas():
                answer = getattr(method, question.name)(problem, goal)
        if answer.error < best.error:
            best = Outcome(answer.value, answer.error, method.name, {})
            problem = _informed(question, problem, answer)
        if best.error <= goal(problem, best.value):
            return best
        if answer.rounding > 0.2 * answer.error:
            break
    if best.error <= question.limit(problem, best.value):
        return best
    reached = "no method converged"
    if best.error < np.inf:
        reached = f"the best attempt gave {np.sum(best.value):.6g} ± {best.error:.2g}"
    cure = (
        "try a less extreme level"
        if len(ladder) > 1 and ladder[-1].name == "fft"
        else 'try method="auto"'
    )
    message = f"the {question.subject} could not be verified: {reached}; {cure}"
    return Outcome(np.float64(np.nan), best.error, best.method, {0: message})


def _informed(question: _Question, problem: Problem, answer: Answer) -> Problem:
    """A quantile that missed its goal is still a better start for the next method."""
    if question.name != "quantile":
        return problem
    return problem.at(choose(answer.error < 0.05 * answer.value, answer.value, problem.x))


def _where(
    needed: Array, known: Outcome, solve: Callable[..., Outcome], cells: Cells, *arrays: Array
) -> Outcome:
    """`known`, with the rows that are `needed` replaced by solve(cells, *arrays)."""
    if not some(needed):
        return known
    if every(needed):
        return solve(cells, *arrays)
    rows = np.flatnonzero(needed)
    solved = solve(cells.take(rows), *(pick(array, rows) for array in arrays))
    return gather(len(needed), [(slice(None), known), (rows, solved)])


_QUANTILE = _Question(
    "quantile", "quantile", lambda _, value: GOAL * value, lambda _, value: TOLERANCE * value
)


def _ordinary(x: Array) -> Array:
    """Whether a loss leaves room in a float for the methods to work around it."""
    return (x > TINY) & (x < _LARGEST)


def quantile(cells: Cells, alpha: Array, method: str = "auto") -> Outcome:
    def solve(cells: Cells, alpha: Array, q0: Array) -> Outcome:
        ladder = _FINER if method == "auto" and len(cells.each) > 1 else LADDERS[method]
        problem = for_quantile(cells, alpha, q0)
        outcome = _climb(_QUANTILE, ladder, problem)
        if ladder is _FINER and not shape_of(alpha) and not outcome.problems:
            cells.last_solved = problem.at(outcome.value)[1:]
        return outcome.failing(outcome.value == np.inf, OUT_OF_RANGE)

    q0 = cells.largest_loss(alpha, ROUGHLY)
    needed = _ordinary(q0)
    if method == "auto" and some(single := _at_most_one_loss(cells)):
        needed = needed & ~(single & (alpha > 0.01))
    if every(needed):
        return solve(cells, alpha, q0)
    # The total is zero just when its largest loss is, and equals it if there is only one.
    known = Outcome(q0, 1e3 * EPS * q0, "exact", {}).failing(q0 >= _LARGEST, OUT_OF_RANGE)
    known = known.failing((q0 > 0) & (q0 <= TINY), _TOO_SMALL)
    return _where(needed, known, solve, cells, alpha, q0)


def _at_most_one_loss(cells: Cells) -> Array:
    sev, freq, _ = cells.each[0]
    panjer = freq._panjer_class()
    exact_inverse = "severity_isf" in sev._plugin.hooks or "severity_sf" in sev._plugin.hooks
    return panjer[1] == -1 if panjer and exact_inverse and len(cells.each) == 1 else False


def _probability(size: Callable[[Array], Array]) -> _Question:
    return _Question(
        "tail",
        "probability",
        lambda _, value: GOAL * size(value),
        lambda _, value: 10 * TOLERANCE * size(value) + 100 * PROBABILITY_FLOOR,
        lambda _, value: GOAL * size(value) + PROBABILITY_FLOOR,
    )


_SF, _CDF = _probability(lambda tail: tail), _probability(lambda tail: 1 - tail)


def probability(cells: Cells, x: Array, above: bool) -> Outcome:
    """P(Z > x), or P(Z <= x)."""

    def solve(cells: Cells, x: Array) -> Outcome:
        level = np.float64(1 - PROBABILITY_FLOOR if above else PROBABILITY_FLOOR)
        tail = _climb(_SF if above else _CDF, LADDERS["auto"], for_loss(cells, x, level))
        value = tail.value if above else 1 - tail.value
        return tail._replace(value=choose(value < tail.error, 0.0, smaller(value, 1.0)))

    needed = _ordinary(x)
    if every(needed):
        return solve(cells, x)
    # At the ends of the range, the total and its largest loss have the same distribution.
    logs = sum(cell.freq._log_pgf(np.asarray(cell.sev.sf(x))[()]) for cell in cells.each)
    logs = choose(x < 0, -np.inf, logs)
    known = exact(0.0 - np.expm1(logs) if above else np.exp(logs), "exact")
    return _where(needed, known, solve, cells, x)


def _in_shortfall(relative: float) -> Goal:
    return lambda problem, value: relative * (value + (1 - problem.alpha) * problem.x)


_STOP_LOSS = _Question(
    "stop_loss", "shortfall", _in_shortfall(SHORTFALL_GOAL), _in_shortfall(TOLERANCE)
)


def shortfall(cells: Cells, alpha: Array, quantiles: Array = None) -> Outcome:
    """Q + E[max(Z - Q, 0)] / (1 - alpha), which is least at Q and so forgives an error in it."""

    def beyond(cells: Cells, alpha: Array, x: Array, mean: Array) -> Outcome:
        excess = _climb(_STOP_LOSS, _FINER, for_loss(cells, x, alpha)._replace(mean=mean))
        value = x + larger(excess.value, 0.0) / (1 - alpha)
        return excess._replace(value=value, error=excess.error / (1 - alpha))

    def finite(cells: Cells, alpha: Array, mean: Array, x: Array) -> Outcome:
        found = quantile(cells, alpha) if x is None else exact(x, "exact")
        known = Outcome(mean / (1 - alpha) + 0 * found.value, 0 * alpha, "exact", found.problems)
        outcome = _where(found.value > 0, known, beyond, cells, alpha, found.value, mean)
        return outcome.failing(outcome.value == np.inf, OUT_OF_RANGE)

    means = mean(cells, alpha)
    return _where(means.value < np.inf, means, finite, cells, alpha, means.value, quantiles)


def mean(cells: Cells, like: Array = 0.0) -> Outcome:
    """E[Z]. It is infinite only if a severity's mean is, never by overflow."""
    value = cells.mean() + np.zeros(shape_of(like))[()]
    outcome = exact(value, "exact")
    if every(value < np.inf):
        return outcome
    heavy: Array = np.False_
    for sev, freq, _ in cells.each:
        heavy = heavy | (sev._has_infinite_mean() & (np.asarray(freq.mean()) > 0))
    return outcome.failing((value == np.inf) & ~heavy, OUT_OF_RANGE)


_SHARES = _Question(
    "shares",
    "contributions",
    lambda problem, _: SHORTFALL_GOAL * problem.x,
    lambda problem, _: TOLERANCE * problem.x,
)


def shares(cells: Cells, alpha: Array) -> Outcome:
    """E[Z_i | Z = Q] for the cells of one model, scaled to add up to Q exactly."""
    solved = cells.last_solved
    if not solved or Problem(cells, *solved).alpha != alpha:
        fresh = Cells(cells.each, ())  # another thread may be using this model
        total = quantile(fresh, alpha)
        cells, solved = fresh, fresh.last_solved
        if not solved:
            return total._replace(value=np.full(len(cells.each), total.value))
    problem = Problem(cells, *solved)
    parts = _climb(_SHARES, _FINER, problem)
    value = larger(parts.value, 0.0)
    return parts._replace(value=value * (problem.x / value.sum()))
