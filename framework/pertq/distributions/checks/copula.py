"""Checks of a copula's draws, by what must hold for every copula.

Each cell's level is uniform, and the years look the same whichever cell they start from. A wrong
conditional law breaks one or the other.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations

import numpy as np

from pertq.distributions.checks.agreement import Mismatch
from pertq.distributions.copula import FULLY_DEPENDENT, Copula
from pertq.numerics.arrays import Array

CELLS = 3  # unless a matrix says otherwise
_YEARS = 2**16
_LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])
_STANDARD_ERRORS = 5.5  # chance alone exceeds this once in 25 million comparisons
_RARE = 1e-9


class CopulaChecks:
    def __init__(self, copula: Copula) -> None:
        self._copula = copula
        self._cells = len(copula.p.corr) if hasattr(copula.p, "corr") else CELLS
        self._cells = int(min(self._cells, copula.most_cells()))

    def foundations(self) -> dict[str, Callable[[], None]]:
        return {"copula_levels": self._levels}

    def extras(self) -> dict[str, Callable[[], None]]:
        return {
            "copula_extreme": self._extreme,
            "copula_most_cells": lambda: None,
        }  # as it was used

    @cached_property
    def _draws(self) -> list[Array]:
        """The first three cells' levels, in years that start from each of them."""
        random, starts = np.random.default_rng(0), range(min(self._cells, CELLS))
        return [self._copula.draws(self._cells, _YEARS, random, i)[:CELLS] for i in starts]

    def _levels(self) -> None:
        for levels in self._draws:
            for row in levels:
                found = (row <= _LEVELS[:, None]).mean(axis=1)
                if (at := _apart(found, _LEVELS)) is not None:
                    raise Mismatch(
                        f"gives levels that are not uniform: {found[at]:.3g} of a cell's are below "
                        f"{_LEVELS[at]:g}"
                    )
        first, *others = map(_both_below, self._draws)
        for start, other in enumerate(others, 1):
            if _apart(other, first, samples=2) is not None:
                raise Mismatch(
                    f"gives other years from cell {start} than from cell 0; it must draw the "
                    "other cells given the level u"
                )
        # The far tails, where a simulation spends its time, are too rare for the draws above.
        random = np.random.default_rng(0)
        u, cube = np.repeat([_RARE, 1 - _RARE], 64), random.random((self._cells + 1, 128))
        self._copula.levels(u, np.zeros(128, np.intp), cube[1:], cube[0], random)

    def _extreme(self) -> None:
        if claim := self._copula.extreme():
            join = np.minimum if claim == FULLY_DEPENDENT else np.multiply
            found = _both_below(self._draws[0])
            if _apart(found, join.outer(_LEVELS, _LEVELS) + 0 * found) is not None:
                raise Mismatch(f"says that the cells are {claim}, but their draws are not")


def _both_below(levels: Array) -> Array:
    """For each pair of cells and each pair of levels, the share of years with both below."""
    below = 1.0 * (levels[:, None] <= _LEVELS[:, None])
    return np.array([a @ b.T / _YEARS for a, b in combinations(below, 2)])


def _apart(found: Array, due: Array, samples: int = 1) -> int | None:
    """Where a share of the years is farthest from its due, if that is more than chance."""
    variance = samples * (due * (1 - due) + 5 / _YEARS) / _YEARS
    distance = abs(found - due) / np.sqrt(variance)
    return int(distance.argmax()) if distance.max(initial=0) > _STANDARD_ERRORS else None
