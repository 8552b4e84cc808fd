"""The cell functions, free of any host.

Each takes what cells hold: one value, or a range as a list of rows. It returns a number, text or
rows of them, and for a failure text that begins `#PERTQ!`.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import pertq
from pertq.arguments import MAX_ORDER
from pertq.arrays import Array
from pertq.distributions.registry import registry
from pertq.rows import ModelRows, RowResults
from pertq_excel import cells, fit_cells
from pertq_excel.cells import LONGEST_TEXT, Cell, failure, finite
from pertq_excel.definitions import cell_function
from pertq_excel.ranges import Argument, Result, each, filled_pairs
from pertq_excel.spec_cells import spec_from_cells

_NO_ORDER = -1

_ALPHA = Argument("alpha", "The level, such as 0.999 or 99.9%.", cells.level)
_SEV = Argument("sev", 'The size of one loss, such as "lognormal(0, 2)".', cells.text)
_FREQ = Argument("freq", 'The number of losses, such as "poisson(100)".', cells.text)
_ORDER = Argument("K", f"The order of the series, 0 to {MAX_ORDER}.", cells.order)
_SEVS = Argument("sevs", "The severity of each risk cell.", cells.text, whole=True)
_FREQS = Argument("freqs", "The frequency of each risk cell.", cells.text, whole=True)
_FAMILY = Argument("family", "The name of a family, as PERTLIST shows it.", cells.text)
_PARAMETERS = Argument(
    "parameters",
    "The parameters in order, one an argument. A blank keeps its default, and a name such as "
    '"mean" labels the argument after it.',
    cells.anything,
    optional=True,
    repeated=True,
)

_MODEL = ("lognormal(0, 2)", "poisson(100)")
_PORTFOLIO = ([["lognormal(0, 2)"], ["pareto(1.5, 10)"]], [["poisson(100)"], ["poisson(4)"]])


def _optional(argument: Argument, blank: Any, meaning: str) -> Argument:
    description = f"{argument.description} {meaning}"
    return replace(argument, description=description, optional=True, blank=blank)


_CALIBRATED_FAMILY = _optional(_FAMILY, "lognormal", "Lognormal if left out.")


@cell_function(
    _ALPHA,
    _SEV,
    _FREQ,
    _optional(_ORDER, _NO_ORDER, "Leave it out for the verified quantile."),
    Argument(
        "check",
        "FALSE returns order K even when it is more than 5% off the verified quantile.",
        cells.switch,
        optional=True,
        blank=True,
    ),
    example=(0.999, *_MODEL, 3),
)
def PERTQ(
    alpha: list[float], sev: list[str], freq: list[str], K: list[int], check: list[bool]
) -> list[Cell]:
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


@cell_function(_ALPHA, _SEV, _FREQ, _ORDER, example=(0.999, *_MODEL, 3))
def PERTERR(alpha: list[float], sev: list[str], freq: list[str], K: list[int]) -> list[Cell]:
    """The signed relative error of order K: its value over the verified quantile, less 1."""
    models, levels = ModelRows(sev, freq), np.array(alpha)
    sums = _cells(models.quantile(levels, np.array(K), check=False))
    return list(map(_relative_error, sums, _cells(models.quantile(levels))))


@cell_function(
    _ALPHA,
    _SEV,
    _FREQ,
    _optional(_ORDER, 10, "The table ends there; at 10 if left out."),
    example=(0.999, *_MODEL, 5),
    spills=False,
)
def PERTTERMS(alpha: float, sev: str, freq: str, K: int) -> Result:
    """A table of the series: each order with its term, the sum so far and the sum's error.

    The first row holds the headings. The error is that of PERTERR.
    """
    series = pertq.Compound(sev, freq).series(alpha, K)
    [truth] = _cells(ModelRows([sev], [freq]).quantile(alpha))
    table: list[list[Cell]] = [["order", "term", "sum", "error"]]
    for order, (term, total) in enumerate(zip(series.terms, map(finite, series.sums), strict=True)):
        table.append([float(order), finite(term), total, _relative_error(total, truth)])
    return table


@cell_function(_ALPHA, _SEV, _FREQ, example=(0.999, *_MODEL))
def PERTES(alpha: list[float], sev: list[str], freq: list[str]) -> list[Cell]:
    """The expected shortfall: the mean of the quantiles above the level."""
    shortfalls = ModelRows(sev, freq).shortfall(np.array(alpha))
    return _cells(shortfalls, "the mean is infinite, and so is the shortfall; use the quantile")


@cell_function(_SEV, _FREQ, example=_MODEL)
def PERTMEAN(sev: list[str], freq: list[str]) -> list[Cell]:
    """The mean of the total loss."""
    return _cells(ModelRows(sev, freq).mean(), "the mean is infinite: the tail is too heavy")


@cell_function(
    Argument("loss", "An amount of total loss.", cells.number), _SEV, _FREQ, example=(5000, *_MODEL)
)
def PERTPROB(loss: list[float], sev: list[str], freq: list[str]) -> list[Cell]:
    """The probability that the total loss exceeds an amount."""
    return _cells(ModelRows(sev, freq).sf(np.array(loss)))


@cell_function(_FAMILY, _PARAMETERS, example=("lognormal", 0, 2))
def PERTSEV(family: list[str], *parameters: list[Any]) -> list[Cell]:
    """A severity spec built from cells: exact, and the same in every locale.

    Use it in place of joining text with `&`, which rounds numbers and writes the local decimal
    mark. A parameter that is itself a severity takes a spec.
    """
    return each(partial(spec_from_cells, "severity"), family, *parameters)


@cell_function(_FAMILY, _PARAMETERS, example=("negbin", "mean", 90, "variance", 900))
def PERTFREQ(family: list[str], *parameters: list[Any]) -> list[Cell]:
    """A frequency spec built from cells: exact, and the same in every locale."""
    return each(partial(spec_from_cells, "frequency"), family, *parameters)


@cell_function(example=(), spills=False)
def PERTLIST() -> Result:
    """A table of the installed families, with their parameters and an example of each.

    The first row holds the headings. Severities come first, then frequencies, then any plugin
    that failed to load, with its error.
    """
    table: list[list[Cell]] = [["family", "kind", "parameters", "example", "description"]]
    for plugin in registry().families():
        family = plugin.family
        parameters = family.signature.removeprefix(family.name)[1:-1]
        texts = [family.name, plugin.kind, parameters, family.example, family.summary]
        table.append([text[:LONGEST_TEXT] for text in texts])
    table += [[name, "failed", "", "", failure(error)] for name, error in registry().failures]
    return table


@cell_function(_ALPHA, _SEV, _FREQ, example=(0.99, "lognormal(0, 2)", "poisson(5)"), spills=False)
def PERTCOMPARE(alpha: float, sev: str, freq: str) -> Result:
    """A table of every method's quantile and its relative error against the verified one.

    The first row holds the headings. A method that does not apply has no number, and its note says
    why. The simulations use a fixed seed, so a recalculation gives the same table; they make it
    far slower than the other functions.
    """
    table: list[list[Cell]] = [["method", "quantile", "error", "note"]]
    for method, value, error, note in pertq.Compound(sev, freq).compare(alpha):
        values = ["" if number is None else finite(number) for number in (value, error)]
        table.append([method, *values, note[:LONGEST_TEXT]])
    return table


@cell_function(_ALPHA, _SEVS, _FREQS, example=(0.999, *_PORTFOLIO))
def PERTTOTAL(alpha: list[float], sevs: Array, freqs: Array) -> list[Cell]:
    """The verified quantile of the total of independent risk cells.

    A row with neither a severity nor a frequency is passed over. Any other bad row is a failure
    of the total.
    """
    portfolio = _portfolio(sevs, freqs)
    return each(lambda level: finite(portfolio.quantile(level)), alpha)


@cell_function(_ALPHA, _SEVS, _FREQS, example=(0.999, *_PORTFOLIO), spills=False)
def PERTALLOC(alpha: float, sevs: Array, freqs: Array) -> Result:
    """The part of PERTTOTAL that each risk cell carries, in the shape of the range of cells.

    These are the Euler contributions: each cell's mean loss in the years when the total equals
    its quantile. They add up to PERTTOTAL.
    """
    shares = _portfolio(sevs, freqs).contributions(alpha)
    results = np.full(sevs.shape if sevs.size >= freqs.size else freqs.shape, "", object)
    for place, share in shares.items():
        results.flat[int(place) - 1] = finite(share)
    allocation: Result = results.tolist()
    return allocation


@cell_function(
    Argument("losses", "The amounts of single losses.", cells.number, whole=True),
    _FAMILY,
    Argument(
        "threshold", "The amount from which losses were collected.", cells.number, optional=True
    ),
    example=([[12], [15], [21], [34], [60], [180]], "pareto", 10),
)
def PERTFIT(losses: Array, family: list[str], threshold: list[float | None]) -> list[Cell]:
    """The severity spec that fits some losses by maximum likelihood, from a threshold up.

    Blank cells and losses below the threshold are left out, so count only the others for the
    frequency. Without a threshold, a zero or negative loss is a failure. Five losses suffice for a
    fit but say little about the tail; `pertq fit` shows how little.
    """
    return each(partial(fit_cells.fitted_spec, losses), family, threshold)


@cell_function(
    Argument("losses", "The loss of each scenario.", cells.anything, whole=True),
    Argument("years", "A larger loss comes once in so many years.", cells.number, whole=True),
    _FREQ,
    _CALIBRATED_FAMILY,
    example=([[1_000_000], [8_000_000]], [[10], [100]], "poisson(20)"),
)
def PERTSCENARIO(losses: Array, years: Array, freq: list[str], family: list[str]) -> list[Cell]:
    """The severity spec that meets scenarios such as a loss above 1m once in 10 years.

    `freq` is the yearly number of losses of any size. It takes a scenario for each parameter of the
    family. More are met as well as they can be, and missing one by over 5% is a failure.
    """
    return each(partial(fit_cells.scenario_spec, losses, years), freq, family)


@cell_function(
    Argument("levels", "The levels, such as 50% and 99%.", cells.level, whole=True),
    Argument("losses", "The size of one loss at each level.", cells.anything, whole=True),
    _CALIBRATED_FAMILY,
    example=([[0.5], [0.99]], [[20_000], [1_500_000]]),
)
def PERTPERCENTILES(levels: Array, losses: Array, family: list[str]) -> list[Cell]:
    """The severity spec that has the given percentiles.

    It takes a percentile for each parameter of the family; more are treated as in PERTSCENARIO.
    """
    return each(partial(fit_cells.percentile_spec, levels, losses), family)


def _cells(results: RowResults, infinite: str = "the result is too large for a cell") -> list[Cell]:
    values: list[Cell] = results.value.tolist()
    for row in np.flatnonzero(~np.isfinite(results.value)).tolist():
        values[row] = finite(results.value[row], infinite)
    for row, problem in results.problems.items():
        values[row] = failure(problem)
    return values


def _relative_error(value: Cell, truth: Cell) -> Cell:
    if isinstance(value, str):
        return value
    if isinstance(truth, str):
        return truth
    if truth == 0:
        return 0.0 if value == 0 else failure("the quantile is 0, so no error is relative to it")
    return finite(value / truth - 1)


def _portfolio(sevs: Array, freqs: Array) -> pertq.Portfolio:
    """Risk cells are named by their places in the range, counted from 1."""
    pairs = filled_pairs(sevs=sevs, freqs=freqs)
    return pertq.Portfolio({str(place): specs for place, specs in pairs.items()})
