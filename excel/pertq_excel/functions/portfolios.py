"""Cell functions on the total of several risk cells."""

from typing import Any, Literal

import numpy as np

import pertq
from pertq.formulas import Array
from pertq.frontend import spec_within
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import ALPHA
from pertq_excel.functions.cells import LONGEST_TEXT, Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result, each, filled_pairs

_SEVS = Argument("sevs", "The severity of each risk cell.", cells.text, whole=True)
_FREQS = Argument("freqs", "The frequency of each risk cell.", cells.text, whole=True)
_DEPENDENCE = Argument(
    "dependence",
    'A spec such as "t(0.3, df=4)" or "contagion(0.1)", a result of PERTDEP, or the correlations '
    "of a Gaussian copula. Blank for independent cells.",
    cells.anything,
    optional=True,
    whole=True,
)
_PORTFOLIO = ([["lognormal(0, 2)"], ["pareto(1.5, 10)"]], [["poisson(100)"], ["poisson(4)"]])


@cell_function(ALPHA, _SEVS, _FREQS, _DEPENDENCE, example=(0.999, *_PORTFOLIO))
def PERTTOTAL(alpha: list[float], sevs: Array, freqs: Array, dependence: Array) -> list[Value]:
    """The quantile of the total of risk cells, which are independent unless a dependence is given.

    It is verified or, under a copula, statistical: within 0.2% at 95% confidence, and the same at
    every recalculation. A matrix goes by the order of the risk cells; labels around it are passed
    over. A row with neither a severity nor a frequency is passed over, and so is its place in a
    matrix. Any other bad row is a failure of the total.
    """
    portfolio = _portfolio(sevs, freqs, dependence)
    return each(lambda level: finite(portfolio.quantile(level)), alpha)


@cell_function(ALPHA, _SEVS, _FREQS, _DEPENDENCE, example=(0.999, *_PORTFOLIO), spills=False)
def PERTALLOC(alpha: float, sevs: Array, freqs: Array, dependence: Array) -> Result:
    """The part of PERTTOTAL that each risk cell carries, in the shape of the range of cells.

    These are the Euler contributions: each cell's mean loss in the years when the total equals
    its quantile. They add up to PERTTOTAL.
    """
    return _allocation(alpha, sevs, freqs, dependence, "quantile")


@cell_function(ALPHA, _SEVS, _FREQS, _DEPENDENCE, example=(0.999, *_PORTFOLIO), spills=False)
def PERTALLOCES(alpha: float, sevs: Array, freqs: Array, dependence: Array) -> Result:
    """The part of the total's expected shortfall that each risk cell carries.

    Each is the cell's mean loss in the worst 1 - alpha of years. Their SUM is the shortfall.
    """
    return _allocation(alpha, sevs, freqs, dependence, "shortfall")


@cell_function(ALPHA, _SEVS, _FREQS, example=(0.999, *_PORTFOLIO), spills=False)
def PERTBOUNDS(alpha: float, sevs: Array, freqs: Array) -> Result:
    """The best PERTTOTAL under any dependence and, below it, the worst; to about 3 digits."""
    return [[finite(bound)] for bound in _portfolio(sevs, freqs).bounds(alpha)]


@cell_function(
    Argument("family", 'A copula, such as "t" or "gaussian", or "contagion".', cells.text),
    Argument(
        "parameters",
        "The parameters in order, one an argument. A correlation may be a range with a matrix.",
        cells.anything,
        optional=True,
        repeated=True,
        whole=True,
    ),
    example=("t", [[1, 0.3], [0.3, 1]], 4),
    spills=False,
)
def PERTDEP(family: str, *parameters: Array) -> Value:
    """A dependence spec built from cells, for the last argument of PERTTOTAL and PERTALLOC.

    `=PERTDEP("t", B2:F6, 4)` is a t copula with that matrix and 4 degrees of freedom. One side of
    the matrix will do, and it may be in percent.
    """
    values = [_number_or_matrix(given) for given in parameters]
    while values and values[-1] is None:
        values.pop()
    for place, value in enumerate(values):
        if not isinstance(value, list):
            values[place] = cells.number("" if value is None else value, f"parameter {place + 1}")
    return spec_within(pertq.dependence(family, *values), LONGEST_TEXT)


@cell_function(
    Argument("matrix", "A range of correlations.", cells.anything, whole=True),
    example=([[1, 0.9, 0.1], [0.9, 1, 0.9], [0.1, 0.9, 1]],),
    spills=False,
)
def PERTNEAREST(matrix: Array) -> Result:
    """The valid correlation matrix that is nearest to one that is not positive semi-definite."""
    found = pertq.nearest_correlation(_without_blank_lines(np.atleast_2d(matrix)))
    if isinstance(found, dict):
        return [["", *found], *([name, *row.values()] for name, row in found.items())]
    rows: Result = found.tolist()
    return rows


def _allocation(
    alpha: float,
    sevs: Array,
    freqs: Array,
    dependence: Array,
    measure: Literal["quantile", "shortfall"],
) -> Result:
    shares = _portfolio(sevs, freqs, dependence).contributions(alpha, measure)
    results = np.full(sevs.shape if sevs.size >= freqs.size else freqs.shape, "", object)
    for place, share in shares.items():
        results.flat[int(place) - 1] = finite(share)
    allocation: Result = results.tolist()
    return allocation


def _portfolio(sevs: Array, freqs: Array, dependence: Array = None) -> pertq.Portfolio:
    """Risk cells are named by their places in the range, counted from 1."""
    pairs = filled_pairs(sevs=sevs, freqs=freqs)
    named = {str(place): specs for place, specs in pairs.items()}
    if (given := _number_or_matrix(dependence)) is None:
        return pertq.Portfolio(named)
    chosen = (
        pertq.dependence(given) if isinstance(given, str) else pertq.dependence("gaussian", given)
    )
    if isinstance(corr := chosen.parameters.get("corr"), np.ndarray):
        # The matrix may have places for rows that are empty for now.
        if len(corr) == max(sevs.size, freqs.size):
            filled = [place - 1 for place in pairs]
            corr = corr[np.ix_(filled, filled)]
        chosen = pertq.dependence(chosen.name, **chosen.parameters | {"corr": corr})
    return pertq.Portfolio(named, chosen)


def _number_or_matrix(given: Array) -> Any:
    """What one cell holds, or the rows of a range; None if all is blank."""
    held = np.atleast_2d(np.asarray(given, object))
    return held.item() if held.size == 1 else _without_blank_lines(held) or None


def _without_blank_lines(held: Array) -> list[list[Any]]:
    """A square matrix without each row and column of the same number that are both blank."""
    if held.shape[0] != held.shape[1]:
        return list(held.tolist())
    filled = np.not_equal(held, np.array(None))
    kept = (filled | filled.T).any(axis=0)
    return list(held[np.ix_(kept, kept)].tolist())
