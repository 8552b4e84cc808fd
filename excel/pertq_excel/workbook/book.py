"""Putting the starter workbook together."""

import os
from io import BytesIO
from pathlib import Path

import xlsxwriter

from pertq import InputError
from pertq.frontend import write_whole
from pertq_excel.excel import project
from pertq_excel.workbook import (
    correlations,
    cover,
    families,
    fitting,
    model,
    risk_cells,
    scenarios,
    series,
    start,
    total,
    workings,
)
from pertq_excel.workbook.hosts import BY_SUFFIX, CALC, EXCEL, EXCEL_BY_IMPORT, Host
from pertq_excel.workbook.page import FONT, PINK, RED, Page
from pertq_excel.workbook.spilling import SpillingSheet

# In the order of the tabs. A new sheet goes after the released ones.
_SHEETS = {
    "Start": start,
    "Model": model,
    "Risk cells": risk_cells,
    "Families": families,
    "Correlations": correlations,
    "Series": series,
    "Fitting": fitting,
    "Scenarios": scenarios,
    "Cover": cover,
    "Workings": workings,
    "Total": total,
}


def write_workbook(path: Path, force: bool = False, by_import: bool = False) -> tuple[Path, Host]:
    """The suffix chooses the host; a name without one is for Excel."""
    if path.is_dir():
        raise InputError(f"{path} is a folder; give a file name, such as capital.xlsm")
    path = path if path.suffix else path.with_suffix(".xlsm")
    host = BY_SUFFIX.get(path.suffix.lower())
    if host is None:
        raise InputError(f"end {path.name} in .xlsm for Excel, or in .xlsx for LibreOffice Calc")
    if os.path.lexists(path) and not force:
        raise InputError(f"{path} exists; choose another name, or add --force to replace it")
    if host is EXCEL and (by_import or not project.can_write_vba()):
        host = EXCEL_BY_IMPORT
    content = _content(host)
    with write_whole(path) as scratch:
        scratch.write_bytes(content)
    return path, host


def _content(host: Host) -> bytes:
    stream = BytesIO()
    book = xlsxwriter.Workbook(stream, {"in_memory": True, "default_format_properties": FONT})
    book.set_properties({"title": "pertq starter workbook"})
    book.set_size(1920, 1200)
    if host is not CALC:
        book.worksheet_class = SpillingSheet
    _write_sheets({name: Page(book, name, host, sheet.WIDTHS) for name, sheet in _SHEETS.items()})
    if host is not CALC:
        project.add_to(book, functions=host is EXCEL)
    book.close()
    return stream.getvalue()


def _write_sheets(pages: dict[str, Page]) -> None:
    work = workings.Workings(pages["Workings"])
    start.write(pages["Start"])
    families.write(pages["Families"])
    series.write(pages["Series"], work, model.write(pages["Model"], work))
    book = risk_cells.write(pages["Risk cells"], work, pages["Correlations"])
    total.write(pages["Total"], work, book)
    fitting.write(pages["Fitting"], work)
    scenarios.write(pages["Scenarios"], work)
    cover.write(pages["Cover"], work)
    for page in pages.values():  # last, so that a sheet's own rules come first
        page.when_failed("A1:Z200", {"font_color": RED, "bg_color": PINK})
