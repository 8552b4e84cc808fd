"""One model: its inputs, its figures, the orders of its series and its exceedance curve."""

from typing import Any

from pertq.frontend import MAX_ORDER
from pertq_excel.workbook.page import (
    AMOUNT,
    BOLD,
    GREY,
    HEADING,
    INPUT,
    LINE,
    NAVY,
    NOTE,
    RESULT,
    RIGHT,
    Page,
    Style,
    Term,
    level_input,
)

WIDTHS = (19, 17, 17, 17, 13, 3, 19, 20, 22, 22)
_ERROR: Style = {"num_format": "+0.0000%;-0.0000%;0.0000%"}
_CHANCE: Style = {"num_format": "0.000%"}
_SHORT_AMOUNT = '[>=1000000]#,##0,,"m";General'
_PARAMETER_COLUMNS = "CDEF"
_RETURN_PERIODS = (2, 5, 10, 20, 50, 100, 200, 1000, 2000, 5000, 10000)
_TABLE_ROW = 18
_CHART_SIZE = {"width": 606, "height": 270}


def write(page: Page) -> None:
    page.title("One model", "The total loss of a year: a random number of losses of random size.")
    page.section("B4", "Inputs")
    page.put_column("B5", ["Level", "Order of the series", "Loss to exceed"], {})
    alpha = page.named("Level", level_input(page, "C5"))
    order = page.named("SeriesOrder", page.put("C6", 3, INPUT))
    whole = {"validate": "integer", "criteria": "between", "minimum": 0, "maximum": MAX_ORDER}
    page.sheet.data_validation("C6", whole)
    loss = page.put("C7", 5000, INPUT | AMOUNT)
    sev = _distribution(page, 9, "Severity", "PERTSEV", "lognormal", [0, 2])
    freq = _distribution(page, 13, "Frequency", "PERTFREQ", "poisson", [100])

    page.section("H4", "Results")
    results = [
        ("Quantile, verified", page.call("PERTQ", alpha, sev, freq), AMOUNT | BOLD),
        ("Quantile, by the series", page.call("PERTQ", alpha, sev, freq, order), AMOUNT),
        ("Error of the series", page.call("PERTERR", alpha, sev, freq, order), _ERROR),
        ("Expected shortfall", page.call("PERTES", alpha, sev, freq), AMOUNT),
        ("Mean", page.call("PERTMEAN", sev, freq), AMOUNT),
        ("Chance of exceeding the loss", page.call("PERTPROB", loss, sev, freq), _CHANCE),
    ]
    for row, (label, term, style) in enumerate(results, 5):
        page.put(f"H{row}", label, BOLD if "bold" in style else None)
        page.put(f"J{row}", term, RESULT | style)
    _first_failure(page, "H12:K15", "J5:J10")
    _series(page, alpha, sev, freq)
    _exceedance(page, sev, freq)


def _distribution(
    page: Page, row: int, kind: str, function: str, family: str, values: list[float]
) -> Term:
    """A drop-down family, cells for its parameters under their names, and the spec they make."""
    page.put(f"B{row}", kind, BOLD)
    chosen = page.put(f"B{row + 1}", family, INPUT)
    page.sheet.data_validation(
        chosen.text, {"validate": "list", "source": f"={kind}Families", "error_type": "warning"}
    )
    names = next(line[2] for line in page.call("PERTLIST").value if line[0] == family).split(", ")
    spaced = f'SUBSTITUTE(VLOOKUP($B{row + 1},FamilyTable,3,FALSE),",",REPT(" ",99))'
    parameters = []
    for place, column in enumerate(_PARAMETER_COLUMNS):
        label = f'IFERROR(TRIM(MID({spaced},{99 * place + 1},99)),"")'
        name, value = (names[place], values[place]) if place < len(values) else ("", None)
        page.put(f"{column}{row}", Term(label, name), NOTE | RIGHT)
        parameters.append(page.put(f"{column}{row + 1}", value, INPUT))
    spec = page.call(function, chosen, *parameters)
    area = f"B{row + 2}:F{row + 2}"
    return page.named(f"{kind}Spec", page.merge(area, spec, RESULT | {"shrink": True}))


