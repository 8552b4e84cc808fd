"""One risk: its inputs, its figures, its distribution and its return periods."""

from pertq_excel.workbook.charts import Place
from pertq_excel.workbook.choosers import FREQUENCY, SEVERITY, chooser
from pertq_excel.workbook.messages import abridge, failure_in, level_problem, show_first, unless
from pertq_excel.workbook.page import (
    AMOUNT,
    CHANCE,
    COUNT,
    HEADING,
    INPUT,
    LEVEL,
    NOTE,
    RESULT,
    RIGHT,
    Page,
    Term,
    cells_of,
    level_input,
    where,
)
from pertq_excel.workbook.risk import Risk, distribution_chart, exceedance_chart, figures, levels_of
from pertq_excel.workbook.workings import Workings

WIDTHS = (26, 14, 14, 11, 11, 3, 14, 14, 17, 3, 15, 14, 17, 17)
_RETURN_PERIODS = (2, 5, 10, 20, 50, 100, 200, 1000, 2000, 5000, 10000)
_TABLE_ROW = 5


def write(page: Page, work: Workings) -> Risk:
    page.title("One model", "The total loss of a year: a random number of losses of random size.")
    page.section("B4", "Inputs")
    page.put_column("B5", ["Level", "That is once in (years)", "Loss to exceed"], {})
    level = page.named("Level", level_input(page, "C5"))
    page.put("C6", Term('IFERROR(1/(1-Level),"")', 1 / (1 - level.value)), RESULT | COUNT)
    loss = page.put("C7", 5000, INPUT | AMOUNT)
    risk = Risk(level, chooser(page, work, 9, SEVERITY), chooser(page, work, 13, FREQUENCY))
    hint = f"For the mean and sd of a loss itself, as in @RISK, choose {SEVERITY.by_moments}."
    page.put("B12", Term(f'IF(B10="lognormal","{hint}","")', hint), NOTE)

    page.section("H4", "Results")
    results = figures(page, risk, "H", "J", 5, AMOUNT)
    var = page.far(cells_of(results)[0])
    exceeding = page.call("PERTPROB", loss, risk.sev, risk.freq)
    any_loss = page.call("PERTPROB", Term("0", 0.0), risk.sev, risk.freq)
    page.put_column("H9", ["Chance of any loss in a year", "Chance of exceeding the loss"], {})
    chances = page.put_column("J9", [any_loss, exceeding], RESULT | CHANCE)

    any_loss = page.far(cells_of(chances)[0])
    bands = distribution_chart(page, work, Place("B18", 680, 330), risk, var, any_loss)
    curve = exceedance_chart(page, work, Place("I18", 720, 330), risk, var)
    periods = _return_periods(page, risk)
    abridge(page, "B11", "B15", "J5:J10", *(column.text for column in periods))
    typed = unless(f'{loss.text}<>""', "the loss to exceed is blank; fill it in")
    problems = [
        *map(failure_in, (risk.sev, risk.freq)),
        level_problem(level),
        typed,
        *map(
            failure_in,
            (cells_of(results)[0], chances, periods[0], curve, bands, results, periods[1]),
        ),
    ]
    show_first(page, "O", *problems)
    return risk


def _return_periods(page: Page, risk: Risk) -> list[Term]:
    page.section(f"L{_TABLE_ROW - 1}", "How often a total is exceeded")
    headings = ["Once in (years)", "Chance a year", "VaR", "TVaR"]
    page.put_row(f"L{_TABLE_ROW}", headings, [HEADING | RIGHT] * 4)
    first = _TABLE_ROW + 1
    years = page.put_column(f"L{first}", _RETURN_PERIODS, INPUT | COUNT)
    rule = {"validate": "decimal", "criteria": ">", "value": 1}
    page.sheet.data_validation(years.text, rule | {"error_message": "Type a number above 1."})
    inverses = [Term(f'IFERROR(1/{cell.text},"")', 1 / cell.value) for cell in cells_of(years)]
    levels = levels_of(page.put_column(f"M{first}", inverses, RESULT | LEVEL))
    return [
        page.spill(
            f"{column}{first}",
            where(f'{years.text}<>""', page.call(function, levels, risk.sev, risk.freq), years),
            [RESULT | AMOUNT],
        )
        for column, function in (("N", "PERTQ"), ("O", "PERTES"))
    ]
