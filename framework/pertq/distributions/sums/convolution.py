"""The chance that two losses with densities add up to more than an amount, by quadrature.

It is the integral of f(y) S(z) along the line y + z = amount, which is cut wherever either loss has
an end or a kink. Next to a cut of one loss, integration by parts moves the density to the other.
So no density is used near its own poles, and every term is at most the result, which therefore
keeps its digits in the far tail. With F in place of S, the same gives the chance of less.
"""

from typing import NamedTuple

import numpy as np

from pertq.distributions.pieces.parts import Range
from pertq.errors import AccuracyError
from pertq.numerics.arrays import EPS, TINY, Array, Floats, Indices
from pertq.numerics.quadrature import Panels, expand, sum_by_row

NOISE = 50 * EPS  # in a loss, after the roundings of a formula
LEAST_S, LEAST_F = 1e-120, 1e-30  # smaller chances count as errors, since a term may be a table
_TOLERANCE = 1e-9  # of an integrand's expansion; its integral is mostly far better
_LOST = 1e-6  # the share of a density that the quadrature may miss
_NARROW = 0.1  # a loss whose quartiles are closer, for its median, is cut there too
# The first panels in v, where the distance from a cut is v^4. On a stretch that is far longer than
# the loss is wide, all of that loss would lie below the first node, and what it adds is seen only
# to the tolerance, which is therefore stricter.
_EDGES, _LONG_EDGES = np.array([[0, 0.5, 0.5, 0.8, 1], [0, 0.02, 0.5, 0.8, 1]])[..., None]
_LONG = 1e4
_MEETING = 1e-3  # the relative distance of two cuts that nearly meet
_SHORT = 0.02  # half of a panel that has been split often enough to blame rounding
_MOST_PANELS = 200_000
_AT_ONCE = 2000  # pairs of an amount and a cut


class Term(NamedTuple):
    """A range with a density, measured from its lower end."""

    part: Range
    low: float
    cuts: Floats  # rising from 0; the last is its width, which may be infinite
    median: float
    spread: float  # between its quartiles
    size: float  # of what a loss of 0 here is in its own formulas, and so of their rounding

    @classmethod
    def of(cls, part: Range) -> "Term":
        size, width = part.factor * part.start, part.high - part.low
        moved = part._replace(shift=-size, low=np.float64(0), high=width)
        lower, median, upper = moved.isf(part.mass * np.array([0.75, 0.5, 0.25]))
        cuts = [0.0, width, *(part.factor * edge - size for edge in part.leaf.breakpoints())]
        cuts += [median] * bool(upper - lower < _NARROW * median < _NARROW * width)
        inside = np.unique(np.clip(cuts, 0, width))
        return cls(moved, part.low, inside, median, upper - lower, size)

    def chance(self, x: Array, above: bool) -> Array:
        """Exact at both ends, where a pole can hold much within the rounding of a loss."""
        found = np.array(self.part.sf(x) if above else self.part.cdf(x))
        found[x <= 0], found[x >= self.cuts[-1]] = (
            self.part.mass * above,
            self.part.mass * (not above),
        )
        return found


class _Halves(NamedTuple):
    """Stretches of the line, each from a cut of one loss half way to the next cut."""

    amounts: Indices
    own: Floats  # the values of that loss, at the cut and half way
    other: Floats  # and of the other
    reach: Floats  # the signed change of `own` over the stretch


def chance(first: Term, second: Term, x: Floats, above: bool, beside: Array = 0.0) -> Floats:
    """P(Y + Z > x) or P(Y + Z <= x). The error is relative to that plus `beside`."""
    blocks = len(x) * (len(first.cuts) + len(second.cuts)) // _AT_ONCE + 1
    pairs = zip(np.array_split(x, blocks), np.array_split(beside + 0 * x, blocks), strict=True)
    return np.concatenate([_chance(first, second, own, above, rest) for own, rest in pairs])


def _halves(first: Term, second: Term, x: Floats) -> tuple[_Halves, _Halves]:
    """Those at the cuts of the first loss, and of the second."""
    ys, zs = (term.cuts[term.cuts < np.inf, None] + 0 * x for term in (first, second))
    # Both values are kept, since a small one cannot be recovered from a huge x and the other.
    y, z = np.concatenate([ys, x - zs]), np.concatenate([x - ys, zs])
    order = np.lexsort((-z, y), axis=0)
    y, z = np.take_along_axis(y, order, 0), np.take_along_axis(z, order, 0)
    inside = (y >= 0) & (z >= 0) & (y <= first.cuts[-1]) & (z <= second.cuts[-1])
    widths = np.where(y[1:] < z[:-1], y[1:] - y[:-1], z[:-1] - z[1:])
    cuts, amounts = np.nonzero(inside[1:] & inside[:-1] & (widths > 0))
    reach = np.outer([0.5, -0.5], widths[cuts, amounts]).ravel()
    # Both halves get the very same middle, since near a pole one rounding holds a visible chance.
    middles = [np.tile(v[cuts, amounts] / 2 + v[cuts + 1, amounts] / 2, 2) for v in (y, z)]
    cuts, amounts = np.append(cuts, cuts + 1), np.tile(amounts, 2)
    y, z = np.array([y[cuts, amounts], middles[0]]), np.array([z[cuts, amounts], middles[1]])
    own = order[cuts, amounts] < len(ys)
    return (
        _Halves(amounts[own], y[:, own], z[:, own], reach[own]),
        _Halves(amounts[~own], z[:, ~own], y[:, ~own], -reach[~own]),
    )


