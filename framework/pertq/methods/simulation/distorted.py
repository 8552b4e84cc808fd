"""A price under a copula. Each stratum gives the area over the totals that it was aimed at."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from pertq.methods.distorted.far import FarTails, Single
from pertq.methods.distorted.weights import Weights
from pertq.methods.outcome import Outcome
from pertq.methods.simulation import strata
from pertq.methods.simulation.copula_years import SHIFTS
from pertq.methods.simulation.estimates import GOAL, RAREST, Histogram, mean_of
from pertq.methods.simulation.intervals import METHOD, Verdict, missed, noise
from pertq.methods.simulation.sample import Sample
from pertq.methods.simulation.tuning import Ranked
from pertq.numerics.arrays import HUGE, TINY, Array, Floats, Indices

# A stratum may use these parts of the aim: of its own area, and of what the whole is at least.
_OF_OWN, _OF_ALL = 0.6, 0.06
_LEFT = 0.15  # of the aim: once the far tail's error is less, no deeper stratum is drawn
_BORDER = 0.3  # of the aim, for the chance at the border between two slices
_FIRST_FIT = 2  # the first stratum that has two before it, to fit a far tail through
_DEPTHS = np.arange(0, 30, 0.25)  # in the log of a chance, past the last stratum
_FAR_OUT = np.array([2, 10, 1e3, 1e6])  # times the last stratum's end
_SHARE = 0.25  # of the most years that one question may have, for each stratum


class Slice(NamedTuple):
    """The totals above `low` and up to `high`, which one stratum serves."""

    number: int
    low: float
    high: float
    tail: float  # P(Z > high), as the stratum has it
    area: Outcome


def _linearised(function: Callable[..., Array], *estimates: Array) -> Array:
    """A function of the shifts' means, as an estimate for each shift."""
    means = [own.mean(axis=0) for own in estimates]
    moved = [mean + (own - mean) / SHIFTS for own, mean in zip(estimates, means, strict=True)]
    changes = function(*moved)
    return function(*(mean[None] for mean in means)) + SHIFTS * (changes - changes.mean(axis=0))


def _area(years: Histogram, weights: Weights, low: float, high: float) -> Array:
    """A bin's years count as if they were all at their mean."""
    widths = np.diff(years.middles().clip(low, high), prepend=low)
    used = np.flatnonzero(widths[1:] > 0)
    heights = _linearised(lambda tails: weights(tails) @ widths[1:][used], years.tails[:, used])
    return heights + weights(np.ones(1)) * widths[0]


def _bias(years: Histogram, weights: Weights, low: float, high: float) -> float:
    """What the cells' tables move the pilot's quantiles by, under the weights."""
    plan = years.plan
    ranked = Ranked.of(plan.totals, plan.weights, 1)
    likeliest, rarest = ranked.beyond(np.array([low, high]), 1).clip(RAREST, 1)
    tails = np.geomspace(likeliest, rarest, 9)
    middles = np.sqrt(tails[1:] * tails[:-1])
    moved = ranked.at(middles) * years.bias_of_quantile(middles)
    return float(np.nan_to_num(moved) @ -np.diff(weights(tails)))


def _least(sample: Sample, weights: Weights, low: float, high: float) -> float:
    """The area is at least that of any one cell."""
    margins, tails = sample.margins(strata.depth_of(0)), np.exp(-_DEPTHS[1:] / 2)
    losses = margins.losses(np.tile(-special.logit(tails), (len(margins.starts), 1)))
    return float((np.diff(losses.clip(low, high), prepend=low) @ weights(tails)).max())


