"""Laplace inversion by Euler summation (Abate and Whitt), on constant matrices.

The total is shifted so that its bulk lies near the start of a window and x at the end. That is
where the sum converges fastest, and it keeps the number of terms the same at any frequency.
"""

from typing import NamedTuple

import numpy as np

from pertq.methods.cells import Cell
from pertq.methods.inversion import ripple
from pertq.methods.inversion.rules import DAMPING, MIDDLE, TAYLOR_ORDER, Design, Rule, rule_for
from pertq.methods.problem import Answer, Goal, Problem
from pertq.methods.transforms import expm1, log_pgf_slope, shifted
from pertq.numerics.arrays import EPS, TINY, Array, choose, every, larger, shape_of, smaller, some

_PASSES = 6
_CACHE_NODES = 200_000  # values of S in one piece of work, so that its arrays stay in cache
_ALIASING = float(np.exp(-DAMPING))
_AMPLIFICATION = float(np.exp(DAMPING / 2))


class _Window(NamedTuple):
    width: Array
    shift: Array  # in widths


class _Sums(NamedTuple):
    exponent: Array  # s c + l(u(s)), terms along the first axis
    errors: Array  # of the quadrature, for all losses of a period: see `Rule.influence`
    noise: Array  # the rounding in l, where it comes from a bare MGF
    parts: list[tuple[Cell, Array, Array, Array, Array]]  # S, low, u of L - low, and u of L


def _window(problem: Problem) -> _Window:
    # x less two widths is aliased onto x, so it must lie below the floor with room for a step.
    x = problem.x
    width = larger(
        smaller(x - problem.centre + 2 * problem.spread, x), 0.62 * (x - problem.floor())
    )
    return _Window(width, problem.x / width - 1)


def _survival(cell: Cell, width: Array, rule: Rule) -> tuple[Array, Array]:
    """S at the nodes, and the smallest loss in widths."""
    low, width = cell.sev.support()[0], cell.spread(width)
    losses = np.multiply.outer(rule.nodes, width) if shape_of(width) else rule.nodes * width
    if some(low > 0):
        losses += low
    return cell.sev.sf_inside(losses), low / width


def _transform(survival: Array, rule: Rule) -> Array:
    return survival.T.dot(rule.transform).view(complex).T


def _outer(s: Array, values: Array) -> Array:
    """Terms by batch, laid out in memory as `_transform` leaves them."""
    return np.multiply.outer(values, s).T if shape_of(values) else values * s


def _sums(problem: Problem, window: _Window, rule: Rule) -> _Sums:
    exponent = _outer(rule.s, window.shift)
    errors = noise = np.float64(0)
    parts = []
    for cell in problem.cells.stacked(shape_of(window.width)):
        survival, low = _survival(cell, window.width, rule)
        u = excess = _transform(survival, rule)
        if some(low > 0):
            u = shifted(u, expm1(_outer(rule.s, -low)))
        parts.append((cell, survival, low, excess, u))
        exponent += cell.total(cell.freq.log_pgf(u))
        count = _count(cell)
        own = rule.influence.dot(abs(rule.residuals.dot(survival)))
        own[0] += rule.nodes[-1] * (1 - survival[-1])  # the losses below the last node
        errors = errors + cell.total(own * (count * _caution(cell)))
        noise = noise + cell.total(cell.freq.log_pgf_noise(count))
    return _Sums(exponent, errors, noise * _AMPLIFICATION, parts)


def _caution(cell: Cell) -> float:
    """The last coefficients overstate the error of a smooth S, and understate that of a kink."""
    return 0.3 if cell.sev.is_smooth() else 10.0


def _quadrature_errors(
    problem: Problem, errors: Array, tail: Array, density: Array
) -> tuple[Array, Array]:
    """The quadrature's errors as a shift of x in widths, and as a change in the tail.

    Under a steep tail, a period that reaches x has more losses than usual, and far more large ones.
    """
    small, other, near = errors
    hazard = abs(density / tail)
    crowding = larger(smaller(problem.x / problem.centre, 1 + hazard), 1.0)
    lift = smaller(np.exp(0.5 * MIDDLE * hazard), 1 / abs(tail))
    return crowding * (small + lift * other), 3 * near


def _count(cell: Cell) -> Array:
    """The mean number of losses in a year that has a large one."""
    panjer = cell.freq.panjer_class()
    if panjer:
        return panjer[0] * (1 + larger(panjer[1], 0.0))
    mean = cell.freq.mean()
    return larger(mean, cell.freq.variance() / larger(mean, TINY) + mean - 1)


def _ripple(problem: Problem, width: Array) -> Array:
    total: Array = 0.0
    for cell in problem.cells.stacked(shape_of(width)):
        total = total + cell.total(ripple.from_lower_end(cell.sev, cell.spread(problem.x)))
    return total / width


def _rounding(first: Array, shift: Array) -> Array:
    """`first` is the exponent's first term, which is real."""
    size = np.exp(first)
    return EPS * _AMPLIFICATION * (abs(1 - size) + size * (abs(first) + DAMPING * shift))


def _summary(problem: Problem, window: _Window, rule: Rule) -> list[Array]:
    """The tail's Taylor coefficients at x; doubt (2), first exponent, noise, errors (3)."""
    batch, piece = shape_of(window.width), _CACHE_NODES // len(rule.nodes)
    if batch and batch[0] > piece:
        slices = [slice(start, start + piece) for start in range(0, batch[0], piece)]
        parts = [
            _summary(problem.take(rows), _Window(window.width[rows], window.shift[rows]), rule)
            for rows in slices
        ]
        return list(np.concatenate(parts, axis=1))
    return _summarise(_sums(problem, window, rule), rule)


