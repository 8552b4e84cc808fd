"""A workbook's VBA project: xlwings' macros, with pertq's functions already in it."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import Distribution, PackageNotFoundError, distribution
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zipfile import BadZipFile

from pertq import InputError
from pertq_excel.excel import settings, vba
from pertq_excel.excel.directory_tree import all_black
from pertq_excel.excel.package import VBA_PART, read_part

if TYPE_CHECKING:
    from pyopenvba import ExcelFile

INSTALL = "install pertq with its extra `excel`: pertq[excel]"
XLWINGS_MODULE = "xlwings"

_SAMPLE_MODULE = "Module1"
# [MS-OVBA] 2.3.4.1: version 0xFFFF and no compiled code, so that Excel compiles the source.
_NOTHING_COMPILED = bytes.fromhex("cc61 ffff 00 0100")
_END_OF_DIRECTORY = bytes.fromhex("1000 00000000")  # 2.3.4.2


def installed_xlwings() -> Distribution | None:
    """Found without importing it, which on Windows starts COM."""
    try:
        return distribution("xlwings")
    except PackageNotFoundError:
        return None


def can_write_vba() -> bool:
    return find_spec("pyopenvba") is not None


def template() -> tuple[bytes, str]:
    """xlwings' own workbook and its version. Its VBA names the DLL of that version."""
    xlwings = installed_xlwings()
    if xlwings is None:
        raise InputError(f"Excel needs xlwings; {INSTALL}")
    try:
        content = Path(str(xlwings.locate_file("xlwings/quickstart_standalone.xlsm"))).read_bytes()
        read_part(content, VBA_PART)
    except (OSError, KeyError, BadZipFile):
        raise InputError(f"xlwings {xlwings.version} lacks its template; reinstall it") from None
    return content, xlwings.version


def add_to(book: Any, functions: bool = True, addin: bool = False) -> None:
    """Give an XlsxWriter workbook its settings and macros, after all its other sheets."""
    content, version = template()
    settings.add_sheet(book, version)
    sheets = [f"Sheet{number}" for number in range(1, len(book.worksheets()) + 1)]
    for sheet, name in zip(book.worksheets(), sheets, strict=True):
        sheet.set_vba_name(name)
    project = _new_project(content, sheets, addin) if functions else read_part(content, VBA_PART)
    book.add_vba_project(BytesIO(project), is_stream=True)


def read_modules(content: bytes) -> dict[str, str]:
    with _opened(content) as (file, _):
        return dict(file.vba_modules())


def renewed_project(content: bytes) -> bytes:
    """A workbook's project with today's xlwings and functions. Its other modules stay."""
    sources = {XLWINGS_MODULE: read_modules(template()[0])[XLWINGS_MODULE], **vba.modules(False)}
    with _opened(content) as (file, path):
        protection = file.vba_project().protection
        if file.vba_signature().present or (protection and protection.has_password):
            raise InputError("its macros are signed or have a password, which must come off first")
        _set_modules(file, sources)
        return _saved(file, path, [])


def _new_project(content: bytes, sheets: list[str], addin: bool) -> bytes:
    from pyopenvba.vba import VBAModuleKind

    with _opened(content) as (file, path):
        project, sources = file.vba_project(), file.vba_modules()
        for name in list(sources):
            if name == _SAMPLE_MODULE or (name.startswith("Sheet") and name not in sheets):
                project.delete_module(name)
                del sources[name]
        added = [name for name in sheets if name not in sources]
        for name in added:
            source = sources["Sheet1"].replace("Sheet1", name)
            project.add_module(name, source, kind=VBAModuleKind.other)
        if addin:  # or xlwings' helpers would be offered as cell functions in every workbook
            sources[XLWINGS_MODULE] = sources[XLWINGS_MODULE].replace(
                "\n", "\nOption Private Module\n", 1
            )
            sources["ThisWorkbook"] = f"{sources['ThisWorkbook'].rstrip()}\n{vba.ADDIN_EVENTS}"
        # Writing a module anew also drops its compiled code.
        _set_modules(file, sources | vba.modules(addin))
        return _saved(file, path, added)


@contextmanager
def _opened(content: bytes) -> Iterator[tuple["ExcelFile", Path]]:
    if not can_write_vba():
        raise InputError(f"writing macros needs pyopenvba; {INSTALL}")
    from pyopenvba import ExcelFile

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "book.xlsm")
        path.write_bytes(content)
        with ExcelFile(path) as file:
            yield file, path


def _set_modules(file: "ExcelFile", sources: dict[str, str]) -> None:
    present = set(map(str.casefold, file.module_names()))
    for name, text in sources.items():
        source = re.sub(r"\r?\n", "\r\n", text)
        if name.casefold() in present:
            file.set_module(name, source)
        else:
            file.vba_project().add_module(name, source)


def _saved(file: "ExcelFile", path: Path, added_sheets: list[str]) -> bytes:
    """The project as pyopenvba saves it, put right where that departs from [MS-OVBA]."""
    from pyopenvba.cfb import CFB
    from pyopenvba.vba import compress, decompress

    saved = path.with_stem("saved")
    file.save(saved)
    storage = CFB.from_bytes(read_part(saved.read_bytes(), VBA_PART))
    listing = storage.get_stream("PROJECT")
    for name in added_sheets:  # pyopenvba lists them as classes
        listing = re.sub(rf"Class=({name})\b".encode(), rb"Document=\1/&H00000000", listing)
    # Its grammar allows an empty line only before a section.
    storage.write_stream("PROJECT", re.sub(rb"(?<=\n)\r\n(?!\[)", b"", listing))
    directory = decompress(storage.get_stream_in_storage("VBA", "dir"))
    if directory.endswith(_END_OF_DIRECTORY + bytes(4)):  # pyopenvba adds four bytes too many
        storage.write_stream_in_storage("VBA", "dir", compress(directory[:-4]))
    storage.write_stream_in_storage("VBA", "_VBA_PROJECT", _NOTHING_COMPILED)
    return all_black(storage.to_bytes())