def _slices(
    sample: Sample, weights: Weights, low: float, high: float, size: Callable[[Array], Array]
) -> Iterator[Slice]:
    """Each with its part of the area from `low` to `high`."""
    start, found_so_far, least = 0.0, 0.0, _least(sample, weights, low, high)
    for number in range(strata.DEEPEST + 1):
        plan = sample.plan(number)
        end = max(float(Ranked.of(plan.totals, plan.weights, 1).at(plan.rarest)), start)
        ends = np.clip([start, end], low, high)

        def judge(
            years: Histogram,
            _: Indices,
            ends: Floats = ends,
            end: float = end,
            least: float = least,
        ) -> Verdict:
            found = mean_of(
                _area(years, weights, *ends)[:, None],
                _bias(years, weights, *ends) if ends[0] < ends[1] else 0.0,
                lambda own: GOAL * (_OF_OWN * own + _OF_ALL * size(least)),
            )
            tail = years.tail(np.array([end * (1 + 2 * strata.SAME)])).mean(axis=0)
            return found._replace(value=np.column_stack([found.value, tail]))

        found = sample.asked(np.array([number]), judge, "price", 2, _SHARE)
        area, tail = found.value[0]
        yield Slice(number, start, end, tail, Outcome(area, found.error[0], METHOD, {}))
        start, found_so_far = end, found_so_far + area
        least = max(least, found_so_far)


def priced(
    sample: Sample,
    single: Single,
    weights: Weights,
    low: float,
    high: float,
    size: Callable[[Array], Array],
) -> Outcome:
    """The area from `low` to `high`. Deeper strata follow until what is left hardly matters."""
    slices: list[Slice] = []
    for last in _slices(sample, weights, low, high, size):
        slices.append(last)
        value, error = np.sum([own.area[:2] for own in slices], axis=0)
        if last.high >= high * (1 - 2 * strata.SAME):
            break
        if last.number >= _FIRST_FIT:
            beyond, misfit = _far(slices[-3:], single, weights, low, high)
            most = _most_beyond(sample, last, weights, low, high)
            doubt = max(most - beyond, beyond)
            # A fit says nothing of what dependence does to a rare cell, or of the next step.
            if last.number == strata.DEEPEST and all(map(_is_smooth, slices[-3:])):
                doubt = min(doubt, misfit)
            value, error = value + beyond, error + doubt
            if doubt <= _LEFT * GOAL * size(value):
                break
    allowed = GOAL * size(value)
    notes = {0: missed("price", error, allowed, False)} if not error <= allowed else {}
    return Outcome(value, error, METHOD, notes)


def _is_smooth(own: Slice) -> bool:
    """Whether it ends at about the chance that it was meant to, and so on no large atom."""
    return own.high > own.low and own.tail > strata.span(own.number)[1][1] / 2


def _far(
    slices: list[Slice], single: Single, weights: Weights, low: float, high: float
) -> tuple[float, float]:
    """The area past the last of three slices. Its error shows in a fit that ends one earlier."""
    x, tails = np.transpose([(own.high, own.tail) for own in slices])
    (earlier, beyond), rough = FarTails.through(single, 0.0, x, tails).areas(weights, low, high)
    return beyond, abs(earlier - slices[-1].area.value - beyond) + rough[1]


def _most_beyond(sample: Sample, last: Slice, weights: Weights, low: float, high: float) -> float:
    """Under any dependence, the quantile at the tail s is at most the sum of those at s / cells."""
    margins, start = sample.margins(depth := strata.depth_of(last.number)), max(last.high, low)
    tails = max(last.tail, strata.span(last.number)[1][1] / 100) * np.exp(-_DEPTHS)
    cells = len(margins.starts)
    totals = margins.losses(np.tile(np.log(cells / tails), (cells, 1))).sum(axis=0)
    widths = np.diff(totals.clip(start, high), prepend=start)
    # Past the tables' depth the total may take one more step, as long as all before.
    step = min(2 * max(totals[np.argmax(tails < depth.above)], start), high) - start
    chances = np.concatenate([tails[:1], tails[:-1], [depth.above]])
    return float(np.append(widths, max(step, 0.0)) @ weights(chances))


