"""From a list of losses to a model, with the warnings on the fit."""

import pertq
from pertq_excel.workbook.charts import (
    DOTS,
    OTHER_CURVE,
    Line,
    Place,
    amount_axis,
    chance_axis,
    scatter,
)
from pertq_excel.workbook.estimates import AMBER, estimate
from pertq_excel.workbook.messages import (
    abridge,
    failed,
    failure_in,
    level_problem,
    show_first,
    unless,
)
from pertq_excel.workbook.page import (
    COUNT,
    FONT,
    HEADING,
    INPUT,
    NOTE,
    RESULT,
    RIGHT,
    SPEC,
    WHOLE,
    WRAP,
    Page,
    Term,
    cells_of,
    flat,
    level_input,
    quoted,
)
from pertq_excel.workbook.risk import Risk, figures, warn_of
from pertq_excel.workbook.workings import Workings

WIDTHS = (17, 3, 25, 18, 40, 3, 26, 20, 10, 10, 18, 46)
_FIRST, _ROOM = 6, 20_000
_WARNINGS, _POINTS, _RANKED = 6, 30, 10
_FAMILIES = (
    "lognormal gpd pareto lomax weibull burr loglogistic loggamma gamma exponential empirical"
)
# The warnings speak of the options of `pertq fit`.
_OPTIONS = {
    "--tail": "Tail",
    "--limit": "Limit",
    "--threshold": "Threshold",
    "--severity": "Family",
}


def write(page: Page, work: Workings) -> None:
    page.title("Fitting", "Replace the invented losses in column B with yours, one a row.")
    losses = _losses(page)
    page.section("D4", "Inputs")
    inputs = [
        ("Family", "lognormal", RIGHT, "empirical needs a Tail"),
        ("Threshold", 10_000, WHOLE, "losses were collected from here; or blank"),
        ("Tail", None, WHOLE, "a GPD takes over from here; or blank"),
        ("Limit", None, WHOLE, "losses were capped here; or blank"),
        ("Years observed", 5, RIGHT, "the time in which these losses came"),
    ]
    cells = []
    for row, (label, value, style, note) in enumerate(inputs, 5):
        cells.append(page.labelled(f"D{row}", label, f"E{row}", value, INPUT | style))
        page.put(f"F{row}", note, NOTE | {"indent": 1})
    *options, years = cells
    page.offer("E5", _FAMILIES.split())
    page.put("D10", "Level")
    level = page.named("FittingLevel", level_input(page, "E10"))

    page.section("H4", "Results")
    used = _count(losses, options[1])
    count = page.labelled("H9", "Losses used", "I9", used, RESULT | COUNT)
    page.put_column("D12", ["Severity", "Frequency"], {})
    spec = page.merge("E12:J12", page.call("PERTFIT", losses, *options, quoted("spec")), SPEC)
    sev = page.named("FittedSeverity", spec)
    freq = page.merge("E13:J13", _frequency(page, losses, used, years), SPEC)
    risk = Risk(level, sev, page.named("FittedFrequency", freq))
    results = figures(page, risk, "H", "I", 5, WHOLE)
    warn_of(page, work, "J5:M8", risk)
    ranking = _ranking(page, losses, *options[1:], years, level)
    use = "To use them on another sheet, type =FittedSeverity and =FittedFrequency."
    page.put("E14", f"{use} They leave out losses below the threshold.", NOTE)
    _warnings(page, spec, losses, *options)
    fitted = _chart(page, work, losses, page.far(count), sev)
    abridge(page, "E12:E13", results.text)
    causes = map(failure_in, (results, fitted, ranking))
    show_first(page, "M", failure_in(sev), failure_in(freq), level_problem(level), *causes)
    page.sheet.print_area("A1:P46")


def _losses(page: Page) -> Term:
    drawn = pertq.Compound("truncated(lognormal(10.5, 1.5), 10000)", "fixed(1)").sample(120, 1)
    examples = [round(amount, -1) for amount in drawn.tolist()]
    page.sheet.set_column("B:B", WIDTHS[0], page.book.add_format(FONT | INPUT | WHOLE))
    page.section("B4", "Losses")
    page.put(f"B{_FIRST - 1}", "Amount", HEADING | RIGHT)
    column = page.put_column(f"B{_FIRST}", examples, INPUT | WHOLE)
    return page.named("FittingLosses", Term(f"B{_FIRST}:B{_FIRST + _ROOM - 1}", column.value))


