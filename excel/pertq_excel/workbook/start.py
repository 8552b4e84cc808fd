"""The first sheet: the steps, a test that they worked, and the functions."""

import pertq
from pertq_excel.functions import definitions
from pertq_excel.functions.cells import FAILURE
from pertq_excel.reference import usage
from pertq_excel.workbook.page import AMOUNT, BOLD, GREY, INPUT, NOTE, RESULT, RIGHT, Page, Term

WIDTHS = (50, 92)


def write(page: Page) -> None:
    host = page.host
    page.title("pertq", "Quantiles of the total of heavy-tailed losses, verified in every cell.")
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
        ("Result", RESULT, "A formula. See the sheets Model and Risk cells."),
        (f"{FAILURE} and a cause", RESULT, "No number could be given. SUM would skip this text."),
    ]
    for sample, style, meaning in legend:
        row += 1
        page.put_row(f"B{row}", [sample, meaning], [style | RIGHT, {"indent": 1}])

    row += 2
    page.section(f"B{row}", "Functions")
    for definition in definitions().values():
        row += 1
        cells = [usage(definition, host.separator), definition.summary]
        page.put_row(f"B{row}", cells, [{}, {"indent": 1}])
    page.put(f"B{row + 2}", f"One call for a whole column is the fast way. {host.spilling}", NOTE)
    page.put(f"B{row + 3}", f"Made by pertq {pertq.__version__}. The inputs are examples.", NOTE)
