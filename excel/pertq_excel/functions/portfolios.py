"""Cell functions on the total of several risk cells."""

import numpy as np

import pertq
from pertq.formulas import Array
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import ALPHA
from pertq_excel.functions.cells import Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result, each, filled_pairs

_SEVS = Argument("sevs", "The severity of each risk cell.", cells.text, whole=True)
_FREQS = Argument("freqs", "The frequency of each risk cell.", cells.text, whole=True)
_PORTFOLIO = ([["lognormal(0, 2)"], ["pareto(1.5, 10)"]], [["poisson(100)"], ["poisson(4)"]])


@cell_function(ALPHA, _SEVS, _FREQS, example=(0.999, *_PORTFOLIO))
def PERTTOTAL(alpha: list[float], sevs: Array, freqs: Array) -> list[Value]:
    """The verified quantile of the total of independent risk cells.

    A row with neither a severity nor a frequency is passed over. Any other bad row is a failure
    of the total.
    """
    portfolio = _portfolio(sevs, freqs)
    return each(lambda level: finite(portfolio.quantile(level)), alpha)


@cell_function(ALPHA, _SEVS, _FREQS, example=(0.999, *_PORTFOLIO), spills=False)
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


def _portfolio(sevs: Array, freqs: Array) -> pertq.Portfolio:
    """Risk cells are named by their places in the range, counted from 1."""
    pairs = filled_pairs(sevs=sevs, freqs=freqs)
    return pertq.Portfolio({str(place): specs for place, specs in pairs.items()})
