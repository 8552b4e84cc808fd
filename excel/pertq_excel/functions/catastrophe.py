"""Cell functions on a catastrophe model's tables."""

from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

import pertq
from pertq.formulas import Array
from pertq.frontend import gross_and_net, recent_model, spec_within, warnings_to
from pertq_excel.functions import cells
from pertq_excel.functions.arguments import FREQ, INFINITE, SEV
from pertq_excel.functions.cells import LONGEST_TEXT, Value, finite
from pertq_excel.functions.definition import cell_function
from pertq_excel.functions.ranges import Argument, Result

_WARNED = Argument(
    "warned", "TRUE gives the result despite a warning.", cells.switch, optional=True, blank=False
)


def _pairs(name: str, description: str) -> Argument:
    return Argument(name, description, cells.text, optional=True, blank="")


def _read_pairs(text: str, name: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(";") if part.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise pertq.InputError(f"{name} takes NAME=VALUE, with semicolons between several")
    return {key.strip(): value.strip() for key, _, value in pairs}


@cell_function(
    Argument("table", "A range, with the headings in its first row.", cells.anything, whole=True),
    Argument("count", "The number of years of a year table.", cells.number, optional=True),
    _pairs("where", 'The rows to take, such as "SampleId=1; SummaryId=2".'),
    _pairs("columns", 'What columns hold, such as "loss=Gross; sd=Spread".'),
    _WARNED,
    example=([["Year", "Loss"], [1, 60], [1, 30], [3, 50]], 4),
    spills=False,
)
def PERTTABLE(table: Array, count: Any, where: str, columns: str, warned: bool) -> Value:
    """The spec of an event loss table or a year loss table, for any other function to ask.

    Give it as `sev`, and leave `freq` out. Columns go by their headings, as in `pertq curve`. A
    message counts rows from the first below the headings.
    """
    if table.ndim < 2 or len(table) < 2:
        raise pertq.InputError("table must be a range with headings and at least one row")
    named = [(str(column[0]), column[1:].tolist()) for column in table.T if column[0] is not None]
    if len(held := dict(named)) < len(named):
        raise pertq.InputError("two columns of the table have the same heading; rename one")
    chosen = {"where": _read_pairs(where, "where"), "columns": _read_pairs(columns, "columns")}
    with warnings_to(lambda _: None) if warned else nullcontext():
        model = pertq.read_total(held, count, progress=False, **chosen)  # type: ignore[arg-type]
    return spec_within(model, LONGEST_TEXT)


@cell_function(
    Argument("periods", "A range of return periods, in years.", cells.anything, whole=True),
    SEV,
    FREQ,
    Argument("cover", "A cover or a tower, for net columns.", cells.text, optional=True, blank=""),
    replace(_WARNED, description="TRUE gives the table despite warnings, which end it in a row."),
    example=([[10], [100]], "pareto(1.5, 100k)", "poisson(8)", "cover(1m, 4m)"),
    spills=False,
)
def PERTCURVE(periods: Array, sev: str, freq: str, cover: str, warned: bool) -> Result:
    """A table of the AEP and OEP losses and their TVaRs by return period, gross and net.

    The first row holds the headings. Without single losses, as under a copula, OEP is blank.
    """
    said: list[str] = []
    wanted = np.array(cells.numbers(periods, "periods"), object)
    with warnings_to(said.append) if warned else nullcontext():
        header, *rows = gross_and_net(recent_model(sev, freq), wanted, cover)
    table: list[list[Value]] = [list(header)]
    table += [["" if x is None else finite(x, INFINITE["shortfall"]) for x in row] for row in rows]
    if warned:
        table.append(["warning", " | ".join(said)[:LONGEST_TEXT], *[""] * (len(header) - 2)])
    return table
