"""The table of risk cells, whose rows may be moved, inserted and deleted.

A reference to a row follows it when it moves, and a range may shrink when its edge does. So only
one name refers to the table, from its heading to its row Total. Workings copies the rows by their
places, all is computed from that copy, and each row looks its results up by its own place.
"""

from typing import NamedTuple

from pertq_excel.workbook.messages import unless
from pertq_excel.workbook.page import INPUT, Page, Style, Term, flat
from pertq_excel.workbook.workings import Workings

HEADINGS = ("Risk cell", "Severity", "Frequency", "Cover")
TOP, FIRST, END = 10, 11, 71  # the rows of the heading, of the first risk cell and of the total
ROOM = 100  # rows, with those that are inserted
_NAME = "RiskTable"
_EXAMPLES = (
    ("Internal fraud", "lognormal(10, 2.2)", "poisson(6)", ""),
    ("External fraud", "lognormal(8, 1.9)", "negbin(mean=400, variance=2400)", ""),
    ("Employment practices", "lognormal(9.5, 1.6)", "poisson(15)", ""),
    ("Clients and products", "gpd(xi=0.7, scale=60000, loc=20000)", "poisson(12)", ""),
    ("Damage to assets", "pareto(a=1.4, scale=25000)", "poisson(2)", ""),
    ("System failures", "weibull(shape=0.35, scale=20000)", "poisson(20)", ""),
    ("Execution and delivery", "lognormal(9, 2)", "poisson(150)", ""),
)


class Rows(NamedTuple):
    """Columns of Workings. `places` counts the rows that hold a risk, and is empty for others."""

    names: Term
    sevs: Term
    freqs: Term
    covers: Term
    places: Term
    problem: Term  # with the table as a whole, or empty text


def write(page: Page, work: Workings) -> Rows:
    page.named(_NAME, Term(f"B{TOP}:E{END}", None))
    work.section(f"{page.name}: rows")
    copies = []
    for column, (heading, examples) in enumerate(
        zip(HEADINGS, zip(*_EXAMPLES, strict=True), strict=True), 1
    ):
        values = [*examples, *[""] * (ROOM - len(examples))]
        page.put_column(
            f"{'ABCDE'[column]}{FIRST}", values[: END - FIRST], INPUT | {"shrink": True}
        )
        copy = f'IFERROR(IF(ROWS({_NAME})>{{0}},INDEX({_NAME},{{0}},{column})&"",""),"#ERROR")'
        cells = [Term(copy.format(row), value) for row, value in enumerate(values, 2)]
        copies.append(work.column(heading, cells))
    names, sevs, freqs, covers = copies
    held = f'--(TRIM({sevs.text}&{freqs.text}&{covers.text})<>"")'
    flags = work.spill("filled", Term(held, [[int(bool(sev))] for sev in flat(sevs)])).text
    top = flags.partition(":")[0]
    places = [
        Term(
            f'IF(INDEX({flags},{row}),SUM({top}:INDEX({flags},{row})),"")',
            row if sev else "",
        )
        for row, sev in enumerate(flat(sevs), 1)
    ]
    return Rows(names, sevs, freqs, covers, work.column("place", places), _problem(page, work))


def _problem(page: Page, work: Workings) -> Term:
    """Whatever would leave a risk out of the total."""
    below = page.far(Term(f"C{TOP}:D2000", None)).text
    inside = f"COUNTA(INDEX({_NAME},1,2):INDEX({_NAME},ROWS({_NAME})-1,3))"
    ends = f'AND(INDEX({_NAME},1,2)="{HEADINGS[1]}",INDEX({_NAME},ROWS({_NAME}),1)="Total")'
    checks = {
        f"COUNTA({below})={inside}": "a risk is in or below the row Total; move it up",
        f"ROWS({_NAME})<={ROOM + 2}": f"the table has room for {ROOM} rows; use pertq run for more",
        f"IFERROR({ends},FALSE)": "the table has lost its heading or its row Total; undo that",
    }
    problem = Term('""', "")
    for condition, cause in checks.items():
        problem = unless(condition, cause, problem)
    return work.cell("problem", problem)


def show(page: Page, letter: str, column: Term, style: Style) -> Term:
    """A column of Workings beside the rows that it is about."""
    formula = f'IFERROR(INDEX({column.text},ROW()-ROW($B${TOP})),"")'
    cells = [Term(formula, value) for value in flat(column)[: END - FIRST]]
    return page.put_column(f"{letter}{FIRST}", cells, style)
