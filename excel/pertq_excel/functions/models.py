"""Cell functions on one risk cell."""

from typing import cast

import numpy as np

import pertq
from pertq.frontend import ModelRows
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import ALPHA, FREQ, MODEL, ORDER, SEV, optional
from pertq_excel.functions.cells import LONGEST_TEXT, Value, failure, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import MAX_CELLS, Argument, Result
from pertq_excel.functions.results import by_switch, cells_of

_NO_ORDER = -1
_LOSS = Argument("loss", "An amount of total loss.", cells.number)
_INCLUSIVE = Argument(
    "inclusive",
    "TRUE also counts a loss equal to the amount.",
    cells.switch,
    optional=True,
    blank=False,
)


@cell_function(
    ALPHA,
    SEV,
    FREQ,
    optional(ORDER, _NO_ORDER, "Leave it out for the verified quantile."),
    Argument(
        "check",
        "FALSE returns order K even when it is more than 5% off the verified quantile.",
        cells.switch,
        optional=True,
        blank=True,
    ),
    example=(0.999, *MODEL, 3),
)
def PERTQ(
    alpha: list[float], sev: list[str], freq: list[str], K: list[int], check: list[bool]
) -> list[Value]:
    """The quantile of the total loss: verified, or order K of the series.

    From K = 2 on, a result more than 5% off the verified quantile is a failure, unless `check` is
    FALSE. Orders 0 and 1 are known to be rough and are not checked.
    """
    levels, orders = np.array(alpha), np.array(K)
    checked = np.array(check) & (orders != 0) & (orders != 1)
    return by_switch(
        lambda models, rows, on: models.quantile(levels[rows], orders[rows], on),
        sev,
        freq,
        checked.tolist(),
    )


@cell_function(ALPHA, SEV, FREQ, ORDER, example=(0.999, *MODEL, 3))
def PERTERR(alpha: list[float], sev: list[str], freq: list[str], K: list[int]) -> list[Value]:
    """The signed relative error of order K: its value over the verified quantile, less 1."""
    models, levels = ModelRows(sev, freq), np.array(alpha)
    sums = cells_of(models.quantile(levels, np.array(K), check=False))
    return list(map(_relative_error, sums, cells_of(models.quantile(levels))))


@cell_function(
    ALPHA,
    SEV,
    FREQ,
    optional(ORDER, 10, "The table ends there; at 10 if left out."),
    example=(0.999, *MODEL, 5),
    spills=False,
)
def PERTTERMS(alpha: float, sev: str, freq: str, K: int) -> Result:
    """A table of the series: each order with its term, the sum so far and the sum's error.

    The first row holds the headings. The error is that of PERTERR.
    """
    series = pertq.Compound(sev, freq).series(alpha, K)
    [truth] = cells_of(ModelRows([sev], [freq]).quantile(alpha))
    table: list[list[Value]] = [["order", "term", "sum", "error"]]
    for order, (term, total) in enumerate(zip(series.terms, map(finite, series.sums), strict=True)):
        table.append([float(order), finite(term), total, _relative_error(total, truth)])
    return table