def _chance(first: Term, second: Term, x: Floats, above: bool, beside: Floats) -> Floats:
    at_first, at_second = _halves(first, second, x)
    # Where the first loss alone decides, and the terms that integration by parts leaves.
    total = first.chance(x if above else x - second.cuts[-1], above) * second.part.mass
    corners = first.chance(at_first.own, above) * second.chance(at_first.other, above)
    signed = (corners[0] - corners[1]) * np.sign(at_first.reach) * (1 if above else -1)
    total = total + np.bincount(at_first.amounts, signed, len(x))
    least = abs(total) + beside + (LEAST_S if above else LEAST_F) / _TOLERANCE
    total = total + _integrals(second, first, at_second, above, least)
    total = total + _integrals(first, second, at_first, above, least + abs(total))
    found: Floats = np.maximum(total, 0.0)
    return found


def _integrals(cut: Term, dense: Term, halves: _Halves, above: bool, least: Floats) -> Array:
    """For each amount, the chance of `cut` times the density of the other loss, over its halves.

    The error is relative to that plus `least`.
    """
    amounts, (own, _), (other, _), reach = halves
    if not len(amounts):
        return 0.0

    ends, chances = dense.chance(halves.other, above), cut.chance(halves.own, above)
    masses, size, most = abs(ends[1] - ends[0]), ends.max(axis=0), chances.max(axis=0)
    gaps = abs(other - dense.cuts[:, None]).min(axis=0)
    noise = NOISE * (dense.size + other) / (np.minimum(gaps, dense.spread) + TINY)
    least = least + np.bincount(amounts, (ends * chances).max(axis=0), len(least))
    # Where two cuts nearly meet, rounding spoils a density with a pole. Its mass is still exact, so
    # that takes the chance at the cut, unless the rest would then cancel it.
    meeting = (gaps <= _MEETING * (dense.size + other)) & (chances[0] * size < 1e3 * least[amounts])
    base, long = chances[0] * meeting, abs(reach) > _LONG * cut.spread
    followed = ~meeting | (gaps > 0)  # from its very pole a density cannot be integrated

    def integrand(v: Floats, rows: Indices) -> Array:
        if len(rows) > _MOST_PANELS:
            raise _too_rough(dense)
        cube = v * v * v
        step = cube * v * reach[rows]
        density = dense.part.pdf(other[rows] - step) * cube * (4 * abs(reach[rows]))
        density[~np.isfinite(density)] = 0.0
        # Many amounts share a stretch of one loss, whose chance is the costly factor.
        keys = own[rows] + step[0] + 1j * step[-1]
        _, leaders, places = np.unique(keys, return_index=True, return_inverse=True)
        shared = cut.chance(own[rows[leaders]] + step[:, leaders], above)
        return np.array([density * (shared[:, places] - base[rows]), density * followed[rows]])

    def wholes(totals: Floats) -> Array:
        at_least = np.maximum(abs(totals[0]) - base * masses, 0)
        return (least + np.bincount(amounts, at_least, len(least)))[amounts]

    def allowed(panels: Panels, totals: Floats) -> Array:
        rows, half, whole = panels.rows, (panels.right - panels.left) / 2, wholes(totals)
        # The density is followed too, so that its mass shows a spike between the nodes.
        sizes = np.array([np.where(long, whole / 30, whole), 10 * np.maximum(size, whole / most)])
        distance = np.minimum(abs(reach[rows]) * panels.right**4, cut.spread)
        rounding = noise[rows] + np.outer([NOISE, 0], (cut.size + own[rows]) / (distance + TINY))
        rounding = np.where(half < _SHORT, np.minimum(rounding, 1.0), 0.0)
        return _TOLERANCE * sizes[:, rows] / half + rounding * abs(panels.coefficients).sum(axis=1)

    panels = expand(integrand, np.where(long, _LONG_EDGES, _EDGES), allowed)
    totals = sum_by_row(panels.integrals, panels.rows, len(amounts))
    missed = abs(totals[1] - masses) * followed - (_LOST + noise) * size
    missed -= NOISE * dense.part.weight * (not above)  # a formula for F may end in 1 - S
    # The density of a heavy tail may underflow, where the other loss no longer matters.
    if np.any((missed * most > _LOST * wholes(totals)) & (masses > 1e-290 * abs(reach))):
        raise _too_rough(dense)
    return np.bincount(amounts, totals[0] + base * masses, len(least))


def _too_rough(term: Term) -> AccuracyError:
    return AccuracyError(
        f"the density of {term.part.leaf} is too rough to be added to another; if it has atoms or "
        "spikes, its plugin should declare them in severity_atoms or severity_breakpoints"
    )
