"""A table of risk cells: each one's figures, the total, and who carries how much of it."""

from pertq_excel.functions.cells import FAILURE
from pertq_excel.workbook import correlations
from pertq_excel.workbook.charts import Place, bars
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
    INPUT,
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
from pertq_excel.workbook.workings import Workings

WIDTHS = (28, 34, 31, 16, 16, 16, 16, 8, 16, 8)
_EXAMPLES = (
    ("Internal fraud", "lognormal(10, 2.2)", "poisson(6)"),
    ("External fraud", "lognormal(8, 1.9)", "negbin(mean=400, variance=2400)"),
    ("Employment practices", "lognormal(9.5, 1.6)", "poisson(15)"),
    ("Clients and products", "gpd(xi=0.7, scale=60000, loc=20000)", "poisson(12)"),
    ("Damage to assets", "pareto(a=1.4, scale=25000)", "poisson(2)"),
    ("System failures", "weibull(shape=0.35, scale=20000)", "poisson(20)"),
    ("Execution and delivery", "lognormal(9, 2)", "poisson(150)"),
)
_DEPENDENCES = ["independent", "gaussian", "t", "gumbel", "clayton", "contagion"]
_FIRST, _LAST = 11, 30
_CHARTED = 7
_SHARE: Style = RESULT | RIGHT | {"num_format": "0.0%"}
_TOTAL: Style = RESULT | BOLD | {"top": 1, "top_color": NAVY}


def write(page: Page, work: Workings, pairs: Page) -> None:
    page.title("Risk cells", "One a row. Type in the empty rows to add more.")
    page.put("B4", "Level")
    level = page.named("PortfolioLevel", level_input(page, "C4"))
    names, sevs, freqs = _inputs(page)
    filled = f'{sevs.text}&{freqs.text}<>""'
    work.section(f"{page.name}: dependence")
    flags = f'--({page.far(sevs).text}&{page.far(freqs).text}<>"")'
    present = work.spill("filled", Term(flags, [[int(bool(sev))] for sev in flat(sevs)]))
    dependence = _dependence(page, work, pairs, page.far(names), present)

    def column(letter: str, function: str, *arguments: Term) -> tuple[Term, Term]:
        """Its cells and their sum. SUM alone would skip a failed cell without a word."""
        term = where(filled, page.call(function, *arguments), sevs)
        cells = page.spill(f"{letter}{_FIRST}", term, [RESULT | WHOLE])
        added = Term(f"SUM({cells.text})", sum(value or 0 for value in flat(cells)))
        whole = f"COUNT({cells.text})=MAX(1,SUMPRODUCT(--({filled})))"
        total = unless(whole, "a risk cell has no figure", added)
        return cells, page.put(f"{letter}{_LAST + 1}", total, _TOTAL | WHOLE)

    portfolio = level, sevs, freqs, dependence
    page.put_row(f"B{_LAST + 1}", ["Total", None, None], [_TOTAL] * 3)
    means, _ = column("E", "PERTMEAN", sevs, freqs)
    own, own_sum = column("F", "PERTQ", level, sevs, freqs)
    own_tails, own_tail_sum = column("G", "PERTES", level, sevs, freqs)
    parts, part_sum = column("H", "PERTALLOC", *portfolio)
    tail_parts, tail = column("J", "PERTALLOCES", *portfolio)
    _shares(page, "I", parts, part_sum)
    _shares(page, "K", tail_parts, tail)

    page.put("B6", "Total", BOLD)
    page.put_column("B7", ["Sum of the cells' own", "Diversification benefit"], {})
    total = page.call("PERTTOTAL", *portfolio)
    # The brackets make it an array formula in Calc, as it must be to read the dependence's.
    var = _summary(page, "C", "VaR", Term(f"({total.text})", total.value), own_sum)
    _summary(page, "D", "TVaR", tail, own_tail_sum)
    _chart(page, work, *map(page.far, (names, own, parts, var)))
    abridge(page, "C6:D8", "H7", f"E{_FIRST}:K{_LAST + 1}")
    show_first(
        page,
        "K",
        level_problem(level),
        _failed_row(names, own),
        *map(failure_in, (dependence, var, parts)),
        _failed_row(names, own_tails),
        _failed_row(names, means),
        failure_in(tail_parts),
    )


def _inputs(page: Page) -> list[Term]:
    headings = ["Risk cell", "Severity", "Frequency", "Mean", "Own VaR", "Own TVaR"]
    headings += ["Contribution to VaR", "Share", "Contribution to TVaR", "Share"]
    page.put_row(f"B{_FIRST - 1}", headings, [*[HEADING] * 3, *[HEADING | RIGHT] * 7])
    page.sheet.set_row(_FIRST - 2, 28)
    spare = [None] * (_LAST - _FIRST + 1 - len(_EXAMPLES))
    return [
        page.put_column(f"{column}{_FIRST}", [*values, *spare], INPUT | {"shrink": True})
        for column, values in zip("BCD", zip(*_EXAMPLES, strict=True), strict=True)
    ]


