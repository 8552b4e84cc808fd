"""A table of risk cells: each one's figures, the total, and who carries how much of it."""

from pertq_excel.functions.cells import FAILURE
from pertq_excel.workbook.page import (
    BOLD,
    HEADING,
    INPUT,
    NOTE,
    RESULT,
    RIGHT,
    Page,
    Style,
    Term,
    level_input,
)

WIDTHS = (30, 36, 31, 15, 15, 15, 15, 9, 56)
_EXAMPLES = (
    ("Internal fraud", "lognormal(10, 2.2)", "poisson(6)"),
    ("External fraud", "lognormal(8, 1.9)", "negbin(mean=400, variance=2400)"),
    ("Employment practices", "lognormal(9.5, 1.6)", "poisson(15)"),
    ("Clients and products", "gpd(xi=0.7, scale=60000, loc=20000)", "poisson(12)"),
    ("Damage to assets", "pareto(a=1.4, scale=25000)", "poisson(2)"),
    ("System failures", "weibull(shape=0.35, scale=20000)", "poisson(20)"),
    ("Execution and delivery", "lognormal(9, 2)", "poisson(150)"),
)
_FIRST, _LAST = 11, 30
_WHOLE: Style = {"num_format": "#,##0"}


def write(page: Page) -> None:
    page.title("Risk cells", "Independent cells, one a row. Type in the empty rows to add more.")
    page.put("B4", "Level")
    alpha = page.named("PortfolioLevel", level_input(page, "C4"))
    headings = ["Risk cell", "Severity", "Frequency"]
    headings += ["Mean", "Own quantile", "Own shortfall", "Contribution", "Share", "Problem"]
    styles = [*[HEADING] * 3, *[HEADING | RIGHT] * 5, HEADING | {"indent": 1}]
    page.put_row(f"B{_FIRST - 1}", headings, styles)
    spare = [None] * (_LAST - _FIRST + 1 - len(_EXAMPLES))
    _, sevs, freqs = (
        page.put_column(f"{column}{_FIRST}", [*values, *spare], INPUT)
        for column, values in zip("BCD", zip(*_EXAMPLES, strict=True), strict=True)
    )
    filled = f'{sevs.text}&{freqs.text}<>""'

    def column(letter: str, term: Term) -> Term:
        values = [line if sev else [""] for line, [sev] in zip(term.value, sevs.value, strict=True)]
        shown = Term(f'IF({filled},{term.text},"")', values)
        return page.spill(f"{letter}{_FIRST}", shown, [RESULT | _WHOLE])

    column("E", page.call("PERTMEAN", sevs, freqs))
    own = column("F", page.call("PERTQ", alpha, sevs, freqs))
    column("G", page.call("PERTES", alpha, sevs, freqs))
    parts = column("H", page.call("PERTALLOC", alpha, sevs, freqs))
    total = _totals(page, page.call("PERTTOTAL", alpha, sevs, freqs), own, filled)
    for row, [part] in enumerate(parts.value, _FIRST):
        share = Term(f'IFERROR(H{row}/$C$6,"")', part and part / total.value)
        page.put(f"I{row}", share, RESULT | {"num_format": "0.0%"})
        problem = f'IF(ISTEXT(F{row}),F{row},IF(ISTEXT(G{row}),G{row},""))'
        page.put(f"J{row}", Term(problem, ""), NOTE | {"indent": 1})
    page.sheet.freeze_panes(_FIRST - 1, 0)


def _totals(page: Page, independent: Term, own: Term, filled: str) -> Term:
    # SUM skips text, so on its own it would leave a failed cell out without a word.
    dependent = Term(
        f"IF(COUNT({own.text})=SUMPRODUCT(--({filled})),SUM({own.text}),"
        f'"{FAILURE} a risk cell has no quantile; see its row")',
        sum(value or 0 for [value] in own.value),
    )
    benefit = Term(
        f'IF(COUNT(C6:C7)=2,C7-C6,"{FAILURE} a total is missing")',
        dependent.value - independent.value,
    )
    page.put("B6", "Total, independent cells", BOLD)
    page.put_column("B7", ["Total, fully dependent cells", "Diversification benefit"], {})
    page.put_column("C7", [dependent, benefit], RESULT | _WHOLE)
    return page.put("C6", independent, RESULT | _WHOLE | BOLD)
