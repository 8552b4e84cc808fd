"""A table of risk cells: each one's figures, the total, and who carries how much of it."""

from typing import NamedTuple

from pertq_excel.functions.cells import FAILURE
from pertq_excel.workbook import correlations, risk_table
from pertq_excel.workbook.charts import Place, bars
from pertq_excel.workbook.estimates import (
    BLANK,
    MARGIN,
    amber,
    estimate,
    first_text,
    show_warning,
    warning_on,
)
from pertq_excel.workbook.messages import (
    abridge,
    failure_in,
    level_problem,
    place_of_failure,
    show_first,
    unless,
)
from pertq_excel.workbook.page import (
    BOLD,
    HEADING,
    NAVY,
    NOTE,
    RESULT,
    RIGHT,
    WHOLE,
    Page,
    Style,
    Term,
    cells_of,
    flat,
    level_input,
    where,
)
from pertq_excel.workbook.rankings import Ranking
from pertq_excel.workbook.risk_table import END, FIRST, TOP, Rows
from pertq_excel.workbook.workings import Workings

WIDTHS = (26, 33, 30, 36, 14, 15, 16, 14, 8, 14, 8, 90)
_CHARTED = 7
_SHARE: Style = RESULT | RIGHT | {"num_format": "0.0%"}
_MARGIN: Style = MARGIN | {"bg_color": "#FFFFFF"}
_TOTAL: Style = RESULT | BOLD | {"top": 1, "top_color": NAVY}


class Book(NamedTuple):
    """What the sheet Total reads."""

    level: Term
    net: Term  # the specs of the total
    gross: Term
    var: Term
    names: Term
    shares: Term  # of the VaR
    is_plain: str  # whether its cells are few, independent and without covers
    has_annual_terms: str
    message: Term


def write(page: Page, work: Workings, pairs: Page) -> Book:
    page.title(
        "Risk cells",
        "One a row, with any cover, such as cover(1m, 4m). All figures are net of the covers. "
        "Rows may be moved, inserted and deleted.",
    )
    page.put("B4", "Level")
    level = page.named("PortfolioLevel", level_input(page, "C4"))
    _headings(page)
    rows = risk_table.write(page, work)
    joining = correlations.choose(page, pairs, work, rows.names)
    work.section(f"{page.name}: figures")
    net, gross = (
        work.named(name, _total_spec(page, rows, covers, joining))
        for name, covers in (("TotalSpec", rows.covers), ("GrossTotalSpec", BLANK))
    )
    specs = work.column("spec", _row_specs(page, rows))

    def by_row(heading: str, question: str, at: Term, of: Term, show: str, *part: Term) -> Term:
        term = estimate(page, question, at, of, BLANK, show, *part)
        return work.spill(heading, where(f"ISNUMBER({rows.places.text})", term, rows.places))

    questions = {"mean": BLANK, "quantile": level, "shortfall": level}
    means, own, own_tails = (
        by_row(f"own {q}", q, at, specs, "rounded") for q, at in questions.items()
    )
    _, own_sum, own_tail_sum = (
        _summed(page, letter, column, rows)
        for letter, column in zip("FGH", (means, own, own_tails), strict=True)
    )
    said = [by_row("warning", question, at, specs, "warning") for question, at in questions.items()]
    _row_warnings(page, work, said)

    page.put("B6", "Total", BOLD)
    page.put_column("B7", ["Sum of the cells' own", "Diversification benefit"], {})
    var = _summary(page, "C", "VaR", "quantile", level, net, own_sum)
    tvar = _summary(page, "D", "TVaR", "shortfall", level, net, own_tail_sum)
    copula = f'AND({joining.spec.text}<>"",LEFT({joining.spec.text},9)<>"contagion")'
    label = f'IF({copula},"The total\'s 95% interval","The total is within")'
    page.put("B9", Term(f'IF(COUNT(C9:D9),{label},"")', ""))
    allocations = ("contributions", "shortfall_contributions")
    parts, tail_parts = (
        by_row(q.replace("_", " "), q, level, net, "rounded", rows.places) for q in allocations
    )
    shares = _allocation(page, work, "IJ", parts, var)
    _allocation(page, work, "KL", tail_parts, tvar)
    for letter, question in zip("IK", allocations, strict=True):
        margins = by_row("margin", question, level, net, "margin", rows.places).text
        page.put(f"{letter}9", Term(f'IF(COUNT({margins}),MAX({margins}),"")', ""), _MARGIN)
    warnings = [
        warning_on(work, page, question, level, net, BLANK)
        for question in ("quantile", "shortfall")
    ]
    warnings += [
        first_text(by_row("warning", q, level, net, "warning", rows.places)) for q in allocations
    ]
    show_warning(page, work, "E4:E9", *warnings, _unshown(page, rows))
    _chart(page, work, rows.names, own, parts, page.far(var))
    abridge(page, "C6:D9", "H8", f"F{FIRST}:M{END}")
    message = show_first(
        page,
        "L",
        rows.problem,
        level_problem(level),
        _failed_row(rows.names, own),
        *map(failure_in, (joining.spec, net, var, parts)),
        _failed_row(rows.names, own_tails),
        _failed_row(rows.names, means),
        *map(failure_in, (tvar, tail_parts)),
    )
    few = f'COUNT({rows.places.text})<=10,{joining.spec.text}="",{net.text}={gross.text}'
    found = "+".join(f'ISNUMBER(FIND("{word}",{specs.text}))' for word in ("annual_", "reinstate"))
    annual = f"SUMPRODUCT({found})>0"
    return Book(
        level,
        net,
        gross,
        page.far(var),
        rows.names,
        shares,
        f"AND({few})",
        annual,
        page.far(message),
    )


