"""Many quantiles of one total at once, to the three or four digits that a table or a plot needs.

Among atoms a verified quantile may take a tenth of a second, whereas a few curves serve any number.
"""

import numpy as np

from pertq.methods.blocks import in_blocks, where_needed
from pertq.methods.curves.curve import Curve
from pertq.methods.curves.drawn import drawn
from pertq.methods.curves.refining import Grid, Ladder
from pertq.methods.curves.tabulated import Tabulated
from pertq.methods.outcome import Outcome
from pertq.methods.total import Total
from pertq.numerics.arrays import Floats


class Sketch(Tabulated):
    kept_curves = 100
    tops_per_doubling = 1

    def __init__(self, total: Total) -> None:
        self._total, self._drawn = total, drawn(total)

    def curve(self, top: float, grid: Grid) -> Curve:
        return self._drawn.curve(top, grid)

    def floor(self) -> float:
        return self._drawn.floor()

    def rough(self, alpha: float) -> float:
        return self._drawn.rough(alpha)

    def ladder(self) -> Ladder:
        return [(Grid(2**13), 2e-4), (Grid(2**15), 5e-4)]

    def quantiles(self, levels: Floats, insist: bool = True) -> Outcome:
        """With `insist`, a level that the curves cannot settle goes to the total itself."""
        if not self._drawn.is_lumpy():
            return _its_own(self._total, levels)
        found = self.quantile(levels)
        if not insist:
            return found
        return where_needed(
            np.isnan(found.value), found._replace(problems={}), _its_own, self._total, levels
        )


def _its_own(total: Total, levels: Floats) -> Outcome:
    return in_blocks(type(total).quantile, total, levels.shape, levels)
