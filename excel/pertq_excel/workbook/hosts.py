"""What differs between the workbook for Excel and the one for Calc."""

from dataclasses import dataclass, replace

from pertq_excel.calc import SERVICE


@dataclass(frozen=True)
class Host:
    name: str
    prefix: str  # before a function's name in the file
    separator: str  # between arguments, as people type them
    steps: tuple[str, ...]
    spilling: str


EXCEL = Host(
    "Excel",
    "",
    ",",
    (
        "Open the workbook in Excel for Windows and click Enable Content.",
        "On another machine, run this once in a terminal there:  pertq excel install",
    ),
    "The result spills.",
)

# The way out, should Excel refuse the macros that pertq writes: xlwings imports the functions.
EXCEL_BY_IMPORT = replace(
    EXCEL,
    steps=(
        "Open the workbook in Excel for Windows and click Enable Content.",
        "In File > Options > Trust Center > Trust Center Settings > Macro Settings, tick "
        '"Trust access to the VBA project object model".',
        "Press Alt+F8 and run ImportPythonUDFs. Then press Ctrl+Alt+F9 and save.",
    ),
)

# LibreOffice 7.4 knows an add-in's function in a file by its long name only.
CALC = Host(
    "LibreOffice Calc",
    f"{SERVICE}.",
    ";",
    (
        "The first time, close LibreOffice and run this in a terminal:  pertq libreoffice install",
        "Open the workbook in Calc and press Ctrl+Shift+F9.",
    ),
    "Enter it with Ctrl+Shift+Enter.",
)

BY_SUFFIX = {".xlsm": EXCEL, ".xlsx": CALC}
