"""Many quantiles of one total at once, to the three or four digits that a table or a plot needs.

Among atoms a verified quantile may take a tenth of a second, whereas a few curves serve any number.
"""

from contextlib import suppress

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.blocks import in_blocks, where_needed
from pertq.methods.curves.curve import NONE, Curve, merged
from pertq.methods.curves.drawn import drawn
from pertq.methods.curves.refining import Grid, Ladder
from pertq.methods.curves.tabulated import Tabulated
from pertq.methods.outcome import Outcome
from pertq.methods.total import Total
from pertq.numerics.arrays import Array, Floats

_FOR_ATOMS = Grid(2**15)
_VISIBLE = 1e-4  # an atom that is a smaller part of its tail changes no sketch


class Sketch(Tabulated):
    kept_curves = 100
    tops_per_doubling = 1

    def __init__(self, total: Total) -> None:
        self._total, self._drawn = total, drawn(total)

    def curve(self, top: float, grid: Grid) -> Curve:
        return self._drawn.curve(top, grid)

    def tail_bound(self, x: Array, upper: bool) -> Array:
        return self._total.tail_bound(x, upper)

    def floor(self) -> float:
        return self._drawn.floor()

    def rough(self, alpha: float) -> float:
        return self._drawn.rough(alpha)

    def ladder(self) -> Ladder:
        own = self._drawn.ladder()
        return own if own[0][0].layer else [(Grid(2**13), 2e-4), (Grid(2**15), 5e-4)]

    def atoms(self, losses: Floats) -> tuple[Floats, Floats, Floats]:
        """The atoms among losses of these sizes, with the chances of reaching and of passing each.

        One that the curves cannot settle is left out.
        """
        found, grid = [NONE], self.ladder()[0][0]
        for rows, top in self._windows(losses):
            with suppress(AccuracyError):
                curve = self.table(top, grid if grid.layer else _FOR_ATOMS)
                atoms, tails = curve.atoms, 1 - curve.cdf(curve.atoms, strict=True)
                # Reaching well below these losses leaves no gap to the next window.
                near = (atoms > 0.3 * losses[rows].min()) & (atoms <= 1.05 * losses[rows].max())
                found.append(atoms[near & (curve.masses > _VISIBLE * tails + 100 * curve.noise)])
        x, _ = merged(*[np.concatenate(found)] * 2)
        if not len(x):
            return NONE, NONE, NONE
        reaching, passing = (self.probability(x, True, inclusive) for inclusive in (True, False))
        good = ~(reaching.troubled() | passing.troubled())
        return x[good], reaching.value[good], passing.value[good]

    def quantiles(self, levels: Floats, insist: bool = True) -> Outcome:
        """With `insist`, a level that the curves cannot settle goes to the total itself."""
        if not self._drawn.is_lumpy():
            return _its_own(self._total, levels)
        found = self.quantile(levels)
        if not insist:
            return found
        return where_needed(
            found.troubled(), found._replace(problems={}), _its_own, self._total, levels
        )


def _its_own(total: Total, levels: Floats) -> Outcome:
    return in_blocks(type(total).quantile, total, levels.shape, levels)
