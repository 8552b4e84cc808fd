"""Simulated quantiles of one model. The error is half the width of a 95% confidence interval."""

from collections.abc import Callable, Iterator
from math import ceil, floor
from typing import NamedTuple

import numpy as np

from pertq.errors import AccuracyError, InputError
from pertq.methods.accuracy import ON_ATOM
from pertq.methods.cells import Cells
from pertq.methods.simulation.sampling import Sampler
from pertq.numerics.arrays import HUGE, TINY, Array
from pertq.numerics.roots import first_crossing

MAX_DRAWS = 1e11
_USUAL_DRAWS, _MOST_DRAWS_UNASKED = 1e8, 2.5e8
_BATCH = 2**17  # years held at a time
_DRAWS_A_STEP = 2**22  # between reports of progress
_Z = 1.959964
_ROOT_TOLERANCE = 1e-10


class Settings(NamedTuple):
    seed: int
    samples: int | None  # years
    report: Callable[[float], None]  # is told the share of the work that is done


def draws_a_year(cells: Cells) -> float:
    return float(sum(1 + cell.freq.mean() for cell in cells.each))


def _sample_size(cells: Cells, asked: int | None, wanted: float, least: float) -> int:
    """`wanted` years if they take a second or so, and never fewer than `least`."""
    draws = draws_a_year(cells)
    if asked is None:
        if least * draws > _MOST_DRAWS_UNASKED:
            cure = f"to run it, set samples={ceil(least)}"
            cure = cure if least * draws <= MAX_DRAWS else "take another method"
            raise AccuracyError(f"would draw {least * draws:.1e} losses; {cure}")
        return ceil(max(min(wanted, _USUAL_DRAWS / draws), least))
    if asked * draws > MAX_DRAWS:
        raise InputError(
            f"samples={asked} would draw {asked * draws:.1e} losses, and the limit is "
            f"{MAX_DRAWS:.0e}; take fewer"
        )
    return asked


def _split(total: int, most: float) -> Iterator[int]:
    """Nearly equal parts of a total, none above `most`."""
    parts = ceil(total / max(floor(most), 1))
    return (total // parts + (i < total % parts) for i in range(parts))


def monte_carlo(
    cells: Cells, alpha: float, guess: float, settings: Settings
) -> tuple[float, float]:
    """An order statistic of simulated totals. The interval comes from the binomial law of ranks."""
    rarity = 1 / min(alpha, 1 - alpha)
    samples = _sample_size(cells, settings.samples, max(1000 * rarity, 1e5), round(20 * rarity))
    if samples < round(10 * rarity):
        raise AccuracyError(f"needs samples={round(10 * rarity)} or more at this level")
    random = np.random.default_rng(settings.seed)
    samplers = [Sampler(cell.sev, cell.freq) for cell in cells.each]

    # Only totals within ten standard errors of the running quantile are kept; the rest are counted.
    kept, low, high, below, done = np.empty(0), -np.inf, np.inf, 0, 0
    for size in _split(samples, min(_BATCH, _DRAWS_A_STEP / draws_a_year(cells))):
        totals: Array = sum(sampler.years(random, size).totals for sampler in samplers)
        kept = np.sort(np.append(kept, totals[(totals >= low) & (totals <= high)]))
        below, done = below + int((totals < low).sum()), done + size
        rank, margin = done * alpha - below, 10 * (done * alpha * (1 - alpha)) ** 0.5 + 100
        if rank + margin < len(kept):
            kept = kept[: ceil(rank + margin)]
            high = kept[-1]
        if rank - margin > 0:
            kept, below = kept[floor(rank - margin) :], below + floor(rank - margin)
            low = kept[0]
        settings.report(done / samples)
    rank, margin = samples * alpha - below, _Z * (samples * alpha * (1 - alpha)) ** 0.5
    lower, value, upper = (kept[ceil(rank + k * margin - 1e-6) - 1] for k in (-1, 0, 1))
    return value, (upper - lower) / 2


def asmussen_kroese(
    cells: Cells, alpha: float, guess: float, settings: Settings
) -> tuple[float, float]:
    """Conditional simulation (Asmussen and Kroese 2006): all but the largest loss are drawn.

    P(Z > x) = E[N] E[S(max(largest of the others, x - their total))], where the others are those
    that come with a given loss. A portfolio has one such term for each cell.
    """
    active = [cell for cell in cells.each if cell.freq.mean() > 0]
    samples = _sample_size(cells, settings.samples, 1e5, 1000 * len(active))
    if samples < 100 * len(active):
        raise AccuracyError(f"needs samples={100 * len(active)} or more")
    random = np.random.default_rng(settings.seed)
    samplers = [Sampler(cell.sev, cell.freq) for cell in active]
    done = 0

    def others(own: int, size: int) -> tuple[Array, Array]:
        """Their totals, and the chance that a loss of cell `own` is larger than all of them."""
        nonlocal done
        totals, chance = np.zeros(size), np.ones(size)
        for i, sampler in enumerate(samplers):
            drawn = sampler.years(random, size, companions=i == own)
            # Within a cell the drawn tail probabilities settle ties on an atom; between cells, the
            # first wins.
            beats = drawn.rarest
            if i != own:
                largest = np.where(beats < 1, sampler.losses(beats), 0.0)
                just_below = largest * (1 - ON_ATOM) - TINY
                beats = active[own].sev.sf(largest if i < own else just_below)
            totals, chance = totals + drawn.totals, np.minimum(chance, beats)
        done += size
        settings.report(done / samples)
        return totals, chance

    def batch(size: int) -> tuple[float, float]:
        terms = []
        for own, cell in enumerate(active):
            steps = _split(size // len(active), _DRAWS_A_STEP / draws_a_year(cells))
            totals, chance = np.concatenate([others(own, step) for step in steps], axis=1)
            terms.append((cell, totals, chance))

        def tail(x: float) -> tuple[float, float]:
            estimates = [c.freq.mean() * np.minimum(p, c.sev.sf(x - y)) for c, y, p in terms]
            mean = sum(e.mean() for e in estimates)
            # Events too rare to have been drawn may still move the tail by a part in `size`.
            variance = sum(e.var() / len(e) for e in estimates) + (mean / size) ** 2
            return mean, variance**0.5

        def root(level: float, start: float) -> float:
            def excess(x: float) -> Array:
                return np.log(max(tail(x)[0], TINY) / level)

            x = first_crossing(excess, np.float64(start), tolerance=_ROOT_TOLERANCE)
            return float(x if x < HUGE else np.inf)

        value = root(1 - alpha, guess)
        margin = _Z * tail(value)[1]
        if margin > 0.7 * min(alpha, 1 - alpha):
            raise AccuracyError("too few of the samples bear on this level; raise samples")
        width = root(1 - alpha - margin, value) - root(1 - alpha + margin, value)
        return value, width / 2 + 2 * _ROOT_TOLERANCE * value

    values, errors = np.transpose([batch(size) for size in _split(samples, 8 * _BATCH)])
    return values.mean(), np.hypot.reduce(errors) / len(errors)
