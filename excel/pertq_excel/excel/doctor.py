"""Checks of the set-up, each with what to do if it fails."""

import sys
import zipfile
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pertq
from pertq.frontend import failed_plugins
from pertq_excel.calc import extension
from pertq_excel.functions.models import PERTQ
from pertq_excel.workbook import xlwings_setup as setup
from pertq_excel.workbook.hosts import CALC, EXCEL

_SECURITY_KEYS = (  # a firm's policy overrides the user's choice
    r"Software\Policies\Microsoft\Office\{}.0\Excel\Security",
    r"Software\Microsoft\Office\{}.0\Excel\Security",
)
_MACROS_ALLOWED = (None, 1, 2)  # VBAWarnings: unset, all enabled, or after a prompt


class Finding(NamedTuple):
    fact: str
    cure: str = ""  # empty if all is well


def examine(book: Path | None) -> Iterator[Finding]:
    if book is not None and not book.is_file():
        raise pertq.InputError(f"there is no file {book}; make it with `pertq excel new`")
    yield from _pertq()
    for_calc = book is not None and book.suffix.lower() in (".xlsx", ".ods")
    if for_calc:
        yield Finding(f"{book} holds no macros, so it is for {CALC.name} and not for Excel")
    if _on_windows() and not for_calc:
        yield from _xlwings()
        yield from _excel()
    else:
        yield Finding("Excel is not checked: xlwings has cell functions for .xlsm on Windows only")
        yield _libreoffice()
    if book is not None and not for_calc:
        yield from _workbook(book)


def _on_windows() -> bool:
    return sys.platform == "win32"


def _pertq() -> Iterator[Finding]:
    trial = PERTQ(0.999, "lognormal(0, 2)", "poisson(100)")
    if isinstance(trial, float):
        yield Finding(f"pertq {pertq.__version__} computes in {sys.executable}")
    else:
        yield Finding(f"pertq cannot compute: {trial}", "reinstall pertq in a new environment")
    for name, error in failed_plugins():
        yield Finding(f"plugin {name!r} failed to load: {error}", "update or uninstall its package")


def _xlwings() -> Iterator[Finding]:
    xlwings = setup.installed_xlwings()
    if xlwings is None:
        yield Finding("xlwings is not installed", setup.INSTALL)
        return
    yield Finding(f"xlwings {xlwings.version} is installed")
    if find_spec("pythoncom") is None:
        yield Finding("pywin32 is not installed", "run `pip install pywin32`")
    # The workbook's VBA looks in these two folders only. Excel's bitness decides which DLL.
    folders = Path(sys.executable).parents[:2]
    for dll in (f"xlwings{bits}-{xlwings.version}.dll" for bits in (32, 64)):
        if not any((folder / dll).is_file() for folder in folders):
            yield Finding(
                f"{dll} is not beside {sys.executable}",
                "install pertq in a virtual environment, and not with `pip install --user`",
            )


def _registry_value(root: str, key: str, name: str) -> Any:
    winreg = import_module("winreg")
    try:
        with winreg.OpenKey(getattr(winreg, root), key) as opened:
            return winreg.QueryValueEx(opened, name)[0]
    except OSError:
        return None


def _excel() -> Iterator[Finding]:
    current = _registry_value("HKEY_CLASSES_ROOT", r"Excel.Application\CurVer", "")
    if not current:
        yield Finding("Excel was not found", f"install Excel, or use {CALC.name} and an .xlsx")
        return
    version = current.rpartition(".")[2]
    yield Finding(f"Excel {version} is installed")

    def setting(name: str) -> Any:
        keys = (key.format(version) for key in _SECURITY_KEYS)
        values = (_registry_value("HKEY_CURRENT_USER", key, name) for key in keys)
        return next((value for value in values if value is not None), None)

    if setting("VBAWarnings") not in _MACROS_ALLOWED:
        yield Finding(
            "Excel blocks unsigned macros",
            "keep the workbook in a trusted location (Trust Center), or ask your administrator",
        )
    if setting("AccessVBOM") == 1:
        yield Finding("Excel lets xlwings import functions")
    else:
        yield Finding("Excel does not let xlwings import functions", EXCEL.steps[1])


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


def _settings(book: Path) -> dict[str, Any]:
    import openpyxl

    with book.open("rb") as stream:
        workbook = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        if setup.SHEET not in workbook:
            return {}
        rows = workbook[setup.SHEET].iter_rows(max_row=100, max_col=2, values_only=True)
        return {str(key).upper(): value for key, value in rows}


def _workbook(book: Path) -> Iterator[Finding]:
    anew = "make a new workbook with `pertq excel new`, and copy your inputs into it"
    try:
        settings = _settings(book)
        with zipfile.ZipFile(book) as archive:
            vba = archive.read(setup.VBA_PART) if setup.VBA_PART in archive.namelist() else b""
    except Exception as error:  # a damaged workbook fails in many ways
        yield Finding(f"{book} cannot be read as a workbook: {error}", anew)
        return
    if not vba or not settings:
        yield Finding(f"{book} lacks xlwings' macros or its sheet {setup.SHEET}", anew)
        return
    python = str(settings.get("INTERPRETER_WIN"))
    if Path(python) == Path(sys.executable):
        yield Finding(f"{book} uses this Python")
    else:
        cure = f"put {sys.executable} beside Interpreter_Win on the sheet {setup.SHEET}"
        yield Finding(f"{book} uses another Python, {python}", cure)
    if setup.UDF_MODULE not in str(settings.get("UDF MODULES")).split(";"):
        cure = f"put {setup.UDF_MODULE} beside UDF Modules on the sheet {setup.SHEET}"
        yield Finding(f"{book} does not name pertq's functions", cure)
    made_with, xlwings = settings.get(setup.VERSION_KEY.upper()), setup.installed_xlwings()
    if xlwings and made_with and made_with != xlwings.version:
        fact = f"{book} needs xlwings {made_with}, but {xlwings.version} is installed"
        yield Finding(fact, f"run `pip install xlwings=={made_with}`, or {anew}")
    if Path(f"{book}:Zone.Identifier").exists():
        cure = "close it, and tick Unblock in the file's Properties"
        yield Finding(f"{book} came from the internet, so Excel blocks its macros", cure)
    # The imported module is a stream of the VBA project, and streams are named in UTF-16.
    if "xlwings_udfs".encode("utf-16-le") in vba:
        yield Finding(f"the functions have been imported into {book}")
    else:
        yield Finding(f"the functions have not been imported into {book}", EXCEL.steps[2])
