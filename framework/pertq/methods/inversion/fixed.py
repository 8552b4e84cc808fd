"""Laplace inversion by Euler summation (Abate and Whitt), on constant matrices.

The total is shifted so that its bulk lies near the start of a window and x at the end. The sum
converges fastest there, and needs the same number of terms for any mean count. A "width" is the
window's. docs/inversion.md derives the method and each part of its error.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from pertq.methods.cells import Cell
from pertq.methods.inversion import combs
from pertq.methods.inversion.edges import (
    Edges,
    edges_of,
    outer,
    quadrature_errors,
    transform,
)
from pertq.methods.inversion.local import Local, shared, shares_work, spacing
from pertq.methods.inversion.rules import MIDDLE, Design, Rule, rule_for
from pertq.methods.inversion.tables import table_transform
from pertq.methods.problem import Answer, Problem
from pertq.methods.transforms import expm1, lag
from pertq.numerics.arrays import EPS, TINY, Array, choose, larger, shape_of, smaller, some

_CACHE_NODES = 135_000  # values of S or u in one piece of work, so that its arrays stay in cache


class _Window(NamedTuple):
    width: Array
    shift: Array  # in widths


class _Sums(NamedTuple):
    cells: Sequence[Cell]
    u: list[Array]
    exponent: Array  # s c + l(u(s)), terms along the first axis
    errors: Array  # of the quadrature, for all losses of a year: see `Rule.influence`
    noise: Array  # the rounding error in l, for a count that is known only by its MGF
    caution: Array  # truncation error = this × |the sum - the same sum stopped earlier|
    hidden: Array  # a bound on the probability in combs that are too fine for the sum
    comb_shift: Array  # how far a comb of nearly equal losses may move x, in widths


def _window(problem: Problem) -> _Window:
    # Mass at x - 2 widths is aliased onto x, so that point must stay below the floor after a step.
    x = problem.x
    width = larger(
        smaller(x - problem.centre + 2 * problem.spread, x), 0.62 * (x - problem.floor())
    )
    return _Window(width, problem.x / width - 1)


def _losses(width: Array, rule: Rule) -> Array:
    return np.multiply.outer(width, rule.nodes).T if shape_of(width) else rule.nodes * width


def _transform(edges: Edges, width: Array, losses: Array, rule: Rule) -> tuple[Array, Array]:
    """u(s) of one loss, and the errors of its quadrature."""
    u = errors = None
    if not edges.each:
        u, errors = outer(rule.s, 0 * width), np.zeros((4, *shape_of(width)))
    for edge in edges.each:
        values = edge.beyond(losses)
        own, error = transform(values, rule), quadrature_errors(edge, values, rule)
        if some(edge.delay > 0):
            delay = edge.delay / width
            moved = lag(delay, rule.s).T
            moved *= own - edge.mass
            own += moved
            if not edges.single:  # a small excess over a late edge is no small loss
                error[1] += error[0] * (delay > 0.02)
                error[2] = choose(delay > MIDDLE / 2, error[3], error[2])
        u, errors = (own, error) if u is None else (u + own, errors + error)
    for table in edges.tables:
        u = u + table_transform(table, width, rule.s).reshape(shape_of(u))
    return u, errors


def _size_biased(edges: Edges, width: Array, rule: Rule) -> Array:
    """E[L exp(-s L)], which is the derivative of u, for the members of a stacked cell."""
    s, losses = rule.s[:, None], _losses(width, rule)
    slope = sum(table_transform(table, width, rule.s, biased=True) for table in edges.tables)
    for edge in edges.each:
        values, delay = edge.beyond(losses), edge.delay / width
        own = transform(values, rule)
        excess = own / s - transform(values * rule.nodes[:, None], rule)
        late = some(delay > 0)
        slope = slope + (
            np.exp(-s * delay) * (excess + delay * (edge.mass - own)) if late else excess
        )
    return slope


def _sums(problem: Problem, window: _Window, rule: Rule, losses: Array = None) -> _Sums:
    cells = problem.cells.stacked(shape_of(window.width))
    errors = noise = comb = np.float64(0)
    caution: Array = 2.0
    transforms, all_edges, means = [], [], []
    for cell in cells:
        edges, width = edges_of(cell.sev), cell.spread(window.width)
        u, own = _transform(edges, width, _losses(width, rule) if losses is None else losses, rule)
        means.append(u[0].real / rule.s[0].real * width)
        count = _count(cell, cell.spread(problem.x) / means[-1])
        transforms.append(u)
        all_edges.append(edges)
        # The last coefficients overstate the error of a smooth S, and understate that of a kink.
        errors = errors + cell.total(own[:3] * (count * (0.3 if edges.smooth else 10.0)))
        noise = noise + cell.total(cell.freq.log_pgf_noise(count))
        if edges.single and some((low := edges.each[0].delay) > 0):
            own = combs.from_lower_end(cell.sev, cell.spread(problem.x))
            if some(seen := (own > 1e-9 * width) & (low > rule.visible * width)):
                caution = larger(caution, choose(cell.total(seen) > 0, rule.kink_caution, 2.0))
            comb = comb + cell.total(own * ~seen)
        elif not edges.single:
            late = sum(cell.total(edge.delay > 0.05 * width) for edge in edges.each) > 0
            caution = larger(caution, choose(late, rule.kink_caution, 4.0))
    exponent = outer(rule.s, window.shift)
    exponent += problem.cells.log_pgf(cells, transforms)
    if problem.cells.contagion:
        errors = errors * (1 + problem.cells.most_contagion())
        noise = noise + 4 * EPS * abs(exponent[0])
    hidden = np.float64(0)
    if not all(edges.single for edges in all_edges):
        parts = list(zip(cells, all_edges, means, strict=True))
        groups = problem.cells.groups(cells)
        hidden = combs.from_edges(parts, groups, problem.x, rule.visible * window.width)
    if not problem.cells.have_plain_counts():
        seen, groups = int(np.argmax(abs(rule.truncation_weights))), problem.cells.groups(cells)
        hidden += combs.from_counts(cells, groups, transforms, rule.s, seen, 1 + window.shift)
    noise = noise * rule.amplification
    return _Sums(cells, transforms, exponent, errors, noise, caution, hidden, comb / window.width)


def _count(cell: Cell, most: Array) -> Array:
    """The mean number of losses in a year that has a large one, or at least reaches x.

    `most` is how many usual losses it takes to reach x.
    """
    panjer = cell.freq.panjer_class()
    if panjer:
        return panjer[0] * (1 + larger(panjer[1], 0.0))
    mean, variance = cell.freq.usual(), cell.freq.variance()
    return larger(mean, smaller(variance / larger(mean, TINY) + mean + 3 * variance**0.5, most))


def _rounding(first: Array, shift: Array, rule: Rule) -> Array:
    """`first` is the exponent's first term, which is real."""
    size, damping = np.exp(first), 2 * rule.s[0].real
    return EPS * rule.amplification * (abs(1 - size) + size * (abs(first) + damping * shift))


