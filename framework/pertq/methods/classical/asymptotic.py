"""The closed forms that the paper compares its series with, for a flat batch of single cells.

All start from the single-loss quantile Q_SL, where S(Q_SL) = (1 - alpha) / E[N], and correct it
for the other losses of the same year. Their number M has the mean E[N²]/E[N] - 1.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from pertq.distributions.frequency_kernel import FrequencyKernel
from pertq.distributions.severity_kernel import SeverityKernel
from pertq.methods.cells import Cells
from pertq.methods.classical import moments
from pertq.methods.outcome import OUT_OF_RANGE, Outcome, exact, gather
from pertq.numerics.arrays import HUGE, TINY, Array, some
from pertq.numerics.quadrature import integrate, log_edges
from pertq.numerics.roots import first_crossing


class Start(NamedTuple):
    sev: SeverityKernel
    freq: FrequencyKernel
    tail: Array  # (1 - alpha) / E[N]
    x: Array  # Q_SL

    def take(self, rows: Array) -> "Start":
        return Start(self.sev.take(rows), self.freq.take(rows), self.tail[rows], self.x[rows])


Formula: TypeAlias = Callable[[Start, int], Outcome]


def evaluate(formula: Formula, cells: Cells, alpha: Array, order: int) -> Outcome:
    """A formula's values. A closed form has no estimate of its error, so that is infinite."""
    sev, freq, _ = cells.each[0]
    tail = (1 - alpha) / freq.mean()
    x = np.where(tail < 1, sev.isf(np.minimum(tail, 1.0)), 0.0)
    # Where Q_SL is zero, a positive loss is rarer than 1 - alpha and so the quantile is zero too.
    plain = _found(x).failing(x >= HUGE, OUT_OF_RANGE)
    start = Start(sev, freq, tail, x)
    outcome = _except(plain, (x > 0) & (x < HUGE), lambda part: formula(part, order), start)
    outcome = outcome.failing(~(abs(outcome.value) < HUGE), OUT_OF_RANGE)
    return outcome._replace(error=np.full(len(x), np.inf))


def _found(value: Array) -> Outcome:
    return exact(value, "")


def _except(
    rest: Outcome, where: Array, compute: Callable[[Start], Outcome], start: Start
) -> Outcome:
    """`rest`, except at the rows `where`, which alone are computed."""
    rows = np.flatnonzero(np.broadcast_to(where, start.x.shape))
    parts = [(rows, compute(start.take(rows)))] if rows.size else []
    return gather(len(start.x), [(slice(None), rest), *parts])


def _with_cumulants(
    start: Start, count: int, compute: Callable[[Start, list[Array]], Outcome]
) -> Outcome:
    """compute(start, cumulants of the other losses' total in units of Q_SL), where they exist."""
    raw = [m + 0 * start.x for m in moments.loss_moments(start.sev, start.x, count)]
    lacking = _found(start.x)
    for k, moment in enumerate(raw, 1):
        needs = "needs a finite mean" if count == 1 else f"needs {count} finite moments"
        name = "the mean" if k == 1 else f"E[L^{k}]"
        cure = "lower the order" if k > 1 else "try omey-willekens"
        lacking = lacking.failing(moment == np.inf, f"{needs}, and {name} is infinite; {cure}")
        lacking = lacking.failing(np.isnan(moment), f"{name} is too large to integrate; {cure}")
    usable = ~np.isnan(lacking.value)

    def computed(part: Start) -> Outcome:
        return compute(part, moments.companion_cumulants(part.freq, [m[usable] for m in raw]))

    return _except(lacking, usable, computed, start)


def single_loss(start: Start, order: int) -> Outcome:
    """Q_SL (Böcker and Klüppelberg 2005)."""
    return _found(start.x)


def mean_corrected(start: Start, order: int) -> Outcome:
    """Q_SL + (E[N] - 1) E[L] (Böcker and Sprittulla 2006)."""
    return _with_cumulants(
        start, 1, lambda part, _: _found(part.x + (part.freq.mean() - 1) * part.sev.mean())
    )


def _omey_willekens_shift(start: Start) -> Callable[[Array], Array]:
    """E[M] E[L] or, for an infinite mean and a tail index a, E[M] c_a E[min(L, x)]."""
    sev, others = start.sev, moments.companions(start.freq, 1)[0]
    infinite = sev.has_infinite_mean()
    if not some(infinite):
        return lambda x: others * sev.mean()
    a = np.minimum(moments.tail_index(sev), 1.0)
    # c_a = (1 - 1/a) Γ(1 - a)² / 2Γ(1 - 2a), with its poles at a = 1/2 and a = 1 cancelled.
    c = (2 - 1 / a) * special.gamma(2 - a) ** 2 * special.rgamma(3 - 2 * a)

    def shift(x: Array) -> Array:
        limited = x * (sev.sf(x) + sev.cdf(x) * sev.censored_moments(x, 1)[0])
        return others * np.where(infinite, c * limited, sev.mean())

    return shift


def omey_willekens_explicit(start: Start, order: int) -> Outcome:
    """Q_SL + shift(Q_SL)."""
    value = start.x + _omey_willekens_shift(start)(start.x)
    return _found(value).failing(value <= 0, "the correction outweighs Q_SL; raise the level")


