"""One message for a whole sheet, since a result's cell is too narrow for one.

A failed cell keeps its text, so that a formula that reads it gets the cause, but it shows n/a.
"""

from pertq_excel.functions.cells import FAILURE
from pertq_excel.workbook.page import RED, WRAP, Page, Term

_ROW = 3


def abridge(page: Page, *areas: str) -> None:
    """Show a failure in these cells as n/a, and a vast amount with an exponent."""
    vast = {"type": "cell", "criteria": "between"}
    vast["format"] = page.book.add_format({"num_format": "0.000E+00"})
    for area in areas:
        for low, high in ((1e15, 1e307), (-1e307, -1e15)):
            page.sheet.conditional_format(area, vast | {"minimum": low, "maximum": high})
        page.when_failed(area, {"font_color": RED, "num_format": 'General;-General;0;"n/a"'})


def show_first(page: Page, last_column: str, *problems: Term) -> Term:
    """Spell out, under the title, the first of the `problems` that is not empty text."""
    formula = problems[-1].text
    for problem in reversed(problems[:-1]):
        formula = f'IF({problem.text}<>"",{problem.text},{formula})'
    page.sheet.set_row(_ROW - 1, 28)
    return page.merge(f"B{_ROW}:{last_column}{_ROW}", Term(formula, ""), WRAP)


def failure_in(cells: Term) -> Term:
    """The first failure in a cell or a column, or empty text."""
    if ":" not in cells.text:
        return Term(f'IF({failed(cells)},{cells.text},"")', "")
    return Term(f'IFERROR(INDEX({cells.text},{place_of_failure(cells)}),"")', "")


def place_of_failure(column: Term) -> str:
    return f'MATCH("{FAILURE}*",{column.text},0)'


def failed(cell: Term) -> str:
    return f'LEFT({cell.text},{len(FAILURE)})="{FAILURE}"'


def unless(condition: str, cause: str, value: Term = Term('""', "")) -> Term:  # noqa: B008
    """`value` if the condition holds, as it does for the examples, and else a failure."""
    return Term(f'IF({condition},{value.text},"{FAILURE} {cause}")', value.value)


def level_problem(level: Term) -> Term:
    within = f"AND(N({level.text})>0,N({level.text})<1)"
    return unless(within, "the level must lie between 0% and 100%, such as 99.9%")
