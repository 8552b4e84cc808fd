"""The xlsx report of a run: plain values, a chart, and what is needed to reproduce it."""

import heapq
import platform
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from pertq.distributions.correlation import Matrix
from pertq.distributions.registry import registry
from pertq.errors import InputError
from pertq.methods.simulation.intervals import METHOD as SIMULATED
from pertq.reading.grid import Entry
from pertq.reading.workbook import SHEET_ROWS
from pertq.support.arguments import amount_text, read_level
from pertq.tables.batch import TableRun, TableTotal
from pertq.tables.loads import Load
from pertq.tables.matrix_file import labelled_rows
from pertq.tables.models import DEFAULT_LEVEL, TOTAL_ROWS
from pertq.tables.rerun import CORRELATIONS, DEPENDENCE, TO_REPRODUCE, WITH_MATRIX, command
from pertq.tables.styles import AMOUNT, CHARTED, GREY, NAVY, ORANGE, Styles
from pertq.tables.writing import new_workbook, put
from pertq.version import __version__

_STUDIED_UNASKED, _MOST_STUDIED = 100, 5_000  # rows
_WIDTHS = {"severity": 44, "frequency": 34, "name": 28, "problem": 70, "error": 24, "method": 12}
_WIDTHS["distorted mean error"] = _WIDTHS["error"]
_ERROR_MEANS = "How far the quantile may be off: an amount in the same money, not a percentage."


def _at(level: Entry) -> str:
    return f"at {read_level(level) * 100:.15g}%"


def write_report(path: Path, run: TableRun, validate: bool | None) -> None:
    """`validate` asks for all the validator's sheets; None, for the quick ones of a small table."""
    if validate and len(run.models.table) > _MOST_STUDIED:
        raise InputError(f"--validate takes at most {_MOST_STUDIED:,} rows; leave it out")
    studied = len(run.models.table) <= _STUDIED_UNASKED if validate is None else validate
    if len(run.models.table) >= SHEET_ROWS:
        raise InputError(f"a sheet holds {SHEET_ROWS - 1:,} rows of results; write to .csv instead")
    with new_workbook(path) as book:
        summary, results, about = map(book.add_worksheet, ("Summary", "Results", "About"))
        styles = Styles(book)
        for sheet in (summary, results, about):
            sheet.set_landscape()
            sheet.fit_to_pages(1, 0)
        rows = list(run.rows()) if studied else []
        largest = _results(results, styles, run, rows if studied else run.rows())
        _summary(book, summary, styles, run, largest)
        _about(about, styles, run, path.name)
        if studied:
            from pertq.tables.validation.sheets import write_sheets
            from pertq.tables.validation.study import study_of

            write_sheets(book, styles, study_of(run, rows, bool(validate)), run.progress)
        if run.dependence and run.dependence.matrix:
            _correlations(book.add_worksheet(CORRELATIONS), styles, run.dependence.matrix)


def _results(
    sheet: Any, styles: Styles, run: TableRun, rows: Iterable[list[Entry]]
) -> list[list[Entry]]:
    """Write the rows. Returns the largest: name, quantile, level, contribution, gross quantile."""
    first_result = len(run.models.columns)
    column_styles = [None] * first_result + [styles.results[n] for n in run.header[first_result:]]
    for column, title in enumerate(run.header):
        numeric = column >= first_result and title not in ("method", "problem")
        width = _WIDTHS.get(title.lower(), 16)
        sheet.set_column(column, column, width)
        put(sheet, 0, column, title, styles.number_header if numeric else styles.header)
    sheet.write_comment(0, run.header.index("error", first_result), _ERROR_MEANS)
    sheet.freeze_panes(1, 0)
    largest: list[tuple[float, int, list[Entry]]] = []
    for number, row in enumerate(rows, 1):
        for column, cell in enumerate(row):
            put(sheet, number, column, cell, column_styles[column])
        if isinstance(quantile := row[first_result], float):
            shown: list[Entry] = [run.label(row, number), quantile, row[run.level_column]]
            shown += row[run.contribution_column :][:1] if run.result.total else []
            shown += [row[run.gross_column]] if run.models.has_covers else []
            heapq.heappush(largest, (quantile, -number, shown))
            if len(largest) > CHARTED:
                heapq.heappop(largest)
    sheet.autofilter(0, 0, run.result.count, len(run.header) - 1)
    if not run.result.failed:
        problem = run.header.index("problem", first_result)
        sheet.set_column(problem, problem, 12)
    return [row for _, _, row in sorted(largest, reverse=True)]


