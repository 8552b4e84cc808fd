"""The cells' own distributions as tables, so that a level becomes a loss in a few nanoseconds.

A level u is given by its log-odds, log(u / (1 - u)), which keep the digits of both tails.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from pertq.errors import AccuracyError
from pertq.methods.accuracy import ON_ATOM, SKETCH
from pertq.methods.lattice.axis import FOR_RARE_START, FOR_RARE_TAIL, Grid
from pertq.methods.lattice.curve import Curve
from pertq.methods.lattice.spans import CLEAR, LARGEST, usual
from pertq.methods.outcome import OUT_OF_RANGE
from pertq.methods.total import Total
from pertq.numerics.arrays import TINY, Array, Floats, in_order

_RATIO = 16  # between the widths of one curve and the next
_MOST_BELOW = 12  # curves under the one for the usual totals
_GRIDS = 3  # a rough curve is drawn on so many grids at most, and one more for each `fineness`
_RARE_TAIL, _RARE_START = 1e-8, 1e-5  # chances that need a longer transform
_END = 38.0  # in log-odds; no level as a float lies further out

_REACH = 24  # the evenly spaced tables run from these log-odds below 0 to as many above
_STEPS, _PROBES = 64, 16  # to a unit of log-odds: for the losses, and for their errors
_STRAIGHT = 3e-4  # a step that bends more than this, relatively, is read from the nodes
_EVEN, _PROBED = (np.linspace(-_REACH, _REACH, 2 * _REACH * n + 1) for n in (_STEPS, _PROBES))


class Depth(NamedTuple):
    """How far a table is to be good, on either side."""

    below: float = 0.3  # a share of the years that have a loss
    above: float = 1e-6  # a chance
    fineness: int = 0  # each makes the errors about half as large, or less
    focus: tuple[float, float] = (0.0, 1.0)  # the levels that a simulated cell spends its years on


class Margin(NamedTuple):
    """One cell's quantile function: straight between nodes, so flat along an atom."""

    odds: Floats
    losses: Floats
    errors: Floats  # at evenly spaced log-odds
    simulated: bool = False

    @classmethod
    def through(cls, tails: Floats, losses: Floats, errors: Floats, most: float) -> "Margin":
        """Past these nodes it goes on as a power law, up to `most`. `errors` are at the probes."""
        odds = np.maximum.accumulate(-special.logit(tails.clip(0, 1)).clip(-_END, _END))
        last, end = odds[-1], losses[-1]
        growth = np.log(end / max(np.interp(last - 1, odds, losses), end / 1e9)) if end else 0.0
        further = np.arange(0.25, _END - last, 0.25)
        beyond = np.minimum(end * np.exp(growth * further), min(most, LARGEST))
        odds, losses = np.append(odds, last + further), np.append(losses, beyond)
        guessed = np.interp(_PROBED, odds, losses)
        past = last < _PROBED
        errors[past] = errors[~past][-1:].sum() + (guessed[past] - end) / 4
        return cls(odds, losses, errors)

    @classmethod
    def of_quantiles(cls, odds: Floats, losses: Floats, errors: Floats, most: float) -> "Margin":
        """Of a total that is itself simulated."""
        losses = np.maximum.accumulate(losses)
        # Between two atoms, a ramp stands in for a jump.
        rises = np.diff(losses, prepend=losses[0], append=losses[-1])
        errors = errors + abs(np.diff(rises)) / 4 * (rises[1:] * rises[:-1] == 0)
        probed = np.interp(_PROBED, odds, errors)
        probed += (odds[0] > _PROBED) * losses[0] * np.minimum((odds[0] - _PROBED) / 4, 1)
        return cls.through(special.expit(-odds), losses, probed, most)._replace(simulated=True)


def from_curves(total: Total, depth: Depth) -> Margin:
    """Each stretch of losses is read from a curve that is not much longer."""
    tails, losses, errors = [], [], np.zeros(len(_PROBED))
    for low, top, curve, probed in _stretches(total, depth):
        curve = curve.with_nodes(np.array([x for x in (low, top) if curve.x[0] < x <= curve.x[-1]]))
        inside = (curve.x >= low * (1 + ON_ATOM)) & (curve.x <= top * (1 + ON_ATOM))
        tails.append(curve.tail[inside])
        losses.append(curve.x[inside])
        errors, noise = np.maximum(errors, probed), curve.noise
    # Where rounding makes the tail waver, its last crossing of a level counts.
    tail, x = np.maximum.accumulate(np.concatenate(tails)[::-1])[::-1], np.concatenate(losses)
    clear = np.count_nonzero(tail > CLEAR * noise)
    if not clear:
        return Margin(np.zeros(1), np.zeros(1), 0 * errors)
    # After a last atom there is nothing; otherwise the tail fades into the noise.
    most = x[clear] if clear < len(x) and tail[clear - 1] > CLEAR**2 * noise else total.ceiling()
    return Margin.through(tail[: clear + 1].clip(noise), x[: clear + 1], errors, most)


