"""The cell function for sensitivities, of one risk cell or of the total of several."""

from dataclasses import replace

import pertq
from pertq.formulas import Array
from pertq.frontend import recent_model, warnings_to
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import ALPHA, FREQ, MODEL, SEV
from pertq_excel.functions.books import is_one_total, portfolio, risk_cells
from pertq_excel.functions.cells import LONGEST_TEXT, Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result

_MOST_ROWS = 10_000


@cell_function(
    ALPHA,
    replace(SEV, whole=True),
    replace(FREQ, whole=True, blank=None),
    Argument(
        "top",
        "Only so many rows: those of the largest elasticities, in order. Spare ones are empty.",
        cells.number,
        optional=True,
    ),
    example=(0.999, *MODEL),
    spills=False,
)
def PERTSENS(alpha: float, sev: Array, freq: Array, top: float | None) -> Result:
    """A table of how the quantile answers to each parameter: its derivative and its elasticity.

    The first row holds the headings. The error is an estimate for the derivative. The elasticity is
    the change of the quantile in percent when the parameter grows by 1%. With ranges, the quantile
    is that of the total of independent risk cells, which are named by their places: `cell 1`, ...
    """
    if top is not None and top not in range(1, _MOST_ROWS + 1):
        raise pertq.InputError(f"top must be a whole number from 1 to {_MOST_ROWS}, not {top:g}")
    specs = risk_cells(sev, freq)
    model = (
        recent_model(*specs[1])
        if is_one_total(sev, freq)
        else portfolio(specs, len(specs), label="cell {}")
    )
    with warnings_to(lambda _: None):
        found = model.sensitivities(alpha, progress=False)  # the notes will hold what it warns of
    rows = (
        sorted(found.rows, key=lambda row: -abs(row.elasticity or 0))[: int(top)]
        if top
        else found.rows
    )
    table: list[list[Value]] = [["parameter", "value", "derivative", "error", "elasticity", "note"]]
    for name, *numbers, note in rows:
        values = ["" if number is None else finite(number) for number in numbers]
        notes = "; ".join(filter(None, [note, *found.notes]))
        table.append([name[:LONGEST_TEXT], *values, notes[:LONGEST_TEXT]])
    empty: list[Value] = [""] * len(table[0])
    return table + [empty] * (int(top or 0) - len(rows))
