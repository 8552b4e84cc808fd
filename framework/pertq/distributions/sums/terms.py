"""From the terms of a sum to its parts. Atoms add exactly, and an atom only shifts a density."""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np

from pertq.distributions.distribution import kernel_of
from pertq.distributions.pieces.composition import Composition, with_composition
from pertq.distributions.pieces.parts import Atom, Part, Range
from pertq.distributions.plugin import Hooks, Plugin
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.distributions.sums.leaves import joined, shape_of_parts
from pertq.distributions.sums.shifted import Shifted
from pertq.distributions.sums.table import Tabulated
from pertq.errors import AccuracyError
from pertq.formulas import mean_or_inf
from pertq.numerics.arrays import EPS, Array, Floats, every, some
from pertq.support.arguments import MAX_LIST

_FEW = 8  # atoms or shifted densities that stay parts of their own
_MOST_PAIRS = 2**24  # of values, before equal sums are merged
_SAME = 8 * EPS  # sums this close are one value, as 0.1 + 0.2 and 0.3 are

_Discrete = Callable[[], Plugin]  # finds the family `discrete`


def with_hooks_of_a_sum(hooks: Hooks, discrete: _Discrete) -> Hooks:
    """A sum's own hooks, and all that follow from its terms."""
    if "severity_terms" not in hooks:
        return hooks

    def terms(p: Any) -> list[SeverityKernel]:
        return [kernel_of(term) for term in hooks["severity_terms"](p)]

    def compose(p: Any) -> Composition:
        each = [term.composition().parts for term in terms(p)]
        return Composition(reduce(lambda first, second: _added(first, second, discrete), each))

    def mean(p: Any) -> Array:
        means = np.broadcast_arrays(*(term.mean() for term in terms(p)))
        return mean_or_inf(np.sum(means, axis=0), np.max(means, axis=0) < np.inf)

    return with_composition({"severity_mean": mean, **hooks}, compose)


def _added(first: Sequence[Part], second: Sequence[Part], discrete: _Discrete) -> list[Part]:
    (atoms, densities), (other_atoms, other_densities) = _sorted_out(first), _sorted_out(second)
    parts = [part for pair in product(atoms, other_atoms) for part in _of_atoms(*pair, discrete)]
    if parts and not shape_of_parts(parts):
        values, masses = _merged(*Composition(parts).listed())
        few = len(values) <= _FEW
        parts = list(map(Atom, values, masses)) if few else [_table(values, masses, discrete)]
    for shifts, shifted in (atoms, other_densities), (other_atoms, densities):
        plain = all(isinstance(shift, Atom) for shift in shifts)
        if not shifted or (plain and len(shifts) * len(shifted) <= max(_FEW, len(shifted))):
            parts += [part.moved(a.mass, 1.0, a.low) for a, part in product(shifts, shifted)]
        else:
            parts += joined(Shifted, shifts, shifted)
    parts += joined(Tabulated, densities, other_densities)
    return [part for part in parts if some(part.mass > 0)]


def _sorted_out(parts: Sequence[Part]) -> tuple[list[Part], list[Range]]:
    """The atoms and tables, and the ranges that have nothing but a density."""
    atoms: list[Part] = []
    densities: list[Range] = []
    for part in parts:
        if isinstance(part, Atom) or part.leaf.table():
            atoms.append(part)
        else:
            own = [] if part.leaf.lacks_atoms() else [Atom(*pair) for pair in part.atoms()]
            atoms += [atom for atom in own if some(atom.mass > 0)]
            densities += part.between([atom.low for atom in own])
    return atoms, densities


def _of_atoms(first: Part, second: Part, discrete: _Discrete) -> list[Part]:
    if isinstance(first, Atom):
        return [second.moved(first.mass, 1.0, first.low)]
    if isinstance(second, Atom):
        return [first.moved(second.mass, 1.0, second.low)]
    terms = [term for part in (first, second) for term in (part.lower, part.upper, part.factor)]
    if not all(every(term == np.ravel(term)[0]) for term in terms):
        # A batch shares one table, so where its sums differ each value shifts the other table.
        short, long = sorted((first, second), key=lambda part: len(_unshifted(part)[0]))
        return [long.moved(mass, 1.0, value) for value, mass in short.atoms()]
    (values, masses), (other_values, other_masses) = _unshifted(first), _unshifted(second)
    _refuse_beyond(len(values) * len(other_values), _MOST_PAIRS)
    sums = _merged(np.add.outer(values, other_values), np.outer(masses, other_masses))
    whole = _table(*sums, discrete)
    return [whole.moved(first.weight * second.weight, 1.0, first.shift + second.shift)]


def _unshifted(part: Range) -> tuple[Floats, Floats]:
    """The values and chances of a range of a table, for the first member of its batch."""
    rows = slice(*(np.ravel(row)[0] for row in part.rows_of_table()))
    values, masses = (column[rows] for column in part.leaf.table() or ())
    return np.ravel(part.factor)[0] * values, masses


def _merged(values: Floats, masses: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(values, axis=None)
    values, masses = values.ravel()[order], masses.ravel()[order]
    firsts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _SAME * values)
    return values[firsts], np.add.reduceat(masses, firsts)


def _table(values: Floats, masses: Floats, discrete: _Discrete) -> Range:
    _refuse_beyond(len(values), MAX_LIST)
    leaf = SeverityKernel(discrete(), {"values": values, "weights": masses}, ())
    return Range.whole(leaf).moved(masses.sum(), 1.0, 0.0)


def _refuse_beyond(count: int, most: int) -> None:
    if count > most:
        raise AccuracyError(
            f"the listed values of a sum's terms make {count:,} sums, and at most {most:,} can be "
            "kept; round the values, so that fewer differ"
        )
