"""Pairs of risk cells with a correlation of their own, and the matrix that all pairs make."""

from xlsxwriter.utility import xl_range, xl_rowcol_to_cell

from pertq_excel.workbook.page import (
    BOLD,
    HEADING,
    INPUT,
    RESULT,
    RIGHT,
    Page,
    Style,
    Term,
    cells_of,
)
from pertq_excel.workbook.workings import Workings

WIDTHS = (30, *[6.5] * 20)
_TOP, _LEFT = 5, 2  # of the matrix, counted from 0
_ENTRY: Style = RIGHT | {"num_format": "0.00"}


def write(page: Page, work: Workings, names: Term, filled: Term, common: Term, used: str) -> Term:
    """Returns a formula for the matrix. `used` tells whether the dependence takes one.

    The matrix is blank for empty rows, so its lines are those of the risk cells that are `filled`.
    """
    page.title(
        "Correlations",
        "For a gaussian or t copula. A blank pair has the correlation on the sheet Risk cells.",
    )
    unused = "Not in use: the dependence on the sheet Risk cells is neither gaussian nor t."
    page.put("B3", Term(f'IF({used},"","{unused}")', unused), BOLD)
    size, present = len(names.value), cells_of(filled)
    page.put_row("B5", ["Risk cell", *range(1, size + 1)], [HEADING, *[HEADING | RIGHT] * size])
    labels = [
        Term(f'TRIM("{place}. "&{name.text})', f"{place}. {name.value or ''}".strip())
        for place, name in enumerate(cells_of(names), 1)
    ]
    page.put_column("B6", labels, RESULT)
    for i in range(size):
        page.put_row(f"C{_TOP + i + 1}", [*[None] * i, 1], [*[INPUT | _ENTRY] * i, RESULT | _ENTRY])

    def entry(i: int, j: int) -> Term:
        """A pair counts on either side of the diagonal; PERTDEP refuses sides that disagree."""
        formula = f'IF({common.text}="","",{common.text})'
        for row, column in ((j, i), (i, j)):
            own = page.far(Term(xl_rowcol_to_cell(_TOP + row, _LEFT + column), None)).text
            formula = f'IF({own}<>"",{own},{formula})'
        value = (1 if i == j else common.value) if present[i].value and present[j].value else ""
        return Term(f'IF({present[i].text}*{present[j].text},{formula},"")', value)

    columns = [
        work.column(f"correlation with {j + 1}", [entry(i, j) for i in range(size)]).text
        for j in range(size)
    ]
    matrix = f"{columns[0].partition(':')[0]}:{columns[-1].partition(':')[2]}"
    typed = page.far(Term(xl_range(_TOP, _LEFT, _TOP + size - 1, _LEFT + size - 1), None))
    page.sheet.freeze_panes(_TOP, _LEFT)
    page.book.define_name("OwnCorrelations", f"=COUNTA({typed.text})-{size}")
    return Term(matrix, None)
