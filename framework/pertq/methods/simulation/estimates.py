"""Statistical answers for cells under a copula, each with half the width of its 95% interval."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from pertq.methods.outcome import Outcome
from pertq.methods.simulation import tuning
from pertq.methods.simulation.copula_years import Sampler, Years
from pertq.methods.simulation.intervals import Run, Sums, Verdict, noise
from pertq.methods.simulation.strata import SAME, Plan
from pertq.methods.simulation.tuning import Ranked
from pertq.numerics.arrays import TINY, Array, Floats

GOAL = 2e-3  # relative, for amounts of money
LOOSE_GOAL = 1e-2  # for probabilities, stop-losses and variances
RAREST = 1e-10  # levels as floats have too few digits beyond this
WINDOW = 1.2  # the years near a quantile are those whose tail is within this factor of its own

_WINDOWS = WINDOW ** (2.0 ** np.arange(1, -7, -1))  # the first serves only for comparison
_LEVELS = 2e-5  # the relative error of a rare atom's chance in a cell's table
_OUT_OF_SIGHT = 2000  # times rarer than the tails that a stratum is for
_UNSEEN_ODDS = 28.0  # log-odds: no run is likely to draw a year beyond the level 1 - 1e-12


def _from_the_top(values: Array) -> Array:
    """For each edge, the sum over the bins above it."""
    return np.cumsum(values[..., :0:-1], axis=-1)[..., ::-1]


class Histogram:
    """A stratum's sums at one stage. Estimates have a row for each shift."""

    def __init__(self, plan: Plan, number: int, sums: Sums) -> None:
        self.plan, self.side = plan, 1 if number >= 0 else -1
        self.masses, self.sums, self.parts = sums
        # At each edge, summed from the side that was sampled well.
        below = self.side < 0
        self.tails = 1 - self.masses[:, :-1].cumsum(axis=1) if below else _from_the_top(self.masses)

    def _place(self, x: Array) -> tuple[Array, Array]:
        """The edge that ends each loss's bin, and the share of that bin above the loss."""
        edges = self.plan.edges
        k = np.searchsorted(edges, x).clip(max=len(edges) - 1)
        return k, np.nan_to_num((edges[k] - x) / (edges[k] - edges[k - 1])).clip(0, 1) * (k > 0)

    def tail(self, x: Array) -> Array:
        k, above = self._place(x)
        return self.tails[:, k] + above * self.masses[:, k]

    def quantile(self, tail: Floats) -> tuple[Floats, Floats]:
        """With its interval, which is that of the tail, turned into losses."""
        plan, tails = self.plan, self.tails.mean(axis=0)

        def loss(tail: Floats) -> tuple[Floats, Array, Floats]:
            k = np.searchsorted(-tails, -tail).clip(max=len(tails) - 1)
            masses, edge = self.masses[:, k].mean(axis=0), plan.edges[k]
            above = np.nan_to_num((tail - tails[k]) / masses).clip(0, 1)
            x = edge - above * (edge - plan.edges[k - 1])
            if plan.on_stairs:  # a bin then holds one amount, which the pilots did not see
                x = np.where(edge < plan.cap, self.sums[:, k].mean(axis=0) / masses, x)
            x = np.where(plan.on_atom[k], edge / (1 + SAME), x)
            return np.where(tail < tails[-1], np.inf, np.nan_to_num(x)), k, above

        x, k, above = loss(tail)
        spread = noise(self.tails[:, k] + above * self.masses[:, k])
        arms = np.sort([x - loss(tail + spread)[0], loss(tail - spread)[0] - x], axis=0)
        for row in np.flatnonzero(plan.on_atom[k]):
            x[row] = float(f"{x[row]:.15g}")  # 3 × 0.1 is 0.3
        # Beside a gap in the totals the interval is lopsided, and its longer arm counts.
        error = np.where(arms[1] > 2 * arms[0], arms[1], arms.mean(axis=0))
        # Past what the pilots foresaw the bins are wide, and x may lie anywhere in its own.
        unforeseen = (plan.edges[k - 1] > plan.cap * (1 - 2 * SAME)) & (k > 0) & ~plan.on_atom[k]
        return x, error + unforeseen * (plan.edges[k] - plan.edges[k - 1])

    def capped_excess(self, x: Array) -> Array:
        """E[max(sum_i min(Z_i, cap) - x, 0)]: the stop-loss less the cells' own at the cap."""
        k, above = self._place(x * (1 + 2 * SAME))
        inside = above**2 * (self.sums[:, k] - self.plan.edges[k - 1] * self.masses[:, k])
        return _from_the_top(self.sums)[:, k] - x * _from_the_top(self.masses)[:, k] + inside

    def excess_and_bias(self, x: Array) -> tuple[Array, Array]:
        """With x itself as the cap where that is higher. It is then only known to be less."""
        excess, past = self.capped_excess(x.clip(max=self.plan.cap)), x > self.plan.cap
        return excess * ~past, self.bias_of_excess(x) + excess.mean(axis=0) * (past + _LEVELS)

    def limited_mean(self, x: Array) -> Array:
        k, above = self._place(x)
        middles, edges = self.middles(), self.plan.edges
        whole = np.cumsum(self.masses * middles, axis=1)[:, k - 1] * (k > 0)
        part = (1 - above) * self.masses[:, k] * (edges[k - 1] + np.minimum(x, edges[k])) / 2
        return whole + part * (k > 0) + x * self.tail(x)

    def average(self, of: Callable[[Array], Array]) -> Array:
        return self.masses @ of(self.middles())

    def middles(self) -> Array:
        edges = self.plan.edges
        middles = np.concatenate([[0], (edges[1:] + edges[:-1]) / 2, edges[-1:]])
        masses, sums = self.masses.sum(axis=0)[:-1], self.sums.sum(axis=0)[:-1]
        known = np.flatnonzero((masses > 0) & (edges <= self.plan.cap))
        middles[known] = sums[known] / masses[known]
        return middles

    def _coarse(self) -> tuple[Array, Callable[[Floats], Array]]:
        """The coarse bins' masses, and the share of each among the worst years of some chance."""
        firsts = np.flatnonzero(np.diff(self.plan.coarse, prepend=-1))
        masses = np.add.reduceat(self.masses, firsts, axis=1)
        ends = np.append(self.tails.mean(axis=0)[firsts[1:] - 1], 0.0)
        mean = masses.mean(axis=0)
        return masses, lambda tail: np.nan_to_num((tail[:, None] - ends) / mean).clip(0, 1)

    def worst_parts(self, tail: Floats, x: Floats) -> Array:
        """E[min(Z_i, cap)] over the worst years, beyond the quantiles x, times their chance."""
        masses, worst = self._coarse()
        chosen = worst(tail)
        parts = np.moveaxis(self.parts @ chosen.T, 2, 1)
        # A shift with too many such years gives up some of those at the quantile.
        surplus = masses @ chosen.T - tail
        return parts - (surplus * x)[:, :, None] * np.nan_to_num(
            self._fractions_within(WINDOW, tail, x)[0]
        )

    def fractions(self, tail: Floats, x: Floats) -> tuple[Array, Array, Array]:
        """E[Z_i / Z | Z = x] from the window of years that has the least error; noise; and bias.

        A wide window has little noise, but averages shares that change with the level. The next
        wider window shows that bias where they change smoothly, and the narrower ones elsewhere.
        """
        found = [self._fractions_within(window, tail, x) for window in _WINDOWS]
        values, spreads, changes = (np.array(column) for column in zip(*found, strict=True))
        unsure, errors = noise(self.tail(x)) / np.minimum(tail, 1 - tail), []
        for i in range(1, len(_WINDOWS)):
            smooth = abs(values[i - 1] - values[i]) - noise(spreads[i - 1] - spreads[i])
            abrupt = abs(values[i:] - values[i])
            abrupt -= 2 * noise((spreads[i:] - spreads[i]).swapaxes(0, 1))
            bias = np.fmax(np.fmax(smooth / 2, 2 * np.fmax.reduce(abrupt)), changes[i] ** 2)
            # The quantile's own noise moves the window along the change.
            moved = changes[i] * np.minimum(unsure / np.log(_WINDOWS[i]), 1)[:, None]
            errors.append([np.hypot(noise(spreads[i]), moved).max(axis=1), bias.max(axis=1)])
        best, rows = (
            np.nan_to_num(np.sum(errors, axis=1), nan=np.inf).argmin(axis=0),
            np.arange(len(x)),
        )
        spread, bias = np.array(errors)[best, :, rows].T
        # An atom has shares of its own, which a bin that also holds others does not show.
        place = self.plan.edges.searchsorted(x)
        is_shared = np.bincount(self.plan.coarse)[self.plan.coarse[place]] > 1
        return values[1 + best, rows], spread, bias + (self._is_atom(place) & is_shared)

    def _is_atom(self, place: Array) -> Array:
        return self.plan.on_atom[place] | self.plan.on_stairs

    def _fractions_within(
        self, window: float, tail: Floats, x: Floats
    ) -> tuple[Array, Array, Array]:
        """From the years on the atom x, or else in that window.

        They come with how far each shift is off, and their clear change from below x to above.
        """
        plan, (masses, worst) = self.plan, self._coarse()
        side = np.where(tail < 0.5, 0.0, 1.0)
        chosen = abs(worst(side + (tail - side) * window) - worst(side + (tail - side) / window))
        sizes = self.parts.sum(axis=(0, 1)) / masses.sum(axis=0)
        atoms = np.bincount(plan.coarse, ~plan.on_atom) == 0
        # Far from x lie the totals across a gap, such as the years without a loss.
        near = ~atoms & (sizes > x[:, None] / 2) & (sizes < 2 * x[:, None])
        chosen *= near
        place = plan.edges.searchsorted(x)
        after = np.arange(len(sizes)) - plan.coarse[place][:, None]
        alone = self._is_atom(place) | ~chosen.any(axis=1)
        chosen[alone] = after[alone] == 0

        def shares(chosen: Array) -> tuple[Array, Array]:
            parts = np.moveaxis(self.parts @ np.where(chosen > 0, chosen / sizes, 0.0).T, 2, 1)
            wholes = parts.sum(axis=2, keepdims=True)
            value = parts.mean(axis=0) / wholes.mean(axis=0)
            return value, (parts - wholes * value) / wholes.mean(axis=0)

        halves = (np.where(after == s, near, chosen * (s * after >= 0)) for s in (-1, 1))
        (below, first), (above, second) = map(shares, halves)
        change = np.fmax(abs(above - below) - noise(second - first), 0.0)
        return *shares(chosen), change * ~self._is_atom(place)[:, None]

    def bias_of_quantile(self, tail: Floats) -> Array:
        """The mean error that the cells' tables put into the pilot's totals near it."""
        plan, own = self.plan, tail if self.side > 0 else 1 - tail
        ranked = Ranked.of(plan.totals, plan.weights, self.side)
        first, last = ranked.rank(own / WINDOW), ranked.rank(own * WINDOW) + 1
        shares = np.nan_to_num(plan.errors / plan.totals).clip(0, 1) * plan.weights
        sums, weights = (np.append(0.0, w[ranked.order].cumsum()) for w in (shares, plan.weights))
        return (sums[last] - sums[first]) / (weights[last] - weights[first])

    def bias_of_tail(self, x: Array) -> Array:
        plan = self.plan
        up, down = (
            Ranked.of(plan.totals + sign * plan.errors, plan.weights, self.side) for sign in (1, -1)
        )
        return abs(up.beyond(x, self.side) - down.beyond(x, self.side)) / 2

    def bias_of_excess(self, x: Array) -> Array:
        plan = self.plan
        return Ranked.of(plan.totals, plan.weights * plan.capped_errors, 1).beyond(x, 1)

    def bias_of_limited_mean(self, x: Array) -> Array:
        plan = self.plan
        return Ranked.of(plan.totals, plan.weights * plan.errors, -1).beyond(x, -1)

    def bias_of_average(self, of: Callable[[Array], Array]) -> float:
        plan = self.plan
        return _steady_sum((of(plan.totals + plan.errors) - of(plan.totals)) * plan.weights)


