"""Cell functions on the total of several risk cells."""

from collections.abc import Callable
from typing import Any

import numpy as np

import pertq
from pertq.formulas import Array
from pertq.frontend import cell_names, find_family, recent_model, spec_within, warnings_to
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import ALPHA, ASSETS, DISTORTION, INFINITE
from pertq_excel.functions.books import (
    is_blank,
    is_one_total,
    number_or_matrix,
    portfolio,
    risk_cells,
    without_blank_lines,
)
from pertq_excel.functions.cells import LONGEST_TEXT, TOO_LARGE, Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result, each

_SEVS = Argument(
    "sevs", "The severity of each risk cell, or the spec of its total.", cells.text, whole=True
)
_FREQS = Argument(
    "freqs",
    "The frequency of each risk cell; blank beside a total.",
    cells.text,
    optional=True,
    whole=True,
)
_DEPENDENCE = Argument(
    "dependence",
    'A spec such as "t(0.3, df=4)" or "contagion(0.1)", a result of PERTDEP, or the correlations '
    "of a Gaussian copula. Blank for independent cells.",
    cells.anything,
    optional=True,
    whole=True,
)
_PORTFOLIO = ([["lognormal(0, 2)"], ["pareto(1.5, 10)"]], [["poisson(100)"], ["poisson(4)"]])


@cell_function(
    _SEVS,
    _FREQS,
    Argument(
        "covers",
        "The cover of each risk cell, or a tower; blank for none.",
        cells.text,
        optional=True,
        whole=True,
    ),
    _DEPENDENCE,
    Argument("names", "The name of each risk cell.", cells.text, optional=True, whole=True),
    Argument(
        "pairs",
        "Three columns: two names, and the correlation that they have in place of the common one.",
        cells.anything,
        optional=True,
        whole=True,
    ),
    Argument(
        "factor",
        "Multiplies the total: a number, or a severity that is drawn once a year. Blank for none.",
        cells.anything,
        optional=True,
    ),
    example=(*_PORTFOLIO, [[""], ["cover(100, 900)"]], "contagion(0.1)", [["Fraud"], ["Fire"]]),
    spills=False,
)
def PERTMODEL(
    sevs: Array,
    freqs: Array,
    covers: Array,
    dependence: Array,
    names: Array,
    pairs: Array,
    factor: Any,
) -> Value:
    """The spec of the total of risk cells, each net of its cover, for any other function to ask.

    Give it as `sev`, and leave `freq` out: `=PERTQ(0.999, H1)`. Single cells give that one model,
    and ranges a portfolio. Empty rows are passed over. With `names`, a labelled matrix goes by
    them, and otherwise by the order of the rows. `pairs` always go by name, so rows may move.
    A `factor` gives a share, another currency or uncertain inflation: `=PERTMODEL(H1,,,,,,25%)`.
    """
    rows = risk_cells(sevs, freqs, covers)
    places = max(sevs.size, freqs.size, covers.size)
    if not is_blank(names) and names.size != places:
        raise pertq.InputError(f"there are {places} rows but {names.size} names; make them alike")
    with warnings_to(lambda _: None):  # they come with the answers
        if places == 1 and is_one_total(sevs, freqs, dependence, names, pairs):
            total = recent_model(*rows[1])
        else:
            named = {place: name for place, name in enumerate(names.flat, 1) if name}
            total = portfolio(rows, places, dependence, named, pairs, "cell {}")
        if factor is not None:
            read = cells.text if isinstance(factor, str) else cells.number
            total = total.scaled(read(factor, "factor"))
    return spec_within(total, LONGEST_TEXT)


@cell_function(ALPHA, _SEVS, _FREQS, _DEPENDENCE, example=(0.999, *_PORTFOLIO))
def PERTTOTAL(alpha: list[float], sevs: Array, freqs: Array, dependence: Array) -> list[Value]:
    """The quantile of the total of risk cells, which are independent unless a dependence is given.

    It is verified or, under a copula, statistical: within 0.2% at 95% confidence, and the same at
    every recalculation. A matrix goes by the order of the risk cells; labels around it are passed
    over. A row with neither a severity nor a frequency is passed over, and so is its place in a
    matrix. Any other bad row is a failure of the total.
    """
    total = _total(sevs, freqs, dependence)
    return each(lambda level: finite(total.quantile(level)), alpha)


@cell_function(ALPHA, _SEVS, _FREQS, _DEPENDENCE, example=(0.999, *_PORTFOLIO), spills=False)
def PERTALLOC(alpha: float, sevs: Array, freqs: Array, dependence: Array) -> Result:
    """The part of PERTTOTAL that each risk cell carries, in the shape of the range of cells.

    These are the Euler contributions: each cell's mean loss in the years when the total equals
    its quantile. They add up to PERTTOTAL. The spec of one portfolio gives a column of its cells.
    """
    return _allocation(lambda book: book.contributions(alpha), sevs, freqs, dependence)


