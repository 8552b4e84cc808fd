"""Charts that draw nothing where there is no number.

A chart takes text for 0, or on its x axis for 1, 2, 3, ..., and a logarithmic axis cannot take 0.
It passes over #N/A, so each line is drawn from a copy that has #N/A for all those.
"""

from typing import Any, NamedTuple

from pertq_excel.workbook.page import GREY, LINE, NAVY, Page, Style, Term
from pertq_excel.workbook.workings import Workings

ORANGE, PALE = "#C55A11", "#9DB7DD"

CURVE: Style = {"line": {"color": NAVY, "width": 1.75}, "marker": {"type": "none"}}
MARK: Style = CURVE | {"line": {"color": ORANGE, "width": 1.5, "dash_type": "dash"}}
_DOT = {"type": "circle", "size": 5, "fill": {"color": NAVY}, "border": {"color": NAVY}}
DOTTED: Style = CURVE | {"marker": _DOT}
DOTS: Style = DOTTED | {"line": {"none": True}}
OTHER_CURVE: Style = CURVE | {"line": {"color": ORANGE, "width": 1.75}}

# An empty chart's axis may run past 100%.
PERCENT = '[>1]"";0.0#####%'
_SHORT_AMOUNT = '[>=1000000]#,##0.0#,,"m";[>=1000]#,##0;General'
_FONT = {"name": "Arial", "size": 9, "bold": False, "color": GREY}
_GRID = {"visible": True, "line": {"color": LINE, "width": 0.5}}
_AXIS = {"name_font": _FONT, "num_font": _FONT, "major_gridlines": _GRID, "line": {"color": LINE}}


class Place(NamedTuple):
    """A chart's top left cell, and its size in pixels."""

    cell: str
    width: int
    height: int = 300


class Line(NamedTuple):
    """A name in the legend, two columns, and a style. It is drawn only `when` that holds."""

    name: str | Term
    x: Term
    y: Term
    style: Style = CURVE
    when: str = "TRUE"


def amount_axis(name: str) -> Style:
    return {"name": name, "num_format": _SHORT_AMOUNT}


def chance_axis(name: str) -> Style:
    return {"name": name, "log_base": 10, "num_format": PERCENT, "max": 1}


def scatter(
    page: Page, work: Workings, place: Place, title: str, x: Style, y: Style, *lines: Line
) -> None:
    chart = page.book.add_chart({"type": "scatter", "subtype": "straight_with_markers"})
    for line in lines:
        drawn = f"ISNUMBER({line.x.text})*ISNUMBER({line.y.text})"
        for axis, column in ((x, line.x), (y, line.y)):
            if "log_base" in axis:
                drawn += f"*({column.text}>0)"
        if line.when != "TRUE":
            drawn += f"*({line.when})"
        xs, ys = (
            work.spill(heading, Term(f"IF(IFERROR({drawn},0),{column.text},NA())", column.value))
            for heading, column in (("x drawn", line.x), ("y drawn", line.y))
        )
        name = f"={line.name.text}" if isinstance(line.name, Term) else line.name
        data = {"name": name, "categories": f"={xs.text}", "values": f"={ys.text}"}
        chart.add_series(data | line.style)
    chart.set_x_axis(_AXIS | {"label_position": "low", "crossing": "min"} | x)
    chart.set_y_axis(_AXIS | {"crossing": "min"} | y)
    _insert(page, chart, place, title, legend=len(lines) > 1)


def _two_series(page: Page, kind: str, labels: Term, columns: dict[str, Term], look: Style) -> Any:
    chart = page.book.add_chart({"type": kind})
    for (name, column), colour in zip(columns.items(), (PALE, NAVY), strict=True):
        data = {"name": name, "categories": f"={labels.text}", "values": f"={column.text}"}
        chart.add_series(data | {"fill": {"color": colour}} | look)
    return chart


def tornado(page: Page, place: Place, title: str, labels: Term, sides: dict[str, Term]) -> None:
    chart = _two_series(page, "bar", labels, sides, {"gap": 50, "overlap": 100})
    names = {"reverse": True, "label_position": "low", "major_gridlines": {"visible": False}}
    chart.set_y_axis(_AXIS | names | {"interval_unit": 1})
    chart.set_x_axis(_AXIS | {"num_format": "+0.0#%;-0.0#%;0", "label_position": "high"})
    _insert(page, chart, place, title, legend=True)


def bars(page: Page, place: Place, title: str, labels: Term, columns: dict[str, Term]) -> None:
    chart = _two_series(page, "column", labels, columns, {"gap": 80})
    chart.set_x_axis(_AXIS | {"major_gridlines": {"visible": False}})
    chart.set_y_axis(_AXIS | {"num_format": _SHORT_AMOUNT})
    _insert(page, chart, place, title, legend=True)


def _insert(page: Page, chart: Any, place: Place, title: str, legend: bool) -> None:
    font = _FONT | {"size": 11, "bold": True, "color": NAVY}
    chart.set_title({"name": title, "name_font": font})
    chart.set_legend({"position": "bottom", "font": _FONT} if legend else {"none": True})
    chart.set_chartarea({"border": {"color": LINE}})
    chart.set_size({"width": place.width, "height": place.height})
    page.sheet.insert_chart(place.cell, chart, {"description": title})
