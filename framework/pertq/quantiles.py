"""A quantile in one call, of one model or of columns of them."""

from typing import Any, Unpack

from pertq.compound import Compound
from pertq.methods.catalogue import Options
from pertq.model import Model
from pertq.numerics.arrays import Array
from pertq.support.doubts import warn


def quantile(
    alpha: Any,
    severity: Any,
    frequency: Any = None,
    order: int | None = None,
    method: str = "auto",
    check: bool = True,
    **options: Unpack[Options],
) -> Array:
    """The alpha-quantile of the total loss: `Compound(severity, frequency).quantile(alpha, ...)`.

    Args:
        alpha: The level, or an array of levels.
        severity: A spec or an object; or a list, array or series of them, which broadcasts
            against the frequency and `alpha`. Or the spec of a total.
        frequency: Likewise; nothing beside a total.
        order: An order of the series, in place of the verified answer.
        method: As in `Compound.quantile`, and so are `check` and the options.

    Examples:
        >>> round(quantile(0.999, "lognormal(0, 2)", "poisson(100)"), 2)
        5853.06
        >>> quantile(0.999, "lognormal(0, 2)", ["poisson(10)", "poisson(100)"]).round().tolist()
        [1779.0, 5853.0]
    """

    def one(alpha: Any, severity: Any, frequency: Any) -> Array:
        return model_of(severity, frequency).quantile(alpha, order, method, check, **options)

    if isinstance(severity, str) and isinstance(frequency, str):
        return one(alpha, severity, frequency)
    from pertq.columns.quantiles import is_column, quantiles  # keeps `import pertq` quick

    if not (is_column(severity) or is_column(frequency)):
        return one(alpha, severity, frequency)
    values, caution = quantiles(
        one, alpha, severity, frequency, order, check, batched=method == "auto" and not options
    )
    if caution:
        warn(caution)
    return values


def model_of(severity: Any, frequency: Any) -> Model:
    """Of a severity and a frequency, or of a total and nothing."""
    if isinstance(frequency, str) and "(" in frequency:
        return Compound(severity, frequency)
    from pertq import total_specs  # late, to keep a first quantile quick

    return total_specs.model_of(severity, frequency)
