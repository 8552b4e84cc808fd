"""Cell functions on one risk cell."""

import numpy as np

import pertq
from pertq.frontend import ModelRows, RowResults
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import ALPHA, FREQ, MODEL, ORDER, SEV, optional
from pertq_excel.functions.cells import LONGEST_TEXT, Value, failure, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result

_NO_ORDER = -1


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
    if checked.all() or not checked.any():
        return _cells(ModelRows(sev, freq).quantile(levels, orders, bool(checked[0])))
    results = np.empty(len(alpha), object)
    for flag in (True, False):
        rows = np.flatnonzero(checked == flag).tolist()
        models = ModelRows([sev[row] for row in rows], [freq[row] for row in rows])
        results[rows] = np.array(_cells(models.quantile(levels[rows], orders[rows], flag)), object)
    return list(results)


@cell_function(ALPHA, SEV, FREQ, ORDER, example=(0.999, *MODEL, 3))
def PERTERR(alpha: list[float], sev: list[str], freq: list[str], K: list[int]) -> list[Value]:
    """The signed relative error of order K: its value over the verified quantile, less 1."""
    models, levels = ModelRows(sev, freq), np.array(alpha)
    sums = _cells(models.quantile(levels, np.array(K), check=False))
    return list(map(_relative_error, sums, _cells(models.quantile(levels))))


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
    [truth] = _cells(ModelRows([sev], [freq]).quantile(alpha))
    table: list[list[Value]] = [["order", "term", "sum", "error"]]
    for order, (term, total) in enumerate(zip(series.terms, map(finite, series.sums), strict=True)):
        table.append([float(order), finite(term), total, _relative_error(total, truth)])
    return table


@cell_function(ALPHA, SEV, FREQ, example=(0.999, *MODEL))
def PERTES(alpha: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The expected shortfall: the mean of the quantiles above the level."""
    shortfalls = ModelRows(sev, freq).shortfall(np.array(alpha))
    return _cells(shortfalls, "the mean is infinite, and so is the shortfall; use the quantile")


@cell_function(SEV, FREQ, example=MODEL)
def PERTMEAN(sev: list[str], freq: list[str]) -> list[Value]:
    """The mean of the total loss."""
    return _cells(ModelRows(sev, freq).mean(), "the mean is infinite: the tail is too heavy")


@cell_function(
    Argument("loss", "An amount of total loss.", cells.number), SEV, FREQ, example=(5000, *MODEL)
)
def PERTPROB(loss: list[float], sev: list[str], freq: list[str]) -> list[Value]:
    """The probability that the total loss exceeds an amount."""
    return _cells(ModelRows(sev, freq).sf(np.array(loss)))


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


def _cells(
    results: RowResults, infinite: str = "the result is too large for a cell"
) -> list[Value]:
    values: list[Value] = results.value.tolist()
    for row in np.flatnonzero(~np.isfinite(results.value)).tolist():
        values[row] = finite(results.value[row], infinite)
    for row, problem in results.problems.items():
        values[row] = failure(problem)
    return values


def _relative_error(value: Value, truth: Value) -> Value:
    if isinstance(value, str):
        return value
    if isinstance(truth, str):
        return truth
    if truth == 0:
        return 0.0 if value == 0 else failure("the quantile is 0, so no error is relative to it")
    return finite(value / truth - 1)
