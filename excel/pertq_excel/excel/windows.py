"""Checks of what on a Windows machine keeps Excel from starting Python."""

import sys
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from pertq_excel.excel import project

_SECURITY_KEYS = (  # a firm's policy overrides the user's choice
    r"Software\Policies\Microsoft\Office\{}.0\Excel\Security",
    r"Software\Microsoft\Office\{}.0\Excel\Security",
)
_MACROS_ALLOWED = (None, 1, 2)  # VBAWarnings: unset, all enabled, or after a prompt
_DEFENDER = r"Software\Policies\Microsoft\Windows Defender"
_DEFENDER_RULES = {
    "d4f940ab-401b-4efc-aadc-ad5f3c50688a": "child processes of Office",
    "92e97fa1-2edf-4476-bdd6-9dd0b4dddc7b": "Win32 calls from Office macros",
}


class Finding(NamedTuple):
    fact: str
    cure: str = ""  # empty if all is well


def on_windows() -> bool:
    return sys.platform == "win32"


def python() -> Iterator[Finding]:
    if "windowsapps" in sys.base_prefix.lower():
        yield Finding(
            "this Python is from the Microsoft Store, and Excel cannot start its COM server",
            "install Python from python.org, and pertq with that",
        )
    xlwings = project.installed_xlwings()
    if xlwings is None:
        yield Finding("xlwings is not installed", project.INSTALL)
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


def excel() -> Iterator[Finding]:
    current = _registry_value("HKEY_CLASSES_ROOT", r"Excel.Application\CurVer", "")
    if not current:
        yield Finding("Excel was not found", "install Excel, or use LibreOffice Calc and an .xlsx")
        return
    version = current.rpartition(".")[2]
    yield Finding(f"Excel {version} is installed")
    keys = (key.format(version) for key in _SECURITY_KEYS)
    values = (_registry_value("HKEY_CURRENT_USER", key, "VBAWarnings") for key in keys)
    if next((value for value in values if value is not None), None) not in _MACROS_ALLOWED:
        yield Finding(
            "Excel blocks unsigned macros",
            "keep the workbook in a trusted location (Trust Center), or ask your administrator",
        )
    for rule, blocked in _DEFENDER_RULES.items():
        if _defender_blocks(rule):
            yield Finding(
                f"Microsoft Defender blocks {blocked}",
                "ask your administrator for an exception, or see `pertq excel lite`",
            )


def _defender_blocks(rule: str) -> bool:
    """Group policy sets a value for each rule, and Intune one list of them all."""
    root = "HKEY_LOCAL_MACHINE"
    mode = _registry_value(root, rf"{_DEFENDER}\Windows Defender Exploit Guard\ASR\Rules", rule)
    listed = _registry_value(root, rf"{_DEFENDER}\Policy Manager", "ASRRules")
    return str(mode) == "1" or f"{rule}=1" in str(listed).lower()


def _registry_value(root: str, key: str, name: str) -> Any:
    winreg = import_module("winreg")
    try:
        with winreg.OpenKey(getattr(winreg, root), key) as opened:
            return winreg.QueryValueEx(opened, name)[0]
    except OSError:
        return None
