"""The dependence between the risk cells, and the pairs that have a correlation of their own."""

from typing import NamedTuple

from pertq_excel.workbook.messages import failed, unless
from pertq_excel.workbook.page import (
    BOLD,
    HEADING,
    INPUT,
    NOTE,
    RESULT,
    RIGHT,
    SPEC,
    WRAP,
    Page,
    Term,
    quoted,
)
from pertq_excel.workbook.workings import Workings

WIDTHS = (34, 34, 14, 50)
_COPULAS, _BY_TAU = ["gaussian", "t", "gumbel", "clayton", "frank"], " by tau"
_DEPENDENCES = ["independent", *_COPULAS, *(name + _BY_TAU for name in _COPULAS), "contagion"]
_TOP, _ROOM = 5, 300
_PAIRS = "CorrelationPairs"


class Joining(NamedTuple):
    spec: Term  # empty text for independent cells
    pairs: Term  # PERTMODEL's argument
    problem: Term
    correlated: str  # whether the pairs are in use


def choose(page: Page, pairs: Page, work: Workings, names: Term) -> Joining:
    """The inputs on the sheet Risk cells, and the sheet of pairs."""
    family = page.far(page.labelled("F4", "Dependence", "H4", "independent", INPUT | RIGHT))
    page.offer("H4", _DEPENDENCES)

    def is_one_of(*choices: str) -> str:
        return "OR(" + ",".join(f'{family.text}="{choice}"' for choice in choices) + ")"

    correlated = is_one_of("gaussian", "t", f"gaussian{_BY_TAU}", f"t{_BY_TAU}")
    by_tau = f'RIGHT({family.text},{len(_BY_TAU)})="{_BY_TAU}"'
    ranked = Term(f'SUBSTITUTE(LOWER({family.text}),"{_BY_TAU}","")', None)
    label = f'IF({by_tau},"Rank correlation, tau","Correlation")'
    label = f'IF({is_one_of("contagion")},"Variance of the common factor",{label})'
    first = page.far(page.labelled("F5", Term(label, "Correlation"), "H5", 0.3, INPUT))
    freedom = page.far(page.labelled("F6", "Degrees of freedom, for t", "H6", 4, INPUT))
    theta = page.far(page.labelled("F7", "Theta: gumbel, clayton, frank", "H7", 1.25, INPUT))
    formula = page.formula("PERTDEP", family, first)
    for condition, spec in {
        is_one_of("gumbel", "clayton", "frank"): page.formula("PERTDEP", family, theta),
        by_tau: page.formula("PERTDEP", ranked, quoted("tau"), first),
        is_one_of(f"t{_BY_TAU}"): page.formula("PERTDEP", ranked, quoted("tau"), first, freedom),
        is_one_of("t"): page.formula("PERTDEP", family, first, freedom),
        f'ISNUMBER(FIND("(",{family.text}))': family.text,
        is_one_of("independent", ""): '""',
    }.items():
        formula = f"IF({condition},{spec},{formula})"
    page.put("F8", "Spec")
    chosen = page.named("DependenceSpec", page.put("H8", Term(formula, ""), SPEC))
    work.section(f"{page.name}: dependence")
    used = work.cell(
        "pairs in use",
        Term(f'--OR(LEFT({chosen.text},9)="gaussian(",LEFT({chosen.text},2)="t(")', 0),
    )
    listed, problem = _write_pairs(pairs, names, used.text)
    own = f"AND({correlated},COUNTA({listed})>0)"
    note = (
        f'IF({is_one_of("contagion")},"Own figures leave the contagion out.",'
        f'IF({own},"Some pairs are from Correlations.",""))'
    )
    page.put("F9", Term(note, ""), NOTE)
    problem = Term(f'IF({used.text},{problem.text},"")', "")
    return Joining(chosen, Term(listed, None), work.cell("problem", problem), used.text)


def _write_pairs(page: Page, names: Term, used: str) -> tuple[str, Term]:
    """Returns the range of the pairs, and what would leave one out."""
    page.title(
        "Correlations",
        "For a gaussian or t copula. A pair that is not here has the correlation on Risk cells.",
    )
    headings = ["Risk cell", "With risk cell", "Correlation"]
    page.put_row(f"B{_TOP}", headings, [HEADING, HEADING, HEADING | RIGHT])
    styles = {"B": INPUT, "C": INPUT, "D": INPUT | RIGHT | {"num_format": "0.00#"}}
    for letter, style in styles.items():
        page.put_column(f"{letter}{_TOP + 1}", [None] * _ROOM, style)
    end = _TOP + _ROOM + 1
    page.put_row(f"B{end}", [None] * 3, [RESULT] * 3)
    page.put(f"E{end}", "For more pairs, insert rows above this one.", NOTE)
    page.offer(f"B{_TOP + 1}:C{end - 1}", f"={names.text}")
    page.sheet.freeze_panes(_TOP, 0)
    page.sheet.print_area("A1:E40")
    unused = "Not in use: the dependence on the sheet Risk cells is neither gaussian nor t."
    said = f'IF({failed(Term("TotalSpec", None))},TotalSpec,"")'
    page.sheet.set_row(2, 28)
    page.merge("B3:E3", Term(f'IF({used},{said},"")', ""), WRAP)
    page.put("B4", Term(f'IF({used},"","{unused}")', unused), BOLD)
    # From the heading down, as the table of risk cells is, so that no move can shrink it.
    page.named(_PAIRS, Term(f"B{_TOP}:D{end}", None))
    columns = page.far(Term(f"B{_TOP}:D9999", None)).text
    whole = f'AND(INDEX({_PAIRS},1,3)="{headings[2]}",COUNTA({columns})=COUNTA({_PAIRS}))'
    cause = "a pair is outside the table on the sheet Correlations, or its heading is lost"
    listed = f"INDEX({_PAIRS},2,1):INDEX({_PAIRS},ROWS({_PAIRS}),3)"
    return listed, unless(f"IFERROR({whole},FALSE)", cause)
