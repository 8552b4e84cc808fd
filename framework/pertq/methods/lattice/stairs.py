"""Steps in a distribution that are too fine for a lattice to see.

Rounded amounts, losses of nearly one size and counts that come in clusters all make a total's
density a comb. If its teeth are only a few points apart, every grid blurs them away alike, and
the tail is up to half a tooth off. That holds in the years whose losses are all in step with it.
"""

from collections.abc import Callable

import numpy as np

from pertq.methods.lattice.atoms import NEGLIGIBLE, on_multiples, units_of
from pertq.methods.lattice.axis import Axis
from pertq.methods.lattice.counts import most_losses
from pertq.methods.lattice.losses import Losses
from pertq.numerics.arrays import Array, Floats

_TEETH = 10  # a comb with fewer teeth is a bump, which a lattice does see
_HIDDEN = 10  # times the blur: a comb with a longer spacing keeps most of its height
_FINEST = 1e-10  # of the window: finer steps move no answer
_HIGHEST = 3  # the combs of so many parts are looked at
_SAMPLE = 256  # atoms, which are enough to tell what a table is rounded to
_ROUND = np.outer(10.0 ** -np.arange(5), [1, 0.5, 0.25, 0.2]).ravel()
_FEW = 16  # the sums of this many unround values or fewer do not lie evenly
# Chances of exceeding the median and other points of a loss. Then the chance that each of those
# stands for: that of lying further out or, for the last two, between the quartiles.
_TAILS = np.array([0.5, 0.9, 0.75, 0.25, 0.1, 0.03, 0.01, 0.001, 0.6, 0.4])
_FURTHER = np.array([0.1, 0.15, 0.15, 0.07, 0.02, 0.009, 0.001, 0.25, 0.25])


def longest_hidden(axis: Axis, moves: float) -> float:
    """The longest spacing of a comb that a lattice may wipe out."""
    return axis.step * max(_HIDDEN * axis.blur(moves), 3)


class Stairs:
    """For each part of a severity that has a density: its middle, spread, chance and cell."""

    def __init__(self, losses: Losses) -> None:
        self._losses, columns = losses, [np.empty((2 + len(_TAILS), 0))]
        for family in losses.families:
            for part in family.densities():
                mass = part.mass + 0.0 * family.members
                columns.append(np.vstack([mass, family.members, part.isf(np.outer(_TAILS, mass))]))
        table = np.hstack(columns)
        table = table[:, (table[0] > 0) & (table[2] > 0)]
        self._mass, self._owners, self._middle = table[0], table[1].astype(np.intp), table[2]
        self._distances = abs(table[3:] - table[2])
        counts = losses.counts
        # A count of the Panjer class rises and falls once, so its teeth are one loss apart.
        teeth = [1.0 if f.panjer_class() else max(most_losses(f) / _TEETH, 1) for f in counts.each]
        self._widest = self._middle * np.array(teeth)[counts.rows[self._owners]]

    def bias(
        self,
        axis: Axis,
        masses: Floats,
        top: float,
        listed: float,
        moves: float,
        on_atoms: Callable[[], Floats],
    ) -> Floats:
        """How far the tail may be off, at points with these masses.

        Years with the chance `listed` are exact. `on_atoms` gives the masses of the other years
        that have only atoms.
        """
        longest, losses = longest_hidden(axis, moves), self._losses
        spacings = np.minimum(self._widest, longest)
        in_a_row = _TEETH * np.maximum(spacings / self._middle, 1)
        heights = spacings * self._in_step(spacings) ** in_a_row
        inside, finest = losses.values <= top, _FINEST * axis.step * axis.points
        combs = [_of_atoms(losses.values[inside], losses.rates[inside], longest, top, finest)]
        combs += [(heights[i], spacings[i]) for i in np.argsort(-heights)[:_HIGHEST]]
        bias, lost = np.zeros(len(masses)), losses.lost(inside)
        for i, (height, spacing) in enumerate(combs):
            if height > finest:
                kept: Array = np.bincount(
                    self._owners, self._mass * self._in_step(spacing), len(losses.positive)
                )
                u = np.column_stack([lost, (lost - losses.counts.merged(kept)).clip(0)])
                only_atoms, in_step = np.exp(losses.counts.log_pgf(u))
                stair = height / 2 / axis.step
                own = np.minimum(abs(masses) * stair, max(in_step - only_atoms, 0.0))
                if not i and only_atoms - listed > NEGLIGIBLE:
                    own += np.minimum(abs(on_atoms()) * stair, only_atoms - listed)
                bias = np.maximum(bias, own)
        return bias

    def _in_step(self, spacing: Array) -> Array:
        """About the modulus of each part's transform at a comb's frequency."""
        return _FURTHER @ np.exp(-2 * (np.pi * self._distances / spacing) ** 2)


def _of_atoms(
    values: Floats, rates: Floats, longest: float, top: float, finest: float
) -> tuple[float, float]:
    """The height of the stairs that these atoms may hide, as a length, and their spacing."""
    every = max(len(values) // _SAMPLE, 1)
    values, rates = values[::every], rates[::every]
    if not rates.any():
        return 0.0, longest
    # The likeliest value may be a limit, which need not share the unit of the table below it.
    even = np.minimum(rates, np.median(rates))
    units = [*units_of(values, even, finest), *units_of(values, rates, finest)] or [np.inf]
    spacings = np.append(units, 10 ** np.ceil(np.log10(longest)) * _ROUND)
    on = on_multiples(values, spacings[:, None])
    heights = np.where(spacings <= longest, spacings, 0.0) * (on @ rates) / rates.sum()
    # A few round limits are not a rounded table.
    heights[len(units) :] *= on[len(units) :].sum(axis=1) >= _TEETH
    # Without a unit, the sums of a few sizes still crowd unevenly once many are added up.
    others = rates[~on[len(units) - 1] & (values < top / 6)]
    sizes = every * others.sum() ** 2 / (others @ others) if others.any() else np.inf
    uneven = longest * min(_FEW / sizes, 1) ** (_TEETH / 2)
    return max((heights.max(), spacings[heights.argmax()]), (uneven, longest))