def _summary(
    book: Any, sheet: Any, styles: Styles, run: TableRun, largest: list[list[Entry]]
) -> None:
    result, total = run.result, run.result.total
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 36)
    sheet.set_column(1, 5, 20)
    put(sheet, 0, 0, "Capital report", styles.title)
    put(sheet, 1, 0, f"{result.count:,} risk cells from {run.models.table.path.name}")
    row = 2
    problems = [f"{result.failed:,} have a problem: see the sheet Results"] * bool(result.failed)
    for note in [*problems, *result.notes]:
        put(sheet, row, 0, note[0].upper() + note[1:], styles.problem)
        row += 1
    if total:
        labels = [f"Total {_at(total.alpha)}", *TOTAL_ROWS[1:], "Expected shortfall"]
        values = [total.quantile, total.dependent_total, total.diversification, total.shortfall]
        if total.gross_quantile is not None:
            labels += ["Total gross of covers", "Relief from covers"]
            values += [total.gross_quantile, total.gross_quantile - total.quantile]
        for label, value in zip(labels, values, strict=True):
            row += 1
            put(sheet, row, 0, label, styles.bold)
            put(sheet, row, 1, value, styles.amount)
            put(sheet, row, 2, _at(total.alpha), styles.amount)
        row += 1
        if run.models.load and total.distorted_mean is not None:
            row = _price(sheet, styles, total, run.models.load, row + 1)
        if total.dependence:
            row = _side_by_side(sheet, styles, total, row + 1)
    if largest:
        _largest_cells(book, sheet, styles, run, largest, row + 1)


def _price(sheet: Any, styles: Styles, total: TableTotal, load: Load, top: int) -> int:
    """Returns the first free row."""
    capped = f"with assets of {amount_text(load.assets)}" if load.assets < np.inf else ""
    lines = [
        ("Expected loss", total.expected_loss, capped),
        ("Distorted mean", total.distorted_mean, f"under {load.distortion!r} {capped}".strip()),
    ]
    for row, (label, value, terms) in enumerate(lines, top):
        put(sheet, row, 0, label, styles.bold)
        put(sheet, row, 1, value or 0.0, styles.amount)
        put(sheet, row, 2, terms and f"  {terms}")
    return top + len(lines)


def _largest_cells(
    book: Any, sheet: Any, styles: Styles, run: TableRun, largest: list[list[Entry]], top: int
) -> None:
    """Their table, from the row `top` down, and its chart."""
    total = run.result.total
    titles = ["Largest risk cells", "Own quantile", *["Contribution"] * bool(total)]
    if run.models.has_covers:
        titles[1:] = ["Net quantile", *titles[2:], "Gross quantile"]
    level_titles = ["Level of the quantile", *["Level of contribution"] * bool(total)]
    own_levels = [_at(cells[2]) for cells in largest]
    total_level = [_at(total.alpha)] if total else []
    levels = [own_levels[0] if len(set(own_levels)) == 1 else "at each cell's level", *total_level]
    levels.append(levels[0])
    for column, title in enumerate(titles + level_titles):
        put(sheet, top, column, title, styles.number_header if column else styles.header)
    for row, (name, quantile, level, *others) in enumerate(largest, top + 1):
        for column, cell in enumerate([name, quantile, *others, _at(level), *total_level]):
            put(sheet, row, column, cell, styles.amount if column else None)
    chart = book.add_chart({"type": "bar"})
    for column, colour in zip(range(1, len(titles)), [NAVY, ORANGE, GREY], strict=False):
        chart.add_series(
            {
                "name": f"{titles[column]} {levels[column - 1]}",
                "categories": ["Summary", top + 1, 0, row, 0],
                "values": ["Summary", top + 1, column, row, column],
                "fill": {"color": colour},
                "gap": 60,
            }
        )
    chart.set_title({"name": titles[0], "name_font": {"size": 12, "color": NAVY}})
    chart.set_y_axis({"reverse": True})
    chart.set_x_axis(
        {"num_format": AMOUNT, "min": 0, "label_position": "high", "num_font": {"size": 8}}
    )
    chart.set_legend({"position": "bottom"})
    chart.set_size({"width": 760, "height": 170 + 26 * len(largest)})
    sheet.insert_chart(row + 2, 0, chart)


