"""What every sheet with a model shows of it: its figures, and charts with the level marked."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pertq_excel.workbook.charts import (
    MARK,
    PERCENT,
    Line,
    Place,
    amount_axis,
    chance_axis,
    scatter,
)
from pertq_excel.workbook.estimates import BLANK, estimate, show_warning, warning_on
from pertq_excel.workbook.page import (
    BOLD,
    COUNT,
    HEADING,
    INPUT,
    LEVEL,
    RESULT,
    RIGHT,
    Page,
    Style,
    Term,
    cells_of,
    flat,
)
from pertq_excel.workbook.workings import Workings

_BINS, _POINTS = 60, 30


class Risk(NamedTuple):
    """Named cells, so that any sheet can read them."""

    level: Term
    sev: Term
    freq: Term


def figures(page: Page, risk: Risk, labels: str, values: str, top: int, style: Style) -> Term:
    """VaR, TVaR, mean and standard deviation, down the columns `labels` and `values`."""
    page.put(f"{labels}{top}", "VaR (value at risk)", BOLD)
    names = ["TVaR (expected shortfall)", "Mean", "Standard deviation"]
    page.put_column(f"{labels}{top + 1}", names, {})
    terms = [estimate(page, *question, risk.sev, risk.freq) for question in _questions(risk)]
    column = page.put_column(f"{values}{top}", terms, RESULT | style)
    page.put(f"{values}{top}", terms[0], RESULT | style | BOLD)
    return column


def warn_of(page: Page, work: Workings, area: str, risk: Risk, *more: tuple[str, Term]) -> None:
    """Show the first warning on the `figures`, or on `more` questions with their arguments."""
    work.section(f"{page.name}: warnings")
    questions = [*_questions(risk), *more]
    said = [warning_on(work, page, *question, risk.sev, risk.freq) for question in questions]
    show_warning(page, work, area, *said)


def _questions(risk: Risk) -> list[tuple[str, Term]]:
    moments = [("mean", BLANK), ("standard_deviation", BLANK)]
    return [("quantile", risk.level), ("shortfall", risk.level), *moments]


def return_periods(page: Page, letter: str, row: int, periods: Sequence[int]) -> tuple[Term, Term]:
    """Two columns under their headings: the years, which are inputs, and their chances."""
    page.section(f"{letter}{row - 1}", "How often a total is exceeded")
    page.put_row(f"{letter}{row}", ["Once in (years)", "Chance a year"], [HEADING | RIGHT] * 2)
    years = page.put_column(f"{letter}{row + 1}", periods, INPUT | COUNT)
    rule = {"validate": "decimal", "criteria": ">", "value": 1}
    page.sheet.data_validation(years.text, rule | {"error_message": "Type a number above 1."})
    inverses = [Term(f'IFERROR(1/{cell.text},"")', 1 / cell.value) for cell in cells_of(years)]
    return years, page.put_column(f"{chr(ord(letter) + 1)}{row + 1}", inverses, RESULT | LEVEL)


def exceedance_chart(page: Page, work: Workings, place: Place, risk: Risk, var: Term) -> Term:
    """Returns the losses along the curve, which runs on to a fifth of the level's chance."""
    work.section(f"{page.name}: exceedance")
    beyond = Term(f"(1-N({risk.level.text}))", 1 - risk.level.value)
    grid = [
        Term(
            f'IF({beyond.text}>0,0.99*({beyond.text}/5)^({step}/{_POINTS}),"")',
            0.99 * (beyond.value / 5) ** (step / _POINTS),
        )
        for step in range(_POINTS + 1)
    ]
    chances = work.column("chance", grid)
    losses = work.spill(
        "total loss", estimate(page, "quantile", levels_of(chances), risk.sev, risk.freq)
    )
    corner_x = work.column("mark: loss", [cells_of(losses)[0], var, var])
    corner_y = work.column("mark: chance", [beyond, beyond, cells_of(chances)[-1]])
    known = f"ISNUMBER({var.text})"
    curve = Line("Chance of a larger total", losses, chances, when=f"{known}*({_whole(losses)})")
    mark = Line(_mark_name(work, risk), corner_x, corner_y, MARK, known)
    axes = amount_axis("Total loss"), chance_axis("Chance a year")
    scatter(page, work, place, "Exceedance curve", *axes, curve, mark)
    return losses


def distribution_chart(
    page: Page, work: Workings, place: Place, risk: Risk, var: Term, any_loss: Term
) -> Term:
    """A histogram without the years that have no loss, which would dwarf the rest of a rare risk.

    Returns the chances of exceeding its edges.
    """
    work.section(f"{page.name}: distribution")
    edges = _edges(page, work, risk, var, any_loss)
    above = work.spill("chance above", estimate(page, "sf", edges, risk.sev, risk.freq))
    heights = [
        Term(f'IFERROR(MAX({left.text}-{right.text},0),"")', max(left.value - right.value, 0))
        for left, right in pairwise(cells_of(above))
    ]
    xs = work.column("outline: loss", [edge for edge in cells_of(edges) for _ in range(2)])
    ys = work.column("outline: chance", [0, *(height for height in heights for _ in range(2)), 0])
    peak = Term(f"MAX({ys.text})", max(flat(ys)))
    upright = work.column("mark: loss", [var, var]), work.column("mark: chance", [0, peak])
    outline = Line(f"Years with a loss, in {_BINS} bands", xs, ys, when=_whole(above))
    mark = Line(_mark_name(work, risk), *upright, MARK, _whole(above))
    axes = amount_axis("Total loss"), {"name": "Chance a year", "num_format": PERCENT, "min": 0}
    scatter(page, work, place, "Distribution of the total loss", *axes, outline, mark)
    return above


def levels_of(chances: Term) -> Term:
    return Term(f'IFERROR(1-{chances.text},"")', [[1 - chance] for chance in flat(chances)])


def _edges(page: Page, work: Workings, risk: Risk, var: Term, any_loss: Term) -> Term:
    """Equal bands from below the best years to beyond both the VaR and most years with a loss."""
    most = Term(f'IFERROR(1-MAX({any_loss.text}/20,1E-9),"")', 1 - any_loss.value / 20)
    levels = work.column("level", [0.0001, most])
    low, high = cells_of(
        work.spill("total loss", estimate(page, "quantile", levels, risk.sev, risk.freq))
    )
    top = max(high.value, var.value)
    highest = f"MAX({high.text}+0,{var.text}+0)"
    ends = [
        Term(f'IFERROR(0.95*{low.text},"")', 0.95 * low.value),
        Term(f'IFERROR(1.05*{highest},"")', 1.05 * top),
    ]
    first, last = cells_of(work.column("first and last edge", ends))
    edges = [
        Term(
            f'IFERROR({first.text}+({last.text}-{first.text})*{step}/{_BINS},"")',
            first.value + (last.value - first.value) * step / _BINS,
        )
        for step in range(_BINS + 1)
    ]
    return work.column("edge", edges)


def _whole(column: Term) -> str:
    """A line would bridge a missing point without a word."""
    return f"COUNT({column.text})={len(column.value)}"


def _mark_name(work: Workings, risk: Risk) -> Term:
    level = risk.level.text
    name = f'IF(N({level})>0,"VaR at "&ROUND(100*{level},9)&"%","VaR")'
    return work.cell("mark: name", Term(name, f"VaR at {100 * risk.level.value:g}%"))