def _dependence(page: Page, work: Workings, pairs: Page, names: Term, present: Term) -> Term:
    """Its spec, which is empty text for independent cells."""
    family = page.far(page.labelled("F4", "Dependence", "H4", "independent", INPUT | RIGHT))
    page.offer("H4", _DEPENDENCES)
    correlated, is_t = f'OR({family.text}="gaussian",{family.text}="t")', f'{family.text}="t"'
    independent = f'OR({family.text}="independent",{family.text}="")'
    label = (
        f'IF({independent},"Parameter (not in use)",IF({correlated},"Correlation",'
        f'IF({family.text}="contagion","Variance of the common factor","Theta")))'
    )
    first = page.far(page.labelled("F5", Term(label, "Parameter (not in use)"), "H5", 0.3, INPUT))
    freedom = page.far(page.labelled("F6", "Degrees of freedom, for t", "H6", 4, INPUT))
    matrix = correlations.write(pairs, work, names, present, first, correlated)

    def spec(parameter: Term) -> str:
        with_freedom = page.formula("PERTDEP", family, parameter, freedom)
        return f"IF({is_t},{with_freedom},{page.formula('PERTDEP', family, parameter)})"

    by_pairs = f"AND({correlated},OwnCorrelations>0)"
    formula = f'IF({independent},"",IF({by_pairs},{spec(matrix)},{spec(first)}))'
    note = (
        f'IF({independent},"",IF({family.text}="contagion","Own figures leave the contagion out.",'
        f'"Totals are within 0.2%, at 95% confidence."&'
        f'IF({by_pairs}," Some pairs are from the sheet Correlations.","")))'
    )
    page.put("F7", "Spec")
    page.put("F8", Term(note, ""), NOTE)
    page.put_row("I7", [None] * 3, [RESULT] * 3)
    return page.named("DependenceSpec", page.put("H7", Term(formula, ""), RESULT))


def _shares(page: Page, letter: str, parts: Term, total: Term) -> None:
    shares = [
        Term(f'IFERROR({part.text}/{total.text},"")', part.value and part.value / total.value)
        for part in [*cells_of(parts), total]
    ]
    page.put_column(f"{letter}{_FIRST}", shares[:-1], _SHARE)
    page.put(f"{letter}{_LAST + 1}", shares[-1], _SHARE | _TOTAL)


def _summary(page: Page, letter: str, heading: str, total: Term, own: Term) -> Term:
    page.put(f"{letter}5", heading, HEADING | RIGHT)
    benefit = Term(f"{letter}7-{letter}6", own.value - total.value)
    checked = unless(f"COUNT({letter}6:{letter}7)=2", "a total is missing", benefit)
    page.put_column(f"{letter}7", [own, checked], RESULT | WHOLE)
    return page.put(f"{letter}6", total, RESULT | WHOLE | BOLD)


def _failed_row(names: Term, column: Term) -> Term:
    """The first failure in a column, with the row that it is in."""
    place = place_of_failure(column)
    number = f"ROW({cells_of(names)[0].text})-1+{place}"
    row = f'TRIM("{FAILURE} row "&({number})&", "&INDEX({names.text},{place}))'
    cause = f"MID(INDEX({column.text},{place}),{len(FAILURE) + 1},999)"
    return Term(f'IFERROR({row}&":"&{cause},"")', "")


def _chart(page: Page, work: Workings, names: Term, own: Term, parts: Term, total: Term) -> None:
    """The cells with the largest own VaR, and the others as one."""
    work.section(f"{page.name}: chart")
    keys = [Term(f"IF(ISNUMBER({c.text}),{c.text},-1)", c.value or -1) for c in cells_of(own)]
    sizes = work.column("own VaR", keys)
    order = sorted(range(len(keys)), key=lambda place: -keys[place].value)
    top, ranks = cells_of(sizes)[0].text, []
    for place, size in enumerate(cells_of(sizes)):  # of equal cells, the upper one comes first
        equal = f"SUMPRODUCT(--({top}:{size.text.partition('!')[2]}={size.text}))"
        ranks.append(
            Term(f"SUMPRODUCT(--({sizes.text}>{size.text}))+{equal}", order.index(place) + 1)
        )
    ranked = work.column("rank", ranks).text

    def largest(column: Term, form: str) -> list[Term]:
        return [
            Term(form.format(f"INDEX({column.text},MATCH({rank},{ranked},0))"), flat(column)[place])
            for rank, place in enumerate(order[:_CHARTED], 1)
        ]

    others = Term(f'IF(COUNT({own.text})>{_CHARTED},"All others","")', "")
    labels = work.column("name", [*largest(names, '{}&""'), others])
    drawn, columns = f"ISNUMBER({total.text})", {}
    for heading, column in (("Own VaR", own), ("Contribution to VaR", parts)):
        rest = Term(f'{drawn}*SUMIF({ranked},">{_CHARTED}",{column.text})', 0)
        columns[heading] = work.column(heading, [*largest(column, f"{drawn}*N({{}})"), rest])
    bars(page, Place(f"B{_LAST + 3}", 1370, 280), "The largest risk cells", labels, columns)
