"""How each kind of total draws its distribution as a curve."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from pertq.errors import AccuracyError
from pertq.methods.curves.axis import compound_curve, has_atoms, lowest
from pertq.methods.curves.curve import SAME, Curve, merged
from pertq.methods.curves.refining import FINE, Grid, Ladder
from pertq.methods.largest import LargestLoss
from pertq.methods.problem import ROUGHLY, for_quantile
from pertq.methods.total import CompoundSum, Total
from pertq.numerics.arrays import EPS, HUGE, TINY

UNSEEN = 4e-11  # a chance that a curve cannot tell from none
_FEW_ATOMS = 5  # the sums of so few sizes of loss are quickly listed, and exactly


class Drawn:
    """A total that can tabulate its distribution as a `Curve`; for one model, not a batch."""

    def curve(self, top: float, grid: Grid) -> Curve:
        """The distribution from 0 to at least `top`."""
        raise NotImplementedError

    def whole_curve(self, top: float, grid: Grid) -> Curve:
        """A curve that keeps the total's mean, however far `top` is above its usual values."""
        return self.curve(top, grid)

    def table(self, top: float, grid: Grid) -> Curve:
        """That curve, which a total whose curves are costly keeps for the next question."""
        return self.curve(top, grid)

    def floor(self) -> float:
        """A value that the total is all but certain to reach."""
        return 0.0

    def ceiling(self) -> float:
        """A value that the total cannot exceed."""
        return np.inf

    def rough(self, alpha: float) -> float:
        """The order of magnitude of a quantile."""
        raise NotImplementedError

    def stays_under(self, x: float) -> bool:
        """Whether the chance of passing x is lost in rounding."""
        return x >= self.ceiling() or (x > self.rough(0.9999) and self._is_unseen(x, above=True))

    def stays_over(self, x: float) -> bool:
        """Whether the chance of at most x is lost in rounding."""
        return x < self.floor() or (x < self.rough(0.5) and self._is_unseen(x, above=False))

    def _is_unseen(self, x: float, above: bool) -> bool:
        """A lattice only widens a total, so a coarse one errs on the safe side."""
        try:
            curve = self.curve(x, self.ladder()[0][0])
        except AccuracyError:
            return False
        return bool(abs(above - curve.cdf(x)) < max(UNSEEN / 4, curve.noise))

    def ladder(self) -> Ladder:
        return FINE

    def is_simulated(self) -> bool:
        """Then it has no curve."""
        return False

    def has_atoms(self) -> bool:
        """Whether the losses themselves give it atoms above 0, as opposed to annual terms."""
        return False

    def is_lumpy(self) -> bool:
        """Whether atoms make its own quantiles far slower than those read off its curves."""
        return False


class _Compound(Drawn):
    def __init__(self, total: CompoundSum) -> None:
        self._cells = total.cells

    def curve(self, top: float, grid: Grid) -> Curve:
        return compound_curve(self._cells, top, grid.line, grid.spare)

    def floor(self) -> float:
        return lowest(self._cells)

    def ceiling(self) -> float:
        return float(self._cells.most())

    def has_atoms(self) -> bool:
        return has_atoms(self._cells)

    def is_lumpy(self) -> bool:
        chances = [cell.sev.listed()[1] for cell in self._cells.each]
        count, nothing_else = sum(map(len, chances)), all(c.sum() > 1 - SAME for c in chances)
        return count > (_FEW_ATOMS if nothing_else else 0)

    def rough(self, alpha: float) -> float:
        level = np.float64(alpha)
        largest = self._cells.largest_loss(level, ROUGHLY)
        ordinary = TINY < largest < HUGE
        return float(for_quantile(self._cells, level, largest).x if ordinary else largest)


class _Largest(Drawn):
    """Its probabilities are exact, and its atoms are those of the severities."""

    def __init__(self, total: LargestLoss) -> None:
        self._cells = total.cells

    def curve(self, top: float, grid: Grid) -> Curve:
        cells = self._cells
        values = np.concatenate([[0.0], *(cell.sev.listed()[0] for cell in cells.each)])
        values = values[values <= top * (1 + SAME)]
        atoms, _ = merged(values, values)
        upto = np.exp(cells.log_none_above(atoms * (1 + SAME)))
        before = np.exp(cells.log_none_above(atoms, inclusive=True))
        masses = upto - np.maximum(before, np.append(0.0, upto[:-1]))
        x = top * np.linspace(0, 1, grid.line + 1) ** 2
        jumps = Curve(x, 0 * x, 0 * x, atoms, masses)
        below = np.exp(cells.log_none_above(x * (1 + SAME))) - jumps.atoms_to(x)
        doubt = abs(np.diff(below, 3, prepend=below[:1], append=below[[-1, -1]]))
        return jumps._replace(below=below, doubt=doubt + 4 * EPS, noise=4 * EPS)

    def rough(self, alpha: float) -> float:
        return float(self._cells.largest_loss(np.float64(alpha)))

    def ceiling(self) -> float:
        return max(float(cell.sev.support()[1]) for cell in self._cells.each)


class _Simulated(Drawn):
    def curve(self, top: float, grid: Grid) -> Curve:
        raise AccuracyError(
            "a simulated tower cannot be added to other cells; add up their sample() instead"
        )

    def rough(self, alpha: float) -> float:
        return 1.0

    def is_simulated(self) -> bool:
        return True


def spliced(draw: Callable[[float], Curve], edges: Sequence[float]) -> Curve:
    """Each stretch between two of these rising edges, from a curve that reaches just that far."""
    curve = draw(edges[0])
    for edge, top in pairwise(edges):
        curve = curve.continued(edge, draw(top))
    return curve


def drawn(total: Total) -> Drawn:
    """Any total, as one that has curves."""
    if isinstance(total, Drawn):
        return total
    if isinstance(total, CompoundSum):
        return _Compound(total)
    return _Largest(total) if isinstance(total, LargestLoss) else _Simulated()
