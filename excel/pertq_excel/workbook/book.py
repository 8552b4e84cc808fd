"""Putting the starter workbook together."""

import os
from io import BytesIO
from pathlib import Path

import xlsxwriter

from pertq import InputError
from pertq.frontend import write_whole
from pertq_excel.excel import project
from pertq_excel.workbook import families, model, risk_cells, start
from pertq_excel.workbook.hosts import BY_SUFFIX, CALC, EXCEL, EXCEL_BY_IMPORT, Host
from pertq_excel.workbook.page import FONT, Page
from pertq_excel.workbook.spilling import SpillingSheet

_SHEETS = {"Start": start, "Model": model, "Risk cells": risk_cells, "Families": families}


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
    for name, sheet in _SHEETS.items():
        sheet.write(Page(book, name, host, sheet.WIDTHS))
    if host is not CALC:
        project.add_to(book, functions=host is EXCEL)
    book.close()
    return stream.getvalue()
