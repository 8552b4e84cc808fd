"""The total of the risk cells: its return periods, its curves gross and net, and its tornado."""

from pertq_excel.workbook.charts import (
    OTHER_CURVE,
    Line,
    Place,
    amount_axis,
    chance_axis,
    scatter,
    tornado,
)
from pertq_excel.workbook.estimates import (
    BLANK,
    MARGIN,
    estimate,
    first_text,
    show_warning,
)
from pertq_excel.workbook.messages import abridge, failure_in, show_first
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
    where,
)
from pertq_excel.workbook.rankings import Ranking
from pertq_excel.workbook.risk import levels_of, return_periods
from pertq_excel.workbook.risk_cells import Book
from pertq_excel.workbook.workings import Workings

WIDTHS = (15, 14, 16, 13, 16, 13, 16, 13, 3, 42, 13, 34)
_RETURN_PERIODS = (2, 5, 10, 20, 50, 100, 200, 500, 1000)
_TABLE_ROW, _BARS = 5, 9
_BY = ["automatic", "parameter", "risk cell"]


def write(page: Page, work: Workings, book: Book) -> None:
    page.title(
        "Total", "Of the sheet Risk cells. A simulated figure has its 95% interval beside it."
    )
    work.section(f"{page.name}: return periods")
    years, chances = return_periods(page, "B", _TABLE_ROW, _RETURN_PERIODS)
    page.named("TotalPeriods", years)
    levels, columns, warnings = levels_of(chances), [], []
    with_tails = _tails_wanted(page, work, book)
    for letters, heading, question, spec in (
        ("DE", "VaR, net", "quantile", book.net),
        ("FG", "TVaR, net", "shortfall", book.net),
        ("HI", "VaR, gross", "quantile", book.gross),
    ):
        wanted = with_tails if question == "shortfall" else "TRUE"
        page.put_row(f"{letters[0]}{_TABLE_ROW}", [heading, None], [HEADING | RIGHT] * 2)
        for letter, show, style in zip(
            letters, ("rounded", "margin"), (RESULT | WHOLE, MARGIN), strict=True
        ):
            term = where(
                f'{years.text}<>""', estimate(page, question, levels, spec, BLANK, show), years
            )
            term = Term(f'IF({wanted},{term.text},"")', term.value)
            columns.append(page.spill(f"{letter}{_TABLE_ROW + 1}", term, [style]))
        said = estimate(page, question, levels_of(page.far(chances)), spec, BLANK, "warning")
        said = Term(f'IF({wanted},{said.text},"")', said.value)
        warnings.append(first_text(work.spill("warning", said)))
    net, tails, gross = columns[::2]
    page.put("B16", "Spec")
    page.put_row("C16", [book.net, *[None] * 6], [RESULT] * 7)
    example = f"=PERTES(99%{page.host.separator} TotalSpec)"
    page.put("C17", f"Any function takes it: {example}. GrossTotalSpec has no covers.", NOTE)
    scatter(
        page,
        work,
        Place("B22", 850, 340),
        "Exceedance curves",
        amount_axis("Total loss"),
        chance_axis("Chance a year"),
        Line("Gross", page.far(gross), page.far(chances)),
        Line("Net", page.far(net), page.far(chances), OTHER_CURVE),
    )
    problem = _tornado(page, work, book)
    show_warning(page, work, "B19:I20", *warnings)
    abridge(page, "C16", *(column.text for column in columns))
    stopped = Term(f'IF(ISNUMBER({book.var.text}),"",{book.message.text})', "")
    show_first(page, "M", stopped, *map(failure_in, (net, gross, problem, tails)))


def _tails_wanted(page: Page, work: Workings, book: Book) -> str:
    """Under annual terms each TVaR takes longer than all the quantiles together."""
    choice = page.named(
        "ShowTVaR", page.labelled("B18", "Show TVaR", "C18", "automatic", INPUT | RIGHT)
    ).text
    page.offer("C18", ["automatic", "always"])
    note = "Automatic leaves it out under annual terms or reinstatements, where it takes seconds."
    page.put("D18", note, NOTE | {"indent": 1})
    wanted = f'--OR({choice}="always",NOT({book.has_annual_terms}))'
    return work.cell("with TVaR", Term(wanted, 1)).text


def _tornado(page: Page, work: Workings, book: Book) -> Term:
    """Returns the cell in which its failure would stand.

    By parameter it takes several quantiles for each. By risk cell it takes none, since a cell's
    share of the VaR is the elasticity in the size of what it keeps.
    """
    work.section(f"{page.name}: tornado")
    page.section(f"K{_TABLE_ROW - 1}", "What moves the VaR")
    choice = page.named(
        "TornadoBy", page.labelled("K16", "Tornado by", "L16", _BY[0], INPUT | RIGHT)
    ).text
    page.offer("L16", _BY)
    page.put(
        "K17", "Automatic is by parameter for up to 10 independent cells without covers.", NOTE
    )
    page.put("K18", "Otherwise that can take a minute or more after each change.", NOTE)
    automatic = f'AND({choice}="{_BY[0]}",{book.is_plain})'
    wanted = f'AND(ISNUMBER({book.var.text}),OR({choice}="{_BY[1]}",{automatic}))'
    by_parameter = work.cell("by parameter", Term(f"--{wanted}", 1)).text
    found = page.call("PERTSENS", book.level, book.net, BLANK, Term(str(_BARS), _BARS))
    table = work.table(Term(f'IF({by_parameter},{found.text},"")', found.value))
    names, *_, elasticities, notes = (cells_of(column)[1:] for column in table)
    ranking = Ranking(work, book.shares)
    cells = zip(ranking.first(_BARS, book.names), ranking.first(_BARS, book.shares), strict=True)
    page.put_row(
        f"K{_TABLE_ROW}",
        ["If this grows by 1%", "VaR grows by", "Note"],
        [HEADING, HEADING | RIGHT, HEADING | {"indent": 1}],
    )
    rows = enumerate(zip(names, elasticities, notes, cells, strict=True), _TABLE_ROW + 1)
    for row, (name, elasticity, note, (cell, share)) in rows:
        known = f"ISNUMBER({elasticity.text})"
        own = f'IF(ISNUMBER({share.text}),"net losses of "&{cell.text},"")'
        by_cell = f'IF(ISNUMBER({share.text}),{share.text}/100,"")'
        change = f'IF({by_parameter},IF({known},{elasticity.text}/100,""),{by_cell})'
        terms = [
            Term(f'IF({by_parameter},IF({known},{name.text},""),{own})', name.value),
            Term(change, elasticity.value / 100),
            Term(f'IF({known},{note.text}&"","")', note.value),
        ]
        styles = [SPEC, RESULT | RIGHT | {"num_format": "0.00%"}, RESULT | NOTE | {"indent": 1}]
        page.put_row(f"K{row}", terms, styles)
    last = _TABLE_ROW + _BARS
    labels = page.far(Term(f"K{_TABLE_ROW + 1}:K{last}", None))
    changes = cells_of(
        page.far(Term(f"L{_TABLE_ROW + 1}:L{last}", [[e.value / 100] for e in elasticities]))
    )
    sides = {
        heading: work.column(
            heading, [Term(f"{sign}*N({c.text})", sign * c.value) for c in changes]
        )
        for heading, sign in (("1% less", -1), ("1% more", 1))
    }
    tornado(page, Place("K22", 640, 340), "Change in the VaR", labels, sides)
    return cells_of(table[0])[0]
