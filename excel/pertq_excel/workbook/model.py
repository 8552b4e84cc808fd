"""One risk: its inputs, its figures, its distribution and its return periods."""

from pertq_excel.workbook.charts import Place
from pertq_excel.workbook.choosers import FREQUENCY, SEVERITY, chooser
from pertq_excel.workbook.estimates import estimate
from pertq_excel.workbook.messages import abridge, failure_in, level_problem, show_first, unless
from pertq_excel.workbook.page import (
    AMOUNT,
    CHANCE,
    COUNT,
    HEADING,
    INPUT,
    NOTE,
    RESULT,
    RIGHT,
    Page,
    Term,
    cells_of,
    level_input,
    quoted,
    where,
)
from pertq_excel.workbook.risk import (
    Risk,
    distribution_chart,
    exceedance_chart,
    figures,
    levels_of,
    return_periods,
    warn_of,
)
from pertq_excel.workbook.workings import Workings

WIDTHS = (26, 14, 14, 11, 11, 3, 14, 14, 17, 3, 15, 14, 17, 17)
_RETURN_PERIODS = (2, 5, 10, 20, 50, 100, 200, 1000, 2000, 5000, 10000)
_TABLE_ROW = 5
_BY_PERIOD = ("quantile", "shortfall")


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
    exceeding = estimate(page, "sf", loss, risk.sev, risk.freq)
    # As text, since for a 0 Calc's add-in looks up every call to see whether it is a blank.
    any_loss = estimate(page, "sf", quoted("0"), risk.sev, risk.freq)
    page.put_column("H9", ["Chance of any loss in a year", "Chance of exceeding the loss"], {})
    chances = page.put_column("J9", [any_loss, exceeding], RESULT | CHANCE)

    any_loss = page.far(cells_of(chances)[0])
    bands = distribution_chart(page, work, Place("B18", 680, 330), risk, var, any_loss)
    curve = exceedance_chart(page, work, Place("I18", 720, 330), risk, var)
    years, rarities = return_periods(page, "L", _TABLE_ROW, _RETURN_PERIODS)
    periods = _return_periods(page, risk, years, rarities)
    by_period = [(question, levels_of(page.far(rarities))) for question in _BY_PERIOD]
    warn_of(page, work, "H12:J16", risk, ("sf", page.far(loss)), *by_period)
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


def _return_periods(page: Page, risk: Risk, years: Term, chances: Term) -> list[Term]:
    page.put_row(f"N{_TABLE_ROW}", ["VaR", "TVaR"], [HEADING | RIGHT] * 2)
    terms = (
        estimate(page, question, levels_of(chances), risk.sev, risk.freq) for question in _BY_PERIOD
    )
    return [
        page.spill(
            f"{column}{_TABLE_ROW + 1}", where(f'{years.text}<>""', term, years), [RESULT | AMOUNT]
        )
        for column, term in zip("NO", terms, strict=True)
    ]
