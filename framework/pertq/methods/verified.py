"""Verified answers: the cheapest method that proves its tolerance, model by model.

Each function takes one model or a flat batch, with one level or loss a model.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pertq.methods.blocks import where_needed
from pertq.methods.cells import Cells
from pertq.methods.inversion import rules
from pertq.methods.inversion.adaptive import AdaptiveInversion
from pertq.methods.inversion.fixed import FixedInversion
from pertq.methods.lattice.fft import Lattice
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact, gather
from pertq.methods.problem import ROUGHLY, Answer, Goal, Problem, Solver, for_loss, for_quantile
from pertq.numerics.arrays import (
    EPS,
    HUGE,
    TINY,
    Array,
    choose,
    every,
    larger,
    shape_of,
    smaller,
    some,
)
from pertq.numerics.threads import serial_blas

GOAL = 1e-7  # methods are tried until one proves this relative error
TOLERANCE = 1e-5  # failing that, the best answer stands if it proves this one
SHORTFALL_GOAL = 1e-6
PROBABILITY_FLOOR = 1e-12  # the absolute error that a probability aims for, if that is larger

_LARGEST = HUGE / 1e3
_TOO_SMALL = "the result is too small for a float; measure losses in smaller units"


_INVERSIONS: list[Solver] = [
    FixedInversion(rules.COARSE),
    FixedInversion(rules.FINE),
    AdaptiveInversion(512),
    AdaptiveInversion(2048),
]
LADDERS: dict[str, list[Solver]] = {
    "auto": [*_INVERSIONS, Lattice()],
    "inversion": _INVERSIONS,
    "fft": [Lattice()],
}

# The coarse rule rarely serves a portfolio, whose cells differ in scale, or the stop-loss, which
# magnifies an error in the mean by 1/(1 - alpha).
_FINER = LADDERS["auto"][1:]


class _Question(NamedTuple):
    asked_of: Callable[[Solver], Callable[[Problem, Goal], Answer]]
    subject: str
    goal: Goal
    limit: Goal
    slow_goal: Goal | None = None  # for the methods that take one model at a time


def _climb(question: _Question, ladder: Sequence[Solver], problem: Problem) -> Outcome:
    if not shape_of(problem.x):
        return _climb_alone(question, ladder, problem, Outcome(np.nan, np.inf, "", {}))
    count = len(problem.x)
    value, error, rows = np.full(count, np.nan), np.full(count, np.inf), np.arange(count)
    for method in [method for method in ladder if method.batches]:
        answer = question.asked_of(method)(problem, question.goal)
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
    question: _Question, ladder: Sequence[Solver], problem: Problem, best: Outcome
) -> Outcome:
    for method in ladder:
        goal = question.goal if method.batches else question.slow_goal or question.goal
        if method.batches and len(problem.cells.each) == 1:
            answer = question.asked_of(method)(problem, goal)
        else:
            with serial_blas():
                answer = question.asked_of(method)(problem, goal)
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
    if question is not _QUANTILE:
        return problem
    return problem.at(choose(answer.error < 0.05 * answer.value, answer.value, problem.x))


_QUANTILE = _Question(
    lambda method: method.quantile,
    "quantile",
    lambda _, value: GOAL * value,
    lambda _, value: TOLERANCE * value,
)


def _ordinary(x: Array) -> Array:
    """Whether a loss leaves room in a float for the methods to work around it."""
    return (x > TINY) & (x < _LARGEST)


def quantile(cells: Cells, alpha: Array, method: str = "auto") -> Outcome:
    def climb(cells: Cells, alpha: Array, q0: Array) -> Outcome:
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
        return climb(cells, alpha, q0)
    # The total is zero just when its largest loss is, and equals it if there is only one.
    known = Outcome(q0, 1e3 * EPS * q0, "exact", {}).failing(q0 >= _LARGEST, OUT_OF_RANGE)
    known = known.failing((q0 > 0) & (q0 <= TINY), _TOO_SMALL)
    return where_needed(needed, known, climb, cells, alpha, q0)


def _at_most_one_loss(cells: Cells) -> Array:
    sev, freq, _ = cells.each[0]
    panjer = freq.panjer_class()
    exact_inverse = "severity_isf" in sev.plugin.hooks or "severity_sf" in sev.plugin.hooks
    return panjer[1] == -1 if panjer and exact_inverse and len(cells.each) == 1 else False


def _probability(size: Callable[[Array], Array]) -> _Question:
    return _Question(
        lambda method: method.tail,
        "probability",
        lambda _, value: GOAL * size(value),
        lambda _, value: 10 * TOLERANCE * size(value) + 100 * PROBABILITY_FLOOR,
        lambda _, value: GOAL * size(value) + PROBABILITY_FLOOR,
    )


_SF, _CDF = _probability(lambda tail: tail), _probability(lambda tail: 1 - tail)


def probability(cells: Cells, x: Array, above: bool) -> Outcome:
    """P(Z > x), or P(Z <= x)."""

    def climb(cells: Cells, x: Array) -> Outcome:
        level = np.float64(1 - PROBABILITY_FLOOR if above else PROBABILITY_FLOOR)
        tail = _climb(_SF if above else _CDF, LADDERS["auto"], for_loss(cells, x, level))
        value = tail.value if above else 1 - tail.value
        return tail._replace(value=choose(value < tail.error, 0.0, smaller(value, 1.0)))

    needed = _ordinary(x)
    if every(needed):
        return climb(cells, x)
    # At the ends of the range, the total and its largest loss have the same distribution.
    logs = sum(cell.freq.log_pgf(np.asarray(cell.sev.sf(x))[()]) for cell in cells.each)
    logs = choose(x < 0, -np.inf, logs)
    known = exact(0.0 - np.expm1(logs) if above else np.exp(logs), "exact")
    return where_needed(needed, known, climb, cells, x)


def _in_shortfall(relative: float) -> Goal:
    return lambda problem, value: relative * (abs(value) + (1 - problem.alpha) * problem.x)


_STOP_LOSS = _Question(
    lambda method: method.stop_loss,
    "shortfall",
    _in_shortfall(SHORTFALL_GOAL),
    _in_shortfall(TOLERANCE),
)


def stop_loss(cells: Cells, x: Array, alpha: Array, mean: Array) -> Outcome:
    """mean - E[min(Z, x)], with the digits that a shortfall at `alpha` needs."""
    return _climb(_STOP_LOSS, _FINER, for_loss(cells, x, alpha)._replace(mean=mean))


def mean(cells: Cells, like: Array = 0.0) -> Outcome:
    """E[Z]. It is infinite only if a severity's mean is, never by overflow."""
    value = cells.mean() + np.zeros(shape_of(like))[()]
    outcome = exact(value, "exact")
    if every(value < np.inf):
        return outcome
    heavy: Array = np.False_
    for sev, freq, _ in cells.each:
        heavy = heavy | (sev.has_infinite_mean() & (np.asarray(freq.mean()) > 0))
    return outcome.failing((value == np.inf) & ~heavy, OUT_OF_RANGE)


_SHARES = _Question(
    lambda method: method.shares,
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
