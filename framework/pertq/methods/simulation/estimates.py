"""Statistical answers for cells under a copula, each with half the width of its 95% interval.

Independent shifts of one lattice give independent estimates. Their points are doubled until the
interval is narrow enough, and only sums are kept, so memory does not grow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pertq.methods.outcome import MOMENTS, Outcome
from pertq.methods.simulation.copula_years import Sampler, Years
from pertq.numerics.arrays import TINY, Array

METHOD = "copula simulation (95% interval)"
GOAL = 2e-3  # relative, for amounts of money
LOOSE_GOAL = 1e-2  # for probabilities, stop-losses and variances
RAREST = 1e-10  # levels as floats have too few digits beyond this

_SHIFTS = 32
# Student's 97.5% point is 2.04. But a run tends to stop when its spread is small by chance, and
# with that factor it covered only about 94% of the time.
_STUDENT = 2.15
_FIRST_POINTS = 2048  # of each shift
_MOST_NUMBERS = 2**29  # years times cells: about a minute
_UNSEEN_ODDS = 28.0  # log-odds: no run is likely to draw a year beyond the level 1 - 1e-12
_SAME = 1e-11  # totals this close, relatively, are one atom
_STAIRS = 0.95  # with this share of the years near a quantile on atoms, it is on one too
_WINDOW = 1.2  # contributions average the years whose tail is within this factor of the quantile's


class Effort(NamedTuple):
    samples: int | None  # a number of years, in place of the goal
    report: Callable[[float], None]


class _Verdict(NamedTuple):
    value: Array
    noise: float
    bias: float  # from the tables of the cells, which more years do not lessen
    allowed: float


def _noise(estimates: Array) -> Array:
    """Half the 95% interval of the mean over the shifts."""
    unit = max(abs(estimates).max(), TINY)  # or squares may overflow
    return _STUDENT * unit * (estimates / unit).std(axis=0, ddof=1) / math.sqrt(_SHIFTS)


def _converge(
    sampler: Sampler,
    summed: Callable[[Years], Array],
    judge: Callable[[Array], _Verdict],
    effort: Effort,
    subject: str,
) -> Outcome:
    """`judge` gets the mean of what is `summed` over the years, with a row for each shift."""
    shifts = [sampler.shift() for _ in range(_SHIFTS)]
    sums: list[Array] = [0.0] * _SHIFTS
    most = max(_MOST_NUMBERS // (_SHIFTS * max(sampler.cells, 8)), 4 * _FIRST_POINTS)
    end = math.ceil(effort.samples / _SHIFTS) if effort.samples else _FIRST_POINTS
    start, expected = 0, end
    while True:
        for i, shift in enumerate(shifts):
            for years in sampler.years(shift, start, end):
                sums[i] = sums[i] + summed(years)
            effort.report((start + (end - start) * (i + 1) / _SHIFTS) / expected)
        value, noise, bias, allowed = judge(np.array(sums) / end)
        room = allowed - bias if bias < 0.9 * allowed else allowed
        if effort.samples or noise <= room:
            break
        over = noise / max(room, TINY)
        hopeless = 32 * end >= most and not over * end < most
        if 2 * end > most or hopeless:
            break
        start, end = end, 2 * end
        expected = max(end, min(start * 2 ** math.ceil(2 * math.log2(min(most, over))), most))
    outcome = Outcome(value, np.float64(noise + bias), METHOD, {})
    if not effort.samples and not outcome.error <= allowed:
        cause = "the cells' own tails are too uncertain" if bias > noise else "it converges slowly"
        outcome.problems[0] = (
            f"the {subject} under this copula is known only to ± {outcome.error:.2g} (95%), "
            f"where ± {allowed:.2g} was the aim: {cause}"
        )
    return outcome


def _at_tail(years: Years, side: int, tail: Array) -> Array:
    """The totals beyond which, on that side, a pilot has these chances."""
    order = np.argsort(-side * years.totals)
    ranks = np.searchsorted(np.cumsum(years.weights[order]), tail)
    return years.totals[order[ranks.clip(max=len(order) - 1)]]


def _beyond(years: Years, side: int, x: Array) -> Array:
    """Which years are above x or, on the lower side, at most x."""
    return (years.totals > x * (1 + _SAME)) == (side > 0)


def _tuned_to(sampler: Sampler, tail: float) -> Years:
    side = sampler.side
    return sampler.tune(lambda y: side * y.totals >= side * _at_tail(y, side, tail * 1.1))


def _near(pilot: Years, side: int, tail: float) -> Array:
    """Which years lie around the quantile that has this tail."""
    low, high = np.sort(_at_tail(pilot, side, [tail / _WINDOW, tail * _WINDOW]))
    return (pilot.totals >= low) & (pilot.totals <= high)


def _table_error(sampler: Sampler, pilot: Years, chosen: Array) -> float:
    """The mean error that the cells' tables put into the totals of these years."""
    errors = sampler.margins.errors(pilot.odds[:, chosen]).sum(axis=0)
    return _steady_sum(errors * pilot.weights[chosen]) / float(pilot.weights[chosen].sum())


