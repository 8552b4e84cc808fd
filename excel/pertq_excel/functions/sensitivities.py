"""The cell function for sensitivities, of one risk cell or of the total of several."""

from dataclasses import replace

import pertq
from pertq.formulas import Array
from pertq.frontend import warnings_to
from pertq_excel.functions.arguments import ALPHA, FREQ, MODEL, SEV
from pertq_excel.functions.cells import LONGEST_TEXT, Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Result, filled_pairs


@cell_function(
    ALPHA,
    replace(SEV, whole=True),
    replace(FREQ, whole=True),
    example=(0.999, *MODEL),
    spills=False,
)
def PERTSENS(alpha: float, sev: Array, freq: Array) -> Result:
    """A table of how the quantile answers to each parameter: its derivative and its elasticity.

    The first row holds the headings. The error is an estimate for the derivative. The elasticity is
    the change of the quantile in percent when the parameter grows by 1%. With ranges, the quantile
    is that of the total of independent risk cells, which are named by their places: `cell 1`, ...
    """
    cells = {f"cell {place}": pair for place, pair in filled_pairs(sev=sev, freq=freq).items()}
    model = pertq.Portfolio(cells) if sev.size * freq.size > 1 else pertq.Compound(*cells["cell 1"])
    with warnings_to(lambda _: None):
        found = model.sensitivities(alpha, progress=False)  # the notes will hold what it warns of
    table: list[list[Value]] = [["parameter", "value", "derivative", "error", "elasticity", "note"]]
    for name, *numbers, note in found.rows:
        values = ["" if number is None else finite(number) for number in numbers]
        table.append([name, *values, "; ".join(filter(None, [note, *found.notes]))[:LONGEST_TEXT]])
    return table