def _summarise(sums: _Sums, rule: Rule) -> list[Array]:
    columns = expm1(sums.exponent).T.view(float).dot(rule.summary).T
    first = sums.exponent[0].real
    return [*columns, first, sums.noise + 0 * first, *sums.errors]


def _assess(
    problem: Problem, window: _Window, summary: list[Array]
) -> tuple[list[Array], Array, Array]:
    """The tail's Taylor coefficients, and its errors in probability and in position."""
    *taylor, real, imaginary, first, noise = summary[:-3]
    moved, near = _quadrature_errors(problem, summary[-3:], taylor[0], taylor[1])
    # The modulus cannot pass through zero by chance, as the real part alone can.
    cut = 2 * (real * real + imaginary * imaginary) ** 0.5
    error = cut + near + noise + _rounding(first, window.shift) + _ALIASING * abs(taylor[0])
    return taylor, error, moved + _ripple(problem, window.width)


class FixedInversion:
    """Answers a whole batch at once, if its severities are smooth."""

    name = "inversion"
    batches = True

    def __init__(self, design: Design) -> None:
        self._design = design

    def tail(self, problem: Problem, goal: Goal) -> Answer:
        window = _window(problem)
        summary = _summary(problem, window, rule_for(self._design))
        taylor, error, moved = _assess(problem, window, summary)
        # The slope says what a shift does only if the shift is small.
        return Answer(taylor[0], choose(moved < 1e-4, error + moved * abs(taylor[1]), np.inf))

    def quantile(self, problem: Problem, goal: Goal, passes: int = _PASSES) -> Answer:
        window = _window(problem)
        summary = _summary(problem, window, rule_for(self._design))
        taylor, error, moved = _assess(problem, window, summary)
        step, slope, remainder = _solve(taylor, 1 - problem.alpha)
        value = larger(problem.x + step * window.width, problem.least)
        scale = window.width / abs(slope)
        distant = scale * remainder
        error = scale * error * (1 + 20 * abs(step)) + moved * window.width + distant
        error = choose(slope < 0, error, np.inf)
        again = (error > goal(problem, value)) & (abs(step) > 0.003) & ~(distant < 0.05 * error)
        if passes == 1 or not some(again):
            return Answer(value, error)
        if every(again):
            return self.quantile(problem.at(value), goal, passes - 1)
        rows = np.flatnonzero(again)
        value[rows], error[rows], _ = self.quantile(problem.at(value).take(rows), goal, passes - 1)
        return Answer(value, error)

    def stop_loss(self, problem: Problem, goal: Goal) -> Answer:
        """E[max(Z - x, 0)], from its own transform: going through E[min(Z, x)] loses digits."""
        rule, window = rule_for(self._design), _window(problem)
        exponent, errors, noise, _ = _sums(problem, window, rule)
        ahead = problem.mean / window.width - window.shift
        s = rule.s.reshape(-1, *[1] * len(shape_of(ahead)))
        # The constant has an exact inverse; through the sum, it takes its aliasing away with it.
        terms = (ahead + expm1(exponent) / s) / s
        value = (rule.weights @ terms).real
        rounding = _rounding(exponent[0].real, window.shift) / 10 + EPS * _AMPLIFICATION * abs(
            ahead
        )
        ripple = _ripple(problem, window.width) * (1 - problem.alpha)
        error = 2 * abs(rule.doubt @ terms) + errors[0] + errors[1] + noise + rounding + ripple
        return Answer(value * window.width, (error + _ALIASING * abs(value)) * window.width)

    def shares(self, problem: Problem, goal: Goal) -> Answer:
        """E[Z_i | Z = x] for the cells of one model."""
        rule, window = rule_for(self._design), _window(problem)
        s, sums = rule.s[:, None], _sums(problem, window, rule)
        biased = np.empty((len(rule.s), len(problem.cells.each)), complex)
        for cell, survival, low, excess, u in sums.parts:
            # E[L exp(-s L)] is the derivative of u.
            slope = excess / s - _transform(survival * rule.nodes[:, None], rule)
            if some(low > 0):
                slope = np.exp(-s * low) * slope + low * (1 - u)
            biased[:, cell.members] = log_pgf_slope(cell.freq, u) * slope
        transform = np.exp(sums.exponent)
        taylor, error, moved = _assess(problem, window, _summarise(sums, rule))
        density = -taylor[1]
        value = (rule.weights * transform @ biased).real / density * window.width
        cut = abs(rule.doubt * transform @ biased).sum() / abs(density)
        moved += error / abs(density)
        return Answer(value, (cut + moved) * window.width + abs(value.sum() - problem.x))


def _solve(taylor: list[Array], tail: Array) -> tuple[Array, Array, Array]:
    """The step, in widths, at which the polynomial equals `tail`; its slope; what is left over."""
    here, slope = taylor[0], taylor[1]
    # Tails are closer to exponential than to straight. Lost in noise, the sum can only point.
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
    square = step * step
    last = (abs(taylor[-2]) * 0.3 + abs(taylor[-1] * step)) * square ** (TAYLOR_ORDER // 2)
    curved = abs(taylor[2]) * 3 * change * change
    trusted = (abs(step) < 0.3) & (last < 0.01 * tail)
    return choose(trusted, step, far), slope, choose(trusted, last + curved, np.inf)
