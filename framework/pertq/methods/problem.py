"""One question about a model, with the rough mean and spread that the methods start from."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.special import ndtri

from pertq.distributions.pieces import composition
from pertq.methods.cells import Cell, Cells
from pertq.numerics.arrays import (
    HUGE,
    TINY,
    Array,
    choose,
    larger,
    pick,
    smaller,
    some,
)

# The total falls short of `floor` with a chance of exp(-_MARGIN) times the probability sought.
_MARGIN = 43.0
ROUGHLY = 0.01  # how closely a start needs the quantile of a portfolio's largest loss


class Answer(NamedTuple):
    value: Array
    error: Array  # absolute; infinite or NaN where a method has failed


class Problem(NamedTuple):
    cells: Cells
    x: Array  # the loss asked about, or the best guess at a quantile
    alpha: Array  # the level of a quantile; otherwise it only sets the accuracy in the tails
    centre: Array = 0.0  # the mean of the total without its rare large losses
    spread: Array = np.inf  # a standard deviation that bounds its lower tail, if one is known
    least: Array = 0.0  # a lower bound on the quantile
    mean: Array = 0.0  # E[Z], for the stop-loss
    inclusive: bool = False  # whether a tail includes an atom at x

    def take(self, rows: Array) -> Self:
        return type(self)(self.cells.take(rows), *(pick(part, rows) for part in self[1:]))

    def at(self, x: Array) -> "Problem":
        return Problem(self.cells, x, *self[2:])

    def floor(self) -> Array:
        """A value below x that the total is all but certain to exceed.

        The lower tail of a sum of positive losses is no heavier than a normal one with the
        standard deviation `spread`: P(Z < centre - k spread) <= exp(-k² / 2).
        """
        rarity = _MARGIN - np.log(smaller(self.alpha, 1 - self.alpha))
        spread = self.spread
        return larger(smaller(self.centre - (2 * rarity) ** 0.5 * spread, self.x - spread), 0.0)


# The error that a method should aim for, given its value.
Goal: TypeAlias = Callable[[Problem, Array], Array]


def for_quantile(cells: Cells, alpha: Array, q0: Array) -> Problem:
    """A first guess at a quantile, from that of the largest loss, `q0`.

    It is the first order of the series, blended with a normal approximation (`bell`), which takes
    over when no single loss dominates.
    """
    centre, first_order, spread, bound = _outline(cells, q0)
    z, mixing = ndtri(alpha), larger(first_order - centre, 0.0)
    # An overdispersed count adds a gamma distribution's skewness, of which Q1 has a part already.
    scale = spread + 1e-13 * centre + TINY
    skew = (0.31 * z * z - 1.3) * mixing * (mixing / scale) * (centre / scale)
    bell = z * spread + skew
    ratio = larger(bell, 0.0) / q0
    guess = first_order + q0 * (1 + ratio**3) ** (1 / 3) + smaller(bell, 0.0)
    if len(cells.each) == 1 and not cells.contagion and cells.each[0].sev.is_wrapper():
        guess = _under_limit(cells.each[0], q0, z, guess)
    least = q0 if len(cells.each) == 1 and not cells.contagion else q0 * (1 - 3 * ROUGHLY)
    return Problem(cells, smaller(larger(guess, q0), HUGE), alpha, centre, bound, least)


def _under_limit(cell: Cell, q0: Array, z: Array, guess: Array) -> Array:
    """Where several losses reach a limit, the Cornish-Fisher expansion is the better guess."""
    panjer, capped = cell.freq.panjer_class(), q0 >= 0.9 * cell.sev.support()[1]
    if not (panjer and some(capped)):
        return guess
    count, contagion = panjer
    moments = cell.sev.composition().partial_moments(q0, q0, 3, composition.ROUGHLY)
    mean, second, third = (count * moment for moment in moments)
    variance = second + contagion * mean * mean
    skew = (third + contagion * mean * (3 * second + 2 * contagion * mean * mean)) / variance**1.5
    # The last term stands for the kurtosis, which rises with the square of the skewness.
    bell = mean + variance**0.5 * (z + skew * (z * z - 1) / 6 - 0.003 * skew**2 * z**3)
    return choose(capped & (z > 1) & (abs(skew) < 4.5), larger(q0 * bell, guess), guess)


def usual_largest(cells: Cells) -> Array:
    """Roughly, the largest loss in ten years."""
    level = np.full(cells.shape, 0.9)[()]
    return cells.memory.recall("usual", lambda: cells.largest_loss(level, ROUGHLY))


def for_loss(cells: Cells, x: Array, alpha: Array) -> Problem:
    usual = usual_largest(cells)
    centre, _, _, bound = _outline(cells, choose(usual > 0, smaller(usual, x), x))
    return Problem(cells, x, alpha, centre, bound)


def _outline(cells: Cells, cut: Array) -> tuple[Array, Array, Array, Array]:
    """For the losses up to `cut`: mean total, Q1, standard deviation, and `Problem.spread`."""
    centre = first_order = variance = as_poisson = per_trial = np.float64(0)
    bounded, losses, means = not cells.contagion, [], []
    for cell in (stacks := cells.stacks):
        count, contagion, known = _count_moments(cell)
        first, second = _partial_moments(cell, cell.spread(cut))
        losses.append((first, second))
        mean = count * first
        means.append(cell.total(mean))
        centre = centre + means[-1]
        first_order = first_order + cell.total(mean * (1 + contagion * (len(cells.each) == 1)))
        variance = variance + cell.total(count * second + contagion * mean * mean)
        bounded &= known
        if some(contagion < 0):
            trial = larger(-contagion, 0.0) * mean
            per_trial = per_trial + cell.total(trial)
            as_poisson = as_poisson + cell.total(trial * mean)
    for shared, own in cells.groups(stacks) if cells.contagion else ():
        variance = variance + shared * sum(means[i] for i in own) ** 2
    spread = abs(variance) ** 0.5
    # A binomial count has a heavier lower tail than its variance shows: at most that of a Poisson
    # count, and at most what Bernstein's inequality allows for the mean loss of a trial.
    bound = smaller((spread * spread + as_poisson) ** 0.5, spread + 4 * per_trial)
    bound = bound + 1e-13 * centre  # a window must be wider than rounding
    if not bounded:
        bound = _bounding_spread(cells, losses, centre, spread)
    return centre * cut, first_order * cut, spread * cut, bound * cut


def _bounding_spread(
    cells: Cells, losses: list[tuple[Array, Array]], centre: Array, spread: Array
) -> Array:
    """For any count: the `Problem.spread` at which `floor` is Chernoff's bound, or infinity."""
    if not some(centre > 12 * spread):
        return np.inf + 0 * centre
    stacks, rarity, floor = cells.stacks, _MARGIN + 30, np.float64(0)
    # A count that is known only by its MGF underflows beyond exp(-700).
    bare = any("frequency_log_pgf" not in cell.freq.plugin.hooks for cell in stacks)
    for steepness in (3.0, 6.0, 12.0):
        tilt = smaller(steepness / spread, (650 if bare else 1e14) / centre)
        # 1 - E[exp(-tilt L)] is at least this.
        u = [
            smaller(m1 / (1 / cell.spread(tilt) + m2 / larger(m1, TINY)), 1.0)
            for cell, (m1, m2) in zip(stacks, losses, strict=True)
        ]
        own = (-cells.log_pgf(stacks, u) - rarity) / tilt
        floor = larger(floor, choose(own < centre, own, 0.0))
    return choose(floor > 0, (centre - floor) / (2 * _MARGIN) ** 0.5 + 1e-13 * centre, np.inf)


def _count_moments(cell: Cell) -> tuple[Array, Array, bool]:
    panjer = cell.freq.panjer_class()
    if panjer:
        return panjer[0], panjer[1], True
    mean, variance = cell.freq.usual(), cell.freq.cumulants()[1]
    return mean, smaller((variance - mean) / larger(mean * mean, TINY), 10.0), False


def _partial_moments(cell: Cell, cut: Array) -> list[Array]:
    """E[(L/cut)^k; L <= cut] for k = 1, 2."""
    if cell.sev.is_wrapper():
        return cell.sev.composition().partial_moments(cut, cut, 2, composition.ROUGHLY)
    return cell.sev.partial_moments(cut, 2)
