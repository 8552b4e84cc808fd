"""The search for the likeliest member of any family."""

from dataclasses import dataclass

import numpy as np

from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.fitting.likelihood import log_jacobian, mean_log_likelihood, split_of_plain, tail_share
from pertq.fitting.progress import Report
from pertq.fitting.samples import Observed
from pertq.fitting.space import Space
from pertq.numerics.arrays import Array
from pertq.numerics.newton import Maxima, Objective, maximise

_SEARCHES = 3  # the fewest starts that are followed to the end
_HURRIED_STEPS, _ROUGHLY = 12, 1e-7  # the limit and the tolerance of a hurried search
_REPLICATES_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Maximum:
    """The best member of a family for these losses."""

    space: Space
    observed: Observed
    point: Array
    units: Array  # each coordinate's natural length of step
    share: float  # of the losses that lie beyond the upper bound
    log_likelihood: float
    parameter_count: int

    @property
    def severity(self) -> Severity:
        return self.space.severity(self.point)

    def resampled(
        self, replicates: int, random: np.random.Generator, report: Report
    ) -> tuple[Array, Array, Array]:
        """For losses drawn from these with replacement: points, shares, and which are interior."""
        space, observed, parts = self.space, self.observed, []
        # A hundredth of a unit of log-likelihood is a small part of a standard error.
        tolerance = 0.01 / len(observed)
        # Few bins show how far a replicate moves, once their own small bias is taken off.
        bins, largest = observed.bins_to_redraw, space.largest_units
        binned = mean_log_likelihood(space, observed, bins.sample())
        centre = maximise(binned, self.point[None], self.units, largest, tolerance / 100, 30)
        bias = centre.point[0] - self.point if centre.interior[0] else 0.0
        for done in range(0, replicates, _REPLICATES_AT_ONCE):
            count = min(_REPLICATES_AT_ONCE, replicates - done)
            sample = bins.sample(count, random)
            objective = mean_log_likelihood(space, observed, sample)
            start = np.tile(self.point + bias, (count, 1))
            found = maximise(objective, start, self.units, largest, tolerance, 30)
            shares = tail_share(space, observed, sample, found.point)
            parts.append((found.point - bias, shares, found.interior))
            report((done + count) / replicates)
        points, shares, interior = map(np.concatenate, zip(*parts, strict=True))
        return points, shares, interior


def maximum_likelihood(
    space: Space, observed: Observed, near: Maximum | None = None, hurried: bool = False
) -> Maximum:
    """`near` is a fit to much the same losses, which spares the search if it leads to a maximum.

    A `hurried` fit, as one of many in a ranking, gives up sooner on a family that drifts.
    """
    count = len(space.free)
    _check_enough(space, observed)
    if (end := space.plugin.family.lower_end) in space.free:
        space.fixed[end] = observed.lowest  # the likelihood grows until the support starts there
        del space.free[end]

    found = None
    if near:
        found = _refined(space, observed, near.point[None], near.units[None])
    if not (found and found.interior[0]):
        found = _from_scratch(space, observed, hurried)
    if not found.interior[0]:
        ended = space.parameters(found.point[0])
        where = ", ".join(f"{name} = {ended[name]:.4g}" for name in space.free)
        raise InputError(
            f"the likelihood of {space.name} has no interior maximum: it drifts past {where}; "
            + _cure(observed)
        )
    whole = observed.finer[-1]
    point = _snapped_to_bounds(mean_log_likelihood(space, observed, whole), found)
    share = float(tail_share(space, observed, whole, point[None])[0])
    total = len(observed) * found.value[0] - log_jacobian(whole) + split_of_plain(observed)
    return Maximum(space, observed, point, found.units[0], share, float(total), count)


def _from_scratch(space: Space, observed: Observed, hurried: bool) -> Maxima:
    """Search on a few bins of the losses, and refine the best result on all of them."""

    def first_look(losses: Observed) -> Objective:
        return mean_log_likelihood(space, losses, losses.rough if rough else losses.coarse)

    rough, rest = hurried and len(space.free) > 3, observed.off_the_start
    fair = first_look(rest) if 0 < len(rest) < len(observed) else None
    found = search(space, first_look(observed), observed.amounts[: len(observed)], fair, hurried)
    if not np.isfinite(found.value[0]):
        raise InputError(
            f"no {space.name} was found that gives every one of these losses a chance; "
            "try another family"
        )
    # The highest search may only have run out of steps on its way to a maximum.
    top = int(np.argmax(found.value))
    for row in [top, 0] if found.value[top] > found.value[0] + 0.01 / len(observed) else [0]:
        one = Maxima(*(column[[row]] for column in found))
        if rough or (hurried and not one.interior[0]):  # a long way is cheaper on few bins
            coarse = mean_log_likelihood(space, observed, observed.coarse)
            one = maximise(coarse, one.point, one.units, space.largest_units, _ROUGHLY, 60)
        steps = _HURRIED_STEPS if hurried and not one.interior[0] else 60
        refined = _refined(space, observed, one.point, one.units, steps)
        if refined.interior[0]:
            break
    return refined


