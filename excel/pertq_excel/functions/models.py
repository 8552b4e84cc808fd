"""Cell functions on one model: a risk cell, or any total by its spec."""

import math
from contextlib import nullcontext
from typing import cast

import pertq
from pertq.frontend import ModelRows, recent_model, warnings_to
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import (
    ALPHA,
    FREQ,
    INFINITE,
    MODEL,
    ORDER,
    SEV,
    needed,
    optional,
)
from pertq_excel.functions.cells import LONGEST_TEXT, TOO_LARGE, Value, failure, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import MAX_CELLS, Argument, Result, each
from pertq_excel.functions.results import asked, by_switch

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
    checked = [on and order not in (0, 1) for on, order in zip(check, K, strict=True)]
    return by_switch("quantile", ModelRows.quantile, (sev, freq), alpha, K, switches=checked)


@cell_function(ALPHA, SEV, FREQ, needed(ORDER), example=(0.999, *MODEL, 3))
def PERTERR(alpha: list[float], sev: list[str], freq: list[str], K: list[int]) -> list[Value]:
    """The signed relative error of order K: its value over the verified quantile, less 1."""
    sums = by_switch("quantile", ModelRows.quantile, (sev, freq), alpha, K, switches=[False])
    return list(map(_relative_error, sums, _verified(alpha, sev, freq)))


@cell_function(
    ALPHA,
    SEV,
    FREQ,
    optional(ORDER, 10, "The table ends there; at 10 if left out."),
    Argument(
        "warned",
        "TRUE gives the table despite a warning.",
        cells.switch,
        optional=True,
        blank=False,
    ),
    example=(0.999, *MODEL, 5),
    spills=False,
)
def PERTTERMS(alpha: float, sev: str, freq: str, K: int, warned: bool) -> Result:
    """A table of the series: each order with its term, the sum so far and the sum's error.

    The first row holds the headings. The error is that of PERTERR.
    """
    with warnings_to(lambda _: None) if warned else nullcontext():
        model = recent_model(sev, freq)
        series, [truth] = model.series(alpha, K), each(model.quantile, [alpha])
    table: list[list[Value]] = [["order", "term", "sum", "error"]]
    for order, (term, total) in enumerate(zip(series.terms, map(finite, series.sums), strict=True)):
        table.append([float(order), finite(term), total, _relative_error(total, truth)])
    return table


@cell_function(ALPHA, SEV, FREQ, example=(0.999, *MODEL))
def PERTES(alpha: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The expected shortfall: the mean of the quantiles above the level."""
    return _asked("shortfall", sev, freq, alpha)


@cell_function(SEV, FREQ, example=MODEL)
def PERTMEAN(sev: list[str], freq: list[str]) -> list[Value]:
    """The mean of the total loss."""
    return _asked("mean", sev, freq)


@cell_function(SEV, FREQ, example=MODEL)
def PERTSTDEV(sev: list[str], freq: list[str]) -> list[Value]:
    """The standard deviation of the total loss. Its square is the variance."""
    variances = asked(
        "variance", ModelRows.variance, (sev, freq), if_infinite=INFINITE["standard_deviation"]
    )
    return [value if isinstance(value, str) else math.sqrt(value) for value in variances]


@cell_function(SEV, FREQ, example=MODEL)
def PERTSKEW(sev: list[str], freq: list[str]) -> list[Value]:
    """The skewness of the total loss."""
    return _asked("skewness", sev, freq)


@cell_function(_LOSS, SEV, FREQ, _INCLUSIVE, example=(5000, *MODEL))
def PERTPROB(
    loss: list[float], sev: list[str], freq: list[str], inclusive: list[bool]
) -> list[Value]:
    """The probability that the total loss exceeds an amount.

    This is the aggregate exceedance probability (AEP). `inclusive` matters where the amount has a
    chance of its own, as a policy limit does.
    """
    return by_switch("sf", ModelRows.sf, (sev, freq), loss, switches=inclusive)


@cell_function(_LOSS, SEV, FREQ, example=(5000, *MODEL))
def PERTLIMITED(loss: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The limited mean: the mean of the total loss if it is capped at an amount."""
    return _asked("limited_mean", sev, freq, loss)


@cell_function(_LOSS, SEV, FREQ, example=(5000, *MODEL))
def PERTSTOPLOSS(loss: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The pure stop-loss premium: the mean of the part of the total loss above an amount.

    With PERTLIMITED at the same amount it adds up to PERTMEAN.
    """
    return _asked("stop_loss", sev, freq, loss)


@cell_function(ALPHA, SEV, FREQ, example=(0.999, *MODEL))
def PERTMAXQ(alpha: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The quantile of the period's largest single loss."""
    return asked(
        "largest quantile", lambda rows, at: rows.largest().quantile(at), (sev, freq), alpha
    )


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
    return by_switch(
        "largest sf", lambda rows, *x: rows.largest().sf(*x), (sev, freq), loss, switches=inclusive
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
    drawn = recent_model(sev, freq).sample(cast(int, n), cast(int, seed))  # it checks both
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
    for method, value, error, note in recent_model(sev, freq).compare(alpha):
        values = ["" if number is None else finite(number) for number in (value, error)]
        table.append([method, *values, note[:LONGEST_TEXT]])
    return table


def _asked(question: str, sev: list[str], freq: list[str], *columns: list[float]) -> list[Value]:
    ask, if_infinite = getattr(ModelRows, question), INFINITE.get(question, TOO_LARGE)
    return asked(question, ask, (sev, freq), *columns, if_infinite=if_infinite)


def _verified(alpha: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    orders = [_NO_ORDER] * len(alpha)
    return by_switch("quantile", ModelRows.quantile, (sev, freq), alpha, orders, switches=[True])


def _relative_error(value: Value, truth: Value) -> Value:
    if isinstance(value, str):
        return value
    if isinstance(truth, str):
        return truth
    if truth == 0:
        return 0.0 if value == 0 else failure("the quantile is 0, so no error is relative to it")
    return finite(value / truth - 1)
