"""A severity as a list of parts, and every hook of a wrapper derived from that list."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, reduce
from itertools import pairwise
from operator import add
from typing import Any

import numpy as np

from pertq.distributions.distribution import kernel_of
from pertq.distributions.pieces.parts import Atom, Part, Range
from pertq.distributions.plugin import Hooks
from pertq.formulas import Piece, once, or_fallback
from pertq.numerics.arrays import TINY, Array, choose, every, larger, smaller, some

EXACTLY, ROUGHLY = 1e3, 1e8  # by how much moments may cancel before they are integrated instead


def _total(values: Iterable[Array]) -> Array:
    return reduce(add, values)


class Composition:
    """Nested wrappers become one flat list, so that only plain severities are ever evaluated."""

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = parts
        self.ranges = [part for part in parts if isinstance(part, Range)]
        self.tables = [part for part in self.ranges if part.leaf.table()]
        self.has_atoms = any(isinstance(p, Atom) or p.leaf.declares_atoms() for p in parts)

    @classmethod
    def of(cls, pieces: Sequence[Piece]) -> "Composition":
        parts: list[Part] = []
        for piece in pieces:
            lower, upper = np.float64(0) + piece.lower, np.float64(0) + piece.upper
            inner = kernel_of(piece.sev).composition().parts
            kept = [part.within(lower, upper, piece.closed) for part in inner]
            mass, weight = _total(part.mass for part in kept), np.float64(1)
            if piece.chance is not None:
                weight = choose(mass > 0, piece.chance / mass, 0.0)
            if isinstance(piece.factor, int | float) and piece.factor == 0:
                kept = [Atom(choose(mass > 0, np.float64(0) + piece.shift, 0.0), weight * mass)]
            else:
                kept = [part.moved(weight, piece.factor, piece.shift) for part in kept]
            parts += [part for part in kept if some(part.mass > 0)]
        for i, (part, after) in enumerate(pairwise(parts)):
            if isinstance(part, Range):  # (attachment + limit) - attachment may miss the limit
                near = abs(part.high - after.low) <= 1e-15 * (abs(part.shift) + after.low)
                parts[i] = part._replace(high=choose(near, after.low, part.high))
        return cls(parts)

    def sf(self, x: Array) -> Array:
        return smaller(_total(part.sf(x) for part in self.parts), 1.0)

    def cdf(self, x: Array) -> Array:
        return _total(part.cdf(x) for part in self.parts)

    def pdf(self, x: Array) -> Array:
        return _total([0 * x, *(part.pdf(x) for part in self.ranges)])

    def pdf_derivatives(self, x: Array, order: int) -> list[Array]:
        weights = [x * part.pdf(x) for part in self.ranges]
        total, ratios = larger(sum(weights), TINY), [0 * x] * order
        for weight, part in zip(weights, self.ranges, strict=True):
            if some(weight > 0):
                own = part.pdf_derivatives(x, order)
                ratios = [a + weight / total * b for a, b in zip(ratios, own, strict=True)]
        return ratios

    @cached_property
    def _in_order(self) -> Array:
        """Whether no part overlaps an earlier one."""
        top, apart = np.float64(0), np.True_
        for part in self.parts:
            live = part.mass > 0
            apart = apart & (~live | (part.low >= top))
            top = choose(live, part.high, top)
        return apart

    def _through_parts(self, q: Array) -> Array:
        loss: Array = self.support()[0]
        found: Array = np.False_
        for part in reversed(self.parts):
            here = ~found & (q < part.mass * (1 - 1e-15))
            if some(here):
                loss = choose(here, part.isf(larger(q, 0.0)), loss)
            found, q = found | here, q - part.mass
            if every(found):
                break
        return loss + 0 * q

    def isf(self, q: Array) -> Array:
        good = self._in_order
        for part in self.ranges:  # a sliver of the body would round most of q away
            good = good & (part.kept > 1e-4 * part.beyond)
        return or_fallback(self._through_parts(q), good) if some(good) else NotImplemented

    def isf_at_least(self, q: Array) -> Array:
        """Quick, and exact unless parts overlap. Then it is 0 if no part alone outweighs `q`."""
        if every(self._in_order):
            return self._through_parts(q)
        return reduce(larger, (choose(q < p.mass, p.isf(q), 0.0) for p in self.parts))

    def support(self) -> tuple[Array, Array]:
        lows = (choose(part.mass > 0, part.low, np.inf) for part in self.parts)
        highs = (choose(part.mass > 0, part.high, 0.0) for part in self.parts)
        return reduce(smaller, lows), reduce(larger, highs)

    def partial_moments(
        self, cut: Array, unit: Array, order: int, digits: float = EXACTLY
    ) -> list[Array]:
        """E[(L / unit)^k; L <= cut] for k = 1 ... order."""
        each = [part.moments(cut, unit, order, digits) for part in self.parts]
        return [_total(column) for column in zip(*each, strict=True)]

    def censored_moments(self, x: Array, order: int) -> list[Array]:
        below = self.cdf(x)
        return [choose(below > 0, m / below, 0.0) for m in self.partial_moments(x, x, order)]

    def mean(self) -> Array:
        return self.partial_moments(np.float64(np.inf), np.float64(1), 1)[0]

    def listed(self) -> tuple[Array, Array]:
        """For one model: every atom, rising, and its probability."""
        pairs = [part.listed() for part in self.parts]
        values, masses = map(np.concatenate, zip(*pairs, strict=True))
        values, masses = values[masses > 0], masses[masses > 0]
        if np.all(values[1:] > values[:-1]):
            return values, masses
        values, rows = np.unique(values, return_inverse=True)
        return values, np.bincount(rows, masses)

    def atoms(self) -> list[tuple[Array, Array]]:
        if not any(np.ndim(part.mass + part.low) for part in self.parts) and not any(
            part.leaf.shape for part in self.ranges
        ):
            return list(zip(*self.listed(), strict=True))
        merged: list[tuple[Array, Array]] = []
        for part in self.parts:
            earlier = len(merged)
            for x, fresh in [part] if isinstance(part, Atom) else part.atoms():
                for i, (known, total) in enumerate(merged[:earlier]):
                    merged[i], fresh = (known, total + fresh * (known == x)), fresh * (known != x)
                merged.append((x, fresh))
        return merged

    def breakpoints(self) -> list[Array]:
        points = [end for part in self.ranges for end in (part.low, part.high)]
        for part in self.ranges:
            points += [part.shift + part.factor * x for x in part.leaf.breakpoints()]
        return points

    def edges(self) -> list[Array]:
        """Every point at which S is not smooth, but for the values of tables."""
        edges = [part.low for part in self.parts if isinstance(part, Atom)]
        for part in self.ranges:
            edges += [part.low, part.high]
            edges += [part.shift + part.factor * x for x in part.leaf.edges()[:-1]]
        return edges


_DERIVED = "cdf pdf sf isf pdf_derivatives censored_moments mean support atoms breakpoints"


def with_derived_hooks(hooks: Hooks) -> Hooks:
    """A wrapper's own hooks, and all that follow from its pieces."""
    if "severity_pieces" not in hooks:
        return hooks
    return with_composition(hooks, lambda p: Composition.of(hooks["severity_pieces"](p)))


def with_composition(hooks: Hooks, compose: Callable[[Any], Composition]) -> Hooks:
    composition = once(compose)

    def derived(name: str) -> Callable[..., Any]:
        method = getattr(Composition, name)
        return lambda *arguments: method(composition(arguments[-1]), *arguments[:-1])

    return {
        "composition": composition,
        **{f"severity_{name}": derived(name) for name in _DERIVED.split()},
        **hooks,
    }
