"""Writing a sheet in the workbook's style, with the right value stored beside every formula.

Viewers, Excel's protected view and Calc all show stored values until something is recalculated.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

from xlsxwriter.utility import xl_cell_to_rowcol, xl_range, xl_rowcol_to_cell

from pertq_excel.functions import definitions
from pertq_excel.functions.cells import FAILURE
from pertq_excel.workbook.hosts import Host

Style = dict[str, Any]

NAVY, GREY, LINE = "#1F3864", "#595959", "#D9D9D9"
FONT: Style = {"font_name": "Arial", "font_size": 10}

TITLE: Style = {"font_size": 16, "bold": True, "font_color": NAVY}
NOTE: Style = {"font_color": GREY, "font_size": 9}
SECTION: Style = {"bold": True, "font_size": 11, "font_color": NAVY}
HEADING: Style = {"bold": True, "font_color": "#FFFFFF", "bg_color": NAVY, "text_wrap": True}
INPUT: Style = {"font_color": "#0000FF", "bg_color": "#FFF9E5", "border": 1, "border_color": LINE}
RESULT: Style = {"bg_color": "#EEF3FA", "border": 1, "border_color": "#FFFFFF"}
BOLD: Style = {"bold": True}
RIGHT: Style = {"align": "right"}
AMOUNT: Style = {"num_format": "#,##0.00"}
LEVEL: Style = {"num_format": "0.0###%"}


class Term(NamedTuple):
    """A piece of a formula, and its value."""

    text: str
    value: Any


class Page:
    def __init__(self, book: Any, name: str, host: Host, widths: Sequence[float]) -> None:
        self.book, self.host, self.name = book, host, name
        self.sheet = book.add_worksheet(name)
        self.sheet.hide_gridlines(2)
        self.sheet.set_landscape()
        self.sheet.set_paper(9)  # A4
        self.sheet.fit_to_pages(1, 1)
        self.sheet.set_margins(0.4, 0.4, 0.4, 0.4)
        for column, width in enumerate([2, *widths]):
            self.sheet.set_column(column, column, width)
        failed = book.add_format({"font_color": "#9C0006", "bg_color": "#FFC7CE"})
        rule = {"type": "text", "criteria": "begins with", "value": FAILURE, "format": failed}
        self.sheet.conditional_format("A1:Z200", rule)

    def _format(self, style: Style | None) -> Any:
        return self.book.add_format(FONT | {"valign": "vcenter"} | (style or {}))

    def title(self, text: str, subtitle: str) -> None:
        self.sheet.set_row(0, 30)
        self.put("B1", text, TITLE)
        self.put("B2", subtitle, {"font_color": GREY})

    def section(self, cell: str, text: str) -> None:
        self.sheet.set_row(xl_cell_to_rowcol(cell)[0], 20)
        self.put(cell, text, SECTION)

    def put(self, cell: str, value: Any, style: Style | None = None) -> Term:
        """Write a constant, or a `Term` as a formula, and return a reference to it."""
        row, column = xl_cell_to_rowcol(cell)
        self._write(row, column, value, style)
        return Term(cell, value.value if isinstance(value, Term) else value)

    def put_row(self, cell: str, values: Sequence[Any], styles: Sequence[Style]) -> None:
        row, first = xl_cell_to_rowcol(cell)
        for column, (value, style) in enumerate(zip(values, styles, strict=True), first):
            self._write(row, column, value, style)

    def put_column(self, cell: str, values: Sequence[Any], style: Style) -> Term:
        first, column = xl_cell_to_rowcol(cell)
        for row, value in enumerate(values, first):
            self._write(row, column, value, style)
        held = [[value.value if isinstance(value, Term) else value] for value in values]
        return Term(xl_range(first, column, first + len(values) - 1, column), held)

    def spill(self, cell: str, term: Term, styles: Sequence[Style], headed: bool = False) -> Term:
        """One formula that fills a range, with a style for each column."""
        top, left = xl_cell_to_rowcol(cell)
        area = (top, left, top + len(term.value) - 1, left + len(styles) - 1)
        for row, values in enumerate(term.value, top):
            for column, (value, style) in enumerate(zip(values, styles, strict=True), left):
                if headed and row == top:
                    style = HEADING | {"align": style.get("align", "left")}
                if (row, column) == (top, left):
                    formula, form = f"={term.text}", self._format(style)
                    self.sheet.write_dynamic_array_formula(*area, formula, form, value)
                else:
                    self._write(row, column, value, style)
        return Term(xl_range(*area), term.value)

    def merge(self, area: str, value: Any, style: Style) -> Term:
        self.sheet.merge_range(area, "", self._format(style))
        return self.put(area.partition(":")[0], value, style)

    def named(self, name: str, reference: Term) -> Term:
        row, column = xl_cell_to_rowcol(reference.text)
        address = xl_rowcol_to_cell(row, column, row_abs=True, col_abs=True)
        self.book.define_name(name, f"='{self.name}'!{address}")
        return Term(name, reference.value)

    def call(self, function: str, *arguments: Term) -> Term:
        texts = ",".join(argument.text for argument in arguments)
        value = definitions()[function].call(*(argument.value for argument in arguments))
        return Term(f"{self.host.prefix}{function}({texts})", value)

    def _write(self, row: int, column: int, value: Any, style: Style | None) -> None:
        form = self._format(style)
        if isinstance(value, Term):
            self.sheet.write_formula(row, column, f"={value.text}", form, value.value)
        elif value is None or value == "":
            self.sheet.write_blank(row, column, None, form)
        elif isinstance(value, str):
            self.sheet.write_string(row, column, value, form)
        else:
            self.sheet.write(row, column, value, form)


def level_input(page: Page, cell: str) -> Term:
    rule = {"validate": "decimal", "criteria": "between", "minimum": 0, "maximum": 1}
    page.sheet.data_validation(cell, rule | {"error_message": "Type a level such as 99.9%."})
    return page.put(cell, 0.999, INPUT | LEVEL)