def _steady_sum(terms: Array) -> float:
    """Without the two largest: a pilot may have a stray year from far beyond a table's end."""
    return float(abs(terms[np.argsort(abs(terms))[:-2]].sum()))


def quantile(sampler: Sampler, alpha: float, effort: Effort) -> Outcome:
    """Read from a histogram of the totals. The interval is that of the tail, turned into losses."""
    side, tail = sampler.side, min(alpha, 1 - alpha)
    pilot = _tuned_to(sampler, tail)
    bias = _table_error(sampler, pilot, near := _near(pilot, side, tail))
    seen, counts = np.unique(pilot.totals, return_counts=True)
    atoms = seen[counts > 1]  # each gets a narrow bin of its own
    on_stairs = np.isin(pilot.totals[near], atoms).mean() > _STAIRS
    far = seen[-1] * 2 ** np.arange(1 / 16, 12, 1 / 16)
    edges = np.unique(np.concatenate([[0], seen, atoms * (1 - _SAME), atoms * (1 + _SAME), far]))

    def summed(years: Years) -> Array:
        return np.bincount(np.searchsorted(edges, years.totals), years.weights, len(edges) + 1)

    def judge(masses: Array) -> _Verdict:
        # P(Z <= edge) - alpha, summed from the side that was sampled well.
        if side > 0:
            excess = tail - np.cumsum(masses[:, :0:-1], axis=1)[:, ::-1]
        else:
            excess = np.cumsum(masses[:, :-1], axis=1) - tail
        mean = excess.mean(axis=0)
        value = np.interp(0.0, mean, edges, right=np.inf)
        spread = _noise(np.array([np.interp(value, edges, row) for row in excess]))
        low, high = np.interp([-spread, spread], mean, edges, right=np.inf)
        # Beside a gap in the totals the interval is lopsided, and its longer arm counts.
        arms = sorted([value - low, high - value])
        noise = arms[1] if arms[1] > 2 * arms[0] else sum(arms) / 2
        if atoms.size and abs((atom := atoms[abs(atoms - value).argmin()]) - value) < _SAME * atom:
            value = atom
        elif on_stairs and atoms[0] < value < atoms[-1]:  # only a table's ramp leads between them
            below, above = atoms[np.searchsorted(atoms, value) - np.array([1, 0])]
            return _Verdict(value, noise, max(bias, value - below, above - value), GOAL * value)
        return _Verdict(value, noise, bias if value else 0.0, GOAL * value)

    return _converge(sampler, summed, judge, effort, "quantile")


def _mean_of(
    sampler: Sampler,
    integrand: Callable[[Years], Array],
    allowed: Callable[[float], float],
    effort: Effort,
    subject: str,
    parts: Callable[[Years], Array] = lambda _: (),
) -> Outcome:
    """The mean of an integrand, followed by those of any `parts`, which are summed already."""
    pilot = sampler.tune(integrand)
    errors = sampler.margins.errors(pilot.odds)
    moved = [pilot.losses + errors, pilot.losses - errors]
    up, down = (integrand(pilot._replace(losses=m, totals=m.sum(axis=0))) * 1.0 for m in moved)
    bias = _steady_sum((up - down) * pilot.weights) / 2

    def summed(years: Years) -> Array:
        return np.append(integrand(years) @ years.weights, parts(years))

    def judge(means: Array) -> _Verdict:
        value = means.mean(axis=0)
        return _Verdict(value, _noise(means[:, 0]), bias, allowed(value[0]))

    return _converge(sampler, summed, judge, effort, subject)


def rough_tail(sampler: Sampler, x: float) -> float:
    return float((pilot := sampler.pilot()).weights @ _beyond(pilot, sampler.side, x))


def tail(sampler: Sampler, x: float, inclusive: bool, effort: Effort) -> Outcome:
    """P(Z > x) on the sampler's upper side, P(Z <= x) on its lower; x itself may change sides."""
    side, at = sampler.side, x * (1 - 2 * _SAME) if inclusive else x
    outcome = _mean_of(
        sampler,
        lambda years: _beyond(years, side, at),
        lambda value: LOOSE_GOAL * value + RAREST,
        effort,
        "probability",
    )
    return outcome._replace(value=min(outcome.value[0], np.float64(1)))