def _summary(_: Problem, sums: _Sums, window: _Window, rule: Rule) -> list[Array]:
    """Taylor coefficients at x; their error; the comb's shift; three quadrature errors."""
    *taylor, real, imaginary = expm1(sums.exponent).T.view(float).dot(rule.summary).T
    # The modulus cannot pass through zero by chance, as the real part alone can.
    cut = sums.caution * (real * real + imaginary * imaginary) ** 0.5
    rounding = sums.noise + _rounding(sums.exponent[0].real, window.shift, rule)
    error = cut + rounding + sums.hidden + rule.aliasing * abs(taylor[0])
    return [*taylor, error, sums.comb_shift, *sums.errors]


def _assess(problem: Problem, window: _Window, summary: Array) -> Local:
    taylor, (error, comb, small, other, near) = summary[:-5], summary[-5:]
    # A quadrature error in losses near x is one in the tail; in smaller losses, one in x.
    return Local(problem.x, window.width, error + 3 * near, small + other + comb, taylor)


def _stop_loss(problem: Problem, sums: _Sums, window: _Window, rule: Rule) -> list[Array]:
    """E[max(Z - x, 0)], from its own transform: going through E[min(Z, x)] loses digits."""
    ahead = problem.mean / window.width - window.shift
    s, weights, truncation = rule.s, rule.weights, rule.truncation_weights
    rows = np.array([weights / s, weights / s**2, truncation / s**2])
    tail, area, cut = rows @ expm1(sums.exponent)
    # Invert the constant numerically, so that its aliasing cancels.
    value = (area + ahead * (weights / s).sum()).real
    rounding = _rounding(sums.exponent[0].real, window.shift, rule) / 10
    rounding += EPS * rule.amplification * abs(ahead) + sums.noise
    in_combs = sums.comb_shift * abs(tail.real) + sums.hidden * rule.visible
    error = (
        sums.caution * abs(cut + ahead * (truncation / s).sum()) + sums.errors[0] + sums.errors[1]
    )
    error += rounding + in_combs + 3 * rule.aliasing * abs(value)
    return [value * window.width, error * window.width]


