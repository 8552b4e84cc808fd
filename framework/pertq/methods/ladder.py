"""Trying methods from the cheapest up, until each row has an answer that meets its goal."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pertq.methods.outcome import ROUGH, Outcome, cure_for, gather, known_only
from pertq.methods.problem import Answer, Goal, Problem, Solver
from pertq.numerics.arrays import Array, choose, shape_of, some
from pertq.numerics.threads import serial_blas

# A table of unround values has steps finer than any lattice, whose error then falls only with the
# step itself. Its goal is this share of the limit.
_FOR_TABLES = 0.8


class Question(NamedTuple):
    asked_of: Callable[[Solver], Callable[[Problem, Goal], Answer]]
    subject: str
    goal: Goal
    limit: Goal
    tolerance: float  # the relative error that the limit stands for
    fence: Callable[[Problem, Array, Array], Array]  # whether a value with its error is possible
    slow_goal: Goal | None = None  # for the methods that take one model at a time
    cure: Callable[[Problem], str] = lambda problem: cure_for(problem.alpha)
    near_goal: Goal | None = None  # an answer this good is not worth a lattice's time
    table_limit: Goal | None = None  # up to this, a table's answer stands with a warning
    shown: Callable[[Array], Array] = np.sum  # a method's value, as a message gives it

    def ask(self, method: Solver, problem: Problem, goal: Goal) -> Answer:
        """The method's answer. One that breaks a fence is given an infinite error."""
        answer = self.asked_of(method)(problem, goal)
        if method.batches or not some(answer.error < np.inf):
            return answer  # a fence would take longer than these inversions themselves
        holds = self.fence(problem, answer.value, answer.error)
        return answer._replace(
            error=choose(holds, answer.error, np.inf), rounding=choose(holds, answer.rounding, 0.0)
        )

    def goal_of(self, method: Solver, problem: Problem) -> Goal:
        if method.batches:
            return self.goal
        if problem.cells.have_tables():
            return lambda problem, value: _FOR_TABLES * self.limit(problem, value)
        return self.slow_goal or self.goal

    def spares(self, method: Solver, problem: Problem, value: Array, error: Array) -> Array:
        """Whether the best answer so far makes it needless to try this method."""
        if method.name == "fft" and self.near_goal:
            return error <= self.near_goal(problem, value)
        return np.False_

    def is_final(self, problem: Problem, answer: Answer) -> Array:
        """No further effort removes rounding. Where there are atoms another method may avoid it."""
        final = answer.rounding > 0.2 * answer.error
        if some(final) and any(cell.sev.declares_atoms() for cell in problem.cells.each):
            return final & (answer.error <= self.limit(problem, answer.value))
        return final

    def informed(self, problem: Problem, answer: Answer) -> Problem:
        """A quantile that missed its goal is still a better start for the next method."""
        if self.subject != "quantile":
            return problem
        return problem.at(choose(answer.error < 0.05 * answer.value, answer.value, problem.x))

    def past_limit(
        self, ladder: Sequence[Solver], problem: Problem, value: Array, error: Array
    ) -> tuple[Array, str]:
        """What is left of one row's answer, which may be NaN, and what to say of it."""
        rough = self.table_limit
        if rough and problem.cells.have_tables() and error <= rough(problem, value):
            return value, (
                f"the {self.subject} may be off by a relative {error / self.shown(value):.1e}, "
                "because sums of a table's values lie very close to this loss"
            )
        if error <= ROUGH / self.tolerance * self.limit(problem, value):
            return value, known_only(self.shown(value), error)
        reached = "no method converged to a possible value"
        if error < np.inf:
            reached = f"the best attempt gave {self.shown(value):.6g} ± {error:.2g}"
        whole = len(ladder) > 1 and any(method.name == "fft" for method in ladder)
        cure = self.cure(problem) if whole else '; try method="auto"'
        return np.float64(np.nan), f"the {self.subject} could not be verified: {reached}{cure}"


def climb(question: Question, ladder: Sequence[Solver], problem: Problem) -> Outcome:
    if not shape_of(problem.x):
        return _alone(question, ladder, problem, Outcome(np.nan, np.inf, "", {}))
    count = len(problem.x)
    value, error, rows = np.full(count, np.nan), np.full(count, np.inf), np.arange(count)
    used, several = np.zeros(count, int), bool(problem.cells.shape)
    problems: dict[int, str] = {}

    def refuse(problem: Problem, rows: Array) -> None:
        for i in np.flatnonzero(~(error[rows] <= question.limit(problem, value[rows]))):
            row, own = int(rows[i]), problem.take(i)
            value[row], problems[row] = question.past_limit(ladder, own, value[row], error[row])

    for rung, method in enumerate(ladder):
        if several and rung == 0 and not method.batches:
            break  # a ladder that starts one model at a time is climbed so throughout
        if (several and not method.batches) or not method.applies(problem.cells):
            continue
        if some(spared := question.spares(method, problem, value[rows], error[rows])):
            problem, rows = problem.take(~spared), rows[~spared]
            if not rows.size:
                break
        goal = question.goal_of(method, problem)
        answer = Answer(*np.broadcast_arrays(*question.ask(method, problem, goal), rows)[:3])
        better = answer.error < error[rows]
        value[rows[better]], error[rows[better]] = answer.value[better], answer.error[better]
        used[rows[better]] = rung
        done = error[rows] <= goal(problem, value[rows])
        if (spent := ~done & question.is_final(problem, answer)).any():
            refuse(problem.take(spent), rows[spent])
            done |= spent
        left = np.flatnonzero(~done)
        if not left.size:
            return Outcome(value, error, _names(ladder, used), problems)
        problem, rows = question.informed(problem, answer).take(left), rows[left]
    outcome = Outcome(value, error, _names(ladder, used), problems)
    if not several:
        refuse(problem, rows)
        return outcome
    rest = [method for method in ladder if not (method.batches and ladder[0].batches)]
    parts: list[tuple[Array, Outcome]] = [(slice(None), outcome)]
    for i, row in enumerate(rows):
        best = Outcome(value[row], error[row], ladder[used[row]].name, {})
        parts.append((row, _alone(question, rest, problem.take(i), best)))
    return gather(count, parts)


def _names(ladder: Sequence[Solver], used: Array) -> Array:
    names = {ladder[rung].name for rung in np.flatnonzero(np.bincount(used)).tolist()}
    return names.pop() if len(names) == 1 else np.array([m.name for m in ladder], object)[used]


def _alone(
    question: Question, ladder: Sequence[Solver], problem: Problem, best: Outcome
) -> Outcome:
    for rung, method in enumerate(ladder):
        if not method.applies(problem.cells):
            continue
        if question.spares(method, problem, best.value, best.error):
            break
        goal = question.goal_of(method, problem)
        if rung < 2 and method.batches and len(problem.cells.each) == 1:  # too small for threads
            answer = question.ask(method, problem, goal)
        else:
            with serial_blas():
                answer = question.ask(method, problem, goal)
        if answer.error < best.error:
            best = Outcome(answer.value, answer.error, method.name, {})
            problem = question.informed(problem, answer)
        if best.error <= goal(problem, best.value):
            return best
        if question.is_final(problem, answer):
            break
    if best.error <= question.limit(problem, best.value):
        return best
    value, message = question.past_limit(ladder, problem, best.value, best.error)
    return Outcome(value, best.error, best.method, {0: message})
