"""The results of columns of models, as cells hold them."""

from collections.abc import Callable, Sequence

import numpy as np

from pertq.formulas import Array
from pertq.frontend import ModelRows, RowResults
from pertq_excel.functions.cells import TOO_LARGE, Value, failure, finite


def cells_of(results: RowResults, if_infinite: str = TOO_LARGE) -> list[Value]:
    values: list[Value] = results.value.tolist()
    for row in np.flatnonzero(~np.isfinite(results.value)).tolist():
        values[row] = finite(results.value[row], if_infinite)
    for row, problem in results.problems.items():
        values[row] = failure(problem)
    return values


def by_switch(
    ask: Callable[[ModelRows, Array, bool], RowResults],
    sev: list[str],
    freq: list[str],
    switches: Sequence[bool],
) -> list[Value]:
    """A batch takes one value of a TRUE/FALSE argument, so the rows are split by theirs.

    `ask` gets the models of one part, their rows and that value.
    """
    if all(switches) or not any(switches):
        return cells_of(ask(ModelRows(sev, freq), slice(None), bool(switches[0])))
    results = np.empty(len(sev), object)
    for switch in (True, False):
        rows = np.flatnonzero(np.equal(switches, switch)).tolist()
        models = ModelRows([sev[row] for row in rows], [freq[row] for row in rows])
        results[rows] = np.array(cells_of(ask(models, rows, switch)), object)
    return list(results)
