"""The series of the sheet Model's risk, order by order."""

from pertq.frontend import MAX_ORDER
from pertq_excel.functions.cells import FAILURE
from pertq_excel.workbook.charts import DOTTED, Line, Place, scatter
from pertq_excel.workbook.estimates import BLANK, estimate, show_warning, warning_on
from pertq_excel.workbook.messages import abridge, failed, failure_in, level_problem, show_first
from pertq_excel.workbook.page import (
    AMOUNT,
    BOLD,
    HEADING,
    INPUT,
    LEVEL,
    RESULT,
    RIGHT,
    SPEC,
    Page,
    Style,
    Term,
    cells_of,
    quoted,
)
from pertq_excel.workbook.risk import Risk
from pertq_excel.workbook.workings import Workings

WIDTHS = (19, 19, 19, 17, 13, 3, 30, 22, 36)
_ERROR: Style = RIGHT | {"num_format": "+0.000000%;-0.000000%;0%", "shrink": True}
_TABLE_ROW = 11


def write(page: Page, work: Workings, risk: Risk) -> None:
    page.title("The series", "How its orders approach the VaR of the sheet Model.")
    page.section("B4", "Inputs")
    page.put_column("B5", ["Order of the series", "Level", "Severity", "Frequency"], {})
    order = page.named("SeriesOrder", page.put("C5", 3, INPUT))
    whole = {"validate": "integer", "criteria": "between", "minimum": 0, "maximum": MAX_ORDER}
    page.sheet.data_validation("C5", whole)
    page.put("C6", risk.level, RESULT | LEVEL)
    page.merge("C7:F7", risk.sev, SPEC)
    page.merge("C8:F8", risk.freq, SPEC)

    page.section("H4", "Results")
    error = page.call("PERTERR", *risk, order)
    error = Term(f"IFERROR(I6/I5-1,{error.text})", error.value)  # PERTERR stops at a warning
    rows = [
        ("VaR, verified", estimate(page, "quantile", *risk), AMOUNT | BOLD),
        ("VaR, by the series", page.call("PERTQ", *risk, order, quoted("FALSE")), AMOUNT),
        ("Error of the series", error, _ERROR),
    ]
    results = [
        page.labelled(f"H{row}", label, f"I{row}", term, RESULT | style)
        for row, (label, term, style) in enumerate(rows, 5)
    ]
    work.section(f"{page.name}: warnings")
    checked = work.cell("checked", page.call("PERTQ", *risk, order))
    refusal = f"AND(ISNUMBER({page.far(results[1]).text}),{failed(checked)})"
    doubt = Term(f'IF({refusal},MID({checked.text},{len(FAILURE) + 2},999),"")', "")
    show_warning(page, work, "J4:J9", warning_on(work, page, "quantile", *risk), doubt)
    abridge(page, "C7:C8", "I5:I7")
    table = _orders(page, work, risk)
    causes = map(failure_in, (*results, *table))
    show_first(page, "J", *map(failure_in, risk[1:]), level_problem(risk.level), *causes)


def _orders(page: Page, work: Workings, risk: Risk) -> list[Term]:
    """Returns the cells in which a failure of the table, or of one order, would stand."""
    page.section(f"B{_TABLE_ROW - 1}", "Order by order")
    styles = [RESULT | RIGHT | style for style in ({}, AMOUNT, AMOUNT, _ERROR)]
    table = page.spill(
        f"B{_TABLE_ROW}", page.call("PERTTERMS", *risk, BLANK, quoted("TRUE")), styles, headed=True
    )
    page.when_failed(f"B{_TABLE_ROW}:E{_TABLE_ROW}", {"num_format": ";;;"})
    abridge(page, table.text)
    lines, first = table.value[1:], _TABLE_ROW + 1
    orders, errors = (
        Term(f"{letter}{first}:{letter}{_TABLE_ROW + len(lines)}", [[line[at]] for line in lines])
        for letter, at in (("B", 0), ("E", 3))
    )
    page.put(f"F{_TABLE_ROW}", "size of error", HEADING | RIGHT)
    sizes = [
        Term(f'IF(ISNUMBER({cell.text}),ABS({cell.text}),"")', abs(cell.value))
        for cell in cells_of(errors)
    ]
    column = page.put_column(f"F{first}", sizes, RESULT | {"num_format": "0.0E+00"})
    work.section(f"{page.name}: convergence")
    scatter(
        page,
        work,
        Place(f"H{_TABLE_ROW}", 575, 280),
        "Convergence of the series",
        {"name": "Order", "min": 0, "max": len(lines) - 1, "major_unit": 1},
        {"name": "Size of the relative error", "log_base": 10, "num_format": "0E+00"},
        Line("Error", page.far(orders), page.far(column), DOTTED),
    )
    return [Term(f"B{_TABLE_ROW}", ""), errors]