@cell_function(ALPHA, _SEVS, _FREQS, _DEPENDENCE, example=(0.999, *_PORTFOLIO), spills=False)
def PERTALLOCES(alpha: float, sevs: Array, freqs: Array, dependence: Array) -> Result:
    """The part of the total's expected shortfall that each risk cell carries.

    Each is the cell's mean loss in the worst 1 - alpha of years. Their SUM is the shortfall.
    """
    return _allocation(lambda book: book.contributions(alpha, "shortfall"), sevs, freqs, dependence)


@cell_function(
    DISTORTION, _SEVS, _FREQS, _DEPENDENCE, ASSETS, example=("dual(2)", *_PORTFOLIO), spills=False
)
def PERTALLOCLOADED(
    distortion: str, sevs: Array, freqs: Array, dependence: Array, assets: float | None
) -> Result:
    """The part of the total's price under a distortion that each risk cell carries.

    This is the natural allocation. Their SUM is PERTLOADED of the total, and the cells share a
    shortage of assets in proportion. The spec of one portfolio gives a column of its cells.
    """
    return _allocation(
        lambda book: book.allocation(distortion, assets),
        sevs,
        freqs,
        dependence,
        INFINITE["allocation"],
    )


@cell_function(ALPHA, _SEVS, _FREQS, example=(0.999, *_PORTFOLIO), spills=False)
def PERTBOUNDS(alpha: float, sevs: Array, freqs: Array) -> Result:
    """The best PERTTOTAL under any dependence and, below it, the worst; to about 3 digits."""
    book = _book(sevs, freqs, np.array(None))
    if not isinstance(book, pertq.Portfolio):
        raise pertq.InputError("only a portfolio has bounds; scale or cover each of its cells")
    return [[finite(bound)] for bound in book.bounds(alpha)]


@cell_function(
    Argument("family", 'A copula, such as "t" or "gaussian", or "contagion".', cells.text),
    Argument(
        "parameters",
        "The parameters in order, one an argument. A correlation may be a range with a matrix. "
        'Put "tau" first to give Kendall\'s tau in place of the first parameter.',
        cells.anything,
        optional=True,
        repeated=True,
        whole=True,
    ),
    example=("t", [[1, 0.3], [0.3, 1]], 4),
    spills=False,
)
def PERTDEP(family: str, *parameters: Array) -> Value:
    """A dependence spec built from cells, for PERTMODEL, PERTTOTAL and PERTALLOC.

    `=PERTDEP("t", B2:F6, 4)` is a t copula with that matrix and 4 degrees of freedom. One side of
    the matrix will do, and it may be in percent. Labels around it are kept, for PERTMODEL.
    `=PERTDEP("gumbel", "tau", 0.3)` takes a rank correlation, and gives the spec with its theta.
    """
    values = [number_or_matrix(given) for given in parameters]
    by_tau = bool(values) and str(values[0]).lower().rstrip("= ") == "tau"
    values = values[by_tau:]
    while values and values[-1] is None:
        values.pop()
    for place, value in enumerate(values):
        if not isinstance(value, list):
            values[place] = cells.number("" if value is None else value, f"parameter {place + 1}")
    if not by_tau:
        return spec_within(pertq.dependence(family, *values), LONGEST_TEXT)
    names = ["tau", *list(find_family(family, "copula").parameters)[1:]]
    if not 0 < len(values) <= len(names):
        raise pertq.InputError(f'after "tau", {family} takes {" and ".join(names)}')
    named = dict(zip(names, values, strict=False))
    return spec_within(pertq.dependence(family, **named), LONGEST_TEXT)


@cell_function(
    Argument("matrix", "A range of correlations.", cells.anything, whole=True),
    example=([[1, 0.9, 0.1], [0.9, 1, 0.9], [0.1, 0.9, 1]],),
    spills=False,
)
def PERTNEAREST(matrix: Array) -> Result:
    """The valid correlation matrix that is nearest to one that is not positive semi-definite."""
    found = pertq.nearest_correlation(without_blank_lines(np.atleast_2d(matrix)))
    if isinstance(found, dict):
        return [["", *found], *([name, *row.values()] for name, row in found.items())]
    rows: Result = found.tolist()
    return rows


def _allocation(
    ask: Callable[[Any], dict[str, float]],
    sevs: Array,
    freqs: Array,
    dependence: Array,
    if_infinite: str = TOO_LARGE,
) -> Result:
    shares = ask(_book(sevs, freqs, dependence))
    if is_one_total(sevs, freqs, dependence) and freqs.item() is None:
        return [[finite(share, if_infinite)] for share in shares.values()]
    results = np.full(sevs.shape if sevs.size >= freqs.size else freqs.shape, "", object)
    for place, share in shares.items():
        results.flat[int(place) - 1] = finite(share, if_infinite)
    allocation: Result = results.tolist()
    return allocation


def _total(sevs: Array, freqs: Array, dependence: Array) -> Any:
    """One model as it is, or the portfolio of rows that are named by their places."""
    rows = risk_cells(sevs, freqs)
    if is_one_total(sevs, freqs, dependence):
        return recent_model(*rows[1])
    return portfolio(rows, max(sevs.size, freqs.size), dependence)


def _book(sevs: Array, freqs: Array, dependence: Array) -> Any:
    """A total that has cells."""
    total = _total(sevs, freqs, dependence)
    return total if cell_names(total) else pertq.Portfolio({"1": total})
