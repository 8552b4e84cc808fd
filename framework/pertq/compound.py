"""The total loss of one risk cell."""

import math
from typing import Any, Self

from pertq.distributions import build
from pertq.distributions.distribution import kernel_of
from pertq.distributions.events import columns_of, event_severity
from pertq.distributions.expected import count_for, frequency_beside
from pertq.distributions.frequency import Frequency
from pertq.distributions.return_periods import through_points
from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.methods.cells import Cell, Cells
from pertq.methods.totals.compound import CompoundSum
from pertq.model import Model
from pertq.numerics.arrays import Array, Floats
from pertq.structure import Structure
from pertq.support.arguments import common_shape
from pertq.support.doubts import warn


class Compound(Model):
    """The total Z = L1 + ... + LN of one risk cell. The losses L and their count N are independent.

    Levels, amounts and parameters broadcast as in NumPy; scalars in give a float out.

    Args:
        severity: The distribution of one loss: a spec, or anything else `pertq.severity` takes.
        frequency: That of their number in a period, as `pertq.frequency` takes it. Or
            `expected(loss)`, for the Poisson count that gives the total this mean.

    Examples:
        >>> model = Compound("lognormal(0, 2)", "poisson(100)")
        >>> model.quantile([0.99, 0.999]).round().tolist()
        [2488.0, 5853.0]
    """

    __slots__ = ("_events", "_parts")

    def __init__(self, severity: Any, frequency: Any) -> None:
        sev = build.severity(severity)
        freq = frequency_beside(sev, frequency)
        shape = common_shape({"severity": sev.shape, "frequency": freq.shape})
        self._parts, self._total = (sev, freq), CompoundSum(Cells([Cell.of(sev, freq)], shape))
        self._events: dict[str, Floats] | None = None  # a table whose severity has no spec
        if caution := kernel_of(sev).caution() or kernel_of(freq).caution():
            warn(caution[0])

    @classmethod
    def from_events(cls, rates: Any, losses: Any, sd: Any = None, exposure: Any = None) -> Self:
        """The model of an event table, in which event i happens at a Poisson rate.

        Its frequency is `poisson(sum(rates))`, and without `sd` its severity is
        `discrete(losses, rates)`. With `sd`, an event's loss is a beta on [0, exposure] with that
        mean and deviation, or a gamma if there is no exposure. A deviation that is too large for
        any beta is lowered to the largest possible, with an `AccuracyWarning`.

        Args:
            rates: How often each event happens in a period, on average.
            losses: What each event costs, on average.
            sd: The standard deviation of each event's loss.
            exposure: The most that each event can cost.

        Examples:
            >>> Compound.from_events(rates=[0.5, 0.25], losses=[100, 400])
            Compound('discrete([100, 400], [0.5, 0.25])', 'poisson(lam=0.75)')
            >>> model = Compound.from_events([0.5], [100], sd=[100])
            >>> round(model.largest().quantile(0.99), 2)
            390.7
        """
        for name, given in (("rates", rates), ("losses", losses)):
            if given is None:
                raise InputError(f"{name} must be a list such as [1, 2.5, 4], not None")
        lists = columns_of(rates=rates, losses=losses, sd=sd, exposure=exposure)
        model = cls(event_severity(**lists), build.frequency("poisson", math.fsum(lists["rates"])))
        model._events = None if sd is None else lists
        return model

    @classmethod
    def from_expected_loss(cls, sev: Any, expected: Any) -> Self:
        """The model with the Poisson count that gives this mean: `expected / sev.mean()` a period.

        Args:
            sev: The distribution of one loss, with a finite mean.
            expected: The mean of the total, such as a premium times a loss ratio.

        Examples:
            >>> Compound.from_expected_loss("uniform(0, 100)", 400)
            Compound('uniform(low=0, high=100)', 'poisson(lam=8)')
        """
        sev = build.severity(sev)
        return cls(sev, count_for(sev, expected))

    @classmethod
    def from_return_periods(cls, losses: Any, years: Any, tail_index: Any) -> Self:
        """The model in which single losses above each amount come once in so many years.

        Its frequency is `poisson(1 / years[0])`, and its severity a `piecewisepareto` through the
        points. There is no loss below the first. The years are mean times between losses, so the
        chance of such a loss within one year is 1 - exp(-1 / years).

        Args:
            losses: Rising amounts.
            years: The return period of each, rising too.
            tail_index: The Pareto index above the last amount.

        Examples:
            >>> model = Compound.from_return_periods([1000, 4000], [2, 10], tail_index=2)
            >>> round(1 / (model.frequency.mean() * model.severity.sf(8000)), 9)
            40.0
        """
        return cls(*through_points(losses, years, tail_index))

    @property
    def severity(self) -> Severity:
        """The distribution of one loss."""
        return self._parts[0]

    @property
    def frequency(self) -> Frequency:
        """The distribution of the number of losses."""
        return self._parts[1]

    def _in_units(self, factor: Array) -> Model:
        return Compound(
            build.from_lists("scaled", "severity", self.severity, factor), self.frequency
        )

    def _structure(self) -> Structure:
        parts = {"severity": self.severity, "frequency": self.frequency}
        whole = Structure("compound", parts, lambda others: Compound(**others))
        if not self._events:
            return whole
        rates, losses, *_ = self._events.values()
        options = dict(list(self._events.items())[2:])
        return whole._replace(kind="events", terms=(rates, losses), options=options, implied=True)

    def __repr__(self) -> str:
        if self._events:
            return f"<Compound: {len(self._events['rates']):,} events with uncertain losses>"
        return f"Compound({repr(self.severity)!r}, {repr(self.frequency)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Compound) and self._parts == other._parts

    def __hash__(self) -> int:
        return hash(self._parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts, self._events and (None, {"_events": self._events})