@cell_function(ALPHA, SEV, FREQ, example=(0.999, *MODEL))
def PERTES(alpha: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The expected shortfall: the mean of the quantiles above the level."""
    shortfalls = ModelRows(sev, freq).shortfall(np.array(alpha))
    return cells_of(shortfalls, "the mean is infinite, and so is the shortfall; use the quantile")


@cell_function(SEV, FREQ, example=MODEL)
def PERTMEAN(sev: list[str], freq: list[str]) -> list[Value]:
    """The mean of the total loss."""
    return cells_of(ModelRows(sev, freq).mean(), "the mean is infinite: the tail is too heavy")


@cell_function(SEV, FREQ, example=MODEL)
def PERTSTDEV(sev: list[str], freq: list[str]) -> list[Value]:
    """The standard deviation of the total loss. Its square is the variance."""
    variances = ModelRows(sev, freq).variance()
    deviations = variances._replace(value=np.sqrt(variances.value))
    return cells_of(deviations, "the standard deviation is infinite: the tail is too heavy")


@cell_function(SEV, FREQ, example=MODEL)
def PERTSKEW(sev: list[str], freq: list[str]) -> list[Value]:
    """The skewness of the total loss."""
    skews = ModelRows(sev, freq).skewness()
    return cells_of(skews, "the skewness is infinite: the tail is too heavy")


@cell_function(_LOSS, SEV, FREQ, _INCLUSIVE, example=(5000, *MODEL))
def PERTPROB(
    loss: list[float], sev: list[str], freq: list[str], inclusive: list[bool]
) -> list[Value]:
    """The probability that the total loss exceeds an amount.

    This is the aggregate exceedance probability (AEP). `inclusive` matters where the amount has a
    chance of its own, as a policy limit does.
    """
    losses = np.array(loss)
    return by_switch(lambda models, rows, on: models.sf(losses[rows], on), sev, freq, inclusive)


@cell_function(_LOSS, SEV, FREQ, example=(5000, *MODEL))
def PERTLIMITED(loss: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The limited mean: the mean of the total loss if it is capped at an amount."""
    return cells_of(ModelRows(sev, freq).limited_mean(np.array(loss)))


@cell_function(_LOSS, SEV, FREQ, example=(5000, *MODEL))
def PERTSTOPLOSS(loss: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The pure stop-loss premium: the mean of the part of the total loss above an amount.

    With PERTLIMITED at the same amount it adds up to PERTMEAN.
    """
    premiums = ModelRows(sev, freq).stop_loss(np.array(loss))
    return cells_of(premiums, "the mean is infinite, and so is the premium; limit the losses")


@cell_function(ALPHA, SEV, FREQ, example=(0.999, *MODEL))
def PERTMAXQ(alpha: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The quantile of the period's largest single loss."""
    return cells_of(ModelRows(sev, freq).largest().quantile(np.array(alpha)))


@cell_function(
    Argument("loss", "The amount of one loss.", cells.number),
    SEV,
    FREQ,
    _INCLUSIVE,
    example=(5000, *MODEL),
)
def PERTMAXPROB(
    loss: list[float], sev: list[str], freq: list[str], inclusive: list[bool]
) -> list[Value]:
    """The probability that the period's largest single loss exceeds an amount.

    This is the occurrence exceedance probability (OEP).
    """
    losses = np.array(loss)
    return by_switch(
        lambda models, rows, on: models.largest().sf(losses[rows], on), sev, freq, inclusive
    )


@cell_function(
    Argument("n", "How many periods to draw.", cells.number),
    SEV,
    FREQ,
    Argument("seed", "A whole number; 0 if left out.", cells.number, optional=True, blank=0),
    example=(5, *MODEL),
    spills=False,
)
def PERTSAMPLE(n: float, sev: str, freq: str, seed: float) -> Result:
    """A column of random total losses. The same seed gives the same column."""
    if not 1 <= n <= MAX_CELLS:
        raise pertq.InputError(f"n must be from 1 to {MAX_CELLS}, not {n:.15g}")
    drawn = pertq.Compound(sev, freq).sample(cast(int, n), cast(int, seed))  # it checks both
    column: Result = drawn[:, None].tolist()
    return column


@cell_function(ALPHA, SEV, FREQ, example=(0.99, "lognormal(0, 2)", "poisson(5)"), spills=False)
def PERTCOMPARE(alpha: float, sev: str, freq: str) -> Result:
    """A table of every method's quantile and its relative error against the verified one.

    The first row holds the headings. A method that does not apply has no number, and its note says
    why. The simulations use a fixed seed, so a recalculation gives the same table; they make it
    far slower than the other functions.
    """
    table: list[list[Value]] = [["method", "quantile", "error", "note"]]
    for method, value, error, note in pertq.Compound(sev, freq).compare(alpha):
        values = ["" if number is None else finite(number) for number in (value, error)]
        table.append([method, *values, note[:LONGEST_TEXT]])
    return table


def _relative_error(value: Value, truth: Value) -> Value:
    if isinstance(value, str):
        return value
    if isinstance(truth, str):
        return truth
    if truth == 0:
        return 0.0 if value == 0 else failure("the quantile is 0, so no error is relative to it")
    return finite(value / truth - 1)
