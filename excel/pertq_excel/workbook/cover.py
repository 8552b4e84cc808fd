"""An insurance or reinsurance layer: its price, and the risk gross and net of it."""

from collections.abc import Sequence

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
    Style,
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
_LOADED = (("Loaded premium", WHOLE | BOLD), ("Margin", WHOLE), ("Loss ratio", CHANCE))
_DISTORTIONS = ["wang(0.25)", "hazard(0.8)", "dual(1.5)", "tvar(0.3)", "capital(0.02)"]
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
    loaded, loaded_warning = _loaded(page, work, risk, cover)
    gross, net = _gross_and_net(page, work, risk, cover, warning, loaded_warning)
    abridge(page, "C16", prices.text, loaded.text, gross.text, net.text)
    causes = map(failure_in, (prices, gross, net, loaded))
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
    *figures, warning = cells_of(work.spill("figure", _figures_of(table)))
    return _show(page, 5, _PRICES, figures, figures[0]), warning


def _loaded(page: Page, work: Workings, risk: Risk, cover: Term) -> tuple[Term, Term]:
    """The figures, and their warning. A call of its own, so a bad distortion spoils no others."""
    page.section("H14", "With a risk load")
    given = page.labelled("H15", "Distortion", "I15", _DISTORTIONS[0], INPUT | RIGHT)
    page.offer("I15", _DISTORTIONS)
    distortion = page.named("CoverDistortion", given)
    notes = ["blank for none", "paid up front", "all premiums, less the expected loss"]
    page.put_column("J15", [*notes, "the expected loss over all premiums"], NOTE | {"indent": 1})
    table = page.call("PERTPRICE", *risk, cover, quoted("TRUE"), distortion)
    # Without a distortion the table is shorter than this range.
    column = f'IF(TRIM({distortion.text})="","",{_figures_of(table).text})'
    first, *others = cells_of(work.spill("loaded figure", Term(column, _figures_of(table).value)))
    *figures, warning = others[len(_PRICES) - 1 :]
    return _show(page, 16, _LOADED, figures, first), warning


def _figures_of(table: Term) -> Term:
    """A failure has no second column."""
    column = f"IFERROR(INDEX({table.text},0,2),{table.text})"
    return Term(column, [row[1:] for row in table.value])


def _show(
    page: Page, top: int, lines: Sequence[tuple[str, Style]], figures: list[Term], first: Term
) -> Term:
    """Excel spills no failure, so an empty figure shows the `first` cell of its column."""
    for row, ((label, style), figure) in enumerate(zip(lines, figures, strict=True), top):
        shown = f'IF({figure.text}="",{first.text},{figure.text})'
        page.labelled(f"H{row}", label, f"I{row}", Term(shown, figure.value), RESULT | style)
    return Term(f"I{top}:I{top + len(lines) - 1}", None)


def _gross_and_net(
    page: Page, work: Workings, risk: Risk, cover: Term, *warnings: Term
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
    show_warning(page, work, "J5:J12", *warnings, *said)
    scatter(
        page,
        work,
        Place("H20", 590, 310),
        "Exceedance curves",
        amount_axis("Total loss"),
        chance_axis("Chance a year"),
        Line("Gross", page.far(gross), page.far(chances)),
        Line("Net", page.far(net), page.far(chances), OTHER_CURVE),
    )
    return gross, net