def _stretches(total: Total, depth: Depth) -> Iterator[tuple[float, float, Curve, Floats]]:
    """Rising: the two ends of each, its curve, and its errors at the probes."""
    longer = (
        FOR_RARE_TAIL * (depth.above < _RARE_TAIL),
        FOR_RARE_START * (depth.below < _RARE_START),
    )
    grids = [g._replace(windows=max(g.windows, *longer)) for g in total.grids()]
    grids, start = grids[: _GRIDS + depth.fineness], total.floor()
    if not TINY < (middle := usual(total)) < LARGEST:
        raise AccuracyError(OUT_OF_RANGE)
    width = total.reach(start + 2 * (middle - start), grids[0]) - start
    for _ in range(_MOST_BELOW):
        curve = total.curve(start + width, grids[0])
        any_loss, past = curve.at(np.array([start, start + width / _RATIO]))
        # Beside the years without a loss, a few small totals matter less.
        slight = max(
            depth.below * any_loss, 0.1 * (1 - any_loss) * any_loss / _RATIO**depth.fineness
        )
        if any_loss - past <= slight + CLEAR * curve.noise:
            break
        width /= _RATIO
    low, tolerance = -np.inf, SKETCH / 4**depth.fineness
    while True:
        top = start + width
        curve, errors = _resolved(total, low, top, grids, tolerance, depth)
        yield low, top, curve, errors
        if curve.at(np.float64(top)) <= max(depth.above, CLEAR * curve.noise) or top > LARGEST:
            return
        low, width = top, width * _RATIO


def _resolved(
    total: Total, low: float, top: float, grids: Sequence[Grid], tolerance: float, depth: Depth
) -> tuple[Curve, Floats]:
    """The first curve whose quantiles between these losses are, on average, within tolerance."""
    tails, errors = special.expit(-_PROBED), np.zeros(len(_PROBED))
    curve, least = None, max(depth.below / 10, _RARE_START / _RATIO**depth.fineness)
    for grid in grids:
        try:
            curve, coarser = (total.curve(top, level) for level in grid.levels()[:2])
        except AccuracyError:
            if curve is None and grid is grids[-1]:
                raise
            continue
        first, last = curve.at(np.array([max(low, 0.0), top]))
        rows = np.flatnonzero((tails < first) & (tails > max(last, CLEAR * curve.noise)))
        x, _, doubt = curve.quantile(tails[rows], 0.0)
        change = abs(coarser.quantile(tails[rows])[0] - x)
        errors[rows] = np.fmin(np.where(change < np.inf, np.maximum(change, doubt), doubt), x)
        errors[rows] = np.where(doubt < np.inf, errors[rows], np.fmin(change, top - x))
        counts = (tails[rows] > depth.above) & (1 - tails[rows] > least)
        if errors[rows][counts].sum() <= tolerance * x[counts].sum():
            break
    return cast(Curve, curve), errors


class Margins(NamedTuple):
    """The margins of all cells. Arrays have a row for each cell and a column for each year."""

    starts: Floats  # the loss at the start of each even step
    rises: Floats  # and along it; NaN where it is not straight
    odds: Floats  # all cells' nodes, one cell after the other
    nodes: Floats
    doubts: Floats
    simulated: bool

    @classmethod
    def of(cls, each: Sequence[Margin]) -> "Margins":
        starts, rises = np.empty((2, len(each), len(_EVEN)))
        for row, (odds, losses, _, _) in enumerate(each):
            starts[row] = values = np.interp(_EVEN, odds, losses)
            rises[row] = np.diff(values, append=np.nan)
            # Atoms keep their exact amounts, and their own ranges of levels.
            flat, widths = np.diff(losses) == 0, np.diff(odds)
            if widths[~flat].sum() > 1:  # among amounts of every size, slight atoms need not
                flat &= widths > 1 / _STEPS / 4
            ends = np.append(flat, False) | np.append(False, flat)
            off = abs(np.interp(odds, _EVEN, values) - losses) > _STRAIGHT * losses
            steps = _steps(odds[ends | off])[0]
            rises[row, steps] = np.where(rises[row, steps] == 0, 0.0, np.nan)
            rises[row, 0] = np.nan
        apart = [np.pad(m.odds, 1, constant_values=(-_END, _END)) for m in each]
        return cls(
            starts,
            rises,
            np.concatenate([odds + 3 * _END * row for row, odds in enumerate(apart)]),
            np.concatenate([np.pad(m.losses, 1, "edge") for m in each]),
            np.array([m.errors for m in each]),
            any(m.simulated for m in each),
        )

    def losses(self, odds: Array) -> Array:
        steps, part = _steps(odds)
        steps += np.arange(len(odds))[:, None] * len(_EVEN)
        part *= self.rises.take(steps)
        part += self.starts.take(steps)
        if len(bent := np.flatnonzero(np.isnan(part))):
            places = odds.take(bent).clip(-_END, _END) + 3 * _END * (bent // odds.shape[1])
            part.put(bent, in_order(lambda at: np.interp(at, self.odds, self.nodes), places))
        return part

    def errors(self, odds: Array) -> Array:
        probes = ((odds + _REACH) * _PROBES + 0.5).clip(0, len(_PROBED) - 1).astype(np.intp)
        return np.take_along_axis(self.doubts, probes, axis=1)


def _steps(odds: Array) -> tuple[Array, Array]:
    """The even step that each is in, and how far along."""
    place = odds * _STEPS
    place += _REACH * _STEPS
    steps = place.clip(0, len(_EVEN) - 1, out=place).astype(np.intp)
    place -= steps
    return steps, place