def _check_enough(space: Space, observed: Observed) -> None:
    if not space.free:
        raise InputError(f"{space.name} has no parameter left to fit; give just the family's name")
    size, fewest = len(observed), 3 * len(space.free) if len(space.free) > 2 else 5
    if size < fewest:
        raise InputError(
            f"too few losses: {space.name} needs at least {fewest}, "
            f"not {size}; lower the threshold, or calibrate from scenarios"
        )
    if observed.censored[:size].all():
        raise InputError(f"all {size} losses are at their limit; a fit needs some below it")
    if observed.amounts[0] == observed.amounts[size - 1]:
        raise InputError(f"all {size} losses are {observed.amounts[0]:g}; a fit needs some spread")


def _cure(observed: Observed) -> str:
    amounts = observed.amounts[~observed.censored]
    capped, piled = (int((amounts == end).sum()) for end in (observed.amounts[-1], observed.start))
    if capped > max(2, piled):
        return f"{capped} losses are exactly {amounts[-1]:.10g}, so try --limit"
    if (between := observed.past_pile(observed.start)) != observed.start:
        return (
            f"{piled} losses are exactly {observed.start:.10g}, so try starting just above that, "
            f"at {between:.10g}"
        )
    return "try another family, or none to rank them all"


def _refined(
    space: Space, observed: Observed, point: Array, units: Array, steps: int = 60
) -> Maxima:
    for sample in observed.finer:
        objective = mean_log_likelihood(space, observed, sample)
        found = maximise(objective, point, units, space.largest_units, steps=steps)
        point, units = found.point, found.units
        if not found.interior[0]:
            break
    return found


def search(
    space: Space,
    objective: Objective,
    amounts: Array,
    fair: Objective | None = None,
    hurried: bool = False,
) -> Maxima:
    """Climb from the most promising starts. Interior maxima come first, the highest on top.

    Losses exactly on the start of the support let a likelihood grow without bound, by a spike on
    them. `fair` leaves those losses out, and so tells that growth from a better fit.
    A `hurried` search only finds the right hill, and leaves its top to a second one.
    """
    starts = space.starts(amounts, lambda x: (fair or objective)(x, np.zeros(len(x), int)))
    # The best starts often share one basin, so each value of each coordinate gets its best too.
    leaders = [np.unique(column, return_index=True)[1] for column in starts.T]
    starts = starts[np.unique(np.concatenate([np.arange(min(_SEARCHES, len(starts))), *leaders]))]
    tolerance, steps = (_ROUGHLY, _HURRIED_STEPS) if hurried else (1e-12, 150)
    # A step's cost grows with the square of the number of parameters.
    race = _still_racing if hurried and len(space.free) > 2 else None
    units, largest = space.units_at(starts), space.largest_units
    found = maximise(objective, starts, units, largest, tolerance, steps, race)
    # A local maximum far below the point where another search ran out is no answer.
    slack = 2 / len(amounts)
    beaten = found.value[:, None] < found.value - slack
    if fair:
        values = fair(found.point, np.zeros(len(starts), int))
        beaten &= values[:, None] < values - slack
    order = np.lexsort((-found.value, ~found.interior | beaten.any(axis=1)))
    return Maxima(*(column[order] for column in found))


def _still_racing(step: int) -> int:
    """How many of the best searches go on after this step."""
    return max(round(12 * 0.8**step), _SEARCHES)


def _snapped_to_bounds(objective: Objective, found: Maxima) -> Array:
    """A parameter that ended a hair from its bound is put on it. Its coordinate is 0 there."""
    point = np.where(abs(found.point) < 1e-7 * found.units, 0.0, found.point)
    if (point == found.point).all():
        return point[0]
    as_good = objective(point, np.zeros(1, int))[0] > found.value[0] - 1e-12
    return (point if as_good else found.point)[0]