def _first_failure(page: Page, area: str, results: str) -> None:
    """A result's cell is too narrow for a message."""
    first = Term(f'IFERROR(INDEX({results},MATCH("#PERTQ!*",{results},0)),"")', "")
    page.merge(area, first, {"text_wrap": True, "valign": "top"})


def _series(page: Page, alpha: Term, sev: Term, freq: Term) -> None:
    page.section(f"B{_TABLE_ROW - 1}", "The series, order by order")
    terms = page.call("PERTTERMS", alpha, sev, freq)
    styles = [{}, AMOUNT, AMOUNT, _ERROR]
    page.spill(f"B{_TABLE_ROW}", terms, [RESULT | RIGHT | style for style in styles], headed=True)
    page.put(f"F{_TABLE_ROW}", "size of error", HEADING | RIGHT)
    # A logarithmic axis cannot show an error of 0.
    sizes = [
        Term(f'IF(ISNUMBER(E{row}),MAX(ABS(E{row}),1E-16),"")', max(abs(line[3]), 1e-16))
        for row, line in enumerate(terms.value[1:], _TABLE_ROW + 1)
    ]
    errors = page.put_column(f"F{_TABLE_ROW + 1}", sizes, RESULT | {"num_format": "0.0E+00"})
    orders = Term(f"B{_TABLE_ROW + 1}:B{_TABLE_ROW + len(sizes)}", None)
    _chart(
        page,
        "B",
        "Convergence of the series",
        (orders, {"name": "Order", "min": 0, "max": len(sizes) - 1, "major_unit": 1}),
        (errors, {"name": "Size of the relative error", "log_base": 10, "num_format": "0E+00"}),
    )


def _exceedance(page: Page, sev: Term, freq: Term) -> None:
    page.section(f"H{_TABLE_ROW - 1}", "How often a total is exceeded")
    headings = ["once in (years)", "chance a year", "total loss", "expected shortfall"]
    page.put_row(f"H{_TABLE_ROW}", headings, [HEADING | RIGHT] * 4)
    first = _TABLE_ROW + 1
    page.put_column(f"H{first}", _RETURN_PERIODS, INPUT | {"num_format": "#,##0"})
    inverses = [
        Term(f'IFERROR(1/H{row},"")', 1 / years) for row, years in enumerate(_RETURN_PERIODS, first)
    ]
    chances = page.put_column(f"I{first}", inverses, RESULT | {"num_format": "0.00%"})
    levels = Term(f'IFERROR(1-{chances.text},"")', [[1 - chance] for [chance] in chances.value])
    losses = page.spill(f"J{first}", page.call("PERTQ", levels, sev, freq), [RESULT | AMOUNT])
    page.spill(f"K{first}", page.call("PERTES", levels, sev, freq), [RESULT | AMOUNT])
    _chart(
        page,
        "H",
        "Exceedance curve",
        (losses, {"name": "Total loss", "log_base": 10, "num_format": _SHORT_AMOUNT}),
        (chances, {"name": "Chance a year", "log_base": 10, "num_format": "0.00%", "max": 1}),
    )


def _chart(page: Page, column: str, title: str, x: tuple[Term, Any], y: tuple[Term, Any]) -> None:
    chart = page.book.add_chart({"type": "scatter", "subtype": "straight_with_markers"})
    colour = {"color": NAVY}
    chart.add_series(
        {
            "categories": f"={page.name}!{x[0].text}",
            "values": f"={page.name}!{y[0].text}",
            "line": colour | {"width": 1.75},
            "marker": {"type": "circle", "size": 5, "fill": colour, "border": colour},
        }
    )
    font = {"name": "Arial", "size": 9, "bold": False, "color": GREY}
    grid = {"visible": True, "line": {"color": LINE, "width": 0.5}}
    axis = {"name_font": font, "num_font": font, "major_gridlines": grid, "line": {"color": LINE}}
    chart.set_x_axis(axis | {"label_position": "low", "crossing": "min"} | x[1])
    chart.set_y_axis(axis | {"crossing": "min"} | y[1])
    chart.set_title({"name": title, "name_font": font | {"size": 11, "bold": True} | colour})
    chart.set_legend({"none": True})
    chart.set_chartarea({"border": {"color": LINE}})
    chart.set_size(_CHART_SIZE)
    page.sheet.insert_chart(f"{column}{_TABLE_ROW + 13}", chart, {"description": title})
