"""Steps in a distribution that are too fine for a lattice to see.

Rounded amounts, losses of nearly one size and counts that come in clusters all make a total's
density a comb. If its teeth are only a few points apart, every grid blurs them away alike, and
the tail is up to half a tooth off. That holds in the years whose losses are all in step with it.
"""

import numpy as np

from pertq.methods.lattice.atoms import on_multiples, unit_of
from pertq.methods.lattice.axis import Axis
from pertq.methods.lattice.counts import most_losses
from pertq.methods.lattice.losses import Losses
from pertq.numerics.arrays import Array, Floats

_TEETH = 10  # a comb with fewer teeth is a bump, which a lattice does see
_FINEST = 1e-10  # of the window: finer steps move no answer
_SAMPLE = 256  # atoms, which are enough to tell what a table is rounded to
_ROUND = np.outer(10.0 ** -np.arange(5), [1, 0.5, 0.25, 0.2]).ravel()
_FEW = 16  # the sums of this many unround values or fewer do not lie evenly
_SPREAD = 0.5  # times the distance between the quartiles: at most a standard deviation


def blur(axis: Axis, count: float) -> float:
    """The longest spacing of a comb that sharing out so many losses may wipe out.

    Each loss fades the frequency w by up to (w step)^6 / 200, or (w step)^2 / 12 between two points.
    """
    faded = (count / 200) ** (1 / 6) if axis.width == 6 else (count / 12) ** 0.5
    return float(axis.step * max(4 * np.pi * faded, 3))


class Stairs:
    """For each part of a severity that has a density: its middle, spread, chance and cell."""

    def __init__(self, losses: Losses) -> None:
        self._losses, columns = losses, [np.empty((4, 0))]
        for family in losses.families:
            for part in family.parts:
                mass = part.mass + 0.0 * family.members
                high, middle, low = part.isf(np.outer([0.25, 0.5, 0.75], mass))
                columns.append(np.array([middle, _SPREAD * (high - low), mass, family.members]))
        table = np.hstack(columns)
        self._middle, self._spread, self._mass, owners = table[:, (table[0] > 0) & (table[2] > 0)]
        self._owners = owners.astype(np.intp)
        counts = losses.counts
        self.count = float(counts.merged(losses.positive) @ [freq.usual() for freq in counts.each])
        # A count of the Panjer class rises and falls once, so its teeth are one loss apart.
        teeth = [1.0 if f.panjer_class() else max(most_losses(f) / _TEETH, 1) for f in counts.each]
        self._widest = self._middle * np.array(teeth)[counts.rows[self._owners]]

    def bias(self, axis: Axis, masses: Floats, top: float, listed: float) -> Floats:
        """How far the tail may be off, at points with these masses. `listed` years are exact."""
        longest, losses = blur(axis, self.count), self._losses
        spacings = np.minimum(self._widest, longest)
        in_a_row = _TEETH * np.maximum(spacings / self._middle, 1)
        heights = spacings * _in_step(self._spread, spacings) ** in_a_row
        inside = losses.values <= top
        combs = [_of_atoms(losses.values[inside], losses.rates[inside], longest, top)]
        combs += [(heights[i], spacings[i]) for i in np.argsort(-heights)[:3]]
        bias = np.zeros(len(masses))
        for height, spacing in combs:
            if height > _FINEST * top:
                kept = self._mass * _in_step(self._spread, spacing)
                kept = losses.counts.merged(np.bincount(self._owners, kept, len(losses.positive)))
                chance = (
                    np.exp(losses.counts.log_pgf((losses.lost(inside) - kept).clip(0))) - listed
                )
                bias = np.maximum(bias, np.minimum(abs(masses) * (height / 2 / axis.step), chance))
        return bias


def _in_step(spread: Floats, spacing: Array) -> Array:
    """The modulus of a bell's transform at a comb's frequency."""
    return np.exp(-2 * (np.pi * spread / spacing) ** 2)


def _of_atoms(values: Floats, rates: Floats, longest: float, top: float) -> tuple[float, float]:
    """The height of the stairs that these atoms may hide, as a length, and their spacing."""
    every = max(len(values) // _SAMPLE, 1)
    values, rates = values[::every], rates[::every]
    if not rates.any():
        return 0.0, longest
    unit = unit_of(values, rates, _FINEST * top)
    spacings = np.append(unit, 10 ** np.ceil(np.log10(longest)) * _ROUND)
    on = on_multiples(values, spacings[:, None])
    heights = spacings * (on @ rates) / rates.sum() * (spacings <= longest)
    heights[1:] *= on[1:].sum(axis=1) >= _TEETH  # a few round limits are not a rounded table
    # Without a unit, the sums of a few sizes still crowd unevenly once many are added up.
    others = rates[~on[0] & (values < top / 6)]
    sizes = every * others.sum() ** 2 / (others @ others) if others.any() else np.inf
    uneven = longest * min(_FEW / sizes, 1) ** (_TEETH / 2)
    return max((heights.max(), spacings[heights.argmax()]), (uneven, longest))