def _steady_sum(terms: Array) -> float:
    """Without the two largest: a pilot may have a stray year from far beyond a table's end."""
    return float(abs(terms[np.argsort(abs(terms))[:-2]].sum()))


def mean_of(estimates: Array, bias: Array, allowed: Callable[[Array], Array]) -> Verdict:
    value, spread = estimates.mean(axis=0), noise(estimates)
    return Verdict(value, spread, bias + 0 * spread, allowed(value) + 0 * spread)


def unseen_average(sampler: Sampler, of: Callable[[Array], Array], rarest: float) -> float:
    """At worst the cells coincide in the years that are too rare for a stratum to draw."""
    odds = np.arange(math.log(_OUT_OF_SIGHT / rarest), _UNSEEN_ODDS + 10, 0.5)
    far = of(sampler.margins.losses(np.tile(odds, (sampler.cells, 1))).sum(axis=0))
    return float(abs(far - far[0]) @ np.exp(-odds)) / 2


class CrossMoment(NamedTuple):
    """The total's central moment of order 2 or 3, less the sum `own` of the cells' moments.

    It is no function of the total alone, so it has years of its own.
    """

    means: Floats
    own: float
    order: int
    spread: float  # the aim is relative to the whole moment plus this, since a third one may be 0

    def products(self, losses: Array) -> Array:
        centred = losses - self.means[:, None]
        cell, others = centred[1:], np.cumsum(centred[:-1], axis=0)
        return (self.order * cell * others * (cell + others if self.order == 3 else 1)).sum(axis=0)

    def allowed(self, value: Array) -> Array:
        return LOOSE_GOAL * (abs(self.own + value) + self.spread)

    def summed(self, blocks: Iterator[Years]) -> Sums:
        return (sum(self.products(years.losses) @ years.weights[:, None] for years in blocks),)

    def judge(self, run: Run) -> Callable[[Sums, Array], Verdict]:
        """It tunes the run's sampler."""
        pilot = tuning.for_mean(run.sampler, lambda years: self.products(years.losses))[-1]
        moved = pilot.losses + run.sampler.margins.errors(pilot.odds)
        bias = _steady_sum((self.products(moved) - self.products(pilot.losses)) * pilot.weights)
        return lambda sums, _: mean_of(sums[0], bias, self.allowed)

    def unseen(self, sampler: Sampler) -> float:
        """At worst the losses of the years that no run draws coincide, and follow a power law."""
        odds = np.tile([_UNSEEN_ODDS - 1, _UNSEEN_ODDS], (sampler.cells, 1))
        nearer, far = sampler.margins.losses(odds).T
        growth = np.log(np.where(nearer > 0, far / nearer, 1.0))  # the reciprocal of the tail index
        each = math.exp(-_UNSEEN_ODDS) * far**self.order / np.maximum(1 - self.order * growth, TINY)
        each = np.minimum(each, abs(self.own) + self.spread)
        return float((each ** (1 / self.order)).sum() ** self.order - each.sum())


def with_unseen(found: Outcome, unseen: float, allowed: float, subject: str) -> Outcome:
    """For one row."""
    if unseen > allowed:
        found.problems[0] = (
            f"the {subject} under this copula may be too low by up to {unseen:.2g}: the tails are "
            "so heavy that part of it lies in years too rare to simulate"
        )
    return found._replace(error=found.error + unseen)
