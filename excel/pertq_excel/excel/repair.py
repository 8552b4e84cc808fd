"""Tying an existing workbook to this Python, without touching its other sheets."""

import posixpath
import re
import shutil
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.sax.saxutils import escape

from pertq import InputError
from pertq.frontend import check_unlocked, write_whole
from pertq_excel.excel import project, settings
from pertq_excel.excel.package import VBA_PART, read_part, with_part

_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"


def repair(book: Path) -> Path:
    """Returns where the workbook as it was is kept."""
    if not book.is_file():
        raise InputError(f"there is no file {book}; make it with `pertq excel new`")
    if book.suffix.lower() != ".xlsm":
        raise InputError(f"{book} is no .xlsm; `pertq excel install` gives it the functions")
    check_unlocked(book)
    content = book.read_bytes()
    try:
        content = _repaired(content)
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"cannot repair {book}: {error}") from error
    copies = (book.with_stem(f"{book.stem} (before repair {number})") for number in count(1))
    kept = next(copy for copy in copies if not copy.exists())
    with write_whole(kept) as scratch:
        shutil.copyfile(book, scratch)
        shutil.copymode(book, scratch)
    with write_whole(book) as scratch:
        scratch.write_bytes(content)
    return kept


def _repaired(content: bytes) -> bytes:
    version, earlier = project.template()[1], settings.read_settings(content)
    if not earlier:
        raise InputError(f"it has no sheet {settings.SHEET}; use `pertq excel install` instead")
    part = _settings_part(content)
    sheet = read_part(content, part).decode()
    if re.search(r"<f[ >]", sheet):  # Excel lists formulas elsewhere too, and would miss them
        raise InputError(f"the sheet {settings.SHEET} has formulas; replace them by their values")
    rows = [*settings.settings(version, earlier).items(), (None, None), (settings.NOTE, None)]
    cells = "".join(
        f'<row r="{row}">{_cell(f"A{row}", key)}{_cell(f"B{row}", value)}</row>'
        for row, (key, value) in enumerate(rows, 1)
    )
    start, end = sheet.index("<sheetData>") + len("<sheetData>"), sheet.index("</sheetData>")
    head = re.sub(r'(?<=<dimension ref=")[^"]*', f"A1:B{len(rows)}", sheet[:start])
    content = with_part(content, part, (head + cells + sheet[end:]).encode())
    return with_part(content, VBA_PART, project.renewed_project(content))


def _settings_part(content: bytes) -> str:
    book, links = (
        ElementTree.fromstring(read_part(content, name))
        for name in ("xl/workbook.xml", "xl/_rels/workbook.xml.rels")
    )
    sheet = next(s for s in book.iterfind("{*}sheets/*") if s.get("name") == settings.SHEET)
    target = next(link.attrib["Target"] for link in links if link.get("Id") == sheet.get(_RELATION))
    return posixpath.join("xl", target).lstrip("/")


def _cell(address: str, value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return f'<c r="{address}" t="b"><v>{value:d}</v></c>'
    return f'<c r="{address}" t="inlineStr"><is><t>{escape(str(value))}</t></is></c>'
