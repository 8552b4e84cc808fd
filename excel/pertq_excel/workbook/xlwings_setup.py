"""What makes a workbook call this Python from Excel, with no add-in installed."""

import sys
import zipfile
from importlib.metadata import Distribution, PackageNotFoundError, distribution
from io import BytesIO
from typing import Any

from pertq import InputError

SHEET = "xlwings.conf"
UDF_MODULE = "pertq_excel.udfs"
VERSION_KEY = "Made with xlwings"
INSTALL = 'run `pip install "pertq[excel]"`'
VBA_PART = "xl/vbaProject.bin"


def installed_xlwings() -> Distribution | None:
    """Found without importing it, which on Windows starts COM."""
    try:
        return distribution("xlwings")
    except PackageNotFoundError:
        return None


def add_to(book: Any) -> None:
    """The VBA names its DLL by version, so it must come from the xlwings that is installed."""
    xlwings = installed_xlwings()
    if xlwings is None:
        raise InputError(f"a workbook for Excel needs xlwings; {INSTALL}")
    try:
        with zipfile.ZipFile(str(xlwings.locate_file("xlwings/quickstart_standalone.xlsm"))) as zip:
            book.add_vba_project(BytesIO(zip.read(VBA_PART)), is_stream=True)
    except (OSError, KeyError, zipfile.BadZipFile):
        raise InputError(f"xlwings {xlwings.version} lacks its template; reinstall it") from None
    settings = {
        "Interpreter_Win": sys.executable,
        "UDF Modules": UDF_MODULE,
        "Debug UDFs": False,
        "Show Console": False,
        # Nothing is imported from the workbook's folder, and looking for it fails on SharePoint.
        "ADD_WORKBOOK_TO_PYTHONPATH": "false",
        VERSION_KEY: xlwings.version,
    }
    sheet = book.add_worksheet(SHEET)
    sheet.set_column(0, 0, 36)
    sheet.set_column(1, 1, 70, book.add_format({"align": "left"}))
    sheet.fit_to_pages(1, 1)
    for row, setting in enumerate(settings.items()):
        sheet.write_row(row, 0, setting)
    note = "xlwings reads these settings. On another machine, put its Python's path in B1."
    sheet.write_string(len(settings) + 1, 0, note)
