"""Writing a sheet in the workbook's style, with the right value stored beside every formula.

Viewers, Excel's protected view and Calc all show stored values until something is recalculated.
"""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from xlsxwriter.utility import xl_cell_to_rowcol, xl_range

from pertq_excel.functions import definitions
from pertq_excel.functions.cells import FAILURE
from pertq_excel.workbook.hosts import CALC, Host
from pertq_excel.workbook.spilling import is_merged

Style = dict[str, Any]

NAVY, GREY, LINE, RED, PINK = "#1F3864", "#595959", "#D9D9D9", "#9C0006", "#FFC7CE"
FONT: Style = {"font_name": "Arial", "font_size": 10}

TITLE: Style = {"font_size": 16, "bold": True, "font_color": NAVY}
NOTE: Style = {"font_color": GREY, "font_size": 9}
SECTION: Style = {"bold": True, "font_size": 11, "font_color": NAVY}
HEADING: Style = {"bold": True, "font_color": "#FFFFFF", "bg_color": NAVY, "text_wrap": True}
INPUT: Style = {"font_color": "#0000FF", "bg_color": "#FFF9E5", "border": 1, "border_color": LINE}
RESULT: Style = {"bg_color": "#EEF3FA", "border": 1, "border_color": "#FFFFFF"}
BOLD: Style = {"bold": True}
RIGHT: Style = {"align": "right"}
WRAP: Style = {"text_wrap": True}
# A very heavy tail gives amounts that no column is wide enough for, so they shrink.
AMOUNT: Style = RIGHT | {"num_format": "#,##0.00", "shrink": True}
WHOLE: Style = AMOUNT | {"num_format": "[>=1000]#,##0;[<0]-#,##0.00;#,##0.00"}
COUNT: Style = RIGHT | {"num_format": "#,##0"}
CHANCE: Style = RIGHT | {"num_format": "0.000%"}
LEVEL: Style = RIGHT | {"num_format": "0.0###%"}
SPEC: Style = RESULT | {"shrink": True}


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
                    style = HEADING | {k: style[k] for k in ("align", "indent") if k in style}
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
        self.book.define_name(name, f"={self.far(reference).text}")
        return Term(name, reference.value)

    def far(self, reference: Term) -> Term:
        """A reference to cells of this sheet, as another sheet or a chart writes it."""
        fixed = re.sub(r"([A-Z]+)(\d+)", r"$\1$\2", reference.text)
        return Term(f"'{self.name}'!{fixed}", reference.value)

    def labelled(self, label_cell: str, label: Any, cell: str, value: Any, style: Style) -> Term:
        self.put(label_cell, label, BOLD if "bold" in style else None)
        return self.put(cell, value, style)

    def offer(self, cell: str, choices: str | list[str]) -> None:
        """A drop-down list. Anything else may be typed, since a plugin may know it."""
        self.sheet.data_validation(
            cell, {"validate": "list", "source": choices, "show_error": False}
        )

    def when_failed(self, area: str, style: Style) -> None:
        rule: Style = {"type": "text", "criteria": "begins with", "value": FAILURE}
        rule |= {"format": self.book.add_format(style), "stop_if_true": True}
        self.sheet.conditional_format(area, rule)

    def call(self, function: str, *arguments: Term) -> Term:
        value = definitions()[function].call(*(argument.value for argument in arguments))
        return Term(self.formula(function, *arguments), value)

    def formula(self, function: str, *arguments: Term) -> str:
        """A call without its value, for a branch that the examples do not take."""
        return f"{self.host.prefix}{function}({','.join(argument.text for argument in arguments)})"

    def _might_go_stale(self, row: int, column: int, term: Term) -> bool:
        """Whether Calc needs this written as an array formula.

        It first computes an array formula when that is shown. Until then a plain formula that reads
        it would keep its stored value. So the only plain ones are those in merged cells, and those
        that are just one call of pertq. Each must read only inputs and other plain formulas, or
        store empty text, which Calc takes for no value.
        """
        is_one_call = term.text.startswith(CALC.prefix)
        return self.host is CALC and not (is_one_call or is_merged(self.sheet, row, column))

    def _write(self, row: int, column: int, value: Any, style: Style | None) -> None:
        form = self._format(style)
        if isinstance(value, Term) and self._might_go_stale(row, column, value):
            self.sheet.write_array_formula(
                row, column, row, column, f"={value.text}", form, value.value
            )
        elif isinstance(value, Term):
            self.sheet.write_formula(row, column, f"={value.text}", form, value.value)
        elif value is None or value == "":
            self.sheet.write_blank(row, column, None, form)
        elif isinstance(value, str):
            self.sheet.write_string(row, column, value, form)
        else:
            self.sheet.write(row, column, value, form)


def level_input(page: Page, cell: str, level: float = 0.999) -> Term:
    rule = {"validate": "decimal", "criteria": "between", "minimum": 0, "maximum": 1}
    page.sheet.data_validation(cell, rule | {"error_message": "Type a level such as 99.9%."})
    return page.put(cell, level, INPUT | LEVEL)


def quoted(text: str) -> Term:
    return Term(f'"{text}"', text)


def flat(column: Term) -> list[Any]:
    """The values of a column."""
    return [value for [value] in column.value]


def cells_of(column: Term) -> list[Term]:
    """A reference to each cell of a column."""
    match = re.fullmatch(r"(.*?)(\d+):[$A-Z]+\d+", column.text)
    assert match
    return [Term(f"{match[1]}{row}", v) for row, v in enumerate(flat(column), int(match[2]))]


def where(condition: str, term: Term, filled: Term) -> Term:
    """A column that is empty where `condition` fails; in the examples, where `filled` is."""
    values = [[value if held else ""] for value, held in zip(flat(term), flat(filled), strict=True)]
    return Term(f'IF({condition},{term.text},"")', values)
