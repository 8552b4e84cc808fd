"""The results of columns of models, as cells hold them."""

from collections.abc import Callable, Sequence

import numpy as np

from pertq.formulas import Array
from pertq.frontend import ModelRows, RowResults
from pertq_excel.functions.cells import Value, failure, finite


def cells_of(
    results: RowResults, infinite: str = "the result is too large for a cell"
) -> list[Value]:
    values: list[Value] = results.value.tolist()
    for row in np.flatnonzero(~np.isfinite(results.value)).tolist():
        values[row] = finite(results.value[row], infinite)
    for row, problem in results.problems.items():
        values[row] = failure(problem)
    return values


def by_switch(
    ask: Callable[[ModelRows, Array, bool], RowResults],
    sev: list[str],
    freq: list[str],
    switches: Sequence[bool],
) -> list[Value]:
    """ask(models, their rows, switch), for the rows whose switch is on and then for the rest."""
    if all(switches) or not any(switches):
        return cells_of(ask(ModelRows(sev, freq), slice(None), bool(switches[0])))
    results = np.empty(len(sev), object)
    for switch in (True, False):
        rows = np.flatnonzero(np.equal(switches, switch)).tolist()
        models = ModelRows([sev[row] for row in rows], [freq[row] for row in rows])
        results[rows] = np.array(cells_of(ask(models, rows, switch)), object)
    return list(results)