def capped_excess(
    sampler: Sampler, x: float, allowed: Callable[[float], float], effort: Effort, subject: str
) -> Outcome:
    """E[max(sum_i min(Z_i, x) - x, 0)], then P(Z > x), then each E[min(Z_i, x); Z > x].

    The first is the stop-loss less the cells' own. Being bounded, it has a variance for any tail.
    """

    def excess(years: Years) -> Array:
        return np.maximum(np.minimum(years.losses, x).sum(axis=0) - x, 0)

    def parts(years: Years) -> Array:
        weights = years.weights * _beyond(years, 1, x)
        return np.append(weights.sum(), np.minimum(years.losses, x) @ weights)

    return _mean_of(sampler, excess, allowed, effort, subject, parts)


def average(
    sampler: Sampler,
    of: Callable[[Array], Array],
    allowed: Callable[[float], float],
    effort: Effort,
    subject: str,
) -> Outcome:
    """E[of(Z)] for a bounded function."""
    outcome = _mean_of(sampler, lambda years: of(years.totals), allowed, effort, subject)
    # At worst the cells coincide in the years that no run draws.
    odds = _UNSEEN_ODDS + np.arange(60.0)
    far = of(sampler.margins.losses(np.tile(odds, (sampler.cells, 1))).sum(axis=0))
    unseen = abs(far - far[0]) @ np.exp(-odds)
    return _with_unseen(outcome, unseen, allowed, subject)


def cross_moment(
    sampler: Sampler, means: Array, own: float, order: int, spread: float, effort: Effort
) -> Outcome:
    """The total's central moment of order 2 or 3, less the sum `own` of the cells' moments.

    The aim is relative to the whole moment plus `spread`, since a third moment may be 0.
    """

    def products(years: Years) -> Array:
        centred = years.losses - means[:, None]
        cell, others = centred[1:], np.cumsum(centred[:-1], axis=0)
        return (order * cell * others * (cell + others if order == 3 else 1)).sum(axis=0)

    def allowed(value: float) -> float:
        return LOOSE_GOAL * (abs(own + value) + spread)

    outcome = _mean_of(sampler, products, allowed, effort, MOMENTS[order])
    # At worst the losses of the years that no run draws coincide, and follow a power law.
    odds = np.tile([_UNSEEN_ODDS - 1, _UNSEEN_ODDS], (sampler.cells, 1))
    nearer, far = sampler.margins.losses(odds).T
    growth = np.log(np.where(nearer > 0, far / nearer, 1.0))  # the reciprocal of the tail index
    each = math.exp(-_UNSEEN_ODDS) * far**order / np.maximum(1 - order * growth, TINY)
    each = np.minimum(each, abs(own) + spread)
    unseen = (each ** (1 / order)).sum() ** order - each.sum()
    return _with_unseen(outcome, unseen, allowed, MOMENTS[order])


def _with_unseen(
    outcome: Outcome, unseen: float, allowed: Callable[[float], float], subject: str
) -> Outcome:
    value = outcome.value[0]
    if unseen > allowed(value):
        outcome.problems[0] = (
            f"the {subject} under this copula may be too low by up to {unseen:.2g}: the tails are "
            "so heavy that part of it lies in years too rare to simulate"
        )
    return outcome._replace(value=value, error=outcome.error + unseen)


def fractions(sampler: Sampler, alpha: float, x: float, effort: Effort) -> Outcome:
    """E[Z_i / Z | Z = x] at the quantile x, from the years on that atom or else around x."""
    side = sampler.side
    pilot = _tuned_to(sampler, min(alpha, 1 - alpha) * _WINDOW)
    low, high = x * (1 - _SAME), x * (1 + _SAME)
    if np.count_nonzero((pilot.totals >= low) & (pilot.totals <= high)) < 2:
        near = pilot.totals[_near(pilot, side, pilot.weights @ _beyond(pilot, side, x))]
        # Far from x lie the totals across a gap, such as the years without a loss.
        low, high = np.clip([near.min(), near.max()], [x / 2, high], [low, 2 * x])

    def summed(years: Years) -> Array:
        inside = np.flatnonzero((years.totals >= low) & (years.totals <= high))
        return years.losses[:, inside] @ (years.weights[inside] / years.totals[inside])

    def judge(means: Array) -> _Verdict:
        masses = means.sum(axis=1, keepdims=True)
        value = means.mean(axis=0) / masses.mean()
        return _Verdict(value, _noise((means - masses * value) / masses.mean()).max(), 0.0, GOAL)

    return _converge(sampler, summed, judge, effort, "share of each cell")
