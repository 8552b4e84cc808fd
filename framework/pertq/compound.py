"""The total loss of one risk cell."""

from typing import Any, Unpack

from pertq.arguments import common_shape
from pertq.arrays import Array
from pertq.distributions import build
from pertq.distributions.frequency import Frequency
from pertq.distributions.severity import Severity
from pertq.methods.catalogue import Options
from pertq.methods.cells import Cell, Cells
from pertq.model import Model


class Compound(Model):
    """Z = L1 + ... + LN, with independent losses L of one severity and a count N.

    Either argument may be a spec: `Compound("lognormal(0, 2)", "poisson(100)")`.
    """

    __slots__ = ()

    def __init__(self, severity: Any, frequency: Any) -> None:
        sev, freq = build.severity(severity), build.frequency(frequency)
        shape = common_shape({"severity": sev.shape, "frequency": freq.shape})
        self._cells = Cells([Cell(sev, freq)], shape)

    @property
    def severity(self) -> Severity:
        return self._cells.each[0].sev

    @property
    def frequency(self) -> Frequency:
        return self._cells.each[0].freq

    def __repr__(self) -> str:
        return f"Compound({str(self.severity)!r}, {str(self.frequency)!r})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Compound) and self._cells.each == other._cells.each

    def __hash__(self) -> int:
        return hash(self._cells.each[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.severity, self.frequency)


def quantile(
    alpha: Any,
    severity: Any,
    frequency: Any,
    order: int | None = None,
    method: str = "auto",
    check: bool = True,
    **options: Unpack[Options],
) -> Array:
    """The alpha-quantile of the total loss: `Compound(severity, frequency).quantile(alpha, ...)`.

    >>> round(quantile(0.999, "lognormal(0, 2)", "poisson(100)"), 2)
    5853.06
    """
    return Compound(severity, frequency).quantile(alpha, order, method, check, **options)
