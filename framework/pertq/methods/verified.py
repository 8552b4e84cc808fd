"""Verified answers: the cheapest method whose estimated error meets the goal, model by model.

Each function takes one model or a flat batch, with one level or loss a model.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods.blocks import where_needed
from pertq.methods.cells import ON_ATOM, Cells
from pertq.methods.inversion import rules
from pertq.methods.inversion.adaptive import AdaptiveInversion
from pertq.methods.inversion.edges import edges_of
from pertq.methods.inversion.expanded import ExpandedInversion
from pertq.methods.inversion.fixed import FixedInversion
from pertq.methods.ladder import Question, climb
from pertq.methods.lattice.discrete import Discrete
from pertq.methods.lattice.fft import Lattice
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact
from pertq.methods.problem import ROUGHLY, Goal, Problem, Solver, for_loss, for_quantile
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

GOAL = 1e-7  # methods are tried until one estimates this relative error
TOLERANCE = 1e-5  # failing that, the best answer stands if its error is within this
ROUGH = 0.02  # or, with a warning, within this where a table's fine steps are the cause
SHORTFALL_GOAL = 1e-6
PROBABILITY_FLOOR = 1e-12  # the absolute error that a probability aims for, if that is larger

_LARGEST = HUGE / 1e3
TOO_SMALL = "the result is too small for a float; measure losses in smaller units"

_COARSE, _FINE, _LONG, _LONGEST = map(
    FixedInversion, (rules.COARSE, rules.FINE, rules.LONG, rules.LONGEST)
)
_EXPANDED, _EXPANDED_LONG = map(ExpandedInversion, (rules.EXPANDED, rules.EXPANDED_LONG))
_SLOW: list[Solver] = [
    Discrete(),
    Discrete(budget=3e5),
    AdaptiveInversion(512),
    AdaptiveInversion(2048),
    AdaptiveInversion(8192),
    AdaptiveInversion(32768),
    Lattice(),
    AdaptiveInversion(32768, at_any_cost=True),
    Discrete(budget=2e7),
]
_SMOOTH: list[Solver] = [_COARSE, _FINE, _EXPANDED, _LONGEST, *_SLOW]
_KINKED: list[Solver] = [_COARSE, _LONG, _EXPANDED, _LONGEST, _EXPANDED_LONG, *_SLOW]
METHODS = ("auto", "inversion", "fft")


def _ladder(cells: Cells, like: Array, method: str = "auto", finer: bool = False) -> list[Solver]:
    """The coarse rule rarely serves a portfolio, whose cells differ in scale, or what is `finer`.

    For one model with kinks a longer rule costs hardly more, and saves a second attempt.
    """
    sev, *others = (cell.sev for cell in cells.each)
    kinked = (sev.is_wrapper() and not edges_of(sev).single) or sev.has_tables()
    kinked = kinked or any(other.is_wrapper() or other.has_tables() for other in others)
    ladder = _KINKED if kinked else _SMOOTH
    if finer or len(cells.each) > 1 or (kinked and not shape_of(like)):
        ladder = ladder[1:]
    if all(cell.sev.declares_atoms() and not _has_curves(cell.sev) for cell in cells.each):
        ladder = [*_SLOW[:2], *(rung for rung in ladder if rung not in _SLOW[:2])]  # exact first
    return ladder if method == "auto" else [rung for rung in ladder if rung.name == method]


def _has_curves(sev: SeverityKernel) -> bool:
    return any(some(edge.mass != edge.jump) for edge in edges_of(sev).each)


_QUANTILE = Question(
    lambda method: method.quantile,
    "quantile",
    lambda _, value: GOAL * value,
    lambda _, value: TOLERANCE * value,
)


def _ordinary(x: Array) -> Array:
    """Whether a loss leaves room in a float for the methods to work around it."""
    return (x > TINY) & (x < _LARGEST)


def quantile(cells: Cells, alpha: Array, method: str = "auto") -> Outcome:
    def solve(cells: Cells, alpha: Array, q0: Array) -> Outcome:
        problem = for_quantile(cells, alpha, q0)
        outcome = climb(_QUANTILE, _ladder(cells, alpha, method), problem)
        if len(cells.each) > 1 and method == "auto" and not (shape_of(alpha) or outcome.problems):
            cells.last_solved = problem.at(outcome.value)[1:]
        return outcome.failing(outcome.value == np.inf, OUT_OF_RANGE)

    q0 = cells.largest_loss(alpha, ROUGHLY)
    needed = _ordinary(q0)
    if method == "auto" and some(single := _at_most_one_loss(cells)):
        q0, needed = cells.largest_loss(alpha), needed & ~(single & (alpha > 0.01))
    if every(needed):
        return solve(cells, alpha, q0)
    # The total is zero just when its largest loss is, and equals it if there is only one.
    known = Outcome(q0, 1e3 * EPS * q0, "exact", {}).failing(q0 >= _LARGEST, OUT_OF_RANGE)
    known = known.failing((q0 > 0) & (q0 <= TINY), TOO_SMALL)
    return where_needed(needed, known, solve, cells, alpha, q0)


def _at_most_one_loss(cells: Cells) -> Array:
    sev, freq, _ = cells.each[0]
    panjer = freq.panjer_class()
    if cells.contagion:
        return np.False_
    exact_inverse = "severity_isf" in sev.plugin.hooks or "severity_sf" in sev.plugin.hooks
    return panjer[1] == -1 if panjer and exact_inverse and len(cells.each) == 1 else np.False_


def _most(cells: Cells) -> Array:
    """The largest possible total, which is finite if the counts and the losses are bounded."""
    most: Array = 0.0
    for sev, freq, _ in cells.each:
        panjer = freq.panjer_class()
        if not (panjer and some(panjer[1] < 0)):
            return np.inf
        most = most + choose(panjer[1] < 0, -sev.support()[1] / panjer[1], np.inf)
    return most


def _probability(size: Callable[[Array], Array]) -> Question:
    def allowed(relative: float, absolute: float) -> Goal:
        # A wild answer must not widen its own tolerance: outside [0, 1] nothing is allowed,
        # but for the aliasing that may lift a tail of 1 a little.
        return lambda _, value: choose(
            (value > -1e-9) & (value < 1 + 1e-6), relative * abs(size(value)) + absolute, -1.0
        )

    def near_goal(problem: Problem, value: Array) -> Array:
        large, small = (
            allowed(GOAL, 100 * PROBABILITY_FLOOR),
            allowed(10 * TOLERANCE, PROBABILITY_FLOOR),
        )
        return smaller(large(problem, value), small(problem, value))

    return Question(
        lambda method: method.tail,
        "probability",
        allowed(GOAL, 0.0),
        allowed(10 * TOLERANCE, 100 * PROBABILITY_FLOOR),
        allowed(GOAL, PROBABILITY_FLOOR),
        "the total may have an atom there that no lattice meets; try a loss a little to one side",
        near_goal,
        allowed(ROUGH, 0.0),
        size,
    )


_SF, _CDF = _probability(lambda tail: tail), _probability(lambda tail: 1 - tail)


def probability(cells: Cells, x: Array, above: bool, inclusive: bool = False) -> Outcome:
    """P(Z > x), which is P(Z >= x) if `inclusive`; or, if not `above`, 1 less that."""

    def solve(cells: Cells, x: Array) -> Outcome:
        level = np.float64(1 - PROBABILITY_FLOOR if above else PROBABILITY_FLOOR)
        problem = for_loss(cells, x, level)._replace(inclusive=inclusive)
        tail = climb(_SF if above else _CDF, _ladder(cells, x), problem)
        value = tail.value if above else 1 - tail.value
        return tail._replace(value=choose(value <= tail.error, 0.0, smaller(value, 1.0)))

    top = _most(cells) * (1 + ON_ATOM if inclusive else 1 - ON_ATOM)
    needed = _ordinary(x) & ~_at_most_one_loss(cells) & (x < top)
    if every(needed):
        return solve(cells, x)
    # There the total and its largest loss have the same distribution.
    logs = cells.log_none_above(x, inclusive)
    known = exact(0.0 - np.expm1(logs) if above else np.exp(logs), "exact")
    return where_needed(needed, known, solve, cells, x)


def _in_shortfall(relative: float, floor: float = 0.0) -> Goal:
    def allowed(problem: Problem, value: Array) -> Array:
        # mean - value is E[min(Z, x)], so a wild answer shows, and is allowed no error.
        limited, slack = problem.mean - value, 1e-6 * problem.x
        sane = (limited > -slack) & (limited < problem.x + slack)
        size = abs(value) + larger(1 - problem.alpha, floor) * problem.x
        return choose(sane, relative * size, -1.0)

    return allowed


_SHORTFALL = Question(
    lambda method: method.stop_loss,
    "shortfall",
    _in_shortfall(SHORTFALL_GOAL),
    _in_shortfall(TOLERANCE),
)
_EXCESS = _SHORTFALL._replace(
    subject="mean above or below this loss",
    limit=_in_shortfall(TOLERANCE, 1e-4),
    cure="try a less extreme loss",
)


def stop_loss(cells: Cells, x: Array, alpha: Array, mean: Array) -> Outcome:
    """mean - E[min(Z, x)]; with `alpha`, to the digits that a shortfall at that level needs."""
    level = np.float64(1 - 1e-6) if alpha is None else alpha
    problem = for_loss(cells, x, level)._replace(mean=mean)
    # An error in the mean is magnified by 1 / (1 - alpha).
    return climb(_EXCESS if alpha is None else _SHORTFALL, _ladder(cells, x, finer=True), problem)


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


_SHARES = Question(
    lambda method: method.shares,
    "contributions",
    lambda problem, _: SHORTFALL_GOAL * problem.x,
    lambda problem, _: TOLERANCE * problem.x,
    table_limit=lambda _, value: ROUGH * np.sum(value),
)


def shares(cells: Cells, alpha: Array, measure: str = "quantile") -> Outcome:
    """The cells' parts of one model's quantile or shortfall, scaled to add up to it exactly.

    They are E[Z_i | Z = Q], and the mean of Z_i over the worst 1 - alpha of periods. The
    latter needs finite means.
    """
    solved = cells.last_solved
    if not solved or Problem(cells, *solved).alpha != alpha:
        cells = Cells(cells.each, (), cells.contagion)  # another thread may be using this model
        total = quantile(cells, alpha)
        solved = cells.last_solved
        if not solved and (measure == "quantile" or total.problems):
            return total._replace(value=np.full(len(cells.each), total.value))
    if measure == "quantile":
        return _at_quantile(Problem(cells, *solved))
    means = np.array([Cells([cell], ()).mean() for cell in cells.each])
    if not solved and total.value == 0:
        return Outcome(means / (1 - alpha), np.float64(0), "exact", {})
    x = Problem(cells, *solved).x if solved else total.value
    excess = stop_loss(cells, x, alpha, means.sum())
    beyond = (1 - alpha) * x + larger(excess.value, 0.0)
    if not solved or excess.problems:
        return excess._replace(value=np.full(len(means), beyond / (1 - alpha)))
    return _in_the_tail(Problem(cells, *solved), means, beyond)


def _at_quantile(problem: Problem) -> Outcome:
    parts = climb(_SHARES, _ladder(problem.cells, problem.x), problem)
    value = larger(parts.value + np.zeros(len(problem.cells.each)), 0.0)
    return parts._replace(value=value * (problem.x / value.sum()))


def _in_the_tail(problem: Problem, means: Array, beyond: Array) -> Outcome:
    """`beyond` is 1 - alpha times the shortfall. What the tail lacks of it lies on an atom at Q."""
    question = _SHARES._replace(
        asked_of=lambda method: partial(method.shares, means=means),
        goal=lambda *_: SHORTFALL_GOAL * beyond,
        limit=lambda *_: TOLERANCE * beyond,
    )
    parts = climb(question, _ladder(problem.cells, problem.x), problem)
    value = larger(parts.value + 0 * means, 0.0)
    lacking = beyond - value.sum()
    if abs(lacking) > SHORTFALL_GOAL * beyond + parts.error:
        at_quantile = _at_quantile(problem)
        value = value + lacking * at_quantile.value / problem.x
        parts = parts._replace(problems=at_quantile.problems | parts.problems)
    tail = 1 - problem.alpha
    return parts._replace(value=value * (beyond / tail / value.sum()), error=parts.error / tail)
