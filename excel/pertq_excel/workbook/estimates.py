"""Figures that show their number whatever their warning, and the warning beside them."""

from pertq_excel.workbook.page import RESULT, RIGHT, WRAP, Page, Style, Term, quoted
from pertq_excel.workbook.workings import Workings

BLANK = quoted("")
AMBER: Style = {"font_color": "#7F3F00", "bg_color": "#FFE0B2"}
MARGIN: Style = RESULT | RIGHT | {"num_format": '[>=10]"± "#,##0;"± "General', "shrink": True}


def estimate(
    page: Page, question: str, at: Term, sev: Term, freq: Term, show: str = "value", *part: Term
) -> Term:
    return page.call("PERTESTIMATE", quoted(question), at, sev, freq, quoted(show), *part)


def warning_on(work: Workings, page: Page, question: str, at: Term, sev: Term, freq: Term) -> Term:
    """A cell of Workings with the first warning on these figures, or empty text."""
    said = estimate(page, question, at, sev, freq, "warning")
    if not isinstance(said.value, list):
        return work.cell("warning", said)
    return first_text(work.spill("warning", said))


def first_text(column: Term) -> Term:
    """The first that is neither empty nor a failure."""
    found = f'(LEN({column.text})>0)*(LEFT({column.text},1)<>"#")'
    return Term(f'IFERROR(INDEX({column.text},MATCH(1,INDEX({found},0),0)),"")', "")


def show_warning(page: Page, work: Workings, area: str, *warnings: Term) -> None:
    """The first of them, in a box that is amber while it holds one."""
    first = work.cell("first warning", first_text(work.column("warnings", warnings)))
    text = Term(f'IF({first.text}="","","Warning: "&{first.text})', "")
    amber(page, page.merge(area, text, WRAP | {"font_size": 9, "valign": "top"}).text)


def amber(page: Page, area: str) -> None:
    """Where it holds text."""
    rule = {"type": "formula", "criteria": f"=LEN({area.partition(':')[0]})>0"}
    page.sheet.conditional_format(area, rule | {"format": page.book.add_format(AMBER)})
