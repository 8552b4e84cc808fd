"""Verified answers: the cheapest method whose estimated error meets the goal, model by model.

Each function takes one model or a flat batch, with one level or loss a model.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods import fences
from pertq.methods.blocks import where_needed
from pertq.methods.cells import ON_ATOM, Cells
from pertq.methods.inversion import rules
from pertq.methods.inversion.adaptive import AdaptiveInversion
from pertq.methods.inversion.edges import edges_of
from pertq.methods.inversion.expanded import ExpandedInversion
from pertq.methods.inversion.fixed import FixedInversion
from pertq.methods.ladder import Question, climb
from pertq.methods.lattice.discrete import QUICK_BUDGET, Discrete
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
_ROUGH_TABLE = 0.02  # or, with a warning, within this where a table's fine steps are the cause
SHORTFALL_GOAL = 1e-6
PROBABILITY_FLOOR = 1e-12  # the absolute error that a probability aims for, if that is larger

_FAR = 1e4  # times the usual total: from here on, the bounds on a limited mean may settle it
_LARGEST = HUGE / 1e3
TOO_SMALL = "the result is too small for a float; measure losses in smaller units"

_COARSE, _FINE, _LONG, _LONGEST = map(
    FixedInversion, (rules.COARSE, rules.FINE, rules.LONG, rules.LONGEST)
)
_EXPANDED, _EXPANDED_LONG = map(ExpandedInversion, (rules.EXPANDED, rules.EXPANDED_LONG))
_SLOW: list[Solver] = [
    Discrete(),
    Discrete(budget=QUICK_BUDGET),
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


def _bound(problem: Problem) -> fences.TailBound:
    return partial(fences.compound_tail, problem.cells)


def tail_bound(cells: Cells, x: Array, upper: bool) -> Array:
    """For one model: `fences.compound_tail`, made sharp wherever one quick inversion succeeds."""
    bound = fences.compound_tail(cells, x, upper)
    if cells.have_tables() or not some(ordinary := _ordinary(x)):
        return bound
    at = choose(ordinary, x, np.max(choose(ordinary, x, 0.0)))
    problem = for_loss(cells, at, np.float64(1 - PROBABILITY_FLOOR))
    value, error, _ = _LONG.tail(problem, _SF.limit)
    settled, margin = (
        ordinary & (error <= _SF.limit(problem, value)),
        10 * _SF.limit(problem, value),
    )
    sharp = np.minimum(bound, value + margin) if upper else np.maximum(bound, value - margin)
    return choose(settled, sharp, bound)


_QUANTILE = Question(
    lambda method: method.quantile,
    "quantile",
    lambda _, value: GOAL * value,
    lambda _, value: TOLERANCE * value,
    TOLERANCE,
    lambda problem, *answer: fences.quantile(_bound(problem), problem.alpha, *answer),
)


def _ordinary(x: Array) -> Array:
    """Whether a loss leaves room in a float for the methods to work around it."""
    return (x > TINY) & (x < _LARGEST)


def quantile(cells: Cells, alpha: Array, method: str = "auto", finer: float = 1.0) -> Outcome:
    """With `finer`, the limit is that part of the usual one."""

    def solve(cells: Cells, alpha: Array, q0: Array) -> Outcome:
        problem = for_quantile(cells, alpha, q0)
        question = _QUANTILE
        if finer < 1:
            question = question._replace(
                goal=lambda _, value: min(GOAL, finer * TOLERANCE) * value,
                limit=lambda _, value: finer * TOLERANCE * value,
            )
        outcome = climb(question, _ladder(cells, alpha, method), problem)
        if len(cells.each) > 1 and method == "auto" and finer == 1 and not shape_of(alpha):
            cells.last_solved = (outcome, *problem.at(outcome.value)[1:])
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
        10 * TOLERANCE,
        lambda problem, *answer: fences.tail(_bound(problem), problem.x, *answer),
        allowed(GOAL, PROBABILITY_FLOOR),
        lambda _: "; the total may have an atom there, so try a loss a little to one side",
        near_goal,
        allowed(_ROUGH_TABLE, 0.0),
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

    top = cells.most() * (1 + ON_ATOM if inclusive else 1 - ON_ATOM)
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


def _limited_mean_holds(problem: Problem, value: Array, error: Array) -> Array:
    least, most = fences.limited_mean_range(problem.cells, problem.x)
    return fences.within(problem.mean - value, error, least, most, 8 * EPS * problem.mean)


_SHORTFALL = Question(
    lambda method: method.stop_loss,
    "shortfall",
    _in_shortfall(SHORTFALL_GOAL),
    _in_shortfall(TOLERANCE),
    TOLERANCE,
    _limited_mean_holds,
)
_EXCESS = _SHORTFALL._replace(
    subject="mean above this loss", limit=_in_shortfall(TOLERANCE, 1e-4), cure=lambda _: ""
)
# With the level 1, no part of the tolerance grows with x.
_LIMITED = _EXCESS._replace(
    subject="limited mean",
    goal=lambda problem, value: _SHORTFALL.goal(problem._replace(alpha=1.0), value),
    limit=lambda problem, value: _SHORTFALL.limit(problem._replace(alpha=1.0), value),
    shown=np.abs,
)


def stop_loss(cells: Cells, x: Array, alpha: Array, mean: Array) -> Outcome:
    """mean - E[min(Z, x)]; with `alpha`, to the digits that a shortfall at that level needs."""
    if alpha is None:
        return _less_limited_mean(_EXCESS, cells, x, mean)
    problem = for_loss(cells, x, alpha)._replace(mean=mean)
    # An error in the mean is magnified by 1 / (1 - alpha).
    return climb(_SHORTFALL, _ladder(cells, x, finer=True), problem)


def limited_mean(cells: Cells, x: Array) -> Outcome:
    found = _less_limited_mean(_LIMITED, cells, x, np.float64(0))
    most = fences.limited_mean_range(cells, x)[1]  # which aliasing would carry it just past
    return found._replace(value=smaller(0.0 - found.value, most))


def _less_limited_mean(question: Question, cells: Cells, x: Array, mean: Array) -> Outcome:
    """Far above or below all usual totals a method has few digits, but there the bounds meet."""

    def solve(problem: Problem) -> Outcome:
        return climb(question, _ladder(problem.cells, problem.x, finer=True), problem)

    problem = for_loss(cells, x, np.float64(1 - 1e-6))._replace(mean=mean)
    far, short = x > _FAR * problem.centre, x < problem.at(HUGE).floor()
    if not some(far | short):
        return solve(problem)
    least, most = (choose(short, x, bound) for bound in fences.limited_mean_range(cells, x))
    error = abs(most - least) + 1e3 * EPS * most
    known = Outcome(mean - most, error + 4 * EPS * mean, "exact", {})
    return where_needed(~((far | short) & (error <= 0.01 * GOAL * most)), known, solve, problem)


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
    TOLERANCE,
    lambda problem, value, error: fences.adding_up(value, error, problem.x, TOLERANCE),
    table_limit=lambda _, value: _ROUGH_TABLE * np.sum(value),
)


def shares(cells: Cells, alpha: Array, measure: str = "quantile") -> Outcome:
    """The cells' parts of one model's quantile or shortfall, scaled to add up to it exactly.

    They are E[Z_i | Z = Q], and the mean of Z_i over the worst 1 - alpha of periods. The
    latter needs finite means.
    """
    solved = cells.last_solved
    if not solved or Problem(cells, *solved[1:]).alpha != alpha:
        cells = Cells(cells.each, (), cells.contagion)  # another thread may be using this model
        found = quantile(cells, alpha)
        solved = cells.last_solved or (found,)
    total: Outcome = solved[0]
    problem = Problem(cells, *solved[1:]) if solved[1:] else None
    if np.isnan(total.value) or (measure == "quantile" and not problem):
        return total._replace(value=np.full(len(cells.each), total.value))
    if problem and measure == "quantile":
        return _at_quantile(problem).after(total)
    means = np.array([Cells([cell], ()).mean() for cell in cells.each])
    if total.value == 0:
        return Outcome(means / (1 - alpha), np.float64(0), "exact", {})
    excess = stop_loss(cells, total.value, alpha, means.sum()).after(total)
    beyond = (1 - alpha) * total.value + larger(excess.value, 0.0)
    if not problem or np.isnan(beyond):
        return excess._replace(value=np.full(len(means), beyond / (1 - alpha)))
    return _in_the_tail(problem, means, beyond).after(excess, 1 / (1 - alpha))


def _at_quantile(problem: Problem) -> Outcome:
    parts = climb(_SHARES, _ladder(problem.cells, problem.x), problem)
    value = larger(parts.value + np.zeros(len(problem.cells.each)), 0.0)
    return parts._replace(value=value * (problem.x / value.sum()))


def _in_the_tail(problem: Problem, means: Array, beyond: Array) -> Outcome:
    """`beyond` is 1 - alpha times the shortfall. What the tail lacks of it lies on an atom at Q."""
    tail = 1 - problem.alpha

    def fence(problem: Problem, value: Array, error: Array) -> Array:
        if fences.adding_up(value, error, beyond, TOLERANCE):
            return np.True_
        past, doubt = problem.x * np.array(probability(problem.cells, problem.x, True)[:2])
        return fences.adding_up(value, error + doubt, beyond - tail * problem.x + past, TOLERANCE)

    question = _SHARES._replace(
        asked_of=lambda method: partial(method.shares, means=means),
        goal=lambda *_: SHORTFALL_GOAL * beyond,
        limit=lambda *_: TOLERANCE * beyond,
        fence=fence,
    )
    parts = climb(question, _ladder(problem.cells, problem.x), problem)
    value = larger(parts.value + 0 * means, 0.0)
    lacking = beyond - value.sum()
    if abs(lacking) > SHORTFALL_GOAL * beyond + parts.error:
        at_quantile = _at_quantile(problem)
        value = value + lacking * at_quantile.value / problem.x
        parts = parts.after(at_quantile, abs(lacking) / problem.x)
    return parts._replace(value=value * (beyond / tail / value.sum()), error=parts.error / tail)