def _headings(page: Page) -> None:
    figures = ["Mean", "Own VaR", "Own TVaR"]
    figures += ["Contribution to VaR", "Share", "Contribution to TVaR", "Share"]
    styles = [*[HEADING] * 4, *[HEADING | RIGHT] * 7, HEADING | {"indent": 1}]
    page.put_row(f"B{TOP}", [*risk_table.HEADINGS, *figures, "Warning"], styles)
    page.put_row(f"B{END}", ["Total", None, None, None], [_TOTAL] * 4)
    page.sheet.set_row(TOP - 1, 28)
    page.sheet.freeze_panes(TOP, 0)


def _row_specs(page: Page, rows: Rows) -> list[Term]:
    columns = map(cells_of, (rows.places, rows.sevs, rows.freqs, rows.covers))
    return [
        Term(
            f'IF(ISNUMBER({place.text}),{page.formula("PERTMODEL", *specs)},"")',
            place.value and page.call("PERTMODEL", *specs).value,
        )
        for place, *specs in zip(*columns, strict=True)
    ]


def _total_spec(page: Page, rows: Rows, covers: Term, joining: correlations.Joining) -> Term:
    arguments = rows.sevs, rows.freqs, covers, joining.spec, rows.names
    spec = page.call("PERTMODEL", *arguments)
    with_pairs = page.formula("PERTMODEL", *arguments, joining.pairs)
    formula = f"IF({joining.correlated},{with_pairs},{spec.text})"
    for problem in (joining.problem, rows.problem):
        formula = f'IF({problem.text}<>"",{problem.text},{formula})'
    # A colleague's computer lacks what a reference stands for. Any new question makes it again.
    questions = "PortfolioLevel,TotalPeriods,ShowTVaR,TornadoBy"
    return Term(f"IF(COUNTA({questions})>=0,{formula})", spec.value)


def _summed(page: Page, letter: str, column: Term, rows: Rows) -> Term:
    """Shows the column, and returns its sum. SUM alone would skip a failed cell without a word."""
    risk_table.show(page, letter, column, RESULT | WHOLE)
    added = Term(f"SUM({column.text})", sum(value or 0 for value in flat(column)))
    whole = f'AND({rows.problem.text}="",COUNT({column.text})=MAX(1,COUNT({rows.places.text})))'
    return page.put(
        f"{letter}{END}", unless(whole, "a risk cell has no figure", added), _TOTAL | WHOLE
    )


