"""From statements on large losses to a model."""

from pertq_excel.workbook.charts import Place
from pertq_excel.workbook.estimates import estimate
from pertq_excel.workbook.messages import abridge, failure_in, level_problem, show_first
from pertq_excel.workbook.page import (
    HEADING,
    INPUT,
    NOTE,
    RESULT,
    RIGHT,
    SPEC,
    WHOLE,
    Page,
    Term,
    cells_of,
    flat,
    level_input,
    quoted,
)
from pertq_excel.workbook.risk import Risk, exceedance_chart, figures, warn_of
from pertq_excel.workbook.workings import Workings

WIDTHS = (30, 18, 17, 19, 3, 28, 20, 36)
_EXAMPLES = (("A serious outage", 1_000_000, 10), ("A data centre is lost", 8_000_000, 100))
_FIRST, _ROOM = 12, 6
_FAMILIES = "lognormal pareto lomax gpd weibull loglogistic gamma burr"


def write(page: Page, work: Workings) -> None:
    page.title("Scenarios", "The severity that meets statements on how often a large loss comes.")
    page.section("B4", "Inputs")
    family = page.labelled("B5", "Family", "C5", "lognormal", INPUT | RIGHT)
    page.offer("C5", _FAMILIES.split())
    rate = page.labelled("B6", "Losses a year, of any size", "C6", 20, INPUT | RIGHT)
    page.put("B7", "Level")
    level = page.named("ScenarioLevel", level_input(page, "C7"))

    page.section(f"B{_FIRST - 3}", "Scenarios")
    page.put(f"B{_FIRST - 2}", "One for each parameter of the family. More must agree to 5%.", NOTE)
    headings = ["Scenario", "A loss above", "Once in (years)", "In the model"]
    page.put_row(f"B{_FIRST - 1}", headings, [HEADING, *[HEADING | RIGHT] * 3])
    spare = [None] * (_ROOM - len(_EXAMPLES))
    _, losses, years = (
        page.put_column(f"{column}{_FIRST}", [*values, *spare], INPUT | style)
        for column, values, style in zip(
            "BCD", zip(*_EXAMPLES, strict=True), ({}, WHOLE, RIGHT), strict=True
        )
    )
    row = _FIRST + _ROOM + 1
    page.put_column(f"B{row}", ["Severity", "Frequency"], {})
    counts = page.merge(
        f"C{row + 1}:E{row + 1}", page.call("PERTFREQ", quoted("poisson"), rate), SPEC
    )
    freq = page.named("ScenarioFrequency", counts)
    sizes = page.merge(
        f"C{row}:E{row}", page.call("PERTSCENARIO", losses, years, freq, family), SPEC
    )
    risk = Risk(level, page.named("ScenarioSeverity", sizes), freq)
    use = "To use them on another sheet, type =ScenarioSeverity and =ScenarioFrequency."
    page.put(f"B{row + 2}", use, NOTE)
    _periods_met(page, losses, rate, risk.sev)

    page.section("G4", "Results")
    results = figures(page, risk, "G", "H", 5, WHOLE)
    warn_of(page, work, "I4:I9", risk)
    var = page.far(cells_of(results)[0])
    curve = exceedance_chart(page, work, Place(f"G{_FIRST - 1}", 600), risk, var)
    abridge(page, sizes.text, counts.text, results.text)
    causes = map(failure_in, (results, curve))
    show_first(page, "I", failure_in(freq), failure_in(risk.sev), level_problem(level), *causes)


def _periods_met(page: Page, losses: Term, rate: Term, sev: Term) -> None:
    chances = estimate(page, "sf", losses, sev, quoted("fixed(1)"))
    years = [[1 / (rate.value * p) if isinstance(p, float) else ""] for p in flat(chances)]
    periods = Term(f'IFERROR(1/({rate.text}*{chances.text}),"")', years)
    page.spill(f"E{_FIRST}", periods, [RESULT | {"num_format": "#,##0.0"}])
