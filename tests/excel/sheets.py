"""Reading the starter workbook in a running LibreOffice."""

import re

from openpyxl.utils import get_column_letter

from excel.expected import Failure

MESSAGE = "B3"


def column(calc, area):
    return [value for [value] in calc.values(area)]


def drawn(calc, sheet):
    """The points of each line of a sheet's charts. An error cell comes as None."""
    lines, scatters = [], [chart for chart in sheet._charts if chart.tagname == "scatterChart"]
    for series in (series for chart in scatters for series in chart.series):
        areas = (re.sub("['$]", "", axis.numRef.f) for axis in (series.xVal, series.yVal))
        points = zip(*(column(calc, area) for area in areas), strict=True)
        lines.append([point for point in points if point != (None, None)])
    return lines


def spelt_out(calc, sheet):
    """The failures that show their text: those that no conditional format abridges."""
    abridged = [
        area for area in sheet.conditional_formatting if any(rule.dxf.numFmt for rule in area.rules)
    ]
    cells = {
        f"{get_column_letter(j)}{i}": value
        for i, row in enumerate(calc.values(f"{sheet.title}!A1:Z80"), 1)
        for j, value in enumerate(row, 1)
    }
    assert None not in cells.values()
    return {
        address: value
        for address, value in cells.items()
        if value == Failure() and not any(address in area for area in abridged)
    }