def _row_warnings(page: Page, work: Workings, columns: list[Term]) -> None:
    formula = '""'
    for column in columns:
        formula = f'IF((LEN({column.text})>0)*(LEFT({column.text},1)<>"#"),{column.text},{formula})'
    first = work.spill("first warning", Term(formula, columns[0].value))
    amber(page, risk_table.show(page, "M", first, NOTE | {"indent": 1}).text)


def _unshown(page: Page, rows: Rows) -> Term:
    """An inserted row counts at once, but has no formulas to show its figures."""
    shown = page.far(Term(f"G{TOP}:G{END}", None)).text
    cure = "a row counts in the total but shows no figures; copy F to M from another row"
    return Term(f'IF(SUMPRODUCT(--(LEN({shown})>0))-2<COUNT({rows.places.text}),"{cure}","")', "")


def _summary(
    page: Page, letter: str, heading: str, question: str, level: Term, spec: Term, own: Term
) -> Term:
    """The total, with only its known digits. The benefit has no more of them."""
    page.put(f"{letter}5", heading, HEADING | RIGHT)
    value, margin = (
        estimate(page, question, level, spec, BLANK, show) for show in ("rounded", "margin")
    )
    # The brackets make it an array formula in Calc, as it must be to read the spec's.
    total = Term(f"({value.text})", value.value)
    margin = Term(f'IF(ISNUMBER({letter}6),{margin.text},"")', margin.value)
    gain, known = f"{letter}7-{letter}6", page.put(f"{letter}9", margin, _MARGIN).text
    rounded = f"IF(ISNUMBER({known}),ROUND({gain},-INT(LOG10({known}))),{gain})"
    benefit = Term(rounded, own.value - total.value)
    checked = unless(f"COUNT({letter}6:{letter}7)=2", "a total is missing", benefit)
    page.put_column(f"{letter}7", [own, checked], RESULT | WHOLE)
    return page.put(f"{letter}6", total, RESULT | WHOLE | BOLD)


def _allocation(page: Page, work: Workings, letters: str, parts: Term, total: Term) -> Term:
    """Shows the parts and their shares, and returns those. Rounded parts may not add up."""
    values = [[part and part / total.value] for part in flat(parts)]
    divided = f'IFERROR({parts.text}/{page.far(total).text},"")'
    shares = work.spill("share", Term(f'IF(ISNUMBER({parts.text}),{divided},"")', values))
    risk_table.show(page, letters[0], parts, RESULT | WHOLE)
    risk_table.show(page, letters[1], shares, _SHARE)
    whole = Term(f'IF(COUNT({shares.text}),1,"")', 1)
    page.put_row(f"{letters[0]}{END}", [total, whole], [_TOTAL | WHOLE, _SHARE | _TOTAL])
    return shares


def _failed_row(names: Term, column: Term) -> Term:
    """The first failure in a column, with the row that it is in."""
    place = place_of_failure(column)
    row = f'TRIM("{FAILURE} row "&(ROW($B${TOP})+{place})&", "&INDEX({names.text},{place}))'
    cause = f'SUBSTITUTE(MID(INDEX({column.text},{place}),{len(FAILURE) + 1},999)," sev: "," ",1)'
    return Term(f'IFERROR({row}&":"&{cause},"")', "")


def _chart(page: Page, work: Workings, names: Term, own: Term, parts: Term, total: Term) -> None:
    """The cells with the largest own VaR, and the others as one."""
    work.section(f"{page.name}: chart")
    ranking = Ranking(work, own)
    others = Term(f'IF(COUNT({own.text})>{_CHARTED},"All others","")', "")
    labels = work.column("name", [*ranking.first(_CHARTED, names, '{}&""'), others])
    drawn, columns = f"ISNUMBER({total.text})", {}
    for heading, column in (("Own VaR", own), ("Contribution to VaR", parts)):
        rest = Term(f'{drawn}*SUMIF({ranking.ranks},">{_CHARTED}",{column.text})', 0)
        largest = ranking.first(_CHARTED, column, f"{drawn}*N({{}})")
        columns[heading] = work.column(heading, [*largest, rest])
    bars(page, Place(f"B{END + 2}", 1370, 280), "The largest risk cells", labels, columns)