def _count(losses: Term, threshold: Term) -> Term:
    used = sum(amount >= threshold.value for amount in flat(losses))
    return Term(f"SUMPRODUCT(ISNUMBER({losses.text})*({losses.text}>={threshold.text}))", used)


def _frequency(page: Page, losses: Term, count: Term, years: Term) -> Term:
    """A failure if the count could differ from PERTFIT's, which also reads text such as 1.5m."""
    rate = Term(f"{count.text}/{years.text}", count.value / years.value)
    spec = page.call("PERTFREQ", quoted("poisson"), rate)
    checks = {
        f"N({years.text})>0": "the years observed must be a number above 0",
        "COUNT(E6)=COUNTA(E6)": "the threshold is text; type it as a number",
        f'SUMPRODUCT(--({losses.text}<>""))=COUNT({losses.text})': (
            "some losses are text, and would not be counted; convert them to numbers"
        ),
        f"COUNT(B{_FIRST}:B1048576)=COUNT({losses.text})": (
            f"this sheet has room for {_ROOM:,} losses; use pertq fit for more"
        ),
    }
    for condition, cause in checks.items():
        spec = unless(condition, cause, spec)
    return spec


def _ranking(page: Page, *arguments: Term) -> Term:
    """Returns the cell in which its failure would stand."""
    page.section("H16", "The families, best first")
    page.put("J16", "A difference under 2 in the AIC tells nothing.", NOTE)
    distance = RESULT | RIGHT | {"num_format": "0.000"}
    styles = [RESULT, RESULT | RIGHT | {"num_format": "#,##0.0"}, distance, distance]
    styles += [RESULT | WHOLE, RESULT | NOTE | {"indent": 1}]
    found = page.call("PERTRANK", *arguments)
    table = page.spill("H17", Term(found.text, found.value[: _RANKED + 1]), styles, headed=True)
    page.when_failed("H17:M17", {"num_format": ";;;"})
    abridge(page, table.text)
    return Term("H17", "")


def _warnings(page: Page, spec: Term, *arguments: Term) -> None:
    """Each call fits again, so a warning is asked for only if there is one above it."""
    page.section("D16", "Warnings on the fit")
    none = "None."
    nothing_more = failed(spec)
    for place in range(_WARNINGS):
        text, value = page.call("PERTFIT", *arguments, quoted(str(place + 1)))
        for option, label in _OPTIONS.items():
            text, value = f'SUBSTITUTE({text},"{option}","{label}")', value.replace(option, label)
        if place == 0:
            first = page.formula("PERTFIT", *arguments, quoted("1"))
            text, value = f'IF(LEN({first})=0,"{none}",{text})', value or none
        top = 17 + 3 * place
        shown = Term(f'IF({nothing_more},"",{text})', value)
        page.merge(f"D{top}:F{top + 2}", shown, WRAP)
        nothing_more = f"LEN($D${top})<={len(none)}"
        amber = page.book.add_format(AMBER)
        rule = {"type": "formula", "criteria": f"=NOT({nothing_more})", "format": amber}
        page.sheet.conditional_format(f"D{top}", rule)


def _chart(page: Page, work: Workings, losses: Term, count: Term, sev: Term) -> Term:
    """The losses against the fit, at ranks that crowd towards the largest."""
    work.section(f"{page.name}: losses and fit")
    steps = [
        Term(f"ROUND({count.text}^({step}/{_POINTS}),0)", round(count.value ** (step / _POINTS)))
        for step in range(1, _POINTS + 1)
    ]
    ranks = cells_of(work.column("rank", [1, *steps]))
    ordered = sorted(flat(losses), reverse=True)
    largest = [
        Term(f'IFERROR(LARGE({losses.text},{k.text}),"")', ordered[k.value - 1]) for k in ranks
    ]
    shares = [Term(f'IFERROR({k.text}/{count.text},"")', k.value / count.value) for k in ranks]
    amounts, seen = work.column("loss", largest), work.column("share seen", shares)
    chances = estimate(page, "sf_inclusive", amounts, sev, quoted("fixed(1)"))
    fitted = work.spill("share fitted", chances)
    scatter(
        page,
        work,
        Place(f"H{19 + _RANKED}", 620, 330),
        "The losses and the fit",
        amount_axis("One loss") | {"log_base": 10},
        chance_axis("Share of losses this large"),
        Line("Losses", amounts, seen, DOTS, f"COUNT({fitted.text})>0"),
        Line("Fit", amounts, fitted, OTHER_CURVE, f"{fitted.text}>1E-6"),
    )
    return fitted
