"""Writing each sheet: its title, its table and its chart."""

from contextlib import closing
from textwrap import wrap
from typing import Any

from pertq.reading.grid import Entry
from pertq.support.doubts import warnings_to
from pertq.support.progress import Progress
from pertq.tables.styles import AMOUNT, CHARTED, ERROR, GREY, NAVY, ORANGE, Styles
from pertq.tables.validation import figures
from pertq.tables.validation.figures import Sheet
from pertq.tables.validation.study import Study
from pertq.tables.writing import put

_FORMATS = {"amount": AMOUNT, "share": "0.00%", "change": "+0.000%;-0.000%;0"}
_FORMATS |= {"small": "0.0E+00", "error": ERROR, "ratio": "0.000", "label": "General"}
_FORMATS |= {"units": "0.0###", "fraction": "0.0#####", "tiny": "0.000E+00"}
_WIDTHS = {
    "name": 32,
    "long name": 46,
    "note": 60,
    "small": 11,
    "error": 24,
    "change": 12,
    "label": 10,
}
_COLOURS = (NAVY, ORANGE, "#4E9A6F", "#A8497A", "#5B9BD5", GREY)
_GRID = {"visible": True, "line": {"color": "#D9D9D9"}}
_ROW_HEIGHT = 20  # pixels


def write_sheets(book: Any, styles: Styles, study: Study, progress: bool) -> None:
    formats = {k: book.add_format({"num_format": v, "align": "right"}) for k, v in _FORMATS.items()}
    formats["note"] = book.add_format({"text_wrap": True, "indent": 1})
    makers = [figures.levels, figures.exceedance, figures.shortfall, figures.methods]
    for make in [*makers, figures.sensitivities] if study.in_full else makers:
        said: list[str] = []
        with (
            closing(Progress(f"sheet {make.__name__.title()}", progress)) as report,
            warnings_to(said.append),
        ):
            sheet = make(study, report)
        if sheet:
            remarks = dict.fromkeys([*sheet.remarks, *said])
            _write(book, styles, formats, sheet._replace(remarks=list(remarks)))


def _write(book: Any, styles: Styles, formats: dict[str, Any], sheet: Sheet) -> None:
    page = book.add_worksheet(sheet.name)
    page.hide_gridlines(2)
    page.set_landscape()
    page.fit_to_pages(1, 0)
    put(page, 0, 0, sheet.title, styles.title)
    for row, remark in enumerate(sheet.remarks, 1):
        put(page, row, 0, remark)
    top = len(sheet.remarks) + 2
    draw = _CHARTS.get(sheet.name)
    if draw and sheet.rows and len(sheet.columns) > 2:  # above the table, which may be long
        bars = 0 if draw is _curves else min(len(sheet.rows), CHARTED)
        height = 7 + bars if bars else 16
        chart = draw(book, sheet, top + height + 1)
        chart.set_size({"width": 900, "height": _ROW_HEIGHT * height})
        page.insert_chart(top, 0, chart)
        top += height + 1
    noted = any(len(row) == len(sheet.columns) and row[-1] for row in sheet.rows)
    columns = [(heading, kind) for heading, kind in sheet.columns if noted or kind != "note"]
    for column, (heading, kind) in enumerate(columns):
        page.set_column(column, column, _WIDTHS.get(kind, 20))
        style = styles.header if kind in ("name", "long name") else styles.number_header
        style = styles.note_header if kind == "note" else style
        put(page, top, column, heading, style)
    page.repeat_rows(top)
    for row, cells in enumerate(sheet.rows, top + 1):
        if noted and cells and (lines := len(wrap(str(cells[-1]), _WIDTHS["note"]))) > 1:
            page.set_row_pixels(row, _ROW_HEIGHT * lines)  # LibreOffice would not find the height
        for column, (cell, (_, kind)) in enumerate(zip(cells, columns, strict=False)):
            put(page, row, column, cell, formats.get(_kind_of(cell) if kind == "amount" else kind))


def _kind_of(amount: Entry) -> str:
    """Left to itself, a spreadsheet shows a small amount with all of its digits."""
    if not isinstance(amount, float) or abs(amount) >= 1000 or amount.is_integer():
        return "amount"
    return "units" if abs(amount) >= 1 else "fraction" if abs(amount) >= 1e-3 else "tiny"


def _series(sheet: Sheet, header: int, count: int, column: int) -> dict[str, Any]:
    return {
        "name": [sheet.name, header, column],
        "categories": [sheet.name, header + 1, 0, header + count, 0],
        "values": [sheet.name, header + 1, column, header + count, column],
    }


def _curves(book: Any, sheet: Sheet, header: int) -> Any:
    chart = book.add_chart({"type": "scatter", "subtype": "straight"})
    for column, colour in zip(range(2, len(sheet.columns)), _COLOURS, strict=False):
        line = {"line": {"color": colour, "width": 1.75}}
        chart.add_series(_series(sheet, header, len(sheet.rows), column) | line)
    chart.set_x_axis({"name": "Return period", "log_base": 10, "num_format": "#,##0", "min": 1})
    chart.set_y_axis({"name": "Loss", "num_format": AMOUNT, "major_gridlines": _GRID})
    chart.set_title({"none": True})
    return chart


def _bars(book: Any, sheet: Sheet, header: int, count: int, columns: list[int]) -> Any:
    chart = book.add_chart({"type": "bar"})
    for column, colour in zip(columns, _COLOURS, strict=False):
        look = {"fill": {"color": colour}, "gap": 50, "overlap": 100}
        chart.add_series(_series(sheet, header, min(count, CHARTED), column) | look)
    chart.set_y_axis({"reverse": True, "label_position": "low", "interval_unit": 1})
    amounts = {"num_format": AMOUNT, "label_position": "high", "num_font": {"size": 8}}
    chart.set_x_axis(amounts | {"major_gridlines": _GRID})
    chart.set_legend({"position": "bottom"})
    chart.set_title({"none": True})
    return chart


_CHARTS: dict[str, Any] = {
    "Exceedance": _curves,
    "Shortfall": lambda book, sheet, at: _bars(book, sheet, at, sheet.rows.index([]), [1]),
    "Sensitivities": lambda book, sheet, at: _bars(book, sheet, at, len(sheet.rows), [2, 3]),
}
