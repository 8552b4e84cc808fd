"""The total loss of one risk cell."""

import math
from typing import Any, Self

from pertq.distributions import build
from pertq.distributions.distribution import kernel_of
from pertq.distributions.family import between, listed
from pertq.distributions.frequency import Frequency
from pertq.distributions.severity import Severity
from pertq.errors import InputError
from pertq.methods.cells import Cell, Cells
from pertq.methods.totals.compound import CompoundSum
from pertq.model import Model
from pertq.structure import Structure
from pertq.support.arguments import common_shape
from pertq.support.doubts import warn

_AMOUNTS = listed(between(0, math.inf, "[)"))


class Compound(Model):
    """The total Z = L1 + ... + LN of one risk cell. The losses L and their count N are independent.

    Levels, amounts and parameters broadcast as in NumPy; scalars in give a float out.

    Args:
        severity: The distribution of one loss: a spec, or anything else `pertq.severity` takes.
        frequency: That of their number in a period, as `pertq.frequency` takes it.

    Examples:
        >>> model = Compound("lognormal(0, 2)", "poisson(100)")
        >>> model.quantile([0.99, 0.999]).round().tolist()
        [2488.0, 5853.0]
    """

    __slots__ = ("_parts",)

    def __init__(self, severity: Any, frequency: Any) -> None:
        sev, freq = build.severity(severity), build.frequency(frequency)
        shape = common_shape({"severity": sev.shape, "frequency": freq.shape})
        self._parts, self._total = (sev, freq), CompoundSum(Cells([Cell.of(sev, freq)], shape))
        if caution := kernel_of(sev).caution() or kernel_of(freq).caution():
            warn(caution[0])

    @classmethod
    def from_events(cls, rates: Any, losses: Any) -> Self:
        """The model of an event table, in which event i happens at a Poisson rate.

        Its severity is `discrete(losses, rates)` and its frequency `poisson(sum(rates))`.

        Args:
            rates: How often each event happens in a period, on average.
            losses: What each event costs.

        Examples:
            >>> Compound.from_events(rates=[0.5, 0.25], losses=[100, 400])
            Compound('discrete([100, 400], [0.5, 0.25])', 'poisson(lam=0.75)')
        """
        rates, losses = _AMOUNTS.check(rates, "rates"), _AMOUNTS.check(losses, "losses")
        if len(rates) != len(losses):
            position, lacks = min((len(rates), "rate"), (len(losses), "loss"))
            raise InputError(
                f"rates and losses differ in length, {len(rates)} against {len(losses)}; position "
                f"{position + 1} has no {lacks}"
            )
        weights = rates if rates.any() else rates + 1  # if nothing happens, any severity will do
        sev = build.from_lists("discrete", "severity", losses, weights)
        return cls(sev, build.frequency("poisson", math.fsum(rates)))

    @property
    def severity(self) -> Severity:
        """The distribution of one loss."""
        return self._parts[0]

    @property
    def frequency(self) -> Frequency:
        """The distribution of the number of losses."""
        return self._parts[1]

    def _structure(self) -> Structure:
        parts = {"severity": self.severity, "frequency": self.frequency}
        return Structure("compound", parts, lambda others: Compound(**others))

    def __repr__(self) -> str:
        return f"Compound({repr(self.severity)!r}, {repr(self.frequency)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Compound) and self._parts == other._parts

    def __hash__(self) -> int:
        return hash(self._parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._parts