def allocation(
    sample: Sample,
    far_tails: Callable[[Floats], Floats],
    weights: Weights,
    assets: float,
    whole: Outcome,
) -> Outcome:
    """Each slice's years share its part of the price, and the last one's share all beyond."""
    cells = len(far_tails(np.ones(1)))
    parts, error, tail, allowed = np.zeros(cells), 0.0, 1.0, GOAL * whole.value
    shares, before = list[Floats](), 0.0
    previous: Slice | None = None
    for own in _slices(sample, weights, 0.0, assets, lambda area: area):
        # The mean of min(Z, a) over the slice, under the distorted law.
        first, last = weights(np.array([tail, own.tail])) * np.minimum([own.low, own.high], assets)
        weight, tail = max(first + own.area.value - last, 0.0), own.tail
        if own.high > own.low and weight > 0:
            aim = _OF_OWN * GOAL + _OF_ALL * allowed / weight
            some = _shares(sample, own, weights, assets, aim, cells)
            shares += [some.value[0]] * bool(some.value.sum() > 0)
            parts, error = parts + weight * some.value[0], error + weight * some.error[0]
            if previous and shares[1:] and (apart := abs(shares[-1] - shares[-2]).max()) > 0:
                moved = _at_the_border(sample, previous, weights, assets, _BORDER * allowed / apart)
                parts += (moved.value[0] - first) * (shares[-1] - shares[-2])
                error += moved.error[0] * apart
        left = doubt = whole.value - parts.sum()
        # Past the last stratum the shares stay, if the slices' weights run out as they began to,
        # and as far as single losses out there are shared alike.
        fading = before > weight and left * (before - weight) <= 3 * weight**2
        if own.number == strata.DEEPEST and shares[1:] and fading:
            single = far_tails(np.minimum(own.high * _FAR_OUT, HUGE))
            unlike = abs(single / single.sum(axis=0) - shares[-1][:, None])
            drift = 2 * abs(shares[-1] - shares[-2]).max()
            doubt = left * min(np.fmax.reduce(unlike, axis=None, initial=drift), 1)
        if own.number >= _FIRST_FIT and abs(doubt) <= _LEFT * allowed:
            break
        before, previous = weight, own if own.high > own.low else previous
    if not shares:
        return whole.failing(True, "no simulated year has a loss")
    parts += left * shares[-1]
    error = np.hypot(error + abs(doubt), whole.error * parts.max() / whole.value)
    notes = {0: missed("allocation", error, 2 * allowed, False)} if error > 2 * allowed else {}
    return Outcome(parts, error, METHOD, notes)


def _at_the_border(
    sample: Sample, own: Slice, weights: Weights, assets: float, allowed: float
) -> Outcome:
    """min(x, assets) g(P(Z > x)) at a slice's end x: its error goes to the next slice's cells."""

    def judge(years: Histogram, _: Indices) -> Verdict:
        tails = years.tail(np.array([own.high * (1 + 2 * strata.SAME)]))
        return mean_of(min(own.high, assets) * _linearised(weights, tails), 0.0, lambda _: allowed)

    return sample.asked(np.array([own.number]), judge, "allocation", 0, _SHARE)


def _shares(
    sample: Sample, own: Slice, weights: Weights, assets: float, allowed: float, cells: int
) -> Outcome:
    def judge(years: Histogram, _: Indices) -> Verdict:
        middles, coarse = years.middles()[1:-1], years.plan.coarse[1:-1]
        inside = (middles > own.low * (1 + strata.SAME)) & (middles <= own.high * (1 + strata.SAME))
        amounts, firsts = np.minimum(middles, assets) * inside, np.diff(coarse, prepend=-1) > 0

        def shares(tails: Array, parts: Array) -> Array:
            masses = np.add.reduceat(-np.diff(weights(tails)) * amounts, np.flatnonzero(firsts), 1)
            parts = parts[..., coarse[firsts]]
            found = (parts @ (masses / parts.sum(axis=1).clip(TINY))[..., None])[..., 0]
            return found / found.sum(axis=1, keepdims=True).clip(TINY)

        found = _linearised(shares, years.tails, years.parts)
        spread = noise(found).max(keepdims=True)
        return Verdict(found.mean(axis=0)[None], spread, 0 * spread, allowed + 0 * spread)

    return sample.asked(np.array([own.number]), judge, "allocation", cells, _SHARE)
