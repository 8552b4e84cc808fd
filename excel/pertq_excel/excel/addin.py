"""The add-in that gives every workbook the cell functions."""

import os
from io import BytesIO
from pathlib import Path

import xlsxwriter

from pertq import InputError
from pertq.frontend import write_whole
from pertq_excel.excel import project
from pertq_excel.excel.package import as_addin
from pertq_excel.excel.vba import ADDIN_FILE


def location(folder: Path | None = None) -> Path:
    """Excel loads what is in XLSTART, and by default trusts it."""
    if folder is None and not os.environ.get("APPDATA"):
        raise InputError(
            "the add-in is for Excel on Windows; here use `pertq libreoffice install` or "
            "`pertq excel lite`"
        )
    return (folder or Path(os.environ["APPDATA"], "Microsoft", "Excel", "XLSTART")) / ADDIN_FILE


def install(folder: Path | None) -> Path:
    path, stream = location(folder), BytesIO()
    with xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"title": "pertq"})
        project.add_to(book, addin=True)
    path.parent.mkdir(parents=True, exist_ok=True)
    with write_whole(path) as scratch:
        scratch.write_bytes(as_addin(stream.getvalue()))
    return path


def remove(folder: Path | None) -> bool:
    """Returns whether there was an add-in to remove."""
    path = location(folder)
    try:
        path.unlink()
    except FileNotFoundError:
        return False
    except PermissionError:
        raise InputError(f"cannot remove {path}; close Excel and try again") from None
    return True
