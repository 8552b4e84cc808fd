"""A severity as a signed sum of smooth survival curves, each of which starts at an edge.

An edge is a loss at which the severity has an atom or changes its formula, such as a limit. In the
transform, starting at the loss d is the factor exp(-s d), so d is called the edge's delay.

A range of a plain severity is that severity's whole tail from the lower end, less its whole tail
from the upper end. Both are smooth, so the constant matrices apply:

    u(s) = sum over edges of  m - exp(-s d) (m - U[g])

for an edge at the loss d, with the signed mass m, of which g(v) lies beyond d + v.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pertq.distributions.pieces.composition import ROUGHLY
from pertq.distributions.pieces.parts import Atom, Leaf, Range
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods.inversion.rules import Rule
from pertq.numerics.arrays import Array, choose, every, pick, shape_of, some

_ZERO, _ONE = np.float64(0), np.float64(1)


class Curve(NamedTuple):
    """weight P(X > start + v / factor), as a function of v."""

    leaf: Leaf
    start: Array
    weight: Array = _ONE
    factor: Array = _ONE

    def __call__(self, v: Array) -> Array:
        if some(self.factor != 1):
            v = v / self.factor
        values = self.leaf.sf_inside(v + self.start if some(self.start > 0) else v)
        return values if self.weight is _ONE else values * self.weight


class Edge(NamedTuple):
    delay: Array
    mass: Array
    jump: Array  # the part of the mass that lies on the edge itself
    curves: tuple[Curve, ...]

    def beyond(self, v: Array) -> Array:
        if len(self.curves) == 1:
            return self.curves[0](v)
        return sum((curve(v) for curve in self.curves), 0 * v)

    def take(self, rows: Array) -> "Edge":
        delay, mass, jump = (pick(part, rows) for part in self[:3])
        curves = (Curve(c.leaf.take(rows), *(pick(a, rows) for a in c[1:])) for c in self.curves)
        return Edge(delay, mass, jump, tuple(curves))


class Edges(NamedTuple):
    each: list[Edge]
    tables: list[Range]
    table_means: list[Array]  # E[L; L in the table]
    smooth: bool  # whether every curve is declared to be
    single: bool  # one curve, and no atom above 0

    def take(self, rows: Array) -> "Edges":
        tables = [Range(t.leaf, *(pick(a, rows) for a in t[1:])) for t in self.tables]
        means = [pick(mean, rows) for mean in self.table_means]
        return Edges([edge.take(rows) for edge in self.each], tables, means, *self[3:])


def edges_of(sev: SeverityKernel) -> Edges:
    if sev.is_wrapper():
        return sev.remembered("edges", lambda: _of_parts(sev))
    if sev.declares_atoms():
        return _of_parts(sev)
    low = sev.support()[0]
    return Edges([Edge(low, _ONE, _ZERO, (Curve(sev, low),))], [], [], sev.is_smooth(), True)


def _of_parts(sev: SeverityKernel) -> Edges:
    whole = sev.composition()
    each: list[Edge] = []
    for part in whole.parts:
        for edge in _of_part(part):
            if each and every(each[-1].delay == edge.delay):
                last = each.pop()
                sums = (last.mass + edge.mass, last.jump + edge.jump, last.curves + edge.curves)
                edge = Edge(edge.delay, *sums)
            each.append(edge)
    smooth = all(part.leaf.is_smooth() or part.leaf.table() for part in whole.ranges)
    single = len(each) == 1 and not whole.tables and len(each[0].curves) == 1
    single = single and not some(each[0].jump * each[0].delay > 0)
    means = [table.moments(table.high, _ONE, 1, ROUGHLY)[0] for table in whole.tables]
    return Edges(each, whole.tables, means, smooth, single)


def _of_part(part: Atom | Range) -> Iterator[Edge]:
    if isinstance(part, Atom):
        yield Edge(part.low, part.mass, part.mass, ())
    elif not part.leaf.table():
        leaf, start, mass = part.leaf, part.start, part.weight * part.from_lower
        jump = mass - part.weight * leaf.sf(start) if leaf.declares_atoms() else _ZERO
        yield Edge(part.low, mass, jump, (Curve(leaf, start, part.weight, part.factor),))
        if some(ends := part.beyond > 0):
            weight = choose(ends, -part.weight, 0.0)
            curve = Curve(leaf, choose(ends, part.upper, start), weight, part.factor)
            yield Edge(choose(ends, part.high, 0.0), weight * part.beyond, _ZERO, (curve,))


def outer(s: Array, values: Array) -> Array:
    """Terms by batch, laid out in memory as `transform` leaves them."""
    return np.multiply.outer(values, s).T if shape_of(values) else values * s


def transform(values: Array, rule: Rule) -> Array:
    """U[g], from g at the nodes."""
    return values.T.dot(rule.transform).view(complex).T


def quadrature_errors(edge: Edge, values: Array, rule: Rule) -> Array:
    """The four errors of U[g] that `Rule.influence` lists."""
    errors = rule.influence.dot(abs(rule.residuals.dot(values)))
    errors[0] += rule.nodes[-1] * abs(edge.mass - edge.jump - values[-1])  # below the last node
    return errors
