"""The sum of two losses with densities, tabulated once as polynomials.

The table holds the log-odds log(S / F) against t = log(x - low), less log(1 - (x - low) / width) if
the sum is bounded. Both tails then keep their digits, and power laws are straight lines.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from pertq.distributions.pieces.composition import Composition
from pertq.distributions.pieces.parts import Range
from pertq.distributions.sums.convolution import LEAST_F, LEAST_S, NOISE, Term, chance
from pertq.distributions.sums.leaves import by_member
from pertq.errors import AccuracyError
from pertq.numerics.arrays import HUGE, Array, Floats, Indices
from pertq.numerics.quadrature import Panels, expand

_TOLERANCE = 3e-10  # in the log-odds, and so relative to the smaller of S and F
_CDF_ROUNDING = 1e-15
_MARGIN = 1e-12  # of a loss: nearer to an end of the support, rounding is all that is left
_FAR = 1e17  # times the other term's losses, where those no longer move a sum
_REACH = np.array([0, 1, 2.5, 5, 9, 16, 30, 60, 120, 240, 480, 1400])  # of the first panels, in t
_MOST_KINKS, _MOST_PANELS = 64, 4000
_MOST_DERIVATIVES = 3
_APART = 4096.0  # more than any range of t


class _Table(NamedTuple):
    left: Floats
    right: Floats
    series: Floats  # Chebyshev's, with a column for each panel
    most: Floats  # the log-odds at the left end
    least: Floats  # and at the right


class Tabulated:
    def __init__(self, first: Sequence[Range], second: Sequence[Range]) -> None:
        self._groups = Composition(first), Composition(second)
        (low, high), (other_low, other_high) = (group.support() for group in self._groups)
        self.low, self.high = float(low + other_low), float(high + other_high)
        self._pairs = list(product(map(Term.of, first), map(Term.of, second)))
        self._offsets = [a.low + b.low - self.low for a, b in self._pairs]
        self._size = self.low + max(a.size + b.size for a, b in self._pairs)
        pairs = list(zip(self._pairs, self._offsets, strict=True))
        self._centre = sum(
            a.part.mass * b.part.mass * (a.median + b.median + at) for (a, b), at in pairs
        )
        kinks = np.concatenate([np.add.outer(a.cuts, b.cuts).ravel() + at for (a, b), at in pairs])
        self._kinks = np.unique(kinks[(kinks > 0) & (kinks < self.high - self.low)])
        # A table is never quite smooth, which a kink at its centre tells the methods.
        some_kinks = self._kinks[:: len(self._kinks) // _MOST_KINKS + 1]
        self.kinks = self.low + (some_kinks if len(some_kinks) else np.array([self._centre]))

    def mean(self) -> Array:
        return self._groups[0].mean() + self._groups[1].mean()

    def far(self, x: Floats) -> list[Array]:
        """S and f beyond the table, where one term alone is large."""
        return [sum(g.sf(x) for g in self._groups), sum(g.pdf(x) for g in self._groups)]

    def _excess(self, t: Array) -> Array:
        """x - low."""
        width = self.high - self.low
        return np.exp(t) if width == np.inf else width * special.expit(t - np.log(width))

    def _chance(self, excess: Floats, above: bool) -> Floats:
        total = np.zeros(len(excess))
        for (first, second), offset in zip(self._pairs, self._offsets, strict=True):
            total += chance(first, second, excess - offset, above, total)
        return total

    def _log_odds(self, t: Floats, _: Indices) -> Floats:
        if t.shape[1] > _MOST_PANELS:
            raise self._too_rough()
        excess = self._excess(t.ravel())
        above, small = excess > self._centre, np.ones(len(excess))
        for _turn in range(2):  # the second takes the other side, where the first chose the larger
            rows = small > 0.9
            for side in True, False:
                if (own := rows & (above == side)).any():
                    small[own] = self._chance(excess[own], side)
            above ^= small > 0.9
        odds: Floats = special.logit(small.clip(1e-300)) * np.where(above, 1, -1)
        return odds.reshape(t.shape)

    def _allowed(self, panels: Panels, _: Floats) -> Array:
        most, least = _ends(panels.coefficients)
        left, right = self._excess(panels.left), self._excess(panels.right)
        # Rounding moves a loss, and shows as coefficients that have stopped falling.
        rounding = NOISE * (self._size + right) / (right - left) * abs(most - least)
        noise = 2 * _TOLERANCE + _CDF_ROUNDING / special.expit(-least)
        level = abs(panels.coefficients[-8:-2]).max(axis=0) < 30 * panels.residuals
        negligible = 100 * (LEAST_S / special.expit(most) + LEAST_F / special.expit(-least))
        allowed = _TOLERANCE + rounding + level * noise + negligible
        return np.where(_is_beyond(most, least) | ~(right > left), np.inf, allowed)

    def _edges(self) -> Floats:
        """Of the first panels, which end where rounding or a bound leaves nothing to tabulate."""
        width, terms = self.high - self.low, [term for pair in self._pairs for term in pair]
        first = max(_MARGIN * self._size, 1e-290)
        if width < np.inf:
            last = width - _MARGIN * (self._size + width)
        else:
            large = [term.part.isf(term.part.mass / _FAR) for term in terms]
            last = min(_FAR * (self.low + max(*large, *self._kinks, *self._offsets)), HUGE)
        if not first < last:
            raise self._too_rough()
        first, last, centre = _t(np.array([first, last, np.clip(self._centre, first, last)]), width)
        t = np.unique(np.clip(centre + np.append(-_REACH, _REACH), first, last))
        excess, below, above = self._excess(t), 0.0, 0.0
        for (a, b), offset in zip(self._pairs, self._offsets, strict=True):
            below += a.part.cdf(excess - offset) * b.part.cdf(excess - offset)
            above += a.part.sf((excess - offset) / 2) + b.part.sf((excess - offset) / 2)
        t = t[max(np.sum(below < LEAST_F) - 1, 0) : np.sum(above >= LEAST_S) + 1]
        edges: Floats = np.union1d(t, _t(self._kinks, width).clip(t[0], t[-1]))
        return edges[np.diff(edges, prepend=-np.inf) > _MARGIN]

    @cached_property
    def table(self) -> _Table:
        edges = self._edges()
        panels = expand(self._log_odds, np.array([edges[:-1], edges[1:]]), self._allowed)
        allowed, (most, least) = self._allowed(panels, edges), _ends(panels.coefficients)
        order = np.argsort(panels.left)
        order = order[~_is_beyond(most, least)[order]]
        # Panels from F meet those from S at the centre, where any lost mass shows as a jump.
        before, after = order[:-1], order[1:]
        joined = abs(least[before] - most[after]) <= 10 * (allowed[before] + allowed[after])
        if not (order.size and joined.all() and np.all(panels.residuals <= allowed)):
            raise self._too_rough()
        columns = panels.left, panels.right, panels.coefficients, most, least
        return _Table(*(column[..., order] for column in columns))

    def _too_rough(self) -> AccuracyError:
        names = dict.fromkeys(str(term.part.leaf) for pair in self._pairs for term in pair)
        return AccuracyError(f"the sum of {' and '.join(names)} cannot be tabulated to nine digits")

    @staticmethod
    def hooks(members: Sequence["Tabulated"]) -> dict[str, Callable[..., Any]]:
        tables = cache(lambda: _Tables(members))

        def pdf_derivatives(x: Array, order: int, p: Any) -> Any:
            if order > _MOST_DERIVATIVES:
                raise AccuracyError(
                    f"the density of a sum is tabulated, and cannot be differentiated {order} "
                    "times; lower the order"
                )
            return NotImplemented

        return {
            "severity_sf": lambda x, p: tables().sf(x, np.intp(p.member)),
            "severity_cdf": lambda x, p: tables().cdf(x, np.intp(p.member)),
            "severity_pdf": lambda x, p: tables().pdf(x, np.intp(p.member)),
            "severity_pdf_derivatives": pdf_derivatives,
        }


def _t(excess: Array, width: Array) -> Array:
    return np.log(excess / (1 - excess / width))


def _ends(series: Floats) -> tuple[Array, Array]:
    return series[::2].sum(axis=0) - series[1::2].sum(axis=0), series.sum(axis=0)


def _is_beyond(most: Floats, least: Floats) -> Array:
    return (most < np.log(LEAST_S)) | (least > -np.log(LEAST_F))


class _Tables:
    """Those of a batch end to end, so that one search and one sum serve all its members."""

    def __init__(self, members: Sequence[Tabulated]) -> None:
        tables = [member.table for member in members]
        self._members = members
        self._all = _Table(*(np.concatenate(each, axis=-1) for each in zip(*tables, strict=True)))
        self._low, self._high = np.array([(member.low, member.high) for member in members]).T
        counts = np.array([len(table.left) for table in tables])
        self._last = counts.cumsum() - 1
        self._first = self._last - counts + 1
        # Complex numbers sort by their real parts first.
        self._keys = np.repeat(np.arange(len(members)), counts) + 1j * self._all.left
        # Within rounding of an end of the support, the log-odds go straight on.
        self._slope = (self._all.least - self._all.most) / 2

    @cached_property
    def _slopes(self) -> Floats:
        slopes: Floats = chebyshev.chebder(self._all.series)
        return slopes

    def _place(self, x: Array, member: Array) -> tuple[Array, Array, Array]:
        """Each loss's panel, where it lies from -1 to 1, and whether it is left to `far`."""
        low, high, table = self._low[member], self._high[member], self._all
        t = np.log(np.maximum(x - low, 0) / np.where(high < np.inf, (high - x) / (high - low), 1))
        t = np.where(x < high, t, np.inf).clip(-_APART, _APART)
        panel = np.maximum(self._keys.searchsorted(member + 1j * t) - 1, self._first[member])
        left, right = table.left[panel], table.right[panel]
        u = (2 * t - left - right) / (right - left)
        far = (t > table.right[self._last[member]]) & (high == np.inf)
        return panel, u, far

    def _log_odds(self, panel: Array, u: Array) -> Array:
        table, inside = self._all, np.clip(u, -1, 1)
        odds = np.clip(
            _series_at(table.series, panel, inside), table.least[panel], table.most[panel]
        )
        return odds + (u - inside) * self._slope[panel]

    def _with_far(self, values: Array, line: int, x: Array, member: Array, far: Array) -> Array:
        if not far.any():
            return values
        values, at = np.array(values), (each[far] for each in np.broadcast_arrays(x, member))
        values[far] = by_member(lambda i, own: self._members[i].far(own), *at)[line]
        return values[()]

    def sf(self, x: Array, member: Array) -> Array:
        panel, u, far = self._place(x, member)
        return self._with_far(special.expit(self._log_odds(panel, u)), 0, x, member, far)

    def cdf(self, x: Array, member: Array) -> Array:
        panel, u, _ = self._place(x, member)
        below = special.expit(-self._log_odds(panel, u))
        return below * (below >= LEAST_F)

    def pdf(self, x: Array, member: Array) -> Array:
        (panel, u, far), table = self._place(x, member), self._all
        odds, half = self._log_odds(panel, u), (table.right[panel] - table.left[panel]) / 2
        slope = np.where(abs(u) > 1, self._slope[panel], _series_at(self._slopes, panel, u))
        stretch = 1 / (x - self._low[member]) + 1 / (self._high[member] - x)
        density = (
            special.expit(odds) * special.expit(-odds) * np.maximum(-slope, 0) / half * stretch
        )
        return self._with_far(np.where(np.isfinite(density), density, 0.0), 1, x, member, far)


def _series_at(series: Floats, panel: Array, u: Array) -> Array:
    """Clenshaw's sum, with each point's own Chebyshev coefficients."""
    twice, last, before = 2 * u, 0.0, 0.0
    for row in series[:0:-1]:
        last, before = row.take(panel) + twice * last - before, last
    return series[0].take(panel) + u * last - before
