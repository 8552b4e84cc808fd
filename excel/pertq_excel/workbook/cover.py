"""An insurance or reinsurance layer: its price, and the risk gross and net of it."""

from pertq_excel.workbook.charts import OTHER_CURVE, Line, Place, amount_axis, chance_axis, scatter
from pertq_excel.workbook.estimates import BLANK, estimate, show_warning, warning_on
from pertq_excel.workbook.messages import abridge, failure_in, level_problem, show_first
from pertq_excel.workbook.page import (
    BOLD,
    CHANCE,
    COUNT,
    HEADING,
    INPUT,
    LEVEL,
    NOTE,
    RESULT,
    RIGHT,
    SPEC,
    WHOLE,
    Page,
    Term,
    cells_of,
    level_input,
    quoted,
)
from pertq_excel.workbook.risk import Risk, levels_of
from pertq_excel.workbook.workings import Workings

WIDTHS = (24, 17, 17, 17, 17, 3, 30, 20, 32)
_TERMS = (
    ("Attachment", 1_000_000, WHOLE, "the part of each loss that is kept"),
    ("Limit", 4_000_000, WHOLE, "the most for one loss; blank for no limit"),
    ("Annual deductible", None, WHOLE, "the part of the layer's yearly total that is kept"),
    ("Annual limit", None, WHOLE, "blank for none, or if reinstatements set it"),
    ("Share", 1.0, LEVEL, "the part of the layer that is placed"),
)
# In the order of PERTPRICE's rows.
_PRICES = (
    ("Expected ceded loss", WHOLE),
    ("Its standard deviation", WHOLE),
    ("Chance of attaching", CHANCE),
    ("Chance of exhausting", CHANCE),
    ("Pure premium", WHOLE | BOLD),
    ("Rate on line", CHANCE),
    ("VaR, gross", WHOLE),
    ("VaR, net", WHOLE | BOLD),
)
_RETURN_PERIODS = (2, 5, 10, 20, 50, 100, 200, 500, 1000)
_TABLE_ROW = 20


def write(page: Page, work: Workings) -> None:
    page.title("Cover", "A layer on each loss, with terms on the year's total.")
    page.section("B4", "Risk")
    page.put_column("B5", ["Level", "Severity", "Frequency"], {})
    risk = Risk(
        page.named("CoverLevel", level_input(page, "C5", 0.995)),
        page.named("CoverSeverity", page.merge("C6:F6", "pareto(a=1.5, scale=100000)", INPUT)),
        page.named("CoverFrequency", page.merge("C7:F7", "poisson(8)", INPUT)),
    )
    page.put("C8", "For the sheet Model's risk, type =SeveritySpec and =FrequencySpec.", NOTE)
    cover = _terms(page)
    prices, warning = _prices(page, work, risk, cover)
    gross, net = _gross_and_net(page, work, risk, cover, warning)
    abridge(page, "C16", prices.text, gross.text, net.text)
    causes = map(failure_in, (prices, gross, net))
    show_first(page, "J", failure_in(cover), level_problem(risk.level), *causes)


def _terms(page: Page) -> Term:
    page.section("B9", "Terms")
    terms = []
    for row, (label, value, style, note) in enumerate(_TERMS, 10):
        terms.append(page.labelled(f"B{row}", label, f"C{row}", value, INPUT | style))
        page.put(f"D{row}", note, NOTE | {"indent": 1})
    rates = [1.0, None, None, None]
    page.put_row("B15", ["Reinstatements, at", *rates], [{}, *[INPUT | LEVEL] * len(rates)])
    spec = page.call("PERTCOVER", *terms, Term("C15:F15", [rates]))
    page.put("B16", "Spec")
    page.put("C17", "A premium rate for each reinstatement; 0% if it is free.", NOTE)
    return page.named("CoverSpec", page.merge("C16:F16", spec, SPEC))


def _prices(page: Page, work: Workings, risk: Risk, cover: Term) -> tuple[Term, Term]:
    """The figures, and their warning."""
    page.section("H4", "Results")
    work.section(f"{page.name}: price")
    table = page.call("PERTPRICE", *risk, cover, quoted("TRUE"))
    *figures, warning = cells_of(
        # A failure has no second column.
        work.spill(
            "figure",
            Term(
                f"IFERROR(INDEX({table.text},0,2),{table.text})", [row[1:] for row in table.value]
            ),
        )
    )
    for row, ((label, style), figure) in enumerate(zip(_PRICES, figures, strict=True), 5):
        shown = f'IF({figure.text}="",{figures[0].text},{figure.text})'  # Excel spills no failure
        page.labelled(f"H{row}", label, f"I{row}", Term(shown, figure.value), RESULT | style)
    return Term(f"I5:I{4 + len(_PRICES)}", None), warning


def _gross_and_net(
    page: Page, work: Workings, risk: Risk, cover: Term, warning: Term
) -> tuple[Term, Term]:
    page.section(f"B{_TABLE_ROW - 1}", "How often a total is exceeded")
    headings = ["Once in (years)", "Chance a year", "VaR, gross", "VaR, net"]
    page.put_row(f"B{_TABLE_ROW}", headings, [HEADING | RIGHT] * len(headings))
    first = _TABLE_ROW + 1
    years = page.put_column(f"B{first}", _RETURN_PERIODS, RESULT | COUNT)
    inverses = [Term(f"1/{cell.text}", 1 / cell.value) for cell in cells_of(years)]
    chances = page.put_column(f"C{first}", inverses, RESULT | LEVEL)
    work.section(f"{page.name}: gross and net")
    covered = work.cell("net", page.call("PERTMODEL", risk.sev, risk.freq, cover))
    levels, models = levels_of(page.far(chances)), ((risk.sev, risk.freq), (covered, BLANK))
    gross, net = (
        page.spill(f"{letter}{first}", estimate(page, "quantile", levels, *model), [RESULT | WHOLE])
        for letter, model in zip("DE", models, strict=True)
    )
    said = [warning_on(work, page, "quantile", levels, *model) for model in models]
    show_warning(page, work, "J5:J12", warning, *said)
    scatter(
        page,
        work,
        Place("H14", 590, 310),
        "Exceedance curves",
        amount_axis("Total loss"),
        chance_axis("Chance a year"),
        Line("Gross", page.far(gross), page.far(chances)),
        Line("Net", page.far(net), page.far(chances), OTHER_CURVE),
    )
    return gross, net
