"""Bounds on the error from combs: densities with evenly spaced peaks.

Losses of nearly equal size make the total's density a comb, and so do limits and counts that come
in clusters. Its transform dies away, and returns at the frequency of the peaks. If that lies beyond
the last term, the sum and the same sum stopped earlier agree on a wrong value. The bounds here are
on how far such a comb can move a quantile, or on the probability in it.

A loss is "in step" with a comb if it leaves the peaks sharp. Any other loss blurs them.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import log1p

from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods.cells import Cell, Groups
from pertq.methods.inversion.edges import Edges
from pertq.numerics.arrays import EPS, TINY, Array, choose, every, larger, smaller, some

_TILTS = np.array([0.0, 14, 22, 32, 48])  # times 1 / x, for Chernoff's bound
# A loss that is spread smoothly over a quarter of the spacing lowers the peaks by this at least.
_BLURRING = 0.35


def from_lower_end(sev: SeverityKernel, x: Array) -> Array:
    """0.1 low exp(-c x / low), for a severity that is smooth in log(L - low).

    Its losses can crowd only at their least value `low`. It takes x / low of them to reach x, and
    each lowers the peaks by exp(-c). The formula for c is a lower bound for a density that starts
    like a Pareto's, and for one that has little mass next to `low`.
    """
    low = sev.support()[0]
    if not some(low > 1e-9 * x):
        return 0 * x
    at = larger(low, TINY)
    clear = sev.sf_inside(1.25 * at)
    fading = smaller(x / at, 1e9) * clear
    if every(fading > 120):
        return 0 * x
    fading = fading * smaller(0.3 + 2.4 * (1 - sev.sf_inside(1.06 * at)) / (1 + EPS - clear), 0.9)
    return 0.1 * low * np.exp(-fading)


def from_edges(
    parts: Sequence[tuple[Cell, Edges, Array]],
    groups: Groups,
    x: Array,
    visible: Array,
    below: Array = np.inf,
) -> Array:
    """The chance that the total reaches x with all its losses in step with a hidden comb.

    A loss is in step if it is small, in a table, or at an edge. Each part is a cell, its edges and
    its approximate mean loss. The caller handles edges at or above `below`.
    """
    spacing, below = 0 * x, smaller(below * (1 - 1e-9), 1.2 * x)
    for cell, edges, _ in parts:
        limit = cell.spread(smaller(visible, below))
        ends = [smaller(table.high, limit) for table in edges.tables]
        for end in [*ends, *(e.delay * (e.delay < limit) * (not edges.single) for e in edges.each)]:
            spacing = larger(spacing, end.max() if cell.members else end)
    if not some(spacing > 0):
        return 0 * x
    growths = []
    for cell, edges, mean in parts:
        quarter, reach = cell.spread(choose(spacing > 0, spacing, visible) / 4), cell.spread(below)
        tilt = np.multiply.outer(_TILTS, 1 / cell.spread(x))
        blurring = small = growth = 0 * quarter
        for edge in edges.each:
            near, spread = edge.delay < quarter, edge.mass - edge.jump
            step = choose(near, quarter - edge.delay, quarter)
            beyond = [curve(step) for curve in edge.curves]
            starts = [curve(TINY + 0 * step) for curve in edge.curves] if beyond[1:] else [spread]
            # The mass next to a jump in the density counts as in step, as an atom would.
            in_step = sum(abs(a - b) for a, b in zip(starts, beyond, strict=False))
            between = ~near & (edge.delay < reach)
            blurring = blurring + choose(near, sum(beyond), spread - in_step * between)
            small = small + near * (
                edge.mass * (edge.delay > 0) + spread * (edge.delay == 0) - sum(beyond)
            )
            rise = np.expm1(tilt * smaller(edge.delay, reach))
            growth = growth + between * (in_step + abs(edge.jump)) * rise
        size = smaller(quarter / 2, abs(mean) / larger(small, TINY))
        growth = growth + larger(small, 0.0) * np.expm1(tilt * size)
        for table, own in zip(edges.tables, edges.table_means, strict=True):
            high = larger(smaller(table.high, reach), TINY)
            share = smaller(table.mass, own / high)  # the chord lies above the exponential
            growth = growth + share * np.expm1(tilt * high)
        growths.append(growth - _BLURRING * larger(blurring, 0.0))
    # Only a year with a loss at an edge or in a table has any comb.
    marked = sum(
        cell.total(
            cell.freq.usual()
            * (sum(abs(e.mass) * (e.delay > 0) for e in edges.each) + len(edges.tables))
            + 0 * mean
        )
        for cell, edges, mean in parts
    )
    return smaller(_chernoff([part[0] for part in parts], growths, groups), marked * (spacing > 0))


def from_counts(
    cells: Sequence[Cell], groups: Groups, u: Sequence[Array], s: Array, seen: int, x: Array
) -> Array:
    """The same chance for a count of any shape, with x in the unit of `s`.

    The sum of n losses is a peak whose transform has fallen to |1 - u|^n at the term `seen`, the
    last that the truncation error notices. No count can make a comb of more than what remains.
    """
    growths = []
    for cell, own in zip(cells, u, strict=True):
        here = log1p(-own[seen])
        turn = np.angle((1 - own[seen]) / (1 - own[seen + 1]))
        size = larger(turn, 0.0) / (s[1] - s[0]).imag  # the size of the losses that are in step
        size = size * (here.real > -15)  # a smaller transform's phase is only rounding
        fade = smaller(here.real + s[0].real * size, 0.0)
        tilt = np.multiply.outer(_TILTS, 1 / cell.spread(x))
        growths.append(np.expm1(0.7 * fade + tilt * size))
    return _chernoff(cells, growths, groups)


def _chernoff(cells: Sequence[Cell], growths: Sequence[Array], groups: Groups) -> Array:
    """The least of exp(-tilt x) E[(1 + growth)^N] over the tilts, which are the first axis."""
    each = []
    for cell, growth in zip(cells, growths, strict=True):
        if panjer := cell.freq.panjer_class():
            own = _dispersed(panjer[0] * growth, panjer[1])
        else:
            most = cell.freq.mean() + 10 * cell.freq.variance() ** 0.5
            own = cell.freq.log_pgf(np.clip(-growth, 0, 1)) + np.where(growth > 0, most * growth, 0)
        each.append(cell.total(own))
    logs: Array = sum(_dispersed(sum(each[i] for i in own), variance) for variance, own in groups)
    logs = logs.T - _TILTS
    return np.exp(np.fmin.reduce(logs, axis=-1, initial=0.0))[()]


def _dispersed(logs: Array, contagion: Array) -> Array:
    """-log(1 - c logs) / c, which is NaN beyond the pole."""
    if not some(contagion != 0):
        return logs
    return np.where(contagion == 0, logs, -np.log1p(-contagion * logs) / contagion)
