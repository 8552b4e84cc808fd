"""Results for a frame or for records, in which every row keeps the place that it had."""

from dataclasses import replace
from typing import NamedTuple

from pertq.reading.grid import Entry, Row
from pertq.tables.batch import TableRun


class Placed(NamedTuple):
    rows: list[list[Entry]]  # one for each row that was given, and then the totals that were added
    added: list[str]  # the labels of those totals


def in_place(run: TableRun, given: list[Row], with_totals: bool) -> Placed:
    """A row that is no model, such as a blank one or a sum, keeps its cells and has no figures."""
    results = list(run.rows())
    numbers = [row.number for row in run.models.rows()]
    computed = dict(zip(numbers, results, strict=True))
    rows = [computed.get(row.number) or _without_figures(run, row) for row in given]
    if total := run.result.total:

        def spread(of_models: list[float]) -> list[float]:
            parts = dict(zip(numbers, of_models, strict=True))
            return [parts.get(row.number, 0.0) for row in given]

        run.result.total = replace(
            total,
            contributions=spread(total.contributions),
            allocation=total.allocation and spread(total.allocation),
        )
    added, below_models = [], range(max(numbers, default=0), len(given))
    for row in run.total_rows() if with_totals else ():
        # A total takes the place that it had in an earlier result, or that the user left for it.
        label = row[run.label_column]
        same = [at for at in range(len(given)) if rows[at][run.label_column] == label]
        if len(same) == 1 and same[0] in below_models:
            rows[same[0]] = row
        else:
            rows.append(row)
            added.append(str(label))
    return Placed(rows, added)


def _without_figures(run: TableRun, row: Row) -> list[Entry]:
    cells = run.models.carried(row)
    return cells + [""] * (len(run.header) - len(cells))
