"""Which method answers which question about a sum of losses, and when to stop.

The kind of severity decides the route: a list of inversions, which are cheap and are tried in turn
until one meets the aim. If none meets the limit, the lattice answers. The aim is the error sought,
and the limit the largest that passes without a warning. A book is a portfolio of several cells.

Each function takes one model with any number of levels or losses, or a flat batch with one for
each model.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pertq.distributions.pieces.composition import EXACTLY
from pertq.methods import fences, trace
from pertq.methods.accuracy import AIM, FOR_CHANCES, LIMIT, NO_CHANCE, NO_EXCESS, ON_ATOM
from pertq.methods.blocks import each_row, where_needed
from pertq.methods.cells import Cells
from pertq.methods.inversion import driver, rules
from pertq.methods.inversion.driver import Inversion
from pertq.methods.inversion.edges import edges_of
from pertq.methods.inversion.expanded import ExpandedInversion
from pertq.methods.inversion.fixed import FixedInversion
from pertq.methods.lattice import read
from pertq.methods.lattice.compound import CompoundLattice
from pertq.methods.lattice.losses import has_density
from pertq.methods.outcome import OUT_OF_RANGE, TOO_SMALL, Outcome, cure_for, exact
from pertq.methods.problem import ROUGHLY, Answer, Goal, Problem, for_loss, for_quantile
from pertq.numerics.arrays import (
    EPS,
    HUGE,
    TINY,
    Array,
    choose,
    every,
    smaller,
    some,
)
from pertq.numerics.threads import serial_blas

METHODS = ("auto", "inversion", "fft")
_AREA_AIM = 10 * AIM  # for a shortfall, a limited mean and contributions
_TINY_CHANCE = NO_CHANCE / 100  # the absolute error that a probability aims for
_ROUGH_TABLE = 0.02  # the largest error that is not refused, where a table's steps are the cause
_FAR = 1e4  # times the usual total: from here on, the bounds on a limited mean may coincide
_LARGEST = HUGE / 1e3
_FEW_POINTS = 4  # up to so many levels or losses, a book's inversions are quicker than its lattice

_COARSE, _FINE, _LONG, _LONGEST = map(
    FixedInversion, (rules.COARSE, rules.FINE, rules.LONG, rules.LONGEST)
)
_EXPANDED, _EXPANDED_LONG = map(ExpandedInversion, (rules.EXPANDED, rules.EXPANDED_LONG))
_LONG_FINE = FixedInversion(rules.LONG_FINE)
_FEW_LIMITS, _MORE_LIMITS = (ExpandedInversion(rules.EXPANDED, range(*r)) for r in ((5,), (5, 14)))
_LOW = FixedInversion(rules.LOW, below=0.5)
_EVERY_INVERSION = (_LONG, _EXPANDED, _LONGEST, _EXPANDED_LONG)

# The inversions for one cell, for a book, and for a batch of models. A lattice serves one model at
# a time, so a batch tries more inversions first.
_ROUTES: dict[str, tuple[Sequence[Inversion], Sequence[Inversion], Sequence[Inversion]]] = {
    "smooth": ((_COARSE, _FINE, _LOW), (_FINE,), (_COARSE, _FINE, _EXPANDED, _LONGEST)),
    "limited or spliced": (
        (_FEW_LIMITS, _LONG_FINE, _MORE_LIMITS, _LOW),
        (_LONG_FINE,),
        (_COARSE, *_EVERY_INVERSION),
    ),
    "bounded or tabulated": ((), (), (_COARSE, *_EVERY_INVERSION)),
    "discrete": ((), (), ()),
}


def kind_of(cells: Cells) -> str:
    """What the severities are like, as a key of the routes."""
    sevs = [cell.sev for cell in cells.stacks]
    if not any(sev.is_wrapper() or sev.declares_atoms() for sev in sevs):
        bounded = any(some(sev.support()[1] < np.inf) for sev in sevs)
        return "bounded or tabulated" if bounded else "smooth"
    parts = [part for sev in sevs for part in sev.composition().ranges]
    if not any(map(has_density, parts)):
        return "discrete"
    if any(part.leaf.table() or some(part.leaf.support()[1] < np.inf) for part in parts):
        return "bounded or tabulated"
    return "smooth" if all(edges_of(sev).single for sev in sevs) else "limited or spliced"


def _route(cells: Cells, points: int, method: str = "auto") -> Sequence[Inversion]:
    kind, book = kind_of(cells), len(cells.each) > 1
    inversions = _ROUTES[kind][2 if cells.shape else book]
    if method == "inversion":
        inversions = (_FINE, *_EVERY_INVERSION)
    elif method == "fft" or (book and not cells.shape and points > _FEW_POINTS):
        inversions = ()
    if trace.is_on():
        trace.note(f"{len(cells.each)} cell{'s' * book} with {kind} losses")
    return inversions


class _Question(NamedTuple):
    subject: str
    invert: Callable[..., Answer]  # from an inversion, a problem and a goal
    read: Callable[[CompoundLattice, Problem, read.Allowed], Outcome]
    aim: Goal
    enough: Goal  # an inversion's error up to which one cell's lattice is not tried as well
    limit: Goal
    tolerance: float  # the relative error that the limit stands for
    asked: Callable[[Array], Array] = lambda value: value  # tail <-> the probability asked for


def _inverted(
    question: _Question, inversions: Sequence[Inversion], problem: Problem, best: Answer | None
) -> Answer:
    inversion, *rest = inversions
    value, error = best or (problem.x * np.nan, problem.x + np.inf)
    if some(suited := inversion.suits(problem)):
        if trace.is_on():
            trace.note(f"{question.subject} by {inversion.name}")
        invert = partial(question.invert, inversion, goal=question.aim)
        if best is None and len(problem.cells.each) == 1:  # too small for threads
            found = _on_rows(suited, invert, problem)
        else:
            with serial_blas():
                found = _on_rows(suited, invert, problem)
        trace.note("  {:.10g} ± {:.2g}", *found)
        better = found.error < error
        value, error = choose(better, found.value, value), choose(better, found.error, error)
    if not (rest and some(again := ~(error <= question.aim(problem, value)))):
        return Answer(value, error)
    if question.subject == "quantile":  # one that missed its aim is still a better start
        problem = problem.at(choose(error < 0.05 * value, value, problem.x))
    return _on_rows(again, partial(_inverted, question, rest), problem, Answer(value, error))


def _on_rows(
    wanted: Array, solve: Callable[..., Answer], problem: Problem, *known: Answer
) -> Answer:
    """Solves the rows that are `wanted`. The others keep what is `known`, or have no answer."""
    if every(wanted):
        return solve(problem, *known)
    rows, (value, error) = (
        np.flatnonzero(wanted),
        known[0] if known else np.full((2, len(wanted)), np.inf),
    )
    own = (Answer(value[rows], error[rows]) for _ in known)
    value[rows], error[rows] = solve(problem.take(rows), *own)
    return Answer(value, error)


def _solved(question: _Question, inversions: Sequence[Inversion], problem: Problem) -> Outcome:
    if not inversions:
        return _by_lattice(question, problem, np.nan, np.inf)
    value, error = _inverted(question, inversions, problem, None)
    # A short lattice is cheap for one cell, but not for a whole curve or a book.
    alone = len(problem.cells.each) == 1 and (problem.cells.shape or np.size(value) <= _FEW_POINTS)
    needed = ~(error <= (question.enough if alone else question.limit)(problem, value))
    known = Outcome(value, error, "inversion", {})
    return where_needed(needed, known, partial(_by_lattice, question), problem, value, error)


def _by_lattice(question: _Question, problem: Problem, value: Array, error: Array) -> Outcome:
    """The lattice's answer or the inversions', whichever has the smaller error.

    If theirs is within the limit already, only short grids are tried.
    """
    if problem.cells.shape:
        return each_row(
            lambda own, _, *best: _by_lattice(question, own, *best),
            problem,
            problem.x,
            value,
            error,
        )
    allowed = partial(question.limit, problem)
    lattice = CompoundLattice(problem.cells, is_second=every(error <= allowed(value)))
    found = question.read(lattice, problem, allowed)
    if some(worse := error < found.error):
        method = np.where(worse, "inversion", "fft").astype(object)[()]
        problems = {row: why for row, why in found.problems.items() if not np.ravel(worse)[row]}
        found = Outcome(
            choose(worse, value, found.value), np.fmin(error, found.error), method, problems
        )
    return _judged(question, problem, found)


def _judged(question: _Question, problem: Problem, found: Outcome) -> Outcome:
    """Within its limit an answer stands. Past that it has a warning, or is refused."""
    size = question.limit(problem, found.value) / question.tolerance
    if kind_of(problem.cells) == "discrete" and every(found.error <= 1e-4 * AIM * size):
        return found._replace(method="exact")
    if every(found.error <= question.tolerance * size):
        return found
    rough, notes = found.error / size, {}
    if problem.cells.have_tables() and question.subject != "quantile":
        for row in np.flatnonzero((rough > question.tolerance) & (rough <= _ROUGH_TABLE)).tolist():
            notes[row] = (
                f"the {question.subject} may be off by a relative {np.ravel(rough)[row]:.1e}, "
                "because sums of a table's values lie very close to this loss"
            )
    found = found._replace(problems=notes | found.problems)
    found = found._replace(value=question.asked(found.value))
    found = found.judged(size, question.tolerance, question.subject)
    found = found._replace(value=question.asked(found.value))
    cure = "; the total may have an atom there, so try a loss a little to one side"
    cure = cure if question.subject == "probability" else cure_for(problem.alpha)
    return found._replace(
        problems=found.problems | {r: w + cure for r, w in found.failures().items()}
    )


def _ordinary(x: Array) -> Array:
    """Whether a loss leaves room in a float for the methods to work around it."""
    return (x > TINY) & (x < _LARGEST)


def _at_most_one_loss(cells: Cells) -> Array:
    sev, freq, _ = cells.each[0]
    if cells.contagion or len(cells.each) > 1 or not (panjer := freq.panjer_class()):
        return np.False_
    return (panjer[1] == -1) & (
        "severity_isf" in sev.plugin.hooks or "severity_sf" in sev.plugin.hooks
    )


def _quantile_to(tolerance: float) -> _Question:
    def aim(problem: Problem, value: Array) -> Array:
        """One model always seeks AIM, which costs it little. A batch stops at a loose tolerance."""
        return (
            tolerance if problem.cells.shape and tolerance > LIMIT else min(AIM, tolerance)
        ) * value

    enough = tolerance if tolerance > LIMIT else min(2 * AIM, tolerance)
    return _Question(
        "quantile",
        driver.quantile,
        lambda lattice, problem, allowed: read.quantile(
            lattice, problem.alpha, allowed, tolerance <= LIMIT
        ),
        aim,
        lambda _, value: enough * value,
        lambda _, value: tolerance * value,
        tolerance,
    )


_QUANTILE = _quantile_to(LIMIT)


def quantile(cells: Cells, alpha: Array, method: str = "auto", tolerance: float = LIMIT) -> Outcome:
    question = _QUANTILE if tolerance == LIMIT else _quantile_to(tolerance)
    inversions = _route(cells, np.size(alpha), method)

    def solve(cells: Cells, alpha: Array, q0: Array = None) -> Outcome:
        problem = for_quantile(cells, alpha, q0) if inversions else Problem(cells, alpha, alpha)
        found = _solved(question, inversions, problem)
        found = found._replace(method="fft") if method == "fft" else found
        return found.failing(found.value == np.inf, OUT_OF_RANGE)

    single = _at_most_one_loss(cells) if method == "auto" else np.False_
    if not (inversions or cells.shape or single) and _ordinary(
        CompoundLattice(cells).rough(np.max(alpha))
    ):
        return solve(cells, alpha)
    q0 = cells.largest_loss(alpha, ROUGHLY)
    needed = _ordinary(q0)
    if some(single):  # but the inverse of a tail has few digits at a low level
        q0, needed = cells.largest_loss(alpha), needed & ~(single & (alpha > 0.01))
    if every(needed):
        return solve(cells, alpha, q0)
    # The total is zero just when its largest loss is, and equals it if there is only one.
    trace.note("the quantile is that of the largest loss")
    known = Outcome(q0, 1e3 * EPS * q0, "exact", {}).failing(q0 >= _LARGEST, OUT_OF_RANGE)
    known = known.failing((q0 > 0) & (q0 <= TINY), TOO_SMALL)
    return where_needed(needed, known, solve, cells, alpha, q0)


def _at_loss(cells: Cells, x: Array, alpha: Array, inversions: Sequence[Inversion]) -> Problem:
    return for_loss(cells, x, alpha) if inversions else Problem(cells, x, alpha)


def _probability(above: bool) -> _Question:
    def allowed(relative: float, absolute: float) -> Goal:
        # A relative tolerance would let a huge wrong value pass, so one outside [0, 1] always
        # fails. The margins are for rounding and aliasing.
        return lambda _, tail: choose(
            (tail > -1e-9) & (tail < 1 + 1e-6), relative * abs(tail - (not above)) + absolute, -1.0
        )

    return _Question(
        "probability",
        lambda inversion, problem, goal: driver.tail(inversion, problem),
        lambda lattice, p, allowed: read.tail(lattice, p.x, p.inclusive, allowed, not above),
        allowed(AIM, 0.0),
        lambda problem, tail: (
            allowed(5 * AIM, 0.0)(problem, tail) + _TINY_CHANCE * (abs(tail) < _TINY_CHANCE)
        ),
        allowed(FOR_CHANCES * LIMIT, NO_CHANCE),
        FOR_CHANCES * LIMIT,
        lambda tail: tail if above else 1 - tail,
    )


_SF, _CDF = _probability(True), _probability(False)


def probability(cells: Cells, x: Array, above: bool, inclusive: bool = False) -> Outcome:
    """P(Z > x), which is P(Z >= x) if `inclusive`; or, if not `above`, 1 less that."""

    def solve(cells: Cells, x: Array) -> Outcome:
        level, route = (
            np.float64(1 - _TINY_CHANCE if above else _TINY_CHANCE),
            _route(cells, np.size(x)),
        )
        problem = _at_loss(cells, x, level, route)._replace(inclusive=inclusive)
        tail = _solved(_SF if above else _CDF, route, problem)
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


def tail_bound(cells: Cells, x: Array, upper: bool) -> Array:
    """For one model: `fences.compound_tail`, narrowed wherever one inversion meets its limit."""
    bound = fences.compound_tail(cells, x, upper)
    if not (_ROUTES[kind_of(cells)][0] and len(cells.each) == 1 and some(ordinary := _ordinary(x))):
        return bound
    at = choose(ordinary, x, np.max(choose(ordinary, x, 0.0)))
    problem = for_loss(cells, at, np.float64(1 - _TINY_CHANCE))
    value, error = driver.tail(_LONG_FINE, problem)
    limit = _SF.limit(problem, value)
    sharp = (
        np.minimum(bound, value + 10 * limit) if upper else np.maximum(bound, value - 10 * limit)
    )
    return choose(ordinary & (error <= limit), sharp, bound)


def _excess(
    subject: str, floor: Callable[[Problem], Array], aimed_floor: Callable[[Problem], Array]
) -> _Question:
    """mean - E[min(Z, x)], whose error is relative to itself plus `floor` times x."""

    def allowed(relative: float, floor: Callable[[Problem], Array]) -> Goal:
        def error(problem: Problem, value: Array) -> Array:
            # A limited mean outside [0, x] always fails, however small its estimated error.
            sane = abs(problem.mean - value - problem.x / 2) < (0.5 + 1e-6) * problem.x
            return choose(sane, relative * (abs(value) + floor(problem) * problem.x), -1.0)

        return error

    def by_lattice(lattice: CompoundLattice, problem: Problem, allowed: read.Allowed) -> Outcome:
        def fence(value: Array, error: Array) -> Array:
            return fences.within(value, error, *fences.limited_mean_range(problem.cells, problem.x))

        # Where an inversion has fallen short of the aim, its rounding was the cause.
        rarity = float(np.min((aimed_floor if lattice.is_second else floor)(problem))) or 1.0
        found = read.limited_mean(
            lattice, problem.x, lambda v: allowed(problem.mean - v), fence, rarity
        )
        return found._replace(value=problem.mean - found.value)

    def invert(inversion: Inversion, problem: Problem, goal: Goal) -> Answer:
        return inversion.stop_loss(problem)

    aim = allowed(_AREA_AIM, aimed_floor)
    return _Question(
        subject,
        invert,
        by_lattice,
        aim,
        allowed(5 * _AREA_AIM, lambda p: smaller(10 * aimed_floor(p), floor(p))),
        allowed(LIMIT, floor),
        LIMIT,
    )


_SHORTFALL = _excess(
    "shortfall", lambda problem: 1 - problem.alpha, lambda problem: 1 - problem.alpha
)
_EXCESS = _excess(
    "mean above this loss", lambda _: NO_EXCESS / LIMIT, lambda _: _TINY_CHANCE / _AREA_AIM
)
_LIMITED = _excess("limited mean", lambda _: 0.0, lambda _: 0.0)


def _for_areas(cells: Cells, x: Array) -> Sequence[Inversion]:
    """Without the shortest inversion, which is seldom accurate enough for a stop-loss."""
    return [inversion for inversion in _route(cells, np.size(x)) if inversion is not _COARSE]


def stop_loss(cells: Cells, x: Array, alpha: Array, mean: Array) -> Outcome:
    """mean - E[min(Z, x)]; with `alpha`, to the digits that a shortfall at that level needs."""
    if alpha is None:
        return _less_limited_mean(_EXCESS, cells, x, mean)
    route = _for_areas(cells, x)
    return _solved(_SHORTFALL, route, _at_loss(cells, x, alpha, route)._replace(mean=mean))


def limited_mean(cells: Cells, x: Array) -> Outcome:
    found = _less_limited_mean(_LIMITED, cells, x, np.float64(0))
    # Aliasing can put the answer just above its upper bound.
    most = fences.limited_mean_range(cells, x, EXACTLY)[1]
    return found._replace(value=smaller(0.0 - found.value, most)).restated()


def _less_limited_mean(question: _Question, cells: Cells, x: Array, mean: Array) -> Outcome:
    """Far above or below all usual totals the methods lose digits, so use the bounds there."""

    def solve(problem: Problem) -> Outcome:
        return _solved(
            question,
            _for_areas(problem.cells, problem.x),
            problem._replace(alpha=np.float64(1 - 1e-6)),
        )

    problem = for_loss(cells, x, np.float64(1 - 1e-6))._replace(mean=mean)
    far, short = x > _FAR * problem.centre, x < problem.at(HUGE).floor()
    if not some(far | short):
        return solve(problem)
    least, most = (
        choose(short, x, bound) for bound in fences.limited_mean_range(cells, x, EXACTLY)
    )
    error = abs(most - least) + 1e3 * EPS * most
    known = Outcome(mean - most, error + 4 * EPS * mean, "exact", {})
    return where_needed(~((far | short) & (error <= AIM * most)), known, solve, problem)


def shares(
    cells: Cells, alpha: float, found: Outcome, whole: Array, in_tail: bool, levels: int
) -> Outcome:
    """For one model, the cells' parts of `whole`: the quantile that was `found`, or its shortfall.

    They are E[Z_i | Z = Q], and the mean of Z_i over the worst 1 - alpha of years.
    """
    x = np.float64(found.value)
    for inversion in _route(cells, levels) if found.method == "inversion" else ():
        if isinstance(inversion, FixedInversion) and len(cells.each) > 1:
            with serial_blas():
                means = cells.means() if in_tail else None
                value, error = inversion.shares(for_loss(cells, x, np.float64(alpha)), means)
            value, error = (part / (1 - alpha * in_tail) for part in (value.clip(0), error))
            trace.note(f"contributions by {inversion.name}: ± {{:.2g}}", error)
            if error <= LIMIT * whole and fences.adding_up(value, error, whole, LIMIT):
                return Outcome(value * (whole / value.sum()), error, "inversion", {})
    lattice = CompoundLattice(cells)
    parts = read.shares(
        lattice, lattice.parts, len(cells.each), found, whole, alpha if in_tail else None
    )
    if parts.problems or parts.error <= LIMIT * whole:
        return parts
    question = _QUANTILE._replace(subject="contributions")
    verdict = _judged(question, Problem(cells, x, alpha), parts._replace(value=whole))
    return verdict._replace(value=parts.value + 0 * verdict.value)
