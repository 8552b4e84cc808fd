"""The sheet on which the other sheets keep the points of their charts, and their lists."""

from collections.abc import Sequence

from xlsxwriter.utility import xl_col_to_name

from pertq_excel.workbook.messages import abridge
from pertq_excel.workbook.page import HEADING, RESULT, RIGHT, SECTION, Page, Term

WIDTHS = ()
_TOP = 6
_CELL = RESULT | RIGHT | {"shrink": True}


class Workings:
    """Adds columns from left to right. Each method returns a reference that any sheet can use."""

    def __init__(self, page: Page) -> None:
        self._page, self._next = page, 0
        page.title("Workings", "Nothing to type here. #N/A is a point that its chart leaves out.")
        page.sheet.fit_to_pages(0, 1)
        abridge(page, f"B{_TOP}:ZZ200")

    def section(self, title: str) -> None:
        self._page.sheet.set_column(self._next, self._next, 2)
        self._next += 1
        self._page.put(f"{xl_col_to_name(self._next)}{_TOP - 2}", title, SECTION)

    def cell(self, heading: str, term: Term) -> Term:
        return self._page.far(self._page.put(self._headed(heading), term, _CELL))

    def column(self, heading: str, values: Sequence[Term | float | str | None]) -> Term:
        return self._page.far(self._page.put_column(self._headed(heading), values, _CELL))

    def spill(self, heading: str, term: Term) -> Term:
        """One formula for a whole column."""
        return self._page.far(self._page.spill(self._headed(heading), term, [_CELL]))

    def table(self, term: Term) -> list[Term]:
        """One formula for several columns, whose first row holds their headings."""
        tops = [self._headed(str(heading)) for heading in term.value[0]]
        self._page.spill(tops[0], term, [_CELL] * len(tops))
        ends = (f"{top.rstrip('0123456789')}{_TOP + len(term.value) - 1}" for top in tops)
        return [
            self._page.far(Term(f"{top}:{end}", [[row[at]] for row in term.value]))
            for at, (top, end) in enumerate(zip(tops, ends, strict=True))
        ]

    def named(self, name: str, term: Term) -> Term:
        return self._page.named(name, self._page.put(self._headed(name), term, _CELL))

    def _headed(self, heading: str) -> str:
        letter = xl_col_to_name(self._next)
        self._page.sheet.set_column(self._next, self._next, 20)
        self._page.put(f"{letter}{_TOP - 1}", heading, HEADING | RIGHT)
        self._next += 1
        return f"{letter}{_TOP}"
