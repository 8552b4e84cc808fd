"""Inversion for a total whose kinks lie close to x, as under a limit of the order of x.

Let the losses from an edge at D on have the transform exp(-s D) T, and the others 1 - u. Then

    P(1 - u + exp(-s D) T) = sum over j of  exp(-s j D) P^(j)(1 - u) T^j / j!

Term j has no kink at the multiples of D. It is inverted at x - j D, in a window of its own, and
vanishes once j D reaches x. The Panjer class has its derivatives P^(j) in closed form.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log1p, rgamma

from pertq.methods.accuracy import ON_ATOM
from pertq.methods.cells import Cell
from pertq.methods.inversion import combs
from pertq.methods.inversion.edges import (
    edges_of,
    quadrature_errors,
    transform,
)
from pertq.methods.inversion.local import Local, shared, shares_work, spacing
from pertq.methods.inversion.rules import Design, Rule, rule_for
from pertq.methods.inversion.tables import table_transform
from pertq.methods.problem import Answer, Problem
from pertq.methods.transforms import expm1, lag
from pertq.numerics.arrays import EPS, Array, choose, every, larger, pick, shape_of, smaller, some

_MOST_TERMS = 14
_FAR = 1.35  # times x: edges beyond this are ignored, since no step from x goes so far
_NO_EDGE = 1.3  # times x: the delay that stands in where no edge is that close
_PIECE = 150_000


class _Span(NamedTuple):
    """x lies above `count` times the delay, and at most one delay further."""

    x: Array
    delay: Array
    count: Array

    @property
    def start(self) -> Array:
        return self.count * self.delay

    @property
    def end(self) -> Array:
        return (self.count + 1) * self.delay


def _span(problem: Problem) -> _Span:
    x, delay = problem.x, 0 * problem.x
    for edge in edges_of(problem.cells.each[0].sev).each:
        delay = larger(delay, edge.delay * (edge.delay < _FAR * x))
    delay = choose(delay > 0, delay, _NO_EDGE * x)
    count = np.ceil(x / delay * (1 - ON_ATOM)) - 1
    end = (count + 1) * delay
    return _Span(choose(x > end * (1 - ON_ATOM), end, x), delay, count)


class _Counts(NamedTuple):
    mean: Array
    contagion: Array

    def log_pgf(self, u: Array) -> Array:
        if not some(self.contagion != 0):
            return -self.mean * u
        bend = choose(self.contagion == 0, 1e-100, self.contagion)
        return log1p(bend * self.mean * u) * (-1 / bend)

    def term(self, j: Array, u: Array, late: Array) -> Array:
        """P^(j)(1 - u) late^j / j!"""
        power = (self.mean * late) ** j
        if not some(self.contagion != 0):
            return rgamma(j + 1) * np.exp(self.log_pgf(u)) * power
        i = np.arange(_MOST_TERMS + 1)
        ratios = np.maximum(1 + np.multiply.outer(self.contagion, i), 0) / (i + 1)
        factors = np.where(np.greater.outer(j, i), ratios, 1).prod(axis=-1)
        rest = np.where(abs(1 + j * self.contagion) < 1e-12, 0.0, 1 + j * self.contagion)
        logs = rest * self.log_pgf(u)
        return factors * np.exp(logs if every(rest) else choose(rest > 0, logs, 0.0)) * power


def _counts(cell: Cell, rows: Array) -> _Counts:
    return _Counts(*(pick(part, rows) for part in cell.freq.panjer_class() or ()))


def _jump(cell: Cell, span: _Span) -> Array:
    """P(Z = x), which takes losses of 0 and of the delay alone."""
    on_end = span.x == span.end
    if not some(on_end):
        return 0 * span.x
    edges = edges_of(cell.sev)
    zero = sum(edge.jump * (edge.delay == 0) for edge in edges.each)
    late = sum(edge.jump * (abs(edge.delay / span.delay - 1) < 1e-9) for edge in edges.each)
    count = smaller(span.count + 1, _MOST_TERMS).astype(int)
    return on_end * _counts(cell, slice(None)).term(count, 1 - zero + 0 * span.x, late)


def _terms(cell: Cell, span: _Span, rows: Array, j: Array, rule: Rule) -> Array:
    """For term j of these rows: Taylor coefficients in its own width, its integral, and errors."""
    edges, counts = edges_of(cell.sev).take(rows), _counts(cell, rows)
    x, delay = span.x[rows], span.delay[rows]
    width = x - j * delay
    losses = np.multiply.outer(width, rule.nodes).T
    u: Array = 0.0
    late = np.zeros((1, len(x)))
    errors = np.zeros((4, len(x)))
    late_error = late_size = late_mass = 0 * x
    for edge in edges.each:
        early, on = edge.delay < delay * (1 - 1e-9), abs(edge.delay / delay - 1) <= 1e-9
        values = edge.beyond(losses)
        own, error = transform(values, rule), quadrature_errors(edge, values, rule)
        if some(on := on & (j > 0)):
            late = late + (edge.mass - own) * on
            late_size = late_size + on * (
                abs(edge.mass - values).max(axis=0) + EPS * abs(edge.mass)
            )
        if some(early & (edge.delay > 0)):
            own += lag(edge.delay / width, rule.s).T * (own - edge.mass)
            error[2] = np.where(edge.delay > 0.15 * width, error[3], error[2])
        u = u + (
            own if every(early) else np.where(early, own, edge.mass) if some(early) else edge.mass
        )
        errors += error * early
        late_error = late_error + on * error[3]
        late_mass = late_mass + ~early * edge.mass
    u = u + np.zeros((len(x), len(rule.s)), complex).T
    for table in edges.tables:
        u = u + np.where(table.high <= delay, table_transform(table, width, rule.s), np.nan)
    terms, first = np.empty_like(u), j == 0
    if some(later := ~first):
        terms[:, later] = _Counts(*(pick(c, later) for c in counts)).term(
            j[later], u[:, later], late[:, later]
        )
    terms[:, first] = expm1(_Counts(*(pick(c, first) for c in counts)).log_pgf(u[:, first]))
    *taylor, real, imaginary = np.ascontiguousarray(terms.T).view(float).dot(rule.summary).T

    # `size` is the term's total variation, which bounds the term and scales its errors.
    base = np.minimum(late_mass, 1.0)
    size, lower = counts.term(np.array([j, np.maximum(j - 1, 0)]), base, late_size)
    count = counts.mean * (1 + (j + 1) * np.maximum(counts.contagion, 0))
    steep = abs(taylor[0]) + abs(taylor[1]) + abs(taylor[2]) / 3
    caution = 0.3 if edges.smooth else 10.0
    shift = caution * count * (errors[0] + errors[1])
    error = 4 * shift * steep + caution * count * (
        3 * errors[2] * size + late_error * lower * ~first
    )
    error += rule.aliasing * np.where(first, np.maximum(abs(taylor[0]), abs(1 - size)), size)
    error += 4 * EPS * np.sqrt(abs(rule.weights / rule.s) ** 2 @ (terms.real**2 + terms.imag**2))
    error += rule.kink_caution * np.hypot(real, imaginary)
    mean = (u[0].real - late_mass) / rule.s[0].real * width
    part = (Cell(cell.sev, cell.freq.take(rows)), edges, mean)
    error += size * combs.from_edges([part], [(0.0, [0])], width, rule.visible * width, delay)
    # The expansion diverges near the pole of a negative binomial's generating function.
    past = (counts.contagion > 0) & (counts.contagion * counts.mean * base < -0.5)
    error = np.where(past, np.inf, error)
    area = -(rule.weights / rule.s**2 @ terms).real
    return np.array([*taylor, area * width, error, (error + shift * size) * width, width])


def _sum(problem: Problem, span: _Span, rule: Rule) -> tuple[Local, Array, Array]:
    """The tail just below x; and E[min(Z, x)] with its error."""
    flat = _Span(*np.reshape(span, (3, -1)))
    counts = np.where(flat.count < _MOST_TERMS, flat.count + 1, 0).astype(int)
    rows, j = np.nonzero(np.arange(_MOST_TERMS) < counts[:, None])
    piece, nearest = _PIECE // (len(rule.nodes) + 2 * len(rule.s)), flat.x - flat.start
    sums = np.zeros((len(rule.summary.T) + 1, len(counts)))
    for first in range(0, len(rows), piece):
        own, terms = rows[first : first + piece], j[first : first + piece]
        table = _terms(problem.cells.each[0], flat, own, terms, rule)
        table[:-4] *= (nearest[own] / table[-1]) ** np.arange(len(table) - 4)[:, None]
        (starts,) = np.nonzero((terms == 0) | (np.arange(len(own)) == 0))
        sums[:, own[starts]] += np.add.reduceat(table[:-1], starts, axis=1)
    sums[-2:, counts == 0] = np.inf
    sums = sums if shape_of(span.x) else sums[:, 0]
    jump = _jump(problem.cells.each[0], span)
    local = Local(span.x, span.x - span.start, sums[-2], 0.0, sums[:-3], span.end, jump)
    return local, sums[-3], sums[-1]


class ExpandedInversion:
    def __init__(self, design: Design, counts: range = range(_MOST_TERMS)) -> None:
        self._counts = counts
        self._design, self.name = (
            design,
            f"inversion with {design.terms} terms, expanded in the limit",
        )

    def suits(self, problem: Problem) -> Array:
        """For each row: whether the number of multiples of an edge below x is in `_counts`."""
        cells = problem.cells
        if len(cells.each) > 1 or cells.contagion or not cells.have_plain_counts():
            return False
        span, has_curves = _span(problem), any(e.curves for e in edges_of(cells.each[0].sev).each)
        return (
            has_curves
            & (span.count >= self._counts.start)
            & (span.count < self._counts.stop)
            & (span.delay != _NO_EDGE * problem.x)
        )

    def local(self, problem: Problem, sharing: bool = True) -> Local:
        span, rule = _span(problem), rule_for(self._design)
        if not (sharing and shares_work(problem)):
            return _sum(problem, span, rule)[0]
        steps = np.round(np.log(span.x - span.start) / spacing(rule))
        keys = np.where(span.x == span.end, 0.5, steps) + 1j * span.end
        return shared(lambda rows: self.local(problem.take(rows), False), keys)

    def stop_loss(self, problem: Problem) -> Answer:
        rule = rule_for(self._design)
        _, area, error = _sum(problem, _span(problem), rule)
        error = error + 3 * rule.aliasing * abs(area) + 4 * EPS * problem.mean
        return Answer(problem.mean - area, error)