def _side_by_side(sheet: Any, styles: Styles, total: TableTotal, top: int) -> int:
    """Returns the first free row."""
    totals = {
        "Independent": total.independent_total,
        "Chosen": total.quantile,
        "Fully dependent": total.dependent_total,
        "Worst": total.worst_total,
        "Best": total.best_total,
    }
    lines: list[list[Entry]] = [
        ["Dependence", *totals],
        [f"Total {_at(total.alpha)}", *("" if v is None else v for v in totals.values())],
        [f"Chosen: {total.dependence}"],
    ]
    if total.method == SIMULATED:
        lines.insert(2, ["Half the 95% interval", "", total.error])
    for row, line in enumerate(lines, top):
        first, rest = (styles.header, styles.number_header) if row == top else (None, styles.amount)
        for column, cell in enumerate(line):
            put(sheet, row, column, cell, rest if column else first)
    return top + len(lines)


def _correlations(sheet: Any, styles: Styles, matrix: Matrix) -> None:
    sheet.set_column(0, len(matrix.values), 16)
    sheet.freeze_panes(1, 1)
    for row, line in enumerate(labelled_rows(matrix)):
        for column, cell in enumerate(line):
            put(sheet, row, column, cell, None if row and column else styles.header)


def _options(run: TableRun) -> dict[str, str]:
    """Those that a run of the report needs. Each row states its own level."""
    total = run.result.total
    options = {"--total": "", "--alpha": str(total.alpha)} if total else {}
    options |= run.models.load.options() if run.models.load else {}
    # Last, since a later run reads it from here to the end of the command.
    return options | ({"--dependence": run.dependence.spec_in_report()} if run.dependence else {})


def _about(sheet: Any, styles: Styles, run: TableRun, name: str) -> None:
    table = run.models.table
    packages = sorted({plugin.origin.partition(",")[0] for plugin in registry().families()})
    facts: list[tuple[str, Entry]] = [
        ("Input", table.path.name + (f", sheet {table.sheet}" if table.sheet else "")),
        ("SHA-256 of the input", run.models.source.digest()),
        ("Level of rows that give none", str(run.models.alpha or DEFAULT_LEVEL)),
        ("Written", datetime.now().astimezone().isoformat(timespec="seconds")),
        ("pertq", __version__),
        ("Plugin packages", ", ".join(packages)),
        ("Python", platform.python_version()),
        ("NumPy", np.__version__),
        ("SciPy", scipy.__version__),
        (TO_REPRODUCE, command(name, _options(run))),
    ]
    if run.dependence:
        facts.append((DEPENDENCE, run.dependence.text + WITH_MATRIX * bool(run.dependence.matrix)))
    facts.append(("The column error", _ERROR_MEANS))
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 30)
    sheet.set_column(1, 1, 72)
    put(sheet, 0, 0, "About this report", styles.title)
    for row, (label, value) in enumerate(facts, 2):
        put(sheet, row, 0, label, styles.bold)
        put(sheet, row, 1, value)