def _in_pieces(
    summarise: Callable[[Problem, _Sums, _Window, Rule], list[Array]],
    problem: Problem,
    window: _Window,
    rule: Rule,
) -> Array:
    piece = max(_CACHE_NODES // (len(rule.nodes) + 2 * len(rule.s)), 256)
    if np.size(window.width) <= piece:
        return summarise(problem, _sums(problem, window, rule), window, rule)
    losses, parts = _losses(window.width, rule), []
    for start in range(0, len(window.width), piece):
        rows = slice(start, start + piece)
        part, own = problem.take(rows), _Window(window.width[rows], window.shift[rows])
        parts.append(summarise(part, _sums(part, own, rule, losses[:, rows]), own, rule))
    return np.concatenate(parts, axis=1)


class FixedInversion:
    """Answers a whole batch at once, if its severities are piecewise smooth."""

    def __init__(self, design: Design, below: float = np.inf) -> None:
        """It is used only at levels under `below`."""
        self._below = below
        self._design, self.name = design, f"inversion with {design.terms} terms"

    def suits(self, problem: Problem) -> Array:
        return problem.alpha < self._below

    def local(self, problem: Problem, sharing: bool = True) -> Local:
        window, rule = _window(problem), rule_for(self._design)
        if sharing and shares_work(problem):
            scale = np.floor(np.log2(window.width))
            keys = np.round(problem.x / (spacing(rule) * 2**scale)) + 1j * scale
            return shared(lambda rows: self.local(problem.take(rows), False), keys)
        return _assess(problem, window, _in_pieces(_summary, problem, window, rule))

    def stop_loss(self, problem: Problem) -> Answer:
        return Answer(*_in_pieces(_stop_loss, problem, _window(problem), rule_for(self._design)))

    def shares(self, problem: Problem, means: Array = None) -> Answer:
        """E[Z_i | Z = x] for the cells of one model or, given their means, E[Z_i; Z > x]."""
        rule, window = rule_for(self._design), _window(problem)
        sums = _sums(problem, window, rule)
        biased = np.empty((len(rule.s), len(problem.cells.each)), complex)
        slopes = problem.cells.log_pgf_slopes(sums.cells, sums.u)
        for cell, slope in zip(sums.cells, slopes, strict=True):
            own = _size_biased(edges_of(cell.sev), cell.spread(window.width), rule)
            biased[:, cell.members] = slope * own
        biased *= np.exp(sums.exponent)[:, None] * window.width
        local = _assess(problem, window, _summary(problem, sums, window, rule))
        density = abs(local.taylor[1])
        tail_error = local.error + local.moved * density
        if means is not None:
            terms = (means - biased) / rule.s[:, None]
            error = (
                sums.caution * abs(rule.truncation_weights @ terms).sum() + tail_error * problem.x
            )
            error += sums.errors[:2].sum() * window.width + EPS * rule.amplification * means.sum()
            return Answer((rule.weights @ terms).real, error)
        value = (rule.weights @ biased).real / density
        error = (abs(rule.truncation_weights @ biased).sum() + tail_error * window.width) / density
        return Answer(value, error + abs(value.sum() - problem.x))
