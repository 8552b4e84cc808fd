"""The first sheet: the steps, a test that they worked, and the functions."""

import pertq
from pertq_excel.functions import definitions
from pertq_excel.functions.cells import FAILURE
from pertq_excel.reference import usage
from pertq_excel.workbook.estimates import AMBER
from pertq_excel.workbook.page import (
    AMOUNT,
    BOLD,
    FONT,
    GREY,
    INPUT,
    NAVY,
    NOTE,
    RED,
    RESULT,
    RIGHT,
    Page,
    Term,
)

WIDTHS = (80, 98)
_SHEETS = {
    "Model": "One risk: its VaR, TVaR, mean, standard deviation and distribution.",
    "Risk cells": "Risks and their covers: the total under a dependence, and who carries it.",
    "Total": "That total's return periods, its curves gross and net, and its tornado.",
    "Families": "The distributions that are installed.",
    "Correlations": "Pairs of risk cells that have a correlation of their own.",
    "Series": "How the orders of the series approach the VaR of the sheet Model.",
    "Fitting": "From a list of losses to a model, with its warnings and the families ranked.",
    "Scenarios": "From statements such as 1m once in 10 years to a model.",
    "Cover": "An insurance or reinsurance layer: its pure and loaded price, VaR gross and net.",
    "Workings": "What the charts and lists are made from.",
}


def write(page: Page) -> None:
    host = page.host
    page.title("pertq", "Quantiles of the total of heavy-tailed losses, verified in every cell.")
    page.sheet.set_portrait()
    page.section("B4", f"Set up {host.name}")
    row = 5
    for number, step in enumerate(host.steps, 1):
        page.put(f"B{row}", f"{number}.  {step}")
        row += 1
    page.put(
        f"B{row}",
        "If that fails, run this in a terminal:  pertq excel doctor BOOK",
        {"font_color": GREY},
    )

    row += 2
    page.section(f"B{row}", "Try it")
    texts = ["0.999", '"lognormal(0, 2)"', '"poisson(100)"', "3"]
    trial = page.call("PERTQ", *map(Term, texts, [0.999, "lognormal(0, 2)", "poisson(100)", 3]))
    page.put(f"B{row + 1}", trial, RESULT | BOLD | AMOUNT)
    page.put(f"C{row + 1}", f"=PERTQ({f'{host.separator} '.join(texts)})", {"indent": 1})

    row += 3
    page.section(f"B{row}", "Read it")
    legend = [
        ("Input", INPUT, "Yours to change."),
        ("Result", RESULT, "A formula."),
        (f"{FAILURE} and a cause", RESULT, "No number could be given. SUM would skip this text."),
        ("n/a", RESULT | {"font_color": RED}, "The same in short. The cause is under the title."),
        ("Warning", RESULT | AMBER, "The number beside it is doubtful, for this reason."),
    ]
    for sample, style, meaning in legend:
        row += 1
        page.put_row(f"B{row}", [sample, meaning], [style | RIGHT, {"indent": 1}])

    row += 2
    page.section(f"B{row}", "Sheets")
    link = page.book.add_format(FONT | {"font_color": NAVY, "underline": 1})
    for name, content in _SHEETS.items():
        row += 1
        page.sheet.write_url(f"B{row}", f"internal:'{name}'!A1", link, name)
        page.put(f"C{row}", content, {"indent": 1})

    row += 2
    page.section(f"B{row}", "Functions")
    for definition in definitions().values():
        row += 1
        cells = [usage(definition, host.separator), definition.summary]
        page.put_row(f"B{row}", cells, [{}, {"indent": 1}])
    page.put(f"B{row + 2}", f"One call for a whole column is the fast way. {host.spilling}", NOTE)
    page.put(f"B{row + 3}", f"Made by pertq {pertq.__version__}. The inputs are examples.", NOTE)