def omey_willekens(start: Start, order: int) -> Outcome:
    """The root of S(Q) + shift(Q) f(Q) = (1 - alpha) / E[N] next to Q_SL (1986, 1987)."""
    sev, shift = start.sev, _omey_willekens_shift(start)

    def excess(x: Array) -> Array:
        return np.log(np.maximum(sev.sf(x) + shift(x) * sev.pdf(x), TINY) / start.tail)

    # For a < 1/2 the shift is negative, and the left side has a hump that may or may not reach the
    # right. Walk down from Q_SL in short steps, so as to pass neither the hump nor the nearer root.
    negative = (shift(start.x) < 0) & (excess(start.x) < -1e-12)
    low, searching = start.x, negative
    for factor in np.geomspace(1.02, 4, 70):
        if not some(searching):
            break
        low = np.where(searching, sev.isf(np.minimum(start.tail * factor, 1.0)), low)
        searching = searching & (excess(low) <= 0)
    root = first_crossing(excess, low, low, np.where(negative, start.x, HUGE))
    # The sign also changes where S or f jumps, but that is no root.
    missed = searching | ~(abs(excess(root)) < 1e-6)
    return _found(root).failing(missed, "its equation has no root; try omey-willekens-explicit")


def barbe_mccormick(start: Start, order: int) -> Outcome:
    """E[N] E[S(Q - Y)] = 1 - alpha, with the other losses' total Y constant (order 1) or normal.

    The paper gives this for a Poisson count, where Y has mean λ E[L] and variance λ E[L²].
    """
    return _with_cumulants(start, order, _shifted if order == 1 else _diffused)


def _shifted(start: Start, cumulants: list[Array]) -> Outcome:
    return _found(start.x * (1 + cumulants[0]))


def _diffused(start: Start, cumulants: list[Array]) -> Outcome:
    sev, spread = start.sev, start.x * np.maximum(cumulants[1], 0.0) ** 0.5
    narrow = spread < 1e-7 * start.x  # too narrow to integrate over, or to matter
    spread = np.where(narrow, start.x, spread)
    low, shift = sev.support()[0] + 0 * spread, start.x * cumulants[0]

    def excess(x: Array) -> Array:
        centre = x - shift - low

        def integrand(y: Array, rows: Array) -> Array:
            above = np.exp(y)
            bell = np.exp(-0.5 * ((above - centre[rows]) / spread[rows]) ** 2) / spread[rows]
            return above * bell * sev.take(rows).sf_inside(low[rows] + above)

        cuts = [centre + k * spread for k in (-12, -6, -2, 2)] + [e - low for e in sev.edges()]
        edges = log_edges(np.maximum(centre, 0.0) + 9 * spread, -1, cuts)
        tail = special.ndtr(-centre / spread) + integrate(integrand, edges) / (2 * np.pi) ** 0.5
        return np.log(np.maximum(tail, TINY) / start.tail)

    root = first_crossing(excess, start.x + shift, tolerance=1e-13)
    return _found(np.where(narrow, start.x + shift, root))


def shifted_argument(start: Start, order: int) -> Outcome:
    """E[N] Σ ξ_j S(Q - k_j) = 1 - alpha (Albrecher, Hipp and Kortschak 2010).

    The `order` shifts k_j and weights ξ_j match 2 order - 1 moments of the other losses' total.
    """
    return _with_cumulants(start, 2 * order - 1, _shifted if order == 1 else _several_shifts)


def _several_shifts(start: Start, cumulants: list[Array]) -> Outcome:
    shifts, weights = moments.gauss_rule(cumulants)
    shifts = start.x * np.where(cumulants[1] > 1e-14 * cumulants[0] ** 2, shifts, cumulants[0])
    lacking, shifts = np.isnan(shifts[0]), np.nan_to_num(shifts)

    def excess(x: Array) -> Array:
        tail = (weights * start.sev.sf(x - shifts)).sum(axis=0)
        return np.log(np.maximum(tail, TINY) / start.tail)

    root = first_crossing(excess, start.x * (1 + cumulants[0]))
    return _found(root).failing(lacking, "no shifts match the moments; lower the order")


def frequency_moments(start: Start, order: int) -> Outcome:
    """Q_SL + Q1 + Q2/2, with the terms of the series in their limit for high levels.

    Q1 = E[M] m and Q2 = -(f (E[M] v + Var[M] m²))' / f, where m and v are the mean and the
    variance of a loss below x = Q_SL.
    """
    sev, x = start.sev, start.x
    others, half_excess = moments.companions(start.freq, 2)
    first, second = sev.censored_moments(x, 2)
    total = 1 + others * first
    if order == 2:
        # In units of x, E[M] v + Var[M] m² and its slope, from (E[L^k | L <= x])'.
        variance = others * second + 2 * half_excess * first**2
        slope = others * (1 - second) + 4 * half_excess * first * (1 - first)
        hazard = x * sev.pdf(x) / sev.cdf(x)
        total = total - (sev.pdf_derivatives(x, 1)[0] * variance + hazard * slope) / 2
    on_atom = sev.sf(x) < start.tail * (1 - 1e-6)
    return _found(x * total).failing(on_atom, "Q_SL sits on an atom of the severity")
