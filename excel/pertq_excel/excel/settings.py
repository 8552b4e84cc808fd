"""The sheet that tells xlwings' macros which Python to start."""

import os
import sys
from io import BytesIO
from pathlib import Path
from typing import Any

from pertq_excel.excel.package import as_workbook

SHEET = "xlwings.conf"
UDF_MODULE = "pertq_excel.udfs"
NOTE = "xlwings reads these settings. `pertq excel repair BOOK` sets them for another machine."

# At every call xlwings searches the disk for each of these that the sheet lacks.
_UNUSED = (
    "CONDA PATH",
    "CONDA ENV",
    "PYTHONPATH",
    "LICENSE_KEY",
    "ONEDRIVE_CONSUMER_WIN",
    "ONEDRIVE_COMMERCIAL_WIN",
    "SHAREPOINT_WIN",
)


def this_python() -> str:
    """Without the user's name, so that it fits a colleague who installed in the same way."""
    profile, python = os.environ.get("USERPROFILE"), Path(sys.executable)
    if profile and python.is_relative_to(profile):
        return str("%USERPROFILE%" / python.relative_to(profile))
    return sys.executable


def settings(xlwings_version: str, earlier: dict[str, Any]) -> dict[str, Any]:
    """Those for this Python. What else a workbook had is kept. Keys may be in any letter case."""
    had = {key.upper(): value for key, value in earlier.items()}
    modules = filter(None, [*str(had.get("UDF MODULES") or "").split(";"), UDF_MODULE])
    usual = {
        "Debug UDFs": False,
        "Show Console": False,
        # Nothing is imported from the workbook's folder, and looking for it fails on SharePoint.
        "ADD_WORKBOOK_TO_PYTHONPATH": "false",
    }
    ours = {
        "Interpreter_Win": this_python(),
        "UDF Modules": ";".join(dict.fromkeys(modules)),
        **{key: had.get(key.upper(), value) for key, value in usual.items()},
        "Made with xlwings": xlwings_version,
        **{key: had.get(key) for key in _UNUSED},
    }
    taken = set(map(str.upper, ours))
    return ours | {key: value for key, value in earlier.items() if key.upper() not in taken}


def add_sheet(book: Any, xlwings_version: str) -> None:
    sheet, rows = book.add_worksheet(SHEET), settings(xlwings_version, {})
    sheet.set_column(0, 0, 36)
    sheet.set_column(1, 1, 70, book.add_format({"align": "left"}))
    sheet.fit_to_pages(1, 1)
    for row, setting in enumerate(rows.items()):
        sheet.write_row(row, 0, setting)
    sheet.write_string(len(rows) + 1, 0, NOTE)


def read_settings(content: bytes) -> dict[str, Any]:
    """As xlwings reads them: down to the first empty key. Empty if there is no such sheet."""
    import openpyxl

    stream = BytesIO(as_workbook(content))  # openpyxl opens no add-in
    workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
    found: dict[str, Any] = {}
    if SHEET in workbook:
        for key, value in workbook[SHEET].iter_rows(max_row=1000, max_col=2, values_only=True):
            if key is None:
                break
            found[str(key)] = value
    return found
