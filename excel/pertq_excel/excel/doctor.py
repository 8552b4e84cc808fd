"""Checks of the set-up, each with what to do if it fails."""

import ntpath
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import pertq
from pertq.frontend import failed_plugins, shown
from pertq_excel.calc import SERVICE, extension
from pertq_excel.excel import addin, project, settings, vba, windows
from pertq_excel.excel.windows import Finding
from pertq_excel.functions import definitions
from pertq_excel.functions.models import PERTQ

_CALC_SUFFIXES = (".xlsx", ".ods")


def examine(book: Path | None) -> Iterator[Finding]:
    if book is not None and not book.is_file():
        raise pertq.InputError(f"there is no file {book}; make it with `pertq excel new`")
    yield from _pertq()
    for_calc = book is not None and book.suffix.lower() in _CALC_SUFFIXES
    has_addin = bool(os.environ.get("APPDATA")) and addin.location().is_file()
    only_calc = book is not None and for_calc and _is_for_calc_only(book)
    if only_calc:
        yield Finding(
            f"{book} is for LibreOffice Calc: Excel shows #NAME? in it, even with the add-in"
        )
    elif for_calc:
        needs = "LibreOffice Calc, or in Excel the add-in of `pertq excel install`"
        yield Finding(f"{book} holds no macros, so it needs {needs}")
    if book is not None:
        yield from _links(book)
    if windows.on_windows() and (has_addin or not for_calc) and not only_calc:
        yield from windows.python()
        yield from windows.excel()
        if has_addin:
            yield from _workbook(addin.location(), "close Excel and run `pertq excel install`")
        if for_calc and extension.find_unopkg():
            yield _libreoffice()
    else:
        yield Finding("Excel is not checked: it needs Windows, and an .xlsm or the add-in")
        yield _libreoffice()
    if book is not None and not for_calc:
        yield from _workbook(book, f'close it and run `pertq excel repair "{book}"`')


def _parts(book: Path, folder: str) -> list[str]:
    """The text of the workbook's parts in that folder; none if it cannot be read."""
    try:
        with zipfile.ZipFile(book) as archive:
            names = [name for name in archive.namelist() if name.startswith(folder)]
            return [archive.read(name).decode(errors="replace") for name in names]
    except Exception:  # a damaged workbook fails in many ways
        return []


def _is_for_calc_only(book: Path) -> bool:
    """Calc writes the functions by long names, which Excel does not know."""
    long_name = f"{SERVICE}.PERT".upper()
    sheets = _parts(book, "xl/worksheets/")
    return book.suffix.lower() == ".ods" or any(long_name in sheet.upper() for sheet in sheets)


def _links(book: Path) -> Iterator[Finding]:
    """Excel stores where an add-in was, unless that was XLSTART."""
    for part in _parts(book, "xl/externalLinks/_rels/"):
        target = re.search(
            rf'Target="([^"]*[/\\]{re.escape(vba.ADDIN_FILE)})"', part, re.IGNORECASE
        )
        if target and "xlStartup" not in part:
            path = unquote(unescape(target[1])).removeprefix("file:///")
            cure = "run `pertq excel install`; that add-in takes over when the workbook opens"
            if not Path(path).is_file():
                yield Finding(f"{book} looks for the add-in at {shown(path, 200)}, in vain", cure)


def _pertq() -> Iterator[Finding]:
    trial = PERTQ(0.999, "lognormal(0, 2)", "poisson(100)")
    if isinstance(trial, float):
        yield Finding(f"pertq {pertq.__version__} computes in {sys.executable}")
    else:
        yield Finding(f"pertq cannot compute: {trial}", "reinstall pertq in a new environment")
    for name, error in failed_plugins():
        yield Finding(f"plugin {name!r} failed to load: {error}", "update or uninstall its package")


def _libreoffice() -> Finding:
    if extension.find_unopkg() is None:
        return Finding(
            "LibreOffice was not found",
            "install it; or, for Excel on a Mac or the web, see `pertq excel lite`",
        )
    try:
        own = None if extension.is_root() else extension.listing(shared=False)
        listed = own or extension.listing(shared=True)
    except pertq.PertqError as error:
        return Finding("LibreOffice cannot list its extensions", str(error))
    cure = (
        f"close LibreOffice and run `pertq libreoffice install{' --shared' * extension.is_root()}`"
    )
    if listed is None:
        return Finding("the LibreOffice add-in is not installed", cure)
    if extension.about() not in listed:
        return Finding("the LibreOffice add-in is from another Python or version of pertq", cure)
    if "is registered: no" in listed:
        return Finding("the LibreOffice add-in is disabled", "enable it under Tools > Extensions")
    return Finding("the LibreOffice add-in is installed")


def _workbook(book: Path, repair: str) -> Iterator[Finding]:
    anew = "make a new workbook with `pertq excel new`, and copy your inputs into it"
    if not project.can_write_vba():
        yield Finding(f"the macros of {book} cannot be read without pyopenvba", project.INSTALL)
        return
    try:
        content = book.read_bytes()
    except OSError as error:
        cure = "close it in Excel, check that you may read it, and try again"
        yield Finding(f"{book} cannot be opened: {error.strerror}", cure)
        return
    try:
        held = {key.upper(): value for key, value in settings.read_settings(content).items()}
        modules = project.read_modules(content) if held else {}
    except Exception as error:  # a damaged workbook fails in many ways
        yield Finding(f"{book} cannot be read as a workbook: {error}", anew)
        return
    if project.XLWINGS_MODULE not in modules:
        yield Finding(f"{book} lacks xlwings' macros or its sheet {settings.SHEET}", anew)
        return
    python = ntpath.expandvars(str(held.get("INTERPRETER_WIN")))
    if Path(python) == Path(sys.executable):
        yield Finding(f"{book} uses this Python")
    else:
        yield Finding(f"{book} uses another Python, {python}", repair)
    if settings.UDF_MODULE not in str(held.get("UDF MODULES")).split(";"):
        yield Finding(f"{book} does not name pertq's functions", repair)
    needed = re.search(r'XLWINGS_VERSION As String = "(.*)"', modules[project.XLWINGS_MODULE])
    xlwings = project.installed_xlwings()
    if xlwings and needed and needed[1] != xlwings.version:
        yield Finding(f"{book} needs xlwings {needed[1]}, not {xlwings.version}", repair)
    if Path(f"{book}:Zone.Identifier").exists():
        cure = "close it, and tick Unblock in the file's Properties"
        yield Finding(f"{book} came from the internet, so Excel blocks its macros", cure)
    source = modules.get(vba.FUNCTIONS_MODULE, "")
    if missing := [name for name in definitions() if f"Function {name}(" not in source]:
        yield Finding(f"{book} lacks {', '.join(missing) if source else 'the functions'}", repair)
    else:
        yield Finding(f"{book} holds all the functions")
