"""A copula as the core uses it: a plugin's hooks, for a given number of cells."""

from typing import Any

import numpy as np

from pertq.distributions.distribution import Kernel
from pertq.numerics.arrays import Array

INDEPENDENT, FULLY_DEPENDENT = "independent", "fully dependent"
_LOWEST, _HIGHEST = 1e-300, 1 - 1e-16


class Copula(Kernel):
    """Its parameter `corr`, if it has one, is a whole matrix in the order of the cells."""

    __slots__ = ()

    @property
    def parameters(self) -> dict[str, Any]:
        """With one correlation for every pair, `corr` is that number."""
        values = super().parameters
        if (corr := values.get("corr")) is not None and len(corr) > 1:
            pairs = corr[np.triu_indices_from(corr, 1)]
            values["corr"] = float(pairs[0]) if np.ptp(pairs) == 0 else corr
        return values

    def levels(
        self, u: Array, given: Array, uniforms: Array, shared: Array, random: np.random.Generator
    ) -> Array:
        """Every cell's level, strictly between 0 and 1, in years when cell `given` is at `u`."""
        result = self.hook("copula_levels", u, given, uniforms, shared, random)
        levels = self.numbers("copula_levels", result, uniforms)
        if not (levels.min() >= 0 and levels.max() <= 1 + 1e-9):
            found = levels[~((levels >= 0) & (levels <= 1 + 1e-9))][0]
            raise self.plugin.fault("copula_levels", f"returned {found:.6g}, not a level in [0, 1]")
        levels[given, np.arange(len(u))] = u
        return levels.clip(_LOWEST, _HIGHEST, out=levels)

    def draws(self, cells: int, size: int, random: np.random.Generator, given: int = 0) -> Array:
        """The levels of plain random years, with a row for each cell."""
        cube = random.random((cells + 2, size)).clip(1e-16)
        return self.levels(cube[0], np.full(size, given), cube[2:], cube[1], random)

    def has_opposed_cells(self) -> bool:
        """Whether some cells' scores add up to a constant, so that they cannot all be high."""
        corr = super().parameters.get("corr")
        return corr is not None and corr.min() < 0 and np.linalg.eigvalsh(corr)[0] < 1e-9

    def most_cells(self) -> float:
        found = self.hook("copula_most_cells")
        if found is NotImplemented or found is None:
            return np.inf
        if not (isinstance(found, int | np.integer) and found >= 2):
            raise self.plugin.fault("copula_most_cells", "must return 2 or more, or None")
        return int(found)

    def extreme(self) -> str | None:
        """`INDEPENDENT` or `FULLY_DEPENDENT`, where no simulation is needed."""
        found = self.hook("copula_extreme")
        if found is NotImplemented or found is None:
            return None
        if not isinstance(found, str) or found not in (INDEPENDENT, FULLY_DEPENDENT):
            due = f"{INDEPENDENT!r}, {FULLY_DEPENDENT!r} or None"
            raise self.plugin.fault("copula_extreme", f"must return {due}")
        return found


class Independence(Copula):
    """For independent cells of which one is itself simulated."""

    __slots__ = ()

    def __init__(self) -> None:
        pass

    def has_opposed_cells(self) -> bool:
        return False

    def levels(
        self, u: Array, given: Array, uniforms: Array, shared: Array, random: np.random.Generator
    ) -> Array:
        return np.where(np.arange(len(uniforms))[:, None] == given, u, uniforms)
