"""Keeping a starter workbook's drop-down lists whole when there are more families than it knew.

In Calc an array formula has a fixed size. Frequencies are listed last, so they would be cut off.
"""

from __future__ import annotations

from typing import Any

_SHEET, _CELL = "Families", "B4"
_IN_EVERY_WORKBOOK = {
    *("burr", "gamma", "gandh", "gpd", "levy", "loggamma", "loglogistic", "lognormal", "pareto"),
    *("weibull", "layer", "mixture", "spliced", "truncated"),
    *("binomial", "fixed", "negbin", "poisson"),
}


def fitted_to(document: Any, table: list[list[Any]]) -> list[list[Any]]:
    """The rows of PERTLIST, with those that the sheet has no room for moved to the end."""
    if not document.Sheets.hasByName(_SHEET):
        return table
    sheet = document.Sheets.getByName(_SHEET)
    cell = sheet.getCellRangeByName(_CELL)
    if "PERTLIST" not in cell.Formula:
        return table
    array = sheet.createCursorByRange(cell)
    array.collapseToCurrentArray()
    heading, *rows = table
    shown = sorted(rows, key=lambda row: row[0] not in _IN_EVERY_WORKBOOK)[: array.Rows.Count - 1]
    return [heading, *sorted(rows, key=lambda row: row not in shown)]
